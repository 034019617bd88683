"""What a user assumes of the future: a path of macro series, and a shift in today's frailty.

The series are linear in Gaussian shocks. A scenario therefore conditions the shocks, and whatever
is correlated with its series moves with them.
"""

import warnings
from dataclasses import dataclass, field

import numpy as np

from fwdint.errors import FwdintWarning, InputError
from fwdint.kernels.threads import one_blas_thread
from fwdint.text import quoted
from fwdint.types import Array

# A move of this many standard deviations in a period suggests a mistake in the units.
_SUSPECT_SHOCK = 10.0


@dataclass(frozen=True)
class Stress:
    """A scenario: assumed paths of macro series, and a shift in today's frailty.

    The `values` of `series`, (steps - 1, series), start in the period after today.
    """

    series: tuple[str, ...] = ()
    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    frailty_shift: float = 0.0

    def condition(self, shocks: Array, responses: Array, expected: Array) -> Array:
        """Turn standard normal shocks, (paths, steps - 1, size), into draws given the scenario.

        `responses` are the series' `impulse_responses`, and `expected`, (steps, series), is their
        path without shocks.
        """
        later = len(expected) - 1
        if not later:
            return shocks
        effects = responses[:, 1:].reshape(len(responses), -1)
        sds = np.linalg.norm(effects, axis=0)
        sds = np.where(sds > 0, sds, 1)
        effects, gaps = effects / sds, (self.values[:later] - expected[1:]).ravel() / sds
        flat = shocks.reshape(len(shocks), -1)
        with one_blas_thread():
            inverse = np.linalg.pinv(effects, 1e-10)
            needed, free = gaps @ inverse, flat - flat @ effects @ inverse
        if not np.allclose(needed @ effects, gaps, atol=1e-6 * (1 + np.abs(gaps).max())):
            raise InputError(
                f"The model's dynamics cannot follow the scenario: one of {quoted(self.series)} "
                "has no shocks of its own. Leave that series out of the scenario."
            )
        sizes = np.linalg.norm(needed.reshape(later, -1), axis=1)
        if sizes.max() > _SUSPECT_SHOCK:
            warnings.warn(
                f"The scenario for {quoted(self.series)} is far outside the series' history: in "
                f"period {sizes.argmax() + 1} it needs a shock of over {_SUSPECT_SHOCK:.0f} "
                "standard deviations. Check that it gives levels, in the panel's units.",
                FwdintWarning,
                stacklevel=2,
            )
        return (free + needed).reshape(shocks.shape)


def impulse_responses(transition: Array, root: Array, observed: Array, steps: int) -> Array:
    """The response of x @ observed to each shock z, where x' = x @ transition + z @ root.T.

    The shape is (shocks, steps, columns of observed). Shocks are in the order of their periods,
    and the first moves step 1.
    """
    responses, state = np.zeros((steps - 1, root.shape[1], steps, observed.shape[1])), root.T
    for lag in range(1, steps):
        start = np.arange(steps - lag)
        responses[start, :, start + lag] = state @ observed
        state = state @ transition
    return responses.reshape((steps - 1) * root.shape[1], steps, observed.shape[1])
