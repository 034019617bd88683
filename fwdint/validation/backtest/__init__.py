"""Backtests: several models' PDs on one panel, compared with what happened.

In reading order:

- `run`: `backtest` and `compare`, which fit each model and collect its predictions.
- `models`: the models to compare, their labels and horizons, and the checks made before any fit.
- `vintages`: a model's estimates as they would have been at earlier dates.
- `predictions`: the PD of every row, in sample or from those vintages.
- `challengers`: PDs from outside, read from a file for the same rows.
- `outcomes`: what became of each row's firm within a horizon, with weights for censoring.
- `scores`: power curves, accuracy ratios, and Brier and log scores.
- `uncertainty`: their sampling variances, allowing for dependence across firms and dates.
- `calibration`: predicted against realized default rates, by date and by bucket of PD.
- `comparisons`: the differences between models, as tables and as sentences.
- `result`: `Backtest`, which holds the predictions and gives every table.
"""
