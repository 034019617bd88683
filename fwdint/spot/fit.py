"""`SpotFit`, a fitted spot model, and the Wald intervals of its parameters."""

import copy
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from fwdint.credit.attribution import LogHazards
from fwdint.data import Panel
from fwdint.data.inputs import Sources
from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.arguments import check_horizons, check_level, whole_number
from fwdint.fitting.cross_section import CrossSection
from fwdint.fitting.fit import Fit, Vintage
from fwdint.fitting.frailty_test.run import frailty_test
from fwdint.fitting.one_period import GammaFrailty, OnePeriod
from fwdint.fitting.progress import Report
from fwdint.fitting.settings import LONGEST_HORIZON
from fwdint.io.files import Source
from fwdint.kernels.threads import one_blas_thread
from fwdint.risk.term_structure import TermStructure
from fwdint.risk.uncertainty import Uncertainty
from fwdint.spot import diagnostics
from fwdint.spot.dynamics.autoregression import CovariateDynamics
from fwdint.spot.dynamics.estimate import FittedDynamics, fit_dynamics
from fwdint.spot.estimation import posterior
from fwdint.spot.estimation.estimate import estimate_all, evaluate_all
from fwdint.spot.estimation.regression import bootstrap_covariance, clustered_covariance
from fwdint.spot.exposure import LOG_CEILING, Exposure, build_exposure, group_labels
from fwdint.spot.forecast.log_hazards import spot_log_hazards
from fwdint.spot.forecast.predict import PredictionInputs, SpotPrediction, scenario_series
from fwdint.spot.forecast.simulate import BAND_PATHS
from fwdint.spot.forecast.uncertainty import uncertainty_of
from fwdint.spot.parameters import LOADING, PERSISTENCE, SHOCK, VARIANCE, Estimate, SpotParameters
from fwdint.spot.settings import SpotSettings
from fwdint.store import Snapshot
from fwdint.text import quoted
from fwdint.types import Array

INFORMATION = "observed-information"
METHODS = (INFORMATION, "clustered-firm", "clustered-date", "bootstrap")
_SUMMARY = ["mean", "q05", "q50", "q95"]
# With fewer effective draws, the filtered mean errs by over a seventh of F's standard deviation.
_FEWEST_DRAWS = 50


