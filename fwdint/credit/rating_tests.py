"""Statistics that validate a rating scale. Grades run from the safest to the riskiest.

The bandwidths, the stability of the matrix and the concentration follow section 2.5 of the ECB's
instructions for reporting validation results (February 2019). The correlated binomial test follows
the Basel Committee's working paper 14.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, ndtr, ndtri, softmax

from fwdint.types import Array

# The common factor's nodes. Their spacing resolves the binomial tail of 100,000 firms.
_FACTOR = np.linspace(-9, 9, 6001)
_FACTOR_WEIGHTS = softmax(-(_FACTOR**2) / 2)


def binomial_tail(defaults: int, firms: int, pd: float, correlation: float = 0.0) -> float:
    """The chance of at least `defaults` among `firms` that each have this PD.

    Their assets have this `correlation` through one Gaussian factor, given which the count is
    binomial.
    """
    if not 0 < defaults <= firms:
        return float(defaults <= 0)
    if not correlation:
        return float(bdtrc(defaults - 1, firms, pd))
    given = ndtr((ndtri(pd) + np.sqrt(correlation) * _FACTOR) / np.sqrt(1 - correlation))
    return min(float(_FACTOR_WEIGHTS @ bdtrc(defaults - 1, firms, given)), 1.0)


def least_rejected(firms: int, pd: float, correlation: float, significance: float) -> int:
    """The least count of defaults that the test rejects, or `firms` + 1 if it rejects none."""
    return bisect_left(
        range(firms + 1),
        True,
        key=lambda count: binomial_tail(count, firms, pd, correlation) <= significance,
    )


def bandwidths(counts: NDArray[np.integer]) -> tuple[float, float]:
    """The upper and lower bandwidths of a square matrix of migration counts N(i, j).

    The upper is the sum over j > i of (j - i) N(i, j), over the most that those firms could have
    moved. It is NaN if no firm was downgraded. The lower is the same for j < i.
    """
    grade = np.arange(len(counts))
    moves, furthest = grade - grade[:, None], np.maximum(grade, grade[::-1])

    def bandwidth(moved: NDArray[np.integer]) -> float:
        most = furthest @ moved.sum(axis=1)
        return float((np.abs(moves) * moved).sum() / most) if most else np.nan

    return bandwidth(counts * (moves > 0)), bandwidth(counts * (moves < 0))


def stability(counts: NDArray[np.integer], firms: NDArray[np.integer]) -> Array:
    """The z statistic of each cell: it is negative if migration grows away from the diagonal.

    With a the cell's frequency among the `firms` that began in its row, and b that of its neighbour
    towards the diagonal, z = (b - a) / sqrt((a (1 - a) + b (1 - b) + 2 a b) / firms). It is NaN on
    the diagonal, and where that variance is zero.
    """
    grade, size = np.arange(len(counts)), np.maximum(firms, 1)[:, None]
    towards = grade - np.sign(grade - grade[:, None])
    cell = counts / size
    neighbour = np.take_along_axis(cell, towards, axis=1)
    variance = (cell * (1 - cell) + neighbour * (1 - neighbour) + 2 * cell * neighbour) / size
    defined = (variance > 0) & (towards != grade)
    return np.divide(
        neighbour - cell, np.sqrt(variance), np.full(cell.shape, np.nan), where=defined
    )


def concentration(counts: NDArray[np.integer]) -> tuple[float, float]:
    """The coefficient of variation of K grades' shares R, and their Herfindahl index.

    CV = sqrt(K sum (R - 1/K)^2), and HI = 1 + ln((CV^2 + 1) / K) / ln K.
    """
    grades = len(counts)
    variation = np.sqrt(grades * ((counts / counts.sum() - 1 / grades) ** 2).sum())
    return float(variation), float(1 + np.log((variation**2 + 1) / grades) / np.log(grades))


def population_stability(first: NDArray[np.integer], second: NDArray[np.integer]) -> float:
    """The population stability index of two samples' counts by bin: sum (a - b) ln(a / b).

    a and b are a bin's shares. A bin that one sample lacks gets half an observation of it, or the
    other sample's share if that is less.
    """
    used = (first > 0) | (second > 0)
    a, b = first[used] / first.sum(), second[used] / second.sum()
    a = np.where(a > 0, a, np.minimum(0.5 / first.sum(), b))
    b = np.where(b > 0, b, np.minimum(0.5 / second.sum(), a))
    return float((a - b) @ np.log(a / b))
