"""The test of "no conditioning": that the frailty's later changes have no effect.

The likelihood depends on the curve frailty_change through its square, so zero is a bound. The
estimate stays above it under the null too, and shrinks only as the fourth root of the data, which a
t value takes for an effect. The score for that square has no such bias. It is a sum over origins
with a mean of zero under the null, and above zero otherwise, and so has a one-sided self-normalized
test.

The intercept and the frailty's other parameters can explain part of what conditioning would, and
were estimated. So their scores are projected out, as in Neyman's C(alpha) test. Otherwise the test
would hardly ever reject.
"""

import numpy as np

from fwdint.errors import EstimationError
from fwdint.forward.forecast import Coefficients
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.inference import WaldTest
from fwdint.inference.paths import RecursivePaths
from fwdint.types import Array

# The score is a difference over this share of the curve's mean, or over the least size that single
# precision can tell from zero.
_SHARE, _LEAST = 0.25, 0.02
# The other differences: in the intercept, in the frailty's curve as a share of its size, in the
# persistence and in the shock's variance. Each is about a standard error in a small panel.
_INTERCEPT_STEP, _LOADING_SHARE, _PERSISTENCE_STEP, _VARIANCE_STEP = 0.05, 0.1, 0.03, 0.01
# Less curvature than this, over such steps, may be the particle filter's noise.
_LEAST_CURVATURE = 0.02


def conditioning_test(
    likelihoods: LikelihoodsByDate, coefficients: Coefficients, clock: str
) -> WaldTest:
    """The score test at the estimate's nearest model without conditioning."""
    scores = np.cumsum(_efficient_scores(likelihoods, coefficients))
    # Nothing has changed by step 0, so its events say nothing.
    events = likelihoods.risk.event_counts[:, 1:].sum(axis=1)
    readings = np.cumsum(events if clock == "events" else np.ones_like(events), dtype=float)
    means = scores / np.maximum(readings, 1)
    test = RecursivePaths(means[:, None], readings[:, None], clock == "periods").wald_test(0.0)
    if means[-1] > 0:
        return WaldTest(test.statistic, 1, test.p_value / 2, "score", clock)
    return WaldTest(0.0, 1, 1 - test.p_value / 2, "score", clock)


def _efficient_scores(likelihoods: LikelihoodsByDate, coefficients: Coefficients) -> Array:
    """Each origin's score for conditioning, less its regression on the other factors' scores."""
    row = likelihoods.parameters.terms.first_factor + 1
    size = max(_SHARE * float(coefficients.default[row, 1:].mean()), _LEAST)
    null, beside = (_with_change(coefficients, row, change) for change in (0.0, size))
    # Each curve moves by a quadratic in the step, which a Nelson-Siegel curve is close to.
    horizon = null.shape[1]
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, horizon), min(horizon - 1, 2)).T
    loading_step = max(_LOADING_SHARE * float(np.abs(null[row - 1]).mean()), _LEAST)
    has_shock = coefficients.shock_sd is not None

    def log_likelihoods(moves: Array) -> Array:
        """By origin, after each row's numbers of steps along the directions."""
        curves = np.where(moves[:, 0, None, None] > 0, beside, null)
        intercept, loading = np.split(moves[:, 1 : 1 + 2 * len(basis)], 2, axis=1)
        curves[:, 0] += _INTERCEPT_STEP * intercept @ basis
        curves[:, row - 1] += loading_step * loading @ basis
        # All differences are one-sided, and lead away from the bounds.
        inward = -np.copysign(_PERSISTENCE_STEP, coefficients.persistence)
        scalars = [coefficients.persistence + inward * moves[:, 1 + 2 * len(basis)]]
        if coefficients.shock_sd is not None:
            scalars.append(np.sqrt(coefficients.shock_sd**2 + _VARIANCE_STEP * moves[:, -1]))
        likelihood = likelihoods.likelihood(likelihoods.panel.as_of)
        values = likelihood.by_origin(likelihoods.scaling.from_user_units(curves), *scalars)
        return np.asarray(values, float)

    count = 2 + 2 * len(basis) + has_shock
    single, (first, second) = np.eye(count), np.triu_indices(count)
    values = log_likelihoods(np.vstack([np.zeros(count), single, single[first] + single[second]]))
    if not np.isfinite(values).all():
        raise EstimationError("The likelihood without conditioning cannot be computed.")
    changes, pairs = values[1 : count + 1] - values[0], values[count + 1 :] - values[0]
    bends = pairs - changes[first] - changes[second]
    information = np.zeros((count, count))
    information[first, second] = information[second, first] = -bends.sum(axis=1)
    other_scores = (changes - bends[first == second] / 2)[1:]
    # A direction in which the likelihood does not curve down was not estimated from the data.
    sizes, axes = np.linalg.eigh(information[1:, 1:])
    kept = sizes > _LEAST_CURVATURE
    slopes = information[0, 1:] @ (axes[:, kept] / sizes[kept]) @ axes[:, kept].T
    return np.asarray(changes[0] - slopes @ other_scores)


def _with_change(coefficients: Coefficients, row: int, change: float) -> Array:
    """The curves with frailty_change, in `row`, flat at `change`.

    The frailty's curve and the intercept move so that the expected intensity, given today's
    frailty, stays as it was.
    """
    curves = coefficients.default.copy()
    kept = coefficients.persistence ** np.arange(curves.shape[1])
    surprises = np.cumsum(kept**2) - kept**2  # the variance of each step's
    curves[row - 1] -= (curves[row] - change) * (1 - kept)
    curves[0] += (curves[row] ** 2 - change**2) * surprises / 2
    curves[row] = change
    return curves
