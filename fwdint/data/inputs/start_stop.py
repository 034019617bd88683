"""Rows that are at risk from a start to a stop, as one row for each period.

A row from period a to period b becomes the rows dated a, ..., b - 1, each with the same values. Its
event goes on the last of them, and so happens in period b.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwdint.data.covariates.timing import MOST_GRID_ROWS, Drop
from fwdint.data.inputs.common import agreeing
from fwdint.data.quality.audit import exit_drops
from fwdint.data.quality.checks import LONGEST_GAP_YEARS
from fwdint.data.records import is_exit
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import NOTHING, UNKNOWN, read_event_codes, read_names
from fwdint.io.dates.calendar import Calendar
from fwdint.io.duplicates import without_duplicates
from fwdint.io.identifiers import warn_of_lookalikes
from fwdint.io.numbers import MISSING
from fwdint.io.sheet import Sheet, as_text, parse_distinct
from fwdint.text import UNITS
from fwdint.types import Index, Integers, Mask


@dataclass(frozen=True)
class StartsAndStops:
    """The ordinals of each row. One with a blank stop is `ongoing`, and gets the latest date."""

    start: Integers
    stop: Integers
    ongoing: Mask


def read_starts_and_stops(sheet: Sheet, calendar: Calendar) -> StartsAndStops:
    """The two dates of each row of a sheet that has stop dates."""
    start, stops = calendar.read(sheet), sheet.stop_dates()
    blanks = MISSING | {code.lower() for code in sheet.dialect.missing_codes}
    blank, codes = parse_distinct(stops, "date", lambda cell: as_text(cell).lower() in blanks)
    ongoing, stop = np.array(blank, dtype=bool)[codes], start.copy()
    try:
        stop[~ongoing] = calendar.read(stops.take(~ongoing))
    except InputError as error:
        raise InputError(
            f"{error} If the row has not stopped, leave the cell blank or list it in "
            "--missing-codes."
        ) from None
    if (wrong := stop < start).any():
        problem = f"the row stops before its {sheet.header('date')!r}. Correct one of the dates."
        raise stops.cell_error(int(np.argmax(wrong)), "date", problem)
    return StartsAndStops(start, np.where(ongoing, stop.max(), stop), ongoing)


def expand(
    sheet: Sheet, calendar: Calendar, columns: dict[str, NDArray[Any]], unused: Collection[str]
) -> Table:
    """The parsed columns, with an entry for each period at risk. See `keyed_table` for `unused`."""
    dates = read_starts_and_stops(sheet, calendar)
    firms, firm = read_names(sheet, "firm")
    warn_of_lookalikes(sheet, "firm", firms)
    # An ongoing row also gets the latest date, whose event is not known yet, so that it has a PD.
    start, end = dates.start, dates.stop + dates.ongoing
    has_events = bool((columns["event"] != UNKNOWN).any())
    if has_events:
        _check_events(sheet, columns["event"], dates.ongoing)
    order = np.lexsort((end, start, firm))
    instant, order = order[(end == start)[order]], order[(end > start)[order]]
    if not len(order):
        raise InputError(
            f"Every row of {sheet.name} stops in the {UNITS[calendar.frequency]} in which it "
            "starts, so no firm is ever at risk. Check --start-col, --stop-col and --frequency."
        )
    repeated = np.all([np.diff(key[order]) == 0 for key in (firm, start, end)], axis=0)
    columns = agreeing(sheet, order, repeated, columns, unused)
    conflict = ("a firm has the same start and stop twice", "Keep one.")
    order = without_duplicates(sheet, order, repeated, columns, lambda _: conflict)
    _check_sequence(sheet, calendar, order, firm, start, end)
    _report(sheet, calendar, dates)

    counts = (end - start)[order]
    if counts.sum() > MOST_GRID_ROWS:
        raise InputError(
            f"{sheet.name} would make {counts.sum():,} rows, over the limit of "
            f"{MOST_GRID_ROWS:,}. Check the stop dates, or choose a coarser --frequency."
        )
    source, ends = np.repeat(order, counts), np.cumsum(counts)
    period = np.arange(len(source)) + np.repeat(end[order] - ends, counts)
    event = np.full(len(source), NOTHING if has_events else UNKNOWN, np.int8)
    event[ends - 1] = np.where(dates.ongoing[order], UNKNOWN, columns["event"][order])
    by_date = np.argsort(period * len(firms) + firm[source], kind="stable")
    spans = Table(firms, firm, start, columns)
    rows = replace(spans.take(source[by_date]), period=period[by_date])
    event = event[by_date]

    # A row that stops in the period in which it starts can only end the row before it.
    ending = spans.take(instant[columns["event"][instant] > NOTHING])
    at = rows.find(replace(ending, period=ending.period - 1))
    free = (at >= 0) & ~is_exit(event[at])
    event[at[free]] = ending.columns["event"][free]
    return rows.assign("event", event)


def unused_entries(sheet: Sheet, calendar: Calendar, rows: Table) -> list[Drop]:
    """The rows with no period at risk, and those of their exits that `rows` lacks, with a warning.

    `rows` is the result of `expand`.
    """
    dates = read_starts_and_stops(sheet, calendar)
    if not len(instant := np.flatnonzero((dates.start == dates.stop) & ~dates.ongoing)):
        return []
    reason = f"starts and stops in one {UNITS[calendar.frequency]}"
    event = read_event_codes(sheet) if "event" in sheet.columns else np.zeros(sheet.length, np.int8)
    entries = Table(*read_names(sheet, "firm"), dates.stop, {"event": event}).take(instant)
    at = rows.find(replace(entries, period=entries.period - 1))
    lost = is_exit(event[instant]) & ((at < 0) | (rows.columns["event"][at] != event[instant]))
    sheet.note(f"a row that {reason} has no time at risk: {sheet.where(instant)}.")
    if lost.any():
        sheet.warn(
            f"{sheet.name}, {sheet.where(instant[lost])}: the exit is not used, since its row "
            f"{reason} and no earlier row keeps the firm at risk until then. If the firm was at "
            "risk before, give an earlier start."
        )
    return [Drop("row", reason, entries), *exit_drops(entries.take(lost), f"its row {reason}")]


def _check_events(sheet: Sheet, event: NDArray[np.int8], ongoing: Mask) -> None:
    """Refuse a row that has only one of a stop date and an outcome."""
    if (wrong := (event == UNKNOWN) & ~ongoing).any():
        problem = "the row has a stop date but no event. If that means no exit, give --alive-codes "
        raise sheet.cell_error(int(np.argmax(wrong)), "event", problem + "blank.")
    if (wrong := is_exit(event) & ongoing).any():
        problem = "the row has an exit but no stop date. Give the date of the exit."
        raise sheet.stop_dates().cell_error(int(np.argmax(wrong)), "date", problem)


def _check_sequence(
    sheet: Sheet,
    calendar: Calendar,
    order: Index,
    firm: NDArray[np.int32],
    start: Integers,
    end: Integers,
) -> None:
    """Refuse rows of a firm that overlap, and warn if most leave one period out between them."""
    follows = np.diff(firm[order]) == 0
    earlier, later = order[:-1][follows], order[1:][follows]
    gap = start[later] - end[earlier]
    if (gap < 0).any():
        pair = int(np.argmax(gap < 0))
        raise InputError(
            f"{sheet.name}, {sheet.where(np.sort([earlier[pair], later[pair]]))}: one firm's rows "
            f"overlap in {calendar.label(start[later[pair]])}. Let each stop where the next "
            "starts. If they are two loans, name the loan's column with --firm-col."
        )
    if 2 * (gap == 1).sum() > len(gap):
        pair, unit = int(np.argmax(gap == 1)), UNITS[calendar.frequency]
        sheet.warn(
            f"{sheet.name}: most rows start one {unit} after the firm's row before has stopped, "
            f"as on {sheet.where(np.sort([earlier[pair], later[pair]]))}, so the firm is censored "
            f"each time and that {unit} is lost. If it stayed at risk, write the next "
            f"{sheet.header('date')!r} as each row's {sheet.header('stop')!r}."
        )


def _report(sheet: Sheet, calendar: Calendar, dates: StartsAndStops) -> None:
    """Note how the rows are read, and warn of a last stop that looks like a code for none."""
    unit, stop = UNITS[calendar.frequency], sheet.header("stop")
    latest = calendar.label(dates.stop.max())
    sheet.note(
        f"each row is repeated for every {unit} from {sheet.header('date')!r} until {stop!r}, and "
        f"its event falls in the {unit} of {stop!r}."
    )
    if dates.ongoing.any():
        sheet.note(
            f"a row with a blank {stop!r} is at risk through {latest}, the file's latest date. If "
            "it was observed for longer, write that date."
        )
    gaps = np.diff(np.union1d(dates.start, dates.stop))
    if len(gaps) > 1 and gaps[-1] > LONGEST_GAP_YEARS * calendar.per_year:
        sheet.warn(
            f"{sheet.stop_dates().at(int(np.argmax(dates.stop)), 'date')}: {latest} is over "
            f"{LONGEST_GAP_YEARS} years after all other dates, and the firm is taken to survive "
            "until then. If it stands for a row that has not stopped, leave it blank."
        )
