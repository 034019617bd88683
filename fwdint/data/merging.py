"""Take new and revised data into a panel's records, and count what that changed."""

from dataclasses import asdict, dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from fwdint.data.inputs.common import notes_of, provenance
from fwdint.data.inputs.events import read_details, read_events
from fwdint.data.inputs.macro import merge_macro, read_macro, without_clash
from fwdint.data.inputs.rows import (
    read_raw_rows,
    require_rows,
)
from fwdint.data.quality import checks
from fwdint.data.records import (
    Records,
    details_differ,
    latest_known,
    merge_details,
    no_details,
    only_exits,
)
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import NOTHING, UNKNOWN, read_names
from fwdint.io.duplicates import differ
from fwdint.io.files import Source, open_sheet
from fwdint.io.identifiers import explain_mismatch
from fwdint.io.numbers import read_numbers
from fwdint.text import quoted, warn

# An update with this many firms, none of them known, is refused. Fewer could all be new by chance.
_MANY_FIRMS = 20


@dataclass
class _Update:
    """The incoming tables. `as_of` is set when they come from a panel, which knows its own."""

    name: str = "The update"
    rows: Table | None = None
    events: Table | None = None
    macro: Table | None = None
    as_of: int | None = None
    sources: list[dict[str, str]] = field(default_factory=list)
    details: Table = field(default_factory=no_details)
    notes: list[str] = field(default_factory=list)


def merge_records(
    old: Records,
    source: Source | Records | None,
    events: Source | None,
    macro: Source | None,
    until: object,
    remove: Source | None,
) -> Records:
    """The old records with the update applied and checked. See `Panel.merge` for the arguments."""
    label = old.calendar.label
    stop = None if until is None else old.calendar.locate(until)
    if stop is not None and stop < old.as_of:
        raise InputError(
            f"Cannot update until {label(stop)}: the panel is already as of {label(old.as_of)}. "
            "Give that date or a later one."
        )
    update = _read_update(old, source, events, macro)
    new = replace(old, details=merge_details(old.details, update.details))
    if update.rows is not None:
        _check_rows(old, update, update.rows)
        new = replace(new, rows=old.rows.upsert(update.rows, {"event": UNKNOWN}))
    if update.macro is not None:
        new = replace(new, macro=merge_macro(old.macro, update.macro))
    exits = old.events
    if update.events is not None:
        exits = exits.upsert(update.events, {})
    as_of = max(old.as_of, latest_known(new.rows, exits, old.recipe))
    new = replace(new, events=exits, as_of=max(as_of, update.as_of or as_of))
    if stop is not None:
        new = new.until(stop)
    _check_no_period_skipped(old, new, update.name)
    if not old.has_event_column:
        if update.events is None:
            _check_events_reach(old, new)
    elif update.events is not None:
        if old.recipe.lag:
            raise InputError(
                "This panel was read with --lag, so its events come in the rows' event column. "
                "Leave the events file out."
            )
        new = _write_events_in_column(new, old.as_of)
    new = replace(new, events=only_exits(new.events))
    if remove is not None:
        new = _remove(new, remove, update.sources)
    if old.has_event_column:
        _check_event_column(old, new, update.name)
    if update.rows is not None or update.events is not None:
        checks.check_repeated_status(new, new.exits(), update.name)
    new_sources = [entry for entry in update.sources if entry not in old.sources]
    notes = tuple(dict.fromkeys((*old.notes, *update.notes)))
    return replace(new, sources=(*old.sources, *new_sources), notes=notes)


def _read_update(
    old: Records, source: Source | Records | None, events: Source | None, macro: Source | None
) -> _Update:
    """Read the update's files with the options and calendar of the old records."""
    update = _Update()
    if isinstance(source, Records):
        update = _from_panel(old, source)
    elif source is not None:
        update = _read_rows(old, source)
    if events is not None:
        sheet = open_sheet(events, "events", old.dialect)
        table = read_events(sheet, old.calendar)
        update.events = table if update.events is None else update.events.upsert(table, {})
        update.details = merge_details(update.details, read_details(sheet, old.calendar, 0))
        update.sources.append(provenance("events", sheet, table))
        update.notes += notes_of(sheet)
    if macro is not None:
        sheet = open_sheet(macro, "macro", old.dialect)
        table = read_macro(sheet, old.calendar, list(old.macro.columns))
        if not table.columns.keys() & old.macro.columns.keys():
            raise InputError(
                f"{sheet.name} has none of the panel's macro series ({quoted(old.macro.columns)}). "
                "A series that came as a column of the panel is updated with the rows."
            )
        update.macro = table if update.macro is None else merge_macro(update.macro, table)
        update.sources.append(provenance("macro", sheet, table))
        update.notes += notes_of(sheet)
    return update


