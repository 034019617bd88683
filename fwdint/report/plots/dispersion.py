"""Figures of the dispersion tests: the defaults in each bin, against the Poisson distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import poisson

from fwdint.data import Panel
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.fit import Fit
from fwdint.report.plots import canvas
from fwdint.report.plots.canvas import BLUE, RED
from fwdint.validation.dispersion.clock import RescaledTime
from fwdint.validation.dispersion.run import rescaled_time_of, usable_bin_sizes


def plot_dispersion(
    fit: Fit,
    bin_size: int = 4,
    *,
    along_time: bool = False,
    smoothed: bool = False,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the defaults in the bins of `dispersion_tests` against the Poisson distribution.

    Parameters
    ----------
    fit
        A fitted model.
    bin_size
        The expected number of defaults in a bin.
    along_time
        Show each bin in turn, within Poisson's central 95%, in place of a histogram.
    smoothed, seed
        As in `dispersion_tests`.
    ax
        The matplotlib axes to draw on. By default those of a new pyplot figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the bin size is invalid, or the fit expects too few defaults for it.
    """
    size = whole_number("bin size", bin_size, 1, 10**9)
    clock = rescaled_time_of(fit, smoothed, seed)
    usable_bin_sizes(clock, [size])
    ax = canvas.axes(ax)
    return (
        draw_counts_over_time(clock, size, fit.panel, ax)
        if along_time
        else draw_histogram(clock, size, ax)
    )


def overview(fit: Fit, clock: RescaledTime, bin_sizes: list[int]) -> Figure:
    """Both plots for each bin size, on a figure that needs no display."""
    figure = Figure(figsize=(11, 0.4 + 3 * len(bin_sizes)), layout="constrained")
    rows = figure.subplots(len(bin_sizes), 2, squeeze=False, width_ratios=(2, 3))
    for (left, right), size in zip(rows, bin_sizes, strict=True):
        draw_histogram(clock, size, left)
        draw_counts_over_time(clock, size, fit.panel, right)
    figure.suptitle(f"{fit.name} as of {fit.as_of}")
    return figure


def draw_histogram(clock: RescaledTime, size: int, ax: Axes, heading: str = "") -> Axes:
    """Draw the histogram of the counts in bins of `size` expected defaults, and Poisson's."""
    counts = clock.counts(size)
    low, high = poisson.interval(0.998, size)
    values = np.arange(min(int(low), counts.min()), max(int(high), counts.max()) + 1)
    shares = np.bincount(counts - values[0], minlength=len(values)) / len(counts)
    ax.bar(values, shares, color=BLUE, label="Observed")
    ax.plot(values, poisson.pmf(values, size), "o-", color=RED, markersize=3, label="Poisson")
    ax.set(xlabel="Defaults in a bin", ylabel="Share of bins", title=heading + _title(clock, size))
    ax.locator_params(axis="x", integer=True)
    canvas.legend(ax, 2)
    return ax


def draw_counts_over_time(
    clock: RescaledTime, size: int, panel: Panel, ax: Axes, heading: str = ""
) -> Axes:
    """Draw each bin's count in the order of time, within Poisson's central 95%."""
    counts = clock.counts(size)
    low, high = poisson.interval(0.95, size)
    ax.axhspan(low, high, color=RED, alpha=0.2, linewidth=0, label="Poisson, 95%")
    ax.plot(size * (np.arange(len(counts)) + 0.5), counts, ".", color=BLUE, label="Observed")
    ticks = np.linspace(0, size * len(counts), 5)
    # A row's default falls in the period after its date.
    periods = np.searchsorted(clock.period_ends, np.maximum(ticks, 1e-9)) + 1
    ax.set_xticks(ticks, [panel.label(period) for period in periods])
    ax.set(
        xlabel="Date (spaced by expected defaults)",
        ylabel="Defaults in a bin",
        title=heading + _title(clock, size),
    )
    ax.locator_params(axis="y", integer=True)
    canvas.legend(ax, 2)
    return ax


def _title(clock: RescaledTime, size: int) -> str:
    frailty = "" if clock.frailty == "none" else f", {clock.frailty} frailty"
    return f"{int(clock.length // size):,} bins of size {size}{frailty}"
