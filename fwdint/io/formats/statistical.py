"""Reading Stata and SAS files, through pandas."""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from fwdint.errors import InputError
from fwdint.io import limits
from fwdint.io.dialect import option
from fwdint.io.formats.raw_table import SAVE_AS, RawTable
from fwdint.io.headers import clean_header

_KINDS = {
    "Stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]"),
    "SAS transport": re.compile(rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*"),
    "SAS": re.compile(rb"\x00{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf"),
}
_SAS_DAYS = re.compile(rb"(DATE|(YYMMDD|MMDDYY|DDMMYY|YYMM|MMYY|YYQ)[A-Z]?|MONYY|[BE]8601DA)")
_SAS_SECONDS = re.compile(rb"DATETIME|[BE]8601DT")
_STATA_PERIODS = {"m": "M", "q": "Q", "y": "Y"}


def statistical_format(content: bytes) -> str | None:
    """The format that the first bytes show: "Stata", "SAS transport", "SAS", or None."""
    return next((kind for kind, mark in _KINDS.items() if mark.match(content)), None)


def read_statistical(content: bytes, name: str, kind: str, encoding: str | None) -> RawTable:
    """The table in a file whose format is `kind`. `encoding` is the user's code page, if any."""
    read = {"Stata": _stata, "SAS transport": _transport, "SAS": _sas}[kind]
    try:
        with warnings.catch_warnings():
            # A date that pandas leaves as a number is met again, with its row, in the date column.
            warnings.simplefilter("ignore")
            return read(content, name, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file raises whatever the parser meets.
        raise InputError(f"{name} cannot be read as a {kind} file ({error}). {SAVE_AS}") from error


def _stata(content: bytes, name: str, encoding: str | None) -> RawTable:
    reader: Any
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as reader:
        columns = list(reader.variable_labels())
        # pandas has no public way to a column's format or to the name of its value labels.
        limits.check_shape(name, reader._nobs, len(columns))
        forms, label_names = list(reader._fmtlist), list(reader._lbllist)
        frame, sets = reader.read(), reader.value_labels()
    labels = {}
    for column, form, label_name in zip(columns, forms, label_names, strict=True):
        cells = frame[column]
        # pandas dates 2020q1 on 1 January, which would pass for a month.
        if (unit := re.match(r"%-?t([mqy])", form)) and cells.dtype.kind == "M":
            frame[column] = cells.dt.to_period(_STATA_PERIODS[unit[1]])
        elif label_name in sets:
            named = cells.map(sets[label_name]).astype(object)
            labels[clean_header(column)] = named.where(named.notna(), cells)
    raw = RawTable.of_frame(frame)
    raw.labels = labels
    return raw


def _transport(content: bytes, name: str, encoding: str | None) -> RawTable:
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
    return _decoded(frame, name, encoding, "cp1252")


def _sas(content: bytes, name: str, encoding: str | None) -> RawTable:
    reader: Any
    with pd.read_sas(io.BytesIO(content), format="sas7bdat", iterator=True) as reader:
        limits.check_shape(name, reader.row_count, len(reader.column_names))
        frame, declared = reader.read(), reader.inferred_encoding
        if len(frame) != reader.row_count:
            raise ValueError("it is cut short")
    return _decoded(frame, name, encoding, "cp1252" if "unknown" in declared else declared)


def _decoded(frame: pd.DataFrame, name: str, given: str | None, usual: str) -> RawTable:
    """The frame with its bytes decoded: as UTF-8, else in the `given` or `usual` code page."""
    raw = RawTable.of_frame(frame)
    for position, cells in enumerate(raw.columns):
        if cells.dtype != object:
            continue
        for page in ("utf-8", given or usual):
            try:
                text = {cell: cell.decode(page) for cell in cells.dropna().unique()}
            except UnicodeError:
                continue
            raw.columns[position] = cells.map(text)
            note = f"the text is read as {page}. If names look wrong, give {option('encoding')}."
            if page != "utf-8" and note not in raw.notes:
                raw.notes.append(note)
            break
        else:
            raise InputError(
                f"{name}, column {raw.headers[position]!r}: the text is not {given or usual}. "
                f"Name its code page with {option('encoding')}."
            )
    return raw