def _read_rows(old: Records, source: Source) -> _Update:
    sheet = open_sheet(source, "panel", old.dialect)
    # Most months bring no statement, and a scheduled export then has only its header.
    if old.recipe.makes_grid and not sheet.length and "firm" in sheet.columns:
        return _Update()
    require_rows(sheet)
    needed = [name for name in old.rows.columns if name != "event"]
    sheet.require(needed, "An update needs the columns that the panel was first read with.")
    without_clash(sheet, old.macro, None)
    used = old.recipe.columns if old.recipe else old.covariates
    covariates = [name for name in old.rows.columns if name in used]
    others = {
        name: read_numbers(sheet, name, allow_missing=True)
        for name in old.numeric_columns
        if name not in covariates
    }
    rows = read_raw_rows(sheet, old.calendar, old.recipe, covariates, others, old.group)
    update = _Update(sheet.name, rows, sources=[provenance("panel", sheet, rows)])
    update.details = read_details(sheet, old.calendar, old.recipe.ahead)
    update.notes += notes_of(sheet)
    return update


def _from_panel(old: Records, new: Records) -> _Update:
    """Another panel's records as an update, if they were read in the same way."""
    if new.calendar != old.calendar:
        raise InputError(
            f"The new panel's dates, such as {new.calendar.label(new.first)}, are not of the same "
            f"kind as {old.calendar.label(old.first)}. Read both with the same frequency."
        )
    missing = [n for n in old.rows.columns if n != "event" and n not in new.rows.columns]
    if missing:
        raise InputError(
            f"The new panel has no column {quoted(missing)}. Read it with the same options."
        )
    if new.recipe.ahead != old.recipe.ahead or any(
        new.rows.columns[name].dtype != values.dtype
        for name, values in old.rows.columns.items()
        if name != "event"
    ):
        raise InputError(
            "The new panel was read with another --lag or other --categories. Read it with the "
            "same options, or give its file."
        )
    rows = new.rows
    if not new.has_event_column:
        rows = rows.assign("event", np.full(len(rows), UNKNOWN, np.int8))
    events = None if new.has_event_column else new.events
    macro = new.macro if new.macro.columns and old.macro.columns else None
    return _Update("The new panel", rows, events, macro, new.as_of, list(new.sources), new.details)


def _check_rows(old: Records, update: _Update, rows: Table) -> None:
    """Refuse rows before the first date, events in the wrong place, and respelt identifiers."""
    label = old.calendar.label
    if rows.period[0] < old.first:
        raise InputError(
            f"{update.name} has a row of firm {rows.name(0)!r} dated {label(rows.period[0])}, "
            f"before the panel's first date, {label(old.first)}. Leave such rows out, or fit anew."
        )
    in_column = (rows.columns["event"] != UNKNOWN).any()
    if in_column and (update.events is not None or not old.has_event_column):
        raise InputError(
            f"{update.name} has an event column, but the events come from an events file. "
            "Keep them in one place."
        )
    # Unmatched identifiers would censor the old firms and enter them again as new ones.
    known, incoming = set(old.rows.firms), set(rows.firms)
    absent = {_as_if_numeric(name): name for name in known - incoming}
    for name in sorted(incoming - known):
        if _as_if_numeric(name) in absent:
            raise InputError(
                f"{update.name} has firm {name!r} where the panel has "
                f"{absent[_as_if_numeric(name)]!r}. Identifiers are text: write them as they were "
                "first written."
            )
    if rows.period[-1] > old.last and len(incoming) >= _MANY_FIRMS and not known & incoming:
        cause = explain_mismatch(rows.firms, old.rows.firms)
        raise InputError(
            f"None of the firms of {update.name}, such as {rows.name(0)!r}, is in the panel, "
            f"which has names like {old.rows.name(0)!r}. {cause}{' ' * bool(cause)}"
            "Use the same identifiers."
        )


