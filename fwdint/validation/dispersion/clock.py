"""Time rescaled by the total default intensity, in which a true model's defaults are Poisson.

That holds for the intensity given the past, so a frailty is filtered, and the filter is updated at
every default: a gap's rescaled length is -log E[exp(-total intensity * gap)]. A period shock
is filtered with the time frailty: within a period only their sum matters, and is what is updated.

It also holds given the past and one of the frailties. A model with both has no filter in closed
form, so each is filtered given a posterior draw of the other: together with the data, such a draw
has the same distribution as the truth.
"""

import math
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from fwdint.fitting.one_period import OnePeriod
from fwdint.frailty.grid import Grid, add_shock, advance, observe, remove_shock
from fwdint.kernels.threads import compiled
from fwdint.types import Array, Integers
from fwdint.validation.dispersion.exposure import PeriodExposure, RowKeys, Timeline
from fwdint.validation.dispersion.latent import LatentDraw, fitting_grid, posterior_draws
from fwdint.validation.dispersion.lifetimes import Lifetimes, find_lifetimes

# The draws behind a smoothed frailty. If independent, their mean errs by 5% of its posterior sd.
SMOOTHING_DRAWS = 400
# A gamma variance below this moves no intensity beyond rounding, and its inverse may overflow.
LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class RescaledTime:
    """The defaults in rescaled time, and by industry."""

    defaults: Array  # ascending
    period_ends: Array  # (periods,), the rescaled time at the end of each
    observed: Integers  # (industries,)
    expected: Array  # (industries,)
    lifetimes: Lifetimes
    frailty: str  # "none", "filtered" or "smoothed"

    @property
    def length(self) -> float:
        """The whole rescaled time, which is the number of defaults that the model expects."""
        return float(self.period_ends[-1])

    def counts(self, bin_size: int) -> Integers:
        """The defaults in each whole bin."""
        edges = bin_size * np.arange(self.length // bin_size + 1)
        return np.diff(np.searchsorted(self.defaults, edges))


class _RescaledTimes(NamedTuple):
    """The rescaled times of the defaults and the periods' ends, and each industry's share."""

    defaults: Array
    period_ends: Array
    expected: Array


def rescale(
    model: OnePeriod, rows: RowKeys, smoothed: bool, rng: np.random.Generator
) -> RescaledTime:
    """The defaults in the time that the model's total intensity measures.

    The frailties are filtered or, with `smoothed`, held at their mean given all the data.
    """
    frailty = model.time_frailty
    frailty = frailty if frailty and (frailty.loading or frailty.shock_sd) else None
    variance = model.gamma_frailty.variance if model.gamma_frailty else 0.0
    variance = float(variance) if variance > LEAST_VARIANCE else 0.0
    exposure = PeriodExposure.build(model, rows)
    grid = fitting_grid(exposure, frailty) if frailty else None
    draws = posterior_draws(exposure, frailty, grid, variance, rng)
    draw = next(draws)
    timed, period, unit = draw.exposure, exposure.period, exposure.unit
    if smoothed and (grid or variance):
        factor = np.zeros(len(period))
        for later in islice(draws, SMOOTHING_DRAWS):
            factor += later.by_period[period] * later.mean_by_unit[unit]
        over_time = by_industry = _integrate_intensity(
            timed.scaled(factor / SMOOTHING_DRAWS), None, 0.0
        )
    elif grid and variance:
        over_time = _integrate_intensity(timed.scaled(draw.by_unit[unit]), grid, 0.0)
        by_industry = _integrate_intensity(timed.scaled(draw.by_period[period]), None, variance)
    else:
        over_time = by_industry = _integrate_intensity(timed, grid, variance)
    kind = "smoothed" if smoothed else "filtered"
    return RescaledTime(
        defaults=over_time.defaults,
        period_ends=over_time.period_ends,
        observed=exposure.defaults(exposure.industry, exposure.industries),
        expected=by_industry.expected,
        lifetimes=_lifetimes(model, rows, draw, variance, smoothed),
        frailty=kind if model.time_frailty or model.gamma_frailty else "none",
    )


def _lifetimes(
    model: OnePeriod, rows: RowKeys, draw: LatentDraw, variance: float, smoothed: bool
) -> Lifetimes:
    """The firms' integrated hazards, for the null distribution of the industry test.

    They are given the draw of the time frailty, and of a gamma frailty that is not filtered.
    """
    exposure, hazard = draw.exposure, model.hazard
    if smoothed and model.gamma_frailty:
        hazard, variance = hazard * draw.by_unit[model.gamma_frailty.unit], 0.0
    lifetimes = find_lifetimes(rows, hazard, model.defaulted, draw.by_period, variance)
    pairs = np.unique(exposure.unit * exposure.industries + exposure.industry)
    if variance and len(pairs) > exposure.industries:
        # A firm-level frailty, filtered, only slows its hazard.
        mass = np.log1p(variance * lifetimes.mass) / variance
        return lifetimes._replace(mass=mass, variance=0.0)
    return lifetimes


def _integrate_intensity(
    exposure: PeriodExposure, grid: Grid | None, variance: float
) -> _RescaledTimes:
    """Rescale time, filtering the time frailty if there is a grid, and else the gamma frailty."""
    line, expected = exposure.timeline(), np.zeros(exposure.industries)
    times, ends = np.empty(len(line.time)), np.empty(exposure.periods)
    if grid:
        _filter_time_frailty(line, grid, times, ends, expected)
    else:
        _filter_gamma_frailty(line, variance, exposure.units, times, ends, expected)
    return _RescaledTimes(times[line.defaulted], ends, expected)


@compiled
def _filter_time_frailty(
    line: Timeline, grid: Grid, times: Array, ends: Array, expected: Array
) -> None:
    """Fill in the last three arguments, updating F's distribution whenever a row leaves."""
    hazard, distribution, clock = line.opening.copy(), grid.start.copy(), 0.0
    for period in range(len(ends)):
        before = add_shock(grid.shock, distribution)
        effects = before.copy()
        low, high = line.cell_start[period], line.cell_start[period + 1]
        now, stop = 0.0, line.leaver_start[period + 1]
        for leaver in range(line.leaver_start[period], stop + 1):
            then = line.time[leaver] if leaver < stop else 1.0
            total = hazard[low:high].sum()
            if total > 0:
                gap = max(-observe(grid.shock.factor, effects, total * (then - now)), 0.0)
                clock += gap
                for cell in range(low, high):
                    expected[line.industry[cell]] += gap * hazard[cell] / total
            if leaver < stop:
                now, times[leaver] = then, clock
                hazard[line.cell[leaver]] = line.remaining[leaver]
                if line.defaulted[leaver]:
                    effects *= grid.shock.factor
                    effects /= effects.sum()
        ends[period] = clock
        remove_shock(grid.shock, distribution, effects / before)
        distribution = advance(grid, distribution)


@compiled
def _filter_gamma_frailty(
    line: Timeline, variance: float, units: int, times: Array, ends: Array, expected: Array
) -> None:
    """Fill in the last three arguments, updating each unit's Z whenever a row leaves.

    After n defaults in a mass m, Z has shape 1/variance + n and rate 1/variance + m.
    """
    hazard, clock = line.opening.copy(), 0.0
    prior = 1 / variance if variance else 0.0
    shape, rate = np.full(units, prior), np.full(units, prior)
    for period in range(len(ends)):
        now, stop = 0.0, line.leaver_start[period + 1]
        for leaver in range(line.leaver_start[period], stop + 1):
            then = line.time[leaver] if leaver < stop else 1.0
            for cell in range(line.cell_start[period], line.cell_start[period + 1]):
                unit, mass = line.unit[cell], hazard[cell] * (then - now)
                gap = shape[unit] * math.log1p(mass / rate[unit]) if variance else mass
                rate[unit] += mass
                clock += gap
                expected[line.industry[cell]] += gap
            if leaver < stop:
                now, times[leaver] = then, clock
                hazard[line.cell[leaver]] = line.remaining[leaver]
                shape[line.unit[line.cell[leaver]]] += line.defaulted[leaver]
        ends[period] = clock
