"""Term structures by simulation, and their delta-method errors (Duffie-Saita-Wang appendix C).

The covariates are linear and Gaussian, so a log intensity is a firm's expected path plus noise
whose distribution is the same for all firms. One set of noise paths therefore serves every firm's
marginal probabilities. It would not do for their joint defaults, which are in `joint`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaincinv, logit, ndtri

from fwdint.errors import InputError
from fwdint.frailty.path_integral import antithetic_normals
from fwdint.kernels.threads import one_blas_thread
from fwdint.risk.scenario import Stress, impulse_responses, shifted_states
from fwdint.risk.term_structure import Steps, average_over_paths
from fwdint.spot.dynamics.autoregression import StateEquation, covariance_root
from fwdint.spot.estimation.posterior import (
    CurrentFrailties,
    FrailtyMoments,
    draw_current_frailties,
    moments,
)
from fwdint.spot.exposure import LOG_CEILING, Exposure
from fwdint.spot.parameters import LOADING, SHOCK, VARIANCE, Estimate, SpotParameters
from fwdint.types import Array, Index

# Derivatives are differences over this many standard errors, on this many of the same paths.
STEP, BAND_PATHS = 0.01, 1024


@dataclass(frozen=True)
class ForecastParameters:
    """One case to simulate: each intensity's parameters, default first, and the dynamics."""

    parameters: tuple[SpotParameters, ...]
    motion: StateEquation


