"""Each group's gamma frailty, integrated out given paths of the time frailty.

With shape k = 1 / variance, survived hazard A and exits of hazards h, a group's likelihood is

    E[exp(-Z A) * product of (1 - exp(-Z h))].

That has a closed form for no exit or one, and for any number with exit times. Otherwise the
integrand is log-concave in log Z, and the trapezoid rule is summed outwards from its mode.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from fwdint.kernels.threads import compiled
from fwdint.spot.exposure import LOG_CEILING, Exposure, Hazards
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array, Index

# The sum stops this far below the mode, in logs. With its spacing, the rule errs by about 1e-9.
_TAIL_CUTOFF = 24.0


@dataclass(frozen=True)
class GammaIntegral:
    """The likelihood given each path, and the expectations that make up its gradient."""

    log_likelihood: Array  # (paths,)
    frailty: Array  # (paths, groups), the posterior mean of Z
    slopes: Array  # (paths, events), in each exit's log hazard
    variance_score: Array  # (paths,)


def integrate(rows: Exposure, hazards: Hazards, paths: Array, variance: float) -> GammaIntegral:
    """Integrate out the gamma frailties, for each of `paths`.

    The paths, (paths, periods), are added to the log hazards.
    """
    survived = np.exp(np.minimum(paths, LOG_CEILING)) @ hazards.sums.T
    log_events = hazards.log_events + paths[:, rows.event_period]
    if variance == 0:
        values, slopes, _ = rows.event_terms(log_events)
        total = values.sum(axis=1) - survived.sum(axis=1)
        return GammaIntegral(total, np.ones_like(survived), slopes, np.zeros(len(paths)))

    shape = 1 / variance
    counts = rows.group_counts * rows.exact
    growth, mean = np.log1p(survived / shape), (shape + counts) / (shape + survived)
    values, shape_score = -(shape + counts) * growth, 1 - mean - growth
    slopes = np.ones_like(log_events)
    if rows.exact:
        values += gammaln(shape + counts) - gammaln(shape) - counts * np.log(shape)
        shape_score += digamma(shape + counts) - digamma(shape)
        total = values.sum(axis=1) + (log_events - rows.log_period).sum(axis=1)
    else:
        first = np.append(0, np.cumsum(rows.group_counts))
        events = np.exp(np.clip(log_events, -LOG_CEILING, LOG_CEILING), order="C")
        prior_score = float(np.log(shape) - digamma(shape))
        _add_exits(shape, prior_score, survived, events, first, values, mean, shape_score, slopes)
        total = values.sum(axis=1)
    return GammaIntegral(total, mean, slopes, -(shape**2) * shape_score.sum(axis=1))


def gamma_likelihood(rows: Exposure, parameters: SpotParameters) -> tuple[float, Array]:
    """The marginal log likelihood without a time frailty, and its gradient."""
    hazards = rows.hazards(parameters.coefficients)
    integral = integrate(rows, hazards, np.zeros((1, rows.periods)), parameters.variance)
    score = rows.score(hazards, np.repeat(integral.frailty[0], rows.periods), integral.slopes[0])
    latent = [0, 0, integral.variance_score[0], 0]
    return float(integral.log_likelihood[0]), np.append(score, latent)


@compiled
def _add_exits(
    shape: float,
    prior_score: float,
    survived: Array,
    events: Array,
    first: Index,
    values: Array,
    mean: Array,
    shape_score: Array,
    slopes: Array,
) -> None:
    """Add the exits' terms to the last four arguments, which hold the results without exits."""
    normalizer = shape * math.log(shape) - shape - math.lgamma(shape)
    for path in range(len(survived)):
        for group in range(len(first) - 1):
            start, stop = first[group], first[group + 1]
            if stop - start == 1:
                rate, hazard = shape + survived[path, group], events[path, start]
                growth = math.log1p(hazard / rate)
                chance = -math.expm1(-shape * growth)
                odds, after = (1 - chance) / chance, shape / (rate + hazard)
                values[path, group] += math.log(chance)
                mean[path, group] = after * (1 + hazard / (rate * chance))
                shape_score[path, group] += odds * (growth - after * hazard / rate)
                slopes[path, start] = odds * after * hazard
            elif stop > start:
                value, mean[path, group], deviance = _quadrature(
                    shape, survived[path, group], events[path, start:stop], slopes[path, start:stop]
                )
                values[path, group] = value + normalizer
                shape_score[path, group] = prior_score + deviance


@compiled
def _mode(shape: float, survived: float, events: Array) -> tuple[float, float]:
    """The integrand's mode in log Z, and its curvature there, by safeguarded Newton steps."""
    rate = shape + survived
    low, high = math.log(shape / rate), math.log((shape + len(events)) / rate)
    at, curvature = high, shape
    for _ in range(60):
        frailty = math.exp(at)
        gradient, curvature = shape - rate * frailty, rate * frailty
        for event in events:
            hazard = min(event * frailty, 400.0)
            slope = hazard / math.expm1(hazard)
            gradient += slope
            curvature += slope * max(slope + hazard - 1, 0.0)
        if gradient * gradient < 1e-4 * curvature:
            break
        low, high = (at, high) if gradient > 0 else (low, at)
        at += gradient / curvature
        if not low < at < high:
            at = (low + high) / 2
    return at, curvature


@compiled
def _quadrature(
    shape: float, survived: float, events: Array, slopes: Array
) -> tuple[float, float, float]:
    """The log integral, E[Z] and E[log Z - Z + 1]. It fills in the expected slopes."""
    mode, curvature = _mode(shape, survived, events)
    spacing = min(0.7 / math.sqrt(curvature), 0.3)
    mass = mean = deviance = top = 0.0
    here = np.empty(len(events))
    slopes[:] = 0
    for direction in (1, -1):
        node = 0 if direction == 1 else -1
        while True:
            at = mode + node * spacing
            frailty, gap = math.exp(at), at - math.expm1(at)
            value, product = shape * gap - survived * frailty, 1.0
            for index in range(len(events)):
                hazard = events[index] * frailty
                chance = -math.expm1(-hazard)
                here[index] = hazard * (1 - chance) / chance
                product *= chance
                if product < 1e-100:
                    value, product = value + math.log(product), 1.0
            value += math.log(product)
            if node == 0:
                top = value
            # A NaN must stop the sum too, and then shows in the result.
            if not (value > top - _TAIL_CUTOFF and abs(node) < 10_000):
                break
            weight = math.exp(value - top)
            mass += weight
            mean += weight * frailty
            deviance += weight * gap
            for index in range(len(events)):
                slopes[index] += weight * here[index]
            node += direction
    slopes /= mass
    return top + math.log(mass * spacing), mean / mass, deviance / mass
