"""The sums over firms for a whole cloud of curves, from one pass over the rows.

The particles of a cloud differ little. With w a row's hazard at their mean, z its centred
covariates and t = shift . z for one particle's shift in the slopes,

    A = sum of w exp(t) = sum of w (1 + t + t^2 / 2 + t^3 / 6 + t^4 / 24) + remainder.

The polynomial needs only the rows' weighted moments, however many particles there are. Where
|t| <= T in every row, the remainder is at most T exp(T) / 5 times the last term. Rows that could
have a large t are summed directly, and so is a particle whose bound exceeds the rounding error of a
direct sum. The result is therefore that of `survivor_sums`, to rounding.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fwdint.forward.likelihood.firm_sums import survivor_sums, with_intercepts
from fwdint.forward.likelihood.risk_sets import RiskSets, lay_out
from fwdint.kernels.elementary import EXP_LIMIT
from fwdint.kernels.lanes import WIDTH
from fwdint.kernels.threads import compiled, map_chunks, one_blas_thread
from fwdint.types import Array, Index, Integers, Mask, Single

# The highest power of t. It must be even, for the last term to bound the remainder.
ORDER = 4
# The bound on the remainders, as a share of the sums. A direct sum in single precision is as good.
TOLERANCE = 1e-6
# A row is summed directly if the standard deviation of its t, over the cloud and the steps, is
# above this. A lower limit sends more rows that way, and a higher one more particles.
LARGEST_SD = 0.1
# The series is used if it needs under this share of the direct sums' arithmetic, and at most this
# many moments, which bounds memory.
LARGEST_COST, MOST_MOMENTS = 0.4, 60_000_000
# Rows whose products of covariates are held together, so that they stay in cache.
ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class SeriesSums:
    """`survivor_sums` for curves near those of a cloud. Make one with `for_cloud`."""

    risk: RiskSets
    slopes: Array  # (covariates, steps): the cloud's mean
    centre: Array  # (covariates,): z is the covariates less this
    root: Array  # (covariates, covariates): root @ root.T is the shifts' mean square
    totals: Array  # (steps, origins): the sums of w
    moments: Single  # (steps, origins, products): those of z's products, over their factorials
    outlying: RiskSets  # the rows that are summed directly

    @classmethod
    def for_cloud(cls, risk: RiskSets, curves: Array) -> "SeriesSums | None":
        """The series around the mean of `curves`, or None if direct sums would be about as fast."""
        count, rows = risk.covariates.shape[1], WIDTH * int(risk.block_start[-1])
        slopes = curves[np.isfinite(curves).all(axis=(1, 2)), 1 : 1 + count]
        products, sets = math.comb(count + ORDER, ORDER), len(slopes)
        # In multiply-adds for a row and a step, as timed: forming the products counts for 16 steps.
        cost = (products + 150) * (1 + 16 / risk.horizon + sets * risk.origins / max(rows, 1))
        allowed = LARGEST_COST * sets * (2 * count + 10)
        too_many = products * risk.origins * risk.horizon > MOST_MOMENTS
        if cost > allowed or too_many or not (count and len(risk.event_cell)):
            return None
        mean, centre = slopes.mean(axis=0), risk.event_covariates.mean(axis=0, dtype=np.float64)
        shifts = (slopes - mean).transpose(0, 2, 1).reshape(-1, count)
        square = shifts.T @ shifts / len(shifts)
        root = np.linalg.cholesky(square + (1e-12 + 1e-9 * square.trace()) * np.eye(count))
        sample = risk.covariates[: risk.block_start[-1], :, 0].T
        if _is_outlying(sample - centre[:, None], root).mean() + cost / allowed / 2 > 0.8:
            return None

        totals = np.zeros((risk.horizon, risk.origins))
        moments = np.zeros((*totals.shape, products), np.float32)
        outlying = [np.empty((0, 1 + count), np.float32)] * risk.origins
        for part in risk.over_parts(_moments_of_part, mean, centre, root):
            while part:
                origin, total, moment, others = part.pop()
                totals[:, origin], moments[:, origin], outlying[origin] = total, moment, others
        laid_out = lay_out([(rows[:, 1:], rows[:, 0]) for rows in outlying], count)
        direct = replace(risk, **laid_out, remote=None)
        return cls(risk, mean, centre, root, totals, moments, direct)

    def __call__(self, curves: Array) -> Array:
        count = len(self.centre)
        shifts = (curves[:, 1 : 1 + count] - self.slopes).T
        last = math.comb(count + ORDER - 1, ORDER - 1)

        def at_step(steps: slice) -> tuple[Array, Array]:
            step = steps.start
            powers, moments = _products(shifts[step]), self.moments[step]
            lower, highest = moments[:, 1:last] @ powers[1:last], moments[:, last:] @ powers[last:]
            largest = LARGEST_SD * np.linalg.norm(np.linalg.solve(self.root, shifts[step]), axis=0)
            factor = np.exp(self.centre @ shifts[step])
            remainder = np.abs(highest).sum(axis=0) * largest * np.exp(largest) / (ORDER + 1)
            total = self.totals[step, :, None] + lower + highest
            return total * factor, remainder * factor

        def guarded(steps: slice) -> tuple[Array, Array]:
            with np.errstate(all="ignore"):  # A set that is far off fails its bound.
                return at_step(steps)

        bulk, remainders = map(np.array, zip(*map_chunks(guarded, len(shifts), 1), strict=True))
        with np.errstate(all="ignore"):
            sums = with_intercepts(self.risk, curves, bulk.T) + survivor_sums(self.outlying, curves)
            bounds = with_intercepts(self.risk, curves, remainders.T[:, None])[:, 0].sum(axis=1)
            failed = ~(bounds < TOLERANCE * sums.sum(axis=(1, 2)))
        if failed.any():
            sums[failed] = survivor_sums(self.risk, curves[failed])
        return sums


def _is_outlying(centred: Array, root: Array) -> Mask:
    """Which rows of `centred` (covariates, rows) are summed directly."""
    return np.asarray(((root.T @ centred) ** 2).sum(axis=0) > LARGEST_SD**2)


def _moments_of_part(
    risk: RiskSets, slopes: Array, centre: Array, root: Array
) -> list[tuple[int, Array, Single, Single]]:
    """Each origin that has rows, with its totals, its moments, and its outlying rows.

    Those have the steps survived, and then the covariates.
    """
    held: Index = np.flatnonzero(np.diff(risk.block_start))
    factorials, known_steps = _product_table(len(centre))[2], risk.known_steps
    steps, single_slopes = np.arange(risk.horizon)[:, None], slopes.T.astype(np.float32)

    def of_origin(chosen: slice) -> tuple[int, Array, Single, Single]:
        origin = int(held[chosen.start])
        blocks = slice(*risk.block_start[origin : origin + 2])
        values = risk.covariates[blocks].transpose(1, 0, 2).reshape(len(centre), -1)
        survived = np.minimum(risk.survived[blocks].ravel(), known_steps[origin], dtype=np.float32)
        centred = values - centre[:, None]
        is_outlying = _is_outlying(centred, root)
        centred[:, is_outlying] = 0
        hazards = np.exp(np.clip(single_slopes @ values, -EXP_LIMIT, EXP_LIMIT))
        hazards *= steps < survived * ~is_outlying
        moments = np.zeros((risk.horizon, len(factorials)), np.float32)
        for start in range(0, len(survived), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            moments += hazards[:, rows] @ _products(centred[:, rows]).T
        outlying = np.vstack([survived, values])[:, is_outlying & (survived > 0)].T
        return origin, hazards.sum(axis=1, dtype=np.float64), moments / factorials, outlying

    with one_blas_thread():
        return map_chunks(of_origin, len(held), 1)


def _products(values: Array) -> Single:
    """Every product of up to `ORDER` rows of `values`, by degree, as (products, columns)."""
    parents, factors, _ = _product_table(len(values))
    return _multiply(np.ascontiguousarray(values, np.float32), parents, factors)


@cache
def _product_table(count: int) -> tuple[Integers, Integers, Single]:
    """For each product: the earlier one that it extends, by which variable, and its factorial."""
    parents, factors, repeats, factorials, start = [0], [0], [0], [1], 0
    for _ in range(ORDER):
        earlier, start = range(start, len(parents)), len(parents)
        for parent in earlier:
            for factor in range(factors[parent], count):
                parents.append(parent)
                repeats.append(repeats[parent] + 1 if factor == factors[parent] else 1)
                factors.append(factor)
                factorials.append(factorials[parent] * repeats[-1])
    return np.array(parents), np.array(factors), np.array(factorials, np.float32)


@compiled
def _multiply(values: Single, parents: Integers, factors: Integers) -> Single:
    """The kernel of `_products`."""
    out = np.empty((len(parents), values.shape[1]), np.float32)
    out[0] = 1
    for product in range(1, len(parents)):
        result, earlier, factor = out[product], out[parents[product]], values[factors[product]]
        for column in range(len(result)):
            result[column] = earlier[column] * factor[column]
    return out
