"""Is there a time frailty? A parametric bootstrap of the likelihood ratio; see docs/dispersion.md.

In reading order:

- `run`: the entry point, the hypotheses and the bootstrap.
- `rows`: the one-period model's exact likelihood, and its reduction to sums by period.
- `search`: the maximum of that reduced likelihood over the frailty and the coefficients.
"""
