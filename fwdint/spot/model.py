"""`SpotModel`: from settings and a panel to a fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from fwdint.data import Panel
from fwdint.data.files import Source, quoted
from fwdint.errors import InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.columns import covariate_values
from fwdint.fitting.progress import progress_bar
from fwdint.fitting.settings import as_panel
from fwdint.spot.dynamics import CovariateDynamics
from fwdint.spot.fit import SpotFit
from fwdint.spot.fitted_dynamics import check_drivers
from fwdint.spot.intensities import estimate_all, evaluate_all
from fwdint.spot.parameters import Estimate, Parameters
from fwdint.spot.settings import Settings, columns_of
from fwdint.store import Snapshot

Coefficients = Mapping[str, float] | pd.Series


@dataclass(frozen=True, repr=False)
class SpotModel(Settings):
    """A spot-intensity model. In the period after date t, a firm's default intensity is

        Z exp(coefficients . x(t) + loading F(t)),

    with covariates x, a latent time frailty F and a gamma frailty Z of mean 1. Other exits have
    the covariates alone. Longer horizons come from the dynamics of x and F.

    Parameters
    ----------
    name
        "spot" has no frailty and "spot-frailty" has F. "spot-heterogeneity" has a Z for each firm,
        and "spot-industry" one for each of the panel's groups. "spot-frailty-heterogeneity" and
        "spot-dual" add F to those two.
    horizon
        How far term structures go by default. It plays no part in the fit.
    covariates
        x. By default, all of the panel's.
    other_covariates
        x in the intensities of other exits. By default, the same.
    process
        F is a "mean-reverting" AR(1), or "brownian".
    variance
        Fixes Z's variance. By default it is estimated.
    drivers
        For any variable, the macro series that enter its drift; by default all do. A name that is
        not a covariate joins the dynamics alone.
    """

    def fit(self, panel: Panel | Source, *, seed: int = 0, progress: bool = False) -> SpotFit:
        """Estimate the model as of the panel's as-of date. Only Monte Carlo EM uses the seed.

        There is no prior to calibrate and no sampler to resume or to spread over a cluster, so the
        other keywords of `ForwardModel.fit` have no meaning here. A recipe's calibration date is
        an argument of `read_panel`.
        """
        panel = as_panel(panel, columns_of(self), require_events=True)
        model, seed = self._fix_covariates(panel), whole_number("seed", seed, 0)
        with progress_bar(progress) as report:
            fit = SpotFit(model, panel, estimate_all(model, panel, seed, {}, report), seed)
        fit._warn()
        return fit

    def given(
        self,
        panel: Panel | Source,
        default: Coefficients,
        other: Coefficients | Mapping[str, Coefficients] | None = None,
        *,
        persistence: float | None = None,
        dynamics: CovariateDynamics | None = None,
        seed: int = 0,
    ) -> SpotFit:
        """The model with these coefficients, to evaluate its likelihood or to score firms.

        Parameters
        ----------
        panel
            The firms, and the events on which the frailties are filtered.
        default, other
            Each term's coefficient, for intensities per year in the panel's units; `frailty` is
            the loading. `other` may hold one set for each type of exit. Without it, there are none.
        persistence
            That of a mean-reverting frailty. A gamma frailty's variance is the model's own.
        dynamics
            By default they are estimated from the panel, and again after each update.
        """
        if not isinstance(dynamics, CovariateDynamics | None):
            raise InputError(
                f"The dynamics must be a CovariateDynamics, not {type(dynamics).__name__}."
            )
        extra = dynamics.variables if dynamics else ()
        if (columns := columns_of(self)) is not None:
            columns = list(dict.fromkeys([*columns, *extra]))
        panel = as_panel(panel, columns, require_events=False)
        model = self._fix_covariates(panel)
        covariate_values(panel, extra)
        if dynamics and (lacking := [n for n in columns_of(model) or () if n not in extra]):
            raise InputError(f"The dynamics lack {quoted(lacking)}. Add every covariate to them.")
        if self._shared_by and self.variance is None:
            raise InputError(
                f"Give the gamma frailty's variance: SpotModel({self.name!r}, variance=...)."
            )
        terms = ("intercept", *model._covariates_of("default"))
        values = _ordered(default, terms + ("frailty",) * self._timed, "default")
        loading = float(values[-1]) if self._timed else 0.0
        if loading < 0:
            raise InputError(f"The frailty's loading must not be negative; got {loading}.")
        memory = self._persistence(persistence)
        given = {"default": Parameters(values[: len(terms)], loading, memory, self.variance or 0.0)}
        kinds: Mapping[str, Any] = {} if other is None else {"other": other}
        if isinstance(other, Mapping) and other and "intercept" not in other:
            kinds = other
        if "default" in kinds:
            raise InputError("A type of other exit cannot be named 'default'.")
        for name in sorted(kinds):
            terms = ("intercept", *model._covariates_of(name))
            given[name] = Parameters(_ordered(kinds[name], terms, name))
        seed = whole_number("seed", seed, 0)
        fit = SpotFit(model, panel, evaluate_all(model, panel, given, seed), seed, True, dynamics)
        fit._warn()
        return fit

    def _fix_covariates(self, panel: Panel) -> Self:
        model = super()._fix_covariates(panel)
        covariate_values(panel, tuple(columns_of(model) or ()))
        check_drivers(panel, model.drivers)
        return model

    def _persistence(self, given: object) -> float:
        if not self._timed or self.process == "brownian":
            if given is not None:
                raise InputError(
                    f"{self!r} has no mean-reverting frailty, so it takes no persistence."
                )
            return float(self._timed)
        if not (isinstance(given, Real) and abs(float(given)) < 1):
            raise InputError(
                f"{self.name} needs the frailty's persistence, between -1 and 1; got {given!r}."
            )
        return float(given)


def restore(panel: Panel, snapshot: Snapshot) -> SpotFit:
    """The fit that a snapshot holds."""
    record, estimates = snapshot.meta["fit"], {}
    for own in record["intensities"]:
        arrays = snapshot.arrays[own["part"]]
        estimates[own["name"]] = Estimate(
            Parameters.from_vector(arrays["estimate"].to_numpy()),
            arrays["covariance"].to_numpy(),
            own["log_likelihood"],
            own["diagnostics"],
        )
    dynamics = record["dynamics"] and CovariateDynamics(**record["dynamics"])
    model, given = SpotModel(**record["settings"]), record["kind"] == "given"
    return SpotFit(model, panel, estimates, record["seed"], given, dynamics)


def _ordered(given: object, terms: tuple[str, ...], intensity: str) -> np.ndarray:
    values = given.to_dict() if isinstance(given, pd.Series) else given
    if not isinstance(values, Mapping) or set(values) != set(terms):
        raise InputError(
            f"The {intensity!r} intensity needs a dict of {quoted(terms)}; got {given!r}."
        )
    for term in terms:
        if not (isinstance(values[term], Real) and np.isfinite(values[term])):
            raise InputError(
                f"The coefficient of {term!r} must be a finite number, not {values[term]!r}."
            )
    return np.array([values[term] for term in terms], dtype=float)
