"""Where every row and every exit of the files went."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fwdint.data.covariates.building import BuiltRecords
from fwdint.data.covariates.history import History
from fwdint.data.covariates.timing import Drop
from fwdint.data.records import Records
from fwdint.data.spells import Spells
from fwdint.data.table import Table
from fwdint.io.codes import DEFAULT, OTHER, read_event_codes, read_names
from fwdint.io.dates.calendar import Calendar
from fwdint.io.sheet import Sheet

EXITS = {"default": DEFAULT, "other exit": OTHER}
UNKNOWN_FIRM = "the firm has no rows"


def exit_drops(exits: Table, reason: str) -> list[Drop]:
    """Unused exits, as one `Drop` of defaults and one of other exits, if there are any."""
    kinds = {what: exits.take(exits.columns["event"] == code) for what, code in EXITS.items()}
    return [Drop(what, reason, entries) for what, entries in kinds.items() if len(entries)]


def repeated_entries(sheet: Sheet, calendar: Calendar) -> Table:
    """A sheet's entries, with their events, whose firm and period came earlier in it too."""
    event = read_event_codes(sheet) if "event" in sheet.columns else np.zeros(sheet.length, np.int8)
    table = Table(*read_names(sheet, "firm"), calendar.read(sheet), {"event": event})
    order = table.order()
    return table.take(order[1:][np.diff(table.keys()[order]) == 0])


def cut_by_until(before: Records, after: Records) -> list[Drop]:
    """The rows and exits that were lost in cutting the records at a date."""
    rows, exits = replace(before.rows, columns={}), before.exits()
    later = rows.take(rows.period > after.last)
    cut = exit_drops(exits.take(after.exits().find(exits) < 0), "after --until")
    return [Drop("row", "after --until", later)] * bool(len(later)) + cut


def lost_exits(raw: Records, built: BuiltRecords, outside: Table) -> list[Drop]:
    """The exits that end no spell, each under the first reason that applies."""
    if not len(outside):
        return []
    records, period = built.records, outside.period

    def latest(table: Table) -> np.ndarray:
        """The date of the firm's last entry before each exit."""
        firm = outside.firm_in(table.firms)
        table = table.take(table.firm_in(outside.firms) >= 0) if (firm >= 0).any() else table
        at = History(table).latest(outside.firm_in(table.firms), period - 1)
        return np.append(table.period, -np.inf)[at]

    row, left = latest(replace(records.rows, columns={})), latest(built.exits)
    causes = [
        (UNKNOWN_FIRM, outside.firm_in(raw.rows.firms) < 0),
        ("after the as-of date", period > records.as_of),
        ("the firm had already left", left > row),
        *(
            (f"its row was dropped: {drop.reason}", latest(drop.entries) >= period - 1 - raw.grace)
            for drop in built.drops
        ),
        ("not after the firm's first row in use", np.isinf(row)),
        ("the firm had been silent for longer than the grace", np.ones(len(period), bool)),
    ]
    first = np.argmax([applies for _, applies in causes], axis=0)
    return [
        drop
        for index in np.unique(first)
        for drop in exit_drops(outside.take(first == index), causes[index][0])
    ]


def listing(drops: Iterable[Drop], calendar: Calendar) -> pd.DataFrame:
    """One line for each dropped entry: `what`, `firm`, `date` and `reason`."""
    parts = []
    for drop in drops:
        periods, index = np.unique(drop.entries.period, return_inverse=True)
        dates = np.array([calendar.label(period) for period in periods], object)[index]
        firms = drop.entries.firms[drop.entries.firm]
        columns = {"what": drop.what, "firm": firms, "date": dates, "reason": drop.reason}
        parts.append(pd.DataFrame(columns))
    empty = pd.DataFrame(columns=["what", "firm", "date", "reason"], dtype=object)
    return pd.concat(parts, ignore_index=True) if parts else empty


def reconcile(
    raw: Records, built: BuiltRecords, spells: Spells, drops: list[Drop]
) -> dict[str, Any]:
    """For rows and each kind of exit: how many were `read`, are `used`, and were `dropped`."""
    unused = sum(len(drop.entries) for drop in built.drops if drop.what == "row")
    used = {"row": len(raw.rows) - unused}
    if raw.recipe.makes_grid:
        used["grid row"] = len(built.records.rows)
    used |= {"default": spells.counts["defaults"], "other exit": spells.counts["other_exits"]}
    accounts = {}
    for what, count in used.items():
        dropped = {drop.reason: len(drop.entries) for drop in drops if drop.what == what}
        total = {"made" if what == "grid row" else "read": count + sum(dropped.values())}
        accounts[f"{what.replace(' ', '_')}s"] = total | {"used": count, "dropped": dropped}
    return accounts


def events_by_year(records: Records, spells: Spells, drops: list[Drop]) -> Iterator[dict[str, int]]:
    """Each year's rows, firms, exits and dropped defaults. An exit counts when it happened."""
    rows, per_year = records.rows, records.calendar.per_year
    year, ends = rows.period // per_year, rows.period + spells.at_risk
    firm_years = np.unique(year * len(rows.firms) + rows.firm) // len(rows.firms)
    # All the rows of a spell share its end, so each exit is one distinct pair of firm and end.
    ended = ends * len(rows.firms) + rows.firm
    exits = {
        name: np.unique(ended[spells.outcome == code]) // len(rows.firms) // per_year
        for name, code in (("defaults", DEFAULT), ("other_exits", OTHER))
    }
    lost = [drop.entries.period // per_year for drop in drops if drop.what == "default"]
    years = {"rows": year, "firms": firm_years, **exits}
    years["defaults_dropped"] = np.concatenate([year[:0], *lost])
    table = pd.DataFrame({name: pd.Series(dates).value_counts() for name, dates in years.items()})
    for label, counts in table.fillna(0).sort_index().to_dict("index").items():
        yield {"year": int(str(label))} | {str(name): int(count) for name, count in counts.items()}


def describe_recipe(raw: Records, built: BuiltRecords) -> dict[str, Any]:
    """The `steps` in words, and what was learnt for each column and done to it."""
    learnt = built.learnt
    columns = {name: dict[str, Any](counts) for name, counts in built.changed.items()}
    if learnt is not None:
        for name, (lower, upper) in learnt.bounds.items():
            columns.setdefault(name, {}).update(lower=lower, upper=upper)
        for name, median in learnt.medians.items():
            columns.setdefault(name, {}).update(median=median)
        for name, levels in learnt.levels.items():
            columns.setdefault(name, {}).update(base=levels[0])
    steps = raw.recipe.describe(raw.calendar)
    date = learnt and raw.calendar.label(learnt.until)
    if date:
        steps.append(f"What is learnt from the data comes from the rows before {date}.")
    return {"steps": steps, "calibrated_until": date, "columns": columns}
