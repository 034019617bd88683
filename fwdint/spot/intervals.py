"""Wald intervals for a spot model's parameters."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from fwdint.spot.parameters import LOADING, PERSISTENCE, VARIANCE, Estimate
from fwdint.spot.settings import SpotSettings

INFORMATION = "observed-information"
METHODS = (INFORMATION, "clustered-firm", "clustered-date", "bootstrap")


def interval(
    value: float, error: float, level: float, method: str, scale: str = ""
) -> dict[str, Any]:
    """Symmetric as it stands, in the "log", or in the inverse hyperbolic tangent, "tanh"."""
    reach = ndtri(0.5 + level / 2) * error * np.array([-1, 1])
    if not error:
        bounds, error = np.full(2, np.nan), np.nan
    elif scale == "log":
        bounds = value * np.exp(np.minimum(reach / value, 700))
    elif scale == "tanh":
        bounds = np.tanh(np.arctanh(value) + reach / (1 - value**2))
    else:
        bounds = value + reach
    lower, upper = bounds.tolist()
    return {"estimate": value, "lower": lower, "upper": upper, "method": method, "std_error": error}


def frailty_intervals(
    model: SpotSettings, estimate: Estimate, level: float
) -> dict[str, dict[str, Any]]:
    """By parameter. One that is fixed or on a boundary says so, and has no bounds."""
    own, covariance = estimate.parameters, estimate.covariance
    errors, result = np.sqrt(covariance.diagonal()), {}

    def add(name: str, value: float, error: float, scale: str, fixed: bool = False) -> None:
        method = INFORMATION if error else "fixed" if fixed else "boundary"
        result[name] = interval(value, float(error), level, method, scale)

    if model._entry.time_frailty:
        add("frailty", own.loading, errors[LOADING], "log")
        if model.process == "mean-reverting":
            persistence = own.persistence if own.loading else np.nan
            add("persistence", persistence, errors[PERSISTENCE], "tanh")
            slopes = own.first_sd * np.array([1, own.loading * own.persistence * own.first_sd**2])
            variance = slopes @ covariance[LOADING:VARIANCE, LOADING:VARIANCE] @ slopes
            add("stationary_sd", own.loading * own.first_sd, np.sqrt(variance), "log")
    if model._entry.gamma_frailty:
        add("variance", own.variance, errors[VARIANCE], "log", model.variance is not None)
    return result
