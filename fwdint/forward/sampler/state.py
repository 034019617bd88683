"""One intensity's particles at the latest date, and its estimates at every date before."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from fwdint.forward.likelihood.approximate import RowSummary
from fwdint.forward.likelihood.moments import CovariateMoments
from fwdint.forward.sampler.sampler import Tuning
from fwdint.smc.cloud import Cloud
from fwdint.smc.quadratic import Quadratic
from fwdint.types import Array

NELSON_SIEGEL = ("rho0", "rho1", "rho2", "decay")
SCALARS = ("persistence", "shock_sd")


@dataclass(frozen=True)
class SamplerState:
    """All that is needed to go on with one intensity's run, and all that is reported of it.

    In a finished run the particles are weighted to the exact likelihood, or audited against it. In
    an unfinished one they are weighted to the approximation, and `diagnostics` is empty.
    """

    particles: Cloud  # its values are log likelihoods
    tuning: Tuning
    # By `period`: `curves`, `nelson_siegel` and the scalars in the user's units, and the log.
    recursive: xr.Dataset
    # (terms, steps): the sum of the curves' moves that revisions caused, in 90% half-widths.
    staleness: Array
    # The diagnostics of the last moves and of the exact correction; empty while in progress.
    diagnostics: dict[str, float]

    @property
    def date(self) -> int:
        """The period of the latest estimate."""
        return int(self.recursive["period"][-1])

    @property
    def curves(self) -> Array:
        """The latest mean curves, as (terms, steps) in the user's units."""
        return self.recursive["curves"].to_numpy()[-1]

    @property
    def scalars(self) -> list[Array]:
        """The recursive estimates of the persistence and of any shock's deviation, each (dates,).

        The persistence is zero without a frailty.
        """
        return [self.recursive[name].to_numpy() for name in SCALARS if name in self.recursive]

    def to_dataset(self) -> xr.Dataset:
        """The state as stores and checkpoints hold it. Its names are part of their format."""
        variables: dict[str, Any] = {
            "positions": (("particle", "parameter"), self.particles.positions),
            "log_weights": ("particle", self.particles.log_weights),
            "log_likelihoods": ("particle", self.particles.values),
            "staleness": (("term", "step"), self.staleness),
            "surrogate_linear": ("feature", self.tuning.quadratic.linear),
            "surrogate_precision": (("feature", "other_feature"), self.tuning.quadratic.precision),
        }
        tuning: dict[str, Any] = {
            "move_scale": self.tuning.scale,
            "guide_threshold": self.tuning.threshold,
        }
        if summary := self.tuning.summary:
            moments = summary.moments
            variables |= {
                "guide_curves": (("term", "step"), summary.curves),
                "guide_modes": (("origin", "step"), summary.modes),
                "guide_moments": (("origin", "step", "product"), moments.products),
                "guide_cells": ("pair", moments.kept_cell),
                "guide_hazards": ("pair", moments.kept_hazard),
                "guide_covariates": (("pair", "covariate"), moments.kept_covariates),
            }
            tuning["guide"] = {
                "scalars": list(summary.scalars),
                "threshold": summary.threshold,
                "age": summary.age,
            }
        return self.recursive.assign(variables).assign_attrs(tuning, health=self.diagnostics)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "SamplerState":
        """The inverse of `to_dataset`."""
        arrays = {str(name): values.to_numpy() for name, values in dataset.data_vars.items()}
        quadratic = Quadratic(arrays["surrogate_linear"], arrays["surrogate_precision"])
        dated = [name for name, values in dataset.data_vars.items() if "period" in values.dims]
        summary = None
        if guide := dataset.attrs.get("guide"):
            parts = (arrays[f"guide_{n}"] for n in ("moments", "cells", "hazards", "covariates"))
            summary = RowSummary(
                arrays["guide_curves"],
                tuple(guide["scalars"]),
                guide["threshold"],
                arrays["guide_modes"],
                CovariateMoments(*parts),
                guide["age"],
            )
        return cls(
            Cloud(arrays["positions"], arrays["log_weights"], arrays["log_likelihoods"]),
            Tuning(
                quadratic, dataset.attrs["move_scale"], dataset.attrs["guide_threshold"], summary
            ),
            dataset[dated].drop_attrs(),
            arrays["staleness"],
            dict(dataset.attrs["health"]),
        )
