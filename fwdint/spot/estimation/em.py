"""Monte Carlo EM, for a time frailty together with gamma frailties.

The E-step draws paths by Gibbs sampling. The M-step is a Newton step that must raise the expected
log likelihood. Independent chains give the step's Monte Carlo error. While the step stands out from
that error, EM goes on; when it does not, the sample is enlarged; and EM stops once both are small
beside the standard errors.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from fwdint.fitting.progress import Report, silent
from fwdint.spot.estimation.gibbs import gibbs
from fwdint.spot.estimation.newton import SearchSpace, information, line_search, positive_inverse
from fwdint.spot.estimation.paths import (
    PathTransform,
    antithetic_noise,
    importance_weights,
    laplace,
)
from fwdint.spot.exposure import Exposure
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array

# The independent Gibbs chains, whose scatter gives a step's Monte Carlo error.
_CHAINS = 16
# Each chain's sweeps in an E-step: few while steps are long, and then more, up to a limit.
_FIRST_SWEEPS, _MOST_SWEEPS = 4, 1024
# The iterations after which EM, or the search that confirms it, is reported as failed.
_ITERATIONS = 80
# The Monte Carlo error allowed in any coordinate, in standard errors.
TOLERANCE = 0.03
# The distance from the sampled likelihood's mode, in standard errors, that confirms EM's estimate.
_MODE_DISTANCE = 0.3
# The error sought in a log likelihood, and the importance draws that may be spent on it.
LIKELIHOOD_ERROR = 0.02
_FIRST_DRAWS, _MOST_DRAWS = 1024, 16384


@dataclass(frozen=True)
class EmResult:
    """Where Monte Carlo EM stopped, in the search's coordinates, and what that took."""

    point: Array
    iterations: int
    draws: int  # in the last E-step
    error: float  # Monte Carlo, in standard errors


def monte_carlo_em(
    rows: Exposure,
    space: SearchSpace,
    point: Array,
    random: np.random.Generator,
    report: Report = silent,
) -> EmResult:
    """Run EM from `point` to convergence, or raise an `EstimationError`."""
    transform, sweeps = PathTransform.at(rows, space, point), _FIRST_SWEEPS
    chains = (
        transform.distribution.mean
        + random.standard_normal((_CHAINS, rows.periods)) @ transform.distribution.root.T
    )
    for iteration in range(1, _ITERATIONS + 1):
        paths = gibbs(rows, space.parameters(point), chains, sweeps, random).paths
        noise = transform.noise(paths.reshape(-1, rows.periods))
        by_chain = [transform.expected(noise[chain::_CHAINS], point) for chain in range(_CHAINS)]
        value = float(np.mean([result[0] for result in by_chain]))
        gradients = np.array([result[1] for result in by_chain])
        gradient = gradients.mean(axis=0)

        few = partial(transform.expected, noise[:: max(len(noise) // 128, 1) | 1])
        movable = space.movable(point, gradient)
        curvature = information(few, point, few(point)[1])
        covariance = positive_inverse(curvature, movable)
        errors = np.sqrt(np.where(movable, covariance.diagonal(), 1))
        steps = gradients @ covariance / errors
        distance = np.abs(steps.mean(axis=0)).max()
        error = float(steps.std(axis=0, ddof=1).max() / np.sqrt(_CHAINS))

        objective = partial(transform.expected, noise)
        if found := line_search(objective, space, point, value, covariance @ gradient):
            point = found[0]
        report("Monte Carlo EM", iteration, iteration + 1, f"step of {distance:.2f} errors")
        if distance < 3 * TOLERANCE and error < TOLERANCE:
            report("Monte Carlo EM", iteration, iteration, "converged")
            return EmResult(point, iteration, len(noise), error)
        if distance < 4 * error:
            sweeps = min(sweeps * (4 if error > 2 * TOLERANCE else 2), _MOST_SWEEPS)
        before, transform = (
            transform.distribution.mean,
            PathTransform.at(rows, space, point, transform.distribution.mode),
        )
        chains = paths[-1] + transform.distribution.mean - before
    raise space.failure("Monte Carlo EM", steps.mean(axis=0))


def sampled_likelihood(
    rows: Exposure, parameters: SpotParameters, random: np.random.Generator
) -> tuple[float, float]:
    """The marginal log likelihood by importance sampling over paths, and its Monte Carlo error."""
    hazards = rows.hazards(parameters.coefficients)
    distribution, pairs = laplace(rows, hazards, parameters), np.empty(0)
    while True:
        noise = antithetic_noise(max(2 * len(pairs), _FIRST_DRAWS), rows.periods, random)
        weights = importance_weights(rows, hazards, parameters, distribution, noise)[1]
        pairs = np.append(pairs, np.logaddexp(*weights.reshape(2, -1)) - np.log(2))
        value = float(logsumexp(pairs) - np.log(len(pairs)))
        error = float(np.exp(pairs - value).std() / np.sqrt(len(pairs)))
        if error < LIKELIHOOD_ERROR or 2 * len(pairs) >= _MOST_DRAWS:
            return value, error


def laplace_likelihood(rows: Exposure, parameters: SpotParameters) -> float:
    """Laplace's approximation to the marginal log likelihood, for comparing starts."""
    hazards = rows.hazards(parameters.coefficients)
    distribution = laplace(rows, hazards, parameters)
    at_mode, noise = replace(distribution, mean=distribution.mode), np.zeros((1, rows.periods))
    return float(importance_weights(rows, hazards, parameters, at_mode, noise)[1][0])


def confirm_maximum(
    rows: Exposure, space: SearchSpace, point: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """EM's estimate, and the observed information of the importance-sampled likelihood there.

    Where a frailty is very weak the likelihood is so flat that EM may stop short of its mode, which
    the information shows. The sampled likelihood is then nearly exact, and is maximized directly.
    """
    # With their sample covariance made exact, the draws put little noise into the curvature.
    pairs = max(_FIRST_DRAWS // 2, 2 * rows.periods)
    half = np.linalg.qr(random.standard_normal((pairs, rows.periods)))[0] * np.sqrt(pairs)
    noise = np.vstack([half, -half])
    for _ in range(_ITERATIONS):
        if space.vanished(point):
            return point, np.zeros((len(point), len(point)))
        objective = partial(PathTransform.at(rows, space, point).marginal, noise)
        value, gradient = objective(point)
        curvature, movable = information(objective, point, gradient), space.movable(point, gradient)
        move = positive_inverse(curvature, movable) @ gradient
        concave = np.linalg.eigvalsh(curvature[np.ix_(movable, movable)])[0] > 0
        if concave and move @ gradient < _MODE_DISTANCE**2:
            return point, curvature
        if (found := line_search(objective, space, point, value, move)) is None:
            break
        point = found[0]
    raise space.failure("Monte Carlo EM", move * gradient)
