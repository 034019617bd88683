"""The sampler's target density, in coordinates where it is nearly normal, and its proposal.

A *point* is a position of `fwdint.forward.prior` with the levels replaced by their *scores*: the
standard normal variables that give them under the surrogate posterior, given the decays. As data
arrives the surrogate follows the likelihood. So the parameters of a fixed point move with the
posterior, and its weight corrects only for what the surrogate misses.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fwdint.forward.sampler.surrogate import SurrogatePosterior
from fwdint.smc.gaussian import Gaussian
from fwdint.smc.moves import Bridge
from fwdint.types import Array

# From curves (particles, terms, steps) and scalars, each (particles,), to values (particles,).
LogLikelihood = Callable[..., Array]

# The log prior falls with this slope beyond a bound. That is steep enough to act as a hard bound,
# and unlike minus infinity it can be tempered.
STEEPNESS = 1e8
# The least variance of a proposal for the scores. The surrogate expects a variance of one, so a far
# smaller one means that the cloud has shrunk.
LEAST_VARIANCE = 0.25


@dataclass(frozen=True)
class MappedPoints:
    """Points, with the parameters that they stand for under one surrogate."""

    points: Array  # (particles, parameters)
    positions: Array  # (particles, parameters)
    curves: Array  # (particles, terms, steps)
    features: Array  # (particles, features)
    log_prior: Array  # (particles,), with the coordinates' Jacobian


@dataclass(frozen=True)
class Target:
    """The log of prior times likelihood, as a function of points (particles, parameters).

    Without a likelihood, it is the surrogate posterior.
    """

    surrogate: SurrogatePosterior
    likelihood: LogLikelihood | None = None
    # A date's steps ask about the same cloud many times, and mapping it costs more than
    # the approximate likelihood.
    _recent: list[MappedPoints] = field(default_factory=list, repr=False, compare=False)

    def __call__(self, points: Array) -> Array:
        if self.likelihood is None:
            scores, log_decays = self.split(points)
            return self.surrogate.log_marginal(log_decays) - 0.5 * (scores**2).sum(axis=1)
        mapped = self.map_points(points)
        scalars = self.surrogate.parameters.scalars(mapped.positions)
        with np.errstate(all="ignore"):  # The sampler counts what is not a number.
            return self.likelihood(mapped.curves, *scalars) + mapped.log_prior

    def with_likelihood(self, likelihood: LogLikelihood | None) -> "Target":
        """The target of another likelihood, in the same coordinates."""
        return replace(self, likelihood=likelihood)

    def split(self, points: Array) -> tuple[Array, Array]:
        """The scores of points, or the levels of positions, and then the log decays."""
        levels = self.surrogate.parameters.levels
        return points[:, :levels], points[:, levels:]

    def map_points(self, points: Array) -> MappedPoints:
        """Map points to parameters. The last result is cached, by the array's identity."""
        if not (self._recent and self._recent[0].points is points):
            parameters, (scores, log_decays) = self.surrogate.parameters, self.split(points)
            marginal, levels = self.surrogate.solve(log_decays, scores, to_scores=False)
            positions = np.hstack([levels, log_decays])
            curves = parameters.curves(positions)
            features = parameters.features(positions, curves)
            mapped = self._complete(points, positions, curves, features, marginal)
            self._recent[:] = [mapped]
        return self._recent[0]

    def map_positions(self, positions: Array, curves: Array, features: Array) -> MappedPoints:
        """The inverse of `map_points`, for positions whose curves and features are known."""
        levels, log_decays = self.split(positions)
        marginal, scores = self.surrogate.solve(log_decays, levels, to_scores=True)
        points = np.hstack([scores, log_decays])
        self._recent[:] = [self._complete(points, positions, curves, features, marginal)]
        return self._recent[0]

    def positions(self, points: Array) -> Array:
        """The positions of a few points, without evicting the whole cloud from the cache."""
        scores, log_decays = self.split(points)
        return self.surrogate.positions(log_decays, scores)

    def _complete(
        self, points: Array, positions: Array, curves: Array, features: Array, marginal: Array
    ) -> MappedPoints:
        log_surrogate = marginal - 0.5 * (self.split(points)[0] ** 2).sum(axis=1)
        penalty = STEEPNESS * self.surrogate.parameters.violation(features)
        log_prior = log_surrogate - self.surrogate.quadratic(features) - penalty
        return MappedPoints(points, positions, curves, features, log_prior)


def bridge_between(start: Target, end: Target) -> Bridge:
    """The tempered densities from `start` to `end`, with their Metropolis proposal.

    Each proposal moves the decays with the levels integrated out, and then the scores.
    """
    parameters = end.surrogate.parameters
    # Given the factors' curves, the others are close to Gaussian and can take longer steps.
    factors = parameters.levels - 3 * parameters.terms.first_factor
    powers = np.repeat([0.5, 1], [parameters.levels - factors, factors])

    def propose(
        points: Array, exponent: float, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        between = start.surrogate.quadratic.towards(end.surrogate.quadratic, exponent)
        surrogate = SurrogatePosterior(parameters, between)
        scores, log_decays = end.split(points)
        moved = surrogate.sweep(log_decays, rng, scale)
        stepped, log_ratio = Gaussian.fit(scores, LEAST_VARIANCE).step(
            scores, scale**powers, factors, rng
        )
        log_ratio += surrogate.log_marginal(log_decays) - surrogate.log_marginal(moved)
        return np.hstack([stepped, moved]), log_ratio

    return Bridge(start, end, propose)
