"""Macro series by period, from one file or several, at any frequency."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fwdint.data.covariates.interpolation import spacing
from fwdint.data.inputs.common import Sources, agreeing, check_names, listed, provenance
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.dates.calendar import MONTHS, Calendar
from fwdint.io.dates.forms import parse_date
from fwdint.io.dialect import Dialect
from fwdint.io.duplicates import differ, without_duplicates
from fwdint.io.files import open_sheet
from fwdint.io.numbers import MISSING, read_numbers
from fwdint.io.sheet import Sheet, as_text, parse_distinct, spelling
from fwdint.text import quoted
from fwdint.types import Array, Index, Integers

# The spans that providers label by their first day, by their length in months.
_SPANS = {3: "quarter", 6: "half-year", 12: "year"}


@dataclass
class MacroFiles:
    """The series of all the macro files, and the `spacing` in periods of those that are coarser."""

    series: Table = field(default_factory=Table.empty)
    spacing: dict[str, int] = field(default_factory=dict)
    sheets: list[Sheet] = field(default_factory=list)
    sources: list[dict[str, str]] = field(default_factory=list)


def read_macro_files(
    sources: Sources | None,
    dialect: Dialect,
    calendar: Calendar,
    known: Sequence[str],
    used: Collection[str] | None,
    stored_spacing: Mapping[str, int] | None,
) -> MacroFiles:
    """Read macro files, and join them by date. They may continue each other's series.

    A series that is one of `known` but for case takes that name. Only a fault in one of the `used`
    series, by default all, is refused. `stored_spacing` is that of earlier files, or None if series
    are not interpolated.
    """
    files = MacroFiles()
    tables: list[Table] = []
    for source in listed(sources):
        sheet = open_sheet(source, "macro", dialect)
        names = list(dict.fromkeys([*known, *(name for t in tables for name in t.columns)]))
        table, gaps = _read_series(sheet, calendar, names, used, stored_spacing)
        files.sources.append(provenance("macro", sheet, table))
        for earlier_sheet, earlier in zip(files.sheets, tables, strict=True):
            table = _without_conflicts(sheet, table, earlier_sheet, earlier, calendar, used)
        for name in table.columns.keys() & gaps.keys():
            files.spacing[name] = max(gaps[name], files.spacing.get(name, 1))
        files.sheets.append(sheet)
        tables.append(table)
    if tables:
        files.series = tables[0]
    for table in tables[1:]:
        added = {name: np.full(len(files.series), np.nan) for name in table.columns}
        added = {n: blank for n, blank in added.items() if n not in files.series.columns}
        wider = replace(files.series, columns=files.series.columns | added)
        files.series = merge_macro(wider, table)
    return files


def read_macro(
    sheet: Sheet, calendar: Calendar, known: Sequence[str] = (), *, coarse: bool = False
) -> Table:
    """One sheet's series by period. A finer series gives its last value in each period.

    A series that is one of `known` but for case takes that name. `coarse` admits series coarser
    than the calendar, and dates each of their values in the last period that it covers.
    """
    return _read_series(sheet, calendar, known, None, {} if coarse else None)[0]


def merge_macro(old: Table, new: Table) -> Table:
    """The old series, with the new values added or in their place. A blank erases nothing."""
    columns = {name: new.columns.get(name, np.full(len(new), np.nan)) for name in old.columns}
    return old.upsert(replace(new, columns=columns), dict.fromkeys(columns, np.nan))


def without_clash(sheet: Sheet, series: Table, used: Collection[str] | None) -> Table:
    """The series that are not also columns of the sheet. One that is, and is `used`, is refused."""
    both = [name for name in series.columns if name in sheet.columns]
    if needed := [name for name in both if used is None or name in used]:
        raise InputError(
            f"{quoted(needed)} is both a column of {sheet.name} and a macro series. "
            "Keep it in one place, or rename one."
        )
    return replace(series, columns={n: v for n, v in series.columns.items() if n not in both})


def _read_series(
    sheet: Sheet,
    calendar: Calendar,
    known: Sequence[str],
    used: Collection[str] | None,
    stored_spacing: Mapping[str, int] | None,
) -> tuple[Table, dict[str, int]]:
    """A sheet's series by period, and the spacing of those that are coarser than the calendar."""
    sheet.require(("date",), "A macro file has a date column, then one column a series.")
    columns = _read_columns(sheet, known, used)
    needed = [name for name in columns if used is None or name in used]
    stamps, codes = parse_distinct(sheet, "date", parse_date)
    dated_in = _dated_in(sheet, calendar)
    if dated_in != calendar and stored_spacing is None and needed:
        row = int(np.argmax(np.array([stamp.width > calendar.months for stamp in stamps])[codes]))
        how = "give" if sheet.role == "scenario" else "read the panel with"
        raise sheet.cell_error(
            row,
            "date",
            f"the file is {dated_in.frequency}, so this does not name one period of the "
            f"{calendar.frequency} panel. Give a row for each period, or {how} --interpolate hold "
            "or linear.",
        )
    ratio = dated_in.months // calendar.months
    period = (dated_in.read(sheet) + 1) * ratio - 1
    month = np.array([stamp.month for stamp in stamps])[codes]
    day = np.array([stamp.day for stamp in stamps])[codes]
    order = np.lexsort((day, month, period))
    # Two dates in a month are a daily series only if both name their day.
    repeated = (np.diff(period[order]) == 0) & (np.diff(month[order]) == 0)
    repeated &= (np.diff(day[order]) == 0) | (day[order][:-1] == 0)
    columns = agreeing(sheet, order, repeated, columns, columns.keys() - needed)
    order = without_duplicates(
        sheet, order, repeated, columns, lambda _: ("the same date twice", "Keep one.")
    )
    finer = (np.diff(period[order]) == 0).any()
    found: dict[str, tuple[Integers, Array]] = {}
    gaps = {}
    for name, values in columns.items():
        rows = order[~np.isnan(values[order])]
        rows = _closing_rows(rows, period, month, dated_in) if finer else rows
        dates = period[rows]
        if stored_spacing is not None:
            gap = stored_spacing.get(name) or max(spacing(dates), ratio)
            if 1 < gap <= calendar.per_year:
                gaps[name], span = gap, gap * calendar.months
                opening = (day[rows] == 1) & (month[rows] % span == 0)
                if span in _SPANS and len(rows) and opening.all():
                    dates = (month[rows] + span - 1) // calendar.months
                    sheet.caution(
                        f"{name!r} is dated on the first day of each {_SPANS[span]}, and is taken "
                        "as known at its end."
                    )
        found[name] = dates, values[rows]
    return _side_by_side(period, found), gaps


