"""`read_panel`: from a user's files to a `Panel`."""

from collections.abc import Sequence
from dataclasses import fields, replace
from numbers import Integral
from typing import Any

from fwdint.data.covariates.timing import Drop
from fwdint.data.inputs.common import Sources, notes_of, provenance
from fwdint.data.inputs.events import EventFiles, read_details, read_event_files
from fwdint.data.inputs.macro import read_macro_files, without_clash
from fwdint.data.inputs.rows import (
    choose_calendar,
    on_grid,
    read_raw_rows,
    read_unused_numbers,
    require_rows,
    statement_calendar,
)
from fwdint.data.inputs.start_stop import read_starts_and_stops, unused_entries
from fwdint.data.panel import Panel
from fwdint.data.quality import audit, checks, layout
from fwdint.data.quality.spelling import check_shared_firms, check_spelling
from fwdint.data.recipe import OPTIONS, Recipe
from fwdint.data.records import (
    DETAILS,
    Records,
    comma_advice,
    latest_known,
    name_list,
    no_details,
    only_exits,
)
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import UNKNOWN
from fwdint.io.dates.calendar import Calendar
from fwdint.io.dates.forms import parse_date
from fwdint.io.dialect import Dialect, option
from fwdint.io.files import Source, open_sheet
from fwdint.io.sheet import KEY_COLUMNS, Sheet, parse_distinct, spelling
from fwdint.io.vendors import check_identifier_kind
from fwdint.text import periods, quoted, warn

# In periods. A guard against mistakes, far beyond the length of any panel.
_LONGEST_GRACE = 10_000
_REPEAT = "an exact duplicate"


