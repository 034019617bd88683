"""Draws of all that the data leave open: the frailties, and the defaults' times in their periods.

A Gibbs sampler takes each in turn. Given the times, the likelihood has the Poisson form, so the
gamma frailties are gamma again and the time frailty's path comes from the grid, with any period
shocks integrated out and then drawn. Given the frailties, a time is exponential, cut off at the
period's end; for a small hazard that is uniform.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fwdint.errors import EstimationError
from fwdint.frailty.distribution import TimeFrailty
from fwdint.frailty.grid import Grid, draw_path
from fwdint.frailty.shock_quadrature import MOST_SHOCK_REACH, SHOCK_MARGIN, SHOCK_REACH
from fwdint.types import Array, Integers
from fwdint.validation.dispersion.exposure import LEAST_HAZARD, PeriodExposure, sum_by

# The sweeps discarded, from a start at which every frailty is one.
BURN_IN = 40
# The grids' half-widths to try in turn, in prior standard deviations of F.
WIDTHS = (7.0, 20.0, 60.0)
# Innovations beyond this many standard deviations are left out.
REACH = 10.0
# The grid ends where the frailty multiplies hazards by exp(this), whatever its distribution.
LARGEST_TERM = 30.0
# The most numbers in the transitions or the filtered distributions, which is 160 MB of each.
MOST_ENTRIES = 20_000_000


@dataclass(frozen=True)
class LatentDraw:
    """One state of the sampler. A frailty that the model lacks is all ones."""

    exposure: PeriodExposure  # with the defaults' times
    by_period: Array  # exp(loading * F + shock_sd * e)
    by_unit: Array  # Z
    mean_by_unit: Array  # the mean of Z, given the rest


def fitting_grid(exposure: PeriodExposure, frailty: TimeFrailty) -> Grid:
    """The narrowest grid that holds the path. Given coefficients may put it far from its prior."""
    mass = sum_by(exposure.period, exposure.mass(), exposure.periods)
    defaults = exposure.defaults(exposure.period, exposure.periods)
    for width in WIDTHS:
        grid = _grid_of_width(frailty, exposure.periods, int(defaults.max()), width)
        logs = grid.shock.poisson(defaults, mass)
        path = draw_path(grid, grid.shock.average(logs), np.full(exposure.periods, 0.5))
        shocks = grid.shock.draw(logs, path, np.random.default_rng(0))
        inside = np.abs(grid.points[path]).max() <= 0.75 * grid.points[-1]
        if inside and np.abs(shocks).max() <= _shock_reach(width) - SHOCK_MARGIN:
            return grid
    raise EstimationError(
        "No plausible path of the frailty brings the model near the panel's defaults. Check that "
        "the coefficients are for intensities per year, in the units of the panel's columns."
    )


def _shock_reach(width: float) -> float:
    """The largest period shock on a grid of this width, in its standard deviations."""
    return min(max(SHOCK_REACH, width), MOST_SHOCK_REACH)


def _grid_of_width(frailty: TimeFrailty, periods: int, most_defaults: int, width: float) -> Grid:
    """A grid over `width` standard deviations, as fine as the period with most defaults needs."""
    loading, persistence = frailty.loading, frailty.persistence
    fading = persistence ** (2 * np.arange(periods))
    variance = (frailty.start_sd**2 * fading + np.cumsum(fading) - fading).max()
    radius = min(width * math.sqrt(max(variance, 1.0)), LARGEST_TERM / max(abs(loading), 1e-9))
    # At one standard deviation of a bell curve, the trapezoid rule errs by 5e-9.
    spacing = 1 / math.sqrt(2 + loading**2 * (most_defaults + 2))
    half = math.ceil(radius / spacing)
    size = 2 * half + 1
    band = min(2 * math.ceil(REACH / spacing) + 1, size)
    if size * max(band, periods) > MOST_ENTRIES:
        raise EstimationError(
            f"A frailty with loading {loading:.3g} and persistence {persistence:.6g} needs a grid "
            f"of {size:,} points, which is too many. Check those two coefficients."
        )
    grid = Grid.build(frailty, spacing, half, band, events=most_defaults, reach=_shock_reach(width))
    return grid.normalized()


def posterior_draws(
    exposure: PeriodExposure,
    frailty: TimeFrailty | None,
    grid: Grid | None,
    variance: float,
    rng: np.random.Generator,
) -> Iterator[LatentDraw]:
    """An endless Gibbs chain, after its burn-in. `variance` is the gamma frailty's, or 0."""
    period, unit = exposure.period, exposure.unit
    in_period = exposure.defaults(period, exposure.periods)
    in_unit = exposure.defaults(unit, exposure.units)
    by_period, by_unit = np.ones(exposure.periods), np.ones(exposure.units)
    mean_by_unit = by_unit
    to_skip = BURN_IN if frailty or variance else 0
    while True:
        if not exposure.is_timed:
            cell = exposure.cell
            hazard = exposure.hazard * by_period[period[cell]] * by_unit[unit[cell]]
            time = -np.log1p(rng.random(len(cell)) * np.expm1(-hazard)) / hazard
            exposure = replace(exposure, time=time)
        mass = exposure.mass()
        if frailty and grid:
            masses = sum_by(period, mass * by_unit[unit], exposure.periods)
            logs = grid.shock.poisson(in_period, masses)
            path = draw_path(grid, grid.shock.average(logs), rng.random(exposure.periods))
            shocked = np.exp(frailty.shock_sd * grid.shock.draw(logs, path, rng))
            if variance:
                first = masses[0] * shocked[0], in_period[0]
                path = _shift_level(path, frailty, grid, by_unit, variance, *first, rng)
            by_period = grid.factor[path] * shocked
        if variance:
            shape = 1 / variance + in_unit
            rate = 1 / variance + sum_by(unit, mass * by_period[period], exposure.units)
            by_unit = np.maximum(rng.standard_gamma(shape) / rate, LEAST_HAZARD)
            mean_by_unit = shape / rate
        if to_skip:
            to_skip -= 1
        else:
            yield LatentDraw(exposure, by_period, by_unit, mean_by_unit)


def _shift_level(
    path: Integers,
    frailty: TimeFrailty,
    grid: Grid,
    by_unit: Array,
    variance: float,
    first_mass: float,
    first_defaults: int,
    rng: np.random.Generator,
) -> Integers:
    """Draw a shift of the whole path, along with the division of every Z that would undo it.

    The data cannot tell the two levels apart, so the other steps alone would mix slowly.
    The Z are drawn afresh next, so only the path is returned. A fixed start does not move.
    """
    moving = np.ones(len(path), np.int64)
    moving[0] = frailty.start_sd > 0
    steps = np.arange(-path.min(), len(grid.points) - path.max())
    shifts, values = steps * (grid.points[1] - grid.points[0]), grid.points[path]
    innovations = values[1:] - frailty.persistence * values[:-1]
    changes = moving[1:] - frailty.persistence * moving[:-1]
    logs = -shifts * (innovations @ changes) - 0.5 * shifts**2 * (changes @ changes)
    scale = -frailty.loading * shifts
    logs += (len(by_unit) * scale - by_unit.sum() * np.expm1(scale)) / variance
    if moving[0]:
        logs -= 0.5 * ((values[0] + shifts) / frailty.start_sd) ** 2
    else:
        logs += first_defaults * scale - first_mass * np.exp(scale)
    return path + moving * steps[np.argmax(logs + rng.gumbel(size=len(steps)))]
