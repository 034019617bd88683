"""Which row holds what, and when: statements on a grid, lags, and rows after an exit."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from fwdint.data.covariates.history import History, pick
from fwdint.data.records import Records
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import NOTHING, UNKNOWN

MOST_GRID_ROWS = 100_000_000
WAITING = "not yet in use on the as-of date"
_NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Drop:
    """Entries that are not used. `what` is "row", "grid row", "default" or "other exit"."""

    what: str
    reason: str
    entries: Table


@dataclass
class Sieve:
    """Rows, and a record of those taken out."""

    rows: Table
    what: str = "row"
    drops: list[Drop] = field(default_factory=list)

    def note(self, unused: NDArray[np.bool_], reason: str) -> None:
        if unused.any():
            self.drops.append(Drop(self.what, reason, replace(self.rows, columns={}).take(unused)))

    def drop(self, unused: NDArray[np.bool_], reason: str) -> None:
        if unused.any():
            self.note(unused, reason)
            self.rows = self.rows.take(~unused)


def after_exit(rows: Table, exits: Table) -> NDArray[np.bool_]:
    """The rows dated in or after the period of their firm's first exit."""
    first = np.full(len(rows.firms) + 1, _NEVER, np.int64)
    np.minimum.at(first, exits.firm_in(rows.firms), exits.period)
    return rows.period >= first[rows.firm]


def place_rows(raw: Records, exits: Table) -> Sieve:
    """The panel's rows, each with the values that were known on its date."""
    recipe, sieve = raw.recipe, Sieve(raw.rows)
    if recipe.lag:
        _move_events_back(sieve, raw.grace)
    if recipe.after_exit == "drop":
        sieve.drop(after_exit(sieve.rows, exits), "after the firm's exit")
    if recipe.makes_grid:
        _carry(sieve, raw, exits)
        return sieve
    own = [name for name in recipe.columns if name in sieve.rows.columns]
    history, delay = History(sieve.rows), max(recipe.lag - 1, 0)
    if not recipe.statement_columns:
        delay += recipe.reporting_lag
    life = recipe.carry or raw.calendar.per_year
    for name in (name for name in own if name in recipe.statement_columns):
        known = history.last_known(sieve.rows.columns[name], recipe.reporting_lag, life)
        sieve.rows = sieve.rows.assign(name, known)
    if delay:
        at = history.back(delay)
        for name in own:
            sieve.rows = sieve.rows.assign(name, pick(sieve.rows.columns[name], at))
        sieve.drop(at < 0, "no earlier row to take the lagged covariates from")
    return sieve


def _move_events_back(sieve: Sieve, grace: int) -> None:
    rows = sieve.rows
    event = rows.columns["event"]
    columns = {name: values for name, values in rows.columns.items() if name != "event"}
    # A blank would end the spell at once, so with a grace the exits alone say what happened.
    if not grace:
        following = History(rows).back(-1)
        columns["event"] = np.where(following < 0, UNKNOWN, event[following]).astype(np.int8)
    sieve.rows = replace(rows, columns=columns)
    sieve.drop(event > NOTHING, "dated with its exit, which counts for the row before")


def _carry(sieve: Sieve, raw: Records, exits: Table) -> None:
    rows, lag = sieve.rows, raw.recipe.reporting_lag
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
    sieve.note(gone, "the firm left before the statement came into use")
    sieve.note(~gone & (counts == 0), WAITING)
    source = np.repeat(np.arange(len(rows)), counts)
    period = np.arange(len(source)) + np.repeat(start - (np.cumsum(counts) - counts), counts)
    order = np.argsort(period * len(rows.firms) + rows.firm[source])
    sieve.rows, sieve.what = replace(rows.take(source[order]), period=period[order]), "grid row"
