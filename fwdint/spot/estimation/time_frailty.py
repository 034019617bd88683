"""The time frailty on an even grid: the forward-backward recursion (Duffie-Eckner-Horel-Saita 5).

The integrands are smooth and the spacing is no more than their width, so the trapezoid rule errs by
about exp(-2 pi^2) a date. The grid is widened until its ends hold no mass.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError
from fwdint.spot.exposure import LOG_CEILING, Exposure, Hazards
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array

_MOST_NODES = 4001
EDGE_MASS = 1e-8
# Products of two such probabilities stay clear of the slow subnormal range.
_LOG_FLOOR = -300.0


class GridError(EstimationError):
    """No grid of a practical size holds the frailty at these parameters."""


@dataclass(frozen=True)
class Grid:
    nodes: Array  # values of F
    first: Array  # their probabilities at the first date
    transition: Array  # (from, to)

    def filter(self, log_likelihoods: Array) -> tuple[Array, Array]:
        """From (dates, cases, nodes), the distributions after each date's events, and each case's total."""
        filtered, total = np.empty_like(log_likelihoods), np.zeros(log_likelihoods.shape[1])
        predicted = self.first
        for date, own in enumerate(log_likelihoods):
            weights = own + np.log(predicted)
            peak = weights.max(axis=1, keepdims=True)
            weights = np.exp(np.maximum(weights - peak, _LOG_FLOOR))
            mass = weights.sum(axis=1, keepdims=True)
            filtered[date] = weights / mass
            total += (peak + np.log(mass))[:, 0]
            predicted = filtered[date] @ self.transition
        return filtered, total

    def smooth(self, filtered: Array) -> tuple[Array, float]:
        """From one case's filtered distributions, those given all dates, and the sum of E[F(t) F(t+1)]."""
        predicted, smoothed = filtered @ self.transition, filtered.copy()
        for date in range(len(filtered) - 2, -1, -1):
            smoothed[date] *= self.transition @ (smoothed[date + 1] / predicted[date])
        earlier = (filtered[:-1] * self.nodes) @ self.transition
        return smoothed, float(np.sum((earlier * smoothed[1:] / predicted[:-1]) @ self.nodes))

    def sample(self, filtered: Array, count: int, random: np.random.Generator) -> Array:
        """Paths, (count, dates), drawn backwards from one case or from `count` cases."""
        chosen = np.empty((count, len(filtered)), np.intp)
        arriving, onward = np.ascontiguousarray(self.transition.T), np.ones((count, 1))
        for date in range(len(filtered) - 1, -1, -1):
            cumulative = np.cumsum(filtered[date] * onward, axis=1)
            level = random.random((count, 1)) * cumulative[:, -1:]
            chosen[:, date] = (cumulative < level).sum(axis=1)
            onward = arriving[chosen[:, date]]
        return self.nodes[chosen]


def widening_grids(rows: Exposure, parameters: SpotParameters, refine: int = 1) -> Iterator[Grid]:
    """Grids to try in turn, until one is wide enough."""
    loading, persistence = parameters.loading, parameters.persistence
    spacing = (2 + loading**2 * rows.period_counts.max(initial=0)) ** -0.5
    spread = np.sqrt(rows.periods + 1) if persistence == 1 else parameters.first_sd
    radius = min(7 * spread, max(12 / max(loading, 1e-9), 7))
    while (half := int(radius / spacing) + 1) <= _MOST_NODES // 2:
        parts = max(min(refine, _MOST_NODES // 4 // half), 1)
        step = spacing / parts
        nodes = step * np.arange(-half * parts, half * parts + 1)
        yield Grid(
            nodes,
            _normal(nodes / parameters.first_sd) * step / parameters.first_sd,
            _normal(nodes - persistence * nodes[:, None]) * step,
        )
        radius *= 1.6
    raise GridError(
        f"The frailty cannot be filtered with a loading of {loading:.3g} and a persistence of "
        f"{persistence:.4g}: it would need over {_MOST_NODES:,} grid points. Check that the "
        "coefficients are for intensities per year, and the loading for one period."
    )


@dataclass(frozen=True)
class Recursion:
    """One pass of the forward-backward recursion over pooled rows."""

    grid: Grid
    hazards: Hazards
    log_likelihood: float
    filtered: Array  # (dates, nodes)
    smoothed: Array
    lagged_moment: float
    slopes: Array  # (events, nodes)

    def predicted(self) -> Array:
        """The distributions given the events of earlier rows, for each date and the as-of date."""
        distributions = np.vstack([self.grid.first, self.filtered @ self.grid.transition])
        return distributions / distributions.sum(axis=1, keepdims=True)


def recursion(rows: Exposure, parameters: SpotParameters, refine: int = 1) -> Recursion:
    """A refined grid is for reporting distributions, so its ends must hold none of the filtered mass."""
    hazards, grids = rows.hazards(parameters.coefficients), widening_grids(rows, parameters, refine)
    while True:
        grid = next(grids)
        effect = parameters.loading * grid.nodes
        values, slopes, _ = rows.event_terms(hazards.log_events[:, None] + effect)
        by_date = -np.outer(hazards.sums[0], np.exp(np.minimum(effect, LOG_CEILING)))
        np.add.at(by_date, rows.event_period, values)
        filtered, total = grid.filter(by_date[:, None])
        smoothed, lagged = grid.smooth(filtered[:, 0])
        result = Recursion(grid, hazards, float(total[0]), filtered[:, 0], smoothed, lagged, slopes)
        distributions = smoothed if refine == 1 else np.vstack([smoothed, result.predicted()])
        if distributions[:, [0, -1]].max(initial=0) < EDGE_MASS:
            return result


def time_likelihood(rows: Exposure, parameters: SpotParameters) -> tuple[float, Array]:
    """The marginal log likelihood, and its gradient as the expected complete-data score."""
    own = recursion(rows, parameters)
    nodes, persistence = own.grid.nodes, parameters.persistence
    growth = np.exp(np.minimum(parameters.loading * nodes, LOG_CEILING))
    slopes = own.slopes * own.smoothed[rows.event_period]
    coefficients = rows.score(own.hazards, own.smoothed @ growth, slopes.sum(axis=1))
    loading = (slopes.sum(axis=0) - own.hazards.sums[0] @ own.smoothed * growth) @ nodes
    squares = own.smoothed @ nodes**2
    memory = own.lagged_moment + persistence * (
        squares[0] - squares[:-1].sum() - parameters.first_sd**2
    )
    return own.log_likelihood, np.append(coefficients, [loading, memory, 0])


def _normal(values: Array) -> Array:
    return np.exp(np.maximum(-0.5 * values**2, _LOG_FLOOR)) / np.sqrt(2 * np.pi)
