"""The fitted forward models: one class for each way of getting the curves.

base          `ForwardFit`, with all that follows from the curves
given         coefficients that the user supplies
stepwise      `dsw-free`, by maximum likelihood at each step
plan          what a sampled model fixes at its first fit
smc           the fit by SMC, with its updates and recursive estimates
intervals     self-normalized intervals and tests on those estimates
clocks        the events behind each step at each date, by which those are timed
alignment     recursive estimates without the jumps between mirror images
conditioning  the test of "no conditioning", which lies on a bound
cautions      reasons to doubt an interval or a test
"""
