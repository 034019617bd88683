"""`open_sheet`: the one place where a file or DataFrame is opened.

Text is kept as text here. What a cell means depends on its column (001004 is a name, not a number),
so that is left to `fwdint.io.numbers`, `fwdint.io.codes` and `fwdint.io.dates`.
"""

import hashlib
import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from fwdint.errors import InputError
from fwdint.io import limits
from fwdint.io.dates.ambiguous import check_no_dates, resolve_dates
from fwdint.io.dialect import Dialect, option
from fwdint.io.formats.compression import ZIP, unpack
from fwdint.io.formats.delimited import read_delimited
from fwdint.io.formats.raw_table import SAVE_AS, RawTable
from fwdint.io.formats.statistical import read_statistical, statistical_format
from fwdint.io.formats.workbook import read_workbook
from fwdint.io.headers import Keys, clean_header, is_footnote
from fwdint.io.sheet import LIST_EVENTS, Sheet, as_text, distinct_cells, fold, spelling
from fwdint.text import quoted
from fwdint.types import Index, Mask

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_FIRST_NAMELESS = "Unnamed: 0"


def open_sheet(source: Source, role: str, dialect: Dialect | None = None) -> Sheet:
    """Open a path or DataFrame. The format is told from the content, not the file's name.

    `role` says what the file is for, and so which key columns to look for. These come named `firm`,
    `date` and `event`. Dates that are ambiguous by themselves come rewritten as 2020-01-31.
    """
    keys = Keys(role, dialect or Dialect())
    if isinstance(source, pd.DataFrame):
        name, sha256 = f"the {role} DataFrame", None
        raw = _from_frame(source, name, keys)
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        raw, sha256 = _from_file(name, keys)
    else:
        raise InputError(f"The {role} must be a path or a DataFrame, not {type(source).__name__}.")
    sheet = Sheet(
        name,
        _named_columns(raw, name),
        raw.length,
        sha256,
        keys.dialect,
        [f"{name}: {note}" for note in raw.notes],
        raw.settled,
        raw.places,
        raw.unit,
        role,
        raw.delimiter,
        raw.labels,
    )
    sheet = _name_keys(_set_stop_aside(_drop_non_data_rows(sheet)), keys)
    if role in LIST_EVENTS:
        event = pd.Series(
            pd.Categorical.from_codes(np.zeros(sheet.length, int), pd.Index([LIST_EVENTS[role]]))
        )
        sheet = replace(sheet, columns={**sheet.columns, "event": event})
    # Holdings are of one date, whichever it is.
    if "date" in sheet.columns and role != "holdings":
        sheet = resolve_dates(sheet, raw.day_zero)
    elif role == "removals" and "firm" in sheet.columns:
        check_no_dates(sheet)
    return sheet


def _from_file(name: str, keys: Keys) -> tuple[RawTable, str]:
    """The file's table, and the SHA-256 hash of its bytes."""
    try:
        path = Path(name).expanduser()
        limits.check_size(name, path.stat().st_size)
        content = path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read the {keys.role} file {name}: {reason}. Check the path."
        ) from error
    sha256 = hashlib.sha256(content).hexdigest()
    content = unpack(content, name)
    if content.startswith(b"PAR1"):
        return _from_frame(_parse_parquet(content, name), name, keys), sha256
    if content.startswith(ZIP):
        return read_workbook(content, name, keys), sha256
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old xls spreadsheet, or has a password. {SAVE_AS}")
    if kind := statistical_format(content):
        return read_statistical(content, name, kind, keys.dialect.encoding), sha256
    return read_delimited(content, name, keys), sha256


def _parse_parquet(content: bytes, name: str) -> pd.DataFrame:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        limits.check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        # Column by column, so that the file is not held in both forms at once.
        frame: pd.DataFrame = file.read().to_pandas(
            date_as_object=False, split_blocks=True, self_destruct=True
        )
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from error
    return frame


def _from_frame(frame: pd.DataFrame, name: str, keys: Keys) -> RawTable:
    """A DataFrame's columns, and those levels of its index that are keys."""
    limits.check_shape(name, *frame.shape)
    raw = RawTable.of_frame(frame)
    for level, label in enumerate(frame.index.names):
        cells, header = frame.index.get_level_values(level), clean_header(label)
        is_dates = isinstance(cells, pd.DatetimeIndex | pd.PeriodIndex)
        if not header and is_dates and not keys.candidates("date", raw.headers):
            header = "date"
        headers = [*raw.headers, header]
        is_key = any(header in keys.candidates(key, headers) for key in keys.wanted)
        if is_key and header not in raw.headers:
            raw.headers.append(header)
            raw.columns.append(pd.Series(cells))
    return raw


def _named_columns(raw: RawTable, name: str) -> dict[str, pd.Series]:
    """The columns by header. Repeated headers are refused."""
    repeated = [header for header, count in Counter(raw.headers).items() if header and count > 1]
    if repeated:
        raise InputError(
            f"{name} has more than one column named {quoted(repeated)}. Rename or delete one."
        )
    return {
        header or f"Unnamed: {position}": cells
        for position, (header, cells) in enumerate(zip(raw.headers, raw.columns, strict=True))
        # Spreadsheets leave empty, nameless columns beside the real ones.
        if header or not _blank(cells).all()
    }


