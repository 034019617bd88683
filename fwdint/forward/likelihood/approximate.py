"""A cheap stand-in for the likelihood, accurate near a centre, on which the particles move.

Three things are approximated. The sums over firms come from their expansion. An event's term
log(1 - exp(-v)) becomes constant + count * log(v) - share * v, with the same value, slope and
curvature at the centre. And a grid filter with a few importance draws replaces the particle filter
with many.
"""

import numpy as np

from fwdint.forward.likelihood.exact import Likelihood
from fwdint.forward.likelihood.expansion import collect_moments
from fwdint.frailty.distribution import Cells, FrailtyDistribution
from fwdint.frailty.path_integral import integrate_paths
from fwdint.frailty.simd_grid import grid_filter
from fwdint.kernels.lanes import WIDTH, from_lanes
from fwdint.kernels.threads import map_chunks
from fwdint.types import Array


class ApproximateLikelihood:
    """Called like the ``Likelihood`` that it stands in for.

    A (row, step) pair stays exact when its expected events, weighted by how unusual it is, exceed
    ``threshold``.
    """

    def __init__(
        self, exact: Likelihood, centre: Array, persistence: float, threshold: float
    ) -> None:
        risk = exact.risk
        self.factors, self.normals = exact.factors, exact.numbers.guide_normals
        self.centre = centre[: self.factors.terms.first_factor]
        self.known_steps = risk.known_steps
        modes = exact.factor_modes(centre, persistence).astype(np.float64)
        intercept = centre[0] + risk.log_period

        step, event_modes = risk.event_cell % risk.horizon, modes.ravel()[risk.event_cell]
        sloped = np.einsum("ec,ec->e", risk.event_covariates, self.centre[1:].T[step])
        log_hazard = np.clip(sloped + intercept[step] + event_modes, -300, 5)
        hazard = np.exp(log_hazard)
        chance = -np.expm1(-hazard)
        slope = hazard * np.exp(-hazard) / chance
        curvature = slope * np.maximum(hazard / chance - 1, 0)
        count = slope + curvature
        self.constant = float(np.sum(np.log(chance) + curvature - count * event_modes))
        columns = [count, *(count * column for column in risk.event_covariates.T)]
        self.linear = np.array([np.bincount(step, column, risk.horizon) for column in columns])
        counts = np.bincount(risk.event_cell, count, modes.size).reshape(modes.shape)
        self.counts = counts.astype(np.float32)

        scale = np.exp(intercept + modes)
        weights = curvature / scale.ravel()[risk.event_cell]
        moments = collect_moments(risk, centre, weights, threshold / scale)
        self.kept = len(moments.kept_cell)
        pooled = not self.factors.terms.has_factors
        levels = np.broadcast_to(np.exp(intercept), modes.shape)
        self.expansion, self.sums = moments.expand(levels, pooled)
        self.log_sums = np.log(self.sums).astype(np.float32)
        self.log_expected = (self.log_sums + modes).astype(np.float32)

    def __call__(self, curves: Array, persistence: Array) -> Array:
        def evaluate(sets: slice) -> Array:
            shifts = curves[sets, : len(self.centre)] - self.centre
            value = self.constant + np.einsum("sck,ck->s", shifts, self.linear)
            if self.factors.terms.has_factors:
                return value + self._with_factors(shifts, curves[sets], persistence[sets])
            log_ratios = self.expansion.log_ratios(shifts, np.zeros_like(self.log_sums))
            ratios = np.exp(np.minimum(from_lanes(log_ratios, len(shifts))[:, 0], 300), dtype=float)
            return value - ratios @ self.sums[0]

        chunk = 64 if self.factors.terms.has_factors else 256
        return np.concatenate(map_chunks(evaluate, len(curves), chunk))

    def _with_factors(self, shifts: Array, curves: Array, persistence: Array) -> Array:
        terms = self.factors.terms
        log_sums = self.expansion.log_ratios(shifts, self.log_sums)
        no_events = np.empty((len(log_sums), 0, WIDTH), np.float32)
        cells = Cells(log_sums, self.counts, no_events, np.zeros(self.counts.size + 1, np.int64))
        if terms.frailty:
            distribution = grid_filter(
                cells, curves[:, terms.first_factor, 0].copy(), persistence.copy()
            )
        else:
            distribution = FrailtyDistribution.blank(len(curves), len(self.counts) + 1)
        term = self.factors.term(curves, persistence)
        values, _ = integrate_paths(
            cells, term, distribution, self.known_steps, self.log_expected, self.normals
        )
        return values.sum(axis=1)
