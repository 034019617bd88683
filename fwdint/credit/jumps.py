"""Jumps in an update's data that look like a change of units or of definition.

Each new value is paired with the same firm's last one, and each revised value with the one that it
replaces, so the entry and exit of firms cannot make a jump. The values are those that were read,
since winsorizing would hide one. A date's statistic must pass a fixed bound and, for new rows, a
multiple of what the column did on earlier dates.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.data.records import Records
from fwdint.text import warn
from fwdint.types import Array

# The statistics of `_statistics`, each with the least value that counts as a jump: a factor of 3
# in the typical size, a shift of 2 standard deviations, a rank correlation under 0.3, and blanks
# for half of the firms.
_BOUNDS = np.array([np.log(3), 2.0, 0.7, 0.5])
# Where no earlier date shows how well the firms keep their order, that must turn: under -0.5.
_FIRST_BOUNDS = np.array([0, 0, 1.5, 0])
# A jump is also this many times the 90% quantile of the statistic on the earlier dates.
_MULTIPLE = 2.0
# A series jumps if it moves this many times the 90% quantile of its earlier moves: the first
# if its size also changes threefold or its sign turns, and else the second.
_SERIES_MULTIPLES = (6.0, 25.0)
# The earlier periods that are looked at, and the most firms. More would only slow an update.
_PERIODS, _FIRMS = 36, 1000
# With fewer firms, or fewer earlier moves of a series, chance makes jumps.
_FEWEST_FIRMS, _FEWEST_MOVES = 20, 5
_REMEDY = (
    "That looks like a change of units or of definition. Check the file before you publish; "
    "rollback undoes a saved update."
)


def warn_of_jumps(before: Panel, after: Panel, covariates: Sequence[str]) -> None:
    """Warn of each jump that `find_jumps` finds."""
    for message in find_jumps(before, after, covariates):
        warn(message)


def find_jumps(before: Panel, after: Panel, covariates: Sequence[str]) -> list[str]:
    """A message for each column behind these covariates that jumps from `before` to `after`."""
    old, new = before._raw, after._raw
    first = max(min(old.last, new.last) - _PERIODS, new.first)
    firms = new.rows.firms[np.unique(new.rows.firm[new.rows.period >= min(old.last, new.last)])]
    firms = firms[:: len(firms) // _FIRMS + 1]
    grids = _Grid(old, firms, first, new.last), _Grid(new, firms, first, new.last)
    messages = []
    for name in dict.fromkeys(map(new.recipe.source_of, covariates)):
        if not all(name in (*raw.numeric_columns, *raw.macro.columns) for raw in (old, new)):
            continue
        if all(name in raw.macro.columns or raw.is_common(name) for raw in (old, new)):
            jumps = _series_jumps(_series(old, name, new), _series(new, name, new), new.first)
        elif name in old.rows.columns and name in new.rows.columns:
            jumps = _firm_jumps(*grids, name)
        else:
            continue
        if found := next(jumps, None):
            messages.append(
                f"{name!r} jumps on {new.calendar.label(found[0])}: {found[1]}. {_REMEDY}"
            )
    return messages


class _Grid:
    """Some firms' rows from the ordinal `first` to `last`, laid out as (periods, firms)."""

    def __init__(self, records: Records, firms: NDArray[np.object_], first: int, last: int) -> None:
        rows, self.first = records.rows, first
        firm = rows.firm_in(firms)
        self._chosen = np.flatnonzero((firm >= 0) & (rows.period >= first) & (rows.period <= last))
        self._cells = rows.period[self._chosen] - first, firm[self._chosen]
        self._columns = rows.columns
        self.has_row = np.zeros((last - first + 1, len(firms)), bool)
        self.has_row[self._cells] = True

    def values(self, name: str) -> Array:
        """A column, with NaN where there is no row or no value."""
        values = np.full(self.has_row.shape, np.nan)
        values[self._cells] = self._columns[name][self._chosen]
        return values


