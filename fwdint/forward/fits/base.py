"""What all fits of the forward family share: curves, and what follows from them."""

import copy
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fwdint.catalogue import MODELS, ModelEntry, model_names
from fwdint.credit.attribution import LogHazards
from fwdint.data import Panel
from fwdint.errors import EstimationError, InputError
from fwdint.fitting.arguments import check_level
from fwdint.fitting.cross_section import CrossSection
from fwdint.fitting.fit import Fit
from fwdint.fitting.frailty_test.run import frailty_test
from fwdint.fitting.intensities import OUTCOMES
from fwdint.fitting.one_period import OnePeriod
from fwdint.forward.dynamics import MacroDynamics
from fwdint.forward.fits.cautions import Caution, announce, lasting_factor
from fwdint.forward.fits.clocks import CLOCKS, check_clock
from fwdint.forward.fits.intervals import (
    SELF_NORMALIZED,
    IntervalForm,
    RecursiveCurves,
    if_long_enough,
)
from fwdint.forward.forecast import Coefficients, ForwardForecast
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.log_hazards import forward_log_hazards
from fwdint.forward.settings import ForwardSettings, terms_of
from fwdint.forward.terms import Scaling, learn_scaling
from fwdint.frailty.distribution import FrailtyDistribution, TimeFrailty
from fwdint.inference import WaldTest
from fwdint.risk.conditional import conditional_pds
from fwdint.risk.term_structure import IntensityPaths, TermStructure, term_structure
from fwdint.types import Array


