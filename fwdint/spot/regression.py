"""An intensity without frailty: its maximum-likelihood estimate and three kinds of error."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fwdint.errors import EstimationError, InputError
from fwdint.fitting.diagnosis import find_cause
from fwdint.fitting.newton import Point, inverse, newton
from fwdint.spot.exposure import LOG_CEILING, Exposure
from fwdint.spot.parameters import LOADING, Estimate, Parameters

Array = NDArray[np.float64]


@dataclass(frozen=True)
class _Standardized:
    """The rows with covariates within [-1, 1], each counted `weights` times."""

    rows: Exposure
    weights: Array
    centre: Array
    scale: Array

    @classmethod
    def of(cls, rows: Exposure) -> "_Standardized":
        centre = np.append(0, np.median(rows.design[:, 1:], axis=0))
        design = rows.design - centre
        scale = np.abs(design).max(axis=0)
        scale[scale == 0] = 1
        design /= scale
        return cls(replace(rows, design=design), np.ones(len(design)), centre, scale)

    @property
    def to_user(self) -> Array:
        matrix = np.diag(1 / self.scale)
        matrix[0] -= self.centre / self.scale
        return matrix

    def from_user(self, coefficients: Array) -> Array:
        scaled = coefficients * self.scale
        scaled[0] += self.centre @ coefficients
        return scaled

    def row_terms(self, coefficients: Array) -> tuple[float, Array, Array]:
        """The log likelihood, and each row's slope and curvature in its log hazard."""
        rows = self.rows
        log_hazard = np.minimum(rows.design @ coefficients + rows.log_period, LOG_CEILING)
        curvature = np.exp(log_hazard) * rows.share * self.weights
        slope = -curvature
        own = np.array(rows.event_terms(log_hazard[rows.events])) * self.weights[rows.events]
        value = float(own[0].sum() - curvature.sum())
        slope[rows.events] += own[1]
        curvature[rows.events] += own[2]
        return value, slope, curvature

    def at(self, coefficients: Array) -> Point:
        value, slope, curvature = self.row_terms(coefficients)
        design = self.rows.design
        return Point(coefficients, value, slope @ design, (design.T * curvature) @ design)


def fit_regression(
    rows: Exposure, intensity: str, covariates: tuple[str, ...], start: Array | None = None
) -> Estimate:
    """`start`, such as last month's coefficients, saves time and does not change the answer."""
    problem, events = _Standardized.of(rows), len(rows.events)
    exposed = np.union1d(np.flatnonzero(rows.share), rows.events)
    constant = np.zeros(rows.design.shape[1])
    constant[0] = np.log(events / len(exposed)) - rows.log_period
    cold, best = problem.at(constant), None
    if start is not None and (warm := problem.at(problem.from_user(start))).value > cold.value:
        best = newton(problem, warm)
    best = best or newton(problem, cold)
    if best is None:
        order = np.append(rows.events, np.setdiff1d(exposed, rows.events))
        cause, remedy = find_cause(problem.rows.design[order, 1:], events, covariates)
        raise EstimationError(
            f"The {intensity!r} intensity, with {events:,} events in {len(exposed):,} rows, cannot "
            f"be estimated: {cause}. {remedy}."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = problem.to_user @ inverse(best.information) @ problem.to_user.T
    if not (np.isfinite(covariance).all() and (covariance.diagonal() > 0).all()):
        term = int(np.abs(np.log(problem.scale[1:])).argmax())
        raise InputError(
            f"The units of column {covariates[term]!r} put its coefficient's variance out of "
            "floating-point range. Change them."
        )
    padded = np.pad((covariance + covariance.T) / 2, (0, -LOADING))
    return Estimate(Parameters(problem.to_user @ best.coefficients), padded, best.value)


def clustered_covariance(rows: Exposure, coefficients: Array, cluster: NDArray[np.intp]) -> Array:
    """The sandwich estimate, with the factor n / (n - 1) for n clusters."""
    count = len(np.unique(cluster))
    if count <= len(coefficients):
        raise InputError(
            f"Clustered errors need more clusters than the {len(coefficients)} coefficients, and "
            f"there are {count}. Choose another method."
        )
    problem = _Standardized.of(rows)
    scaled = problem.from_user(coefficients)
    slope = problem.row_terms(scaled)[1]
    scores = np.array([np.bincount(cluster, slope * column) for column in problem.rows.design.T])
    influence = problem.to_user @ inverse(problem.at(scaled).information) @ scores
    return influence @ influence.T * count / (count - 1)


def bootstrap_covariance(rows: Exposure, coefficients: Array, resamples: int, seed: int) -> Array:
    """The covariance of the estimates over samples of whole firms, drawn with replacement."""
    problem, random = _Standardized.of(rows), np.random.default_rng(seed)
    firms, firm = np.unique(rows.firm, return_inverse=True)
    start, estimates = problem.from_user(coefficients), []
    for index in range(resamples):
        copies = np.bincount(random.integers(len(firms), size=len(firms)), minlength=len(firms))
        sample = replace(problem, weights=copies[firm].astype(float))
        if (best := newton(sample, sample.at(start))) is None:
            # Leaving such samples out would understate the errors.
            raise EstimationError(
                f"Bootstrap sample {index + 1} has no maximum: some coefficient rests on the "
                "exits of very few firms. Use clustered errors, or fewer covariates."
            )
        estimates.append(problem.to_user @ best.coefficients)
    return np.atleast_2d(np.cov(estimates, rowvar=False))
