"""One firm covariate's reversion to firm-specific targets, with targets as random effects.

The change from one date to the next is

    date effect + firm effect - speed * value + shock,

and the firm effect is Gaussian around a multiple of the firm's first value. Estimating each target
freely would overstate the speed by about 2 / (a firm's periods), and give short histories wild
targets. Here a target is a posterior mean, shrunk towards that of similar firms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array

from fwdint.data import Panel
from fwdint.kernels.lanes import entry
from fwdint.kernels.threads import compiled
from fwdint.types import Array, Index


@dataclass(frozen=True)
class Transitions:
    """The pairs of a firm's rows on consecutive dates, in the order of the dates."""

    before: Index
    after: Index
    firm: Index
    period: Index
    first: Index  # (firms,), each firm's first row

    @classmethod
    def of(cls, panel: Panel, until: int) -> "Transitions":
        """The pairs up to period `until`. `first` is -1 for a firm with no row by then."""
        rows = int(
            np.searchsorted(panel.period, np.int32(np.clip(until, -1, panel.as_of)), "right")
        )
        return cls(*_pair_rows(panel.firm[:rows], panel.period[:rows], len(panel.firms)))

    @cached_property
    def counts(self) -> Index:
        """The number of pairs of each firm, (firms,)."""
        return np.bincount(self.firm, minlength=len(self.first))

    @cached_property
    def date_counts(self) -> Index:
        """The number of pairs that start on each date, up to the last that has any."""
        return np.bincount(self.period)

    @cached_property
    def edges(self) -> csr_array:
        """The changes over time in which firms have a pair, as (dates with a pair, firms).

        It is 1 where a firm's run of pairs starts, and -1 after it ends. Its cumulative sum over
        dates is one wherever the firm has a pair.
        """
        date = (np.cumsum(self.date_counts > 0) - 1)[self.period]
        present = np.zeros((date[-1] + 2, len(self.first)), np.int8)
        present[date + 1, self.firm] = 1
        return csr_array(np.diff(present, axis=0)).astype(float)

    def totals(self, values: Array) -> tuple[Array, Array]:
        """The sums over pairs of the change, the earlier value and the firm's first value.

        By firm and by date, each as (3, firms or dates, columns).
        """
        by_firm = np.zeros((len(self.first), 3, values.shape[1]))
        by_date = np.zeros((len(self.date_counts), 3, values.shape[1]))
        firsts = values[self.first]
        _add_pairs(
            values, firsts, self.before, self.after, self.firm, self.period, by_firm, by_date
        )
        return by_firm.swapaxes(0, 1), by_date.swapaxes(0, 1)

    def by_firm(self, values: Array) -> Array:
        """Each firm's sum of values that are given by pair."""
        return np.bincount(self.firm, values, len(self.first)).astype(float)


@compiled
def _pair_rows(
    firm: NDArray[np.int32], period: NDArray[np.int32], firms: int
) -> tuple[Index, Index, Index, Index, Index]:
    """The fields of `Transitions`, from rows in the order of their dates."""
    first, latest = np.full(firms, -1), np.full(firms, -1)
    pairs, count = np.empty((4, len(firm)), np.intp), 0
    for row in range(len(firm)):
        code = entry(firm, row)
        before, latest[code] = entry(latest, code), row
        if before < 0:
            first[code] = row
        elif entry(period, before) + 1 == entry(period, row):
            pairs[0, count], pairs[1, count] = before, row
            pairs[2, count], pairs[3, count] = code, entry(period, before)
            count += 1
    return pairs[0, :count], pairs[1, :count], pairs[2, :count], pairs[3, :count], first


@compiled
def _add_pairs(
    values: Array,
    firsts: Array,
    before: Index,
    after: Index,
    firm: Index,
    period: Index,
    by_firm: Array,
    by_date: Array,
) -> None:
    """Add the sums of `Transitions.totals` into the last two arguments."""
    for pair in range(len(firm)):
        code, date = np.uintp(entry(firm, pair)), np.uintp(entry(period, pair))
        row, later = entry(before, pair), entry(after, pair)
        for column in range(values.shape[1]):
            value = entry(values, row, column)
            terms = entry(values, later, column) - value, value, entry(firsts, code, column)
            for term in range(3):
                by_firm[code, term, column] += terms[term]
                by_date[date, term, column] += terms[term]


@dataclass(frozen=True)
class Reversion:
    """The estimated mean reversion of one firm covariate."""

    speed: float  # the share of the gap to the target that closes in a period
    speed_error: float  # its standard error
    centre: float  # values are measured from here
    first_slope: float  # of a firm's effect, on its first value
    ratio: float  # the variance of the firm effects, over that of the shocks
    variance: float  # of the shocks
    date_effects: Array  # (dates,), NaN for a date with no pair

    def residual(self, change: Array, before: Array, first: Array) -> Array:
        """A change, less what the value before it and the firm's first value explain."""
        pull = self.speed * (before - self.centre) - self.first_slope * (first - self.centre)
        return change + pull

    def shrinkage(self, counts: Index) -> Array:
        """The weight of the sum of a firm's residuals in its effect."""
        return self.ratio / (1 + counts * self.ratio)


def fit_reversion(pairs: Transitions, values: Array, dates: int) -> Reversion:
    """Estimate one covariate's reversion by maximum likelihood, given each firm's first value.

    `values` has one entry for each of the panel's rows. The speed is kept from being negative.
    """
    centre, scale = float(values.mean()), float(values.std())
    used, edges = np.flatnonzero(pairs.date_counts), pairs.edges
    before, first = values[pairs.before], values[pairs.first][pairs.firm]
    columns = np.array([centre - before, first - centre, values[pairs.after] - before]) / scale
    sums = np.transpose([pairs.by_firm(column) for column in columns])
    by_date = np.transpose([np.bincount(pairs.period, column)[used] for column in columns])
    moments = columns @ columns.T

    def solve(log_ratio: float) -> tuple[float, Reversion]:
        """Generalized least squares, with the dates' effects eliminated."""
        ratio = float(np.exp(log_ratio))
        weights = ratio / (1 + pairs.counts * ratio)
        weighted = edges * weights
        shared = (weighted @ edges.T).toarray().cumsum(axis=0).cumsum(axis=1)
        cross = by_date - (weighted @ sums).cumsum(axis=0)
        on_dates = np.linalg.solve(np.diag(pairs.date_counts[used]) - shared, cross)
        net = moments - (sums.T * weights) @ sums - cross.T @ on_dates
        inverse = np.linalg.pinv(net[:2, :2], 1e-10, hermitian=True)
        slopes = inverse @ net[:2, 2]
        if slopes[0] < 0:
            slopes = np.array([0, net[1, 2] / net[1, 1] if net[1, 1] > 0 else 0])
        variance = max(net[2, 2] - slopes @ net[:2, 2], 1e-12 * moments[-1, -1]) / (
            len(before) - len(used)
        )
        effects = np.full(dates, np.nan)
        effects[used] = (on_dates[:, 2] - on_dates[:, :2] @ slopes) * scale
        error = float(np.sqrt(variance * inverse[0, 0])) if slopes[0] else 0.0
        fitted = Reversion(slopes[0], error, centre, slopes[1], ratio, variance * scale**2, effects)
        return len(before) * np.log(variance) + np.log1p(pairs.counts * ratio).sum(), fitted

    best = minimize_scalar(lambda trial: solve(trial)[0], bounds=(-14, 6), options={"xatol": 0.05})
    return solve(best.x)[1]
