"""Newton's method for a regression of exits on covariates, whose log likelihood is concave."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from fwdint.kernels.elementary import EXP_LIMIT

Array = NDArray[np.float64]

_ITERATIONS = 100
_HALVINGS = 60
# The squared distance left to the maximum, in standard errors.
_DECREMENT = 1e-14
# Under separation the decrement vanishes too, but some log hazard still moves by more than this.
_MOVEMENT = 1e-3
# An eigenvalue of the information, scaled to a unit diagonal, that rounding would spoil.
SINGULAR = 1e-11


@dataclass(frozen=True)
class Point:
    """The log likelihood and its derivatives at some standardized coefficients, per period."""

    coefficients: Array
    value: float
    gradient: Array
    information: Array


class Regression(Protocol):
    """A log likelihood whose covariates lie within [-1, 1]."""

    def at(self, coefficients: Array) -> Point: ...


def exit_terms(log_hazard: Array) -> tuple[Array, Array, Array]:
    """log(1 - exp(-hazard)), its slope in the log hazard, and minus its second derivative."""
    # Beyond these bounds the derivatives have reached their limits, and expm1 would overflow.
    hazard = np.exp(np.clip(log_hazard, -EXP_LIMIT, 6.0))
    value = np.where(log_hazard < -EXP_LIMIT, log_hazard, np.log(-np.expm1(-hazard)))
    slope = hazard / np.expm1(hazard)
    return value, slope, slope * np.maximum(slope + hazard - 1, 0)


def combine(coefficients: Array, moments: Array, exits: Array, terms: tuple[Array, ...]) -> Point:
    """From the survivors' `Design.moments`, and the rows that exit with their `exit_terms`."""
    value, slope, curvature = terms
    return Point(
        coefficients,
        float(value.sum() - moments[0, 0]),
        slope @ exits - moments[0],
        (exits.T * curvature) @ exits + moments,
    )


def newton(regression: Regression, point: Point) -> Point | None:
    """The maximum, or None if there is no single one that double precision can hold."""
    for _ in range(_ITERATIONS):
        if _is_singular(point.information):
            return None
        move = inverse(point.information) @ point.gradient
        decrement = float(move @ point.gradient)
        # Covariates lie within [-1, 1], so the sum bounds the change in every log hazard.
        if decrement < _DECREMENT and np.abs(move).sum() < _MOVEMENT:
            return point
        rounding = 1e-11 * (1 + abs(point.value))
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = regression.at(point.coefficients + length * move)
            if trial.value >= point.value + 1e-4 * length * decrement - rounding:
                break
        else:
            return None
        point = trial
    return None


def _is_singular(information: Array) -> bool:
    diagonal = np.diag(information)
    if not (np.isfinite(information).all() and (diagonal > 1e-100).all()):
        return True
    root = np.sqrt(diagonal)
    return bool(np.linalg.eigvalsh(information / np.outer(root, root))[0] < SINGULAR)


def inverse(information: Array) -> Array:
    root = np.sqrt(np.diag(information))
    return np.linalg.inv(information / np.outer(root, root)) / np.outer(root, root)
