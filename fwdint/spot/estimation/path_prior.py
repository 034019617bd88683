"""The Gaussian prior of a path u = loading F + shock_sd e, the common term in the log intensity.

Without a period shock u is Markov, and its density follows from its innovations. With one, its
covariance is loading^2 C + shock_sd^2 I, where C is that of F, and is inverted whole.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve, toeplitz

from fwdint.frailty.distribution import TimeFrailty
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array


@dataclass(frozen=True)
class MarkovPrior:
    """The prior without a period shock. Paths are (paths, periods)."""

    frailty: TimeFrailty
    periods: int

    @cached_property
    def precision(self) -> Array:
        """The inverse of the covariance, (periods, periods)."""
        innovations = self._innovations(np.eye(self.periods))
        return innovations @ innovations.T

    def density(self, paths: Array) -> tuple[Array, Array, Array]:
        """The log density, its gradient in the path, and its scores, (paths, 3).

        The scores are in the loading, the persistence and the shock's standard deviation.
        """
        loading, persistence = self.frailty.loading, self.frailty.persistence
        first, innovations = self.frailty.start_sd, self._innovations(paths)
        squares = (innovations**2).sum(axis=1)
        values = -squares / 2 - self.periods * np.log(loading * np.sqrt(2 * np.pi)) - np.log(first)
        gradient = -innovations / loading
        gradient[:, 0] /= first
        gradient[:, :-1] += persistence * innovations[:, 1:] / loading
        persistence_score = (innovations[:, 1:] * paths[:, :-1]).sum(axis=1) / loading
        persistence_score += persistence * first**2 * (innovations[:, 0] ** 2 - 1)
        scores = [(squares - self.periods) / loading, persistence_score, np.zeros(len(paths))]
        return values, gradient, np.column_stack(scores)

    def last_frailty(self) -> tuple[Array, float]:
        """Given a path, F at its last date has the mean path @ weights, and this deviation."""
        return np.eye(1, self.periods, self.periods - 1)[0] / self.frailty.loading, 0.0

    def draw_frailty(self, paths: Array, random: np.random.Generator) -> Array:
        """A draw of F's path given each of `paths`."""
        return paths / self.frailty.loading

    def _innovations(self, paths: Array) -> Array:
        later = paths[:, 1:] - self.frailty.persistence * paths[:, :-1]
        return np.hstack([paths[:, :1] / self.frailty.start_sd, later]) / self.frailty.loading


class ShockedPrior:
    """The prior with a period shock. It has the methods of `MarkovPrior`."""

    def __init__(self, frailty: TimeFrailty, periods: int) -> None:
        self.frailty, lags, identity = frailty, np.arange(periods), np.eye(periods)
        persistence, variance = frailty.persistence, frailty.start_sd**2
        if persistence == 1:
            self._covariance = variance + np.minimum.outer(lags, lags)
            self._slope = 0 * identity  # a random walk's persistence is never estimated
        else:
            self._covariance = variance * toeplitz(persistence**lags)
            self._slope = variance * toeplitz(lags * persistence ** np.maximum(lags - 1, 0))
            self._slope += 2 * persistence * variance * self._covariance
        factor = cho_factor(frailty.loading**2 * self._covariance + frailty.shock_sd**2 * identity)
        self.precision: Array = cho_solve(factor, identity)
        self._constant = -np.log(np.sqrt(2 * np.pi) * factor[0].diagonal()).sum()

    def density(self, paths: Array) -> tuple[Array, Array, Array]:
        """See `MarkovPrior.density`."""
        gradient, loading = -paths @ self.precision, self.frailty.loading

        def score(change: Array) -> Array:
            """In a parameter whose derivative of the covariance is twice `change`."""
            return ((gradient @ change) * gradient).sum(axis=1) - (self.precision * change).sum()

        scores = [
            loading * score(self._covariance),
            loading**2 / 2 * score(self._slope),
            self.frailty.shock_sd * ((gradient**2).sum(axis=1) - self.precision.trace()),
        ]
        values = self._constant + (gradient * paths).sum(axis=1) / 2
        return values, gradient, np.column_stack(scores)

    def last_frailty(self) -> tuple[Array, float]:
        """See `MarkovPrior.last_frailty`."""
        shared = self.frailty.loading * self._covariance[-1]
        weights = self.precision @ shared
        return weights, float(np.sqrt(max(self._covariance[-1, -1] - weights @ shared, 0)))

    def draw_frailty(self, paths: Array, random: np.random.Generator) -> Array:
        """See `MarkovPrior.draw_frailty`. A prior draw is moved by its regression on the path."""
        loading, noise = self.frailty.loading, random.standard_normal((2, *paths.shape))
        drawn = noise[0] @ np.linalg.cholesky(self._covariance).T
        missed = paths - loading * drawn - self.frailty.shock_sd * noise[1]
        return drawn + loading * missed @ self.precision @ self._covariance


def path_prior(parameters: SpotParameters, periods: int) -> MarkovPrior | ShockedPrior:
    """The prior of a path over this many periods."""
    return _cached_prior(parameters.time_frailty, periods)


@lru_cache(maxsize=2)
def _cached_prior(frailty: TimeFrailty, periods: int) -> MarkovPrior | ShockedPrior:
    return (ShockedPrior if frailty.shock_sd else MarkovPrior)(frailty, periods)
