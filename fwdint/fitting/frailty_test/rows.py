"""The one-period model's rows: their exact likelihood, and its reduction to sums by period.

A frailty moves all of a period's log hazards alike, and so do the intercept and the macro series.
So the likelihood splits into one of each period's total, which takes the Poisson form with the
exact slope and curvature, and one of the differences between firms, which is expanded to second
order. Other defaults change only a few sums, so a bootstrap sample costs no pass over the rows.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fwdint.data import Panel
from fwdint.errors import EstimationError
from fwdint.fitting.frailty_test.search import FrailtyEstimate, PeriodLikelihood
from fwdint.fitting.one_period import OnePeriod
from fwdint.fitting.regression import Design, Point, combine, diagnose_failure, exit_terms, newton
from fwdint.frailty.exits import period_logs
from fwdint.frailty.shock_quadrature import LOG_CEILING
from fwdint.types import Array, Index

# A default is certain at this hazard, whatever the frailty. Larger ones would swamp the sums.
_CERTAIN_HAZARD = 200.0


@dataclass(frozen=True)
class DefaultRows:
    """A regression of the next period's defaults, with hazards exp(coefficients . x + offset)."""

    design: Design
    offset: Array  # (rows,)
    share: Array  # (rows,), of the period, for which the row was at risk
    period: Index  # (rows,), ascending
    events: Index  # the rows that default
    timed: bool  # whether the defaults have times within their periods

    @classmethod
    def of(cls, model: OnePeriod, panel: Panel, covariates: tuple[str, ...]) -> "DefaultRows":
        """The rows of a fit's one-period model. Any gamma frailties enter as offsets."""
        period = panel.period[model.rows].astype(np.intp)
        return cls(
            design=Design.of(panel._columns(covariates), model.rows.astype(np.intp)),
            offset=_gamma_offsets(model, period),
            share=np.ones(len(period)) if model.exposure is None else model.exposure,
            period=period - period[0],
            events=np.flatnonzero(model.defaulted),
            timed=model.exposure is not None,
        )

    @property
    def periods(self) -> int:
        """The number of periods from the first row's to the last row's."""
        return int(self.period[-1]) + 1

    def estimate(self, covariates: tuple[str, ...]) -> Point:
        """The maximum of the likelihood without a time frailty, or an `EstimationError`."""
        start = np.zeros(len(self.design.scale))
        start[0] = np.log(len(self.events) / (self.share @ np.exp(self.offset)))
        if (best := newton(self, self.at(start))) is None:
            survivors = np.delete(np.arange(len(self.period)), self.events)
            values = self.design.take(np.append(self.events, survivors))[:, 1:]
            cause, remedy = diagnose_failure(values, len(self.events), covariates)
            raise EstimationError(
                f"The test needs the one-period model without a frailty, which cannot be "
                f"estimated from {len(self.events):,} defaults: {cause}. {remedy}."
            )
        return best

    def at(self, coefficients: Array) -> Point:
        """The log likelihood without a time frailty, and its derivatives."""
        exits = self.design.take(self.events)
        weights = self.design.weights(self._survived * np.exp(self.offset))
        terms = self.event_terms(exits @ coefficients + self.offset[self.events])
        return combine(coefficients, self.design.moments(coefficients, weights), exits, terms)

    def marginal(self, coefficients: Array, frailty: FrailtyEstimate) -> float:
        """The log likelihood with a frailty of that loading and persistence integrated out."""
        logs = self.log_hazards(coefficients)
        survived = self.by_period(self._survived * np.exp(logs))
        exits = logs[self.events], self.period[self.events]
        return frailty.integrate(partial(period_logs, survived, *exits, self.timed))

    def log_hazards(self, coefficients: Array) -> Array:
        """Each row's log hazard without a time frailty."""
        logs = (coefficients @ self.design.lanes).ravel()[: len(self.offset)]
        return np.minimum(logs + self.offset, LOG_CEILING)

    def event_terms(self, logs: Array) -> tuple[Array, Array, Array]:
        """What defaults of these log hazards add: see `exit_terms`."""
        return (logs, np.ones_like(logs), np.zeros_like(logs)) if self.timed else exit_terms(logs)

    def by_period(self, values: Array) -> Array:
        """The sum in each period of a value for each row."""
        sums = np.zeros(self.periods)
        sums[self.period[self._starts]] = np.add.reduceat(values, self._starts)
        return sums

    @cached_property
    def _starts(self) -> Index:
        """The first row of each period that has any."""
        return np.flatnonzero(np.diff(self.period, prepend=-1))

    @cached_property
    def _survived(self) -> Array:
        """The share of the period that each row is known to have survived."""
        share = self.share.copy()
        if not self.timed:
            share[self.events] = 0
        return share


