"""Validation of any fit, of either family.

- `backtest/`: do the PDs rank firms well and have the right level, in and out of sample?
- `dispersion/`: do defaults cluster in time more than the model allows?

Nothing here tests a fit's class. It asks the fit (`Fit._can`) or the catalogue of models.
"""
