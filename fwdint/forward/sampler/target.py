"""A pseudo-posterior in the coordinates in which it is nearly a standard normal, and its moves.

A *point* is (the levels' scores under the quadratic surrogate, log d). As data arrives the
surrogate follows the likelihood, so a point that stays put is carried along with the posterior and
its weight answers only for what the surrogate misses.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fwdint.forward.sampler.surrogate import SurrogatePosterior
from fwdint.smc.gaussian import Gaussian
from fwdint.smc.moves import Bridge
from fwdint.types import Array

LogLikelihood = Callable[[Array, Array], Array]

# The prior falls this steeply beyond a bound. Unlike a wall, a slope can be tempered.
STEEPNESS = 1e8
# Of a proposal for the scores, which the surrogate expects to have a variance of one.
LEAST_VARIANCE = 0.25


@dataclass(frozen=True)
class Placed:
    """Points, and what follows from them under one surrogate."""

    points: Array
    positions: Array
    curves: Array
    features: Array
    log_prior: Array  # with the coordinates' Jacobian


@dataclass(frozen=True)
class Target:
    """Prior times likelihood. Without a likelihood, it is the surrogate's own posterior."""

    surrogate: SurrogatePosterior
    likelihood: LogLikelihood | None = None
    # A date's steps ask about the same cloud many times, and placing it costs more than the guide.
    _recent: list[Placed] = field(default_factory=list, repr=False, compare=False)

    def __call__(self, points: Array) -> Array:
        if self.likelihood is None:
            scores, log_decays = self.split(points)
            return self.surrogate.log_marginal(log_decays) - 0.5 * (scores**2).sum(axis=1)
        placed = self.place(points)
        persistence = self.surrogate.parameters.persistence(placed.positions)
        with np.errstate(all="ignore"):  # The sampler counts what is not a number.
            return self.likelihood(placed.curves, persistence) + placed.log_prior

    def with_likelihood(self, likelihood: LogLikelihood | None) -> "Target":
        return replace(self, likelihood=likelihood)

    def split(self, points: Array) -> tuple[Array, Array]:
        levels = self.surrogate.parameters.levels
        return points[:, :levels], points[:, levels:]

    def place(self, points: Array) -> Placed:
        if not (self._recent and self._recent[0].points is points):
            parameters, (scores, log_decays) = self.surrogate.parameters, self.split(points)
            marginal, levels = self.surrogate.solve(log_decays, scores, to_scores=False)
            positions = np.hstack([levels, log_decays])
            curves = parameters.curves(positions)
            features = parameters.features(positions, curves)
            placed = self._complete(points, positions, curves, features, marginal)
            self._recent[:] = [placed]
        return self._recent[0]

    def locate(self, positions: Array, curves: Array, features: Array) -> Placed:
        """Undo `place`."""
        levels, log_decays = self.split(positions)
        marginal, scores = self.surrogate.solve(log_decays, levels, to_scores=True)
        points = np.hstack([scores, log_decays])
        self._recent[:] = [self._complete(points, positions, curves, features, marginal)]
        return self._recent[0]

    def positions(self, points: Array) -> Array:
        """Those of a few points, which leaves the cloud's placing in memory."""
        scores, log_decays = self.split(points)
        return self.surrogate.place(log_decays, scores)

    def _complete(
        self, points: Array, positions: Array, curves: Array, features: Array, marginal: Array
    ) -> Placed:
        own = marginal - 0.5 * (self.split(points)[0] ** 2).sum(axis=1)
        penalty = STEEPNESS * self.surrogate.parameters.violation(features)
        log_prior = own - self.surrogate.quadratic(features) - penalty
        return Placed(points, positions, curves, features, log_prior)


def bridge_between(start: Target, end: Target) -> Bridge:
    """Each proposal moves the decays with the levels integrated out, and then the scores."""
    parameters = end.surrogate.parameters
    # Given the factors' curves, the others are close to Gaussian and can take longer steps.
    factors = parameters.levels - 3 * parameters.terms.first_factor
    powers = np.repeat([0.5, 1], [parameters.levels - factors, factors])

    def propose(
        points: Array, share: float, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        between = start.surrogate.quadratic.towards(end.surrogate.quadratic, share)
        surrogate = SurrogatePosterior(parameters, between)
        scores, log_decays = end.split(points)
        moved = surrogate.sweep(log_decays, rng, scale)
        stepped, log_ratio = Gaussian.fit(scores, LEAST_VARIANCE).step(
            scores, scale**powers, factors, rng
        )
        log_ratio += surrogate.log_marginal(log_decays) - surrogate.log_marginal(moved)
        return np.hstack([stepped, moved]), log_ratio

    return Bridge(start, end, propose)
