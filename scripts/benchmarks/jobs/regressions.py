"""The default intensity as other software fits it: a complementary log-log regression a step."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import fwdint
from benchmarks.jobs.numpy_likelihood import Array
from benchmarks.jobs.timing import timed

# From covariates, events and offsets to the coefficients, and whether they converged.
Solver = Callable[[Array, Array, Array], tuple[Array, bool]]


def fit(
    file: str, horizon: int, package: str, options: dict[str, Any], repeats: int
) -> dict[str, Any]:
    """Time a package's regression at each step, and return its estimates.

    Only the solver is timed. It gets each step's rows ready, and is asked for no errors.
    """
    panel = fwdint.read_panel(file)
    solve = {"glum": _glum, "statsmodels": _statsmodels}[package](**options)
    times, answers = [], []
    for step in range(horizon):
        seconds, answer = timed(partial(solve, *_step(panel, step)), repeats)
        times.append(seconds)
        answers.append(answer)
    estimates, converged = zip(*answers, strict=True)
    return {"seconds": sum(times), "estimates": estimates, "converged": all(converged)}


def write_rows(file: str, to: str) -> None:
    """Write the rows of step 0 as CSV, for `glmmtmb.R`."""
    panel = fwdint.read_panel(file)
    values, event, offset = _step(panel, 0)
    others = {"event": event, "log_period": offset, "period": panel.period[panel.at_risk > 0]}
    pd.DataFrame(values).add_prefix("x").assign(**others).to_csv(to, index=False)


def _step(panel: fwdint.Panel, step: int) -> tuple[Array, Array, Array]:
    """The covariates, event indicators and offsets of the rows at risk in one step."""
    rows = panel.at_risk > step
    event = ((panel.at_risk == step + 1) & (panel.outcome == 1))[rows].astype(float)
    offset = np.full(len(event), np.log(panel.period_years))
    # glum is fastest on columns that lie together.
    return np.asfortranarray(panel.values[rows]), event, offset


def _glum(**options: Any) -> Solver:
    from glum import GeneralizedLinearRegressor

    warnings.filterwarnings("ignore", "Sigmoid function too close")
    model = GeneralizedLinearRegressor(family="binomial", link="cloglog", alpha=0, **options)

    def solve(values: Array, event: Array, offset: Array) -> tuple[Array, bool]:
        model.fit(values, event, offset=offset)
        return np.append(model.intercept_, model.coef_), bool(model.n_iter_ < model.max_iter)

    return solve


def _statsmodels() -> Solver:
    from statsmodels.api import GLM, add_constant, families

    family = families.Binomial(families.links.CLogLog())

    def solve(values: Array, event: Array, offset: Array) -> tuple[Array, bool]:
        result = GLM(event, add_constant(values), family, offset).fit()
        return result.params, bool(result.converged)

    return solve
