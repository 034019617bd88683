"""Maximum marginal likelihood for spot models, and the frailties' posterior distributions.

In reading order:

- `estimate`: the entry point, which chooses the method and the starting values for each model.
- `regression`: an intensity without frailty, and its clustered and bootstrap errors.
- `time_frailty`: the likelihood with a time frailty alone, on a grid.
- `gamma`: the likelihood with gamma frailties integrated out.
- `newton`: Newton's method within bounds, which maximizes those two.
- `path_prior`: the prior of the time frailty's path, with or without a period shock.
- `paths`: the density of the time frailty's path with both frailties, and Laplace's approximation.
- `gibbs`: the Gibbs sampler of both frailties.
- `em`: Monte Carlo EM, which estimates a model with both.
- `posterior`: summaries and draws of the frailties, at given parameters.
"""
