"""The default and other-exit intensities, and which of them a panel can estimate."""

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.io.codes import DEFAULT, OTHER

# Each intensity's code in `Panel.outcome`.
OUTCOMES = {"default": DEFAULT, "other": OTHER}


def intensities_with_events(panel: Panel, horizon: int) -> list[str]:
    """The names of the intensities to estimate: "default", and "other" if there are other exits.

    An InputError is raised if there is no default, or no firm is followed for `horizon` periods.
    """
    seen = set(panel.outcome[panel.at_risk <= horizon].tolist())
    if OUTCOMES["default"] not in seen:
        raise InputError(
            f"The panel has no default as of {panel.label(panel.as_of)} within {horizon} periods "
            "of a row, so there is nothing to estimate. Check its events, or use a later date."
        )
    longest = int(panel.at_risk.max())
    if longest < horizon:
        raise InputError(
            f"No firm is followed for more than {longest} periods, so a horizon of {horizon} "
            f"cannot be estimated. Use a horizon well below {longest}, or a longer panel."
        )
    return [intensity for intensity, outcome in OUTCOMES.items() if outcome in seen]