def read_panel(
    source: Source,
    *,
    events: Sources | None = None,
    defaults: Sources | None = None,
    other_exits: Sources | None = None,
    macro: Sources | None = None,
    covariates: Sequence[str] | None = None,
    group: str | None = None,
    frequency: str | None = None,
    grace: int | None = None,
    until: object = None,
    calibrate_until: object = None,
    require_events: bool = True,
    **options: Any,
) -> Panel:
    """Read a panel from files or DataFrames, and build its covariates.

    Parameters
    ----------
    source
        One row per firm and date: `firm`, `date`, `event`, then covariates. A row holds what was
        known at the end of its period, and its event is what happened in the next period: 0, 1 or
        `default`, 2 or `other`, `censored` if the firm survived it and then left observation, or
        blank on a firm's last row if not known yet.
    events
        In place of the event column: `firm`, `date`, `event`, dated when they happened. Beside
        `event`, in either place, `exit_type` may name the kind of an other exit, and `exit_time`
        give the share of its period that passed before an exit. The spot models use them.
    defaults, other_exits
        Lists of `firm` and `date`, in which every row is that event. They may go with `events`.
    macro
        `date`, then series that are joined to the rows by date. This and the three above also take
        a list of files.
    covariates
        The columns and macro series to use, in this order. By default, all of them.
    group
        A column of labels, such as the industry, which is not a covariate.
    frequency
        "monthly", "quarterly" or "annual". By default it is recognised from the dates.
    grace
        The further periods for which a silent firm stays at risk. The default is one year with
        files of events, and none with an event column or with start and stop dates.
    until
        Use only what was known at this date.
    calibrate_until
        Bounds, medians and levels are learnt from the rows before this date, by default the as-of
        date, and then frozen.
    require_events
        False admits a panel that says nothing of events, for scoring firms.
    **options
        The keywords under Other Parameters, which build covariates and say how files are written.

    Other Parameters
    ----------------
    carry
        The rows are statements. Use each for at most so many periods of a grid, which is monthly
        unless `frequency` is given.
    reporting_lag
        The periods from a row's date until its values are known.
    statement_columns
        The rows are the grid already, and `carry` and `reporting_lag` apply to these columns alone.
    lag
        The event column tells of the row's own period. Pair each event with the covariates of so
        many periods before, usually 1.
    level_trend, trailing_return
        Columns or series to replace by `x_level` and `x_trend`, or by `x_return`.
    trailing_periods
        Their window, by default a year.
    missing
        "refuse" (the default), "drop", "median", "last" or "last,median".
    winsorize
        The share of each tail at which firms' covariates are clipped, such as 0.01.
    categories
        Columns of labels to replace by indicators.
    after_exit
        "keep" or "drop" rows that follow their firm's exit. By default they stay, with a warning.
    interpolate
        For macro series coarser than the panel: "hold" keeps the last value, and "linear" moves
        evenly to the next, which looks ahead.
    start_col, stop_col
        Each row is at risk from its start until its stop, and its event happens at the stop.
    firm_col, date_col, event_col
        The files' names for these columns.
    default_codes, other_codes, censored_codes, alive_codes, missing_codes
        The files' codes. Among `alive_codes`, "blank" is an empty cell.
    date_format, time_zone, decimal, encoding, delimiter, sheet
        Settle what a file leaves in doubt.

    Returns
    -------
    Panel
        Its `audit` says what was assumed, and `dropped` lists what was not used.

    Raises
    ------
    InputError
        For anything not understood, with the place and the remedy.

    Examples
    --------
    Firm B defaults in March, the period after its last row:

    >>> import fwdint, pandas as pd
    >>> rows = pd.DataFrame(
    ...     [
    ...         ["A", "2024-01", 0, 0.3],
    ...         ["A", "2024-02", 0, 0.4],
    ...         ["B", "2024-01", 0, 0.8],
    ...         ["B", "2024-02", 1, 0.9],
    ...     ],
    ...     columns=["firm", "date", "event", "leverage"],
    ... )
    >>> panel = fwdint.read_panel(rows)
    >>> panel.covariates, panel.summary()["defaults"], panel.label(panel.as_of)
    (('leverage',), 1, '2024-03')
    """
    if grace is not None and not (isinstance(grace, Integral) and 0 <= grace <= _LONGEST_GRACE):
        raise InputError(
            f"The grace must be a whole number of periods from 0 to {_LONGEST_GRACE:,}, "
            f"not {grace!r}."
        )
    recipe, dialect = _split_options(options)
    named = [recipe.source_of(name) for name in name_list(() if covariates is None else covariates)]
    named += [*recipe.derived, *recipe.categories, *recipe.statement_columns]
    sheet = _respell_headers(open_sheet(source, "panel", dialect), [*named, *[group] * bool(group)])
    require_rows(sheet)
    if dialect.stop_col and sheet.stop is None:
        sheet.require([*dialect.start_col[:1], dialect.stop_col[0]], "Correct the option.")
    calendar = choose_calendar(sheet, frequency, recipe)
    by_role = {"events": events, "defaults": defaults, "other_exits": other_exits}
    exits = read_event_files(by_role, dialect, calendar)
    wanted = None if covariates is None else [name for name in named if name not in sheet.columns]
    stored_spacing: dict[str, int] | None = {} if recipe.interpolate else None
    macros = read_macro_files(macro, dialect, calendar, named, wanted, stored_spacing)
    series = without_clash(sheet, macros.series, None if covariates is None else named)

    candidates, chosen = _choose_covariates(sheet, series, covariates, group, recipe)
    used = tuple(dict.fromkeys(map(recipe.source_of, chosen)))
    recipe = replace(recipe, columns=used) if recipe else recipe
    unused = [
        name for name in candidates if name not in (*used, *recipe.categories, *recipe.derived)
    ]
    rows = _read_rows(sheet, calendar, recipe, [n for n in candidates if n in used], unused, group)
    checks.check_span(rows, calendar, sheet.name)
    sources = (provenance("panel", sheet, rows), *exits.sources, *macros.sources)
    cut = _unused_entries(sheet, rows, exits, calendar, recipe)
    details = no_details() if recipe.makes_grid else read_details(sheet, calendar, recipe.ahead)

    in_column, in_files = bool((rows.columns["event"] != UNKNOWN).any()), bool(exits.files)
    _check_events(sheet, in_column, in_files, require_events, recipe)
    if in_files or recipe.makes_grid:
        rows = replace(rows, columns={n: v for n, v in rows.columns.items() if n != "event"})
    _check_event_firms(exits, rows, sheet)
    as_of = latest_known(rows, exits.entries, recipe)
    if sheet.stop is not None:
        as_of = max(as_of, int(read_starts_and_stops(sheet, calendar).stop.max()))
        as_of = min(as_of, int(rows.period[-1]) + 1)
    if grace is None:
        grace = calendar.per_year if in_files and sheet.stop is None else 0

    sheets = [sheet, *exits.sheets, *macros.sheets]
    records = Records(
        rows=rows,
        events=only_exits(exits.entries),
        macro=series,
        calendar=calendar,
        covariates=used,
        group=group,
        grace=int(grace),
        as_of=as_of,
        sources=sources,
        details=exits.details if in_files else details,
        dialect=_dialect_to_keep(sheets),
        notes=tuple(dict.fromkeys(note for each in sheets for note in notes_of(each))),
        recipe=recipe,
        spacing={name: gap for name, gap in macros.spacing.items() if name in series.columns},
    )
    records = replace(records.select(used), covariates=chosen)
    checks.check_repeated_status(records, records.exits(), exits.name or sheet.name)
    if in_column or in_files:
        layout.warn_of_long_rows(sheet, rows, calendar, recipe)
    if until is not None:
        whole, records = records, records.until(calendar.locate(until))
        cut += audit.cut_by_until(whole, records)
    if in_column:
        checks.check_blank_events(records, sheet.name, sheet.header("event"))
    panel = Panel._of(records, _locate_calibration(records, calibrate_until), cut)
    if panel._calibration is not None and panel._calibration < 1 <= panel.as_of:
        raise InputError(
            f"The calibration date must be from {panel.label(1)} on, after the first usable rows."
        )
    if calibrate_until is not None and not recipe.learns:
        warn(
            "--calibrate-until changes nothing in this panel: without --winsorize, --categories or "
            "--missing median, its recipe has nothing to learn. A forward model's scales take "
            "their date from that option of `fit`, or from --test-from in a comparison."
        )
    if recipe.makes_grid and calendar.frequency == "monthly":
        _warn_of_opening_dates(sheet, recipe)
    if len(sheets) > 1 and sheet.stop is None:
        _warn_of_fiscal_dates(sheet, calendar)
    _warn_of_interpolation(records)
    checks.warn_of_early_zeros(records, exits.entries, exits.name)
    checks.warn_of_empty_periods(panel._records, sheet.name)
    checks.warn_of_unmarked_survivors(records, sheet.name)
    panel._warn()
    return panel


