"""The `Panel`: covariates by firm and date, and what became of each firm afterwards."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data.covariates.building import BuiltRecords, build
from fwdint.data.covariates.timing import Drop
from fwdint.data.inputs import Sources
from fwdint.data.merging import Changes, count_changes, merge_records
from fwdint.data.quality import audit, checks, screening
from fwdint.data.recipe import expand
from fwdint.data.records import (
    Records,
    details_of,
    from_tables,
    name_list,
    to_options,
    to_tables,
    without_censorings,
)
from fwdint.data.shapes import Shapes
from fwdint.data.spells import Spells, find_spells
from fwdint.errors import InputError
from fwdint.io.files import Source
from fwdint.types import Array, Index


@dataclass(frozen=True, repr=False)
class Panel:
    """Rows of firms, sorted by date and then by name. Make one with `read_panel`.

    The arrays are read-only. Two panels are equal if their data and options are, whichever files
    they came from.

    Attributes
    ----------
    values : (rows, covariates) float64
        The covariates, after the recipe and before any shapes.
    firms : (firms,) str
        The names, sorted.
    firm : (rows,) int32
        Index into `firms`.
    period : (rows,) int32
        Counted from 0 at the first date.
    groups : (rows,) str, or None
        Each row's label in the `group` column.
    at_risk : (rows,) int32
        The periods after the row's date in which the firm is known to have been at risk, counting
        that of its exit.
    outcome : (rows,) int8
        What happened in the last of those periods: 0 nothing, 1 default, 2 other exit.
    """

    # `_raw` is what was read and is stored, and `_records` what its recipe makes of it. `_cut` is
    # what the files held beyond `_raw`: exact duplicates, and entries after `until`.
    _raw: Records
    _built: BuiltRecords = field(compare=False)
    _cut: tuple[Drop, ...] = field(default=(), compare=False)
    _records: Records = field(init=False, compare=False)
    _spells: Spells = field(init=False, compare=False)
    values: NDArray[np.float64] = field(init=False, compare=False)
    firms: NDArray[np.object_] = field(init=False, compare=False)
    firm: NDArray[np.int32] = field(init=False, compare=False)
    period: NDArray[np.int32] = field(init=False, compare=False)
    groups: NDArray[np.object_] | None = field(init=False, compare=False)
    at_risk: NDArray[np.int32] = field(init=False, compare=False)
    outcome: NDArray[np.int8] = field(init=False, compare=False)

    @classmethod
    def _of(cls, raw: Records, calibrate: int | None = None, cut: Sequence[Drop] = ()) -> "Panel":
        """The panel that the recipe makes of `raw`. See `build` for `calibrate`."""
        built = build(raw, calibrate)
        return cls(replace(raw, learnt=built.learnt), built, tuple(cut))

    def __post_init__(self) -> None:
        records, rows = self._built.records, self._built.records.rows
        spells = find_spells(records, self._built.exits)
        derived = {
            "_records": records,
            "_spells": spells,
            "values": records.values(),
            "firms": rows.firms.view(),
            "firm": rows.firm.view(),
            "period": (rows.period - records.first).astype(np.int32),
            "groups": None if records.group is None else rows.columns[records.group].view(),
            "at_risk": spells.at_risk,
            "outcome": spells.outcome,
        }
        for name, value in derived.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the columns of `values`."""
        return self._records.covariates

    @property
    def as_of(self) -> int:
        """The last period whose events are known, counted from 0. `label` gives its date."""
        return self._records.as_of - self._records.first

    @property
    def frequency(self) -> str:
        """One of "monthly", "quarterly" and "annual"."""
        return self._records.calendar.frequency

    @property
    def period_years(self) -> float:
        """The length of a period in years."""
        return 1 / self._records.calendar.per_year

    @property
    def sources(self) -> list[dict[str, str]]:
        """The `role`, base `name` and `sha256` of each input, oldest first."""
        return [dict(source) for source in self._records.sources]

    @property
    def exit_types(self) -> NDArray[np.object_] | None:
        """Each row's `exit_type`, of the exit in `outcome`, or "". None if no exit has one."""
        if not (self._records.details.columns["exit_type"] != "").any():
            return None
        return np.where(self.outcome == 2, self._exit_detail("exit_type"), "")

    @property
    def exit_times(self) -> NDArray[np.float64] | None:
        """Each row's `exit_time`, of the exit in `outcome`, or NaN. None if no exit has one."""
        if np.isnan(self._records.details.columns["exit_time"]).all():
            return None
        return np.where(self.outcome > 0, self._exit_detail("exit_time"), np.nan)

    def _exit_detail(self, name: str) -> NDArray[Any]:
        """For each row, the "exit_type" or "exit_time" of the exit that ends its spell."""
        rows = self._records.rows
        ends = replace(rows, period=rows.period + self.at_risk)
        return details_of(self._records.details, ends).columns[name]

    def label(self, period: int) -> str:
        """The date of a period, which may lie outside the panel.

        Parameters
        ----------
        period
            Counted from 0 at the first date.

        Returns
        -------
        str
            Such as "2020-01", "2020Q1" or "2020".
        """
        return self._records.calendar.label(self._records.first + int(period))

    def locate(self, date: object) -> int:
        """The period that contains a date, which may lie outside the panel.

        Parameters
        ----------
        date
            Such as "2020-01", or a date object.

        Returns
        -------
        int
            Counted from 0 at the first date.

        Raises
        ------
        InputError
            If the date is not understood.
        """
        return self._records.calendar.locate(date) - self._records.first

    def until(self, date: object) -> "Panel":
        """The panel as it was known at a date.

        Parameters
        ----------
        date
            The new as-of date.

        Returns
        -------
        Panel
            The rows up to that date, and no event that happened after it.

        Raises
        ------
        InputError
            If the date is before the first row.
        """
        return Panel._of(self._raw.until(self._raw.calendar.locate(date)))

    def select(self, covariates: Sequence[str]) -> "Panel":
        """The panel with other covariates.

        Parameters
        ----------
        covariates
            Columns and macro series, in the order wanted.

        Returns
        -------
        Panel
            The same rows. Columns common to all firms stay available through `series`.

        Raises
        ------
        InputError
            If a name is unknown or repeated, or the recipe has not been applied to its column.
        """
        names = name_list(covariates)
        if not self._raw.recipe:
            return Panel._of(self._raw.select(names))
        self._refuse_unbuilt(names)
        built = replace(self._built, records=self._records.select(self._expand(names)))
        return Panel(replace(self._raw, covariates=names), built)

    def _columns(self, names: tuple[str, ...], rows: slice | Index = slice(None)) -> Array:
        """The named columns, (rows, names). The array must not be written to.

        This is the one way in which models take columns from a panel, so any shapes are applied. A
        macro series that is no covariate is joined by date.
        """
        if not (self._shapes and isinstance(rows, slice) and rows == slice(None)):
            return self._shapes.apply(names, self._unshaped(names, rows))
        if names not in self._shaped:
            self._shaped[names] = self._shapes.apply(names, self._unshaped(names))
        return self._shaped[names]

    @cached_property
    def _shaped(self) -> dict[tuple[str, ...], Array]:
        """The results of `_columns` for all rows, which a fit asks for many times."""
        return {}

    @property
    def _shapes(self) -> Shapes:
        """The frozen shapes of the fit that holds this panel. `values` is without them."""
        return self._raw.shapes

    def _with_shapes(self, shapes: Shapes) -> "Panel":
        """The same rows, with these shapes in place of any that they had."""
        if shapes == self._shapes:
            return self
        panel = copy(self)
        vars(panel).update(_raw=replace(self._raw, shapes=shapes), _shaped={})
        return panel

    def _unshaped(self, names: tuple[str, ...], rows: slice | Index = slice(None)) -> Array:
        """`_columns` before any shapes."""
        panel = self if set(names) <= set(self.covariates) else self.select(names)
        if names == panel.covariates:
            return panel.values[rows]
        return panel.values[rows].take([panel.covariates.index(name) for name in names], axis=1)

    def _refuse_unbuilt(self, names: Sequence[str]) -> None:
        """Refuse a column that was kept only as a possible series, and so not lagged or clipped."""
        for name in names:
            unbuilt = name in self._raw.numeric_columns and name not in self._raw.recipe.columns
            if unbuilt and not self._records.is_common(name):
                raise InputError(
                    f"{name!r} was not among the covariates when the panel was read, so the recipe "
                    "has not been applied to it. Read the panel again with it."
                )

    def _expand(self, names: Sequence[str]) -> tuple[str, ...]:
        """The names, with a column that the recipe replaces standing for all that it becomes."""
        learnt = self._raw.learnt
        return expand(names, self._raw.recipe, learnt.levels if learnt else {})

    @property
    def _calibration(self) -> int | None:
        """The period before which the recipe learnt from the data, if it did."""
        return None if self._raw.learnt is None else self._raw.learnt.until - self._records.first

    def _calibrated_by(self, period: int) -> "Panel":
        """The same rows, with nothing learnt from this period or a later one."""
        if self._calibration is None or self._calibration <= period:
            return self
        panel = Panel._of(replace(self._raw, learnt=None), self._records.first + period, self._cut)
        screening.warn_of_levels(panel._raw, panel._built)
        return panel

    def _recalibrated(self, period: int) -> "Panel":
        """The same rows, with bounds and medians learnt anew from those before this period.

        A category keeps its levels, since they name a model's terms.
        """
        if (before := self._raw.learnt) is None:
            return self
        learnt = build(replace(self._raw, learnt=None), self._records.first + period).learnt
        learnt = learnt and replace(learnt, levels=before.levels)
        return Panel._of(replace(self._raw, learnt=learnt), cut=self._cut)

    def _written_as(self, dialect: Mapping[str, Any]) -> "Panel":
        """The same panel, whose further files are read with these options."""
        raw = replace(self._raw, dialect=replace(self._raw.dialect, **dialect))
        return Panel(raw, self._built)

    def series(self, names: Sequence[str]) -> NDArray[np.float64]:
        """The values by date of macro series, or of columns common to all firms.

        Parameters
        ----------
        names
            The series, in the order wanted.

        Returns
        -------
        (last row's period + 1, names) float64
            NaN on dates with no value.

        Raises
        ------
        InputError
            If a name is unknown, or its column differs between firms on some date.
        """
        columns = [self._records.series(name) for name in name_list(names)]
        return np.column_stack(columns) if columns else np.empty((self.period[-1] + 1, 0))

    def summary(self) -> dict[str, Any]:
        """The counts of rows, firms, spells and exits, and the range of dates.

        Returns
        -------
        dict
            Ready for JSON, with `rows`, `firms`, `defaults`, `other_exits` and `as_of` among its
            keys.
        """
        return {
            "rows": len(self.period),
            "firms": len(self.firms),
            **self._spells.counts,
            "events_outside_spells": len(self._spells.outside),
            "first_date": self.label(0),
            "last_date": self.label(self.period[-1]),
            "as_of": self.label(self.as_of),
            "frequency": self.frequency,
            "grace": self._records.grace,
        }

    def _exits_within(self, periods: int) -> dict[str, int]:
        """The counts of the exits that come at most so many periods after a row of their firm."""
        seen = (self.outcome > 0) & (self.at_risk <= periods)
        # All the rows of a spell share its end, so each exit is one pair of firm and end.
        end = self.period[seen].astype(np.int64) + self.at_risk[seen]
        first = np.unique(end * len(self.firms) + self.firm[seen], return_index=True)[1]
        counts = np.bincount(self.outcome[seen][first], minlength=3)
        return {"defaults": int(counts[1]), "other_exits": int(counts[2])}

    def audit(self) -> dict[str, Any]:
        """What was assumed and built, where the rows and exits went, and events by year.

        Returns
        -------
        dict
            `notes`, `recipe`, `accounts` and `events_by_year`, ready for JSON. Under `accounts`,
            the `used` and the `dropped` add up to what was `read`.
        """
        drops = self._drops()
        return {
            "notes": list(self._raw.notes),
            "recipe": self._recipe(),
            "accounts": audit.reconcile(self._raw, self._built, self._spells, drops),
            "events_by_year": list(audit.events_by_year(self._records, self._spells, drops)),
        }

    def dropped(self) -> pd.DataFrame:
        """Every row and exit that is not used.

        Returns
        -------
        DataFrame
            `what`, `firm`, `date` and `reason`.
        """
        return audit.listing(self._drops(), self._raw.calendar)

    def _recipe(self) -> dict[str, Any]:
        return audit.describe_recipe(self._raw, self._built)

    def _drops(self) -> list[Drop]:
        """All that is not used, whether lost in reading, in building or in finding spells."""
        lost = audit.lost_exits(self._raw, self._built, self._spells.outside)
        return [*self._cut, *self._built.drops, *lost]

    def _warn(
        self, before: "Panel | None" = None, changed_rows: NDArray[np.intp] | None = None
    ) -> None:
        """Give the warnings about the data. After a merge, give only those that are new.

        `before` is then the old panel, and `changed_rows` the positions of new and revised rows.
        """
        raw, built, outside = self._raw, self._built, self._spells.outside
        if before is not None:
            # An exit that was only waiting for its date may now be lost for good.
            reached = (before._raw.as_of < outside.period) & (outside.period <= raw.as_of)
            outside = outside.take(reached | (before._spells.outside.find(outside) < 0))
        checks.warn_of_rows_after_exit(raw, built.exits, before._raw if before else None)
        lost = audit.lost_exits(raw, built, outside)
        checks.warn_of_lost_exits(self._records, lost, len(without_censorings(built.exits)))
        checks.warn_of_unknown_censored(raw, before._raw if before else None)
        screening.warn_of_levels(raw, built, before._built if before else None)
        screening.warn_of_outliers(self._records, self.values, changed_rows)
        if before is None:
            screening.warn_of_leakage(self._records, self.values, self._spells)

    def merge(
        self,
        source: "Source | Panel | None",
        *,
        events: Sources | None = None,
        defaults: Sources | None = None,
        other_exits: Sources | None = None,
        macro: Sources | None = None,
        until: object = None,
        remove: Source | None = None,
    ) -> tuple["Panel", Changes]:
        """Take in new and revised data, read with this panel's options.

        Rows, events and macro values replace those of the same firm and date, and the rest stay, so
        each file may hold only the news or the whole refreshed history. A blank event erases
        nothing, and 0 withdraws one.

        Parameters
        ----------
        source
            Rows, or None. They come raw: the recipe is applied with what it first learnt.
        events, defaults, other_exits, macro
            As in `read_panel`.
        until
            Use only what was known at this date, which cannot be before the as-of date.
        remove
            A list of rows to drop by `firm` and `date`, or of whole firms by `firm` alone.

        Returns
        -------
        Panel
            The new panel, or this one if nothing changed.
        Changes
            Counts of what changed.

        Raises
        ------
        InputError
            If a file is not understood, skips a period, or leaves a period's exits unknown.

        Examples
        --------
        >>> import fwdint
        >>> world = fwdint.simulate(400, 36, frailty=0, default_rate=0.1)
        >>> panel, changes = world.panel().until("2002-10").merge(world.frame)
        >>> changes.as_of_before, changes.as_of_after, changes.revised_rows
        ('2002-10', '2002-12', 0)
        """
        incoming = source._raw if isinstance(source, Panel) else source
        by_role = {"events": events, "defaults": defaults, "other_exits": other_exits}
        records = merge_records(self._raw, incoming, by_role, macro, until, remove)
        changes, changed_rows = count_changes(self._raw, records)
        if not changes:
            return self, changes
        panel = Panel._of(records)
        if records.recipe or panel._built.drops or self._built.drops:
            if panel._records.first != self._records.first:
                raise InputError(
                    f"The update would move the first date with usable rows from {self.label(0)} "
                    f"to {panel.label(0)}. Leave the earliest rows as they were, or fit anew."
                )
            changed_rows = count_changes(self._records, panel._records)[1]
        panel._warn(self, changed_rows)
        return panel, changes

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The normalised inputs "rows", "events" and "macro", each indexed by its unique key."""
        return to_tables(self._raw)

    def _options(self) -> dict[str, Any]:
        """All that `_from_tables` needs beside the tables, ready for JSON."""
        return to_options(self._raw)

    @classmethod
    def _from_tables(
        cls, tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any]
    ) -> "Panel":
        """Rebuild a panel from its `_tables` and `_options`, whatever the order of their rows."""
        return cls._of(from_tables(tables, options))

    def __repr__(self) -> str:
        return (
            "<Panel: {rows:,} {frequency} rows, {firms:,} firms, {defaults:,} defaults, "
            "{other_exits:,} other exits, {first_date} to {last_date}, as of {as_of}>"
        ).format(**self.summary())
