"""Which row holds what, and when: statements on a grid, lags, and rows after an exit."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from fwdint.data.covariates.history import History, pick
from fwdint.data.records import Records, censorings
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import CENSORED, UNKNOWN

# The most rows that carrying statements may make: as many as a file may have.
MOST_GRID_ROWS = 100_000_000
# The reason given for a statement whose reporting lag has not yet passed.
NOT_YET_IN_USE = "not yet in use on the as-of date"
_NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Drop:
    """Entries that are not used. `what` is "row", "grid row", "default" or "other exit"."""

    what: str
    reason: str
    entries: Table


@dataclass
class RowFilter:
    """The rows that are kept so far, and a record of those taken out."""

    rows: Table
    what: str = "row"
    drops: list[Drop] = field(default_factory=list)

    def note(self, unused: NDArray[np.bool_], reason: str) -> None:
        """Record these rows as unused, without taking them out."""
        if unused.any():
            self.drops.append(Drop(self.what, reason, replace(self.rows, columns={}).take(unused)))

    def drop(self, unused: NDArray[np.bool_], reason: str) -> None:
        """Record these rows as unused, and take them out."""
        if unused.any():
            self.note(unused, reason)
            self.rows = self.rows.take(~unused)


def after_exit(rows: Table, exits: Table) -> NDArray[np.bool_]:
    """The rows dated in or after the period of their firm's first exit."""
    first = np.full(len(rows.firms) + 1, _NEVER, np.int64)
    np.minimum.at(first, exits.firm_in(rows.firms), exits.period)
    return rows.period >= first[rows.firm]


def dated_at_censoring(rows: Table, exits: Table) -> NDArray[np.bool_]:
    """The rows dated in the period after which their firm is not observed."""
    dated = np.zeros(len(rows), dtype=bool)
    if (exits.columns["event"] == CENSORED).any():
        at = rows.find(censorings(exits))
        dated[at[at >= 0]] = True
    return dated


def place_rows(raw: Records, exits: Table) -> RowFilter:
    """The panel's rows, each with the values that were known on its date."""
    recipe, kept = raw.recipe, RowFilter(raw.rows)
    if recipe.lag:
        _move_events_back(kept, raw.grace, exits)
    kept.drop(dated_at_censoring(kept.rows, exits), "dated when the firm left observation")
    if recipe.after_exit == "drop":
        kept.drop(after_exit(kept.rows, exits), "after the firm's exit")
    if recipe.makes_grid:
        _carry(kept, raw, exits)
        return kept
    if not recipe:
        return kept
    row_columns = [name for name in recipe.columns if name in kept.rows.columns]
    history, delay = History(kept.rows), max(recipe.lag - 1, 0)
    if not recipe.statement_columns:
        delay += recipe.reporting_lag
    life = recipe.carry or raw.calendar.per_year
    for name in (name for name in row_columns if name in recipe.statement_columns):
        known = history.last_known(kept.rows.columns[name], recipe.reporting_lag, life)
        kept.rows = kept.rows.assign(name, known)
    if delay:
        at = history.back(delay)
        for name in row_columns:
            kept.rows = kept.rows.assign(name, pick(kept.rows.columns[name], at))
        kept.drop(at < 0, "no earlier row to take the lagged covariates from")
    return kept


def _move_events_back(kept: RowFilter, grace: int, exits: Table) -> None:
    """Move each event to the row before, for an event column that tells of the row's period."""
    rows = kept.rows
    event = rows.columns["event"]
    columns = {name: values for name, values in rows.columns.items() if name != "event"}
    # A blank would end the spell at once, so with a grace the exits alone say what happened.
    if not grace:
        following = History(rows).back(-1)
        columns["event"] = np.where(following < 0, UNKNOWN, event[following]).astype(np.int8)
    kept.rows = replace(rows, columns=columns)
    kept.drop(exits.find(rows) >= 0, "dated with its exit, which counts for the row before")


def _carry(kept: RowFilter, raw: Records, exits: Table) -> None:
    """Replace statements by a grid row for each period in which they are in use.

    A statement is in use from the end of its reporting lag until it is too old, the next one comes
    into use, the firm leaves, or the as-of date is passed.
    """
    rows, lag = kept.rows, raw.recipe.reporting_lag
    following = History(rows).next(rows.firm, rows.period)
    leaving = History(exits).next(rows.firm_in(exits.firms), rows.period)
    start, left = rows.period + lag, np.append(exits.period, _NEVER)[leaving]
    stop = np.minimum(rows.period + raw.recipe.reach, raw.as_of + 1)
    stop = np.minimum(stop, np.minimum(np.append(start, _NEVER)[following], left))
    counts = np.maximum(stop - start, 0)
    if counts.sum() > MOST_GRID_ROWS:
        raise InputError(
            f"Carrying the statements would make {counts.sum():,} rows, over the limit of "
            f"{MOST_GRID_ROWS:,}. Lower --carry, or choose a coarser --frequency."
        )
    gone = left <= np.minimum(start, raw.as_of)
    kept.note(gone, "the firm left before the statement came into use")
    kept.note(~gone & (counts == 0), NOT_YET_IN_USE)
    source = np.repeat(np.arange(len(rows)), counts)
    period = np.arange(len(source)) + np.repeat(start - (np.cumsum(counts) - counts), counts)
    order = np.argsort(period * len(rows.firms) + rows.firm[source])
    kept.rows, kept.what = replace(rows.take(source[order]), period=period[order]), "grid row"