def _split_options(options: dict[str, Any]) -> tuple[Recipe, Dialect]:
    """The keyword options as those that build covariates and those that parse files."""
    known = [*OPTIONS, *(field.name for field in fields(Dialect))]
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"read_panel has no option {quoted(unknown)}. Beside those in its signature, it takes "
            f"{', '.join(known)}."
        )
    return Recipe.take_from(options), Dialect(**options)


def _dialect_to_keep(sheets: Sequence[Sheet]) -> Dialect:
    """What the panel's file settled, less what another file settled otherwise.

    An update's doubtful dates or numbers are then refused, and not read in the wrong file's way.
    """
    settled = dict(sheets[0].settled)
    for name in ("date_format", "decimal"):
        if len({sheet.settled[name] for sheet in sheets if name in sheet.settled}) > 1:
            settled.pop(name, None)
    return replace(sheets[0], settled=settled).inferred_dialect()


def _read_rows(
    sheet: Sheet,
    calendar: Calendar,
    recipe: Recipe,
    columns: list[str],
    unused: list[str],
    group: str | None,
) -> Table:
    """`read_raw_rows`, whose refusals get the advice that only a first reading can follow."""
    others = read_unused_numbers(sheet, unused)
    try:
        return read_raw_rows(sheet, calendar, recipe, columns, others, group)
    except InputError as error:
        spans = layout.span_columns(sheet) if sheet.stop is None else None
        if any(f"column {name!r}:" in str(error) for name in spans or () if name != "date"):
            raise InputError(f"{error} {layout.start_stop_advice(sheet)}") from None
        if "the value is missing" in str(error):
            raise InputError(f"{error} Or give a policy: --missing drop, median or last.") from None
        raise


