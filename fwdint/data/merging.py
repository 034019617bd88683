"""Take new and revised data into a panel's records, and count what that changed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from fwdint.data.covariates.history import pick
from fwdint.data.covariates.timing import dated_at_censoring
from fwdint.data.inputs.common import Sources, notes_of, provenance
from fwdint.data.inputs.events import EventFiles, read_details, read_event_files
from fwdint.data.inputs.macro import merge_macro, read_macro_files, without_clash
from fwdint.data.inputs.rows import (
    read_raw_rows,
    read_unused_numbers,
    require_rows,
)
from fwdint.data.inputs.start_stop import read_starts_and_stops, unused_entries
from fwdint.data.quality import checks
from fwdint.data.quality.spelling import check_shared_firms, check_spelling, warn_of_spelling
from fwdint.data.records import (
    Records,
    details_differ,
    is_exit,
    latest_known,
    merge_details,
    no_details,
    only_exits,
)
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import DEFAULT, NOTHING, OTHER, UNKNOWN, read_names
from fwdint.io.dialect import option
from fwdint.io.duplicates import differ
from fwdint.io.files import Source, open_sheet
from fwdint.io.identifiers import explain_mismatch
from fwdint.text import quoted, warn

# An update with this many firms, none of them known, is refused. Fewer could all be new by chance.
_MANY_FIRMS = 20


@dataclass
class _Update:
    """The incoming tables. `as_of` is set if they say it: by stop dates, or as a whole panel."""

    name: str = "The update"
    rows: Table | None = None
    events: Table | None = None
    macro: Table | None = None
    as_of: int | None = None
    sources: list[dict[str, str]] = field(default_factory=list)
    details: Table = field(default_factory=no_details)
    notes: list[str] = field(default_factory=list)
    event_header: str = "event"
    has_stops: bool = False


def merge_records(
    old: Records,
    source: Source | Records | None,
    events: Mapping[str, Sources | None],
    macro: Sources | None,
    until: object,
    remove: Source | None,
) -> Records:
    """The old records with the update applied and checked.

    `events` has the files of each role in `read_event_files`. See `Panel.merge` for the rest.
    """
    label = old.calendar.label
    stop = None if until is None else old.calendar.locate(until)
    if stop is not None and stop < old.as_of:
        raise InputError(
            f"Cannot update until {label(stop)}: the panel is already as of {label(old.as_of)}. "
            "Give that date or a later one."
        )
    update = _Update()
    if source is not None:
        update = (
            _from_panel(old, source) if isinstance(source, Records) else _read_rows(old, source)
        )
    files = read_event_files(events, old.dialect, old.calendar)
    _check_event_firms(old, update, files)
    _add_events(update, files)
    _add_macro(old, update, macro)
    new = replace(old, details=merge_details(old.details, update.details))
    if update.rows is not None:
        _check_rows(old, update, update.rows)
        rows = _without_outlived(old.rows, update.rows) if update.has_stops else old.rows
        incoming = _with_unused_columns(old, update, update.rows)
        new = replace(new, rows=rows.upsert(incoming, {"event": UNKNOWN}))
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
        _check_event_column(old, new, update)
    if update.rows is not None or update.events is not None:
        checks.check_repeated_status(new, new.exits(), update.name)
    if new.as_of > old.as_of:
        _warn_of_one_kind(old, files)
        _warn_of_omitted_firms(old, update)
    # A 0 that withdraws a stored event does not say that follow-up ended.
    news = files.entries.take(old.events.find(files.entries) < 0)
    checks.warn_of_early_zeros(new, news, files.name)
    new_sources = [entry for entry in update.sources if entry not in old.sources]
    notes = tuple(dict.fromkeys((*old.notes, *update.notes)))
    return replace(new, sources=(*old.sources, *new_sources), notes=notes)


def _add_events(update: _Update, files: EventFiles) -> None:
    """Take the files' entries into the update, if there are files."""
    if files.files:
        entries = files.entries
        update.events = entries if update.events is None else update.events.upsert(entries, {})
        update.details = merge_details(update.details, files.details)
        update.sources += files.sources
        update.notes += [note for sheet in files.sheets for note in notes_of(sheet)]


