"""Sequential Monte Carlo over the as-of sequence of one intensity.

The particles travel on the guide, one date at a time, and are weighted to the exact likelihood at
the last date. A fit and an update are the same loop: they differ in where the cloud comes from.
"""

import math
from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.likelihood.exact import Likelihood
from fwdint.forward.prior import ParameterSpace
from fwdint.forward.sampler.mode import FAR, SCOUTS, Mode, ModeSearch
from fwdint.forward.sampler.surrogate import SurrogatePosterior
from fwdint.forward.sampler.target import LogLikelihood, Placed, Target, bridge_between
from fwdint.smc.cloud import Cloud, effective_share
from fwdint.smc.moves import Moves, move
from fwdint.smc.quadratic import Quadratic
from fwdint.smc.tempering import CORRELATION, MOST_MOVES, cross
from fwdint.types import Array

# The spread of log weights above which holding the particles still is tried too.
ROUGH_RIDE = 1.5
# The share of distinct particles, and the scale of the moves, below which a run starts again.
COLLAPSED, STUCK = 0.1, 0.02
# So it does if the cloud's mean is this many standard deviations from the surrogate's.
ASTRAY = 12.0
# The cloud is resampled and moved when less than this share of it is effective.
REFRESH_BELOW = 0.6
# After more tempering steps than this the cloud may trail its target, and is mixed well.
LONG_WAY = 6
FINAL_CORRELATION, MOST_FINAL_MOVES = 0.2, 40
# A persistence with a larger standard deviation has a long tail, where the loading is small. That
# fills long after the bulk has decorrelated, so such a cloud gets all of the final moves.
LOOSE_PERSISTENCE = 0.15
# The guide's threshold, and its errors as standard deviations of the log likelihood over the cloud.
FIRST_THRESHOLD, LEAST_THRESHOLD, MOST_THRESHOLD = 0.05, 1e-3, 0.4
# A guide that needs a threshold below this is probed at every date.
STRAINED_THRESHOLD = 0.005
GOOD_ERROR, FAILED_ERROR, WILD_ERROR = 0.7, 3.0, 30.0
PROBES, LARGE_OFFSET = 8, 30.0
# Dates between two full measurements of the guide and its curvature, and two searches for peaks.
PROBE_EVERY, SEARCH_EVERY = 6, 12
# A search is skipped unless the events have grown by about this factor, since little else makes
# a new peak.
SEARCH_GROWTH = 1.15
# In units of log likelihood.
CLEARLY_HIGHER = 3.0


@dataclass(frozen=True)
class Tuning:
    """What the sampler has learnt about its target. None of it changes the target."""

    quadratic: Quadratic
    scale: float
    threshold: float


