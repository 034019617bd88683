"""Term structures by simulation, and their delta-method errors (Duffie-Saita-Wang appendix C).

The covariates are linear and Gaussian, so a log intensity is a firm's own expected path plus noise
whose law is the same for all firms. One set of noise paths therefore serves every firm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammaincinv, logit, ndtri

from fwdint.spot.dynamics import Motion, covariance_root
from fwdint.spot.exposure import LOG_CEILING, Exposure
from fwdint.spot.parameters import Estimate, Parameters
from fwdint.spot.posterior import Moments, Present, moments, present
from fwdint.spot.survival import Steps, average_over_paths

Array = NDArray[np.float64]
Index = NDArray[np.intp]

# Derivatives are differences over this many standard errors, on this many of the same paths.
STEP, BAND_PATHS = 0.01, 1024


@dataclass(frozen=True)
class Case:
    """What is uncertain: each intensity's parameters, default first, and the covariates' motion."""

    parameters: tuple[Parameters, ...]
    motion: Motion


@dataclass(frozen=True)
class Forecast:
    """Some firms on one date, and the random numbers that all their cases share."""

    estimates: tuple[Estimate, ...]
    columns: tuple[Index, ...]  # where each intensity's covariates stand in the state
    state: Array  # (firms, variables)
    motion: Motion
    known: Exposure  # the rows that inform the frailties
    group: Index  # (firms,), -1 for one not among those rows' groups
    gap: int  # the periods from those rows' as-of date to today
    steps: int
    paths: int
    seed: int

    @property
    def case(self) -> Case:
        return Case(tuple(estimate.parameters for estimate in self.estimates), self.motion)

    def variations(self) -> Iterator[Case]:
        """Cases `STEP` standard errors away, in independent directions of the intensities."""
        base = self.case
        for index, estimate in enumerate(self.estimates):
            used = estimate.covariance.diagonal() > 0
            for direction in np.linalg.cholesky(estimate.covariance[np.ix_(used, used)]).T:
                vector, own = estimate.parameters.vector(), list(base.parameters)
                vector[used] += STEP * direction
                own[index] = Parameters.from_vector(vector)
                if own[index].variance < 0 or own[index].loading < 0:
                    vector[used] -= 2 * STEP * direction
                    own[index] = Parameters.from_vector(vector)
                yield replace(base, parameters=tuple(own))

    def run(self, case: Case) -> Steps:
        default, size = case.parameters[0], self.state.shape[1]
        slopes = np.zeros((size, len(case.parameters)))
        for index, (own, columns) in enumerate(zip(case.parameters, self.columns, strict=True)):
            slopes[columns, index] = own.coefficients[1:]
        intercepts = np.array([own.coefficients[0] for own in case.parameters])
        keep, root = np.eye(size) - case.motion.reversion.T, covariance_root(case.motion.covariance)

        factor, frailty_ratio = self._frailties(default)
        random, half = np.random.default_rng([self.seed, 1]), -(-self.paths // 2)
        mean, noise, means, noises = self.state, np.zeros((self.paths, size)), [], []
        for step in range(-self.gap, self.steps):
            shocks = random.standard_normal((half, size + 1))
            shocks = np.vstack([shocks, -shocks])[: self.paths]
            if step >= 0:
                means.append(mean @ slopes + intercepts + self.known.log_period)
                noises.append(noise @ slopes)
                noises[-1][:, 0] += default.loading * factor
                mean, noise = mean @ keep + case.motion.drift, noise @ keep + shocks[:, 1:] @ root.T
            factor = default.persistence * factor + shocks[:, 0]
        own_part, common = (
            np.exp(np.clip(np.stack(logs, axis=1), -LOG_CEILING, LOG_CEILING))
            for logs in (means, noises)
        )

        variance = self.estimates[0].parameters.variance
        if not variance:
            ones = np.ones((256, self.paths))
            return average_over_paths(
                own_part, common, lambda firms: ones[: firms.stop - firms.start], self.known.exact
            )
        counts = np.append(self.known.group_counts, 0)[self.group]
        distinct, which = np.unique(counts, return_inverse=True)
        levels = np.random.default_rng([self.seed, 2]).permutation(self.paths) + 0.5
        shapes = (1 / default.variance + distinct)[:, None]
        unit_gammas = gammaincinv(shapes, levels / self.paths)
        unit_gammas /= unit_gammas.mean(axis=1, keepdims=True)
        exposures = self._present.exposures
        draw = np.arange(self.paths) % len(exposures)

        def frailty(firms: slice) -> Array:
            group = self.group[firms]
            rates = 1 / variance + (exposures[:, group] * (group >= 0))[draw].T
            scale = (1 / variance + counts[firms]) * frailty_ratio[group]
            return unit_gammas[which[firms]] * scale[:, None] / rates

        return average_over_paths(own_part, common, frailty, self.known.exact)

    def _frailties(self, parameters: Parameters) -> tuple[Array, Array]:
        """F's draws, and each group's mean Z over the estimate's, as other parameters have them."""
        factor = self._present.factor
        if parameters is self.estimates[0].parameters:
            return factor, np.ones(self.known.groups + 1)
        base, moved = self._moments, moments(self.known, parameters)
        factor = moved.mean + (factor - base.mean) * moved.sd / base.sd
        return factor, np.append(moved.frailty / base.frailty, 1)

    @cached_property
    def _present(self) -> Present:
        random = np.random.default_rng([self.seed, 0])
        return present(self.known, self.estimates[0].parameters, self.paths, random)

    @cached_property
    def _moments(self) -> Moments:
        return moments(self.known, self.estimates[0].parameters)


def quantities(steps: Steps, period_years: float) -> dict[str, Array]:
    """Each of shape (firms, steps). The density and the hazard rate (18) are per year."""
    at_start = np.hstack([np.ones((len(steps.survival), 1)), steps.survival[:, :-1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = -np.log1p(-np.minimum(steps.default / at_start, 1))
    return {
        "pd": np.minimum(steps.default.cumsum(axis=1), 1),
        "other_exit": np.minimum(steps.other.cumsum(axis=1), 1),
        "survival": np.minimum(steps.survival, 1),
        "density": steps.default / period_years,
        "hazard": hazard / period_years,
    }


def bands(
    forecast: Forecast, motions: Iterator[Motion], estimates: dict[str, Array], level: float
) -> dict[str, tuple[Array, Array]]:
    """Bounds around `estimates`: symmetric in log odds for probabilities, and in logs for rates."""
    forecast = replace(forecast, paths=min(forecast.paths, BAND_PATHS))
    years = float(np.exp(forecast.known.log_period))

    def scaled(name: str, values: Array) -> Array:
        if name in ("density", "hazard"):
            return np.log(np.clip(values, 1e-300, 1e300))
        return logit(np.clip(values, 1e-300, 1 - 1e-12))

    def outcome(case: Case) -> Array:
        own = quantities(forecast.run(case), years)
        return np.array([scaled(name, own[name]) for name in estimates])

    base = outcome(forecast.case)
    cases = [*forecast.variations(), *(replace(forecast.case, motion=own) for own in motions)]
    variance = sum((((outcome(case) - base) / STEP) ** 2 for case in cases), np.zeros_like(base))
    result = {}
    for (name, values), width in zip(
        estimates.items(), ndtri(0.5 + level / 2) * np.sqrt(variance), strict=True
    ):
        back = np.exp if name in ("density", "hazard") else expit
        with np.errstate(over="ignore"):
            low, high = back(scaled(name, values) - width), back(scaled(name, values) + width)
        result[name] = np.minimum(low, values), np.maximum(high, values)
    return result
