"""How long each row's firm was then at risk, and how that ended.

A row dated p keeps its firm at risk through period p + 1 + grace, which is the row's *reach*. A
*spell* is a run of rows, each dated within the reach of the one before. It ends at an exit, when
the firm leaves observation, at the reach of its last row, or at the as-of date. None of these
depends on later data, so cutting the data at a date only cuts the spells there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.data.records import Records, without_censorings
from fwdint.data.table import Table
from fwdint.io.codes import CENSORED, DEFAULT, OTHER, UNKNOWN


@dataclass(frozen=True, eq=False)
class Spells:
    """Each row's `at_risk` and `outcome`, as in `Panel`, and `counts` of spells and exits.

    `outside` holds the defaults and other exits that end no spell, and so are not used.
    """

    at_risk: NDArray[np.int32]
    outcome: NDArray[np.int8]
    counts: dict[str, int]
    outside: Table


def find_spells(records: Records, exits: Table) -> Spells:
    """Divide each firm's rows into spells, and give each exit to the spell that it ends."""
    rows = records.rows
    order = np.argsort(rows.firm, kind="stable")
    firm, period = rows.firm[order], rows.period[order]
    end = np.minimum(period + 1 + records.grace, records.as_of)
    if records.has_event_column:
        end = np.where(rows.columns["event"][order] == UNKNOWN, period, end)

    # An exit belongs to the firm's latest earlier row, if it is the first within that row's reach.
    exit_firm = exits.firm_in(rows.firms).astype(np.int64)
    keys = (firm.astype(np.int64) << 32) + period
    before = np.searchsorted(keys, (exit_firm << 32) + exits.period) - 1
    reached = (before >= 0) & (firm[before] == exit_firm) & (exits.period <= end[before])
    closing, earliest = np.unique(before[reached], return_index=True)
    counted = np.flatnonzero(reached)[earliest]
    kind = np.zeros(len(rows), dtype=np.int8)
    kind[closing] = exits.columns["event"][counted]
    end[closing] = exits.period[counted]

    is_last = np.ones(len(rows), dtype=bool)
    is_last[:-1] = (firm[1:] != firm[:-1]) | (period[1:] > end[:-1]) | (kind[:-1] > 0)
    last = np.flatnonzero(is_last)
    last_of_spell = np.repeat(last, np.diff(last, prepend=-1))
    at_risk, outcome = np.empty(len(rows), np.int32), np.empty(len(rows), np.int8)
    at_risk[order] = end[last_of_spell] - period
    outcome[order] = np.where(kind == CENSORED, 0, kind)[last_of_spell]

    censored = last[(kind[last] == CENSORED) | ((kind[last] == 0) & (end[last] < records.as_of))]
    counts = {
        "defaults": int((kind == DEFAULT).sum()),
        "other_exits": int((kind == OTHER).sum()),
        "spells": len(last),
        "censored_firms": len(np.unique(firm[censored])),
        "censored_spells": len(censored),
    }
    outside = exits.take(np.delete(np.arange(len(exits)), counted))
    return Spells(at_risk, outcome, counts, without_censorings(outside))
