"""All of a model's intensities on a panel, and the warnings that go with them."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from fwdint.data import Panel
from fwdint.errors import EstimationError, FwdintWarning, InputError
from fwdint.fitting.progress import Report
from fwdint.spot.estimation import estimate_default, evaluate
from fwdint.spot.exposure import Exposure, build_exposure, other_intensities
from fwdint.spot.parameters import Estimate, Parameters
from fwdint.spot.regression import fit_regression
from fwdint.spot.settings import Settings

# The Monte Carlo error in a log likelihood that would mislead a likelihood-ratio test.
_NOISY = 0.2
_FRAILTIES = {"frailty": "time frailty's loading", "variance": "gamma frailty's variance"}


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
    _warn(estimates["default"])
    if any((unused := unused_exits(panel)).values()):
        warnings.warn(
            "{defaults:,} defaults and {other_exits:,} other exits came more than one period "
            "after the firm's last row. A spot model sees only the period after each row, so it "
            "leaves them out and understates those intensities. Carry the last row forward to "
            "the exit.".format(**unused),
            FwdintWarning,
            stacklevel=3,
        )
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
    _warn(estimates["default"])
    return estimates


def unused_exits(panel: Panel) -> dict[str, int]:
    """Counts of the exits that came after a silence."""
    used, counts = np.bincount(panel.outcome[panel.at_risk == 1], minlength=3), panel.summary()
    return {
        name: counts[name] - int(used[1 + i]) for i, name in enumerate(("defaults", "other_exits"))
    }


def _exposure(model: Settings, panel: Panel, intensity: str) -> Exposure:
    shared_by = model._shared_by if intensity == "default" else None
    return build_exposure(panel, intensity, model._covariates_of(intensity), shared_by)


def _warn(estimate: Estimate) -> None:
    own, messages = estimate.parameters, []
    values = {"frailty": own.loading, "persistence": own.persistence, "variance": own.variance}
    for name in estimate.diagnostics.get("boundary", []):
        consequence = "the errors hold it fixed" if values[name] else "the model is one without it"
        remedy = " Try a Brownian frailty." if name == "persistence" and values[name] > 0 else ""
        messages.append(
            f"The {_FRAILTIES.get(name, 'persistence of the frailty')} is estimated at its "
            f"boundary, {values[name]:.4g}, so it has no standard error and {consequence}.{remedy}"
        )
    if (error := estimate.diagnostics.get("log_likelihood_error", 0)) > _NOISY:
        messages.append(
            f"The log likelihood has a Monte Carlo error of {error:.2f}, where under {_NOISY} is "
            "good. Compare seeds before relying on it or on the standard errors."
        )
    for message in messages:
        warnings.warn(message, FwdintWarning, stacklevel=4)
