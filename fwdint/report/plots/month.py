"""The figures of an update: the index, the largest movers, grade migration and drift."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from fwdint.credit.drift import LARGE, MODERATE
from fwdint.data import Panel
from fwdint.report.plots import canvas
from fwdint.report.plots.canvas import BLUE, COLOURS, GREY, INK, RED, safe_label

_INDEX_LINES = {"mean": "Mean", "median": "Median", "q95": "95% quantile"}
# They tell the parts apart in grey print.
_HATCHES = ("", "////", "....", "xxxx")


def draw_index(index: pd.DataFrame, panel: Panel, *, ax: Axes) -> None:
    """Draw a table of `Fit.index`, on a log scale."""
    dates = canvas.periods_of(panel, index["date"])
    for place, (column, name) in enumerate(_INDEX_LINES.items()):
        ax.plot(dates, index[column], label=name, **canvas.line_style(place, marked=True))
    if (index[list(_INDEX_LINES)] > 0).all(axis=None):
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        multiples = range(1, 10) if high < 4 * low else (1, 2, 5) if high < 300 * low else (1,)
        ax.yaxis.set_major_locator(LogLocator(subs=multiples))
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(FuncFormatter(canvas.per_cent))
    ax.set_ylabel("PD")
    canvas.date_axis(ax, panel, ticks=8)
    canvas.legend(ax, 3)


def draw_movers(parts: pd.DataFrame, *, ax: Axes) -> None:
    """Draw the parts of some firms' changes, (firms, parts), as stacked bars with their totals."""
    places, rising, falling = np.arange(len(parts)), *np.zeros((2, len(parts)))
    for place, part in enumerate(parts):
        sizes = 100 * parts[part].to_numpy()
        if not sizes.any():
            continue
        style: dict[str, Any] = {
            "color": COLOURS[place],
            "hatch": _HATCHES[place],
            "edgecolor": "white",
        }
        left = np.where(sizes > 0, rising, falling)
        ax.barh(places, sizes, 0.7, left, label=str(part).capitalize(), linewidth=0, **style)
        rising, falling = rising + np.maximum(sizes, 0), falling + np.minimum(sizes, 0)
    ax.plot(rising + falling, places, "D", color=INK, markersize=4, label="Change")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set_yticks(places, [safe_label(firm, 40) for firm in parts.index])
    ax.set_ylim(len(parts) - 0.4, -0.6)
    ax.set_xlabel("Change in the PD, in percentage points")
    canvas.legend(ax, 5)


def draw_migration(migration: pd.DataFrame, *, ax: Axes) -> None:
    """Draw a migration table of `Fit.ratings`: counts, shaded by their share of the row."""
    starts, ends = migration["grade"].unique(), migration["to_grade"].unique()
    counts, shares = (
        migration[column].fillna(0).to_numpy().reshape(len(starts), -1)
        for column in ("firms", "share")
    )
    ax.pcolormesh(np.sqrt(shares), cmap="Blues", vmin=0, vmax=1, edgecolor="white", linewidth=1)
    size = 8.5 if len(ends) < 16 else 6
    for row, column in product(range(len(starts)), range(len(ends))):
        if count := counts[row, column]:
            colour = "white" if shares[row, column] > 0.35 else INK
            where: dict[str, Any] = {"ha": "center", "va": "center", "color": colour, "size": size}
            ax.text(column + 0.5, row + 0.5, f"{count:,}", **where)
    names = [safe_label(name, 12) for name in ends]
    ax.set_xticks(np.arange(len(ends)) + 0.5, names, rotation=90 if len(ends) > 10 else 0)
    ax.set_yticks(np.arange(len(starts)) + 0.5, names[: len(starts)])
    ax.axvline(len(starts), color=GREY, linewidth=0.8)
    ax.invert_yaxis()
    ax.set_xlabel(f"On {migration['date'].iloc[0]}")
    ax.set_ylabel(f"On {migration['start'].iloc[0]}")


def draw_drift(drift: pd.DataFrame, *, ax: Axes) -> None:
    """Draw each firm covariate's population stability index against the customary bounds."""
    places, psi = np.arange(len(drift)), drift["psi"].to_numpy()
    ax.barh(places, psi, 0.6, color=[RED if value > LARGE else BLUE for value in psi])
    for bound, dashes in ((MODERATE, ":"), (LARGE, "--")):
        ax.axvline(bound, color=INK, linewidth=0.8, linestyle=dashes)
    ax.set_yticks(places, [safe_label(name, 40) for name in drift["variable"]])
    ax.set_ylim(len(drift) - 0.4, -0.6)
    ax.set_xlabel("Population stability index")
