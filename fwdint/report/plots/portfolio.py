"""The figure of a portfolio's default count, with and without correlation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from fwdint.fitting.fit import Fit
from fwdint.report.plots import canvas
from fwdint.text import periods
from fwdint.validation.backtest.result import Backtest

# The names of a portfolio's distributions, by the suffix of their columns.
VARIANT_NAMES = {
    "": "Full model",
    "_independent": "No correlation",
    "_with_error": "With estimation error",
    "_common_start": "Common start only",
    "_independent_frailty": "Independent frailties",
}
# The least tail probability in view: a tenth of that at 99.9%, the highest usual level of risk.
_RAREST = 1e-4


def plot_portfolio(
    subject: Fit | Backtest,
    horizon: int = 12,
    *,
    tail: bool = False,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Plot the distribution of the number of defaults within a horizon.

    Parameters
    ----------
    subject
        A fit, for each distribution of its `portfolio`, with and without correlation. Or a
        `Backtest`, for each model's full distribution.
    horizon
        In periods.
    tail
        Show the probability of at least each count, on a logarithmic scale.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.
    **options
        Passed to `Fit.portfolio`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `Fit.portfolio` refuses the horizon or the options.
    """
    if isinstance(subject, Backtest):
        tables = {label: fit.portfolio(horizon, **options) for label, fit in subject.fits.items()}
        distributions = full_distributions(tables)
    else:
        canvas.check_fit(subject)
        distributions = variants(subject.portfolio(horizon, **options))
    title = f"{periods(horizon, subject.panel.frequency)} ahead"
    return draw_distributions(distributions, title, tail, canvas.axes(ax))


def variants(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Each distribution in one fit's `portfolio` table, by its name in a legend."""
    table = estimates_first(table)
    columns = {name: f"probability{suffix}" for suffix, name in VARIANT_NAMES.items()}
    return {name: table[column] for name, column in columns.items() if column in table}


def estimates_first(table: pd.DataFrame) -> pd.DataFrame:
    """A table with estimation error, renamed so that the columns without a suffix leave it out."""
    names: dict[str, str] = {}
    for name in ("probability", "value", "error"):
        if f"{name}_at_estimates" in table:
            names |= {name: f"{name}_with_error", f"{name}_at_estimates": name}
    return table.rename(columns=names)


def full_distributions(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.Series]:
    """Each model's distribution with all its correlation, from `portfolio` tables by label."""
    return {label: table["probability"] for label, table in tables.items()}


def draw_distributions(
    distributions: Mapping[str, pd.Series], title: str, tail: bool, ax: Axes
) -> Axes:
    """Draw distributions, or their tails. Each holds the probabilities of 0, 1, 2, ... defaults."""
    seen = []
    for index, (name, distribution) in enumerate(distributions.items()):
        probabilities = distribution.to_numpy()
        at_least = probabilities[::-1].cumsum()[::-1]
        likely = (at_least >= (_RAREST if tail else 5e-3)) & (probabilities.cumsum() >= _RAREST)
        seen += np.flatnonzero(likely).tolist()
        style = canvas.line_style(index, drawstyle="steps-mid", label=canvas.safe_label(name, 24))
        ax.plot(np.arange(len(probabilities)), at_least if tail else probabilities, **style)
    ax.set_xlim(min(seen) - 0.5, max(seen) + 1.5)
    if tail:
        ax.set(yscale="log", ylim=(_RAREST, 1.3), ylabel="Chance of at least this many")
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_ylabel("Chance of exactly this many")
        ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(FuncFormatter(canvas.per_cent))
    ax.locator_params(axis="x", integer=True)
    ax.set(title=title, xlabel="Defaults (number of firms)")
    canvas.legend(ax, 3)
    return ax
