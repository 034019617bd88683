"""The clocks of self-normalized inference: how much a curve had been told by each date.

Information comes with events, and not with time. An event informs step k only if its firm has a row
k periods earlier, so the steps have different counts, and a smooth curve pools those of its
neighbours. With N the counts by step and B the curve's basis, a sum of steps with the weights w
has a variance in proportion to

    w' B (B' diag(N) B)^-1 B' w.

Its inverse is the count of events behind that sum, which is the reading of the event clock.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting.intensities import OUTCOMES
from fwdint.forward.nelson_siegel import evaluate_curves
from fwdint.inference.paths import RecursivePaths
from fwdint.text import quoted
from fwdint.types import Array, Index

CLOCKS = ("events", "periods")
# Stands for the count of a step without events, so that its variance is finite.
_NO_EVENTS = 1e-9


@dataclass(frozen=True)
class Clock:
    """The clock of one intensity's recursive estimates.

    Attributes
    ----------
    name
        One of `CLOCKS`.
    periods : (dates,)
        Those of the estimates.
    counts : (dates, steps)
        The events known at each step by then.
    smooth
        Whether the curves are Nelson-Siegel. If not, each step stands alone.
    """

    name: str
    periods: Index
    counts: Array
    smooth: bool = True

    def paths(
        self, estimates: Array, weights: Array, flat: Sequence[bool] = (False,)
    ) -> RecursivePaths:
        """Recursive estimates (dates, ..., quantities), with the clocks of `readings`."""
        return RecursivePaths(estimates, self.readings(weights, flat), self.name == "periods")

    def readings(self, weights: Array, flat: Sequence[bool] = (False,)) -> Array:
        """The clock of each sum of coefficients, as (dates, quantities).

        `weights` are (quantities, terms, steps), and `flat` says which terms' curves are. For one
        term, (quantities, steps) will do.
        """
        if self.name == "periods":
            return np.tile(self.periods[:, None].astype(float), len(weights))
        weights = weights.reshape(len(weights), len(flat), -1)
        variances = np.zeros((len(self.periods), len(weights)))
        for is_flat in set(flat):
            basis = self._basis(is_flat)
            information = basis.T * (self.counts + _NO_EVENTS)[:, None] @ basis
            loadings = weights[:, np.equal(flat, is_flat)] @ basis
            products = np.einsum("qta,qtb->qab", loadings, loadings)
            variances += np.tensordot(np.linalg.inv(information), products, ((1, 2), (1, 2)))
        # A sum without weights never moves, and any clock will do for it.
        readings = np.where(variances > 0, 1 / np.maximum(variances, 1e-300), self.periods[:, None])
        readings[readings < 1e3 * _NO_EVENTS * readings[-1]] = 0
        # Rounding must not make a date without events look like progress.
        moved = np.diff(readings, axis=0, prepend=0.0) > 1e-9 * readings[-1]
        return np.maximum.accumulate(readings * moved)

    def _basis(self, flat: bool) -> Array:
        """Orthonormal columns that span a curve. The decay is the median of its prior."""
        steps = self.counts.shape[1]
        if flat:
            return np.full((steps, 1), steps**-0.5)
        if not self.smooth or steps <= 3:
            return np.eye(steps)
        curves = evaluate_curves(np.eye(3)[None], np.full((1, 3), math.sqrt(2 * steps)), steps)
        return np.linalg.qr(curves[0].T)[0]


def check_clock(clock: object) -> str:
    """The name of a clock, if it is one."""
    if not isinstance(clock, str) or clock not in CLOCKS:
        raise InputError(f"There is no clock {clock!r}. Choose from {quoted(CLOCKS)}.")
    return str(clock)


def event_rows(panel: Panel, intensity: str, horizon: int) -> Index:
    """The rows whose firm leaves in this way within the horizon."""
    return np.flatnonzero((panel.outcome == OUTCOMES[intensity]) & (panel.at_risk <= horizon))


def events_known(panel: Panel, intensity: str, horizon: int) -> Array:
    """The events known at each step as of each period of the panel, as (periods, steps)."""
    rows = event_rows(panel, intensity, horizon)
    counts = np.zeros((panel.as_of + 1, horizon))
    np.add.at(counts, (panel.period[rows] + panel.at_risk[rows], panel.at_risk[rows] - 1), 1)
    return counts.cumsum(axis=0)
