"""The unsmoothed model `dsw-free`: one maximum-likelihood fit for each step.

A row at risk in step k exits with probability 1 - exp(-dt exp(alpha(k) . x)). That is a
complementary log-log regression with offset log(dt), whose log likelihood is concave. Newton's
method therefore fails only where there is no single maximum, or none that double precision can
hold, and the search for the cause is left until it does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from fwdint.data import Panel
from fwdint.errors import EstimationError, InputError
from fwdint.fitting.cross_section import CrossSection
from fwdint.fitting.fit import Vintage
from fwdint.fitting.intensities import OUTCOMES, intensities_with_events
from fwdint.fitting.progress import Report
from fwdint.fitting.regression import (
    Design,
    Point,
    combine,
    diagnose_failure,
    exit_terms,
    inverse,
    newton,
)
from fwdint.forward.fits.base import ForwardFit
from fwdint.forward.fits.cautions import announce
from fwdint.forward.fits.clocks import CLOCKS, Clock, events_known
from fwdint.forward.fits.given import GivenFit
from fwdint.forward.fits.intervals import SELF_NORMALIZED, IntervalForm, RecursiveCurves
from fwdint.forward.forecast import Coefficients, ForwardForecast
from fwdint.forward.likelihood.risk_sets import survived_steps
from fwdint.forward.settings import ForwardSettings, terms_of
from fwdint.kernels.threads import one_blas_thread
from fwdint.risk.term_structure import term_structure
from fwdint.risk.uncertainty import Uncertainty, log_hazard
from fwdint.store import Snapshot
from fwdint.text import quoted
from fwdint.types import Array, Integers

_EXITS = {"default": "default", "other": "other exit"}
METHODS = ("observed-information", "clustered-date", SELF_NORMALIZED)
# The share of a change in the curves over which a PD's derivative is taken.
_STEP = 1e-3


@dataclass(frozen=True)
class StepwiseEstimates:
    """One intensity's estimates, per year and in the user's units, with the intercept first."""

    curves: Array  # (1 + covariates, horizon)
    covariance: Array  # (horizon, 1 + covariates, 1 + covariates), inverse observed information
    log_likelihood: Array  # (horizon,)
    events: Integers  # (horizon,)
    rows: Integers  # (horizon,), at risk


def fit_steps(
    panel: Panel,
    intensity: str,
    covariates: tuple[str, ...],
    horizon: int,
    start: Array | None = None,
) -> StepwiseEstimates:
    """Fit steps 0 to ``horizon - 1`` of the "default" or the "other" intensity, separately.

    ``start`` is a guess at ``curves``, such as last month's. It saves time and does not change the
    answer. Without it, each step starts from the one before.

    Raises
    ------
    EstimationError
        If a step has no single finite maximum, with the step, the columns and the remedy.
    """
    _check_arguments(intensity, len(covariates), horizon, start)
    survived = survived_steps(panel, intensity)
    exits = np.flatnonzero(panel.outcome == OUTCOMES[intensity])
    exit_step = panel.at_risk[exits] - 1
    events, rows = _count(survived, exit_step, intensity, horizon)

    exposed = np.flatnonzero(panel.at_risk > 0)
    design = Design.of(panel._columns(covariates), exposed)
    exit_design, survived = design.take(np.searchsorted(exposed, exits)), survived[exposed]
    log_period = np.log(panel.period_years)

    fits: list[Point] = []
    with one_blas_thread():
        for index in range(horizon):
            survivors = design.weights(survived > index)
            step = _Step(index, design, survivors, exit_design[exit_step == index], rows[index])
            guess = fits[-1].coefficients if fits else None
            if start is not None:
                with np.errstate(over="ignore", invalid="ignore"):
                    guess = design.from_user(start[:, index])
                    guess[0] += log_period
            fit = _maximize(step, guess)
            if fit is None:
                raise _diagnose(step, intensity, covariates)
            fits.append(fit)

    with np.errstate(over="ignore", invalid="ignore"):
        to_user = design.to_user
        curves = to_user @ np.column_stack([fit.coefficients for fit in fits])
        covariance = to_user @ np.array([inverse(fit.information) for fit in fits]) @ to_user.T
    curves[0] -= log_period
    _check_units(covariance, design.scale, covariates)
    return StepwiseEstimates(
        curves=curves,
        covariance=(covariance + covariance.transpose(0, 2, 1)) / 2,
        log_likelihood=np.array([fit.value for fit in fits]),
        events=events,
        rows=rows,
    )


@dataclass(frozen=True)
class _Step:
    """The regression of one step. Its first term is a column of ones."""

    index: int
    design: Design
    survivors: Array  # the design's weights: one for a row that survived the step
    exits: Array  # (events, terms)
    rows: int

    def at(self, coefficients: Array) -> Point:
        """The log likelihood and its derivatives at these coefficients."""
        moments = self.design.moments(coefficients, self.survivors)
        return combine(coefficients, moments, self.exits, exit_terms(self.exits @ coefficients))


def _maximize(step: _Step, guess: Array | None) -> Point | None:
    """Newton's method from the guess, or from a constant hazard if the guess is worse or fails."""
    events = len(step.exits)
    if events == step.rows:
        return None
    hazard = -np.log1p(-events / step.rows)
    constant_value = events * np.log(events / step.rows) - (step.rows - events) * hazard
    # The bound refuses NaN too, and keeps a wild guess from overflowing.
    if guess is not None and np.abs(guess).max() < 1e100:
        point = step.at(guess)
        if point.value >= constant_value and (fit := newton(step, point)) is not None:
            return fit
    constant = np.zeros(step.exits.shape[1])
    constant[0] = np.log(hazard)
    return newton(step, step.at(constant))


