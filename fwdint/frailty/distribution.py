"""The time frailty F: its process, the likelihood that filters take, and their result.

`TimeFrailty` is the AR(1) process, and `Cells` the likelihood of a forward model given the factors.
`FrailtyDistribution` is what `simd_grid` and `particle_filter` make of those: at each date, a
Gaussian times a correction. The correction's logarithm is tabulated at `NODES` standard deviations
from the mean, interpolated between them and continued in a line beyond.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwdint.kernels.elementary import floor
from fwdint.kernels.lanes import WIDTH, Lanes, gather, if_less, load, single, store
from fwdint.kernels.threads import compiled, inlined
from fwdint.types import Array, Integers, Single


@dataclass(frozen=True)
class TimeFrailty:
    """The frailty's process, and its loading: a log intensity gains loading * F[t].

    F[0] is N(0, start_sd^2), and F[t + 1] = persistence * F[t] + N(0, 1). t is the panel's
    `period`. A stationary AR(1) has start_sd = (1 - persistence^2)^(-1/2). A Brownian motion has
    persistence 1, and start_sd 0 if it is zero in the first period.

    With a period shock, the log intensity also gains shock_sd * e[t], for independent standard
    normals e.
    """

    loading: float
    persistence: float
    start_sd: float
    shock_sd: float = 0.0


class Cells(NamedTuple):
    """The likelihood of each (origin, step) as a function of the factors' term u.

    A cell's log likelihood is

        count * u - exp(log_sum + u) + sum over its events of log(1 - exp(-exp(log_event + u))).

    The exact likelihood lists its events and has zero counts. The approximate likelihood has counts
    and lists none. Parameter sets run across the SIMD lanes, `WIDTH` of them to a block.

    With a `shock_sd`, the likelihood is averaged over a period shock that is added to u; see
    `fwdint.frailty.shock`.
    """

    log_sums: Single  # (blocks, origins, steps, WIDTH)
    counts: Single  # (origins, steps)
    log_events: Single  # (blocks, events, WIDTH), in the order of the cells
    event_start: Integers  # (origins * steps + 1,)
    shock_sd: Single | None = None  # (blocks, WIDTH), from `shock_lanes`


# In standard deviations. With one node to a SIMD lane, the 16 nodes span 4.5 to each side.
NODE_SPACING = 0.6
NODES = (NODE_SPACING * (np.arange(WIDTH) - (WIDTH - 1) / 2)).astype(np.float32)
FIRST_NODE = float(NODES[0])


@dataclass(frozen=True)
class FrailtyDistribution:
    """The distribution of F(j) given the events of rows dated before j, by parameter set."""

    mean: Single  # (sets, dates)
    sd: Single  # (sets, dates)
    log_correction: Single  # (sets, dates, WIDTH)

    @classmethod
    def blank(cls, sets: int, dates: int) -> "FrailtyDistribution":
        """Standard normal distributions, for a filter to fill in."""
        shape = (sets, dates)
        return cls(
            np.zeros(shape, np.float32),
            np.ones(shape, np.float32),
            np.zeros((*shape, WIDTH), np.float32),
        )

    def quantiles(self, which: int, date: int, levels: Array) -> Array:
        """Quantiles of the frailty at one date, under parameter set ``which``."""
        edges = np.linspace(-7, 7, 1402)
        middles = (edges[1:] + edges[:-1]) / 2
        table = self.log_correction[which, date]
        correction = interpolate(table, (middles - FIRST_NODE) / NODE_SPACING)
        cumulative = np.append(0, np.cumsum(np.exp(correction - middles**2 / 2)))
        standard = np.interp(levels, cumulative / cumulative[-1], edges)
        return float(self.mean[which, date]) + float(self.sd[which, date]) * standard


def interpolate(table: Single, positions: Array) -> Array:
    """A table's values at any number of fractional indices, by `cubic`."""
    values = np.pad(positions, (0, -len(positions) % WIDTH)).astype(np.float32)
    _interpolate(np.ascontiguousarray(table, np.float32), values)
    return values[: len(positions)].astype(np.float64)


@inlined
def cubic(tables: Single, start: int, offset: Lanes, count: int, position: Lanes) -> Lanes:
    """The cubic through the four entries nearest to a fractional index, and a line beyond the ends.

    A lane's table is the `count` entries of ``tables.flat`` from ``start + offset``.
    """
    # Written so that a NaN reads the first entries, and gives a NaN.
    left = if_less(1.0, position, floor(position) - 1.0, 0.0)
    left = if_less(count - 4, left, count - 4, left)
    along, place = position - left, left + offset
    low, near = gather(tables, start, place), gather(tables, start + 1, place)
    far, high = gather(tables, start + 2, place), gather(tables, start + 3, place)
    first, middle = near - low, far - near
    second = middle - first
    third = high - far - middle - second
    inside = first + (along - 1.0) * 0.5 * (second + (along - 2.0) * (1 / 3) * third)
    value = low + along * if_less(along, 0.0, first, inside)
    return if_less(3.0, along, high + (along - 3.0) * (high - far), value)


@compiled
def _interpolate(table: Single, values: Single) -> None:
    for start in range(0, len(values), WIDTH):
        store(cubic(table, 0, single(0.0), len(table), load(values, start)), values, start)
