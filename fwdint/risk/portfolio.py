"""The distribution of a portfolio's defaults or losses, and its risk measures.

Losses are put on a grid of 0, 1, 2, ... units, and a firm's *size* is its loss in those units.
Given a path of the common factors, firms default independently, so the distribution of the total is
an exact convolution. It is averaged over the paths, and a jackknife over batches of paths gives
each measure's Monte Carlo error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from fwdint.errors import InputError
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.risk.conditional import batch_means, batch_of, jackknife_error, leaving_out_each
from fwdint.types import Array, Index

# Bounds on the grid's points up to the largest possible loss. The first keeps quantiles fine,
# unless a coarser grid is exact. The second limits time and memory, which grow with the points.
FEWEST_POINTS, MOST_POINTS = 2**11, 2**18
# A probability below this is dropped from either end of a distribution. Each point can be dropped
# once a firm, so even 10^4 firms on 10^5 points lose under 1e-15, the rounding of a sum to one.
NEGLIGIBLE = 1e-24
# A table of probabilities ends where less than this lies beyond it.
TAIL = 1e-12
# Equally likely values of a standard normal, which carry a tail's error over to a quantile.
_NORMAL_SCORES = ndtri((np.arange(256) + 0.5) / 256)


@dataclass(frozen=True)
class LossDistribution:
    """Probabilities of a loss of 0, 1, 2, ... units, and the same without each batch of paths."""

    chances: Array  # (points,)
    replicates: Array  # (batches, points)


def choose_unit(losses: Array, pds: Array) -> float:
    """The grid's unit: the losses' common divisor if that is coarse enough, or a round number.

    Splitting a loss between two points adds at most unit^2 / 4 to its square. So a quarter of the
    defaults' root mean square loss adds at most 1/64 to the sum of PD * loss^2.
    """
    total = losses.sum()
    if not total:
        return 1.0
    typical = np.sqrt(np.average(losses**2, weights=pds + 1e-300))
    wanted = max(min(typical / 4, total / FEWEST_POINTS), 2.5 * total / MOST_POINTS)
    power = 10.0 ** np.floor(np.log10(wanted))
    unit = power * (5 if wanted >= 5 * power else 2 if wanted >= 2 * power else 1)
    fine = in_units(losses, power / 1000)
    if not (fine % 1).any():
        unit = max(unit, np.gcd.reduce(fine.astype(np.int64)) * power / 1000)
    return float(f"{unit:.12g}")


def check_unit(unit: object, losses: Array) -> float:
    """A user's unit of loss, if it is positive and does not make too many points."""
    if isinstance(unit, bool) or not (isinstance(unit, Real) and 0 < float(unit) < np.inf):
        raise InputError(f"The unit of loss must be a positive number, not {unit!r}.")
    if losses.sum() > MOST_POINTS * float(unit):
        raise InputError(
            f"A unit of {unit} cuts the largest loss, {losses.sum():,.6g}, into more than "
            f"{MOST_POINTS:,} points. Choose a larger unit, or leave it out."
        )
    return float(unit)


def in_units(losses: Array, unit: float) -> Array:
    """The losses as multiples of the unit. One that is whole but for rounding is made whole."""
    sizes = losses / unit
    return np.where(np.abs(sizes - sizes.round()) <= 1e-13 * sizes, sizes.round(), sizes)


def correlated_distribution(pds: Array, sizes: Array) -> LossDistribution:
    """The average over paths of the exact distribution on each. `pds` is (paths, firms)."""
    batch = batch_of(len(pds))
    counts = np.bincount(batch)

    def sum_of_batch(chunk: slice) -> Array:
        return _summed_distributions(pds, np.flatnonzero(batch == chunk.start), sizes)

    sums = _padded(map_chunks(sum_of_batch, len(counts), 1))
    return LossDistribution(sums.sum(axis=0) / len(pds), leaving_out_each(sums, counts))


def independent_distribution(pds: Array, sizes: Array) -> LossDistribution:
    """The distribution if firms kept their PDs and defaulted independently."""
    means = batch_means(pds).clip(0, 1)
    distributions = _padded(
        [_summed_distributions(means, np.array([row]), sizes) for row in range(len(means))]
    )
    return LossDistribution(distributions[0], distributions[1:])