class SpotFit(Fit):
    """A fitted spot model. `SpotModel.fit`, `SpotModel.given` and `load` return one.

    Beside the methods of every `Fit`, it has `coefficients`, `term_structure`, and the posterior
    distributions in `frailty_paths` and `group_frailty`.
    """

    model: SpotSettings
    _capabilities = frozenset({"interval_methods", "hazards", "smoothed_frailty", "group_frailty"})

    def __init__(
        self,
        model: SpotSettings,
        panel: Panel,
        estimates: dict[str, Estimate],
        seed: int,
        given: bool = False,
        dynamics: CovariateDynamics | None = None,
    ) -> None:
        super().__init__(model, panel, seed)
        self._estimates, self._given, self._given_dynamics = estimates, given, dynamics
        self._dynamics_source: SpotFit | None = None  # an earlier fit, whose dynamics are kept

    @property
    def log_likelihood(self) -> float:
        """The log likelihood of the defaults, with all frailties integrated out.

        The six models' values are comparable.
        """
        return self._estimates["default"].log_likelihood

    @property
    def persistence(self) -> float | None:
        """The time frailty's AR(1) coefficient, 1 if it is Brownian, or None if there is none."""
        return self._parameters.persistence if self._parameters.loading else None

    @property
    def shock_sd(self) -> float | None:
        """The period shock's standard deviation in the log intensity, or None without one."""
        return self._parameters.shock_sd if self.model.shock else None

    @property
    def variance(self) -> float | None:
        """The gamma frailty's variance, or None if the model has none."""
        return self._parameters.variance if self.model._entry.gamma_frailty else None

    @property
    def dynamics(self) -> CovariateDynamics:
        """How the covariates move, with each firm's targets."""
        return self._given_dynamics or self._dynamics.as_covariate_dynamics(self.panel)

    def coefficients(self, intensity: str = "default") -> pd.Series:
        """One intensity's coefficients, for intensities per year, in the data's units.

        Parameters
        ----------
        intensity
            "default", "other", or a type of exit in the panel.

        Returns
        -------
        Series
            By term. `frailty` is the loading on the time frailty F.

        Raises
        ------
        InputError
            If the fit has no such intensity.
        """
        if intensity not in self._estimates:
            raise InputError(
                f"This fit has the intensities {quoted(self._estimates)}, not {intensity!r}."
            )
        terms = self._terms(intensity)
        values = self._estimates[intensity].parameters.vector()[: len(terms)]
        return pd.Series(values, pd.Index(terms, name="term"), name=intensity)

    def intervals(
        self,
        level: float = 0.9,
        *,
        method: str = INFORMATION,
        resamples: int = 200,
        seed: int = 0,
        centred: bool = False,
    ) -> pd.DataFrame:
        """Wald confidence intervals for the coefficients.

        Parameters
        ----------
        level
            The confidence level.
        method
            "observed-information", that of the marginal likelihood. Without frailty it may also be
            "clustered-firm", "clustered-date" or "bootstrap".
        resamples, seed
            The bootstrap's number of samples of whole firms, and their seed.
        centred
            Give the intercept at average covariates, and not where they are all zero.

        Returns
        -------
        DataFrame
            `intensity`, `term`, `step` (always 0), `estimate`, `lower`, `upper`, `method` and
            `std_error`.

        Raises
        ------
        InputError
            If the coefficients were given, or the method does not suit the model.
        EstimationError
            If a bootstrap sample has no maximum.

        Examples
        --------
        The simulated truth is -0.82:

        >>> import fwdint
        >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
        >>> fit = fwdint.SpotModel("spot").fit(panel)
        >>> table = fit.intervals(0.9, method="clustered-firm")
        >>> row = table.query("intensity == 'default' and term == 'x1'")
        >>> row[["lower", "upper"]].round(1).values.tolist()
        [[-1.0, -0.6]]
        """
        level, records = check_level(level), []
        resamples = whole_number("number of resamples", resamples, 20)
        seed = whole_number("seed", seed, 0)
        self._require_estimated()
        if method not in METHODS:
            raise InputError(f"The method is one of {quoted(METHODS)}, not {method!r}.")
        entry = self.model._entry
        if method != INFORMATION and (entry.time_frailty or entry.gamma_frailty):
            raise InputError(
                f"{self.name} models the dependence that {method} errors allow for, so its errors "
                "come from the marginal likelihood. Leave the method out, or fit spot."
            )
        for intensity, estimate in self._estimates.items():
            covariance = self._covariance(intensity, method, resamples, seed)
            errors, values = np.sqrt(covariance.diagonal()), self.coefficients(intensity).copy()
            if centred:
                columns = self.panel._columns(self.model._covariates_of(intensity))
                average = np.append(1, columns[self.panel.period < self.panel.as_of].mean(axis=0))
                size = len(average)
                values.iloc[0] = average @ values.to_numpy()[:size]
                errors[0] = np.sqrt(average @ covariance[:size, :size] @ average)
            for index, (term, value) in enumerate(values.items()):
                if term == "frailty":
                    interval = _frailty_intervals(self.model, estimate, level)["frailty"]
                else:
                    interval = _wald_interval(value, errors[index], level, method)
                records.append({"intensity": intensity, "term": term, "step": 0} | interval)
        return pd.DataFrame(records).assign(**({"centred": True} if centred else {}))

    def parameter_intervals(self, level: float = 0.9) -> pd.DataFrame:
        """Wald intervals for the frailties' parameters.

        Parameters
        ----------
        level
            The confidence level.

        Returns
        -------
        DataFrame
            A row for each `parameter` that the model has: `loading`, `persistence`,
            `stationary_sd`, `shock_sd` and the gamma `variance`. One that is fixed or on a boundary
            says so in `method`, and has no bounds. The other columns are those of `intervals`,
            without `step`.

        Raises
        ------
        InputError
            If the coefficients were given, or the model has no frailty.
        """
        self._require_estimated()
        table = _frailty_intervals(self.model, self._estimates["default"], check_level(level))
        if not table:
            raise InputError(
                f"{self.name} has no parameters beside its coefficients. See `intervals`."
            )
        gamma = "heterogeneity" if self.model._entry.gamma_frailty == "firm" else "industry"
        return pd.DataFrame(
            {
                "intensity": "default",
                "term": {"variance": gamma, "shock_sd": "shock"}.get(name, "frailty"),
                "parameter": "loading" if name == "frailty" else name,
            }
            | interval
            for name, interval in table.items()
        )

    def frailty(
        self, *, smoothed: bool = False, test: bool = False, simulations: int = 999, seed: int = 0
    ) -> pd.DataFrame:
        """The distribution of the time frailty F at each date, or a test of whether there is one.

        Parameters
        ----------
        smoothed
            Condition on all events. By default, only on those known by each date.
        test, simulations, seed
            See `Fit.frailty`.

        Returns
        -------
        DataFrame
            `date`, `mean`, and the quantiles `q05`, `q50` and `q95`. With `test`: `test`,
            `statistic`, `p_value` and `null`.

        Raises
        ------
        InputError
            If the model has no time frailty, or its loading is zero. With `test`, only if the
            panel has too few periods or defaults, or `smoothed` is set too.
        EstimationError
            If the test cannot estimate the one-period model.
        """
        if test and smoothed:
            raise InputError("Choose one of `smoothed` and `test`.")
        if test:
            return frailty_test(self, simulations, seed)
        arguments = self._exposure, self._time_frailty(), np.random.default_rng(self.seed)
        if smoothed:
            with one_blas_thread():
                values = posterior.smoothed_summary(*arguments)
        else:
            with one_blas_thread():
                values, sizes = posterior.filtered_summary(*arguments)
            if sizes.min() < _FEWEST_DRAWS:
                warnings.warn(
                    f"The filtered frailty rests on as few as {sizes.min():.0f} effective draws, "
                    f"on {self.panel.label(int(sizes.argmin()))}, so it is noisy.",
                    FwdintWarning,
                    stacklevel=2,
                )
        table = pd.DataFrame(values, columns=_SUMMARY)
        table.insert(0, "date", self._dates)
        return table

    def frailty_paths(self, draws: int = 1000, *, seed: int = 0) -> xr.DataArray:
        """Posterior draws of the time frailty's path, given all events.

        Parameters
        ----------
        draws, seed
            The number of paths, and their seed.

        Returns
        -------
        DataArray
            F, by `draw` and `date`.

        Raises
        ------
        InputError
            If the model has no time frailty, or its loading is zero.
        """
        draws = whole_number("number of draws", draws, 1)
        random = np.random.default_rng(whole_number("seed", seed, 0))
        with one_blas_thread():
            paths = posterior.draw_paths(self._exposure, self._time_frailty(), draws, random)
        labels = {"draw": range(draws), "date": self._dates}
        return xr.DataArray(paths, labels, ("draw", "date"), name="frailty")

    def group_frailty(self) -> pd.DataFrame:
        """The posterior distribution of each firm's or industry's gamma frailty Z.

        Returns
        -------
        DataFrame
            `group`, `defaults`, `mean`, and the quantiles `q05`, `q50` and `q95`.

        Raises
        ------
        InputError
            If the model has no gamma frailty.
        """
        if not self.model._entry.gamma_frailty:
            raise InputError(
                f"{self.name} has no gamma frailty. Fit spot-heterogeneity or spot-industry."
            )
        random = np.random.default_rng(self.seed)
        with one_blas_thread():
            values = posterior.group_summary(self._exposure, self._parameters, random)
        table = pd.DataFrame(values, columns=_SUMMARY)
        table.insert(0, "defaults", self._exposure.group_counts)
        table.insert(0, "group", group_labels(self.panel, self.model._entry.gamma_frailty)[0])
        return table

    def term_structure(
        self,
        horizons: int | Iterable[int] | None = None,
        *,
        other_exits: bool = True,
        shift: Mapping[str, float] | None = None,
        date: object = None,
        panel: Source | Panel | None = None,
        macro: Sources | None = None,
        level: float | None = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        interpolate: str | None = None,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """As `predict`, with the `density` and `hazard` of default in each horizon's last period.

        The probabilities of default and survival are Duffie-Saita-Wang (1) and (2).

        Parameters
        ----------
        horizons
            By default, every period up to the model's horizon.
        other_exits
            False gives the term structure of a firm that can leave only by default.
        shift
            Amounts added to today's covariates. The targets stay, so the effect wears off.
        level
            Adds `_lower` and `_upper` bounds for `pd`, `survival`, `density` and `hazard`.
        date, panel, macro, scenario, frailty_shift, interpolate, paths, seed
            As for `predict`.

        Returns
        -------
        DataFrame
            The columns of `predict`, with `density` and `hazard`, which are per year.

        Raises
        ------
        InputError
            If a shift names an unknown variable, the history is too short to estimate the
            dynamics, or `level` is asked of given coefficients.

        Examples
        --------
        A firm far below its target grows safer:

        >>> import fwdint, pandas as pd
        >>> firms = pd.DataFrame({"firm": ["A", "B"], "date": "2024-12", "dtd": [1.0, 3.0]})
        >>> panel = fwdint.read_panel(firms, frequency="monthly", require_events=False)
        >>> dynamics = fwdint.CovariateDynamics(["dtd"], [[0.04]], {"dtd": 4}, [[0.01]], [[0.1]])
        >>> fit = fwdint.SpotModel().given(panel, {"intercept": -2, "dtd": -1}, dynamics=dynamics)
        >>> fit.term_structure([1, 36]).query("firm == 'A'")["hazard"].round(2).tolist()
        [0.05, 0.01]
        """
        every = range(1, self.model.horizon + 1)
        steps = check_horizons(every if horizons is None else horizons, LONGEST_HORIZON)
        paths, seed = whole_number("number of paths", paths, 2), whole_number("seed", seed, 0)
        level = None if level is None else check_level(level)
        rows = CrossSection.find(self.panel, panel, macro, self._columns, date)
        rows = self._stressed(rows, steps[-1], scenario, frailty_shift, shift, interpolate)
        prediction = SpotPrediction.of(
            self._prediction_inputs, rows, steps[-1], paths, seed, other_exits
        )
        if level is not None:
            self._require_estimated()
        return prediction.table(rows, steps, level)

    @property
    def _parameters(self) -> SpotParameters:
        return self._estimates["default"].parameters

    @property
    def _dates(self) -> list[str]:
        return [self.panel.label(date) for date in range(self.panel.as_of + 1)]

    @cached_property
    def _exposure(self) -> Exposure:
        covariates = self.model._covariates_of("default")
        return build_exposure(self.panel, "default", covariates, self.model._entry.gamma_frailty)

    @cached_property
    def _dynamics(self) -> FittedDynamics:
        if self._dynamics_source is not None:
            return self._dynamics_source._dynamics
        return fit_dynamics(self.panel, self._columns, self.model.drivers)

    @property
    def _prediction_inputs(self) -> PredictionInputs:
        return PredictionInputs(
            model=self.model,
            panel=self.panel,
            estimates=self._estimates,
            exposure=self._exposure,
            variables=self._columns,
            given_dynamics=self._given_dynamics,
            fitted_dynamics=lambda: self._dynamics,
        )

    def _terms(self, intensity: str) -> list[str]:
        latent = ["frailty"] * (intensity == "default" and self.model._entry.time_frailty)
        return ["intercept", *self.model._covariates_of(intensity), *latent]

    def _time_frailty(self) -> SpotParameters:
        """The default intensity's parameters, or an `InputError` if F plays no part in it."""
        if not self.model._entry.time_frailty:
            other = " Its gamma frailties are in `group_frailty` (--groups)."
            raise InputError(
                f"{self.name} has no time frailty. Fit spot-frailty for one."
                + (other if self.model._entry.gamma_frailty else "")
            )
        if not self._parameters.loading:
            raise InputError("The frailty's loading is zero, so the data say nothing of its path.")
        return self._parameters

    def _require_frailty(self) -> None:
        self._time_frailty()

    def _warnings(self) -> list[str]:
        return diagnostics.problems(self._estimates, self.panel, self._given) + self._shock_advice

    def _coefficient_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"intensity": intensity, "term": term, "step": 0, "estimate": value}
            for intensity in self._estimates
            for term, value in self.coefficients(intensity).items()
        )

    def _covariance(self, intensity: str, method: str, resamples: int, seed: int) -> Array:
        estimate = self._estimates[intensity]
        if method == INFORMATION:
            return estimate.covariance
        rows = build_exposure(self.panel, intensity, self.model._covariates_of(intensity))
        with one_blas_thread():
            if method == "bootstrap":
                return bootstrap_covariance(rows, estimate.parameters.coefficients, resamples, seed)
            cluster = rows.firm if method == "clustered-firm" else rows.period
            return clustered_covariance(rows, estimate.parameters.coefficients, cluster)

    def _scenario_series(self) -> tuple[str, ...]:
        return scenario_series(self.name, self.panel, self._columns, self._given_dynamics)

    @property
    def _usual_horizons(self) -> list[int]:
        """The model's `horizon` only sets the default; any may be asked for."""
        return check_horizons(None, self.model.horizon)

    @property
    def _longest_horizon(self) -> int:
        return LONGEST_HORIZON

    @property
    def _columns(self) -> tuple[str, ...]:
        given = self._given_dynamics
        return given.variables if given else tuple(self.model._needed_columns() or ())

    def _term_structure(
        self, rows: CrossSection, steps: int, paths: int, seed: int
    ) -> TermStructure:
        columns = SpotPrediction.of(self._prediction_inputs, rows, steps, paths, seed).estimates()
        return TermStructure(columns["pd"], columns["other_exit"], columns["survival"])

    def _log_hazards(self, rows: CrossSection, steps: int, paths: int, seed: int) -> LogHazards:
        prediction = SpotPrediction.of(self._prediction_inputs, rows, steps, paths, seed)
        return spot_log_hazards(prediction.forecast, self._calibration_means)

    def _conditional_pds(
        self, rows: CrossSection, horizons: list[int], paths: int, seed: int
    ) -> Iterator[tuple[str, Array]]:
        return SpotPrediction.of(
            self._prediction_inputs, rows, horizons[-1], paths, seed
        ).conditional_pds(horizons)

    def _pd_interval(
        self, rows: CrossSection, horizons: list[int], estimate: Array, level: float, seed: int
    ) -> tuple[Array, Array]:
        index = np.array(horizons) - 1
        every = np.full((len(estimate), horizons[-1]), np.nan)
        every[:, index] = estimate
        prediction = SpotPrediction.of(
            self._prediction_inputs, rows, horizons[-1], BAND_PATHS, seed
        )
        self._require_estimated()
        lower, upper = prediction.bands({"pd": every}, level)["pd"]
        return lower[:, index], upper[:, index]

    def _uncertainty(self, rows: CrossSection, horizon: int, paths: int, seed: int) -> Uncertainty:
        if self._given:
            return super()._uncertainty(rows, horizon, paths, seed)
        inputs, few = self._prediction_inputs, min(paths, BAND_PATHS)
        return uncertainty_of(SpotPrediction.of(inputs, rows, horizon, few, seed), paths)

    def _one_period(self) -> OnePeriod:
        rows, parameters = self._exposure, self._parameters
        defaulted = np.zeros(len(rows.share), bool)
        defaulted[rows.events] = True
        time = parameters.time_frailty if parameters.varies_by_period else None
        return OnePeriod(
            rows=np.flatnonzero(self.panel.at_risk > 0),
            hazard=np.exp(
                np.minimum(rows.design @ parameters.coefficients + rows.log_period, LOG_CEILING)
            ),
            defaulted=defaulted,
            exposure=rows.share if rows.exact else None,
            time_frailty=time,
            gamma_frailty=GammaFrailty(parameters.variance, rows.group)
            if self.model._entry.gamma_frailty
            else None,
        )

    def _refit(self, panel: Panel, rebuild: bool, report: Report) -> Self:
        current = {name: estimate.parameters for name, estimate in self._estimates.items()}
        if self._given:
            estimates = evaluate_all(self.model, panel, current, self.seed)
        else:
            estimates = estimate_all(
                self.model, panel, self.seed, {} if rebuild else current, report
            )
        fit = type(self)(self.model, panel, estimates, self.seed, self._given, self._given_dynamics)
        fit._warn()
        return fit

    def _movement(self, before: Self) -> list[dict[str, Any]]:
        """Each coefficient's change since `before`, also in half-widths of its interval then."""
        widths = {}
        if not before._given:
            table = before.intervals().set_index(["intensity", "term"])
            widths = ((table["upper"] - table["lower"]) / 2).dropna().to_dict()
        records = []
        for intensity in (name for name in self._estimates if name in before._estimates):
            changes = self.coefficients(intensity) - before.coefficients(intensity)
            for term, change in changes.items():
                width = widths.get((intensity, term))
                where = {"intensity": intensity, "term": term, "step": 0}
                records.append(
                    where | {"change": change, "half_widths": width and abs(change) / width}
                )
        return records

    def _details(self) -> dict[str, Any]:
        others = [
            estimate.log_likelihood
            for name, estimate in self._estimates.items()
            if name != "default"
        ]
        return {
            "other_exit_log_likelihood": sum(others) if others else None,
            "terms": {intensity: self._terms(intensity) for intensity in self._estimates},
            "variance": self.variance,
            "exact_exit_times": self.panel.exit_times is not None,
            "unused_exits": diagnostics.unused_exits(self.panel),
            "estimation": {"boundary": []} | copy.deepcopy(self._estimates["default"].diagnostics),
        }

    def _snapshot_parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """The record and the arrays that a snapshot holds of this fit."""
        intensities, arrays = [], {}
        for index, (name, estimate) in enumerate(self._estimates.items()):
            # A type of exit is the user's text, which cannot name a folder.
            part = name if name in ("default", "other") else f"exit_{index}"
            terms = self._terms(name)[: len(estimate.covariance) + LOADING]
            labels = [*terms, "frailty", "frailty_persistence", "gamma_variance"]
            labels += ["shock_sd"] * self.model.shock
            kept = slice(len(labels))
            arrays[part] = xr.Dataset(
                {
                    "estimate": ("parameter", estimate.parameters.vector()[kept]),
                    "covariance": (
                        ("parameter", "other_parameter"),
                        estimate.covariance[kept, kept],
                    ),
                },
                {"parameter": labels},
            )
            summary = {
                "log_likelihood": estimate.log_likelihood,
                "diagnostics": estimate.diagnostics,
            }
            intensities.append({"name": name, "part": part} | summary)
        record = {
            "kind": "given" if self._given else "estimated",
            "settings": self.model._record(),
            "seed": self.seed,
            "intensities": intensities,
            "dynamics": self._given_dynamics and self._given_dynamics._record(),
        }
        return record, arrays

    @classmethod
    def _restore(cls, model: SpotSettings, panel: Panel, snapshot: Snapshot) -> Self:
        """The inverse of `_snapshot_parts`."""
        record, estimates = snapshot.meta["fit"], {}
        for intensity in record["intensities"]:
            arrays = snapshot.arrays[intensity["part"]]
            # Only a model with a period shock stores its size, which comes last.
            lacking = (0, 0 if model.shock else 1)
            estimates[intensity["name"]] = Estimate(
                SpotParameters.from_vector(np.pad(arrays["estimate"].to_numpy(), lacking)),
                np.pad(arrays["covariance"].to_numpy(), lacking),
                intensity["log_likelihood"],
                intensity["diagnostics"],
            )
        dynamics = record["dynamics"] and CovariateDynamics(**record["dynamics"])
        return cls(model, panel, estimates, record["seed"], record["kind"] == "given", dynamics)

    @property
    def _likelihood_kind(self) -> str:
        return "spot" if self.panel.exit_times is None else "spot, exact exit times"

    def _vintages_for(self, panel: Panel, dates: range) -> Iterator[Vintage]:
        if not self.model._entry.gamma_frailty:
            yield Vintage(self._on_later_panel(panel), dates)
            return
        # Gamma frailties draw a number for each group, so firms yet to come would shift the draws.
        for date in dates:
            known = panel.until(panel.label(date))
            yield Vintage(self._on_later_panel(known), range(date, date + 1))

    def _on_later_panel(self, panel: Panel) -> Self:
        """This fit's intensities and covariate dynamics, taken as given."""
        fit = type(self)(self.model, panel, self._estimates, self.seed, True, self._given_dynamics)
        fit._dynamics_source = self
        return fit


