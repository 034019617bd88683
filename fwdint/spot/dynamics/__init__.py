"""The dynamics of a spot model's covariates: a Gaussian autoregression with firms' targets.

In reading order:

- `autoregression`: the model, as users give it and as forecasts use it.
- `targets`: the estimate of one firm covariate's mean reversion, with targets as random effects.
- `estimate`: the estimate of all the dynamics from a panel, and its standard errors.
"""
