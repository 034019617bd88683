"""Figures of what a fit estimated: its coefficients, their history and the frailties."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fwdint.errors import InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.fit import Fit
from fwdint.fitting.summary import coefficients, shown_steps
from fwdint.forward.fits.base import ForwardFit
from fwdint.forward.sampler.diagnostics import LIMITS
from fwdint.report.plots import canvas
from fwdint.report.plots.canvas import BLUE, RED, plain
from fwdint.spot.fit import SpotFit
from fwdint.text import quoted

Terms = str | Iterable[str] | None

# The letters of a title that fit across a small panel.
_TITLE = 24
_DIAGNOSTICS = {
    "effective_share": ("Effective particles", "Share of particles"),
    "distinct_share": ("Distinct particles", "Share of particles"),
    "acceptance": ("Acceptance rate", "Share of proposals"),
    "tempering_steps": ("Tempering", "Steps at the date"),
}


def plot_coefficients(
    fit: Fit,
    terms: Terms = None,
    *,
    intensity: str = "default",
    level: float = 0.9,
    ax: Axes | None = None,
) -> Any:
    """Each term's curve over the steps, within its pointwise interval. A spot model has one step.

    Returns the axes for one term, and an array of axes for several. By default all are drawn.
    """
    canvas.check_fit(fit)
    table = coefficients(fit, level)
    if intensity not in set(table["intensity"]):
        raise InputError(
            f"This fit has the intensities {quoted(table['intensity'].unique())}, "
            f"not {intensity!r}."
        )
    table = table[table["intensity"] == intensity]
    names = _chosen(terms, list(table["term"].unique()))
    return canvas.panels(names, lambda own, term: draw_curve(fit, table, term, own), ax)


def draw_curve(fit: Fit, table: pd.DataFrame, term: str, ax: Axes) -> None:
    """`table` holds the intervals of one intensity."""
    own = table[table["term"] == term]
    step, estimate, lower, upper = own[["step", "estimate", "lower", "upper"]].to_numpy(float).T
    ax.plot(step, estimate, color=BLUE, marker="o" if len(step) <= 6 else "", markersize=4)
    if len(step) == 1:
        ax.vlines(step, lower, upper, color=BLUE, alpha=0.35, linewidth=6)
        ax.set_xticks([0])
    else:
        ax.fill_between(step, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
        ax.locator_params(axis="x", integer=True, nbins=6)
    if term != "intercept":
        canvas.reference(ax)
    xlabel = f"Step ({canvas.unit(fit.panel)} ahead)"
    ax.set(title=plain(term, _TITLE), xlabel=xlabel, ylabel=_coefficient_unit(term))


def plot_recursive_estimates(
    fit: Fit, terms: Terms = None, *, intensity: str = "default", ax: Axes | None = None
) -> Any:
    """Each term's estimate as of every date, at three steps of its curve. For SMC fits.

    "persistence" names the frailty's. Returns axes, or an array of them for several terms.
    """
    estimates = recursive_estimates(fit, intensity)
    names = _chosen(terms, recursive_terms(estimates))
    return canvas.panels(names, lambda own, term: _draw_history(own, fit, estimates, term), ax)


def recursive_terms(estimates: xr.Dataset) -> list[str]:
    terms = [str(term) for term in estimates["term"].to_numpy()]
    if "persistence" not in estimates:
        return terms
    return [*terms, "frailty persistence" if "persistence" in terms else "persistence"]


def _draw_history(ax: Axes, fit: Fit, estimates: xr.Dataset, term: str) -> None:
    periods = estimates["period"].to_numpy()
    if term in estimates["term"].to_numpy():
        curves = estimates["curves"].sel(term=term).to_numpy()
        for index, step in enumerate(shown_steps(curves.shape[1])):
            style = canvas.look(index, marked=len(periods) == 1)
            ax.plot(periods, curves[:, step], label=f"step {step}", **style)
        canvas.legend(ax, 3, handlelength=1.6, handletextpad=0.4)
        ax.set_ylabel(_coefficient_unit(term))
    else:
        ax.plot(periods, estimates["persistence"], **canvas.look(0, marked=len(periods) == 1))
        ax.set_ylabel("AR(1) coefficient")
    for period in periods[estimates["restarts"].to_numpy() > 0]:
        ax.axvline(period, color=canvas.GREY, linestyle=":", linewidth=1, zorder=1)
    ax.set_title(plain(term, _TITLE))
    canvas.date_axis(ax, fit.panel, "Data known up to", ticks=4)


def plot_frailty(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The filtered frailty's mean at each date, within its 5% and 95% quantiles."""
    canvas.check_fit(fit)
    table, ax = fit.frailty(), canvas.axes(ax)
    periods = canvas.periods_of(fit.panel, table["date"])
    ax.plot(periods, table["mean"], color=BLUE, linewidth=1.3, label="Filtered mean")
    band = {"color": BLUE, "alpha": 0.18, "linewidth": 0, "label": "5% to 95% quantiles"}
    ax.fill_between(periods, table["q05"], table["q95"], **band)  # type: ignore[arg-type]
    canvas.reference(ax)
    ax.set(title="Time frailty", ylabel="Frailty (s.d. of its shock)")
    canvas.date_axis(ax, fit.panel, ticks=8)
    canvas.legend(ax, 2)
    return ax


