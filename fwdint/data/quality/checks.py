"""Checks that need a whole panel rather than one cell."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fwdint.data.covariates.timing import Drop, after_exit, dated_at_censoring
from fwdint.data.records import Records, censorings, is_exit, without_censorings
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import NOTHING, UNKNOWN
from fwdint.io.dates.calendar import Calendar
from fwdint.io.identifiers import explain_mismatch
from fwdint.text import warn

# A longer stretch with no row of any firm is taken for a mistyped date.
LONGEST_GAP_YEARS = 10
# Fewer firms than this could all leave again and again, or end on an early 0, by chance.
_SEVERAL = 3
# An event 0 is also how a period without exits is declared, so a few are in order: fewer than this
# number, and than one firm in this many.
_MANY_ZEROS = 20


def empty_periods(rows: Table) -> NDArray[np.int64]:
    """The periods between the first row and the last in which no firm has a row."""
    first = rows.period[0]
    return np.asarray(first + np.flatnonzero(np.bincount(rows.period - first) == 0), np.int64)


def check_span(rows: Table, calendar: Calendar, name: str) -> None:
    """Refuse a gap between dates so long that one of them must be mistyped.

    Here and below, `name` is what the message calls the file.
    """
    gaps = np.diff(rows.period)
    if len(gaps) and gaps.max() > LONGEST_GAP_YEARS * calendar.per_year:
        before = int(np.argmax(gaps))
        stray = before if before < len(rows) / 2 else before + 1
        start, end = (calendar.label(period) for period in rows.period[before : before + 2])
        raise InputError(
            f"{name} has no rows between {start} and {end}, over {LONGEST_GAP_YEARS} years. Check "
            f"the date {calendar.label(rows.period[stray])} of firm {rows.name(stray)!r}."
        )


def check_blank_events(records: Records, name: str, header: str = "event") -> None:
    """Refuse a blank event, in the column with this `header`, on any but a firm's last row."""
    rows = records.rows
    if records.recipe.lag and (rows.columns["event"][rows.period == records.last] == UNKNOWN).all():
        date = records.calendar.label(records.last)
        raise InputError(
            f"{name}: every event dated {date} is blank. With --lag, a row's event tells of its "
            f"own period, so {date} would pass for one in which nobody left. Fill them in, or stop "
            "before that date with --until. If a blank means no exit, give --alive-codes blank."
        )
    last = np.full(len(rows.firms), records.first)
    np.maximum.at(last, rows.firm, rows.period)
    early = (rows.columns["event"] == UNKNOWN) & (rows.period < last[rows.firm])
    if early.any():
        row = int(np.argmax(early))
        raise InputError(
            f"{name}: firm {rows.name(row)!r} has a blank event on "
            f"{records.calendar.label(rows.period[row])}, which is not its last row "
            f"({early.sum():,} such rows). If a blank {header!r} means no exit, give "
            "--alive-codes blank. Otherwise give that row with 0 if nothing happened in the next "
            "period, 1 for a default or 2 for another exit."
        )


def warn_of_empty_periods(records: Records, name: str) -> None:
    """Warn of periods inside the panel in which no firm has a row."""
    empty = empty_periods(records.rows)
    if len(empty):
        warn(
            f"{name} has no rows in {len(empty):,} of its periods, the first being "
            f"{records.calendar.label(empty[0])}. Every firm counts as silent then, and is "
            f"censored after a grace of {records.grace}. Add the rows, or check the frequency."
        )


def warn_of_unmarked_survivors(records: Records, name: str) -> None:
    """Warn if the last date's rows mark exits but leave most survivors blank.

    That would make an exit in the last period look all but certain.
    """
    if not records.has_event_column:
        return
    event = records.rows.columns["event"][records.rows.period == records.last]
    exits, blank = is_exit(event), event == UNKNOWN
    if exits.any() and blank.sum() > (~exits & ~blank).sum():
        date = records.calendar.label(records.last)
        warn(
            f"{name}: the rows dated {date} show exits, but most of the others are blank and so "
            f"not at risk, which overstates exit rates. Write 0 for survivors, give "
            f"--alive-codes blank, or stop at {date}."
        )


def check_repeated_status(records: Records, exits: Table, name: str) -> None:
    """Refuse a firm's final status written on each of its rows, which would leak it to all."""
    rows, exits = records.rows, without_censorings(exits)
    if records.recipe.after_exit == "keep" or len(exits) - len(exits.firms) < _SEVERAL:
        return
    marked = np.bincount(exits.firm_in(rows.firms) + 1, minlength=len(rows.firms) + 1)[1:]
    counts = np.bincount(rows.firm)
    leaving = (marked > 0) & (counts > 1)
    always = leaving & (marked >= counts)
    if always.sum() >= _SEVERAL and always.sum() > leaving.sum() / 2:
        firm = int(np.argmax(always))
        raise InputError(
            f"{name} has an exit for every row of {always.sum():,} firms, such as the "
            f"{counts[firm]} rows of {rows.firms[firm]!r}. That looks like each firm's final "
            "status, repeated. Keep the exit on the firm's last row alone, and write 0 on the "
            "others. If the firms really left each time, give --after-exit keep."
        )


