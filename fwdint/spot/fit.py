"""A fitted spot model."""

import copy
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from fwdint.data import Panel
from fwdint.data.files import Source, quoted
from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.arguments import check_horizons, check_level, whole_number
from fwdint.fitting.fit import Fit
from fwdint.fitting.one_period import GammaFrailty, OnePeriod, TimeFrailty
from fwdint.fitting.progress import Report
from fwdint.fitting.scoring import CrossSection
from fwdint.fitting.settings import LONGEST_HORIZON
from fwdint.risk.term_structure import TermStructure
from fwdint.spot import health, posterior
from fwdint.spot.dynamics import CovariateDynamics
from fwdint.spot.exposure import LOG_CEILING, Exposure, build_exposure, group_labels
from fwdint.spot.fitted_dynamics import FittedDynamics, fit_dynamics
from fwdint.spot.forecast import BAND_PATHS
from fwdint.spot.intensities import estimate_all, evaluate_all
from fwdint.spot.intervals import INFORMATION, METHODS, frailty_intervals, interval
from fwdint.spot.outlook import Outlook, scenario_series
from fwdint.spot.parameters import Estimate, Parameters
from fwdint.spot.parts import parts_of
from fwdint.spot.regression import bootstrap_covariance, clustered_covariance
from fwdint.spot.settings import Settings, columns_of

Array = NDArray[np.float64]

_SUMMARY = ["mean", "q05", "q50", "q95"]
_FEWEST_DRAWS = 50


