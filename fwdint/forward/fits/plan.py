"""What is fixed at a sampled model's first fit, and kept by every update."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fwdint.data import Panel
from fwdint.forward.dynamics import MacroDynamics, estimate_dynamics
from fwdint.forward.likelihood.by_date import LikelihoodsByDate
from fwdint.forward.settings import ForwardSettings, terms_of
from fwdint.forward.terms import Scaling


@dataclass(frozen=True)
class Plan:
    """The settings, each intensity's standardization, its calibration date, and the seed."""

    model: ForwardSettings
    scalings: dict[str, Scaling]
    calibrated_until: str
    seed: int

    @classmethod
    def from_record(cls, model: ForwardSettings, record: dict[str, Any]) -> "Plan":
        """The plan that a snapshot's JSON holds."""
        scalings = {
            intensity: Scaling(np.array(saved["centre"]), np.array(saved["scale"]))
            for intensity, saved in record["scalings"].items()
        }
        return cls(model, scalings, record["calibrated_until"], record["seed"])

    def record(self) -> dict[str, Any]:
        """What a snapshot needs beside the settings and the seed."""
        scalings = {intensity: vars(scaling) for intensity, scaling in self.scalings.items()}
        return {"calibrated_until": self.calibrated_until, "scalings": scalings}

    def likelihoods(self, panel: Panel, intensity: str) -> LikelihoodsByDate:
        """One intensity's likelihood as of each date of `panel`."""
        terms = terms_of(self.model, panel)[intensity]
        return LikelihoodsByDate(
            panel, intensity, terms, self.scalings[intensity], self.model, self.seed
        )

    def dynamics(self, panel: Panel) -> MacroDynamics | None:
        """The VAR(1) of the conditioned series as of the panel's as-of date, if there are any."""
        macro = self.model.condition_on
        return estimate_dynamics(panel.series(macro)[: panel.as_of + 1], macro) if macro else None