def _add_macro(old: Records, update: _Update, macro: Sources | None) -> None:
    """Read the macro files as the old records' were, and take their series into the update."""
    stored = list(old.macro.columns)
    used = [name for name in old.used_columns if name in stored]
    files = read_macro_files(macro, old.dialect, old.calendar, stored, used, old.stored_spacing)
    if not files.sheets:
        return
    if files.series.columns.keys().isdisjoint(stored):
        raise InputError(
            f"{' and '.join(sheet.name for sheet in files.sheets)} has none of the panel's macro "
            f"series ({quoted(stored)}). A series that came as a column of the panel is updated "
            "with the rows."
        )
    update.macro = files.series if update.macro is None else merge_macro(update.macro, files.series)
    update.sources += files.sources
    update.notes += [note for sheet in files.sheets for note in notes_of(sheet)]
    if others := [name for name in files.series.columns if name not in stored]:
        update.notes.append(f"The panel has no macro series {quoted(others)}, so it is not used.")


def _read_rows(old: Records, source: Source) -> _Update:
    sheet = open_sheet(source, "panel", old.dialect)
    # Most months bring no statement, and a scheduled export then has only its header.
    if old.recipe.makes_grid and not sheet.length and "firm" in sheet.columns:
        return _Update()
    require_rows(sheet)
    sheet.require(_needed(old), "An update needs the columns that the panel was first read with.")
    without_clash(sheet, old.macro, old.used_columns)
    covariates = [name for name in old.rows.columns if name in old.used_columns]
    unused = [n for n in old.numeric_columns if n not in covariates and n in sheet.columns]
    others = read_unused_numbers(sheet, unused)
    rows = read_raw_rows(sheet, old.calendar, old.recipe, covariates, others, old.group)
    update = _Update(sheet.name, rows, sources=[provenance("panel", sheet, rows)])
    update.event_header = sheet.header("event")
    if sheet.stop is not None:
        unused_entries(sheet, old.calendar, rows)
        latest = int(read_starts_and_stops(sheet, old.calendar).stop.max())
        update.as_of, update.has_stops = min(latest, int(rows.period[-1]) + 1), True
    update.details = read_details(sheet, old.calendar, old.recipe.ahead)
    update.notes += notes_of(sheet)
    return update


def _needed(old: Records) -> list[str]:
    """The rows' columns that an update must have. The others were kept only as possible series."""
    return [name for name in old.rows.columns if name in (*old.used_columns, old.group)]


def _with_unused_columns(old: Records, update: _Update, rows: Table) -> Table:
    """The rows with the unused columns that they lack, as these are stored or else blank."""
    if lacking := [name for name in old.rows.columns if name not in rows.columns]:
        at = old.rows.find(rows)
        for name in lacking:
            rows = rows.assign(name, pick(old.rows.columns[name], at))
        update.notes.append(f"An update had no numbers for {quoted(lacking)}, not a covariate.")
    return rows


def _without_outlived(stored: Table, rows: Table) -> Table:
    """The stored rows, less those that a stop which has moved to an earlier exit leaves behind.

    They are the unbroken run of a firm's rows after the one that now has the exit.
    """
    if "event" not in stored.columns:
        return stored
    ending = only_exits(replace(rows, columns={"event": rows.columns["event"]}))
    at = stored.find(ending)
    at = at[(at >= 0) & (stored.columns["event"][at] != ending.columns["event"])]
    order = np.argsort(stored.firm, kind="stable")
    continues = (np.diff(stored.firm[order]) == 0) & (np.diff(stored.period[order]) == 1)
    continues &= ~is_exit(stored.columns["event"][order[:-1]])
    run = np.empty(len(stored), np.intp)
    run[order] = np.cumsum(np.append(0, ~continues))
    ends = np.full(run.max() + 1, stored.period[-1])
    np.minimum.at(ends, run[at], stored.period[at])
    return stored.take(stored.period <= ends[run])


