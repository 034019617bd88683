"""The figure of a portfolio's default count, with and without correlation."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from fwdint.fitting.fit import Fit
from fwdint.fitting.summary import periods
from fwdint.report import canvas

# By the suffix of their columns.
LAWS = {
    "": "Model",
    "_independent": "No correlation",
    "_common_start": "Common start only",
    "_independent_frailty": "Independent frailties",
}
_RAREST = 1e-4


def plot_portfolio(
    fit: Fit, horizon: int = 12, *, tail: bool = False, ax: Axes | None = None, **options: Any
) -> Axes:
    """The laws of `fit.portfolio(horizon, **options)`.

    With `tail`, the chance of at least each count, on a logarithmic scale.
    """
    canvas.check_fit(fit)
    table = fit.portfolio(horizon, **options)
    title = f"{periods(horizon, fit.panel.frequency)} ahead"
    return draw_laws(table, title, tail, canvas.axes(ax))


def draw_laws(table: pd.DataFrame, title: str, tail: bool, ax: Axes) -> Axes:
    counts, seen = table["defaults"].to_numpy(), np.zeros(len(table), bool)
    for index, suffix in enumerate(own for own in LAWS if f"probability{own}" in table):
        chances = table[f"probability{suffix}"].to_numpy()
        at_least = chances[::-1].cumsum()[::-1]
        seen |= (at_least >= (_RAREST if tail else 1e-3)) & (chances.cumsum() >= _RAREST)
        style = canvas.look(index) | {"drawstyle": "steps-mid", "label": LAWS[suffix]}
        ax.plot(counts, at_least if tail else chances, **style)
    ax.set_xlim(counts[seen].min() - 0.5, counts[seen].max() + 1.5)
    if tail:
        ax.set(yscale="log", ylim=(_RAREST, 1.3), ylabel="Chance of at least this many")
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_ylabel("Chance of exactly this many")
        ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(FuncFormatter(canvas.per_cent))
    ax.locator_params(axis="x", integer=True)
    ax.set(title=title, xlabel="Defaults (number of firms)")
    canvas.legend(ax, 2)
    return ax
