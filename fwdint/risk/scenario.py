"""What a user assumes of the future: paths of macro series, and shifts of covariates and frailty.

The series are linear in Gaussian shocks. A scenario therefore conditions the shocks, and whatever
is correlated with its series moves with them.
"""

import warnings
from collections.abc import Iterator, Mapping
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
    """A scenario: assumed paths of macro series, and shifts of the covariates and the frailty.

    A shift is the distance from the value without it. After its last one, a variable is left to
    the model's dynamics.

    Attributes
    ----------
    series, values
        Their levels, (steps - 1, series), start in the period after today.
    frailty_shift, later_frailty
        The frailty's shift today, and in as many of the periods after as have one.
    shifts
        Each covariate's, in the user's units, from today on.
    """

    series: tuple[str, ...] = ()
    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    frailty_shift: float = 0.0
    later_frailty: Array = field(default_factory=lambda: np.empty(0))
    shifts: Mapping[str, Array] = field(default_factory=dict)

    def frailty_surprises(self, persistence: float, steps: int) -> Array:
        """The frailty's shift at each step, less what is left by then of today's."""
        path = np.append(self.frailty_shift, self.later_frailty)[None]
        shifts = np.ravel(list(shifted_states({0: path}, np.array([[persistence]]), 1, steps)))
        return shifts - self.frailty_shift * persistence ** np.arange(steps)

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


def shifted_states(
    moves: Mapping[int, Array], transition: Array, firms: int, steps: int
) -> Iterator[Array]:
    """At each step, how far the `moves` take a state x, (firms, variables), from its usual path.

    `moves` has some variables' distances, (firms, first steps). Otherwise x' = x @ transition.
    """
    distance = np.zeros((firms, len(transition)))
    for step in range(steps):
        for column, sizes in moves.items():
            if step < sizes.shape[1]:
                distance[:, column] = sizes[:, step]
        yield distance
        distance = distance @ transition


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
