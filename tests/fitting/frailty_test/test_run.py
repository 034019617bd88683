"""The test of a frailty, against the spot models' likelihoods and simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fwdint
from fwdint import EstimationError, InputError, SpotModel
from fwdint.fitting.frailty_test.rows import DefaultRows, RowExpansion
from fwdint.fitting.frailty_test.run import (
    likelihood_ratio_tests,
    reduced_statistic,
)

NAMES = ("x1", "x2", "rate")
# Twice the 0.005 at which the searches stop, for each of two coordinates and two maxima.
SEARCH_ERROR = 0.04


def world(**changes):
    return fwdint.simulate(400, **{"periods": 48, "default_rate": 0.25, "frailty": 0.0} | changes)


def with_exit_times(frame):
    shares = 1 - np.random.default_rng(0).random(len(frame))
    return frame.assign(exit_time=np.where(frame["event"].fillna(0) > 0, shares, np.nan))


def rows_of(fit):
    return DefaultRows.of(fit._one_period(), fit.panel, NAMES)


@pytest.mark.parametrize("prepare", [lambda frame: frame, with_exit_times])
def test_the_statistic_is_the_spot_models_likelihood_ratio(prepare):
    panel = fwdint.read_panel(prepare(world(frailty=0.6, periods=96).frame))
    plain, frail = (SpotModel(name).fit(panel) for name in ("spot", "spot-frailty"))
    table = plain.frailty(test=True, simulations=19)
    assert table.columns.tolist() == ["test", "statistic", "p_value", "null"]
    assert table[["test", "p_value"]].to_numpy().tolist() == [["frailty", 0.05]]
    ratio = 2 * (frail.log_likelihood - plain.log_likelihood)
    assert table["statistic"][0] == pytest.approx(ratio, abs=SEARCH_ERROR)
    pd.testing.assert_frame_equal(frail.frailty(test=True, simulations=19), table)


def test_a_forward_fit_is_tested_on_its_first_step():
    panel = world().panel()
    fits = fwdint.ForwardModel("dsw-free", 2).fit(panel), SpotModel().fit(panel)
    pd.testing.assert_frame_equal(*(fit.frailty(test=True, simulations=19, seed=3) for fit in fits))


@pytest.mark.parametrize("timed", [False, True])
def test_a_bootstrap_sample_has_the_statistic_of_its_rows_and_the_models_defaults(timed):
    frame = world().frame
    rows = rows_of(SpotModel().fit(with_exit_times(frame) if timed else frame))
    coefficients, none = rows.estimate(NAMES).coefficients, np.zeros(rows.periods)
    expansion, random = RowExpansion(rows, coefficients, none), np.random.default_rng(0)
    samples = [expansion.draw_defaults(none, random) for _ in range(400)]

    # Four standard errors of the mean of each term's sum over the defaults.
    hazards = np.exp(rows.log_hazards(coefficients)) * rows.share
    expected = (hazards if timed else -np.expm1(-hazards)) @ rows.design.take(
        np.arange(len(hazards))
    )
    sums = np.array([rows.design.take(events).sum(axis=0) for events in samples])
    assert (abs(sums.mean(axis=0) - expected) < 4 * sums.std(axis=0) / 20).all()

    reduced = [reduced_statistic(expansion.likelihood(one, none), False) for one in samples[:40]]
    for index in np.argsort(reduced)[-2:]:
        exact = likelihood_ratio_tests(replace(rows, events=samples[index]), NAMES, False, 0, 0)
        # The expansion errs by a share of about 1 / sqrt(defaults), of which there are 200.
        allowed = SEARCH_ERROR + reduced[index] / np.sqrt(200)
        assert reduced[index] == pytest.approx(exact["statistic"][0], abs=allowed)
        assert reduced[index] > 1


def test_a_macro_series_is_no_frailty_unless_it_is_left_out():
    panel = world(macro_effect=-1.5).panel()
    known, omitted = (
        SpotModel(covariates=names).fit(panel).frailty(test=True, simulations=99).iloc[0]
        for names in (NAMES, NAMES[:2])
    )
    assert omitted["p_value"] == 0.01 < known["p_value"]
    # The bootstrap's statistics are below a chi-squared with the frailty's two parameters.
    assert known["statistic"] < stats.chi2.isf(1e-3, 2) < omitted["statistic"]


@pytest.mark.parametrize(("frailty", "persistent"), [(0.0, False), (0.5, True)])
def test_a_model_with_a_shock_also_tests_against_the_shock_alone(frailty, persistent):
    simulation = world(frailty=frailty, shock_sd=0.8 - frailty, default_rate=0.5, periods=96)
    terms = simulation.truth.default | {"frailty": frailty}
    model = SpotModel("spot-frailty", shock=True)
    fit = model.given(simulation.panel(), terms, persistence=0.9, shock_sd=0.3)
    table = fit.frailty(test=True, simulations=99).set_index("test")
    assert table["p_value"]["frailty"] == 0.01
    assert (table["p_value"]["persistence"] == 0.01) == persistent


def test_the_thinning_out_of_risky_firms_is_no_frailty_to_a_model_that_has_it():
    """One cohort with gamma frailties of variance 2. Its default rate falls as 1 / (1 + 0.2 t)."""
    random = np.random.default_rng(0)
    lives = random.exponential(size=1500) / (0.1 * random.gamma(0.5, 2, 1500))
    month, firm = np.nonzero(np.arange(24)[:, None] < lives)
    dates = pd.period_range("2000-01", periods=24, freq="M")[month]
    frame = pd.DataFrame({"firm": firm, "date": dates, "event": 1 * (lives[firm] < month + 1)})
    without, known = (
        SpotModel(name).fit(frame).frailty(test=True, simulations=99)["p_value"][0]
        for name in ("spot", "spot-heterogeneity")
    )
    assert without == 0.01 < known


def test_what_cannot_be_tested_is_refused():
    simulation = world()
    fit = SpotModel().fit(simulation.panel())
    with pytest.raises(InputError, match="number of simulations"):
        fit.frailty(test=True, simulations=5)
    with pytest.raises(InputError, match="Choose one"):
        fit.frailty(test=True, smoothed=True)
    short = SpotModel().given(fit.panel.until("2000-03"), simulation.truth.default)
    with pytest.raises(InputError, match=r"needs 4 periods.*there are 2 and"):
        short.frailty(test=True)
    twice = simulation.frame.assign(copy=simulation.frame["x1"])
    collinear = SpotModel().given(twice, simulation.truth.default | {"copy": 0.0})
    with pytest.raises(EstimationError, match="'x1', 'copy' are collinear"):
        collinear.frailty(test=True)
