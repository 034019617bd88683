"""One date's rows of a file, read to be scored by a model that was fitted to another panel."""

from dataclasses import replace

import numpy as np

from fwdint.data import inputs
from fwdint.data.files import Source, open_sheet
from fwdint.data.panel import Panel
from fwdint.data.records import Records
from fwdint.data.table import Table
from fwdint.errors import InputError


def read_cross_section(
    fitted: Panel, source: Source, macro: Source | None, columns: tuple[str, ...], date: object
) -> Panel:
    """The rows of `date`, by default the last. Events are not read.

    A column that the file lacks is taken from `macro`, or else from the fitted panel's series.
    """
    known, calendar = fitted._records, fitted._records.calendar
    sheet = open_sheet(source, "panel", known.dialect)
    inputs.require_rows(sheet)
    sheet = replace(sheet, columns={n: v for n, v in sheet.columns.items() if n != "event"})
    own = [name for name in columns if name in sheet.columns]
    group = known.group if known.group in sheet.columns else None
    rows = inputs.read_rows(sheet, calendar, own, {}, group)
    first, last = int(rows.period[0]), int(rows.period[-1])
    period = last if date is None else calendar.locate(date)
    rows = rows.take(rows.period == period)
    if not len(rows):
        raise InputError(
            f"{sheet.name} has no rows dated {calendar.label(period)}. Choose a date with rows, "
            f"from {calendar.label(first)} to {calendar.label(last)}."
        )
    given = Table.empty()
    if macro is not None:
        given = inputs.read_macro(open_sheet(macro, "macro", known.dialect), calendar)
        inputs.check_no_clash(sheet, given)
    for name in (name for name in columns if name not in own):
        tables = [table for table in (given, known.macro) if name in table.columns]
        if _is_common(known, name):
            tables.append(known.rows)
        if not tables:
            sheet.require([name], "The model needs it for every firm. Add the column.")
        values = np.concatenate([table.columns[name][table.period == period] for table in tables])
        values = values[~np.isnan(values)]
        if not len(values):
            raise InputError(
                f"There is no value of {name!r} for {calendar.label(period)}. Add that column to "
                f"{sheet.name}, or give a macro file that has the date."
            )
        rows = rows.assign(name, np.full(len(rows), values[0]))
    no_events = Table.empty(event=np.int8)
    return Panel(Records(rows, no_events, Table.empty(), calendar, columns, group, 0, period, ()))


def _is_common(records: Records, name: str) -> bool:
    """Whether this is a column of the rows that is the same for all firms on each date."""
    if name not in records.numeric_columns:
        return False
    try:
        records.series(name)
    except InputError:
        return False
    return True
