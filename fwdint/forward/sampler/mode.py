"""The search for the posterior's mode, by Newton's method.

The approximate likelihood is built at the mode, and the surrogate is its quadratic expansion there.
The search is over the features of `fwdint.forward.prior`, and the decays are averaged out: each
step aims at the mean features of the surrogate's posterior.

Without common factors the derivatives come by formula. With them the posterior is a curved ridge,
and they are differences over two standard deviations, which see the region that the particles fill.
"""

from dataclasses import dataclass, replace

import numpy as np

from fwdint.forward.likelihood.approximate import ApproximateLikelihood
from fwdint.forward.likelihood.exact import Likelihood
from fwdint.forward.likelihood.firm_sums import survivor_sums
from fwdint.forward.prior import ParameterSpace
from fwdint.forward.sampler.surrogate import SurrogatePosterior
from fwdint.forward.sampler.target import LogLikelihood, Target
from fwdint.smc.bounds import bound_factors
from fwdint.smc.quadratic import Quadratic, concave, expand
from fwdint.types import Array, Mask

# Precisions that bound a finite difference where the likelihood is flat. The longest steps are then
# 0.5 in a standardized covariate's curve, 0.06 in a frailty's, 0.4 in the persistence and 0.1 in
# the period shock's standard deviation.
COVARIATE_RIDGE, FRAILTY_RIDGE, PERSISTENCE_RIDGE, SHOCK_RIDGE = 16.0, 1000.0, 25.0, 400.0
# The search ends when a step gains less log likelihood than the first and is shorter than the
# second. Beyond the third, an approximation made at the start of a step is not trusted at its end.
# Both lengths are squared, in posterior standard deviations.
CONVERGED_GAIN, NEAR, FAR = 1.0, 9.0, 200.0
# A search that comes near a known mode goes on if it is this much higher in log likelihood. A cloud
# can stall where the persistence is near one, since the intercept is then all but free.
HIGHER_NEARBY = 2.0
# The dates for which an approximation is extended before its moments are computed anew.
LONGEST_AGE = 6
# Caps on Newton steps, and on the halvings of one. The sampler corrects a search that ends short.
MOST_ITERATIONS, MOST_HALVINGS = 40, 10
# Newton steps to each full Hessian, whose cost is quadratic in the number of features.
FULL_EVERY = 4
# The number of draws of the decays over which the surrogate's posterior is averaged.
DECAY_SAMPLE = 256
# The frailty's persistence at the start of each search: a cycle, noise, and a near random walk.
PERSISTENCE_STARTS = (0.85, 0.0, 0.98)
# The standard deviation of the frailty's term in the log intensity at those starts.
FRAILTY_START = 0.5
# The period shock's at those starts. The likelihood is even in it, so zero is a stationary point.
SHOCK_START = 0.3
# Two modes tie if a likelihood ratio could not tell them apart. This is in log likelihood for each
# step of the horizon, since every step counts the events again.
TIE = 2.0


@dataclass(frozen=True)
class Mode:
    """A local mode of the posterior, with the target and the surrogate built at it."""

    centre: Array  # (features,)
    log_likelihood: float  # NaN after `ModeSearch.follow`, which does not need it
    target: Target
    quadratic: Quadratic  # the surrogate log likelihood, without the factors for the bounds
    sample: Array | None = None  # (draws, features), from the posterior around it

    def distance(self, centre: Array) -> float:
        """The squared Mahalanobis distance of `centre` from the mode, by the surrogate."""
        return float((centre - self.centre) @ self.quadratic.precision @ (centre - self.centre))


