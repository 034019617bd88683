"""The posterior distributions of the frailties, at given parameters.

A time frailty alone is exact, on a grid. Gamma frailties bring in Gibbs or importance sampling.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtri, softmax

from fwdint.spot.estimation.gamma import integrate
from fwdint.spot.estimation.gibbs import GibbsDraws, gibbs
from fwdint.spot.estimation.path_prior import path_prior
from fwdint.spot.estimation.paths import antithetic_noise, importance_weights, laplace
from fwdint.spot.estimation.time_frailty import forward_backward
from fwdint.spot.exposure import Exposure
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array

Random = np.random.Generator

LEVELS = np.array([0.05, 0.5, 0.95])
# Quantiles are read off a grid this many times finer than the likelihood needs.
_REFINE = 8
# The Gibbs sampler's 2,048 draws, and the importance draws behind each filtered distribution.
_CHAINS, _SWEEPS, _FILTER_DRAWS = 32, 64, 1024


def filtered_summary(
    rows: Exposure, parameters: SpotParameters, random: Random
) -> tuple[Array, Array]:
    """F's mean and `LEVELS` at each date up to the as-of date, given the events of earlier rows.

    Also each date's effective number of draws, which is infinite where none are needed.
    """
    sizes = np.full(rows.periods + 1, np.inf)
    if not parameters.variance:
        passes = forward_backward(rows.pooled(), parameters, _REFINE)
        return np.array(
            [_summary(passes.grid.points, distribution) for distribution in passes.predicted()]
        ), sizes
    table, guess = [np.append(0, parameters.first_sd * ndtri(LEVELS))], np.zeros(1)
    noise = antithetic_noise(_FILTER_DRAWS, rows.periods, random)
    shocks = ndtri((np.arange(101) + 0.5) / 101)
    for date in range(1, rows.periods + 1):
        known = rows.before(date)
        hazards = known.hazards(parameters.coefficients)
        distribution = laplace(known, hazards, parameters, guess)
        paths, logs = importance_weights(known, hazards, parameters, distribution, noise[:, :date])
        weights, guess = softmax(logs), np.append(distribution.mode, distribution.mode[-1])
        slopes, sd = _next_frailty(parameters, date)
        ahead = np.add.outer(paths @ slopes, sd * shocks).ravel()
        order = np.argsort(ahead)
        table.append(_summary(ahead[order], np.repeat(weights, len(shocks))[order] / len(shocks)))
        sizes[date] = 1 / (weights @ weights)
    return np.array(table), sizes


def smoothed_summary(rows: Exposure, parameters: SpotParameters, random: Random) -> Array:
    """As `filtered_summary`, but given all events."""
    if not parameters.variance:
        passes = forward_backward(rows.pooled(), parameters, _REFINE)
        distributions = np.vstack([passes.smoothed, passes.predicted()[-1]])
        return np.array(
            [_summary(passes.grid.points, distribution) for distribution in distributions]
        )
    paths = draw_paths(rows, parameters, _CHAINS * _SWEEPS, random)
    return np.column_stack([paths.mean(axis=0), np.quantile(paths, LEVELS, axis=0).T])


def draw_paths(rows: Exposure, parameters: SpotParameters, count: int, random: Random) -> Array:
    """Paths of F given all events, (count, dates), up to the as-of date."""
    if not rows.periods:
        return parameters.first_sd * random.standard_normal((count, 1))
    if parameters.variance:
        # Beside a large shock, F is drawn from its normal distribution given a path, off any grid.
        refine = 1 if parameters.shock_sd > parameters.loading / 2 else _REFINE // 2
        draws = _sample(rows, parameters, -(-count // _CHAINS), random, refine)
        paths = draws.paths.reshape(-1, rows.periods)[:count]
        paths = path_prior(parameters, rows.periods).draw_frailty(paths, random)
    else:
        passes = forward_backward(rows.pooled(), parameters, _REFINE)
        paths = passes.grid.sample(passes.filtered, count, random)
    ahead = parameters.persistence * paths[:, -1] + random.standard_normal(count)
    return np.column_stack([paths, ahead])


def group_summary(rows: Exposure, parameters: SpotParameters, random: Random) -> Array:
    """Each group's posterior mean and `LEVELS` of Z: a mixture of gammas over the Gibbs draws."""
    if not parameters.variance:
        return np.ones((rows.groups, 1 + len(LEVELS)))
    shapes = 1 / parameters.variance + rows.group_counts
    rates = 1 / parameters.variance + draw_current_frailties(rows, parameters, 1, random).exposures
    means = shapes * (1 / rates).mean(axis=0)
    if not parameters.varies_by_period:
        means = moments(rows, parameters).frailty
    rates = np.quantile(rates, (np.arange(32) + 0.5) / 32, axis=0)
    columns = [means]
    for level in LEVELS:
        low, high = gammaincinv(shapes, level) / rates[[-1, 0]]
        for _ in range(14):
            middle = (low + high) / 2
            below = gammainc(shapes, middle * rates).mean(axis=0) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        columns.append((low + high) / 2)
    return np.column_stack(columns)


