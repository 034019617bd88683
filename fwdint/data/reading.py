"""`read_panel`: from a user's files to a `Panel`."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from fwdint.data import checks, inputs
from fwdint.data.cells import UNKNOWN, parse_distinct, read_names
from fwdint.data.dates import Calendar, parse_stamp, recognise
from fwdint.data.dialect import Dialect
from fwdint.data.exit_details import DETAILS, read_details
from fwdint.data.files import KEY_COLUMNS, Sheet, Source, open_sheet, quoted
from fwdint.data.panel import Panel
from fwdint.data.records import Records, latest_known, name_list, only_exits
from fwdint.data.table import Table
from fwdint.errors import InputError

_LONGEST_GRACE = 10_000


def read_panel(
    source: Source,
    *,
    events: Source | None = None,
    macro: Source | None = None,
    covariates: Sequence[str] | None = None,
    group: str | None = None,
    frequency: str | None = None,
    grace: int | None = None,
    until: object = None,
    require_events: bool = True,
    **options: Any,
) -> Panel:
    """Read a panel from CSV (also gzipped), Parquet or a DataFrame.

    Parameters
    ----------
    source
        One row per firm and date: `firm`, `date`, `event`, then covariates. A row holds what was
        known at the end of its period, and its event is what happened in the next period: 0, 1 or
        `default`, 2 or `other`, or blank on a firm's last row if not known yet.
    events
        In place of the event column: `firm`, `date`, `event`, dated when they happened. Beside
        `event`, in either place, `exit_type` may name the kind of an other exit, and `exit_time`
        give the share of its period that passed before an exit. The spot models use them.
    macro
        `date`, then series that are joined to the rows by date.
    covariates
        The columns and macro series to use, in this order. By default, all of them.
    group
        A column of labels, such as the industry, which is not a covariate.
    frequency
        "monthly", "quarterly" or "annual". By default it is recognised from the dates.
    grace
        The further periods for which a silent firm stays at risk. The default is one year with
        `events`, and none with an event column.
    until
        Use only what was known at this date.
    require_events
        False admits a panel that says nothing of events, for scoring firms.

    Raises
    ------
    InputError
        For anything not understood, with the place and the remedy.
    """
    if grace is not None and not (isinstance(grace, Integral) and 0 <= grace <= _LONGEST_GRACE):
        raise InputError(
            f"The grace must be a whole number of periods from 0 to {_LONGEST_GRACE:,}, "
            f"not {grace!r}."
        )
    dialect = Dialect(**options)
    sheet = open_sheet(source, "panel", dialect)
    inputs.require_rows(sheet)
    calendar = recognise(sheet, read_names(sheet, "firm")[1], frequency)

    series, exits, sources = Table.empty(), Table.empty(event=np.int8), []
    details = read_details(sheet, calendar, 1)
    if events is not None:
        events_sheet = open_sheet(events, "events", dialect)
        exits = inputs.read_events(events_sheet, calendar)
        details = read_details(events_sheet, calendar, 0)
        sources.append(inputs.provenance("events", events_sheet, exits))
    if macro is not None:
        macro_sheet = open_sheet(macro, "macro", dialect)
        series = inputs.read_macro(macro_sheet, calendar)
        inputs.check_no_clash(sheet, series)
        sources.append(inputs.provenance("macro", macro_sheet, series))

    own, chosen = _choose_columns(sheet, series, covariates, group)
    spare = inputs.read_spare_numbers(sheet, [name for name in own if name not in chosen])
    rows = inputs.read_rows(sheet, calendar, [n for n in own if n in chosen], spare, group)
    checks.check_span(rows, calendar, sheet.name)
    sources.insert(0, inputs.provenance("panel", sheet, rows))

    in_column = bool((rows.columns["event"] != UNKNOWN).any())
    if events is not None:
        if in_column:
            raise InputError(
                f"{sheet.name} has an event column, and an events file was given too. "
                "Delete the column, or leave the file out."
            )
        rows = replace(rows, columns={n: v for n, v in rows.columns.items() if n != "event"})
    elif require_events and not in_column:
        raise InputError(
            f"{sheet.name} says nothing of events. Fill in a column named 'event', or give an "
            "events file."
        )
    if grace is None:
        grace = 0 if events is None else calendar.per_year

    records = Records(
        rows=rows,
        events=only_exits(exits),
        macro=series,
        calendar=calendar,
        covariates=chosen,
        group=group,
        grace=int(grace),
        as_of=latest_known(rows, exits),
        sources=tuple(sources),
        details=details,
        dialect=sheet.learnt(),
    ).select(chosen)
    if until is not None:
        records = records.until(calendar.locate(until))
    if in_column:
        checks.check_blank_events(records, sheet.name)
    panel = Panel(records)
    if events is not None or macro is not None:
        _warn_of_fiscal_dates(sheet, calendar)
    checks.warn_of_empty_periods(records, sheet.name)
    checks.warn_of_unmarked_survivors(records, sheet.name)
    checks.warn_of_outside_events(records, panel._spells.outside)
    return panel


def _choose_columns(
    sheet: Sheet, series: Table, covariates: Sequence[str] | None, group: str | None
) -> tuple[list[str], tuple[str, ...]]:
    """The sheet's columns that could be covariates, and the covariates."""
    if group is not None:
        if group in (*KEY_COLUMNS, "period"):
            raise InputError(f"The group cannot be {group!r}. Copy it to a column of another name.")
        sheet.require([group], "Name one of them as the group.")
    own = [name for name in sheet.columns if name not in (*KEY_COLUMNS, *DETAILS, group)]
    available = (*own, *series.columns)
    chosen = available if covariates is None else name_list(covariates)
    unknown = [name for name in chosen if name not in available]
    if unknown:
        raise InputError(
            f"{sheet.name} has no covariate {quoted(unknown)}. Choose from {quoted(available)}."
        )
    return own, chosen


def _warn_of_fiscal_dates(sheet: Sheet, calendar: Calendar) -> None:
    if calendar.frequency == "monthly" or calendar.numbered:
        return
    stamps, _ = parse_distinct(sheet, "date", parse_stamp)
    positions = {stamp.month % calendar.months for stamp in stamps if stamp.number is None}
    if len(positions) > 1 or positions - {0, calendar.months - 1}:
        checks.warn(
            f"{sheet.name} has dates inside its {calendar.frequency} periods, but events and macro "
            "series are matched by calendar period, as if each row were dated at its end. "
            "Date all the files by fiscal period, or carry the rows onto a monthly grid."
        )
