"""A scenario file: dates, and the values that macro series are assumed to take on them."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fwdint.data import inputs
from fwdint.data.panel import Panel
from fwdint.errors import FwdintWarning, InputError
from fwdint.io.files import Source, open_sheet
from fwdint.text import quoted


def read_scenario(
    source: Source, panel: Panel, today: int, horizon: int, series: tuple[str, ...]
) -> tuple[tuple[str, ...], NDArray[np.float64]]:
    """Read a scenario: those of `series` that it has, and their values, (horizon - 1, series).

    A period's intensity depends on the series at its start, so the values run from the period
    after `today` to the start of the horizon's last. Other dates and columns are not used.
    """
    sheet = open_sheet(source, "scenario", panel._records.dialect)
    sheet.require(("date",), "A scenario has a date column, then one column a series.")
    names = tuple(name for name in series if name in sheet.columns)
    if not names:
        sheet.require(series, "A scenario gives the path of at least one of the model's series.")
    if lacking := [name for name in series if name not in names]:
        warnings.warn(
            f"{sheet.name} has no column {quoted(lacking)}, which therefore follows the model's "
            f"dynamics given {quoted(names)}. Add it to fix its path too.",
            FwdintWarning,
            stacklevel=4,
        )
    calendar = panel._records.calendar
    used = replace(sheet, columns={name: sheet.columns[name] for name in ("date", *names)})
    table = inputs.read_macro(used, calendar)
    step = table.period - calendar.locate(panel.label(today))
    inside, values = (step >= 0) & (step < horizon), np.full((horizon, len(names)), np.nan)
    values[step[inside]] = np.column_stack([table.columns[name][inside] for name in names])
    if np.isnan(values[1:]).any():
        row, column = np.argwhere(np.isnan(values[1:]))[0]
        raise InputError(
            f"{sheet.name} has no value of {names[column]!r} for {panel.label(today + 1 + row)}. "
            f"A horizon of {horizon} from {panel.label(today)} needs every period from "
            f"{panel.label(today + 1)} to {panel.label(today + horizon - 1)}. Fill it in, or "
            "shorten the horizon."
        )
    for name, given, known in zip(names, values[0], panel.series(names)[today], strict=True):
        if abs(given - known) > 0.01 * abs(known):
            warnings.warn(
                f"{sheet.name} has {name!r} at {given:g} on {panel.label(today)}, and the panel "
                f"has {known:g}, which is used. A scenario starts in the next period: check its "
                "dates and units.",
                FwdintWarning,
                stacklevel=4,
            )
    return names, values[1:]