def _unused_entries(
    sheet: Sheet, rows: Table, exits: EventFiles, calendar: Calendar, recipe: Recipe
) -> list[Drop]:
    """For the audit, what the files held beyond their tables: above all, exact duplicates."""
    drops: list[Drop] = []
    for events_sheet, table in exits.files:
        if events_sheet.length > len(table):
            drops += audit.exit_drops(audit.repeated_entries(events_sheet, calendar), _REPEAT)
    if sheet.stop is not None:
        drops += unused_entries(sheet, calendar, rows)
    elif sheet.length > len(rows):
        dated_in = statement_calendar(sheet, calendar, recipe)
        repeats = on_grid(audit.repeated_entries(sheet, dated_in), dated_in, calendar)
        on_them = replace(repeats, period=repeats.period + recipe.ahead)
        drops += [Drop("row", _REPEAT, repeats), *audit.exit_drops(on_them, _REPEAT)]
    return drops


def _check_event_firms(exits: EventFiles, rows: Table, rows_sheet: Sheet) -> None:
    """Refuse files of events that match no firm of the rows, or name firms by another identifier.

    One of several, such as a short list of failures, is refused only if the cause shows.
    """
    name = rows_sheet.name
    for sheet in exits.sheets:
        check_identifier_kind(sheet, [rows_sheet.header("firm")])
    check_shared_firms(exits.name, exits.entries, rows.firms, name)
    for sheet, table in exits.files:
        if (table.firm_in(rows.firms) < 0).all():
            check_shared_firms(sheet.name, table, rows.firms, name, by_chance=True)
            check_spelling(sheet.name, table, rows.firms, name)


def _check_events(
    sheet: Sheet, in_column: bool, in_file: bool, required: bool, recipe: Recipe
) -> None:
    """Refuse events that come both in a column and in a file, or in neither, or misfit `lag`."""
    if in_column and in_file:
        raise InputError(
            f"{sheet.name} has the event column {sheet.header('event')!r}, and an events file was "
            "given too. Delete the column, or leave the file out."
        )
    if required and not (in_column or in_file):
        raise InputError(
            f"{sheet.name} says nothing of events. Fill in a column named 'event', name another "
            "with --event-col, or give a file with --events, --defaults or --other-exits. If a "
            "blank event means no exit, give --alive-codes blank."
        )
    if recipe.lag and in_file:
        raise InputError(
            "--lag is for an event column that tells of the row's own period. An events file is "
            "dated when events happened, and needs none. To delay the covariates, use "
            "--reporting-lag."
        )


def _locate_calibration(records: Records, date: object) -> int | None:
    """The ordinal of the calibration date, which must lie within the records."""
    if date is None:
        return None
    ordinal, label = records.calendar.locate(date), records.calendar.label
    if not records.first < ordinal <= records.as_of:
        raise InputError(
            f"The calibration date must be from {label(records.first + 1)} to "
            f"{label(records.as_of)}, not {label(ordinal)}."
        )
    return ordinal


def _respell_headers(sheet: Sheet, names: Sequence[Any]) -> Sheet:
    """The sheet with its headers in the case that the options give them."""
    headers = list(sheet.columns)
    new = {spelling(name, headers): name for name in names if name not in headers}
    new = {
        header: name
        for header, name in new.items()
        if header not in (*names, *KEY_COLUMNS, *DETAILS)
    }
    return replace(
        sheet,
        columns={new.get(name, name): cells for name, cells in sheet.columns.items()},
        labels={new.get(name, name): cells for name, cells in sheet.labels.items()},
    )


