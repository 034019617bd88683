"""What a column's cells mean: names, numbers or event codes."""

import unicodedata
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fwdint.data.files import Sheet

UNKNOWN, NOTHING, DEFAULT, OTHER = -1, 0, 1, 2

_EVENTS = {"0": NOTHING, "1": DEFAULT, "2": OTHER, "default": DEFAULT, "other": OTHER}
_MISSING = ("", ".", "na", "n/a", "#n/a", "nan")

T = TypeVar("T")


class CellError(Exception):
    """What is wrong with one cell. `parse_distinct` adds where it is."""


def parse_distinct(
    sheet: Sheet, column: str, parse: Callable[[Any], T]
) -> tuple[list[T], NDArray[np.intp]]:
    """Parse each distinct cell once. Return the results, and each row's index into them."""
    try:
        codes, distinct = pd.factorize(sheet.columns[column])
    except (TypeError, pa.ArrowException) as error:
        raise sheet.cell_error(0, column, "lists cannot be read. Give one value a cell.") from error
    cells = list(distinct)
    if (codes < 0).any():
        codes = np.where(codes < 0, len(cells), codes)
        cells.append("")
    parsed = []
    for code, cell in enumerate(cells):
        try:
            parsed.append(parse(cell))
        except CellError as error:
            raise sheet.cell_error(int(np.argmax(codes == code)), column, str(error)) from None
    return parsed, codes


def as_text(cell: object) -> str:
    """A cell as trimmed text, with whole floats written as integers."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "backslashreplace").strip()
    return str(cell).strip()


def read_names(sheet: Sheet, column: str) -> tuple[NDArray[np.object_], NDArray[np.int32]]:
    """The sorted distinct names in a column, and each row's index into them."""
    parsed, codes = parse_distinct(sheet, column, _name)
    names, index = np.unique(np.array(parsed, dtype=object), return_inverse=True)
    return names, index.astype(np.int32)[codes]


def _name(cell: object) -> str:
    # Names that look alike are one name, whatever kind of space or accent they were typed with.
    text = unicodedata.normalize("NFC", " ".join(as_text(cell).split()))
    if not text:
        raise CellError("the cell is blank. Fill it in, or delete the row.")
    return text


def read_event_codes(sheet: Sheet) -> NDArray[np.int8]:
    parsed, codes = parse_distinct(sheet, "event", _event)
    return np.array(parsed, dtype=np.int8)[codes]


def _event(cell: object) -> int:
    text = as_text(cell)
    if text.lower() in _MISSING:
        return UNKNOWN
    whole, _, decimals = text.lower().partition(".")
    if whole not in _EVENTS or decimals.strip("0"):
        raise CellError(
            f"{text[:60]!r} is not an event. Use 0 for nothing, 1 or 'default', or 2 or 'other'."
        )
    return _EVENTS[whole]


def read_numbers(sheet: Sheet, column: str, *, allow_missing: bool) -> NDArray[np.float64]:
    """A column as finite floats, with NaN for missing values where they are allowed."""
    cells = sheet.columns[column]
    if cells.dtype.kind in "biuf":
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values = _numbers_from_text(sheet, column)
    bad = np.isinf(values) if allow_missing else ~np.isfinite(values)
    if bad.any():
        row = int(np.argmax(bad))
        raise sheet.cell_error(
            row,
            column,
            f"the value is {'missing' if np.isnan(values[row]) else 'infinite'} ({bad.sum():,} "
            "unusable in this column). Give a number, delete the row, or leave the column out.",
        )
    return values


def _numbers_from_text(sheet: Sheet, column: str) -> NDArray[np.float64]:
    cells = sheet.columns[column]
    try:
        text = pa.array(cells)
        if pa.types.is_string(text.type) or pa.types.is_large_string(text.type):
            return np.asarray(pc.cast(text, pa.float64()), dtype=np.float64)
    except (pa.ArrowException, OverflowError):
        pass  # The slow path below reads padded and missing cells, and locates bad ones.
    parsed, codes = parse_distinct(sheet, column, _number)
    return np.array(parsed, dtype=np.float64)[codes]


def _number(cell: object) -> float:
    if isinstance(cell, bool | np.bool_):
        return float(cell)
    text = as_text(cell)
    if text.lower() in _MISSING:
        return np.nan
    try:
        # Python would read 1_000 as a number.
        return float(text.replace("_", "?"))
    except ValueError:
        raise CellError(
            f"{text[:60]!r} is not a number. Write numbers like -1234.5. If the column is text, "
            "delete it, name it as the group, or list the covariates without it."
        ) from None
