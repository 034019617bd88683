"""The one place where a file or DataFrame is opened.

Text files are kept as text here. What a cell means depends on its column (001004 is a name, not a
number), so that is left to `fwdint.data.cells` and `fwdint.data.dates`.
"""

import csv
import gzip
import hashlib
import io
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from fwdint.data.dialect import Dialect
from fwdint.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

KEY_COLUMNS = ("firm", "date", "event")
_SAVE_AS = "Save it as comma-separated UTF-8 text, or as Parquet."


@dataclass(frozen=True, eq=False)
class Sheet:
    """Named columns of cells, and what to call them in a message."""

    name: str
    columns: dict[str, pd.Series]
    length: int
    sha256: str | None
    dialect: Dialect = field(default_factory=Dialect)
    notes: list[str] = field(default_factory=list)

    def learnt(self) -> Dialect:
        return self.dialect

    def require(self, names: Iterable[str], remedy: str) -> None:
        missing = [name for name in names if name not in self.columns]
        if missing:
            raise InputError(
                f"{self.name} has no column {quoted(missing)}; its columns are "
                f"{quoted(self.columns)}. {remedy}"
            )

    def cell_error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.name}, data row {row + 1}, column {column!r}: {problem}")


def quoted(names: Iterable[object], limit: int = 20) -> str:
    """Names for a message, cut short if there are many."""
    shown = [repr(str(name)[:60]) for name in names]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more if shown else "none"


def open_sheet(source: Source, role: str, dialect: Dialect | None = None) -> Sheet:
    return replace(_open(source, role), dialect=dialect or Dialect())


def _open(source: Source, role: str) -> Sheet:
    """Open a path or DataFrame. The format is told from the content, not the file's name."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, f"the {role} DataFrame", None)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The {role} must be a path or a DataFrame, not {type(source).__name__}.")
    name = os.fspath(source)
    try:
        content = Path(name).expanduser().read_bytes()
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read the {role} file {name}: {reason}. Check the path."
        ) from error
    sha256 = hashlib.sha256(content).hexdigest()
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} is a damaged gzip file ({error}). Copy it again.") from error
    parse = _parse_parquet if content.startswith(b"PAR1") else _parse_csv
    return _from_frame(parse(content, name), name, sha256)


def _from_frame(frame: pd.DataFrame, name: str, sha256: str | None) -> Sheet:
    headers = [_header(column) for column in frame.columns]
    keys = [n for n in frame.index.names if _header(n) in KEY_COLUMNS and _header(n) not in headers]
    if keys:
        frame = frame.reset_index(keys)
        headers = [_header(column) for column in frame.columns]
    repeated = [header for header, count in Counter(headers).items() if header and count > 1]
    if repeated:
        raise InputError(
            f"{name} has more than one column named {quoted(repeated)}. Rename or delete one."
        )
    columns = {}
    for position, header in enumerate(headers):
        cells = frame.iloc[:, position]
        # Spreadsheets leave empty, nameless columns after the last real one.
        if header or not (cells.isna() | cells.eq("")).all():
            columns[header or f"Unnamed: {position}"] = cells
    return Sheet(name, columns, len(frame), sha256)


def _header(label: object) -> str:
    # Otherwise a column headed "Event" would pass for a covariate.
    text = str(label).strip()
    return text.lower() if text.lower() in KEY_COLUMNS else text


def _parse_parquet(content: bytes, name: str) -> pd.DataFrame:
    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read()
        frame: pd.DataFrame = table.to_pandas(date_as_object=False)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from error
    return frame


def _parse_csv(content: bytes, name: str) -> pd.DataFrame:
    content = content.removeprefix(b"\xef\xbb\xbf").lstrip(b"\r\n")
    _check_text(content, name)
    headers = _csv_headers(content, name)
    positions = [str(position) for position in range(len(headers))]
    ragged: list[Any] = []

    def on_ragged(row: Any) -> str:
        if not row.text.strip():
            return "skip"
        ragged.append(row)
        return "error"

    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(content if content.endswith(b"\n") else content + b"\n"),
            pyarrow.csv.ReadOptions(column_names=positions, use_threads=False),
            pyarrow.csv.ParseOptions(invalid_row_handler=on_ragged),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(positions, pa.string())),
        ).slice(1)
    except pa.ArrowException as error:
        if not ragged:
            raise InputError(f"{name} cannot be read as CSV ({error}). {_SAVE_AS}") from error
        row = ragged[0]
        raise InputError(
            f"{name}, data row {row.number - 1}: {row.actual_columns} cells under a header of "
            f"{len(headers)}, in {row.text[:80]!r}. The header must be the first line, and a cell "
            "that holds a comma must be in quotes."
        ) from error
    if b'"' in content:
        _check_quotes(table, headers, name)
    frame: pd.DataFrame = table.to_pandas(types_mapper=pd.ArrowDtype)
    frame.columns = pd.Index(headers)
    return frame


def _check_text(content: bytes, name: str) -> None:
    if not content.strip():
        raise InputError(f"{name} is empty. It needs a header line and rows.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is a spreadsheet or a zip archive. {_SAVE_AS}")
    if b"\x00" in content:
        raise InputError(f"{name} is UTF-16 text or a binary file. {_SAVE_AS}")
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: the text is not UTF-8. {_SAVE_AS}") from error


def _csv_headers(content: bytes, name: str) -> list[str]:
    first = re.split(rb"[\r\n]", content, maxsplit=1)[0].decode("utf-8")
    for mark, word in ((";", "semicolons"), ("\t", "tabs"), ("|", "vertical bars")):
        if first.count(mark) > first.count(","):
            raise InputError(f"{name} has {word} between its columns. {_SAVE_AS}")
    try:
        return next(csv.reader([first]))
    except csv.Error as error:
        raise InputError(f"{name} does not start with a header line. {_SAVE_AS}") from error


def _check_quotes(table: Any, headers: list[str], name: str) -> None:
    # A quotation mark that is never closed swallows the following rows into one cell.
    for header, cells in zip(headers, table.columns, strict=True):
        row = pc.index(pc.match_substring_regex(cells, r"[\r\n]"), True).as_py()
        if row >= 0:
            raise InputError(
                f"{name}, data row {row + 1}, column {header!r}: the cell runs over several "
                "lines. Close its quotation mark, or remove the line break."
            )
