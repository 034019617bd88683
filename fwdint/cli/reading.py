"""The options of `read_panel`, as flags and as keys of --config."""

import tomllib
from collections.abc import Callable
from datetime import date
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from fwdint.cli.options import names
from fwdint.errors import InputError


def _reading(text: str, metavar: str) -> Any:
    return Option(help=text, metavar=metavar, show_default=False)


Events = Annotated[Path | None, _reading("Events, dated when they happened.", "FILE")]
Macro = Annotated[Path | None, _reading("Series to join to the rows by date.", "FILE")]
Covariates = Annotated[str | None, _reading("The covariates. By default, all columns.", "A,B")]
Group = Annotated[str | None, _reading("The column that names the industry.", "COLUMN")]
Frequency = Annotated[str | None, _reading("monthly, quarterly or annual.", "NAME")]
Grace = Annotated[int | None, _reading("Periods for which a silent firm stays at risk.", "N")]
Until = Annotated[str | None, _reading("Use only what was known at this date.", "DATE")]
Config = Annotated[Path | None, _reading("A TOML file of reading options. Flags win.", "FILE")]

# Options that are both flags and keys of --config, with their types in TOML.
_Flags = dict[str, tuple[Any, tuple[type, ...]]]
_LIST, _TEXT, _WHOLE, _CODES = (str, list), (str,), (int,), (str, list, int)


def _section(title: str, rows: list[tuple[str, str, tuple[type, ...], str]]) -> _Flags:
    """Options under one title in the help, from rows of (name, metavar, TOML types, help text)."""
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
        (
            "statement_columns",
            "A,B",
            _LIST,
            "Lag and carry only these, on the file's declared rows.",
        ),
        ("lag", "N", _WHOLE, "Events are of their row's declared period: use covariates N before."),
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
    """The flags that the user set."""
    return {name: value for name, value in flags.items() if value is not None}


def _with_flags(
    command: _Command, parameter: str, flags: dict[str, Any], gather: Callable[..., Any]
) -> _Command:
    """The command with `flags` in place of `parameter`, which receives `gather(**their values)`.

    Typer reads a command's options from its signature, so that is rewritten.
    """

    @wraps(command)
    def with_flags(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in flags}
        command(**given, **{parameter: gather(**chosen)})

    declared = dict(signature(command).parameters)
    place = list(declared).index(parameter)
    parameters = list(declared.values())
    parameters[place : place + 1] = [
        declared[parameter].replace(name=name, annotation=flag, default=None)
        for name, flag in flags.items()
    ]
    with_flags.__dict__["__signature__"] = Signature(parameters)
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags


def reading_options(config: Path | None, **flags: Any) -> dict[str, Any]:
    """The arguments for `read_panel`. Paths in the file are relative to its folder."""
    options = {} if config is None else _read_config(config)
    options |= _given(**flags)
    options["covariates"] = names(options.get("covariates"))
    return options


def dialect_options(reading: dict[str, Any]) -> dict[str, Any]:
    """Those of the reading options that say how the files are written."""
    return {name: value for name, value in reading.items() if name in _DIALECT}


def _read_config(path: Path) -> dict[str, Any]:
    """The options in a TOML file, with their keys and types checked."""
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
