"""Sequential Monte Carlo over one intensity's pseudo-posteriors, from one date to the next.

The particles are weighted and moved under the approximate likelihood, and weighted to the exact
likelihood at the last date. A fit and an update are the same loop: they differ in whether the cloud
comes from the prior (`Sampler.start`) or from a store (`Sampler.resume`), and in that an update may
replace the exact weights by an audit.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError
from fwdint.forward.likelihood.approximate import ApproximateLikelihood, RowSummary
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.likelihood.exact import Likelihood
from fwdint.forward.prior import ParameterSpace
from fwdint.forward.sampler.audit import SAMPLED, Audit, audit
from fwdint.forward.sampler.mode import DECAY_SAMPLE, FAR, Mode, ModeSearch
from fwdint.forward.sampler.surrogate import SurrogatePosterior
from fwdint.forward.sampler.target import LogLikelihood, MappedPoints, Target, bridge_between
from fwdint.kernels.lanes import WIDTH
from fwdint.smc.cloud import Cloud, effective_share
from fwdint.smc.moves import Moves, move
from fwdint.smc.quadratic import Quadratic
from fwdint.smc.tempering import CORRELATION, MOST_MOVES, temper
from fwdint.types import Array, Mask

# If transporting the particles gives log weights with a larger standard deviation than this,
# holding them still is tried too. That costs one more evaluation of the cloud.
LARGE_WEIGHT_SPREAD = 1.5
# Below this share of distinct particles, or this scale of the proposals, the cloud has collapsed
# and the run starts again from the prior.
LEAST_DISTINCT_SHARE, LEAST_SCALE = 0.1, 0.02
# So it does if the cloud's mean is this many standard deviations from the surrogate's.
MOST_MEAN_DISTANCE = 12.0
# The cloud is resampled and moved when less than this share of it is effective. It is above the
# share that a tempering step leaves, so that the next date starts with room to spare.
RESAMPLE_BELOW = 0.6
# After more tempering steps than this the cloud may trail its target, and is mixed well.
MANY_STEPS = 6
# The last date's moves stop at this correlation with their start, or at this count. Thorough mixing
# at earlier dates gets a quarter of the count.
FINAL_CORRELATION, MOST_FINAL_MOVES = 0.2, 40
# A persistence with a larger standard deviation has a long tail, where the loading is small. That
# fills long after the bulk has decorrelated, so such a cloud gets all of the final moves.
WIDE_PERSISTENCE_SD = 0.15
# The start and the range of `ApproximateLikelihood`'s threshold. A lower one keeps more rows exact,
# and is slower.
FIRST_THRESHOLD, LEAST_THRESHOLD, MOST_THRESHOLD = 0.05, 1e-3, 0.4
# An approximation that needs a threshold below this is fragile, and is checked at every date.
LOW_THRESHOLD = 0.005
# Standard deviations over the cloud of the approximate less the exact log likelihood. Above the
# first, more rows are kept exact. Above the second, the exact likelihood takes over. Above the
# third, the cloud is past mending and starts again.
GOOD_ERROR, FAILED_ERROR, FATAL_ERROR = 0.7, 3.0, 30.0
# The particles on which that error is measured, which are few since each needs the exact
# likelihood, and the size of a mean error that is still ignored, in log likelihood.
CHECKED_PARTICLES, LARGE_OFFSET = 8, 30.0
# Dates between two checks of the approximation with a full Hessian, and between two searches for
# other modes. Both cost far more than an ordinary date.
CHECK_EVERY, SEARCH_EVERY = 6, 12
# A search is skipped unless the events have grown by about this factor, since little else makes a
# new mode.
SEARCH_GROWTH = 1.15
# The gain in log likelihood that another mode must offer, so that noise causes no restart.
CLEARLY_HIGHER = 3.0
# The diagnostics that come from a search for modes, and stand until the next: whether the mode tied
# with its mirror image, and the next best mode's shortfall in log likelihood and its persistence.
SEARCH_FINDINGS = ("tied_signs", "rival_gap", "rival_persistence")
# The diagnostics of the last thorough moves, which stand until the next.
MIXING = ("acceptance", "correlation")
# Saved log likelihoods within this of the approximation's are taken to be its own.
SAME_VALUES = 0.01


@dataclass(frozen=True)
class Tuning:
    """The sampler's adaptive settings. They affect its speed, and not its target."""

    quadratic: Quadratic  # the surrogate log likelihood, in the features
    scale: float  # of the Metropolis proposals, in (0, 1]
    threshold: float  # of the approximate likelihood; zero stands for the exact one
    summary: RowSummary | None = None  # of the rows, from which the approximation is restored


