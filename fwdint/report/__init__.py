"""The HTML report, and each of its figures as a function that returns matplotlib axes.

In reading order:

- `writing`: `write_report`, which puts the sections in order and writes the file.
- `page`: a page's content as data, and its rendering by the template `page.html`.
- `sections/`: the text, tables and findings of each section.
- `plots/`: the figures, which users can also draw one at a time.
- `backend`: importing matplotlib whatever MPLBACKEND says.

Nothing here tests a fit's class. It asks the fit (`Fit._can`) or the catalogue of models.
"""

from fwdint.report import backend  # noqa: F401 (it must be the first to import matplotlib)
from fwdint.report.plots.backtest import (
    plot_accuracy,
    plot_calibration,
    plot_differences,
    plot_likelihood_differences,
    plot_power_curves,
    plot_rates,
)
from fwdint.report.plots.dispersion import plot_dispersion
from fwdint.report.plots.estimates import (
    plot_coefficients,
    plot_frailty,
    plot_group_frailty,
    plot_movement,
    plot_recursive_estimates,
    plot_sampler_health,
)
from fwdint.report.plots.portfolio import plot_portfolio
from fwdint.report.plots.shapes import plot_shapes
from fwdint.report.writing import write_report

__all__ = [
    "plot_accuracy",
    "plot_calibration",
    "plot_coefficients",
    "plot_differences",
    "plot_dispersion",
    "plot_frailty",
    "plot_group_frailty",
    "plot_likelihood_differences",
    "plot_movement",
    "plot_portfolio",
    "plot_power_curves",
    "plot_rates",
    "plot_recursive_estimates",
    "plot_sampler_health",
    "plot_shapes",
    "write_report",
]
