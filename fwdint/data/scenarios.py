"""A scenario file: by date, the levels of macro series, and shifts of covariates and the frailty.

A period's intensity depends on the values at its start. So a horizon of h uses today's row and
those of the h - 1 periods after it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from fwdint.data.covariates import interpolation
from fwdint.data.inputs.macro import read_macro
from fwdint.data.panel import Panel
from fwdint.errors import InputError
from fwdint.io.dates.calendar import MONTHS
from fwdint.io.dates.forms import parse_date
from fwdint.io.files import Source, open_sheet
from fwdint.io.numbers import read_numbers
from fwdint.io.sheet import Sheet, as_text, fold, parse_distinct
from fwdint.text import UNITS, quoted, warn
from fwdint.types import Array

# A covariate's name, or "frailty", with this ending heads the column of its shifts.
SHIFT = "_shift"
FRAILTY = "frailty"


@dataclass(frozen=True)
class ScenarioInputs:
    """What a model can take from a scenario.

    Attributes
    ----------
    model
        Its name.
    covariates
        All the columns that its PDs depend on. Today's value of each can be shifted.
    series
        Those whose future levels can be given.
    no_series, no_frailty
        Why the model has no such series, or no frailty, as sentences. Empty if it has.
    later_covariates, later_frailty
        Whether the values of these after today enter the PDs.
    """

    model: str
    covariates: tuple[str, ...]
    series: tuple[str, ...]
    no_series: str
    no_frailty: str
    later_covariates: bool
    later_frailty: bool


class ScenarioParts(NamedTuple):
    """The parts of a scenario that a model can follow. See `fwdint.risk.scenario.Stress`.

    `shifts` has those of the frailty too, under `FRAILTY`.
    """

    series: tuple[str, ...]
    values: Array
    shifts: dict[str, Array]


class _Column(NamedTuple):
    """A column's values by period, NaN where it has none, and their usual `spacing` in periods."""

    values: Array
    today: int  # the position of today's value
    spacing: int


def open_scenario(source: Source | Sheet, panel: Panel) -> Sheet:
    """Open a scenario with the panel's options, unless it is open already."""
    dialect = panel._records.dialect
    sheet = source if isinstance(source, Sheet) else open_sheet(source, "scenario", dialect)
    sheet.require(("date",), "A scenario has a date column, then one column a series or a shift.")
    return sheet


def read_stress(
    source: Source | Sheet,
    panel: Panel,
    today: int,
    horizon: int,
    inputs: ScenarioInputs,
    interpolate: str | None,
    given: Mapping[str, float],
) -> ScenarioParts:
    """Read all of a scenario that a model can follow. `given` are today's shifts from arguments.

    Each part that it cannot follow gets a warning, or an InputError if no other part is left.
    """
    interpolation.check_method(interpolate)
    sheet = open_scenario(source, panel)
    series = [name for name in inputs.series if name in sheet.columns]
    movable = [
        name
        for name in dict.fromkeys((*inputs.covariates, FRAILTY))
        if name + SHIFT in sheet.columns and name + SHIFT not in inputs.series
    ]
    used = [*series, *(name + SHIFT for name in movable)]
    lost = _unused_parts(sheet, panel, inputs, used)
    if movable and "firm" in sheet.columns:
        raise InputError(
            f"{sheet.name} has a column 'firm', but a scenario shifts all firms alike. Delete it, "
            "or score a file of the changed firms with --panel."
        )
    columns = _read_columns(sheet, panel, today, horizon, used[len(series) :], interpolate)
    shifts, is_usable = {}, bool(series)
    for name, column in zip(movable, columns, strict=True):
        path, problem = _shift_path(sheet, panel, today, horizon, name, column, interpolate)
        if not problem:
            path, problem = _followed(path, name, inputs, panel.label(today))
        if problem:
            lost.append(problem)
        is_usable |= bool(path.any()) or not problem
        if path.any() and given.get(name):
            raise InputError(
                f"{name!r} is shifted both in {sheet.name} and by an option. Keep one of them."
            )
        if path.any():
            shifts[name] = path
        if 1 < len(path) < horizon and path[-1]:
            warn(
                f"{sheet.name}: {name + SHIFT!r} ends on {panel.label(today + len(path) - 1)}, "
                "and then fades by the model's dynamics. To keep it up, give it until "
                f"{panel.label(today + horizon - 1)}."
            )
    if not is_usable:
        raise _nothing_to_follow(sheet, inputs, lost)
    for problem in lost:
        warn(f"{sheet.name}: {problem}")
    if not series:
        return ScenarioParts((), np.empty((0, 0)), shifts)
    moved = {**given, **{name: path[0] for name, path in shifts.items()}}
    levels = read_scenario(sheet, panel, today, horizon, inputs.series, interpolate, moved)
    return ScenarioParts(*levels, shifts)


