"""A sheet's rows as a recipe needs them: with blanks, labels, and statements of any frequency."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fwdint.data import inputs
from fwdint.data.cells import UNKNOWN, read_names
from fwdint.data.covariates.recipe import Recipe
from fwdint.data.dates import MONTHS, Calendar, recognise
from fwdint.data.files import Sheet
from fwdint.data.table import Table
from fwdint.errors import InputError


def notes_of(sheet: Sheet) -> list[str]:
    """The sheet's notes without its folder, which a store or a report must not give away."""
    return [note.replace(sheet.name, Path(sheet.name).name, 1) for note in sheet.notes]


def choose_calendar(sheet: Sheet, frequency: str | None, recipe: Recipe) -> Calendar:
    """The panel's calendar. A grid is monthly unless `frequency` says otherwise."""
    firm = read_names(sheet, "firm")[1]
    if not recipe.makes_grid or frequency not in (None, *MONTHS):
        return recognise(sheet, firm, frequency)
    grid = Calendar(frequency or "monthly")
    try:
        own_calendar(sheet, grid, recipe)
    except InputError:
        if not (numbered := recognise(sheet, firm, frequency)).numbered:
            raise
        return numbered
    return grid


def own_calendar(sheet: Sheet, grid: Calendar, recipe: Recipe) -> Calendar:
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


def on_grid(table: Table, own: Calendar, grid: Calendar) -> Table:
    """Each entry in the last of the grid's periods that its own period covers."""
    if own == grid:
        return table
    return replace(table, period=(table.period + 1) * (own.months // grid.months) - 1)


def read_raw_rows(
    sheet: Sheet,
    calendar: Calendar,
    recipe: Recipe,
    columns: Sequence[str],
    others: dict[str, NDArray[np.float64]],
    group: str | None,
) -> Table:
    own = own_calendar(sheet, calendar, recipe)
    rows = inputs.read_rows(
        sheet,
        own,
        [name for name in columns if name != group],
        others,
        group,
        allow_missing=bool(recipe.missing or recipe.statement_columns),
        categories=[name for name in columns if name in recipe.categories and name != group],
    )
    if own != calendar:
        sheet.note(
            f"The dates are {own.frequency}, so each statement is taken as dated at the end of its "
            "calendar period."
        )
    if recipe.makes_grid and (rows.columns["event"] != UNKNOWN).any():
        raise InputError(
            f"{sheet.name} has an event column, which cannot date an event on the grid of --carry. "
            "Give the events in their own file, dated when they happened. Or, if the rows are "
            "already on the grid, name the columns to carry with --statement-columns."
        )
    return on_grid(rows, own, calendar)
