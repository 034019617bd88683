"""The prior for the `particles` engine, and coordinates in which that library's moves mix.

A curve is B(d) rho, and the data fix the curve far better than rho or d, so the posterior lies
along curved ridges. With n(k) events at step k, the precision of rho given d is roughly

    B(d)' diag(n) B(d) + I / prior variance = R(d)' R(d),

and z = R(d) rho has about the same distribution at every d. Where the data dominate, z is the
curve in the basis that is orthonormal over the steps. The uniform log d becomes a standard normal.
Only the speed of mixing rests on the approximation: `Reparametrization.positions` gives the exact
Jacobian.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from fwdint.forward.nelson_siegel import evaluate_curves
from fwdint.forward.prior import ParameterSpace
from fwdint.types import Array


def draw_prior(parameters: ParameterSpace, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` positions from the prior, by rejection.

    Each bound concerns one curve or the scalars, so only that part is drawn again.
    """
    curves, (weights, offsets) = np.arange(parameters.count), parameters.bounds
    owners = np.r_[curves.repeat(3), [len(curves)] * parameters.scalar_count, curves]
    bounded = np.abs(weights).argmax(axis=1)[:, None] // parameters.basis.shape[1]
    concerns = np.minimum(bounded, len(curves)) == owners
    positions = np.empty((count, len(owners)))
    wanted = np.ones(positions.shape, bool)
    while wanted.any():
        levels = rng.normal(parameters.prior_mean, parameters.prior_sd, (count, parameters.levels))
        log_decays = rng.uniform(*parameters.log_decay_range, (count, len(curves)))
        positions[wanted] = np.hstack([levels, log_decays])[wanted]
        wanted = (parameters.features(positions) @ weights.T + offsets < 0) @ concerns
    return positions


def log_prior(parameters: ParameterSpace, positions: Array) -> Array:
    """The log prior density up to a constant, for positions whose decays are in their range."""
    scores = (positions[:, : parameters.levels] - parameters.prior_mean) / parameters.prior_sd
    outside = parameters.violation(parameters.features(positions)) > 0
    return np.where(outside, -np.inf, -0.5 * (scores**2).sum(axis=1))


@dataclass(frozen=True)
class Reparametrization:
    """Maps positions to *points*, which have z for rho and a normal score for log d, and back."""

    parameters: ParameterSpace
    events: Array  # (steps,), times the tempering exponent

    def points(self, positions: Array) -> Array:
        """The points of these positions. Both are (particles, parameters)."""
        parameters, points = self.parameters, positions.copy()
        rhos = positions[:, : 3 * parameters.count].reshape(-1, parameters.count, 3, 1)
        points[:, : 3 * parameters.count] = (self._roots(positions) @ rhos).reshape(len(points), -1)
        low, high = parameters.log_decay_range
        shares = (positions[:, parameters.levels :] - low) / (high - low)
        points[:, parameters.levels :] = ndtri(np.clip(shares, 1e-15, 1 - 1e-15))
        return points

    def positions(self, points: Array) -> tuple[Array, Array]:
        """The positions of these points, and the log Jacobian up to a constant.

        Adding it to the positions' log density gives the points'.
        """
        parameters, positions = self.parameters, points.copy()
        (low, high), scores = parameters.log_decay_range, points[:, parameters.levels :]
        positions[:, parameters.levels :] = low + (high - low) * ndtr(scores)
        roots = self._roots(positions)
        rhos = np.linalg.solve(
            roots, points[:, : 3 * parameters.count].reshape(-1, parameters.count, 3, 1)
        )
        positions[:, : 3 * parameters.count] = rhos.reshape(len(points), -1)
        stretch = np.log(np.diagonal(roots, axis1=2, axis2=3)).sum(axis=(1, 2))
        return positions, -0.5 * (scores**2).sum(axis=1) - stretch

    def _roots(self, positions: Array) -> Array:
        """R(d), upper triangular, as (particles, terms, 3, 3)."""
        parameters = self.parameters
        decays = parameters.decays(positions).reshape(-1, 1).repeat(3, axis=1)
        shapes = evaluate_curves(
            np.tile(np.eye(3), (len(decays), 1, 1)), decays, parameters.horizon
        )
        shapes = shapes.reshape(len(positions), parameters.count, 3, parameters.horizon)
        shapes[:, parameters.not_flat == 0, 1:] = 0
        prior = np.eye(3) / parameters.prior_sd[: 3 * parameters.count].reshape(-1, 3, 1) ** 2
        precision = (shapes * self.events) @ shapes.swapaxes(2, 3) + prior
        return np.asarray(np.linalg.cholesky(precision), np.float64).swapaxes(2, 3)
