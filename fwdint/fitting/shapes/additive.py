"""A penalized regression of default within a year, and the choice of its penalty.

A row with the design x has the hazard exp(coefficients . x) in each period of the year after its
date. So the likelihood is that of a forward model whose curves are flat over the first year.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from fwdint.errors import EstimationError
from fwdint.fitting.regression import exit_terms
from fwdint.types import Array, Index, Mask

FOLDS = 5
# The penalties tried, after the straight line. Each is the precision of a normal prior on a step
# between neighbouring spline coefficients, in the log intensity.
PENALTIES = 10 ** np.arange(3, -1.5, -0.5)
# A penalty that leaves nothing of a spline.
STRAIGHT = 1e12
# The precision of a prior on each standardized slope. It is far below one default's information,
# and only keeps the maximum finite when a column separates the defaults or repeats another.
_RIDGE = 0.01
# Newton's method stops this near to the maximum, in squared standard errors.
_DECREMENT = 1e-3
_ITERATIONS, _HALVINGS = 200, 50
# The search ends once the score has fallen this far below its best, in log likelihood.
_WORSE = 5.0


@dataclass(frozen=True)
class AdditiveModel:
    """The rows of the regression, and what is assumed of its coefficients.

    Attributes
    ----------
    design : (rows, terms)
        The first column is of ones.
    survived : (rows,)
        The periods that each row was seen to survive, times its weight.
    defaulted : (rows,)
        The weight of a row that then defaulted, and 0 for the others.
    spline : (terms,)
        Whether a coefficient is penalized.
    signs : (terms,)
        1 or -1 for a coefficient that must not have the other sign, and 0 for a free one.
    """

    design: Array
    survived: Array
    defaulted: Array
    spline: Mask
    signs: Array

    def take(self, rows: Mask) -> "AdditiveModel":
        """The same model of some of the rows."""
        return replace(
            self,
            design=self.design[rows],
            survived=self.survived[rows],
            defaulted=self.defaulted[rows],
        )

    def without_splines(self) -> "AdditiveModel":
        """The model with its unpenalized columns alone."""
        kept = ~self.spline
        return replace(
            self, design=self.design[:, kept], spline=self.spline[kept], signs=self.signs[kept]
        )

    def log_likelihood(self, coefficients: Array) -> tuple[float, Array, Array]:
        """Its value, and for each row its slope and minus its curvature in the log hazard."""
        logs, events = self.design @ coefficients, np.flatnonzero(self.defaulted)
        curvature = self.survived * np.exp(np.minimum(logs, 100))
        value, slope = -curvature.sum(), -curvature
        terms = np.array(exit_terms(logs[events])) * self.defaulted[events]
        slope[events] += terms[1]
        curvature[events] += terms[2]
        return float(value + terms[0].sum()), slope, curvature

    def maximize(self, penalty: float, start: Array | None = None) -> Array:
        """The coefficients at the penalized maximum, by Newton's method with a line search."""
        precision = np.where(self.spline, penalty, _RIDGE)
        precision[0] = 0
        if start is None:
            start = np.zeros(len(precision))
            start[0] = np.log(self.defaulted.sum() / (self.survived + self.defaulted).sum())
        point, (value, slope, curvature) = start, self.log_likelihood(start)
        for _ in range(_ITERATIONS):
            gradient = slope @ self.design - precision * point
            rooted = self.design * np.sqrt(curvature)[:, None]
            move = self._step(point, gradient, rooted.T @ rooted + np.diag(precision))
            decrement, before = move @ gradient, value - precision @ point**2 / 2
            if decrement < _DECREMENT:
                return point + move
            for length in 0.5 ** np.arange(_HALVINGS):
                trial = point + length * move
                value, slope, curvature = self.log_likelihood(trial)
                if value - precision @ trial**2 / 2 >= before + 1e-4 * length * decrement:
                    break
            point = trial
        raise EstimationError(
            "The covariates' shapes could not be learnt, since Newton's method did not converge. "
            "Check the covariates for extreme values, or leave out --shapes (shapes in Python)."
        )

    def _step(self, point: Array, gradient: Array, information: Array) -> Array:
        """The move to the maximum of the quadratic approximation, within the signs."""
        scale = np.sqrt(information.diagonal()) + 1e-100
        scaled = information / np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
        root = np.linalg.cholesky(scaled)
        target = solve_triangular(root, gradient / scale, lower=True)
        if not self.signs.any():
            return solve_triangular(root.T, target) / scale
        lower = np.where(self.signs > 0, -point * scale, -np.inf)
        upper = np.where(self.signs < 0, -point * scale, np.inf)
        return lsq_linear(root.T, target, (lower, upper), method="bvls").x / scale

    def choose_penalty(self, fold: Index) -> float:
        """The penalty under which each `fold` of rows is best predicted from the others."""
        parts = [(self.take(fold != held), self.take(fold == held)) for held in range(FOLDS)]
        line = np.zeros(len(self.spline))
        line[~self.spline] = self.without_splines().maximize(STRAIGHT)
        points, scores = [line] * FOLDS, {}
        for penalty in (STRAIGHT, *PENALTIES):
            scores[penalty] = 0.0
            for index, (train, test) in enumerate(parts):
                points[index] = train.maximize(penalty, points[index])
                scores[penalty] += test.log_likelihood(points[index])[0]
            if scores[penalty] < max(scores.values()) - _WORSE:
                break
        return float(max(scores, key=scores.__getitem__))
