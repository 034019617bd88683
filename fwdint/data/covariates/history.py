"""Looking back along each firm's own rows. A macro table is one nameless firm."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwdint.data.table import Table
from fwdint.types import Array


def is_missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Where labels are empty, or numbers are NaN."""
    return np.asarray(values == "" if values.dtype == object else np.isnan(values))


def pick(values: NDArray[Any], at: NDArray[np.intp]) -> NDArray[Any]:
    """The values at these positions, and a missing one at -1."""
    blank = np.array(["" if values.dtype == object else np.nan], values.dtype)
    return np.append(values, blank)[at]


class History:
    """A table's entries by firm and then by date. Positions are those of the table."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.order = np.argsort(table.firm, kind="stable")
        self._keys = _keys(table.firm, table.period)[self.order]

    def latest(
        self, firm: NDArray[Any], period: NDArray[np.int64], among: NDArray[np.bool_] | None = None
    ) -> NDArray[np.intp]:
        """Each firm's last entry dated `period` or before, or -1."""
        keep = slice(None) if among is None else among[self.order]
        at = np.searchsorted(self._keys[keep], _keys(firm, period), side="right") - 1
        return self._of_firm(np.append(self.order[keep], -1)[at], firm)

    def next(self, firm: NDArray[Any], period: NDArray[np.int64]) -> NDArray[np.intp]:
        """Each firm's first entry dated after `period`, or -1."""
        at = np.searchsorted(self._keys, _keys(firm, period), side="right")
        return self._of_firm(np.append(self.order, -1)[at], firm)

    def _of_firm(self, at: NDArray[np.intp], firm: NDArray[Any]) -> NDArray[np.intp]:
        """The positions, with -1 for those whose entry belongs to another firm."""
        return np.where(np.append(self.table.firm, -1)[at] == firm, at, -1)

    def back(self, periods: int) -> NDArray[np.intp]:
        """For each entry, the firm's entry of exactly so many periods before, or -1."""
        then = self.table.period - periods
        at = self.latest(self.table.firm, then)
        return np.where(self.table.period[at] == then, at, -1)

    def last_known(self, values: NDArray[Any], lag: int = 0, life: int | None = None) -> Any:
        """The latest value that is `lag` periods old, if it has been so for fewer than `life`."""
        then = self.table.period - lag
        at = self.latest(self.table.firm, then, ~is_missing(values))
        if life is not None:
            at = np.where(then - self.table.period[at] < life, at, -1)
        return pick(values, at)

    def trailing_mean(self, values: Array, window: int) -> Array:
        """The mean of the values known in the last `window` periods, if the present one is.

        A running sum would be quicker, but its rounding would depend on other firms' rows.
        """
        by_firm, keys = values[self.order], self._keys
        known = ~np.isnan(by_firm)
        total, count = by_firm.copy(), np.ones(len(by_firm))
        for shift in range(1, min(window, len(by_firm))):
            inside = known[:-shift] & (keys[shift:] - keys[:-shift] < window)
            total[shift:] += np.where(inside, by_firm[:-shift], 0)
            count[shift:] += inside
        mean = np.empty_like(total)
        mean[self.order] = total / count
        return mean


def _keys(firm: NDArray[Any], period: NDArray[np.int64]) -> NDArray[np.int64]:
    """Integers that sort by firm and then by period."""
    return (firm.astype(np.int64) << 32) + period