def _firm_jumps(before: _Grid, after: _Grid, name: str) -> Iterator[tuple[int, str]]:
    """The ordinal and a description of each jump in a firm covariate, earliest first."""
    old, new = before.values(name), after.values(name)
    previous = pd.DataFrame(new).ffill().shift().to_numpy()
    added = after.has_row & ~before.has_row
    revised = ~np.isnan(old) & after.has_row & (old != new)
    changed = np.flatnonzero((added | revised).any(axis=1))
    if not len(changed):
        return
    unrevised = before.has_row & ~revised

    @cache
    def unusual() -> Array:
        """The bounds for new rows, which are never below the fixed ones."""
        usual = [
            _statistics(previous[date, rows], old[date, rows])
            for date, rows in enumerate(unrevised)
        ]
        multiples = _MULTIPLE * pd.DataFrame(usual).quantile(0.9).to_numpy()
        return np.maximum(_BOUNDS, np.where(np.isnan(multiples), _FIRST_BOUNDS, multiples))

    # Revising a minority of a date's values only corrects them.
    revised[2 * revised.sum(axis=1) < (~np.isnan(old)).sum(axis=1)] = False
    for date in changed:
        for rows, earlier, words in (revised, old, "revised"), (added, previous, "new"):
            pairs = earlier[date, rows[date]], new[date, rows[date]]
            statistics = _statistics(*pairs)
            passed = statistics > _BOUNDS
            if passed.any() and rows is added:
                passed = statistics > unusual()
            if passed.any():
                yield after.first + int(date), _describe(*pairs, int(passed.argmax()), words)


def _statistics(old: Array, new: Array) -> Array:
    """How far paired values differ in size, level, order and being blank. NaN where unknown."""
    statistics, had = np.full(len(_BOUNDS), np.nan), ~np.isnan(old)
    if had.sum() >= _FEWEST_FIRMS:
        statistics[3] = np.isnan(new[had]).mean()
    old, new = _changed(old, new)
    # An indicator or a code that changes takes a value far from its last.
    if len(old) < _FEWEST_FIRMS or len(np.unique(old)) < _FEWEST_FIRMS / 2:
        return statistics
    with np.errstate(all="ignore"):
        sizes = np.median(np.abs(old)), np.median(np.abs(new))
        statistics[0] = np.abs(np.log(sizes[1] / sizes[0])) if sizes[0] else np.nan
        # The central 80% of a normal distribution spans 2.56 standard deviations.
        statistics[1] = np.abs(np.median(new - old)) * 2.56 / np.ptp(np.quantile(old, [0.1, 0.9]))
        statistics[2] = 1 - _rank_correlation(old, new)
    return np.minimum(statistics, np.finfo(np.float32).max)


def _changed(old: Array, new: Array) -> tuple[Array, Array]:
    """The pairs of known values that differ. A statement that is carried forward is no news."""
    differ = (old != new) & ~np.isnan(old) & ~np.isnan(new)
    return old[differ], new[differ]


def _rank_correlation(old: Array, new: Array) -> float:
    return float(np.corrcoef(old.argsort().argsort(), new.argsort().argsort())[0, 1])


def _describe(old: Array, new: Array, statistic: int, words: str) -> str:
    """What one of `_statistics` saw in the "new" or "revised" values."""
    if statistic == 3:
        blank = np.isnan(new[~np.isnan(old)]).mean()
        return f"it is blank in {blank:.0%} of the {words} rows whose firm had a value"
    old, new = _changed(old, new)
    if statistic == 2:
        return (
            f"the {words} values have a rank correlation of {_rank_correlation(old, new):.2f} with "
            "the same firms' earlier ones"
        )
    what, (old, new) = ("median", (old, new)) if statistic else ("typical size", np.abs([old, new]))
    return (
        f"the {what} of the {words} values is {np.median(new):.4g}, and that of the same firms' "
        f"earlier ones {np.median(old):.4g}"
    )


def _series(records: Records, name: str, dates: Records) -> Array:
    """A series over the periods of the rows of `dates`, with NaN where it has no value."""
    series = pd.Series(records.series(name), range(records.first, records.last + 1))
    return np.asarray(series.reindex(range(dates.first, dates.last + 1)), np.float64)


def _series_jumps(old: Array, new: Array, first: int) -> Iterator[tuple[int, str]]:
    """The ordinal and a description of each jump in a series that starts at the ordinal `first`."""
    moves = np.abs(np.diff(old[~np.isnan(old)]))
    if np.count_nonzero(moves) < _FEWEST_MOVES:
        return
    usual = np.quantile(moves[moves > 0], 0.9)
    earlier = np.where(np.isnan(old), pd.Series(new).ffill().shift().to_numpy(), old)
    rescaled = (earlier * new <= 0) | (abs(new) > 3 * abs(earlier)) | (abs(earlier) > 3 * abs(new))
    for date in np.flatnonzero(abs(new - earlier) > usual * np.where(rescaled, *_SERIES_MULTIPLES)):
        verb = "moves" if np.isnan(old[date]) else "is revised"
        yield (
            first + int(date),
            f"it {verb} from {earlier[date]:.4g} to {new[date]:.4g}, while 90% of its earlier "
            f"moves were under {usual:.2g}",
        )
