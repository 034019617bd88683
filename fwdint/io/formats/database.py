"""Reading a database's table, or the rows of a query, through SQLAlchemy. Nothing is written."""

import csv
import datetime
import hashlib
import sqlite3
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from decimal import Decimal
from importlib.util import find_spec
from itertools import chain
from typing import Any

import pandas as pd
import pyarrow as pa

from fwdint.errors import InputError, require_extra
from fwdint.io import limits
from fwdint.io.formats.raw_table import RawTable
from fwdint.io.headers import clean_header
from fwdint.io.locations import DatabaseSource, expand_home

# The rows that are fetched at once, and so the most that are held as Python objects.
CHUNK_ROWS = 20_000
_HAVE_READ_ONLY_TRANSACTIONS = ("postgresql", "redshift", "mysql", "mariadb", "oracle")
_NOT_DATABASES = ("http", "https", "ftp", "sftp", "s3", "s3a", "gs", "az", "abfs", "abfss", "file")
_ARROW_TYPES = (bool, int, float, str, Decimal, datetime.date)


def read_database(source: DatabaseSource) -> tuple[RawTable, str]:
    """The selected rows, and a SHA-256 hash of them."""
    _check_selection(source)
    sqlalchemy = require_extra("sqlalchemy", "sql")
    try:
        with closing(_fetch(sqlalchemy, source)) as chunks:
            return _gather(chunks, source.name)
    except (InputError, MemoryError):
        raise
    except (ImportError, sqlalchemy.exc.NoSuchModuleError) as error:
        reason = str(error)
        remedy = "Check the start of the URL, and install that database's driver for SQLAlchemy."
    except Exception as error:  # Each driver has errors of its own.
        reason = str(getattr(error, "orig", None) or error)
        remedy = f"Check the URL and the {'query' if source.is_query else 'name of the table'}."
    # Raised out here, it has no link to the driver's error, which may hold the password.
    raise InputError(f"Cannot read {source.name}: {source.without_secrets(reason)}. {remedy}")


def _check_selection(source: DatabaseSource) -> None:
    if source.url.partition(":")[0].lower() in _NOT_DATABASES:
        raise InputError(f"{source.name} is not a database. Download the file, and give its path.")
    if not source.selection:
        raise InputError(
            f"{source.name} names no table. End the URL with #table, #schema.table or #SELECT ..."
        )
    # A second statement could end the read-only transaction.
    if source.is_query and ";" in source.selection.rstrip("; \t\r\n"):
        raise InputError(
            f"{source.name} has a semicolon before its end. Give one SELECT. If it needs a "
            "semicolon in a text, make it a view."
        )


def _fetch(sqlalchemy: Any, source: DatabaseSource) -> Generator[Sequence[Any], None, None]:
    """The column names, and then each chunk of rows. The transaction is never committed."""
    engine = _engine(sqlalchemy, source)
    with engine.connect() as connection:
        query = source.selection.rstrip("; \t\r\n")
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("PRAGMA query_only = ON")
        elif engine.dialect.name in _HAVE_READ_ONLY_TRANSACTIONS:
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        else:
            query = f"SELECT * FROM (\n{query}\n) selected"
        connection.execution_options(stream_results=True, max_row_buffer=CHUNK_ROWS)
        if source.is_query:
            result = connection.exec_driver_sql(query, execution_options={"no_parameters": True})
        else:
            *schema, name = next(csv.reader([source.selection], delimiter="."))
            table = sqlalchemy.table(name, schema=".".join(schema) or None)
            result = connection.execute(sqlalchemy.select(sqlalchemy.text("*")).select_from(table))
        with result:
            yield list(result.keys())
            yield from result.partitions(CHUNK_ROWS)


def _engine(sqlalchemy: Any, source: DatabaseSource) -> Any:
    """An engine that keeps no connection open. SQLite's can neither change nor create its file."""
    url = sqlalchemy.make_url(source.url).difference_update_query(["autocommit"])
    options: dict[str, Any] = {"poolclass": sqlalchemy.NullPool}
    if url.drivername in ("sqlite", "sqlite+pysqlite"):
        path = expand_home((url.database or "").removeprefix("file:")).resolve()
        options["creator"] = lambda: sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)
        url = "sqlite://"
    elif url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername=f"postgresql+psycopg{'' if find_spec('psycopg') else '2'}")
    return sqlalchemy.create_engine(url, **options)


def _gather(chunks: Iterator[Sequence[Any]], name: str) -> tuple[RawTable, str]:
    headers = [clean_header(label) for label in next(chunks)]
    digest = hashlib.sha256(ascii(headers).encode())
    columns: list[list[Any]] = [[] for _ in headers]
    length = 0
    for rows in chunks:
        length += len(rows)
        limits.check_shape(name, length, len(headers))
        for parts, cells in zip(columns, zip(*rows, strict=True), strict=True):
            parts.append(part := _packed(cells))
            digest.update(part.serialize() if part is not cells else ascii(cells).encode())
    return RawTable(headers, [_joined(parts) for parts in columns], length), digest.hexdigest()


def _packed(cells: tuple[Any, ...]) -> Any:
    """One column of a chunk as an Arrow batch, or as it is if its cells have no one plain type."""
    first = next((cell for cell in cells if cell is not None), "")
    if isinstance(first, _ARROW_TYPES):
        with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
            return pa.record_batch([pa.array(cells)], ["cells"])
    return cells


def _joined(parts: list[Any]) -> pd.Series:
    """A column from its chunks, whose types may differ: SQLite's cells each have their own."""
    if parts and not any(isinstance(part, tuple) for part in parts):
        with suppress(pa.ArrowException):
            tables = [pa.Table.from_batches([part]) for part in parts]
            column = pa.concat_tables(tables, promote_options="permissive")[0]
            if not pa.types.is_null(column.type):
                return pd.Series(pd.arrays.ArrowExtensionArray(column))
    lists = (part if isinstance(part, tuple) else part[0].to_pylist() for part in parts)
    return pd.Series(list(chain.from_iterable(lists)), dtype=object)
