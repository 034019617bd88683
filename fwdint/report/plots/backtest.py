"""Figures of a backtest: default rates, ranking power, calibration and model differences."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.fit import Fit
from fwdint.report.plots import canvas
from fwdint.report.plots.canvas import BLUE, GREY, INK, line_style, safe_label
from fwdint.text import periods, quoted
from fwdint.validation.backtest.result import Backtest
from fwdint.validation.backtest.run import backtest

SAMPLES = {"out": "out of sample", "in": "in sample"}
MEASURES = {
    "accuracy_ratio": "accuracy ratio",
    "log_score": "log score",
    "brier_score": "Brier score",
}


def plot_rates(
    subject: Fit | Backtest,
    horizon: int | None = None,
    *,
    sample: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each date's mean PD, and the share of its firms that defaulted within the horizon.

    Parameters
    ----------
    subject
        A `Backtest`, or a fit to test in sample. To draw several figures of one fit, call
        `backtest` once and pass that.
    horizon
        In periods. By default a year, or the nearest to it.
    sample
        "in" or "out". By default "out", if there is one.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the subject has no such horizon or sample.
    """
    test = _backtest_of(subject, horizon)
    table, title = _select(test, test.rates(), sample, horizon)
    ax = canvas.axes(ax)
    for index, (label, rows) in enumerate(table.groupby("model", sort=False)):
        dates = canvas.periods_of(test.panel, rows["date"])
        if not index:
            ax.plot(dates, rows["realized"], ".-", color=INK, lw=0.6, ms=2.5, label="Realized")
        name = safe_label(label, 24) if len(test._labels) > 1 else "Predicted"
        ax.plot(dates, rows["predicted"], label=name, **line_style(index, marked=len(rows) == 1))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(FuncFormatter(canvas.per_cent))
    ax.set(title=title, ylabel="Default rate (% of firms)")
    canvas.date_axis(ax, test.panel, "Date of the prediction")
    canvas.legend(ax, 3)
    return ax


