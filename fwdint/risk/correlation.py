"""The correlation of two firms' default indicators (Duffie-Eckner-Horel-Saita section 7)."""

import numpy as np

from fwdint.risk.conditional import batch_means, jackknife_error
from fwdint.types import Array


def pair_correlations(pds: Array, firm: int) -> tuple[Array, Array, Array]:
    """The correlation, its error and the joint PD, of one firm with each later one.

    `pds` is (paths, firms). Firms are independent on a path, so the indicators' covariance is that
    of the conditional PDs. The correlation is NaN if a PD is 0 or 1.
    """
    means = pds[:, firm:].mean(axis=0)
    centred = pds[:, firm:] - means
    moments = batch_means(np.stack([centred, centred * centred[:, :1]], axis=1))
    mean_shift = moments[:, 0]
    covariance = (moments[:, 1] - mean_shift * mean_shift[:, :1])[:, 1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        sds = np.sqrt((means + mean_shift) * (1 - means - mean_shift))
        correlation = np.where(sds[:, 1:] * sds[:, :1] > 0, covariance, np.nan)
        correlation /= sds[:, 1:] * sds[:, :1]
    return correlation[0], jackknife_error(correlation[1:]), covariance[0] + means[0] * means[1:]
