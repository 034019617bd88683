"""Parsing dates that are unambiguous by themselves, such as 2020-01-31, 31JAN2020 and 2020Q1."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from fwdint.io.dialect import option
from fwdint.io.limits import YEARS
from fwdint.io.sheet import CellError, as_text

FORMS = "Write dates like 2020-01-31, 2020-01, 2020Q1 or 2020."
FIRST_SHORT_YEAR = 1950  # years of two digits fall in the century that starts here

_NAMES = "january february march april may june july august september october november december"
MONTH_NAMES = {"sept": 9} | {
    name[:length]: month for month, name in enumerate(_NAMES.split(), 1) for length in (3, None)
}
_TIME = (
    r"(?:(?:t|:|,? )\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-][\d:]{2,5})?)?"
)
_YEAR, _MONTH, _NAME = r"(?P<year>\d{4})", r"(?P<month>\d\d?)", r"(?P<name>[a-z]{3,9})\.?"
_DAY, _QUARTER = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<quarter>[1-4])"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_PATTERNS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR}[-/.] ?{_MONTH}[-/.] ?{_DAY}\.?{_TIME}",
        rf"{_YEAR}(?:[-/]|[- ]?m){_MONTH}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)?(?:[.,]0+)?{_TIME}",
        rf"{_MONTH}[-/.]{_YEAR}",
        rf"{_YEAR}[-:/ ]?q{_QUARTER}",
        rf"q{_QUARTER}[-/ ]?{_YEAR}",
        rf"{_QUARTER}q[- ]?{_YEAR}",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d){_TIME}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}{_TIME}",
        rf"{_NAME}[-/, ]*{_YEAR}",
        rf"{_YEAR}[-/ ]?{_NAME}(?:[-/ ]{_DAY})?",
    )
]
# The day and the month in either order, then the year.
_EITHER_ORDER = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}|\d\d){_TIME}", re.ASCII)
_INTEGER = re.compile(r"(-?\d{1,5})(?:[.,]0+)?", re.ASCII)
_DIGIT_ORDERS = {6: "%m%Y, %y%m%d, %d%m%y or %m%d%y", 8: "%d%m%Y or %m%d%Y"}
_SHORT = re.compile(r"[a-z]{3}([- ])\d\d")


class ParsedDate(NamedTuple):
    """A parsed date: a span of `width` months that ends in `month`, or a bare `number`.

    `month` counts from January of year 0, as 12 * year + month of the year - 1. `day` is the day of
    the month, or 0 if none was written. A `number` may be a year or a period's number.
    """

    month: int = 0
    width: int = 1
    day: int = 0
    number: int | None = None


def date_text(cell: object) -> str:
    """A cell as text, with single spaces and plain hyphens."""
    text = str(cell) if isinstance(cell, np.datetime64) else as_text(cell)
    return re.sub("[\u2010-\u2013\u2212]", "-", " ".join(text.split()))


def either_order(text: str) -> tuple[int, int, str] | None:
    """The two leading numbers and the year of a date like 01/02/2020."""
    match = _EITHER_ORDER.fullmatch(text.lower())
    return (int(match[1]), int(match[2]), match[3]) if match else None


def full_year(digits: str) -> int:
    """The year that two or four digits stand for."""
    year = int(digits)
    return year if len(digits) > 2 else FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100


def parse_date(cell: object) -> ParsedDate:
    """Parse one date. A CellError if it is ambiguous, impossible, or in no known form."""
    text = date_text(cell)
    if match := _INTEGER.fullmatch(text):
        return ParsedDate(number=int(match[1]))
    if isinstance(cell, pd.Period) and "Q" in text:
        # A fiscal quarter's name need not be that of the calendar quarter it ends in.
        end = cell.asfreq("M", "end")
        return checked_date(text, end.year, end.month, None, 3)
    for pattern in _PATTERNS:
        if not (match := pattern.fullmatch(text.lower())):
            continue
        parts = match.groupdict()
        year, day = full_year(parts["year"]), parts.get("day")
        if "quarter" in parts:
            return checked_date(text, year, 3 * int(parts["quarter"]), None, 3)
        month = int(parts["month"]) if "month" in parts else MONTH_NAMES.get(parts["name"])
        if month is not None:
            return checked_date(text, year, month, None if day is None else int(day))
    if numbers := either_order(text):
        first, second, digits = numbers
        if len(digits) == 4 and (first == second or max(first, second) > 12):
            return checked_date(text, int(digits), min(first, second), max(first, second))
        raise CellError(f"{text!r} does not show which number is the month. {FORMS}")
    if not text:
        raise CellError("the cell is blank. Give a date, or delete the row.")
    if match := _SHORT.fullmatch(text.lower()):
        raise CellError(
            f"{text!r} may end in a day or in a year. If it is a year, give "
            f"{option('date_format')} '%b{match[1]}%y'."
        )
    raise CellError(
        f"{text[:60]!r} is not a date that fwdint reads. {FORMS} Or give a pattern such as "
        f"%d%m%Y with {option('date_format')}."
    )


def is_date(text: str) -> bool:
    """Whether a text is a date or a year, though perhaps an ambiguous one."""
    try:
        number = parse_date(text).number
    except CellError:
        return either_order(text) is not None
    return number is None or number in YEARS


def checked_date(text: str, year: int, month: int, day: int | None, width: int = 1) -> ParsedDate:
    """The `ParsedDate` of a year, month and day. A CellError, quoting `text`, if there is none."""
    advice = _DIGIT_ORDERS.get(len(text), "") if text.isdecimal() else ""
    advice = (
        advice and f" If the digits are in another order, give {option('date_format')} {advice}."
    )
    if year not in YEARS:
        raise CellError(
            f"{text!r} is not between {YEARS[0]} and {YEARS[-1]}. Correct the year.{advice}"
        )
    try:
        datetime.date(year, month, 1 if day is None else day)
    except ValueError:
        raise CellError(f"{text!r} is not in the calendar. {FORMS}{advice}") from None
    return ParsedDate(12 * year + month - 1, width, day or 0)
