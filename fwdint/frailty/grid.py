"""The time frailty as a Markov chain on an even grid."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwdint.errors import EstimationError
from fwdint.frailty.distribution import TimeFrailty
from fwdint.kernels.threads import compiled
from fwdint.types import Array

# Innovations beyond this many standard deviations are left out.
REACH = 10.0
# Every point keeps this much probability, so that no data is impossible.
FLOOR = 1e-200
# The grid ends where the frailty multiplies hazards by exp(this), whatever its distribution.
LARGEST_TERM = 30.0
MOST_ENTRIES = 20_000_000


class Grid(NamedTuple):
    """From point i the chain moves to point `first[i] + j` with probability `moves[i, j]`."""

    points: Array
    factor: Array  # exp(loading * points)
    start: Array
    first: NDArray[np.int64]
    moves: Array


def build_grid(frailty: TimeFrailty, periods: int, most_defaults: int, width: float) -> Grid:
    """A grid over `width` standard deviations, as fine as the period with most defaults needs."""
    loading, persistence = frailty.loading, frailty.persistence
    fading = persistence ** (2 * np.arange(periods))
    variance = (frailty.start_sd**2 * fading + np.cumsum(fading) - fading).max()
    radius = min(width * math.sqrt(max(variance, 1.0)), LARGEST_TERM / abs(loading))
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
    points: Array = spacing * np.arange(-half, half + 1, dtype=np.float64)
    nearest = np.rint(persistence * points / spacing).astype(np.int64) + half
    first = np.clip(nearest - band // 2, 0, size - band)
    steps = points[first[:, None] + np.arange(band)] - persistence * points[:, None]
    moves = np.exp(-0.5 * steps**2)
    start = np.exp(-0.5 * (points / frailty.start_sd) ** 2) if frailty.start_sd else points == 0
    moves /= moves.sum(axis=1, keepdims=True)
    return Grid(points, np.exp(loading * points), start / start.sum(), first, moves)


@compiled
def advance(grid: Grid, distribution: Array) -> Array:
    """The distribution one period later."""
    later = np.full(len(distribution), FLOOR)
    for source in range(len(distribution)):
        if distribution[source] > FLOOR:
            reached = later[grid.first[source] :]
            for step in range(grid.moves.shape[1]):
                reached[step] += distribution[source] * grid.moves[source, step]
    return later


@compiled
def observe(grid: Grid, distribution: Array, mass: float, defaults: int) -> float:
    """Weigh the distribution in place by factor^defaults exp(-mass factor); return the log of its mean."""
    logs = np.log(distribution) - mass * grid.factor
    if defaults:
        logs += defaults * np.log(grid.factor)
    peak = logs.max()
    distribution[:] = np.exp(logs - peak)
    total = distribution.sum()
    distribution /= total
    return peak + math.log(total)


@compiled
def draw_path(
    grid: Grid, mass: Array, defaults: NDArray[np.int64], uniforms: Array
) -> NDArray[np.int64]:
    """The points of one path, given every period's defaults: filter forwards, draw backwards."""
    periods, size = len(mass), len(grid.points)
    distributions = np.empty((periods, size))
    for period in range(periods):
        distributions[period] = advance(grid, distributions[period - 1]) if period else grid.start
        observe(grid, distributions[period], mass[period], defaults[period])
    path = np.empty(periods, np.int64)
    for period in range(periods - 1, -1, -1):
        distribution = distributions[period]
        if period < periods - 1:
            for source in range(size):
                step = path[period + 1] - grid.first[source]
                within = 0 <= step < grid.moves.shape[1]
                distribution[source] *= FLOOR + (grid.moves[source, step] if within else 0.0)
        sums = np.cumsum(distribution)
        path[period] = min(np.searchsorted(sums, uniforms[period] * sums[-1], "right"), size - 1)
    return path
