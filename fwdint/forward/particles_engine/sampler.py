"""One intensity's exact pseudo-posterior, by the adaptive tempering of the `particles` library.

The library weights, resamples and makes the Metropolis steps. This module gives it the target,
picks each exponent, and says when to stop moving. Nothing here comes from the default sampler.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import particles
from particles import resampling, smc_samplers
from scipy.optimize import brentq

from fwdint.errors import EstimationError
from fwdint.fitting.intensities import OUTCOMES
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.particles_engine.prior import Reparametrization, draw_prior, log_prior
from fwdint.types import Array

# Moves go on until no coordinate is more correlated than this with where it started.
CORRELATION_ON_THE_WAY, CORRELATION_AT_THE_END = 0.5, 0.15
# Caps on the moves at one exponent. A run that mixes poorly within them draws a warning.
MOST_MOVES_ON_THE_WAY, MOST_MOVES_AT_THE_END = 300, 1200
# A run that needs more is given up as stuck.
MOST_TEMPERING_STEPS = 1000
# Shares of the library's random-walk step. The short one gets into the corners of the bounds.
STEP_SHARES = (1.0, 0.3)

_GLOBAL_STATE = threading.Lock()


@dataclass(frozen=True)
class Sample:
    """Equally weighted particles."""

    positions: Array
    log_likelihoods: Array
    diagnostics: dict[str, float]


def sample(likelihoods: LikelihoodsByDate, show: Callable[[float], None]) -> Sample:
    """Temper from the prior to the as-of date's target. `show` sees each exponent."""
    stream = np.random.default_rng([likelihoods.seed, 4, OUTCOMES[likelihoods.intensity]])
    model = _Tempering(likelihoods, stream)
    smc = particles.SMC(fk=model, N=likelihoods.settings.particles, collect="off", verbose=False)
    while not model.done(smc):
        if smc.t >= MOST_TEMPERING_STEPS:
            raise model.failure(f"it took {smc.t:,} tempering steps")
        with as_global(stream.bit_generator):
            next(smc)
        show(model.exponent)
    distinct = len(np.unique(smc.X.theta, axis=0)) / smc.N
    # There is no approximate likelihood to correct for.
    effort = {"distinct_share": distinct, "exact_correction": 0, "total_tempering_steps": smc.t - 1}
    return Sample(smc.X.theta, smc.X.llik, model.diagnostics | effort)


@contextmanager
def as_global(bits: np.random.BitGenerator) -> Iterator[None]:
    """Let `bits` serve NumPy's global functions, which the library uses, one fit at a time."""
    legacy: Any = np.random
    with _GLOBAL_STATE:
        # The state also holds a spare normal draw, which a change of generator discards.
        theirs, state = legacy.get_bit_generator(), legacy.get_state(legacy=False)
        legacy.set_bit_generator(bits)
        try:
            yield
        finally:
            legacy.set_bit_generator(theirs)
            legacy.set_state(state)


