"""A portfolio on one date: its obligors' rows, what each would lose, and what became of them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data.cells import DEFAULT, NOTHING
from fwdint.data.files import quoted
from fwdint.data.holdings import Holdings
from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.scoring import CrossSection


@dataclass(frozen=True)
class Book:
    rows: CrossSection
    losses: NDArray[np.float64]  # ones, if defaults are counted

    def outcome(self, horizon: int) -> dict[str, float]:
        """The `realized` total, and the firms `censored` on the way. NaN until the window ends."""
        panel, rows = self.rows.panel, self.rows.rows
        if self.rows.period + horizon > panel.as_of:
            return {"realized": np.nan, "censored": np.nan}
        lived, outcome = panel.at_risk[rows], panel.outcome[rows]
        return {
            "realized": float(self.losses[(lived <= horizon) & (outcome == DEFAULT)].sum()),
            "censored": float(((lived < horizon) & (outcome == NOTHING)).sum()),
        }


def books_of(sections: Sequence[CrossSection], holdings: Holdings | None) -> list[Book]:
    """Every holding needs a row on one of the dates. On the others it is left out."""
    if holdings is None:
        return [Book(rows, np.ones(len(rows.firms))) for rows in sections]
    panel, firms = sections[0].panel, holdings.firms
    if (unknown := pd.Index(panel.firms).get_indexer(pd.Index(firms)) < 0).any():
        raise InputError(
            f"The panel does not have {quoted(firms[unknown])}, named in {holdings.name}. Spell "
            f"each firm as the panel does, such as {panel.firms[0]!r}, or take it out."
        )
    found = np.array([pd.Index(rows.firms).get_indexer(pd.Index(firms)) for rows in sections])
    if (absent := (found < 0).all(axis=0)).any():
        dates = sections[0].date if len(sections) == 1 else "any of the dates"
        raise InputError(
            f"The panel has no row on {dates} for {quoted(firms[absent])}, named in "
            f"{holdings.name}. Such a firm has left, has not yet entered or did not report. Take "
            "it out, or choose another date."
        )
    if (empty := (found < 0).all(axis=1)).any():
        raise InputError(
            f"No firm in {holdings.name} has a row on {sections[int(empty.argmax())].date}. "
            "Leave that date out."
        )
    if (partly := (found < 0).any(axis=0)).any():
        warnings.warn(
            f"The portfolio holds {quoted(firms[partly], 5)} only on the dates when the panel has "
            "their rows. The column `firms` counts those held.",
            FwdintWarning,
            stacklevel=4,
        )
    every = np.arange(len(panel.period))
    return [
        Book(replace(rows, rows=every[rows.rows][own[own >= 0]]), holdings.losses[own >= 0])
        for rows, own in zip(sections, found, strict=True)
    ]
