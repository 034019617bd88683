"""Parsing a column of numbers as people write them: 1,234.5, 1.234,5, 12% and (7).

Blanks, words such as NA and the user's `missing_codes` become NaN. A number that looks like an
undeclared code, such as -99, is warned of. The decimal mark is inferred from the file where it can
be; otherwise the user is asked for it.
"""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fwdint.io.dialect import option
from fwdint.io.sheet import KEY_COLUMNS, Sheet, Unreadable, as_text
from fwdint.text import quoted
from fwdint.types import Array, Mask

SPREADSHEET_ERRORS = frozenset(
    ("#n/a", "#n/a n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
)
# In lower case. A dash is not among them, since accountants write it for zero.
MISSING = SPREADSHEET_ERRORS | {
    *("", ".", "..", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", "\\n"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's and SAS's
}

# Numbers that data vendors use for a missing value. They are warned of, and not replaced.
_LOW_CODES = (-66.0, -77.0, -88.0, -99.0, -99.99, -999.0, -9999.0, -99999.0, -999999.0)
_HIGH_CODES = (999.0, 9999.0, 99999.0, 999999.0, 9999999.0)


_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_CURRENCY = "[$€£¥]"
# Patterns and replacements, in order, that remove invisible characters, quotation marks and
# currency signs, and rewrite (7) and 7- as -7.
_CLEANING = (
    (r"[\x{200b}\x{200e}\x{200f}\x{feff}]", ""),
    (r"[\x{a0}\x{202f}\x{2009}]", " "),
    (r"[\x{2212}\x{2013}]", "-"),
    (r"\x{2019}", "'"),
    (r"^(?:=?\"(.*)\"|'(.*))$", r"\1\2"),
    (rf"^([-+(]?) ?{_CURRENCY} ?| ?{_CURRENCY}(\)?)$", r"\1\2"),
    (r"^\(([^-+]*)\)(%?)$", r"-\1\2"),
    (r"^([^-+]+)-$", r"-\1"),
    (r"^\+", ""),
)
# Such as 1,234: a thousand and something, or one and a fraction.
_AMBIGUOUS = r"^\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*$"
# How many of a column's first cells are tried before all of it, which spares a long column a second
# pass. Other columns are searched only this far for their decimal mark.
_SAMPLE = 1000


def read_numbers(sheet: Sheet, column: str, *, allow_missing: bool) -> Array:
    """A column as finite floats, with NaN for missing values where they are allowed."""
    cells = sheet.columns[column]
    if cells.dtype.kind in "biuf":
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        typed, text = _split_by_type(sheet, column)
        values = _from_text(sheet, column, text, 0 if typed is None else np.isfinite(typed).sum())
        if typed is not None:
            values = np.where(np.isnan(typed), values, typed)
    values = _blank_missing_codes(sheet, values)
    bad = np.isinf(values) if allow_missing else ~np.isfinite(values)
    if bad.any():
        row = int(np.argmax(bad))
        raise sheet.cell_error(
            row,
            column,
            f"the value is {'missing' if np.isnan(values[row]) else 'infinite'} ({bad.sum():,} "
            "unusable in this column). Give a number, delete the row, or leave the column out.",
        )
    _warn_of_missing_codes(sheet, column, values)
    return values


def _split_by_type(sheet: Sheet, column: str) -> tuple[Array | None, Any]:
    """The cells that are numbers already (None if all are text), and the text, in Arrow."""
    cells = sheet.columns[column]
    try:
        text = pa.array(cells, from_pandas=True)
        if pa.types.is_dictionary(text.type):
            text = text.cast(text.type.value_type)
        if pa.types.is_decimal(text.type):
            # By way of text, which rounds to the nearest float. A direct cast does not.
            typed = np.asarray(text.cast(pa.string()).cast(pa.float64()), dtype=np.float64)
            return typed, pa.nulls(len(text), pa.string())
        if pa.types.is_string(text.type) or pa.types.is_large_string(text.type):
            return None, text
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass  # Cells of several types, as a spreadsheet has them.
    typed, texts = np.full(len(cells), np.nan), [""] * len(cells)
    for row, (cell, absent) in enumerate(zip(cells.tolist(), pd.isna(cells), strict=True)):
        if isinstance(cell, list | tuple | dict | np.ndarray):
            raise sheet.cell_error(row, column, "lists cannot be read. Give one value a cell.")
        if isinstance(cell, Unreadable):
            raise cell.error(sheet, row, column)
        if absent:
            continue
        if isinstance(cell, Real | Decimal | np.bool_):
            typed[row] = float(Decimal(cell) if isinstance(cell, int) else cell)
        else:
            texts[row] = as_text(cell).encode("utf-8", "replace").decode()
    return typed, pa.array(texts, pa.string())


def _from_text(sheet: Sheet, column: str, text: Any, typed_count: int) -> Array:
    """Floats from an Arrow array of text, by a direct cast where that is safe.

    `typed_count` is how many other cells of the column were numbers already.
    """
    plain = _plain(text)
    if plain is None:
        text = pc.utf8_trim_whitespace(text)
        codes = [*MISSING, *(code.lower() for code in sheet.dialect.missing_codes)]
        missing = pc.is_in(pc.utf8_lower(text), pa.array(codes, text.type))
        text = pc.if_else(missing, pa.scalar(None, text.type), text)
        plain = _plain(text)
    if plain is not None:
        # Nearly always the first cells show that the point is a decimal point.
        for part in (text[:_SAMPLE], text):
            points = _matches(part, r"\.")
            if points.any() and (points & ~_matches(part, _AMBIGUOUS)).any():
                _record_mark(sheet, ".", False)
                return plain
        if not points.any():
            return plain
    return _from_formatted(sheet, column, text, typed_count)


def _plain(text: Any) -> Array | None:
    """The text cast to floats, or None if any cell is not a plain number."""
    try:
        # A cast that fails does so only after the whole column.
        pc.cast(text[:_SAMPLE], pa.float64())
        return np.asarray(pc.cast(text, pa.float64()), dtype=np.float64)
    except pa.ArrowInvalid:
        return None


def _matches(text: Any, pattern: str) -> Mask:
    return np.asarray(pc.fill_null(pc.match_substring_regex(text, pattern), False), dtype=bool)


class _FormattedNumbers:
    """Text cells without signs of currency and percent, and the decimal marks they allow.

    `fits[mark]` says which cells are numbers if `mark` is the decimal mark. `percent` says which
    had a percent sign, and `present` which are not missing.
    """

    def __init__(self, text: Any) -> None:
        if _matches(text, r"[^-\d.,%eE]|[^eE]-").any():
            for pattern, replacement in _CLEANING:
                text = pc.replace_substring_regex(text, pattern, replacement)
        self.percent = _matches(text, "%$")
        self.text = pc.utf8_rtrim(text, "% ")
        self.present = np.asarray(pc.is_valid(text), dtype=bool)
        self.fits = {mark: _matches(self.text, _number_pattern(mark)) for mark in _OTHER_MARK}
        self.is_number = self.fits["."] | self.fits[","]

    def shown(self) -> dict[str, int]:
        """The decimal marks that some cell must have, and the first such cell."""
        only = {mark: self.fits[mark] & ~self.fits[other] for mark, other in _OTHER_MARK.items()}
        return {mark: int(np.argmax(cells)) for mark, cells in only.items() if cells.any()}

    def values(self, mark: str) -> Array:
        """The cells as floats, given the decimal mark; NaN for those that are not numbers."""
        text = pc.if_else(pa.array(self.is_number), self.text, pa.scalar(None, self.text.type))
        for old, new in ((_OTHER_MARK[mark], ""), (" ", ""), ("'", ""), (",", ".")):
            text = pc.replace_substring(text, old, new)
        # Moving the exponent gives 12.3% the very bits of 0.123, which dividing does not.
        moved = self.percent & ~_matches(text, "[eE]") if self.percent.any() else self.percent
        if moved.any():
            text = pc.if_else(pa.array(moved), pc.replace_substring_regex(text, "$", "e-2"), text)
        values = np.asarray(pc.cast(text, pa.float64()), dtype=np.float64)
        return np.where(self.percent & ~moved, values / 100, values)


def _number_pattern(mark: str) -> str:
    """The regular expression of a number with this decimal mark, and any thousands separators."""
    point, comma = f"[{mark}]", f"[{_OTHER_MARK[mark]}]"
    thousands = rf"[1-9]\d{{0,2}}(?:(?:{comma}\d{{3}})+|(?:[ ']\d{{3}})+)"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return rf"^-?(?:(?:\d+|{thousands}{lakhs})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?$"


def _from_formatted(sheet: Sheet, column: str, text: Any, typed_count: int) -> Array:
    """Floats from text with separators, currency signs or percentages, or from true and false."""
    truth = pc.index_in(pc.utf8_lower(text), pa.array(["false", "true"], text.type))
    if truth.null_count == text.null_count:
        return np.asarray(pc.cast(truth, pa.float64()), dtype=np.float64)
    # A column of words is refused on its first cells.
    _check_words(sheet, column, text, _FormattedNumbers(text[:_SAMPLE]))
    formatted = _FormattedNumbers(text)
    letters = _check_words(sheet, column, text, formatted)
    if letters.any():
        _allow_letters(sheet, column, text, letters, formatted.is_number.sum() + typed_count)
    if _matches(text, _CURRENCY).any():
        signs = {
            sign: rows for sign in _CURRENCY[1:-1] if (rows := _matches(text, f"[{sign}]")).any()
        }
        if len(signs) > 1:
            row = max(int(np.argmax(rows)) for rows in signs.values())
            raise sheet.cell_error(row, column, f"it mixes {quoted(signs)}. Use one currency.")
    values = formatted.values(_decimal_mark(sheet, column, text, formatted))
    if formatted.percent.any():
        bare = ~formatted.percent & (np.abs(_blank_missing_codes(sheet, values)) > 1)
        if bare.any():
            row, other = int(np.argmax(bare)), int(np.argmax(formatted.percent))
            raise sheet.cell_error(
                row,
                column,
                f"{text[row].as_py()!r} has no percent sign, but {text[other].as_py()!r} on "
                f"{sheet.where(other)} has. Write the whole column alike.",
            )
        sheet.caution(f"percentages in {column!r} are read as fractions, so that 5% is 0.05.")
    return values


def _check_words(sheet: Sheet, column: str, text: Any, formatted: _FormattedNumbers) -> Mask:
    """Refuse any cell that is not a number, except single letters, which are returned."""
    words = formatted.present & ~formatted.is_number
    letters = _matches(formatted.text, "^[A-Za-z]$") if words.any() else words
    if (words & ~letters).any():
        raise _not_a_number(sheet, column, text, int(np.argmax(words & ~letters)))
    return letters


def _not_a_number(sheet: Sheet, column: str, text: Any, row: int) -> Exception:
    cell = text[row].as_py()
    if cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return sheet.cell_error(row, column, "the value is infinite. Give a number, or a blank.")
    remedy = f"Correct it, or list it in {option('missing_codes')} if it stands for no value."
    if sheet.role == "panel":
        remedy += (
            f" If the column is text, name it as the group or a category ({option('group')}, "
            f"{option('categories')}), or leave it out of {option('covariates')}."
        )
    return sheet.cell_error(row, column, f"{cell[:60]!r} is not a number. {remedy}")


def _allow_letters(sheet: Sheet, column: str, text: Any, letters: Mask, numbers: int) -> None:
    """Warn that single letters are read as missing, or refuse them if they outnumber `numbers`.

    Letters among numbers are SAS's missing values, as in CRSP's returns. Ratings are not.
    """
    row = int(np.argmax(letters))
    if numbers < letters.sum():
        raise _not_a_number(sheet, column, text, row)
    listed = ",".join(sorted(pc.unique(pc.filter(text, pa.array(letters))).to_pylist()))
    sheet.warn(
        f"{sheet.at(row, column)}: {listed} looks like a code for a missing value "
        f"({letters.sum():,} in this column), and is read as missing. To confirm that, give "
        f"{option('missing_codes')} {listed}."
    )


def _decimal_mark(sheet: Sheet, column: str, text: Any, formatted: _FormattedNumbers) -> str:
    """The decimal mark: from the column, else from the other columns, else from the option."""
    shown = formatted.shown()
    if len(shown) > 1:
        (mark_a, a), (mark_b, b) = sorted(shown.items(), key=lambda item: item[1])
        raise sheet.cell_error(
            b,
            column,
            f"{text[b].as_py()!r} needs a decimal {_MARK_NAMES[mark_b]}, but {text[a].as_py()!r} "
            f"on {sheet.where(a)} a decimal {_MARK_NAMES[mark_a]}. Write the whole column alike.",
        )
    ambiguous = formatted.fits["."] & formatted.fits[","] & _matches(formatted.text, "[.,]")
    if not shown and not ambiguous.any():
        return "."
    has_commas = bool(_matches(formatted.text, ",").any())
    marks = set(shown) or _marks_elsewhere(sheet, column)
    if len(marks) == 1:
        (mark,) = marks
        _record_mark(sheet, mark, has_commas)
    else:
        row = int(np.argmax(ambiguous))
        mark = _ambiguous_mark(sheet, column, row, text[row].as_py(), has_commas)
    if mark == ",":
        sheet.note("numbers have a decimal comma.")
    elif has_commas:
        sheet.note(f"commas in {column!r} separate thousands.")
    return mark


def _record_mark(sheet: Sheet, mark: str, has_commas: bool) -> None:
    """Record the decimal mark that this file shows, for reading later files."""
    # A plain file is no sign of what its owner means by 1.500 in a spreadsheet's export.
    if has_commas or sheet.delimiter not in (",", None):
        sheet.settled.setdefault("decimal", mark)


def _marks_elsewhere(sheet: Sheet, column: str) -> set[str]:
    """The decimal marks that the sheet's other numeric columns show."""
    marks: set[str] = set()
    for name, cells in sheet.columns.items():
        if name in (*KEY_COLUMNS, column) or cells.dtype.kind in "biufM":
            continue
        texts = [cell.strip() for cell in cells.iloc[:_SAMPLE].tolist() if isinstance(cell, str)]
        texts = [text for text in texts if text.lower() not in MISSING and text.isprintable()]
        formatted = _FormattedNumbers(pa.array(texts, pa.string()))
        if 2 * formatted.is_number.sum() > len(texts):
            marks |= formatted.shown().keys()
    return marks


def _ambiguous_mark(sheet: Sheet, column: str, row: int, cell: str, has_commas: bool) -> str:
    """The decimal mark for a `cell` like 1,234 when no column shows it, or an error that asks."""
    given = sheet.dialect.decimal
    # Between commas, 1.234 is what every program writes for one and a fraction.
    if not has_commas and sheet.delimiter == ",":
        if given == ",":
            sheet.warn(
                f"{sheet.at(row, column)}: {cell!r} is read with a decimal point, since commas "
                "separate this file's cells. If the point separates thousands, delete it."
            )
        return "."
    if given is None and (has_commas or sheet.delimiter is not None or sheet.unit == "row"):
        raise sheet.cell_error(
            row,
            column,
            f"{cell!r} may have a decimal mark or a thousands separator, and the file does not "
            f"show which. Give the decimal mark with {option('decimal')}: '.' or ','.",
        )
    return given or "."


def _blank_missing_codes(sheet: Sheet, values: Array) -> Array:
    """The values with NaN for the declared codes that are numbers, however they were written."""
    for code in sheet.dialect.missing_codes:
        try:
            number = float(code.replace(",", "."))
        except ValueError:
            continue
        values = np.where(_is_code(values, number), np.nan, values)
    return values


def _is_code(values: Array, code: float) -> Mask:
    """Which values equal `code`, in double or in single precision."""
    # Stata's floats have single precision, in which -99.99 is another number.
    with np.errstate(over="ignore"):
        return np.asarray((values == code) | (values == float(np.float32(code))))


def _warn_of_missing_codes(sheet: Sheet, column: str, values: Array) -> None:
    """Warn of a number such as -99 that is far from the rest of its column, or too frequent."""
    least, most = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    codes = [code for code in (*_LOW_CODES, *_HIGH_CODES) if least - 1 < code <= most]
    found = {code: rows for code in codes if (rows := _is_code(values, code)).any()}
    if not found:
        return
    coded = np.any(list(found.values()), axis=0)
    rest = values[~coded & ~np.isnan(values)]
    suspects = []
    for code, rows in found.items():
        # Apart: no other value gets halfway to the code. Neighbours: values within 10% of it.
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