def _from_panel(old: Records, new: Records) -> _Update:
    """Another panel's records as an update, if they were read in the same way."""
    if new.calendar != old.calendar:
        raise InputError(
            f"The new panel's dates, such as {new.calendar.label(new.first)}, are not of the same "
            f"kind as {old.calendar.label(old.first)}. Read both with the same frequency."
        )
    if missing := [name for name in _needed(old) if name not in new.rows.columns]:
        raise InputError(
            f"The new panel has no column {quoted(missing)}. Read it with the same options."
        )
    if new.recipe.ahead != old.recipe.ahead or any(
        new.rows.columns[name].dtype != values.dtype
        for name, values in old.rows.columns.items()
        if name != "event" and name in new.rows.columns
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
    if macro is not None and any(
        new.spacing.get(n) != gap for n, gap in old.spacing.items() if n in macro.columns
    ):
        raise InputError(
            "The new panel's coarser macro series were not read as this one's, and may be dated "
            "otherwise. Read it with the same --interpolate, or give its files."
        )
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
    check_spelling(update.name, rows, known, rows=True)
    waiting = set(old.events.firms) - known
    warn_of_spelling(update.name, incoming - known, waiting, "firm", "Its event is not used.")
    if old.group is not None:
        groups, labels = set(old.rows.columns[old.group]), rows.columns[old.group]
        warn_of_spelling(update.name, labels, groups, old.group, "Until then, they are two groups.")
    if rows.period[-1] > old.last and len(incoming) >= _MANY_FIRMS and not known & incoming:
        cause = explain_mismatch(rows.firms, old.rows.firms)
        raise InputError(
            f"None of the firms of {update.name}, such as {rows.name(0)!r}, is in the panel, "
            f"which has names like {old.rows.name(0)!r}. {cause}{' ' * bool(cause)}"
            "Use the same identifiers."
        )


def _check_event_firms(old: Records, update: _Update, files: EventFiles) -> None:
    """Refuse events whose firms are those of the stored or the new rows, written otherwise."""
    tables = [(sheet.name, table) for sheet, table in files.files]
    if update.events is not None:
        tables.append((update.name, update.events))
    known = {
        *old.rows.firms,
        *old.events.firms,
        *(() if update.rows is None else update.rows.firms),
    }
    for name, table in tables:
        check_spelling(name, table, known)
        check_shared_firms(name, only_exits(table), known, "the panel", by_chance=True)


def _warn_of_one_kind(old: Records, files: EventFiles) -> None:
    """Warn if the new periods' events come in lists that leave out a kind that the panel has."""
    roles = {sheet.role for sheet in files.sheets}
    for role, code in (("defaults", DEFAULT), ("other_exits", OTHER)):
        if roles and not roles & {role, "events"} and code in old.exits().columns["event"]:
            warn(
                f"The panel has {role.replace('_', ' ')}, but the update has no list of them, so "
                f"the new periods are taken to have none. Give {option(role)} too; if there were "
                "none, a file with only its header."
            )


def _warn_of_omitted_firms(old: Records, update: _Update) -> None:
    """Warn of start and stop dates that leave out most of the firms that were still at risk."""
    if not update.has_stops or update.rows is None:
        return
    exits = old.exits()
    left = exits.take(exits.period >= old.last).firms
    at_risk = set(old.rows.take(old.rows.period == old.last).firms) - set(left)
    if 2 * len(omitted := at_risk - set(update.rows.firms)) > len(at_risk):
        warn(
            f"{update.name} leaves out {len(omitted):,} of the {len(at_risk):,} firms that were "
            f"still at risk, such as {min(omitted)!r}. They are not at risk in the new periods, "
            "which overstates exit rates. Give every firm's current row, with its later stop."
        )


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
    # In a column, a row that follows a censoring would undo it.
    rows = rows.assign("event", event).take(~dated_at_censoring(rows, events))
    return replace(new, rows=rows, events=Table.empty(event=np.int8))


def _check_event_column(old: Records, new: Records, update: _Update) -> None:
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
            f"Include those rows with their events, or give an events file for {following}. If a "
            "blank means no exit, give --alive-codes blank."
        )
    checks.check_blank_events(new, update.name, update.event_header)
    checks.warn_of_unmarked_survivors(new, update.name)


