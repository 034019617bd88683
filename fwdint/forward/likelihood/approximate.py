"""The approximate likelihood: cheap, and accurate near the curves where it was built.

Three things are approximated.

1. The sums of the survivors' hazards, by the second-order expansions of `moments`.
2. An event's term log(1 - exp(-v)), for the hazard v. It becomes constant + count * log(v) -
   share * v, with the same value, slope and curvature at the centre.
3. The factors' integral. A grid filter with a few importance draws replaces the particle filter
   with many.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwdint.forward.likelihood.exact import Likelihood
from fwdint.forward.likelihood.moments import CovariateMoments, collect_moments
from fwdint.frailty.distribution import Cells, FrailtyDistribution
from fwdint.frailty.path_integral import integrate_paths
from fwdint.frailty.shock import shock_lanes
from fwdint.frailty.simd_grid import grid_filter
from fwdint.kernels.lanes import WIDTH, from_lanes
from fwdint.kernels.threads import map_chunks
from fwdint.types import Array, Mask, Single


@dataclass(frozen=True)
class RowSummary:
    """All that an approximation takes from the survivors' rows, and where it was built.

    A snapshot keeps it, so that an update reads only the rows of the origins that have changed.
    """

    curves: Array  # (terms, steps)
    scalars: tuple[float, ...]
    threshold: float
    modes: Single  # (origins, steps): the factors' likeliest term
    moments: CovariateMoments
    age: int  # the times that it was extended


class ApproximateLikelihood:
    """An approximation of a `Likelihood`, which is called in the same way.

    It is built at the curves `centre` (terms, steps) and at `scalars`. A (row, step) pair stays
    exact when its expected events, weighted by how unusual it is, exceed `threshold`.

    `before` and `revised` are for `from_summary`.
    """

    def __init__(
        self,
        exact: Likelihood,
        centre: Array,
        scalars: Sequence[float],
        threshold: float,
        before: RowSummary | None = None,
        revised: Mask | None = None,
    ) -> None:
        risk = exact.risk
        self.factors, self.normals = exact.factors, exact.numbers.few_normals
        self._numbers = exact.numbers
        self.centre = centre[: self.factors.terms.first_factor]
        self.known_steps = risk.known_steps
        # An origin with no new step and no revision keeps its moments, and so its modes.
        renewed = np.ones(risk.origins, bool)
        modes = np.zeros((risk.origins, risk.horizon))
        if before:
            count = len(before.modes)
            renewed[:count] = self.known_steps[:count] > np.arange(count, 0, -1)
            renewed[:count] |= False if revised is None else revised
            modes[:count] = before.modes
        if renewed.any():
            modes[renewed] = exact.factor_modes(centre, *scalars)[renewed]
        intercept = centre[0] + risk.log_period

        step, event_modes = risk.event_cell % risk.horizon, modes.ravel()[risk.event_cell]
        sloped = np.einsum("ec,ec->e", risk.event_covariates, self.centre[1:].T[step])
        log_hazard = np.clip(sloped + intercept[step] + event_modes, -300, 5)
        hazard = np.exp(log_hazard)
        probability = -np.expm1(-hazard)
        slope = hazard * np.exp(-hazard) / probability
        curvature = slope * np.maximum(hazard / probability - 1, 0)
        count = slope + curvature
        self.constant = float(np.sum(np.log(probability) + curvature - count * event_modes))
        columns = [count, *(count * column for column in risk.event_covariates.T)]
        self.linear = np.array([np.bincount(step, column, risk.horizon) for column in columns])
        counts = np.bincount(risk.event_cell, count, modes.size).reshape(modes.shape)
        self.counts = counts.astype(np.float32)

        scale = np.exp(intercept + modes)
        weights = curvature / scale.ravel()[risk.event_cell]
        if before and not renewed.any():
            moments, age = before.moments, before.age
        else:
            moments, age = collect_moments(risk, centre, weights, threshold / scale, renewed), 0
            if before:
                moments, age = moments.over(before.moments, renewed), before.age + 1
        self.summary = RowSummary(
            centre, tuple(map(float, scalars)), threshold, modes.astype(np.float32), moments, age
        )
        self.kept = len(moments.kept_cell)
        pooled = not self.factors.terms.has_factors
        levels = np.broadcast_to(np.exp(intercept), modes.shape)
        self.expansion, self.sums = moments.expand(levels, pooled)
        self.log_sums = np.log(self.sums).astype(np.float32)
        self.log_expected = (self.log_sums + modes).astype(np.float32)

    @classmethod
    def from_summary(
        cls, summary: RowSummary, exact: Likelihood, revised: Mask | None = None
    ) -> "ApproximateLikelihood":
        """The approximation at an earlier one's centre, as of the same date or a later one.

        It reads the rows of the origins that have a new step, and of those that were `revised`.
        """
        return cls(exact, summary.curves, summary.scalars, summary.threshold, summary, revised)

    def with_draws(self, every: bool) -> "ApproximateLikelihood":
        """The approximation with `every` importance draw of the exact likelihood, or the usual few.

        The draws' noise is most of its error, and sharing them removes that.
        """
        other = copy.copy(self)
        other.normals = self._numbers.normals if every else self._numbers.few_normals
        return other

    def derivatives(self, curves: Array) -> tuple[Array, Array]:
        """The gradient (steps, terms) and each step's Hessian (steps, terms, terms) at `curves`.

        The model must have no common factors, since those tie the steps together.
        """
        assert not self.factors.terms.has_factors
        shifts = (curves - self.centre).T
        by_step = (self.expansion.derivatives(shift, step) for step, shift in enumerate(shifts))
        gradient, hessian = map(np.array, zip(*by_step, strict=True))
        sums = self.sums[0, :, None]
        return self.linear.T - sums * gradient, -sums[:, :, None] * hessian

    def __call__(self, curves: Array, *scalars: Array) -> Array:
        def evaluate(sets: slice) -> Array:
            shifts = curves[sets, : len(self.centre)] - self.centre
            value = self.constant + np.einsum("sck,ck->s", shifts, self.linear)
            if self.factors.terms.has_factors:
                chosen = (scalar[sets] for scalar in scalars)
                return value + self._with_factors(shifts, curves[sets], *chosen)
            log_ratios = self.expansion.log_ratios(shifts, np.zeros_like(self.log_sums))
            ratios = np.exp(np.minimum(from_lanes(log_ratios, len(shifts))[:, 0], 300), dtype=float)
            return value - ratios @ self.sums[0]

        chunk = 64 if self.factors.terms.has_factors else 256
        return np.concatenate(map_chunks(evaluate, len(curves), chunk))

    def _with_factors(
        self, shifts: Array, curves: Array, persistence: Array, shock_sd: Array | None = None
    ) -> Array:
        """The part of the log likelihood that is integrated over the common factors, as (sets,)."""
        terms = self.factors.terms
        log_sums = self.expansion.log_ratios(shifts, self.log_sums)
        no_events = np.empty((len(log_sums), 0, WIDTH), np.float32)
        event_start = np.zeros(self.counts.size + 1, np.int64)
        cells = Cells(log_sums, self.counts, no_events, event_start, shock_lanes(shock_sd))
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
