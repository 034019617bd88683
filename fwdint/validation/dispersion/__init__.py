"""Tests of whether defaults cluster more than a fit's intensities allow; see docs/dispersion.md.

In reading order:

- `run`: `dispersion_tests`, the entry point.
- `exposure`: the fit's rows, reduced to hazards by period and the rows that leave within one.
- `latent`: posterior draws of the frailties, and of the defaults' times within their periods.
- `clock`: the time change under which a true model's defaults are a unit Poisson process.
- `lifetimes`: the simulated null distribution of the industries' default counts.
- `statistics`: the test statistics and their p-values.
"""
