"""What a credit team asks of a fit, each timed beside `predict`."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import fwdint
from benchmarks.jobs.timing import timed

COVARIATES = 11  # and the rate


def methods(model: str, firms: int, horizon: int) -> dict[str, Any]:
    """The seconds of each method, on a simulated panel of `horizon` + 12 months.

    The coefficients are given, since their values do not change the work.
    """
    warnings.simplefilter("ignore", fwdint.FwdintWarning)
    for work in _work(model, 200, 3)[1].values():  # This compiles the kernels.
        work()
    count, calls = _work(model, firms, horizon)
    return {"firms": count, "seconds": {name: timed(work)[0] for name, work in calls.items()}}


def _work(model: str, firms: int, horizon: int) -> tuple[int, dict[str, Any]]:
    """The number of firms on the last date, and the calls to time, with `predict` first."""
    panel = _panel(firms, horizon + 12)
    last = int(panel.period[-1])
    fit, earlier = (_given(model, panel.until(panel.label(t)), horizon) for t in (last, last - 1))
    names, year = fit.predict(1)["firm"], min(12, horizon)
    loans = pd.DataFrame({"loan": names, "firm": names, "exposure": 1.0, "lgd": 0.45})
    loans = loans.assign(rate=0.05, periods=horizon, amortization="annuity")
    scale = pd.DataFrame({"grade": range(10), "upper": np.geomspace(1e-4, 1, 10)})
    return len(names), {
        "predict": partial(fit.predict, horizon),
        "explain": partial(fit.explain, horizon),
        "explain --since": partial(fit.explain, horizon, since=earlier),
        "drift": fit.drift,
        "ecl": partial(fit.ecl, loans, horizon=horizon),
        "ratings --table tests": partial(fit.ratings, scale, "tests", horizon=horizon),
        "spreads": partial(fit.spreads, horizon / 12),
        "index": partial(fit.index, year, start=panel.label(last - horizon + 1)),
    }


def _panel(firms: int, months: int) -> fwdint.Panel:
    """A simulated panel with `firms` firms on its last date, or nearly."""
    options = {"periods": months, "covariates": COVARIATES}
    trial = fwdint.simulate(500, **options).panel()
    share = np.count_nonzero(trial.period == trial.period[-1]) / 500
    return fwdint.simulate(round(firms / share), **options).panel()


def _given(model: str, panel: fwdint.Panel, horizon: int) -> fwdint.Fit:
    other = dict.fromkeys(panel.covariates, 0.05) | {"intercept": -3.0}
    default = dict.fromkeys(panel.covariates, -0.3) | {"intercept": -4.0, "frailty": 0.15}
    if model == "pc-f":
        curves = default | {"frailty_change": 0.15}
        return fwdint.ForwardModel(model, horizon).given(panel, curves, other, persistence=0.95)
    return fwdint.SpotModel(model, horizon).given(panel, default, other, persistence=0.95)
