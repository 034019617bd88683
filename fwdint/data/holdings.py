"""A holdings file: one row a loan, with its `firm` and perhaps its `exposure` and `lgd`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data.panel import Panel
from fwdint.errors import InputError
from fwdint.io.codes import read_names
from fwdint.io.files import Source, open_sheet
from fwdint.io.identifiers import explain_mismatch
from fwdint.io.numbers import read_numbers
from fwdint.io.sheet import Sheet, as_text, parse_distinct
from fwdint.text import quoted

HoldingsSource: TypeAlias = Source | Iterable[object]


@dataclass(frozen=True)
class Holdings:
    """The distinct obligors, sorted, and what each one's default adds: 1, or its loans' loss."""

    name: str
    firms: NDArray[np.object_]
    losses: NDArray[np.float64]


def read_holdings(
    source: HoldingsSource, with_losses: bool, panel: Panel | None = None
) -> Holdings:
    """Read holdings from a file, a DataFrame or a list of firms.

    Rows of one firm are loans to one obligor. `with_losses` makes a default cost exposure times lgd
    (loss given default), and not 1. `panel` is the one whose firms are held. The file is read with
    its options.
    """
    if isinstance(source, Iterable) and not isinstance(source, str | bytes | pd.DataFrame):
        if isinstance(source, pd.Series) and source.index.name == "firm":
            raise InputError(
                "The holdings are a Series indexed by firm. Give its index for the firms alone, "
                "or a DataFrame with the columns firm, exposure and lgd."
            )
        cells = pd.Series(list(source), dtype=object)
        sheet = Sheet("the list of firms", {"firm": cells}, len(cells), None)
    else:
        dialect = None if panel is None else panel._records.dialect
        sheet = open_sheet(source, "holdings", dialect)  # type: ignore[arg-type]
    sheet.require(("firm",), "Holdings have the header firm, or firm,exposure,lgd.")
    if not sheet.length:
        raise InputError(f"There are no firms in {sheet.name}. Give at least one.")
    if "date" in sheet.columns and len(set(parse_distinct(sheet, "date", as_text)[0])) > 1:
        raise InputError(
            f"{sheet.name} has several dates, and its rows would add up to one portfolio. Keep "
            "the rows of one date, or delete the date column if they are all held together."
        )
    firms, index = read_names(sheet, "firm")
    if panel is not None:
        _check_spelling(sheet, firms, panel)
    if not with_losses:
        return Holdings(sheet.name, firms, np.ones(len(firms)))
    exposure = _column(sheet, "exposure", np.inf, "is negative. Short positions cannot be held.")
    lgd = _column(sheet, "lgd", 1, "is not between 0 and 1. Write 45% as 0.45.")
    _warn_of_equal_loans(sheet)
    return Holdings(sheet.name, firms, np.bincount(index, exposure * lgd).astype(np.float64))


def _check_spelling(sheet: Sheet, firms: NDArray[np.object_], panel: Panel) -> None:
    """Refuse firms that the panel lacks, if it seems to spell their identifiers otherwise."""
    unknown = sorted(set(firms) - set(panel.firms))
    if cause := explain_mismatch(unknown, panel.firms):
        raise InputError(
            f"The panel does not have {quoted(unknown)}, named in {sheet.name}. {cause}"
        )


def _warn_of_equal_loans(sheet: Sheet) -> None:
    """Warn of repeated rows, which are kept.

    A firm may have two equal loans, so a repeated row cannot be dropped as it is elsewhere.
    """
    cells = pd.DataFrame({name: cells.to_numpy() for name, cells in sheet.columns.items()})
    if len(repeats := np.flatnonzero(cells.astype(str).duplicated())):
        sheet.warn(
            f"{sheet.name} repeats an earlier row on {sheet.where(repeats)}. Each counts as a "
            "further loan. Delete the repeats, or add a column that tells the loans apart."
        )


def _column(sheet: Sheet, name: str, most: float, problem: str) -> NDArray[np.float64]:
    """A column of numbers from 0 to `most`, none missing. Its header may be in any case."""
    headers = [header for header in sheet.columns if header.lower() == name] or [name]
    if len(headers) > 1:
        raise InputError(f"{sheet.name} has the columns {quoted(headers)}. Keep one.")
    sheet.require(headers, "Losses need each loan's exposure, and its lgd: the share lost.")
    values = read_numbers(sheet, headers[0], allow_missing=True)
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise sheet.cell_error(row, headers[0], "the value is missing. Give a number.")
    if (bad := (values < 0) | (values > most)).any():
        raise sheet.cell_error(int(bad.argmax()), headers[0], f"{values[bad][0]:g} {problem}")
    return values
