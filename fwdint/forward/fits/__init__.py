"""The fitted forward models: one class for each way of getting the curves.

base       `ForwardFit`, with all that follows from the curves
given      coefficients that the user supplies
stepwise   `dsw-free`, by maximum likelihood at each step
plan       what a sampled model fixes at its first fit
smc        the fit by SMC, with its updates and recursive estimates
intervals  self-normalized intervals and tests on those estimates
"""
