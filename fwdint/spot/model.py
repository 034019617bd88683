"""`SpotModel`: from settings and a panel to a fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.intensities import intensities_with_events
from fwdint.fitting.progress import progress_bar
from fwdint.fitting.settings import as_panel
from fwdint.io.files import Source
from fwdint.spot.dynamics.autoregression import CovariateDynamics
from fwdint.spot.dynamics.estimate import check_drivers
from fwdint.spot.estimation.estimate import estimate_all, evaluate_all
from fwdint.spot.exposure import group_labels
from fwdint.spot.fit import SpotFit
from fwdint.spot.parameters import SpotParameters
from fwdint.spot.settings import SpotSettings
from fwdint.store import Snapshot
from fwdint.text import quoted
from fwdint.types import Array

Coefficients = Mapping[str, float] | pd.Series


@dataclass(frozen=True, repr=False)
class SpotModel(SpotSettings):
    r"""A spot-intensity model: one period's intensities, and the dynamics of what drives them.

    In the period after date t, a firm's yearly default intensity is

    .. math:: \lambda_t = Z \exp(\beta \cdot x_t + \eta F_t),

    with an intercept and covariates x, a latent time frailty F with the loading :math:`\eta`, and a
    gamma frailty Z of mean 1. Other exits have the covariates alone. Longer horizons come from the
    dynamics of x and F. The model without frailty is Duffie-Saita-Wang's. F and a firm's Z are from
    Duffie-Eckner-Horel-Saita, and an industry's Z is from Lin-Chen.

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
    shapes
        Replace each firm covariate by a function of it, learnt from the defaults known at the
        calibration date and then frozen. See `Fit.shapes`.
    monotone
        The shapes that may only rise or only fall, such as {"leverage": 1, "size": -1}.
    shock
        Add s e(t) to the log default intensity of a model with F, where e is standard normal,
        common to all firms and independent over time. Its size s is `shock_sd`.
    process
        F is a "mean-reverting" AR(1), or "brownian".
    variance
        Fixes Z's variance. By default it is estimated.
    drivers
        For any variable, the macro series that enter its drift; by default all do. A name that is
        not a covariate joins the dynamics alone.

    Raises
    ------
    InputError
        If the name is unknown, or a setting is out of range or does not apply to the model.

    Examples
    --------
    >>> import fwdint
    >>> fwdint.SpotModel("spot-frailty", covariates=["dtd"], process="brownian")
    SpotModel('spot-frailty', covariates=('dtd',), process='brownian')
    """

    def fit(
        self,
        panel: Panel | Source,
        *,
        seed: int = 0,
        calibrate_until: object = None,
        progress: bool = False,
    ) -> SpotFit:
        """Estimate the model by maximum likelihood, as of the panel's as-of date.

        There is no sampler to resume or to spread over a cluster, so the other keywords of
        `ForwardModel.fit` have no meaning here.

        Parameters
        ----------
        panel
            A `Panel`, or a table or file that `read_panel` reads with its defaults.
        seed
            For Monte Carlo EM, which only the models with both frailties use.
        calibrate_until
            Any shapes, and the recipe's bounds, medians and levels, are learnt before this date and
            then frozen. By default it is the recipe's date, or else the as-of date.
        progress
            Whether to show a progress bar.

        Returns
        -------
        SpotFit
            It warns with `FwdintWarning` if the estimate is in doubt.

        Raises
        ------
        InputError
            If the panel lacks a column, or has too few defaults, periods or groups for the model.
        EstimationError
            If the likelihood has no clear maximum, or the search does not converge.

        Examples
        --------
        The simulated truth is -0.82 and 0.58:

        >>> import fwdint
        >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
        >>> fit = fwdint.SpotModel("spot").fit(panel)
        >>> fit.coefficients()[["x1", "x2"]].round(1).tolist()
        [-0.8, 0.6]
        """
        panel = as_panel(panel, self._needed_columns(), require_events=True)
        if self.shapes or panel._shapes or calibrate_until is not None:
            intensities_with_events(panel, 1)
            panel = self._calibrate(panel, calibrate_until)[0]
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
        shock_sd: float | None = None,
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
            That of a mean-reverting frailty. A gamma frailty's variance is set on the model.
        shock_sd
            The period shock's standard deviation, if the model has one.
        dynamics
            By default they are estimated from the panel, and again after each update.
        seed
            For the importance sampling of a likelihood with both frailties.

        Returns
        -------
        SpotFit
            It has no intervals, and updates keep its coefficients.

        Raises
        ------
        InputError
            If a term or a frailty's parameter is missing, unknown or out of range.
        EstimationError
            If the likelihood cannot be computed at these coefficients.

        Examples
        --------
        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> dynamics = fwdint.CovariateDynamics(["dtd"], [[0.04]], {"dtd": 4}, [[0.01]], [[0.1]])
        >>> fit = fwdint.SpotModel().given(panel, {"intercept": -2, "dtd": -1}, dynamics=dynamics)
        >>> fit.predict(1)["pd"].round(4).tolist()
        [0.0041, 0.0006]
        """
        if not isinstance(dynamics, CovariateDynamics | None):
            raise InputError(
                f"The dynamics must be a CovariateDynamics, not {type(dynamics).__name__}."
            )
        extra = dynamics.variables if dynamics else ()
        if (columns := self._needed_columns()) is not None:
            columns = list(dict.fromkeys([*columns, *extra]))
        panel = self._for_given(as_panel(panel, columns, require_events=False))
        model = self._fix_covariates(panel)
        panel._columns(extra)
        if dynamics and (lacking := [n for n in model._needed_columns() or () if n not in extra]):
            raise InputError(f"The dynamics lack {quoted(lacking)}. Add every covariate to them.")
        if self._entry.gamma_frailty and self.variance is None:
            raise InputError(
                f"Give the gamma frailty's variance: SpotModel({self.name!r}, variance=...)."
            )
        terms = ("intercept", *model._covariates_of("default"))
        values = _ordered(default, terms + ("frailty",) * self._entry.time_frailty, "default")
        loading = float(values[-1]) if self._entry.time_frailty else 0.0
        if loading < 0:
            raise InputError(f"The frailty's loading must not be negative; got {loading}.")
        latent = (
            self._persistence(persistence),
            self.variance or 0.0,
            self._check_shock_sd(shock_sd) or 0.0,
        )
        given = {"default": SpotParameters(values[: len(terms)], loading, *latent)}
        kinds: Mapping[str, Any] = {} if other is None else {"other": other}
        if isinstance(other, Mapping) and other and "intercept" not in other:
            kinds = other
        if "default" in kinds:
            raise InputError("A type of other exit cannot be named 'default'.")
        for name in sorted(kinds):
            terms = ("intercept", *model._covariates_of(name))
            given[name] = SpotParameters(_ordered(kinds[name], terms, name))
        seed = whole_number("seed", seed, 0)
        fit = SpotFit(model, panel, evaluate_all(model, panel, given, seed), seed, True, dynamics)
        fit._warn()
        return fit

    def _restore(self, panel: Panel, snapshot: Snapshot) -> SpotFit:
        """The fit of this model that a snapshot holds."""
        return SpotFit._restore(self, panel, snapshot)

    def _check_panel(self, panel: Panel, first_known: Panel) -> None:
        """Refuse a panel that a fit would refuse. `first_known` is the least data to be fitted."""
        self._fix_covariates(panel)
        group_labels(panel, self._entry.gamma_frailty)
        intensities_with_events(first_known, 1)

    def _check_test_date(self, panel: Panel, test_from: int) -> None:
        """A spot model can be estimated as of any date that has events."""

    def _fit_calibrated(self, panel: Panel, until: object, **options: Any) -> SpotFit:
        """`fit`, with nothing calibrated on data after the date `until`."""
        return self.fit(panel, calibrate_until=until, **options)

    def _fix_covariates(self, panel: Panel) -> Self:
        model = super()._fix_covariates(panel)
        panel._columns(tuple(model._needed_columns() or ()))
        check_drivers(panel, model.drivers)
        return model

    def _persistence(self, given: object) -> float:
        """The checked persistence: as given, or 1 for a Brownian frailty, or 0 for none."""
        if not self._entry.time_frailty or self.process == "brownian":
            if given is not None:
                raise InputError(
                    f"{self!r} has no mean-reverting frailty, so it takes no persistence."
                )
            return float(self._entry.time_frailty)
        if not (isinstance(given, Real) and abs(float(given)) < 1):
            raise InputError(
                f"{self.name} needs the frailty's persistence, between -1 and 1; got {given!r}."
            )
        return float(given)


def _ordered(given: object, terms: tuple[str, ...], intensity: str) -> Array:
    """The user's coefficients, checked, in the order of `terms`."""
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