def _read_columns(
    sheet: Sheet, known: Sequence[str], used: Collection[str] | None
) -> dict[str, Array]:
    """The columns of numbers, under their `known` names. Others are noted, or refused if `used`."""
    headers = [header for header in sheet.columns if header != "date"]
    spelt = {spelling(name, headers): name for name in known if name not in headers}
    columns = {}
    for header in headers:
        name = header if header in known else spelt.get(header, header)
        try:
            if (used is not None and name in used) or not _is_text_column(sheet, header):
                check_names(sheet, [header])
                columns[name] = read_numbers(sheet, header, allow_missing=True)
        except InputError as error:
            if used is None and sheet.role == "macro":
                raise InputError(
                    f"{error} If the column is not needed, list those that are with --covariates."
                ) from None
            if used is None or name in used:
                raise
            sheet.note(f"the column {header!r} cannot be read as a series, and is not used.")
    if not columns or not sheet.length:
        raise InputError(f"{sheet.name} holds no series. It needs dates, and values beside them.")
    return columns


def _is_text_column(sheet: Sheet, name: str) -> bool:
    """Whether a macro file's column has words and never a digit, like a country or a remark."""
    texts, _ = parse_distinct(sheet, name, lambda cell: as_text(cell).lower())
    words = set(texts) - MISSING - {code.lower() for code in sheet.dialect.missing_codes}
    if not words or words <= {"true", "false"} or re.search(r"\d", "".join(words)):
        return False
    sheet.caution(f"the column {name!r} has no numbers, and is not used.")
    return True


def _dated_in(sheet: Sheet, calendar: Calendar) -> Calendar:
    """The panel's calendar, or a coarser one if all the dates are written as its periods."""
    stamps, _ = parse_distinct(sheet, "date", parse_date)
    widths = {stamp.width if stamp.number is None else 12 for stamp in stamps}
    for frequency, months in MONTHS.items():
        if widths == {months} and months > calendar.months and not calendar.numbered:
            return Calendar(frequency)
    return calendar


def _closing_rows(rows: Index, period: Integers, month: Integers, calendar: Calendar) -> Index:
    """Of a series' rows in the order of time, the last of each period that it covers to the end."""
    if not len(rows):
        return rows
    last = rows[np.append(np.diff(period[rows]) != 0, True)]
    return last[month[last] % calendar.months + spacing(month[rows]) >= calendar.months]


def _side_by_side(period: Integers, series: Mapping[str, tuple[Integers, Array]]) -> Table:
    """One table, with an entry for each `period`, of series given as periods and values."""
    periods = np.unique(np.concatenate([period, *(dates for dates, _ in series.values())]))
    columns = {name: np.full(len(periods), np.nan) for name in series}
    for name, (dates, values) in series.items():
        columns[name][np.searchsorted(periods, dates)] = values
    return Table.by_date(periods, columns)


def _without_conflicts(
    sheet: Sheet,
    table: Table,
    earlier_sheet: Sheet,
    earlier: Table,
    calendar: Calendar,
    used: Collection[str] | None,
) -> Table:
    """The table without the series that an earlier file gives otherwise. A used one is refused."""
    at, columns = earlier.find(table), dict(table.columns)
    for name in (name for name in table.columns if name in earlier.columns):
        before, now = np.append(earlier.columns[name], np.nan)[at], columns[name]
        if (conflict := differ(before, now) & ~np.isnan(before) & ~np.isnan(now)).any():
            if used is None or name in used:
                row = int(np.argmax(conflict))
                raise InputError(
                    f"{earlier_sheet.name} has {name!r} at {before[row]:g} in "
                    f"{calendar.label(table.period[row])}, and {sheet.name} has {now[row]:g}. If "
                    "they are two series, rename one. Otherwise keep that date in one file."
                )
            sheet.note(f"the column {name!r} differs from an earlier file's, and is not used.")
            del columns[name]
    return replace(table, columns=columns)
