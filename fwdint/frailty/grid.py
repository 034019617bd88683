"""The AR(1) frailty as a Markov chain on an even grid: the plain form of its filter.

With F confined to a grid, a frailty model is a hidden Markov model, and its integrals over F become
the trapezoid rule. `Grid` is that chain. Its methods filter, smooth and sample whole histories, for
any likelihood. The compiled functions below it work on the band alone, and take single steps for
callers that update the filter at every default. A period shock only changes each date's likelihood,
which the grid's `shock` averages over it.

The caller chooses the spacing and the width, which depend on its data. `simd_grid` is the same
filter tuned for many parameter sets at once, and is tested against this one.
"""

import math
from typing import NamedTuple

import numpy as np

from fwdint.frailty.distribution import TimeFrailty
from fwdint.frailty.shock_quadrature import LOG_CEILING, LOG_FLOOR, SHOCK_REACH, ShockQuadrature
from fwdint.kernels.threads import compiled
from fwdint.types import Array, Integers

# `advance` leaves every point this much probability, so that no data is impossible.
_FLOOR = 1e-200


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
    shock: ShockQuadrature  # for the terms loading * points

    @classmethod
    def build(
        cls,
        frailty: TimeFrailty,
        spacing: float,
        half: int,
        band: int | None = None,
        *,
        events: float = 0,
        reach: float = SHOCK_REACH,
    ) -> "Grid":
        """The chain on zero and `half` points to each side of it, `spacing` apart.

        From each point it can reach the `band` points nearest to its expected next value, or by
        default all of them. A period shock needs the most `events` of any period, and a `reach`;
        see `ShockQuadrature.build`.
        """
        size, persistence, sd = 2 * half + 1, frailty.persistence, frailty.start_sd
        band = size if band is None else min(band, size)
        points: Array = spacing * np.arange(-half, half + 1, dtype=np.float64)
        nearest = np.rint(persistence * points / spacing).astype(np.int64) + half
        first = np.clip(nearest - band // 2, 0, size - band)
        reached = points if band == size else points[first[:, None] + np.arange(band)]
        return cls(
            points=points,
            factor=np.exp(np.minimum(frailty.loading * points, LOG_CEILING)),
            start=_normal_density(points / sd) * spacing / sd if sd else 1.0 * (points == 0),
            first=first,
            moves=_normal_density(reached - persistence * points[:, None]) * spacing,
            shock=ShockQuadrature.build(frailty.loading * points, frailty.shock_sd, events, reach),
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
            weights = np.exp(np.maximum(weights - highest, LOG_FLOOR))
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
        return self.points[self.sample_indices(filtered, count, random)]

    def sample_indices(self, filtered: Array, count: int, random: np.random.Generator) -> Integers:
        """As `sample`, but as indices into the points."""
        chosen = np.empty((count, len(filtered)), np.int64)
        arriving, onward = np.ascontiguousarray(self.transition.T), np.ones((count, 1))
        for date in range(len(filtered) - 1, -1, -1):
            cumulative = np.cumsum(filtered[date] * onward, axis=1)
            level = random.random((count, 1)) * cumulative[:, -1:]
            chosen[:, date] = (cumulative < level).sum(axis=1)
            onward = arriving[chosen[:, date]]
        return chosen


def _normal_density(values: Array) -> Array:
    return np.exp(np.maximum(-0.5 * values**2, LOG_FLOOR)) / np.sqrt(2 * np.pi)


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
def observe(factor: Array, distribution: Array, mass: float) -> float:
    """Update the distribution in place on no event in an integrated hazard of `mass`.

    The likelihood at each point is exp(-mass factor). The log of its mean is returned.
    """
    logs = np.log(distribution) - mass * factor
    highest = logs.max()
    distribution[:] = np.exp(logs - highest)
    total = distribution.sum()
    distribution /= total
    return highest + math.log(total)


@compiled
def add_shock(shock: ShockQuadrature, distribution: Array) -> Array:
    """The distribution over a period's effects, from that over the grid's points."""
    effects = np.full(len(shock.effects), _FLOOR)
    for point in range(len(distribution)):
        for step in range(shock.weights.shape[1]):
            effects[shock.first[point] + step] += distribution[point] * shock.weights[point, step]
    return effects


@compiled
def remove_shock(shock: ShockQuadrature, distribution: Array, ratios: Array) -> None:
    """Update the distribution over the points in place, as the effects' changed by `ratios`."""
    for point in range(len(distribution)):
        mean = 0.0
        for step in range(shock.weights.shape[1]):
            mean += shock.weights[point, step] * ratios[shock.first[point] + step]
        distribution[point] *= mean


@compiled
def filter_history(grid: Grid, logs: Array) -> tuple[Array, float]:
    """`Grid.filter` for one case, on the band. `logs` is (dates, points)."""
    distributions, total = np.empty(logs.shape), 0.0
    for date in range(len(logs)):
        predicted = advance(grid, distributions[date - 1]) if date else grid.start
        highest, mass = -math.inf, 0.0
        for point in range(len(predicted)):
            if predicted[point] > 0:
                highest = max(highest, logs[date, point])
        for point in range(len(predicted)):
            weight = predicted[point] * math.exp(min(logs[date, point] - highest, 0.0))
            distributions[date, point] = weight
            mass += weight
        for point in range(len(predicted)):
            distributions[date, point] /= mass
        total += highest + math.log(mass)
    return distributions, total


@compiled
def draw_path(grid: Grid, logs: Array, uniforms: Array) -> Integers:
    """One path given all periods' events, by forward filtering and backward sampling.

    `logs` is as for `filter_history`. The uniforms and the result, which indexes the grid's points,
    have the shape (periods,).
    """
    periods, size = logs.shape
    distributions = filter_history(grid, logs)[0]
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
