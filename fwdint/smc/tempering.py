"""Carry a cloud from one density to another, in steps as long as the weights allow."""

from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError
from fwdint.smc.cloud import Cloud, effective_share
from fwdint.smc.moves import Bridge, Moves, move
from fwdint.types import Array

# Each step leaves this share of the particles effective.
EFFECTIVE_SHARE = 0.4
MOST_STEPS = 150
CORRELATION, MOST_MOVES = 0.7, 3


@dataclass(frozen=True)
class Crossing:
    """What it took to cross a bridge."""

    steps: int
    log_evidence: float  # the log of the end's integral over the start's
    moves: tuple[Moves, ...]
    scale: float  # for the next proposal
    failed: int  # densities that were not a number, and were taken as zero


def cross(
    cloud: Cloud, bridge: Bridge, scale: float, rng: np.random.Generator
) -> tuple[Cloud, Crossing]:
    """Reweight `cloud`, whose values are the bridge's, and resample and move it between steps."""
    share, log_evidence = 0.0, 0.0
    moves: list[Moves] = []
    failed = int(np.isnan(cloud.values).any(axis=1).sum())
    for steps in range(1, MOST_STEPS + 1):
        sound = np.isfinite(cloud.values).all(axis=1) & np.isfinite(cloud.log_weights)
        if not sound.any():
            raise EstimationError("The likelihood is zero or not a number at every particle.")
        slopes = np.where(sound[:, None], cloud.values, 0) @ np.array([-1.0, 1.0])
        log_weights = np.where(sound, cloud.log_weights, -np.inf)
        step = longest_step(log_weights, slopes, 1 - share)
        log_weights = log_weights + step * slopes
        log_evidence += np.logaddexp.reduce(log_weights) - np.logaddexp.reduce(cloud.log_weights)
        cloud = Cloud(cloud.positions, log_weights - log_weights.max(), cloud.values)
        if step == 1 - share:
            failed += sum(run.failed for run in moves)
            return cloud, Crossing(steps, float(log_evidence), tuple(moves), scale, failed)
        share += step
        cloud, run = move(
            cloud.resample(rng), bridge, share, scale, rng, correlation=CORRELATION, most=MOST_MOVES
        )
        moves.append(run)
        scale = run.scale
    raise EstimationError(f"Tempering covered {share:.2g} of its way in {MOST_STEPS} steps.")


def longest_step(log_weights: Array, slopes: Array, most: float) -> float:
    """The step up to `most` at which log_weights + step * slopes just stay effective.

    The search is over the step's logarithm, so no step is too small for its bracket.
    """

    def effective(step: float) -> bool:
        return effective_share(log_weights + step * slopes) >= EFFECTIVE_SHARE

    if effective(most):
        return most
    if not effective(0.0):
        return 0.0
    low, high = -700.0, 0.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if effective(most * np.exp(middle)) else (low, middle)
    return float(most * np.exp(low))
