"""The period shock, integrated out by quadrature.

A period's likelihood L depends on the frailty's term u and the shock e only through the *effect*
v = u + s e. Its mean over e, for each u, is a weighted sum of L at some effects. Those lie on one
even lattice for all u, so L is evaluated once, and the sums are a banded matrix. The lattice is
finer than the width of both L and the shock's density, so the trapezoid rule errs by about 1e-9.
A very small shock would need a very fine lattice, and takes Gauss-Hermite nodes around each u.

`shock` is the faster, approximate form that the forward likelihood uses.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.sparse import csr_array

from fwdint.types import Array, Integers

# The least log density or log weight. Products of two stay clear of the slow subnormal range.
LOG_FLOOR = -300.0
# The most that latent terms add to a log hazard. The factor's square is still a finite number.
LOG_CEILING = 200.0
# The largest |e| that the rule covers, unless its caller asks for more, and the most that it may
# ask for: further out, the density is below `LOG_FLOOR`.
SHOCK_REACH, MOST_SHOCK_REACH = 11.0, 24.0
# Given the data, e has a standard deviation under 1. So a rule that reaches this far beyond its
# mean loses under 1e-10.
SHOCK_MARGIN = 6.5
# A shock below this moves no likelihood beyond rounding.
_LEAST_SD = 1e-9
# The lattice's spacing, in standard deviations of the narrowest integrand.
_SPACING = 0.8
# Gauss-Hermite nodes, and the largest share of e's prior precision that the data may add for them.
_NODES, _WEAK = 7, 1 / 16


class ShockQuadrature(NamedTuple):
    """For term i, E L(u[i] + s e) is the sum over j of weights[i, j] L(effects[first[i] + j]).

    This is a tuple so that compiled code can take it.
    """

    effects: Array  # (effects,)
    factor: Array  # (effects,), exp(effects), which multiplies the hazards
    first: Integers  # (terms,)
    shocks: Array  # (terms, band), the values of e
    weights: Array  # (terms, band)

    @classmethod
    def build(
        cls, terms: Array, sd: float, events: float, reach: float = SHOCK_REACH
    ) -> "ShockQuadrature":
        """The rule for these terms u, a shock of size `sd`, and at most `events` in a period.

        Without a shock the effects are the terms, and each sum has one entry.
        """
        count, sharpness = len(terms), sd**2 * (events + 3)
        step = _SPACING / np.sqrt(1 + sharpness)
        if sd < _LEAST_SD or (sharpness < _WEAK and np.ptp(terms) > _NODES * count * sd * step):
            nodes, weights = (np.zeros(1), np.ones(1)) if sd < _LEAST_SD else hermegauss(_NODES)
            shocks, weights = np.tile(nodes, (count, 1)), np.tile(weights, (count, 1))
            effects, first = (terms[:, None] + sd * shocks).ravel(), len(nodes) * np.arange(count)
        else:
            half, places = int(reach / step) + 1, terms / (sd * step)
            reached = np.rint(places).astype(np.int64)[:, None] + np.arange(-half, half + 1)
            used = np.unique(reached)
            effects, first = sd * step * used, np.searchsorted(used, reached[:, 0])
            shocks = step * (reached - places[:, None])
            weights = np.exp(np.maximum(-0.5 * shocks**2, LOG_FLOOR))
        factor = np.exp(np.minimum(effects, LOG_CEILING))
        weights = weights / weights.sum(axis=1, keepdims=True)
        return cls(effects, factor, first.astype(np.int64), shocks, weights)

    @property
    def is_absent(self) -> bool:
        """Whether there is no shock."""
        return self.weights.shape[1] == 1

    def poisson(self, counts: Array | Integers, masses: Array) -> Array:
        """log L of `counts` events in integrated hazards of `masses`, as (..., effects)."""
        effects = np.minimum(self.effects, LOG_CEILING)
        return counts[..., None] * effects - masses[..., None] * self.factor

    def average(self, logs: Array) -> Array:
        """log E L at each term, (..., terms), from log L at each effect, (..., effects)."""
        if self.is_absent:
            return logs
        scaled, highest = _scaled(logs.reshape(-1, logs.shape[-1]))
        means = (self._matrix(self.weights) @ scaled.T).T
        return (highest + np.log(means)).reshape(*logs.shape[:-1], len(self.first))

    def posterior(self, logs: Array, chances: Array, terms: Array) -> tuple[Array, Array, Array]:
        """Each effect's probability, and that times the means of `terms` and of e given the effect.

        `chances`, (periods, terms), are the terms' probabilities given the data, and `logs` are as
        for `average`. The results are (periods, effects).
        """
        if self.is_absent:
            return chances, chances * terms, np.zeros_like(chances)
        scaled, matrix = _scaled(logs)[0], self._matrix(self.weights)
        ratios = chances / (matrix @ scaled.T).T
        by_shock = ratios @ self._matrix(self.weights * self.shocks)
        return scaled * (ratios @ matrix), scaled * ((ratios * terms) @ matrix), scaled * by_shock

    def draw(self, logs: Array, chosen: Integers, random: np.random.Generator) -> Array:
        """Draws of e given the data, where the term has the index `chosen`, of any shape.

        `logs` is (*that shape, effects). Without a shock, no random number is used.
        """
        if self.is_absent:
            return np.zeros(chosen.shape)
        reached = self.first[chosen][..., None] + np.arange(self.weights.shape[1])
        scaled = _scaled(np.take_along_axis(logs, reached, axis=-1))[0]
        cumulative = np.cumsum(self.weights[chosen] * scaled, axis=-1)
        level = random.random((*chosen.shape, 1)) * cumulative[..., -1:]
        return self.shocks[chosen, (cumulative < level).sum(axis=-1)]

    def _matrix(self, entries: Array) -> csr_array:
        """The (terms, effects) matrix that has these entries on the band."""
        count, band = entries.shape
        columns = (self.first[:, None] + np.arange(band)).ravel()
        starts = band * np.arange(count + 1)
        return csr_array((entries.ravel(), columns, starts), shape=(count, len(self.effects)))


def _scaled(logs: Array) -> tuple[Array, Array]:
    """exp(logs) over its largest value on the last axis, and the log of that value."""
    highest = logs.max(axis=-1, keepdims=True)
    return np.exp(np.maximum(logs - highest, LOG_FLOOR)), highest
