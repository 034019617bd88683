"""Sequential Monte Carlo over the as-of sequence of one intensity.

The particles travel on the guide, one date at a time, and are weighted to the exact likelihood at
the last date. A fit and an update are the same loop: they differ only in where the cloud comes from.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.forward.centring import Centring
from fwdint.forward.collapsed import Collapsed
from fwdint.forward.parameters import Parameters
from fwdint.forward.sequence import Sequence
from fwdint.forward.target import Target, bridge_between
from fwdint.smc.cloud import Cloud, effective_share
from fwdint.smc.moves import Moves, move
from fwdint.smc.quadratic import Quadratic
from fwdint.smc.tempering import cross

Array = NDArray[np.float64]

# The cloud is resampled and moved when less than this share of it is effective.
REFRESH_BELOW = 0.7
CORRELATION, MOST_MOVES = 0.7, 10
FINAL_CORRELATION, MOST_FINAL_MOVES = 0.2, 60
# The guide's threshold, and its errors as standard deviations of the log likelihood over the cloud.
FIRST_THRESHOLD, LEAST_THRESHOLD = 0.05, 1e-3
GOOD_ERROR, FAILED_ERROR = 0.3, 2.0
PROBES = 8
# Dates between two probes of the guide, and between two full measurements of the curvature.
PROBE_EVERY, CURVATURE_EVERY = 6, 6


@dataclass(frozen=True)
class Tuning:
    """What the sampler has learnt about its target. None of it changes the target."""

    quadratic: Quadratic
    scale: float
    threshold: float


class Sampler:
    """A cloud of points on its current target, whose log densities are the cloud's values."""

    def __init__(self, parameters: Parameters, rng: np.random.Generator) -> None:
        self.parameters, self.rng = parameters, rng
        self.scale, self.threshold = 1.0, FIRST_THRESHOLD
        self.target: Target
        self.cloud: Cloud
        self._clear_log()

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.target.surrogate.quadratic, self.scale, self.threshold)

    def particles(self) -> Cloud:
        """The cloud as positions, with their log likelihoods."""
        points = self.cloud.positions
        log_likelihoods = self.cloud.values - self.target.log_prior(points)
        return Cloud(self.target.positions(points), self.cloud.log_weights, log_likelihoods)

    def start(self, sequence: Sequence, date: int, count: int) -> None:
        """Temper from the prior to the surrogate's posterior, and from there to the guide's."""
        parameters = self.parameters
        goal = Centring(parameters, sequence.likelihood(date), self.threshold).from_scratch(self.rng)
        quadratic = goal.surrogate.quadratic
        flat = Quadratic(0 * quadratic.linear, 0 * quadratic.precision)
        self.target = Target(Collapsed(parameters, flat))
        log_decays = self.rng.uniform(*parameters.log_decay_range, (count, parameters.count))
        points = np.hstack([self.rng.standard_normal((count, parameters.levels)), log_decays])
        self.cloud = Cloud(points, np.zeros(count), self.target(points))
        self._cross(Target(goal.surrogate))
        self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES)
        self._cross(goal)
        self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES)
        self.advance(sequence, date, probe=True)

    def resume(self, sequence: Sequence, date: int, particles: Cloud, tuning: Tuning) -> None:
        """Take up saved particles, and weight them to a guide for the data they were saved on."""
        self.scale, self.threshold = tuning.scale, tuning.threshold
        centre = particles.weights @ self.parameters.features(particles.positions)
        exact = sequence.likelihood(date)
        self.target = Target(Collapsed(self.parameters, tuning.quadratic), exact)
        points = self.target.points(particles.positions)
        values = particles.values + self.target.log_prior(points)
        self.cloud = Cloud(points, particles.log_weights, values)
        guide = Centring(self.parameters, exact, self.threshold).guide(centre)
        self._cross(Target(self.target.surrogate, guide))

    def advance(self, sequence: Sequence, date: int, probe: bool = False) -> None:
        """Go on to the likelihood as of `date`."""
        exact = sequence.likelihood(date)
        probe = probe or date % PROBE_EVERY == 0 or not self.threshold
        self.threshold = self.threshold or LEAST_THRESHOLD
        centring = Centring(self.parameters, exact, self.threshold)
        goal = centring.following(self.target, self.cloud, date % CURVATURE_EVERY == 0)
        while probe and self._tighten(goal, Target(goal.surrogate, exact)):
            centre = self.parameters.features(goal.positions(self.cloud.thin(256))).mean(axis=0)
            guide = Centring(self.parameters, exact, self.threshold).guide(centre)
            goal = Target(goal.surrogate, guide)
        self._cross(goal)
        if effective_share(self.cloud.log_weights) < REFRESH_BELOW:
            self._refresh(CORRELATION, MOST_MOVES)

    def finish(self, sequence: Sequence, date: int) -> float:
        """Weight the cloud to the exact likelihood. Returns the size of that correction."""
        self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES)
        exact = Target(self.target.surrogate, sequence.likelihood(date))
        values = exact(self.cloud.positions)
        errors = values - self.cloud.values
        self._cross(exact, values)
        return float(np.std(errors[np.isfinite(errors)]))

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
        }
        self._clear_log()
        return log

    def _clear_log(self) -> None:
        self._moves: list[Moves] = []
        self._steps, self._failed, self._guide_error = 0, 0, np.nan

    def _tighten(self, guided: Target, exact: Target) -> bool:
        """Measure the guide on a few particles, and say whether it must be built anew."""
        if not self.threshold:
            return False
        points = self.cloud.thin(PROBES)
        with np.errstate(invalid="ignore"):
            error = self._guide_error = float(np.std(exact(points) - guided(points), ddof=1))
        if not error < GOOD_ERROR and self.threshold > LEAST_THRESHOLD:
            self.threshold = max(self.threshold / 4, LEAST_THRESHOLD)
            return True
        if not error < FAILED_ERROR:
            self.threshold = 0.0
            return True
        if error < GOOD_ERROR / 6:
            self.threshold = min(2 * self.threshold, 1.0)
        return False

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
