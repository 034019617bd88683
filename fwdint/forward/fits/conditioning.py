"""The test of "no conditioning": that the frailty's later changes have no effect.

The likelihood depends on the curve frailty_change through its square, so zero is a bound. The
estimate stays above it under the null too, and shrinks only as the fourth root of the data, which a
t value takes for an effect. The score for that square has no such bias. It is a sum over origins
with a mean of zero under the null, and above zero otherwise, and so has a one-sided self-normalized
test.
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


def conditioning_test(
    likelihoods: LikelihoodsByDate, coefficients: Coefficients, clock: str
) -> WaldTest:
    """The score test at the estimate's nearest model without conditioning."""
    row, panel = likelihoods.parameters.terms.first_factor + 1, likelihoods.panel
    size = max(_SHARE * float(coefficients.default[row, 1:].mean()), _LEAST)
    curves = np.array([_with_change(coefficients, row, change) for change in (0.0, size)])
    scalars = (np.repeat(scalar, 2) for scalar in coefficients.scalars)
    without, beside = likelihoods.likelihood(panel.as_of).by_origin(
        likelihoods.scaling.from_user_units(curves), *scalars
    )
    scores = np.cumsum(beside - without, dtype=float)
    if not np.isfinite(scores).all():
        raise EstimationError("The likelihood without conditioning cannot be computed.")
    # Nothing has changed by step 0, so its events say nothing.
    events = likelihoods.risk.event_counts[:, 1:].sum(axis=1)
    readings = np.cumsum(events if clock == "events" else np.ones_like(events), dtype=float)
    means = scores / np.maximum(readings, 1)
    test = RecursivePaths(means[:, None], readings[:, None], clock == "periods").wald_test(0.0)
    if means[-1] > 0:
        return WaldTest(test.statistic, 1, test.p_value / 2, "score", clock)
    return WaldTest(0.0, 1, 1 - test.p_value / 2, "score", clock)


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
