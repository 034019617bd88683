"""Intervals, tests and per-term options of an SMC fit."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid
from scipy.special import logit

import fwdint
from fwdint import FwdintWarning, InputError
from fwdint.forward.fits.intervals import half_widths


@pytest.fixture(scope="module")
def panel():
    world = {"frailty": 0, "macro_effect": 0, "default_rate": 0.2, "other_exit_rate": 0.2}
    return fwdint.simulate(2000, 60, constant_covariates=True, **world).panel()


@pytest.fixture(scope="module")
def fit(panel):
    return fwdint.ForwardModel("dsw", 6, particles=300).fit(panel)


def test_an_interval_is_equations_26_and_28(fit):
    recursive = fit.recursive_estimates()
    path = recursive["curves"].sel(term="x1", step=3).to_numpy()
    periods = recursive["period"].to_numpy()
    times = periods / periods[-1]
    spread = np.sqrt(trapezoid((times * (path - path[-1])) ** 2, times))
    row = fit.intervals(0.95).query("intensity == 'default' and term == 'x1' and step == 3").iloc[0]
    critical = fwdint.critical_value(0.95, skipped=times[0])
    # A sum over 50 dates stands for the integral.
    assert row["upper"] - row["estimate"] == pytest.approx(np.sqrt(critical) * spread, rel=0.05)
    assert row["estimate"] == path[-1]


def test_a_one_period_pd_interval_follows_the_firms_recursive_pds(fit, panel):
    recursive = fit.recursive_estimates()
    design = np.column_stack([np.ones(len(panel.values)), panel.values])[
        panel.period == panel.as_of
    ]
    path = -np.expm1(-np.exp(recursive["curves"].sel(step=0).to_numpy() @ design.T) / 12)
    bounds = fwdint.self_normalized_interval(logit(path), recursive["period"], 0.8)
    table = fit.predict(1, level=0.8)
    np.testing.assert_allclose(logit(table[["pd_lower", "pd_upper"]]).T, bounds, rtol=1e-9)


def test_pd_intervals_stay_inside_0_and_1(fit):
    rows = {"firm": ["safe", "doomed"], "date": fit.as_of, "x1": [60, -60], "x2": 0, "rate": 4}
    table = fit.predict(6, panel=pd.DataFrame(rows), level=0.999)
    assert np.all(np.diff(table[["pd_lower", "pd", "pd_upper"]], prepend=0, append=1) >= 0)


def test_the_wald_test_tells_an_effect_from_none(fit):
    assert fit.wald_test("x1").p_value < 0.01 < fit.wald_test("rate").p_value
    assert fit.wald_test(["x1", "rate"], steps=[0, 5]).restrictions == 4


def test_one_restriction_inverts_the_interval(fit):
    row = fit.intervals(0.9).query("intensity == 'other' and term == 'x2' and step == 2").iloc[0]
    weights = np.zeros((4, 6))
    weights[2, 2] = 1
    by_weights = fit.wald_test(weights, row["upper"], intensity="other")
    assert by_weights.p_value == pytest.approx(0.1, abs=1e-6)  # the root finder's tolerance
    assert by_weights == fit.wald_test("x2", row["upper"], steps=2, intensity="other")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"restrictions": "size"}, "no term 'size'"),
        ({"restrictions": np.ones((3, 6))}, r"shape \(4, 6\)"),
        ({"restrictions": "x1", "steps": [6]}, "from 0 to 5"),
    ],
)
def test_bad_restrictions_are_refused(fit, arguments, words):
    with pytest.raises(InputError, match=words):
        fit.wald_test(**arguments)


def test_raw_parameters_give_the_short_end(fit):
    raw = fit.parameter_intervals().query("intensity == 'default' and term == 'x1'")
    rho = raw.set_index("parameter")["estimate"]
    assert rho["rho0"] + rho["rho1"] == pytest.approx(float(fit.curves().sel(term="x1", step=0)))
    assert ((raw["lower"] < raw["estimate"]) & (raw["estimate"] < raw["upper"])).all()


def test_flat_curves_signs_and_other_covariates(panel):
    options = {"flat": "x2", "signs": {"x1": 1, "x2": 1}, "other_covariates": "x1"}
    fit = fwdint.ForwardModel("dsw", 6, covariates=["x1", "x2"], particles=300, **options).fit(
        panel
    )
    assert np.ptp(fit.curves().sel(term="x2").to_numpy()) < 1e-12
    # The truth is -0.82, so the bound binds, at every date.
    held = fit.recursive_estimates()["curves"].sel(term="x1")
    assert held.min() >= 0 and held[-1].max() < 0.01
    assert list(fit.curves("other")["term"]) == ["intercept", "x1"]


def test_too_short_a_history_gives_no_interval(panel):
    fit = fwdint.ForwardModel("dsw", 6, covariates="x1", particles=300).fit(panel.until("2000-11"))
    with pytest.warns(FwdintWarning, match="has no intervals. The history is too short"):
        table = fit.intervals()
    assert table["lower"].isna().all() and set(table["method"]) == {"unavailable"}
    with pytest.raises(InputError, match="too short"):
        fit.predict(1, level=0.9)


def test_half_widths_are_unavailable_for_too_short_a_history():
    estimates, periods = np.array([[1.0, 2.0], [1.5, 2.5]]), np.array([10.0, 11.0])
    with pytest.warns(FwdintWarning, match="other intensity has no intervals.*too short"):
        widths, method = half_widths(estimates, periods, 0.9, "other")
    assert method == "unavailable"
    assert widths.shape == (2,) and np.isnan(widths).all()
    assert half_widths(estimates, periods, 0.9, "other", quiet=True)[1] == "unavailable"


@pytest.mark.parametrize("quiet", [False, True])
def test_half_widths_let_any_other_input_error_through(quiet):
    estimates, periods = np.random.default_rng(0).normal(size=(60, 2)), np.arange(1.0, 61)
    assert half_widths(estimates, periods, 0.9, "default", quiet)[1] == "self-normalized"
    for faulty in (estimates, periods[::-1], 0.9), (estimates, periods, 1.5):
        with pytest.raises(InputError) as caught:
            half_widths(*faulty, "default", quiet)
        assert "too short" not in str(caught.value)
