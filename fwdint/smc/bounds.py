"""Gaussian factors that approximate linear constraints, by expectation propagation."""

import numpy as np
from scipy.special import erfcx

from fwdint.smc.quadratic import Quadratic
from fwdint.types import Array

# Sweeps over the bounds. A fixed number will do, since the factors only shape proposals.
PASSES = 8
# Limits on how far the mean is inside a bound, in standard deviations. Above the first the bound
# has no effect. The second keeps the truncated variance, a small difference, clear of rounding.
HIGHEST_SCORE, LOWEST_SCORE = 4.0, -200.0


def bound_factors(margins: Array, offsets: Array, points: Array) -> Quadratic:
    """The quadratic that gives a Gaussian the moments it would have if truncated to the bounds.

    The bounds are margins @ x + offsets >= 0, with `margins` of shape (bounds, dimensions).
    `points` (draws, dimensions) are draws from the Gaussian.
    """
    values = points @ margins.T + offsets
    mean, covariance = values.mean(axis=0), np.atleast_2d(np.cov(values.T))
    precision, linear = np.zeros((2, len(margins)))
    for index in np.tile(np.argsort(mean), PASSES):
        variance = covariance[index, index]
        cavity_precision = 1 / variance - precision[index]
        if not 0 < cavity_precision < np.inf:
            continue
        centre, spread = (
            (mean[index] / variance - linear[index]) / cavity_precision,
            cavity_precision**-0.5,
        )
        score = float(np.clip(centre / spread, LOWEST_SCORE, HIGHEST_SCORE))
        inverse_mills = (
            np.sqrt(2 / np.pi) / erfcx(-score / np.sqrt(2)) if score < HIGHEST_SCORE else 0.0
        )
        truncated_variance = spread**2 * (1 - inverse_mills * (inverse_mills + score))
        truncated_mean = spread * (score + inverse_mills) if inverse_mills else centre
        more_precision = 1 / truncated_variance - 1 / variance
        more_linear = truncated_mean / truncated_variance - mean[index] / variance
        precision[index] += more_precision
        linear[index] += more_linear
        gain = covariance[index] / variance
        mean = mean + gain * (truncated_mean - mean[index])
        covariance = covariance + np.outer(gain, gain) * (truncated_variance - variance)
    precision = np.maximum(precision, 0)
    return Quadratic((linear - precision * offsets) @ margins, (margins.T * precision) @ margins)
