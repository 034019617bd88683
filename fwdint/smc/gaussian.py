"""A Gaussian fitted to the particles, and the Crank-Nicolson step built on it."""

from dataclasses import dataclass

import numpy as np

from fwdint.types import Array

# The share of the distinct particles that count as independent when judging sampling noise, since
# they have ancestors in common.
INDEPENDENT_SHARE = 0.25
# The degrees of freedom of the proposal's Student tails: heavy, yet with a finite kurtosis.
DEGREES = 8


@dataclass(frozen=True)
class Gaussian:
    """The distribution of mean + root @ z, for standard normal z.

    The root is upper triangular, so the last coordinates depend only on the last entries of z.
    """

    mean: Array
    root: Array

    @classmethod
    def fit(cls, points: Array, least_variance: float = 1e-8) -> "Gaussian":
        """Match the points' moments, except where a unit variance explains them as well.

        Variances inside the Marchenko-Pastur range are noise, which in many dimensions would cost
        most of the acceptance rate. So would the zeros of a cloud with few distinct particles.
        A cloud that trails its target shrinks, and without a floor its proposals shrink with it.
        """
        dimensions = points.shape[1]
        distinct = len(np.unique(points.sum(axis=1)))
        noise = np.sqrt(dimensions / (INDEPENDENT_SHARE * distinct))
        sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
        sizes = np.maximum(sizes, least_variance)
        sizes[np.abs(np.sqrt(sizes) - 1) < noise] = 1
        covariance = (axes * sizes) @ axes.T
        return cls(points.mean(axis=0), np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1])

    def step(
        self, points: Array, scales: Array | float, heavy: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Crank-Nicolson candidates, and the log ratio of backward to forward proposal densities.

        `points` are (particles, dimensions). At a scale of one the draws are independent.

        The last `heavy` coordinates get Student's tails. Under Gaussian ones, a particle in a long
        tail of the target would refuse every candidate.
        """
        before = (points - self.mean) @ np.linalg.inv(self.root).T
        light, shape = points.shape[1] - heavy, (DEGREES + heavy) / 2

        def log_density(whitened: Array) -> tuple[Array, Array]:
            rate = (DEGREES + (whitened[:, light:] ** 2).sum(axis=1)) / 2
            return -0.5 * (whitened[:, :light] ** 2).sum(axis=1) - shape * np.log(rate), rate

        log_before, rate = log_density(before)
        noise = rng.standard_normal(points.shape)
        noise[:, light:] *= np.sqrt(rate / rng.standard_gamma(shape, len(points)))[:, None]
        after = np.sqrt(1 - scales**2) * before + scales * noise
        return self.mean + after @ self.root.T, log_before - log_density(after)[0]
