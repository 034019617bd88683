"""The likeliest AR(1) frailty of a likelihood that has been reduced to sums by period.

The search maximizes a variational lower bound on the marginal likelihood, in which F has a Gaussian
posterior with a tridiagonal precision. A step then costs a few passes over the periods. The bound
only locates the maximum: the value there comes from the grid filter, which is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwdint.frailty.distribution import TimeFrailty
from fwdint.frailty.grid import Grid, filter_history
from fwdint.kernels.threads import compiled
from fwdint.types import Array

# The persistences that are tried first, and the bound on the inverse hyperbolic tangent of any.
_PERSISTENCES = (0.0, 0.45, 0.75, 0.92, 0.985, -0.45, -0.8, -0.96)
_MOST_ARCTANH = math.atanh(0.999)
# The bound on the standard deviation of the frailty's term.
_LARGEST_SD = 10.0
# The first steps in the log of the frailty's size, and in the persistence's coordinate.
_STEP = 0.5
# A gain in log likelihood that is not worth another step, and the fall to its neighbours at which
# a point is near enough to the maximum. The value then errs by about a quarter of the latter.
_NO_GAIN, _FLAT = 1e-3, 0.02
# The grid reaches this many standard deviations beyond the posterior means of F and its moves.
_REACH = 7.0


class PeriodLikelihood(NamedTuple):
    """With a change d in the coefficients and v = means @ d + loading F, the log likelihood is

        sum over periods of (counts v - masses exp(v)) + score . d - d . information . d / 2.

    The last two terms are what the covariates' differences within periods say of d.
    """

    counts: Array  # (periods,)
    masses: Array  # (periods,)
    means: Array  # (periods, terms)
    score: Array  # (terms,)
    information: Array  # (terms, terms)

    def marginal(self, estimate: "FrailtyEstimate") -> float:
        """The log likelihood at the estimate, with F integrated out."""
        change, shifts = estimate.change, self.means @ estimate.change
        masses = self.masses * np.exp(shifts)

        def logs(terms: Array) -> Array:
            return np.outer(self.counts, terms) - np.outer(masses, np.exp(terms))

        within = change @ (self.score - self.information @ change / 2)
        return estimate.integrate(logs) + float(self.counts @ shifts + within)


@dataclass(frozen=True)
class FrailtyEstimate:
    """The variational maximum at one loading and persistence."""

    loading: float
    persistence: float
    bound: float
    change: Array  # (terms,), in the coefficients
    path: Array  # (periods,), the posterior mean of loading * F
    variances: Array  # (periods,), of F
    expected: Array  # (periods,), the posterior mean of each period's defaults

    def integrate(self, logs: Callable[[Array], Array]) -> float:
        """The log marginal likelihood, where `logs` gives each period's at some terms loading F."""
        if not self.loading:
            return float(logs(np.zeros(1)).sum())
        path, persistence = self.path / self.loading, self.persistence
        spacing = (2 + self.loading**2 * self.expected.max()) ** -0.5
        radius = (np.abs(path) + _REACH * np.sqrt(self.variances)).max()
        move = np.abs(path[1:] - persistence * path[:-1]).max() + _REACH
        frailty = TimeFrailty(self.loading, persistence, (1 - persistence**2) ** -0.5)
        grid = Grid.build(frailty, spacing, int(radius / spacing) + 1, 2 * int(move / spacing) + 3)
        return filter_history(grid, logs(self.loading * grid.points))[1]


def without_frailty(likelihood: PeriodLikelihood) -> FrailtyEstimate:
    """The maximum over the coefficients alone, where the bound is the log likelihood itself."""
    start = np.zeros(len(likelihood.score)), np.zeros(len(likelihood.counts)), likelihood.masses
    return FrailtyEstimate(0.0, 0.0, *_maximize_bound(*likelihood, 0.0, 0.0, *start))


def search(
    likelihood: PeriodLikelihood, plain: FrailtyEstimate, persistent: bool
) -> FrailtyEstimate:
    """The likeliest frailty, from `plain`, the estimate without one.

    Unless it is `persistent`, its persistence is zero, which makes it a period shock. The size is
    measured so that zero, in logs, is about a standard error from no frailty at any persistence.
    """
    unit = (2 / (plain.expected @ plain.expected + 1e-9)) ** 0.25
    found: dict[tuple[float, float], FrailtyEstimate] = {}

    def at(point: tuple[float, float], start: FrailtyEstimate) -> FrailtyEstimate:
        if point not in found:
            persistence = math.tanh(min(max(point[1], -_MOST_ARCTANH), _MOST_ARCTANH))
            share = 1 - persistence**2
            loading = min(unit * math.exp(point[0]) * share**0.75, _LARGEST_SD * share**0.5)
            state = start.change, start.path, start.expected
            result = _maximize_bound(*likelihood, loading, persistence, *state)
            found[point] = FrailtyEstimate(loading, persistence, *result)
        return found[point]

    # The likelihood may have several modes in the persistence, so each start's size is raised for
    # as long as that pays.
    for persistence in _PERSISTENCES if persistent else (0.0,):
        size, last = 0.0, plain
        while (new := at((size, math.atanh(persistence)), last)).bound > last.bound + _NO_GAIN:
            size, last = size + _STEP, new

    # A compass search from the best of those.
    point, step = max(found, key=lambda point: found[point].bound), _STEP
    directions = [(1, 0), (-1, 0), (0, 1), (0, -1)] if persistent else [(1, 0), (-1, 0)]
    while True:
        best, lowest = found[point], math.inf
        for along, across in directions:
            trial = point[0] + step * along, point[1] + step * across
            if (bound := at(trial, best).bound) > best.bound + _NO_GAIN:
                point = trial
                break
            lowest = min(lowest, bound)
        else:
            if not (lowest < best.bound - _FLAT and step > 1e-3):
                return best
            step /= 2