def warn_of_rows_after_exit(records: Records, exits: Table, before: Records | None = None) -> None:
    """Warn of rows that follow their firm's exit, unless they did so `before` too."""
    if records.recipe.after_exit is not None or not len(exits):
        return
    late = _after_exit(records, exits)
    if len(late) and before is not None:
        late = late.take(_after_exit(before, before.exits()).find(late) < 0)
    if len(late):
        label = records.calendar.label
        leaving = int(np.argmax(exits.firms[exits.firm] == late.name(0)))
        how = "left" if is_exit(exits.columns["event"])[leaving] else "left observation"
        remedy = "Read the panel with --after-exit drop, or keep if the firms did carry on."
        warn(
            f"{len(late):,} rows of {len(late.firms):,} firms come after an exit, the first being "
            f"that of firm {late.name(0)!r} on {label(late.period[0])}, which {how} in "
            f"{label(exits.period[leaving])}. They start new spells, so a firm "
            f"{'can default twice' if how == 'left' else 'is at risk again'}. "
            + (
                remedy
                if before is None
                else "Drop them with --remove, unless the firms carried on."
            )
        )


def _after_exit(records: Records, exits: Table) -> Table:
    """The firms and dates of the rows that follow an exit of their firm."""
    rows = records.rows
    late = after_exit(rows, exits) & ~dated_at_censoring(rows, exits)
    if records.recipe.lag:
        late &= exits.find(rows) < 0
        # An exit's own row is in order, unless the firm had left already.
        late |= after_exit(rows, Table(exits.firms, exits.firm, exits.period + 1, {}))
    return Table(rows.firms, rows.firm, rows.period, {}).take(late)


def warn_of_early_zeros(records: Records, entries: Table, name: str) -> None:
    """Warn if many firms stay at risk long after an event 0 that is the last word on them.

    `entries` are those of the events files. Such a 0 often means that follow-up ended.
    """
    rows, entries = records.rows, entries.until(records.as_of)
    if records.has_event_column or (entries.columns["event"] == NOTHING).sum() < _SEVERAL:
        return
    entries = entries.take(entries.firm_in(rows.firms) >= 0)
    firm, period = entries.firm_in(rows.firms), entries.period
    last_row, last_entry = np.full((2, len(rows.firms)), records.first)
    np.maximum.at(last_row, rows.firm, rows.period)
    np.maximum.at(last_entry, firm, period)
    early = (entries.columns["event"] == NOTHING) & (period == last_entry[firm])
    early &= (last_row[firm] <= period) & (period < records.as_of)
    early &= last_row[firm] + records.recipe.reach + records.grace > period + 1
    early &= entries.firm_in(records.events.firms) < 0
    if early.sum() >= max(_SEVERAL, min(_MANY_ZEROS, len(rows.firms) / _MANY_ZEROS)):
        entry, label = int(np.argmax(early)), records.calendar.label
        warn(
            f"{name}: the last word on {early.sum():,} firms is an event 0 before "
            f"{label(records.as_of)}, such as that on {entries.name(entry)!r} in "
            f"{label(period[entry])}. They stay at risk after it. If they left observation then, "
            "write 'censored', or list their code in --censored-codes."
        )


def warn_of_unknown_censored(records: Records, before: Records | None = None) -> None:
    """Warn of censored firms that have no rows, unless they were listed `before` too."""
    listed = set(censorings(records.events).firms) - set(before.events.firms if before else ())
    if listed and (unknown := sorted(listed - set(records.rows.firms))):
        cause = explain_mismatch(unknown, records.rows.firms)
        warn(
            f"{len(unknown):,} censored firms have no rows, the first being {unknown[0]!r}. "
            + (cause or "Check the identifiers.")
        )


def warn_of_lost_exits(records: Records, lost: Sequence[Drop], total: int) -> None:
    """Warn of the exits, out of `total`, that end no spell, with the reasons."""
    if not lost:
        return
    label, reasons = records.calendar.label, dict.fromkeys(drop.reason for drop in lost)
    first = min((drop.entries for drop in lost), key=lambda entries: entries.period[0])
    counts = "; ".join(
        f"{reason} ({sum(len(drop.entries) for drop in lost if drop.reason == reason):,})"
        for reason in reasons
    )
    defaults = sum(len(drop.entries) for drop in lost if drop.what == "default")
    unknown = {name for drop in lost for name in drop.entries.firms} - set(records.rows.firms)
    cause = explain_mismatch(sorted(unknown), records.rows.firms) if unknown else ""
    later = sum(int((drop.entries.period > records.as_of).sum()) for drop in lost)
    carry = " If the rows are statements, give a --carry that reaches the exits."
    carry *= 2 * later > total
    warn(
        f"{sum(len(drop.entries) for drop in lost):,} of {total:,} events fall outside every spell "
        f"and are not used, {defaults:,} of them defaults, the first being that of firm "
        f"{first.name(0)!r} in {label(first.period[0])}. Why: {counts}. {cause}{' ' * bool(cause)}"
        f"An event counts within {records.grace + 1} periods after a row of its firm, and no later "
        f"than {label(records.as_of)}. `fwdint check` lists them. Check the identifiers and dates, "
        f"or raise the grace.{carry}"
    )
