"""Intervals, tests and per-term options of an SMC fit."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid
from scipy.special import logit

import fwdint
from fwdint import FwdintWarning, InputError
from fwdint.fitting.cross_section import CrossSection
from fwdint.forward.fits.cautions import few_events
from fwdint.forward.fits.intervals import if_long_enough
from fwdint.inference.paths import RecursivePaths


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
    row = (
        fit.intervals(0.95, clock="periods")
        .query("intensity == 'default' and term == 'x1' and step == 3")
        .iloc[0]
    )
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
    table = fit.predict(1, level=0.8, clock="periods")
    assert set(table["clock"]) == {"periods"}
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
    assert by_weights == fit.wald_test(
        "x2", row["upper"], steps=2, intensity="other", method="wald"
    )
    by_sup_t = fit.wald_test("x2", row["upper"], steps=2, intensity="other")
    assert (by_sup_t.statistic, by_sup_t.p_value) == pytest.approx((by_weights.statistic, 0.1))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"restrictions": "size"}, "no term 'size'"),
        ({"restrictions": np.ones((3, 6))}, r"shape \(4, 6\)"),
        ({"restrictions": "x1", "steps": [6]}, "from 0 to 5"),
        ({"restrictions": "x1", "method": "t"}, "no test 't'"),
        ({"restrictions": "x1", "clock": "days"}, "no clock 'days'"),
        ({"restrictions": "x1", "null": [0, 1]}, "one number or 6"),
        ({"restrictions": np.zeros((4, 6))}, "never move"),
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
    with pytest.warns(FwdintWarning, match="held to one sign"):
        test = fit.wald_test("x2")
    assert (test.restrictions, test.caution) == (1, "on-a-bound")
    # A flat curve is one number, so its band is its interval, to the root finder's tolerance.
    band, pointwise = (fit.intervals(simultaneous=on).query("term == 'x2'") for on in (True, False))
    np.testing.assert_allclose(band["upper"], pointwise["upper"], rtol=1e-6)


def test_too_short_a_history_gives_no_interval(panel):
    fit = fwdint.ForwardModel("dsw", 6, covariates="x1", particles=300).fit(panel.until("2000-11"))
    with pytest.warns(FwdintWarning, match="has no intervals. The history is too short"):
        table = fit.intervals()
    assert table["lower"].isna().all() and set(table["method"]) == {"unavailable"}
    with pytest.raises(InputError, match="too short"):
        fit.predict(1, level=0.9)


@pytest.mark.parametrize("quiet", [False, True])
def test_only_a_short_history_makes_intervals_unavailable(quiet):
    estimates, clocks = np.random.default_rng(0).normal(size=(60, 1)), np.arange(1.0, 61)[:, None]

    def widths(estimates, level=0.9):
        paths = RecursivePaths(estimates, clocks[: len(estimates)])
        return if_long_enough(lambda: paths.half_widths(level), (1,), "other", quiet)

    assert widths(estimates)[1] == "self-normalized"
    with nullcontext() if quiet else pytest.warns(FwdintWarning, match="other intensity has no"):
        assert widths(estimates[:2])[1] == "unavailable"
    for faulty in (estimates * np.nan, 0.9), (estimates, 1.5):
        with pytest.raises(InputError) as caught:
            widths(*faulty)
        assert "too short" not in str(caught.value)


def test_with_three_steps_the_clock_is_each_steps_count_of_events(panel):
    fit = fwdint.ForwardModel("dsw", 3, covariates="x1", particles=200).fit(panel.until("2003-01"))
    recursive, table = fit.recursive_estimates(), fit.intervals().query("term == 'x1'")
    assert set(table["clock"]) == {"events"} and set(table["caution"]) == {"none"}
    for step in range(3):
        events = (panel.outcome == 1) & (panel.at_risk == step + 1)
        clock = [(panel.period[events] + step < date).sum() for date in recursive["period"].values]
        bounds = fwdint.self_normalized_interval(recursive["curves"][:, 1, step], clock)
        np.testing.assert_allclose(table.iloc[step][["lower", "upper"]].tolist(), bounds, rtol=1e-6)


def test_a_band_inverts_the_sup_t_test(fit):
    band, pointwise = (
        fit.intervals(simultaneous=on).query("intensity == 'default' and term == 'x1'")
        for on in (True, False)
    )
    assert (band["upper"] > pointwise["upper"]).all() and band["simultaneous"].all()
    null = band["estimate"].to_numpy().copy()
    null[4] = band["upper"].iloc[4]
    test = fit.wald_test("x1", null)
    assert (test.method, test.clock, test.restrictions) == ("sup-t", "events", 6)
    assert test.p_value == pytest.approx(0.1, abs=1e-6)  # the root finder's tolerance


@pytest.mark.parametrize(
    ("model", "method"),
    [
        ("dsw-free", None),
        ("dsw-free", "clustered-date"),
        ("dsw-free", "self-normalized"),
        ("spot", "clustered-date"),
    ],
)
def test_the_centred_intercept_is_that_of_centred_covariates(model, method):
    frame = fwdint.simulate(500, 30, frailty=0, default_rate=0.3, other_exit_rate=0).frame
    known = frame[frame["event"].notna()]
    moved = frame.assign(
        **{name: frame[name] - known[name].mean() for name in ("x1", "x2", "rate")}
    )
    family = fwdint.SpotModel if model == "spot" else fwdint.ForwardModel
    raw, centred = (family(model, 2).fit(data) for data in (frame, moved))
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(
        raw.intervals(centred=True, method=method)[columns],
        centred.intervals(method=method)[columns],
        atol=1e-6,  # Newton's method stops within 1e-7 standard errors
    )


def test_a_centred_interval_follows_the_recursive_intercept_at_the_means(fit, panel):
    recursive = fit.recursive_estimates()
    means = np.append(1, panel.values[panel.period < panel.as_of].mean(axis=0))
    bounds = fwdint.self_normalized_interval(
        means @ recursive["curves"].values, recursive["period"]
    )
    table = fit.intervals(centred=True, clock="periods").iloc[:6]
    np.testing.assert_allclose(table[["lower", "upper"]].T, bounds, rtol=1e-9)  # rounding


def test_free_steps_cluster_by_date_as_the_spot_model_does(panel):
    free = fwdint.ForwardModel("dsw-free", 2).fit(panel)
    table = free.intervals(method="clustered-date").query("step == 0")
    spot = fwdint.SpotModel("spot").fit(panel).intervals(method="clustered-date")
    np.testing.assert_allclose(table["upper"], spot["upper"], atol=1e-6)  # Newton's tolerance
    assert set(free.intervals(simultaneous=True)["method"]) == {"self-normalized"}
    with pytest.raises(InputError, match="are for self-normalized"):
        free.intervals(method="clustered-date", clock="events")


def test_free_steps_allow_for_a_common_shock():
    world = {"frailty": 0, "macro_effect": 0, "default_rate": 0.3, "other_exit_rate": 0}
    frame = fwdint.simulate(4000, 60, shock_sd=0.5, covariates=0, **world).frame
    fit = fwdint.ForwardModel("dsw-free", 1, covariates=[]).fit(frame)
    naive, clustered, normalized = (
        float(np.ptp(fit.intervals(method=method)[["lower", "upper"]].to_numpy()))
        for method in ("observed-information", "clustered-date", "self-normalized")
    )
    # The shock's mean over 59 dates, beside Poisson noise. Its variance is estimated to about 30%.
    shock = 2 * 1.645 * np.sqrt(np.expm1(0.25) / 59)
    assert clustered == pytest.approx(np.hypot(naive, shock), rel=0.45)
    assert normalized > 1.5 * naive


def test_few_events_after_the_first_estimate_draw_a_caution():
    world = {"frailty": 0, "macro_effect": 0, "default_rate": 0.4, "other_exit_rate": 0}
    frame = fwdint.simulate(4000, 20, constant_covariates=True, **world).frame
    frame = frame[(frame["date"] < "2000-05") | (frame["firm"] < "F0040")]
    panel, later = fwdint.read_panel(frame), frame.query("event == 1 and date >= '2000-05'")
    assert not few_events(panel, "default", 2, first=3)
    (caution,) = few_events(panel, "default", 2, first=4)
    assert caution.label == "few-events" and f"Only {len(later)} of" in caution.message


def test_a_lasting_factor_is_said_beside_the_intervals():
    frame = fwdint.simulate(3000, 120, frailty=0.2, persistence=0.995, default_rate=0.1).frame
    fit = fwdint.ForwardModel("dsw-free", 1, covariates=["x1", "x2"]).fit(frame)
    with pytest.warns(FwdintWarning, match="defaults show a common factor"):
        table = fit.intervals()
    cautions = table.groupby("intensity")["caution"].first().to_dict()
    assert cautions == {"default": "lasting-factor", "other": "none"}


def test_estimation_error_has_the_quantiles_of_the_pds_interval(fit):
    rows = CrossSection.find(fit.panel, None, None, fit._columns, None)
    table, paths = fit.predict(6, level=0.9).iloc[:3], 20_000
    uncertainty = fit._uncertainty(
        replace(rows, rows=slice(rows.rows.start, rows.rows.start + 3)), 6, paths, 0
    )
    mixed = uncertainty.mix(np.tile(table["pd"], (2, 1)))
    inside = (table["pd_lower"].to_numpy() < mixed) & (mixed < table["pd_upper"].to_numpy())
    # Four binomial standard errors, of half as many independent draws.
    np.testing.assert_allclose(inside.mean(axis=0), 0.9, atol=4 * np.sqrt(0.09 / (paths / 2)))
