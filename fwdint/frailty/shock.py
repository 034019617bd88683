"""The period shock, integrated out of one cell's likelihood.

The shock adds s e to every firm's log default intensity in one period, with e standard normal and
independent over time. So it only replaces a cell's log likelihood g(u) by

    G(u) = log E exp(g(u + s e)),

and the filters and the path integral keep their form. G is Laplace's approximation in e with its
next two terms, which needs g and two derivatives at one point near the mode. The higher
derivatives are taken equal to the second, as they are for a Poisson count. The error grows with s;
the tests hold it against quadrature up to s = 1.

The compiled functions take and return SIMD lanes.
"""

import numpy as np

from fwdint.kernels.elementary import event_chance, exp, log
from fwdint.kernels.lanes import Lanes, at_least, at_most, if_less, to_lanes
from fwdint.kernels.threads import inlined
from fwdint.types import Array, Single

# Stands for a standard deviation of zero, since `shock_mode` divides by it. Its effect is below
# single precision.
LEAST_SD = 1e-6


def shock_lanes(sd: Array | None = None) -> Single | None:
    """The shock's standard deviations (sets,) as (blocks, WIDTH), or None without a shock."""
    return None if sd is None else to_lanes(np.maximum(np.abs(sd), LEAST_SD))


@inlined
def shock_mode(log_expected: Lanes, count: float, sd: Lanes) -> Lanes:
    """The likeliest e given `count` events, where exp(log_expected) are expected at e = 0.

    It is Lambert's W function, by Winitzki's formula, which is good to 2%.
    """
    log_scaled = log_expected + log(sd * sd)
    argument = log_scaled + sd * sd * count
    softplus = at_least(argument, 0.0) + log(1.0 + exp(at_most(argument, 0.0 - argument)))
    lambert = softplus * (1.0 - log(1.0 + softplus) / (2.0 + softplus))
    # The two forms are equal for the true W. Each is used where W's error affects it less.
    return if_less(lambert, 1.0, sd * sd * count - lambert, log(lambert) - log_scaled) / sd


@inlined
def shock_gain(slope: Lanes, curvature: Lanes, shock: Lanes, sd: Lanes) -> Lanes:
    """G(u) - g(v), from g'(v) and -g''(v) at v = u + sd * shock, for a `shock` near its mode."""
    precision = 1.0 + sd * sd * curvature
    variance = 1.0 / precision
    share, residual = 1.0 - variance, sd * slope - shock
    step = residual * variance
    # A Newton step to the mode: its gain, and the change that it makes in the curvature.
    to_mode = 0.5 * residual * step - share * sd * step * (0.5 + residual * step * (1 / 6))
    # The next two terms of Laplace's series, in the variance of sd * e given the cell.
    spread = sd * sd * variance
    second = share * (5 / 24) - 1 / 8
    third = ((share * (15 / 48) - 25 / 48) * share + 11 / 48) * share - 1 / 48
    series = spread * share * (second + spread * third)
    return to_mode + series - 0.5 * (shock * shock + log(precision))


@inlined
def event_terms(log_hazard: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """An event's log likelihood, with its slope and its negative curvature in the log hazard."""
    # Beyond this hazard the event is certain in single precision.
    hazard = at_most(exp(log_hazard), 17.0)
    chance = event_chance(hazard)
    ratio = hazard / chance
    slope = ratio * (1.0 - chance)
    return log(chance), slope, slope * (ratio - 1.0)
