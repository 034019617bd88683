"""The table and the plots, from fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fwdint
from fwdint import EstimationError, FwdintWarning, InputError, dispersion_tests, plot_dispersion


def run(fit, *arguments, **options):
    return dispersion_tests(fit, *arguments, **{"simulations": 999} | options)


def p_values(table, test):
    return table["p_value"][table["test"] == test]


def test_a_forward_fits_one_period_distribution_gives_its_likelihood(plain):
    model = plain._one_period()
    value = np.log(-np.expm1(-model.hazard[model.defaulted])).sum()
    # The fit's value is summed in single precision.
    assert value - model.hazard[~model.defaulted].sum() == pytest.approx(plain.log_likelihood, 1e-6)


def test_omitted_frailties_are_found_and_a_modelled_one_is_not(plain, frail):
    without, with_frailty = run(plain), run(frail)
    assert list(without.columns[:5]) == ["test", "bin_size", "statistic", "df", "p_value"]
    assert without["bin_size"][without["test"] == "fisher"].tolist() == [2, 4, 6, 8, 10]
    assert (set(without["frailty"]), set(with_frailty["frailty"])) == ({"none"}, {"filtered"})
    assert len(without) == 22 and (without["p_value"] < 0.05).mean() > 0.75
    for test in ("fisher", "prahl", "fisher_industry"):
        assert (p_values(without, test) <= 0.01).all()
    assert p_values(with_frailty, "fisher_industry").item() <= 0.01
    assert (p_values(with_frailty, "fisher") > 0.01).all()


@pytest.mark.parametrize("name", ["spot", "spot-frailty", "spot-industry", "spot-dual"])
def test_each_frailty_removes_the_clustering_that_it_models(clustered, name):
    truth, panel = clustered.truth, clustered.panel()
    timed, grouped = name in ("spot-frailty", "spot-dual"), name in ("spot-industry", "spot-dual")
    model = fwdint.SpotModel(name, variance=truth.industry_variance if grouped else None)
    terms = truth.default | ({"frailty": truth.frailty} if timed else {})
    table = run(model.given(panel, terms, persistence=truth.persistence if timed else None), 8)
    assert (p_values(table, "fisher").item() > 0.01) == timed
    assert (p_values(table, "fisher_industry").item() > 0.01) == grouped


def test_the_same_coefficients_give_the_same_tests_in_both_families(clustered, frail):
    truth = clustered.truth
    terms = truth.default | {"frailty": truth.frailty}
    spot = fwdint.SpotModel("spot-frailty").given(frail.panel, terms, persistence=truth.persistence)
    pd.testing.assert_frame_equal(run(spot, 4), run(frail, 4))


def test_a_seed_fixes_each_row_whatever_else_is_asked(frail):
    whole, part = run(frail, seed=3), run(frail, np.array([6, 6]), seed=3)
    pd.testing.assert_frame_equal(part, part[["test", "bin_size"]].merge(whole))
    assert not whole["statistic"].equals(run(frail, seed=4)["statistic"])
    smoothed = run(frail, smoothed=True, seed=3)
    assert set(smoothed["frailty"]) == {"smoothed"}
    assert not whole["statistic"].equals(smoothed["statistic"])


def test_sizes_with_too_few_bins_are_left_out_with_a_warning(plain):
    with pytest.warns(FwdintWarning, match="4 bins of size 300 or more"):
        assert set(run(plain, [4, 300])["bin_size"].dropna()) == {4}
    with pytest.raises(InputError, match="Use smaller bins"):
        run(plain, 300)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bin_sizes": []}, "at least one"),
        ({"bin_sizes": [2.5]}, "bin size must be a whole number"),
        ({"bin_sizes": 0}, "bin size"),
        ({"simulations": 5}, "simulations"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_refused(plain, arguments, message):
    with pytest.raises(InputError, match=message):
        run(plain, **arguments)


def test_fits_that_cannot_be_tested_say_why(clustered):
    panel, model = clustered.panel(), fwdint.ForwardModel("dsw", 1, covariates=["x1"])
    with pytest.raises(InputError, match="need a fit, not a ForwardModel"):
        run(model)
    with pytest.raises(InputError, match="0 defaults"):
        run(model.given(panel.until("2000-01"), {"intercept": -2.0, "x1": 0.0}))
    with pytest.raises(EstimationError, match=r"expects .* defaults where the panel has"):
        run(model.given(panel, {"intercept": 9.0, "x1": 0.0}))
    with pytest.raises(EstimationError, match=r"intensity of firm .* not a finite number"):
        run(model.given(panel, {"intercept": 0.0, "x1": 900.0}))
    curves = {"intercept": -70.0, "x1": 0.0, "frailty": 2.0}
    frail = fwdint.ForwardModel("dsw-f", 1, covariates=["x1"]).given(panel, curves, persistence=0.9)
    with pytest.raises(EstimationError, match="No plausible path"):
        run(frail)


def test_rounded_exit_times_are_warned_of(plain, monkeypatch):
    model = plain._one_period()
    rounded = replace(model, exposure=np.ones(len(model.rows)))
    monkeypatch.setattr(plain, "_one_period", lambda: rounded)
    with pytest.warns(FwdintWarning, match="distinct exit times"):
        run(plain)


def test_the_plots_show_the_counts_that_were_tested(frail):
    left, right = Figure().subplots(1, 2)
    assert plot_dispersion(frail, 6, seed=2, ax=left) is left
    counts = plot_dispersion(frail, 6, along_time=True, seed=2, ax=right).lines[0].get_ydata()
    row = run(frail, 6, seed=2).iloc[0]
    assert (len(counts) - 1, ((counts - 6) ** 2).sum() / 6) == (
        row["df"],
        pytest.approx(row["statistic"]),
    )
    values, poisson = left.lines[0].get_data()
    np.testing.assert_allclose(poisson, stats.poisson.pmf(values, 6))
    heights = [bar.get_height() for bar in left.patches]
    np.testing.assert_allclose(heights, (counts == values[:, None]).mean(axis=1))
    assert right.get_xticklabels()[0].get_text() == "2000-02"


def test_a_plot_without_axes_makes_a_figure(plain):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = plot_dispersion(plain)
    pyplot.close(ax.figure)
    assert ax.get_title().endswith("bins of size 4")
