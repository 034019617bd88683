"""A panel arranged for one spot intensity: each row's next period, and how it ended.

Without exit times, a row that exits adds log(1 - exp(-hazard)) to the log likelihood, and a
survivor adds -hazard. Exits of one period are ranked, default first, and a firm has survived the
kinds that rank before the one by which it left. With exit times, every row adds -hazard for the
share of the period that it lived, and an exit adds its log intensity (Duffie-Saita-Wang 11).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting.regression import exit_terms
from fwdint.kernels.threads import map_chunks
from fwdint.types import Array, Index

# The cap on a log hazard. An exit is then certain, and the hazard's square is still finite.
LOG_CEILING = 200.0
# Rows to a thread's task.
_CHUNK = 32768


@dataclass(frozen=True)
class Hazards:
    """Hazards per period at some coefficients, before any frailty."""

    survived: Array  # (rows,), times the share of the period survived
    sums: Array  # (groups, periods), of `survived`
    log_events: Array  # (events,)


@dataclass(frozen=True)
class Exposure:
    """The rows whose next period is known, as the data of one intensity's likelihood.

    A cell is one group in one period. Without a gamma frailty, all rows are in one group.
    """

    design: Array  # (rows, terms), with ones first
    share: Array  # (rows,), of the period, known to have been survived
    events: Index  # the rows that exit, in the order of their groups
    period: Index  # (rows,), ascending
    firm: Index  # (rows,)
    group: Index  # (rows,), who shares a gamma frailty
    periods: int
    groups: int
    log_period: float  # the log of a period's length in years
    exact: bool  # whether exits have times within their periods

    @cached_property
    def event_period(self) -> Index:
        """The period of each exit, (events,)."""
        return self.period[self.events]

    @cached_property
    def event_group(self) -> Index:
        """The group of each exit, (events,)."""
        return self.group[self.events]

    @cached_property
    def period_counts(self) -> Index:
        """The number of exits in each period, (periods,)."""
        return np.bincount(self.event_period, minlength=self.periods)

    @cached_property
    def group_counts(self) -> Index:
        """The number of exits in each group, (groups,)."""
        return np.bincount(self.event_group, minlength=self.groups)

    @cached_property
    def _cell(self) -> Index:
        return self.group * self.periods + self.period

    def hazards(self, coefficients: Array) -> Hazards:
        """The hazards at these coefficients, which are for intensities per year."""
        survived = np.empty(len(self.share))

        def logs(design: Array) -> Array:
            return np.minimum(design @ coefficients + self.log_period, LOG_CEILING)

        def fill(rows: slice) -> None:
            np.multiply(np.exp(logs(self.design[rows])), self.share[rows], survived[rows])

        map_chunks(fill, len(survived), _CHUNK)
        sums = np.bincount(self._cell, survived, self.groups * self.periods).astype(float)
        log_events = logs(self.design[self.events])
        return Hazards(survived, sums.reshape(self.groups, self.periods), log_events)

    def event_terms(self, log_hazard: Array) -> tuple[Array, Array, Array]:
        """What exits add to the log likelihood, its slope and minus its second derivative."""
        if not self.exact:
            return exit_terms(log_hazard)
        return log_hazard - self.log_period, np.ones_like(log_hazard), np.zeros_like(log_hazard)

    def score(self, hazards: Hazards, multipliers: Array, slopes: Array) -> Array:
        """The coefficients' score, from each cell's expected frailty and each exit's slope."""
        by_cell, cell = multipliers.ravel(), self._cell

        def add_up(rows: slice) -> Array:
            return (hazards.survived[rows] * by_cell[cell[rows]]) @ self.design[rows]

        return slopes @ self.design[self.events] - sum(map_chunks(add_up, len(cell), _CHUNK))

    def pooled(self) -> "Exposure":
        """All rows in one group."""
        return self if self.groups == 1 else replace(self, group=0 * self.group, groups=1)

    def before(self, period: int) -> "Exposure":
        """The rows dated before `period`, which is what was known at that date."""
        keep = slice(int(np.searchsorted(self.period, period)))
        columns = ("design", "share", "period", "firm", "group")
        cut = {name: getattr(self, name)[keep] for name in columns}
        return replace(self, **cut, events=self.events[self.events < keep.stop], periods=period)


def next_exits(panel: Panel) -> tuple[Index, NDArray[np.object_]]:
    """The rows that exit in the next period, and the intensity by which each does."""
    rows = np.flatnonzero((panel.at_risk == 1) & (panel.outcome > 0))
    kinds = np.array(["", "default", "other"], dtype=object)[panel.outcome[rows]]
    if (types := panel.exit_types) is not None:
        kinds = np.where(types[rows] != "", types[rows], kinds)
    return rows, kinds


def other_intensities(panel: Panel) -> list[str]:
    """The kinds of other exit that the panel has, in their rank."""
    rows, kinds = next_exits(panel)
    return sorted(set(kinds[panel.outcome[rows] == 2]))


def group_labels(panel: Panel, shared_by: str | None) -> tuple[NDArray[np.object_], Index]:
    """The sorted names of those who share a gamma frailty, and each row's index into them."""
    if shared_by is None:
        return np.array([""], dtype=object), np.zeros(len(panel.firm), np.intp)
    if shared_by == "firm":
        return panel.firms, panel.firm.astype(np.intp)
    if panel.groups is None:
        raise InputError(
            "This model gives each industry a frailty. Name the column of industries with --group "
            "(group= in read_panel)."
        )
    names = sorted(set(panel.groups))
    position = {name: index for index, name in enumerate(names)}
    index = np.fromiter(map(position.__getitem__, panel.groups), np.intp, len(panel.groups))
    return np.array(names, dtype=object), index


def build_exposure(
    panel: Panel, intensity: str, covariates: tuple[str, ...], shared_by: str | None = None
) -> Exposure:
    """The data of one intensity. `shared_by` is "firm", "group", or None for no gamma frailty."""
    rows = np.flatnonzero(panel.at_risk > 0)
    exits, kinds = next_exits(panel)
    exits = np.searchsorted(rows, exits)
    share, times = np.ones(len(rows)), panel.exit_times
    if times is None:
        rank = (intensity != "default", intensity)
        share[exits] = [(kind != "default", kind) > rank for kind in kinds]
    else:
        share[exits] = times[rows[exits]]
        if len(untimed := rows[np.isnan(share)]):
            raise InputError(
                f"{len(untimed):,} exits have no exit_time while others have one, the first being "
                f"that of firm {panel.firms[panel.firm[untimed[0]]]!r} in "
                f"{panel.label(panel.period[untimed[0]] + 1)}. Give all of them, or none."
            )
    labels, group = group_labels(panel, shared_by)
    events = exits[kinds == intensity]
    values = panel._columns(covariates)
    design = np.empty((len(rows), 1 + len(covariates)))

    def fill(some: slice) -> None:
        design[some, 0], design[some, 1:] = 1, values.take(rows[some], axis=0)

    map_chunks(fill, len(rows), _CHUNK)
    return Exposure(
        design=design,
        share=share,
        events=events[np.argsort(group[rows[events]], kind="stable")],
        period=panel.period[rows].astype(np.intp),
        firm=panel.firm[rows].astype(np.intp),
        group=group[rows],
        periods=panel.as_of,
        groups=len(labels),
        log_period=float(np.log(panel.period_years)),
        exact=times is not None,
    )
