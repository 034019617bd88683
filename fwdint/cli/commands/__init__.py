"""The commands. Each is a function whose docstring is its help text, so those are kept short.

In the order of a user's work:

- `demo`: the main job from end to end, on a simulated panel.
- `simulate`: write a panel with known truth.
- `dtd`: make the distance to default from prices and debt.
- `check`: read a panel, and say what was found, assumed and dropped.
- `fit`: estimate a model and save it.
- `update`: take new and revised data into a store.
- `results`: `intervals`, `predict`, `frailty`, `wald` and `info`.
- `shapes`: print the covariates' shapes.
- `portfolio`: `portfolio` and `correlation`.
- `credit`: `explain`, `drift`, `ecl`, `ratings`, `spreads` and `index`.
- `dispersion`: test for clustered defaults.
- `validation`: `compare` and `validate`.
- `report`: `summary` and `report`.
- `snapshots`: `history`, `rollback` and `prune`.
"""
