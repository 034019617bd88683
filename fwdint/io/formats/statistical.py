"""Reading Stata and SAS files, through pandas."""

import io
import re
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from fwdint.errors import InputError
from fwdint.io import limits
from fwdint.io.dialect import option
from fwdint.io.formats.raw_table import SAVE_AS, RawTable
from fwdint.io.headers import Keys, clean_header
from fwdint.io.sheet import Unreadable

_KINDS = {
    "Stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]"),
    "SAS transport": re.compile(rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*"),
    "SAS": re.compile(rb"\x00{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf"),
}
_SAS_DAYS = re.compile(rb"(DATE|(YYMMDD|MMDDYY|DDMMYY|YYMM|MMYY|YYQ)[A-Z]?|MONYY|[BE]8601DA)")
_SAS_SECONDS = re.compile(rb"DATETIME|[BE]8601DT")
_STATA_PERIODS = {"m": "M", "q": "Q", "h": "M", "y": "Y"}


def statistical_format(content: bytes) -> str | None:
    """The format that the first bytes show: "Stata", "SAS transport", "SAS", or None."""
    return next((kind for kind, mark in _KINDS.items() if mark.match(content)), None)


def read_statistical(content: bytes, name: str, kind: str, keys: Keys) -> RawTable:
    """The table in a file whose format is `kind`."""
    read = {"Stata": _stata, "SAS transport": _transport, "SAS": _sas}[kind]
    try:
        with warnings.catch_warnings():
            # A date that pandas leaves as a number is met again, with its row, in the date column.
            warnings.simplefilter("ignore")
            return read(content, name, keys)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file raises whatever the parser meets.
        raise InputError(f"{name} cannot be read as a {kind} file ({error}). {SAVE_AS}") from error


def _stata(content: bytes, name: str, keys: Keys) -> RawTable:
    reader: Any
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as reader:
        columns = list(reader.variable_labels())
        # pandas has no public way to a column's format, its value labels' name or the encoding.
        limits.check_shape(name, reader._nobs, len(columns))
        # It knows neither left-aligned dates nor times with leap seconds.
        forms = [re.sub("^%-", "%", form).replace("%tC", "%tc") for form in reader._fmtlist]
        reader._fmtlist, label_names = forms, list(reader._lbllist)
        # Before Stata 14, text is in the code page of whoever wrote it.
        has_code_page = reader._format_version < 118
        frame, sets = reader.read(), reader.value_labels()
    raw = RawTable.of_frame(frame)
    firm = keys.candidates("firm", raw.headers)
    for position, (form, label_name) in enumerate(zip(forms, label_names, strict=True)):
        header, cells = raw.headers[position], raw.columns[position]
        # pandas dates 2020q1 on 1 January, which would pass for a month.
        if (unit := re.match(r"%t([mqhy])", form)) and cells.dtype.kind == "M":
            periods = cells.dt.to_period(_STATA_PERIODS[unit[1]])
            raw.columns[position] = periods + 5 if unit[1] == "h" else periods
        elif label_name in sets:
            if header in firm and (label := _shared_label(cells, sets[label_name])) is not None:
                raw.notes.append(
                    f"two values of {header!r} have the label {label[:60]!r}, so the firms are "
                    "named by their numbers."
                )
                continue
            named = cells.map(sets[label_name]).astype(object)
            if has_code_page:
                named = _recoded(named, raw, keys.dialect.encoding)
            raw.labels[header] = named.where(named.notna(), cells)
        elif has_code_page and cells.dtype.kind == "O":
            raw.columns[position] = _recoded(cells, raw, keys.dialect.encoding)
    return raw


def _shared_label(cells: pd.Series, labels: dict[Any, str]) -> str | None:
    """A label that two numbers have, whether or not both are in this file's rows."""
    unlabelled = [number for number in cells.dropna().unique() if number not in labels]
    counts = Counter(map(clean_header, [*labels.values(), *unlabelled]))
    return next((label for label, count in counts.items() if count > 1), None)


def _recoded(cells: pd.Series, raw: RawTable, page: str | None) -> pd.Series:
    """Text that pandas took for Latin-1, in the user's code page."""
    texts = cells.dropna().unique().tolist()
    if not all(isinstance(text, str) for text in texts) or "".join(texts).isascii():
        return cells
    if page is None:
        _note_code_page(raw, "latin-1")
        return cells
    return _decoded_column(cells.str.encode("latin-1"), raw, page)


def _transport(content: bytes, name: str, keys: Keys) -> RawTable:
    reader: Any
    with pd.read_sas(io.BytesIO(content), format="xport", iterator=True) as reader:
        body, width = content[reader.record_start :], reader.record_length
        if len(body) % 80 or b"HEADER RECORD*******MEMBER" in body:
            raise ValueError("it is cut short, or holds several tables")
        # pandas takes blank cells in the last rows for padding, and would lose those rows.
        reader.nobs = -(-len(body.rstrip(b" ")) // width)
        limits.check_shape(name, reader.nobs, len(reader.fields))
        frame = reader.read() if reader.nobs else pd.DataFrame(columns=reader.columns)
        fields = reader.fields
    for column, field in zip(frame.columns, fields, strict=True):
        if frame[column].dtype.kind == "f":
            # pandas reads a zero as the least number of the format, 16 ** -65.
            cells = frame[column].mask(np.abs(frame[column]) <= 16.0**-65, 0.0)
            form = field["nform"].upper()
            for forms, seconds in ((_SAS_DAYS, 86_400), (_SAS_SECONDS, 1)):
                if forms.fullmatch(form):
                    since = (np.floor(cells.to_numpy()) * seconds).astype("timedelta64[s]")
                    cells = np.datetime64("1960-01-01") + since
            frame[column] = cells
    return _decoded(frame, keys.dialect.encoding or "cp1252")


def _sas(content: bytes, name: str, keys: Keys) -> RawTable:
    reader: Any
    with pd.read_sas(io.BytesIO(content), format="sas7bdat", iterator=True) as reader:
        limits.check_shape(name, reader.row_count, len(reader.column_names))
        frame, declared = reader.read(), reader.inferred_encoding
        if len(frame) != reader.row_count:
            raise ValueError("it is cut short")
    return _decoded(
        frame, keys.dialect.encoding or ("cp1252" if "unknown" in declared else declared)
    )


def _decoded(frame: pd.DataFrame, page: str) -> RawTable:
    """The frame with its bytes decoded."""
    raw = RawTable.of_frame(frame)
    raw.columns = [
        _decoded_column(cells, raw, page) if cells.dtype == object else cells
        for cells in raw.columns
    ]
    return raw


def _decoded_column(cells: pd.Series, raw: RawTable, page: str) -> pd.Series:
    """A column of bytes as text: UTF-8 if it can be, and else in the code page."""
    for encoding in ("utf-8", page):
        try:
            text = {cell: cell.decode(encoding) for cell in cells.dropna().unique()}
        except UnicodeError:
            continue
        if encoding != "utf-8":
            _note_code_page(raw, page)
        return cells.map(text)
    problem = (
        f"has text that is not {page} in the column {cells.name!r}. Name its code page with "
        f"{option('encoding')}."
    )
    return Unreadable(problem, whole_column=True).column(len(cells))


def _note_code_page(raw: RawTable, page: str) -> None:
    note = f"the text is read as {page}. If names look wrong, give {option('encoding')}."
    if note not in raw.notes:
        raw.notes.append(note)
