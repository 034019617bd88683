"""Metropolis moves, repeated until the particles have decorrelated from where they started."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwdint.smc.cloud import Cloud
from fwdint.types import Array

LogDensity = Callable[[Array], Array]
# From (positions, tempering exponent, scale in (0, 1], generator) to candidates, and the log ratio
# of the backward to the forward proposal density.
Proposal = Callable[[Array, float, float, np.random.Generator], tuple[Array, Array]]

# The scale adapts towards this acceptance rate, which is near the best for a random walk.
TARGET_ACCEPTANCE = 0.3
# A floor on the scale, so that it can recover within a few moves.
SMALLEST_SCALE = 1e-3
# A cloud whose mean moves by more standard deviations than this, and by more than so many Monte
# Carlo errors, was trailing its target.
LARGEST_DRIFT, DRIFT_ERRORS = 0.25, 4.0


@dataclass(frozen=True)
class Bridge:
    """The tempered densities start^(1 - exponent) end^exponent, and a proposal for them."""

    start: LogDensity
    end: LogDensity
    propose: Proposal

    def values(self, positions: Array, exponent: float) -> Array:
        """The two log densities, as (particles, 2). At an exponent of one the first is skipped."""
        end = self.end(positions)
        return np.column_stack([self.start(positions) if exponent < 1 else np.zeros(len(end)), end])


@dataclass(frozen=True)
class Moves:
    """The diagnostics of a run of Metropolis moves."""

    count: int
    acceptance: float
    correlation: float  # with the positions before the moves, in the slowest coordinate
    scale: float  # for the next proposal
    failed: int  # candidates whose density was not a number, all refused


def move(
    cloud: Cloud,
    bridge: Bridge,
    exponent: float,
    scale: float,
    rng: np.random.Generator,
    *,
    correlation: float,
    most: int,
    settle: bool = False,
) -> tuple[Cloud, Moves]:
    """Move an equally weighted cloud until `correlation` is reached, or `most` times.

    Proposals are fitted to the cloud, so one that trails its target decorrelates before it has
    caught up. To `settle` it, the moves start again for as long as they shift its mean, or its mean
    log density, which shows a slow approach better than any coordinate.
    """
    mix = np.array([1 - exponent, exponent])
    positions, values = cloud.positions, cloud.values
    rates: list[float] = []
    failed, start, start_values = 0, positions, values
    while len(rates) < most:
        candidates, log_ratio = bridge.propose(positions, exponent, scale, rng)
        proposed = bridge.values(candidates, exponent)
        finite = np.isfinite(proposed.sum(axis=1))
        failed += int(np.isnan(proposed).any(axis=1).sum())
        gain = np.where(finite[:, None], proposed, 0) @ mix - values @ mix + log_ratio
        accepted = finite & (gain > -rng.standard_exponential(len(gain)))
        positions = np.where(accepted[:, None], candidates, positions)
        values = np.where(accepted[:, None], proposed, values)
        rates.append(float(accepted.mean()))
        scale = min(max(scale * np.exp(3 * (rates[-1] - TARGET_ACCEPTANCE)), SMALLEST_SCALE), 1.0)
        if _largest_correlation(start, positions) <= correlation:
            if not settle or not _has_drifted(
                np.column_stack([start, start_values @ mix]),
                np.column_stack([positions, values @ mix]),
            ):
                break
            start, start_values = positions, values
    remaining = _largest_correlation(cloud.positions, positions)
    report = Moves(len(rates), float(np.mean(rates)), remaining, float(scale), failed)
    return Cloud(positions, cloud.log_weights, values), report


def _has_drifted(before: Array, after: Array) -> bool:
    """Whether the mean of any column has moved: see `LARGEST_DRIFT`."""
    limit = max(LARGEST_DRIFT, DRIFT_ERRORS * np.sqrt(2 / len(before)))
    return bool((np.abs((after - before).mean(axis=0)) > limit * after.std(axis=0)).any())


def _largest_correlation(before: Array, after: Array) -> float:
    """The largest correlation, over coordinates, between the particles before and after.

    A coordinate in which the particles were all alike counts as not having moved.
    """
    before = before - before[0]  # so that equal values leave no rounding error
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    spread = np.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    shared = (before * after).sum(axis=0)
    return float(np.divide(shared, spread, np.ones_like(spread), where=spread > 0).max())
