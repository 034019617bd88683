"""One intensity's particles at the latest date, and its estimates at every date before."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from fwdint.forward.sampler.sampler import Tuning
from fwdint.smc.cloud import Cloud
from fwdint.smc.quadratic import Quadratic
from fwdint.types import Array

NELSON_SIEGEL = ("rho0", "rho1", "rho2", "decay")


@dataclass(frozen=True)
class SamplerState:
    """A fit in progress is a track too, whose particles are still weighted to the guide."""

    particles: Cloud  # its values are log likelihoods
    tuning: Tuning
    # By `period`: `curves`, `nelson_siegel` and `persistence` in the user's units, and the log.
    recursive: xr.Dataset
    # The sum of the curves' moves that revisions caused, in half-widths of 90% intervals.
    staleness: Array
    # The diagnostics of the last moves and of the exact correction; empty while in progress.
    health: dict[str, float]

    @property
    def date(self) -> int:
        return int(self.recursive["period"][-1])

    @property
    def curves(self) -> Array:
        return self.recursive["curves"].to_numpy()[-1]

    @property
    def persistence(self) -> float:
        return float(self.recursive["persistence"][-1])

    def to_dataset(self) -> xr.Dataset:
        variables: dict[str, Any] = {
            "positions": (("particle", "parameter"), self.particles.positions),
            "log_weights": ("particle", self.particles.log_weights),
            "log_likelihoods": ("particle", self.particles.values),
            "staleness": (("term", "step"), self.staleness),
            "surrogate_linear": ("feature", self.tuning.quadratic.linear),
            "surrogate_precision": (("feature", "other_feature"), self.tuning.quadratic.precision),
        }
        tuning = {"move_scale": self.tuning.scale, "guide_threshold": self.tuning.threshold}
        return self.recursive.assign(variables).assign_attrs(tuning, health=self.health)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "SamplerState":
        whole = {str(name): values.to_numpy() for name, values in dataset.data_vars.items()}
        quadratic = Quadratic(whole["surrogate_linear"], whole["surrogate_precision"])
        dated = [name for name, values in dataset.data_vars.items() if "period" in values.dims]
        return cls(
            Cloud(whole["positions"], whole["log_weights"], whole["log_likelihoods"]),
            Tuning(quadratic, dataset.attrs["move_scale"], dataset.attrs["guide_threshold"]),
            dataset[dated].drop_attrs(),
            whole["staleness"],
            dict(dataset.attrs["health"]),
        )