def _check_arguments(intensity: str, covariates: int, horizon: int, start: Array | None) -> None:
    if intensity not in OUTCOMES:
        raise InputError(f"The intensity must be 'default' or 'other', not {intensity!r}.")
    if not isinstance(horizon, Integral) or horizon < 1:
        raise InputError(f"The horizon must be a whole number of periods from 1, not {horizon!r}.")
    if start is not None and start.shape != (1 + covariates, horizon):
        raise InputError(
            f"The starting curves have shape {start.shape}. Give {(1 + covariates, horizon)}: a "
            "row for the intercept and for each covariate, and a column for each step."
        )


def _check_units(covariance: Array, scale: Array, covariates: tuple[str, ...]) -> None:
    """Refuse a column whose units put its coefficient's variance out of range."""
    if not (np.isfinite(covariance).all() and (covariance.diagonal(0, 1, 2) > 0).all()):
        term = 1 + int(np.abs(np.log(scale[1:])).argmax())
        raise InputError(
            f"Column {covariates[term - 1]!r} varies by {scale[term]:.0e}, which puts its "
            "coefficient's variance out of floating-point range. Change its units."
        )


def _count(
    survived: NDArray[np.int32], exit_step: NDArray[np.int32], intensity: str, horizon: int
) -> tuple[Integers, Integers]:
    """The events and the rows at risk in each step, every one of which must have an event."""
    events = np.append(np.bincount(exit_step), 0).astype(np.int64)
    empty = int(events.argmin())
    if empty < horizon:
        remedy = f"Use a horizon of at most {empty}, or" if empty else "Check the events, or use"
        raise EstimationError(
            f"Step {empty} has no {_EXITS[intensity]} among its {(survived > empty).sum():,} rows "
            f"at risk, so its intensity cannot be estimated. {remedy} a longer history."
        )
    ended = np.cumsum(np.bincount(survived, minlength=horizon)[:horizon])
    return events[:horizon], events[:horizon] + len(survived) - ended


