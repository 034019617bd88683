"""Bound what weighting to the exact likelihood could change, from a few dozen particles.

The weights would be the exact likelihood over the approximate one. If their logs are normal with
standard deviation s, then by the Cauchy-Schwarz inequality they move the mean of any quantity by at
most sqrt(exp(s^2) - 1) of its posterior standard deviation. An update whose bound is small beside
the confidence intervals keeps its particles as they are, and saves a pass over all firms for each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from fwdint.types import Array, Index

# Particles chosen evenly from the cloud, and for each measure of extremeness. Together they fill
# three blocks of SIMD lanes.
SAMPLED, EXTREME = 32, 8
# The level of the upper confidence limit for s.
CONFIDENCE = 0.99
# The audit passes below this move of every coefficient, in half-widths of its 90% interval.
LARGEST_MOVE = 0.05
# The sample misses a tenth of the cloud about one time in thirty. So that share is taken to have
# weights as uneven as those of the most extreme particles, and their variance is added.
TAIL_SHARE = 0.1
# Beyond this variance of the weights, under half of the cloud would be effective, and the normal
# form is no longer trusted.
LARGEST_VARIANCE = 1.0


class Audit(NamedTuple):
    """The outcome of an audit."""

    sd: float  # of the log weights in the sample
    bound: float  # on any coefficient's move, in half-widths; infinite if there is none

    @property
    def passed(self) -> bool:
        """Whether the particles may go without exact weights."""
        return self.bound < LARGEST_MOVE


def audit(
    log_weights: Callable[[Index], Array], sampled: Index, extremeness: Array, sd_ratio: float
) -> Audit:
    """Audit a cloud.

    Parameters
    ----------
    log_weights
        From the indices of some particles to their exact less their approximate log likelihoods.
    sampled
        The indices of `SAMPLED` particles that stand for the cloud.
    extremeness : (measures, particles)
        Larger for a particle that lies further out. A sample alone can miss a heavy tail.
    sd_ratio
        The largest ratio of a coefficient's posterior standard deviation to its half-width.
    """
    extreme = np.argsort(extremeness, axis=1)[:, -EXTREME:].ravel()
    errors = log_weights(np.append(sampled, extreme))
    if not np.isfinite(errors).all():
        return Audit(np.nan, np.inf)
    sample, tail = errors[:SAMPLED], errors[SAMPLED:]
    sd = float(sample.std(ddof=1))
    upper = sd * np.sqrt((SAMPLED - 1) / chdtri(SAMPLED - 1, CONFIDENCE))
    with np.errstate(over="ignore"):
        variance = np.expm1(upper**2) + TAIL_SHARE * np.mean(np.expm1(tail - sample.mean()) ** 2)
    bound = np.sqrt(variance) * sd_ratio if variance <= LARGEST_VARIANCE else np.inf
    return Audit(sd, float(bound))
