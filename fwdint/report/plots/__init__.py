"""The figures. A `plot_` function is public, and a `draw_` function draws data that is at hand.

In reading order:

- `canvas`: what the figures share, such as axes, colours, legends and date ticks.
- `estimates`: coefficients, recursive estimates, frailties and the sampler's diagnostics.
- `shapes`: the covariates' shapes, beside the default frequencies.
- `month`: an update's index, largest movers, grade migration and drift.
- `backtest`: ranking power, calibration, default rates and the differences between models.
- `portfolio`: the distribution of the number of defaults.
- `dispersion`: the defaults in each bin of the dispersion tests, against Poisson.
"""
