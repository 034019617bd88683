"""Reading xlsx spreadsheets, through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from fwdint.errors import InputError
from fwdint.io import limits
from fwdint.io.dialect import option
from fwdint.io.formats.raw_table import RawTable
from fwdint.io.headers import ROWS_SEARCHED, Keys, clean_header
from fwdint.io.sheet import Unreadable, fold
from fwdint.text import quoted

# The end of a formula, and its saved value if it has one.
_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f(?: [^>]*)?/>)\s*(?:<(?:\w+:)?v>([^<]+))?")


def read_workbook(content: bytes, name: str, keys: Keys) -> RawTable:
    """The table on the worksheet that the option names, or that suits the file's role."""
    try:
        with warnings.catch_warnings():
            # It warns of the styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore")
            with closing(_load(content, data_only=True)) as book:
                worksheet = _choose_worksheet(book, name, keys)
                raw = _read_worksheet(worksheet, _unsaved_formulas(content, worksheet), name, keys)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged part raises whatever its parser meets.
        raise InputError(f"{name} is a damaged spreadsheet ({error}). Save it again.") from error
    if len(book.worksheets) > 1:
        raw.notes.insert(0, f"the sheet {worksheet.title!r} is read.")
    raw.day_zero = book.epoch.date()
    return raw


def _load(content: bytes, *, data_only: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)


def _unsaved_formulas(content: bytes, worksheet: Any) -> dict[tuple[int, int], Unreadable]:
    """The formulas that were never calculated, by row and column from 0.

    Libraries that write workbooks save no value for a formula, or save 0 for every one and ask for
    a calculation on opening.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        pages = [part for part in archive.namelist() if re.match(r"xl/worksheets/[^/]+$", part)]
        saved = {value for part in pages for value in _FORMULA.findall(archive.read(part))}
        is_pending = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    all_unsaved = bool(is_pending and saved and saved <= {b"", b"0"})
    if b"" not in saved and not all_unsaved:
        return {}
    unsaved = {}
    with closing(_load(content, data_only=False)) as book:
        formulas = book[worksheet.title]
        for page in (formulas, worksheet):
            page.reset_dimensions()
        for rows in zip(formulas.iter_rows(), worksheet.iter_rows(), strict=True):
            for formula, cell in zip(*rows, strict=True):
                # A formula whose result is empty text has the type "str".
                is_empty = cell.value is None and cell.data_type != "str"
                if formula.data_type == "f" and (is_empty or all_unsaved):
                    unsaved[formula.row - 1, formula.column - 1] = Unreadable(
                        f"the formula in {formula.coordinate} has no saved value. Open the "
                        "workbook in a spreadsheet program, recalculate it and save it."
                    )
    return unsaved


def _choose_worksheet(book: Any, name: str, keys: Keys) -> Any:
    """The worksheet to read: by its title, or as the only one that holds a table."""
    by_title = {fold(worksheet.title): worksheet for worksheet in book.worksheets}
    asked = keys.dialect.sheet
    # One workbook may hold the panel, and its events or macro series on sheets of those names.
    if keys.role != "panel" and keys.role in by_title:
        return by_title[keys.role]
    if asked is not None and fold(asked) in by_title:
        return by_title[fold(asked)]
    if len(by_title) == 1:
        return book.worksheets[0]
    if asked is None and keys.role in by_title:
        return by_title[keys.role]
    visible = [worksheet for worksheet in book.worksheets if worksheet.sheet_state == "visible"]
    found = [
        keys.find_header(list(islice(_rows(worksheet), ROWS_SEARCHED)))[1] for worksheet in visible
    ]
    least = 1 if "event" not in keys.wanted else 2
    tables = [
        worksheet for worksheet, score in zip(visible, found, strict=True) if score.keys >= least
    ]
    tables = tables or [
        worksheet for worksheet, score in zip(visible, found, strict=True) if score.cells
    ]
    if len(tables) == 1 and (asked is None or keys.role != "panel"):
        return tables[0]
    lacking = "" if asked is None else f", and none named {asked!r}"
    raise InputError(
        f"{name} has the sheets {quoted(book.sheetnames)}{lacking}. Choose one with "
        f"{option('sheet')}, or name it {keys.role!r}."
    )


def _rows(worksheet: Any) -> Iterator[list[Any]]:
    """Each row's values, without its trailing empty cells."""
    # The size that a sheet declares is often wrong, and rows beyond it would be lost.
    worksheet.reset_dimensions()
    for row in worksheet.iter_rows():
        values = [_value(cell) for cell in row]
        while values and values[-1] is None:
            values.pop()
        yield values


def _value(cell: Any) -> Any:
    value = cell.value
    # An identifier shown as 001004 is often the number 1004 in the format 000000.
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def _read_worksheet(
    worksheet: Any, unsaved: dict[tuple[int, int], Unreadable], name: str, keys: Keys
) -> RawTable:
    rows, width = [], 0
    for row in _rows(worksheet):
        rows.append(row)
        if row:
            width = max(width, len(row))
            limits.check_shape(name, len(rows), width)
    for (place, at), cell in unsaved.items():
        rows[place] += [None] * (at + 1 - len(rows[place]))
        rows[place][at], width = cell, max(width, at + 1)
    if not width:
        raise InputError(f"{name} is empty. It needs a header row and rows.")
    start, _ = keys.find_header(rows[:ROWS_SEARCHED])
    for cell in rows[start]:
        if isinstance(cell, Unreadable):
            raise InputError(f"{name}, row {start + 1}: {cell.problem}")
    headers = [clean_header(cell) for cell in rows[start]]
    headers += [""] * (width - len(headers))
    places = [place for place in range(start + 1, len(rows)) if rows[place]]
    body = [rows[place] for place in places]
    columns = [
        pd.Series([row[at] if at < len(row) else None for row in body], dtype=object)
        for at in range(width)
    ]
    raw = RawTable(headers, columns, len(body), np.array(places, np.int64) + 1, "row")
    raw.note_title(rows[:start])
    return raw
