"""Malik and Pitt's smooth particle filter for F(j+1) = persistence * F(j) + N(0, 1).

Resampling inverts a piecewise-linear distribution function through the sorted particles, and the
random numbers are fixed, so the output is continuous in the parameters. The innovations are normal
quantiles dealt to the sorted particles along a golden-ratio lattice, which is several times more
accurate than independent draws.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from fwdint.frailty.distribution import NODES, Cells, FrailtyDistribution
from fwdint.frailty.shock import event_terms, shock_gain, shock_mode
from fwdint.kernels.elementary import event_chance, exp, exp2, log
from fwdint.kernels.lanes import (
    WIDTH,
    Lanes,
    at_least,
    double,
    entry,
    largest,
    load,
    single,
    store,
    total,
)
from fwdint.kernels.threads import compiled, inlined
from fwdint.types import Array, Integers, Single

# Where a node's density rests on this many effective particles beyond the first, it gets half the
# weight, and the line through the two nodes before it gets the other half.
HALF_TRUST = 2.0


def lattice_innovations(dates: int, particles: int, rng: np.random.Generator) -> Single:
    """Innovations of shape (dates, particles), with particles rounded up to whole lanes.

    Asking for more dates leaves the earlier ones unchanged.
    """
    particles += -particles % WIDTH
    quantiles = ndtri((np.arange(particles) + 0.5) / particles)
    lattice = (np.arange(particles) * (math.sqrt(5) - 1) / 2 + rng.random((dates, 1))) % 1
    ranks = np.argsort(np.argsort(lattice, axis=1), axis=1)
    return (quantiles / quantiles.std())[ranks].astype(np.float32)


def particle_filter(
    cells: Cells,
    loading: Array,
    persistence: Array,
    innovations: Single,
) -> FrailtyDistribution:
    """The frailty's filtered distribution at each origin, and at the date after the last.

    It uses step 0 of `cells`, with u = loading * F. `loading` and `persistence` have the shape
    (sets,), and `innovations` come from `lattice_innovations`.
    """
    origins, steps = cells.counts.shape
    if len(innovations) <= origins:
        raise ValueError(f"The filter needs {origins + 1} dates of draws, not {len(innovations)}.")
    distribution = FrailtyDistribution.blank(len(loading), origins + 1)
    first, last = cells.event_start[:-1:steps].copy(), cells.event_start[1::steps].copy()
    for index in range(len(loading)):
        block, lane = divmod(index, WIDTH)
        _filter(
            cells.log_sums[block, :, 0, lane].copy(),
            cells.log_events[block, :, lane].copy(),
            first,
            last,
            loading[index],
            persistence[index],
            None if cells.shock_sd is None else float(cells.shock_sd[block, lane]),
            innovations,
            distribution.mean[index],
            distribution.sd[index],
            distribution.log_correction[index],
        )
    return distribution


@compiled
def _filter(
    log_sums: Single,
    log_events: Single,
    first_event: Integers,
    last_event: Integers,
    loading: float,
    persistence: float,
    shock_sd: float | None,
    innovations: Single,
    mean: Single,
    sd: Single,
    log_correction: Single,
) -> None:
    """Filter one parameter set, filling in the last three arguments date by date."""
    count = innovations.shape[1]
    unsorted = np.empty(count, np.float32)
    cloud = np.empty(count, np.float32)
    weights = np.empty(count, np.float32)
    buckets = np.empty(4 * count + 1, np.int32)
    sd[0] = 1 / math.sqrt(1 - persistence * persistence)
    for particle in range(count):
        unsorted[particle] = sd[0] * innovations[0, particle]
    for date in range(len(log_sums)):
        _sort(unsorted, mean[date], sd[date], buckets, cloud)
        maxima = single(-np.inf)
        for start in range(0, count, WIDTH):
            factor = load(cloud, start) * loading
            if shock_sd is None:
                log_weight = 0.0 - exp(factor + log_sums[date])
                for event in range(first_event[date], last_event[date]):
                    log_weight += log(event_chance(exp(factor + entry(log_events, event))))
            else:
                log_weight = _shocked_log_weight(
                    factor,
                    log_sums[date],
                    log_events,
                    first_event[date],
                    last_event[date],
                    shock_sd,
                )
            store(log_weight, weights, start)
            maxima = at_least(log_weight, maxima)
        highest = largest(maxima)
        mass = first = second = double(0.0)
        for start in range(0, count, WIDTH):
            weight = exp(load(weights, start) - highest)
            store(weight, weights, start)
            position = double(load(cloud, start))
            mass += double(weight)
            first += double(weight) * position
            second += double(weight) * position * position
        whole = total(mass)
        centre = total(first) / whole
        mean[date + 1] = persistence * centre
        sd[date + 1] = math.sqrt(1 + persistence**2 * (total(second) / whole - centre * centre))
        _tabulate(
            cloud,
            weights,
            whole,
            persistence,
            mean[date + 1],
            sd[date + 1],
            log_correction[date + 1],
        )
        _resample(cloud, weights, whole, unsorted)
        for start in range(0, count, WIDTH):
            moved = load(unsorted, start) * persistence + load(innovations, date + 1, start)
            store(moved, unsorted, start)


@inlined
def _shocked_log_weight(
    factor: Lanes, log_sum: float, log_events: Single, first: int, last: int, shock_sd: float
) -> Lanes:
    """One date's log likelihood at u = `factor`, averaged over the period shock."""
    sd = single(shock_sd)
    shock = shock_mode(factor + log_sum, last - first, sd)
    # That start takes the events for a Poisson count, so one Newton step comes before the answer.
    for newton_step in range(2):
        term = factor + sd * shock
        curvature = exp(term + log_sum)
        value = slope = 0.0 - curvature
        for event in range(first, last):
            chance, score, bend = event_terms(term + entry(log_events, event))
            value, slope, curvature = value + chance, slope + score, curvature + bend
        if newton_step == 0:
            shock += (sd * slope - shock) / (1.0 + sd * sd * curvature)
    return value + shock_gain(slope, curvature, shock, sd)


