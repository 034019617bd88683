"""One date's rows of a file, read to be scored by a model that was fitted to another panel."""

from dataclasses import replace

import numpy as np

from fwdint.data.covariates.building import build
from fwdint.data.inputs.common import Sources
from fwdint.data.inputs.macro import merge_macro, read_macro_files, without_clash
from fwdint.data.inputs.rows import (
    read_raw_rows,
    read_rows,
    require_rows,
)
from fwdint.data.panel import Panel
from fwdint.data.quality.screening import warn_of_levels
from fwdint.data.quality.spelling import warn_of_spelling
from fwdint.data.records import Records, without_censorings
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import NOTHING, UNKNOWN, read_names
from fwdint.io.files import Source, open_sheet
from fwdint.io.sheet import Sheet
from fwdint.text import quoted, warn


def read_cross_section(
    fitted: Panel, source: Source, macro: Sources | None, columns: tuple[str, ...], date: object
) -> Panel:
    """A panel of the file's rows of `date`, by default the last. Events are not read.

    A column that the file lacks is taken from `macro`, or else from the fitted panel's series.
    """
    raw, calendar = fitted._raw, fitted._raw.calendar
    sheet = open_sheet(source, "panel", raw.dialect)
    require_rows(sheet)
    cells = {name: column for name, column in sheet.columns.items() if name != "event"}
    sheet = replace(sheet, columns=cells)
    known = [raw.recipe.source_of(name) for name in columns]
    group = _usable_group(raw, sheet, known)
    wanted = [name for name in known if name not in sheet.columns]
    given = read_macro_files(macro, raw.dialect, calendar, known, wanted, raw.stored_spacing).series
    given = without_clash(sheet, given, known)
    consequence = "Until then, it is scored as a new firm, without its history."
    warn_of_spelling(sheet.name, read_names(sheet, "firm")[0], raw.rows.firms, "firm", consequence)
    if raw.recipe:
        rows, series = _build(fitted, sheet, given, columns, group, date)
        tables = [series, given]
    else:
        in_file = [name for name in columns if name in sheet.columns]
        rows, tables = read_rows(sheet, calendar, in_file, {}, group), [given, raw.macro]
        rows = rows.take(rows.period == _choose_date(raw, sheet, rows, date))
    period = int(rows.period[0])
    for name in [name for name in columns if name not in rows.columns]:
        holding = [table for table in tables if name in table.columns]
        if fitted._records.is_common(name):
            holding.append(fitted._records.rows)
        if not holding:
            needed = [raw.recipe.source_of(name)]
            sheet.require(needed, "The model needs it for every firm. Add the column.")
        values = np.concatenate([table.columns[name][table.period == period] for table in holding])
        values = values[~np.isnan(values)]
        if not len(values):
            raise InputError(
                f"There is no value of {name!r} for {calendar.label(period)}. Add that column to "
                f"{sheet.name}, or give a macro file that has the date."
            )
        rows = rows.assign(name, np.full(len(rows), values[0]))
    blank = np.full(len(rows), UNKNOWN, np.int8)
    rows, no_events = rows.assign("event", blank), Table.empty(event=np.int8)
    records = Records(rows, no_events, Table.empty(), calendar, columns, group, 0, period, ())
    return Panel._of(records)


def _usable_group(raw: Records, sheet: Sheet, needed: list[str]) -> str | None:
    """The group's column, if the sheet has it and it can be read. Most models do without it."""
    if raw.group is None or raw.group not in sheet.columns:
        return None
    try:
        labels = read_names(sheet, raw.group)[0]
    except InputError as error:
        if raw.group in needed:
            raise
        warn(f"{error} Until then, the column is not used.")
        return None
    groups = set(raw.rows.columns[raw.group])
    warn_of_spelling(sheet.name, labels, groups, raw.group, "Until then, it is a new group.")
    return raw.group


def with_fitted_recipe(fitted: Panel, other: Panel) -> Panel:
    """Another panel, with the bounds, medians and levels that the fitted one learnt."""
    recipe, other_raw = fitted._raw.recipe, other._raw
    if recipe != replace(other_raw.recipe, columns=recipe.columns, interpolate=recipe.interpolate):
        raise InputError(
            "The panel to score was read with other options for its covariates than the fitted "
            "one. Read it with the same, or pass its file or frame in place of the Panel."
        )
    if other_raw.learnt == fitted._raw.learnt:
        return other
    shared = tuple(
        name for name in other_raw.covariates if recipe.source_of(name) in recipe.columns
    )
    panel = Panel._of(replace(other_raw, learnt=fitted._raw.learnt, covariates=shared))
    warn_of_levels(panel._raw, panel._built)
    return panel


