"""Drift: one date's covariates against the sample on which the model was calibrated."""

from typing import Any

import numpy as np
import pandas as pd

from fwdint.credit.inputs import calibration_rows, unclipped_rows
from fwdint.credit.predictor import DateRows, Predictor
from fwdint.credit.rating_tests import population_stability
from fwdint.data import Panel
from fwdint.data.covariates.history import is_missing
from fwdint.data.covariates.timing import place_rows
from fwdint.errors import InputError
from fwdint.types import Array, Mask

# The customary bounds of a moderate and a large population stability index.
MODERATE, LARGE = 0.1, 0.25
BINS = 10
_COLUMNS = ["variable", "psi", "clipped_share", "filled_share", "outside_share"]
_COLUMNS += ["median", "calibration_median", "percentile", "status"]


def drift_table(fit: Predictor, date: object) -> pd.DataFrame:
    """The table of `Fit.drift`."""
    panel, rows = fit.panel, fit._cross_section(date)
    sample = calibration_rows(panel, fit._calibration)
    if not len(sample := sample[panel.period[sample] != rows.period]):
        raise InputError(
            f"The calibration sample has no date but {rows.date}, so nothing can have drifted. "
            "Update the store with later rows first."
        )
    clipped, filled = _altered(rows, fit._columns)
    records = []
    for name in fit._columns:
        if is_series(panel, name):
            series = panel.series([name])[:, 0]
            past, today = series[np.unique(panel.period[sample])], series[[rows.period]]
            figures = _compare(past[~np.isnan(past)], today, np.nan)
        else:
            values = panel._records.rows.columns[name]
            past, today = values[sample], values[rows.rows]
            figures = _compare(past, today, binned_stability(past, today))
        shares = {"clipped_share": clipped.get(name, 0.0), "filled_share": filled.get(name, 0.0)}
        records.append({"variable": name} | figures | shares)
    until = panel.label(panel.period[sample[-1]])
    return pd.DataFrame(records, columns=_COLUMNS).assign(date=rows.date, sample_until=until)


def is_series(panel: Panel, name: str) -> bool:
    """Whether a variable is a macro series, or a column that is the same for all firms."""
    return name in panel._records.macro.columns or panel._records.is_common(name)


def binned_stability(sample: Array, today: Array) -> float:
    """The population stability index over the sample's deciles.

    A value that is a decile and fills half a bin by itself, such as an indicator's, is a bin.
    """
    ordered = np.sort(sample)
    edges = np.unique(ordered[np.arange(1, BINS) * (len(ordered) - 1) // BINS])
    ties = np.searchsorted(ordered, edges, "right") - np.searchsorted(ordered, edges)
    frequent = edges[(ties > 1) & (ties >= len(ordered) / BINS / 2)]
    edges = np.union1d(edges, np.nextafter(frequent, -np.inf))
    counts = (
        np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
        for values in (ordered, today)
    )
    return population_stability(*counts)


def _compare(sample: Array, today: Array, psi: float) -> dict[str, Any]:
    """One variable's figures. A series has no `psi`, and is judged by the sample's range."""
    median = np.median(today)
    outside = np.mean((today < sample.min()) | (today > sample.max()))
    if np.isnan(psi):
        status = "series out of range" if outside else "series in range"
    else:
        status = "large" if psi > LARGE else "moderate" if psi > MODERATE else "stable"
    return {
        "psi": psi,
        "outside_share": outside,
        "median": median,
        "calibration_median": np.median(sample),
        "percentile": 50 * (np.mean(sample < median) + np.mean(sample <= median)),
        "status": status,
    }


def _altered(rows: DateRows, names: tuple[str, ...]) -> tuple[dict[str, float], dict[str, float]]:
    """The shares of the rows' values that were clipped, and that were filled, by covariate."""
    panel = rows.panel
    raw, used = panel._raw, panel._records.rows.columns
    if not (raw.recipe.winsorize or raw.recipe.missing):
        return {}, {}
    unclipped = unclipped_rows(panel, rows.period, filled=False)
    placed = place_rows(raw, panel._built.exits).rows
    at, clipped, filled = placed.find(unclipped), {}, {}
    for name in (name for name in names if name in unclipped.columns):
        values, source = unclipped.columns[name], raw.recipe.source_of(name)
        blank: Mask = np.isnan(values)
        clipped[name] = float(np.mean(~blank & (values != used[name][rows.rows])))
        if source in placed.columns:
            blank = blank | is_missing(placed.columns[source][at])
        filled[name] = float(blank.mean())
    return clipped, filled
