"""A spot model's default probabilities beyond one period, by simulation.

In reading order:

- `predict`: the entry point, which sets up a forecast from a fit's results and the firms to score.
- `simulate`: each firm's term structure, and its delta-method confidence bands.
- `log_hazards`: the terms of the log hazards, from which `explain` splits each PD.
- `joint`: PDs given the factors that firms share, from which portfolio risk follows.
- `uncertainty`: how the errors of the estimates move a portfolio's PDs.
"""
