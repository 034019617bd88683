"""Each kind of input file, from a sheet of cells to a keyed table."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwdint.data.cells import UNKNOWN, read_categories, read_event_codes, read_names
from fwdint.data.dates import Calendar, parse_stamp
from fwdint.data.duplicates import without_duplicates
from fwdint.data.identifiers import explain_mismatch as explain_mismatch
from fwdint.data.identifiers import warn_of_lookalikes
from fwdint.data.missing import MISSING
from fwdint.data.numerals import read_numbers
from fwdint.data.sheet import Sheet, as_text, parse_distinct, quoted, spelling
from fwdint.data.table import Table
from fwdint.errors import FwdintWarning, InputError

_RESERVED = ("firm", "event", "period")


def require_rows(sheet: Sheet) -> None:
    sheet.require(("firm", "date"), "A panel starts with the header firm,date,event.")
    if not sheet.length:
        raise InputError(f"{sheet.name} has a header but no rows. Check how it was exported.")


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
    """The panel's rows. Their `event` column is all unknown if the sheet has none."""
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
    return _keyed(sheet, calendar, columns)


def read_spare_numbers(sheet: Sheet, names: Sequence[str]) -> dict[str, NDArray[np.float64]]:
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
    sheet.require(("firm", "date", "event"), "An events file has the header firm,date,event.")
    event = read_event_codes(sheet)
    if (event == UNKNOWN).any():
        raise sheet.cell_error(
            int(np.argmax(event == UNKNOWN)),
            "event",
            "the cell is blank. Write 'default', 'other' or 0, or delete the row.",
        )
    return _keyed(sheet, calendar, {"event": event})


def read_macro(sheet: Sheet, calendar: Calendar, known: Sequence[str] = ()) -> Table:
    """Macro series by period. A finer series gives its value at the end of each period.

    A series that is one of `known` but for case takes that name.
    """
    sheet.require(("date",), "A macro file has a date column, then one column a series.")
    names = [name for name in sheet.columns if name != "date" and not _is_prose(sheet, name)]
    if not names or not sheet.length:
        raise InputError(f"{sheet.name} holds no series. It needs dates, and values beside them.")
    _check_names(sheet, names)
    period = calendar.read(sheet)
    stamps, codes = parse_distinct(sheet, "date", parse_stamp)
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
    spelt = {own: name for own, name in spelt.items() if own not in known}
    return Table.by_date(period[keep], {spelt.get(n, n): v[keep] for n, v in columns.items()})


def _is_prose(sheet: Sheet, name: str) -> bool:
    """Whether a macro file's column has words and never a digit, like a country or a remark."""
    texts, _ = parse_distinct(sheet, name, lambda cell: as_text(cell).lower())
    words = set(texts) - MISSING - {code.lower() for code in sheet.dialect.missing_codes}
    if not words or words <= {"true", "false"} or re.search(r"\d", "".join(words)):
        return False
    sheet.caution(f"the column {name!r} has no numbers, and is not used.")
    return True


def provenance(role: str, sheet: Sheet, table: Table) -> dict[str, str]:
    if sheet.sha256 is None:
        return {"role": role, "name": "DataFrame", "sha256": table.digest()}
    return {"role": role, "name": Path(sheet.name).name, "sha256": sheet.sha256}


def check_no_clash(sheet: Sheet, macro: Table) -> None:
    both = [name for name in macro.columns if name in sheet.columns]
    if both:
        raise InputError(
            f"{quoted(both)} is both a column of {sheet.name} and a macro series. "
            "Keep it in one place, or rename one."
        )


def _check_names(sheet: Sheet, names: Sequence[str]) -> None:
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


def _keyed(sheet: Sheet, calendar: Calendar, columns: dict[str, NDArray[Any]]) -> Table:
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
