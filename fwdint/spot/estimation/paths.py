"""The joint density of the data and the time frailty's path, with gamma frailties integrated out.

A path u is the frailty's term in the log intensity, plus any period shock. `PathTransform` writes
it as mean + root @ noise, where the mean and the root follow the Laplace approximation to its
posterior as the parameters move: a non-centred parameterization. The noise is then nearly standard
normal whatever the parameters. As missing data it holds little of their information, so EM
converges in a few steps, and it is easy to sample by importance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import logsumexp

from fwdint.errors import EstimationError
from fwdint.spot.estimation.gamma import GammaIntegral, integrate
from fwdint.spot.estimation.newton import DIFFERENCE, SearchSpace
from fwdint.spot.estimation.path_prior import path_prior
from fwdint.spot.exposure import LOG_CEILING, Exposure, Hazards
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array

# Paths are taken this many at a time, to bound the memory of (paths, groups).
_BATCH = 512


@dataclass(frozen=True)
class JointDensity:
    """log p(data, path) for each path, and its derivatives."""

    values: Array  # (paths,)
    path_gradient: Array  # (paths, periods)
    frailty_scores: Array  # (paths, 4), in the last four of `SpotParameters.vector`
    growth: Array  # exp(paths)
    gamma: GammaIntegral


def joint(
    rows: Exposure, hazards: Hazards, parameters: SpotParameters, paths: Array
) -> JointDensity:
    """The joint log density of the data and each of `paths`, (paths, periods)."""
    gamma = integrate(rows, hazards, paths, parameters.variance)
    growth = np.exp(np.minimum(paths, LOG_CEILING))
    prior, gradient, scores = path_prior(parameters, rows.periods).density(paths)
    gradient -= (gamma.frailty @ hazards.sums) * growth
    np.add.at(gradient.T, rows.event_period, gamma.slopes.T)
    scores = np.insert(scores, 2, gamma.variance_score, axis=1)
    return JointDensity(gamma.log_likelihood + prior, gradient, scores, growth, gamma)


@dataclass(frozen=True)
class Laplace:
    """A Gaussian approximation to the path's posterior."""

    mode: Array
    mean: Array  # the mode, corrected for skewness
    root: Array  # triangular, with root @ root.T the covariance


def laplace(
    rows: Exposure, hazards: Hazards, parameters: SpotParameters, guess: Array | None = None
) -> Laplace:
    """Laplace's approximation to the path's posterior, by Newton's method from `guess`."""
    path = np.zeros(rows.periods) if guess is None else guess
    density = joint(rows, hazards, parameters, path[None])
    for _ in range(200):
        precision, conditional, weights = _curvature(rows, hazards, parameters, path, density)
        move = cho_solve(cho_factor(precision), density.path_gradient[0])
        if move @ density.path_gradient[0] < 1e-8:
            covariance = np.linalg.inv(conditional)
            skew = covariance @ (weights * covariance.diagonal()) / 2
            return Laplace(path, path - skew, _root(precision))
        move /= max(np.abs(move).max() / 2, 1)
        for length in 0.5 ** np.arange(20):
            trial = joint(rows, hazards, parameters, (path + length * move)[None])
            if trial.values[0] >= density.values[0] - 1e-6:
                break
        path, density = path + length * move, trial
    raise EstimationError(
        "The most likely path of the frailty was not found. Check that the coefficients are for "
        "intensities per year, and winsorize extreme covariates."
    )


def importance_weights(
    rows: Exposure,
    hazards: Hazards,
    parameters: SpotParameters,
    distribution: Laplace,
    noise: Array,
) -> tuple[Array, Array]:
    """The paths made from this noise, and log weights whose mean is the marginal likelihood."""
    paths = distribution.mean + noise @ distribution.root.T
    batches = (paths[start : start + _BATCH] for start in range(0, len(paths), _BATCH))
    values = np.concatenate([joint(rows, hazards, parameters, batch).values for batch in batches])
    return paths, values + np.log(distribution.root.diagonal()).sum() - _log_normal(noise)


