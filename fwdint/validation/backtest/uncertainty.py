"""The sampling error of a measure pooled over firms and dates.

To first order the error is a sum of one influence term for each row. These are far from
independent: windows overlap, a firm has many rows, and the firms of a date share its shocks.

- *By date.* The terms are summed by date and projected on the slowest few cosines. Each projection
  varies about as much as the whole sum, so their mean square estimates its variance, with one
  degree of freedom for each cosine. Each is scaled to make that exact for moving sums of h
  independent shocks, which is what overlap alone produces. Defaults that come in a wave leave
  fewer degrees of freedom, as the quiet dates say little.
- *By firm.* The terms are summed by firm. This misses common shocks, but sees a firm's lasting
  traits, which the cosines miss.

The squared half-width is that by date, plus the part of that by firm which the cosines miss. It is
never less than that by firm, since a variance with few degrees of freedom can be tiny by chance.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import toeplitz
from scipy.sparse import csc_array
from scipy.special import stdtrit

from fwdint.types import Array, Mask

# The cap on the cosines, and so on the degrees of freedom by date. Faster cosines would miss shocks
# that last, and beyond 12 the t quantile hardly shrinks (1.78 at 90%, against the normal's 1.64).
MOST_COSINES = 12
# The fewest firms with each outcome for an interval. A rule of thumb: with fewer, a handful of
# firms make up the error, and its normal approximation is not to be trusted.
FEWEST_FIRMS = 10


@dataclass(frozen=True)
class VarianceEstimates:
    """Three estimates of a measure's variance, and the counts behind their degrees of freedom."""

    by_date: float
    by_firm: float
    shared: float  # the part of `by_date` that comes from pairs of rows of one firm
    freedom: float  # the degrees of freedom of `by_date`
    firms: int

    def half_width(self, level: float) -> float:
        """Half the width of the interval, from Student's t; see the module's docstring."""
        date, firm = stdtrit([self.freedom, self.firms - 1], (1 + level) / 2) ** 2
        both = date * self.by_date + firm * max(self.by_firm - self.shared, 0)
        return float(np.sqrt(max(both, firm * self.by_firm)))


class ClusteredVariance:
    """The variance estimator for a sum over rows that are dependent within firms and across dates.

    `period`, `firm` and `event` are (rows,), in the order of the dates. `horizon` is in periods, of
    which a year has `per_year`.

    Attributes
    ----------
    note
        Why these rows can give no interval, or "".
    """

    def __init__(
        self,
        period: NDArray[np.int32],
        firm: NDArray[np.int32],
        event: Mask,
        horizon: int,
        per_year: int,
    ) -> None:
        dates = int(period[-1] - period[0]) + 1
        # Common shocks last, so a degree of freedom takes a year on top of the window.
        self._cosines = min(dates // (horizon + per_year), MOST_COSINES)
        # The rarer class carries the error, however many rows the other has.
        self._firms = min(np.count_nonzero(np.bincount(firm[rows])) for rows in (event, ~event))
        self.note = ""
        if self._firms < FEWEST_FIRMS:
            self.note = f"no interval: under {FEWEST_FIRMS} firms with each outcome"
        elif not self._cosines:
            self.note = f"no interval: under {horizon + per_year} dates"
        else:
            self._basis = _basis(dates, self._cosines, horizon)
            self._freedom = max(1.0, self._cosines * _evenness(period[event], dates))
            self._layout = firm, np.searchsorted(period, period[0] + np.arange(dates + 1))
            self._shape = int(firm.max()) + 1, dates

    def project(self, influence: Array) -> Array:
        """(firms, 1 + cosines): each firm's sum of the rows' influences, then its projections.

        This is linear, so those of a difference are the difference of these.
        """
        return np.asarray(csc_array((influence, *self._layout), self._shape) @ self._basis)

    def variance(self, projected: Array) -> VarianceEstimates:
        """The variance estimates from what `project` returned."""
        sums, by_cosine = projected[:, 0], projected[:, 1:]
        return VarianceEstimates(
            by_date=float(np.mean(by_cosine.sum(axis=0) ** 2)),
            by_firm=float((sums**2).sum()),
            shared=float((by_cosine**2).sum() / self._cosines),
            freedom=self._freedom,
            firms=int(self._firms),
        )


def _evenness(periods: NDArray[np.int32], dates: int) -> float:
    """1 for events spread evenly over the dates, and s for events within a share s of them.

    If a date's variance is in proportion to its events, Satterthwaite's rule cuts the degrees of
    freedom by this factor. Counting pairs of distinct events keeps Poisson noise out of it.
    """
    counts = np.bincount(periods).astype(float)
    even = len(periods) * (len(periods) - 1) / dates
    return even / max(float((counts * (counts - 1)).sum()), even)


def _basis(dates: int, cosines: int, horizon: int) -> Array:
    """(dates, 1 + cosines): a column of ones, then the scaled cosines."""
    columns = np.cos(np.pi * np.outer(np.arange(dates) + 0.5, np.arange(cosines + 1)) / dates)
    overlap = toeplitz(np.maximum(horizon - np.arange(dates), 0))
    variances = (columns * (overlap @ columns)).sum(axis=0)
    return np.asarray(columns * np.sqrt(variances[0] / variances))
