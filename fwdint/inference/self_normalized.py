"""Intervals and tests that take their scale from the path of the recursive estimates.

With estimates theta_l after l of T periods, and r = l / T, the norming matrix is

    V = sum_l dr r^2 (theta_l - theta_T) (theta_l - theta_T)',

which is C / T for the C of Duan-Fulop (26) when dr = 1 / T. In the limit r (theta_l - theta_T) is
a Brownian bridge whose scale is that of theta_T's error, so the scale cancels from the statistic
(theta_T - theta_0)' V^-1 (theta_T - theta_0) of (27).

The statistic is judged against the bridge seen at these very values of r, not against the integral
over [e, 1] that `critical_value` uses. The two agree for a long history. For a short or uneven
one, the first is still exact for recursive means of independent normal data.
"""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fwdint.errors import FwdintWarning, InputError
from fwdint.inference.null_distribution import WaldDistribution, discrete_spectrum, simulated_terms

# Fewer recursive estimates than the first are refused, and fewer than the second get a warning. The
# counts are for one restriction: each further one uses up an estimate, like a degree of freedom.
_FEWEST_ESTIMATES = 5
_ENOUGH_ESTIMATES = 10
# Estimates that cover a smaller share of the history also get the warning.
_ENOUGH_SPAN = 0.2

# Movement below this fraction of a value is taken for rounding error.
_ROUNDING = 1e-13
# Paths this close to collinear give a norming matrix with a condition number of 1e14.
_COLLINEAR = 1e-7

# Where each quantity has its clock, many distributions are needed. Keeping only so many eigenvalues
# apart moves a critical value by under 1e-4 of itself. These draws give that of several
# restrictions to about 1%.
_QUICK_TERMS, _QUICK_NORMALS = 48, 600_000


class ShortHistoryError(InputError):
    """There are too few recursive estimates, and nothing else is known to be wrong with them.

    Callers report this as "unavailable" and carry on, so no other fault may raise it.
    """


@dataclass(frozen=True)
class WaldTest:
    """The result of `wald_test`, and of a fit's method of that name.

    Attributes
    ----------
    statistic : float
        That of Duan-Fulop (27). For the other methods it is on the same scale: a squared t value.
    restrictions : int
        How many were tested together.
    p_value : float
        The chance of a larger statistic under the hypothesis.
    method : str
        "wald", "sup-t" or "score".
    clock : str or None
        "events" or "periods". None if the caller supplied the clock.
    caution : str
        Why the p-value may not hold, or "none".
    """

    statistic: float
    restrictions: int
    p_value: float
    method: str = "wald"
    clock: str | None = None
    caution: str = "none"


def self_normalized_interval(
    estimates: ArrayLike, periods: ArrayLike, level: float = 0.9
) -> tuple[np.ndarray, np.ndarray]:
    r"""Pointwise confidence intervals around the last of the recursive `estimates`.

    They are Duan-Fulop (26) and (28). With :math:`r_l = l / T` for the last reading T,

    .. math::

        \hat\theta_T \pm \sqrt{c V}, \qquad
        V = \sum_l \Delta r_l \, r_l^2 (\hat\theta_l - \hat\theta_T)^2.

    The critical value c is computed for these very readings, and nears `critical_value` in a long
    history. The first estimate weighs no more than an average step, however much went before it.

    Parameters
    ----------
    estimates : (dates, ...)
        theta_l, each from the data up to its date. The last is from the full sample.
    periods : (dates,)
        l, the periods behind each estimate, counted from the panel's start. Any clock that starts
        there at zero and never runs back will do, such as cumulative events. Of the estimates that
        share a reading, the first is used.
    level
        The two-sided coverage.

    Returns
    -------
    lower, upper : (...)
        A quantity that never moves, such as a fixed coefficient, gets an interval of no width.

    Raises
    ------
    InputError
        If an argument is unusable. Its subclass `ShortHistoryError` means that there are fewer than
        five estimates at distinct times.

    Examples
    --------
    The recursive means of three series, from the 10th of 40 periods on:

    >>> periods = np.arange(1, 41)
    >>> means = np.random.default_rng(0).standard_normal((40, 3)).cumsum(axis=0) / periods[:, None]
    >>> lower, upper = self_normalized_interval(means[9:], periods[9:], level=0.9)
    >>> lower.shape, np.allclose((lower + upper) / 2, means[-1])
    ((3,), True)
    """
    path = _finite(estimates, "estimates")
    deviations, distribution = _normalize(path, periods, restrictions=1)
    half_width = np.sqrt(distribution.critical_value(level) * (deviations**2).sum(axis=0))
    return path[-1] - half_width, path[-1] + half_width


