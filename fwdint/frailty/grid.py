"""The AR(1) frailty as a Markov chain on an even grid: the plain form of its filter.

With F confined to a grid, a frailty model is a hidden Markov model, and its integrals over F become
the trapezoid rule. `Grid` is that chain. Its methods filter, smooth and sample whole histories, for
any likelihood. The compiled functions below it take single steps with Poisson defaults, for callers
that update the filter at every default.

The caller chooses the spacing and the width, which depend on its data. `simd_grid` is the same
filter tuned for many parameter sets at once, and is tested against this one.
"""

import math
from typing import NamedTuple

import numpy as np

from fwdint.frailty.distribution import TimeFrailty
from fwdint.kernels.threads import compiled
from fwdint.types import Array, Integers

# The least log density or log weight. Products of two stay clear of the slow subnormal range.
_LOG_FLOOR = -300.0
# `advance` leaves every point this much probability, so that no data is impossible.
_FLOOR = 1e-200
# The most that the frailty adds to a log hazard. The factor's square is still a finite number.
_LOG_CEILING = 200.0


class Grid(NamedTuple):
    """The chain: from point i it moves to point `first[i] + j` with probability `moves[i, j]`.

    The probabilities are densities times the spacing, so what would fall beyond the ends is lost,
    as a likelihood requires. `normalized` keeps it. This is a tuple so that compiled code can
    take it.
    """

    points: Array  # (points,), the values of F
    factor: Array  # (points,), exp(loading * points), which multiplies the hazards
    start: Array  # (points,), the probabilities at the first date
    first: Integers  # (points,)
    moves: Array  # (points, band)

    @classmethod
    def build(
        cls, frailty: TimeFrailty, spacing: float, half: int, band: int | None = None
    ) -> "Grid":
        """The chain on zero and `half` points to each side of it, `spacing` apart.

        From each point it can reach the `band` points nearest to its expected next value, or by
        default all of them.
        """
        size, persistence, sd = 2 * half + 1, frailty.persistence, frailty.start_sd
        band = size if band is None else min(band, size)
        points: Array = spacing * np.arange(-half, half + 1, dtype=np.float64)
        nearest = np.rint(persistence * points / spacing).astype(np.int64) + half
        first = np.clip(nearest - band // 2, 0, size - band)
        reached = points if band == size else points[first[:, None] + np.arange(band)]
        return cls(
            points=points,
            factor=np.exp(np.minimum(frailty.loading * points, _LOG_CEILING)),
            start=_normal_density(points / sd) * spacing / sd if sd else 1.0 * (points == 0),
            first=first,
            moves=_normal_density(reached - persistence * points[:, None]) * spacing,
        )

    def normalized(self) -> "Grid":
        """The chain held within the grid, so that each of its distributions sums to one."""
        moves = self.moves / self.moves.sum(axis=1, keepdims=True)
        return self._replace(start=self.start / self.start.sum(), moves=moves)

    @property
    def transition(self) -> Array:
        """The full matrix of transition probabilities, (from, to)."""
        size, band = self.moves.shape
        if band == size:
            return self.moves
        matrix = np.full((size, size), _FLOOR)
        np.put_along_axis(matrix, self.first[:, None] + np.arange(band), self.moves, axis=1)
        return matrix

    def filter(self, log_likelihoods: Array) -> tuple[Array, Array]:
        """The forward recursion, for several cases at once.

        From each date's log likelihood at each point, (dates, cases, points), it gives the
        distributions after each date's events, in that shape, and each case's log likelihood.
        """
        filtered, total = np.empty_like(log_likelihoods), np.zeros(log_likelihoods.shape[1])
        predicted, transition = self.start, self.transition
        for date, log_likelihood in enumerate(log_likelihoods):
            weights = log_likelihood + np.log(predicted)
            highest = weights.max(axis=1, keepdims=True)
            weights = np.exp(np.maximum(weights - highest, _LOG_FLOOR))
            mass = weights.sum(axis=1, keepdims=True)
            filtered[date] = weights / mass
            total += (highest + np.log(mass))[:, 0]
            predicted = filtered[date] @ transition
        return filtered, total

    def smooth(self, filtered: Array) -> tuple[Array, float]:
        """The backward recursion, from one case's filtered distributions, (dates, points).

        It gives the distributions given all dates, and the sum over dates of E[F(t) F(t+1)].
        """
        transition = self.transition
        predicted, smoothed = filtered @ transition, filtered.copy()
        for date in range(len(filtered) - 2, -1, -1):
            smoothed[date] *= transition @ (smoothed[date + 1] / predicted[date])
        earlier = (filtered[:-1] * self.points) @ transition
        return smoothed, float(np.sum((earlier * smoothed[1:] / predicted[:-1]) @ self.points))

    def sample(self, filtered: Array, count: int, random: np.random.Generator) -> Array:
        """Paths of F, (count, dates), drawn backwards from one filtered case or `count` cases."""
        chosen = np.empty((count, len(filtered)), np.intp)
        arriving, onward = np.ascontiguousarray(self.transition.T), np.ones((count, 1))
        for date in range(len(filtered) - 1, -1, -1):
            cumulative = np.cumsum(filtered[date] * onward, axis=1)
            level = random.random((count, 1)) * cumulative[:, -1:]
            chosen[:, date] = (cumulative < level).sum(axis=1)
            onward = arriving[chosen[:, date]]
        return self.points[chosen]


def _normal_density(values: Array) -> Array:
    return np.exp(np.maximum(-0.5 * values**2, _LOG_FLOOR)) / np.sqrt(2 * np.pi)


@compiled
def advance(grid: Grid, distribution: Array) -> Array:
    """The distribution over the grid's points one period later."""
    later = np.full(len(distribution), _FLOOR)
    for source in range(len(distribution)):
        if distribution[source] > _FLOOR:
            reached = later[grid.first[source] :]
            for step in range(grid.moves.shape[1]):
                reached[step] += distribution[source] * grid.moves[source, step]
    return later


@compiled
def observe(grid: Grid, distribution: Array, mass: float, defaults: int) -> float:
    """Update the distribution in place on `defaults` events in an integrated hazard of `mass`.

    The likelihood at each point is factor^defaults exp(-mass factor). The log of its mean is
    returned.
    """
    logs = np.log(distribution) - mass * grid.factor
    if defaults:
        logs += defaults * np.log(grid.factor)
    highest = logs.max()
    distribution[:] = np.exp(logs - highest)
    total = distribution.sum()
    distribution /= total
    return highest + math.log(total)


@compiled
def draw_path(grid: Grid, mass: Array, defaults: Integers, uniforms: Array) -> Integers:
    """One path given all periods' defaults, by forward filtering and backward sampling.

    `mass` is each period's integrated hazard without the frailty. The arguments and the result,
    which indexes the grid's points, have the shape (periods,).
    """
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
                distribution[source] *= _FLOOR + (grid.moves[source, step] if within else 0.0)
        sums = np.cumsum(distribution)
        path[period] = min(np.searchsorted(sums, uniforms[period] * sums[-1], "right"), size - 1)
    return path
