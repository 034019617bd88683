"""The frailty's grid filter, tuned for the approximate likelihood of many parameter sets.

It takes cells that have counts and list no events, and works in single precision across the SIMD
lanes. `grid` is the plain form, against which it is tested.
"""

import math

import numpy as np

from fwdint.frailty.distribution import (
    FIRST_NODE,
    NODE_SPACING,
    NODES,
    Cells,
    FrailtyDistribution,
    cubic,
)
from fwdint.frailty.shock import shock_gain, shock_mode
from fwdint.kernels.elementary import exp, log
from fwdint.kernels.lanes import WIDTH, at_least, entry, largest, load, single, store, total
from fwdint.kernels.threads import compiled
from fwdint.types import Array, Integers, Single

# The size of the work arrays, whose transitions take 1 MB. A wider grid is made coarser to fit.
MOST_POINTS = 512
# Innovations beyond this many standard deviations are left out.
REACH = 6.5
# Products of two numbers at this floor stay clear of the slow subnormal range.
FLOOR = 1e-18


def grid_filter(cells: Cells, loading: Array, persistence: Array) -> FrailtyDistribution:
    """The frailty's filtered distribution at each origin, and at the date after the last.

    It uses step 0 of `cells`, with u = loading * F. `loading` and `persistence` have the shape
    (sets,).
    """
    distribution = FrailtyDistribution.blank(len(loading), len(cells.counts) + 1)
    _filter(
        cells.log_sums,
        cells.counts,
        cells.shock_sd,
        loading,
        persistence,
        distribution.mean,
        distribution.sd,
        distribution.log_correction,
    )
    return distribution


@compiled
def _filter(
    log_sums: Single,
    counts: Single,
    shock_sd: Single | None,
    loadings: Array,
    persistences: Array,
    mean: Single,
    sd: Single,
    log_correction: Single,
) -> None:
    """Run the forward recursion for each set, filling in the last three arguments."""
    grid = np.empty(MOST_POINTS, np.float32)
    density = np.empty(MOST_POINTS, np.float32)
    weights = np.empty(MOST_POINTS, np.float32)
    shocked = np.empty(WIDTH, np.float32)
    transition = np.empty((MOST_POINTS // WIDTH, MOST_POINTS, WIDTH), np.float32)
    sources = np.empty((MOST_POINTS // WIDTH, 2), np.int64)
    most_events, nodes = 0.0, load(NODES, 0)
    for date in range(len(counts)):
        most_events = max(most_events, counts[date, 0])
    for index in range(len(loadings)):
        loading, persistence = loadings[index], persistences[index]
        sd[index, 0] = stationary = 1 / math.sqrt(1 - persistence * persistence)
        # The trapezoid rule errs by 2e-4 at this multiple of the integrand's width.
        spacing = 1.45 / math.sqrt(2 + loading * loading * most_events)
        radius = min(6 * stationary, max(12 / abs(loading), 6.0))
        # The grid's size must not come from a NaN.
        if not math.isfinite(stationary + radius / spacing):
            mean[index] = np.nan
            continue
        size = WIDTH * int(min(2 * radius / (spacing * WIDTH) + 1, MOST_POINTS // WIDTH))
        spacing = 2 * radius / (size - 1)
        for point in range(size):
            grid[point] = point * spacing - radius
        _transition(grid, size, persistence, transition, sources)
        for start in range(0, size, WIDTH):
            standard = load(grid, start) / stationary
            store(standard * standard * -0.5, density, start)
        for date in range(len(counts)):
            log_sum = log_sums[index // WIDTH, date, 0, index % WIDTH]
            count, before = counts[date, 0], mean[index, date]
            per_node = 1 / (NODE_SPACING * sd[index, date])
            if shock_sd is not None:
                # The shock's integral is costly and smooth, so it is interpolated between nodes.
                scale = single(shock_sd[index // WIDTH, index % WIDTH])
                factor = (nodes * sd[index, date] + before) * loading
                shock = shock_mode(factor + log_sum, count, scale)
                factor += scale * shock
                expected = exp(factor + log_sum)
                gain = shock_gain(count - expected, expected, shock, scale)
                store(factor * count - expected + gain, shocked, 0)
            maxima = single(-np.inf)
            for start in range(0, size, WIDTH):
                factor = load(grid, start) * loading
                if shock_sd is None:
                    value = load(density, start) + factor * count - exp(factor + log_sum)
                else:
                    place = (load(grid, start) - before) * per_node - FIRST_NODE / NODE_SPACING
                    value = load(density, start) + cubic(shocked, 0, single(0.0), WIDTH, place)
                store(value, weights, start)
                maxima = at_least(value, maxima)
            highest = largest(maxima)
            mass = first = second = single(0.0)
            for start in range(0, size, WIDTH):
                weight = at_least(exp(load(weights, start) - highest), FLOOR)
                store(weight, weights, start)
                offset = load(grid, start) - before
                mass += weight
                first += weight * offset
                second += weight * offset * offset
            whole = total(mass)
            shift = total(first) / whole
            centre = persistence * (before + shift)
            spread = math.sqrt(1 + persistence**2 * (total(second) / whole - shift * shift))
            mean[index, date + 1], sd[index, date + 1] = centre, spread
            for group in range(size // WIDTH):
                even = odd = single(FLOOR * FLOOR)
                for source in range(sources[group, 0], sources[group, 1], 2):
                    even += load(transition, group, source) * entry(weights, source)
                    odd += load(transition, group, source + 1) * entry(weights, source + 1)
                store(log((even + odd) * (spread / whole)), density, group * WIDTH)
            position = nodes * (spread / spacing) + (centre + radius) / spacing
            value = cubic(density, 0, single(0.0), size, position)
            store(value + nodes * nodes * 0.5, log_correction, index, date + 1)


@compiled
def _transition(
    grid: Single, size: int, persistence: float, transition: Single, sources: Integers
) -> None:
    """For each group of lanes, the range of points that can reach it and their densities there."""
    for group in range(size // WIDTH):
        low, high = grid[group * WIDTH] - REACH, grid[group * WIDTH + WIDTH - 1] + REACH
        first, last = size, 0
        for source in range(size):
            if low < persistence * grid[source] < high:
                first, last = min(first, source), source + 1
        sources[group, 0], sources[group, 1] = first - first % 2, last + last % 2
        for source in range(sources[group, 0], sources[group, 1]):
            distance = load(grid, group * WIDTH) - persistence * grid[source]
            store(at_least(exp(distance * distance * -0.5), FLOOR), transition, group, source)