def wald_test(estimates: ArrayLike, periods: ArrayLike, null: ArrayLike = 0.0) -> WaldTest:
    r"""Test that q quantities all equal `null`, from their recursive estimates.

    The statistic is Duan-Fulop (27), with the matrix form of the V of `self_normalized_interval`:

    .. math:: (\hat\theta_T - \theta_0)' V^{-1} (\hat\theta_T - \theta_0).

    To test R theta = a, pass `theta @ R.T` and `null=a`.

    Parameters
    ----------
    estimates : (dates, q), or (dates,) for one quantity
        The recursive estimates. The last is from the full sample.
    periods : (dates,)
        Their clock, as in `self_normalized_interval`.
    null
        A number, or one for each quantity.

    Returns
    -------
    WaldTest
        The statistic, q and the p-value.

    Raises
    ------
    InputError
        If an argument is unusable, or the quantities are constant or collinear. Its subclass
        `ShortHistoryError` means that there are fewer than q + 4 estimates at distinct times.

    Examples
    --------
    A series with a mean of 1 is tested for a mean of 0:

    >>> import fwdint, numpy as np
    >>> periods = np.arange(1, 101)
    >>> means = np.random.default_rng(0).normal(1, 1, 100).cumsum() / periods
    >>> fwdint.wald_test(means, periods, null=0).p_value < 0.01
    True
    """
    path = _finite(estimates, "estimates")
    if path.ndim == 1:
        path = path[:, None]
    if path.ndim != 2 or path.shape[1] == 0:
        raise InputError(f"estimates must have the shape (dates, restrictions); got {path.shape}.")
    hypothesis = check_null(null, path.shape[1])
    deviations, distribution = _normalize(path, periods, path.shape[1])
    return normalized_wald(path[-1], hypothesis, deviations, distribution)


def check_null(null: ArrayLike, restrictions: int) -> np.ndarray:
    """The values under the hypothesis: one finite number, or one for each restriction."""
    hypothesis = _finite(null, "null")
    if hypothesis.shape not in {(), (restrictions,)}:
        raise InputError(
            f"null must be one number or {restrictions}, one for each restriction; "
            f"got the shape {hypothesis.shape}."
        )
    return hypothesis


