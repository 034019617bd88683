"""`open_sheet`: the one place where a file, a database's table or a DataFrame is opened.

Text is kept as text here. What a cell means depends on its column (001004 is a name, not a number),
so that is left to `fwdint.io.numbers`, `fwdint.io.codes` and `fwdint.io.dates`.
"""

import hashlib
import os
import re
from dataclasses import replace
from itertools import takewhile
from typing import TypeAlias

import numpy as np
import pandas as pd

from fwdint.errors import InputError
from fwdint.io import limits, rows, vendors
from fwdint.io.codes import check_one_event
from fwdint.io.dates.ambiguous import check_no_dates, resolve_dates
from fwdint.io.dates.forms import is_date
from fwdint.io.dates.parts import join_date
from fwdint.io.dialect import Dialect, option
from fwdint.io.formats.compression import ZIP, unpack
from fwdint.io.formats.database import read_database
from fwdint.io.formats.delimited import read_delimited
from fwdint.io.formats.parquet import PARQUET, read_parquet, read_parquet_folder
from fwdint.io.formats.raw_table import SAVE_AS, RawTable
from fwdint.io.formats.statistical import read_statistical, statistical_format
from fwdint.io.formats.workbook import read_workbook
from fwdint.io.headers import Keys, clean_header, date_parts
from fwdint.io.locations import DatabaseSource, expand_home, is_url, safe_name
from fwdint.io.sheet import LIST_EVENTS, NAMELESS, Sheet, Unreadable, as_text, fold, spelling
from fwdint.text import quoted

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_FIRST_NAMELESS = f"{NAMELESS}0"


def open_sheet(source: Source, role: str, dialect: Dialect | None = None) -> Sheet:
    """Open a path, a database's `URL#table` or a DataFrame. A file's content tells its format.

    `role` says what the file is for, and so which key columns to look for. These come named `firm`,
    `date` and `event`. Dates that are ambiguous by themselves come rewritten as 2020-01-31.
    """
    keys = Keys(role, dialect or Dialect())
    name, raw, sha256 = _read(source, keys)
    columns = [
        (header or f"{NAMELESS}{position}", cells)
        for position, (header, cells) in enumerate(zip(raw.headers, raw.columns, strict=True))
        # Spreadsheets leave empty, nameless columns beside the real ones.
        if header or not rows.blank(cells).all()
    ]
    headers = [header for header, _ in columns]
    sheet = Sheet(
        name,
        # By position until the rows are known, since headers may repeat.
        {str(position): cells for position, (_, cells) in enumerate(columns)},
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
    sheet = _name_columns(rows.drop_non_data_rows(sheet, headers), headers)
    sheet = _name_keys(_set_stop_aside(sheet), keys)
    if role in LIST_EVENTS:
        sheet = _with_listed_event(sheet)
    elif role == "events" and "date" in sheet.columns and "event" in sheet.columns:
        sheet = rows.drop_firms_without_events(sheet)
    # Holdings are of one date, whichever it is.
    if "date" in sheet.columns and role != "holdings":
        sheet = resolve_dates(sheet, raw.day_zero)
    elif role == "removals" and "firm" in sheet.columns:
        check_no_dates(sheet)
    elif keys.needs_date:
        _check_layout(sheet)
    return sheet


def _read(source: Source, keys: Keys) -> tuple[str, RawTable, str | None]:
    """The source's name for messages, its table, and its SHA-256 hash unless it is a DataFrame."""
    if isinstance(source, pd.DataFrame):
        name = f"the {keys.role} DataFrame"
        return name, _from_frame(source, name, keys), None
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The {keys.role} must be a path or a DataFrame, or a database's URL as text, not "
            f"{type(source).__name__}."
        )
    if is_url(source):
        database = DatabaseSource.parse(str(source), keys.role)
        return database.name, *read_database(database)
    name, path = safe_name(source), expand_home(source)
    try:
        if os.fspath(source) and path.is_dir():
            frame, sha256 = read_parquet_folder(path, name)
            return name, _from_frame(frame, name, keys), sha256
        limits.check_size(name, path.stat().st_size)
        content = path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
    else:
        sha256 = hashlib.sha256(content).hexdigest()
        content = unpack(content, name)
        return name, _from_bytes(content, name, keys), sha256
    # Not chained to the system's error: the path may be a mistyped URL, with its password.
    raise InputError(f"Cannot read the {keys.role} file {name}: {reason}. Check the path.")