class ForwardFit(Fit):
    """A fitted forward model. `ForwardModel.fit`, `ForwardModel.given` and `load` return one.

    Beside the methods of every `Fit`, it has `curves`. A fit by SMC also has `recursive_estimates`,
    `parameter_intervals` and `wald_test`.
    """

    model: ForwardSettings
    _capabilities = frozenset({"curves"})
    _clock: str | None = None  # that of self-normalized intervals, if one was asked for

    def __init__(
        self, model: ForwardSettings, panel: Panel, coefficients: Coefficients, seed: int
    ) -> None:
        super().__init__(model, panel, seed)
        self._terms, self._coefficients = terms_of(model, panel), coefficients
        self._lasting: dict[str, list[Caution]] = {}  # by intensity, once looked for

    @property
    def log_likelihood(self) -> float:
        """The log pseudo-likelihood of the default intensity, at the estimate."""
        return self._log_likelihoods["default"]

    @property
    def persistence(self) -> float | None:
        """The frailty's AR(1) coefficient, c in Duan-Fulop (20), or None without a frailty."""
        return self._coefficients.persistence if self._terms["default"].frailty else None

    @property
    def shock_sd(self) -> float | None:
        """The period shock's standard deviation in the log intensity, or None without one."""
        return self._coefficients.shock_sd

    @property
    def dynamics(self) -> MacroDynamics | None:
        """The VAR(1) of the series that the model conditions on, if any."""
        return self._coefficients.dynamics

    def curves(self, intensity: str = "default") -> xr.DataArray:
        """The coefficients of one intensity at each step.

        Parameters
        ----------
        intensity
            "default" or "other".

        Returns
        -------
        xarray.DataArray
            By `term` and `step`, for intensities per year, in the data's units.

        Raises
        ------
        InputError
            If the fit has no such intensity.

        Examples
        --------
        >>> import fwdint
        >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
        >>> fit = fwdint.ForwardModel("dsw-free", horizon=3).fit(panel)
        >>> fit.curves().sel(term="x1").round(1).values.tolist()
        [-0.8, -0.8, -0.8]
        """
        curves = self._curves[self._check_intensity(intensity)].copy()
        labels = {"term": list(self._terms[intensity].names), "step": range(self.model.horizon)}
        return xr.DataArray(curves, labels, ("term", "step"), name=intensity)

    def intervals(
        self,
        level: float = 0.9,
        *,
        clock: str | None = None,
        simultaneous: bool = False,
        centred: bool = False,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals of every curve at every step.

        Parameters
        ----------
        level
            The coverage of each interval, between 0 and 1.
        clock
            How self-normalized intervals measure the data behind each recursive estimate: by its
            "events", the default, or by its "periods", as Duan and Fulop do.
        simultaneous
            Widen each term's intervals to a band that covers its whole curve at that level.
        centred
            Give the intercept at average covariates, and not where they are all zero.
        method
            For "dsw-free": "observed-information", which takes defaults to be independent, or
            "clustered-date" or "self-normalized", which do not. The first is the default, unless a
            clock or a band is asked for.

        Returns
        -------
        pandas.DataFrame
            `intensity`, `term`, `step`, `estimate`, `lower`, `upper`, `method`, the `clock` or
            "none", and `caution`: "none", or a reason for doubt that a warning explains. The bounds
            are NaN, with a warning, if the history is too short or the engine gives none.
            `simultaneous` and `centred` each add a column of that name.

        Raises
        ------
        InputError
            If the coefficients were given, not estimated, or an option does not suit the fit.

        Examples
        --------
        The intervals of one term at three steps. The simulated truth at step 0 is -0.82:

        >>> import fwdint
        >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
        >>> fit = fwdint.ForwardModel("dsw-free", horizon=3).fit(panel)
        >>> table = fit.intervals(0.9).query("intensity == 'default' and term == 'x1'")
        >>> table[["lower", "upper"]].round(1).values.tolist()
        [[-1.0, -0.6], [-1.0, -0.6], [-1.0, -0.6]]
        """
        level, tables = check_level(level), []
        self._require_estimated()
        fit = self._with_intervals(clock, simultaneous, method)
        for key, table in self._coefficient_table().groupby("intensity", sort=False):
            intensity = str(key)
            centre = self._scalings[intensity].centre if centred else None
            form = IntervalForm(bool(simultaneous), centre, method)
            half_widths, name = (
                fit._half_widths_of(form, intensity, level)
                if simultaneous or centred or method
                else fit._half_widths(intensity, level)
            )
            estimate = form.moved(self._curves[intensity])
            bounds = {"lower": estimate - half_widths, "upper": estimate + half_widths}
            columns = {"estimate": estimate} | bounds
            table = table.assign(**{column: values.ravel() for column, values in columns.items()})
            tables.append(table.assign(method=name, **fit._notes(intensity, name)))
        flags = {"simultaneous": simultaneous, "centred": centred}
        return pd.concat(tables).assign(**{flag: True for flag, on in flags.items() if on})

    def parameter_intervals(self, level: float = 0.9, *, clock: str | None = None) -> pd.DataFrame:
        """Confidence intervals of rho0, rho1, rho2, the decay, the persistence and `shock_sd`.

        Parameters
        ----------
        level
            The coverage of each interval, between 0 and 1.
        clock
            As in `intervals`.

        Returns
        -------
        pandas.DataFrame
            As `intervals`, with `parameter` in place of `step`.

        Raises
        ------
        InputError
            Unless the model was fitted by the default SMC engine.
        """
        self._refuse("Nelson-Siegel parameters")

    def frailty(self, *, test: bool = False, simulations: int = 999, seed: int = 0) -> pd.DataFrame:
        """The distribution of the frailty at each date, given the events known by then.

        Parameters
        ----------
        test, simulations, seed
            Instead, test whether there is a frailty at step 0. See `Fit.frailty`.

        Returns
        -------
        pandas.DataFrame
            `date`, `mean`, and the quantiles `q05`, `q50` and `q95`. With `test`: `test`,
            `statistic`, `p_value` and `null`.

        Raises
        ------
        InputError
            If the model has no frailty. With `test`, only if the panel has too few periods or
            defaults.
        EstimationError
            If the frailty cannot be filtered, or the test cannot estimate the one-period model.
        """
        if test:
            return frailty_test(self, simulations, seed)
        self._require_frailty()
        distribution, dates = self._frailty_distribution, range(self.panel.as_of + 1)
        quantiles = [distribution.quantiles(0, date, np.array([0.05, 0.5, 0.95])) for date in dates]
        table = pd.DataFrame(quantiles, columns=["q05", "q50", "q95"])
        table.insert(0, "mean", distribution.mean[0].astype(np.float64))
        table.insert(0, "date", [self.panel.label(date) for date in dates])
        return table

    def recursive_estimates(self, intensity: str = "default") -> xr.Dataset:
        """The estimates as of each date, and the sampler's diagnostics on the way.

        For an interval on any function of them, pass its values and `events` to
        `self_normalized_interval`. Where the sampler turned a conditioned series' curve over to its
        mirror image, the earlier estimates are given the last one's sign.

        Parameters
        ----------
        intensity
            "default" or "other".

        Returns
        -------
        xarray.Dataset
            By `date`: `curves`, `nelson_siegel`, any `persistence` and `shock_sd`, the diagnostics,
            and the clocks `period` and `events`. The latter is that of a sum over all steps.

        Raises
        ------
        InputError
            Unless the model was fitted by the default SMC engine.
        """
        self._refuse("recursive estimates")

    def wald_test(
        self,
        restrictions: str | ArrayLike,
        null: ArrayLike = 0.0,
        *,
        steps: Iterable[int] | None = None,
        intensity: str = "default",
        method: str | None = None,
        clock: str | None = None,
    ) -> WaldTest:
        """A self-normalized test of whole curves, or of linear restrictions on them.

        "frailty_change" alone, with no other argument, is tested by a one-sided score test, since
        zero is a bound of that curve.

        Parameters
        ----------
        restrictions
            Weights of shape (restrictions, terms, steps), whose sums with the curves are tested.
            A term's name, or a list of names, stands for the curve at `steps`.
        null
            The values of those sums under the hypothesis.
        steps
            For named terms. By default all, and for Wald's test the first, a third of the way and
            the last.
        intensity
            "default" or "other".
        method
            "sup-t" takes the largest squared t value, and is the default for named terms. "wald" is
            Duan-Fulop (27), and the default for weights.
        clock
            As in `intervals`.

        Returns
        -------
        WaldTest
            The statistic, the number of restrictions, the p-value, and how they were found.

        Raises
        ------
        InputError
            If the restrictions do not fit the curves, the history is too short, or the model was
            not fitted by the default SMC engine.
        """
        self._refuse("self-normalized tests")

    def monte_carlo_errors(self, intensity: str = "default") -> xr.DataArray:
        """With the particles engine, the standard errors of `curves` as the particles' mean.

        They say how far another seed would move the curves if the posterior has one mode. They say
        nothing of the distance to the true coefficients.

        Parameters
        ----------
        intensity
            "default" or "other".

        Returns
        -------
        xarray.DataArray
            By `term` and `step`, in the units of `curves`.

        Raises
        ------
        InputError
            For any other kind of fit.
        """
        raise InputError(
            "Only the particles engine gives Monte Carlo errors of the curves. For another SMC "
            "fit, compare two seeds."
        )

    @cached_property
    def _curves(self) -> dict[str, Array]:
        """The (terms, steps) curves of each intensity that the fit has, in the user's units."""
        both = {"default": self._coefficients.default, "other": self._coefficients.other}
        return {intensity: curves for intensity, curves in both.items() if curves is not None}

    @cached_property
    def _scalings(self) -> dict[str, Scaling]:
        """Each intensity's standardization. A sampled fit sets this to the one of its prior.

        Without a prior, it serves only to keep single precision accurate.
        """
        return {
            intensity: learn_scaling(self.panel, terms, self.panel.as_of, strict=False)
            for intensity, terms in self._terms.items()
        }

    @cached_property
    def _log_likelihoods(self) -> dict[str, float]:
        return self._evaluate(lambda intensity: self._likelihoods(intensity, self.dynamics))

    def _evaluate(self, likelihoods: Callable[[str], LikelihoodsByDate]) -> dict[str, float]:
        """Each intensity's exact log likelihood at the estimate."""
        values = {}
        for intensity, curves in self._curves.items():
            likelihood = likelihoods(intensity).likelihood(self.panel.as_of)
            scaled = self._scalings[intensity].from_user_units(curves[None])
            with np.errstate(all="ignore"):
                value = (
                    likelihood(scaled, *self._coefficients.scalars)[0] if self.panel.as_of else 0.0
                )
            if not np.isfinite(value):
                raise EstimationError(
                    f"The {intensity} likelihood cannot be computed at these coefficients. Check "
                    "that they are for intensities per year, in the units of the panel's columns."
                )
            values[intensity] = float(value)
        return values

    @cached_property
    def _frailty_distribution(self) -> FrailtyDistribution:
        coefficients = self._coefficients
        return self._filter(coefficients.default[None], *coefficients.scalars)

    def _filter(self, curves: Array, *scalars: Array) -> FrailtyDistribution:
        """The filtered frailty under each set of curves (sets, terms, steps), in user units."""
        if not self.panel.as_of:
            distribution = FrailtyDistribution.blank(len(curves), 1)
            distribution.sd[:, 0] = (1 - scalars[0] ** 2) ** -0.5
            return distribution
        likelihood = self._likelihoods("default", self.dynamics).likelihood(self.panel.as_of)
        distribution = likelihood.frailty_distribution(
            self._scalings["default"].from_user_units(curves), *scalars
        )
        if not np.isfinite(distribution.mean + distribution.sd).all():
            raise EstimationError("The frailty cannot be filtered at these coefficients.")
        return distribution

    def _likelihoods(
        self, intensity: str, dynamics: MacroDynamics | None = None
    ) -> LikelihoodsByDate:
        """One intensity's likelihood as of each date of the fit's panel."""
        terms, scaling = self._terms[intensity], self._scalings[intensity]
        return LikelihoodsByDate(
            self.panel, intensity, terms, scaling, self.model, self.seed, dynamics
        )

    @property
    def _longest_horizon(self) -> int:
        return self.model.horizon

    @property
    def _columns(self) -> tuple[str, ...]:
        default, other = self._terms.values()
        return tuple(dict.fromkeys(default.covariates + other.covariates + default.macro))

    def _require_frailty(self) -> None:
        if not self._terms["default"].frailty:
            choices = _models_with(lambda entry: entry.time_frailty)
            raise InputError(f"{self.name} has no frailty. Fit {choices} for one.")

    def _uses_future(self, part: str) -> bool:
        return part == "frailty" and self._terms["default"].frailty_change

    def _scenario_series(self) -> tuple[str, ...]:
        if not self._terms["default"].macro:
            choices = _models_with(lambda entry: entry.needs_series)
            raise InputError(
                f"{self.name} uses only today's values of macro series, so a scenario for their "
                f"future would change nothing. Fit {choices} or a spot model for one."
            )
        return self._terms["default"].macro

    def _coefficient_table(self) -> pd.DataFrame:
        tables = [
            pd.DataFrame(
                {
                    "intensity": intensity,
                    "term": np.repeat(self._terms[intensity].names, curves.shape[1]),
                    "step": np.tile(np.arange(curves.shape[1]), len(curves)),
                    "estimate": curves.ravel(),
                }
            )
            for intensity, curves in self._curves.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def _term_structure(
        self, rows: CrossSection, steps: int, paths: int, seed: int
    ) -> TermStructure:
        return term_structure(self._paths(rows, steps, paths, seed))

    def _log_hazards(self, rows: CrossSection, steps: int, paths: int, seed: int) -> LogHazards:
        common, means = self._paths(rows, steps, paths, seed).common, self._calibration_means
        return forward_log_hazards(self._terms, self._coefficients, rows, means, common)

    def _conditional_pds(
        self, rows: CrossSection, horizons: list[int], paths: int, seed: int
    ) -> Iterator[tuple[str, Array]]:
        intensities = self._paths(rows, horizons[-1], paths, seed)
        common = np.dstack([intensities.common, np.ones_like(intensities.common)])
        yield (
            "",
            conditional_pds(np.dstack([intensities.default, intensities.other]), common, horizons),
        )

    def _paths(self, rows: CrossSection, steps: int, paths: int, seed: int) -> IntensityPaths:
        forecast, today = ForwardForecast(self._terms, rows, steps, paths, seed), None
        if self.persistence is not None:
            date = self.panel.locate(rows.date)
            today = forecast.draw_frailty(self._frailty_distribution, 0, date, self.persistence)
        return forecast.paths(self._coefficients, today)

    def _pd_interval(
        self, rows: CrossSection, horizons: list[int], estimate: Array, level: float, seed: int
    ) -> tuple[Array, Array]:
        self._require_estimated()
        self._refuse("intervals")

    def _one_period(self) -> OnePeriod:
        """The one-period model, which is step 0, where the factors have not yet changed."""
        panel, terms, curves = self.panel, self._terms["default"], self._coefficients.default[:, 0]
        rows = np.flatnonzero(panel.at_risk > 0)
        with np.errstate(over="ignore", invalid="ignore"):
            logs = panel._columns(terms.covariates) @ curves[1 : terms.first_factor]
            hazard = np.exp(curves[0] + logs[rows]) * panel.period_years
        defaulted = (panel.outcome[rows] == OUTCOMES["default"]) & (panel.at_risk[rows] == 1)
        frailty, persistence = None, self.persistence
        if persistence is not None:
            loading = float(curves[terms.first_factor])
            frailty = TimeFrailty(
                loading, persistence, (1 - persistence**2) ** -0.5, self.shock_sd or 0.0
            )
        return OnePeriod(rows, hazard, defaulted, time_frailty=frailty)

    def _movement(self, before: Self) -> list[dict[str, Any]]:
        """Each curve's largest change since `before`, in that fit's 90% half-widths if any."""
        records = []
        for intensity in (name for name in self._curves if name in before._curves):
            changes = self._curves[intensity] - before._curves[intensity]
            half_widths = before._half_widths(intensity, 0.9, quiet=True)[0]
            for term, change, half_width in zip(
                self._terms[intensity].names, changes, half_widths, strict=True
            ):
                known = bool((half_width > 0).all())
                sizes = np.abs(change) / half_width if known else np.abs(change)
                step = int(sizes.argmax())
                where = {"intensity": intensity, "term": term, "step": step}
                size = float(sizes[step]) if known else None
                records.append(where | {"change": float(change[step]), "half_widths": size})
        return records

    @property
    def _likelihood_kind(self) -> str:
        # A pseudo-likelihood counts each default up to H times, so it compares only at equal H.
        return f"forward, H = {self.model.horizon}"

    def _log_likelihood_by_date(self) -> Array:
        likelihood = self._likelihoods("default", self.dynamics).likelihood(self.panel.as_of)
        curves = self._scalings["default"].from_user_units(self._coefficients.default[None])
        return likelihood.by_origin(curves, *self._coefficients.scalars)[0]

    def _details(self) -> dict[str, Any]:
        return {
            "other_exit_log_likelihood": self._log_likelihoods.get("other"),
            "terms": {intensity: list(self._terms[intensity].names) for intensity in self._curves},
            "dynamics": self.dynamics and self.dynamics._record(),
        }

    def _record(self, kind: str) -> dict[str, Any]:
        """The part of a snapshot's JSON that every kind of forward fit has."""
        return {
            "kind": kind,
            "settings": self.model._record(),
            "seed": self.seed,
            "persistence": self.persistence,
            "shock_sd": self.shock_sd,
            "dynamics": self.dynamics and self.dynamics._record(),
            "log_likelihoods": self._log_likelihoods,
        }

    def _check_intensity(self, intensity: str) -> str:
        if intensity not in self._terms:
            raise InputError(f"The intensity is 'default' or 'other', not {intensity!r}.")
        if intensity not in self._curves:
            raise InputError("This fit has no other exits: that intensity is zero.")
        return intensity

    def _half_widths(self, intensity: str, level: float, quiet: bool = False) -> tuple[Array, str]:
        """The usual intervals' (terms, steps) half-widths, NaN if none, and the method's name."""
        return self._half_widths_of(IntervalForm(), intensity, level, quiet)

    def _half_widths_of(
        self, form: IntervalForm, intensity: str, level: float, quiet: bool = False
    ) -> tuple[Array, str]:
        """As `_half_widths`, in any form. By default they are self-normalized."""
        return if_long_enough(
            lambda: self._recursive_curves(intensity).half_widths(level, form),
            self._curves[intensity].shape,
            intensity,
            quiet,
        )

    def _recursive_curves(self, intensity: str) -> RecursiveCurves:
        """One intensity's curves as of each date, on the fit's clock."""
        self._refuse("recursive estimates")

    def _on_clock(self, clock: str | None) -> Self:
        if clock is None or not self._can("recursive_estimates"):
            return super()._on_clock(clock)
        return self._copy_on(clock)

    def _copy_on(self, clock: str) -> Self:
        fit = copy.copy(self)
        fit._clock = check_clock(clock)
        return fit

    def _with_intervals(self, clock: str | None, simultaneous: bool, method: str | None) -> Self:
        """The fit on that clock, once the options of `intervals` are known to suit it."""
        if method not in (None, SELF_NORMALIZED):
            raise InputError(
                f"{self.name} has only self-normalized intervals, not {method!r}. Leave the method "
                "out: it is for dsw-free and spot."
            )
        return self._on_clock(clock)

    def _notes(self, intensity: str, method: str) -> dict[str, str]:
        """The columns `clock` and `caution` of intervals by this method. Cautions are issued."""
        cautions = [] if method in ("unavailable", "none") else self._cautions(intensity)
        clock = self._clock or CLOCKS[0] if method == SELF_NORMALIZED else "none"
        return {"clock": clock, "caution": announce(cautions)}

    def _cautions(self, intensity: str) -> list[Caution]:
        """The reasons to doubt all of one intensity's intervals and tests."""
        if intensity not in self._lasting:
            arguments = self._terms[intensity], self._curves[intensity]
            self._lasting[intensity] = lasting_factor(self.panel, intensity, *arguments)
        return self._lasting[intensity]

    def _refuse(self, what: str) -> NoReturn:
        """Raise the error for asking this kind of fit for `what`, which it lacks."""
        choices = _models_with(lambda entry: entry.sampled)
        raise InputError(f"Only a model fitted by SMC has {what}. Fit {choices} to the panel.")


def _models_with(test: Callable[[ModelEntry], bool]) -> str:
    """The forward models of the catalogue that pass a test, as in "dsw-f, pc-f or pc-m"."""
    *others, last = (name for name in model_names("forward") if test(MODELS[name]))
    return f"{', '.join(others)} or {last}" if others else last