@compiled
def _maximize_bound(
    counts: Array,
    masses: Array,
    means: Array,
    score: Array,
    information: Array,
    loading: float,
    persistence: float,
    change: Array,
    path: Array,
    expected: Array,
) -> tuple[float, Array, Array, Array, Array]:
    """The last five fields of a `FrailtyEstimate`, from a guess at three of them.

    A step is Newton's in the coefficients and F's mean. It also moves the posterior precision to
    the prior's plus loading^2 times the expected defaults, as it is at the maximum.
    """
    periods, terms = means.shape
    frailty = path / loading if loading else np.zeros(periods)
    weights, value, variances = loading * loading * expected, -math.inf, np.ones(periods)
    move, frailty_move, weight_move = 0 * change, 0 * frailty, 0 * weights
    for _ in range(200):
        gain, length = 0.0, 1.0
        while length > 1e-9:
            trial = change + length * move
            mean, trial_weights = frailty + length * frailty_move, weights + length * weight_move
            pivots = _pivots(persistence, trial_weights)
            divergence, spreads = _divergence(persistence, mean, trial_weights, pivots)
            logs = means @ trial + loading * mean
            rates = masses * np.exp(logs + loading * loading / 2 * spreads)
            reached = counts @ logs - rates.sum() - divergence
            reached += trial @ (score - information @ trial / 2)
            if reached >= value:
                gain, value = reached - value, reached
                change, frailty, weights = trial, mean, trial_weights
                variances, expected = spreads, rates
                break
            length /= 2
        if gain < _NO_GAIN:
            break

        # The last column is the gradient in F, and the others F's curvature with the coefficients.
        columns = np.empty((periods, terms + 1))
        for period in range(periods):
            for term in range(terms):
                columns[period, term] = loading * expected[period] * means[period, term]
            before = frailty[period - 1] if period else persistence * frailty[0]
            after = frailty[period + 1] if period < periods - 1 else persistence * frailty[period]
            pull = (1 + persistence**2) * frailty[period] - persistence * (before + after)
            columns[period, terms] = loading * (counts[period] - expected[period]) - pull
        weight_move = loading * loading * expected - weights
        _solve(persistence, _pivots(persistence, weights + weight_move), columns)
        # With F eliminated, the system for the coefficients remains.
        reduced = np.empty((periods, terms))
        for period in range(periods):
            for term in range(terms):
                left = means[period, term] - loading * columns[period, term]
                reduced[period, term] = expected[period] * left
        residuals = counts - expected * (1 + loading * columns[:, terms])
        curvature = means.T @ reduced + information + 1e-6 * np.eye(terms)
        move[:] = np.linalg.solve(curvature, residuals @ means + score - information @ change)
        frailty_move = columns @ np.append(-move, 1.0)
    return value, change, loading * frailty, variances, expected


@compiled
def _pivots(persistence: float, weights: Array) -> Array:
    """The pivots of the tridiagonal matrix that is F's prior precision plus diag(weights)."""
    pivots, square, last = np.empty(len(weights)), persistence**2, len(weights) - 1
    pivots[0] = 1 + weights[0]
    for period in range(1, last + 1):
        prior = 1 + square if period < last else 1.0
        pivots[period] = prior + weights[period] - square / pivots[period - 1]
    return pivots


@compiled
def _solve(persistence: float, pivots: Array, columns: Array) -> None:
    """Multiply `columns` in place by the inverse of the matrix with these `_pivots`."""
    for period in range(len(pivots)):
        inverse = 1 / pivots[period]
        for column in range(columns.shape[1]):
            carried = persistence * columns[period - 1, column] if period else 0.0
            columns[period, column] = (columns[period, column] + carried) * inverse
    for period in range(len(pivots) - 2, -1, -1):
        share = persistence / pivots[period]
        for column in range(columns.shape[1]):
            columns[period, column] += share * columns[period + 1, column]


@compiled
def _divergence(
    persistence: float, mean: Array, weights: Array, pivots: Array
) -> tuple[float, Array]:
    """The Kullback-Leibler divergence of the posterior from the prior, and its variances."""
    variances, share = np.empty(len(mean)), 1 - persistence**2
    total, later = share * mean[0] ** 2 - math.log(share), 0.0
    for period in range(len(mean) - 1, -1, -1):
        inverse = 1 / pivots[period]
        later = variances[period] = inverse + (persistence * inverse) ** 2 * later
        total += math.log(pivots[period]) - weights[period] * later
        if period:
            total += (mean[period] - persistence * mean[period - 1]) ** 2
    return total / 2, variances