def _from_bytes(content: bytes, name: str, keys: Keys) -> RawTable:
    if content.startswith(PARQUET):
        return _from_frame(read_parquet(content, name), name, keys)
    if content.startswith(ZIP):
        return read_workbook(content, name, keys)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old xls spreadsheet, or has a password. {SAVE_AS}")
    if content.startswith(b"SQLite format 3\0"):
        raise InputError(f"{name} is a SQLite database. Name its table: sqlite:///{name}#table.")
    if kind := statistical_format(content):
        return read_statistical(content, name, kind, keys)
    return read_delimited(content, name, keys)


def _from_frame(frame: pd.DataFrame, name: str, keys: Keys) -> RawTable:
    """A DataFrame's columns, and those levels of its index that are keys."""
    limits.check_shape(name, *frame.shape)
    raw = RawTable.of_frame(frame)
    levels = [clean_header(label) for label in frame.index.names]
    for level, header in enumerate(levels):
        cells = frame.index.get_level_values(level)
        is_dates = isinstance(cells, pd.DatetimeIndex | pd.PeriodIndex)
        if not header and is_dates and not keys.candidates("date", raw.headers):
            header = "date"
        headers = list(dict.fromkeys([*raw.headers, header, *levels]))
        found = [name for key in keys.wanted for name in keys.candidates(key, headers)]
        found += [part for name in found for part in date_parts(name, headers)]
        is_stop = fold(header) in map(fold, keys.dialect.stop_col)
        if (header in found or is_stop) and header not in raw.headers:
            raw.headers.append(header)
            raw.columns.append(pd.Series(cells))
    return raw


def _name_columns(sheet: Sheet, headers: list[str]) -> Sheet:
    """The sheet with its columns under their headers.

    Columns that share a header are one if they agree, as the keys of a join do. Otherwise they are
    refused when they are used.
    """
    columns: dict[str, pd.Series] = {}
    for header, cells in zip(headers, sheet.columns.values(), strict=True):
        if header not in columns:
            columns[header] = cells
        elif not _agree(columns[header], cells):
            problem = f"has more than one column named {quoted([header])}. Rename or delete one."
            columns[header] = Unreadable(problem, whole_column=True).column(sheet.length)
    return replace(sheet, columns=columns)


