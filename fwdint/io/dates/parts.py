"""A date in several columns: the year, then the month or the quarter, and perhaps the day."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fwdint.errors import InputError
from fwdint.io.dates.forms import MONTH_NAMES, date_text
from fwdint.io.dialect import option
from fwdint.io.sheet import CellError, Sheet, parse_distinct

_NUMBER = re.compile(r"([mq]?)(\d{1,4})(?:[.,]0+)?", re.ASCII)
_QUARTER_HEADER = re.compile(r"quart|qtr|trimest|(\b|_|^f)q(\b|_)", re.IGNORECASE)
_MONTH_HEADER = re.compile(r"mo|mth|maand|mes|(\b|_)mm?(\b|_)", re.IGNORECASE)
_REMEDY = f"Correct it, or name the date's columns with {option('date_col')}, such as year+month."


def join_date(sheet: Sheet, name: str, headers: Sequence[str]) -> Sheet:
    """The sheet with one column of dates, called `name`, in place of those that hold its parts."""
    if len(headers) > 3:
        raise InputError(f"A date has at most three parts, not {name!r}. {_REMEDY}")
    values, codes = parse_distinct(sheet, headers[0], _year)
    parsers: list[Callable[[object], str]] = [partial(_month, headers[1]), _day]
    for header, parse in zip(headers[1:], parsers, strict=False):
        parts, part_codes = parse_distinct(sheet, header, parse)
        codes, pairs = pd.factorize(codes * len(parts) + part_codes)
        values = [values[pair // len(parts)] + parts[pair % len(parts)] for pair in pairs]
    if len(headers) == 2 and not _MONTH_HEADER.search(headers[1]):
        _check_not_quarters(sheet, headers[1], values)
    columns = {header: cells for header, cells in sheet.columns.items() if header not in headers}
    return replace(sheet, columns={name: pd.Series(np.array(values, object)[codes]), **columns})


def _year(cell: object) -> str:
    match = _NUMBER.fullmatch(text := date_text(cell))
    if not match or match[1] or len(match[2]) != 4:
        raise CellError(f"{text[:60]!r} is not a year of four digits. {_REMEDY}")
    return match[2]


def _month(header: str, cell: object) -> str:
    """What follows the year: -03 for 3, M03 or March, and Q3 for a quarter."""
    text = date_text(cell)
    if month := MONTH_NAMES.get(text.lower().rstrip(".")):
        return f"-{month:02d}"
    if match := _NUMBER.fullmatch(text.lower()):
        is_quarter = match[1] == "q" or (not match[1] and _QUARTER_HEADER.search(header))
        if 1 <= (number := int(match[2])) <= (4 if is_quarter else 12):
            return f"Q{number}" if is_quarter else f"-{number:02d}"
    raise CellError(f"{text[:60]!r} is not a month or a quarter. {_REMEDY}")


def _day(cell: object) -> str:
    match = _NUMBER.fullmatch(text := date_text(cell))
    if not match or match[1]:
        raise CellError(f"{text[:60]!r} is not a day of the month. {_REMEDY}")
    return f"-{int(match[2]):02d}"


def _check_not_quarters(sheet: Sheet, header: str, dates: list[str]) -> None:
    """Refuse bare numbers up to 4 under a header that says neither month nor quarter."""
    texts, _ = parse_distinct(sheet, header, date_text)
    if dates and all(re.fullmatch(r"0?[1-4]([.,]0+)?", text) for text in texts) and "-" in dates[0]:
        raise InputError(
            f"{sheet.name}, column {header!r}: the numbers may be months or quarters. Rename it "
            "'month' or 'quarter', or write them like M1 or Q1."
        )
