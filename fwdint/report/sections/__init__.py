"""The sections of a report. Each `_section` function adds one to a `Page`, with its findings.

In reading order:

- `month`: what came in with an update, and what it did to the PDs.
- `provenance`: the data, the files, the settings and what the last update changed.
- `estimates`: coefficients, recursive estimates, frailties and the sampler's diagnostics.
- `shapes`: the covariates' shapes, and whether they still hold.
- `backtest`: ranking power, default rates, calibration and the differences between models.
- `joint`: the portfolio's distribution and the dispersion tests.
"""
