"""The covariates' moments by origin and step, and the expansion of log A that they give.

A(j, k) is the sum of the survivors' hazards. As a function of the coefficients, log A is a cumulant
generating function, and is expanded to second order. That is poor when a few unusual firms carry
much of the risk, so those (row, step) pairs are kept out and added exactly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwdint.forward.likelihood.exact import EMPTY_SUM
from fwdint.forward.likelihood.firm_sums import TILE, add_hazards, tiled_slopes
from fwdint.forward.likelihood.risk_sets import ORIGINS_TOGETHER, RiskSets
from fwdint.kernels.elementary import exp, log, sqrt
from fwdint.kernels.lanes import WIDTH, entry, largest, load, single, store, to_lanes, total
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.types import Array, Index, Integers, Mask, Single

# The most pairs kept exact, over all origins. It bounds memory and the cost of a call.
MOST_KEPT = 1_000_000
# Blocks of rows whose hazards and products are held together, so that they stay in cache.
BLOCKS_AT_ONCE = 64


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

    def derivatives(self, shift: Array, step: int) -> tuple[Array, Array]:
        """The gradient and Hessian of A / A at the centre, in one step's (1 + covariates,) `shift`.

        The origins must be pooled. The ratio is a sum of exponentials: one of a quadratic, and one
        of a linear function for each pair that is kept.
        """
        upper = np.zeros((len(shift), len(shift)))
        upper[np.triu_indices(len(shift))] = self.coefficients[step, 0]
        point, curvature = np.append(1, shift[1:]), upper + upper.T
        kept = self.kept[self.kept_start[step] : self.kept_start[step + 1]].astype(np.float64)
        logs = shift[0] + np.append(point @ upper @ point, kept @ point)
        shares, slopes = np.exp(np.minimum(logs, 300)), np.vstack([curvature @ point, kept])
        slopes[:, 0] = 1
        curvature[0] = curvature[:, 0] = 0
        return shares @ slopes, slopes.T * shares @ slopes + shares[0] * curvature


@dataclass(frozen=True)
class CovariateMoments:
    """Hazard-weighted moments at the centre, without the intercept."""

    products: Single  # (origins, steps, products): of (1, covariates), over the pairs not kept
    kept_cell: Integers  # (pairs,)
    kept_hazard: Array  # (pairs,)
    kept_covariates: Single  # (pairs, covariates)

    def over(self, earlier: "CovariateMoments", renewed: Mask) -> "CovariateMoments":
        """These moments for the `renewed` origins, and the `earlier` ones for the others."""
        products, steps = self.products.copy(), self.products.shape[1]
        products[np.flatnonzero(~renewed)] = earlier.products[np.flatnonzero(~renewed)]
        kept = ~renewed[earlier.kept_cell // steps]
        cell = np.concatenate([earlier.kept_cell[kept], self.kept_cell])
        order = np.argsort(cell // steps, kind="stable")
        return CovariateMoments(
            products,
            cell[order],
            np.concatenate([earlier.kept_hazard[kept], self.kept_hazard])[order],
            np.concatenate([earlier.kept_covariates[kept], self.kept_covariates])[order],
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
    risk: RiskSets, centre: Array, event_weights: Array, thresholds: Array, wanted: Mask
) -> CovariateMoments:
    """One pass over the firms at ``centre``. Events count among the survivors, with these weights.

    A pair is kept exact when its hazard, times the cube of its covariates' distance from those of
    the firms that exit, is above its cell's threshold. That product is its share of the error.
    The origins that are not `wanted` are left at zero, and their rows are not read.
    """
    count = risk.covariates.shape[1]
    slopes = tiled_slopes(centre[None], count)[0]
    exits = risk.event_covariates.astype(np.float64)
    typical = exits.sum(axis=0) / max(len(exits), 1)
    spread = (exits - typical).T @ (exits - typical) / max(len(exits), 1) + 0.01 * np.eye(count)
    whiten = np.linalg.inv(np.linalg.cholesky(spread * count))
    distance = np.ascontiguousarray(np.column_stack([whiten, -whiten @ typical]), np.float32)

    parts = risk.over_parts(_moments_of_part, slopes, event_weights, distance, thresholds, wanted)
    products = np.zeros((risk.origins, *parts[0][1].shape[1:]), np.float32)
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
    wanted: Mask,
) -> tuple[Index, Array, Integers, Array, Single]:
    """The `wanted` origins that have rows, and the fields of their `CovariateMoments`."""
    count = risk.covariates.shape[1]
    size = (count + 1) * (count + 2) // 2
    products = np.zeros((risk.origins, len(slopes), size + -size % TILE))
    known_steps, event_start = risk.known_steps * wanted, risk.event_start
    room = MOST_KEPT // risk.origins

    def add_up(origins: slice) -> tuple[Integers, Integers, Array]:
        cell, slot = np.empty((2, room * int(wanted[origins].sum())), np.int64)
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
            origins.start,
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
    held = np.flatnonzero(np.diff(risk.block_start) * wanted)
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
        if steps == 0:
            continue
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
                        ratio, pair, stop = exp(value), kept_start[key], kept_start[key + 1]
                        # Four pairs at a time, so that no product waits for the one before.
                        while pair + 4 <= stop:
                            a, b = single(entry(kept, pair, 0)), single(entry(kept, pair + 1, 0))
                            c = single(entry(kept, pair + 2, 0))
                            d = single(entry(kept, pair + 3, 0))
                            for column in range(1, size):
                                shift = load(shifts, block, step, column)
                                a += shift * entry(kept, pair, column)
                                b += shift * entry(kept, pair + 1, column)
                                c += shift * entry(kept, pair + 2, column)
                                d += shift * entry(kept, pair + 3, column)
                            ratio = ratio + exp(a) + exp(b) + exp(c) + exp(d)
                            pair += 4
                        for rest in range(pair, stop):
                            value = single(entry(kept, rest, 0))
                            for column in range(1, size):
                                shift = load(shifts, block, step, column)
                                value += shift * entry(kept, rest, column)
                            ratio += exp(value)
                        value = log(ratio)
                    value += load(shifts, block, step, 0) + entry(offsets, group, step)
                    store(value, out, block, group, step)
