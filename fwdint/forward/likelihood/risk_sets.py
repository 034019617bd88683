"""A panel arranged for one intensity: who is at risk in each (origin, step), and who exits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.fitting.cluster import Cluster
from fwdint.fitting.intensities import OUTCOMES
from fwdint.forward.terms import Scaling, Terms
from fwdint.kernels.lanes import WIDTH
from fwdint.types import Integers, Mask, Single

# Consecutive origins that stay together, in one thread's task and on one worker of a cluster.
ORIGINS_TOGETHER = 8

T = TypeVar("T")


@dataclass(frozen=True)
class RiskSets:
    """One intensity's rows and events, laid out for the kernels.

    Each origin's rows fill whole blocks of lanes; a padding row survives no step.

    Rows keep the panel's order, and are not sorted by time at risk, so that not even the rounding
    of a sum as of one date depends on what happened later.
    """

    covariates: Single  # (blocks, covariates, WIDTH), standardized
    survived: Single  # (blocks, WIDTH): steps that the row came through
    block_start: Integers  # (origins + 1,)
    event_cell: Integers  # (events,): origin * horizon + step, ascending
    event_slot: Integers  # (events,): block * WIDTH + lane
    event_covariates: Single  # (events, covariates)
    horizon: int
    log_period: float  # log dt
    # `Cluster.map_parts`, for the risk sets of the last date, if workers hold their rows.
    remote: Callable[..., list[Any]] | None = None

    @property
    def origins(self) -> int:
        """The number of origins with a known step, which is also the as-of date's index."""
        return len(self.block_start) - 1

    @property
    def known_steps(self) -> Integers:
        """The number of steps of each origin whose outcome is known, as (origins,)."""
        return np.minimum(self.origins - np.arange(self.origins, dtype=np.int64), self.horizon)

    @property
    def event_start(self) -> Integers:
        """The index of each cell's first event, as (origins * horizon + 1,)."""
        return np.append(0, np.cumsum(self.event_counts))

    @property
    def event_counts(self) -> Integers:
        """Events by (origin, step)."""
        counts = np.bincount(self.event_cell, minlength=self.origins * self.horizon)
        return counts.reshape(self.origins, self.horizon)

    def as_of(self, date: int) -> "RiskSets":
        """What was known at an earlier date: the cells with origin + step < date."""
        origin, step = np.divmod(self.event_cell, self.horizon)
        known = np.flatnonzero(origin + step < date)
        return replace(
            self,
            block_start=self.block_start[: date + 1],
            event_cell=self.event_cell[known],
            event_slot=self.event_slot[known],
            event_covariates=self.event_covariates[known],
        )

    def part(self, index: int, count: int) -> "RiskSets":
        """One of `count` parts, which has all the events and the rows of some origins.

        The origins are dealt out in turn, so that the parts are of one size as of any date.
        """
        return self._with_rows_of(np.arange(self.origins) // ORIGINS_TOGETHER % count == index)

    def without_rows(self) -> "RiskSets":
        """The events alone, which is all that a likelihood needs beside the sums over firms."""
        return self._with_rows_of(np.zeros(self.origins, bool))

    def over_parts(self, task: Callable[..., T], *arguments: object) -> list[T]:
        """`task(risk sets, *arguments)` for each part that a worker holds, or for the whole."""
        if self.remote is None:
            return [task(self, *arguments)]
        return self.remote(item=(self.origins, task, arguments))

    def on_cluster(self, cluster: Cluster) -> "RiskSets":
        """The same risk sets, whose passes over firms are divided among a cluster's workers."""
        return replace(self, remote=partial(cluster.map_parts, _run_as_of, self))

    def _with_rows_of(self, origins: Mask) -> "RiskSets":
        sizes = np.diff(self.block_start)
        blocks, start = np.repeat(origins, sizes), np.append(0, np.cumsum(sizes * origins))
        moved = WIDTH * (start - self.block_start)[self.event_cell // self.horizon]
        return replace(
            self,
            covariates=self.covariates[blocks],
            survived=self.survived[blocks],
            block_start=start,
            event_slot=self.event_slot + moved,
            remote=None,
        )


def _run_as_of(risk: RiskSets, item: tuple[int, Callable[..., T], tuple[object, ...]]) -> T:
    """A task of `RiskSets.over_parts`, on a worker."""
    date, task, arguments = item
    return task(risk.as_of(date), *arguments)


def survived_steps(panel: Panel, intensity: str) -> NDArray[np.int32]:
    """For each row, the steps in which it was exposed to this kind of exit and did not take it.

    By (13), a firm that leaves for another reason has survived default in that period, while a
    firm that defaults was never exposed to the other exit.
    """
    lost = panel.outcome == 1 if intensity == "default" else panel.outcome > 0
    return panel.at_risk - lost


def build_risk_sets(
    panel: Panel, intensity: str, terms: Terms, scaling: Scaling, horizon: int
) -> RiskSets:
    """The risk sets of one intensity, from the rows whose next period is known."""
    rows = int(np.searchsorted(panel.period, panel.as_of))
    period = panel.period[:rows].astype(np.int64)
    sizes = np.bincount(period, minlength=panel.as_of)
    block_start = np.append(0, np.cumsum(-(-sizes // WIDTH)))
    slot = np.arange(rows) + (block_start[:-1] * WIDTH - np.cumsum(sizes) + sizes)[period]
    block, lane = np.divmod(slot, WIDTH)

    values = panel._columns(terms.covariates)
    covariates = np.zeros((block_start[-1], len(terms.covariates), WIDTH), np.float32)
    for column in range(len(terms.covariates)):
        centred = values[:rows, column] - scaling.centre[1 + column]
        covariates[block, column, lane] = centred / scaling.scale[1 + column]
    survived = np.zeros((block_start[-1], WIDTH), np.float32)
    survived[block, lane] = survived_steps(panel, intensity)[:rows]

    at_risk = panel.at_risk[:rows]
    events = np.flatnonzero((panel.outcome[:rows] == OUTCOMES[intensity]) & (at_risk <= horizon))
    cell = period[events] * horizon + at_risk[events] - 1
    order = np.argsort(cell, kind="stable")
    events = events[order]
    return RiskSets(
        covariates=covariates,
        survived=survived,
        block_start=block_start,
        event_cell=cell[order],
        event_slot=slot[events],
        event_covariates=np.ascontiguousarray(covariates[block[events], :, lane[events]]),
        horizon=horizon,
        log_period=float(np.log(panel.period_years)),
    )