class SpotFit(Fit):
    """A fitted spot model. `SpotModel.fit`, `SpotModel.given` and `load` return one."""

    model: Settings

    def __init__(
        self,
        model: Settings,
        panel: Panel,
        estimates: dict[str, Estimate],
        seed: int,
        given: bool = False,
        dynamics: CovariateDynamics | None = None,
    ) -> None:
        super().__init__(model, panel, seed)
        self._estimates, self._given, self._given_dynamics = estimates, given, dynamics

    @property
    def log_likelihood(self) -> float:
        """The default part, with all frailties integrated out. The six models' are comparable."""
        return self._estimates["default"].log_likelihood

    @property
    def persistence(self) -> float | None:
        """The time frailty's AR(1) coefficient: 1 if it is Brownian, None if there is none."""
        return self._parameters.persistence if self._parameters.loading else None

    @property
    def variance(self) -> float | None:
        """The gamma frailty's variance, or None if the model has none."""
        return self._parameters.variance if self.model._shared_by else None

    @property
    def dynamics(self) -> CovariateDynamics:
        """How the covariates move, with each firm's targets."""
        return self._given_dynamics or self._dynamics.published(self.panel)

    def coefficients(self, intensity: str = "default") -> pd.Series:
        """By term, for intensities per year, in the data's units. `frailty` is the loading on F."""
        if intensity not in self._estimates:
            raise InputError(
                f"This fit has the intensities {quoted(self._estimates)}, not {intensity!r}."
            )
        terms = self._terms(intensity)
        values = self._estimates[intensity].parameters.vector()[: len(terms)]
        return pd.Series(values, pd.Index(terms, name="term"), name=intensity)

    def intervals(
        self, level: float = 0.9, *, method: str = INFORMATION, resamples: int = 200, seed: int = 0
    ) -> pd.DataFrame:
        """Coefficients, all at `step` 0, with their `std_error`.

        `method` is "observed-information", that of the marginal likelihood. Without frailty it may
        also be "clustered-firm", "clustered-date", or "bootstrap" over `resamples` sets of firms.
        """
        level, records = check_level(level), []
        resamples = whole_number("number of resamples", resamples, 20)
        seed = whole_number("seed", seed, 0)
        self._require_estimated()
        if method not in METHODS:
            raise InputError(f"The method is one of {quoted(METHODS)}, not {method!r}.")
        if method != INFORMATION and self.name != "spot":
            raise InputError(
                f"{self.name} models the dependence that {method} errors allow for, so its errors "
                "come from the marginal likelihood. Leave the method out, or fit spot."
            )
        for intensity, estimate in self._estimates.items():
            errors = np.sqrt(self._covariance(intensity, method, resamples, seed).diagonal())
            for index, (term, value) in enumerate(self.coefficients(intensity).items()):
                if term == "frailty":
                    own = frailty_intervals(self.model, estimate, level)["frailty"]
                else:
                    own = interval(value, errors[index], level, method)
                records.append({"intensity": intensity, "term": term, "step": 0} | own)
        return pd.DataFrame(records)

    def parameter_intervals(self, level: float = 0.9) -> pd.DataFrame:
        """The frailties' `loading`, `persistence`, `stationary_sd` and gamma `variance`."""
        self._require_estimated()
        table = frailty_intervals(self.model, self._estimates["default"], check_level(level))
        if not table:
            raise InputError("spot has no parameters beside its coefficients. See `intervals`.")
        gamma = "heterogeneity" if self.model._shared_by == "firm" else "industry"
        return pd.DataFrame(
            {
                "intensity": "default",
                "term": gamma if name == "variance" else "frailty",
                "parameter": "loading" if name == "frailty" else name,
            }
            | own
            for name, own in table.items()
        )

    def frailty(self, *, smoothed: bool = False) -> pd.DataFrame:
        """The law of F at each date, given the events known by then or, if `smoothed`, all."""
        arguments = self._exposure, self._time_frailty(), np.random.default_rng(self.seed)
        if smoothed:
            values = posterior.smoothed_summary(*arguments)
        else:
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
        """Paths of F given all events, by `draw` and `date`."""
        draws = whole_number("number of draws", draws, 1)
        random = np.random.default_rng(whole_number("seed", seed, 0))
        paths = posterior.draw_paths(self._exposure, self._time_frailty(), draws, random)
        labels = {"draw": range(draws), "date": self._dates}
        return xr.DataArray(paths, labels, ("draw", "date"), name="frailty")

    def group_frailty(self) -> pd.DataFrame:
        """Each firm's or industry's Z: `group`, `defaults`, `mean`, `q05`, `q50` and `q95`."""
        if not self.model._shared_by:
            raise InputError(
                f"{self.name} has no gamma frailty. Fit spot-heterogeneity or spot-industry."
            )
        random = np.random.default_rng(self.seed)
        values = posterior.group_summary(self._exposure, self._parameters, random)
        table = pd.DataFrame(values, columns=_SUMMARY)
        table.insert(0, "defaults", self._exposure.group_counts)
        table.insert(0, "group", group_labels(self.panel, self.model._shared_by)[0])
        return table

    def term_structure(
        self,
        horizons: int | Iterable[int] | None = None,
        *,
        other_exits: bool = True,
        shift: Mapping[str, float] | None = None,
        date: object = None,
        panel: Source | Panel | None = None,
        macro: Source | None = None,
        level: float | None = None,
        scenario: Source | None = None,
        frailty_shift: float = 0.0,
        paths: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """As `predict`, with the `density` and `hazard` of default in each horizon's last period.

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
        """
        every = range(1, self.model.horizon + 1)
        steps = check_horizons(every if horizons is None else horizons, LONGEST_HORIZON)
        paths, seed = whole_number("number of paths", paths, 2), whole_number("seed", seed, 0)
        level = None if level is None else check_level(level)
        rows = CrossSection.find(self.panel, panel, macro, self._columns, date)
        rows = self._stressed(rows, steps[-1], scenario, frailty_shift)
        outlook = Outlook.of(self, rows, steps[-1], paths, seed, other_exits, shift)
        return outlook.table(rows, steps, level)

    @property
    def _parameters(self) -> Parameters:
        return self._estimates["default"].parameters

    @property
    def _dates(self) -> list[str]:
        return [self.panel.label(date) for date in range(self.panel.as_of + 1)]

    @cached_property
    def _exposure(self) -> Exposure:
        covariates = self.model._covariates_of("default")
        return build_exposure(self.panel, "default", covariates, self.model._shared_by)

    @cached_property
    def _dynamics(self) -> FittedDynamics:
        return fit_dynamics(self.panel, self._columns, self.model.drivers)

    def _terms(self, intensity: str) -> list[str]:
        latent = ["frailty"] * (intensity == "default" and self.model._timed)
        return ["intercept", *self.model._covariates_of(intensity), *latent]

    def _time_frailty(self) -> Parameters:
        if not self.model._timed:
            other = " Its gamma frailties are in `group_frailty` (--groups)."
            raise InputError(
                f"{self.name} has no time frailty. Fit spot-frailty for one."
                + (other if self.model._shared_by else "")
            )
        if not self._parameters.loading:
            raise InputError("The frailty's loading is zero, so the data say nothing of its path.")
        return self._parameters

    def _require_frailty(self) -> None:
        self._time_frailty()

    def _warnings(self) -> list[str]:
        return health.problems(self._estimates, self.panel, self._given)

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
        with threadpool_limits(1):  # or the rounding would depend on the number of threads
            if method == "bootstrap":
                return bootstrap_covariance(rows, estimate.parameters.coefficients, resamples, seed)
            cluster = rows.firm if method == "clustered-firm" else rows.period
            return clustered_covariance(rows, estimate.parameters.coefficients, cluster)

    def _scenario_series(self) -> tuple[str, ...]:
        return scenario_series(self)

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
        return given.variables if given else tuple(columns_of(self.model) or ())

    def _term_structure(
        self, rows: CrossSection, steps: int, paths: int, seed: int
    ) -> TermStructure:
        own = Outlook.of(self, rows, steps, paths, seed).estimates()
        return TermStructure(own["pd"], own["other_exit"], own["survival"])

    def _conditional_pds(
        self, rows: CrossSection, horizons: list[int], paths: int, seed: int
    ) -> Iterator[tuple[str, Array]]:
        return Outlook.of(self, rows, horizons[-1], paths, seed).conditional_pds(horizons)

    def _pd_interval(
        self, rows: CrossSection, horizons: list[int], estimate: Array, level: float, seed: int
    ) -> tuple[Array, Array]:
        index = np.array(horizons) - 1
        every = np.full((len(estimate), horizons[-1]), np.nan)
        every[:, index] = estimate
        outlook = Outlook.of(self, rows, horizons[-1], BAND_PATHS, seed)
        lower, upper = outlook.bands({"pd": every}, level)["pd"]
        return lower[:, index], upper[:, index]

    def _one_period(self) -> OnePeriod:
        rows, own = self._exposure, self._parameters
        defaulted = np.zeros(len(rows.share), bool)
        defaulted[rows.events] = True
        time = TimeFrailty(own.loading, own.persistence, own.first_sd) if own.loading else None
        return OnePeriod(
            rows=np.flatnonzero(self.panel.at_risk > 0),
            hazard=np.exp(
                np.minimum(rows.design @ own.coefficients + rows.log_period, LOG_CEILING)
            ),
            defaulted=defaulted,
            exposure=rows.share if rows.exact else None,
            time_frailty=time,
            gamma_frailty=GammaFrailty(own.variance, rows.group) if self.model._shared_by else None,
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
        others = [own.log_likelihood for name, own in self._estimates.items() if name != "default"]
        return {
            "other_exit_log_likelihood": sum(others) if others else None,
            "terms": {intensity: self._terms(intensity) for intensity in self._estimates},
            "variance": self.variance,
            "exact_exit_times": self.panel.exit_times is not None,
            "unused_exits": health.unused_exits(self.panel),
            "estimation": {"boundary": []} | copy.deepcopy(self._estimates["default"].diagnostics),
        }

    def _parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        return parts_of(self)