def require_movement(estimate: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """The square roots of V's diagonal, if none is zero. `deviations` are (dates, quantities)."""
    scale = np.linalg.norm(deviations, axis=0)
    constant = np.flatnonzero(scale <= _ROUNDING * np.abs(estimate))
    if constant.size:
        raise InputError(
            f"The norming matrix is singular: the estimates in column {constant[0]} never move. "
            "Leave out any restriction that holds by construction."
        )
    return scale


def normalized_wald(
    estimate: np.ndarray, null: np.ndarray, deviations: np.ndarray, distribution: WaldDistribution
) -> WaldTest:
    """The test of Duan-Fulop (27), with the norming matrix V = D' D of the `deviations` D."""
    scale, restrictions = require_movement(estimate, deviations), len(estimate)
    _, singular_values, axes = np.linalg.svd(deviations / scale, full_matrices=False)
    if singular_values[-1] <= _COLLINEAR * singular_values[0]:
        raise InputError(
            f"The norming matrix is singular: the {restrictions} restrictions move in only "
            f"{np.sum(singular_values > _COLLINEAR * singular_values[0])} independent ways. "
            "Leave out those that the others imply."
        )
    statistic = float(np.sum((axes @ ((estimate - null) / scale) / singular_values) ** 2))
    return WaldTest(statistic, restrictions, distribution.p_value(statistic))


def _normalize(
    path: np.ndarray, periods: ArrayLike, restrictions: int
) -> tuple[np.ndarray, WaldDistribution]:
    """The deviations D with V = D' D, and the distribution of the statistic that V normalizes."""
    clock = _finite(periods, "periods")
    if clock.ndim != 1 or clock.shape != path.shape[:1]:
        raise InputError(
            "periods needs one value for each date, along the first axis of estimates; "
            f"got the shapes {clock.shape} and {path.shape}."
        )
    if np.any(np.diff(clock, prepend=0.0) < 0):
        raise InputError("periods counts from the panel's start: it cannot be negative or fall.")
    check_length(clock, restrictions)
    distinct, factors, distribution = bridge(clock, restrictions)
    return factors.reshape(-1, *[1] * (path.ndim - 1)) * (path[distinct] - path[-1]), distribution


def bridge(
    clock: np.ndarray, restrictions: int = 1, quick: bool = False
) -> tuple[np.ndarray, np.ndarray, WaldDistribution]:
    """The dates that enter V, their factors sqrt(dr) r, and the statistic's null distribution.

    The `quick` distribution is less exact: see `_QUICK_TERMS`.
    """
    steps = np.diff(clock, prepend=0.0)
    distinct = np.flatnonzero(steps > 0)
    times = clock[distinct] / clock[-1]
    weights = steps[distinct] / clock[-1]
    # The first step spans all the skipped history, but its estimate stands for one usual step.
    weights[0] = min(weights[0], weights[1:].mean())
    # The bridge is zero at the last reading.
    distinct, times, weights = distinct[:-1], times[:-1], weights[:-1]
    distribution = _clock_distribution(times.tobytes(), weights.tobytes(), restrictions, quick)
    return distinct, np.sqrt(weights) * times, distribution


def check_length(clock: np.ndarray, restrictions: int, judge_span: bool = True) -> None:
    """Refuse too few estimates at distinct readings of the `clock`, and warn of barely enough."""
    times = clock[np.diff(clock, prepend=0.0) > 0]
    fewest, enough = _FEWEST_ESTIMATES + restrictions - 1, _ENOUGH_ESTIMATES + restrictions - 1
    remedy = "Use a longer history" + (", or fewer restrictions." if restrictions > 1 else ".")
    if len(times) < fewest:
        raise ShortHistoryError(
            f"The history is too short for self-normalized inference: it has {len(times)} "
            f"recursive estimates at distinct times, and at least {fewest} are needed. {remedy}"
        )
    span = (times[-1] - times[0]) / times[-1]
    if len(times) < enough or (judge_span and span < _ENOUGH_SPAN):
        warnings.warn(
            f"Self-normalized inference rests on {len(times)} recursive estimates over the "
            f"last {span:.0%} of the history, and may mislead. It should have at least {enough}, "
            f"over at least {_ENOUGH_SPAN:.0%}. {remedy}",
            FwdintWarning,
            stacklevel=4,
        )


# Room for a clock at each step of both intensities.
@lru_cache(maxsize=256)
def _clock_distribution(
    times: bytes, weights: bytes, restrictions: int, quick: bool
) -> WaldDistribution:
    """The statistic's null distribution for a bridge seen at these times, with these weights."""
    spectrum = discrete_spectrum(np.frombuffer(times), np.frombuffer(weights))
    if not quick:
        return WaldDistribution(spectrum, 0.0, restrictions)
    kept, rest = np.split(spectrum, [max(_QUICK_TERMS, simulated_terms(restrictions))])
    return WaldDistribution(kept, float(rest.sum()), restrictions, _QUICK_NORMALS)


def _finite(values: ArrayLike, name: str) -> np.ndarray:
    """The values as an array of finite floats. `name` is the argument's, for the message."""
    try:
        # NumPy would turn dates into counts from 1970, and so misplace the panel's start.
        if np.asarray(values).dtype.kind == "M":
            raise TypeError("got dates")
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} must be finite, but {np.sum(~np.isfinite(array))} of its "
            f"{array.size} values are NaN or infinite."
        )
    return array
