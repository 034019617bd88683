"""Newton's method within bounds, for marginal likelihoods that need not be concave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError
from fwdint.fitting.settings import LARGEST_SHOCK_SD
from fwdint.spot.estimation.time_frailty import GridError
from fwdint.spot.parameters import LOADING, PERSISTENCE, VARIANCE, Estimate, SpotParameters
from fwdint.spot.settings import LEAST_VARIANCE, MOST_VARIANCE
from fwdint.types import Array, Mask

Likelihood = Callable[[SpotParameters], tuple[float, Array]]
Objective = Callable[[Array], tuple[float, Array]]

# The bound on a mean-reverting frailty's persistence. At 1 its stationary variance is infinite.
MOST_PERSISTENCE = 0.999
# The bounds on the last four coordinates. A loading or a shock at the lower one counts as none.
_LOWER = (1e-3, -np.arctanh(MOST_PERSISTENCE), np.sqrt(LEAST_VARIANCE), 0.01)
_UPPER = (5.0, np.arctanh(MOST_PERSISTENCE), np.sqrt(MOST_VARIANCE), LARGEST_SHOCK_SD)
# The Newton steps after which the search is reported as failed.
_ITERATIONS = 200
# The search stops when the squared distance to the maximum, in standard errors, is below this.
_DECREMENT = 1e-8
# A step may lower the log likelihood by this much, which quadrature may lose of it.
_QUADRATURE_ERROR = 1e-6
# The step of finite differences, in the search's coordinates.
DIFFERENCE = 1e-4


@dataclass(frozen=True)
class SearchSpace:
    """The search's coordinates, in which a unit is a large move whatever the covariates' units.

    They are the coefficients, whitened by the fit without frailty; the loading; the persistence's
    inverse hyperbolic tangent; and the standard deviations of the gamma frailty and of the period
    shock. Only those that are estimated are kept.
    """

    origin: SpotParameters  # it holds the values of what is not estimated
    basis: Array
    free: Mask  # over `SpotParameters.vector`
    names: tuple[str, ...]

    @classmethod
    def around(
        cls, plain: Estimate, events: int, terms: tuple[str, ...], **frailties: float | None
    ) -> "SearchSpace":
        """The coordinates centred on `plain`, the estimate without frailty from `events` exits.

        `loading`, `persistence`, `variance` and `shock_sd` are each a number, or None if free.
        """
        latent = ("loading", "persistence", "variance", "shock_sd")
        values = [frailties.get(name, 0.0) for name in latent]
        origin = SpotParameters(plain.parameters.coefficients, *(value or 0.0 for value in values))
        free = np.array([True] * len(terms) + [value is None for value in values])
        names = np.array([*terms, "frailty", *latent[1:]])[free]
        basis = np.linalg.cholesky(plain.covariance[:LOADING, :LOADING]) * np.sqrt(events)
        return cls(origin, basis, free, tuple(names.tolist()))

    @property
    def lower(self) -> Array:
        """The coordinates' lower bounds."""
        return np.append(np.full(len(self.basis), -np.inf), _LOWER)[self.free]

    @property
    def upper(self) -> Array:
        """The coordinates' upper bounds."""
        return np.append(np.full(len(self.basis), np.inf), _UPPER)[self.free]

    def point(self, parameters: SpotParameters) -> Array:
        """The coordinates of some parameters, clipped to the bounds."""
        whitened = np.linalg.solve(self.basis, parameters.coefficients - self.origin.coefficients)
        arctanh = np.arctanh(np.clip(parameters.persistence, -MOST_PERSISTENCE, MOST_PERSISTENCE))
        latent = [parameters.loading, arctanh, np.sqrt(parameters.variance), parameters.shock_sd]
        return np.clip(np.append(whitened, latent)[self.free], self.lower, self.upper)

    def parameters(self, point: Array) -> SpotParameters:
        """The parameters at some coordinates."""
        full = np.zeros(len(self.free))
        full[self.free] = point
        full[:LOADING] = self.origin.coefficients + self.basis @ full[:LOADING]
        full[PERSISTENCE], full[VARIANCE] = np.tanh(full[PERSISTENCE]), full[VARIANCE] ** 2
        return SpotParameters.from_vector(np.where(self.free, full, self.origin.vector()))

    def jacobian(self, point: Array) -> Array:
        """The derivatives of `SpotParameters.vector` in the coordinates."""
        parameters, matrix = self.parameters(point), np.eye(len(self.free))
        matrix[:LOADING, :LOADING] = self.basis
        matrix[PERSISTENCE, PERSISTENCE] = 1 - parameters.persistence**2
        matrix[VARIANCE, VARIANCE] = 2 * np.sqrt(parameters.variance)
        return matrix[:, self.free]

    def objective(self, likelihood: Likelihood) -> Objective:
        """A log likelihood and its gradient, as a function of the coordinates."""

        def in_coordinates(point: Array) -> tuple[float, Array]:
            value, gradient = likelihood(self.parameters(point))
            return value, gradient @ self.jacobian(point)

        return in_coordinates

    def movable(self, point: Array, gradient: Array) -> Mask:
        """The coordinates that are not pressed against a bound."""
        return ~np.where(gradient < 0, point <= self.lower, point >= self.upper)

    def at_bounds(self, point: Array) -> Mask:
        """Which coordinates lie on a bound."""
        return (point <= self.lower) | (point >= self.upper)

    def vanished(self, point: Array) -> set[str]:
        """The frailties, and the shock, whose spread is at its lower bound."""
        return set(np.array(self.names)[point <= self.lower].tolist()) - {"persistence"}

    def covariance(self, point: Array, information: Array) -> Array:
        """The covariance of `SpotParameters.vector`, with whatever lies on a bound held there."""
        inside = ~self.at_bounds(point)
        sizes, axes = np.linalg.eigh(information[np.ix_(inside, inside)])
        if not sizes[0] > 0:
            name = np.array(self.names)[inside][np.abs(axes[:, 0]).argmax()]
            raise EstimationError(
                f"The marginal likelihood has no clear maximum in {str(name)!r}, so there are no "
                "standard errors. The panel has too few defaults for this model: fit a simpler one."
            )
        root = self.jacobian(point)[:, inside] @ axes / np.sqrt(sizes)
        return root @ root.T

    def failure(self, method: str, distances: Array) -> EstimationError:
        """The error for a search that did not converge, naming the coordinate that moved most."""
        name = self.names[int(np.abs(distances).argmax())]
        return EstimationError(
            f"{method} did not converge: {name!r} was still moving. Winsorize outliers, fix the "
            "gamma frailty's variance, or fit a simpler model."
        )


