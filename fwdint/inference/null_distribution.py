"""The null law of the self-normalized Wald statistic, Z' P^-1 Z in Duan-Fulop (27).

Z is standard normal in q dimensions, and independent of P = sum_j lambda_j z_j z_j' + c I. The
constant c stands for the many small eigenvalues that are not listed.

With q = 1, Craig's form of the normal tail turns the p-value into a smooth, positive integral of
P's Laplace transform, which stays accurate far into the tail:

    Pr(Z^2 > x P) = (2 / pi) int_0^inf E[exp(-x (1 + t^2) P / 2)] / (1 + t^2) dt.

With q > 1, the law of P does not change under rotation, so the statistic is a chi-squared variable
on q degrees of freedom times any diagonal element of P^-1. Only P is simulated: the chi-squared
variable is integrated out, and all q diagonal elements are used.
"""

import numpy as np
from scipy.special import chdtrc

from fwdint.errors import InputError

# In log t the integrand is analytic in a strip and decays at both ends, so the trapezoid rule
# converges geometrically. This step and range leave only rounding error.
_STEP = 0.2
_NODES = np.exp(np.arange(-36.0, 36.0, _STEP))

_SEED = 2010
_NORMALS = 6_000_000
_BATCHES = 32


def simulated_terms(restrictions: int) -> int:
    """How many eigenvalues get random draws. The rest hold under 2% of what varies in P^-1."""
    return 4 * restrictions + 24


class WaldLaw:
    """The law for P's `eigenvalues` (largest first) and the sum of those left out, `remainder`."""

    def __init__(self, eigenvalues: np.ndarray, remainder: float, restrictions: int) -> None:
        self._eigenvalues = eigenvalues
        self._remainder = remainder
        self._restrictions = restrictions
        self._scales = self._simulate_scales() if restrictions > 1 else None
        self._quantiles: dict[float, float] = {}

    def p_value(self, statistic: float) -> float:
        """The probability of a value above `statistic`."""
        if statistic == 0:
            return 1.0
        # An overflow to infinity gives the right limit, zero.
        with np.errstate(over="ignore", under="ignore"):
            if self._scales is not None:
                return float(chdtrc(self._restrictions, statistic * self._scales).mean())
            rate = np.minimum(statistic * (1 + _NODES**2), np.finfo(float).max)
            exponent = np.log1p(np.outer(rate, self._eigenvalues)).sum(axis=1)
            transform = np.exp(-0.5 * (exponent + rate * self._remainder))
            return min(1.0, float(2 / np.pi * _STEP * (transform / (_NODES + 1 / _NODES)).sum()))

    def critical_value(self, level: float) -> float:
        """The value that the statistic stays below with probability `level`."""
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, as in 0.9 for 90%; got {level}.")
        if level not in self._quantiles:
            self._quantiles[level] = self._solve(1 - level)
        return self._quantiles[level]

    def _solve(self, tail: float) -> float:
        # Imported here to keep it out of the start-up of commands that need no interval.
        from scipy.optimize import brentq

        def excess(log_statistic: float) -> float:
            return self.p_value(np.exp(log_statistic)) - tail

        low = high = float(np.log(self._restrictions / self._eigenvalues[0]))
        while excess(high) > 0:
            low, high = high, high + 2
        while excess(low) < 0:
            low, high = low - 2, low
        return float(np.exp(brentq(excess, low, high, xtol=1e-11)))

    def _simulate_scales(self) -> np.ndarray:
        """Draws of 1 / (P^-1)_ii."""
        size = self._restrictions
        roots = np.sqrt(self._eigenvalues[: simulated_terms(size)])
        constant = self._remainder + self._eigenvalues[len(roots) :].sum()
        draws = max(1, _NORMALS // (_BATCHES * size * simulated_terms(size)))
        generator = np.random.default_rng(_SEED)
        scales = []
        for _ in range(_BATCHES):
            factors = generator.standard_normal((draws, size, len(roots))) * roots
            norming = factors @ factors.transpose(0, 2, 1) + constant * np.eye(size)
            scales.append(1 / np.linalg.inv(norming).diagonal(axis1=1, axis2=2))
        return np.concatenate(scales, axis=None)
