"""Dates that need their whole column or an option: 01/02/2020, 43861, or a user's pattern."""

import datetime
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from fwdint.errors import InputError
from fwdint.io.dates.forms import (
    FIRST_SHORT_YEAR,
    checked_date,
    date_text,
    either_order,
    full_year,
    parse_date,
)
from fwdint.io.dates.zones import local_dates
from fwdint.io.dialect import DAY_FIRST, MONTH_FIRST, option
from fwdint.io.limits import LAST_PERIOD_NUMBER, YEARS
from fwdint.io.sheet import CellError, Sheet, distinct_cells, fold

_OPTION = option("date_format")
_ORDERS = {DAY_FIRST: "day first", MONTH_FIRST: "month first"}
# A count of days may have the time as its fraction. 01.2020 is a month.
_COUNT = re.compile(r"(?!\d\d?\.\d{4}$)(-?\d{1,5})(?:[.,]\d+)?", re.ASCII)
# MMYYYY, perhaps without its leading zero. It cannot be YYYYMM, whose year would be before 1300.
_MONTH_AND_YEAR = re.compile(r"(0?[1-9]|1[0-2])((?:19|20)\d\d)(?:[.,]0+)?", re.ASCII)
_STATA_DAY_ZERO = datetime.date(1960, 1, 1)
# From 1990 to 2099 in a spreadsheet. As Stata's or SAS's days these would be after 2049.
_ONLY_SPREADSHEET = range(32_874, 73_051)
_CENTURY = f"years of two digits are read as {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}."


def resolve_dates(sheet: Sheet, day_zero: datetime.date) -> Sheet:
    """The sheet with ambiguous dates rewritten, so that each cell can be parsed by itself.

    `day_zero` is the date from which a spreadsheet's numeric dates count days.
    """
    if sheet.stop is None:
        return _resolve_column(sheet, day_zero)
    # Either column may be the one that shows the order of day and month.
    with suppress(InputError):
        _resolve_column(sheet.stop_dates(), day_zero)
    start = _resolve_column(replace(sheet, dialect=sheet.inferred_dialect()), day_zero)
    stop = _resolve_column(replace(sheet.stop_dates(), dialect=sheet.inferred_dialect()), day_zero)
    return replace(start, dialect=sheet.dialect, stop=stop.columns["date"])


def _resolve_column(sheet: Sheet, day_zero: datetime.date) -> Sheet:
    if "date" in sheet.labels:
        sheet = replace(sheet, columns={**sheet.columns, "date": sheet.labels["date"]})
    cells, codes = distinct_cells(sheet, "date")
    column = _DateColumn(sheet, [date_text(cell) for cell in cells], codes)
    rewritten = (
        column.by_pattern()
        or column.by_month_and_year()
        or (column.by_count(day_zero) | column.by_order())
    ) | local_dates(sheet, column.texts)
    if any(re.fullmatch(r"\d\d?\W*[^\W\d]{3,9}\W*\d\d", text) for text in column.texts):
        sheet.note(_CENTURY)
    resolved = np.empty(len(cells), dtype=object)
    resolved[:] = [rewritten.get(code, cell) for code, cell in enumerate(cells)]
    # As categories, the dates are quick to go through again.
    index, distinct = pd.factorize(resolved)
    dates = pd.Categorical.from_codes(index[codes], pd.Index(distinct, dtype=object))
    return replace(sheet, columns={**sheet.columns, "date": pd.Series(dates)})