def _agree(left: pd.Series, right: pd.Series) -> bool:
    try:
        return left.equals(right)
    except (ValueError, TypeError, NotImplementedError):  # Lists cannot always be compared.
        return False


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
    """The sheet with its key columns renamed `firm`, `date` and `event`, from its first date on."""
    headers = list(sheet.columns)
    chosen = keys.choose(sheet.name, headers)
    if (
        "date" not in chosen
        and _starts_with_dates(sheet, keys)
        and headers[0] not in chosen.values()
    ):
        chosen["date"] = headers[0]
    if "date" in chosen:
        parts = [] if chosen["date"] in headers else date_parts(chosen["date"], headers)
        if sheet.role != "holdings":
            sheet = rows.drop_rows_under_header(
                sheet, chosen | {"date": [*parts, chosen["date"]][0]}
            )
        if parts:
            sheet = join_date(sheet, chosen["date"], parts)
    columns = dict(sheet.columns)
    # pandas and R write their index first, under no name.
    is_spare = _FIRST_NAMELESS in columns and _FIRST_NAMELESS not in chosen.values()
    if is_spare and any(key in chosen for key in keys.wanted[:1]) and _counts_rows(sheet):
        del columns[_FIRST_NAMELESS]
        sheet.note("the first column has no name, and is taken as row numbers.")
    for key, header in chosen.items():
        if header == key:
            continue
        sheet.note(f"the column {header!r} is read as the {key}.")
        if key in columns and key not in chosen.values():
            del columns[key]
            sheet.note(f"the column {key!r} is not used.")
        is_usual = bool(keys.candidates(key, header.split("+")))
        is_guessed = is_usual and fold(header) not in map(fold, keys.given(key))
        if is_guessed or (key == "firm" and vendors.is_identifier(header)):
            # The plain name goes first, so that a file with both is read as it would be today.
            sheet.settled[f"{key}_col"] = (key, header)
    names = {header: key for key, header in chosen.items()}
    sheet = replace(
        sheet,
        columns={names.get(header, header): cells for header, cells in columns.items()},
        labels={names.get(h, h): cells for h, cells in sheet.labels.items() if h in columns},
        headers=sheet.headers | chosen,
    )
    vendors.check_guesses(sheet)
    return sheet


def _starts_with_dates(sheet: Sheet, keys: Keys) -> bool:
    """Whether the first column has the dates, though its header does not say so.

    A series' dates often have no name, and a header of several rows names them in its last.
    """
    if not sheet.columns:
        return False
    header, cells = next(iter(sheet.columns.items()))
    if header == _FIRST_NAMELESS and keys.wanted == ("date",):
        return True
    texts = rows.first_texts(cells)
    above = list(takewhile(lambda text: not re.search(r"\d", text), texts))
    return keys.needs_date and above != texts and bool(keys.candidates("date", above))


def _counts_rows(sheet: Sheet) -> bool:
    """Whether the nameless first column starts with whole numbers, as a row index does."""
    cells = sheet.columns[_FIRST_NAMELESS].iloc[:1000]
    return all(re.fullmatch(r"\d+", as_text(cell)) for cell in cells)


def _with_listed_event(sheet: Sheet) -> Sheet:
    """A list of defaults or of other exits, with that event in a column."""
    if "firm" not in sheet.columns or "date" not in sheet.columns:
        return sheet
    for name in (*sheet.dialect.event_col, "event"):
        if name in sheet.columns:
            header = spelling(name, sheet.columns)
            labels = {"event": sheet.labels[header]} if header in sheet.labels else {}
            columns = {"event": sheet.columns[header]}
            check_one_event(
                replace(sheet, columns=columns, labels=labels, headers={"event": header})
            )
            break
    event = pd.Series(np.full(sheet.length, LIST_EVENTS[sheet.role], dtype=object))
    labels = {name: cells for name, cells in sheet.labels.items() if name != "event"}
    return replace(sheet, columns={**sheet.columns, "event": event}, labels=labels)


def _check_layout(sheet: Sheet) -> None:
    """Refuse a sheet with no date column if its header has dates: it is wide, or is no header."""
    headers = [sheet.header(name) for name in sheet.columns if not name.startswith(NAMELESS)]
    # The World Bank heads a year "2019 [YR2019]".
    dates = [header for header in headers if is_date(header.partition(" [")[0])]
    if len(dates) > 1 and dates == headers[-len(dates) :] and not is_date(headers[0]):
        each = "date" if sheet.role in ("macro", "scenario") else "firm and date"
        raise InputError(
            f"{sheet.name} is a wide table, whose dates run across the header: {quoted(dates, 3)}. "
            f"Give one row a {each}, and one column a variable."
        )
    if dates and "firm" not in sheet.columns:
        raise InputError(
            f"{sheet.name} has no column 'date', and seems to have no header: its first row is "
            f"{quoted(headers, 8)}. Add a row of column names above it."
        )