def _choose_date(raw: Records, sheet: Sheet, rows: Table, date: object) -> int:
    """The ordinal of the date to score: `date`, or by default the latest that suits the rows."""
    first, last, label = int(rows.period[0]), int(rows.period[-1]), raw.calendar.label
    period = last if date is None else raw.calendar.locate(date)
    if raw.recipe.makes_grid:
        # Statements are scored as of the fit if they can be, and else as near to it as they reach.
        soonest = last + raw.recipe.reporting_lag * (last > raw.as_of)
        usual = min(max(raw.as_of, soonest), last + raw.recipe.reach - 1)
        return usual if date is None else period
    if period not in rows.period:
        raise InputError(
            f"{sheet.name} has no rows dated {label(period)}. Choose a date with rows, "
            f"from {label(first)} to {label(last)}."
        )
    return period


def _build(
    fitted: Panel,
    sheet: Sheet,
    given: Table,
    columns: tuple[str, ...],
    group: str | None,
    date: object,
) -> tuple[Table, Table]:
    """The date's rows and the macro series, by the fitted recipe.

    A firm's history is that of the file, and before its first row there that of the fitted panel.
    """
    raw, label = fitted._raw, fitted._raw.calendar.label
    needed = list(dict.fromkeys(map(raw.recipe.source_of, columns)))
    in_file = [name for name in needed if name in sheet.columns]
    rows = read_raw_rows(sheet, raw.calendar, raw.recipe, in_file, {}, group)
    period = _choose_date(raw, sheet, rows, date)
    rows = rows.until(period)
    if not len(rows):
        raise InputError(f"{sheet.name} has no rows up to {label(period)}. Choose a later date.")
    series = merge_macro(raw.macro, given) if raw.macro.columns else raw.macro
    for name in (name for name in in_file if name in raw.macro.columns):
        values = replace(raw, rows=rows, macro=Table.empty()).series(name)
        dates = rows.period[0] + np.arange(len(values))
        series = merge_macro(series, Table.by_date(dates, {name: values}))
    kept = [name for name in (*in_file, group) if name in raw.rows.columns]
    rows = replace(rows, columns={name: rows.columns[name] for name in kept})
    wanted = rows.firms if raw.recipe.makes_grid else rows.take(rows.period == period).firms
    starts = np.full(len(rows.firms) + 1, period)
    np.minimum.at(starts, rows.firm, rows.period)
    starts[-1] = raw.first
    past = replace(raw.rows, columns={name: raw.rows.columns[name] for name in kept})
    rows = past.take(past.period < starts[past.firm_in(rows.firms)]).upsert(rows, {})
    # A row that the user gives is scored, also if the fitted panel lost sight of its firm.
    exits = raw.exits() if raw.recipe.makes_grid else without_censorings(raw.exits())
    if raw.recipe.lag:
        # The rows of known exits are marked, so that the lag treats them as it did in the fit.
        event = np.append(exits.columns["event"], np.int8(NOTHING))[exits.find(rows)]
        rows = rows.assign("event", event)
    scored = replace(raw, rows=rows, events=exits, macro=series, group=group, as_of=period)
    built = build(scored, only=period)
    rows = built.records.rows
    absent = sorted(set(wanted) - set(rows.firms))
    if raw.recipe.makes_grid:
        absent = sorted(set(absent) - set(exits.until(period).firms))
    why = (
        "A firm needs values that are known by then, not stale and not missing, and enough earlier "
        "rows for any lag or return."
    )
    if not len(rows):
        raise InputError(
            f"No firm of {sheet.name} can be scored on {label(period)}. {why} Add the rows, or "
            "choose another date."
        )
    if absent:
        warn(
            f"{len(absent):,} firms of {sheet.name} cannot be scored on {label(period)}: "
            f"{quoted(absent, 5)}. {why}"
        )
    warn_of_levels(raw, built)
    return rows, built.records.macro
