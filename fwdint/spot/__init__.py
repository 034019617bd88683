"""Spot intensities with covariate dynamics and frailties; see docs/spot.md.

In reading order:

- `settings`: the choices that define a model, and their checks.
- `model`: `SpotModel`, which makes a fit from a panel or from given coefficients.
- `parameters`: one intensity's parameters, and an estimate of them.
- `exposure`: a panel arranged for one intensity's likelihood.
- `estimation/`: maximum likelihood, and the frailties' posterior distributions.
- `dynamics/`: how the covariates move, which takes a one-period model to longer horizons.
- `forecast/`: term structures and joint defaults, by simulation.
- `fit`: `SpotFit`, which offers all those results, and its Wald intervals.
- `diagnostics`: the warnings about a fit.
"""
