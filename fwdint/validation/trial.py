"""One model's part of a backtest, which may run here or on a worker."""

import threading
import warnings
from dataclasses import dataclass
from typing import Any

from fwdint.data import Panel
from fwdint.errors import FwdintWarning
from fwdint.fitting.cluster import Cluster
from fwdint.fitting.fit import Fit
from fwdint.fitting.progress import progress_bar
from fwdint.validation.entrants import Entrant
from fwdint.validation.naming import about
from fwdint.validation.predictions import Predictions, in_sample, out_of_sample
from fwdint.validation.vintages import fit_for_test

# Warnings are caught for a whole process, so a worker's threads take their models in turn.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Result:
    fit: Fit
    samples: dict[str, Predictions]
    warnings: list[str]


@dataclass(frozen=True)
class Trial:
    """What is the same for every model."""

    panel: Panel
    horizons: tuple[int, ...]
    start: int | None
    window: str
    refit_every: int | None
    paths: int
    seed: int

    def run(self, label: str, model: Entrant, progress: bool = False) -> Result:
        samples: dict[str, Predictions] = {}
        warned: list[str] = []
        with about(label, warned):
            fit = model
            if not isinstance(fit, Fit):
                fit = fit_for_test(fit, self.panel, self.start, seed=self.seed, progress=progress)
            with progress_bar(progress) as report:
                shared: dict[str, Any] = {"paths": self.paths, "seed": self.seed, "report": report}
                if self.start is not None:
                    window: dict[str, Any] = {
                        "window": self.window,
                        "refit_every": self.refit_every,
                    }
                    samples["out"] = out_of_sample(
                        fit, self.horizons, self.start, **window, **shared
                    )
                samples["in"] = in_sample(fit, self.horizons, **shared)
        return Result(fit, samples, warned)

    def run_on(self, cluster: Cluster, models: dict[str, Entrant]) -> dict[str, Result]:
        results = cluster.map(_run_quietly, self, list(models.items()))
        for message in (message for result in results for message in result.warnings):
            warnings.warn(message, FwdintWarning, stacklevel=3)
        return dict(zip(models, results, strict=True))


def _run_quietly(trial: Trial, entrant: tuple[str, Entrant]) -> Result:
    with _one_at_a_time, warnings.catch_warnings():
        warnings.simplefilter("ignore", FwdintWarning)
        return trial.run(*entrant)
