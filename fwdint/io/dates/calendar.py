"""`Calendar`: dates as whole periods of a month, a quarter or a year.

A period's *ordinal* counts from year 0, so that all files share one axis. With numbered periods it
is the user's own number.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.errors import InputError
from fwdint.io.dates.forms import FORMS, ParsedDate, parse_date
from fwdint.io.dialect import option
from fwdint.io.limits import LAST_PERIOD_NUMBER, YEARS
from fwdint.io.sheet import CellError, Sheet, parse_distinct
from fwdint.text import quoted
from fwdint.types import Integers

# The months in one period.
MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
_FREQUENCIES = {months: frequency for frequency, months in MONTHS.items()}


@dataclass(frozen=True)
class Calendar:
    """A frequency, and the conversion between dates and the ordinals of its periods.

    `frequency` is a key of `MONTHS`. With `numbered`, the file has period numbers in place of
    dates.
    """

    frequency: str
    numbered: bool = False

    @property
    def months(self) -> int:
        """The months in one period."""
        return MONTHS[self.frequency]

    @property
    def per_year(self) -> int:
        """The periods in one year."""
        return 12 // self.months

    def label(self, ordinal: int) -> str:
        """A period as text: 2020-01, 2020Q1, 2020, or its number."""
        if self.numbered or self.frequency == "annual":
            return str(int(ordinal))
        year, part = divmod(int(ordinal), self.per_year)
        return f"{year}-{part + 1:02d}" if self.frequency == "monthly" else f"{year}Q{part + 1}"

    def ordinal(self, stamp: ParsedDate) -> int:
        """The ordinal of the period that holds a date. A CellError if no single period does."""
        if self.numbered:
            if stamp.number is None:
                raise CellError("the panel's periods are numbered. Give a period's number.")
            if abs(stamp.number) > LAST_PERIOD_NUMBER:
                raise CellError(f"a period's number is at most {LAST_PERIOD_NUMBER:,}. Correct it.")
            return stamp.number
        if stamp.number in YEARS and self.frequency == "annual":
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
            return self.ordinal(parse_date(date))
        except CellError as error:
            raise InputError(f"Cannot use the date {str(date)!r}: {error}") from None

    def read(self, sheet: Sheet) -> Integers:
        """The ordinal of each row's date."""
        parsed, codes = parse_distinct(sheet, "date", lambda cell: self.ordinal(parse_date(cell)))
        return np.array(parsed, dtype=np.int64)[codes]


def infer_calendar(sheet: Sheet, firm: NDArray[np.int32], frequency: str | None) -> Calendar:
    """The calendar of a sheet's dates, from their form and spacing unless `frequency` is given.

    `firm` is each row's firm number: the spacing is measured within firms.
    """
    if frequency is not None and frequency not in tuple(MONTHS):
        raise InputError(f"The frequency must be one of {quoted(MONTHS)}, not {frequency!r}.")
    stamps, codes = parse_distinct(sheet, "date", parse_date)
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
            "regular series. If each row holds until the firm's next, as statements and reviews "
            f"do, give {option('carry')} with the most months that a row may be used, and the "
            f"events in their own file. If each row has a start and a stop, give "
            f"{option('start_col')} and {option('stop_col')}. Only if each row stands for one "
            f"period alone, give the frequency: {quoted(MONTHS)}."
        )
    return Calendar(_FREQUENCIES[step])


def _of_integers(sheet: Sheet, numbers: Integers, frequency: str | None) -> Calendar:
    """The calendar of dates that are all whole numbers: years, or numbered periods."""
    years = (numbers >= YEARS[0]) & (numbers <= YEARS[-1])
    if years.all():
        if frequency not in (None, "annual"):
            raise InputError(
                f"The dates of {sheet.name} are years, but the frequency is {frequency}. "
                "Leave the frequency out, or write the dates in full."
            )
        return Calendar("annual")
    if np.abs(numbers).max() > LAST_PERIOD_NUMBER:
        row = int(np.argmax(np.abs(numbers)))
        raise sheet.cell_error(
            row,
            "date",
            f"{numbers[row]} is too large for a year or a period's number. {FORMS} For counts of "
            f"days, give {option('date_format')} excel, stata or sas.",
        )
    if years.mean() > 0.5 and np.abs(numbers[~years] - np.median(numbers)).min() > len(YEARS):
        row = int(np.argmin(years))
        problem = f"{numbers[row]} is not between {YEARS[0]} and {YEARS[-1]}. Correct the year."
        raise sheet.cell_error(row, "date", problem)
    if frequency is None:
        row = int(np.argmin(years))
        raise sheet.cell_error(
            row,
            "date",
            f"{numbers[row]} is not a year. Correct it, or, if the periods are numbered, give the "
            f"frequency: {quoted(MONTHS)}.",
        )
    return Calendar(frequency, numbered=True)
