"""The options of `read_panel`, as flags and as keys of --config."""

import os
import tomllib
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from fwdint.cli.options import DataFile, names
from fwdint.errors import InputError


def _reading(text: str, metavar: str) -> Any:
    return Option(help=text, metavar=metavar, show_default=False)


_Files = list[DataFile] | None
Events = Annotated[_Files, _reading("Events, dated when they happened. May be repeated.", "FILE")]
Defaults = Annotated[_Files, _reading("A list of defaults, by firm and date.", "FILE")]
OtherExits = Annotated[_Files, _reading("A list of other exits, by firm and date.", "FILE")]
Macro = Annotated[_Files, _reading("Series to join to the rows by date. May be repeated.", "FILE")]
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
        ("date_col", "A,B", _LIST, "The date's column, or several joined as in year+month."),
        ("event_col", "A,B", _LIST, "The event's column."),
        ("start_col", "A,B", _LIST, "The column of the date from which a row is at risk."),
        ("stop_col", "A,B", _LIST, "The column of the date when it stops, and has its event."),
        ("default_codes", "A,B", _CODES, "The event codes of a default, in place of 1."),
        ("other_codes", "A,B", _CODES, "The event codes of other exits, in place of 2."),
        ("censored_codes", "A,B", _CODES, "The event codes of a firm that left observation."),
        ("alive_codes", "A,B", _CODES, "The event codes of no exit, beside 0, such as blank."),
        ("missing_codes", "A,B", _CODES, "Further cells that mean a missing value, such as -99."),
        ("date_format", "FORM", _TEXT, "dmy, mdy, excel, stata, sas, or a pattern like %d/%m/%y."),
        ("time_zone", "NAME", _TEXT, "The zone of timestamps' dates, such as Europe/Berlin."),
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
        ("statement_columns", "A,B", _LIST, "Lag and carry only these, and keep the file's rows."),
        ("lag", "N", _WHOLE, "A row's event is of the same period: use covariates N before."),
        ("level_trend", "A,B", _LIST, "Replace by a trailing mean and the distance from it."),
        ("trailing_return", "A,B", _LIST, "Replace prices or index levels by their return."),
        ("trailing_periods", "N", _WHOLE, "The window of those two. By default, a year."),
        ("missing", "POLICY", _LIST, "refuse (the default), drop, median, last or last,median."),
        ("winsorize", "SHARE", (float, int), "Clip this share of each tail, such as 0.01."),
        ("categories", "A,B", _LIST, "Replace columns of labels by indicators."),
        ("after_exit", "RULE", _TEXT, "keep or drop the rows that follow their firm's exit."),
        ("interpolate", "METHOD", _TEXT, "hold or linear, for series coarser than the panel."),
        ("calibrate_until", "DATE", (str, int, date), "Learn bounds and scales before this date."),
    ],
)
_READING: _Flags = {
    "events": (Events, _LIST),
    "defaults": (Defaults, _LIST),
    "other_exits": (OtherExits, _LIST),
    "macro": (Macro, _LIST),
    "covariates": (Covariates, _LIST),
    "group": (Group, _TEXT),
    "frequency": (Frequency, _TEXT),
    "grace": (Grace, _WHOLE),
    **_RECIPE,
    **_DIALECT,
}
# The options that name files, and those that name columns of values or of keys.
FILES = ("events", "defaults", "other_exits", "macro")
_COLUMNS = ("covariates", "statement_columns", "level_trend", "trailing_return", "categories")
_KEYS = tuple(name for name in _DIALECT if name.endswith("_col"))
# Those that mean nothing to a command that reads no events.
_OF_EVENTS = ("start_col", "stop_col", "censored_codes")
_Command = Callable[..., None]


def reads_panel(command: _Command) -> _Command:
    """Give a command every reading flag, in place of its keyword-only parameter `reading`.

    That parameter receives them as the arguments for `read_panel`.
    """
    flags = {name: flag for name, (flag, _) in _READING.items()}
    flags |= {"until": Until, "config": Config}

    def gather(chosen: dict[str, Any], others: dict[str, Any]) -> dict[str, Any]:
        return reading_options(lambda options: _headers(others.get("panel"), options), **chosen)

    return _with_flags(command, "reading", flags, gather)


