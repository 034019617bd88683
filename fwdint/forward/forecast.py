"""From curves and a date's firms to intensities along simulated paths of the common factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from fwdint.errors import InputError
from fwdint.fitting.cross_section import CrossSection
from fwdint.forward.dynamics import MacroDynamics, expected_changes
from fwdint.forward.likelihood.factors import Factors
from fwdint.forward.terms import Scaling, Terms
from fwdint.frailty.distribution import FrailtyDistribution
from fwdint.frailty.path_integral import antithetic_normals
from fwdint.risk.scenario import impulse_responses
from fwdint.risk.term_structure import IntensityPaths
from fwdint.types import Array

# An intensity of exp(this) a period is a certain exit, and its products stay finite.
LARGEST_LOG = 100.0


@dataclass(frozen=True)
class Coefficients:
    """All that a forecast needs of a fit's parameters.

    `default` and `other` are curves of shape (terms, steps), for intensities per year in the user's
    units. `other` is None without other exits. `persistence` is the frailty's, and `dynamics` are
    those of the conditioned series. `shock_sd` is None without a period shock.
    """

    default: Array
    other: Array | None
    persistence: float = 0.0
    dynamics: MacroDynamics | None = None
    shock_sd: float | None = None

    @classmethod
    def of(
        cls,
        default: Array,
        other: Array | None,
        scalars: Sequence[float],
        dynamics: MacroDynamics | None,
    ) -> "Coefficients":
        """From `scalars`: the persistence, and then any period shock's standard deviation."""
        return cls(default, other, scalars[0], dynamics, *scalars[1:])

    @property
    def scalars(self) -> list[Array]:
        """The persistence and any shock's deviation, as a likelihood takes them for one set."""
        return [np.array([one]) for one in (self.persistence, self.shock_sd) if one is not None]


class ForwardForecast:
    """One date's firms and a fixed set of random numbers, to forecast under any coefficients."""

    def __init__(
        self, terms: dict[str, Terms], rows: CrossSection, steps: int, paths: int, seed: int
    ) -> None:
        self.terms, self.steps, self.stress = terms["default"], steps, rows.stress
        self.designs = {name: rows.design(terms[name].covariates) for name in terms}
        self.log_period = np.log(rows.panel.period_years)
        self.series = rows.panel.series(self.terms.macro)[rows.period : rows.period + 1]
        self.series = self.series + rows.shifts_today(self.terms.macro)
        if np.isnan(self.series).any():
            missing = self.terms.macro[int(np.isnan(self.series[0]).argmax())]
            raise InputError(f"The series {missing!r} has no value on {rows.date}. Supply it.")
        moving = self.terms.frailty_change + len(self.terms.macro)
        # Steps come first, so that a longer horizon leaves the shorter ones' paths as they were.
        rng = np.random.default_rng(seed)
        paths = paths if self.terms.has_factors else 2
        normals = antithetic_normals(steps + 1, paths, 1, moving, rng)[:, :, 0].astype(np.float64)
        self.quantile_levels, self.ageing = ndtr(normals[0, :, 0]), normals[1, :, 0]
        self.normals = normals[1:, :, 1:].transpose(1, 0, 2)
        # A separate stream, so that the shock leaves the factors' paths as they were.
        if self.terms.shock:
            shocks = antithetic_normals(steps, paths, 1, 0, np.random.default_rng([seed, 1]))
            self.shocks = shocks[:, :, 0, 0].T.astype(np.float64)

    def draw_frailty(
        self, distribution: FrailtyDistribution, which: int, date: int, persistence: float
    ) -> Array:
        """One draw for each path of the frailty at `date`, from the distribution's set `which`.

        Beyond the distribution's last date, the draws are carried forward by the AR(1) alone.
        """
        known = min(max(date, 0), distribution.mean.shape[1] - 1)
        draws = distribution.quantiles(which, known, self.quantile_levels)
        kept = persistence ** max(date - known, 0)
        aged = kept * draws + np.sqrt((1 - kept**2) / (1 - persistence**2)) * self.ageing
        return aged + self.stress.frailty_shift

    def paths(self, coefficients: Coefficients, frailty_now: Array | None) -> IntensityPaths:
        """The firms' intensities, and the factors' multiplier along each path.

        `frailty_now` is from `draw_frailty`, or None without a frailty.
        """
        curves, scaling = coefficients.default[:, : self.steps], Scaling.identity(self.terms)
        factors = Factors.build(self.terms, scaling, self.series, coefficients.dynamics, self.steps)
        frailty_now = np.zeros(len(self.normals)) if frailty_now is None else frailty_now
        normals = self._normals(coefficients.dynamics)
        common = factors.paths(curves, coefficients.persistence, 0, frailty_now, normals)
        if len(self.stress.later_frailty):
            surprises = self.stress.frailty_surprises(coefficients.persistence, self.steps)
            common += curves[self.terms.names.index("frailty_change")] * surprises
        if coefficients.shock_sd:
            common += coefficients.shock_sd * self.shocks
        default = self._intensity("default", curves)
        other = coefficients.other
        return IntensityPaths(
            default,
            np.zeros_like(default) if other is None else self._intensity("other", other),
            np.exp(np.minimum(common, LARGEST_LOG)),
        )

    def _normals(self, dynamics: MacroDynamics | None) -> Array:
        """The factors' innovations, given the scenario if there is one."""
        if dynamics is None or not self.stress.series:
            return self.normals
        fixed = np.eye(len(self.terms.macro))[:, [*map(self.terms.macro.index, self.stress.series)]]
        root = np.linalg.cholesky(dynamics.covariance).astype(np.float64)
        responses = impulse_responses(dynamics.persistence.T, root, fixed, self.steps)
        expected = (self.series + expected_changes(dynamics, self.series, self.steps)[0]) @ fixed
        normals = self.normals.copy()
        macro = normals[:, 1:, int(self.terms.frailty_change) :]
        macro[:] = self.stress.condition(macro, responses, expected)
        return normals

    def _intensity(self, name: str, curves: Array) -> Array:
        """The firms' intensities per period without the factors, as (firms, steps)."""
        design = self.designs[name]
        with np.errstate(over="ignore", invalid="ignore"):
            logs = design @ curves[: design.shape[1], : self.steps] + self.log_period
        # A sum that overflowed on the way has lost even its sign. `predict` names the firm.
        return np.exp(np.where(np.isfinite(logs), np.minimum(logs, LARGEST_LOG), np.nan))
