"""Arguments and options that several commands share."""

import csv
import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeAlias

from typer import Argument, Option

from fwdint.errors import InputError


class Format(StrEnum):
    """The forms in which a result can be printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


# Suffixes of binary formats, which --out would fill with text.
_NOT_TEXT = (".parquet", ".feather", ".xlsx", ".xls", ".gz", ".zip", ".zarr", ".nc", ".pkl")


def check_out(out: Path | None) -> Path | None:
    """The path of --out, if text can be written there.

    It is checked before the work is done, and above all before an update is saved.
    """
    if out is None:
        return None
    if out.suffix.lower() in _NOT_TEXT:
        raise InputError(f"--out writes text, not {out.suffix}. End the name in .csv or .json.")
    return writable_file(out)


def writable_file(out: Path) -> Path:
    """The path with ~ expanded, if a file can be written there."""
    from fwdint.store.layout import local_path

    out = local_path(out)
    try:
        nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"Could not write {out}: {error.strerror}.") from error
    if out.is_dir():
        raise InputError(f"Could not write {out}: it is a folder. Name a file.")
    if nearest != out and not nearest.is_dir():
        raise InputError(f"Could not write {out}: {nearest} is a file, not a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"Could not write {out}: there is no permission to write to {nearest}.")
    return out


# The name of a table to read. It stays text, since a Path would turn the // of a database's URL
# into one slash. The reader expands ~.
DataFile: TypeAlias = str

PanelFile = Annotated[DataFile, Argument(metavar="PANEL", help="A file of firms' rows.")]
Store = Annotated[Path, Argument(help="The folder that `fit` wrote.")]
SnapshotId = Annotated[
    str | None, Option(metavar="ID", help="An id or number from `history`, not the current one.")
]
TableFormat = Annotated[
    Format | None,
    Option("--format", help="By default a table, or what the name of --out suggests."),
]
Out = Annotated[
    Path | None,
    Option(metavar="FILE", help="Write here, not to standard output.", callback=check_out),
]
Seed = Annotated[int, Option(help="The seed of every random number.")]
Level = Annotated[float, Option(help="The intervals' coverage.")]
Horizons = Annotated[
    str | None, Option(metavar="1,12", help="In periods. By default 1, 3, 6, 12, 24, 36, 60.")
]
Date = Annotated[str | None, Option(help="By default, the last date with rows.")]
Paths = Annotated[int, Option(help="Simulated paths of the common factors.")]
Scenario = Annotated[
    DataFile | None, Option(metavar="FILE", help="By date, macro series and shifts to assume.")
]
Interpolate = Annotated[
    str | None,
    Option(metavar="METHOD", help="hold or linear, for a scenario coarser than the model."),
]
FrailtyShift = Annotated[float, Option(help="Add this to today's frailty.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Spread the work over this Dask scheduler's workers."),
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress bar.")]


def names(text: str | list[str] | None) -> list[str] | None:
    """Split a list such as "a, b". A name in double quotes may have a comma."""
    if not isinstance(text, str):
        return text
    lines = csv.reader(text.splitlines(), skipinitialspace=True)
    return [name.strip() for line in lines for name in line if name.strip()]


def numbers(text: str | None, flag: str) -> list[int] | None:
    """Split a list of whole numbers such as "1,12". An error names the `flag`."""
    try:
        return None if text is None else [int(part) for part in names(text) or []]
    except ValueError:
        raise InputError(f"{flag} takes whole numbers such as 1,12,36, not {text!r}.") from None
