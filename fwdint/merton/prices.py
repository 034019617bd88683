"""From a file of equity values, debt and rates to arrays sorted by firm and date."""

import calendar
import datetime
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwdint.errors import FwdintWarning, InputError
from fwdint.io.codes import read_names
from fwdint.io.dates.forms import parse_date
from fwdint.io.dialect import Dialect
from fwdint.io.duplicates import without_duplicates
from fwdint.io.files import Source, open_sheet
from fwdint.io.identifiers import explain_mismatch, warn_of_lookalikes
from fwdint.io.limits import YEARS
from fwdint.io.numbers import read_numbers
from fwdint.io.sheet import CellError, Sheet, as_text, fold, parse_distinct
from fwdint.types import Array, Integers, Mask

# A blank debt or rate takes the firm's last one, for long enough to span a late annual statement.
CARRIED_YEARS = 1.5
DEBT_PARTS = ("short_debt", "long_debt")
OTHER_LIABILITIES, BOOK_ASSETS = "other_liabilities", "book_assets"
RATE_FORM = "Give rates as fractions per year: 0.05 for 5%."
_HEADER = "It needs the columns firm, date, equity, debt (or short_debt and long_debt) and rate."


@dataclass(frozen=True)
class Prices:
    """Equity values, debt and rates, sorted by firm and date.

    Every array but `firms` has one entry for each row. A number that is not known is NaN.
    """

    firms: NDArray[np.object_]  # the sorted names
    firm: NDArray[np.int32]  # positions in `firms`
    date: NDArray[np.object_]  # as text
    month: Integers  # counted from January of year 0
    day: Integers  # the date as a count of days
    years: Array  # the date as a number of years
    equity: Array  # market value
    default_point: Array  # debt, or short-term plus half of long-term debt
    rate: Array  # continuously compounded, per year
    other_liabilities: Array | None  # None unless they are used
    book_assets: Array | None  # likewise
    notes: tuple[str, ...]


class PriceDate(NamedTuple):
    """A date as text, and as in `Prices`. It names a span of `width` months, or a day in one."""

    label: str
    month: int
    day: int
    years: float
    width: int


def read_prices(
    source: Source,
    rate: float | None,
    dialect: Dialect,
    likelihood: bool = False,
    share_given: bool = False,
) -> Prices:
    """Read and check a file of prices. A `rate` is one for all rows, in place of the column.

    Other liabilities are read for the `likelihood`, or if their share is given. Book assets are
    read only for the likelihood.
    """
    sheet = _fold_case(open_sheet(source, "prices", dialect))
    debts = _debt_columns(sheet)
    sheet.require(("firm", "date", "equity", *debts), _HEADER)
    if rate is None:
        sheet.require(("rate",), "Add it, or give one rate for all dates.")
    elif "rate" in sheet.columns:
        raise InputError(f"{sheet.name} has a column 'rate', and a rate is given too. Drop one.")
    if not sheet.length:
        raise InputError(f"{sheet.name} has a header but no rows. Check how it was exported.")

    firms, firm = read_names(sheet, "firm")
    dates, codes = parse_distinct(sheet, "date", parse_price_date)
    labels, months, days, times, _ = zip(*dates, strict=True)
    years = np.array(times)[codes]
    given = {column: _numbers(sheet, column) for column in ("equity", *debts)}
    equity = given["equity"]
    _refuse(sheet, "equity", equity, equity <= 0, "Give a market value above 0, or leave it blank.")
    for column in debts:
        debt = given[column]
        _refuse(sheet, column, debt, debt < 0, "Give a debt of 0 or more, or leave it blank.")
    given |= _balance_sheet(sheet, likelihood, share_given)
    given["rate"] = _rates(sheet) if rate is None else np.full(sheet.length, rate)
    _check_names_match(sheet, firms[firm[~np.isnan(equity)]], firms[firm[~np.isnan(debt)]])
    warn_of_lookalikes(sheet, "firm", firms)

    def conflict(row: int) -> tuple[str, str]:
        return (
            f"firm {firms[firm[row]]!r} appears twice on {labels[codes[row]]}",
            "Keep one row, with the value of all its classes of shares.",
        )

    order = np.lexsort((years, firm))
    repeated = (np.diff(firm[order]) == 0) & (np.diff(years[order]) == 0)
    order = without_duplicates(sheet, order, repeated, given, conflict)
    firm, years, codes = firm[order], years[order], codes[order]
    default_point = np.zeros(len(order))
    for column, weight in zip(debts, (1.0, 0.5), strict=False):
        default_point += weight * _carry_forward(given[column][order], firm, years)
    carried = {
        column: _carry_forward(given[column][order], firm, years)
        for column in ("rate", OTHER_LIABILITIES, BOOK_ASSETS)
        if column in given
    }
    return Prices(
        firms=firms,
        firm=firm,
        date=np.array(labels, dtype=object)[codes],
        month=np.array(months)[codes],
        day=np.array(days)[codes],
        years=years,
        equity=equity[order],
        default_point=default_point,
        rate=carried["rate"],
        other_liabilities=carried.get(OTHER_LIABILITIES),
        book_assets=carried.get(BOOK_ASSETS),
        notes=tuple(sheet.notes),
    )


