"""Learning and judging the covariates' shapes. `fwdint.data.shapes` holds and applies them.

- `learning`: from a panel and a calibration date to its `Shapes`.
- `additive`: the penalized regression behind them, and the choice of its penalty.
- `staleness`: the test of whether they still rank firms better than lines.
- `results`: their table, and their entry in `info`.
"""
