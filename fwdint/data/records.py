"""`Records`: a panel's inputs in normal form, from which all else in a `Panel` is derived.

Then come helpers for their exits, and their conversion to and from the frames and JSON options that
a store keeps. Dates here are *ordinals*: periods counted from the calendar's origin, not from the
panel's first date.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data.covariates.interpolation import spacing
from fwdint.data.recipe import LearntValues, Recipe
from fwdint.data.shapes import Shapes
from fwdint.data.table import Table
from fwdint.errors import InputError, StoreError
from fwdint.io.codes import CENSORED, DEFAULT, NOTHING, OTHER, UNKNOWN
from fwdint.io.dates.calendar import Calendar
from fwdint.io.dialect import Dialect
from fwdint.io.duplicates import differ
from fwdint.text import periods, quoted
from fwdint.types import Mask

_Options = TypeVar("_Options", Recipe, LearntValues, Dialect)

# The optional columns that describe an exit, with their types and their values when not given.
DETAILS: dict[str, type] = {"exit_type": object, "exit_time": np.float64}
_BLANKS = {"exit_type": "", "exit_time": np.nan}
# Rows that stay in cache while their columns are filled in.
_ROWS_AT_ONCE = 4096


def no_details() -> Table:
    """An empty table of exit types and times."""
    return Table.empty(**DETAILS)


@dataclass(frozen=True)
class Records:
    """Rows, exits and macro series on one calendar. `as_of` is an ordinal.

    Events are either in the rows' `event` column or in `events`, never in both. `details`
    holds the types and times of exits, dated when they happened. With a `recipe` the rows are
    as they were read, and `covariates` may name columns that it has yet to build. `spacing` has
    the periods between the values of each macro series that the recipe interpolates.
    """

    rows: Table
    events: Table
    macro: Table
    calendar: Calendar
    covariates: tuple[str, ...]
    group: str | None
    grace: int
    as_of: int
    sources: tuple[dict[str, str], ...] = field(compare=False)
    details: Table = field(default_factory=no_details)
    dialect: Dialect = field(default_factory=Dialect, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    recipe: Recipe = field(default_factory=Recipe)
    learnt: LearntValues | None = None
    spacing: dict[str, int] = field(default_factory=dict)
    shapes: Shapes = field(default_factory=Shapes, compare=False)

    @property
    def first(self) -> int:
        """The ordinal of the earliest row."""
        return int(self.rows.period[0])

    @property
    def last(self) -> int:
        """The ordinal of the latest row."""
        return int(self.rows.period[-1])

    @property
    def has_event_column(self) -> bool:
        """Whether events are kept in the rows, and not in `events`."""
        return "event" in self.rows.columns

    @property
    def numeric_columns(self) -> list[str]:
        """The rows' columns other than the event, the group and the categories."""
        labels = ("event", self.group, *self.recipe.categories)
        return [name for name in self.rows.columns if name not in labels]

    @property
    def used_columns(self) -> tuple[str, ...]:
        """The columns and macro series from which the covariates come."""
        return self.recipe.columns if self.recipe else self.covariates

    @property
    def stored_spacing(self) -> dict[str, int] | None:
        """Each macro series' spacing, for reading later files. None if none is interpolated."""
        if not self.recipe.interpolate:
            return None
        return {name: self.spacing.get(name, 1) for name in self.macro.columns}

    def exits(self) -> Table:
        """Exits and censorings, dated when they happened, wherever they are kept."""
        if not self.has_event_column:
            return self.events
        rows = replace(self.rows, columns={"event": self.rows.columns["event"]})
        exits = only_exits(rows)
        if (censored := exits.columns["event"] == CENSORED).any():
            # Survival tables call every row without an exit censored, though the next one follows.
            follows = rows.find(replace(exits, period=exits.period + 1)) >= 0
            exits = exits.take(~(censored & follows))
        return replace(exits, period=exits.period + self.recipe.ahead)

    def until(self, ordinal: int) -> "Records":
        """Only what was known at the end of a period."""
        if ordinal < self.first:
            label = self.calendar.label
            raise InputError(
                f"Nothing is known until {label(ordinal)}: the panel starts in "
                f"{label(self.first)}. Give a later date."
            )
        rows = self.rows.until(ordinal)
        if self.has_event_column and self.recipe.ahead:
            event = rows.columns["event"].copy()
            event[rows.period == ordinal] = UNKNOWN
            rows = rows.assign("event", event)
        return replace(
            self,
            rows=rows,
            events=self.events.until(ordinal),
            macro=self.macro.until(ordinal),
            details=self.details.until(ordinal),
            as_of=min(self.as_of, ordinal),
            learnt=self.learnt if self.learnt and self.learnt.until <= ordinal else None,
        )

    def require_columns(self, names: tuple[str, ...]) -> None:
        """Refuse a name that is neither a possible covariate of the rows nor a macro series."""
        categories = [name for name in self.recipe.categories if name in self.rows.columns]
        available = [*self.numeric_columns, *categories, *self.macro.columns]
        unknown = [name for name in names if name not in available]
        if unknown:
            raise InputError(
                f"The panel has no covariate {quoted(unknown)}. Choose from {quoted(available)}."
                + comma_advice(unknown, available)
            )

    def select(self, covariates: tuple[str, ...]) -> "Records":
        """Use these covariates, and keep of the other columns those that may be series."""
        self.require_columns(covariates)
        # Judged on the first date alone, so that the columns kept do not depend on `until`.
        first_rows = int(np.searchsorted(self.rows.period, self.first, side="right"))
        columns = {
            name: values
            for name, values in self.rows.columns.items()
            if name in (*covariates, "event", self.group)
            or not differ(values[:first_rows], values[:1]).any()
        }
        return replace(self, rows=replace(self.rows, columns=columns), covariates=covariates)

    def series(self, name: str) -> NDArray[np.float64]:
        """One value for each period from the first row's to the last's, NaN where there is none."""
        table = self.macro if name in self.macro.columns else self.rows
        if table is self.rows and name not in self.numeric_columns:
            raise InputError(
                f"The panel has no series {name!r}. A series is a column of the macro file, or a "
                "column of the panel that is the same for all firms on each date."
            )
        inside = (table.period >= self.first) & (table.period <= self.last)
        period, values = table.period[inside] - self.first, table.columns[name][inside]
        series = np.full(self.last - self.first + 1, np.nan)
        series[period] = values
        varies = differ(series[period], values)
        if varies.any():
            date = self.calendar.label(self.first + period[np.argmax(varies)])
            raise InputError(
                f"{name!r} differs between firms on {date}, so it is not a series. Choose a "
                "column that is the same for all firms on each date, or give a macro file."
            )
        return series

    def is_common(self, name: str) -> bool:
        """Whether this is a column of the rows that is the same for all firms on each date."""
        if name not in self.numeric_columns:
            return False
        values, same_date = self.rows.columns[name], np.diff(self.rows.period) == 0
        return not (same_date & differ(values[1:], values[:-1])).any()

    def values(self) -> NDArray[np.float64]:
        """The covariates, (rows, covariates), with macro series joined by date."""
        columns = []
        for name in self.covariates:
            from_macro = name in self.macro.columns
            if from_macro:
                column = self.series(name)[self.rows.period - self.first]
            else:
                column = self.rows.columns[name]
            if np.isnan(column).any():
                date = self.calendar.label(self.rows.period[np.argmax(np.isnan(column))])
                where = "macro file" if from_macro else "panel"
                raise InputError(
                    f"The {where} has no value of {name!r} for {date}, a date with rows. Add it "
                    f"to the {where}, stop before that date, or list the covariates without it."
                    + (self._spacing_advice(name) if from_macro else "")
                )
            columns.append(column)
        values = np.empty((len(self.rows), len(columns)))
        for start in range(0, len(values), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for position, column in enumerate(columns):
                values[rows, position] = column[rows]
        return values

    def _spacing_advice(self, name: str) -> str:
        """A sentence for a macro series that lacks a value because it is coarser than the panel."""
        frequency = self.calendar.frequency
        if name in self.spacing:
            return (
                " A value counts from the end of the time that it covers, for at most "
                f"{periods(self.spacing[name], frequency)}."
            )
        gap = spacing(self.macro.period[~np.isnan(self.macro.columns[name])])
        if not 1 < gap <= self.calendar.per_year:
            return ""
        return (
            f" Its values are {periods(gap, frequency)} apart, and the panel is {frequency}: to "
            "fill the periods between, read the panel with --interpolate hold or linear."
        )


def latest_known(rows: Table, events: Table, recipe: Recipe) -> int:
    """The as-of date that the data themselves show.

    It is the period after the last rows if any event speaks of that period or a later one.
    Statements that are carried reach further, and the latest event then sets the date.
    """
    last = int(rows.period[-1])
    beyond = min(int(events.period.max(initial=last)) - last, recipe.reach)
    if "event" in rows.columns and (rows.columns["event"][rows.period == last] != UNKNOWN).any():
        beyond = max(beyond, recipe.ahead)
    return last + beyond


def only_exits(events: Table) -> Table:
    """The exits and censorings, without the entries that say that nothing happened."""
    return events.take(events.columns["event"] > NOTHING)


def is_exit(event: NDArray[np.int8]) -> Mask:
    """Which event codes are a default or another exit."""
    return np.asarray((event == DEFAULT) | (event == OTHER))


def censorings(events: Table) -> Table:
    """The entries that say that a firm left observation."""
    return events.take(events.columns["event"] == CENSORED)


def without_censorings(events: Table) -> Table:
    """The defaults and other exits alone."""
    return events.take(is_exit(events.columns["event"]))


def merge_details(old: Table, new: Table) -> Table:
    """Exit types and times, with the new in place of the old. A blank erases nothing."""
    return old.upsert(new, _BLANKS) if len(new) else old


def details_of(details: Table, exits: Table) -> Table:
    """The same entries as `exits`, with their details or blanks."""
    at = details.find(exits)
    columns = {
        name: np.append(details.columns[name], np.array([blank], DETAILS[name]))[at]
        for name, blank in _BLANKS.items()
    }
    return replace(exits, columns=columns)


def details_differ(old: Table, new: Table, exits: Table) -> np.ndarray:
    """For each of `exits`, whether its type or time differs between `old` and `new`."""
    before, after = details_of(old, exits).columns, details_of(new, exits).columns
    return np.any([differ(before[name], after[name]) for name in DETAILS], axis=0)


def name_list(names: str | Sequence[str]) -> tuple[str, ...]:
    """One column name or several, as a tuple without repeats."""
    listed = (names,) if isinstance(names, str) else tuple(str(name) for name in names)
    repeated = sorted({name for name in listed if listed.count(name) > 1})
    if repeated:
        raise InputError(f"{quoted(repeated)} is listed more than once. Name each column once.")
    return listed


def comma_advice(unknown: Sequence[str], available: Sequence[str]) -> str:
    """A sentence for unknown names that are pieces of a header with a comma, or else ""."""
    for header in available:
        if "," in header and header.split(",")[0].strip() in unknown:
            return (
                f" A name with a comma goes in double quotes, as in '\"{header}\"', or in a list "
                "in --config or Python."
            )
    return ""


def to_tables(records: Records) -> dict[str, pd.DataFrame]:
    """The rows, events, macro series and any exit details, as frames indexed by their keys."""
    macro = records.macro
    return {
        "rows": to_frame(records.rows),
        "events": to_frame(records.events),
        "macro": pd.DataFrame(macro.columns, pd.Index(macro.period, name="period", copy=True)),
    } | ({"exit_details": to_frame(records.details)} if len(records.details) else {})


def to_options(records: Records) -> dict[str, Any]:
    """All that `from_tables` needs beside the tables, ready for JSON."""
    return {
        "frequency": records.calendar.frequency,
        "numbered_periods": records.calendar.numbered,
        "covariates": list(records.covariates),
        "group": records.group,
        "grace": records.grace,
        "as_of": records.calendar.label(records.as_of),
        "row_columns": list(records.rows.columns),
        "macro_columns": list(records.macro.columns),
        "sources": [dict(source) for source in records.sources],
        "dialect": _fields_set(records.dialect),
        "notes": list(records.notes),
        "recipe": _fields_set(records.recipe),
        "learnt": records.learnt and asdict(records.learnt),
        **({"macro_spacing": dict(records.spacing)} if records.spacing else {}),
        **records.shapes.to_record(),
    }


def _fields_set(options: Any) -> dict[str, Any]:
    """The fields of a record that are set, as JSON has them."""
    return {n: list(v) if isinstance(v, tuple) else v for n, v in asdict(options).items() if v}


def from_tables(tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any]) -> Records:
    """The records that `to_tables` and `to_options` were given."""
    try:
        calendar = Calendar(options["frequency"], options["numbered_periods"])
        recipe, learnt = _restore(Recipe, options.get("recipe", {})), options.get("learnt")
        dtypes = {"event": np.int8} | dict.fromkeys((options["group"], *recipe.categories), object)
        macro = tables["macro"]
        records = Records(
            rows=_from_frame(
                tables["rows"], {n: dtypes.get(n, np.float64) for n in options["row_columns"]}
            ),
            events=_from_frame(tables["events"], {"event": np.int8}),
            macro=Table.by_date(
                macro.index.get_level_values(0).to_numpy(np.int64),
                {name: macro[name].to_numpy(np.float64) for name in options["macro_columns"]},
            ),
            calendar=calendar,
            covariates=tuple(options["covariates"]),
            group=options["group"],
            grace=int(options["grace"]),
            as_of=calendar.locate(options["as_of"]),
            sources=tuple(dict(source) for source in options["sources"]),
            details=_from_frame(tables.get("exit_details", pd.DataFrame()), DETAILS),
            dialect=_restore(Dialect, options.get("dialect", {})),
            notes=tuple(options.get("notes", ())),
            recipe=recipe,
            spacing=dict(options.get("macro_spacing", {})),
            shapes=Shapes.from_record(options),
            learnt=_restore(LearntValues, deepcopy(learnt)) if learnt else None,
        )
    except KeyError as error:
        raise InputError(
            f"The panel's tables or options lack {error}. Roll the store back, or fit again."
        ) from error
    keyed = (records.rows, records.events, records.macro)
    if not len(records.rows) or any((np.diff(table.keys()) == 0).any() for table in keyed):
        raise InputError(
            "The panel's tables are empty or repeat a key. Roll the store back, or fit again."
        )
    return records