def _balance_sheet(sheet: Sheet, likelihood: bool, share_given: bool) -> dict[str, Array]:
    """Those of the other liabilities and the book assets that the method uses."""
    found = {}
    if share_given:
        sheet.require((OTHER_LIABILITIES,), "Add it, or leave --other-share out.")
    if OTHER_LIABILITIES in sheet.columns and (likelihood or share_given):
        other = found[OTHER_LIABILITIES] = _numbers(sheet, OTHER_LIABILITIES)
        _refuse(sheet, OTHER_LIABILITIES, other, other < 0, "Give 0 or more, or leave it blank.")
    elif OTHER_LIABILITIES in sheet.columns:
        sheet.note(
            f"the column {OTHER_LIABILITIES!r} is not used. Give its share of the default point "
            "with --other-share, or estimate that with --method mle."
        )
    if BOOK_ASSETS in sheet.columns and likelihood:
        book = found[BOOK_ASSETS] = _numbers(sheet, BOOK_ASSETS)
        _refuse(sheet, BOOK_ASSETS, book, book <= 0, "Give a value above 0, or leave it blank.")
    elif OTHER_LIABILITIES in found and not share_given:
        sheet.warn(
            f"{sheet.name} has no column {BOOK_ASSETS!r}, so new liabilities count as a jump in "
            "the assets' value, which pulls their estimated share towards 0. Add the column, or "
            "give --other-share."
        )
    elif likelihood:
        sheet.note(f"there is no column {BOOK_ASSETS!r}, so a jump in debt counts as volatility.")
    return found


def _check_names_match(sheet: Sheet, priced: Iterable[str], indebted: Iterable[str]) -> None:
    """Refuse a file whose prices and debts name the same firms in different ways.

    Prices and statements often come from two sources, stacked in one file.
    """
    if cause := explain_mismatch(set(priced), set(indebted)):
        raise InputError(f"{sheet.name} has prices and debt under different names. {cause}")


def _fold_case(sheet: Sheet) -> Sheet:
    """The sheet with its headers in lower case, and underscores for spaces."""
    names = [fold(name) for name in sheet.columns]
    for name in ("equity", "debt", "rate", *DEBT_PARTS, OTHER_LIABILITIES, BOOK_ASSETS):
        if names.count(name) > 1:
            raise InputError(f"{sheet.name} has more than one column named {name!r}. Delete one.")
    return replace(sheet, columns=dict(zip(names, sheet.columns.values(), strict=True)))


def _debt_columns(sheet: Sheet) -> tuple[str, ...]:
    """The columns that make up the default point."""
    parts = [name for name in DEBT_PARTS if name in sheet.columns]
    if parts and "debt" in sheet.columns:
        raise InputError(
            f"{sheet.name} has both 'debt' and {parts[0]!r}. Keep 'debt' as the default point, or "
            "'short_debt' and 'long_debt' for the first plus half of the second."
        )
    return DEBT_PARTS if parts else ("debt",)


def parse_price_date(cell: object) -> PriceDate:
    """Parse one date. A period with no day stands for its end."""
    stamp = parse_date(cell)
    if stamp.number is not None:
        if stamp.number not in YEARS:
            raise CellError(
                f"{as_text(cell)!r} does not say when the price was seen. Write dates like "
                "2020-01-31, 2020-01, 2020Q1 or 2020."
            )
        stamp = stamp._replace(month=12 * stamp.number + 11, width=12)
    year, month = stamp.month // 12, stamp.month % 12 + 1
    length = calendar.monthrange(year, month)[1]
    label, day = f"{year}-{month:02d}", stamp.day or length
    if stamp.day:
        label += f"-{day:02d}"
    elif stamp.number is not None:
        label = str(year)
    elif stamp.width == 3 and month % 3 == 0:
        label = f"{year}Q{month // 3}"
    count = datetime.date(year, month, day).toordinal()
    return PriceDate(label, stamp.month, count, (stamp.month + day / length) / 12, stamp.width)


def _numbers(sheet: Sheet, column: str) -> Array:
    values = read_numbers(sheet, column, allow_missing=True)
    if np.isnan(values).all():
        raise InputError(f"{sheet.name}: the column {column!r} is blank throughout. Fill it in.")
    return values


def _rates(sheet: Sheet) -> Array:
    rates = _numbers(sheet, "rate")
    _refuse(sheet, "rate", rates, np.abs(rates) >= 1, RATE_FORM)
    warn_of_percent(float(np.nanmax(np.abs(rates))))
    return rates


def warn_of_percent(largest: float) -> None:
    """Warn if the `largest` absolute rate is so high that it was probably meant as a percentage."""
    if largest > 0.25:
        message = f"A rate of {largest:g} is read as {largest:.0%} a year. {RATE_FORM}"
        warnings.warn(message, FwdintWarning, stacklevel=2)


def _refuse(sheet: Sheet, column: str, values: Array, bad: Mask, remedy: str) -> None:
    """Raise an error at the first row that is `bad`, if there is one."""
    if bad.any():
        row = int(np.argmax(bad))
        problem = f"{values[row]:g} cannot be used ({bad.sum():,} such in this column). {remedy}"
        raise sheet.cell_error(row, column, problem)


def _carry_forward(values: Array, firm: NDArray[np.int32], years: Array) -> Array:
    """The values, with each NaN replaced by the firm's last value within `CARRIED_YEARS`."""
    known = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    fresh = (firm[known] == firm) & (years - years[known] <= CARRIED_YEARS + 1e-9)
    return np.where(fresh, values[known], np.nan)
