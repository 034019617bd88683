"""What the forward and the spot models share: the interface of a fit, and tools for estimation.

Read in this order:

- `fit`: `Fit`, the base class of every fitted model. Start here.
- `settings`: the base class of a model's specification.
- `shapes/`: learning the covariates' shapes, and testing whether they still hold.
- `arguments`: checks of numbers, levels and horizons.
- `intensities`: the default and other-exit intensities, and which a panel can estimate.
- `cross_section`: the firms to score on one date.
- `portfolio`: holdings on one date, and the tables of their defaults, losses and correlations.
- `summary`: a fit on one screen.
- `one_period`: the distribution of the next period's defaults, in one form for both families.
- `frailty_test/`: the test of whether that distribution needs a time frailty.
- `state_space`: that distribution as a model of the optional `particles` library.
- `regression`: a standardized design matrix, Newton's method, and a diagnosis when it fails.
- `progress`: the progress bar.
- `cluster`: running tasks on a Dask cluster.
- `worker`: the part of that which runs on the workers, and imports Dask.
"""
