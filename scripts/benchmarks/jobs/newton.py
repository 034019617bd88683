"""fwdint's models that are fitted by Newton's method."""

import warnings
from typing import Any

from scipy.special import ndtri

import fwdint
from benchmarks.jobs.timing import timed


def fit(file: str, model: str, horizon: int, repeats: int) -> dict[str, Any]:
    """Time a fit, and return its estimates and standard errors by step and term.

    The time runs from a `Panel` to estimates and errors, so it includes arranging the rows.
    """
    chosen = fwdint.ForwardModel(model, horizon) if model == "dsw-free" else fwdint.SpotModel(model)
    panel = fwdint.read_panel(file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fwdint.FwdintWarning)  # This fit only loads the kernels.
        chosen.fit(fwdint.simulate(1000, horizon + 12, default_rate=0.2).panel())
    seconds, table = timed(lambda: chosen.fit(panel).intervals(0.9), repeats)
    terms = ["intercept", *panel.covariates]
    table = table[table["intensity"] == "default"]
    estimates, upper = (
        table.pivot(index="step", columns="term", values=name)[terms].to_numpy()
        for name in ("estimate", "upper")
    )
    return {
        "seconds": seconds,
        "rows": len(panel.period),
        "terms": terms,
        "estimates": estimates,
        "errors": (upper - estimates) / ndtri(0.95),
    }
