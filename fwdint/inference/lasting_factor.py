"""The signs of a common factor that outlasts the sample.

Self-normalization learns an estimate's error from how it varied within the sample. A factor that
hardly turns in that time shifts every recursive estimate alike, so the intervals are too narrow.

The log ratio of observed to expected events is modelled, block of dates by block, as a constant, an
AR(1), a shock that is independent over time, and Poisson noise. The restricted likelihood is
maximized on a grid, since the ordinary one would let the constant hide the persistence.
"""

import numpy as np

from fwdint.types import Array

# The sample's length in units of the factor's memory, -1 / log(persistence). Up to `_LASTING`, the
# 90% interval of an AR(1)'s mean covers about 80% or less.
_LENGTHS, _LASTING = np.array([1, 4, 8, 16, 32, 64]), 8
# The standard deviation of the factor's change over one block, and that of the shock.
_FACTOR_SDS = np.geomspace(0.02, 1.3, 13)
_SHOCK_SDS = np.array([0.0, 0.1, 0.2, 0.35, 0.6])
# The most blocks, the fewest that can show anything, and the events that a block should average.
_MOST_BLOCKS, _FEWEST_BLOCKS, _BLOCK_EVENTS = 40, 8, 5
# The gain in log likelihood that a lasting factor must offer over none, and over one that passes.
_OVER_NONE, _OVER_PASSING = 3.0, 0.5


def has_lasting_factor(observed: Array, expected: Array) -> bool:
    """Whether events by date depart from those `expected` by a factor that outlasts the sample."""
    blocks = min(_MOST_BLOCKS, len(observed), int(observed.sum() / _BLOCK_EVENTS))
    if blocks < _FEWEST_BLOCKS or not np.isfinite(expected).all():
        return False
    block = np.arange(len(observed)) * blocks // len(observed)
    counts, means = np.bincount(block, observed), np.bincount(block, expected)
    used = means > 1
    if used.sum() < _FEWEST_BLOCKS:
        return False
    counts, means, times = counts[used], means[used], np.flatnonzero(used) / blocks
    ratios = np.log((counts + 0.5) / means)
    noise = np.eye(len(times)) * (2 / (counts + means) + _SHOCK_SDS[:, None] ** 2)[:, None]
    lags = np.abs(times[:, None] - times)
    heights = np.empty(len(_LENGTHS))
    for index, length in enumerate(_LENGTHS):
        # The covariance of block means, for a factor that changes with unit variance over a block.
        rate = length / blocks
        factor = np.exp(-length * lags) * (2 * np.sinh(rate / 2) / rate) ** 2
        np.fill_diagonal(factor, 2 * (rate + np.expm1(-rate)) / rate**2)
        covariances = noise + _FACTOR_SDS[:, None, None, None] ** 2 * factor / (2 * rate)
        heights[index] = _restricted_log_likelihood(ratios, covariances).max()
    lasting, passing = heights[_LENGTHS <= _LASTING].max(), heights[_LENGTHS > _LASTING].max()
    without = _restricted_log_likelihood(ratios, noise).max()
    return bool(lasting > max(without + _OVER_NONE, passing + _OVER_PASSING))


def _restricted_log_likelihood(values: Array, covariances: Array) -> Array:
    """The normal log likelihood of the values' differences, under each of the `covariances`."""
    changes, roots = np.diff(values), np.linalg.cholesky(np.diff(np.diff(covariances), axis=-2))
    scores = np.linalg.solve(roots, np.broadcast_to(changes[:, None], (*roots.shape[:-1], 1)))
    log_roots = np.log(np.diagonal(roots, axis1=-2, axis2=-1))
    return -(scores[..., 0] ** 2 / 2 + log_roots).sum(axis=-1)