def _choose_covariates(
    sheet: Sheet, series: Table, covariates: Sequence[str] | None, group: str | None, recipe: Recipe
) -> tuple[list[str], tuple[str, ...]]:
    """The sheet's columns that could be covariates, and the covariates."""
    if group is not None:
        if group in (*KEY_COLUMNS, "period"):
            raise InputError(f"The group cannot be {group!r}. Copy it to a column of another name.")
        sheet.require([group], "Name one of them as the group.")
    labels = () if group in recipe.categories else (group,)
    candidates = [name for name in sheet.columns if name not in (*KEY_COLUMNS, *DETAILS, *labels)]
    available = (*candidates, *series.columns)
    for kind in ("level_trend", "trailing_return", "categories", "statement_columns"):
        choices = candidates if kind in ("categories", "statement_columns") else available
        if unknown := [name for name in getattr(recipe, kind) if name not in choices]:
            raise InputError(
                f"{sheet.name} has no column {quoted(unknown)} for {option(kind)}. Choose from "
                f"{quoted(choices)}.{comma_advice(unknown, choices)}"
            )
    if taken := [name for name in (*available, group) if name and recipe.source_of(name) != name]:
        raise InputError(
            f"The column {taken[0]!r} has the name of a covariate that is built from "
            f"{recipe.source_of(taken[0])!r}. Rename it."
        )
    chosen = available if covariates is None else name_list(covariates)
    unknown = [name for name in chosen if recipe.source_of(name) not in available]
    if unknown:
        raise InputError(
            f"{sheet.name} has no covariate {quoted(unknown)}. Choose from {quoted(available)}."
            + comma_advice(unknown, available)
        )
    return candidates, chosen


def _warn_of_interpolation(records: Records) -> None:
    """Warn that linear interpolation looks ahead, or that there is nothing to interpolate."""
    if records.recipe.interpolate and not records.macro.columns:
        warn("--interpolate changes nothing in this panel, which has no macro file.")
    elif records.recipe.interpolate == "linear" and records.spacing:
        ahead = periods(max(records.spacing.values()) - 1, records.calendar.frequency)
        warn(
            f"--interpolate linear gives each row values of {quoted(records.spacing)} that were "
            f"known up to {ahead} later. That flatters a backtest, and an update revises the "
            "latest periods. --interpolate hold uses only what was known."
        )


def _warn_of_opening_dates(sheet: Sheet, recipe: Recipe) -> None:
    """Warn of statements dated on the first day of the period that they may cover.

    Stata and pandas label a year or a quarter by its first day, long before it is reported.
    """
    stamps, _ = parse_distinct(sheet, "date", parse_date)
    if len(stamps) > 1 and all(stamp.day == 1 and stamp.month % 3 == 0 for stamp in stamps):
        yearly = all(stamp.month % 12 == 0 for stamp in stamps)
        if recipe.reporting_lag < (11 if yearly else 2):
            warn(
                f"{sheet.name} dates every statement on the first day of a "
                f"{'year' if yearly else 'quarter'}. If it covers the period that starts then, it "
                "is used before it was known. Date it at the period's end, or raise "
                "--reporting-lag."
            )


def _warn_of_fiscal_dates(sheet: Sheet, calendar: Calendar) -> None:
    """Warn of rows dated inside their periods, since other files are matched by period's end."""
    if calendar.frequency == "monthly" or calendar.numbered:
        return
    stamps, _ = parse_distinct(sheet, "date", parse_date)
    positions = {stamp.month % calendar.months for stamp in stamps if stamp.number is None}
    if len(positions) > 1 or positions - {0, calendar.months - 1}:
        warn(
            f"{sheet.name} has dates inside its {calendar.frequency} periods, but events and macro "
            "series are matched by calendar period, as if each row were dated at its end. "
            "Date all the files by fiscal period, or put the rows on a monthly grid with --carry."
        )
