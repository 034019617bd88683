"""Figures of what a fit estimated: its coefficients, their history and the frailties."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fwdint.catalogue import MODELS
from fwdint.errors import InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.fit import Fit
from fwdint.fitting.summary import coefficients, shown_steps
from fwdint.report.plots import canvas
from fwdint.report.plots.canvas import BLUE, RED, safe_label
from fwdint.text import quoted

if TYPE_CHECKING:
    from fwdint.forward.fits.base import ForwardFit
    from fwdint.spot.fit import SpotFit

Terms = str | Iterable[str] | None

# The letters of a title that fit across a small panel.
_TITLE_WIDTH = 24
# Each diagnostic's title and the label of its y axis.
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
    clock: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Plot each term's coefficient by step, within its pointwise interval.

    A spot model has one step.

    Parameters
    ----------
    fit
        A fitted model.
    terms
        One name or several. By default all, each in a panel of its own.
    intensity
        Which intensity: "default", or "other" for other exits.
    level
        The coverage of the intervals, between 0 and 1.
    clock
        That of self-normalized intervals: "events", the default, or "periods".
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes or ndarray of Axes
        The axes of a single panel, or an array for several. `ax` can hold only one.

    Raises
    ------
    InputError
        If the fit has no such term or intensity.

    Examples
    --------
    >>> import fwdint
    >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
    >>> fit = fwdint.ForwardModel("dsw-free", horizon=3).fit(panel)
    >>> from matplotlib.figure import Figure
    >>> ax = Figure().subplots()
    >>> fwdint.plot_coefficients(fit, "x1", ax=ax) is ax
    True
    """
    canvas.check_fit(fit)
    table = coefficients(fit._on_clock(clock), level)
    if intensity not in set(table["intensity"]):
        raise InputError(
            f"This fit has the intensities {quoted(table['intensity'].unique())}, "
            f"not {intensity!r}."
        )
    table = table[table["intensity"] == intensity]
    names = _chosen(terms, list(table["term"].unique()))
    return canvas.panels(names, lambda panel_ax, term: draw_curve(fit, table, term, panel_ax), ax)