@dataclass(frozen=True)
class CurrentFrailties:
    """Joint draws of the frailties at the rows' as-of date. Path i goes with draw i % draws."""

    factor: Array  # (paths,), of F
    exposures: Array  # (draws, groups); see `GibbsDraws`


def draw_current_frailties(
    rows: Exposure, parameters: SpotParameters, paths: int, random: Random
) -> CurrentFrailties:
    """Draw the frailties at the rows' as-of date, for a forecast on this many paths."""
    levels = random.permutation((np.arange(paths) + 0.5) / paths)
    exposures = np.zeros((1, rows.groups))
    if not rows.periods or not (parameters.loading or parameters.variance):
        return CurrentFrailties(parameters.first_sd * ndtri(levels), exposures)
    if not parameters.variance:
        passes = forward_backward(rows.pooled(), parameters, _REFINE)
        return CurrentFrailties(
            _quantiles(passes.grid.points, passes.predicted()[-1], levels), exposures
        )
    sweeps = _SWEEPS if parameters.varies_by_period else 16
    draws = _sample(rows, parameters, sweeps, random, exposures=True)
    slopes, sd = _next_frailty(parameters, rows.periods)
    factor = np.resize((draws.paths @ slopes).ravel(), paths) + sd * ndtri(levels)
    return CurrentFrailties(factor, draws.exposures.reshape(-1, rows.groups))


@dataclass(frozen=True)
class FrailtyMoments:
    """The moments of `CurrentFrailties`, as smooth functions of the parameters.

    `mean` and `sd` are those of F. With both frailties, they come from Laplace's approximation.
    """

    mean: float
    sd: float
    frailty: Array  # (groups,), the mean of Z


def moments(rows: Exposure, parameters: SpotParameters) -> FrailtyMoments:
    """The moments of the frailties at the rows' as-of date."""
    if not rows.periods or not (parameters.loading or parameters.variance):
        return FrailtyMoments(0.0, parameters.first_sd, np.ones(rows.groups))
    if not parameters.variance:
        passes = forward_backward(rows.pooled(), parameters)
        distribution, points = passes.predicted()[-1], passes.grid.points
        mean = float(distribution @ points)
        return FrailtyMoments(
            mean, float(np.sqrt(distribution @ (points - mean) ** 2)), np.ones(rows.groups)
        )
    hazards, path = rows.hazards(parameters.coefficients), np.zeros(rows.periods)
    mean, sd = 0.0, 1.0
    if parameters.varies_by_period:
        normal = laplace(rows, hazards, parameters)
        slopes, sd = _next_frailty(parameters, rows.periods)
        path, mean = normal.mode, float(slopes @ normal.mean)
        sd = float(np.hypot(sd, np.linalg.norm(slopes @ normal.root)))
    return FrailtyMoments(
        mean, sd, integrate(rows, hazards, path[None], parameters.variance).frailty[0]
    )


def _next_frailty(parameters: SpotParameters, periods: int) -> tuple[Array, float]:
    """Given a path, F at the next date is normal, of mean path @ slopes and this deviation."""
    if not parameters.loading:
        return np.zeros(periods), 1.0
    weights, sd = path_prior(parameters, periods).last_frailty()
    return parameters.persistence * weights, float(np.hypot(1, parameters.persistence * sd))


def _sample(
    rows: Exposure,
    parameters: SpotParameters,
    sweeps: int,
    random: Random,
    refine: int = 1,
    exposures: bool = False,
) -> GibbsDraws:
    """Gibbs draws, from chains that start at draws from Laplace's approximation."""
    start = np.zeros((_CHAINS, rows.periods))
    if parameters.varies_by_period:
        distribution = laplace(rows, rows.hazards(parameters.coefficients), parameters)
        start = distribution.mean + random.standard_normal(start.shape) @ distribution.root.T
    return gibbs(rows, parameters, start, sweeps, random, refine, exposures)


def _quantiles(points: Array, weights: Array, levels: Array) -> Array:
    return np.interp(levels, np.cumsum(weights) - weights / 2, points)


def _summary(points: Array, weights: Array) -> Array:
    """The mean and the `LEVELS` quantiles of weights on ascending points."""
    return np.append(weights @ points, _quantiles(points, weights, LEVELS))