def _wald_interval(
    value: float, error: float, level: float, method: str, scale: str = ""
) -> dict[str, Any]:
    """One row of a table of intervals, with no bounds if the standard error is zero.

    The interval is symmetric on the `scale`: "log", "tanh" for the inverse hyperbolic tangent, or
    by default the parameter's.
    """
    margins = ndtri(0.5 + level / 2) * error * np.array([-1, 1])
    if not error:
        bounds, error = np.full(2, np.nan), np.nan
    elif scale == "log":
        bounds = value * np.exp(np.minimum(margins / value, 700))
    elif scale == "tanh":
        bounds = np.tanh(np.arctanh(value) + margins / (1 - value**2))
    else:
        bounds = value + margins
    lower, upper = bounds.tolist()
    return {"estimate": value, "lower": lower, "upper": upper, "method": method, "std_error": error}


def _frailty_intervals(
    model: SpotSettings, estimate: Estimate, level: float
) -> dict[str, dict[str, Any]]:
    """Intervals by frailty parameter. One that is fixed or on a boundary says so in its method."""
    parameters, covariance = estimate.parameters, estimate.covariance
    errors, result = np.sqrt(covariance.diagonal()), {}

    def add(name: str, value: float, error: float, scale: str, fixed: bool = False) -> None:
        method = INFORMATION if error else "fixed" if fixed else "boundary"
        result[name] = _wald_interval(value, float(error), level, method, scale)

    if model._entry.time_frailty:
        add("frailty", parameters.loading, errors[LOADING], "log")
        if model.process == "mean-reverting":
            persistence = parameters.persistence if parameters.loading else np.nan
            add("persistence", persistence, errors[PERSISTENCE], "tanh")
            slopes = parameters.first_sd * np.array(
                [1, parameters.loading * parameters.persistence * parameters.first_sd**2]
            )
            variance = slopes @ covariance[LOADING:VARIANCE, LOADING:VARIANCE] @ slopes
            add("stationary_sd", parameters.loading * parameters.first_sd, np.sqrt(variance), "log")
    if model.shock:
        add("shock_sd", parameters.shock_sd, errors[SHOCK], "log")
    if model._entry.gamma_frailty:
        add("variance", parameters.variance, errors[VARIANCE], "log", model.variance is not None)
    return result