def _summed_distributions(pds: Array, rows: Index, sizes: Array) -> Array:
    """The sum over `rows` of `pds`, (any, firms), of the total loss's distribution on 0, 1, 2, ...

    A firm's loss is its size. One between two points of the grid falls on either, with the chances
    that keep its mean. The result ends at the last point that any row reaches.
    """
    # With the large losses last, the distribution stays narrow for as long as it can.
    order = np.argsort(sizes, kind="stable")
    whole, rest = np.divmod(sizes[order], 1)
    total = np.zeros(int(whole.sum()) + len(sizes) + 1)
    reach = _add_distributions(
        np.ascontiguousarray(pds), rows, order, whole.astype(np.intp), rest, total
    )
    return total[:reach].copy()


@compiled
def _add_distributions(
    pds: Array, rows: Index, order: Index, whole: Index, rest: Array, out: Array
) -> int:
    """Add each row's distribution to `out`, by convolving one firm at a time in this `order`.

    `whole` and `rest` are the integer and fractional parts of the sizes, in that order. Returns the
    number of points reached.
    """
    distribution, spare, reach = np.empty(len(out)), np.empty(len(out)), 1
    for row in rows:
        distribution[0], low, high = 1.0, 0, 1
        for index in range(len(order)):
            chance, size, before = pds[row, order[index]], whole[index], distribution[low:high]
            after = spare[low : high + size + 1]
            for point in range(len(before)):
                after[point] = (1 - chance) * before[point]
            after[len(before) :] = 0.0
            _add(before, chance * (1 - rest[index]), after[size:])
            if rest[index]:
                _add(before, chance * rest[index], after[size + 1 :])
            distribution, spare, high = spare, distribution, high + size + 1
            while distribution[high - 1] < NEGLIGIBLE:
                high -= 1
            while distribution[low] < NEGLIGIBLE:
                low += 1
        _add(distribution[low:high], 1.0, out[low:])
        reach = max(reach, high)
    return reach


@compiled
def _add(source: Array, weight: float, target: Array) -> None:
    for point in range(len(source)):
        target[point] += weight * source[point]


def aligned_probabilities(distributions: Sequence[LossDistribution]) -> Array:
    """Several distributions on one grid, (distributions, points).

    The last point takes in the probability beyond it, which is less than `TAIL`.
    """
    chances = _padded([distribution.chances for distribution in distributions])
    from_here = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
    last = np.flatnonzero(from_here.max(axis=0) >= TAIL)[-1]
    return np.column_stack([chances[:, :last], from_here[:, last]])


def measures(distribution: LossDistribution, levels: Sequence[float]) -> Array:
    """Rows of a value and its error: the mean, the sd, the quantiles, the expected shortfalls.

    The quantile q at level a is the least point with P(L > q) <= 1 - a. The expected shortfall is
    the mean of the worst 1 - a of outcomes, q + E[max(L - q, 0)] / (1 - a).
    """
    distributions = np.vstack([distribution.chances, distribution.replicates])
    points = np.arange(len(distribution.chances))
    means = (distributions * points).sum(axis=1)
    sds = np.sqrt(np.maximum((distributions * (points - means[:, None]) ** 2).sum(axis=1), 0))
    beyond = np.append(np.cumsum(distribution.chances[:0:-1])[::-1], 0)

    def quantile(tail: Array | float) -> NDArray[np.intp]:
        # A tail that meets the level exactly must not miss it by rounding.
        return np.searchsorted(-beyond, -np.maximum(tail, 0) * (1 + 1e-12))

    def with_error(values: Array) -> tuple[float, float]:
        return values[0], float(jackknife_error(values[1:]))

    quantiles, shortfalls = [], []
    for level in levels:
        point = int(quantile(1 - level))
        # The jackknife fails on a quantile, so the tail's error is carried through the
        # distribution. A quantile can move down as well as up, hence the tails on both sides of it.
        tails = [distributions[:, start:].sum(axis=1) for start in (point, point + 1)]
        errors = np.where(_NORMAL_SCORES > 0, *(with_error(tail)[1] for tail in tails))
        quantiles.append((point, quantile(1 - level + errors * _NORMAL_SCORES).std()))
        excess = (distributions * np.maximum(points - point, 0)).sum(axis=1)
        shortfalls.append(with_error(point + excess / (1 - level)))
    return np.array([with_error(means), with_error(sds), *quantiles, *shortfalls])


def _padded(rows: Sequence[Array]) -> Array:
    """The rows, with zeros added to make them equally long."""
    width = max(len(row) for row in rows)
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])
