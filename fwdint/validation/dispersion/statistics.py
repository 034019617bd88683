"""The tests of Das, Duffie, Kapadia and Saita, and Lin and Chen's across industries.

Each statistic works along the last axis, so that the data and the simulated samples share it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, stdtr

from fwdint.types import Array, Integers
from fwdint.validation.dispersion.clock import RescaledTime
from fwdint.validation.dispersion.lifetimes import simulate_counts

# The serial test has three degrees of freedom fewer than there are bins, and needs one.
FEWEST_BINS = 4
# The fewest defaults that are tested at all.
FEWEST_GAPS = 3
# Random numbers held in memory at once.
BATCH = 1_000_000


class DispersionResult(NamedTuple):
    """One row of the table."""

    test: str
    bin_size: int | None
    statistic: float
    df: int | None
    p_value: float
    asymptotic_p_value: float


def fisher(counts: Integers | Array, expected: float | Array) -> Array:
    """Fisher's dispersion statistic: the sum of (count - expected)^2 / expected."""
    return ((counts - expected) ** 2 / expected).sum(axis=-1)


def fisher_p_value(statistic: float, df: int) -> float:
    """The papers' chi-square approximation.

    >>> round(fisher_p_value(106.24, 99), 2)
    0.29
    """
    return float(chdtrc(df, statistic))


def upper_quartile(counts: Integers) -> tuple[Array, Array]:
    """The mean and the median of the largest quarter of the counts, rounded up."""
    top = np.sort(counts, axis=-1)[..., -math.ceil(counts.shape[-1] / 4) :]
    size = top.shape[-1]
    return top.mean(axis=-1), (top[..., (size - 1) // 2] + top[..., size // 2]) / 2


def serial(counts: Integers) -> Array:
    """The t ratio of the slope of each count on the one before; 0 if either never varies."""
    before, after = (
        part - part.mean(axis=-1, keepdims=True) for part in (counts[..., :-1], counts[..., 1:])
    )
    cross = (before * after).sum(axis=-1)
    residual = (before**2).sum(axis=-1) * (after**2).sum(axis=-1) - cross**2
    return cross * np.sqrt((counts.shape[-1] - 3) / np.maximum(residual, 1e-9))


def prahl(gaps: Array) -> Array:
    """Prahl's statistic: the mean shortfall of the gaps from their mean, as a share of it."""
    mean = np.maximum(gaps.mean(axis=-1, keepdims=True), np.finfo(float).tiny)
    return np.maximum(1 - gaps / mean, 0).mean(axis=-1)


def simulated_p_value(statistic: float, simulated: Array, rng: np.random.Generator) -> float:
    """The Monte Carlo p-value: the statistic's rank from the top, with ties broken at random."""
    tied = np.abs(simulated - statistic) <= 1e-10 * max(abs(statistic), 1.0)
    above = np.count_nonzero((simulated > statistic) & ~tied)
    return float(1 + above + rng.integers(tied.sum() + 1)) / (len(simulated) + 1)


def binned_tests(
    counts: Integers, bin_size: int, simulations: int, rng: np.random.Generator
) -> list[DispersionResult]:
    """Fisher's, the upper-tail and the serial tests, against independent Poisson counts."""
    bins = len(counts)

    def measure(sample: Integers) -> Array:
        return np.array([fisher(sample, bin_size), *upper_quartile(sample), serial(sample)])

    null = _in_batches(lambda n: measure(rng.poisson(bin_size, (n, bins))), simulations, bins)
    dispersion, mean, median, ratio = map(float, measure(counts))
    null[3] = np.abs(null[3])
    p_values = [
        simulated_p_value(value, simulated, rng)
        for value, simulated in zip((dispersion, mean, median, abs(ratio)), null, strict=True)
    ]
    chi_square, student = fisher_p_value(dispersion, bins - 1), 2 * stdtr(bins - 3, -abs(ratio))
    return [
        DispersionResult("fisher", bin_size, dispersion, bins - 1, p_values[0], chi_square),
        DispersionResult("upper_tail_mean", bin_size, mean, None, p_values[1], math.nan),
        DispersionResult("upper_tail_median", bin_size, median, None, p_values[2], math.nan),
        DispersionResult("serial", bin_size, ratio, bins - 3, p_values[3], float(student)),
    ]


def prahl_test(gaps: Array, simulations: int, rng: np.random.Generator) -> DispersionResult:
    """Prahl's test for too many short gaps between defaults, against exponential gaps.

    The asymptotic p-value takes the statistic as normal, with mean 1/e - 0.189/n and standard
    deviation 0.2427/sqrt(n) for n gaps.
    """
    size, statistic = len(gaps), float(prahl(gaps))
    null = _in_batches(lambda n: prahl(rng.standard_exponential((n, size))), simulations, size)
    normal = float(ndtr((1 / math.e - 0.189 / size - statistic) * math.sqrt(size) / 0.2427))
    return DispersionResult(
        "prahl", None, statistic, None, simulated_p_value(statistic, null, rng), normal
    )


def industry_test(
    clock: RescaledTime, simulations: int, rng: np.random.Generator
) -> DispersionResult:
    """Fisher's test of the industries' observed against their expected defaults."""
    expected, industries = clock.expected, len(clock.expected)
    null = _in_batches(
        lambda n: fisher(*simulate_counts(clock.lifetimes, n, rng)), simulations, industries
    )
    statistic, df = float(fisher(clock.observed, expected)), industries - 1
    p_value = simulated_p_value(statistic, null, rng)
    return DispersionResult(
        "fisher_industry", None, statistic, df, p_value, fisher_p_value(statistic, df)
    )


def _in_batches(simulate: Callable[[int], Array], samples: int, numbers_each: int) -> Array:
    """`samples` simulated statistics, drawn a batch at a time to bound the memory."""
    size = max(BATCH // numbers_each, 1)
    batches = [simulate(min(size, samples - done)) for done in range(0, samples, size)]
    return np.concatenate(batches, axis=-1)
