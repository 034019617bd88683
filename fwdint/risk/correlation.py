"""The correlation of two firms' default indicators (Duffie-Eckner-Horel-Saita section 7)."""

import numpy as np

from fwdint.risk.conditional import batch_of, jackknife_error, leaving_out_each
from fwdint.types import Array


def pair_correlations(pds: Array, firm: int) -> tuple[Array, Array, Array]:
    """The correlation, its error and the joint PD, of one firm with each later one.

    `pds` is (paths, firms). Firms are independent on a path, so the indicators' covariance is that
    of the conditional PDs. The correlation is NaN if a PD is 0 or 1.
    """
    batch, means = batch_of(len(pds)), pds[:, firm:].mean(axis=0)
    counts, centred = np.bincount(batch), pds[:, firm:] - means
    both = np.stack([centred, centred * centred[:, :1]], axis=1)
    sums = np.array([both[batch == own].sum(axis=0) for own in range(len(counts))])
    moments = np.concatenate([[sums.sum(axis=0) / len(pds)], leaving_out_each(sums, counts)])
    moved = moments[:, 0]
    covariance = (moments[:, 1] - moved * moved[:, :1])[:, 1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        sds = np.sqrt((means + moved) * (1 - means - moved))
        correlation = np.where(sds[:, 1:] * sds[:, :1] > 0, covariance, np.nan)
        correlation /= sds[:, 1:] * sds[:, :1]
    return correlation[0], jackknife_error(correlation[1:]), covariance[0] + means[0] * means[1:]
