"""Arguments and options that several commands share."""

import os
import tomllib
from collections.abc import Callable
from datetime import date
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


def check_out(out: Path | None) -> Path | None:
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


PanelFile = Annotated[Path, Argument(metavar="PANEL", help="A file of firms' rows.")]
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

# Options that are both flags and keys of --config, with their types in TOML.
_Flags = dict[str, tuple[Any, tuple[type, ...]]]
_LIST, _TEXT, _WHOLE, _CODES = (str, list), (str,), (int,), (str, list, int)


def _section(title: str, rows: list[tuple[str, str, tuple[type, ...], str]]) -> _Flags:
    flags: _Flags = {}
    for name, metavar, types, text in rows:
        flag = "--" + name.replace("_", "-")
        option = Option(flag, help=text, metavar=metavar, show_default=False, rich_help_panel=title)
        kind: Any = types[0]
        flags[name] = (Annotated[kind | None, option], types)
    return flags


_DIALECT = _section(
    "How the files are written",
    [
        ("firm_col", "A,B", _LIST, "The firm's column. Each file uses the first that it has."),
        ("date_col", "A,B", _LIST, "The date's column."),
        ("event_col", "A,B", _LIST, "The event's column."),
        ("default_codes", "A,B", _CODES, "The event codes of a default, in place of 1."),
        ("other_codes", "A,B", _CODES, "The event codes of other exits, in place of 2."),
        ("alive_codes", "A,B", _CODES, "The event codes that mean no exit, beside 0."),
        ("missing_codes", "A,B", _CODES, "Further cells that mean a missing value, such as -99."),
        ("date_format", "FORM", _TEXT, "dmy, mdy, excel, stata, sas, or a pattern like %d/%m/%y."),
        ("decimal", "MARK", _TEXT, "The decimal mark: a point or a comma."),
        ("encoding", "NAME", _TEXT, "The code page of text that is not Unicode, such as cp1252."),
        ("delimiter", "MARK", _TEXT, "The character between cells, or tab."),
        ("sheet", "NAME", _TEXT, "The worksheet of a workbook that has several."),
    ],
)
_RECIPE = _section(
    "How the covariates are built",
    [
        ("carry", "N", _WHOLE, "Use each statement for at most N periods of a monthly grid."),
        ("reporting_lag", "N", _WHOLE, "Periods from a row's date until its values are known."),
        ("statement_columns", "A,B", _LIST, "Lag and carry only these, on the file's own rows."),
        ("lag", "N", _WHOLE, "Events are of their row's own period: use covariates N before."),
        ("level_trend", "A,B", _LIST, "Replace by a trailing mean and the distance from it."),
        ("trailing_return", "A,B", _LIST, "Replace prices or index levels by their return."),
        ("trailing_periods", "N", _WHOLE, "The window of those two. By default, a year."),
        ("missing", "POLICY", _LIST, "refuse (the default), drop, median, last or last,median."),
        ("winsorize", "SHARE", (float, int), "Clip this share of each tail, such as 0.01."),
        ("categories", "A,B", _LIST, "Replace columns of labels by indicators."),
        ("after_exit", "RULE", _TEXT, "keep or drop the rows that follow their firm's exit."),
        ("calibrate_until", "DATE", (str, int, date), "Learn bounds and scales before this date."),
    ],
)
_READING: _Flags = {
    "events": (Events, _TEXT),
    "macro": (Macro, _TEXT),
    "covariates": (Covariates, _LIST),
    "group": (Group, _TEXT),
    "frequency": (Frequency, _TEXT),
    "grace": (Grace, _WHOLE),
    **_RECIPE,
    **_DIALECT,
}
_Command = Callable[..., None]


def reads_panel(command: _Command) -> _Command:
    """Give a command every reading flag, in place of its keyword-only parameter `reading`.

    That parameter receives them as the arguments for `read_panel`.
    """
    flags = {name: flag for name, (flag, _) in _READING.items()}
    flags |= {"until": Until, "config": Config}
    return _with_flags(command, "reading", flags, reading_options)


def reads_files(*without: str) -> Callable[[_Command], _Command]:
    """Give a command the flags of a `Dialect`, in place of its keyword-only parameter `dialect`.

    That parameter receives a dict of those that were given. `without` names fields to leave out.
    """
    flags = {name: flag for name, (flag, _) in _DIALECT.items() if name not in without}
    return lambda command: _with_flags(command, "dialect", flags, _given)


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _with_flags(
    command: _Command, parameter: str, flags: dict[str, Any], gather: Callable[..., Any]
) -> _Command:
    @wraps(command)
    def with_flags(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in flags}
        command(**given, **{parameter: gather(**chosen)})

    own = dict(signature(command).parameters)
    place = list(own).index(parameter)
    parameters = list(own.values())
    parameters[place : place + 1] = [
        own[parameter].replace(name=name, annotation=flag, default=None)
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
    options |= _given(**flags)
    options["covariates"] = names(options.get("covariates"))
    return options


def dialect_options(reading: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in reading.items() if name in _DIALECT}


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
        if type(value) not in (types := _READING[key][1]):
            kind = {int: "a whole number", float: "a number"}.get(types[0], "text in quotes")
            raise InputError(f"In {path}, {key} must be {kind}, not {value!r}.")
    files = {key: path.parent / options[key] for key in ("events", "macro") if key in options}
    return options | files
