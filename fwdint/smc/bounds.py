"""Gaussian factors that stand in for the bounds `margin >= 0`, by expectation propagation."""

import numpy as np
from scipy.special import erfcx

from fwdint.smc.quadratic import Quadratic
from fwdint.types import Array

PASSES = 8
# A bound this many standard deviations away has no effect. One this far in is not followed further.
SLACK, DEEPEST = 4.0, -200.0


def bound_factors(margins: Array, offsets: Array, points: Array) -> Quadratic:
    """The quadratic that gives a Gaussian the moments it would have if cut to the bounds.

    They are margins @ x + offsets >= 0, and `points` are draws from that Gaussian.
    """
    values = points @ margins.T + offsets
    mean, covariance = values.mean(axis=0), np.atleast_2d(np.cov(values.T))
    precision, linear = np.zeros((2, len(margins)))
    for index in np.tile(np.argsort(mean), PASSES):
        variance = covariance[index, index]
        without = 1 / variance - precision[index]
        if not 0 < without < np.inf:
            continue
        centre, spread = (mean[index] / variance - linear[index]) / without, without**-0.5
        depth = float(np.clip(centre / spread, DEEPEST, SLACK))
        pull = np.sqrt(2 / np.pi) / erfcx(-depth / np.sqrt(2)) if depth < SLACK else 0.0
        cut_variance = spread**2 * (1 - pull * (pull + depth))
        cut_mean = spread * (depth + pull) if pull else centre
        more_precision = 1 / cut_variance - 1 / variance
        more_linear = cut_mean / cut_variance - mean[index] / variance
        precision[index] += more_precision
        linear[index] += more_linear
        gain = covariance[index] / variance
        mean = mean + gain * (cut_mean - mean[index])
        covariance = covariance + np.outer(gain, gain) * (cut_variance - variance)
    precision = np.maximum(precision, 0)
    return Quadratic((linear - precision * offsets) @ margins, (margins.T * precision) @ margins)
