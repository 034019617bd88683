"""A credit index: the mean, median and tail of all firms' PDs on each date."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fwdint.credit.inputs import unclipped_rows
from fwdint.credit.loans import checked_numbers
from fwdint.credit.predictor import Predictor, pds_at, positions
from fwdint.data import Panel
from fwdint.data.covariates.history import History, pick
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import read_names
from fwdint.io.files import Source, open_sheet
from fwdint.io.identifiers import explain_mismatch
from fwdint.text import quoted, warn
from fwdint.types import Array

ESTIMATES = ("current", "recursive")
_LEVELS = (0.5, 0.95)


def index_table(
    fit: Predictor,
    *,
    horizon: int,
    weights: str | None,
    weights_file: Source | None,
    by_group: bool,
    estimates: str,
    start: object,
    paths: int,
    seed: int,
) -> pd.DataFrame:
    """The table of `Fit.index`."""
    panel = fit.panel
    if by_group and panel.groups is None:
        raise InputError("The panel has no groups. Fit again with --group COLUMN to name them.")
    first = 0 if start is None else panel.locate(start)
    if first > panel.period[-1]:
        raise InputError(
            f"The panel has no rows from {panel.label(first)} on. Start by "
            f"{panel.label(panel.period[-1])}."
        )
    sizes = _weights(panel, weights, weights_file, first)
    records = []
    for period, vintage in _vintages(fit, estimates, first):
        rows = fit._cross_section(panel.label(period))
        pds = pds_at(vintage, rows, horizon, paths, seed)
        groups = panel.groups[rows.rows] if by_group and panel.groups is not None else None
        for group in [None] if groups is None else np.unique(groups):
            chosen = slice(None) if groups is None else groups == group
            size = None if sizes is None else sizes[rows.rows][chosen]
            records.append((rows.date, *summarize_pds(pds[chosen], size), group))
    table = pd.DataFrame(records, columns=["date", "mean", "median", "q95", "firms", "group"])
    table = table if by_group else table.drop(columns="group")
    return table.assign(horizon=horizon, estimates=estimates)


def summarize_pds(pds: Array, weights: Array | None) -> tuple[float, float, float, int]:
    """The mean, the median, the 95% quantile, and the number of firms that count.

    Unweighted quantiles are interpolated. A weighted one is the least PD at or below which that
    share of the weight lies. If no firm has weight, the three figures are NaN.
    """
    if weights is None:
        median, tail = np.quantile(pds, _LEVELS)
        return pds.mean(), median, tail, len(pds)
    if not weights.any():
        return np.nan, np.nan, np.nan, 0
    order = np.argsort(pds)
    below = np.cumsum(weights[order])
    median, tail = pds[order][np.searchsorted(below, below[-1] * np.array(_LEVELS))]
    return pds @ weights / below[-1], median, tail, int(np.count_nonzero(weights))


def _vintages(fit: Predictor, estimates: str, first: int) -> Iterator[tuple[int, Predictor]]:
    """Each period with rows from `first` on, and the fit that predicts from it."""
    if estimates not in ESTIMATES:
        raise InputError(f"The estimates are one of {quoted(ESTIMATES)}, not {estimates!r}.")
    dates = [period for period in np.unique(fit.panel.period).tolist() if period >= first]
    if estimates == "current":
        return ((period, fit) for period in dates)
    known = fit._recursive_dates
    if not known:
        raise InputError(
            f"This {fit.name} fit keeps no estimate for each date; only one by SMC does. Use the "
            "current estimates, or take each date's index from that date's snapshot."
        )
    if not (dates := [period for period in dates if period in known]):
        raise InputError(
            f"The recursive estimates are free of later data from {fit.panel.label(known[0])} on, "
            "and no rows are that late. Update the store, or fit with an earlier --calibrate-until."
        )
    return zip(dates, fit._recursive_fits(dates), strict=True)


def _weights(panel: Panel, column: str | None, source: Source | None, first: int) -> Array | None:
    """Each row's weight, or None for equal ones. Those from period `first` on are checked."""
    if column is None:
        if source is not None:
            raise InputError("Name the column of --weights-file with --weights.")
        return None
    values = _from_panel(panel, column) if source is None else _from_file(panel, column, source)
    if (bad := (values < 0) & (panel.period >= first)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{column!r} is {values[row]:g} for firm {panel.firms[panel.firm[row]]!r} on "
            f"{panel.label(panel.period[row])}, and a weight cannot be negative. Choose a size, "
            "such as assets, and not its logarithm."
        )
    if (blank := np.isnan(values) & (panel.period >= first)).any():
        firms = panel.firms[np.unique(panel.firm[blank])]
        warn(
            f"{blank.sum():,} rows have no weight {column!r}, and are left out of the index: those "
            f"of {quoted(firms, 5)}. Give a weight of 0 to leave a firm out on purpose."
        )
    return np.nan_to_num(values)


def _from_panel(panel: Panel, column: str) -> Array:
    """A column of the stored rows, not winsorized, or one from which covariates were derived."""
    raw = panel._raw
    if column in panel._records.numeric_columns:
        return unclipped_rows(panel).columns[column]
    if column not in raw.numeric_columns:
        raise InputError(
            f"The store has no column {column!r} to weight by. It keeps "
            f"{quoted(raw.numeric_columns)}. Choose one, or give the weights in --weights-file."
        )
    return _latest(raw.rows, column, panel, raw.recipe.reporting_lag)


def _from_file(panel: Panel, column: str, source: Source) -> Array:
    """The weights in a file of `firm` and perhaps `date`. A firm's rows on one date add up."""
    sheet = open_sheet(source, "weights", panel._records.dialect)
    sheet.require(("firm", column), "Give each firm's weight, and a date if it changes.")
    if not sheet.length:
        raise InputError(f"There are no firms in {sheet.name}. Give at least one.")
    firms, firm = read_names(sheet, "firm")
    if (positions(firms, panel.firms) < 0).all():
        cause = explain_mismatch(firms, panel.firms) or "Check their identifiers."
        raise InputError(f"The panel has none of the firms of {sheet.name}. {cause}")
    values = checked_numbers(sheet, column, lambda size: size >= 0, "is negative. Give a size.")
    dated = "date" in sheet.columns
    period = panel._records.calendar.read(sheet) if dated else panel._records.first
    sums = pd.DataFrame({"period": period, "firm": firm, "weight": values})
    sums = sums.groupby(["period", "firm"], as_index=False).sum()
    table = Table(firms, sums["firm"].to_numpy(), sums["period"].to_numpy(), {})
    return _latest(replace(table, columns={column: sums["weight"].to_numpy()}), column, panel)


def _latest(table: Table, column: str, panel: Panel, lag: int = 0) -> Array:
    """For each row of the panel, the firm's latest value in `table` that is `lag` periods old."""
    rows, values = panel._records.rows, table.columns[column]
    firm = rows.firm_in(table.firms)
    found = History(table).latest(firm, rows.period - lag, ~np.isnan(values))
    return pick(values, np.where(firm < 0, -1, found))
