"""What a particle holds, and its prior.

A position is (rho0, rho1, rho2 of each curve; the frailty's persistence, if there is one; log d
of each curve). The first two groups, the *levels*, have independent Gaussian priors, cut to the
bounds on signs and on the persistence. Each log d is uniform.

The likelihood sees a position only through its *features*: each curve's coordinates in a small
smooth basis, then the persistence.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwdint.forward.nelson_siegel import evaluate_curves, smooth_basis
from fwdint.forward.terms import Terms
from fwdint.types import Array

# Closer to one, the frailty's level and the intercept cannot be told apart.
MOST_PERSISTENT = 0.99
BASIS_SIZE = 8
# Prior standard deviations of each rho, on standardized terms.
INTERCEPT_SD, COVARIATE_SD, FRAILTY_SD = 10.0, 5.0, 1.0
PERSISTENCE_MEAN, PERSISTENCE_SD = 0.5, 1.0


@dataclass(frozen=True)
class ParameterSpace:
    """The space of one intensity's parameters."""

    terms: Terms
    horizon: int

    @property
    def count(self) -> int:
        """The number of curves."""
        return len(self.terms.names)

    @property
    def levels(self) -> int:
        return 3 * self.count + self.terms.frailty

    @property
    def log_decay_range(self) -> tuple[float, float]:
        """Outside one period to twice the horizon, d changes the curves' span very little."""
        return 0.0, math.log(2 * self.horizon)

    @cached_property
    def bends(self) -> Array:
        """0 for a flat curve, which ignores its rho1, rho2 and d, and 1 for the others."""
        return np.array([float(name not in self.terms.flat) for name in self.terms.names])

    @cached_property
    def basis(self) -> Array:
        decays = np.exp(np.linspace(*self.log_decay_range, 64))
        return smooth_basis(self.horizon, decays, min(BASIS_SIZE, self.horizon))

    @cached_property
    def prior_mean(self) -> Array:
        return np.append(np.zeros(3 * self.count), [PERSISTENCE_MEAN] * self.terms.frailty)

    @cached_property
    def prior_sd(self) -> Array:
        sd = np.full(self.count, COVARIATE_SD)
        sd[0], sd[self.terms.first_factor : self.terms.first_macro] = INTERCEPT_SD, FRAILTY_SD
        return np.append(np.repeat(sd, 3), [PERSISTENCE_SD] * self.terms.frailty)

    def rhos(self, positions: Array) -> Array:
        """(particles, terms, 3)."""
        rhos = positions[:, : 3 * self.count].reshape(len(positions), self.count, 3).copy()
        rhos[:, :, 1:] *= self.bends[:, None]
        return rhos

    def decays(self, positions: Array) -> Array:
        return np.exp(positions[:, self.levels :])

    def curves(self, positions: Array) -> Array:
        """(particles, terms, steps)."""
        return evaluate_curves(self.rhos(positions), self.decays(positions), self.horizon)

    def persistence(self, positions: Array) -> Array:
        """(particles,), zero without frailty."""
        return self._persistence(positions[:, 3 * self.count : self.levels])

    def features(self, positions: Array, curves: Array | None = None) -> Array:
        curves = self.curves(positions) if curves is None else curves
        coordinates = curves.reshape(-1, self.horizon) @ (self.basis / self.horizon)
        rest = positions[:, 3 * self.count : self.levels]
        return np.hstack([coordinates.reshape(len(positions), -1), rest])

    def from_features(self, features: Array) -> tuple[Array, Array]:
        """The curves and the persistence that have these features."""
        size = self.basis.shape[1]
        curves = features[:, : self.count * size].reshape(-1, size) @ self.basis.T
        persistence = self._persistence(features[:, self.count * size :])
        return curves.reshape(len(features), self.count, self.horizon), persistence

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The prior allows features with weights @ features + offsets >= 0.

        Turning frailty_change over leaves the distribution of the surprises as it was, and the frailty's
        own curve takes up most of the rest. Without a sign the two mirror modes would average to
        nothing, so its mean over the steps is held at zero or more.
        """
        terms, size = self.terms, self.basis.shape[1]
        rows = [(terms.first_factor, self.basis[0])] * terms.frailty
        rows += [(terms.first_factor + 1, self.basis.mean(axis=0))] * terms.frailty_change
        for name, sign in terms.signs:
            steps = self.basis[:1] if name in terms.flat else self.basis
            rows += [(terms.names.index(name), sign * step) for step in steps]
        weights = np.zeros((len(rows) + 2 * terms.frailty, self.count * size + terms.frailty))
        for index, (term, row) in enumerate(rows):
            weights[index, term * size : (term + 1) * size] = row
        offsets = np.zeros(len(weights))
        if terms.frailty:
            weights[-2:, -1], offsets[-2:] = (1, -1), MOST_PERSISTENT
        return weights, offsets

    def violation(self, features: Array) -> Array:
        """How far each row of features is outside the bounds."""
        weights, offsets = self.bounds
        return -(features @ weights.T + offsets).min(axis=1, initial=0)

    def _persistence(self, level: Array) -> Array:
        """Tempering passes through points beyond the bound, where the filter must still run."""
        return np.clip(level.sum(axis=1), -0.9995, 0.9995)