@dataclass(frozen=True)
class ModeSearch:
    """The search for modes under one date's likelihood.

    A `centre` is a vector of features, and `threshold` is that of `ApproximateLikelihood`.
    """

    parameters: ParameterSpace
    exact: Likelihood
    threshold: float

    def approximate_likelihood(self, centre: Array) -> LogLikelihood:
        """The approximation around `centre`, or the exact likelihood if the threshold is zero."""
        if not self.threshold:
            return self.exact
        curves, *scalars = (values[0] for values in self.parameters.from_features(centre[None]))
        with np.errstate(all="ignore"):
            return ApproximateLikelihood(self.exact, curves, scalars, self.threshold)

    def maximize(
        self,
        centre: Array,
        curvature: Array,
        rng: np.random.Generator,
        known: Mode | None = None,
        near: float = FAR,
        lead: float = HIGHER_NEARBY,
    ) -> Mode:
        """Find a local mode from `centre`, given a guess at the negative Hessian, `curvature`.

        It returns the `known` mode instead on coming within the squared distance `near` of it
        without a `lead` in log likelihood, or once it is unlikely to end higher.
        """
        parameters, log_likelihood = self.parameters, self.log_likelihood_at(centre)
        history = [log_likelihood]
        log_decays = rng.uniform(*parameters.log_decay_range, (DECAY_SAMPLE, parameters.count))
        sample = known.sample if known else None
        for iteration in range(MOST_ITERATIONS):
            approximation = self.approximate_likelihood(centre)
            quadratic = self.expand(
                approximation, centre, curvature, iteration % FULL_EVERY == 0, sample
            )
            curvature = quadratic.precision
            surrogate = self.bounded(quadratic, log_decays)
            for _ in range(3):
                log_decays = surrogate.sweep(log_decays, rng)
            surrogate = self.bounded(quadratic, log_decays)
            means = surrogate.positions(log_decays, np.zeros((DECAY_SAMPLE, parameters.levels)))
            goal = parameters.features(means).mean(axis=0)
            scores = rng.standard_normal((DECAY_SAMPLE, parameters.levels))
            sample = parameters.features(surrogate.positions(log_decays, scores))
            step, reached = self._line_search(quadratic, centre, log_likelihood, goal - centre)
            if step @ curvature @ step < NEAR and reached - log_likelihood < CONVERGED_GAIN:
                break
            centre, log_likelihood = centre + step, reached
            history.append(log_likelihood)
            if known and (
                (known.distance(centre) < near and log_likelihood < known.log_likelihood + lead)
                or _optimistic_maximum(history) < known.log_likelihood
            ):
                return known
        return Mode(centre, log_likelihood, Target(surrogate, approximation), quadratic, sample)

    def modes(self, rng: np.random.Generator, known: Mode | None = None) -> list[Mode]:
        """`known` and the modes found from several starts, the highest first.

        A frailty can serve as a slow cycle or as noise that is new each period, and each use has a
        separate mode. These lie too far apart for a Metropolis step to cross. A search is dropped
        once it is unlikely to end highest, so modes far below the best are not listed.
        """
        best, lower = known, []
        for persistence in (
            PERSISTENCE_STARTS if self.parameters.terms.frailty else [0.0] * (not known)
        ):
            if known and abs(persistence - known.centre[self._persistence_feature]) < 0.05:
                continue
            centre, curvature = (
                (best.centre, best.quadratic.precision) if best else self._constant_intensity()
            )
            mode = self.maximize(self._with_frailty(centre, persistence), curvature, rng, best)
            if best is None:
                best = mode
            elif mode is not best:
                best, other = sorted((best, mode), key=_descending)
                lower.append(other)
        assert best is not None
        return [
            best,
            *sorted((one for one in lower if best.distance(one.centre) > FAR), key=_descending),
        ]

    def choose_signs(self, best: Mode, rng: np.random.Generator) -> tuple[Mode, bool]:
        """The better of a mode and its mirror images, and whether it tied with one.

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
            floor = replace(best, log_likelihood=best.log_likelihood - margin, sample=None)
            mode = self.maximize(centre, curvature, rng, floor, near=distance / 16, lead=np.inf)
            if mode.log_likelihood >= best.log_likelihood + margin:
                best, tied = mode, False
            elif mode.log_likelihood > floor.log_likelihood:
                best = max(
                    best, mode, key=lambda one: (self._matching_signs(one), one.log_likelihood)
                )
                tied = True
        return best, tied

    def _matching_signs(self, mode: Mode) -> int:
        """How many conditioned series' changes have the sign of their level's effect at step 0."""
        terms, curves = self.parameters.terms, self.parameters.from_features(mode.centre[None])[0]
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
        scalars = np.ones(self.parameters.scalar_count)
        return [np.append(np.repeat(by_term, size), scalars) for by_term in signs]

    def follow(
        self, previous: Target, quadratic: Quadratic, points: Array, revised: Mask | None = None
    ) -> Mode:
        """The next date's mode, from the `previous` date's target, `quadratic` and some `points`.

        Only the change in the likelihood is expanded, and added to the quadratic. That leaves the
        old surrogate's errors as they were, so the particles are moved by the new data alone. With
        `revised` origins, the change is theirs, and the date stays.
        """
        parameters, before = self.parameters, previous.likelihood
        assert before is not None
        if isinstance(before, ApproximateLikelihood):
            before = before.with_draws(every=False)
        centre = parameters.features(previous.positions(points)).mean(axis=0)
        extended = self._extended(before, centre, quadratic, revised)
        approximation = extended or self.approximate_likelihood(centre)
        quadratic = self.expand(
            approximation, centre, quadratic.precision, False, instead_of=(before, quadratic)
        )
        surrogate = self.bounded(quadratic, previous.split(points)[1])
        step = parameters.features(Target(surrogate).positions(points)).mean(axis=0) - centre
        if step @ quadratic.precision @ step > FAR:
            step = self._line_search(quadratic, centre, self.log_likelihood_at(centre), step)[0]
            approximation = self.approximate_likelihood(centre + step)
        return Mode(centre + step, np.nan, Target(surrogate, approximation), quadratic)

    def _extended(
        self, before: LogLikelihood, centre: Array, quadratic: Quadratic, revised: Mask | None
    ) -> LogLikelihood | None:
        """The last approximation with the new or revised cells, unless it is due to be rebuilt."""
        if not isinstance(before, ApproximateLikelihood):
            return None
        if before.summary.threshold != self.threshold or before.summary.age >= LONGEST_AGE:
            return None
        # Only the covariates' slopes were expanded.
        slopes = slice(self.parameters.basis.shape[1], self._frailty_features.start)
        built_at = before.centre[1:] @ self.parameters.basis / self.parameters.horizon
        shift = centre[slopes] - built_at.ravel()
        if shift @ quadratic.precision[slopes, slopes] @ shift > FAR:
            return None
        return ApproximateLikelihood.from_summary(before.summary, self.exact, revised)

    def log_likelihood_at(self, centre: Array) -> float:
        """The log likelihood at `centre`, with exact sums over firms and few importance draws."""
        arguments = self.parameters.from_features(centre[None])
        with np.errstate(all="ignore"):
            return float(self.exact.with_few_draws()(*arguments)[0])

    def _constant_intensity(self) -> tuple[Array, Array]:
        """A constant intensity, and a guess at the curvature there."""
        parameters, risk = self.parameters, self.exact.risk
        centre = np.zeros(parameters.feature_count)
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
            centre[self._persistence_feature] = persistence
        if terms.shock:
            centre[-1] = SHOCK_START
        return centre

    @property
    def _persistence_feature(self) -> int:
        return -self.parameters.scalar_count

    @property
    def _frailty_features(self) -> slice:
        terms, size = self.parameters.terms, self.parameters.basis.shape[1]
        return slice(terms.first_factor * size, terms.first_macro * size)

    def expand(
        self,
        log_likelihood: LogLikelihood,
        centre: Array,
        guess: Array,
        full: bool,
        sample: Array | None = None,
        instead_of: tuple[LogLikelihood, Quadratic] | None = None,
    ) -> Quadratic:
        """The quadratic expansion of `log_likelihood` around `centre`.

        `guess`, `full` and `sample` are as in `fwdint.smc.quadratic.expand`. `instead_of` is an
        earlier likelihood with its quadratic, to which the change is added. That is one date's, and
        so is nearly quadratic over a step.
        """
        ridge = np.full(len(centre), COVARIATE_RIDGE)
        if self.parameters.terms.frailty:
            ridge[self._frailty_features] = FRAILTY_RIDGE
            at = self._persistence_feature
            ridge[at] = PERSISTENCE_RIDGE / max(1 - centre[at] ** 2, 0.01) ** 2
        if self.parameters.terms.shock:
            ridge[-1] = SHOCK_RIDGE

        def function(features: Array) -> Array:
            arguments = self.parameters.from_features(features)
            if instead_of is None:
                return log_likelihood(*arguments)
            return log_likelihood(*arguments) - instead_of[0](*arguments) + instead_of[1](features)

        with np.errstate(all="ignore"):
            found = self.derivatives(log_likelihood, centre)
            if found and instead_of:
                earlier, base = self.derivatives(instead_of[0], centre), instead_of[1]
                found = earlier and (
                    found[0] - earlier[0] + base.linear - base.precision @ centre,
                    found[1] - earlier[1] + base.precision,
                )
            if found:
                return concave(*found, centre, ridge)
            return expand(function, centre, guess, ridge, full, sample, smooth=bool(instead_of))

    def derivatives(
        self, log_likelihood: LogLikelihood, centre: Array
    ) -> tuple[Array, Array] | None:
        """The gradient and the negative Hessian in the features, if there is a formula for them."""
        parameters, basis = self.parameters, self.parameters.basis
        if parameters.terms.has_factors or not isinstance(log_likelihood, ApproximateLikelihood):
            return None
        gradient, hessian = log_likelihood.derivatives(parameters.from_features(centre[None])[0][0])
        curvature = -np.tensordot(hessian, basis[:, :, None] * basis[:, None], (0, 0))
        curvature = curvature.transpose(0, 2, 1, 3).reshape(len(centre), -1)
        return ((gradient.T @ basis).ravel(), curvature) if np.isfinite(curvature).all() else None

    def bounded(self, quadratic: Quadratic, log_decays: Array) -> SurrogatePosterior:
        """The surrogate posterior, with Gaussian factors in place of the prior's bounds."""
        parameters = self.parameters
        free = SurrogatePosterior(parameters, quadratic)
        if not len(parameters.bounds[0]):
            return free
        # The same antithetic scores at every date keep their noise out of the surrogate's changes.
        scores = np.random.default_rng(0).standard_normal((len(log_decays), parameters.levels))
        draws = free.positions(np.tile(log_decays, (2, 1)), np.vstack([scores, -scores]))
        factors = bound_factors(*parameters.bounds, parameters.features(draws))
        return SurrogatePosterior(parameters, quadratic + factors)

    def _line_search(
        self, quadratic: Quadratic, centre: Array, log_likelihood: float, step: Array
    ) -> tuple[Array, float]:
        """Halve `step` until the likelihood gains about what the quadratic predicts.

        Returns the step, which is zero if none will do, and the log likelihood at its end.
        """
        for _ in range(MOST_HALVINGS):
            predicted = quadratic(centre + step) - quadratic(centre)
            slack = 1 + 0.25 * step @ quadratic.precision @ step
            reached = self.log_likelihood_at(centre + step)
            if reached > log_likelihood + predicted - slack:
                return step, reached
            step = step / 2
        return np.zeros_like(step), log_likelihood


def _descending(mode: Mode) -> float:
    return -mode.log_likelihood


def _optimistic_maximum(history: list[float]) -> float:
    """The most that a search is likely to reach: twice more its gain in the last few steps."""
    if len(history) <= FULL_EVERY:
        return np.inf
    return history[-1] + 2 * (history[-1] - history[-1 - FULL_EVERY])