def information(objective: Objective, point: Array, gradient: Array | None = None) -> Array:
    """Minus the Hessian, by central differences, or by forward ones from a known `gradient`."""
    columns = []
    for shift in DIFFERENCE * np.eye(len(point)):
        if gradient is None:
            columns.append((objective(point - shift)[1] - objective(point + shift)[1]) / 2)
        else:
            columns.append((gradient - objective(point + shift / 10)[1]) * 10)
    matrix = np.array(columns) / DIFFERENCE
    if not np.isfinite(matrix).all():
        raise EstimationError(
            "The marginal likelihood's derivatives are not numbers. Winsorize extreme covariates."
        )
    return (matrix + matrix.T) / 2


def positive_inverse(curvature: Array, movable: Mask) -> Array:
    """The inverse over the movable coordinates, with every eigenvalue made positive."""
    block, result = np.ix_(movable, movable), np.zeros_like(curvature)
    sizes, axes = np.linalg.eigh(curvature[block])
    result[block] = (axes / np.maximum(np.abs(sizes), 1e-6)) @ axes.T
    return result


def line_search(
    objective: Objective, space: SearchSpace, point: Array, value: float, move: Array
) -> tuple[Array, float, Array] | None:
    """The first of ever shorter moves that does not descend, with its value and gradient."""
    move = move / max(np.abs(move).max(), 1)
    for length in 0.5 ** np.arange(30):
        trial = np.clip(point + length * move, space.lower, space.upper)
        try:
            reached, gradient = objective(trial)
        except GridError:
            continue
        if reached >= value - _QUADRATURE_ERROR and np.isfinite(gradient).all():
            return trial, reached, gradient
    return None


def maximize(objective: Objective, space: SearchSpace, point: Array) -> tuple[Array, float]:
    """The maximum reached from `point`, and the value there, or an `EstimationError`."""
    value, gradient = objective(point)
    curvature, decrement = information(objective, point, gradient), np.inf
    for _ in range(_ITERATIONS):
        movable = space.movable(point, gradient)
        move = positive_inverse(curvature, movable) @ gradient
        # A Hessian is kept for as long as it makes fast progress.
        if move @ gradient > decrement / 10:
            curvature = information(objective, point, gradient)
            move = positive_inverse(curvature, movable) @ gradient
        decrement = float(move @ gradient)
        if decrement < _DECREMENT:
            return point, value
        if (found := line_search(objective, space, point, value, move)) is None:
            break
        point, value, gradient = found
    raise space.failure("Newton's method on the marginal likelihood", move * gradient)
