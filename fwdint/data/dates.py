"""Dates as whole periods.

A period's *ordinal* counts from year 0, so that all files share one axis. With numbered periods it
is the user's own number.
"""

import datetime
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data.cells import CellError, as_text, parse_distinct
from fwdint.data.files import Sheet, quoted
from fwdint.errors import InputError

MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
_FREQUENCIES = {months: frequency for frequency, months in MONTHS.items()}
_YEARS = range(1800, 2201)
_LAST_NUMBER = 9999
_FORMS = "Write dates like 2020-01-31, 2020-01, 2020Q1 or 2020."
_TIME = r"(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?"
_ISO = re.compile(rf"(\d{{4}})-(\d\d?)(?:-(\d\d?){_TIME})?")
_QUARTER = re.compile(r"(\d{4})-?[Qq]([1-4])")
_INTEGER = re.compile(r"(-?\d{1,5})(?:\.0)?")


class Stamp(NamedTuple):
    """A date as written: `width` months that end in `month`, or a bare `number`."""

    month: int = 0
    width: int = 1
    day: int = 0
    number: int | None = None


def parse_stamp(cell: object) -> Stamp:
    if isinstance(cell, np.datetime64):
        cell = str(cell)
    text = as_text(cell)
    if match := _INTEGER.fullmatch(text):
        return Stamp(number=int(match[1]))
    if match := _QUARTER.fullmatch(text):
        year, month, day, width = int(match[1]), 3 * int(match[2]), 0, 3
        if isinstance(cell, pd.Period):
            # A fiscal quarter's name need not be that of the calendar quarter it ends in.
            year, month = cell.end_time.year, cell.end_time.month
    elif match := _ISO.fullmatch(text):
        year, month, day, width = int(match[1]), int(match[2]), int(match[3] or 0), 1
        try:
            datetime.date(year, month, day if match[3] else 1)
        except ValueError:
            raise CellError(f"{text!r} is not in the calendar. {_FORMS}") from None
    else:
        raise CellError(f"{text[:60]!r} is not a date that fwdint reads. {_FORMS}")
    if year not in _YEARS:
        raise CellError(f"{text!r} is not between {_YEARS[0]} and {_YEARS[-1]}. Correct the year.")
    return Stamp(12 * year + month - 1, width, day)


@dataclass(frozen=True)
class Calendar:
    """How a panel counts time."""

    frequency: str
    numbered: bool = False

    @property
    def months(self) -> int:
        return MONTHS[self.frequency]

    @property
    def per_year(self) -> int:
        return 12 // self.months

    def label(self, ordinal: int) -> str:
        if self.numbered or self.frequency == "annual":
            return str(int(ordinal))
        year, part = divmod(int(ordinal), self.per_year)
        return f"{year}-{part + 1:02d}" if self.frequency == "monthly" else f"{year}Q{part + 1}"

    def ordinal(self, stamp: Stamp) -> int:
        if self.numbered:
            if stamp.number is None:
                raise CellError("the panel's periods are numbered. Give a period's number.")
            return stamp.number
        if stamp.number in _YEARS and self.frequency == "annual":
            assert stamp.number is not None
            return stamp.number
        if stamp.number is not None or stamp.width > self.months:
            example = self.label(2020 * self.per_year)
            raise CellError(
                f"this does not name one period of the {self.frequency} panel. "
                f"Write dates like {example}."
            )
        return stamp.month // self.months

    def locate(self, date: object) -> int:
        """The ordinal of a date given as an argument."""
        try:
            return self.ordinal(parse_stamp(date))
        except CellError as error:
            raise InputError(f"Cannot use the date {str(date)!r}: {error}") from None

    def read(self, sheet: Sheet) -> NDArray[np.int64]:
        """The ordinal of each row's date."""
        parsed, codes = parse_distinct(sheet, "date", lambda cell: self.ordinal(parse_stamp(cell)))
        return np.array(parsed, dtype=np.int64)[codes]


def recognise(sheet: Sheet, firm: NDArray[np.int32], frequency: str | None) -> Calendar:
    """The calendar of a panel's dates, from their form and spacing unless `frequency` is given."""
    if frequency is not None and frequency not in tuple(MONTHS):
        raise InputError(f"The frequency must be one of {quoted(MONTHS)}, not {frequency!r}.")
    stamps, codes = parse_distinct(sheet, "date", parse_stamp)
    numbers = [stamp.number for stamp in stamps if stamp.number is not None]
    if len(numbers) == len(stamps):
        return _of_integers(sheet, np.array(numbers)[codes], frequency)
    if numbers:
        row = int(np.argmax(np.array([stamp.number is not None for stamp in stamps])[codes]))
        raise sheet.cell_error(row, "date", "a bare number among dates. Write all dates alike.")
    if frequency is not None:
        return Calendar(frequency)
    months = np.array([stamp.month for stamp in stamps])
    step = int(np.gcd.reduce(months - months[0]))
    if step == 0 and stamps[0].day == 0:
        step = stamps[0].width
    # Annual statements with differing year ends fill every month, yet are not monthly.
    keys = np.sort(firm.astype(np.int64) << 32 | months[codes])
    gaps = np.diff(keys)
    gaps = gaps[(gaps > 0) & (np.diff(keys >> 32) == 0)]
    usual = int(np.bincount(gaps).argmax()) if len(gaps) else step
    if step not in _FREQUENCIES or usual != step:
        seen = f"a firm's rows are usually {usual} months apart" if usual else "it has one date"
        raise InputError(
            f"Cannot tell the frequency of {sheet.name}: {seen}, and its dates do not form one "
            f"regular series. Check the dates, or give the frequency: {quoted(MONTHS)}."
        )
    return Calendar(_FREQUENCIES[step])


def _of_integers(sheet: Sheet, numbers: NDArray[np.int64], frequency: str | None) -> Calendar:
    years = (numbers >= _YEARS[0]) & (numbers <= _YEARS[-1])
    if years.all():
        if frequency not in (None, "annual"):
            raise InputError(
                f"The dates of {sheet.name} are years, but the frequency is {frequency}. "
                "Leave the frequency out, or write the dates in full."
            )
        return Calendar("annual")
    if numbers.max() > _LAST_NUMBER:
        raise sheet.cell_error(
            int(np.argmax(numbers)),
            "date",
            f"{numbers.max()} is too large for a period's number, and may be a spreadsheet's "
            f"count of days. {_FORMS}",
        )
    if frequency is None:
        row = int(np.argmin(years))
        raise sheet.cell_error(
            row,
            "date",
            f"{numbers[row]} is not a year. Correct it, or, if the periods are numbered, give the "
            f"frequency: {quoted(MONTHS)}.",
        )
    return Calendar(frequency, numbered=True)
