"""The `dsw` default pseudo-likelihood in float64 NumPy. One evaluation at paper scale is E."""

import numpy as np
from numpy.typing import NDArray

from fwdint import Panel

Array = NDArray[np.float64]

# Small origins take several particles in one product, up to this many numbers, to stay in cache.
_AT_ONCE = 65_536


class NumpyLikelihood:
    """The likelihood as one matrix product and one exp for each origin.

    All else is prepared beforehand, by the constructor.
    """

    def __init__(self, panel: Panel, values: Array, horizon: int) -> None:
        """`values` are the panel's covariates, in the units of the curves."""
        design = np.column_stack([np.ones(len(values)), values])
        survived = panel.at_risk - (panel.outcome == 1)
        starts = np.searchsorted(panel.period, np.arange(panel.as_of + 1))
        self._origins: list[tuple[Array, Array]] = []
        for origin in range(panel.as_of):
            steps = np.arange(min(horizon, panel.as_of - origin))
            rows = np.arange(starts[origin], starts[origin + 1])
            # Most rows survive every step. They come last, and need no mask.
            rows = rows[np.argsort(survived[rows], kind="stable")]
            leavers = survived[rows][survived[rows] < len(steps)]
            alive = (steps[:, None] < leavers).astype(float)
            self._origins.append((np.ascontiguousarray(design[rows].T), alive))
        events = (panel.outcome == 1) & (panel.at_risk <= horizon)
        self._events, self._event_steps = design[events], panel.at_risk[events] - 1
        self._log_period = np.log(panel.period_years)
        self._room = np.empty(max(_AT_ONCE, horizon * np.diff(starts).max()))

    def __call__(self, curves: Array) -> Array:
        """The log likelihoods of curves (particles, terms, steps), for intensities per year."""
        by_step = curves.transpose(0, 2, 1).copy()
        by_step[:, :, 0] += self._log_period
        logs = np.einsum("pet,et->pe", by_step[:, self._event_steps], self._events)
        with np.errstate(divide="ignore", over="ignore"):
            # Far below zero the two agree, and exp would underflow.
            total = np.where(logs < -40, logs, np.log(-np.expm1(-np.exp(logs)))).sum(axis=1)
        for design, alive in self._origins:
            (terms, rows), (steps, leavers) = design.shape, alive.shape
            count = max(_AT_ONCE // max(rows * steps, 1), 1)
            for first in range(0, len(curves), count):
                batch = by_step[first : first + count, :steps]
                room = self._room[: len(batch) * steps * rows].reshape(len(batch) * steps, rows)
                np.exp(np.matmul(batch.reshape(-1, terms), design, out=room), out=room)
                hazards = room.reshape(len(batch), steps, rows)
                hazards[:, :, :leavers] *= alive
                total[first : first + count] -= hazards.sum(axis=(1, 2))
        return total