def reads_files(*without: str) -> Callable[[_Command], _Command]:
    """Give a command the flags of a `Dialect`, in place of its keyword-only parameter `dialect`.

    That parameter receives a dict of those that were given. `without` names fields to leave out.
    """
    without += _OF_EVENTS if "event_col" in without else ()
    flags = {name: flag for name, (flag, _) in _DIALECT.items() if name not in without}
    return lambda command: _with_flags(
        command, "dialect", flags, lambda chosen, _: _given(**chosen)
    )


def _given(**flags: Any) -> dict[str, Any]:
    """The flags that the user set."""
    return {name: value for name, value in flags.items() if value is not None}


def _with_flags(
    command: _Command, parameter: str, flags: dict[str, Any], gather: Callable[..., Any]
) -> _Command:
    """The command with `flags` in place of `parameter`, which receives what `gather` returns.

    `gather` takes the flags' values and the command's other arguments. Typer reads a command's
    options from its signature, so that is rewritten.
    """

    @wraps(command)
    def with_flags(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in flags}
        command(**given, **{parameter: gather(chosen, given)})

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


def reading_options(
    headers: Callable[[dict[str, Any]], Iterable[str]], config: Path | None, **flags: Any
) -> dict[str, Any]:
    """The arguments for `read_panel`. Paths in the file are relative to its folder.

    `headers` gives the columns' names from the options. It is asked only if a list, such as
    "Debt, Total", could be one name.
    """
    options = {} if config is None else _read_config(config)
    options |= _given(**flags)
    for key in _KEYS:
        if isinstance(text := options.get(key), str):
            # A file uses the first of these names that it has.
            options[key] = [*[text] * (", " in text), *(names(text) or ())]
    lists = {key: text for key in _COLUMNS if isinstance(text := options.get(key), str)}
    known = list(headers(options)) if any(", " in text for text in lists.values()) else []
    return (
        {"covariates": None} | options | {key: _split(text, known) for key, text in lists.items()}
    )


def _split(text: str, headers: list[str]) -> list[str]:
    """The names in a list. Pieces that are no headers stay together if they then make one."""
    pieces, found = names(text) or [], []
    by_pieces = {tuple(names(header.casefold()) or ()): header for header in headers}
    while pieces:
        folded, count = tuple(piece.casefold() for piece in pieces), 1
        for length in range(2, len(pieces) + 1):
            if folded[:length] in by_pieces and any((p,) not in by_pieces for p in folded[:length]):
                count = length
        found.append(pieces[0] if count == 1 else by_pieces[folded[:count]])
        pieces = pieces[count:]
    return found


def _headers(panel: DataFile | None, options: dict[str, Any]) -> Iterator[str]:
    """The headers of the panel and the macro files, of those that can be read a second time."""
    from fwdint.io.dialect import Dialect
    from fwdint.io.files import open_sheet
    from fwdint.io.locations import expand_home

    dialect = Dialect(**dialect_options(options))
    for role, sources in (("panel", [panel]), ("macro", options.get("macro", ()))):
        for source in sources:
            if source is not None and os.path.isfile(expand_home(source)):  # noqa: PTH113
                yield from open_sheet(source, role, dialect).columns


def dialect_options(reading: dict[str, Any]) -> dict[str, Any]:
    """Those of the reading options that say how the files are written."""
    return {name: value for name, value in reading.items() if name in _DIALECT}


def _read_config(path: Path) -> dict[str, Any]:
    """The options in a TOML file, with their keys and types checked."""
    from fwdint.io.locations import safe_name

    try:
        options = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        # Not chained to the system's error: the path may be a URL, with its password.
        raise InputError(f"Could not read {safe_name(path)}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}.") from error
    for key, value in options.items():
        if key not in _READING:
            raise InputError(f"{path} has the unknown key {key!r}. Use {', '.join(_READING)}.")
        if type(value) not in (types := _READING[key][1]):
            kind = {int: "a whole number", float: "a number"}.get(types[0], "text in quotes")
            # A database's URL may hold a password.
            seen = "" if key in FILES and isinstance(value, dict) else f", not {value!r}"
            raise InputError(f"In {path}, {key} must be {kind}{seen}.")
    return options | {key: _files(path, key, options[key]) for key in FILES if key in options}


def _files(config: Path, key: str, value: str | list[object]) -> list[DataFile]:
    """The files that a key of the config names, from the config's folder."""
    from fwdint.io.locations import relative_to

    files = [value] if isinstance(value, str) else value
    if not all(isinstance(file, str) for file in files):
        raise InputError(f"In {config}, {key} must be text in quotes, or a list of such texts.")
    return [str(relative_to(config.parent, str(file))) for file in files]
