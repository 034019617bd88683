"""The work that is measured. Each function runs in a separate process, and returns JSON.

__main__          calls one function, for `process.run_job`
timing            times a call
panels            writes the simulated panels
numpy_likelihood  the NumPy likelihood, which is the unit of time
likelihoods       one likelihood, by NumPy and by fwdint
newton            fwdint's fits by Newton's method
regressions       the same fits by glum and statsmodels; `glmmtmb.R` is the frailty's peer
samplers          fwdint's SMC against the `particles` library
stores            compiles before a timed command, and reads its store after
credit            what a credit team asks of a fit, beside `predict`
cluster           a command on a Dask cluster of two processes
"""
