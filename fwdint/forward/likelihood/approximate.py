"""The approximate likelihood: cheap, and accurate near the curves where it was built.

Three things are approximated.

1. A(j, k), the sum of the survivors' hazards. As a function of the coefficients, log A is a
   cumulant generating function, and is expanded to second order. That is poor when a few unusual
   firms carry much of the risk, so those (row, step) pairs are kept out and added exactly.
2. An event's term log(1 - exp(-v)), for the hazard v. It becomes constant + count * log(v) -
   share * v, with the same value, slope and curvature at the centre.
3. The factors' integral. A grid filter with a few importance draws replaces the particle filter
   with many.

`ApproximateLikelihood` comes first, and then the expansion of log A with its kernels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwdint.forward.likelihood.exact import EMPTY_SUM, Likelihood
from fwdint.forward.likelihood.firm_sums import TILE, add_hazards, tiled_slopes
from fwdint.forward.likelihood.risk_sets import ORIGINS_TOGETHER, RiskSets
from fwdint.frailty.distribution import Cells, FrailtyDistribution
from fwdint.frailty.path_integral import integrate_paths
from fwdint.frailty.shock import shock_lanes
from fwdint.frailty.simd_grid import grid_filter
from fwdint.kernels.elementary import exp, log, sqrt
from fwdint.kernels.lanes import (
    WIDTH,
    entry,
    from_lanes,
    largest,
    load,
    single,
    store,
    to_lanes,
    total,
)
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.types import Array, Index, Integers, Single

# The most pairs kept exact, over all origins. It bounds memory and the cost of a call.
MOST_KEPT = 1_000_000
# Blocks of rows whose hazards and products are held together, so that they stay in cache.
BLOCKS_AT_ONCE = 64


class ApproximateLikelihood:
    """An approximation of a `Likelihood`, which is called in the same way.

    It is built at the curves `centre` (terms, steps) and at `scalars`. A (row, step) pair stays
    exact when its expected events, weighted by how unusual it is, exceed `threshold`.

    `before` is for `extended`, and `age` counts the dates for which it was.
    """

    def __init__(
        self,
        exact: Likelihood,
        centre: Array,
        scalars: Sequence[float],
        threshold: float,
        before: "ApproximateLikelihood | None" = None,
    ) -> None:
        risk = exact.risk
        self.threshold, self._built_at = threshold, (centre, scalars)
        self.age: int = before.age + 1 if before else 0
        self.factors, self.normals = exact.factors, exact.numbers.few_normals
        self.centre = centre[: self.factors.terms.first_factor]
        self.known_steps = risk.known_steps
        modes = exact.factor_modes(centre, *scalars).astype(np.float64)
        # The origins whose steps were all known before keep their moments, and so their modes.
        first = int((before.known_steps == risk.horizon).sum()) if before else 0
        if before:
            modes[:first] = before._modes[:first]
        self._modes: Array = modes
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
        moments = collect_moments(risk, centre, weights, threshold / scale, first)
        if before:
            moments = moments.after(before._moments, first)
        self._moments: CovariateMoments = moments
        self.kept = len(moments.kept_cell)
        pooled = not self.factors.terms.has_factors
        levels = np.broadcast_to(np.exp(intercept), modes.shape)
        self.expansion, self.sums = moments.expand(levels, pooled)
        self.log_sums = np.log(self.sums).astype(np.float32)
        self.log_expected = (self.log_sums + modes).astype(np.float32)

    def extended(self, exact: Likelihood) -> "ApproximateLikelihood":
        """The approximation at the same centre for a later date, from the last origins' rows."""
        return ApproximateLikelihood(exact, *self._built_at, self.threshold, self)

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


