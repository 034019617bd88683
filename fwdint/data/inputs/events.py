"""Events by firm and date, from one file or several, and the types and times of exits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fwdint.data.inputs.common import Sources, keyed_table, listed, provenance
from fwdint.data.records import DETAILS, is_exit, merge_details, no_details
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import NOTHING, OTHER, UNKNOWN, read_event_codes, read_names
from fwdint.io.dates.calendar import Calendar
from fwdint.io.dialect import Dialect
from fwdint.io.files import open_sheet
from fwdint.io.identifiers import warn_of_lookalikes
from fwdint.io.numbers import read_numbers
from fwdint.io.sheet import LIST_EVENTS, Sheet, as_text, parse_distinct

# The word for each event code, from 0.
_WORDS = ("0", "default", "other", "censored")


@dataclass
class EventFiles:
    """The `entries` of all files of events, 0 included, and each file's sheet and table."""

    entries: Table = field(default_factory=lambda: Table.empty(event=np.int8))
    details: Table = field(default_factory=no_details)
    files: list[tuple[Sheet, Table]] = field(default_factory=list)
    sources: list[dict[str, str]] = field(default_factory=list)

    @property
    def sheets(self) -> list[Sheet]:
        """The files as they were opened."""
        return [sheet for sheet, _ in self.files]

    @property
    def name(self) -> str:
        """The files' names, for a message."""
        return " and ".join(dict.fromkeys(sheet.name for sheet in self.sheets))


def read_event_files(
    by_role: Mapping[str, Sources | None], dialect: Dialect, calendar: Calendar
) -> EventFiles:
    """Read and join the files of the roles "events", "defaults" and "other_exits".

    An entry may be in several. One file's 0 gives way to another's event, since each may know of
    only one kind.
    """
    found = EventFiles()
    for role, sources in by_role.items():
        for source in listed(sources):
            sheet = open_sheet(source, role, dialect)
            table = (_read_list if role in LIST_EVENTS else read_events)(sheet, calendar)
            for earlier in found.files:
                _check_agreement(earlier, (sheet, table), calendar)
            found.entries = found.entries.upsert(table, {"event": NOTHING})
            found.details = merge_details(found.details, read_details(sheet, calendar, 0))
            found.files.append((sheet, table))
            found.sources.append(provenance(role, sheet, table))
    return found


def _check_agreement(
    first: tuple[Sheet, Table], second: tuple[Sheet, Table], calendar: Calendar
) -> None:
    """Refuse two files that give a firm different events in one period."""
    (first_sheet, earlier), (second_sheet, table) = first, second
    before = np.append(earlier.columns["event"], NOTHING)[earlier.find(table)]
    event = table.columns["event"]
    if (conflict := (before != event) & (before > NOTHING) & (event > NOTHING)).any():
        entry = int(np.argmax(conflict))
        raise InputError(
            f"Firm {table.name(entry)!r} has the event {_WORDS[before[entry]]!r} in "
            f"{calendar.label(table.period[entry])} in {first_sheet.name}, and "
            f"{_WORDS[event[entry]]!r} in {second_sheet.name} ({conflict.sum():,} such entries). "
            "Keep the one that came first, and delete the other."
        )


def _read_list(sheet: Sheet, calendar: Calendar) -> Table:
    """A list in which every row is the same event, so that one period's rows are one entry."""
    sheet.require(("firm", "date"), "A list of exits has the header firm,date.")
    table = Table(*read_names(sheet, "firm"), calendar.read(sheet), {})
    warn_of_lookalikes(sheet, "firm", table.firms)
    first = np.unique(table.keys(), return_index=True)[1]
    if len(repeats := np.delete(np.arange(sheet.length), first)):
        sheet.note(f"a firm listed twice in one period counts once: {sheet.where(repeats)}.")
    return table.assign("event", read_event_codes(sheet)).take(first)


def read_events(sheet: Sheet, calendar: Calendar) -> Table:
    """An events file as a table with an `event` column, dated when each happened."""
    sheet.require(("firm", "date", "event"), "An events file has the header firm,date,event.")
    event = read_event_codes(sheet)
    if (event == UNKNOWN).any():
        raise sheet.cell_error(
            int(np.argmax(event == UNKNOWN)),
            "event",
            "the cell is blank. Write 'default', 'other', 'censored' or 0, or delete the row. "
            "If a blank means no exit, give --alive-codes blank.",
        )
    return keyed_table(sheet, calendar, {"event": event})


def read_details(sheet: Sheet, calendar: Calendar, ahead: int) -> Table:
    """The exits that have a detail, dated when they happened: `ahead` periods after their rows."""
    if "event" not in sheet.columns or not sheet.length or not DETAILS.keys() & sheet.columns:
        return no_details()
    if sheet.stop is not None:
        leaving = sheet.stop_dates().take(is_exit(read_event_codes(sheet)))
        return read_details(replace(leaving, stop=None), calendar, 0)
    event = read_event_codes(sheet)
    types, times = np.full(sheet.length, "", object), np.full(sheet.length, np.nan)
    if "exit_type" in sheet.columns:
        parsed, codes = parse_distinct(sheet, "exit_type", as_text)
        types = np.where(event == OTHER, _one_spelling(parsed)[codes], "")
        named_default = np.array([text.casefold() == "default" for text in parsed])[codes]
        if (wrong := named_default & (event == OTHER)).any():
            problem = "the event is 'other', so its type cannot be 'default'. Correct one of them."
            raise sheet.cell_error(int(np.argmax(wrong)), "exit_type", problem)
    if "exit_time" in sheet.columns:
        given = read_numbers(sheet, "exit_time", allow_missing=True)
        times = np.where(is_exit(event), given, np.nan)
        if (wrong := (times <= 0) | (times > 1)).any():
            problem = "give the share of the period that passed before the exit, in (0, 1]."
            raise sheet.cell_error(int(np.argmax(wrong)), "exit_time", problem)
    columns = {"exit_type": types, "exit_time": times}
    table = keyed_table(sheet, calendar, columns)
    table = table.take((table.columns["exit_type"] != "") | ~np.isnan(table.columns["exit_time"]))
    return replace(table, period=table.period + ahead)


def _one_spelling(labels: list[str]) -> np.ndarray:
    """The labels, with one spelling for those that differ only in case, as Merger and merger.

    The spelling kept does not depend on the order of rows.
    """
    kept = {label.casefold(): label for label in sorted(labels)}
    return np.array([kept[label.casefold()] for label in labels], dtype=object)