def plot_power_curves(
    subject: Fit | Backtest,
    horizon: int | None = None,
    *,
    sample: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each model's power curve: the share of all defaults among the riskiest firms.

    With one model and no `horizon`, there is a curve for each horizon.

    Parameters
    ----------
    subject
        A `Backtest`, or a fit to test in sample. To draw several figures of one fit, call
        `backtest` once and pass that.
    horizon
        In periods. By default a year, or the nearest to it.
    sample
        "in" or "out". By default "out", if there is one.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the subject has no such horizon or sample.
    """
    test = _backtest_of(subject, horizon)
    every = horizon is None and len(test._labels) == 1
    table, title = _select(test, test.power_curves(), sample, horizon, every)
    ax = canvas.axes(ax)
    for index, (key, rows) in enumerate(table.groupby("horizon" if every else "model", sort=False)):
        name = (
            periods(rows["horizon"].iloc[0], test.panel.frequency) if every else safe_label(key, 24)
        )
        name += " (no curve)" if rows["share_of_defaults"].isna().all() else ""
        ax.plot(rows["share_of_firms"], rows["share_of_defaults"], label=name, **line_style(index))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(title=title, xlabel="Riskiest firms (% of all)", ylabel="Defaults caught (% of all)")
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    canvas.legend(ax, 3)
    return ax


def plot_accuracy(
    subject: Fit | Backtest,
    *,
    sample: str | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Plot each model's accuracy ratio by horizon, with its interval.

    Parameters
    ----------
    subject
        A `Backtest`, or a fit to test in sample. To draw several figures of one fit, call
        `backtest` once and pass that.
    sample
        "in" or "out". By default "out", if there is one.
    level
        The coverage of the intervals, between 0 and 1.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the subject has no such sample, or the level is invalid.
    """
    test = _backtest_of(subject, None)
    table, title = _select(test, test.accuracy(level=level), sample, None, every=True)
    ax, places = canvas.axes(ax), np.arange(len(test.horizons))
    for index, (label, rows) in enumerate(table.groupby("model", sort=False)):
        shifted = places + (index - (len(test._labels) - 1) / 2) * 0.6 / len(test._labels)
        style = line_style(index, marked=True, linestyle="none")
        ax.plot(shifted, rows["accuracy_ratio"], label=safe_label(label, 24), **style)
        ax.vlines(shifted, rows["lower"], rows["upper"], color=style["color"], linewidth=1.2)
    _horizon_axis(ax, test)
    ax.set(title=title, ylabel="Accuracy ratio (1 is perfect)")
    canvas.legend(ax, 3)
    return ax


def plot_calibration(
    subject: Fit | Backtest,
    horizon: int | None = None,
    *,
    sample: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot realized against predicted default rates, by bucket of PD.

    The scales are logarithmic, and a bucket with no default sits at "0".

    Parameters
    ----------
    subject
        A `Backtest`, or a fit to test in sample. To draw several figures of one fit, call
        `backtest` once and pass that.
    horizon
        In periods. By default a year, or the nearest to it.
    sample
        "in" or "out". By default "out", if there is one.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the subject has no such horizon or sample.
    """
    test = _backtest_of(subject, horizon)
    table, title = _select(test, test.calibration(), sample, horizon)
    rates = table[["predicted", "realized"]].to_numpy(float)
    # The scale is logarithmic, but for a short linear stretch that takes in zero.
    least = 10 ** np.floor(np.log10(max(rates[rates > 0].min(initial=0.1), 1e-6)))
    most = min(2 * rates.max(initial=0.01), 1.3)
    ax = canvas.axes(ax)
    for index, (label, rows) in enumerate(table.groupby("model", sort=False)):
        style = line_style(index, marked=True, linestyle="none", markersize=5, clip_on=False)
        ax.plot(rows["predicted"], rows["realized"], label=safe_label(label, 24), **style)
    ax.plot([0, most], [0, most], color=GREY, linewidth=0.8, zorder=1)
    ax.set_xscale("symlog", linthresh=least, linscale=0.6)
    ax.set_yscale("symlog", linthresh=least, linscale=0.6)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda rate, _: f"{100 * rate:g}"))
        axis.set_minor_formatter(NullFormatter())
    ax.set(xlim=(0, most), ylim=(0, most), title=title)
    ax.set(xlabel="Mean PD of the bucket (%)", ylabel="Realized default rate (%)")
    if len(test._labels) > 1:
        canvas.legend(ax, 3)
    return ax


def plot_differences(
    test: Backtest,
    model: str,
    versus: str,
    *,
    measure: str = "accuracy_ratio",
    sample: str | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Plot a measure of `model` minus that of `versus` by horizon, with its interval.

    Parameters
    ----------
    test
        A `Backtest` of several models.
    model, versus
        The labels of two of its models, in either order.
    measure
        "accuracy_ratio", "log_score" or "brier_score".
    sample
        "in" or "out". By default "out", if there is one.
    level
        The coverage of the intervals, between 0 and 1.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the backtest has no such pair of models, measure or sample.
    """
    if measure not in MEASURES:
        raise InputError(f"The measure is one of {quoted(MEASURES)}, not {measure!r}.")
    table, sign = _pair(_comparison(test).differences(level), model, versus, "")
    table, title = _select(test, table[table["measure"] == measure], sample, None, every=True)
    ax, places = canvas.axes(ax), np.arange(len(table))
    ax.plot(places, sign * table["difference"], "o", color=BLUE, markersize=4)
    ax.vlines(places, sign * table["lower"], sign * table["upper"], color=BLUE, linewidth=1.2)
    canvas.reference_line(ax)
    _horizon_axis(ax, test)
    ax.set(title=_minus(model, versus), ylabel=f"Gap in {MEASURES[measure]},\n{title.lower()}")
    return ax


def plot_likelihood_differences(
    test: Backtest, model: str, versus: str, *, ax: Axes | None = None
) -> Axes:
    """Plot the log pseudo-likelihood of `model` minus that of `versus` for each date's rows.

    Parameters
    ----------
    test
        A `Backtest` of several models.
    model, versus
        The labels of two of its models, in either order.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        Unless both are forward models of the backtest, with the same horizon.
    """
    requirement = " Both must be forward models with the same horizon."
    table, sign = _pair(_comparison(test).likelihood_differences(), model, versus, requirement)
    ax, dates = canvas.axes(ax), canvas.periods_of(test.panel, table["date"])
    ax.plot(dates, sign * table["difference"], color=BLUE, linewidth=1)
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.set(title=_minus(model, versus), ylabel="Gap in log pseudo-likelihood,\nin sample")
    canvas.date_axis(ax, test.panel, "Date of the rows")
    return ax


def main_horizon(test: Backtest, horizon: int | None) -> int:
    """`horizon` if the backtest has it, or for None the backtest's nearest to a year."""
    if horizon is None:
        return nearest_year(test.horizons, test.panel)
    if whole_number("horizon", horizon, 1) not in test.horizons:
        raise InputError(
            f"The backtest has the horizons {', '.join(map(str, test.horizons))}, not {horizon}. "
            "Choose one of them, or run it again with this one."
        )
    return horizon


def nearest_year(horizons: Iterable[int], panel: Panel) -> int:
    """The horizon that is nearest to one year."""
    return min(horizons, key=lambda horizon: abs(horizon * panel.period_years - 1))


def samples_of(test: Backtest) -> list[str]:
    """The backtest's samples, with "out" first if there is one."""
    return ["in"] if test.test_from is None else ["out", "in"]


def _backtest_of(subject: Fit | Backtest, horizon: int | None) -> Backtest:
    if isinstance(subject, Backtest):
        return subject
    canvas.check_fit(subject)
    return backtest(subject.panel, [subject], horizons=horizon)


def _comparison(test: Backtest) -> Backtest:
    if not isinstance(test, Backtest):
        raise InputError(
            f"This figure compares models, so it needs a Backtest, not a {type(test).__name__}."
        )
    return test


def _select(
    test: Backtest,
    table: pd.DataFrame,
    sample: str | None,
    horizon: int | None,
    every: bool = False,
) -> tuple[pd.DataFrame, str]:
    """The rows of a sample at one horizon or at `every` one, and a title that says which."""
    sample = samples_of(test)[0] if sample is None else sample
    if sample not in samples_of(test):
        raise InputError(
            f"The samples here are {quoted(samples_of(test))}, not {sample!r}. A backtest has an "
            "'out' sample if it was given `test_from`."
        )
    table = table[table["sample"] == sample]
    if every:
        return table, SAMPLES[sample].capitalize()
    horizon = main_horizon(test, horizon)
    title = f"{periods(horizon, test.panel.frequency)} ahead, {SAMPLES[sample]}"
    return table[table["horizon"] == horizon], title


def _pair(
    table: pd.DataFrame, model: str, versus: str, requirement: str
) -> tuple[pd.DataFrame, int]:
    """The pair's rows in whichever order the table has it, and the sign that turns them round."""
    for first, second, sign in ((model, versus, 1), (versus, model, -1)):
        if len(rows := table[(table["model"] == first) & (table["versus"] == second)]):
            return rows, sign
    raise InputError(f"There is no such difference between {model!r} and {versus!r}.{requirement}")


def _minus(model: str, versus: str) -> str:
    """The title "model minus versus", on two lines if it is long."""
    joint = " " if len(model + versus) < 20 else "\n"
    return f"{safe_label(model, 26)}{joint}minus {safe_label(versus, 20)}"


def _horizon_axis(ax: Axes, test: Backtest) -> None:
    ax.set_xticks(range(len(test.horizons)), [str(horizon) for horizon in test.horizons])
    ax.set(xlabel=f"Horizon ({canvas.unit(test.panel)})", xlim=(-0.5, len(test.horizons) - 0.5))
