"""Learning the covariates' shapes. `fwdint.data.shapes` holds the result, and applies it.

- `learning`: from a panel and a calibration date to its `Shapes`.
- `additive`: the penalized regression behind them, and the choice of its penalty.
"""
