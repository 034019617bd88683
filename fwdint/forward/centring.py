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
from fwdint.smc.cloud import Cloud
from fwdint.smc.quadratic import expand

Array = NDArray[np.float64]

# Precisions that bound a finite difference where the likelihood is flat.
COVARIATE_RIDGE, FRAILTY_RIDGE, PERSISTENCE_RIDGE = 16.0, 1000.0, 25.0
FRAILTY_START, PERSISTENCE_START = 0.15, 1.2
# Squared lengths of a step, in posterior standard deviations.
SETTLED, FAR = 9.0, 200.0
MOST_ITERATIONS, MOST_HALVINGS = 40, 10
SCOUTS = 256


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

    def from_scratch(self, rng: np.random.Generator) -> Target:
        """Start from constant intensities."""
        parameters, terms = self.parameters, self.parameters.terms
        risk, size = self.exact.risk, parameters.basis.shape[1]
        centre = np.zeros(parameters.count * size + terms.frailty)
        exposure = survivor_sums(risk, parameters.from_features(centre[None])[0]).sum()
        centre[0] = np.log(len(risk.event_cell) / exposure)
        centre[terms.first_factor * size : terms.first_macro * size : size] = FRAILTY_START
        centre[parameters.count * size :] = PERSISTENCE_START
        log_decays = rng.uniform(*parameters.log_decay_range, (SCOUTS, parameters.count))
        precision = np.eye(len(centre)) * len(risk.event_cell)
        for _ in range(MOST_ITERATIONS):
            guide = self.guide(centre)
            surrogate = self._surrogate(guide, centre, precision, full=True)
            precision = surrogate.quadratic.precision
            for _ in range(3):
                log_decays = surrogate.sweep(log_decays, rng)
            means = surrogate.place(log_decays, np.zeros((SCOUTS, parameters.levels)))
            step = self._line_search(surrogate, centre, parameters.features(means).mean(axis=0))
            if step @ precision @ step < SETTLED:
                break
            centre = centre + step
        return Target(surrogate, guide)

    def following(self, previous: Target, cloud: Cloud, full: bool) -> Target:
        """Start from the cloud of a nearby target. `full` measures all of the curvature anew."""
        scouts = cloud.thin(SCOUTS)

        def mean(target: Target) -> Array:
            return self.parameters.features(target.positions(scouts)).mean(axis=0)

        centre, precision = mean(previous), previous.surrogate.quadratic.precision
        guide, guide_centre = self.guide(centre), centre
        for _ in range(MOST_ITERATIONS):
            surrogate = self._surrogate(guide, centre, precision, full)
            precision = surrogate.quadratic.precision
            step = mean(Target(surrogate)) - centre
            if step @ precision @ step >= SETTLED:
                step = self._line_search(surrogate, centre, centre + step)
            if step @ precision @ step < SETTLED:
                break
            centre = centre + step
            full = bool((centre - guide_centre) @ precision @ (centre - guide_centre) > FAR)
            if full:
                guide, guide_centre = self.guide(centre), centre
        return Target(surrogate, guide)

    def _surrogate(
        self, guide: LogLikelihood, centre: Array, precision: Array, full: bool
    ) -> Collapsed:
        terms, size = self.parameters.terms, self.parameters.basis.shape[1]
        ridge = np.full(len(centre), COVARIATE_RIDGE)
        ridge[terms.first_factor * size : terms.first_macro * size] = FRAILTY_RIDGE
        ridge[self.parameters.count * size :] = PERSISTENCE_RIDGE

        def function(features: Array) -> Array:
            return guide(*self.parameters.from_features(features))

        with np.errstate(all="ignore"):
            quadratic = expand(function, centre, precision, ridge, full)
        return Collapsed(self.parameters, quadratic)

    def _line_search(self, surrogate: Collapsed, centre: Array, goal: Array) -> Array:
        """The longest step to `goal` on which the likelihood keeps most of the surrogate's word."""
        quadratic = surrogate.quadratic
        step, miss = goal - centre, self._value(centre) - quadratic(centre)
        for _ in range(MOST_HALVINGS):
            slack = 1 + 0.25 * step @ quadratic.precision @ step
            if self._value(centre + step) - quadratic(centre + step) > miss - slack:
                return step
            step = step / 2
        return np.zeros_like(step)

    def _value(self, centre: Array) -> float:
        curves, persistence = self.parameters.from_features(centre[None])
        if self.parameters.violation(curves)[0] > 0:
            return -np.inf
        with np.errstate(all="ignore"):
            return float(self.exact(curves, persistence)[0])