def antithetic_noise(count: int, periods: int, random: np.random.Generator) -> Array:
    """Standard normals, (count, periods), whose second half mirrors the first."""
    half = random.standard_normal((count // 2, periods))
    return np.vstack([half, -half])


@dataclass(frozen=True)
class PathTransform:
    """The map from noise to paths: Laplace's approximation at a point, and its slopes there."""

    rows: Exposure
    space: SearchSpace
    point: Array
    distribution: Laplace
    mean_slopes: Array  # (coordinates, periods)
    root_slopes: Array  # (coordinates, periods, periods)

    @classmethod
    def at(
        cls, rows: Exposure, space: SearchSpace, point: Array, guess: Array | None = None
    ) -> "PathTransform":
        """The map at `point`. The search for the path's mode starts from `guess`."""
        parameters = space.parameters(point)
        hazards = rows.hazards(parameters.coefficients)
        distribution = laplace(rows, hazards, parameters, guess)
        gradient = joint(rows, hazards, parameters, distribution.mode[None]).path_gradient[0]
        means, roots = [], []
        for shift in DIFFERENCE * np.eye(len(point)):
            moved = space.parameters(point + shift)
            hazards = rows.hazards(moved.coefficients)
            change = (
                joint(rows, hazards, moved, distribution.mode[None]).path_gradient[0] - gradient
            )
            means.append(distribution.root @ (distribution.root.T @ change))
            path = distribution.mode + means[-1]
            density = joint(rows, hazards, moved, path[None])
            roots.append(
                _root(_curvature(rows, hazards, moved, path, density)[0]) - distribution.root
            )
        slopes = np.array(means) / DIFFERENCE, np.array(roots) / DIFFERENCE
        return cls(rows, space, point, distribution, *slopes)

    def noise(self, paths: Array) -> Array:
        """The noise that maps to these paths, (paths, periods)."""
        return solve_triangular(self.distribution.root, (paths - self.distribution.mean).T).T

    def expected(self, noise: Array, point: Array) -> tuple[float, Array]:
        """EM's intermediate quantity and its gradient, from posterior draws of the noise."""
        values, gradients, sizes = self._batches(noise, point, weighted=False)
        return float(sizes @ values), sizes @ gradients

    def marginal(self, noise: Array, point: Array) -> tuple[float, Array]:
        """The marginal log likelihood and its gradient, from standard normal noise."""
        values, gradients, sizes = self._batches(noise, point, weighted=True)
        total = float(logsumexp(values, b=sizes))
        return total, (sizes * np.exp(values - total)) @ gradients

    def _batches(self, noise: Array, point: Array, weighted: bool) -> tuple[Array, Array, Array]:
        """Each batch's value, gradient and share of the draws. `weighted` is by importance."""
        rows, parameters, move = self.rows, self.space.parameters(point), point - self.point
        mean = self.distribution.mean + move @ self.mean_slopes
        root = self.distribution.root + np.tensordot(move, self.root_slopes, 1)
        if not (root.diagonal() > 0).all():
            return np.array([-np.inf]), np.zeros((1, len(point))), np.ones(1)
        hazards, values, gradients, sizes = rows.hazards(parameters.coefficients), [], [], []
        for start in range(0, len(noise), _BATCH):
            batch = noise[start : start + _BATCH]
            density = joint(rows, hazards, parameters, mean + batch @ root.T)
            ratios = density.values + np.log(root.diagonal()).sum() - _log_normal(batch)
            total = logsumexp(ratios)
            weights = np.exp(ratios - total) if weighted else np.full(len(batch), 1 / len(batch))
            multipliers = density.gamma.frailty.T @ (density.growth * weights[:, None])
            score = rows.score(hazards, multipliers, weights @ density.gamma.slopes)
            gradient = np.append(score, weights @ density.frailty_scores) @ self.space.jacobian(
                point
            )
            gradient += self.mean_slopes @ (weights @ density.path_gradient)
            pull = (density.path_gradient.T * weights) @ batch + np.diag(1 / root.diagonal())
            gradients.append(gradient + np.tensordot(self.root_slopes, pull, 2))
            values.append(total - np.log(len(batch)) if weighted else ratios.mean())
            sizes.append(len(batch) / len(noise))
        return np.array(values), np.array(gradients), np.array(sizes)


def _curvature(
    rows: Exposure, hazards: Hazards, parameters: SpotParameters, path: Array, density: JointDensity
) -> tuple[Array, Array, Array]:
    """The path's approximate precision, that given the gamma frailties, and the data's part."""
    frailty = density.gamma.frailty[0]
    cells = hazards.sums * density.growth * frailty[:, None]
    log_events = hazards.log_events + path[rows.event_period] + np.log(frailty[rows.event_group])
    np.add.at(cells, (rows.event_group, rows.event_period), rows.event_terms(log_events)[2])
    weights = cells.sum(axis=0)
    conditional = path_prior(parameters, rows.periods).precision + np.diag(weights)
    if parameters.variance == 0:
        return conditional, conditional, weights
    cells /= np.sqrt(frailty / parameters.variance + cells.sum(axis=1))[:, None]
    return conditional - cells.T @ cells, conditional, weights


def _root(precision: Array) -> Array:
    """The upper triangular R for which R @ R.T is the inverse of `precision`."""
    return solve_triangular(np.linalg.cholesky(precision).T, np.eye(len(precision)))


def _log_normal(noise: Array) -> Array:
    return -0.5 * ((noise**2).sum(axis=1) + noise.shape[1] * np.log(2 * np.pi))
