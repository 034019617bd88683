"""A pseudo-posterior in the coordinates in which it is nearly a standard normal, and its moves.

A *point* is (the levels' scores under the quadratic surrogate, log d). As data arrives the
surrogate follows the likelihood, so a point that stays put is carried along with the posterior and
its weight answers only for what the surrogate misses.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.forward.collapsed import Collapsed
from fwdint.smc.gaussian import Gaussian
from fwdint.smc.moves import Bridge

Array = NDArray[np.float64]
LogLikelihood = Callable[[Array, Array], Array]

# The prior falls this steeply beyond a bound. Unlike a wall, a slope can be tempered.
STEEPNESS = 1e8
# Of a proposal for the scores, which the surrogate expects to have a variance of one.
LEAST_VARIANCE = 0.25


@dataclass(frozen=True)
class Target:
    """Prior times likelihood. Without a likelihood, it is the surrogate's own posterior."""

    surrogate: Collapsed
    likelihood: LogLikelihood | None = None

    def __call__(self, points: Array) -> Array:
        if self.likelihood is None:
            scores, log_decays = self.split(points)
            return self.surrogate.log_marginal(log_decays) - 0.5 * (scores**2).sum(axis=1)
        parameters, positions = self.surrogate.parameters, self.positions(points)
        curves = parameters.curves(positions)
        with np.errstate(all="ignore"):  # The sampler counts what is not a number.
            values = self.likelihood(curves, parameters.persistence(positions))
        return values + self._rest(points, positions, curves)

    def log_prior(self, points: Array) -> Array:
        """The log density less the log likelihood: the prior, with the coordinates' Jacobian."""
        positions = self.positions(points)
        return self._rest(points, positions, self.surrogate.parameters.curves(positions))

    def split(self, points: Array) -> tuple[Array, Array]:
        levels = self.surrogate.parameters.levels
        return points[:, :levels], points[:, levels:]

    def positions(self, points: Array) -> Array:
        scores, log_decays = self.split(points)
        return self.surrogate.place(log_decays, scores)

    def points(self, positions: Array) -> Array:
        return np.hstack([self.surrogate.scores(positions), self.split(positions)[1]])

    def _rest(self, points: Array, positions: Array, curves: Array) -> Array:
        parameters = self.surrogate.parameters
        features = parameters.features(positions, curves)
        penalty = STEEPNESS * parameters.violation(features)
        return Target(self.surrogate)(points) - self.surrogate.quadratic(features) - penalty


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
        surrogate = Collapsed(parameters, between)
        scores, log_decays = end.split(points)
        moved = surrogate.sweep(log_decays, rng, scale)
        stepped, log_ratio = Gaussian.fit(scores, LEAST_VARIANCE).step(
            scores, scale**powers, factors, rng
        )
        log_ratio += surrogate.log_marginal(log_decays) - surrogate.log_marginal(moved)
        return np.hstack([stepped, moved]), log_ratio

    return Bridge(start, end, propose)
