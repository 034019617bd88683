"""An intensity without frailty: its maximum-likelihood estimate and three kinds of error."""

from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError, InputError
from fwdint.fitting.regression import Design, Point, combine, diagnose_failure, inverse, newton
from fwdint.spot.exposure import Exposure
from fwdint.spot.parameters import LOADING, Estimate, SpotParameters
from fwdint.types import Array, Index


@dataclass(frozen=True)
class _Standardized:
    """The rows with covariates within [-1, 1], each counted some number of times."""

    rows: Exposure
    design: Design
    exits: Array  # (events, terms)
    survival_weights: Array
    exit_weights: Array

    @classmethod
    def of(cls, rows: Exposure) -> "_Standardized":
        """The rows, each counted once."""
        design = Design.of(rows.design[:, 1:], np.arange(len(rows.share)))
        exits = design.take(rows.events)
        return cls(rows, design, exits, design.weights(rows.share), np.ones(len(exits)))

    def repeated(self, copies: Array) -> "_Standardized":
        """The rows, each counted as many times as `copies` says."""
        survival = self.design.weights(self.rows.share * copies)
        return _Standardized(self.rows, self.design, self.exits, survival, copies[self.rows.events])

    def at(self, coefficients: Array) -> Point:
        """The log likelihood and its derivatives, at the standardized coefficients."""
        per_period = coefficients.copy()
        per_period[0] += self.rows.log_period
        terms = self.rows.event_terms(self.exits @ per_period)
        weighted = tuple(term * self.exit_weights for term in terms)
        moments = self.design.moments(per_period, self.survival_weights)
        return combine(coefficients, moments, self.exits, weighted)


def fit_regression(
    rows: Exposure, intensity: str, covariates: tuple[str, ...], start: Array | None = None
) -> Estimate:
    """The maximum-likelihood estimate of an intensity without frailty.

    `start`, such as last month's coefficients, saves time and does not change the answer.
    """
    problem, events = _Standardized.of(rows), len(rows.events)
    design, survivors = problem.design, rows.share > 0
    survivors[rows.events] = False
    exposed = events + np.count_nonzero(survivors)
    constant = np.zeros(rows.design.shape[1])
    constant[0] = np.log(events / exposed) - rows.log_period
    cold, best = problem.at(constant), None
    if start is not None and (warm := problem.at(design.from_user(start))).value > cold.value:
        best = newton(problem, warm)
    best = best or newton(problem, cold)
    if best is None:
        order = np.append(rows.events, np.flatnonzero(survivors))
        cause, remedy = diagnose_failure(design.take(order)[:, 1:], events, covariates)
        raise EstimationError(
            f"The {intensity!r} intensity, with {events:,} events in {exposed:,} rows, cannot "
            f"be estimated: {cause}. {remedy}."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = design.to_user @ inverse(best.information) @ design.to_user.T
    if not (np.isfinite(covariance).all() and (covariance.diagonal() > 0).all()):
        term = int(np.abs(np.log(design.scale[1:])).argmax())
        raise InputError(
            f"The units of column {covariates[term]!r} put its coefficient's variance out of "
            "floating-point range. Change them."
        )
    padded = np.pad((covariance + covariance.T) / 2, (0, -LOADING))
    return Estimate(SpotParameters(design.to_user @ best.coefficients), padded, best.value)


def clustered_covariance(rows: Exposure, coefficients: Array, cluster: Index) -> Array:
    """The sandwich estimate, with the factor n / (n - 1) for n clusters."""
    count = np.count_nonzero(np.bincount(cluster))
    if count <= len(coefficients):
        raise InputError(
            f"Clustered errors need more clusters than the {len(coefficients)} coefficients, and "
            f"there are {count}. Choose another method."
        )
    problem, hazards = _Standardized.of(rows), rows.hazards(coefficients)
    design, slope = problem.design, -hazards.survived
    slope[rows.events] += rows.event_terms(hazards.log_events)[1]
    columns = design.take(np.arange(design.rows)).T
    scores = np.array([np.bincount(cluster, slope * column) for column in columns])
    information = problem.at(design.from_user(coefficients)).information
    influence = design.to_user @ inverse(information) @ scores
    return influence @ influence.T * count / (count - 1)


def bootstrap_covariance(rows: Exposure, coefficients: Array, resamples: int, seed: int) -> Array:
    """The covariance of the estimates over samples of whole firms, drawn with replacement."""
    problem, random = _Standardized.of(rows), np.random.default_rng(seed)
    firms, firm = np.unique(rows.firm, return_inverse=True)
    start, estimates = problem.design.from_user(coefficients), []
    for index in range(resamples):
        copies = np.bincount(random.integers(len(firms), size=len(firms)), minlength=len(firms))
        sample = problem.repeated(copies[firm].astype(float))
        if (best := newton(sample, sample.at(start))) is None:
            # Leaving such samples out would understate the errors.
            raise EstimationError(
                f"Bootstrap sample {index + 1} has no maximum: some coefficient rests on the "
                "exits of very few firms. Use clustered errors, or fewer covariates."
            )
        estimates.append(problem.design.to_user @ best.coefficients)
    return np.atleast_2d(np.cov(estimates, rowvar=False))