def read_scenario(
    source: Source | Sheet,
    panel: Panel,
    today: int,
    horizon: int,
    series: tuple[str, ...],
    interpolate: str | None = None,
    shifts: Mapping[str, float] | None = None,
) -> tuple[tuple[str, ...], Array]:
    """Those of `series` that a scenario has, and their levels after today, (horizon - 1, series).

    A straight line to a series' first level starts from today's in the panel, plus its `shifts`.
    """
    sheet = open_scenario(source, panel)
    names = tuple(name for name in series if name in sheet.columns)
    if lacking := [name for name in series if name not in names]:
        warn(
            f"{sheet.name} has no column {quoted(lacking)}, which therefore follows the model's "
            f"dynamics given {quoted(names)}. Add it to fix its path too."
        )
    columns, paths = _read_columns(sheet, panel, today, horizon, names, interpolate), []
    for name, column, known in zip(names, columns, panel.series(names)[today], strict=True):
        if abs((stated := column.values[column.today]) - known) > 0.01 * abs(known):
            warn(
                f"{sheet.name} has {name!r} at {stated:g} on {panel.label(today)}, and the panel "
                f"has {known:g}, which is used. A scenario starts in the next period: check its "
                "dates and units."
            )
        if interpolate == "linear":
            column.values[column.today] = known + (shifts or {}).get(name, 0)
        path = _filled(column, panel, today, interpolate)[column.today + 1 :][: horizon - 1]
        if np.isnan(path).any():
            missing = panel.label(today + 1 + int(np.isnan(path).argmax()))
            raise InputError(
                f"{sheet.name} has no value of {name!r} for {missing}. A horizon of {horizon} from "
                f"{panel.label(today)} needs every period from {panel.label(today + 1)} to "
                f"{panel.label(today + horizon - 1)}. "
                + (_too_coarse(column, panel, interpolate) or "Fill it in, or shorten the horizon.")
            )
        paths.append(path)
    return names, np.column_stack(paths)


# --- From cells to values by period ---


