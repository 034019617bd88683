"""A cloud of points on a target, and the steps that change either."""

import numpy as np
from numpy.typing import NDArray

from fwdint.errors import EstimationError
from fwdint.forward.parameters import Parameters
from fwdint.forward.target import Placed, Target, bridge_between
from fwdint.smc.cloud import Cloud, effective_share
from fwdint.smc.moves import Moves, move
from fwdint.smc.tempering import cross

Array = NDArray[np.float64]

# The spread of log weights above which holding the particles still is tried too.
ROUGH_RIDE = 1.5
# The share of distinct particles, and the scale of the moves, below which a run starts again.
COLLAPSED, STUCK = 0.1, 0.02
# So it does if the cloud's mean is this many standard deviations from the surrogate's.
ASTRAY = 12.0


class Population:
    """The cloud's values are the target's log densities. Every step is logged."""

    def __init__(self, parameters: Parameters, rng: np.random.Generator) -> None:
        self.parameters, self.rng, self.scale = parameters, rng, 1.0
        self.target: Target
        self.cloud: Cloud
        self._clear_log()

    @property
    def placed(self) -> Placed:
        return self.target.place(self.cloud.positions)

    def particles(self) -> Cloud:
        """The cloud as positions, with their log likelihoods."""
        placed = self.placed
        return Cloud(placed.positions, self.cloud.log_weights, self.cloud.values - placed.log_prior)

    def take_log(self) -> dict[str, float]:
        """The diagnostics since the last call. Without moves, their two figures are NaN."""
        counts = [run.count for run in self._moves]
        accepted = sum(run.count * run.acceptance for run in self._moves)
        log = {
            "effective_share": effective_share(self.cloud.log_weights),
            "distinct_share": self.cloud.distinct_share,
            "tempering_steps": self._steps,
            "moves": sum(counts),
            "acceptance": accepted / sum(counts) if counts else np.nan,
            "correlation": self._moves[-1].correlation if counts else np.nan,
            "guide_error": self._guide_error,
            "failed_evaluations": self._failed,
            "restarts": self._restarts,
        }
        self._clear_log()
        return log

    def _clear_log(self) -> None:
        self._moves: list[Moves] = []
        self._steps = self._failed = self._restarts = 0
        self._guide_error = np.nan

    def _centre(self) -> Array:
        return self.cloud.weights @ self.placed.features

    def _carry(self, goal: Target) -> None:
        """Let the points ride with the surrogate, unless holding their positions serves better."""
        points = self.cloud.positions
        riding = goal(points)
        if (spread := robust_spread(riding - self.cloud.values)) > ROUGH_RIDE:
            held = self.target.with_likelihood(goal.likelihood)
            if robust_spread((holding := held(points)) - self.cloud.values) < spread:
                self._cross(held, holding)
                return
        self._cross(goal, riding)

    def _stand_on(self, target: Target, particles: Cloud, curves: Array) -> None:
        """Express particles, whose values are this target's log likelihoods, as its points."""
        features = self.parameters.features(particles.positions, curves)
        placed = target.locate(particles.positions, curves, features)
        self.target = target
        self.cloud = Cloud(
            placed.points, particles.log_weights, particles.values + placed.log_prior
        )

    def _cross(self, goal: Target, values: Array | None = None) -> None:
        points = self.cloud.positions
        both = np.column_stack([self.cloud.values, goal(points) if values is None else values])
        cloud = Cloud(points, self.cloud.log_weights, both)
        cloud, crossing = cross(cloud, bridge_between(self.target, goal), self.scale, self.rng)
        self.target, self.scale = goal, crossing.scale
        self.cloud = Cloud(cloud.positions, cloud.log_weights, cloud.values[:, 1])
        self._moves += crossing.moves
        self._steps += crossing.steps
        self._failed += crossing.failed

    def _require_spread(self) -> None:
        """A collapsed cloud agrees with any guide, and would pass every other check."""
        if self.cloud.distinct_share < COLLAPSED or self.scale < STUCK:
            raise EstimationError("The particles collapsed.")
        scores = self.target.split(self.cloud.positions)[0]
        if np.linalg.norm(self.cloud.weights @ scores) > ASTRAY:
            raise EstimationError("The particles did not reach the posterior.")

    def _refresh(self, correlation: float, most: int) -> None:
        cloud = self.cloud.resample(self.rng)
        cloud = Cloud(cloud.positions, cloud.log_weights, np.tile(cloud.values[:, None], 2))
        bridge = bridge_between(self.target, self.target)
        cloud, run = move(
            cloud, bridge, 1.0, self.scale, self.rng, correlation=correlation, most=most
        )
        self.cloud = Cloud(cloud.positions, cloud.log_weights, cloud.values[:, 1])
        self.scale = run.scale
        self._moves.append(run)
        self._failed += run.failed


def robust_spread(values: Array) -> float:
    """A standard deviation that a few wild values, or failed ones, do not sway."""
    low, high = np.quantile(np.nan_to_num(values, nan=-1e300, neginf=-1e300), [0.16, 0.84])
    return float(high - low) / 2
