"""Sequential Monte Carlo over the as-of sequence of one intensity.

The particles travel on the guide, one date at a time, and are weighted to the exact likelihood at
the last date. A fit and an update are the same loop: they differ in where the cloud comes from.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.errors import EstimationError
from fwdint.forward.centring import FAR, SCOUTS, Centring, Peak
from fwdint.forward.collapsed import Collapsed
from fwdint.forward.likelihood import Likelihood
from fwdint.forward.parameters import Parameters
from fwdint.forward.population import Population, robust_spread
from fwdint.forward.sequence import Sequence
from fwdint.forward.target import LogLikelihood, Target
from fwdint.smc.cloud import Cloud, effective_share
from fwdint.smc.quadratic import Quadratic
from fwdint.smc.tempering import CORRELATION, MOST_MOVES

Array = NDArray[np.float64]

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


class Sampler(Population):
    """Chooses each date's guide and surrogate, and decides when to move, check and start again."""

    def __init__(self, parameters: Parameters, rng: np.random.Generator) -> None:
        super().__init__(parameters, rng)
        self.threshold = FIRST_THRESHOLD
        self.quadratic: Quadratic
        self._tied: bool | None = None  # with a mirror image, at the last search

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.quadratic, self.scale, self.threshold)

    def start(self, sequence: Sequence, date: int, count: int) -> None:
        """Reach a target from the prior: on a guide, or failing that on the exact likelihood."""
        for threshold in (FIRST_THRESHOLD, 0.0):
            self.scale, self.threshold = 1.0, threshold
            centring = Centring(self.parameters, sequence.likelihood(date), threshold)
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

    def resume(self, sequence: Sequence, date: int, particles: Cloud, tuning: Tuning) -> None:
        """Take up saved particles, and weight them to a guide for the data they were saved on."""
        self.quadratic, self.scale = tuning.quadratic, tuning.scale
        self.threshold = tuning.threshold
        centring = Centring(self.parameters, sequence.likelihood(date), self.threshold)
        log_decays = particles.thin(SCOUTS)[:, self.parameters.levels :]
        surrogate = centring.bounded(self.quadratic, log_decays)
        curves = self.parameters.curves(particles.positions)
        self._stand_on(Target(surrogate, centring.exact), particles, curves)
        self._cross(self.target.with_likelihood(centring.guide(self._centre())))

    def advance(self, sequence: Sequence, date: int, last: bool = False) -> None:
        """Go on to the likelihood as of `date`. At the `last` date every check is made."""
        count = len(self.cloud.positions)
        try:
            self._step(sequence, date, last)
            self._require_spread()
        except (EstimationError, np.linalg.LinAlgError):
            # The new target is out of this cloud's reach, but not of the prior's.
            self._restarts += 1
            self.start(sequence, date, count)

    def _step(self, sequence: Sequence, date: int, last: bool) -> None:
        probe = last or date % PROBE_EVERY == 0
        centring = Centring(self.parameters, sequence.likelihood(date), self.threshold)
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

    def finish(self, sequence: Sequence, date: int) -> dict[str, float]:
        """Mix the cloud well, weight it to the exact likelihood, and report on both."""
        if self._tied is None and self.parameters.terms.unsigned_changes:
            self._look_around(Centring(self.parameters, sequence.likelihood(date), self.threshold))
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

    def _settle(self, centring: Centring, peak: Peak, count: int) -> None:
        """Temper from the prior to the surrogate's posterior, and from there to the guide's."""
        parameters = self.parameters
        flat = Quadratic(np.zeros_like(peak.centre), np.zeros_like(peak.quadratic.precision))
        self.target, self.quadratic = Target(Collapsed(parameters, flat)), peak.quadratic
        log_decays = self.rng.uniform(*parameters.log_decay_range, (count, parameters.count))
        points = np.hstack([self.rng.standard_normal((count, parameters.levels)), log_decays])
        self.cloud = Cloud(points, np.zeros(count), self.target(points))
        self._cross(Target(peak.target.surrogate))
        self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)
        self._cross(peak.target)
        self._anchor(centring, full=True)
        self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)
        self._check_guide(centring.exact)

    def _look_around(self, centring: Centring) -> None:
        """Start afresh at another peak, if there is a clearly higher one."""
        particles = self.particles()
        # In a curved ridge the cloud's mean lies below its typical particle's peak.
        typical = particles.weights @ np.where(particles.weights > 0, particles.values, 0)
        centre = self._centre()
        height = max(centring.height(centre), float(typical) + self.parameters.levels / 2)
        own = Peak(centre, height + CLEARLY_HIGHER, self.target, self.quadratic)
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
            guide = Centring(self.parameters, exact, self.threshold).guide(self._centre())
        error = error_of(guide)
        while error > GOOD_ERROR and self.threshold > LEAST_THRESHOLD:
            threshold = max(self.threshold / 8, LEAST_THRESHOLD)
            tighter = Centring(self.parameters, exact, threshold).guide(self._centre())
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
                self._anchor(Centring(self.parameters, exact, self.threshold), full=True)
                self._refresh(FINAL_CORRELATION, MOST_FINAL_MOVES // 4)

    def _anchor(self, centring: Centring, full: bool) -> None:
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


def _search_is_due(sequence: Sequence, date: int) -> bool:
    events = sequence.risk.event_counts[:, 0]
    before, now = (1 + events[: max(stop, 0)].sum() for stop in (date - SEARCH_EVERY, date))
    grown = int(math.log(now, SEARCH_GROWTH)) > int(math.log(before, SEARCH_GROWTH))
    return grown and date % SEARCH_EVERY == 0
