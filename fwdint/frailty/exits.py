"""Each period's exact likelihood, as a function of an effect added to all its log hazards.

A survivor adds -hazard to the log likelihood. An exit adds log(1 - exp(-hazard)) or, with exit
times, its log intensity.
"""

import math

import numpy as np

from fwdint.frailty.shock_quadrature import LOG_CEILING
from fwdint.kernels.threads import compiled
from fwdint.types import Array, Index

# An exit's terms come from their power series up to the first hazard, within 1e-13, and are zero
# from the second.
_SMALL_HAZARD, _CERTAIN_HAZARD = 0.25, 40.0
# An effect less probable than this adds nothing to the gradient.
_NEGLIGIBLE = 1e-18


def period_logs(
    survived: Array, log_events: Array, period: Index, timed: bool, effects: Array
) -> Array:
    """The log likelihoods, (periods, effects).

    `survived` is the hazard that each period's rows survived. `log_events` holds the exits' log
    hazards, or their log intensities if they are `timed`, and `period` their periods.
    """
    factor, periods = np.exp(np.minimum(effects, LOG_CEILING)), len(survived)
    by_date = -np.outer(survived, factor)
    if timed:
        by_date += np.bincount(period, log_events, periods)[:, None]
        by_date += np.outer(np.bincount(period, minlength=periods), effects)
    else:
        _add_exits(log_events, period, effects, factor, by_date)
    return by_date


@compiled
def _add_exits(
    log_events: Array, period: Index, effects: Array, factor: Array, by_date: Array
) -> None:
    """Add each exit's log(1 - exp(-hazard)) under each effect to its date's row of `by_date`."""
    for event in range(len(period)):
        log_hazard, row = log_events[event], by_date[period[event]]
        plain = math.exp(log_hazard)
        for index in range(len(effects)):
            hazard = plain * factor[index]
            if hazard < _SMALL_HAZARD:
                square = hazard * hazard
                series = 1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800))
                row[index] += log_hazard + effects[index] - hazard / 2 + square * series
            elif not hazard > _CERTAIN_HAZARD:
                row[index] += math.log(1 - math.exp(-hazard))


@compiled
def mean_slopes(log_events: Array, period: Index, factor: Array, weights: Array) -> Array:
    """Each exit's slope in its log hazard, summed over the effects with each set of `weights`.

    Those are (sets, dates, effects), with the probabilities first. The result is (sets, events).
    """
    sums = np.zeros((len(weights), len(period)))
    for event in range(len(period)):
        plain, date = math.exp(log_events[event]), period[event]
        for index in range(len(factor)):
            hazard = max(plain * factor[index], 1e-300)
            if weights[0, date, index] > _NEGLIGIBLE and hazard < _CERTAIN_HAZARD:
                slope = hazard / math.expm1(hazard)
                for which in range(len(weights)):
                    sums[which, event] += slope * weights[which, date, index]
    return sums