def _remove(records: Records, source: Source, sources: list[dict[str, str]]) -> Records:
    """The records without the rows or firms that `source` lists. It is added to `sources`."""
    sheet = open_sheet(source, "removals", records.dialect)
    sheet.require(("firm",), "List what to remove under the header firm, or firm,date.")
    by_date = "date" in sheet.columns
    period = records.calendar.read(sheet) if by_date else np.zeros(sheet.length, np.int64)
    listed = Table(*read_names(sheet, "firm"), period, {})
    sources.append(provenance("remove", sheet, listed))
    rows, events = records.rows, records.events
    check_spelling(sheet.name, listed, {*rows.firms, *events.firms})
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
        cause = explain_mismatch(listed.firms, rows.firms)
        warn(
            f"{(at < 0).sum():,} of the entries of {sheet.name} match no row, the first being "
            f"firm {listed.name(int(np.argmax(at < 0)))!r}. {cause}{' ' * bool(cause)}"
            "Check them, unless already removed."
        )
    return replace(records, rows=rows.take(keep), events=events)


@dataclass(frozen=True)
class Changes:
    """Counts of what `Panel.merge` changed. False if it changed nothing.

    An event is *new* if it happened after the old as-of date, and *late* otherwise. A row is
    *revised* if a value or its group changed, or if a blank event that was overdue became 0.

    Attributes
    ----------
    new_rows : int
        Rows of a firm and date that the panel lacked.
    new_firms : int
        Firms that it lacked.
    revised_rows : int
        Rows that were replaced by different ones.
    removed_rows : int
        Rows that were dropped.
    new_events : int
        Defaults, other exits and censorings after the old as-of date.
    late_events : int
        Those up to that date, which were not known before.
    reclassified_events : int
        Known exits whose kind, type or time changed.
    withdrawn_events : int
        Known exits that were taken back.
    new_macro_values : int
        Values of a series and date that the panel lacked.
    revised_macro_values : int
        Those that changed.
    as_of_before : str
        The old panel's last date with known events.
    as_of_after : str
        That of the new panel.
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
        """The fields, ready for JSON.

        Returns
        -------
        dict
            The counts and the two dates, by name.
        """
        return asdict(self)

    def describe(self) -> str:
        """The changes in one sentence.

        Returns
        -------
        str
            Such as "As of 2020-02 (was 2020-01): 95 new rows, 1 new event."
        """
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
    start = old.rows.shared_start(new.rows)
    old_rows, new_rows = (records.rows.take(slice(start, None)) for records in (old, new))
    at = old_rows.find(new_rows)
    kept = at >= 0
    at = at[kept]
    revised = np.zeros(len(at), dtype=bool)
    for name, values in new_rows.columns.items():
        before, after = old_rows.columns[name][at], values[kept]
        if name == "event":
            due = old_rows.period[at] + old.recipe.ahead <= old.as_of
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
        removed_rows=len(old_rows) - len(at),
        new_events=int((~known & ~late).sum()),
        late_events=int(late.sum()),
        reclassified_events=int(reclassified.sum()),
        withdrawn_events=int(withdrawn.sum()),
        new_macro_values=new_macro,
        revised_macro_values=revised_macro,
        as_of_before=old.calendar.label(old.as_of),
        as_of_after=new.calendar.label(new.as_of),
    )
    return changes, start + np.flatnonzero(changed_rows)
