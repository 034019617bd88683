"""The likelihood with a time frailty, by forward-backward recursion (Duffie-Eckner-Horel-Saita 5).

The recursion is that of `frailty.grid`, and the grid is chosen here. The integrands are smooth and
the spacing is no more than their width, so the trapezoid rule errs by about exp(-2 pi^2) a date.
The grid is widened until its ends hold no mass.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError
from fwdint.frailty.grid import Grid
from fwdint.spot.exposure import Exposure, Hazards
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array

# The largest grid, whose transition matrix takes 128 MB.
_MOST_POINTS = 4001
# A grid is wide enough when neither end point holds this much probability at any date.
EDGE_MASS = 1e-8


class GridError(EstimationError):
    """No grid of a practical size holds the frailty at these parameters."""


def widening_grids(rows: Exposure, parameters: SpotParameters, refine: int = 1) -> Iterator[Grid]:
    """Grids to try in turn, until one is wide enough. `refine` divides their spacing."""
    loading, persistence = parameters.loading, parameters.persistence
    spacing = (2 + loading**2 * rows.period_counts.max(initial=0)) ** -0.5
    spread = np.sqrt(rows.periods + 1) if persistence == 1 else parameters.first_sd
    radius = min(7 * spread, max(12 / max(loading, 1e-9), 7))
    while (half := int(radius / spacing) + 1) <= _MOST_POINTS // 2:
        parts = max(min(refine, _MOST_POINTS // 4 // half), 1)
        yield Grid.build(parameters.time_frailty, spacing / parts, half * parts)
        radius *= 1.6
    raise GridError(
        f"The frailty cannot be filtered with a loading of {loading:.3g} and a persistence of "
        f"{persistence:.4g}: it would need over {_MOST_POINTS:,} grid points. Check that the "
        "coefficients are for intensities per year, and the loading for one period."
    )


@dataclass(frozen=True)
class ForwardBackward:
    """One pass of the forward-backward recursion over pooled rows."""

    grid: Grid
    hazards: Hazards
    log_likelihood: float
    filtered: Array  # (dates, points)
    smoothed: Array
    lagged_moment: float
    slopes: Array  # (events, points)

    def predicted(self) -> Array:
        """The distributions given the events of earlier rows, up to the as-of date."""
        distributions = np.vstack([self.grid.start, self.filtered @ self.grid.transition])
        return distributions / distributions.sum(axis=1, keepdims=True)


def forward_backward(
    rows: Exposure, parameters: SpotParameters, refine: int = 1
) -> ForwardBackward:
    """Filter and smooth the frailty over pooled rows, on the first grid that is wide enough.

    A refined grid is for reporting distributions, so its ends must hold none of the filtered mass.
    """
    hazards, grids = rows.hazards(parameters.coefficients), widening_grids(rows, parameters, refine)
    while True:
        grid = next(grids)
        effect = parameters.loading * grid.points
        values, slopes, _ = rows.event_terms(hazards.log_events[:, None] + effect)
        by_date = -np.outer(hazards.sums[0], grid.factor)
        np.add.at(by_date, rows.event_period, values)
        filtered, total = grid.filter(by_date[:, None])
        smoothed, lagged = grid.smooth(filtered[:, 0])
        result = ForwardBackward(
            grid, hazards, float(total[0]), filtered[:, 0], smoothed, lagged, slopes
        )
        distributions = smoothed if refine == 1 else np.vstack([smoothed, result.predicted()])
        if distributions[:, [0, -1]].max(initial=0) < EDGE_MASS:
            return result


def time_likelihood(rows: Exposure, parameters: SpotParameters) -> tuple[float, Array]:
    """The marginal log likelihood, and its gradient as the expected complete-data score."""
    passes = forward_backward(rows, parameters)
    points, persistence = passes.grid.points, parameters.persistence
    growth = passes.grid.factor
    slopes = passes.slopes * passes.smoothed[rows.event_period]
    coefficients = rows.score(passes.hazards, passes.smoothed @ growth, slopes.sum(axis=1))
    loading = (slopes.sum(axis=0) - passes.hazards.sums[0] @ passes.smoothed * growth) @ points
    squares = passes.smoothed @ points**2
    persistence_score = passes.lagged_moment + persistence * (
        squares[0] - squares[:-1].sum() - parameters.first_sd**2
    )
    return passes.log_likelihood, np.append(coefficients, [loading, persistence_score, 0])