class _DateColumn:
    """A column's distinct dates as `texts`, and each row's index into them as `codes`.

    Each `by_` method returns unambiguous text for the dates that it resolves, by their code.
    """

    def __init__(self, sheet: Sheet, texts: list[str], codes: np.ndarray) -> None:
        self.sheet, self.texts, self.codes = sheet, texts, codes
        self.form = sheet.dialect.date_format or ""

    def row(self, code: int) -> int:
        """The first row that has this date."""
        return int(np.argmax(self.codes == code))

    def error(self, code: int, problem: str) -> InputError:
        """The error to raise for a `problem` with this date."""
        return self.sheet.cell_error(self.row(code), "date", problem)

    def iso_text(self, code: int, year: int, month: int, day: int | None) -> str:
        """The date as 2020-01-31, or 2020-01 if it has no day. An impossible one is refused."""
        try:
            checked_date(self.texts[code], year, month, day)
        except CellError as error:
            raise self.error(code, str(error)) from None
        return f"{year}-{month:02d}" + ("" if day is None else f"-{day:02d}")

    def by_pattern(self) -> dict[int, str]:
        """Resolve dates by the user's `strptime` pattern.

        It resolves all the dates or none, so that one column is never read in two orders.
        """
        if "%" not in self.form:
            return {}
        found = {}
        for code, text in enumerate(self.texts):
            try:
                found[code] = datetime.datetime.strptime(text, self.form)
            except (ValueError, re.error):
                continue
        if misfits := [code for code, text in enumerate(self.texts) if text and code not in found]:
            if not all(_is_unambiguous(self.texts[code]) for code in found):
                code = misfits[0]
                problem = f"{self.texts[code][:60]!r} does not fit {_OPTION} {self.form}."
                raise self.error(code, f"{problem} Correct one of them.")
            return {}
        if short := "%y" in self.form:
            self.sheet.note(_CENTURY)
        has_day, has_month = (re.search(marks, self.form) for marks in ("%[dj]", "%[mbBj]"))
        written = {}
        for code, date in found.items():
            year = full_year(f"{date.year % 100:02d}") if short else date.year
            text = self.iso_text(code, year, date.month, date.day if has_day else None)
            written[code] = text if has_month else str(year)
        return written

    def _months_and_years(self) -> dict[int, tuple[int, int]]:
        """Each date's month and year, if all the dates can be MMYYYY."""
        found = {code: _MONTH_AND_YEAR.fullmatch(t) for code, t in enumerate(self.texts) if t}
        parts = {code: (int(match[1]), int(match[2])) for code, match in found.items() if match}
        return parts if len(parts) == len(found) else {}

    def by_month_and_year(self) -> dict[int, str]:
        """Resolve MMYYYY. With five digits and one month throughout, it may be a count of days."""
        parts = self._months_and_years()
        has_six_digits = any(self.texts[code][5:6].isdigit() for code in parts)
        if not has_six_digits and len({month for month, _ in parts.values()}) < 2:
            return {}
        if not has_six_digits and self.form in ("excel", "stata", "sas"):
            return {}
        written = {code: f"{year}-{month:02d}" for code, (month, year) in parts.items()}
        self.sheet.settled["date_format"] = "%m%Y"
        code = next(iter(written))
        self.sheet.note(f"dates are MMYYYY, so that {self.texts[code]} is {written[code]}.")
        return written

    def by_count(self, day_zero: datetime.date) -> dict[int, str]:
        """Resolve counts of days, from a spreadsheet's `day_zero` or that of Stata and SAS."""
        counts = {
            code: int(match[1])
            for code, text in enumerate(self.texts)
            if (match := _COUNT.fullmatch(text))
        }
        if all(count in YEARS for count in counts.values()):
            return {}
        least, most = min(counts.values()), max(counts.values())
        if self.form in ("stata", "sas"):
            day_zero = _STATA_DAY_ZERO
        elif self.form != "excel":
            if least <= LAST_PERIOD_NUMBER:
                return {}
            months = f" For a month and a year, give {_OPTION} %m%Y." * bool(
                self._months_and_years()
            )
            if most not in _ONLY_SPREADSHEET:
                raise self.error(
                    next(iter(counts)),
                    f"{next(iter(counts.values()))} may be a spreadsheet's count of days, or "
                    f"Stata's or SAS's. Give {_OPTION} excel, stata or sas.{months}",
                )
            if months:
                self.sheet.warn(
                    f"{self.sheet.at(0, 'date')}: {most} is read as a spreadsheet's count of days. "
                    f"To confirm that, give {_OPTION} excel.{months}"
                )
            self.sheet.settled["date_format"] = "excel"
        written = {}
        for code, count in counts.items():
            date = day_zero + datetime.timedelta(count)
            written[code] = self.iso_text(code, date.year, date.month, date.day)
        code = next(iter(counts))
        self.sheet.note(f"dates are counts of days, so that {counts[code]} is {written[code]}.")
        return written

    def by_order(self) -> dict[int, str]:
        """Resolve dates like 01/02/2020, with one order of day and month for the column."""
        dates = {code: parts for code, t in enumerate(self.texts) if (parts := either_order(t))}
        if not dates:
            return {}
        # FRED-MD dates each month by its first day, month first, whatever the other files do.
        is_fred = fold(self.sheet.header("date")) == "sasdate" and all(
            second == 1 and len(year) == 4 for _, second, year in dates.values()
        )
        order = MONTH_FIRST if is_fred else self._order(dates)
        written = {}
        for code, (first, second, year) in dates.items():
            day, month = (second, first) if order == MONTH_FIRST else (first, second)
            written[code] = self.iso_text(code, full_year(year), month, day)
        if order is not None:
            if not is_fred:
                self.sheet.settled["date_format"] = order
            code = next(code for code in dates)
            self.sheet.note(
                f"dates are {_ORDERS[order]}, so that {self.texts[code]} is {written[code]}."
            )
        return written

    def _order(self, dates: dict[int, tuple[int, int, str]]) -> str | None:
        """Day or month first, or None if it makes no difference."""
        given = self.form if self.form in _ORDERS else None
        if order := re.match(r"%([dm]).%[dm].%[Yy]", self.form):
            given = DAY_FIRST if order[1] == "d" else MONTH_FIRST
        shown: dict[str, int] = {}
        ambiguous = []
        for code, (first, second, year) in dates.items():
            if len(year) == 2:
                if given is None:
                    raise self.error(
                        code,
                        f"{self.texts[code]!r} does not show which number is the year. Give "
                        f"{_OPTION} dmy or mdy, or a pattern such as %y/%m/%d.",
                    )
                self.sheet.note(_CENTURY)
            if first > 12 >= second or second > 12 >= first:
                shown.setdefault(DAY_FIRST if first > 12 else MONTH_FIRST, code)
            elif first != second and first <= 12:
                ambiguous.append(code)
        if len(shown) > 1:
            (order_a, a), (order_b, b) = shown.items()
            raise self.error(
                b,
                f"{self.texts[b]!r} is {_ORDERS[order_b]}, but {self.texts[a]!r} on "
                f"{self.sheet.where(self.row(a))} is {_ORDERS[order_a]}. Write all dates alike.",
            )
        for shown_order, code in shown.items():
            if given not in (None, shown_order) and ambiguous:
                self.sheet.warn(
                    f"{self.sheet.at(self.row(code), 'date')}: {self.texts[code]!r} is "
                    f"{_ORDERS[shown_order]}, though {_OPTION} is {self.form}. So the whole file "
                    f"is read {_ORDERS[shown_order]}, {self.texts[ambiguous[0]]!r} too. If that "
                    "is wrong, correct this date."
                )
            return shown_order
        if ambiguous and given is None:
            raise self.error(
                ambiguous[0],
                f"{self.texts[ambiguous[0]]!r} may be day first or month first, and no date in the "
                f"file shows which. Give {_OPTION} dmy or mdy.",
            )
        return given


def check_no_dates(sheet: Sheet) -> None:
    """Refuse a list of removals that has dates under a header that is not recognised.

    With no date column, the list would remove whole firms.
    """
    for name, cells in sheet.columns.items():
        text = date_text(cells.iloc[0]) if sheet.length and name != "firm" else ""
        if either_order(text) or (_is_unambiguous(text) and not _COUNT.fullmatch(text)):
            raise InputError(
                f"{sheet.name} has no column 'date', but {name!r} holds dates. Rename it 'date' "
                f"or name it with {option('date_col')} to remove those rows, or delete it to "
                "remove the firms altogether."
            )


def _is_unambiguous(text: str) -> bool:
    try:
        parse_date(text)
    except CellError:
        return False
    return True