def _as_if_numeric(name: str) -> str:
    """An identifier as it would be after a trip through a numeric column."""
    return name.removesuffix(".0").lstrip("0")


def _check_no_period_skipped(old: Records, new: Records, name: str) -> None:
    empty = checks.empty_periods(new.rows)
    # A panel that has had empty periods from the start is sparse by design.
    if len(empty) and empty[0] > old.last and not old.recipe.makes_grid:
        label = old.calendar.label
        raise InputError(
            f"{name} skips {label(empty[0])}: the panel's rows end in {label(old.last)}, and the "
            f"new ones run to {label(new.last)}. Include the rows of every period in between."
        )
    checks.check_span(new.rows, new.calendar, name)


def _check_events_reach(old: Records, new: Records) -> None:
    """Without an events file, refuse rows that move the as-of date beyond the known exits."""
    known = int(old.events.period.max(initial=old.as_of))
    if new.as_of > known:
        raise InputError(
            f"There is no exit information for {old.calendar.label(known + 1)}. Give the events "
            "file too; if no firm left, one with only the header firm,date,event."
        )


def _write_events_in_column(new: Records, old_as_of: int) -> Records:
    """Move an events file into the event column, taking it as complete for the new periods."""
    rows, events = new.rows, new.events
    at = rows.find(replace(events, period=events.period - 1))
    if (at < 0).any():
        entry, label = int(np.argmax(at < 0)), new.calendar.label
        raise InputError(
            f"Firm {events.name(entry)!r} has an event in {label(events.period[entry])} but no row "
            f"in {label(events.period[entry] - 1)}. This panel keeps its events in a column, "
            "on the row before. Add that row, or leave the event out."
        )
    event = rows.columns["event"].copy()
    event[(event == UNKNOWN) & (rows.period >= old_as_of) & (rows.period < new.as_of)] = NOTHING
    event[at] = events.columns["event"]
    return replace(new, rows=rows.assign("event", event), events=Table.empty(event=np.int8))


def _check_event_column(old: Records, new: Records, name: str) -> None:
    """Refuse an update that leaves the events of a period up to the as-of date blank."""
    known = new.rows.columns["event"] != UNKNOWN
    if not known.any() and old.last > old.first:
        return  # A panel for scoring firms has no events to keep complete.
    recent = new.rows.period >= old.as_of
    silent = np.setdiff1d(new.rows.period[recent], new.rows.period[recent & known])
    ahead = new.recipe.ahead
    if len(silent) and silent[0] + ahead <= new.as_of:
        date, following = (new.calendar.label(silent[0] + step) for step in (0, ahead))
        raise InputError(
            f"There is no exit information for {following}: the rows dated {date} have no events. "
            f"Include those rows with their events, or give an events file for {following}."
        )
    checks.check_blank_events(new, name)
    checks.warn_of_unmarked_survivors(new, name)


def _remove(records: Records, source: Source, sources: list[dict[str, str]]) -> Records:
    """The records without the rows or firms that `source` lists. It is added to `sources`."""
    sheet = open_sheet(source, "removals", records.dialect)
    sheet.require(("firm",), "List what to remove under the header firm, or firm,date.")
    by_date = "date" in sheet.columns
    period = records.calendar.read(sheet) if by_date else np.zeros(sheet.length, np.int64)
    listed = Table(*read_names(sheet, "firm"), period, {})
    sources.append(provenance("remove", sheet, listed))
    rows, events = records.rows, records.events
    if by_date:
        at = rows.find(listed)
        keep = np.ones(len(rows), dtype=bool)
        keep[at[at >= 0]] = False
    else:
        at = listed.firm_in(rows.firms)
        keep = rows.firm_in(listed.firms) < 0
        events = events.take(events.firm_in(listed.firms) < 0)
    for end in (records.first, records.last):
        if not keep[rows.period == end].any():
            raise InputError(
                f"{sheet.name} removes every row dated {records.calendar.label(end)}, which would "
                "shorten the panel. To fit a shorter one, read it anew."
            )
    if (at < 0).any():
        warn(
            f"{(at < 0).sum():,} of the entries of {sheet.name} match no row, the first being "
            f"firm {listed.name(int(np.argmax(at < 0)))!r}. Check them, unless already removed."
        )
    return replace(records, rows=rows.take(keep), events=events)