def _blank(cells: pd.Series) -> Mask:
    """Which cells are missing or hold only spaces."""
    if cells.dtype.kind in "biufM":
        return cells.isna().to_numpy()
    if cells.dtype != object and pd.api.types.is_string_dtype(cells.dtype):
        return (
            cells.str.strip().eq("").to_numpy(dtype=bool, na_value=True) | cells.isna().to_numpy()
        )
    spaces = [isinstance(cell, str) and not cell.strip() for cell in cells.tolist()]
    return np.array(spaces, dtype=bool) | cells.isna().to_numpy()


def _drop_non_data_rows(sheet: Sheet) -> Sheet:
    """The sheet without empty rows, repeats of the header, and footnotes."""
    if not sheet.length or not sheet.columns:
        return sheet
    columns = list(sheet.columns.values())
    # A lone column of a DataFrame has no empty rows, only missing values.
    if len(columns) == 1 and sheet.places is None:
        return sheet
    empty = np.flatnonzero(_blank(columns[0]))
    for cells in columns[1:]:
        empty = empty[_blank(cells.iloc[empty])]
    keep = np.ones(sheet.length, dtype=bool)
    keep[empty] = False
    if sheet.places is not None:
        if len(repeats := _repeats_of_header(sheet)):
            sheet.note(f"the header is repeated on {sheet.where(repeats)}, which is skipped.")
            keep[repeats] = False
        if len(columns) > 1:
            keep[_footnote_rows(sheet, np.flatnonzero(keep))] = False
    return sheet if keep.all() else sheet.take(keep)


def _repeats_of_header(sheet: Sheet) -> Index:
    """The rows that repeat the header, as in files that were joined end to end."""
    named = [header for header in sheet.columns if not header.startswith("Unnamed: ")]
    rows = np.arange(sheet.length if named else 0)
    for header in named:
        if len(rows):
            cells, codes = distinct_cells(sheet if header == named[0] else sheet.take(rows), header)
            same = [fold(as_text(cell)) == fold(header) for cell in cells]
            rows = rows[np.array(same)[codes]]
    return rows


def _footnote_rows(sheet: Sheet, rows: Index) -> Index:
    """The last of `rows`, if they have only a first cell and it reads as a footnote."""
    assert sheet.places is not None
    first, *others = sheet.columns.values()
    tail = rows[-20:]
    filled = ~np.all([_blank(cells.iloc[tail]) for cells in others], axis=0)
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


def _set_stop_aside(sheet: Sheet) -> Sheet:
    """A panel with the column that `stop_col` names, if it has one, moved to `Sheet.stop`."""
    dialect = sheet.dialect
    start, stop = (
        [spelling(name, sheet.columns) for name in names if name in sheet.columns]
        for names in (dialect.start_col, dialect.stop_col)
    )
    if sheet.role != "panel" or not (start or stop):
        return sheet
    if not stop or (dialect.start_col and not start) or start[:1] == stop[:1]:
        raise InputError(
            f"{sheet.name} needs a column of start dates and another of stop dates; its columns "
            f"are {quoted(sheet.columns)}. Name them with {option('start_col')} and "
            f"{option('stop_col')}."
        )
    return replace(
        sheet,
        columns={name: cells for name, cells in sheet.columns.items() if name != stop[0]},
        stop=sheet.labels.get(stop[0], sheet.columns[stop[0]]),
        headers={"stop": stop[0]},
    )


def _name_keys(sheet: Sheet, keys: Keys) -> Sheet:
    """The sheet with its key columns renamed `firm`, `date` and `event`."""
    chosen = keys.choose(sheet.name, list(sheet.columns))
    columns = dict(sheet.columns)
    if _FIRST_NAMELESS in columns and _FIRST_NAMELESS not in chosen.values():
        # pandas and R write their index first, under no name.
        if keys.wanted == ("date",) and not chosen:
            chosen["date"] = _FIRST_NAMELESS
        elif keys.wanted[0] in chosen and _counts_rows(sheet):
            del columns[_FIRST_NAMELESS]
            sheet.note("the first column has no name, and is taken as row numbers.")
    for key, header in chosen.items():
        if header == key:
            continue
        sheet.note(f"the column {header!r} is read as the {key}.")
        if key in columns and key not in chosen.values():
            del columns[key]
            sheet.note(f"the column {key!r} is not used.")
        if fold(header) not in map(fold, keys.given(key)) and header != _FIRST_NAMELESS:
            # The plain name goes first, so that a file with both is read as it would be today.
            sheet.settled[f"{key}_col"] = (key, header)
    names = {header: key for key, header in chosen.items()}
    return replace(
        sheet,
        columns={names.get(header, header): cells for header, cells in columns.items()},
        labels={names.get(h, h): cells for h, cells in sheet.labels.items() if h in columns},
        headers=sheet.headers | chosen,
    )


def _counts_rows(sheet: Sheet) -> bool:
    """Whether the nameless first column starts with whole numbers, as a row index does."""
    cells = sheet.columns[_FIRST_NAMELESS].iloc[:1000]
    return all(re.fullmatch(r"\d+", as_text(cell)) for cell in cells)
