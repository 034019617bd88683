"""Newton's method for the centre of the posterior, which yields the guide and the surrogate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.forward.collapsed import Collapsed
from fwdint.forward.firm_sums import survivor_sums
from fwdint.forward.guide import Guide
from fwdint.forward.likelihood import Likelihood
from fwdint.forward.parameters import Parameters
from fwdint.forward.target import LogLikelihood, Target
from fwdint.smc.bounds import bound_factors
from fwdint.smc.cloud import Cloud
from fwdint.smc.quadratic import Quadratic, expand

Array = NDArray[np.float64]

# Precisions that bound a finite difference where the likelihood is flat.
COVARIATE_RIDGE, FRAILTY_RIDGE, PERSISTENCE_RIDGE = 16.0, 1000.0, 25.0
# Squared lengths of a step, in posterior standard deviations.
SETTLED, NEAR, FAR = 1.0, 9.0, 200.0
MOST_ITERATIONS, MOST_FOLLOWING, MOST_HALVINGS = 40, 8, 10
FULL_EVERY = 4
SCOUTS = 256
# The frailty's persistence at the start of each search for another peak.
PERSISTENCE_STARTS = (0.85, 0.0, 0.98)
# The standard deviation of its term in the log intensity.
FRAILTY_START = 0.5


@dataclass(frozen=True)
class Peak:
    """Where a search ended."""

    centre: Array
    height: float  # the log likelihood there
    target: Target
    curvature: Array  # the likelihood's own, without the bounds' share of the surrogate


@dataclass(frozen=True)
class Centring:
    """The search on one likelihood. A centre is a vector of features."""

    parameters: Parameters
    exact: Likelihood
    threshold: float

    def guide(self, centre: Array) -> LogLikelihood:
        """A threshold of zero keeps every term exact, which is the likelihood itself."""
        if not self.threshold:
            return self.exact
        curves, persistence = self.parameters.from_features(centre[None])
        with np.errstate(all="ignore"):
            return Guide(self.exact, curves[0], persistence[0], self.threshold)

    def climb(
        self, centre: Array, curvature: Array, rng: np.random.Generator, known: Peak | None = None
    ) -> Peak:
        """Find the peak above `centre`. A search that nears a `known` peak ends there."""
        parameters, height = self.parameters, self.height(centre)
        log_decays = rng.uniform(*parameters.log_decay_range, (SCOUTS, parameters.count))
        for iteration in range(MOST_ITERATIONS):
            guide = self.guide(centre)
            quadratic = self._expand(guide, centre, curvature, full=iteration % FULL_EVERY == 0)
            curvature = quadratic.precision
            surrogate = self._bounded(quadratic, log_decays)
            for _ in range(3):
                log_decays = surrogate.sweep(log_decays, rng)
            surrogate = self._bounded(quadratic, log_decays)
            means = surrogate.place(log_decays, np.zeros((SCOUTS, parameters.levels)))
            goal = parameters.features(means).mean(axis=0)
            step, reached = self._line_search(quadratic, centre, height, goal - centre)
            if step @ curvature @ step < NEAR and reached - height < SETTLED:
                break
            centre, height = centre + step, reached
            if known and (centre - known.centre) @ known.curvature @ (centre - known.centre) < FAR:
                return known
        return Peak(centre, height, Target(surrogate, guide), curvature)

    def highest(self, rng: np.random.Generator, known: Peak | None = None) -> Peak:
        """The highest of the peaks found from several starts.

        A frailty can serve as a slow cycle or as noise that is new each period, and each use has a
        peak of its own. They lie too far apart for a Metropolis step to cross.
        """
        best = known
        for persistence in PERSISTENCE_STARTS[: None if self.parameters.terms.frailty else 1]:
            centre, curvature = (best.centre, best.curvature) if best else self._constant()
            peak = self.climb(self._with_frailty(centre, persistence), curvature, rng, best)
            if best is None or peak.height > best.height:
                best = peak
        assert best is not None
        return best

    def follow(self, previous: Target, cloud: Cloud, curvature: Array, full: bool) -> Peak:
        """Start from the cloud of a nearby target. `full` measures all of the curvature anew."""
        scouts = cloud.thin(SCOUTS)

        def mean(target: Target) -> Array:
            return self.parameters.features(target.positions(scouts)).mean(axis=0)

        centre = guide_centre = mean(previous)
        guide, height = self.guide(centre), self.height(centre)
        for _ in range(MOST_FOLLOWING):
            quadratic = self._expand(guide, centre, curvature, full)
            curvature = quadratic.precision
            surrogate = self._bounded(quadratic, previous.split(scouts)[1])
            step = mean(Target(surrogate)) - centre
            if step @ curvature @ step < NEAR:
                break
            step, height = self._line_search(quadratic, centre, height, step)
            if not step.any():
                break
            centre = centre + step
            full = bool((centre - guide_centre) @ curvature @ (centre - guide_centre) > FAR)
            if full:
                guide, guide_centre = self.guide(centre), centre
        return Peak(centre, height, Target(surrogate, guide), curvature)

    def height(self, centre: Array) -> float:
        with np.errstate(all="ignore"):
            return float(self.exact(*self.parameters.from_features(centre[None]))[0])

    def _constant(self) -> tuple[Array, Array]:
        """A constant intensity, and a guess at the curvature there."""
        parameters, risk = self.parameters, self.exact.risk
        centre = np.zeros(parameters.count * parameters.basis.shape[1] + parameters.terms.frailty)
        exposure = survivor_sums(risk, parameters.from_features(centre[None])[0]).sum()
        centre[0] = np.log(len(risk.event_cell) / exposure)
        return centre, np.eye(len(centre)) * len(risk.event_cell)

    def _with_frailty(self, centre: Array, persistence: float) -> Array:
        """The same centre with flat frailty curves and this persistence."""
        terms, size = self.parameters.terms, self.parameters.basis.shape[1]
        centre = centre.copy()
        if terms.frailty:
            centre[self._frailty_features] = 0
            centre[self._frailty_features][::size] = FRAILTY_START * np.sqrt(1 - persistence**2)
            centre[-1] = persistence
        return centre

    @property
    def _frailty_features(self) -> slice:
        terms, size = self.parameters.terms, self.parameters.basis.shape[1]
        return slice(terms.first_factor * size, terms.first_macro * size)

    def _expand(self, guide: LogLikelihood, centre: Array, guess: Array, full: bool) -> Quadratic:
        ridge = np.full(len(centre), COVARIATE_RIDGE)
        if self.parameters.terms.frailty:
            ridge[self._frailty_features] = FRAILTY_RIDGE
            ridge[-1] = PERSISTENCE_RIDGE / max(1 - centre[-1] ** 2, 0.01) ** 2

        def function(features: Array) -> Array:
            return guide(*self.parameters.from_features(features))

        with np.errstate(all="ignore"):
            return expand(function, centre, guess, ridge, full)

    def _bounded(self, quadratic: Quadratic, log_decays: Array) -> Collapsed:
        """The surrogate, with a stand-in for the prior's bounds."""
        parameters = self.parameters
        free = Collapsed(parameters, quadratic)
        if not len(parameters.bounds[0]):
            return free
        # The same antithetic scores at every date keep their noise out of the surrogate's changes.
        scores = np.random.default_rng(0).standard_normal((len(log_decays), parameters.levels))
        draws = free.place(np.tile(log_decays, (2, 1)), np.vstack([scores, -scores]))
        factors = bound_factors(*parameters.bounds, parameters.features(draws))
        return Collapsed(parameters, quadratic + factors)

    def _line_search(
        self, quadratic: Quadratic, centre: Array, height: float, step: Array
    ) -> tuple[Array, float]:
        """The longest part of `step` on which the likelihood keeps most of the quadratic's word."""
        for _ in range(MOST_HALVINGS):
            promised = quadratic(centre + step) - quadratic(centre)
            slack = 1 + 0.25 * step @ quadratic.precision @ step
            reached = self.height(centre + step)
            if reached > height + promised - slack:
                return step, reached
            step = step / 2
        return np.zeros_like(step), height
