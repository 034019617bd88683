"""A loans file: one row a loan, with what its expected credit loss depends on."""

import datetime
import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.io.codes import read_names
from fwdint.io.dates.ambiguous import resolve_dates
from fwdint.io.files import Source, open_sheet
from fwdint.io.numbers import read_numbers
from fwdint.io.sheet import CellError, Sheet, as_text, fold, parse_distinct
from fwdint.text import UNITS, quoted
from fwdint.types import Array, Integers, Mask

BULLET, LINEAR, ANNUITY = range(3)
LONGEST_YEARS = 100

_REQUIRED = ("loan", "firm", "exposure", "lgd", "rate", "periods")
_OPTIONAL = ("stage", "origination", "amortization")
_AMORTIZATIONS = {"bullet": BULLET, "linear": LINEAR, "annuity": ANNUITY}
_STAGES = {form.format(n): n for n in (1, 2, 3) for form in ("{}", "{}.0", "{},0", "stage_{}")}
_SPREADSHEET_DAY_ZERO = datetime.date(1899, 12, 30)


@dataclass(frozen=True)
class Loans:
    """The loans in the order of their file. Each array is (loans,)."""

    sheet: Sheet
    names: NDArray[np.object_]
    firms: NDArray[np.object_]
    exposure: Array
    lgd: Array
    rate: Array  # effective, a year
    periods: Integers  # left to run
    stage: Integers
    amortization: Integers  # BULLET, LINEAR or ANNUITY


def read_loans(source: Source, panel: Panel) -> Loans:
    """Read and check a loans file or DataFrame, with the options of the panel's files."""
    sheet = open_sheet(source, "loans", panel._records.dialect)
    sheet.require(_REQUIRED, f"A loans file has the columns {', '.join(_REQUIRED)}.")
    if not sheet.length:
        raise InputError(f"There are no loans in {sheet.name}. Give at least one.")
    _warn_of_misspelt_columns(sheet)
    firms, firm = read_names(sheet, "firm")
    longest, unit = LONGEST_YEARS * panel._records.calendar.per_year, UNITS[panel.frequency]
    periods = checked_numbers(
        sheet,
        "periods",
        lambda count: (count >= 1) & (count <= longest) & (count == np.round(count)),
        f"is not a whole number from 1 to {longest:,}. Give the {unit}s left to run, rounded up.",
    )
    schedule = "amortization" if "amortization" in sheet.columns else "amortisation"
    return Loans(
        sheet,
        distinct_names(sheet, "loan"),
        firms[firm],
        checked_numbers(
            sheet, "exposure", lambda size: size >= 0, "is negative. Give the amount that is owed."
        ),
        checked_numbers(sheet, "lgd", is_share, "is not between 0 and 1. Write 45% as 0.45."),
        checked_numbers(
            sheet,
            "rate",
            lambda rate: (rate > -0.1) & (rate < 1),
            "is not a yearly rate between -0.1 and 1. Write 5% as 0.05.",
        ),
        periods.astype(np.int64),
        _choices(sheet, "stage", _STAGES, "1", "1, 2 or 3"),
        _choices(sheet, schedule, _AMORTIZATIONS, "bullet", "bullet, linear or annuity"),
    )


def read_origination(loans: Loans, panel: Panel, today: int) -> Array:
    """The panel's period in which each loan began, or NaN for a blank. None may follow `today`."""
    sheet = loans.sheet
    sheet.require(("origination",), "Staging compares each PD with that of the day the loan began.")
    texts, codes = parse_distinct(sheet, "origination", as_text)
    given = np.array([bool(text) for text in texts])[codes]
    begun = np.full(sheet.length, np.nan)
    if given.any():
        dates = replace(sheet, columns={"date": sheet.columns["origination"]}, labels={})
        try:
            dates = resolve_dates(dates.take(given), _SPREADSHEET_DAY_ZERO)
            begun[given] = panel._records.calendar.read(dates) - panel._records.first
        except InputError as error:
            # The readers of dates know their column only by that name.
            raise InputError(str(error).replace("'date'", "'origination'")) from None
    if (late := begun > today).any():
        raise sheet.cell_error(
            int(late.argmax()),
            "origination",
            f"the loan begins in {panel.label(begun[late][0])}, after the date of the PDs, "
            f"{panel.label(today)}. Correct it, or update the store first.",
        )
    return begun


def is_share(values: Array) -> Mask:
    """Which values lie from 0 to 1."""
    return (values >= 0) & (values <= 1)


def checked_numbers(
    sheet: Sheet, column: str, is_valid: Callable[[Array], Mask], problem: str
) -> Array:
    """A column of numbers, none missing. The message on an invalid one ends with `problem`."""
    values = read_numbers(sheet, column, allow_missing=True)
    if (missing := np.isnan(values)).any():
        raise sheet.cell_error(
            int(missing.argmax()), column, "the value is missing. Give a number."
        )
    if (bad := ~is_valid(values)).any():
        raise sheet.cell_error(int(bad.argmax()), column, f"{values[bad][0]:g} {problem}")
    return values


def distinct_names(sheet: Sheet, column: str) -> NDArray[np.object_]:
    """Each row's name in a column where none may repeat."""
    names, index = read_names(sheet, column)
    if len(names) < sheet.length:
        repeated = int(np.bincount(index).argmax())
        raise InputError(
            f"{sheet.name} has the {column} {names[repeated]!r} on "
            f"{sheet.where(np.flatnonzero(index == repeated))}. Keep one row for each {column}, or "
            "give them different names."
        )
    return names[index]


def _choices(
    sheet: Sheet, column: str, codes: Mapping[str, int], usual: str, allowed: str
) -> Integers:
    """The code of each row's word in an optional column. Without the column, that of `usual`."""
    if column not in sheet.columns:
        return np.full(sheet.length, codes[usual])

    def parse(cell: object) -> int:
        text = as_text(cell)
        if text and fold(text) not in codes:
            raise CellError(f"{text[:60]!r} is not understood. Write {allowed}.")
        return codes[fold(text)] if text else -1

    parsed, index = parse_distinct(sheet, column, parse)
    values = np.array(parsed)[index]
    if len(blank := np.flatnonzero(values < 0)):
        sheet.warn(
            f"{sheet.name} has no {column} on {sheet.where(blank)}, so {usual} is assumed. Fill it "
            "in if that is wrong."
        )
    return np.where(values < 0, codes[usual], values)


def _warn_of_misspelt_columns(sheet: Sheet) -> None:
    """Warn of a header that is nearly an optional column's, and would be passed over."""
    headers = {fold(header): header for header in sheet.columns}
    for name in _OPTIONAL:
        if name in headers or name.replace("z", "s") in headers:
            continue
        near = [header for header in headers if name in header]
        if near := near or difflib.get_close_matches(name, headers, 1, 0.85):
            sheet.warn(
                f"{sheet.name} has no column {name!r}, and its column "
                f"{quoted([headers[near[0]]])} is not read. Rename it if it is meant."
            )