class _Tempering(smc_samplers.FKSMCsampler):
    """The library's Feynman-Kac model. It ends with a round of moves at the exponent 1."""

    def __init__(self, likelihoods: LikelihoodsByDate, stream: np.random.Generator) -> None:
        super().__init__(wastefree=False)
        self.likelihoods, self.parameters, self.stream = likelihoods, likelihoods.parameters, stream
        self.likelihood = likelihoods.likelihood(likelihoods.panel.as_of)
        self.exponent, self.finished = 0.0, False
        self.diagnostics: dict[str, float] = {}
        self.moves = self.evaluations = self.failures = 0
        # The variance of a mean over the particles, over that of as many independent draws.
        self.inflation = 1.0

    def failure(self, reason: str) -> EstimationError:
        """The error to raise, with the exponent reached and a remedy."""
        return EstimationError(
            f"The particles engine failed on the {self.likelihoods.intensity} intensity at the "
            f"exponent {self.exponent:.2g}: {reason}. Use more particles. "
            f"{self.likelihoods.advice()}"
        )

    def done(self, smc: Any) -> bool:
        """Whether the moves at the exponent 1 have been made."""
        return self.finished

    def time_to_resample(self, smc: Any) -> bool:
        """Always true. It also records the variance that the weights have added."""
        self.inflation *= float(smc.N / smc.wgts.ESS)
        return True

    def M0(self, N: int) -> Any:
        """The first N particles, from the prior."""
        positions = draw_prior(self.parameters, N, self.stream)
        return smc_samplers.ThetaParticles(theta=positions, llik=self._evaluate(positions))

    def logG(self, t: int, xp: Any, x: Any) -> Array:
        """The log weights of the longest step that leaves half of the finite ones effective.

        The library's own search starts at 1e-12, and draws from this prior need far smaller steps.
        """
        if self.finished:
            return np.zeros(x.N)
        finite = x.llik[np.isfinite(x.llik)]
        if len(finite) <= 2 * x.theta.shape[1]:
            raise self.failure(f"only {len(finite)} particles have a likelihood")

        def excess(log_step: float) -> float:
            return float(resampling.essl(np.exp(log_step) * finite) - len(finite) / 2)

        step = 1 - self.exponent
        if excess(np.log(step)) >= 0:
            self.exponent = 1.0
        else:
            step = float(np.exp(brentq(excess, -np.log(10 * np.ptp(finite)), np.log(step))))
            self.exponent += step
        return step * x.llik

    def M(self, t: int, xp: Any) -> Any:
        """Move the resampled particles `xp` at the current exponent."""
        self.finished = self.exponent >= 1
        coordinates = Reparametrization(
            self.parameters, self.exponent * self.likelihoods.risk.event_counts.sum(axis=0)
        )

        def target(x: Any, known: Array | None = None) -> None:
            x.positions, log_jacobian = coordinates.positions(x.theta)
            prior = log_prior(self.parameters, x.positions)
            x.llik = np.full(x.N, -np.inf) if known is None else known
            if known is None and (allowed := np.isfinite(prior)).any():
                x.llik[allowed] = self._evaluate(x.positions[allowed])
            x.lpost = prior + log_jacobian + self.exponent * x.llik

        cloud = smc_samplers.ThetaParticles(theta=coordinates.points(xp.theta))
        target(cloud, xp.llik)
        cloud = self._decorrelate(cloud, target)
        return smc_samplers.ThetaParticles(theta=cloud.positions, llik=cloud.llik)

    def _decorrelate(self, cloud: Any, target: Callable[[Any], None]) -> Any:
        """Make Metropolis moves until the cloud has decorrelated, and record the diagnostics."""
        goal = CORRELATION_AT_THE_END if self.finished else CORRELATION_ON_THE_WAY
        most = MOST_MOVES_AT_THE_END if self.finished else MOST_MOVES_ON_THE_WAY
        # A proposal fitted to the particles that it moves would pull them in from the tails.
        # Resampling leaves copies side by side, so the two halves share next to none.
        first, second = np.array_split(np.arange(cloud.N), 2)
        halves = cloud[first], cloud[second]
        kernels = self._kernels(halves[1]), self._kernels(halves[0])
        start, before = _scores(cloud), (self.failures, self.evaluations)
        rates: list[float] = []
        correlation = 1.0
        while correlation > goal and len(rates) < most:
            for turn in zip(*kernels, strict=True):
                pair = []
                for half, (kernel, tuning) in zip(halves, turn, strict=True):
                    half.shared = tuning
                    pair.append(kernel.step(half, target))
                rates.append(float(np.mean(pair)))
            cloud = cloud.concatenate(*halves)
            correlation = float((start * _scores(cloud)).mean(axis=0).max())
        if not np.isfinite(correlation + sum(rates)):
            raise self.failure("its moves gave no number")
        self.moves += len(rates)
        # What the moves did not forget of the weights and of the earlier steps.
        self.inflation = min(1 + correlation**2 * self.inflation, cloud.N)
        worst = max(correlation, self.diagnostics.get("largest_correlation", -1))
        self.diagnostics = {
            "effective_sample_size": cloud.N / self.inflation,
            "effective_share": 1 / self.inflation,
            "acceptance": float(np.mean(rates)),
            "correlation": correlation,
            "largest_correlation": worst,
            "failed_share": (self.failures - before[0]) / max(self.evaluations - before[1], 1),
            "moves": len(rates),
            "total_moves": self.moves,
            "total_evaluations": self.evaluations,
            "total_failed_evaluations": self.failures,
        }
        return cloud

    def _kernels(self, cloud: Any) -> list[tuple[Any, dict[str, Array]]]:
        """The library's Metropolis kernels, each with its tuning to these particles."""
        walk, jump = smc_samplers.ArrayRandomWalk(), smc_samplers.ArrayIndependentMetropolis()
        tunings = []
        for kernel in (jump, walk):
            cloud.shared = {}
            try:
                kernel.calibrate(np.full(cloud.N, 1 / cloud.N), cloud)
            except np.linalg.LinAlgError as error:
                raise self.failure("the particles' covariance is singular") from error
            tunings.append(cloud.shared)
        walks = [(walk, {"chol_cov": share * tunings[1]["chol_cov"]}) for share in STEP_SHARES]
        return [(jump, tunings[0]), *walks]

    def _evaluate(self, positions: Array) -> Array:
        """The log likelihoods. A NaN is counted as a failure, and becomes minus infinity."""
        parameters = self.parameters
        with np.errstate(all="ignore"):
            values = self.likelihood(parameters.curves(positions), *parameters.scalars(positions))
        failed = ~(values < np.inf)
        self.evaluations += len(values)
        self.failures += int(failed.sum())
        return np.where(failed, -np.inf, values)


def _scores(cloud: Any) -> Array:
    """Ranks of the coordinates and of the log likelihood, each with mean 0 and variance 1."""
    columns = np.column_stack([cloud.theta, cloud.llik]).argsort(axis=0).argsort(axis=0)
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)
