"""The likelihood with a time frailty, by forward-backward recursion (Duffie-Eckner-Horel-Saita 5).

The recursion is that of `frailty.grid`, and the grid is chosen here. The integrands are smooth and
the spacing is no more than their width, so the trapezoid rule errs by about exp(-2 pi^2) a date.
The grid is widened until its ends hold no mass. A period shock is integrated out of each date's
likelihood by `frailty.shock_quadrature`, whose reach is widened likewise.
"""

from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError
from fwdint.frailty.exits import mean_slopes, period_logs
from fwdint.frailty.grid import Grid
from fwdint.frailty.shock_quadrature import MOST_SHOCK_REACH, SHOCK_MARGIN, SHOCK_REACH
from fwdint.spot.exposure import Exposure, Hazards
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array

# The largest grid, whose transition matrix takes 128 MB.
_MOST_POINTS = 4001
# A grid is wide enough when neither end point holds this much probability at any date.
EDGE_MASS = 1e-8


class GridError(EstimationError):
    """No grid of a practical size holds the frailty at these parameters."""


class WideningGrid:
    """A `grid` for these rows and parameters, which its user widens until it holds the posterior.

    `refine` divides its spacing.
    """

    def __init__(self, rows: Exposure, parameters: SpotParameters, refine: int = 1) -> None:
        self._frailty, self._refine = parameters.time_frailty, refine
        self._events, self._reach = int(rows.period_counts.max(initial=0)), SHOCK_REACH
        spread = np.sqrt(rows.periods + 1) if parameters.persistence == 1 else parameters.first_sd
        self._radius = min(7 * spread, max(12 / max(parameters.loading, 1e-9), 7))
        self.grid = self._build()

    def holds(self, frailty_inside: bool, shocks: Array) -> bool:
        """Whether the grid holds the frailty and these typical shocks. If not, it is widened."""
        shocks_inside = np.abs(shocks).max(initial=0) < self._reach - SHOCK_MARGIN
        if not frailty_inside:
            self._radius *= 1.6
        elif shocks_inside:
            return True
        elif self._reach < MOST_SHOCK_REACH:
            self._reach = min(1.6 * self._reach, MOST_SHOCK_REACH)
        else:
            raise GridError(
                f"The defaults of some period need a shock of over {np.abs(shocks).max():.0f} "
                f"times its standard deviation of {self._frailty.shock_sd:.3g}. Check that the "
                "coefficients are for intensities per year, or give a larger shock_sd."
            )
        self.grid = self._build()
        return False

    def _build(self) -> Grid:
        frailty = self._frailty
        spacing = (2 + frailty.loading**2 * self._events) ** -0.5
        if (half := int(self._radius / spacing) + 1) > _MOST_POINTS // 2:
            raise GridError(
                f"The frailty cannot be filtered with a loading of {frailty.loading:.3g} and a "
                f"persistence of {frailty.persistence:.4g}: it would need over {_MOST_POINTS:,} "
                "grid points. Check that the coefficients are for intensities per year, and the "
                "loading for one period."
            )
        parts = max(min(self._refine, _MOST_POINTS // 4 // half), 1)
        return Grid.build(
            frailty, spacing / parts, half * parts, events=self._events, reach=self._reach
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
    # The smoothed probability of each of the effects of the grid's `shock`, and that times the mean
    # of F and of e given the effect.
    by_effect: tuple[Array, Array, Array]  # each (dates, effects)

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
    hazards, widening = (
        rows.hazards(parameters.coefficients),
        WideningGrid(rows, parameters, refine),
    )
    while True:
        grid, shock = widening.grid, widening.grid.shock
        log_events = hazards.log_events - rows.log_period * rows.exact
        by_date = period_logs(
            hazards.sums[0], log_events, rows.event_period, rows.exact, shock.effects
        )
        filtered, total = grid.filter(shock.average(by_date)[:, None])
        smoothed, lagged = grid.smooth(filtered[:, 0])
        by_effect = shock.posterior(by_date, smoothed, grid.points)
        result = ForwardBackward(
            grid, hazards, float(total[0]), filtered[:, 0], smoothed, lagged, by_effect
        )
        distributions = smoothed if refine == 1 else np.vstack([smoothed, result.predicted()])
        inside = distributions[:, [0, -1]].max(initial=0) < EDGE_MASS
        if widening.holds(inside, by_effect[2].sum(axis=1)):
            return result


def time_likelihood(rows: Exposure, parameters: SpotParameters) -> tuple[float, Array]:
    """The marginal log likelihood, and its gradient as the expected complete-data score."""
    passes = forward_backward(rows, parameters)
    points, persistence = passes.grid.points, parameters.persistence
    growth, weights = passes.grid.shock.factor, np.array(passes.by_effect)
    if rows.exact:
        slopes = weights.sum(axis=2)[:, rows.event_period]
    else:
        slopes = mean_slopes(passes.hazards.log_events, rows.event_period, growth, weights)
    mean_growth = weights @ growth
    coefficients = rows.score(passes.hazards, mean_growth[0], slopes[0])
    loading, shock = slopes[1:].sum(axis=1) - mean_growth[1:] @ passes.hazards.sums[0]
    squares = passes.smoothed @ points**2
    persistence_score = passes.lagged_moment + persistence * (
        squares[0] - squares[:-1].sum() - parameters.first_sd**2
    )
    return passes.log_likelihood, np.append(coefficients, [loading, persistence_score, 0, shock])
