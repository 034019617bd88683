"""Term structures of default probability, estimated and kept current.

Read a panel with `read_panel`, or make one with `simulate`. Fit a `ForwardModel` or a `SpotModel`
to it. The `Fit` predicts, updates and saves, and `load` reads it back. `backtest` compares models,
and `write_report` puts a fit or a comparison on one page.

Each public name is imported when it is first used, so that `fwdint --help` is instant.

Examples
--------
>>> import fwdint
>>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
>>> fit = fwdint.ForwardModel("dsw-free", horizon=3).fit(panel)
>>> fit.predict([1, 3]).columns.tolist()
['firm', 'date', 'horizon', 'pd', 'other_exit', 'survival']
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from fwdint.data import Changes, Panel, Simulation, Truth, read_panel, simulate
    from fwdint.errors import EstimationError, FwdintError, FwdintWarning, InputError, StoreError
    from fwdint.fitting.fit import Fit
    from fwdint.fitting.summary import Summary
    from fwdint.forward.dynamics import MacroDynamics
    from fwdint.forward.fits.base import ForwardFit
    from fwdint.forward.model import ForwardModel
    from fwdint.forward.nelson_siegel import nelson_siegel
    from fwdint.inference import (
        WaldTest,
        critical_value,
        p_value,
        self_normalized_interval,
        wald_test,
    )
    from fwdint.merton.distance import distance_to_default
    from fwdint.models import load
    from fwdint.report import (
        plot_accuracy,
        plot_calibration,
        plot_coefficients,
        plot_differences,
        plot_dispersion,
        plot_frailty,
        plot_group_frailty,
        plot_likelihood_differences,
        plot_movement,
        plot_portfolio,
        plot_power_curves,
        plot_rates,
        plot_recursive_estimates,
        plot_sampler_health,
        plot_shapes,
        write_report,
    )
    from fwdint.spot.dynamics.autoregression import CovariateDynamics
    from fwdint.spot.fit import SpotFit
    from fwdint.spot.model import SpotModel
    from fwdint.store import history, prune, rollback
    from fwdint.validation.backtest.result import Backtest
    from fwdint.validation.backtest.run import backtest, compare
    from fwdint.validation.dispersion.run import dispersion_tests

_HOMES = {
    "data": ("Changes", "Panel", "Simulation", "Truth", "read_panel", "simulate"),
    "merton.distance": ("distance_to_default",),
    "errors": ("EstimationError", "FwdintError", "FwdintWarning", "InputError", "StoreError"),
    "fitting.fit": ("Fit",),
    "fitting.summary": ("Summary",),
    "forward.fits.base": ("ForwardFit",),
    "forward.model": ("ForwardModel",),
    "forward.nelson_siegel": ("nelson_siegel",),
    "inference": ("WaldTest", "critical_value", "p_value", "self_normalized_interval", "wald_test"),
    "models": ("load",),
    "report": (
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
    ),
    "forward.dynamics": ("MacroDynamics",),
    "spot.dynamics.autoregression": ("CovariateDynamics",),
    "spot.fit": ("SpotFit",),
    "spot.model": ("SpotModel",),
    "store": ("history", "prune", "rollback"),
    "validation.backtest.result": ("Backtest",),
    "validation.backtest.run": ("backtest", "compare"),
    "validation.dispersion.run": ("dispersion_tests",),
}

__all__ = [
    "Backtest",
    "Changes",
    "CovariateDynamics",
    "EstimationError",
    "Fit",
    "ForwardFit",
    "ForwardModel",
    "FwdintError",
    "FwdintWarning",
    "InputError",
    "MacroDynamics",
    "Panel",
    "Simulation",
    "SpotFit",
    "SpotModel",
    "StoreError",
    "Summary",
    "Truth",
    "WaldTest",
    "backtest",
    "compare",
    "critical_value",
    "dispersion_tests",
    "distance_to_default",
    "history",
    "load",
    "nelson_siegel",
    "p_value",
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
    "prune",
    "read_panel",
    "rollback",
    "self_normalized_interval",
    "simulate",
    "wald_test",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"fwdint.{module}"), name)
    raise AttributeError(f"module 'fwdint' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
