"""The industries' observed and expected defaults, simulated firm by firm.

A default takes the firm's later hazard out of its industry's expected count. So the two counts are
not a Poisson variable and its mean, and treating them as such rejects a true model too often.
"""

import math
from typing import NamedTuple

import numpy as np

from fwdint.kernels.threads import compiled
from fwdint.types import Array, Integers, Mask
from fwdint.validation.dispersion.exposure import LEAST_HAZARD, MOST_HAZARD, RowKeys, sum_by


class Lifetimes(NamedTuple):
    """The hazard that each firm would have run through, had it not defaulted."""

    mass: Array  # sorted by industry
    industry_start: Integers  # (industries + 1,)
    variance: float  # of a gamma frailty by industry, which `mass` leaves out, or 0


def find_lifetimes(
    rows: RowKeys,
    hazard: Array,
    defaulted: Mask,
    by_period: Array,
    variance: float,
) -> Lifetimes:
    """Each firm's integrated hazard over the life that it would have had without a default.

    `by_period` multiplies the hazards, and `variance` is that of a gamma frailty by industry.

    A firm's covariates end with its default. From there it keeps its last hazard, and stays in the
    panel as long as the others did on average. It counts anew after a default or a new industry.
    """
    order = np.argsort(rows.firm, kind="stable")
    firm, period, industry = rows.firm[order], rows.period[order], rows.industry[order]
    hazard, defaulted = np.clip(hazard[order], LEAST_HAZARD, MOST_HAZARD), defaulted[order]
    goes_on = np.append((np.diff(firm) == 0) & (np.diff(industry) == 0), False) & ~defaulted
    periods = len(by_period)
    survivors = np.bincount(period[~defaulted], minlength=periods)
    leaving = np.bincount(period[~defaulted & ~goes_on], minlength=periods)
    staying, ahead = 1 - leaving / np.maximum(survivors, 1), np.zeros(periods)
    for date in range(periods - 2, -1, -1):
        ahead[date] = staying[date] * (by_period[date + 1] + ahead[date + 1])
    lifetime, industry = np.cumsum(~goes_on) - ~goes_on, industry[~goes_on]
    mass = sum_by(lifetime, hazard * (by_period[period] + defaulted * ahead[period]), len(industry))
    starts = np.append(0, np.cumsum(np.bincount(industry)))
    return Lifetimes(mass[np.argsort(industry, kind="stable")], starts, variance)


@compiled
def simulate_counts(lifetimes: Lifetimes, samples: int, rng: np.random.Generator) -> Array:
    """The observed and the expected defaults, as (2, samples, industries)."""
    starts, variance = lifetimes.industry_start, lifetimes.variance
    counts = np.empty((2, samples, len(starts) - 1))
    times, lost = np.empty(len(lifetimes.mass)), np.empty(len(lifetimes.mass))
    for sample in range(samples):
        for industry in range(len(starts) - 1):
            frailty = rng.standard_gamma(1 / variance) * variance if variance else 1.0
            defaults, lasting, cut_short = 0, 0.0, 0.0
            for mass in lifetimes.mass[starts[industry] : starts[industry + 1]]:
                threshold = rng.standard_exponential()
                if threshold < frailty * mass:
                    times[defaults], lost[defaults] = threshold / (frailty * mass), mass
                    defaults, cut_short = defaults + 1, cut_short + threshold / frailty
                else:
                    lasting += mass
            expected = lasting + cut_short
            if variance:
                expected = _filtered(times[:defaults], lost[:defaults], lasting, 1 / variance)
            counts[0, sample, industry], counts[1, sample, industry] = defaults, expected
    return counts


@compiled
def _filtered(times: Array, lost: Array, lasting: float, prior: float) -> float:
    """The expected count under the gamma filter, with each firm's mass spread evenly over time."""
    order = np.argsort(times)
    alive = np.full(len(times) + 1, lasting)
    for rank in range(len(times) - 1, -1, -1):
        alive[rank] = alive[rank + 1] + lost[order[rank]]
    now, rate, expected = 0.0, prior, 0.0
    for rank in range(len(alive)):
        then = times[order[rank]] if rank < len(times) else 1.0
        mass = alive[rank] * (then - now)
        expected += (prior + rank) * math.log1p(mass / rate)
        now, rate = then, rate + mass
    return expected
