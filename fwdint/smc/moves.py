"""Metropolis moves, repeated until the particles have forgotten where they were."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwdint.smc.cloud import Cloud
from fwdint.types import Array

LogDensity = Callable[[Array], Array]
# (positions, share of the way, scale in (0, 1], generator) -> candidates, and log(back / forth).
Proposal = Callable[[Array, float, float, np.random.Generator], tuple[Array, Array]]

TARGET_ACCEPTANCE = 0.3
SMALLEST_SCALE = 1e-3


@dataclass(frozen=True)
class Bridge:
    """The densities start^(1 - share) end^share. A cloud's values are the two log densities."""

    start: LogDensity
    end: LogDensity
    propose: Proposal

    def values(self, positions: Array, share: float) -> Array:
        """At the far end the start has no say, and is not evaluated."""
        end = self.end(positions)
        return np.column_stack([self.start(positions) if share < 1 else np.zeros(len(end)), end])


@dataclass(frozen=True)
class Moves:
    """What a run of moves did."""

    count: int
    acceptance: float
    correlation: float  # with the positions before the moves, in the slowest coordinate
    scale: float  # for the next proposal
    failed: int  # candidates whose density was not a number, all refused


def move(
    cloud: Cloud,
    bridge: Bridge,
    share: float,
    scale: float,
    rng: np.random.Generator,
    *,
    correlation: float,
    most: int,
) -> tuple[Cloud, Moves]:
    """Move an equally weighted cloud until `correlation` is reached, or `most` times."""
    mix = np.array([1 - share, share])
    positions, values = cloud.positions, cloud.values
    rates: list[float] = []
    failed, left = 0, 1.0
    while left > correlation and len(rates) < most:
        candidates, log_ratio = bridge.propose(positions, share, scale, rng)
        proposed = bridge.values(candidates, share)
        sound = np.isfinite(proposed.sum(axis=1))
        failed += int(np.isnan(proposed).any(axis=1).sum())
        gain = np.where(sound[:, None], proposed, 0) @ mix - values @ mix + log_ratio
        accepted = sound & (gain > -rng.standard_exponential(len(gain)))
        positions = np.where(accepted[:, None], candidates, positions)
        values = np.where(accepted[:, None], proposed, values)
        rates.append(float(accepted.mean()))
        scale = min(max(scale * np.exp(3 * (rates[-1] - TARGET_ACCEPTANCE)), SMALLEST_SCALE), 1.0)
        left = _largest_correlation(cloud.positions, positions)
    report = Moves(len(rates), float(np.mean(rates)), left, float(scale), failed)
    return Cloud(positions, cloud.log_weights, values), report


def _largest_correlation(before: Array, after: Array) -> float:
    """A coordinate in which the particles were all alike counts as not having moved."""
    before = before - before[0]  # so that equal values leave no rounding error
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    spread = np.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    shared = (before * after).sum(axis=0)
    return float(np.divide(shared, spread, np.ones_like(spread), where=spread > 0).max())