def _diagnose(step: _Step, intensity: str, covariates: tuple[str, ...]) -> EstimationError:
    """Say why a step has no maximum."""
    survivors = step.design.take(np.flatnonzero(step.survivors))
    values = np.concatenate([step.exits, survivors])[:, 1:]
    cause, remedy = diagnose_failure(
        values, len(step.exits), covariates, ", or use a smoothed model"
    )
    shorter = f", or use a horizon of at most {step.index}" if step.index else ""
    return EstimationError(
        f"Step {step.index} of the {_EXITS[intensity]} intensity, with {len(step.exits):,} "
        f"events in {step.rows:,} rows, cannot be estimated: {cause}. {remedy}{shorter}."
    )


_DIMENSIONS = {
    "curves": ("term", "step"),
    "covariance": ("step", "term", "other_term"),
    "log_likelihood": ("step",),
    "events": ("step",),
    "rows": ("step",),
}


class StepwiseFit(ForwardFit):
    """A fit of `dsw-free`, with a separate regression for each step.

    Its usual intervals come from each step's observed information, as if firms were independent.
    The others come from what each date adds to the estimate's error.
    """

    def __init__(
        self,
        model: ForwardSettings,
        panel: Panel,
        estimates: dict[str, StepwiseEstimates],
        seed: int,
    ) -> None:
        other = estimates["other"].curves if "other" in estimates else None
        super().__init__(model, panel, Coefficients(estimates["default"].curves, other), seed)
        self._estimates = estimates
        self._log_likelihoods = {
            intensity: float(estimate.log_likelihood.sum())
            for intensity, estimate in estimates.items()
        }

    @classmethod
    def _estimate(
        cls, model: ForwardSettings, panel: Panel, seed: int, starts: dict[str, Array] | None = None
    ) -> Self:
        terms = terms_of(model, panel)
        estimates = {
            name: fit_steps(
                panel, name, terms[name].covariates, model.horizon, (starts or {}).get(name)
            )
            for name in intensities_with_events(panel, model.horizon)
        }
        return cls(model, panel, estimates, seed)

    @classmethod
    def _restore(cls, model: ForwardSettings, panel: Panel, snapshot: Snapshot) -> "StepwiseFit":
        estimates = {
            intensity: StepwiseEstimates(**{name: dataset[name].to_numpy() for name in _DIMENSIONS})
            for intensity, dataset in snapshot.arrays.items()
        }
        return cls(model, panel, estimates, snapshot.meta["fit"]["seed"])

    def _with_intervals(self, clock: str | None, simultaneous: bool, method: str | None) -> Self:
        if method not in (None, *METHODS):
            raise InputError(f"The method is one of {quoted(METHODS)}, not {method!r}.")
        if not (clock is not None or simultaneous or method == SELF_NORMALIZED):
            return self
        if method not in (None, SELF_NORMALIZED):
            raise InputError(
                f"A clock and simultaneous bands are for self-normalized intervals, not {method}. "
                "Leave the method out."
            )
        return self._copy_on(CLOCKS[0] if clock is None else clock)

    def _half_widths_of(
        self, form: IntervalForm, intensity: str, level: float, quiet: bool = False
    ) -> tuple[Array, str]:
        if self._clock:
            return super()._half_widths_of(form, intensity, level, quiet)
        if form.method == "clustered-date":
            errors = form.moved(self._errors_by_date(intensity))
            dates = errors.any(axis=1).sum(axis=0)
            if dates.min() <= errors.shape[1]:
                raise InputError(
                    f"Clustered errors need more dates than the {errors.shape[1]} coefficients, "
                    f"and step {dates.argmin()} has {dates.min()}. Choose another method."
                )
            variances = (errors**2).sum(axis=0) * dates / (dates - 1)
        else:
            covariance = self._estimates[intensity].covariance
            weights = form.moved(np.eye(covariance.shape[1]))
            variances = np.einsum("ta,kab,tb->tk", weights, covariance, weights)
        return ndtri(0.5 + level / 2) * np.sqrt(variances), form.method or METHODS[0]

    def _errors_by_date(self, intensity: str) -> Array:
        """What the events of each period add to the estimate, as (periods, terms, steps).

        It is their score times the inverse information, so the sum over the periods is zero.
        """
        panel, estimate = self.panel, self._estimates[intensity]
        values = panel._columns(self._terms[intensity].covariates)
        survived, exited = survived_steps(panel, intensity), panel.outcome == OUTCOMES[intensity]
        dates, starts = np.unique(panel.period, return_index=True)
        errors = np.zeros((panel.as_of + 1, *estimate.curves.shape))
        for step, coefficients in enumerate(estimate.curves.T):
            logs = coefficients[0] + values @ coefficients[1:] + np.log(panel.period_years)
            slopes = -np.exp(np.where(survived > step, logs, -np.inf))
            exits = exited & (panel.at_risk == step + 1)
            slopes[exits] = exit_terms(logs[exits])[1]
            scores = np.add.reduceat(np.column_stack([slopes, slopes[:, None] * values]), starts)
            known = dates + step < panel.as_of
            errors[dates[known] + step + 1, :, step] = scores[known] @ estimate.covariance[step]
        return errors

    def _recursive_curves(self, intensity: str) -> RecursiveCurves:
        """Linearized recursive estimates, whose information is taken to follow the clock."""
        curves, periods = self._curves[intensity], np.arange(self.panel.as_of + 1)
        counts = events_known(self.panel, intensity, self.model.horizon)
        clock = Clock(self._clock or CLOCKS[0], periods, counts, smooth=False)
        readings = clock.readings(np.eye(self.model.horizon))[:, None]
        factors = readings[-1] / np.where(readings > 0, readings, np.inf)
        errors = self._errors_by_date(intensity).cumsum(axis=0)
        return RecursiveCurves(
            curves + (errors - errors[-1]) * factors, clock, (False,) * len(curves)
        )

    def _uncertainty(self, rows: CrossSection, horizon: int, paths: int, seed: int) -> Uncertainty:
        announce(self._cautions("default"))
        recursive, forecast = (
            self._recursive_curves("default"),
            ForwardForecast(self._terms, rows, horizon, 2, seed),
        )

        def log_hazards(curves: Array) -> Array:
            # The first estimates are far out, so only the direction of each is followed.
            near = self._curves["default"] + _STEP * (curves - self._curves["default"])
            intensities = forecast.paths(replace(self._coefficients, default=near), None)
            return log_hazard(term_structure(intensities).default[:, -1]) / _STEP

        estimates = np.array([log_hazards(curves) for curves in recursive.curves])
        return recursive.uncertainty(estimates, np.zeros(len(estimates)), horizon, paths, seed)

    def _pd_interval(
        self, rows: CrossSection, horizons: list[int], estimate: Array, level: float, seed: int
    ) -> tuple[Array, Array]:
        raise InputError(
            f"{self.name} fits each step alone, so it does not know how their errors add up in a "
            "PD. Fit dsw for the intervals of PDs."
        )

    def _refit(self, panel: Panel, rebuild: bool, report: Report) -> Self:
        return self._estimate(self.model, panel, self.seed, None if rebuild else self._curves)

    def _details(self) -> dict[str, Any]:
        steps = {
            intensity: {
                name: getattr(estimate, name).tolist()
                for name in ("rows", "events", "log_likelihood")
            }
            for intensity, estimate in self._estimates.items()
        }
        return super()._details() | {"by_step": steps}

    def _vintages_for(self, panel: Panel, dates: range) -> Iterator[Vintage]:
        yield Vintage(GivenFit._on_later_panel(self, panel), dates)

    def _snapshot_parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        arrays = {
            intensity: xr.Dataset(
                {name: (axes, getattr(estimate, name)) for name, axes in _DIMENSIONS.items()},
                self.curves(intensity).coords,
            )
            for intensity, estimate in self._estimates.items()
        }
        return self._record("stepwise"), arrays
