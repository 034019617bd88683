"""The covariates before the recipe filled and clipped them, and the rows it learnt from."""

from dataclasses import replace

import numpy as np

from fwdint.data import Panel
from fwdint.data.covariates.building import build
from fwdint.data.table import Table
from fwdint.types import Index


def unclipped_rows(panel: Panel, period: int | None = None, filled: bool = True) -> Table:
    """The panel's rows, or those of one period, with no value winsorized.

    Unless `filled`, a value that would take the median is NaN.
    """
    raw, ordinal = panel._raw, None if period is None else panel._records.first + period
    if raw.learnt is None:
        rows = panel._records.rows
        return rows if period is None else rows.take(rows.period == ordinal)
    medians = raw.learnt.medians if filled else dict.fromkeys(raw.learnt.medians, np.nan)
    learnt = replace(raw.learnt, bounds={}, medians=medians)
    return build(replace(raw, learnt=learnt), only=ordinal).records.rows


def calibration_rows(panel: Panel, calibration: int) -> Index:
    """The rows dated before the period `calibration`, or all if none is that early."""
    return np.arange(int(np.searchsorted(panel.period, calibration)) or len(panel.period))


def calibration_means(panel: Panel, calibration: int, names: tuple[str, ...]) -> dict[str, float]:
    """The means of a model's columns over `calibration_rows`, after any shapes."""
    sample = slice(len(calibration_rows(panel, calibration)))
    values = panel._columns(names, sample)
    return {name: float(values[:, column].mean()) for column, name in enumerate(names)}
