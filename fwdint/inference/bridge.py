"""Eigenvalues of the Brownian bridge, which fix the law of the norming matrix.

For a bridge B in q dimensions, any weighted sum or integral of B(r) B(r)' has the law of
sum_j lambda_j z_j z_j', with independent standard normal z_j. The lambda_j are the eigenvalues of
the covariance min(r, s) - r s under those weights.
"""

import numpy as np


def continuous_spectrum(skipped: float, terms: int) -> tuple[np.ndarray, float]:
    """The largest `terms` eigenvalues of the bridge on [skipped, 1], and the sum of the rest.

    The eigenfunctions are sin(w (1 - r)), with eigenvalue 1 / w^2. They must extend linearly
    from r = e back to zero at r = 0, which gives w (1 - e) + arctan(w e) = j pi.
    """
    length = 1.0 - skipped
    target = np.pi * np.arange(1, terms + 1)
    # The left side is concave and increasing, so Newton's method climbs to each root from below.
    frequency = (target - np.pi / 2) / length
    for _ in range(12):
        excess = frequency * length + np.arctan(frequency * skipped) - target
        frequency -= excess / (length + skipped / (1 + (frequency * skipped) ** 2))
    eigenvalues = frequency**-2.0
    trace = length**2 * (3 - 2 * length) / 6
    return eigenvalues, float(trace - eigenvalues.sum())


def discrete_spectrum(times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The eigenvalues, largest first, of the bridge seen at `times` in (0, 1) with `weights`."""
    covariance = np.minimum.outer(times, times) * (1 - np.maximum.outer(times, times))
    root = np.sqrt(weights)
    eigenvalues = np.linalg.eigvalsh(root[:, None] * covariance * root)
    return np.maximum(eigenvalues[::-1], 0.0)