def plot_group_frailty(fit: Fit, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """A spot fit's gamma frailties with their 5% to 95% ranges: the `most` extreme, by mean."""
    canvas.check_fit(fit)
    if not fit._can("group_frailty"):
        raise InputError(f"{fit.name} has no gamma frailty. Fit a spot model with one.")
    table = cast("SpotFit", fit).group_frailty().sort_values("mean", kind="stable")
    title, most = f"All {len(table):,}", whole_number("number of groups", most, 2)
    if len(table) > most:
        title = f"The {most - most // 2} highest and {most // 2} lowest of {len(table):,}"
        table = pd.concat([table.head(most // 2), table.tail(most - most // 2)])
    ax, rows = canvas.axes(ax), np.arange(len(table))
    ax.plot(table["mean"], rows, "o", color=BLUE, markersize=4)
    ax.hlines(rows, table["q05"], table["q95"], color=BLUE, alpha=0.35, linewidth=3)
    ax.axvline(1, color=canvas.GREY, linewidth=0.8)
    ax.set_yticks(rows, [plain(name, 40) for name in table["group"]])
    one, many = (
        ("Firm", "firms")
        if fit.model._entry.gamma_frailty == "firm"
        else ("Industry", "industries")
    )
    ax.set(title=f"{title} {many}", xlabel="Frailty (multiple of the intensity)", ylabel=one)
    ax.set_ylim(-0.6, len(rows) - 0.4)
    return ax


def plot_sampler_health(
    fit: Fit, diagnostics: Terms = None, *, intensity: str = "default", ax: Axes | None = None
) -> Any:
    """The sampler's diagnostics at each date, for SMC fits. Returns axes, or an array of them.

    They are "effective_share", "distinct_share", "acceptance" and "tempering_steps".
    """
    estimates = recursive_estimates(fit, intensity)
    least = {name: bound for name, _, bound, *_ in LIMITS}

    def draw(ax: Axes, name: str) -> None:
        ax.plot(estimates["period"], estimates[name], ".", color=BLUE, markersize=4)
        if name in least:
            ax.axhline(least[name], color=RED, linestyle="--", linewidth=1)
            ax.set_ylim(0, 1.05)
        else:
            ax.set_ylim(bottom=0)
            ax.locator_params(axis="y", integer=True)
        ax.set(title=_DIAGNOSTICS[name][0], ylabel=_DIAGNOSTICS[name][1])
        canvas.date_axis(ax, fit.panel, "Data known up to", ticks=4)

    return canvas.panels(_chosen(diagnostics, list(_DIAGNOSTICS)), draw, ax)


def plot_movement(fit: Fit, *, intensity: str = "default", ax: Axes | None = None) -> Axes:
    """Each term's largest move in the last update, in half-widths of its earlier 90% interval."""
    canvas.check_fit(fit)
    table = fit.movement()
    table = table[table["intensity"] == intensity]
    if table["half_widths"].isna().all():
        raise InputError(
            f"No update has moved the {intensity!r} intensity from an estimate with intervals. "
            "See `movement` for the changes themselves."
        )
    ax, rows = canvas.axes(ax), np.arange(len(table))
    bars = ax.barh(rows, table["half_widths"].fillna(0), color=BLUE, height=0.6)
    sizes = ["no interval" if np.isnan(size) else f"{size:.2g}" for size in table["half_widths"]]
    ax.bar_label(bars, sizes, padding=3, fontsize="small")
    ax.axvline(1, color=RED, linestyle="--", linewidth=1)
    ax.set_yticks(rows, [plain(term, 40) for term in table["term"]])
    ax.set_xlim(0, 1.12 * max(1, table["half_widths"].max()))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set(xlabel="Largest move (half-widths of the 90% interval)", ylabel="Term")
    return ax


def recursive_estimates(fit: Fit, intensity: str) -> xr.Dataset:
    """The fit's recursive estimates, or an `InputError` that says why it has none."""
    canvas.check_fit(fit)
    if not fit._can("curves"):
        raise InputError(
            f"{fit.name} has no recursive estimates. Fit dsw, dsw-f, pc-f or pc-m for those."
        )
    return cast("ForwardFit", fit).recursive_estimates(intensity)


def _chosen(asked: Terms, known: list[str]) -> list[str]:
    if asked is None:
        return known
    names = list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
    if not names or any(name not in known for name in names):
        raise InputError(f"Cannot draw {quoted(names)}. Choose from {quoted(known)}.")
    return names


def _coefficient_unit(term: str) -> str:
    return "Log intensity per year" if term == "intercept" else "Log intensity per unit"
