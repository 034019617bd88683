"""Each kind of input file, from a `Sheet` of cells to a `Table` keyed by firm and period.

In order: the panel's calendar, its rows, events, the types and times of exits, macro series, and
the helpers that they share.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwdint.data.recipe import Recipe
from fwdint.data.records import DETAILS, no_details
from fwdint.data.table import Table
from fwdint.errors import FwdintWarning, InputError
from fwdint.io.codes import NOTHING, OTHER, UNKNOWN, read_categories, read_event_codes, read_names
from fwdint.io.dates.calendar import MONTHS, Calendar, infer_calendar
from fwdint.io.dates.forms import parse_date
from fwdint.io.duplicates import without_duplicates
from fwdint.io.identifiers import explain_mismatch as explain_mismatch
from fwdint.io.identifiers import warn_of_lookalikes
from fwdint.io.numbers import MISSING, read_numbers
from fwdint.io.sheet import Sheet, as_text, parse_distinct, spelling
from fwdint.text import quoted

# The names of keys in tables and stores, which no covariate or series may take.
_RESERVED = ("firm", "event", "period")


def require_rows(sheet: Sheet) -> None:
    """Refuse a sheet that lacks the firm or date column, or has no rows."""
    sheet.require(("firm", "date"), "A panel starts with the header firm,date,event.")
    if not sheet.length:
        raise InputError(f"{sheet.name} has a header but no rows. Check how it was exported.")


def choose_calendar(sheet: Sheet, frequency: str | None, recipe: Recipe) -> Calendar:
    """The panel's calendar. A grid is monthly unless `frequency` says otherwise."""
    firm = read_names(sheet, "firm")[1]
    if not recipe.makes_grid or frequency not in (None, *MONTHS):
        return infer_calendar(sheet, firm, frequency)
    grid = Calendar(frequency or "monthly")
    try:
        statement_calendar(sheet, grid, recipe)
    except InputError:
        if not (numbered := infer_calendar(sheet, firm, frequency)).numbered:
            raise
        return numbered
    return grid


def statement_calendar(sheet: Sheet, grid: Calendar, recipe: Recipe) -> Calendar:
    """The finest calendar in which statements can be read: 2020Q1 and 2020 name no month."""
    if not recipe.makes_grid or grid.numbered:
        return grid
    errors = []
    for calendar in (Calendar(name) for name, months in MONTHS.items() if months >= grid.months):
        try:
            calendar.read(sheet)
        except InputError as error:
            errors.append(error)
        else:
            return calendar
    raise errors[0]


