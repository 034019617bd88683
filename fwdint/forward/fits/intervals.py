"""Self-normalized inference on a forward model's recursive estimates."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.arguments import listed, whole_number
from fwdint.forward.fits.clocks import Clock
from fwdint.forward.sampler.state import SCALARS
from fwdint.forward.terms import Terms
from fwdint.inference import WaldTest
from fwdint.inference.paths import RecursivePaths
from fwdint.inference.self_normalized import ShortHistoryError
from fwdint.risk.uncertainty import Uncertainty
from fwdint.text import quoted
from fwdint.types import Array

SELF_NORMALIZED = "self-normalized"
TESTS = ("sup-t", "wald")


@dataclass(frozen=True)
class IntervalForm:
    """The choices of `ForwardFit.intervals`, beside the level and the clock."""

    simultaneous: bool = False
    centre: Array | None = None  # by term: the intercept is given at these values
    method: str | None = None

    def moved(self, curves: Array) -> Array:
        """Curves (..., terms, steps), with the intercept at the centre if there is one."""
        if self.centre is None:
            return curves
        curves = curves.copy()
        curves[..., 0, :] += self.centre @ curves
        return curves


@dataclass(frozen=True)
class RecursiveCurves:
    """One intensity's curves as of each date, (dates, terms, steps), and which terms are `flat`."""

    curves: Array
    clock: Clock
    flat: tuple[bool, ...]

    def half_widths(self, level: float, form: IntervalForm) -> Array:
        """Those of the intervals, or of a band for each whole curve, as (terms, steps)."""
        curves, steps = form.moved(self.curves), np.eye(self.curves.shape[2])
        widths = np.empty(curves.shape[1:])
        for flat in set(self.flat):
            rows = np.flatnonzero(np.equal(self.flat, flat))
            paths = self.clock.paths(curves[:, rows], steps, [flat])
            if not form.simultaneous:
                widths[rows] = paths.half_widths(level)
            for row in rows if form.simultaneous else ():
                widths[row] = replace(paths, estimates=curves[:, row]).simultaneous_half_widths(
                    level
                )
        return widths

    def test(self, weights: Array, null: ArrayLike, method: str) -> WaldTest:
        """Test the curves' sums with `weights` (restrictions, terms, steps) by one of `TESTS`."""
        sums = np.tensordot(self.curves, weights, ((1, 2), (1, 2)))
        paths = self.clock.paths(sums, weights, self.flat)
        test = paths.sup_t_test(null) if method == "sup-t" else paths.wald_test(null)
        return replace(test, clock=self.clock.name)

    def over_horizons(self, estimates: Array, horizons: list[int]) -> RecursivePaths:
        """Recursive estimates (dates, ..., horizons) of what rests on the steps within each."""
        weights = np.arange(self.curves.shape[2]) < np.array(horizons)[:, None]
        return self.clock.paths(estimates, weights.astype(float), [all(self.flat)])

    def probability_bounds(
        self, pds: Array, horizons: list[int], level: float, estimate: Array
    ) -> tuple[Array, Array]:
        """Lower and upper bounds around the probabilities `estimate`, (firms, horizons).

        `pds` holds their recursive estimates. Working in log odds keeps the bounds in 0 to 1.
        """

        def log_odds(chances: Array) -> Array:
            return logit(np.clip(chances, 1e-300, 1 - 1e-16))

        half_width = self.over_horizons(log_odds(pds), horizons).half_widths(level)
        return (
            np.minimum(expit(log_odds(estimate) - half_width), estimate),
            np.maximum(expit(log_odds(estimate) + half_width), estimate),
        )

    def uncertainty(
        self, log_hazards: Array, variances: Array, horizon: int, paths: int, seed: int
    ) -> Uncertainty:
        """The errors whose quantiles, firm by firm, are the bounds of self-normalized intervals.

        `log_hazards` (dates, firms) and the factors' `variances` (dates,) are recursive estimates.
        An error is their deviations times independent normals, over the root of a draw of P.
        """
        estimates = np.column_stack([log_hazards, np.log(variances + 1e-12)])
        deviations, (null,) = self.over_horizons(estimates[..., None], [horizon]).normalized

        def scales(count: int, rng: np.random.Generator) -> Array:
            return null.draw_norming(np.ones((1, 1)), count, rng)[:, 0] ** -0.5

        moves = deviations[..., 0]
        return Uncertainty(moves[:, :-1], float(variances[-1]), moves[:, -1], paths, seed, scales)

    def parameter_table(self, estimates: xr.Dataset, level: float, intensity: str) -> pd.DataFrame:
        """The intervals of the Nelson-Siegel parameters, and of any persistence and shock."""
        raw = estimates["nelson_siegel"]
        keys = [(term, name) for term in raw["term"].values for name in raw["coefficient"].values]
        path = raw.to_numpy().reshape(len(raw), -1)
        for name in (name for name in SCALARS if name in estimates):
            keys.append(("shock" if name == "shock_sd" else "frailty", name))
            path = np.column_stack([path, estimates[name]])
        paths = self.over_horizons(path[..., None], [self.curves.shape[2]])
        half_width, method = if_long_enough(
            lambda: paths.half_widths(level)[:, 0], path.shape[1:], intensity
        )
        table = pd.DataFrame(keys, columns=["term", "parameter"])
        table.insert(0, "intensity", intensity)
        least = table["parameter"].map({"decay": 0.0, "persistence": -1.0, "shock_sd": 0.0})
        most = table["parameter"].map({"persistence": 1.0})
        return table.assign(
            estimate=path[-1],
            lower=np.maximum(path[-1] - half_width, least.fillna(-np.inf)),
            upper=np.minimum(path[-1] + half_width, most.fillna(np.inf)),
            method=method,
        )