class Sampler:
    """The SMC sampler of one intensity's parameters.

    Call `start` or `resume`, then `advance` for each date, then `finish`. It chooses each date's
    approximate likelihood and surrogate, and decides when to move, check and start again.

    Attributes
    ----------
    target
        The density that the cloud now represents.
    cloud
        Its positions are the target's points, and its values are the target's log densities.
        `particles` gives the same cloud in the model's parameters.
    quadratic, scale, threshold
        As in `Tuning`.
    """

    def __init__(self, parameters: ParameterSpace, rng: np.random.Generator) -> None:
        self.parameters, self.rng = parameters, rng
        self.scale, self.threshold = 1.0, FIRST_THRESHOLD
        self.target: Target
        self.cloud: Cloud
        self.quadratic: Quadratic
        # The `SEARCH_FINDINGS` of the last search for modes.
        self._findings: dict[str, float] = {}
        # The `MIXING` of a resumed cloud, for as long as it has not been resampled.
        self._mixing: dict[str, float] = {}
        # That of the approximation which the exact likelihood replaced in `finish`.
        self._summary: RowSummary | None = None
        self._clear_log()

    def start(self, likelihoods: LikelihoodsByDate, date: int, count: int) -> None:
        """Draw `count` particles from the prior, and temper them to the posterior as of `date`.

        The approximate likelihood is tried first, and failing that the exact one.
        """
        for threshold in (FIRST_THRESHOLD, 0.0):
            self.scale, self.threshold = 1.0, threshold
            search = ModeSearch(self.parameters, likelihoods.likelihood(date), threshold)
            try:
                self._temper_from_prior(search, self._best_mode(search), count)
                self._require_sound_cloud()
                return
            except (EstimationError, np.linalg.LinAlgError) as error:
                cause = error
        raise EstimationError(
            f"The {likelihoods.intensity} intensity could not be estimated as of "
            f"{likelihoods.panel.label(date)}. {cause} {likelihoods.advice()}"
        ) from cause

    def resume(
        self,
        likelihoods: LikelihoodsByDate,
        date: int,
        particles: Cloud,
        tuning: Tuning,
        diagnostics: Mapping[str, float],
    ) -> None:
        """Take up particles saved as of `date`, and reweight them to the approximate likelihood.

        `diagnostics` are those saved with them, if any.
        """
        self._findings = {key: diagnostics[key] for key in SEARCH_FINDINGS if key in diagnostics}
        self.quadratic, self.scale = tuning.quadratic, tuning.scale
        self.threshold = tuning.threshold
        search = ModeSearch(self.parameters, likelihoods.likelihood(date), self.threshold)
        log_decays = particles.thin(DECAY_SAMPLE)[:, self.parameters.levels :]
        surrogate = search.bounded(self.quadratic, log_decays)
        curves = self.parameters.curves(particles.positions)
        self._set_particles(Target(surrogate, search.exact), particles, curves)
        self._mixing = {key: diagnostics[key] for key in MIXING if key in diagnostics}
        if tuning.summary is None:
            approximation = search.approximate_likelihood(self._centre())
        else:
            approximation = ApproximateLikelihood.from_summary(tuning.summary, search.exact)
            # After an audit the particles have its values already, and need no reweighting.
            audited, scalars = approximation.with_draws(every=True), self.parameters.scalars
            values = audited(curves[:WIDTH], *scalars(particles.positions[:WIDTH]))
            if np.allclose(values, particles.values[:WIDTH], 0, SAME_VALUES):
                self.target = self.target.with_likelihood(audited)
                return
        self._temper_to(self.target.with_likelihood(approximation))

    def advance(
        self,
        likelihoods: LikelihoodsByDate,
        date: int,
        check: bool = False,
        search: bool = False,
        revised: Mask | None = None,
    ) -> None:
        """Go on to the likelihood as of `date`, or take in the `revised` origins as of the same.

        The approximation is checked on `check`, and other modes are sought on `search`. Both are
        also done now and then unasked, and after a revision that needed tempering.
        """
        count = len(self.cloud.positions)
        try:
            self._step(likelihoods, date, check, search, revised)
            self._require_sound_cloud()
        except (EstimationError, np.linalg.LinAlgError):
            # The new target is out of this cloud's reach, but not of the prior's.
            self._restarts += 1
            self.start(likelihoods, date, count)

    def finish(
        self, likelihoods: LikelihoodsByDate, date: int, half_widths: Array | None = None
    ) -> dict[str, float]:
        """Mix the full-sized cloud well, correct it by the exact likelihood, and give diagnostics.

        With the `half_widths` (terms, steps) of the curves' intervals, in the user's units, the
        cloud is audited first, and weighted only if that fails. If it passes, a cloud that has not
        been resampled since it was last mixed well needs no moves.
        """
        if "tied_signs" not in self._findings and self.parameters.terms.unsigned_changes:
            self._restart_at_higher_mode(
                ModeSearch(self.parameters, likelihoods.likelihood(date), self.threshold)
            )
        self._clear_log()
        self._summary = self.tuning.summary
        exact = self.target.with_likelihood(likelihoods.likelihood(date))
        count, result = likelihoods.settings.particles, None
        if half_widths is None or not self._mixing:
            self._mix_well(count)
        if half_widths is not None:
            self._use_every_draw()
            if not self._mixing:
                self._mix_well(count)
            result = self._audit(likelihoods, exact, half_widths)
        if result is not None and result.passed:
            correction = result.sd
        else:
            if not self._moves:
                self._mix_well(count)
            values = exact(self.cloud.positions)
            errors, mixing = values - self.cloud.values, self._mixing
            self._temper_to(exact, values)
            self._mixing = mixing
            correction = float(np.std(errors[np.isfinite(errors)]))
        log = self.take_log()
        del log["guide_error"], log["restarts"]
        if result is not None:
            log["audited"] = float(result.passed)
            if np.isfinite(result.bound):
                log["audit_bound"] = result.bound
        return log | self._findings | self._mixing | {"exact_correction": correction}

    @property
    def tuning(self) -> Tuning:
        """The adaptive settings, to be saved with the particles."""
        likelihood, summary = self.target.likelihood, self._summary
        if isinstance(likelihood, ApproximateLikelihood):
            summary = likelihood.summary
        return Tuning(self.quadratic, self.scale, self.threshold, summary)

    @property
    def mapped(self) -> MappedPoints:
        """The cloud's points, with their positions, curves and features."""
        return self.target.map_points(self.cloud.positions)

    def particles(self) -> Cloud:
        """The cloud as positions, with their log likelihoods."""
        mapped = self.mapped
        return Cloud(mapped.positions, self.cloud.log_weights, self.cloud.values - mapped.log_prior)

    def take_log(self) -> dict[str, float]:
        """The diagnostics since the last call. Without moves, their two figures are NaN."""
        counts = [run.count for run in self._moves]
        accepted = sum(run.count * run.acceptance for run in self._moves)
        log = {
            "effective_share": effective_share(self.cloud.log_weights),
            "distinct_share": self.cloud.distinct_share,
            "tempering_steps": self._steps,
            "moves": sum(counts),
            "acceptance": accepted / sum(counts) if counts else np.nan,
            "correlation": self._moves[-1].correlation if counts else np.nan,
            "guide_error": self._approximation_error,
            "failed_evaluations": self._failed,
            "restarts": self._restarts,
        }
        self._clear_log()
        return log

    def _mix_well(self, count: int) -> None:
        """Resample `count` particles, and move them until they have decorrelated."""
        persistence = self.parameters.persistence(self.mapped.positions)
        has_long_tail = (
            np.cov(persistence, aweights=self.cloud.weights, ddof=0) > WIDE_PERSISTENCE_SD**2
        )
        self._resample_move(-1.0 if has_long_tail else FINAL_CORRELATION, MOST_FINAL_MOVES, count)
        self._mixing = {key: getattr(self._moves[-1], key) for key in MIXING}

    def _use_every_draw(self) -> None:
        """Reweight to the approximation that has the exact likelihood's importance draws."""
        likelihood = self.target.likelihood
        if self.parameters.terms.has_factors and isinstance(likelihood, ApproximateLikelihood):
            self._temper_to(self.target.with_likelihood(likelihood.with_draws(every=True)))

    def _audit(self, likelihoods: LikelihoodsByDate, exact: Target, half_widths: Array) -> Audit:
        """Audit the cloud against the `exact` target."""
        points, values, weights = self.cloud.positions, self.cloud.values, self.cloud.weights
        curves = likelihoods.scaling.to_user_units(self.mapped.curves)
        sd = np.tensordot(weights, (curves - np.tensordot(weights, curves, 1)) ** 2, 1) ** 0.5
        distance = (self.target.split(points)[0] ** 2).sum(axis=1)
        extremeness = np.array([distance, -self.particles().values])
        return audit(
            lambda chosen: exact(points[chosen]) - values[chosen],
            self.cloud.spread_evenly(SAMPLED),
            extremeness,
            float((sd / half_widths).max()),
        )

    def _step(
        self,
        likelihoods: LikelihoodsByDate,
        date: int,
        check: bool,
        seek_modes: bool,
        revised: Mask | None,
    ) -> None:
        """One date: update the surrogate, reweight, move, and make the checks that are due."""
        search = ModeSearch(self.parameters, likelihoods.likelihood(date), self.threshold)
        before, steps = self._centre(), self._steps
        mode = search.follow(self.target, self.quadratic, self.cloud.thin(DECAY_SAMPLE), revised)
        self.quadratic = mode.quadratic
        self._transport(mode.target)
        if revised is None:
            check = check or date % CHECK_EVERY == 0
            seek_modes = seek_modes or _search_is_due(likelihoods, date)
        else:
            check = seek_modes = self._steps > steps + 1
        self._refit_surrogate(search, full=check or self._steps > steps + 2)
        if self._steps > steps + MANY_STEPS:
            self._resample_move(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)
        elif effective_share(self.cloud.log_weights) < RESAMPLE_BELOW:
            self._resample_move(CORRELATION, MOST_MOVES)
        moved_far = mode.distance(before) > FAR or self._steps > steps + MANY_STEPS
        if check or moved_far or 0 < self.threshold < LOW_THRESHOLD:
            self._check_approximation(search.exact)
        if self.parameters.terms.has_factors and seek_modes:
            self._restart_at_higher_mode(search)

    def _temper_from_prior(self, search: ModeSearch, mode: Mode, count: int) -> None:
        """Temper from the prior to the surrogate's posterior, then to the target at `mode`."""
        parameters = self.parameters
        flat = Quadratic(np.zeros_like(mode.centre), np.zeros_like(mode.quadratic.precision))
        self.target, self.quadratic = Target(SurrogatePosterior(parameters, flat)), mode.quadratic
        log_decays = self.rng.uniform(*parameters.log_decay_range, (count, parameters.count))
        points = np.hstack([self.rng.standard_normal((count, parameters.levels)), log_decays])
        self.cloud = Cloud(points, np.zeros(count), self.target(points))
        self._temper_to(Target(mode.target.surrogate))
        self._resample_move(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)
        self._temper_to(mode.target)
        self._refit_surrogate(search, full=True)
        self._resample_move(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)
        self._check_approximation(search.exact)

    def _restart_at_higher_mode(self, search: ModeSearch) -> None:
        """Search for other modes, and start afresh at one that is clearly higher."""
        particles = self.particles()
        # In a curved ridge the cloud's mean is less likely than its typical particle.
        typical = particles.weights @ np.where(particles.weights > 0, particles.values, 0)
        centre = self._centre()
        log_likelihood = max(
            search.log_likelihood_at(centre), float(typical) + self.parameters.levels / 2
        )
        current = Mode(
            centre,
            log_likelihood + CLEARLY_HIGHER,
            self.target,
            self.quadratic,
            self.mapped.features,
        )
        best = self._best_mode(search, current)
        if best is not current:
            self._restarts += 1
            self._temper_from_prior(search, best, len(particles.positions))

    def _best_mode(self, search: ModeSearch, known: Mode | None = None) -> Mode:
        """Search for the highest mode, and record what else was found."""
        highest, *rivals = search.modes(self.rng, known)
        best, tied = search.choose_signs(highest, self.rng)
        self._findings = {}
        if self.parameters.terms.unsigned_changes:
            self._findings["tied_signs"] = float(tied)
        if rivals:
            # The `known` mode was given a head start.
            lead = CLEARLY_HIGHER * ((highest is known) - (rivals[0] is known))
            gap = highest.log_likelihood - rivals[0].log_likelihood - lead
            persistence = self.parameters.from_features(rivals[0].centre[None])[1][0]
            self._findings |= {"rival_gap": max(gap, 0.0), "rival_persistence": float(persistence)}
        return best

    def _check_approximation(self, exact: Likelihood) -> None:
        """Measure the approximation's error on a few particles, and adapt its threshold.

        More rows are kept exact for as long as that helps.
        """
        positions = self.target.positions(self.cloud.thin(CHECKED_PARTICLES))
        subsample = self.parameters.curves(positions), *self.parameters.scalars(positions)
        exact_values = exact(*subsample)

        def error_of(approximation: LogLikelihood | None) -> float:
            assert approximation is not None
            with np.errstate(all="ignore"):
                errors = approximation(*subsample) - exact_values
                # A small common error is harmless, but a large one means that the cloud is
                # far from where the approximation was made.
                size = np.std(errors, ddof=1) + max(abs(errors.mean()) - LARGE_OFFSET, 0)
            return float(np.nan_to_num(size, nan=np.inf))

        approximation = self.target.likelihood
        if not self.threshold:  # An approximation that failed is tried again.
            self.threshold = LEAST_THRESHOLD
            approximation = ModeSearch(
                self.parameters, exact, self.threshold
            ).approximate_likelihood(self._centre())
        error = error_of(approximation)
        while error > GOOD_ERROR and self.threshold > LEAST_THRESHOLD:
            threshold = max(self.threshold / 8, LEAST_THRESHOLD)
            tighter = ModeSearch(self.parameters, exact, threshold).approximate_likelihood(
                self._centre()
            )
            smaller = error_of(tighter)
            if smaller > 0.8 * error and error < FAILED_ERROR:
                break
            approximation, error, self.threshold = tighter, smaller, threshold
        self._approximation_error = min(error, 1e300)
        if error > FATAL_ERROR and self.target.likelihood is not exact:
            raise EstimationError("The approximate likelihood is far from the exact one.")
        if error > FAILED_ERROR:
            approximation, self.threshold = exact, 0.0
        elif error < GOOD_ERROR / 4:
            self.threshold = min(2 * self.threshold, MOST_THRESHOLD)
        if approximation is not self.target.likelihood:
            steps = self._steps
            self._temper_to(self.target.with_likelihood(approximation))
            if self._steps > steps + MANY_STEPS:
                self._refit_surrogate(ModeSearch(self.parameters, exact, self.threshold), full=True)
                self._resample_move(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)

    def _refit_surrogate(self, search: ModeSearch, full: bool) -> None:
        """Expand the likelihood anew at the cloud's mean, and keep the quadratic that fits best.

        The choice is among the old one, the new one and their average. `full` is as in `expand`.
        """
        particles, approximation = self.particles(), self.target.likelihood
        assert approximation is not None
        curves, features = self.mapped.curves, self.mapped.features
        centre = particles.weights @ features
        fresh = search.expand(approximation, centre, self.quadratic.precision, full, features)
        self.quadratic = min(
            (self.quadratic, self.quadratic.towards(fresh, 0.5), fresh),
            key=lambda quadratic: robust_spread(particles.values - quadratic(features)),
        )
        log_decays = particles.thin(DECAY_SAMPLE)[:, self.parameters.levels :]
        target = Target(search.bounded(self.quadratic, log_decays), approximation)
        self._set_particles(target, particles, curves)

    def _transport(self, new_target: Target) -> None:
        """Reweight the cloud to the next date's target, in whichever way gives evener weights.

        Either the points stay, so that the parameters move with the surrogate's posterior, or the
        parameters stay, under the old surrogate.
        """
        points = self.cloud.positions
        transported = new_target(points)
        if (spread := robust_spread(transported - self.cloud.values)) > LARGE_WEIGHT_SPREAD:
            held = self.target.with_likelihood(new_target.likelihood)
            if robust_spread((held_values := held(points)) - self.cloud.values) < spread:
                self._temper_to(held, held_values)
                return
        self._temper_to(new_target, transported)

    def _temper_to(self, new_target: Target, values: Array | None = None) -> None:
        """Temper to a new target. `values` are its log densities at the points, if known."""
        points = self.cloud.positions
        both = np.column_stack(
            [self.cloud.values, new_target(points) if values is None else values]
        )
        cloud = Cloud(points, self.cloud.log_weights, both)
        cloud, tempering = temper(
            cloud, bridge_between(self.target, new_target), self.scale, self.rng
        )
        self.target, self.scale = new_target, tempering.scale
        self.cloud = Cloud(cloud.positions, cloud.log_weights, cloud.values[:, 1])
        self._moves += tempering.moves
        if tempering.moves:
            self._mixing = {}
        self._steps += tempering.steps
        self._failed += tempering.failed

    def _resample_move(self, correlation: float, most: int, count: int | None = None) -> None:
        """Resample, and move until `correlation` with the start is reached or `most` times.

        `count` changes the number of particles.
        """
        cloud = self.cloud.resample(self.rng, count)
        cloud = Cloud(cloud.positions, cloud.log_weights, np.tile(cloud.values[:, None], 2))
        bridge = bridge_between(self.target, self.target)
        settle = correlation <= FINAL_CORRELATION
        cloud, run = move(
            cloud,
            bridge,
            1.0,
            self.scale,
            self.rng,
            correlation=correlation,
            most=most,
            settle=settle,
        )
        self.cloud = Cloud(cloud.positions, cloud.log_weights, cloud.values[:, 1])
        self.scale, self._mixing = run.scale, {}
        self._moves.append(run)
        self._failed += run.failed

    def _set_particles(self, target: Target, particles: Cloud, curves: Array) -> None:
        """Express particles, whose values are this target's log likelihoods, as its points."""
        features = self.parameters.features(particles.positions, curves)
        mapped = target.map_positions(particles.positions, curves, features)
        self.target = target
        self.cloud = Cloud(
            mapped.points, particles.log_weights, particles.values + mapped.log_prior
        )

    def _require_sound_cloud(self) -> None:
        """Raise `EstimationError` if the cloud has collapsed or is far from the posterior.

        A collapsed cloud agrees with any approximation, and would pass every other check.
        """
        if self.cloud.distinct_share < LEAST_DISTINCT_SHARE or self.scale < LEAST_SCALE:
            raise EstimationError("The particles collapsed.")
        scores = self.target.split(self.cloud.positions)[0]
        if np.linalg.norm(self.cloud.weights @ scores) > MOST_MEAN_DISTANCE:
            raise EstimationError("The particles did not reach the posterior.")

    def _centre(self) -> Array:
        """The weighted mean of the particles' features."""
        return self.cloud.weights @ self.mapped.features

    def _clear_log(self) -> None:
        self._moves: list[Moves] = []
        self._steps = self._failed = self._restarts = 0
        self._approximation_error = np.nan


def robust_spread(values: Array) -> float:
    """Half the range of the central 68%: a standard deviation that outliers and NaN do not sway."""
    low, high = np.quantile(np.nan_to_num(values, nan=-1e300, neginf=-1e300), [0.16, 0.84])
    return float(high - low) / 2


def _search_is_due(likelihoods: LikelihoodsByDate, date: int) -> bool:
    """Whether to search for other modes at `date`: see `SEARCH_EVERY` and `SEARCH_GROWTH`."""
    events = likelihoods.risk.event_counts[:, 0]
    before, now = (1 + events[: max(stop, 0)].sum() for stop in (date - SEARCH_EVERY, date))
    grown = int(math.log(now, SEARCH_GROWTH)) > int(math.log(before, SEARCH_GROWTH))
    return grown and date % SEARCH_EVERY == 0
