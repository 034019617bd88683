"""What became of each row's firm within a horizon, and which rows can test a prediction.

A row dated j has the window j + 1, ..., j + h.

- If the window ends after the as-of date it is *unfinished*, and its whole date is left out. To
  count the defaults seen so far while dropping the survivors would inflate every rate.
- A firm that leaves in another way has not defaulted. The predicted PD allows for that exit too.
- A firm whose record stops within the window is *censored*. Its weight passes to the firms of its
  date that were still at risk then, so that a date's weighted default rate is the Aalen-Johansen
  estimate. Without censoring every weight is 1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.types import Array, Index, Mask

STATES = ("survived", "default", "other", "censored", "unfinished")
SURVIVED, DEFAULT, OTHER, CENSORED, UNFINISHED = range(len(STATES))


@dataclass(frozen=True)
class Outcomes:
    """The outcome and weight of each row of a sample. Arrays are (rows,), in the order of dates."""

    horizon: int
    period: NDArray[np.int32]
    firm: NDArray[np.int32]
    state: NDArray[np.int8]  # index into STATES
    weight: Array  # 0 if censored or unfinished


def find_outcomes(panel: Panel, rows: Index, horizon: int) -> Outcomes:
    """The outcomes of these panel rows within `horizon` periods.

    The weights for censoring are estimated from the `rows` of each date.
    """
    period, at_risk = panel.period[rows], panel.at_risk[rows]
    state = np.where(at_risk <= horizon, panel.outcome[rows], SURVIVED).astype(np.int8)
    state[(state == SURVIVED) & (at_risk < horizon)] = CENSORED
    state[period > panel.as_of - horizon] = UNFINISHED
    weight = (state < CENSORED).astype(float)
    if (state == CENSORED).any():
        followed = np.minimum(at_risk, horizon)
        uncensored = _uncensored_probability(period, followed, state == CENSORED, horizon)
        # A date that lost all its survivors is as unfinished as one near the end of the data.
        state[uncensored[period, horizon] == 0] = UNFINISHED
        known = state < CENSORED
        weight = np.divide(1, uncensored[period, followed], out=np.zeros(len(rows)), where=known)
    return Outcomes(horizon, period, panel.firm[rows], state, weight)


def _uncensored_probability(
    period: NDArray[np.int32], followed: NDArray[np.int32], lost: Mask, horizon: int
) -> Array:
    """(dates, horizon + 1): the Kaplan-Meier probability that a date's k-th period is observed."""
    shape = (int(period[-1]) + 1, horizon + 1)
    cell = np.ravel_multi_index((period, followed), shape)
    ended = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    losses = np.bincount(cell[lost], minlength=ended.size).reshape(shape)
    # A firm that exits in a period cannot be lost at its end.
    exposed = ended.sum(axis=1, keepdims=True) - ended.cumsum(axis=1) + losses
    kept = 1 - losses / np.maximum(exposed, 1)
    return np.column_stack([np.ones(shape[0]), kept[:, :-1].cumprod(axis=1)])