class RowExpansion:
    """The sums by period that stand for the rows, near some coefficients and a frailty's path.

    A change d of the reduced likelihood moves the coefficients by `basis` @ d. Its unit is about a
    standard error.
    """

    def __init__(self, rows: DefaultRows, coefficients: Array, path: Array) -> None:
        self.rows, lanes = rows, rows.design.lanes
        self._logs = rows.log_hazards(coefficients)
        hazards = np.exp(self._logs) * rows.share
        if not rows.timed:
            hazards[rows.events] = np.minimum(hazards[rows.events], _CERTAIN_HAZARD)
        self._hazards, self._totals = hazards, rows.by_period(hazards)

        def term_sums(values: Array) -> Array:
            columns = (lanes[:, term].ravel()[: len(values)] for term in range(lanes.shape[1]))
            return np.column_stack([rows.by_period(values * column) for column in columns])

        # Each row's Fisher information on its log hazard.
        weights = hazards * np.exp(path)[rows.period]
        weights *= rows.event_terms(self._logs + path[rows.period])[1]
        sums, totals = term_sums(weights), rows.by_period(weights)
        self._means = sums / np.maximum(totals, 1e-300)[:, None]
        self._residuals = term_sums(hazards) - self._totals[:, None] * self._means
        information = rows.design.moments(0 * coefficients, rows.design.weights(weights))
        self.basis: Array = np.linalg.inv(np.linalg.cholesky(information)).T
        self._within = self.basis.T @ (information - sums.T @ self._means) @ self.basis
        self._whitened_means = self._means @ self.basis

    def likelihood(self, events: Index, path: Array) -> PeriodLikelihood:
        """The reduced likelihood if these rows default. It is closest near the terms `path`."""
        rows, period, growth = self.rows, self.rows.period[events], np.exp(path)
        _, slopes, curvatures = rows.event_terms(self._logs[events] + path[period])
        if not rows.timed:
            # The totals count every row as a survivor.
            hazards = self._hazards[events] * growth[period]
            slopes, curvatures = slopes + hazards, curvatures - hazards
        slope = np.bincount(period, slopes, len(path)) - self._totals * growth
        curvature = np.maximum(
            np.bincount(period, curvatures, len(path)) + self._totals * growth, 0
        )
        score = slopes @ (rows.design.take(events) - self._means[period]) - growth @ self._residuals
        return PeriodLikelihood(
            slope + curvature,
            curvature / growth,
            self._whitened_means,
            score @ self.basis,
            self._within,
        )

    def draw_defaults(self, path: Array, random: np.random.Generator) -> Index:
        """Rows that default, with `path` added to the periods' log hazards.

        A row defaults if a Poisson process along the hazards has a point in it. With exit times,
        its time at risk is taken as given, and each point counts.
        """
        period = np.repeat(np.arange(len(path)), random.poisson(self._totals * np.exp(path)))
        places = np.cumsum(self._totals)[period] - self._totals[period] * random.random(len(period))
        events = np.minimum(np.searchsorted(self._cumulative, places), len(self._hazards) - 1)
        return events if self.rows.timed else np.unique(events)

    @cached_property
    def _cumulative(self) -> Array:
        return np.cumsum(self._hazards)


def _gamma_offsets(model: OnePeriod, period: Index) -> Array:
    """The log of what a row's gamma frailty, filtered on earlier periods, does to its hazard."""
    offsets, gamma = np.zeros(len(period)), model.gamma_frailty
    if gamma is None or not gamma.variance:
        return offsets
    hazard = np.clip(model.hazard, 1e-100, 1e100)
    # A default dated only to its period came about this far into it.
    lived = np.where(model.defaulted, 1 / (2 + hazard), 1.0)
    mass = hazard * (lived if model.exposure is None else model.exposure)
    shape, rate = np.full((2, int(gamma.unit.max()) + 1), 1 / gamma.variance)
    for rows in np.split(np.arange(len(period)), np.flatnonzero(np.diff(period)) + 1):
        unit = gamma.unit[rows]
        offsets[rows] = np.log(shape[unit] * np.log1p(hazard[rows] / rate[unit]) / hazard[rows])
        shape += np.bincount(unit, model.defaulted[rows], len(shape))
        rate += np.bincount(unit, mass[rows], len(rate))
    return offsets
