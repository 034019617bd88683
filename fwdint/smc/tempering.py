"""Adaptive tempering from one density to another, in steps as long as the weights allow."""

from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError
from fwdint.smc.cloud import Cloud, effective_share
from fwdint.smc.moves import Bridge, Moves, move
from fwdint.types import Array

# Each step leaves this share of the particles effective. A higher one means more, shorter steps.
EFFECTIVE_SHARE = 0.4
# Tempering that needs more steps than this is given up as stuck.
MOST_STEPS = 150
# Between steps, moves stop at this correlation with their start, or at this count. They need only
# part the copies that resampling made; callers mix well at the end.
CORRELATION, MOST_MOVES = 0.7, 3


@dataclass(frozen=True)
class TemperingReport:
    """The diagnostics of one run of `temper`."""

    steps: int
    log_evidence: float  # the log of the end's integral over the start's
    moves: tuple[Moves, ...]
    scale: float  # for the next proposal
    failed: int  # densities that were not a number, and were taken as zero


def temper(
    cloud: Cloud, bridge: Bridge, scale: float, rng: np.random.Generator
) -> tuple[Cloud, TemperingReport]:
    """Take `cloud` from the bridge's start to its end, resampling and moving between steps.

    The cloud's values are those of `Bridge.values`, and `scale` is the first proposal's. The result
    is weighted: it is not resampled after the last step.
    """
    exponent, log_evidence = 0.0, 0.0
    moves: list[Moves] = []
    failed = int(np.isnan(cloud.values).any(axis=1).sum())
    for steps in range(1, MOST_STEPS + 1):
        finite = np.isfinite(cloud.values).all(axis=1) & np.isfinite(cloud.log_weights)
        if not finite.any():
            raise EstimationError("The likelihood is zero or not a number at every particle.")
        log_ratios = np.where(finite[:, None], cloud.values, 0) @ np.array([-1.0, 1.0])
        log_weights = np.where(finite, cloud.log_weights, -np.inf)
        step = longest_step(log_weights, log_ratios, 1 - exponent)
        log_weights = log_weights + step * log_ratios
        log_evidence += np.logaddexp.reduce(log_weights) - np.logaddexp.reduce(cloud.log_weights)
        cloud = Cloud(cloud.positions, log_weights - log_weights.max(), cloud.values)
        if step == 1 - exponent:
            failed += sum(run.failed for run in moves)
            return cloud, TemperingReport(steps, float(log_evidence), tuple(moves), scale, failed)
        exponent += step
        cloud, run = move(
            cloud.resample(rng),
            bridge,
            exponent,
            scale,
            rng,
            correlation=CORRELATION,
            most=MOST_MOVES,
        )
        moves.append(run)
        scale = run.scale
    raise EstimationError(f"Tempering covered {exponent:.2g} of its way in {MOST_STEPS} steps.")


def longest_step(log_weights: Array, log_ratios: Array, most: float) -> float:
    """The step up to `most` at which log_weights + step * log_ratios just stay effective.

    The search is over the step's logarithm, so no step is too small for its bracket.
    """

    def effective(step: float) -> bool:
        return effective_share(log_weights + step * log_ratios) >= EFFECTIVE_SHARE

    if effective(most):
        return most
    if not effective(0.0):
        return 0.0
    low, high = -700.0, 0.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if effective(most * np.exp(middle)) else (low, middle)
    return float(most * np.exp(low))
