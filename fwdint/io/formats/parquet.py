"""Reading Parquet: one file, or a folder of them with partitions such as `year=2020`."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from fwdint.errors import InputError
from fwdint.io import limits
from fwdint.io.locations import safe_name
from fwdint.text import quoted

PARQUET = b"PAR1"
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# These tables keep deleted rows among their files, and only their logs say which.
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata": "Iceberg"}


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    """The table in one file."""
    with _refusing_damage(name):
        return _to_frame(_to_table(content, name))


def read_parquet_folder(folder: Path, name: str) -> tuple[pd.DataFrame, str]:
    """The rows of all a folder's files, with a column for each partition, and their SHA-256."""
    files = _data_files(folder, name)
    limits.check_size(name, sum((folder / file).stat().st_size for file in files))
    digest, tables, length = hashlib.sha256(), [], 0
    for file in files:
        content, label = (folder / file).read_bytes(), safe_name(file)
        if not content.startswith(PARQUET):
            raise InputError(
                f"{name} is a folder, and {label!r} in it is not Parquet. Give one file, or a "
                "folder of Parquet files alone."
            )
        digest.update(os.fsencode(file.as_posix()) + hashlib.sha256(content).digest())
        with _refusing_damage(f"{label!r} in {name}"):
            tables.append(_to_table(content, name))
        length += len(tables[-1])
        limits.check_shape(name, length, tables[-1].num_columns)
    lengths = [len(table) for table in tables]
    with _refusing_damage(name):
        frame = _stacked(tables)
    partitions = [_partitions(file) for file in files]
    for key in dict.fromkeys(key for partition in partitions for key in partition):
        if key not in (*frame.columns, *frame.index.names):
            # As text, so that gvkey=001004 keeps its zeros.
            values = pd.Categorical([partition.get(key) for partition in partitions])
            frame[key] = values[np.repeat(np.arange(len(files)), lengths)]
    return frame, digest.hexdigest()


def _data_files(folder: Path, name: str) -> list[Path]:
    """The files under a folder, relative to it, without the likes of `_SUCCESS` and `.crc`."""
    for log, kind in _LOGS.items():
        if (folder / log).is_dir():
            raise InputError(
                f"{name} has the folder {quoted([log])}, as {kind} tables do, so its files may "
                "hold deleted rows. Export the table's current rows as Parquet."
            )

    def under(path: Path) -> Iterator[Path]:
        for entry in sorted(path.iterdir()):
            if "=" in entry.name and entry.is_dir():
                yield from under(entry)
            elif not entry.name.startswith(("_", ".")):
                yield from under(entry) if entry.is_dir() else [entry.relative_to(folder)]

    if not (files := list(under(folder))):
        raise InputError(f"{name} is a folder with no Parquet files. Give the path of a file.")
    return files


def _partitions(file: Path) -> dict[str, str | None]:
    pairs = (safe_name(part).split("=", 1) for part in file.parts[:-1] if "=" in part)
    return {unquote(key): None if text == _NO_VALUE else unquote(text) for key, text in pairs}


def _stacked(tables: list[Any]) -> pd.DataFrame:
    """The tables end to end. They are taken out of the list, so that their memory can be freed."""
    try:
        whole = pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException:
        # A column has numbers in one file and text in another.
        return pd.concat([_to_frame(table) for table in tables])
    tables.clear()
    return _to_frame(whole)


def _to_table(content: bytes, name: str) -> Any:
    # In nanoseconds, Spark's 9999-12-31 would wrap round to 1816.
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content), coerce_int96_timestamp_unit="ms")
    limits.check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
    return file.read()


def _to_frame(table: Any) -> pd.DataFrame:
    # Column by column, so that the file is not held in both forms at once.
    frame: pd.DataFrame = table.to_pandas(
        date_as_object=False,
        split_blocks=True,
        self_destruct=True,
        types_mapper=lambda kind: pd.ArrowDtype(kind) if pa.types.is_decimal(kind) else None,
    )
    return frame


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from error