@dataclass(frozen=True)
class Changes:
    """Counts of what `Panel.merge` changed. False if it changed nothing.

    An event is *new* if it happened after the old as-of date, and *late* otherwise. A row is
    *revised* if a value or its group changed, or if a blank event that was overdue became 0.

    Attributes
    ----------
    new_rows, new_firms, revised_rows, removed_rows : int
    new_events, late_events : int
    reclassified_events, withdrawn_events : int
        Known exits whose kind, type or time changed, and those that were taken back.
    new_macro_values, revised_macro_values : int
    as_of_before, as_of_after : str
    """

    new_rows: int
    new_firms: int
    revised_rows: int
    removed_rows: int
    new_events: int
    late_events: int
    reclassified_events: int
    withdrawn_events: int
    new_macro_values: int
    revised_macro_values: int
    as_of_before: str
    as_of_after: str

    def __bool__(self) -> bool:
        return self.as_of_before != self.as_of_after or bool(self._counts())

    def to_dict(self) -> dict[str, int | str]:
        """The fields, ready for JSON."""
        return asdict(self)

    def describe(self) -> str:
        """One sentence, such as "As of 2020-02 (was 2020-01): 95 new rows, 1 new event."."""
        if not self:
            return f"As of {self.as_of_after}: nothing changed."
        was = f" (was {self.as_of_before})" if self.as_of_before != self.as_of_after else ""
        parts = [
            f"{count:,} {name.replace('_', ' ').removesuffix('s' if count == 1 else '')}"
            for name, count in self._counts().items()
        ]
        return f"As of {self.as_of_after}{was}: {', '.join(parts) or 'no new rows or events'}."

    def _counts(self) -> dict[str, int]:
        return {name: n for name, n in self.to_dict().items() if isinstance(n, int) and n}


def count_changes(old: Records, new: Records) -> tuple[Changes, NDArray[np.intp]]:
    """What differs between two records, and the positions in `new` of new and revised rows."""
    at = old.rows.find(new.rows)
    kept = at >= 0
    at = at[kept]
    revised = np.zeros(len(at), dtype=bool)
    for name, values in new.rows.columns.items():
        before, after = old.rows.columns[name][at], values[kept]
        if name == "event":
            due = old.rows.period[at] + old.recipe.ahead <= old.as_of
            revised |= (before < 0) & (after == 0) & due
        else:
            revised |= differ(before, after)

    old_exits, new_exits = old.exits(), new.exits()
    match = old_exits.find(new_exits)
    known = match >= 0
    reclassified = old_exits.columns["event"][match[known]] != new_exits.columns["event"][known]
    reclassified |= details_differ(old.details, new.details, new_exits)[known]
    late = ~known & (new_exits.period <= old.as_of)
    # Events that `until` cuts off lay beyond the old as-of date, so nothing in use is withdrawn.
    withdrawn = (new_exits.find(old_exits) < 0) & (old_exits.period <= new.as_of)

    new_macro = revised_macro = 0
    macro_at = old.macro.find(new.macro)
    for name, after in new.macro.columns.items():
        before = np.append(old.macro.columns[name], np.nan)[macro_at]
        changed = differ(before, after)
        new_macro += int((changed & np.isnan(before)).sum())
        revised_macro += int((changed & ~np.isnan(before)).sum())

    changed_rows = ~kept
    changed_rows[kept] = revised
    changes = Changes(
        new_rows=int((~kept).sum()),
        new_firms=len(set(new.rows.firms) - set(old.rows.firms)),
        revised_rows=int(revised.sum()),
        removed_rows=len(old.rows) - len(at),
        new_events=int((~known & ~late).sum()),
        late_events=int(late.sum()),
        reclassified_events=int(reclassified.sum()),
        withdrawn_events=int(withdrawn.sum()),
        new_macro_values=new_macro,
        revised_macro_values=revised_macro,
        as_of_before=old.calendar.label(old.as_of),
        as_of_after=new.calendar.label(new.as_of),
    )
    return changes, np.flatnonzero(changed_rows)
