"""A concave quadratic approximation of a log likelihood, from derivatives or differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwdint.types import Array

# The first step of a difference, in standard deviations. Wide steps see the region that the
# particles fill, and drown rounding.
STEP = 2.0
# So the shortest step is 1/256 of the first.
MOST_HALVINGS = 8
# A step is short enough if the differences at half of it agree with a quadratic to this share of
# the second difference, plus this much log likelihood for rounding.
RELATIVE_MISFIT, ABSOLUTE_MISFIT = 0.5, 0.05
# The least curvature in any direction, as a share of the ridge. It keeps the result concave.
LEAST_CURVATURE = 1 / 16
# A direction in which a sample varies by less than this share of a standard deviation keeps its
# guessed mixed derivatives. An error in those changes the function little over the sample.
NARROW = 0.25
# Pairs of axes in one call of the function, which bounds memory.
POINTS_AT_ONCE = 2048


@dataclass(frozen=True)
class Quadratic:
    """x -> linear . x - x' precision x / 2."""

    linear: Array
    precision: Array

    def __call__(self, points: Array) -> Array:
        return np.sum(points * (self.linear - 0.5 * points @ self.precision), axis=-1)

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.linear + other.linear, self.precision + other.precision)

    def towards(self, other: "Quadratic", share: float) -> "Quadratic":
        """The mixture (1 - share) self + share other."""
        return Quadratic(
            self.linear + share * (other.linear - self.linear),
            self.precision + share * (other.precision - self.precision),
        )


def expand(
    function: Callable[[Array], Array],
    centre: Array,
    guess: Array,
    ridge: Array,
    full: bool,
    sample: Array | None = None,
    smooth: bool = False,
) -> Quadratic:
    """Expand `function`, which takes points as rows, around `centre`.

    The differences are taken along the axes of the precision `guess` plus the diagonal `ridge`,
    which bounds the steps where the function is flat. Unless `full` is set, the axes are trusted
    and only the curvature along each is measured, at a cost that is linear in the dimension.

    With a `sample` of the points that matter, `full` measures mixed derivatives only among the
    directions in which it varies. With `smooth`, the steps are taken as short enough, unchecked.
    """
    scale = ridge**-0.5
    sizes, axes = np.linalg.eigh(guess * scale * scale[:, None])
    lengths = STEP / np.sqrt(np.maximum(sizes, 0) + 1)
    steps, back = (axes * lengths).T * scale, (axes / lengths).T
    measured = len(centre) * full
    if full and sample is not None:
        variances, rotation = np.linalg.eigh(np.atleast_2d(np.cov(back @ (sample / scale).T)))
        steps, back = rotation.T[::-1] @ steps, rotation.T[::-1] @ back
        measured = int((variances * STEP**2 > NARROW**2).sum())
    middle = function(centre[None])[0]

    def differences(shifts: Array) -> tuple[Array, Array]:
        up, down = np.split(function(centre + np.vstack([shifts, -shifts])) - middle, 2)
        return (up - down) / 2, up + down

    # A step is halved until the function is nearly quadratic along it, or the curvature is too
    # slight to tell from rounding. Exponential growth far out would otherwise pass for curvature.
    slope, second = differences(steps)
    unchecked = np.arange(len(centre))
    for _ in range(0 if smooth else MOST_HALVINGS):
        near_slope, near_second = differences(steps[unchecked] / 2)
        misfit = np.abs(second[unchecked] - 4 * near_second)
        misfit = misfit + np.abs(slope[unchecked] - 2 * near_slope)
        too_long = ~(misfit < RELATIVE_MISFIT * np.abs(near_second) + ABSOLUTE_MISFIT)
        # Richardson's extrapolation removes the cubic term from the slope.
        slope[unchecked] = np.where(too_long, near_slope, (8 * near_slope - slope[unchecked]) / 3)
        unchecked = unchecked[too_long]
        if not len(unchecked):
            break
        second[unchecked] = near_second[too_long]
        steps[unchecked] /= 2
        back[unchecked] *= 2
    curvature = steps @ guess @ steps.T if full else np.zeros_like(guess)
    np.fill_diagonal(curvature, -second)
    left, right = np.triu_indices(measured, 1)
    for start in range(0, len(left), POINTS_AT_ONCE):
        i, j = left[start : start + POINTS_AT_ONCE], right[start : start + POINTS_AT_ONCE]
        both = differences((steps[i] + steps[j]) / np.sqrt(2))[1]
        curvature[i, j] = curvature[j, i] = (second[i] + second[j]) / 2 - both
    # A difference that failed says nothing. The sampler's acceptance step answers for the result.
    curvature, slope = (np.where(np.isfinite(a), a, 0.0) for a in (curvature, slope))
    back = back / scale
    return concave(slope @ back, back.T @ curvature @ back, centre, ridge)


def concave(gradient: Array, curvature: Array, centre: Array, ridge: Array) -> Quadratic:
    """The quadratic with this gradient and negative Hessian at `centre`, made concave.

    Flat and convex directions are given a small share of the diagonal `ridge`.
    """
    scales = np.outer(ridge, ridge) ** 0.5
    sizes, axes = np.linalg.eigh(curvature / scales)
    precision = (axes * np.maximum(sizes, LEAST_CURVATURE)) @ axes.T * scales
    return Quadratic(gradient + precision @ centre, precision)
