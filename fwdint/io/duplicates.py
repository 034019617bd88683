"""Rows that repeat a firm and date: dropped if they say the same, and refused if they do not."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwdint.errors import InputError
from fwdint.io.dates.forms import parse_date
from fwdint.io.dialect import option
from fwdint.io.sheet import Sheet, fold, parse_distinct
from fwdint.types import Index, Mask


def without_duplicates(
    sheet: Sheet,
    order: Index,
    repeated: Mask,
    columns: Mapping[str, NDArray[Any]],
    conflict: Callable[[int], tuple[str, str]],
) -> Index:
    """`order`, a stable sort of the sheet's rows, without the exact duplicates.

    `repeated` marks each row of `order`, from the second, that has the key of the one before.
    `conflict` gives, for a row, what is repeated and the remedy.
    """
    if not repeated.any():
        return order
    earlier, later = order[:-1][repeated], order[1:][repeated]
    stamps, codes = parse_distinct(sheet, "date", parse_date)
    dates = np.array([32 * stamp.month + stamp.day for stamp in stamps])[codes]
    unequal = {n: differ(v[earlier], v[later]) for n, v in {"date": dates, **columns}.items()}
    conflicts = np.any(list(unequal.values()), axis=0)
    if conflicts.any():
        pair = int(np.argmax(conflicts))
        column = next(name for name, differs in unequal.items() if differs[pair])
        what, remedy = conflict(int(earlier[pair]))
        more = f" ({conflicts.sum():,} such pairs)" if conflicts.sum() > 1 else ""
        raise InputError(
            f"{sheet.name}, {sheet.where(np.sort([earlier[pair], later[pair]]))}: {what}, with "
            f"different values of {sheet.header(column)!r}{more}. {remedy}{_finer_date(sheet)}"
        )
    count = (
        "1 exact duplicate row is"
        if len(later) == 1
        else f"{len(later):,} exact duplicate rows are"
    )
    sheet.caution(f"{count} dropped: {sheet.where(np.sort(later))}.")
    return order[np.append(True, ~repeated)]


def _finer_date(sheet: Sheet) -> str:
    """Advice for a sheet dated by a year alone, if another column has the month or quarter."""
    finer = [name for name in sheet.columns if fold(name) in ("month", "quarter", "qtr")]
    if not finer or parse_date(sheet.columns["date"].iloc[0]).number is None:
        return ""
    joined = f"{sheet.header('date')}+{finer[0]}"
    return f" If the date is in two columns, give {option('date_col')} {joined!r}."


def differ(left: NDArray[Any], right: NDArray[Any]) -> Mask:
    """Elementwise inequality in which two missing values are equal."""
    unequal: Mask = left != right
    if left.dtype.kind == "f":
        unequal &= ~(np.isnan(left) & np.isnan(right))
    return unequal
