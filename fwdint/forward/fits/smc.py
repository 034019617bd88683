"""A forward model fitted by sequential Monte Carlo."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from fwdint.data import Panel
from fwdint.fitting.arguments import check_level
from fwdint.fitting.progress import Report
from fwdint.fitting.scoring import CrossSection
from fwdint.forward import health, recursive, runs
from fwdint.forward.checkpoint import Checkpoint
from fwdint.forward.events import intensities_with_events
from fwdint.forward.fit import ForwardFit
from fwdint.forward.forecast import Coefficients, Forecast
from fwdint.forward.plan import Plan
from fwdint.forward.settings import Settings
from fwdint.forward.track import Track
from fwdint.inference import WaldTest, wald_test
from fwdint.risk.term_structure import term_structure
from fwdint.store import Snapshot

Array = NDArray[np.float64]

# Revisions matter once they have moved a curve by this share of its 90% interval's half-width.
# That alone widens the interval by about 5%.
STALE = 0.1
# The paths under each recursive estimate. They share their random numbers, so few will do.
INTERVAL_PATHS = 128


class SmcFit(ForwardFit):
    """The estimate is the particles' mean curve, and intervals are self-normalized."""

    _sampled = True

    def __init__(
        self, plan: Plan, panel: Panel, tracks: dict[str, Track], problems: list[str]
    ) -> None:
        default, dynamics = tracks["default"], plan.dynamics(panel)
        other = tracks["other"].curves if "other" in tracks else None
        coefficients = Coefficients(default.curves, other, default.persistence, dynamics)
        super().__init__(plan.model, panel, coefficients, plan.seed)
        self._plan, self._scalings = plan, plan.scalings
        self._tracks, self._problems = tracks, problems

    @classmethod
    def _estimate(
        cls,
        plan: Plan,
        panel: Panel,
        report: Report,
        starts: dict[str, Track],
        checkpoint: Checkpoint | None = None,
    ) -> Self:
        """Take each intensity to the as-of date, from its track in `starts` or from the prior."""
        intensities = intensities_with_events(panel, plan.model.horizon)
        sequences = {name: plan.sequence(panel, name) for name in intensities}
        # The matrices are small, and idle BLAS threads would spin on the kernels' cores.
        with threadpool_limits(1):
            tracks = runs.complete(
                sequences, starts, report, checkpoint.keep if checkpoint else None
            )
        problems = [
            one for name in tracks for one in health.problems(tracks[name], sequences[name])
        ]
        fit = cls(plan, panel, tracks, problems)
        fit._warn()
        return fit

    @classmethod
    def _restore(cls, model: Settings, panel: Panel, snapshot: Snapshot) -> "SmcFit":
        record = snapshot.meta["fit"]
        plan = Plan.from_record(model, record)
        tracks = {name: Track.from_dataset(dataset) for name, dataset in snapshot.arrays.items()}
        fit = cls(plan, panel, tracks, record["problems"])
        fit._log_likelihoods = record["log_likelihoods"]
        return fit

    def intervals(self, level: float = 0.9) -> pd.DataFrame:
        self._warn()
        return super().intervals(level)

    def recursive_estimates(self, intensity: str = "default") -> xr.Dataset:
        estimates = self._tracks[self._check_intensity(intensity)].recursive.copy(deep=True)
        dates = [self.panel.label(period) for period in estimates["period"].to_numpy()]
        estimates = estimates.assign_coords(date=("period", dates)).swap_dims(period="date")
        return estimates if self._terms[intensity].frailty else estimates.drop_vars("persistence")

    def parameter_intervals(self, level: float = 0.9) -> pd.DataFrame:
        self._warn()
        tables = [
            recursive.parameter_table(self.recursive_estimates(name), check_level(level), name)
            for name in self._tracks
        ]
        return pd.concat(tables, ignore_index=True)

    def wald_test(
        self,
        restrictions: str | ArrayLike,
        null: ArrayLike = 0.0,
        *,
        steps: Iterable[int] | None = None,
        intensity: str = "default",
    ) -> WaldTest:
        self._warn()
        curves = self._tracks[self._check_intensity(intensity)].recursive["curves"].to_numpy()
        weights = recursive.restrictions(
            restrictions, steps, self._terms[intensity], self.model.horizon
        )
        sums = np.tensordot(curves, weights, ((1, 2), (1, 2)))
        return wald_test(sums, self._periods(intensity), null)

    def _periods(self, intensity: str) -> Array:
        return self._tracks[intensity].recursive["period"].to_numpy()

    def _half_widths(self, intensity: str, level: float, quiet: bool = False) -> tuple[Array, str]:
        curves = self._tracks[intensity].recursive["curves"].to_numpy()
        return recursive.half_widths(curves, self._periods(intensity), level, intensity, quiet)

    def _pd_interval(
        self, rows: CrossSection, horizons: list[int], estimate: Array, level: float, seed: int
    ) -> tuple[Array, Array]:
        """Today's covariates, and the frailty filtered up to today, under each estimate."""
        self._warn()
        path = self._tracks["default"].recursive
        curves, persistence = path["curves"].to_numpy(), path["persistence"].to_numpy()
        law = self._filter(curves, persistence) if self._terms["default"].frailty else None
        sequence, date = self._sequence("default"), self.panel.locate(rows.date)
        forecast = Forecast(self._terms, rows, horizons[-1], INTERVAL_PATHS, seed)
        pds = np.empty((len(curves), *estimate.shape))
        for index, period in enumerate(path["period"].to_numpy()):
            own = Coefficients(
                curves[index],
                self._other_as_of(period),
                persistence[index],
                sequence.dynamics(period),
            )
            today = forecast.today(law, index, date, own.persistence) if law else None
            pds[index] = term_structure(forecast.paths(own, today)).default[
                :, np.array(horizons) - 1
            ]
        return recursive.probability_bounds(pds, self._periods("default"), level, estimate)

    def _other_as_of(self, period: int) -> Array | None:
        """The other intensity's first estimate stands in for the dates before it."""
        if "other" not in self._tracks:
            return None
        curves = self._tracks["other"].recursive["curves"]
        return curves.sel(period=period, method="nearest").to_numpy()

    def _refit(self, panel: Panel, rebuild: bool, report: Report) -> Self:
        starts = {} if rebuild else dict(self._tracks)
        kept = intensities_with_events(panel, self.model.horizon)
        with threadpool_limits(1):
            for intensity in (name for name in starts if name in kept):
                old, new = self._sequence(intensity), self._plan.sequence(panel, intensity)
                if not new.agrees_with(old):
                    report("Revised data", 0, 1, f"as of {self.as_of}")
                    half_widths = self._half_widths(intensity, 0.9, quiet=True)[0]
                    starts[intensity] = runs.revise(starts[intensity], old, new, half_widths)
                    report("Revised data", 1, 1, f"as of {self.as_of}")
        return self._estimate(self._plan, panel, report, starts)

    def _staleness(self) -> float:
        return max(float(np.abs(track.staleness).max()) for track in self._tracks.values())

    def _warnings(self) -> list[str]:
        if (size := self._staleness()) < STALE:
            return list(self._problems)
        stale = (
            f"Revisions of old data have moved a curve by {size:.2f} of its 90% interval's "
            "half-width, and the earlier recursive estimates have not seen them, so the intervals "
            "are off. Renew them with `fwdint update STORE --rebuild` (rebuild=True in Python)."
        )
        return [*self._problems, stale]

    def _details(self) -> dict[str, Any]:
        return super()._details() | {
            "calibrated_until": self._plan.calibrated_until,
            "diagnostics": {name: health.summary(track) for name, track in self._tracks.items()},
            "staleness": self._staleness(),
        }

    def _parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        arrays = {name: track.to_dataset() for name, track in self._tracks.items()}
        return self._record("smc") | self._plan.record() | {"problems": self._problems}, arrays
