"""Challengers: PDs from outside, read from a file to be scored beside the models."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fwdint.data import Panel
from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.settings import LONGEST_HORIZON
from fwdint.io.codes import read_names
from fwdint.io.duplicates import without_duplicates
from fwdint.io.files import Source, open_sheet
from fwdint.io.identifiers import explain_mismatch
from fwdint.io.numbers import read_numbers
from fwdint.io.sheet import Sheet
from fwdint.text import in_words, quoted
from fwdint.types import Array, Index, Integers
from fwdint.validation.backtest.models import check_label
from fwdint.validation.backtest.outcomes import DEFAULT, UNFINISHED, find_outcomes
from fwdint.validation.backtest.predictions import Predictions

# The most rows that a message names.
_NAMED = 10


@dataclass(frozen=True)
class Challenger:
    """The PDs of a file that belong to rows of the panel. The arrays have one entry for each."""

    name: str  # of the file
    row: Index  # in the panel
    horizon: Integers
    pds: Array

    def predictions(self, panel: Panel, first: int, horizons: Sequence[int]) -> Predictions:
        """Its PDs for the sample that starts in period `first`, with NaN where it has none."""
        start, stop = np.searchsorted(panel.period, [first, panel.as_of])
        default = np.full((len(panel.period), len(horizons)), np.nan)
        for column, horizon in enumerate(horizons):
            chosen = self.horizon == horizon
            default[self.row[chosen], column] = self.pds[chosen]
        default = default[start:stop]
        unknown = np.full_like(default, np.nan)
        return Predictions(np.arange(start, stop), tuple(horizons), default, unknown, True)

    def samples(
        self, panel: Panel, test_from: int | None, horizons: Sequence[int], warned: list[str]
    ) -> dict[str, Predictions]:
        """Its predictions by sample. A warning, also added to `warned`, names the rows it lacks.

        In a test from a date, it joins the "in" sample only if it lacks none of that one's rows.
        """
        tested = self.predictions(panel, test_from or 0, horizons)
        for column, horizon in enumerate(horizons):
            state = find_outcomes(panel, tested.rows, horizon).state
            absent, finished = np.isnan(tested.default[:, column]), state != UNFINISHED
            lacking, defaulted = absent & finished, state == DEFAULT
            if absent[finished if finished.any() else slice(None)].all():
                raise InputError(
                    f"{self.name} has no PD at horizon {horizon} for any row that can be tested, "
                    f"from {panel.label(test_from or 0)} on. Add them, or choose other horizons "
                    "or dates."
                )
            if lacking.any():
                warned.append(
                    f"{self.name} has no PD at horizon {horizon} for {lacking.sum():,} of the rows "
                    f"to test, of which {(lacking & defaulted).sum():,} ended in default: "
                    f"{_name_rows(panel, tested.rows[lacking])}. They are left out for every model."
                )
                warnings.warn(warned[-1], FwdintWarning, stacklevel=3)
        if test_from is None:
            return {"in": tested}
        whole = self.predictions(panel, 0, horizons)
        for absent, horizon in zip(np.isnan(whole.default).T, horizons, strict=True):
            if (find_outcomes(panel, whole.rows, horizon).state[absent] != UNFINISHED).any():
                return {"out": tested}
        return {"in": whole, "out": tested}


def _name_rows(panel: Panel, rows: Index) -> str:
    """The first few of these rows, by firm and date."""
    named = [
        f"{panel.firms[panel.firm[row]]!r} on {panel.label(panel.period[row])}"
        for row in rows[:_NAMED]
    ]
    return in_words(named + [f"{len(rows) - _NAMED:,} more"] * (len(rows) > _NAMED))


def read_challengers(
    sources: Mapping[str, Source] | None, panel: Panel, models: Collection[str]
) -> dict[str, Challenger]:
    """Each challenger by its label, which none of the `models` may have."""
    if not isinstance(sources, Mapping | None):
        raise InputError(
            "challenger takes a dict of name to file or DataFrame, such as {'vendor': 'pds.csv'}, "
            f"not a {type(sources).__name__}."
        )
    for label in sources or {}:
        check_label(label, models)
    return {label: read_challenger(source, panel) for label, source in (sources or {}).items()}


def read_challenger(source: Source, panel: Panel) -> Challenger:
    """Read a file of `firm`, `date`, `horizon` and `pd` with the panel's options."""
    records = panel._records
    sheet = open_sheet(source, "challenger", records.dialect)
    sheet.require(("firm", "date", "horizon", "pd"), "A challenger has firm,date,horizon,pd.")
    if not sheet.length:
        raise InputError(f"{sheet.name} has a header but no rows. Check how it was exported.")
    (firms, firm), period = read_names(sheet, "firm"), records.calendar.read(sheet)
    horizon, pds = _horizons(sheet), read_numbers(sheet, "pd", allow_missing=True)
    if (wrong := (pds < 0) | (pds > 1)).any():
        problem = f"{pds[wrong][0]:g} is not a probability. Write 2% as 0.02."
        raise sheet.cell_error(int(wrong.argmax()), "pd", problem)

    def conflict(row: int) -> tuple[str, str]:
        where = f"{firms[firm[row]]!r} on {records.calendar.label(period[row])}"
        return f"firm {where} appears twice at horizon {horizon[row]}", "Keep one PD for each."

    order = np.lexsort((horizon, firm, period))
    repeated = np.count_nonzero(np.diff([horizon[order], firm[order], period[order]]), axis=0) == 0
    kept = without_duplicates(sheet, order, repeated, {"pd": pds}, conflict)
    row = records.rows.find(replace(records.rows, firms=firms, firm=firm, period=period))
    unknown = sorted(set(firms) - set(panel.firms))
    cause = explain_mismatch(unknown, panel.firms)
    if cause or (row < 0).all():
        what = f"the firms {quoted(unknown, 5)}" if unknown else "a row on any of the dates"
        raise InputError(
            f"The panel does not have {what} of {sheet.name}. "
            + (cause or "Write the firms and dates as the panel has them.")
        )
    kept = kept[(row[kept] >= 0) & ~np.isnan(pds[kept])]
    return Challenger(sheet.name, row[kept], horizon[kept], pds[kept])


def _horizons(sheet: Sheet) -> Integers:
    """The column of horizons, each a whole number of periods."""
    horizon = read_numbers(sheet, "horizon", allow_missing=True)
    if (wrong := ~((horizon >= 1) & (horizon <= LONGEST_HORIZON) & (horizon % 1 == 0))).any():
        problem = (
            f"a horizon is a whole number of the panel's periods, from 1 to {LONGEST_HORIZON}."
        )
        raise sheet.cell_error(int(wrong.argmax()), "horizon", problem)
    return horizon.astype(np.int64)


def shared_horizons(challengers: Mapping[str, Challenger], usual: Sequence[int]) -> tuple[int, ...]:
    """The `usual` horizons that every challenger has, or else any that they share within reach."""
    shared = set(range(1, usual[-1] + 1))
    for challenger in challengers.values():
        if not (shared := shared & set(np.unique(challenger.horizon).tolist())):
            raise InputError(
                f"{challenger.name} has no horizon up to {usual[-1]} that the other models and "
                "challengers have too. Choose them with --horizons (horizons in Python)."
            )
    return tuple(sorted(shared & set(usual) or shared))
