"""Rows that hold no data: empty ones, repeated headers, units under the header, and footnotes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fwdint.io.headers import NUMBER_OR_DATE, is_footnote
from fwdint.io.numbers import MISSING
from fwdint.io.sheet import NAMELESS, Sheet, as_text, fold, parse_distinct
from fwdint.types import Index, Mask

# The most rows of units and codes under a header, or of footnotes under a table.
_MOST_REMARKS = 20


def blank(cells: pd.Series) -> Mask:
    """Which cells are missing or hold only spaces."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return np.append(blank(pd.Series(cells.cat.categories)), True)[cells.cat.codes]
    if cells.dtype == object:
        spaces = [isinstance(cell, str) and not cell.strip() for cell in cells.tolist()]
        return np.array(spaces, dtype=bool) | cells.isna().to_numpy()
    if pd.api.types.is_string_dtype(cells.dtype):
        return (
            cells.str.strip().eq("").to_numpy(dtype=bool, na_value=True) | cells.isna().to_numpy()
        )
    return cells.isna().to_numpy()


def drop_non_data_rows(sheet: Sheet, headers: Sequence[str]) -> Sheet:
    """The sheet without empty rows, repeats of its columns' `headers`, and footnotes."""
    if not sheet.length or not sheet.columns:
        return sheet
    columns = list(sheet.columns.values())
    # A lone column of a DataFrame has no empty rows, only missing values.
    if len(columns) == 1 and sheet.places is None:
        return sheet
    empty = np.flatnonzero(blank(columns[0]))
    for cells in columns[1:]:
        empty = empty[blank(cells.iloc[empty])]
    keep = np.ones(sheet.length, dtype=bool)
    keep[empty] = False
    if sheet.places is not None:
        if len(repeats := _repeats_of_header(sheet, headers)):
            sheet.note(f"the header is repeated on {sheet.where(repeats)}, which is skipped.")
            keep[repeats] = False
        if len(columns) > 1:
            keep[_footnote_rows(sheet, np.flatnonzero(keep))] = False
    return sheet if keep.all() else sheet.take(keep)


def _repeats_of_header(sheet: Sheet, headers: Sequence[str]) -> Index:
    """The rows that repeat the header, as in files that were joined end to end."""
    named = [
        (header, cells)
        for header, cells in zip(headers, sheet.columns.values(), strict=True)
        if not header.startswith(NAMELESS)
    ]
    rows = np.arange(sheet.length if named else 0)
    for header, cells in named:
        if len(rows):
            codes, distinct = pd.factorize(cells if len(rows) == len(cells) else cells.iloc[rows])
            same = [fold(as_text(cell)) == fold(header) for cell in distinct.tolist()]
            rows = rows[np.array([*same, False])[codes]]
    return rows


def _footnote_rows(sheet: Sheet, rows: Index) -> Index:
    """The last of `rows`, if they have only a first cell and it reads as a footnote."""
    assert sheet.places is not None
    first, *others = sheet.columns.values()
    tail = rows[-_MOST_REMARKS:]
    filled = ~np.all([blank(cells.iloc[tail]) for cells in others], axis=0)
    if not filled.any() or filled[-1]:
        return rows[:0]
    last = np.flatnonzero(filled)[-1]
    notes = tail[last + 1 :]
    # In holdings, a long name alone on its row may be a firm.
    gap = sheet.places[notes[0]] > sheet.places[tail[last]] + 1 and sheet.role != "holdings"
    texts = [as_text(cell) for cell in first.iloc[notes]]
    if not all(is_footnote(text, gap) for text in texts):
        return rows[:0]
    sheet.note(f"the text from {sheet.where(notes[0])}, {texts[0][:60]!r}, is taken as a footnote.")
    return notes


def first_texts(cells: pd.Series) -> list[str]:
    """A column's cells as far down as rows of units may reach, with "" for a missing value."""
    head = cells.iloc[: _MOST_REMARKS + 1]
    texts = ["" if gap else as_text(cell) for cell, gap in zip(head, head.isna(), strict=True)]
    return ["" if text.lower() in MISSING else text for text in texts]


def drop_rows_under_header(sheet: Sheet, keys: dict[str, str]) -> Sheet:
    """The sheet without the rows of units, codes and remarks above the first date.

    `keys` has the header of each key. A row of data that only lacks its date is kept.
    """
    date = keys["date"]
    labels = first_texts(sheet.columns[date])
    count = next((row for row, text in enumerate(labels) if re.search(r"\d", text)), 0)
    if not count:
        return sheet
    others = {name: first_texts(cells) for name, cells in sheet.columns.items() if name != date}
    numbers = {
        name: [bool(NUMBER_OR_DATE.fullmatch(text)) for text in texts]
        for name, texts in others.items()
    }

    def is_remark(row: int) -> bool:
        has_numbers = any(column[row] for column in numbers.values())
        if "firm" not in keys:
            return bool(labels[row]) or not has_numbers
        if has_numbers:
            return False
        # Among firms, it has neither firm nor event, or a word where the rows have a quantity.
        keyed = "".join(others[name][row] for name in keys.values() if name in others)
        return not re.search(r"\w", keyed) or any(
            texts[row] and any(numbers[name][count:])
            for name, texts in others.items()
            if name not in keys.values()
        )

    if not all(map(is_remark, range(count))):
        return sheet
    first = next(filter(None, [labels[0], *(texts[0] for texts in others.values())]), "")
    sheet.caution(
        f"what is between the header and the first date, from {first[:60]!r}, is taken as units "
        f"or remarks, and skipped: {sheet.where(np.arange(count))}."
    )
    return sheet.take(np.arange(count, sheet.length))


def drop_firms_without_events(sheet: Sheet) -> Sheet:
    """An events file without the rows that have neither date nor event, as for active firms."""
    empty = np.ones(sheet.length, dtype=bool)
    for key in ("date", "event"):
        missing, codes = parse_distinct(sheet, key, lambda cell: as_text(cell).lower() in MISSING)
        empty &= np.array(missing, dtype=bool)[codes]
    if not empty.any():
        return sheet
    sheet.note(f"rows with neither a date nor an event are skipped ({empty.sum():,} of them).")
    return sheet.take(~empty)