@dataclass(frozen=True)
class SpotForecast:
    """The simulation of some firms from one date, with common random numbers for all cases."""

    estimates: tuple[Estimate, ...]
    columns: tuple[Index, ...]  # where each intensity's covariates stand in the state
    state: Array  # (firms, variables)
    motion: StateEquation
    known: Exposure  # the rows that inform the frailties
    group: Index  # (firms,), -1 for one not among those rows' groups
    gap: int  # the periods from those rows' as-of date to today
    steps: int
    paths: int
    seed: int
    stress: Stress = field(default_factory=Stress)
    fixed: tuple[int, ...] = ()  # where the scenario's series stand in the state
    moves: dict[int, Array] = field(default_factory=dict)  # see `CrossSection.moves`

    @property
    def case(self) -> ForecastParameters:
        """The parameters at their estimates."""
        return ForecastParameters(
            tuple(estimate.parameters for estimate in self.estimates), self.motion
        )

    def variations(self) -> Iterator[ForecastParameters]:
        """Cases `STEP` standard errors away, in independent directions of the intensities."""
        base = self.case
        for index, estimate in enumerate(self.estimates):
            used = estimate.covariance.diagonal() > 0
            for direction in np.linalg.cholesky(estimate.covariance[np.ix_(used, used)]).T:
                vector, moved = estimate.parameters.vector(), list(base.parameters)
                vector[used] += STEP * direction
                moved[index] = SpotParameters.from_vector(vector)
                if (vector[[LOADING, VARIANCE, SHOCK]] < 0).any():
                    vector[used] -= 2 * STEP * direction
                    moved[index] = SpotParameters.from_vector(vector)
                yield replace(base, parameters=tuple(moved))

    def slopes(self, case: ForecastParameters) -> Array:
        """The log intensities' coefficients on the state, (variables, intensities)."""
        slopes = np.zeros((self.state.shape[1], len(case.parameters)))
        for index, (parameters, columns) in enumerate(
            zip(case.parameters, self.columns, strict=True)
        ):
            slopes[columns, index] = parameters.coefficients[1:]
        return slopes

    def expected_logs(self, case: ForecastParameters) -> Array:
        """The log hazards without shocks or frailties, (firms, steps, intensities)."""
        intercepts = np.array([parameters.coefficients[0] for parameters in case.parameters])
        return self._expected(case.motion, self.slopes(case)) + intercepts + self.known.log_period

    def noise(
        self, case: ForecastParameters, covariance: Array, factor: Array
    ) -> tuple[Array, Array, Array]:
        """What shocks of this covariance add to the log hazards, (paths, steps, intensities).

        Also F today, (paths,), from its draws at the as-of date, and its later surprises, (paths,
        steps): F(k) - persistence^k F(0).
        """
        persistence, size = case.parameters[0].persistence, self.state.shape[1]
        random, half = np.random.default_rng([self.seed, 1]), -(-self.paths // 2)
        shocks = random.standard_normal((self.gap + self.steps - 1, half, size + 1))
        shocks = np.concatenate([shocks, -shocks], axis=1)[:, : self.paths]
        for shock in shocks[: self.gap]:
            factor = persistence * factor + shock[:, 0]
        shocks, root = shocks[self.gap :].transpose(1, 0, 2), covariance_root(covariance)
        if self.fixed:
            shocks[..., 1:] = self._given_scenario(shocks[..., 1:], case.motion, root)
        state, slopes, transition = (
            np.zeros((self.paths, size)),
            self.slopes(case),
            case.motion.transition,
        )
        logs = np.zeros((self.paths, self.steps, slopes.shape[1]))
        surprises = np.zeros((self.paths, self.steps))
        for step in range(1, self.steps):
            state = state @ transition + shocks[:, step - 1, 1:] @ root.T
            logs[:, step] = state @ slopes
            surprises[:, step] = persistence * surprises[:, step - 1] + shocks[:, step - 1, 0]
        # The scenario's shifts are no surprise: the variants of `joint` keep them too.
        loading = case.parameters[0].loading
        logs[:, :, 0] += loading * self.stress.frailty_surprises(persistence, self.steps)
        return logs, factor + self.stress.frailty_shift, surprises

    def period_shocks(self, parameters: SpotParameters) -> Array:
        """What the period shock adds to the log default hazards, (paths, steps)."""
        if not parameters.shock_sd:
            return np.zeros((self.paths, self.steps))
        # A separate stream, so that the shock leaves the other draws as they were.
        random = np.random.default_rng([self.seed, 6])
        normals = antithetic_normals(self.steps, self.paths, 1, 0, random)[:, : self.paths, 0, 0]
        return parameters.shock_sd * normals.T.astype(np.float64)

    def common_logs(self, case: ForecastParameters) -> Array:
        """All that the paths add to `expected_logs`, (paths, steps, intensities).

        That is the covariates' noise, the time frailty's term and any period shock.
        """
        return self._common_logs(case, self._frailties(case.parameters[0])[0])

    def run(self, case: ForecastParameters) -> Steps:
        """Each firm's probabilities of default, other exit and survival at each step."""
        default = case.parameters[0]
        factor, frailty_ratio = self._frailties(default)
        firm_hazards = capped_exp(self.expected_logs(case))
        common = capped_exp(self._common_logs(case, factor))

        variance = self.estimates[0].parameters.variance
        if not variance:
            ones = np.ones((256, self.paths))
            return average_over_paths(
                firm_hazards,
                common,
                lambda firms: ones[: firms.stop - firms.start],
                self.known.exact,
            )
        counts = np.append(self.known.group_counts, 0)[self.group]
        distinct, which = np.unique(counts, return_inverse=True)
        levels = np.random.default_rng([self.seed, 2]).permutation(self.paths) + 0.5
        shapes = (1 / default.variance + distinct)[:, None]
        unit_gammas = gammaincinv(shapes, levels / self.paths)
        unit_gammas /= unit_gammas.mean(axis=1, keepdims=True)
        exposures = self.current_frailties.exposures
        draw = np.arange(self.paths) % len(exposures)

        def frailty(firms: slice) -> Array:
            group = self.group[firms]
            rates = 1 / variance + (exposures[:, group] * (group >= 0))[draw].T
            scale = (1 / variance + counts[firms]) * frailty_ratio[group]
            return unit_gammas[which[firms]] * scale[:, None] / rates

        return average_over_paths(firm_hazards, common, frailty, self.known.exact)

    def _common_logs(self, case: ForecastParameters, factor: Array) -> Array:
        """`common_logs`, from these draws of F at the as-of date."""
        default = case.parameters[0]
        logs, today, surprises = self.noise(case, case.motion.covariance, factor)
        frailty = today[:, None] * default.persistence ** np.arange(self.steps) + surprises
        logs[:, :, 0] += default.loading * frailty + self.period_shocks(default)
        return logs

    def _expected(self, motion: StateEquation, observed: Array) -> Array:
        """The expected paths of state @ `observed`, (firms, steps, its columns)."""
        state, transition, path = self.state, motion.transition, []
        for shifts in shifted_states(self.moves, transition, len(state), self.steps):
            path.append((state + shifts) @ observed)
            state = state @ transition + motion.drift
        return np.stack(path, axis=1)

    def _given_scenario(self, shocks: Array, motion: StateEquation, root: Array) -> Array:
        """The standard normal shocks, conditioned on the scenario's paths of its series."""
        fixed = np.eye(len(root))[:, self.fixed]
        expected = self._expected(motion, fixed)
        if (np.ptp(expected, axis=0) > 1e-9 * np.abs(expected).max(axis=(0, 1))).any():
            raise InputError(
                "The dynamics let a series of the scenario differ between firms. Give it one "
                "target and trend for all, and no reversion to a firm's covariates."
            )
        responses = impulse_responses(motion.transition, root, fixed, self.steps)
        return self.stress.condition(shocks, responses, expected[0])

    def _frailties(self, parameters: SpotParameters) -> tuple[Array, Array]:
        """The draws of F at other parameters, and each mean Z there over the estimate's."""
        factor = self.current_frailties.factor
        if parameters is self.estimates[0].parameters:
            return factor, np.ones(self.known.groups + 1)
        base, moved = self._moments, moments(self.known, parameters)
        factor = moved.mean + (factor - base.mean) * moved.sd / base.sd
        return factor, np.append(moved.frailty / base.frailty, 1)

    @cached_property
    def current_frailties(self) -> CurrentFrailties:
        """Draws of the frailties at the as-of date, under the estimates."""
        random = np.random.default_rng([self.seed, 0])
        with one_blas_thread():
            return draw_current_frailties(
                self.known, self.estimates[0].parameters, self.paths, random
            )

    @cached_property
    def _moments(self) -> FrailtyMoments:
        return moments(self.known, self.estimates[0].parameters)


def capped_exp(logs: Array) -> Array:
    """The exponential, kept finite and above zero."""
    return np.exp(np.clip(logs, -LOG_CEILING, LOG_CEILING))


def quantities(steps: Steps, period_years: float) -> dict[str, Array]:
    """The term structure's columns, each (firms, steps). Density and hazard (18) are per year."""
    at_start = np.hstack([np.ones((len(steps.survival), 1)), steps.survival[:, :-1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = -np.log1p(-np.minimum(steps.default / at_start, 1))
    return {
        "pd": np.minimum(steps.default.cumsum(axis=1), 1),
        "other_exit": np.minimum(steps.other.cumsum(axis=1), 1),
        "survival": np.minimum(steps.survival, 1),
        "density": steps.default / period_years,
        "hazard": hazard / period_years,
    }


def bands(
    forecast: SpotForecast,
    motions: Iterator[StateEquation],
    estimates: dict[str, Array],
    level: float,
) -> dict[str, tuple[Array, Array]]:
    """Delta-method bounds around `estimates`, with `motions` the dynamics moved by `STEP` errors.

    They are symmetric in log odds for probabilities, and in logs for rates.
    """
    forecast = replace(forecast, paths=min(forecast.paths, BAND_PATHS))
    years = float(np.exp(forecast.known.log_period))

    def scaled(name: str, values: Array) -> Array:
        if name in ("density", "hazard"):
            return np.log(np.clip(values, 1e-300, 1e300))
        return logit(np.clip(values, 1e-300, 1 - 1e-12))

    def outcome(case: ForecastParameters) -> Array:
        results = quantities(forecast.run(case), years)
        return np.array([scaled(name, results[name]) for name in estimates])

    base = outcome(forecast.case)
    cases = [*forecast.variations(), *(replace(forecast.case, motion=motion) for motion in motions)]
    variance = sum((((outcome(case) - base) / STEP) ** 2 for case in cases), np.zeros_like(base))
    result = {}
    for (name, values), width in zip(
        estimates.items(), ndtri(0.5 + level / 2) * np.sqrt(variance), strict=True
    ):
        back = np.exp if name in ("density", "hazard") else expit
        with np.errstate(over="ignore"):
            low, high = back(scaled(name, values) - width), back(scaled(name, values) + width)
        result[name] = np.minimum(low, values), np.maximum(high, values)
    return result
