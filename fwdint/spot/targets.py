"""One firm covariate's reversion to firm-specific targets, with targets as random effects.

The change from one date to the next is

    date effect + firm effect - speed * value + shock,

and the firm effect is Gaussian around a multiple of the firm's first value. Estimating each target
freely would overstate the speed by about 2 / (a firm's periods), and give short histories wild
targets. Here a target is a posterior mean, which leaves the crowd only as evidence comes in.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from fwdint.data import Panel

Array = NDArray[np.float64]
Index = NDArray[np.intp]


@dataclass(frozen=True)
class Transitions:
    """The pairs of a firm's rows on consecutive dates."""

    before: Index
    after: Index
    firm: Index
    period: Index
    first: Index  # (firms,), each firm's first row

    @classmethod
    def of(cls, panel: Panel, until: int) -> "Transitions":
        order = np.argsort(panel.firm, kind="stable")
        firm, period = panel.firm[order].astype(np.intp), panel.period[order].astype(np.intp)
        pair = np.flatnonzero((np.diff(firm) == 0) & (np.diff(period) == 1) & (period[1:] <= until))
        first = order[np.flatnonzero(np.diff(firm, prepend=-1))]
        return cls(order[pair], order[pair + 1], firm[pair], period[pair], first)

    @cached_property
    def counts(self) -> Index:
        return np.bincount(self.firm, minlength=len(self.first))

    def by_firm(self, values: Array) -> Array:
        return np.bincount(self.firm, values, len(self.first)).astype(float)


@dataclass(frozen=True)
class Reversion:
    speed: float
    speed_error: float
    centre: float  # values are measured from here
    first_slope: float
    ratio: float  # the variance of the firm effects, over that of the shocks
    variance: float  # of the shocks
    date_effects: Array  # (dates,), NaN for a date with no pair

    def leftover(self, pairs: Transitions, values: Array) -> Array:
        """Each change, less what the value and the firm's first value explain."""
        before, first = values[pairs.before], values[pairs.first][pairs.firm]
        pull = self.speed * (before - self.centre) - self.first_slope * (first - self.centre)
        return values[pairs.after] - before + pull

    def shrinkage(self, counts: Index) -> Array:
        """The weight of the sum of a firm's residuals in its effect."""
        return self.ratio / (1 + counts * self.ratio)


def fit_reversion(pairs: Transitions, values: Array, dates: int) -> Reversion:
    """Maximum likelihood, given each firm's first value. The speed is kept from being negative."""
    centre, scale = float(values.mean()), float(values.std())
    used, date = np.unique(pairs.period, return_inverse=True)
    before, first = values[pairs.before], values[pairs.first][pairs.firm]
    columns = np.array([centre - before, first - centre, values[pairs.after] - before]) / scale
    count, firms = len(used), len(pairs.first)
    sums = np.zeros((firms, count + 3))
    sums[pairs.firm, date] = 1
    sums[:, count:] = np.transpose([pairs.by_firm(column) for column in columns])
    by_date = np.array([np.bincount(date, column) for column in columns])
    moments = np.block([[np.diag(np.bincount(date)), by_date.T], [by_date, columns @ columns.T]])

    def solve(log_ratio: float) -> tuple[float, Reversion]:
        ratio = float(np.exp(log_ratio))
        weighted = sums * np.sqrt(ratio / (1 + pairs.counts * ratio))[:, None]
        own = moments - weighted.T @ weighted
        on_dates = np.linalg.solve(own[:count, :count], own[:count, count:])
        net = own[count:, count:] - own[count:, :count] @ on_dates
        inverse = np.linalg.pinv(net[:2, :2], 1e-10, hermitian=True)
        slopes = inverse @ net[:2, 2]
        if slopes[0] < 0:
            slopes = np.array([0, net[1, 2] / net[1, 1] if net[1, 1] > 0 else 0])
        variance = max(net[2, 2] - slopes @ net[:2, 2], 1e-12 * moments[-1, -1]) / (
            len(date) - count
        )
        effects = np.full(dates, np.nan)
        effects[used] = (on_dates[:, 2] - on_dates[:, :2] @ slopes) * scale
        error = float(np.sqrt(variance * inverse[0, 0])) if slopes[0] else 0.0
        fitted = Reversion(slopes[0], error, centre, slopes[1], ratio, variance * scale**2, effects)
        return len(date) * np.log(variance) + np.log1p(pairs.counts * ratio).sum(), fitted

    best = minimize_scalar(lambda own: solve(own)[0], bounds=(-14, 6), options={"xatol": 0.05})
    return solve(best.x)[1]
