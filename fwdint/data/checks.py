"""Checks that need a whole panel rather than one cell."""

import warnings

import numpy as np
from numpy.typing import NDArray

from fwdint.data.cells import NOTHING, UNKNOWN
from fwdint.data.dates import Calendar
from fwdint.data.records import Records
from fwdint.data.table import Table
from fwdint.errors import FwdintWarning, InputError

LONGEST_GAP_YEARS = 10


def warn(message: str) -> None:
    warnings.warn(message, FwdintWarning, stacklevel=4)


def empty_periods(rows: Table) -> NDArray[np.int64]:
    """The periods between the first row and the last in which no firm has a row."""
    first = rows.period[0]
    return np.asarray(first + np.flatnonzero(np.bincount(rows.period - first) == 0), np.int64)


def check_span(rows: Table, calendar: Calendar, name: str) -> None:
    gaps = np.diff(rows.period)
    if len(gaps) and gaps.max() > LONGEST_GAP_YEARS * calendar.per_year:
        before = int(np.argmax(gaps))
        stray = before if before < len(rows) / 2 else before + 1
        start, end = (calendar.label(period) for period in rows.period[before : before + 2])
        raise InputError(
            f"{name} has no rows between {start} and {end}, over {LONGEST_GAP_YEARS} years. Check "
            f"the date {calendar.label(rows.period[stray])} of firm {rows.name(stray)!r}."
        )


def check_blank_events(records: Records, name: str) -> None:
    """Refuse a blank event on any but a firm's last row."""
    rows = records.rows
    last = np.full(len(rows.firms), records.first)
    np.maximum.at(last, rows.firm, rows.period)
    early = (rows.columns["event"] == UNKNOWN) & (rows.period < last[rows.firm])
    if early.any():
        row = int(np.argmax(early))
        raise InputError(
            f"{name}: firm {rows.name(row)!r} has a blank event on "
            f"{records.calendar.label(rows.period[row])}, which is not its last row "
            f"({early.sum():,} such rows). Give that row with 0 if nothing happened in the next "
            "period, 1 for a default or 2 for another exit."
        )


def warn_of_empty_periods(records: Records, name: str) -> None:
    empty = empty_periods(records.rows)
    if len(empty):
        warn(
            f"{name} has no rows in {len(empty):,} of its periods, the first being "
            f"{records.calendar.label(empty[0])}. Every firm counts as silent then, and is "
            f"censored after a grace of {records.grace}. Add the rows, or check the frequency."
        )


def warn_of_unmarked_survivors(records: Records, name: str) -> None:
    """Exits marked beside blank survivors would make the last period look certain to be fatal."""
    if not records.has_event_column:
        return
    event = records.rows.columns["event"][records.rows.period == records.last]
    if (event > NOTHING).any() and (event == UNKNOWN).sum() > (event == NOTHING).sum():
        date = records.calendar.label(records.last)
        warn(
            f"{name}: the rows dated {date} show exits, but most of the others are blank and so "
            f"not at risk, which overstates exit rates. Write 0 for survivors, or stop at {date}."
        )


def warn_of_outside_events(records: Records, outside: Table) -> None:
    if len(outside):
        label = records.calendar.label
        warn(
            f"{len(outside):,} of {len(records.events):,} events fall outside every spell and are "
            f"not used, the first being that of firm {outside.name(0)!r} in "
            f"{label(outside.period[0])}. An event counts if it is the firm's first within "
            f"{records.grace + 1} periods after one of its rows, and no later than "
            f"{label(records.as_of)}. Check the identifiers and dates, or raise the grace."
        )
