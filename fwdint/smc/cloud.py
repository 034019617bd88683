"""Weighted particles."""

from dataclasses import dataclass

import numpy as np

from fwdint.types import Array, Index


@dataclass(frozen=True)
class Cloud:
    """A weighted sample, with whatever has been computed at each particle."""

    positions: Array  # (particles, dimensions)
    log_weights: Array  # (particles,), up to a constant
    values: Array  # (particles, ...), such as log likelihoods

    @property
    def weights(self) -> Array:
        """The weights, which sum to one."""
        return normalize(self.log_weights)

    @property
    def distinct_share(self) -> float:
        """The share of the particles that are not copies of another."""
        return len(np.unique(self.positions.sum(axis=1))) / len(self.positions)

    def resample(self, rng: np.random.Generator, count: int | None = None) -> "Cloud":
        """Systematic resampling: each particle gets its expected number of copies, rounded."""
        count = count or len(self.positions)
        chosen = self._choose(count, rng.random())
        return Cloud(self.positions[chosen], np.zeros(count), self.values[chosen])

    def thin(self, count: int) -> Array:
        """`count` equally weighted positions, by systematic resampling with no random draw."""
        return self.positions[self.spread_evenly(count)]

    def spread_evenly(self, count: int) -> Index:
        """The indices of the particles that `thin` takes."""
        return self._choose(count, 0.5)

    def _choose(self, count: int, offset: float) -> Index:
        cumulative = np.cumsum(self.weights)
        levels = (np.arange(count) + offset) * (cumulative[-1] / count)
        return np.searchsorted(cumulative, np.minimum(levels, cumulative[-1]))


def normalize(log_weights: Array) -> Array:
    """Weights that sum to one, from their logs up to a constant."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_share(log_weights: Array) -> float:
    """The effective sample size over the number of particles; zero if none has any weight.

    >>> effective_share(np.array([0.0, 0.0, -np.inf, -np.inf]))
    0.5
    """
    if not np.isfinite(log_weights.max()):
        return 0.0
    return float(1 / np.sum(normalize(log_weights) ** 2) / len(log_weights))
