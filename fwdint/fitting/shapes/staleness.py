"""Whether frozen shapes still rank firms better than lines, on the defaults since calibration.

Each default is ranked among the firms of its last row's date, by the model of default within a year
with the shapes and by the same with winsorized values. The difference d of the two ranks, as shares
of those firms, lies in [-1, 1], and twice its mean is a difference of accuracy ratios.

While the shapes do no worse, the product over defaults of 1 - b d is a supermartingale for any b
from 0 to 1. So is an average of such products. By Ville's inequality, the chance that it ever
reaches 1 / LEVEL is at most LEVEL, however many updates look at it. The average here is over:

- two values of b;
- the year in which the product starts, so that good years cannot hide a later change;
- both models' coefficients held as they were learnt, or renewed on the defaults so far.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from fwdint.data import Panel
from fwdint.kernels.threads import one_blas_thread
from fwdint.types import Array, Index, Mask

# The chance of a false alarm, over all the updates between two calibrations.
LEVEL = 0.05
# Shapes that cost less than this in accuracy ratio are not worth a warning.
TOLERANCE = 0.01
_BETS = np.array([0.4, 0.95])
# Renewed coefficients start from the learnt ones, with the weight of the first of these numbers of
# defaults, and remember about the second. Both affect the test's power, and not its level.
_PRIOR_DEFAULTS, _MEMORY = 20, 200


@dataclass(frozen=True)
class ShapeCheck:
    """How the shapes have done since their calibration date.

    The accuracy ratios are within dates, and None until there is a default.
    """

    calibrated_until: str
    defaults: int
    accuracy_ratio: float | None
    accuracy_ratio_without: float | None
    p_value: float

    @property
    def stale(self) -> bool:
        """Whether lines have done better by more than chance."""
        return self.p_value <= LEVEL

    def describe(self) -> str:
        """The result in a sentence or two, with the remedy if the shapes are stale."""
        if not self.defaults:
            return f"No default since {self.calibrated_until} has tested the shapes yet."
        scores = (
            f"Over the {self.defaults:,} default{'s' * (self.defaults > 1)} since "
            f"{self.calibrated_until}, the accuracy ratio within dates is "
            f"{self.accuracy_ratio:.3f} with the shapes and {self.accuracy_ratio_without:.3f} "
            "without."
        )
        if not self.stale:
            return scores
        return (
            "The covariates' shapes have gone stale: in all or the latest of the years since they "
            f"were learnt, lines can rank firms better (p = {self.p_value:.2g}). {scores} Learn "
            "them anew with `fwdint update STORE --recalibrate` (recalibrate=True in Python), or "
            "fit without shapes."
        )


class RenewedCoefficients:
    """Coefficients that follow the defaults: a Newton step a date on Cox's partial likelihood."""

    def __init__(self, learnt: Array) -> None:
        self.learnt, self.current = learnt, learnt.copy()
        self._information = np.zeros((len(learnt), len(learnt)))

    def ranks(self, values: Array, defaulted: Mask) -> Array:
        """Each default's rank under the learnt and the current coefficients, (2, defaults)."""
        return np.array([_ranks(values @ one, defaulted) for one in (self.learnt, self.current)])

    def take_in(self, values: Array, defaulted: Mask) -> None:
        """Move the coefficients for one date's rows."""
        values = values - values[0]  # A series common to all firms is then exactly 0.
        count, shares = int(defaulted.sum()), softmax(values @ self.current)
        centred, spread = values - shares @ values, values.std(axis=0)
        self._information *= np.exp(-count / _MEMORY)
        self._information += count * (centred.T * shares) @ centred
        spread[spread == 0] = 1
        precision = self._information / np.outer(spread, spread)
        precision += _PRIOR_DEFAULTS * np.eye(len(spread))
        gradient = centred[defaulted].sum(axis=0) / spread
        self.current += np.linalg.solve(precision, gradient) / spread


def check_shapes(panel: Panel) -> ShapeCheck | None:
    """The check of a panel's shapes, or None if it has none."""
    shapes = panel._shapes
    if shapes.until is None:
        return None
    first, names = shapes.until - panel._records.first, tuple(shapes.coefficients)
    shaped, lines = (
        RenewedCoefficients(np.array([learnt[name] for name in names], float))
        for learnt in (shapes.coefficients, shapes.line_coefficients)
    )
    bounds = [shapes.by_name[n].bounds if n in shapes.by_name else (-np.inf, np.inf) for n in names]
    columns, unshaped = panel._columns(names), panel._unshaped(names)
    # The log of the products, by kind of coefficients and by b, summed over the years begun.
    logs, years, totals, count = np.full((2, len(_BETS)), -np.inf), 0, np.zeros(2), 0
    with one_blas_thread():
        for period, rows, defaulted in _dates_with_defaults(panel, first):
            # The start of year k has the weight 1 / ((k + 1) (k + 2)). These sum to 1.
            if (begun := int((period - first) * panel.period_years + 1e-9) + 1) > years:
                logs, years = np.logaddexp(logs, np.log(1 / (years + 1) - 1 / (begun + 1))), begun
            inputs = columns[rows], unshaped[rows].clip(*np.transpose(bounds))
            ranks = np.empty((2, 2, int(defaulted.sum())))
            for index, (model, values) in enumerate(zip((shaped, lines), inputs, strict=True)):
                ranks[index] = model.ranks(values, defaulted)
                model.take_in(values, defaulted)
            leads = ranks[0] - ranks[1] + TOLERANCE / 2
            logs += np.log1p(-leads[:, None] * _BETS[:, None]).sum(axis=2)
            totals, count = totals + ranks[:, 0].sum(axis=1), count + ranks.shape[2]
    if not count:
        return ShapeCheck(panel.label(first), 0, None, None, 1.0)
    p_value = float(np.exp(min(np.log(logs.size) - logsumexp(logs), 0)))
    with_shapes, without = (2 * totals / count - 1).tolist()
    return ShapeCheck(panel.label(first), count, with_shapes, without, p_value)


def _dates_with_defaults(panel: Panel, first: int) -> Iterator[tuple[int, Index, Mask]]:
    """From period `first` on, each date's rows at risk, and which are the last before a default."""
    ending = np.flatnonzero(panel.outcome == 1)[::-1]
    exits = (panel.period[ending] + panel.at_risk[ending]).astype(np.int64) * len(panel.firms)
    last = np.zeros(len(panel.period), bool)
    last[ending[np.unique(exits + panel.firm[ending], return_index=True)[1]]] = True
    for period in np.unique(panel.period[last & (panel.period >= first)]).tolist():
        rows = np.arange(*np.searchsorted(panel.period, [period, period + 1]))
        rows = rows[panel.at_risk[rows] > 0]
        if not last[rows].all():
            yield period, rows, last[rows]


def _ranks(scores: Array, defaulted: Mask) -> Array:
    """For each default, the share of the other firms with a lower score. A tie counts a half."""
    others, found = np.sort(scores[~defaulted]), scores[defaulted]
    return (others.searchsorted(found) + others.searchsorted(found, "right")) / (2 * len(others))
