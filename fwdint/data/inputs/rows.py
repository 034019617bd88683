"""The panel's calendar, and its rows as they were read."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwdint.data.inputs.common import check_names, keyed_table
from fwdint.data.inputs.start_stop import expand
from fwdint.data.quality import layout
from fwdint.data.recipe import Recipe
from fwdint.data.table import Table
from fwdint.errors import FwdintWarning, InputError
from fwdint.io.codes import UNKNOWN, read_categories, read_event_codes, read_names
from fwdint.io.dates.calendar import MONTHS, Calendar, infer_calendar
from fwdint.io.identifiers import warn_of_lookalikes
from fwdint.io.numbers import read_numbers
from fwdint.io.sheet import Sheet


def require_rows(sheet: Sheet) -> None:
    """Refuse a sheet that lacks the firm or date column, or has no rows."""
    if "date" not in sheet.columns and layout.span_columns(sheet):
        raise InputError(
            f"{sheet.name} has no column 'date'. {layout.start_stop_advice(sheet)} If each row "
            "stands for one period, name its date's column with --date-col."
        )
    sheet.require(("firm", "date"), "A panel starts with the header firm,date,event.")
    if not sheet.length:
        raise InputError(f"{sheet.name} has a header but no rows. Check how it was exported.")


def choose_calendar(sheet: Sheet, frequency: str | None, recipe: Recipe) -> Calendar:
    """The panel's calendar. A grid is monthly unless `frequency` says otherwise.

    So are start and stop dates, unless they are written as quarters or years.
    """
    firm = read_names(sheet, "firm")[1]
    if sheet.stop is not None and frequency is None:
        with suppress(InputError):
            return _finest_calendar(sheet, Calendar("monthly"))
    if not recipe.makes_grid or frequency not in (None, *MONTHS):
        try:
            return infer_calendar(sheet, firm, frequency)
        except InputError:
            if frequency is None and sheet.stop is None:
                layout.refuse_spaced_dates(sheet)
            raise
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
    return _finest_calendar(sheet, grid) if recipe.makes_grid and not grid.numbered else grid


def _finest_calendar(sheet: Sheet, grid: Calendar) -> Calendar:
    """The first calendar, from `grid` to ever coarser ones, in which each date is one period."""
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
    if sheet.stop is not None and (recipe.lag or recipe.makes_grid):
        raise InputError(
            f"The rows of {sheet.name} say from when until when they hold, and when their events "
            f"happened. Leave out {'--lag' if recipe.lag else '--carry'}."
        )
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
            "already on the grid, name the columns to carry with --statement-columns. "
            f"{layout.start_stop_advice(sheet)} Then leave out --carry."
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

    `others` are unused columns that are already parsed, with a value for each of the sheet's rows.
    """
    check_names(sheet, covariates)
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
    return (keyed_table if sheet.stop is None else expand)(sheet, calendar, columns, others)


def read_unused_numbers(sheet: Sheet, names: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    """Those of the named columns that hold numbers. Nobody asked for them, so none is refused."""
    columns = {}
    for name in names:
        try:
            check_names(sheet, [name])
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