class Expansion(NamedTuple):
    """The second-order expansion of log A for each step and group of origins.

    A group is one origin, or all of them in a model without common factors. Sums are held as shares
    of their values at the centre.
    """

    coefficients: Single  # (steps, groups, products): of the products of (1, shifts in slopes)
    kept_start: Integers  # (steps * groups + 1,)
    kept: Single  # (pairs, 1 + covariates): the log share, then the covariates

    def log_ratios(self, shifts: Array, offsets: Single) -> Single:
        """offsets + log(A / A at the centre), as (blocks, groups, steps, WIDTH).

        ``shifts`` (sets, 1 + covariates, steps) are the curves less the centre.
        """
        lanes = to_lanes(shifts.transpose(0, 2, 1))
        result = np.empty((len(lanes), *offsets.shape, WIDTH), np.float32)
        _log_ratios(*self, offsets, lanes, result)
        return result


@dataclass(frozen=True)
class CovariateMoments:
    """Hazard-weighted moments at the centre, without the intercept."""

    products: Array  # (origins, steps, products): of (1, covariates), over the pairs not kept
    kept_cell: Integers  # (pairs,)
    kept_hazard: Array  # (pairs,)
    kept_covariates: Single  # (pairs, covariates)

    def after(self, earlier: "CovariateMoments", first: int) -> "CovariateMoments":
        """These moments, with those of the origins before `first` taken from `earlier`."""
        kept = earlier.kept_cell < first * self.products.shape[1]
        return CovariateMoments(
            np.concatenate([earlier.products[:first], self.products[first:]]),
            np.concatenate([earlier.kept_cell[kept], self.kept_cell]),
            np.concatenate([earlier.kept_hazard[kept], self.kept_hazard]),
            np.concatenate([earlier.kept_covariates[kept], self.kept_covariates]),
        )

    def expand(self, weights: Array, pooled: bool) -> tuple[Expansion, Array]:
        """The expansion, and the sums at the centre as (groups, steps).

        Cells are multiplied by ``weights`` (origins, steps). Pooled origins make one group.
        """
        steps = weights.shape[1]
        products = self.products * weights[:, :, None]
        group, step = np.divmod(self.kept_cell, steps)
        hazard = self.kept_hazard * weights[group, step]
        if pooled:
            products, group = products.sum(axis=0, keepdims=True), np.zeros_like(group)
        groups = len(products)
        key = step * groups + group
        bulk = np.maximum(products[:, :, 0], EMPTY_SUM)
        sums: Array = bulk + np.bincount(key, hazard, steps * groups).reshape(steps, groups).T

        size = 1 + self.kept_covariates.shape[1]
        left, right = np.triu_indices(size)
        cumulants = products / bulk[:, :, None]
        cumulants[:, :, size:] -= cumulants[:, :, left[size:]] * cumulants[:, :, right[size:]]
        cumulants[:, :, left == right] /= 2
        cumulants[:, :, 0] = np.log(bulk / sums)
        coefficients = np.zeros((steps, groups + -groups % TILE, len(left)), np.float32)
        coefficients[:, :groups] = cumulants.transpose(1, 0, 2)

        shares = np.log(np.maximum(hazard / sums[group, step], EMPTY_SUM)).astype(np.float32)
        kept = np.column_stack([shares, self.kept_covariates])[np.argsort(key, kind="stable")]
        start = np.append(0, np.cumsum(np.bincount(key, minlength=steps * groups)))
        return Expansion(coefficients, start, kept), sums


