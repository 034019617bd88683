"""Newton's method for the centre of the posterior, which yields the guide and the surrogate."""

from dataclasses import dataclass, replace

import numpy as np

from fwdint.forward.likelihood.approximate import ApproximateLikelihood
from fwdint.forward.likelihood.exact import Likelihood
from fwdint.forward.likelihood.firm_sums import survivor_sums
from fwdint.forward.prior import ParameterSpace
from fwdint.forward.sampler.surrogate import SurrogatePosterior
from fwdint.forward.sampler.target import LogLikelihood, Target
from fwdint.smc.bounds import bound_factors
from fwdint.smc.quadratic import Quadratic, expand
from fwdint.types import Array

# Precisions that bound a finite difference where the likelihood is flat.
COVARIATE_RIDGE, FRAILTY_RIDGE, PERSISTENCE_RIDGE = 16.0, 1000.0, 25.0
# Squared lengths of a step, in posterior standard deviations.
SETTLED, NEAR, FAR = 1.0, 9.0, 200.0
MOST_ITERATIONS, MOST_HALVINGS = 40, 10
FULL_EVERY = 4
SCOUTS = 256
# The frailty's persistence at the start of each search for another peak.
PERSISTENCE_STARTS = (0.85, 0.0, 0.98)
# The standard deviation of its term in the log intensity.
FRAILTY_START = 0.5
# Two peaks tie if a likelihood ratio could not tell them apart. This is in log likelihood for each
# step of the horizon, since every step counts the events again.
TIE = 2.0


@dataclass(frozen=True)
class Mode:
    """Where a search ended."""

    centre: Array
    height: float  # the log likelihood there
    target: Target
    quadratic: Quadratic  # the surrogate without its stand-in for the bounds

    def distance(self, centre: Array) -> float:
        """Squared, in posterior standard deviations."""
        return float((centre - self.centre) @ self.quadratic.precision @ (centre - self.centre))


