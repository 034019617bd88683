"""A forward model fitted by sequential Monte Carlo."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fwdint.data import Panel
from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.arguments import check_level
from fwdint.fitting.cross_section import CrossSection
from fwdint.fitting.fit import SamplerReport, Vintage
from fwdint.fitting.intensities import intensities_with_events
from fwdint.fitting.progress import Report
from fwdint.forward.fits import intervals as recursive
from fwdint.forward.fits.alignment import align_signs
from fwdint.forward.fits.base import ForwardFit
from fwdint.forward.fits.cautions import Caution, announce, few_events, on_a_bound
from fwdint.forward.fits.clocks import CLOCKS, Clock, events_known
from fwdint.forward.fits.conditioning import conditioning_test
from fwdint.forward.fits.given import GivenFit
from fwdint.forward.fits.plan import Plan
from fwdint.forward.forecast import Coefficients, ForwardForecast
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.sampler import diagnostics, runs
from fwdint.forward.sampler.checkpoint import Checkpoint
from fwdint.forward.sampler.state import SamplerState
from fwdint.forward.settings import ForwardSettings
from fwdint.frailty.distribution import FrailtyDistribution
from fwdint.inference import WaldTest
from fwdint.inference.self_normalized import check_null
from fwdint.kernels.threads import one_blas_thread, side_by_side
from fwdint.risk.term_structure import term_structure
from fwdint.risk.uncertainty import Uncertainty, log_hazard
from fwdint.store import Snapshot
from fwdint.types import Array

# Revisions matter once they have moved a curve by this share of its 90% interval's half-width.
# That alone widens the interval by about 5%.
STALE = 0.1
# The paths under each recursive estimate. They share their random numbers, so few will do.
INTERVAL_PATHS = 128


class SmcFit(ForwardFit):
    """A fit by the default SMC engine, with the recursive estimates of every date.

    The estimate is the particles' mean curve, and intervals are self-normalized.
    """

    _capabilities = frozenset({"curves", "sampler", "recursive_estimates"})

    def __init__(
        self, plan: Plan, panel: Panel, states: dict[str, SamplerState], problems: list[str]
    ) -> None:
        default, dynamics = states["default"], plan.dynamics(panel)
        other = states["other"].curves if "other" in states else None
        scalars = [float(path[-1]) for path in default.scalars]
        coefficients = Coefficients.of(default.curves, other, scalars, dynamics)
        super().__init__(plan.model, panel, coefficients, plan.seed)
        self._plan, self._scalings = plan, plan.scalings
        self._states, self._problems = states, problems

    @classmethod
    def _estimate(
        cls,
        plan: Plan,
        panel: Panel,
        report: Report,
        starts: dict[str, SamplerState],
        checkpoint: Checkpoint | None = None,
        updating: dict[str, Array | None] | None = None,
        built: dict[str, LikelihoodsByDate] | None = None,
    ) -> Self:
        """Take each intensity to the as-of date, from its state in `starts` or from the prior.

        `updating` is as in `runs.complete`. `built` has any likelihoods that exist already.
        """
        intensities = intensities_with_events(panel, plan.model.horizon)
        built = built or {}
        by_intensity = {
            name: built.get(name) or plan.likelihoods(panel, name) for name in intensities
        }
        # The matrices are small, and idle BLAS threads would spin on the kernels' cores.
        with one_blas_thread():
            states = runs.complete(
                by_intensity, starts, report, checkpoint.keep if checkpoint else None, updating
            )
        problems = [
            one for name in states for one in diagnostics.problems(states[name], by_intensity[name])
        ]
        fit = cls(plan, panel, states, problems)
        with one_blas_thread():
            fit._log_likelihoods = fit._evaluate(by_intensity.__getitem__)
        fit._warn()
        return fit

    @classmethod
    def _restore(cls, model: ForwardSettings, panel: Panel, snapshot: Snapshot) -> "SmcFit":
        record = snapshot.meta["fit"]
        plan = Plan.from_record(model, record)
        states = {
            name: SamplerState.from_dataset(dataset) for name, dataset in snapshot.arrays.items()
        }
        fit = cls(plan, panel, states, record["problems"])
        fit._log_likelihoods = record["log_likelihoods"]
        return fit

    def recursive_estimates(self, intensity: str = "default") -> xr.Dataset:
        estimates = self._aligned[self._check_intensity(intensity)].copy(deep=True)
        dates = [self.panel.label(period) for period in estimates["period"].to_numpy()]
        on_events = self._copy_on("events")._recursive_curves(intensity)
        events = on_events.over_horizons(on_events.curves, [self.model.horizon]).clocks[:, 0]
        estimates = estimates.assign_coords(date=("period", dates), events=("period", events))
        estimates = estimates.swap_dims(period="date")
        return estimates if self._terms[intensity].frailty else estimates.drop_vars("persistence")

    def parameter_intervals(self, level: float = 0.9, *, clock: str | None = None) -> pd.DataFrame:
        fit, level, tables = self._on_clock(clock), check_level(level), []
        self._warn()
        for name in self._states:
            estimates = self.recursive_estimates(name)
            table = fit._recursive_curves(name).parameter_table(estimates, level, name)
            tables.append(table.assign(**fit._notes(name, table["method"].iloc[0])))
        return pd.concat(tables, ignore_index=True)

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
        self._warn()
        terms, horizon = self._terms[self._check_intensity(intensity)], self.model.horizon
        chosen = recursive.check_test(method, restrictions)
        curves = self._on_clock(clock)._recursive_curves(intensity)
        weights = recursive.restrictions(restrictions, steps, terms, horizon, chosen)
        values = np.broadcast_to(check_null(null, len(weights)), len(weights))
        whole_curve = method is None and steps is None and horizon > 1 and not values.any()
        only_change = recursive.term_names(restrictions) == ["frailty_change"]
        cautions = self._cautions(intensity)
        if terms.frailty_change and only_change and whole_curve:
            test = conditioning_test(
                self._likelihoods("default"), self._coefficients, curves.clock.name
            )
        else:
            test = curves.test(weights, values, chosen)
            cautions = [*cautions, *on_a_bound(terms, weights, values)]
        return replace(test, caution=announce(cautions))

    @cached_property
    def _aligned(self) -> dict[str, xr.Dataset]:
        """Each intensity's recursive estimates, with no jump to a mirror image."""
        estimates = {name: state.recursive for name, state in self._states.items()}
        if self._terms["default"].unsigned_changes:
            terms, tied = (
                self._terms["default"],
                self._states["default"].diagnostics.get("tied_signs"),
            )
            estimates["default"] = align_signs(
                estimates["default"], terms, bool(tied), self.panel, self._scalings["default"]
            )
        return estimates

    def _recursive_curves(self, intensity: str) -> recursive.RecursiveCurves:
        estimates, terms = self._aligned[intensity], self._terms[intensity]
        periods = estimates["period"].to_numpy()
        counts = events_known(self.panel, intensity, self.model.horizon)[periods]
        return recursive.RecursiveCurves(
            estimates["curves"].to_numpy(),
            Clock(self._clock or CLOCKS[0], periods, counts),
            tuple(name in terms.flat for name in terms.names),
        )

    def _with_intervals(self, clock: str | None, simultaneous: bool, method: str | None) -> Self:
        self._warn()
        return super()._with_intervals(clock, simultaneous, method)

    def _cautions(self, intensity: str) -> list[Caution]:
        first = int(self._states[intensity].recursive["period"][0])
        few = few_events(self.panel, intensity, self.model.horizon, first)
        return [*few, *super()._cautions(intensity)]

    def _pd_notes(self) -> dict[str, str]:
        return self._notes("default", recursive.SELF_NORMALIZED)

    def _pd_interval(
        self, rows: CrossSection, horizons: list[int], estimate: Array, level: float, seed: int
    ) -> tuple[Array, Array]:
        self._warn()
        pds = self._recursive_pds(rows, horizons, seed)[0]
        return self._recursive_curves("default").probability_bounds(pds, horizons, level, estimate)

    def _uncertainty(self, rows: CrossSection, horizon: int, paths: int, seed: int) -> Uncertainty:
        self._warn()
        announce(self._cautions("default"))
        pds, variances = self._recursive_pds(rows, [horizon], seed)
        curves = self._recursive_curves("default")
        return curves.uncertainty(log_hazard(pds[..., 0]), variances, horizon, paths, seed)

    def _recursive_pds(
        self, rows: CrossSection, horizons: list[int], seed: int
    ) -> tuple[Array, Array]:
        """The PDs under each recursive estimate, as (dates, firms, horizons).

        Each uses today's covariates, and the frailty filtered up to today under that estimate. Also
        the variance of the factors' log multiplier over the last horizon, as (dates,).
        """
        path = self._aligned["default"]
        curves, scalars = path["curves"].to_numpy(), self._states["default"].scalars
        distribution = self._filter(curves, *scalars) if self._terms["default"].frailty else None
        likelihoods, date = self._likelihoods("default"), self.panel.locate(rows.date)
        forecast = ForwardForecast(self._terms, rows, horizons[-1], INTERVAL_PATHS, seed)
        pds = np.empty((len(curves), len(rows.firms), len(horizons)))
        variances = np.empty(len(curves))
        for index, period in enumerate(path["period"].to_numpy()):
            coefficients = Coefficients.of(
                curves[index],
                self._other_as_of(period),
                [values[index] for values in scalars],
                likelihoods.dynamics(period),
            )
            today = (
                forecast.draw_frailty(distribution, index, date, coefficients.persistence)
                if distribution
                else None
            )
            intensities = forecast.paths(coefficients, today)
            pds[index] = term_structure(intensities).default[:, np.array(horizons) - 1]
            variances[index] = np.log(intensities.common.sum(axis=1)).var()
        return pds, variances

    def _other_as_of(self, period: int) -> Array | None:
        """The other-exit curves as of `period`. The first estimate serves for earlier dates."""
        if "other" not in self._states:
            return None
        curves = self._states["other"].recursive["curves"]
        return curves.sel(period=period, method="nearest").to_numpy()

    @property
    def _calibration(self) -> int:
        return min(super()._calibration, self.panel.locate(self._plan.calibrated_until))

    @property
    def _recursive_dates(self) -> range:
        learnt = self.panel.locate(self._plan.calibrated_until), self.panel._calibration or 0
        first = int(self._states["default"].recursive["period"][0])
        return range(max(first, *learnt), self.panel.as_of + 1)

    def _recursive_fits(self, dates: Sequence[int]) -> Iterator[GivenFit]:
        """The recursive estimates of these dates, each on the whole panel."""
        panel, estimates = self.panel, self._states["default"].recursive
        require_estimate(self.model, panel, int(estimates["period"][0]), dates[0])
        if panel.locate(self._plan.calibrated_until) > dates[0]:
            raise InputError(
                f"The {self.name} fit learnt its scales from data up to "
                f"{self._plan.calibrated_until}, so it cannot be tested from "
                f"{panel.label(dates[0])}. Fit it again with "
                f"--calibrate-until {panel.label(dates[0])} (calibrate_until in Python)."
            )
        if self._staleness() >= STALE:
            self._warn()
        chosen = np.searchsorted(estimates["period"], dates)
        curves = estimates["curves"].to_numpy()[chosen]
        scalars = [values[chosen] for values in self._states["default"].scalars]
        distributions = self._filter(curves, *scalars) if self.persistence is not None else None
        likelihoods = self._likelihoods("default")
        for index, (date, other) in enumerate(zip(dates, self._other_curves(dates), strict=True)):
            coefficients = Coefficients.of(
                curves[index],
                other,
                [values[index] for values in scalars],
                likelihoods.dynamics(date),
            )
            vintage = GivenFit(self.model, panel, coefficients, self.seed)
            if distributions is not None:
                one = slice(index, index + 1)
                vintage._frailty_distribution = FrailtyDistribution(
                    *(part[one] for part in vars(distributions).values())
                )
            yield vintage

    def _other_curves(self, dates: Sequence[int]) -> list[Array | None]:
        """The other-exit curves as of each date, with no look-ahead.

        Until there are enough other exits for their curves, all firms share the rate seen so far.
        """
        if "other" not in self._states:
            return [None] * len(dates)
        panel, curves = self.panel, self._states["other"].recursive["curves"]
        first = int(curves["period"][0])
        if dates[0] < first:
            warnings.warn(
                f"{self.name} has too few other exits for their curves before "
                f"{panel.label(first)}. Predictions until then give every firm the average rate of "
                "other exits so far.",
                FwdintWarning,
                stacklevel=2,
            )

        def average(date: int) -> Array | None:
            known = panel.until(panel.label(date))
            exits = int(((known.outcome == 2) & (known.at_risk == 1)).sum())
            if not exits:
                return None
            flat = np.zeros(curves.shape[1:])
            flat[0] = np.log(exits / (known.at_risk > 0).sum() / panel.period_years)
            return flat

        return [
            curves.sel(period=date).to_numpy() if date >= first else average(date) for date in dates
        ]

    def _sampler_report(self) -> SamplerReport:
        limits = [limit[:4] for limit in diagnostics.LIMITS]
        return SamplerReport(limits, diagnostics.EFFORT, self._problems)

    def _refit(self, panel: Panel, rebuild: bool, report: Report, exact: bool = False) -> Self:
        """The fit on an updated panel: reweight for any revisions, then run the new dates."""
        kept = [] if rebuild else intensities_with_events(panel, self.model.horizon)
        starts = {name: state for name, state in self._states.items() if name in kept}
        updating: dict[str, Array | None] = {}
        built = side_by_side(
            {name: partial(self._plan.likelihoods, panel, name) for name in starts}
        )
        with one_blas_thread():
            for intensity, state in starts.items():
                half_widths = self._half_widths(intensity, 0.9, quiet=True)[0]
                # Without intervals, nothing says how small an error is small enough.
                updating[intensity] = half_widths if (half_widths > 0).all() and not exact else None
                new = built[intensity]
                if (revised := new.revisions(self.panel)) is not None:
                    report("Revised data", 0, 1, f"as of {self.as_of}")
                    old = self._likelihoods(intensity)
                    starts[intensity] = runs.revise(state, old, new, revised, half_widths)
                    report("Revised data", 1, 1, f"as of {self.as_of}")
                elif exact and state.diagnostics.get("audited") and state.date == panel.as_of:
                    starts[intensity] = replace(state, diagnostics={})
        return self._estimate(self._plan, panel, report, starts, updating=updating, built=built)

    def _refit_exactly(self, panel: Panel, rebuild: bool, report: Report) -> Self:
        return self._refit(panel, rebuild, report, exact=True)

    @property
    def _audited(self) -> bool:
        return any(state.diagnostics.get("audited") for state in self._states.values())

    def _staleness(self) -> float:
        """The most that revisions have moved any curve, in half-widths of its 90% interval."""
        return max(float(np.abs(state.staleness).max()) for state in self._states.values())

    def _warnings(self) -> list[str]:
        found = [*self._problems, *self._shock_advice]
        if (size := self._staleness()) < STALE:
            return found
        stale = (
            f"Revisions of old data have moved a curve by {size:.2f} of its 90% interval's "
            "half-width, and the earlier recursive estimates have not seen them, so the intervals "
            "are off. Renew them with `fwdint update STORE --rebuild` (rebuild=True in Python)."
        )
        return [*found, stale]

    def _details(self) -> dict[str, Any]:
        return super()._details() | {
            "calibrated_until": self._plan.calibrated_until,
            "diagnostics": {
                name: diagnostics.summary(state) for name, state in self._states.items()
            },
            "weighting": {
                name: {
                    "method": "audited" if state.diagnostics.get("audited") else "exact",
                    "bound": state.diagnostics.get("audit_bound"),
                }
                for name, state in self._states.items()
            },
            "staleness": self._staleness(),
        }

    def _vintages_for(self, panel: Panel, dates: range) -> Iterator[Vintage]:
        yield Vintage(GivenFit._on_later_panel(self, panel), dates)

    def _snapshot_parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        arrays = {name: state.to_dataset() for name, state in self._states.items()}
        return self._record("smc") | self._plan.record() | {"problems": self._problems}, arrays


def require_estimate(model: ForwardSettings, panel: Panel, first: int, test_from: int) -> None:
    """Refuse a test that starts before `first`, the period of the first recursive estimate."""
    if test_from < first:
        raise InputError(
            f"{model.name} with a horizon of {model.horizon} has no estimate before "
            f"{panel.label(first)}, when every step has enough history and defaults, so it cannot "
            f"be tested from {panel.label(test_from)}. Start later, or shorten the horizon."
        )