def collect_moments(
    risk: RiskSets, centre: Array, event_weights: Array, thresholds: Array, first: int = 0
) -> CovariateMoments:
    """One pass over the firms at ``centre``. Events count among the survivors, with these weights.

    A pair is kept exact when its hazard, times the cube of its covariates' distance from those of
    the firms that exit, is above its cell's threshold. That product is its share of the error.
    The origins before `first` are left at zero.
    """
    count = risk.covariates.shape[1]
    slopes = tiled_slopes(centre[None], count)[0]
    exits = risk.event_covariates.astype(np.float64)
    typical = exits.sum(axis=0) / max(len(exits), 1)
    spread = (exits - typical).T @ (exits - typical) / max(len(exits), 1) + 0.01 * np.eye(count)
    whiten = np.linalg.inv(np.linalg.cholesky(spread * count))
    distance = np.ascontiguousarray(np.column_stack([whiten, -whiten @ typical]), np.float32)

    parts = risk.over_parts(_moments_of_part, slopes, event_weights, distance, thresholds, first)
    products = np.zeros((risk.origins, *parts[0][1].shape[1:]))
    for origins, part, *_ in parts:
        products[origins] = part
    cell, hazard, covariates = map(np.concatenate, list(zip(*parts, strict=True))[2:])
    # In the order of the origins, so that no later sum depends on how they were divided.
    order = np.argsort(cell // risk.horizon, kind="stable")
    return CovariateMoments(products, cell[order], hazard[order], covariates[order])


def _moments_of_part(
    risk: RiskSets,
    slopes: Single,
    event_weights: Array,
    distance: Single,
    thresholds: Array,
    first: int,
) -> tuple[Index, Array, Integers, Array, Single]:
    """The origins from `first` on that have rows, and the fields of their `CovariateMoments`."""
    count = risk.covariates.shape[1]
    size = (count + 1) * (count + 2) // 2
    products = np.zeros((risk.origins, len(slopes), size + -size % TILE))
    known_steps, event_start = risk.known_steps, risk.event_start
    room = MOST_KEPT // risk.origins

    def add_up(origins: slice) -> tuple[Integers, Integers, Array]:
        start = min(max(origins.start, first), origins.stop)
        cell, slot = np.empty((2, room * (origins.stop - start)), np.int64)
        hazard = np.empty(len(cell))
        found = _collect(
            risk.covariates,
            risk.survived,
            risk.block_start,
            known_steps,
            slopes,
            event_start,
            risk.event_slot,
            event_weights,
            distance,
            thresholds,
            start,
            origins.stop,
            products,
            cell,
            slot,
            hazard,
        )
        return cell[:found], slot[:found], hazard[:found]

    parts = map_chunks(add_up, risk.origins, ORIGINS_TOGETHER)
    cell, slot, hazard = map(np.concatenate, zip(*parts, strict=True))
    covariates = risk.covariates[slot // WIDTH, :, slot % WIDTH]
    held = first + np.flatnonzero(np.diff(risk.block_start[first:]))
    return held, products[held, : risk.horizon, :size], cell, hazard, covariates


@compiled
def _collect(
    covariates: Single,
    survived: Single,
    block_start: Integers,
    known_steps: Integers,
    slopes: Single,
    event_start: Integers,
    event_slot: Integers,
    event_weights: Array,
    distance: Single,
    thresholds: Array,
    first_origin: int,
    last_origin: int,
    out: Array,
    kept_cell: Integers,
    kept_slot: Integers,
    kept_hazard: Array,
) -> int:
    """The kernel of `collect_moments`: add to `out`, and return the number of pairs kept."""
    count, horizon, found = covariates.shape[1], thresholds.shape[1], 0
    # The odd length keeps the rows of these arrays from sharing cache sets.
    hazards = np.empty((len(slopes), BLOCKS_AT_ONCE + 1, WIDTH), np.float32)
    products = np.empty((out.shape[2], BLOCKS_AT_ONCE + 1, WIDTH), np.float32)
    leverage = np.empty((BLOCKS_AT_ONCE, WIDTH), np.float32)
    nothing = (single(0.0), single(0.0), single(0.0), single(0.0))
    for origin in range(first_origin, last_origin):
        steps = known_steps[origin]
        for start in range(block_start[origin], block_start[origin + 1], BLOCKS_AT_ONCE):
            blocks = min(BLOCKS_AT_ONCE, block_start[origin + 1] - start)
            for block in range(blocks):
                for step in range(0, steps, TILE):
                    tile = add_hazards(nothing, covariates, survived, start + block, slopes, step)
                    for offset in range(TILE):
                        store(tile[offset], hazards, step + offset, block)
                store(single(1.0), products, 0, block)
                product, squared = 1 + count, single(0.0)
                for left in range(count):
                    values = load(covariates, start + block, left)
                    store(values, products, 1 + left, block)
                    whitened = single(distance[left, count])
                    for right in range(count):
                        other = load(covariates, start + block, right)
                        whitened += other * entry(distance, left, right)
                        if right >= left:
                            store(values * other, products, product, block)
                            product += 1
                    squared += whitened * whitened
                for unused in range(product, len(products)):
                    store(single(0.0), products, unused, block)
                store(squared * sqrt(squared), leverage, block)
            for step in range(steps):
                cell, threshold = origin * horizon + step, thresholds[origin, step]
                for event in range(event_start[cell], event_start[cell + 1]):
                    block, lane = event_slot[event] // WIDTH - start, event_slot[event] % WIDTH
                    if 0 <= block < blocks:
                        hazards[step, block, lane] = event_weights[event]
                for block in range(blocks):
                    if largest(load(hazards, step, block) * load(leverage, block)) > threshold:
                        for lane in range(WIDTH):
                            hazard = hazards[step, block, lane]
                            if hazard * leverage[block, lane] > threshold and found < len(
                                kept_cell
                            ):
                                kept_cell[found], kept_hazard[found] = cell, hazard
                                kept_slot[found] = (start + block) * WIDTH + lane
                                hazards[step, block, lane] = 0
                                found += 1
            _add_inner_products(hazards, steps, products, blocks, out[origin])
    return found


@compiled
def _add_inner_products(left: Single, rows: int, right: Single, blocks: int, out: Array) -> None:
    """out[i, j] += left[i] . right[j], four rows by two columns at a time to save loads."""
    for row in range(0, rows, TILE):
        for column in range(0, len(right), 2):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = single(0.0)
            for block in range(blocks):
                a, b = load(right, column, block), load(right, column + 1, block)
                values = load(left, row, block)
                a0, b0 = a0 + a * values, b0 + b * values
                values = load(left, row + 1, block)
                a1, b1 = a1 + a * values, b1 + b * values
                values = load(left, row + 2, block)
                a2, b2 = a2 + a * values, b2 + b * values
                values = load(left, row + 3, block)
                a3, b3 = a3 + a * values, b3 + b * values
            first, second = (a0, a1, a2, a3), (b0, b1, b2, b3)
            for offset in range(min(TILE, rows - row)):
                out[row + offset, column] += total(first[offset])
                out[row + offset, column + 1] += total(second[offset])


@compiled
def _log_ratios(
    coefficients: Single,
    kept_start: Integers,
    kept: Single,
    offsets: Single,
    shifts: Single,
    out: Single,
) -> None:
    """The kernel of `Expansion.log_ratios`."""
    groups, steps = offsets.shape
    size = shifts.shape[2]
    products = np.empty((coefficients.shape[2], WIDTH), np.float32)
    for step in range(steps):
        # With one origin to a group, the last origins have not reached this step.
        known = groups if groups == 1 else groups - step
        for block in range(len(shifts)):
            product = 0
            for left in range(size):
                for right in range(left, size):
                    value = load(shifts, block, step, left) if left else single(1.0)
                    if right:
                        value *= load(shifts, block, step, right)
                    store(value, products, product)
                    product += 1
            for start in range(0, known, TILE):
                first = second = third = fourth = single(0.0)
                for product in range(len(products)):
                    value = load(products, product)
                    first += value * entry(coefficients, step, start, product)
                    second += value * entry(coefficients, step, start + 1, product)
                    third += value * entry(coefficients, step, start + 2, product)
                    fourth += value * entry(coefficients, step, start + 3, product)
                tile = (first, second, third, fourth)
                for group in range(start, min(start + TILE, known)):
                    value, key = tile[group - start], step * groups + group
                    if kept_start[key] < kept_start[key + 1]:
                        ratio = exp(value)
                        for pair in range(kept_start[key], kept_start[key + 1]):
                            value = single(entry(kept, pair, 0))
                            for column in range(1, size):
                                shift = load(shifts, block, step, column)
                                value += shift * entry(kept, pair, column)
                            ratio += exp(value)
                        value = log(ratio)
                    value += load(shifts, block, step, 0) + entry(offsets, group, step)
                    store(value, out, block, group, step)