@compiled
def _sort(values: Single, mean: float, sd: float, buckets: NDArray[np.int32], out: Single) -> None:
    """Counting sort by distance from the mean, finished by insertion: linear on a smooth cloud."""
    last = len(buckets) - 2
    scale, lowest = last / (8.0 * sd), mean - 4.0 * sd
    for bucket in range(len(buckets)):
        buckets[bucket] = 0
    for value in values:
        position = (value - lowest) * scale
        buckets[(int(min(position, last)) if position > 0 else 0) + 1] += 1
    running = 0
    for bucket in range(len(buckets)):
        running += buckets[bucket]
        buckets[bucket] = running
    for value in values:
        position = (value - lowest) * scale
        bucket = int(min(position, last)) if position > 0 else 0
        out[buckets[bucket]] = value
        buckets[bucket] += 1
    for index in range(1, len(out)):
        value, place = out[index], index
        while place > 0 and out[place - 1] > value:
            out[place] = out[place - 1]
            place -= 1
        out[place] = value


@compiled
def _resample(cloud: Single, weights: Single, whole: float, out: Single) -> None:
    """Systematic resampling, with each weight spread evenly over the gaps on its two sides."""
    count = len(cloud)
    left, below = 0, 0.5 * weights[0]
    for index in range(count):
        level = (index + 0.5) * whole / count
        gap = 0.0
        while left < count - 1:
            gap = 0.5 * (np.float64(weights[left]) + weights[left + 1])
            if below + gap >= level:
                break
            below += gap
            left += 1
        out[index] = cloud[left]
        if left < count - 1 and level > below:
            out[index] += (cloud[left + 1] - cloud[left]) * (level - below) / gap


@compiled
def _tabulate(
    cloud: Single,
    weights: Single,
    whole: float,
    persistence: float,
    mean: float,
    sd: float,
    table: Single,
) -> None:
    """Fill in the log correction of the next date's distribution.

    The next date's distribution is a mixture of unit Gaussians, one to a particle.

    Past the last particle that mixture falls far too fast, and an origin with many defaults can put
    its whole integral there. So, going outward, each node is blended with the line through the two
    before it, by how few particles it rests on. The blend vanishes as particles are added.
    """
    nodes = load(NODES, 0)
    points = nodes * sd + mean
    density = squares = single(1e-30)
    # Scaled so that 2 ** -distance**2 is the Gaussian's kernel.
    unit = math.sqrt(0.5 / math.log(2))
    points, pull = points * unit, single(-persistence * unit)
    for particle in range(len(cloud)):
        distance = points + pull * entry(cloud, particle)
        share = at_least(exp2(distance * (0.0 - distance)) * entry(weights, particle), 1e-15)
        density += share
        squares += share * share
    store(log(density * (sd / whole)) + nodes * nodes * 0.5, table, 0)
    trust = np.empty(WIDTH, np.float32)
    support = density * density / squares - 1.0
    store(support / (support + HALF_TRUST), trust, 0)
    for side in range(2):
        outward = 2 * side - 1
        reliance = 1.0
        for offset in range(2, WIDTH // 2):
            node = WIDTH // 2 - 1 + side + outward * offset
            reliance = min(reliance, trust[node])
            line = 2 * table[node - outward] - table[node - 2 * outward]
            table[node] = line + reliance * (table[node] - line)
