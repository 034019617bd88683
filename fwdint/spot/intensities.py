"""All of a model's intensities on a panel."""

import numpy as np
from threadpoolctl import threadpool_limits

from fwdint.data import Panel
from fwdint.errors import EstimationError, InputError
from fwdint.fitting.progress import Report
from fwdint.spot.estimation import estimate_default, evaluate
from fwdint.spot.exposure import Exposure, build_exposure, other_intensities
from fwdint.spot.parameters import Estimate, Parameters
from fwdint.spot.regression import fit_regression
from fwdint.spot.settings import Settings


def estimate_all(
    model: Settings, panel: Panel, seed: int, warm: dict[str, Parameters], report: Report
) -> dict[str, Estimate]:
    rows = _exposure(model, panel, "default")
    if not len(rows.events):
        raise InputError(
            f"The panel has no default as of {panel.label(panel.as_of)} in the period after a row, "
            "so there is nothing to estimate. Check its events, or use a later date."
        )
    if model._timed and rows.periods < 4:
        raise InputError(
            f"A time frailty needs at least 4 periods with known events, and there are "
            f"{rows.periods}. Use a longer panel, or a model without it."
        )
    if model._shared_by and model.variance is None and not np.ptp(rows.group):
        raise InputError(
            "All rows are in one group, so the gamma frailty's variance cannot be estimated. Check "
            "the column of industries, or fit a model without it."
        )
    with threadpool_limits(1):  # or the rounding would depend on the number of threads
        estimates = {"default": estimate_default(model, rows, seed, warm.get("default"), report)}
        for name in other_intensities(panel):
            start = warm[name].coefficients if name in warm else None
            own, covariates = _exposure(model, panel, name), model._covariates_of(name)
            estimates[name] = fit_regression(own, name, covariates, start)
    return estimates


def evaluate_all(
    model: Settings, panel: Panel, given: dict[str, Parameters], seed: int
) -> dict[str, Estimate]:
    estimates = {}
    for name, parameters in given.items():
        with threadpool_limits(1):
            estimates[name] = evaluate(_exposure(model, panel, name), parameters, seed)
        if not abs(estimates[name].log_likelihood) < 1e80:
            raise EstimationError(
                f"The {name!r} likelihood cannot be computed at these coefficients. Check that "
                "they are for intensities per year, in the units of the panel's columns."
            )
    return estimates


def _exposure(model: Settings, panel: Panel, intensity: str) -> Exposure:
    shared_by = model._shared_by if intensity == "default" else None
    return build_exposure(panel, intensity, model._covariates_of(intensity), shared_by)
