"""The null distribution of the self-normalized Wald statistic, Z' P^-1 Z in Duan-Fulop (27).

Z is standard normal in q dimensions. P is independent of it, and is a weighted sum or integral of
B(r) B(r)' for a Brownian bridge B. So P is distributed as sum_j lambda_j z_j z_j', with independent
standard normal z_j, where the lambda_j are the eigenvalues of the bridge's covariance min(r, s) - r
s under those weights. The many small ones are replaced by c I, with c their sum.

With q = 1, Craig's form of the normal tail turns the p-value into a smooth, positive integral of
P's Laplace transform, which stays accurate far into the tail:

    Pr(Z^2 > x P) = (2 / pi) int_0^inf E[exp(-x (1 + t^2) P / 2)] / (1 + t^2) dt.

With q > 1, the distribution of P does not change under rotation, so the statistic is a chi-squared
variable on q degrees of freedom times any diagonal element of P^-1. Only P is simulated: the
chi-squared variable is integrated out, and all q diagonal elements are used.
"""

from collections.abc import Callable
from functools import lru_cache
from numbers import Integral

import numpy as np
from scipy.special import chdtrc

from fwdint.errors import InputError

# Replacing the later eigenvalues by their sum moves a critical value by under 1e-7 of itself.
_EXACT_TERMS = 400

# In log t the integrand is analytic in a strip and decays at both ends, so the trapezoid rule
# converges geometrically. This step and range leave only rounding error.
_STEP = 0.2
_NODES = np.exp(np.arange(-36.0, 36.0, _STEP))

# The simulation for several restrictions. A fixed seed makes results repeatable. This many normal
# draws give critical values to about 0.3%, and drawing them in batches limits memory.
_SEED = 2010
_NORMALS = 6_000_000
_BATCHES = 32

# The simulation for sup-t. These draws give a p-value near 0.05 to about 2% of itself. The later
# eigenvalues hold under 0.1% of P's variance, and are replaced by their sum.
_SUP_DRAWS, _DRAWN_TERMS = 8000, 12
# A direction in which standardized estimates have less variance than this is dropped.
_NEGLIGIBLE_VARIANCE = 1e-4


def critical_value(level: float, skipped: float = 0.0, restrictions: int = 1) -> float:
    r"""The `level` quantile of the limit in Duan-Fulop (27), on the Wald scale.

    For a standard Brownian motion W in q dimensions and its bridge B, that limit is

    .. math:: W(1)' \left( \int_e^1 B(r) B(r)' \, dr \right)^{-1} W(1).

    Parameters
    ----------
    level
        The probability of a smaller value, such as 0.95.
    skipped
        The fraction e of the history that has no recursive estimates, from 0 to below 1.
    restrictions
        The number q of restrictions tested.

    Returns
    -------
    float
        With one restriction it is exact, and its square root is the two-sided value for the t
        statistic (28). With several it is simulated from a fixed seed, to about 0.3% at the usual
        levels.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> round(critical_value(0.95) ** 0.5, 3)
    6.747
    >>> round(critical_value(0.95, skipped=0.25) ** 0.5, 3)
    7.8
    """
    return _limit_distribution(skipped, restrictions).critical_value(level)


def p_value(statistic: float, skipped: float = 0.0, restrictions: int = 1) -> float:
    """The probability that the limit in Duan-Fulop (27) exceeds the Wald `statistic`.

    Parameters
    ----------
    statistic
        Zero or more. Square a t value.
    skipped
        The fraction e of the history that has no recursive estimates, from 0 to below 1.
    restrictions
        The number q of restrictions tested.

    Returns
    -------
    float
        With several restrictions, a value below about 1e-5 is right only in being that small.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> round(p_value(5.323**2), 4)
    0.1
    """
    if not statistic >= 0:
        raise InputError(f"A Wald statistic is zero or more; got {statistic}. Square a t value.")
    return _limit_distribution(skipped, restrictions).p_value(statistic)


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


def simulated_terms(restrictions: int) -> int:
    """How many eigenvalues get random draws. The rest hold under 2% of what varies in P^-1."""
    return 4 * restrictions + 24


