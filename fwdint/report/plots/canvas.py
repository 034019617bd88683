"""What the figures share: axes, colours, dates, legends, and the escaping of users' text."""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator
from matplotlib.transforms import offset_copy

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting.fit import Fit
from fwdint.text import UNITS, printable
from fwdint.types import Integers

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE, RED = COLOURS[:2]
INK, GREY = "#222222", "#8a8a8a"
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"


def axes(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax takes one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def panels(names: Sequence[str], draw: Callable[[Axes, str], object], ax: Axes | None) -> Any:
    """Call `draw(axes, name)` for each name. Returns the axes, or an array for several names."""
    if len(names) == 1:
        draw(ax := axes(ax), names[0])
        return ax
    if ax is not None:
        raise InputError(f"One ax cannot hold {len(names)} panels. Name one term, or leave out ax.")
    from matplotlib import pyplot

    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = pyplot.figure(figsize=(3.8 * columns, 2.8 * rows), layout="constrained")
    grid = [figure.add_subplot(rows, columns, index + 1) for index in range(len(names))]
    for panel_ax, name in zip(grid, names, strict=True):
        draw(panel_ax, name)
    return np.array(grid, dtype=object)


def check_fit(fit: object) -> None:
    """Refuse anything that is not a fit."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"This figure needs a fit, not a {type(fit).__name__}. Use a model's `fit`, or `load`."
        )


def safe_label(text: object, width: int = 30) -> str:
    """A user's text in at most three lines, safe from mathtext and from a legend's rule on "_"."""
    shown = printable(text)
    if len(shown) > 3 * width:
        # Long names tend to differ at their ends.
        shown = f"{shown[: 2 * width - 1]}\N{HORIZONTAL ELLIPSIS}{shown[-width:]}"
    shown = textwrap.fill(shown, width).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{shown}" if shown.startswith("_") else shown


def line_style(index: int, marked: bool = False, **changes: Any) -> dict[str, Any]:
    """The style of the line at an index. Dashes and markers tell lines apart in grey print."""
    style = {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}
    marks = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4} if marked else {}
    return {"linewidth": 1.4} | style | marks | changes


def legend(ax: Axes, columns: int = 1, **options: Any) -> None:
    """Add a legend of at most `columns` columns below the axes, where it hides no data."""
    columns = min(columns, _columns(ax.get_legend_handles_labels()[1]))
    below = offset_copy(ax.transAxes, ax.get_figure(), y=-30, units="points")  # type: ignore[arg-type]
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        columnspacing=1.2,
        **options,
    )


def legend_room(names: Sequence[str]) -> float:
    """The inches that a legend of these names needs beyond one row."""
    shown = [safe_label(name, 24) for name in names]
    lines = sum(name.count("\n") + 1 for name in shown)
    return 0.2 * (math.ceil(lines / min(_columns(shown), 3)) - 1)


def _columns(names: Sequence[str]) -> int:
    """How many of these names fit side by side in a legend, which has room for 44 letters."""
    return max(1, 44 // max(len(line) for name in names for line in name.split("\n")))


def reference_line(ax: Axes, level: float = 0.0) -> None:
    """Draw a grey horizontal line at `level`."""
    ax.axhline(level, color=GREY, linewidth=0.8, zorder=1)


def unit(panel: Panel) -> str:
    """The periods' name, such as "months"."""
    return f"{UNITS[panel.frequency]}s"


def per_cent(share: float, _: object) -> str:
    """A share as a percentage, for matplotlib's `FuncFormatter`."""
    return f"{100 * share:.4g}%"


def periods_of(panel: Panel, dates: Iterable[object]) -> Integers:
    """The panel's period of each date, which is its place on a `date_axis`."""
    return np.array([panel.locate(date) for date in dates], dtype=np.int64)


def date_axis(ax: Axes, panel: Panel, label: str = "Date", ticks: int = 5) -> None:
    """Show an x axis in periods as dates, with ticks at the starts of years where it can."""
    year, (low, high) = round(1 / panel.period_years), ax.get_xlim()
    parts = [part for part in (1, 2, 3, 6) if year % part == 0]
    steps = [*parts, *(year * years for years in (1, 2, 5, 10, 20, 50, 100, 1000))]
    step = next((size for size in steps if (high - low) / size <= ticks), steps[-1])
    ax.xaxis.set_major_locator(MultipleLocator(step, offset=-panel._records.first % step))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda period, _: panel.label(round(period))))
    ax.set_xlabel(label)