@dataclass(frozen=True)
class ModeSearch:
    """The search on one likelihood. A centre is a vector of features."""

    parameters: ParameterSpace
    exact: Likelihood
    threshold: float

    def guide(self, centre: Array) -> LogLikelihood:
        """A threshold of zero keeps every term exact, which is the likelihood itself."""
        if not self.threshold:
            return self.exact
        curves, persistence = self.parameters.from_features(centre[None])
        with np.errstate(all="ignore"):
            return ApproximateLikelihood(self.exact, curves[0], persistence[0], self.threshold)

    def climb(
        self,
        centre: Array,
        curvature: Array,
        rng: np.random.Generator,
        known: Mode | None = None,
        near: float = FAR,
    ) -> Mode:
        """Find the peak above `centre`. It gives way to a `known` one that it nears or trails."""
        parameters, height = self.parameters, self.height(centre)
        heights = [height]
        log_decays = rng.uniform(*parameters.log_decay_range, (SCOUTS, parameters.count))
        for iteration in range(MOST_ITERATIONS):
            guide = self.guide(centre)
            quadratic = self.expand(guide, centre, curvature, full=iteration % FULL_EVERY == 0)
            curvature = quadratic.precision
            surrogate = self.bounded(quadratic, log_decays)
            for _ in range(3):
                log_decays = surrogate.sweep(log_decays, rng)
            surrogate = self.bounded(quadratic, log_decays)
            means = surrogate.place(log_decays, np.zeros((SCOUTS, parameters.levels)))
            goal = parameters.features(means).mean(axis=0)
            step, reached = self._line_search(quadratic, centre, height, goal - centre)
            if step @ curvature @ step < NEAR and reached - height < SETTLED:
                break
            centre, height = centre + step, reached
            heights.append(height)
            if known and (known.distance(centre) < near or _hope(heights) < known.height):
                return known
        return Mode(centre, height, Target(surrogate, guide), quadratic)

    def highest(self, rng: np.random.Generator, known: Mode | None = None) -> Mode:
        """The highest of the peaks found from several starts.

        A frailty can serve as a slow cycle or as noise that is new each period, and each use has a
        peak of its own. These lie too far apart for a Metropolis step to cross.
        """
        best = known
        for persistence in (
            PERSISTENCE_STARTS if self.parameters.terms.frailty else [0.0] * (not known)
        ):
            if known and abs(persistence - known.centre[-1]) < 0.05:
                continue
            centre, curvature = (
                (best.centre, best.quadratic.precision) if best else self._constant()
            )
            peak = self.climb(self._with_frailty(centre, persistence), curvature, rng, best)
            if best is None or peak.height > best.height:
                best = peak
        assert best is not None
        return best

    def choose_signs(self, best: Mode, rng: np.random.Generator) -> tuple[Mode, bool]:
        """The better of a peak and its mirror images, and whether it tied with one.

        A conditioned series' surprises are symmetric, so only its drift tells its curve from the
        negative. If the series is a covariate too, that curve absorbs the drift, and the two tie.
        The sign of the series' own effect then decides.
        """
        margin, tied = TIE * self.parameters.horizon, False
        for mirror in self._mirrors():
            centre = mirror * best.centre
            if (distance := best.distance(centre)) <= NEAR:
                continue
            curvature = mirror[:, None] * best.quadratic.precision * mirror
            floor = replace(best, height=best.height - margin)
            peak = self.climb(centre, curvature, rng, floor, near=distance / 16)
            if peak.height >= best.height + margin:
                best, tied = peak, False
            elif peak.height > floor.height:
                best = max(best, peak, key=lambda one: (self._agreement(one), one.height))
                tied = True
        return best, tied

    def _agreement(self, peak: Mode) -> int:
        """How many conditioned series' changes have the sign of their level's effect at step 0."""
        terms, curves = self.parameters.terms, self.parameters.from_features(peak.centre[None])[0]
        return sum(
            bool(curves[0, terms.names.index(name), 0] * change.mean() > 0)
            for name, change in zip(terms.macro, curves[0, terms.first_macro :], strict=True)
            if name in terms.covariates
        )

    def _mirrors(self) -> list[Array]:
        """Signs of the features that turn over one conditioned series' curve, or all of them."""
        terms, size = self.parameters.terms, self.parameters.basis.shape[1]
        free = terms.unsigned_changes
        sets = [[name] for name in free] + [free] * (len(free) > 1)
        signs = (np.where(np.isin(terms.names, names), -1.0, 1.0) for names in sets)
        return [np.append(np.repeat(own, size), [1.0] * terms.frailty) for own in signs]

    def follow(self, previous: Target, quadratic: Quadratic, scouts: Array) -> Mode:
        """Add the change in the likelihood to the `quadratic` of a nearby target.

        Expanding the change alone leaves the old surrogate's faults as they were, so the points
        are carried by the news and by nothing else.
        """
        parameters, before = self.parameters, previous.likelihood
        assert before is not None
        centre = parameters.features(previous.positions(scouts)).mean(axis=0)
        guide = self.guide(centre)

        def changed(curves: Array, persistence: Array) -> Array:
            return guide(curves, persistence) - before(curves, persistence)

        quadratic = self.expand(changed, centre, quadratic.precision, False, quadratic)
        surrogate = self.bounded(quadratic, previous.split(scouts)[1])
        step = parameters.features(Target(surrogate).positions(scouts)).mean(axis=0) - centre
        if step @ quadratic.precision @ step > FAR:
            step = self._line_search(quadratic, centre, self.height(centre), step)[0]
            guide = self.guide(centre + step)
        return Mode(centre + step, np.nan, Target(surrogate, guide), quadratic)

    def height(self, centre: Array) -> float:
        curves, persistence = self.parameters.from_features(centre[None])
        with np.errstate(all="ignore"):
            return float(self.exact.with_few_draws()(curves, persistence)[0])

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

    def expand(
        self,
        guide: LogLikelihood,
        centre: Array,
        guess: Array,
        full: bool,
        base: Quadratic | None = None,
    ) -> Quadratic:
        """The quadratic of `guide` plus `base`."""
        ridge = np.full(len(centre), COVARIATE_RIDGE)
        if self.parameters.terms.frailty:
            ridge[self._frailty_features] = FRAILTY_RIDGE
            ridge[-1] = PERSISTENCE_RIDGE / max(1 - centre[-1] ** 2, 0.01) ** 2

        def function(features: Array) -> Array:
            values = guide(*self.parameters.from_features(features))
            return values + base(features) if base else values

        with np.errstate(all="ignore"):
            return expand(function, centre, guess, ridge, full)

    def bounded(self, quadratic: Quadratic, log_decays: Array) -> SurrogatePosterior:
        """The surrogate, with a stand-in for the prior's bounds."""
        parameters = self.parameters
        free = SurrogatePosterior(parameters, quadratic)
        if not len(parameters.bounds[0]):
            return free
        # The same antithetic scores at every date keep their noise out of the surrogate's changes.
        scores = np.random.default_rng(0).standard_normal((len(log_decays), parameters.levels))
        draws = free.place(np.tile(log_decays, (2, 1)), np.vstack([scores, -scores]))
        factors = bound_factors(*parameters.bounds, parameters.features(draws))
        return SurrogatePosterior(parameters, quadratic + factors)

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


def _hope(heights: list[float]) -> float:
    """The most that a climb is likely to reach, from its gain since it last saw the curvature."""
    if len(heights) <= FULL_EVERY:
        return np.inf
    return heights[-1] + 2 * (heights[-1] - heights[-1 - FULL_EVERY])
