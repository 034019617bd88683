"""The parameters that a particle holds, and their prior.

A *position* is a particle's vector of parameters: rho0, rho1 and rho2 of each curve; the *scalars*,
which are the frailty's persistence and the period shock's standard deviation, if the model has
them; and the log decay of each curve. All but the decays are called the *levels*. They have
independent Gaussian priors, truncated to the bounds on signs and on the scalars. Each log decay is
uniform.

The *features* are each curve's coordinates in a small smooth basis, and then the scalars. They are
linear in the levels given the decays, and all but determine the likelihood.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwdint.fitting.settings import LARGEST_SHOCK_SD
from fwdint.forward.nelson_siegel import evaluate_curves, smooth_basis
from fwdint.forward.terms import Terms
from fwdint.types import Array

# The bound on the persistence. Closer to one, the frailty's level and the intercept cannot be told
# apart.
MOST_PERSISTENT = 0.99
# Features to a curve. More span the Nelson-Siegel curves better, but the cost of a Hessian grows
# with their square.
BASIS_SIZE = 8
# Prior standard deviations of each rho, on standardized terms. They are meant to be weak.
INTERCEPT_SD, COVARIATE_SD, FRAILTY_SD = 10.0, 5.0, 1.0
# The persistence's prior before truncation, which leans mildly to positive values.
PERSISTENCE_MEAN, PERSISTENCE_SD = 0.5, 1.0
# The period shock's standard deviation is half-normal with this scale, before truncation.
SHOCK_SCALE = 1.0


@dataclass(frozen=True)
class ParameterSpace:
    """The layout, the prior and the bounds of one intensity's parameters.

    Positions are (particles, levels + count), and features are (particles, features).
    """

    terms: Terms
    horizon: int

    @property
    def count(self) -> int:
        """The number of curves."""
        return len(self.terms.names)

    @property
    def scalar_count(self) -> int:
        """The number of levels that belong to no curve."""
        return self.terms.frailty + self.terms.shock

    @property
    def feature_count(self) -> int:
        """The number of features."""
        return self.count * self.basis.shape[1] + self.scalar_count

    @property
    def levels(self) -> int:
        """The number of parameters that are not decays. They come first in a position."""
        return 3 * self.count + self.scalar_count

    @property
    def log_decay_range(self) -> tuple[float, float]:
        """The range of the uniform prior of each log d.

        Outside one period to twice the horizon, d changes the curves' span very little.
        """
        return 0.0, math.log(2 * self.horizon)

    @cached_property
    def not_flat(self) -> Array:
        """0 for a flat curve, which ignores its rho1, rho2 and d, and 1 for the others."""
        return np.array([float(name not in self.terms.flat) for name in self.terms.names])

    @cached_property
    def basis(self) -> Array:
        """The (steps, basis size) functions in which a curve's features are coordinates."""
        decays = np.exp(np.linspace(*self.log_decay_range, 64))
        return smooth_basis(self.horizon, decays, min(BASIS_SIZE, self.horizon))

    @cached_property
    def prior_mean(self) -> Array:
        """The prior mean of each level, before truncation."""
        return np.append(np.zeros(3 * self.count), [PERSISTENCE_MEAN, 0.0][: self.scalar_count])

    @cached_property
    def prior_sd(self) -> Array:
        """The prior standard deviation of each level, before truncation."""
        sd = np.full(self.count, COVARIATE_SD)
        sd[0], sd[self.terms.first_factor : self.terms.first_macro] = INTERCEPT_SD, FRAILTY_SD
        return np.append(np.repeat(sd, 3), [PERSISTENCE_SD, SHOCK_SCALE][: self.scalar_count])

    def rhos(self, positions: Array) -> Array:
        """rho0, rho1 and rho2 as (particles, terms, 3). A flat curve's last two are zero."""
        rhos = positions[:, : 3 * self.count].reshape(len(positions), self.count, 3).copy()
        rhos[:, :, 1:] *= self.not_flat[:, None]
        return rhos

    def decays(self, positions: Array) -> Array:
        """The decays d in periods, as (particles, terms)."""
        return np.exp(positions[:, self.levels :])

    def curves(self, positions: Array) -> Array:
        """The curves on standardized terms, as (particles, terms, steps)."""
        return evaluate_curves(self.rhos(positions), self.decays(positions), self.horizon)

    def persistence(self, positions: Array) -> Array:
        """The frailty's persistence as (particles,), or zeros without a frailty."""
        return self.scalars(positions)[0]

    def scalars(self, positions: Array) -> tuple[Array, ...]:
        """What a likelihood takes beside the curves: `persistence`, and any shock's deviation."""
        return self._scalars(positions[:, 3 * self.count : self.levels])

    def features(self, positions: Array, curves: Array | None = None) -> Array:
        """The features of positions. Passing their `curves` saves computing them again."""
        curves = self.curves(positions) if curves is None else curves
        coordinates = curves.reshape(-1, self.horizon) @ (self.basis / self.horizon)
        rest = positions[:, 3 * self.count : self.levels]
        return np.hstack([coordinates.reshape(len(positions), -1), rest])

    def from_features(self, features: Array) -> tuple[Array, ...]:
        """The curves and the scalars that have these features."""
        size = self.basis.shape[1]
        curves = features[:, : self.count * size].reshape(-1, size) @ self.basis.T
        scalars = self._scalars(features[:, self.count * size :])
        return curves.reshape(len(features), self.count, self.horizon), *scalars

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The weights and offsets of the prior's bounds, weights @ features + offsets >= 0.

        Negating frailty_change leaves the distribution of the surprises as it was, and the curve of
        the frailty itself takes up most of the rest. Without a sign the two mirrored modes would
        average to nothing, so its mean over the steps is held at zero or more.
        """
        terms, size = self.terms, self.basis.shape[1]
        rows = [(terms.first_factor, self.basis[0])] * terms.frailty
        rows += [(terms.first_factor + 1, self.basis.mean(axis=0))] * terms.frailty_change
        for name, sign in terms.signs:
            steps = self.basis[:1] if name in terms.flat else self.basis
            rows += [(terms.names.index(name), sign * step) for step in steps]
        weights = np.zeros((len(rows) + 2 * self.scalar_count, self.feature_count))
        for index, (term, row) in enumerate(rows):
            weights[index, term * size : (term + 1) * size] = row
        offsets = np.zeros(len(weights))
        ranges = [(-MOST_PERSISTENT, MOST_PERSISTENT), (0.0, LARGEST_SHOCK_SD)]
        for index, (least, most) in enumerate(ranges[: self.scalar_count]):
            pair = slice(len(rows) + 2 * index, len(rows) + 2 * index + 2)
            weights[pair, self.count * size + index], offsets[pair] = (1, -1), (-least, most)
        return weights, offsets

    def violation(self, features: Array) -> Array:
        """How far each row of features is outside the bounds."""
        weights, offsets = self.bounds
        return -(features @ weights.T + offsets).min(axis=1, initial=0)

    def _scalars(self, columns: Array) -> tuple[Array, ...]:
        """The scalars from their columns, which a model without a frailty lacks.

        Tempering passes through points beyond the prior's bounds, where the filter must still run.
        So the persistence is clipped to keep the frailty stationary. The shock's sign is ignored.
        """
        return np.clip(columns[:, :1].sum(axis=1), -0.9995, 0.9995), *np.abs(columns[:, 1:].T)
