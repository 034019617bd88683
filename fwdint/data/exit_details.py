"""The optional columns `exit_type` and `exit_time`, which stand beside `event` and describe it."""

from dataclasses import replace

import numpy as np

from fwdint.data.cells import (
    NOTHING,
    OTHER,
    as_text,
    parse_distinct,
    read_event_codes,
    read_names,
    read_numbers,
)
from fwdint.data.dates import Calendar
from fwdint.data.files import Sheet
from fwdint.data.inputs import distinct_rows
from fwdint.data.table import Table, differ

DETAILS: dict[str, type] = {"exit_type": object, "exit_time": np.float64}
_BLANKS = {"exit_type": "", "exit_time": np.nan}


def no_details() -> Table:
    return Table.empty(**DETAILS)


def read_details(sheet: Sheet, calendar: Calendar, ahead: int) -> Table:
    """The exits that have a detail, dated when they happened: `ahead` periods after their rows."""
    if "event" not in sheet.columns or not sheet.length or not DETAILS.keys() & sheet.columns:
        return no_details()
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
        times = np.where(event > NOTHING, given, np.nan)
        if (wrong := (times <= 0) | (times > 1)).any():
            problem = "give the share of the period that passed before the exit, in (0, 1]."
            raise sheet.cell_error(int(np.argmax(wrong)), "exit_time", problem)
    columns = {"exit_type": types, "exit_time": times}
    table = Table(*read_names(sheet, "firm"), calendar.read(sheet), columns)
    rows = distinct_rows(sheet, calendar, table)
    table = table.take(rows[((types != "") | ~np.isnan(times))[rows]])
    return replace(table, period=table.period + ahead)


def _one_spelling(labels: list[str]) -> np.ndarray:
    """Merger and merger are one type. The spelling kept does not depend on the order of rows."""
    kept = {label.casefold(): label for label in sorted(labels)}
    return np.array([kept[label.casefold()] for label in labels], dtype=object)


def merge_details(old: Table, new: Table) -> Table:
    """A blank erases nothing."""
    return old.upsert(new, _BLANKS) if len(new) else old


def details_of(details: Table, exits: Table) -> Table:
    """The same entries as `exits`, with their details or blanks."""
    at = details.find(exits)
    columns = {
        name: np.append(details.columns[name], np.array([blank], DETAILS[name]))[at]
        for name, blank in _BLANKS.items()
    }
    return replace(exits, columns=columns)


def details_differ(old: Table, new: Table, exits: Table) -> np.ndarray:
    before, after = details_of(old, exits).columns, details_of(new, exits).columns
    return np.any([differ(before[name], after[name]) for name in DETAILS], axis=0)