def if_long_enough(
    half_widths: Callable[[], Array], shape: tuple[int, ...], intensity: str, quiet: bool = False
) -> tuple[Array, str]:
    """The result of `half_widths`, which has this `shape`, and the method's name.

    Too short a history gives NaN and "unavailable", with a warning unless `quiet`. Any other error
    is raised.
    """
    with warnings.catch_warnings():
        if quiet:
            warnings.simplefilter("ignore", FwdintWarning)
        try:
            return half_widths(), SELF_NORMALIZED
        except ShortHistoryError as error:
            message = f"The {intensity} intensity has no intervals. {error}"
            warnings.warn(message, FwdintWarning, stacklevel=4)
            return np.full(shape, np.nan), "unavailable"


def check_test(method: object, given: str | ArrayLike) -> str:
    """The name of a test: by default sup-t for named terms, and Wald's for other restrictions."""
    if method is None:
        return "sup-t" if term_names(given) else "wald"
    if not isinstance(method, str) or method not in TESTS:
        raise InputError(f"There is no test {method!r}. Choose from {quoted(TESTS)}.")
    return method


def term_names(given: str | ArrayLike) -> list[str]:
    """The names of the terms to test, or none if `given` holds weights."""
    names = np.array(given, ndmin=1)
    return [str(name) for name in names.ravel()] if names.dtype.kind in "UO" else []


def restrictions(
    given: str | ArrayLike, steps: Iterable[int] | None, terms: Terms, horizon: int, method: str
) -> Array:
    """Weights of shape (restrictions, terms, steps), from terms' names or an array."""
    shape, names = (len(terms.names), horizon), term_names(given)
    if names:
        chosen = (
            None
            if steps is None
            else [whole_number("step", k, 0, horizon - 1) for k in listed(steps)]
        )
        if chosen == []:
            raise InputError("Give at least one step, or leave the steps out.")
        cells = [
            (row, step)
            for row in (_row_of(name, terms) for name in names)
            for step in chosen or _usual_steps(row, terms, horizon, method)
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


def _usual_steps(row: int, terms: Terms, horizon: int, method: str) -> list[int]:
    """The steps at which a curve is tested by default: all, or three for Wald's test."""
    if terms.names[row] in terms.flat:
        return [0]
    # The factors have not moved yet at step 0, so there the data says nothing of their change.
    first = int(row >= terms.first_factor + terms.frailty and horizon > 1)
    if method == "sup-t":
        return list(range(first, horizon))
    return sorted({first, max(horizon // 3, first), horizon - 1})