def _restore(kind: type[_Options], stated: Mapping[str, Any]) -> _Options:
    """A record of options from its stored fields, all of which must be known.

    To ignore an option that a later release wrote would change the covariates in silence.
    """
    if unknown := sorted(stated.keys() - {option.name for option in fields(kind)}):
        raise StoreError(
            f"The panel was saved with the option {unknown[0]!r}, which this fwdint does not know. "
            "Upgrade fwdint to use it."
        )
    return kind(**stated)


def to_frame(table: Table) -> pd.DataFrame:
    """A table as a frame indexed by firm and period. It shares the columns, so is only to read."""
    period, periods = pd.factorize(table.period, sort=True)
    levels: Any = [table.firms.copy(), periods]
    codes: Any = [table.firm, period]
    index = pd.MultiIndex(levels=levels, codes=codes, names=["firm", "period"])
    return pd.DataFrame(table.columns, index, copy=False)


def _from_frame(frame: pd.DataFrame, dtypes: Mapping[str, Any]) -> Table:
    if not len(frame):
        return Table.empty(**dtypes)
    index = frame.index
    if not isinstance(index, pd.MultiIndex):
        raise KeyError("the index (firm, period)")
    names = np.array([str(name) for name in index.levels[0]], dtype=object)
    firms, renumber = np.unique(names, return_inverse=True)
    table = Table(
        firms,
        renumber.astype(np.int32)[index.codes[0]],
        index.get_level_values(1).to_numpy(np.int64),
        {name: frame[name].to_numpy(dtype) for name, dtype in dtypes.items()},
    )
    return table.in_order()
