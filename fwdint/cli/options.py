"""Arguments and options that several commands share."""

import os
import tomllib
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fwdint.errors import InputError


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def _reading(text: str, metavar: str) -> Any:
    return Option(help=text, metavar=metavar, show_default=False)


_NOT_TEXT = (".parquet", ".feather", ".xlsx", ".xls", ".gz", ".zip", ".zarr", ".nc", ".pkl")


def _check_out(out: Path | None) -> Path | None:
    """Refuse before the work is done, and above all before an update is saved."""
    if out is None:
        return None
    if out.suffix.lower() in _NOT_TEXT:
        raise InputError(f"--out writes text, not {out.suffix}. End the name in .csv or .json.")
    return writable_file(out)


def writable_file(out: Path) -> Path:
    """The path with ~ expanded, if a file can be written there."""
    out = Path(os.path.expanduser(out))  # noqa: PTH111 (pathlib's raises on an unknown user)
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


PanelFile = Annotated[Path, Argument(metavar="PANEL", help="A CSV or Parquet file of firms' rows.")]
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
    Option(metavar="FILE", help="Write here, not to standard output.", callback=_check_out),
]
Seed = Annotated[int, Option(help="The seed of every random number.")]
Events = Annotated[Path | None, _reading("Events, dated when they happened.", "FILE")]
Macro = Annotated[Path | None, _reading("Series to join to the rows by date.", "FILE")]
Covariates = Annotated[str | None, _reading("The covariates. By default, all columns.", "A,B")]
Group = Annotated[str | None, _reading("The column that names the industry.", "COLUMN")]
Frequency = Annotated[str | None, _reading("monthly, quarterly or annual.", "NAME")]
Grace = Annotated[int | None, _reading("Periods for which a silent firm stays at risk.", "N")]
Until = Annotated[str | None, _reading("Use only what was known at this date.", "DATE")]
Config = Annotated[Path | None, _reading("A TOML file of reading options. Flags win.", "FILE")]

Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Spread the work over this Dask scheduler's workers."),
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress bar.")]

# The arguments of `read_panel` that are both flags and keys of --config, with their types in TOML.
_READING: dict[str, tuple[Any, tuple[type, ...]]] = {
    "events": (Events, (str,)),
    "macro": (Macro, (str,)),
    "covariates": (Covariates, (str, list)),
    "group": (Group, (str,)),
    "frequency": (Frequency, (str,)),
    "grace": (Grace, (int,)),
}


def reads_panel(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every reading flag, in place of its keyword-only parameter `reading`.

    That parameter receives them as the arguments for `read_panel`.
    """
    flags = {name: flag for name, (flag, _) in _READING.items()}
    flags |= {"until": Until, "config": Config}

    @wraps(command)
    def with_flags(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in flags}
        command(**given, reading=reading_options(**chosen))

    own = dict(signature(command).parameters)
    place = list(own).index("reading")
    parameters = list(own.values())
    parameters[place : place + 1] = [
        own["reading"].replace(name=name, annotation=flag, default=None)
        for name, flag in flags.items()
    ]
    with_flags.__dict__["__signature__"] = Signature(parameters)
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags


def names(text: str | list[str] | None) -> list[str] | None:
    """Split a list such as "a, b"."""
    if not isinstance(text, str):
        return text
    return [name.strip() for name in text.split(",") if name.strip()]


def numbers(text: str | None, flag: str) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in names(text) or []]
    except ValueError:
        raise InputError(f"{flag} takes whole numbers such as 1,12,36, not {text!r}.") from None


def reading_options(config: Path | None, **flags: Any) -> dict[str, Any]:
    """The arguments for `read_panel`. Paths in the file are relative to its folder."""
    options = {} if config is None else _read_config(config)
    options |= {name: value for name, value in flags.items() if value is not None}
    options["covariates"] = names(options.get("covariates"))
    return options


def check_remembered(options: dict[str, Any], remembered: dict[str, Any], config: Path) -> None:
    """An update reads with the store's options, so a file that asks for others is refused."""
    for key, value in remembered.items():
        if options.get(key) not in (None, value):
            raise InputError(
                f"{config} has {key} = {options[key]!r}, but the store was fitted with {value!r}. "
                "Restore that, or fit again."
            )


def _read_config(path: Path) -> dict[str, Any]:
    try:
        options = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Could not read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}.") from error
    for key, value in options.items():
        if key not in _READING:
            raise InputError(f"{path} has the unknown key {key!r}. Use {', '.join(_READING)}.")
        if type(value) not in _READING[key][1]:
            kind = "a whole number" if key == "grace" else "text in quotes"
            raise InputError(f"In {path}, {key} must be {kind}, not {value!r}.")
    files = {key: path.parent / options[key] for key in ("events", "macro") if key in options}
    return options | files