def _read_columns(
    sheet: Sheet,
    panel: Panel,
    today: int,
    horizon: int,
    names: Sequence[str],
    interpolate: str | None,
) -> list[_Column]:
    """The named columns, over all their dates and the horizon. A quarter's value is at its end."""
    if not names:
        return []
    calendar, used = panel._records.calendar, ("date", *names)
    stamps, _ = parse_distinct(sheet, "date", parse_date)
    months = min((stamp.width if stamp.number is None else 12 for stamp in stamps), default=1)
    least = 1 if calendar.numbered else max(months // calendar.months, 1)
    if least > 1 and interpolate is None:
        raise InputError(f"{sheet.name}: {_frequencies(least, panel)}")
    cells = replace(sheet, columns={name: sheet.columns[name] for name in used})
    for name in names:
        read_numbers(cells, name, allow_missing=True)  # a column of words is a fault here
    try:
        table = read_macro(cells, calendar, coarse=interpolate is not None)
    except InputError as error:
        raise _several_scenarios(sheet) or error from None
    step, columns = table.period - calendar.locate(panel.label(today)), []
    first = step.min(initial=0)
    for name in names:
        values = np.full(max(step.max(initial=0) + 1, horizon) - first, np.nan)
        values[step - first] = table.columns[name]
        known = step[~np.isnan(table.columns[name])]
        # Today's row need not be in step with the later ones.
        dates = next((some for some in (known[known > 0], known) if len(some) > 1), step)
        columns.append(
            _Column(values, -first, least if least > 1 else interpolation.spacing(dates))
        )
    return columns


def _filled(column: _Column, panel: Panel, today: int, interpolate: str | None) -> Array:
    """The column's values, with those between them as `interpolate` says. None is extrapolated."""
    values, spacing = column.values, column.spacing
    if interpolate is None:
        return values
    backward = interpolation.interpolate(values[::-1], "hold", spacing)[::-1]
    if interpolate == "linear":
        lines = interpolation.interpolate(values, "linear", spacing)
        return np.where(np.isnan(backward), np.nan, lines)
    # A value that closes a quarter or a year is that of all its periods. Others hold from their
    # date on.
    steps = np.flatnonzero(~np.isnan(values)) - column.today
    closing = (panel._records.first + today + steps[steps != 0] + 1) % spacing == 0
    return backward if closing.all() else interpolation.interpolate(values, "hold", spacing)


def _shift_path(
    sheet: Sheet,
    panel: Panel,
    today: int,
    horizon: int,
    name: str,
    column: _Column,
    interpolate: str | None,
) -> tuple[Array, str]:
    """A column's shifts from today until it or the horizon ends, and why none counts, if so.

    They are zero before its first value.
    """
    header, known = name + SHIFT, np.flatnonzero(~np.isnan(column.values))
    if not np.nan_to_num(column.values).any():
        return np.zeros(1), ""
    if interpolate == "linear" and known[0] > column.today:
        column.values[max(known[0] - column.spacing, column.today)] = 0
    values = _filled(column, panel, today, interpolate)
    first, last = np.flatnonzero(~np.isnan(values))[[0, -1]] - column.today
    if last < 0:
        return np.zeros(1), (
            f"{header!r} ends on {panel.label(today + last)}, before the date of the forecast, "
            f"{panel.label(today)}, and is not used. Move its dates."
        )
    path = values[column.today :][: last + 1].copy()
    path[: max(first, 0)] = 0
    if np.isnan(path).any():
        missing = panel.label(today + int(np.isnan(path).argmax()))
        raise InputError(
            f"{sheet.name} has no value of {header!r} for {missing}, which lies between two that "
            "it has. "
            + (_too_coarse(column, panel, interpolate) or "Fill it in, with 0 for no shift.")
        )
    if path.any() and not path[:horizon].any():
        start = panel.label(today + int((path != 0).argmax()))
        warn(
            f"{sheet.name}: {header!r} starts on {start}, too late to affect a horizon of "
            f"{horizon}. A shift of today's value is dated {panel.label(today)}."
        )
    return path[:horizon], ""


def _too_coarse(column: _Column, panel: Panel, interpolate: str | None) -> str:
    """The remedy for a column that skips periods regularly, or ""."""
    return _frequencies(column.spacing, panel) if column.spacing > 1 and not interpolate else ""


def _frequencies(spacing: int, panel: Panel) -> str:
    """What to tell of a scenario whose values are `spacing` of the model's periods apart."""
    unit, names = UNITS[panel.frequency], {months: name for name, months in MONTHS.items()}
    frequency = names.get(spacing * MONTHS[panel.frequency], f"in steps of {spacing} {unit}s")
    return (
        f"The scenario is {frequency}, and the model {panel.frequency}. Give --interpolate hold or "
        f"--interpolate linear, or a row for each {unit}."
    )


def _several_scenarios(sheet: Sheet) -> InputError | None:
    """The error for a file that gives a date under each of several scenarios' names."""
    headers = [header for header in ("scenario", "scenario_name") if header in sheet.columns]
    names = set(parse_distinct(sheet, headers[0], as_text)[0]) if headers else set()
    if len(names) < 2 or not sheet.columns["date"].duplicated().any():
        return None
    return InputError(
        f"{sheet.name} holds the scenarios {quoted(sorted(names))}. Keep the rows of one. Only "
        "`ecl --scenarios` takes several."
    )


# --- What a model cannot follow ---


def _followed(path: Array, name: str, inputs: ScenarioInputs, today: str) -> tuple[Array, str]:
    """The part of a column's shifts that the model can follow, and a sentence on any other."""
    header, is_frailty = name + SHIFT, name not in inputs.covariates
    if is_frailty and inputs.no_frailty and path.any():
        return np.zeros(1), f"{header!r} is not used. {inputs.no_frailty}"
    if name in inputs.series:
        reason = f"The future of a series is given as levels, in a column {name!r}."
    elif inputs.later_frailty if is_frailty else inputs.later_covariates:
        return path, ""
    else:
        reason = (
            f"{inputs.model} takes {'the frailty' if is_frailty else repr(name)} only on the date "
            f"of the forecast. Put the shift on a row dated {today}, or fit "
            f"{'pc-f or ' * is_frailty}a spot model to follow its path."
        )
    return path[:1], f"{header!r} is not used after {today}. {reason}" * bool(path[1:].any())


def _unused_parts(
    sheet: Sheet, panel: Panel, inputs: ScenarioInputs, used: Sequence[str]
) -> list[str]:
    """A sentence on each column that is not `used`, and yet looks like a part of the scenario."""
    raw, taken = panel._raw, {"date", "scenario", "scenario_name", "weight", *map(fold, used)}
    movable = {fold(name): name for name in inputs.covariates} | {FRAILTY: FRAILTY}
    sources = (raw.recipe.source_of(name) for name in inputs.covariates)
    in_panel = {fold(name): name for name in (*sources, *panel.covariates, *raw.macro.columns)}
    in_panel |= {fold(name): name for name in inputs.covariates}
    offered = [*inputs.series, *(name + SHIFT for name in inputs.covariates)]
    offered += [FRAILTY + SHIFT] * (not inputs.no_frailty)
    absent = [fold(name) for name in offered if name not in used]
    sentences = []
    for header in sheet.columns:
        if (name := fold(header)) in taken:
            continue
        if name in movable:
            reason = (name == FRAILTY and inputs.no_frailty) or (
                f"{inputs.model} cannot take its levels. To add to its value, give a column "
                f"{movable[name] + SHIFT!r}."
            )
        elif (
            name in in_panel
            or name.endswith(("shift", "shock"))
            or name.startswith(tuple(f"{known}_" for known in movable))
            or get_close_matches(name, absent, cutoff=0.8)
        ):
            reason = f"The columns that this {inputs.model} fit can take are {quoted(offered)}."
        else:
            continue
        if (
            inputs.no_series
            and name in in_panel
            and (in_panel[name] in raw.macro.columns or panel._records.is_common(in_panel[name]))
        ):
            reason = f"{inputs.no_series} {reason}"
        sentences.append(f"{header!r} is not used. {reason}")
    return sentences


def _nothing_to_follow(sheet: Sheet, inputs: ScenarioInputs, lost: Sequence[str]) -> InputError:
    """The error for a scenario of which the model can follow no part."""
    reasons = list(lost)
    if inputs.series:
        reasons.append(f"It has no column {quoted(inputs.series)}.")
    if not lost:
        shifts = quoted((name + SHIFT for name in inputs.covariates), 5)
        reasons += [inputs.no_series] * bool(inputs.no_series)
        reasons += [f"It has no shifts, such as {shifts}."] * bool(inputs.covariates)
    return InputError(
        f"{sheet.name}, with the columns {quoted(sheet.columns)}, would change nothing. "
        + " ".join(reasons)
    )
