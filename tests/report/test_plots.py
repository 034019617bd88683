"""Each figure holds the numbers of the table behind it. They are copied, so they match exactly."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import fwdint
from fwdint import InputError


def band(ax):
    """The least and the most y of a filled area at each x."""
    x, y = ax.collections[0].get_paths()[0].vertices.T
    return np.array([(y[x == step].min(), y[x == step].max()) for step in np.unique(x)])


def bars(collection, axis=1):
    return np.array([segment[:, axis] for segment in collection.get_segments()])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rows(table, **values):
    return table[(table[list(values)] == list(values.values())).all(axis=1)]


def test_a_curve_lies_in_its_interval(smc, spot, ax):
    assert fwdint.plot_coefficients(smc, "x1", intensity="other", level=0.8, ax=ax) is ax
    table = rows(smc.intervals(0.8), intensity="other", term="x1")
    assert_array_equal(ax.lines[0].get_xydata(), table[["step", "estimate"]])
    assert_array_equal(band(ax), table[["lower", "upper"]])
    assert ax.get_xlabel() == "Step (months ahead)"

    ax.clear()
    fwdint.plot_coefficients(spot, "x1", ax=ax)
    table = rows(spot.intervals(), intensity="default", term="x1")
    assert_array_equal(bars(ax.collections[0]), table[["lower", "upper"]])


def test_several_terms_get_a_figure_of_their_own(smc):
    pyplot.switch_backend("agg")
    grid = fwdint.plot_coefficients(smc)
    pyplot.close(grid[0].figure)
    assert [ax.get_title() for ax in grid] == smc.info()["terms"]["default"]
    assert_array_equal([ax.lines[0].get_ydata() for ax in grid], smc.curves())


def test_recursive_estimates_are_drawn_at_their_dates(smc, ax):
    estimates = smc.recursive_estimates()
    fwdint.plot_recursive_estimates(smc, "x1", ax=ax)
    assert legend(ax) == ["step 0", "step 1", "step 2"]
    drawn = [line.get_ydata() for line in ax.lines]
    assert_array_equal(drawn, estimates["curves"].sel(term="x1").T)
    dates = ax.xaxis.get_major_formatter().format_ticks(ax.lines[0].get_xdata())
    assert dates == list(estimates["date"].values)

    ax.clear()
    fwdint.plot_recursive_estimates(smc, "persistence", ax=ax)
    assert_array_equal(ax.lines[0].get_ydata(), estimates["persistence"])


def test_the_frailty_lies_in_its_quantiles(spot, ax):
    fwdint.plot_frailty(spot, ax=ax)
    assert_array_equal(ax.lines[0].get_ydata(), spot.frailty()["mean"])
    assert_array_equal(band(ax), spot.frailty()[["q05", "q95"]])


def test_group_frailties_keep_the_extremes(comparison, names, ax):
    fit = comparison.fits[names[0]]
    table = fit.group_frailty().sort_values("mean").iloc[[0, -1]]
    fwdint.plot_group_frailty(fit, most=2, ax=ax)
    assert_array_equal(ax.lines[0].get_xdata(), table["mean"])
    assert_array_equal(bars(ax.collections[0], axis=0), table[["q05", "q95"]])
    assert ax.get_title() == "The 1 highest and 1 lowest of 3 industries"


def test_health_and_movement_are_drawn_beside_their_limits(smc, ax):
    fwdint.plot_sampler_health(smc, "acceptance", ax=ax)
    assert_array_equal(ax.lines[0].get_ydata(), smc.recursive_estimates()["acceptance"])
    assert ax.lines[1].get_ydata()[0] == 0.1

    ax.clear()
    fwdint.plot_movement(smc, intensity="other", ax=ax)
    table = rows(smc.movement(), intensity="other")
    assert_array_equal([bar.get_width() for bar in ax.patches], table["half_widths"])
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table["term"])


def test_the_portfolio_has_every_variant_and_its_tail(spot, ax):
    table = spot.portfolio(3, paths=64)
    fwdint.plot_portfolio(spot, 3, paths=64, ax=ax)
    assert len(ax.lines) == 4 and legend(ax)[:2] == ["Full model", "No correlation"]
    assert_array_equal(ax.lines[1].get_xydata(), table[["defaults", "probability_independent"]])

    ax.clear()
    fwdint.plot_portfolio(spot, 3, tail=True, paths=64, ax=ax)
    at_least = [table["probability"][count:].sum() for count in table["defaults"]]
    assert_allclose(ax.lines[0].get_ydata(), at_least, rtol=1e-12)  # rounding


@pytest.mark.parametrize("sample, words", [(None, "out of sample"), ("in", "in sample")])
def test_predictions_are_of_the_sample_in_the_title(comparison, names, ax, sample, words):
    def table(method):
        return rows(method(), model=names[2], sample=sample or "out", horizon=2)

    fwdint.plot_rates(comparison, sample=sample, ax=ax)
    assert ax.get_title() == f"2 months ahead, {words}"
    assert_array_equal(ax.lines[0].get_ydata(), table(comparison.rates)["realized"])
    assert_array_equal(ax.lines[3].get_ydata(), table(comparison.rates)["predicted"])
    for plot, method, columns in [
        (
            fwdint.plot_power_curves,
            comparison.power_curves,
            ["share_of_firms", "share_of_defaults"],
        ),
        (fwdint.plot_calibration, comparison.calibration, ["predicted", "realized"]),
    ]:
        ax.clear()
        plot(comparison, 2, sample=sample, ax=ax)
        assert_array_equal(ax.lines[2].get_xydata(), table(method)[columns])

    ax.clear()
    fwdint.plot_accuracy(comparison, sample=sample, ax=ax)
    accuracy = table(comparison.accuracy).iloc[0]
    assert ax.lines[2].get_ydata()[1] == accuracy["accuracy_ratio"]
    assert_array_equal(bars(ax.collections[2])[1], accuracy[["lower", "upper"]])


def test_a_fit_has_a_power_curve_for_each_horizon(smc, ax):
    fwdint.plot_power_curves(smc, ax=ax)
    assert (legend(ax), ax.get_title()) == (["1 month", "3 months"], "In sample")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_difference_turns_round_with_its_pair(comparison, names, ax, sign):
    pair = [names[2], names[1]][::sign]
    fwdint.plot_differences(comparison, *pair, measure="log_score", ax=ax)
    table = rows(
        comparison.differences(), model=names[2], versus=names[1], sample="out", measure="log_score"
    )
    assert_array_equal(ax.lines[0].get_ydata(), sign * table["difference"])
    assert_array_equal(bars(ax.collections[0]), sign * table[["lower", "upper"]])

    ax.clear()
    fwdint.plot_likelihood_differences(comparison, *pair, ax=ax)
    by_date = comparison.likelihood_differences()["difference"]
    assert_array_equal(ax.lines[0].get_ydata(), sign * by_date)


def test_names_are_neither_typeset_nor_dropped_from_a_legend(comparison, names, ax):
    fwdint.plot_accuracy(comparison, ax=ax)
    ax.figure.draw_without_rendering()  # the second name is not valid mathtext
    assert len(legend(ax)) == 3 and legend(ax)[2].endswith("_x")


@pytest.mark.parametrize(
    "draw, words",
    [
        (lambda smc, ax, **_: fwdint.plot_coefficients(smc, "x9", ax=ax), "Choose from"),
        (lambda smc, ax, **_: fwdint.plot_coefficients(smc, ax=ax), "One ax cannot hold 6"),
        (lambda smc, **_: fwdint.plot_coefficients(smc, intensity="x"), "has the intensities"),
        (lambda smc, **_: fwdint.plot_frailty(smc, ax="left"), "one matplotlib Axes"),
        (lambda smc, **_: fwdint.plot_frailty(smc.panel), "needs a fit"),
        (lambda smc, **_: fwdint.plot_group_frailty(smc), "no gamma frailty"),
        (lambda smc, **_: fwdint.plot_movement(smc, intensity="x"), "No update has moved"),
        (lambda smc, **_: fwdint.plot_rates(smc, sample="out"), "test_from"),
        (lambda smc, **_: fwdint.plot_differences(smc, "a", "b"), "needs a Backtest"),
        (lambda spot, **_: fwdint.plot_sampler_health(spot), "no recursive estimates"),
        (lambda test, **_: fwdint.plot_rates(test, 7), "horizons 1, 2, not 7"),
        (lambda test, **_: fwdint.plot_differences(test, "a", "b"), "no such difference"),
        (lambda test, **_: fwdint.plot_differences(test, "a", "b", measure="x"), "measure is"),
    ],
)
def test_a_refusal_opens_no_figure(smc, spot, comparison, ax, draw, words):
    with pytest.raises(InputError, match=words):
        draw(smc=smc, spot=spot, test=comparison, ax=ax)
    assert not pyplot.get_fignums()