def draw_curve(fit: Fit, table: pd.DataFrame, term: str, ax: Axes) -> None:
    """Draw one term's coefficient by step. `table` holds the intervals of one intensity."""
    rows = table[table["term"] == term]
    step, estimate, lower, upper = rows[["step", "estimate", "lower", "upper"]].to_numpy(float).T
    ax.plot(step, estimate, color=BLUE, marker="o" if len(step) <= 6 else "", markersize=4)
    if len(step) == 1:
        ax.vlines(step, lower, upper, color=BLUE, alpha=0.35, linewidth=6)
        ax.set_xticks([0])
    else:
        ax.fill_between(step, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
        ax.locator_params(axis="x", integer=True, nbins=6)
    if term != "intercept":
        canvas.reference_line(ax)
    xlabel = f"Step ({canvas.unit(fit.panel)} ahead)"
    ax.set(title=safe_label(term, _TITLE_WIDTH), xlabel=xlabel, ylabel=_coefficient_unit(term))


def plot_recursive_estimates(
    fit: Fit, terms: Terms = None, *, intensity: str = "default", ax: Axes | None = None
) -> Any:
    """Plot each term's estimate as of every date, at three steps of its curve.

    Parameters
    ----------
    fit
        A model fitted by sequential Monte Carlo (SMC).
    terms
        One name or several, by default all. "persistence" names the frailty's.
    intensity
        Which intensity: "default", or "other" for other exits.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes or ndarray of Axes
        The axes of a single panel, or an array for several. `ax` can hold only one.

    Raises
    ------
    InputError
        If the fit has no recursive estimates, or no such term or intensity.
    """
    estimates = recursive_estimates(fit, intensity)
    names = _chosen(terms, recursive_terms(estimates))
    return canvas.panels(
        names, lambda panel_ax, term: _draw_history(panel_ax, fit, estimates, term), ax
    )


def recursive_terms(estimates: xr.Dataset) -> list[str]:
    """The names that `plot_recursive_estimates` can draw: the terms, then any persistence.

    The latter is "frailty persistence" if a covariate is called "persistence".
    """
    terms = [str(term) for term in estimates["term"].to_numpy()]
    if "persistence" not in estimates:
        return terms
    return [*terms, "frailty persistence" if "persistence" in terms else "persistence"]


def _draw_history(ax: Axes, fit: Fit, estimates: xr.Dataset, term: str) -> None:
    """Draw one name's recursive estimates, with a dotted line at each restart of the sampler."""
    periods = estimates["period"].to_numpy()
    if term in estimates["term"].to_numpy():
        curves = estimates["curves"].sel(term=term).to_numpy()
        for index, step in enumerate(shown_steps(curves.shape[1])):
            style = canvas.line_style(index, marked=len(periods) == 1)
            ax.plot(periods, curves[:, step], label=f"step {step}", **style)
        canvas.legend(ax, 3, handlelength=1.6, handletextpad=0.4)
        ax.set_ylabel(_coefficient_unit(term))
    else:
        ax.plot(periods, estimates["persistence"], **canvas.line_style(0, marked=len(periods) == 1))
        ax.set_ylabel("AR(1) coefficient")
    for period in periods[estimates["restarts"].to_numpy() > 0]:
        ax.axvline(period, color=canvas.GREY, linestyle=":", linewidth=1, zorder=1)
    ax.set_title(safe_label(term, _TITLE_WIDTH))
    canvas.date_axis(ax, fit.panel, "Data known up to", ticks=4)


def plot_frailty(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the filtered time frailty's mean at each date, within its 5% and 95% quantiles.

    Parameters
    ----------
    fit
        A fitted model.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the model has no time frailty.
    """
    canvas.check_fit(fit)
    table, ax = fit.frailty(), canvas.axes(ax)
    periods = canvas.periods_of(fit.panel, table["date"])
    ax.plot(periods, table["mean"], color=BLUE, linewidth=1.3, label="Filtered mean")
    band = {"color": BLUE, "alpha": 0.18, "linewidth": 0, "label": "5% to 95% quantiles"}
    ax.fill_between(periods, table["q05"], table["q95"], **band)  # type: ignore[arg-type]
    canvas.reference_line(ax)
    ax.set(title="Time frailty", ylabel="Frailty (s.d. of its shock)")
    canvas.date_axis(ax, fit.panel, ticks=8)
    canvas.legend(ax, 2)
    return ax


def plot_group_frailty(fit: Fit, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Plot the gamma frailties' means, with their 5% to 95% ranges.

    Parameters
    ----------
    fit
        A spot fit with a frailty for each firm or industry.
    most
        How many to show at most: those with the highest and the lowest means.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the model has no gamma frailty.
    """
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
    ax.set_yticks(rows, [safe_label(name, 40) for name in table["group"]])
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
    """Plot the sampler's diagnostics at each date, with a dashed line at the least good value.

    Parameters
    ----------
    fit
        A model fitted by sequential Monte Carlo (SMC).
    diagnostics
        Any of "effective_share", "distinct_share", "acceptance" and "tempering_steps". By default
        all, each in a panel of its own.
    intensity
        Which intensity: "default", or "other" for other exits.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes or ndarray of Axes
        The axes of a single panel, or an array for several. `ax` can hold only one.

    Raises
    ------
    InputError
        If the fit has no recursive estimates, or there is no such diagnostic.
    """
    estimates = recursive_estimates(fit, intensity)
    report = fit._sampler_report()
    assert report is not None  # only a sampler gives recursive estimates
    least = {name: bound for name, _, bound, _ in report.limits}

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
    """Plot each term's largest move in the last update.

    The unit is the half-width of the term's 90% interval before the update.

    Parameters
    ----------
    fit
        A fit that has been updated.
    intensity
        Which intensity: "default", or "other" for other exits.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If no update has moved that intensity from an estimate with intervals.
    """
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
    ax.set_yticks(rows, [safe_label(term, 40) for term in table["term"]])
    ax.set_xlim(0, 1.12 * max(1, table["half_widths"].max()))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set(xlabel="Largest move (half-widths of the 90% interval)", ylabel="Term")
    return ax


def recursive_estimates(fit: Fit, intensity: str) -> xr.Dataset:
    """The fit's recursive estimates, or an `InputError` that says why it has none."""
    canvas.check_fit(fit)
    # A fit with curves and no recursive estimates gives a more exact reason itself.
    if not fit._can("curves"):
        *others, last = (name for name, entry in MODELS.items() if entry.sampled)
        raise InputError(
            f"{fit.name} has no recursive estimates. Fit {', '.join(others)} or {last} for those."
        )
    return cast("ForwardFit", fit).recursive_estimates(intensity)


def _chosen(asked: Terms, known: list[str]) -> list[str]:
    """The names asked for as a list, or all the known ones for None."""
    if asked is None:
        return known
    names = list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
    if not names or any(name not in known for name in names):
        raise InputError(f"Cannot draw {quoted(names)}. Choose from {quoted(known)}.")
    return names


def _coefficient_unit(term: str) -> str:
    return "Log intensity per year" if term == "intercept" else "Log intensity per unit"
