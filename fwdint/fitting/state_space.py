"""A fit's time frailty as a state-space model of the `particles` library.

The state at time t is the frailty at the panel's date t. The observation holds, for each row of
that date, whether it defaulted in the next period. See `one_period` for the distribution of both.
A period shock is no part of the state: it is integrated out of the observation's distribution.
"""

from typing import Any

import numpy as np
from particles import distributions, state_space_models

from fwdint.data import Panel
from fwdint.errors import EstimationError, InputError
from fwdint.fitting.one_period import OnePeriod
from fwdint.fitting.regression import exit_terms
from fwdint.frailty.shock_quadrature import ShockQuadrature
from fwdint.types import Array, Mask


def state_space_model(
    one_period: OnePeriod, panel: Panel, name: str
) -> tuple["FrailtyModel", list[Array]]:
    """The model at the fit's estimate, and one observation for each date before the as-of date."""
    if one_period.time_frailty is None:
        raise InputError(
            f"This {name} fit has no time frailty, so it has no hidden state. Fit dsw-f, pc-f, "
            "pc-m or spot-frailty, and check that the frailty's loading is above zero."
        )
    if one_period.gamma_frailty is not None and one_period.gamma_frailty.variance > 0:
        raise InputError(
            f"The gamma frailties of {name} tie its dates together, so the time frailty alone "
            "is not a state-space model. Fit spot-frailty for one."
        )
    if not (
        np.isfinite(one_period.hazard) & ((one_period.hazard > 0) | ~one_period.defaulted)
    ).all():
        raise EstimationError(
            "Some default intensities overflow or vanish at these coefficients. Check that they "
            "are for intensities per year, in the units of the panel's columns."
        )
    period = panel.period[one_period.rows]
    dates = [np.flatnonzero(period == date) for date in range(panel.as_of)]
    model = FrailtyModel(
        **vars(one_period.time_frailty),
        hazards=[one_period.hazard[rows] for rows in dates],
        exposures=None
        if one_period.exposure is None
        else [one_period.exposure[rows] for rows in dates],
        period_years=panel.period_years,
    )
    return model, [one_period.defaulted[rows].astype(float) for rows in dates]


class FrailtyModel(state_space_models.StateSpaceModel):
    """An AR(1) frailty with unit shocks, observed through each date's defaults.

    `loading`, `persistence`, `start_sd` and `shock_sd` are those of `TimeFrailty`, and may be
    changed. The methods' names are those that the `particles` library requires.
    """

    def PX0(self) -> Any:
        """The distribution of the frailty at the first date."""
        return distributions.Normal(scale=self.start_sd) if self.start_sd else distributions.Dirac()

    def PX(self, t: int, xp: Array) -> Any:
        """The distribution of the frailty at date t, given its previous value `xp`."""
        return distributions.Normal(loc=self.persistence * xp)

    def PY(self, t: int, xp: Array | None, x: Array) -> Any:
        """The distribution of date t's default indicators, given the frailty `x`."""
        shifts = self.loading * np.atleast_1d(x)
        if self.exposures is None:
            return _Defaults(self.hazards[t], shifts, self.shock_sd)
        return _TimedDefaults(
            self.hazards[t], shifts, self.shock_sd, self.exposures[t], self.period_years
        )

    def upper_bound_log_pt(self, t: int) -> float:
        """The largest log transition density, which the library's smoothers need."""
        return float(-0.5 * np.log(2 * np.pi))


class _Defaults(distributions.ProbDist):
    """One date's defaults, under each of several shifts of all the log hazards."""

    def __init__(self, hazards: Array, shifts: Array, shock_sd: float) -> None:
        self.hazards, self.shifts, self.shock_sd, self.dim = hazards, shifts, shock_sd, len(hazards)

    def logpdf(self, x: Array) -> Array:
        """The log probability of the default indicators `x` under each shift, over the shock."""
        defaulted = np.ravel(x) > 0
        shock = ShockQuadrature.build(self.shifts, abs(self.shock_sd), defaulted.sum())
        return shock.average(self._given_effects(defaulted, shock.effects))

    def _given_effects(self, defaulted: Mask, effects: Array) -> Array:
        """The log probability with each effect added to the log hazards."""
        events = exit_terms(effects[:, None] + np.log(self.hazards[defaulted]))[0]
        return events.sum(axis=1) - np.exp(effects) * self.hazards[~defaulted].sum()

    def rvs(self, size: int | None = None) -> Array:
        """Draw default indicators, from NumPy's global state as all of that library does."""
        shifts = self.shifts
        if self.shock_sd:
            shocks = np.random.standard_normal(size or len(shifts))  # noqa: NPY002
            shifts = shifts + self.shock_sd * shocks
        hazards = np.outer(np.exp(shifts), self.hazards)
        waits = np.random.standard_exponential((size or len(hazards), self.dim))  # noqa: NPY002
        return (waits < hazards).astype(float)


class _TimedDefaults(_Defaults):
    """With exact exit times: a density in years, at the times that the panel records."""

    def __init__(
        self, hazards: Array, shifts: Array, shock_sd: float, exposures: Array, years: float
    ) -> None:
        super().__init__(hazards, shifts, shock_sd)
        self.exposures, self.years = exposures, years

    def _given_effects(self, defaulted: Mask, effects: Array) -> Array:
        """The log density of the defaults at their recorded times, under each effect."""
        logs = np.log(self.hazards[defaulted] / self.years)
        survival = np.exp(effects) * (self.hazards @ self.exposures)
        return logs.sum() + len(logs) * effects - survival

    def rvs(self, size: int | None = None) -> Array:
        """Refuse to draw, since the exit times are taken as given."""
        raise InputError(
            "This model takes the panel's exit times as given, so it cannot simulate defaults. "
            "Read the panel without exit times for that."
        )