def on_grid(table: Table, dated_in: Calendar, grid: Calendar) -> Table:
    """Each entry moved to the last period of `grid` that its period of `dated_in` covers."""
    if dated_in == grid:
        return table
    return replace(table, period=(table.period + 1) * (dated_in.months // grid.months) - 1)


def read_raw_rows(
    sheet: Sheet,
    calendar: Calendar,
    recipe: Recipe,
    columns: Sequence[str],
    others: dict[str, NDArray[np.float64]],
    group: str | None,
) -> Table:
    """The rows as the recipe needs them, dated on `calendar`, before any covariate is built."""
    dated_in = statement_calendar(sheet, calendar, recipe)
    rows = read_rows(
        sheet,
        dated_in,
        [name for name in columns if name != group],
        others,
        group,
        allow_missing=bool(recipe.missing or recipe.statement_columns),
        categories=[name for name in columns if name in recipe.categories and name != group],
    )
    if dated_in != calendar:
        sheet.note(
            f"The dates are {dated_in.frequency}, so each statement is taken as dated at the "
            "end of its calendar period."
        )
    if recipe.makes_grid and (rows.columns["event"] != UNKNOWN).any():
        raise InputError(
            f"{sheet.name} has an event column, which cannot date an event on the grid of --carry. "
            "Give the events in their own file, dated when they happened. Or, if the rows are "
            "already on the grid, name the columns to carry with --statement-columns."
        )
    return on_grid(rows, dated_in, calendar)


def read_rows(
    sheet: Sheet,
    calendar: Calendar,
    covariates: Sequence[str],
    others: dict[str, NDArray[np.float64]],
    group: str | None,
    *,
    allow_missing: bool = False,
    categories: Sequence[str] = (),
) -> Table:
    """The panel's rows. Their `event` column is all unknown if the sheet has none.

    `others` are columns that are already parsed, with a value for each of the sheet's rows.
    """
    _check_names(sheet, covariates)
    has_events = "event" in sheet.columns
    event = read_event_codes(sheet) if has_events else np.full(sheet.length, UNKNOWN, np.int8)
    columns: dict[str, NDArray[Any]] = {"event": event, **others}
    if group is not None:
        labels, index = read_names(sheet, group)
        columns[group] = labels[index]
        warn_of_lookalikes(sheet, group, labels)
    for name in covariates:
        if name not in categories:
            columns[name] = read_numbers(sheet, name, allow_missing=allow_missing)
    for name in categories:
        columns[name] = read_categories(sheet, name)
        warn_of_lookalikes(sheet, name, sorted(set(columns[name])))
    return _keyed_table(sheet, calendar, columns)


def read_unused_numbers(sheet: Sheet, names: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    """Those of the named columns that hold numbers. Nobody asked for them, so none is refused."""
    columns = {}
    for name in names:
        try:
            _check_names(sheet, [name])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FwdintWarning)
                values = read_numbers(
                    replace(sheet, notes=[], _warned=set()), name, allow_missing=True
                )
        except InputError:
            continue
        if not np.isnan(values).all():
            columns[name] = values
    return columns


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
    return _keyed_table(sheet, calendar, {"event": event})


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
    """The labels, with one spelling for those that differ only in case, as Merger and merger.

    The spelling kept does not depend on the order of rows.
    """
    kept = {label.casefold(): label for label in sorted(labels)}
    return np.array([kept[label.casefold()] for label in labels], dtype=object)


def read_macro(sheet: Sheet, calendar: Calendar, known: Sequence[str] = ()) -> Table:
    """Macro series by period. A finer series gives its value at the end of each period.

    A series that is one of `known` but for case takes that name.
    """
    sheet.require(("date",), "A macro file has a date column, then one column a series.")
    names = [name for name in sheet.columns if name != "date" and not _is_text_column(sheet, name)]
    if not names or not sheet.length:
        raise InputError(f"{sheet.name} holds no series. It needs dates, and values beside them.")
    _check_names(sheet, names)
    period = calendar.read(sheet)
    stamps, codes = parse_distinct(sheet, "date", parse_date)
    month = np.array([stamp.month for stamp in stamps])[codes]
    day = np.array([stamp.day for stamp in stamps])[codes]
    order = np.lexsort((day, month, period))
    columns = {name: read_numbers(sheet, name, allow_missing=True) for name in names}
    # Two dates in a month are a daily series only if both name their day.
    repeated = (np.diff(period[order]) == 0) & (np.diff(month[order]) == 0)
    repeated &= (np.diff(day[order]) == 0) | (day[order][:-1] == 0)
    order = without_duplicates(
        sheet, order, repeated, columns, lambda _: ("the same date twice", "Keep one.")
    )
    same_period = np.diff(period[order]) == 0
    keep = order[np.append(~same_period, True)]
    if same_period.any():
        # A period that the series covers only in part has no end-of-period value yet.
        position = month[keep] % calendar.months
        keep = keep[position == position.max()]
    spelt = {spelling(name, names): name for name in known if name not in names}
    spelt = {header: name for header, name in spelt.items() if header not in known}
    return Table.by_date(period[keep], {spelt.get(n, n): v[keep] for n, v in columns.items()})


def _is_text_column(sheet: Sheet, name: str) -> bool:
    """Whether a macro file's column has words and never a digit, like a country or a remark."""
    texts, _ = parse_distinct(sheet, name, lambda cell: as_text(cell).lower())
    words = set(texts) - MISSING - {code.lower() for code in sheet.dialect.missing_codes}
    if not words or words <= {"true", "false"} or re.search(r"\d", "".join(words)):
        return False
    sheet.caution(f"the column {name!r} has no numbers, and is not used.")
    return True


def provenance(role: str, sheet: Sheet, table: Table) -> dict[str, str]:
    """An input's role, file name and SHA-256. A DataFrame gets the digest of its content."""
    if sheet.sha256 is None:
        return {"role": role, "name": "DataFrame", "sha256": table.digest()}
    return {"role": role, "name": Path(sheet.name).name, "sha256": sheet.sha256}


def check_no_clash(sheet: Sheet, macro: Table) -> None:
    """Refuse a name that is both a column of the sheet and a macro series."""
    both = [name for name in macro.columns if name in sheet.columns]
    if both:
        raise InputError(
            f"{quoted(both)} is both a column of {sheet.name} and a macro series. "
            "Keep it in one place, or rename one."
        )


def _check_names(sheet: Sheet, names: Sequence[str]) -> None:
    """Refuse columns that are unnamed, have a reserved name, or differ only in case."""
    if len({spelling(name, sheet.columns) for name in names}) < len(set(names)):
        raise InputError(
            f"{sheet.name} has one column for two of {quoted(names)}, which differ only in case. "
            "Give each its own."
        )
    for name in names:
        if re.fullmatch(r"Unnamed: \d+", name):
            raise InputError(
                f"{sheet.name} has a column with no name, perhaps row numbers. Name or delete it."
            )
        if name in _RESERVED:
            raise InputError(
                f"{sheet.name} has a column {name!r}, a name that a covariate or series cannot "
                "have. Rename or delete it."
            )


def _keyed_table(sheet: Sheet, calendar: Calendar, columns: dict[str, NDArray[Any]]) -> Table:
    """The parsed columns, keyed by the sheet's firms and dates, sorted and without duplicates."""
    table = Table(*read_names(sheet, "firm"), calendar.read(sheet), columns)
    warn_of_lookalikes(sheet, "firm", table.firms)
    return table.take(distinct_rows(sheet, calendar, table))


def distinct_rows(sheet: Sheet, calendar: Calendar, table: Table) -> NDArray[np.intp]:
    """The order of a table that has an entry for each of the sheet's rows, without duplicates."""

    def conflict(row: int) -> tuple[str, str]:
        return (
            f"firm {table.name(row)!r} appears twice in {calendar.label(table.period[row])}",
            f"Keep one row for each firm and {calendar.frequency} period.",
        )

    order = table.order()
    repeated = np.diff(table.keys()[order]) == 0
    return without_duplicates(sheet, order, repeated, table.columns, conflict)


def notes_of(sheet: Sheet) -> list[str]:
    """The sheet's notes without its folder, which a store or a report must not give away."""
    return [note.replace(sheet.name, Path(sheet.name).name, 1) for note in sheet.notes]