class WaldDistribution:
    """The distribution of Z' P^-1 Z, for q `restrictions`.

    `eigenvalues` are the lambda_j, largest first, and `remainder` is the sum of those left out.
    Several restrictions are simulated with so many `normals`.
    """

    def __init__(
        self, eigenvalues: np.ndarray, remainder: float, restrictions: int, normals: int = _NORMALS
    ) -> None:
        self._eigenvalues = eigenvalues
        self._remainder = remainder
        self._restrictions = restrictions
        self._scales = self._simulate_scales(normals) if restrictions > 1 else None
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
            start = self._restrictions / self._eigenvalues[0]
            self._quantiles[level] = statistic_with(self.p_value, 1 - level, start)
        return self._quantiles[level]

    def draw_norming(self, root: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of P's diagonal, (draws, quantities), for bridges of correlation root @ root.T."""
        drawn = self._eigenvalues[:_DRAWN_TERMS]
        rest = self._remainder + self._eigenvalues[len(drawn) :].sum()
        norming, axes = np.full((draws, len(root)), rest, np.float32), root.T.astype(np.float32)
        for eigenvalue in drawn.tolist():
            norming += (
                eigenvalue * (rng.standard_normal((draws, len(axes)), np.float32) @ axes) ** 2
            )
        return norming.astype(np.float64)

    def _simulate_scales(self, normals: int) -> np.ndarray:
        """Draws of 1 / (P^-1)_ii."""
        size = self._restrictions
        roots = np.sqrt(self._eigenvalues[: simulated_terms(size)])
        constant = self._remainder + self._eigenvalues[len(roots) :].sum()
        draws = max(1, normals // (_BATCHES * size * simulated_terms(size)))
        generator = np.random.default_rng(_SEED)
        scales = []
        for _ in range(_BATCHES):
            factors = generator.standard_normal((draws, size, len(roots))) * roots
            norming = factors @ factors.transpose(0, 2, 1) + constant * np.eye(size)
            scales.append(1 / np.linalg.inv(norming).diagonal(axis1=1, axis2=2))
        return np.concatenate(scales, axis=None)


class SupDistribution:
    """The distribution of the largest of several squared t values, the sup-t statistic.

    Each has the distribution `single`, and their Brownian motions have this `correlation`. The
    direction of Z and the diagonal of P are simulated, and Z's length is integrated out. Only the
    ratio to one t value's tail is taken from the simulation, so a p-value is never below that of
    the largest t alone, and is exact for one quantity.
    """

    def __init__(self, single: WaldDistribution, correlation: np.ndarray) -> None:
        sizes, axes = np.linalg.eigh(correlation)
        kept = sizes > _NEGLIGIBLE_VARIANCE
        root = axes[:, kept] * np.sqrt(sizes[kept])
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        rng = np.random.default_rng(_SEED)
        directions = rng.standard_normal((_SUP_DRAWS, root.shape[1]))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        squares = (directions @ root.T) ** 2 / single.draw_norming(root, _SUP_DRAWS, rng)
        self._single, self._rank, self._count = single, root.shape[1], len(root)
        self._largest = _summarize(squares.max(axis=1))
        self._each = _summarize(squares.ravel())

    def p_value(self, statistic: float) -> float:
        """The probability of a value above `statistic`."""
        largest, each = (
            shares @ chdtrc(self._rank, statistic / squares)
            for squares, shares in (self._largest, self._each)
        )
        # Far in the tail the simulation says nothing, and Bonferroni's bound holds.
        ratio = np.clip(largest / each, 1, self._count) if each > 0 else self._count
        return min(1.0, float(ratio * self._single.p_value(statistic)))

    def critical_value(self, level: float) -> float:
        """The value that the statistic stays below with probability `level`."""
        return statistic_with(self.p_value, 1 - level, self._single.critical_value(level))


def statistic_with(p_value: Callable[[float], float], tail: float, start: float) -> float:
    """The statistic whose `p_value` is `tail`, by bracketing and Brent's method on its log."""
    # Imported here to keep it out of the start-up of commands that need no interval.
    from scipy.optimize import brentq

    def excess(log_statistic: float) -> float:
        return p_value(np.exp(log_statistic)) - tail

    low = high = float(np.log(start))
    while excess(high) > 0:
        low, high = high, high + 2
    while excess(low) < 0:
        low, high = low - 2, low
    return float(np.exp(brentq(excess, low, high, xtol=1e-11)))


def _summarize(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positive draws, rounded to steps of 2%: the distinct values and their shares."""
    steps = np.rint(50 * np.log(np.maximum(draws, 1e-6))).astype(np.intp)
    counts = np.bincount(steps - steps.min())
    return np.exp((steps.min() + np.flatnonzero(counts)) / 50), counts[counts > 0] / len(draws)


@lru_cache(maxsize=32, typed=True)
def _limit_distribution(skipped: float, restrictions: int) -> WaldDistribution:
    """The distribution for a long history, in which P is an integral over [skipped, 1]."""
    if not 0 <= skipped < 1:
        raise InputError(f"skipped is a fraction of the history, from 0 to below 1; got {skipped}.")
    if not isinstance(restrictions, Integral) or restrictions < 1:
        raise InputError(f"restrictions must be a whole number, 1 or more; got {restrictions}.")
    terms = max(_EXACT_TERMS, simulated_terms(restrictions))
    return WaldDistribution(*continuous_spectrum(skipped, terms), restrictions)
