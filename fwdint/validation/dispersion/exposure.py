"""A fit's rows, reduced to the hazard that lasts through each period and the rows that leave."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwdint.fitting.one_period import OnePeriod
from fwdint.types import Array, Integers, Mask

# Hazards beyond these bounds mean never and at once, and their products stay finite.
LEAST_HAZARD, MOST_HAZARD = 1e-100, 1e100


def sum_by(key: NDArray[np.integer], values: Array, size: int) -> Array:
    """The sum of the values for each key from 0 to `size` - 1."""
    return np.bincount(key, values, size).astype(np.float64, copy=False)


class RowKeys(NamedTuple):
    """The period, firm and industry of each of `OnePeriod.rows`, whether or not it leaves.

    All three count from 0, and periods never fall.
    """

    period: NDArray[np.integer]
    firm: NDArray[np.integer]
    industry: NDArray[np.integer]


class Timeline(NamedTuple):
    """A `PeriodExposure` as the compiled filters read it, with leavers in order of time."""

    cell_start: Integers  # (periods + 1,)
    leaver_start: Integers  # (periods + 1,)
    unit: Integers  # (cells,)
    industry: Integers  # (cells,)
    opening: Array  # (cells,): the hazard at the start of the period
    cell: Integers  # (leavers,)
    time: Array  # (leavers,)
    remaining: Array  # (leavers,): the hazard of its cell once it has left
    defaulted: Mask  # (leavers,)


@dataclass(frozen=True)
class PeriodExposure:
    """A fit's hazards, summed by cell but for the rows that leave.

    A *cell* is one unit in one period, and a *leaver* a row that stops within its period. The units
    are those of the gamma frailty, or else the industries. Cells are sorted by period.
    """

    periods: int
    units: int
    industries: int
    period: Integers  # (cells,)
    unit: Integers  # (cells,)
    industry: Integers  # (cells,)
    staying: Array  # (cells,): the hazard of the rows that last the period
    cell: Integers  # (leavers,)
    hazard: Array  # (leavers,)
    defaulted: Mask  # (leavers,)
    time: Array  # (leavers,): the share of the period that had passed
    is_timed: bool  # if not, `time` is a stand-in or a draw

    @classmethod
    def build(cls, model: OnePeriod, rows: RowKeys) -> "PeriodExposure":
        """Sum the rows into cells. A default without a time gets a stand-in, to be drawn later."""
        period, industry = rows.period, rows.industry
        unit = industry if model.gamma_frailty is None else model.gamma_frailty.unit
        units, industries = int(unit.max()) + 1, int(industry.max()) + 1
        keys = (period.astype(np.int64) * units + unit) * industries + industry
        keys, cell = np.unique(keys, return_inverse=True)
        hazard = np.clip(model.hazard, LEAST_HAZARD, MOST_HAZARD)
        time = model.exposure
        if time is None:
            time = np.where(model.defaulted, 1 / (2 + hazard), 1.0)
        leaves = model.defaulted | (time < 1)
        return cls(
            periods=int(period.max()) + 1,
            units=units,
            industries=industries,
            period=keys // (units * industries),
            unit=keys // industries % units,
            industry=keys % industries,
            staying=sum_by(cell, np.where(leaves, 0.0, hazard), len(keys)),
            cell=cell[leaves].astype(np.int64),
            hazard=hazard[leaves],
            defaulted=model.defaulted[leaves],
            time=time[leaves],
            is_timed=model.exposure is not None,
        )

    def scaled(self, factor: Array) -> "PeriodExposure":
        """With each cell's hazards multiplied by its factor."""
        return replace(self, staying=self.staying * factor, hazard=self.hazard * factor[self.cell])

    def mass(self) -> Array:
        """Each cell's hazard, integrated over the time for which its rows were at risk."""
        return self.staying + sum_by(self.cell, self.hazard * self.time, len(self.staying))

    def defaults(self, key: Integers, size: int) -> Integers:
        """The defaults, counted by a key of the cells."""
        return np.bincount(key[self.cell[self.defaulted]], minlength=size)

    def timeline(self) -> Timeline:
        """The leavers in order of time, with the hazard that remains after each."""
        order = np.lexsort((self.time, self.period[self.cell]))
        cell, hazard = self.cell[order], self.hazard[order]
        # Built up from the end, since taking a huge hazard off a sum would leave only its rounding.
        opening, remaining = self.staying.copy(), np.empty(len(order))
        for leaver in range(len(order) - 1, -1, -1):
            remaining[leaver] = opening[cell[leaver]]
            opening[cell[leaver]] += hazard[leaver]
        dates = np.arange(self.periods + 1)
        return Timeline(
            np.searchsorted(self.period, dates),
            np.searchsorted(self.period[cell], dates),
            self.unit,
            self.industry,
            opening,
            cell,
            self.time[order],
            remaining,
            self.defaulted[order],
        )