class Sampler:
    """The SMC sampler of one intensity's parameters."""

    def __init__(self, parameters: ParameterSpace, rng: np.random.Generator) -> None:
        self.parameters, self.rng = parameters, rng
        self.scale, self.threshold = 1.0, FIRST_THRESHOLD
        self.target: Target
        self.cloud: Cloud
        self.quadratic: Quadratic
        # Whether the mode tied with its mirror image at the last search; None before any search.
        self._tied: bool | None = None
        self._clear_log()

    def start(self, sequence: LikelihoodsByDate, date: int, count: int) -> None:
        """Reach a target from the prior: on a guide, or failing that on the exact likelihood."""
        for threshold in (FIRST_THRESHOLD, 0.0):
            self.scale, self.threshold = 1.0, threshold
            centring = ModeSearch(self.parameters, sequence.likelihood(date), threshold)
            try:
                peak, self._tied = centring.choose_signs(centring.highest(self.rng), self.rng)
                self._settle(centring, peak, count)
                self._require_spread()
                return
            except (EstimationError, np.linalg.LinAlgError) as error:
                cause = error
        raise EstimationError(
            f"The {sequence.intensity} intensity could not be estimated as of "
            f"{sequence.panel.label(date)}. {cause} {sequence.advice()}"
        ) from cause

    def resume(
        self, sequence: LikelihoodsByDate, date: int, particles: Cloud, tuning: Tuning
    ) -> None:
        """Take up saved particles, and weight them to a guide for the data they were saved on."""
        self.quadratic, self.scale = tuning.quadratic, tuning.scale
        self.threshold = tuning.threshold
        centring = ModeSearch(self.parameters, sequence.likelihood(date), self.threshold)
        log_decays = particles.thin(SCOUTS)[:, self.parameters.levels :]
        surrogate = centring.bounded(self.quadratic, log_decays)
        curves = self.parameters.curves(particles.positions)
        self._stand_on(Target(surrogate, centring.exact), particles, curves)
        self._cross(self.target.with_likelihood(centring.guide(self._centre())))

    def advance(self, sequence: LikelihoodsByDate, date: int, last: bool = False) -> None:
        """Go on to the likelihood as of `date`. At the `last` date every check is made."""
        count = len(self.cloud.positions)
        try:
            self._step(sequence, date, last)
            self._require_spread()
        except (EstimationError, np.linalg.LinAlgError):
            # The new target is out of this cloud's reach, but not of the prior's.
            self._restarts += 1
            self.start(sequence, date, count)

    def finish(self, sequence: LikelihoodsByDate, date: int) -> dict[str, float]:
        """Mix the cloud well, weight it to the exact likelihood, and report on both."""
        if self._tied is None and self.parameters.terms.unsigned_changes:
            self._look_around(
                ModeSearch(self.parameters, sequence.likelihood(date), self.threshold)
            )
        self._clear_log()
        persistence = self.parameters.persistence(self.placed.positions)
        is_loose = np.cov(persistence, aweights=self.cloud.weights, ddof=0) > LOOSE_PERSISTENCE**2
        self._refresh(-1.0 if is_loose else FINAL_CORRELATION, MOST_FINAL_MOVES)
        mixing = self._moves[0]
        exact = self.target.with_likelihood(sequence.likelihood(date))
        values = exact(self.cloud.positions)
        errors = values - self.cloud.values
        self._cross(exact, values)
        log = self.take_log()
        del log["guide_error"], log["restarts"]
        correction = float(np.std(errors[np.isfinite(errors)]))
        if self.parameters.terms.unsigned_changes:
            log["tied_signs"] = float(bool(self._tied))
        return log | {"correlation": mixing.correlation, "exact_correction": correction}

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.quadratic, self.scale, self.threshold)

    @property
    def placed(self) -> Placed:
        return self.target.place(self.cloud.positions)

    def particles(self) -> Cloud:
        """The cloud as positions, with their log likelihoods."""
        placed = self.placed
        return Cloud(placed.positions, self.cloud.log_weights, self.cloud.values - placed.log_prior)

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
            "guide_error": self._guide_error,
            "failed_evaluations": self._failed,
            "restarts": self._restarts,
        }
        self._clear_log()
        return log

    def _step(self, sequence: LikelihoodsByDate, date: int, last: bool) -> None:
        probe = last or date % PROBE_EVERY == 0
        centring = ModeSearch(self.parameters, sequence.likelihood(date), self.threshold)
        before, steps = self._centre(), self._steps
        peak = centring.follow(self.target, self.quadratic, self.cloud.thin(SCOUTS))
        self.quadratic = peak.quadratic
        self._carry(peak.target)
        self._anchor(centring, full=probe or self._steps > steps + 2)
        if self._steps > steps + LONG_WAY:
            self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)
        elif effective_share(self.cloud.log_weights) < REFRESH_BELOW:
            self._refresh(CORRELATION, MOST_MOVES)
        travelled = peak.distance(before) > FAR or self._steps > steps + LONG_WAY
        if probe or travelled or 0 < self.threshold < STRAINED_THRESHOLD:
            self._check_guide(centring.exact)
        if self.parameters.terms.has_factors and (last or _search_is_due(sequence, date)):
            self._look_around(centring)

    def _settle(self, centring: ModeSearch, peak: Mode, count: int) -> None:
        """Temper from the prior to the surrogate's posterior, and from there to the guide's."""
        parameters = self.parameters
        flat = Quadratic(np.zeros_like(peak.centre), np.zeros_like(peak.quadratic.precision))
        self.target, self.quadratic = Target(SurrogatePosterior(parameters, flat)), peak.quadratic
        log_decays = self.rng.uniform(*parameters.log_decay_range, (count, parameters.count))
        points = np.hstack([self.rng.standard_normal((count, parameters.levels)), log_decays])
        self.cloud = Cloud(points, np.zeros(count), self.target(points))
        self._cross(Target(peak.target.surrogate))
        self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)
        self._cross(peak.target)
        self._anchor(centring, full=True)
        self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)
        self._check_guide(centring.exact)

    def _look_around(self, centring: ModeSearch) -> None:
        """Start afresh at another peak, if there is a clearly higher one."""
        particles = self.particles()
        # In a curved ridge the cloud's mean lies below its typical particle's peak.
        typical = particles.weights @ np.where(particles.weights > 0, particles.values, 0)
        centre = self._centre()
        height = max(centring.height(centre), float(typical) + self.parameters.levels / 2)
        own = Mode(centre, height + CLEARLY_HIGHER, self.target, self.quadratic)
        best, self._tied = centring.choose_signs(centring.highest(self.rng, own), self.rng)
        if best is not own:
            self._restarts += 1
            self._settle(centring, best, len(particles.positions))

    def _check_guide(self, exact: Likelihood) -> None:
        """Measure the guide on a few particles. Keep more of it exact while that helps."""
        positions = self.target.positions(self.cloud.thin(PROBES))
        probes = self.parameters.curves(positions), self.parameters.persistence(positions)
        truth = exact(*probes)

        def error_of(guide: LogLikelihood | None) -> float:
            assert guide is not None
            with np.errstate(all="ignore"):
                errors = guide(*probes) - truth
                # A small common error is harmless, but a large one means the cloud has strayed.
                size = np.std(errors, ddof=1) + max(abs(errors.mean()) - LARGE_OFFSET, 0)
            return float(np.nan_to_num(size, nan=np.inf))

        guide = self.target.likelihood
        if not self.threshold:  # A guide that failed is given another chance.
            self.threshold = LEAST_THRESHOLD
            guide = ModeSearch(self.parameters, exact, self.threshold).guide(self._centre())
        error = error_of(guide)
        while error > GOOD_ERROR and self.threshold > LEAST_THRESHOLD:
            threshold = max(self.threshold / 8, LEAST_THRESHOLD)
            tighter = ModeSearch(self.parameters, exact, threshold).guide(self._centre())
            smaller = error_of(tighter)
            if smaller > 0.8 * error and error < FAILED_ERROR:
                break
            guide, error, self.threshold = tighter, smaller, threshold
        self._guide_error = min(error, 1e300)
        if error > WILD_ERROR and self.target.likelihood is not exact:
            raise EstimationError("The guide led the particles astray.")
        if error > FAILED_ERROR:
            guide, self.threshold = exact, 0.0
        elif error < GOOD_ERROR / 4:
            self.threshold = min(2 * self.threshold, MOST_THRESHOLD)
        if guide is not self.target.likelihood:
            steps = self._steps
            self._cross(self.target.with_likelihood(guide))
            if self._steps > steps + LONG_WAY:
                self._anchor(ModeSearch(self.parameters, exact, self.threshold), full=True)
                self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)

    def _anchor(self, centring: ModeSearch, full: bool) -> None:
        """Expand the guide anew at the cloud's mean, and keep the quadratic that fits it better."""
        particles, guide = self.particles(), self.target.likelihood
        assert guide is not None
        curves, features = self.placed.curves, self.placed.features
        centre = particles.weights @ features
        fresh = centring.expand(guide, centre, self.quadratic.precision, full)
        self.quadratic = min(
            (self.quadratic, self.quadratic.towards(fresh, 0.5), fresh),
            key=lambda quadratic: robust_spread(particles.values - quadratic(features)),
        )
        log_decays = particles.thin(SCOUTS)[:, self.parameters.levels :]
        target = Target(centring.bounded(self.quadratic, log_decays), guide)
        self._stand_on(target, particles, curves)

    def _carry(self, goal: Target) -> None:
        """Let the points ride with the surrogate, unless holding their positions serves better."""
        points = self.cloud.positions
        riding = goal(points)
        if (spread := robust_spread(riding - self.cloud.values)) > ROUGH_RIDE:
            held = self.target.with_likelihood(goal.likelihood)
            if robust_spread((holding := held(points)) - self.cloud.values) < spread:
                self._cross(held, holding)
                return
        self._cross(goal, riding)

    def _cross(self, goal: Target, values: Array | None = None) -> None:
        points = self.cloud.positions
        both = np.column_stack([self.cloud.values, goal(points) if values is None else values])
        cloud = Cloud(points, self.cloud.log_weights, both)
        cloud, crossing = cross(cloud, bridge_between(self.target, goal), self.scale, self.rng)
        self.target, self.scale = goal, crossing.scale
        self.cloud = Cloud(cloud.positions, cloud.log_weights, cloud.values[:, 1])
        self._moves += crossing.moves
        self._steps += crossing.steps
        self._failed += crossing.failed

    def _refresh(self, correlation: float, most: int) -> None:
        cloud = self.cloud.resample(self.rng)
        cloud = Cloud(cloud.positions, cloud.log_weights, np.tile(cloud.values[:, None], 2))
        bridge = bridge_between(self.target, self.target)
        cloud, run = move(
            cloud, bridge, 1.0, self.scale, self.rng, correlation=correlation, most=most
        )
        self.cloud = Cloud(cloud.positions, cloud.log_weights, cloud.values[:, 1])
        self.scale = run.scale
        self._moves.append(run)
        self._failed += run.failed

    def _stand_on(self, target: Target, particles: Cloud, curves: Array) -> None:
        """Express particles, whose values are this target's log likelihoods, as its points."""
        features = self.parameters.features(particles.positions, curves)
        placed = target.locate(particles.positions, curves, features)
        self.target = target
        self.cloud = Cloud(
            placed.points, particles.log_weights, particles.values + placed.log_prior
        )

    def _require_spread(self) -> None:
        """A collapsed cloud agrees with any guide, and would pass every other check."""
        if self.cloud.distinct_share < COLLAPSED or self.scale < STUCK:
            raise EstimationError("The particles collapsed.")
        scores = self.target.split(self.cloud.positions)[0]
        if np.linalg.norm(self.cloud.weights @ scores) > ASTRAY:
            raise EstimationError("The particles did not reach the posterior.")

    def _centre(self) -> Array:
        return self.cloud.weights @ self.placed.features

    def _clear_log(self) -> None:
        self._moves: list[Moves] = []
        self._steps = self._failed = self._restarts = 0
        self._guide_error = np.nan


def robust_spread(values: Array) -> float:
    """A standard deviation that a few wild values, or failed ones, do not sway."""
    low, high = np.quantile(np.nan_to_num(values, nan=-1e300, neginf=-1e300), [0.16, 0.84])
    return float(high - low) / 2


def _search_is_due(sequence: LikelihoodsByDate, date: int) -> bool:
    events = sequence.risk.event_counts[:, 0]
    before, now = (1 + events[: max(stop, 0)].sum() for stop in (date - SEARCH_EVERY, date))
    grown = int(math.log(now, SEARCH_GROWTH)) > int(math.log(before, SEARCH_GROWTH))
    return grown and date % SEARCH_EVERY == 0
