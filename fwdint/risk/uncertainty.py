"""The error of the estimates, as one more factor that all firms of a portfolio share.

An error in the coefficients moves each firm's PD, and the size of the common factors. Both effects
are measured along directions in which the estimates err independently, and taken to be linear in
logs. Every path of the factors then gets a separate error, so nothing is filtered or simulated
again for it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwdint.types import Array

# The log of the factors' variance moves by at most this. The linear form fails beyond it, as when a
# loading is within a standard error of zero.
_LARGEST_MOVE = 2.0
# Paths whose log hazards have a smaller variance differ only by rounding.
_NO_VARIANCE = 1e-12


@dataclass(frozen=True)
class Uncertainty:
    """How the error of the estimates moves the PDs of some firms at one horizon.

    Attributes
    ----------
    log_hazards : (directions, firms)
        The change in each firm's `log_hazard` for one standard error in each direction.
    variance, log_variances
        What the estimated factors add to the variance of the log hazard, and the change in the log
        of that in each direction, (directions,).
    paths, seed
        The errors to draw.
    scales
        Draws a multiplier of each error, if the standard errors are uncertain themselves.
    """

    log_hazards: Array
    variance: float
    log_variances: Array
    paths: int
    seed: int
    scales: Callable[[int, np.random.Generator], Array] | None = None

    def mix(self, pds: Array) -> Array:
        """PDs given each path of the factors, (paths, firms), with an error drawn for each path.

        The second half of the errors mirrors the first, as the paths do.
        """
        rng, half = np.random.default_rng([self.seed, 6]), -(-self.paths // 2)
        errors = rng.standard_normal((half, len(self.log_hazards)))
        if self.scales is not None:
            errors *= self.scales(half, rng)[:, None]
        errors = np.concatenate([errors, -errors])[: self.paths]
        # A model without factors has fewer paths, all alike.
        logs = np.resize(log_hazard(pds), (self.paths, pds.shape[1]))
        common = np.log(np.exp(logs).sum(axis=1))
        if (total := common.var()) > _NO_VARIANCE:
            moves = np.clip(errors @ self.log_variances, -_LARGEST_MOVE, _LARGEST_MOVE)
            added = min(self.variance, total) * np.expm1(moves)
            # This keeps the mean hazard, whose change is in `log_hazards` already.
            spread = (common - common.mean()) * (np.sqrt(1 + added / total) - 1) - added / 2
            logs += spread[:, None]
        logs += errors @ self.log_hazards
        return -np.expm1(-np.exp(np.minimum(logs, 5.0)))


def log_hazard(pds: Array) -> Array:
    """log(-log(1 - PD)), kept finite."""
    return np.log(-np.log1p(-np.clip(pds, 1e-300, 1 - 1e-16)))
