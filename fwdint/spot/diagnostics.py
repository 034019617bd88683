"""Read a spot fit's diagnostics, and say what to do about the poor ones.

Everything here follows from what a snapshot holds, so a loaded fit has the same warnings.
"""

import numpy as np

from fwdint.data import Panel
from fwdint.spot.exposure import other_intensities
from fwdint.spot.parameters import Estimate
from fwdint.text import quoted

# The Monte Carlo error in a log likelihood that would mislead a likelihood-ratio test.
MOST_MC_ERROR = 0.2
_PARAMETER_NAMES = {
    "frailty": "time frailty's loading",
    "persistence": "persistence of the frailty",
    "variance": "gamma frailty's variance",
    "shock_sd": "period shock's standard deviation",
}


def problems(estimates: dict[str, Estimate], panel: Panel, given: bool) -> list[str]:
    """One message for each fault, with the value seen and the remedy."""
    found = _of_estimate(estimates["default"])
    if not given and any((unused := unused_exits(panel)).values()):
        found.append(
            "{defaults:,} defaults and {other_exits:,} other exits came more than one period "
            "after the firm's last row. A spot model sees only the period after each row, so it "
            "leaves them out and understates those intensities. Carry the last row forward to "
            "the exit, with --carry (carry= in read_panel).".format(**unused)
        )
    lacking = [name for name in other_intensities(panel) if name not in estimates]
    if lacking and len(estimates) > 1:
        found.append(
            f"The panel has exits of the type {quoted(lacking)}, which no given intensity is named "
            "after, so the other exits' log likelihood leaves them out. Give `other` one set of "
            "coefficients for each type."
        )
    return found


def unused_exits(panel: Panel) -> dict[str, int]:
    """Counts of the exits that came more than one period after the firm's last row."""
    used, counts = np.bincount(panel.outcome[panel.at_risk == 1], minlength=3), panel.summary()
    return {
        name: counts[name] - int(used[1 + i]) for i, name in enumerate(("defaults", "other_exits"))
    }


def _of_estimate(estimate: Estimate) -> list[str]:
    """Messages on parameters at a boundary, and on a noisy log likelihood."""
    parameters, found = estimate.parameters, []
    values = {
        "frailty": parameters.loading,
        "persistence": parameters.persistence,
        "variance": parameters.variance,
        "shock_sd": parameters.shock_sd,
    }
    for name in estimate.diagnostics.get("boundary", []):
        consequence = "the errors hold it fixed" if values[name] else "the model is one without it"
        remedy = " Try a Brownian frailty." if name == "persistence" and values[name] > 0 else ""
        found.append(
            f"The {_PARAMETER_NAMES[name]} is estimated at its boundary, {values[name]:.4g}, "
            f"so it has no standard error and {consequence}.{remedy}"
        )
    if (error := estimate.diagnostics.get("log_likelihood_error", 0)) > MOST_MC_ERROR:
        found.append(
            f"The log likelihood has a Monte Carlo error of {error:.2f}, "
            f"where under {MOST_MC_ERROR} is "
            "good. Compare seeds before relying on it or on the standard errors."
        )
    return found
