"""Events by firm and date, from one file or several, and the types and times of exits."""

from dataclasses import replace

import numpy as np

from fwdint.data.inputs.common import keyed_table
from fwdint.data.records import DETAILS, no_details
from fwdint.data.table import Table
from fwdint.io.codes import NOTHING, OTHER, UNKNOWN, read_event_codes
from fwdint.io.dates.calendar import Calendar
from fwdint.io.numbers import read_numbers
from fwdint.io.sheet import Sheet, as_text, parse_distinct


def read_events(sheet: Sheet, calendar: Calendar) -> Table:
    """An events file as a table with an `event` column, dated when each happened."""
    sheet.require(("firm", "date", "event"), "An events file has the header firm,date,event.")
    event = read_event_codes(sheet)
    if (event == UNKNOWN).any():
        raise sheet.cell_error(
            int(np.argmax(event == UNKNOWN)),
            "event",
            "the cell is blank. Write 'default', 'other' or 0, or delete the row.",
        )
    return keyed_table(sheet, calendar, {"event": event})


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
    table = keyed_table(sheet, calendar, columns)
    table = table.take((table.columns["exit_type"] != "") | ~np.isnan(table.columns["exit_time"]))
    return replace(table, period=table.period + ahead)


def _one_spelling(labels: list[str]) -> np.ndarray:
    """The labels, with one spelling for those that differ only in case, as Merger and merger.

    The spelling kept does not depend on the order of rows.
    """
    kept = {label.casefold(): label for label in sorted(labels)}
    return np.array([kept[label.casefold()] for label in labels], dtype=object)
