"""A panel arranged for one intensity: who is at risk in each (origin, step), and who exits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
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


def lay_out(by_origin: Sequence[tuple[NDArray[Any], NDArray[Any]]], count: int) -> dict[str, Any]:
    """The `covariates`, `survived` and `block_start` of risk sets, from each origin's rows.

    An origin has its (rows, count) covariates and its (rows,) steps survived.
    """
    block_start = np.cumsum([0, *(-(-len(steps) // WIDTH) for _, steps in by_origin)])
    covariates = np.zeros((block_start[-1], count, WIDTH), np.float32)
    survived = np.zeros((block_start[-1], WIDTH), np.float32)
    for (values, steps), start in zip(by_origin, block_start.tolist(), strict=False):
        whole, rest = divmod(len(steps), WIDTH)
        blocks = values[: whole * WIDTH].reshape(whole, WIDTH, count)
        covariates[start : start + whole] = blocks.transpose(0, 2, 1)
        if rest:
            covariates[start + whole, :, :rest] = values[whole * WIDTH :].T
        survived.reshape(-1)[start * WIDTH :][: len(steps)] = steps
    return {"covariates": covariates, "survived": survived, "block_start": block_start}


def build_risk_sets(
    panel: Panel, intensity: str, terms: Terms, scaling: Scaling, horizon: int
) -> RiskSets:
    """The risk sets of one intensity, from the rows whose next period is known."""
    values, survived = panel._columns(terms.covariates), survived_steps(panel, intensity)
    centre, scale = (part[1 : terms.first_factor] for part in (scaling.centre, scaling.scale))
    origins = _rows_by_origin(panel, panel.as_of)
    rows = lay_out(
        [(((values[r] - centre) / scale).astype(np.float32), survived[r]) for r in origins],
        len(terms.covariates),
    )

    is_event = (panel.outcome == OUTCOMES[intensity]) & (panel.at_risk <= horizon)
    events = np.flatnonzero(is_event & (panel.period < panel.as_of))
    period = panel.period[events].astype(np.int64)
    cell = period * horizon + panel.at_risk[events] - 1
    first_row = np.array([origin.start for origin in origins], np.int64)
    order = np.argsort(cell, kind="stable")
    slot = (events + (rows["block_start"][:-1] * WIDTH - first_row)[period])[order]
    return RiskSets(
        **rows,
        event_cell=cell[order],
        event_slot=slot,
        event_covariates=np.ascontiguousarray(rows["covariates"][slot // WIDTH, :, slot % WIDTH]),
        horizon=horizon,
        log_period=float(np.log(panel.period_years)),
    )


def revised_origins(old: Panel, new: Panel, intensity: str, terms: Terms, horizon: int) -> Mask:
    """The origins whose risk sets, as of the `old` panel's date, are not the same in the `new`."""

    def contents(panel: Panel) -> Iterator[tuple[NDArray[Any], ...]]:
        values, survived = panel._columns(terms.covariates), survived_steps(panel, intensity)
        for origin, rows in enumerate(_rows_by_origin(panel, old.as_of)):
            known = min(old.as_of - origin, horizon)
            exits = (panel.outcome[rows] == OUTCOMES[intensity]) & (panel.at_risk[rows] <= known)
            yield exits, np.minimum(survived[rows], known), values[rows]

    pairs = zip(contents(old), contents(new), strict=True)
    return np.array([not all(map(np.array_equal, *pair)) for pair in pairs], bool)


def _rows_by_origin(panel: Panel, origins: int) -> list[slice]:
    bounds = np.searchsorted(panel.period, np.arange(origins + 1, dtype=panel.period.dtype))
    return [slice(*pair) for pair in pairwise(bounds.tolist())]
