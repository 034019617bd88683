"""The ways of writing that a value is missing."""

import numpy as np
from numpy.typing import NDArray

from fwdint.data.dialect import option
from fwdint.data.sheet import Sheet

SPREADSHEET_ERRORS = frozenset(
    ("#n/a", "#n/a n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
)
# In lower case. A dash is not among them, since accountants write it for zero.
MISSING = SPREADSHEET_ERRORS | {
    *("", ".", "..", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", "\\n"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's and SAS's own
}

_LOW_CODES = (-66.0, -77.0, -88.0, -99.0, -99.99, -999.0, -9999.0, -99999.0, -999999.0)
_HIGH_CODES = (999.0, 9999.0, 99999.0, 999999.0, 9999999.0)


def blank_declared(sheet: Sheet, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The values with NaN for the declared codes that are numbers, however they were written."""
    for code in sheet.dialect.missing_codes:
        try:
            number = float(code.replace(",", "."))
        except ValueError:
            continue
        values = np.where(_is_code(values, number), np.nan, values)
    return values


def _is_code(values: NDArray[np.float64], code: float) -> NDArray[np.bool_]:
    # Stata's floats have single precision, in which -99.99 is another number.
    with np.errstate(over="ignore"):
        return np.asarray((values == code) | (values == float(np.float32(code))))


def warn_of_codes(sheet: Sheet, column: str, values: NDArray[np.float64]) -> None:
    """Warn of a number such as -99 that stands apart from its column, or piles up in it."""
    least, most = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    codes = [code for code in (*_LOW_CODES, *_HIGH_CODES) if least - 1 < code <= most]
    found = {code: rows for code in codes if (rows := _is_code(values, code)).any()}
    if not found:
        return
    coded = np.any(list(found.values()), axis=0)
    rest = values[~coded & ~np.isnan(values)]
    suspects = []
    for code, rows in found.items():
        apart = not (rest / code > 0.5).any() and (code < 0 or len(rest) > rows.sum())
        neighbours = (np.abs(rest / code - 1) < 0.1).sum()
        if apart or (code < 0 and rows.sum() > max(2, neighbours)):
            suspects.append(code)
    if suspects:
        rows = np.any([found[code] for code in suspects], axis=0)
        listed = ",".join(f"{code:.10g}" for code in suspects)
        sheet.warn(
            f"{sheet.at(int(np.argmax(rows)), column)}: {listed} looks like a code for a missing "
            f"value ({rows.sum():,} in this column), but is read as a number. If it is a code, "
            f"give {option('missing_codes')}={listed}."
        )
