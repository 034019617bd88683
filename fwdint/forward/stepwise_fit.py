"""`dsw-free` as a fitted model."""

from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting.progress import Report
from fwdint.fitting.scoring import CrossSection
from fwdint.forward.events import intensities_with_events
from fwdint.forward.fit import ForwardFit
from fwdint.forward.forecast import Coefficients
from fwdint.forward.settings import Settings, terms_of
from fwdint.forward.stepwise import StepwiseEstimates, fit_steps
from fwdint.store import Snapshot

Array = NDArray[np.float64]

_DIMENSIONS = {
    "curves": ("term", "step"),
    "covariance": ("step", "term", "other_term"),
    "log_likelihood": ("step",),
    "events": ("step",),
    "rows": ("step",),
}


class StepwiseFit(ForwardFit):
    """Its intervals come from each step's observed information, as if firms were independent."""

    def __init__(
        self, model: Settings, panel: Panel, estimates: dict[str, StepwiseEstimates], seed: int
    ) -> None:
        other = estimates["other"].curves if "other" in estimates else None
        super().__init__(model, panel, Coefficients(estimates["default"].curves, other), seed)
        self._estimates = estimates
        self._log_likelihoods = {
            intensity: float(own.log_likelihood.sum()) for intensity, own in estimates.items()
        }

    @classmethod
    def _estimate(
        cls, model: Settings, panel: Panel, seed: int, starts: dict[str, Array] | None = None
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
    def _restore(cls, model: Settings, panel: Panel, snapshot: Snapshot) -> "StepwiseFit":
        estimates = {
            intensity: StepwiseEstimates(**{name: dataset[name].to_numpy() for name in _DIMENSIONS})
            for intensity, dataset in snapshot.arrays.items()
        }
        return cls(model, panel, estimates, snapshot.meta["fit"]["seed"])

    def _half_widths(self, intensity: str, level: float, quiet: bool = False) -> tuple[Array, str]:
        variances = np.diagonal(self._estimates[intensity].covariance, axis1=1, axis2=2).T
        return ndtri(0.5 + level / 2) * np.sqrt(variances), "observed-information"

    def _pd_interval(
        self, rows: CrossSection, horizons: list[int], estimate: Array, level: float, seed: int
    ) -> tuple[Array, Array]:
        raise InputError(
            "dsw-free fits each step alone, so it does not know how their errors add up in a PD. "
            "Fit dsw for the intervals of PDs."
        )

    def _refit(self, panel: Panel, rebuild: bool, report: Report) -> Self:
        return self._estimate(self.model, panel, self.seed, None if rebuild else self._curves)

    def _details(self) -> dict[str, Any]:
        steps = {
            intensity: {
                name: getattr(own, name).tolist() for name in ("rows", "events", "log_likelihood")
            }
            for intensity, own in self._estimates.items()
        }
        return super()._details() | {"by_step": steps}

    def _parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        arrays = {
            intensity: xr.Dataset(
                {name: (axes, getattr(own, name)) for name, axes in _DIMENSIONS.items()},
                self.curves(intensity).coords,
            )
            for intensity, own in self._estimates.items()
        }
        return self._record("stepwise"), arrays
