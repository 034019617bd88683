"""The covariates' shapes, beside the default frequencies that they were learnt from."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fwdint.errors import InputError
from fwdint.fitting.fit import Fit
from fwdint.fitting.settings import check_names
from fwdint.report.plots import canvas
from fwdint.report.plots.canvas import BLUE, GREY, INK, safe_label
from fwdint.text import quoted

_TICKS = 5


def plot_shapes(
    fit: Fit, covariates: str | Iterable[str] | None = None, *, ax: Axes | None = None
) -> Any:
    """Plot each covariate's shape, beside the observed frequency of default within a year.

    The shape holds the other covariates fixed, and the frequency does not. So the line that the
    frequencies should follow, that of all the shapes together, is drawn too.

    Parameters
    ----------
    fit
        A model fitted with `shapes=True`.
    covariates
        One name or several. By default all that have a shape.
    ax
        The matplotlib axes for a single covariate. By default those of a new pyplot figure.

    Returns
    -------
    Axes or ndarray of Axes
        The axes of a single covariate, or an array for several.

    Raises
    ------
    InputError
        If the fit has no shapes, or none for a covariate.
    """
    canvas.check_fit(fit)
    table = fit.shapes()
    shaped = list(table["covariate"].unique())
    names = shaped if covariates is None else check_names("covariates", covariates)
    if not names or not set(names) <= set(shaped):
        raise InputError(f"The fit has shapes for {quoted(shaped)}, not for {quoted(names)}.")
    return canvas.panels(names, partial(_draw_shape, table), ax)


def _draw_shape(table: pd.DataFrame, ax: Axes, name: str) -> None:
    """Draw one covariate's rows of `Fit.shapes`, with its knots evenly spaced."""
    rows = table[table["covariate"] == name]
    places, count = np.arange(len(rows)), rows["rows"].sum()
    ax.plot(places, np.exp(rows["effect"]), color=BLUE, linewidth=1.6, label="Shape")
    if mean := count and (rows["default_frequency"] * rows["rows"]).sum() / count:
        # A frequency of zero has no place on a logarithmic scale.
        observed = rows["default_frequency"].where(rows["default_frequency"] > 0)
        ax.plot(places, observed / mean, ".", color=INK, markersize=4, label="Observed")
        ax.plot(places, rows["fitted_frequency"] / mean, "--", color=GREY, lw=1, label="Fitted")
    canvas.reference_line(ax, 1)
    ticks = np.unique(np.linspace(0, len(rows) - 1, _TICKS).round().astype(int))
    ax.set_xticks(ticks, [f"{value:.3g}" for value in rows["value"].iloc[ticks]])
    ax.set(title=safe_label(name), xlabel="Value, spaced by rank", ylabel="Relative risk")
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:g}")
    # An axis of under a decade may have no major tick.
    ax.yaxis.set_minor_formatter("{x:g}" if np.ptp(np.log10(ax.get_ylim())) < 1 else "")
    canvas.legend(ax, 3)
