"""Self-normalized inference on a forward model's recursive estimates."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.arguments import listed, whole_number
from fwdint.forward.sampler.state import SCALARS
from fwdint.forward.terms import Terms
from fwdint.inference import self_normalized_interval
from fwdint.inference.self_normalized import ShortHistoryError
from fwdint.text import quoted
from fwdint.types import Array


def half_widths(
    estimates: Array, periods: Array, level: float, intensity: str, quiet: bool = False
) -> tuple[Array, str]:
    """The half-widths of self-normalized intervals, and the method's name.

    `estimates` (dates, ...) are the recursive estimates as of `periods`. Too short a history gives
    NaN and "unavailable", with a warning unless `quiet`. Any other error is raised.
    """
    with warnings.catch_warnings():
        if quiet:
            warnings.simplefilter("ignore", FwdintWarning)
        try:
            lower, upper = self_normalized_interval(estimates, periods, level)
        except ShortHistoryError as error:
            message = f"The {intensity} intensity has no intervals. {error}"
            warnings.warn(message, FwdintWarning, stacklevel=4)
            return np.full(estimates.shape[1:], np.nan), "unavailable"
    return (upper - lower) / 2, "self-normalized"


def parameter_table(estimates: xr.Dataset, level: float, intensity: str) -> pd.DataFrame:
    """The intervals of the Nelson-Siegel parameters, and of any persistence and shock."""
    raw = estimates["nelson_siegel"]
    keys = [(term, name) for term in raw["term"].values for name in raw["coefficient"].values]
    path = raw.to_numpy().reshape(len(raw), -1)
    for name in (name for name in SCALARS if name in estimates):
        keys.append(("shock" if name == "shock_sd" else "frailty", name))
        path = np.column_stack([path, estimates[name]])
    half_width, method = half_widths(path, estimates["period"].to_numpy(), level, intensity)
    table = pd.DataFrame(keys, columns=["term", "parameter"])
    table.insert(0, "intensity", intensity)
    least = (
        table["parameter"].map({"decay": 0.0, "persistence": -1.0, "shock_sd": 0.0}).fillna(-np.inf)
    )
    most = table["parameter"].map({"persistence": 1.0}).fillna(np.inf)
    return table.assign(
        estimate=path[-1],
        lower=np.maximum(path[-1] - half_width, least),
        upper=np.minimum(path[-1] + half_width, most),
        method=method,
    )


def probability_bounds(
    path: Array, periods: Array, level: float, estimate: Array
) -> tuple[Array, Array]:
    """Lower and upper bounds around the probabilities `estimate`.

    `path` (dates, ...) holds their recursive estimates. Working in log odds keeps them in 0 to 1.
    """

    def log_odds(chances: Array) -> Array:
        return logit(np.clip(chances, 1e-300, 1 - 1e-16))

    lower, upper = self_normalized_interval(log_odds(path), periods, level)
    half_width, centre = (upper - lower) / 2, log_odds(estimate)
    return (
        np.minimum(expit(centre - half_width), estimate),
        np.maximum(expit(centre + half_width), estimate),
    )


def restrictions(
    given: str | ArrayLike, steps: Iterable[int] | None, terms: Terms, horizon: int
) -> Array:
    """Weights of shape (restrictions, terms, steps), from terms' names or an array."""
    shape, names = (len(terms.names), horizon), np.array(given, ndmin=1)
    if names.dtype.kind in "UO":
        chosen = (
            None
            if steps is None
            else [whole_number("step", k, 0, horizon - 1) for k in listed(steps)]
        )
        if chosen == []:
            raise InputError("Give at least one step, or leave the steps out.")
        cells = [
            (row, step)
            for row in (_row_of(str(name), terms) for name in names.ravel())
            for step in chosen or _usual_steps(row, terms, horizon)
        ]
        weights = np.zeros((len(cells), *shape))
        for index, cell in enumerate(cells):
            weights[index][cell] = 1
        return weights
    weights = np.array(given, dtype=float, ndmin=3)
    if weights.shape[1:] != shape or steps is not None:
        raise InputError(
            f"Each restriction needs weights of shape {shape}, one for each term and step, and no "
            f"list of steps; got the shape {weights.shape[1:]}."
        )
    return weights


def _row_of(name: str, terms: Terms) -> int:
    if name not in terms.names:
        raise InputError(f"There is no term {name!r}. Choose from {quoted(terms.names)}.")
    return terms.names.index(name)


def _usual_steps(row: int, terms: Terms, horizon: int) -> list[int]:
    """The steps at which a curve is tested by default: first, a third of the way, and last."""
    if terms.names[row] in terms.flat:
        return [0]
    # The factors have not moved yet at step 0, so there the data says nothing of their change.
    first = int(row >= terms.first_factor + terms.frailty and horizon > 1)
    return sorted({first, max(horizon // 3, first), horizon - 1})
