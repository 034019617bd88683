"""The reasons to doubt an interval or a test, each with a label for tables and a warning."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fwdint.data import Panel
from fwdint.errors import FwdintWarning
from fwdint.fitting.intensities import OUTCOMES
from fwdint.forward.fits.clocks import event_rows
from fwdint.forward.terms import Terms
from fwdint.inference.lasting_factor import has_lasting_factor
from fwdint.types import Array, Mask

# Fewer events than this after the first recursive estimate, or a smaller share of all, leave a path
# that shows the sampler's noise and a few firms, and not the estimate's error.
ENOUGH_EVENTS, ENOUGH_SHARE = 20, 0.1

_EVENTS = {"default": "defaults", "other": "other exits"}


class Caution(NamedTuple):
    """A reason for doubt: its word in the column `caution`, and its warning."""

    label: str
    message: str


def announce(cautions: Iterable[Caution]) -> str:
    """Issue the warnings, and return the cell of the column `caution`."""
    labels = []
    for label, message in cautions:
        warnings.warn(message, FwdintWarning, stacklevel=4)
        labels.append(label)
    return "+".join(labels) or "none"


def few_events(panel: Panel, intensity: str, horizon: int, first: int) -> list[Caution]:
    """A caution if few events came after `first`, the period of the first recursive estimate."""
    rows = event_rows(panel, intensity, horizon)
    exits = np.unique([panel.period[rows] + panel.at_risk[rows], panel.firm[rows]], axis=1)[0]
    later = int((exits > first).sum())
    if later >= max(ENOUGH_EVENTS, ENOUGH_SHARE * len(exits)):
        return []
    message = (
        f"Only {later:,} of {len(exits):,} {_EVENTS[intensity]} came after the first recursive "
        f"estimate, of {panel.label(first)}, so the {intensity} intensity's intervals and tests "
        f"mean little. They need at least {ENOUGH_EVENTS}, and {ENOUGH_SHARE:.0%} of all. With a "
        "shorter horizon the estimates start earlier."
    )
    return [Caution("few-events", message)]


def lasting_factor(panel: Panel, intensity: str, terms: Terms, curves: Array) -> list[Caution]:
    """A caution if the events stay above or below what the covariates predict for long spells."""
    exited = (panel.outcome == OUTCOMES[intensity]) & (panel.at_risk == 1)
    exposed = panel.at_risk > 0
    with np.errstate(over="ignore", invalid="ignore"):
        logs = curves[0, 0] + panel._columns(terms.covariates) @ curves[1 : terms.first_factor, 0]
        chances = -np.expm1(-np.exp(logs[exposed]) * panel.period_years)
    dates = panel.period[exposed]
    by_date = (np.bincount(dates, values).astype(float) for values in (exited[exposed], chances))
    if not has_lasting_factor(*by_date):
        return []
    message = (
        f"The {_EVENTS[intensity]} show a common factor that the covariates miss, and that lasts "
        f"too long for a sample of {panel.as_of:,} periods to average it out. The {intensity} "
        "intensity's intervals are then too narrow, above all for the intercept, macro series and "
        "PDs. A longer history helps, or a series that explains the factor."
    )
    return [Caution("lasting-factor", message)]


def on_a_bound(terms: Terms, weights: Array, null: Array) -> list[Caution]:
    """Cautions for the curves that a test holds at zero, where zero is a bound of the prior.

    `weights` are (restrictions, terms, steps), and `null` is (restrictions,).
    """
    used = np.abs(weights).sum(axis=2) > 0
    alone = used[(used.sum(axis=1) == 1) & (null == 0) & _one_signed(weights)].any(axis=0)
    tested = {name for name, chosen in zip(terms.names, alone, strict=True) if chosen}
    messages = [
        f"The curve of {name!r} is held to one sign, so a test of zero rejects too often. Test it "
        "in a fit without that sign."
        for name, _ in terms.signs
        if name in tested
    ]
    if terms.frailty and "frailty" in tested:
        messages.append(
            "This test cannot say whether there is a frailty: without one, it rejects far too "
            "often. Use `fwdint frailty STORE --test`."
        )
    if terms.frailty_change and "frailty_change" in tested:
        messages.append(
            "Zero is a bound of frailty_change, where this test rejects too often. Test that term "
            "alone, with no method and no steps, for one that holds."
        )
    return [Caution("on-a-bound", " ".join(messages))] if messages else []


def _one_signed(weights: Array) -> Mask:
    """Whether each restriction's weights share a sign, so that it is no difference of steps."""
    return (weights.min(axis=(1, 2)) >= 0) | (weights.max(axis=(1, 2)) <= 0)
