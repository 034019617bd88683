"""The HTML report, and each of its figures as a function that returns matplotlib axes."""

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
    "write_report",
]
