"""Shifts of covariates and the frailty, against closed forms and an edited panel."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fwdint
from fwdint import CovariateDynamics, ForwardModel, FwdintWarning, InputError, SpotModel

FIRMS = pd.DataFrame({"firm": ["a", "b"], "date": "2020-01", "x": [0.5, -1.0], "rate": 3.0})
DATES = ["2020-01", "2020-02", "2020-03", "2020-04"]
SPOT = {"intercept": -2, "x": 0.7}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def scenario(start=0, **columns):
    table = pd.DataFrame({name: pd.Series(values, dtype=float) for name, values in columns.items()})
    return table.assign(date=DATES[start : start + len(table)])


def forward(name="dsw", rows=FIRMS, **curves):
    conditioned = {"condition_on": ["rate"]} if name == "pc-m" else {}
    more = {"dynamics": fwdint.MacroDynamics(3.5, 0.9, 0.25)} if conditioned else {}
    more |= {} if name == "dsw" else {"persistence": 0.8}
    model = ForwardModel(name, 4, covariates=["x", "rate"], **conditioned)
    return model.given(rows, {**SPOT, "rate": -0.1, **curves}, **more)


def spot(name="spot", **more):
    """Each month x closes a quarter of its distance from 0, and has no shocks."""
    dynamics = CovariateDynamics(["x"], [[0.25]], {"x": 0.0}, [[0.0]], [[0.0]])
    default = SPOT | ({"frailty": 0.3} if more else {})
    return SpotModel(name, covariates=["x"]).given(FIRMS, default, dynamics=dynamics, **more)


def intensities(table):
    """The yearly intensities by firm and step, from PDs at every horizon."""
    pds = table["pd"].to_numpy().reshape(table["firm"].nunique(), -1)
    return 12 * np.diff(-np.log1p(-pds), prepend=0)


@pytest.mark.parametrize(
    ("name", "curves"),
    [
        ("dsw", {}),
        ("pc-f", {"frailty": 0.2, "frailty_change": 0.3}),
        ("pc-m", {"frailty": 0.2, "rate_change": 0.4}),
    ],
)
def test_a_forward_shift_is_scoring_an_edited_panel(name, curves):
    fit, edited = forward(name, **curves), FIRMS.assign(x=FIRMS["x"] + 1.5, rate=2.0)
    expected, shifts = fit.predict(panel=edited), scenario(x_shift=[1.5], rate_shift=[-1])
    assert_frame_equal(fit.predict(shift={"x": 1.5, "rate": -1}), expected, rtol=1e-12)  # rounding
    assert_frame_equal(fit.predict(scenario=shifts), expected, rtol=1e-12)
    by_hand = forward(name, edited, **curves).portfolio(4, holdings=["b"], paths=64)
    table = fit.portfolio(4, holdings=["b"], scenario=shifts, paths=64)
    assert_frame_equal(table, by_hand, rtol=1e-12)


@pytest.mark.parametrize("shapes", [False, True])
@pytest.mark.parametrize("model", ["dsw-free", "spot"])
def test_a_shift_comes_before_winsorizing_and_shapes(model, shapes):
    frame = fwdint.simulate(300, 30, default_rate=0.3).frame
    panel, kind = (
        fwdint.read_panel(frame, winsorize=0.1),
        SpotModel if model == "spot" else ForwardModel,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FwdintWarning)  # of shapes from few defaults
        fit = kind(model, horizon=1, shapes=shapes).fit(panel)
    last = frame[frame["date"] == frame["date"].max()]
    expected = fit.predict(panel=last.assign(x1=last["x1"] - 0.7))
    assert not np.allclose(expected["pd"], fit.predict()["pd"])
    assert_frame_equal(fit.predict(panel=last), fit.predict(), rtol=1e-12)  # rounding
    for other in (None, last):
        with pytest.warns(FwdintWarning, match=r"'x1' beyond the range.* for \d+ of the"):
            table = fit.predict(panel=other, shift={"x1": -0.7})
        assert_frame_equal(table, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("start", "given", "path"),
    [
        (0, [1], [1, 0.75, 0.75**2, 0.75**3]),
        (0, [1, 1, 1, 1], [1, 1, 1, 1]),
        (2, [2, -1], [0, 0, 2, -1]),
        (0, [np.nan, 2, 0], [0, 2, 0, 0]),
    ],
)
def test_a_spot_covariate_keeps_the_given_distance_from_its_usual_path(start, given, path):
    usual = FIRMS["x"].to_numpy()[:, None] * 0.75 ** np.arange(4)
    table = spot().predict(range(1, 5), scenario=scenario(start, x_shift=given), paths=2)
    assert_allclose(intensities(table), np.exp(-2 + 0.7 * (usual + path)), 1e-9)  # rounding


def test_a_shift_that_ends_early_fades_and_says_so():
    with pytest.warns(FwdintWarning, match="ends on 2020-02.*until 2020-04"):
        table = spot().predict(4, scenario=scenario(x_shift=[0, 2]), paths=2)
    assert_frame_equal(table, spot().predict(4, scenario=scenario(x_shift=[0, 2, 1.5, 1.125])))


@pytest.mark.parametrize("shock_sd", [0, 0.4])
def test_a_path_of_the_forward_frailty_enters_by_both_of_its_curves(shock_sd):
    model = ForwardModel("pc-f", 2, covariates=[], shock=bool(shock_sd))
    curves = {"intercept": -2, "frailty": 0.2, "frailty_change": 0.3}
    fit = model.given(FIRMS[:1], curves, persistence=0.8, shock_sd=shock_sd or None)
    today, step, first, second = np.meshgrid(NODES / 0.6, *[NODES] * 3, sparse=True)
    change = (0.8 * today + step + 3) - (today + 1)
    logs = -2 + 0.2 * (today + 1)
    hazard = np.exp(logs + shock_sd * first) + np.exp(logs + 0.3 * change + shock_sd * second)
    expected = -np.expm1(-hazard / 12) @ WEIGHTS @ WEIGHTS @ WEIGHTS @ WEIGHTS
    table = fit.predict(2, scenario=scenario(frailty_shift=[1, 3]))
    # Four standard errors of 2,048 antithetic pairs, whose relative sd is under 0.2.
    assert_allclose(table["pd"], expected, 4 * 0.2 / np.sqrt(2048))


def test_a_path_of_the_spot_frailty_is_a_covariates_with_the_same_effect():
    fit, path = spot("spot-frailty", persistence=0.8), np.array([1, 3, -1, 2])
    shifts = [scenario(frailty_shift=path), scenario(x_shift=path * 0.3 / 0.7)]
    for method in (fit.predict, fit.portfolio):
        one, other = (method(4, scenario=shift, paths=64) for shift in shifts)
        assert_frame_equal(one, other, rtol=1e-9)  # rounding


def test_todays_frailty_shift_is_the_keyword():
    for fit in (forward("dsw-f", frailty=0.2), spot("spot-frailty", persistence=0.8)):
        table = fit.predict(4, scenario=scenario(frailty_shift=[2]), paths=64)
        assert_frame_equal(table, fit.predict(4, frailty_shift=2, paths=64))
        with pytest.raises(InputError, match="both in the scenario DataFrame and by an option"):
            fit.predict(4, scenario=scenario(frailty_shift=[2]), frailty_shift=1)


@pytest.mark.parametrize(
    ("name", "part", "message"),
    [
        ("dsw", {"rate_shift": [0, 1]}, "takes 'rate' only on the date.*row dated 2020-01"),
        ("dsw", {"frailty_shift": [1]}, "dsw has no frailty"),
        ("dsw", {"rate": [3, 4]}, "only today's values.*'rate_shift'"),
        ("dsw-f", {"frailty_shift": [0, 1]}, "takes the frailty only on the date"),
        ("dsw-f", {"frailty": [1]}, "a column 'frailty_shift'"),
        ("pc-m", {"rate_shift": [0, 1]}, "as levels, in a column 'rate'"),
        ("pc-m", {"rates": [3, 4]}, "'rates' is not used.*can take are 'rate', 'x_shift'"),
        ("pc-m", {"size_shift": [1]}, "'size_shift' is not used"),
        ("pc-m", {"x_change": [1]}, "'x_change' is not used"),
        ("pc-m", {"X": [1]}, "cannot take its levels.*'x_shift'"),
    ],
)
def test_a_part_that_a_model_cannot_follow_is_named(name, part, message):
    fit = forward(
        name, **{"dsw": {}, "dsw-f": {"frailty": 0.2}}.get(name, {"frailty": 0.2, "rate_change": 1})
    )
    with pytest.raises(InputError, match=f"would change nothing.*{message}"):
        fit.predict(2, scenario=scenario(**part))
    with pytest.warns(FwdintWarning, match=message):
        table = fit.predict(2, scenario=scenario(x_shift=[1], **part))
    assert_frame_equal(table, fit.predict(2, shift={"x": 1}))


def test_a_baseline_and_columns_of_other_things_pass_in_silence():
    baseline = scenario(x_shift=[0, 0], frailty_shift=[np.nan]).assign(weight=1, gdp="n.q.")
    assert_frame_equal(forward().predict(scenario=baseline), forward().predict())


def test_shifts_outside_the_horizon_are_not_passed_over():
    with pytest.warns(FwdintWarning, match="starts on 2020-03, too late"):
        spot().predict(2, scenario=scenario(2, x_shift=[1]))
    with pytest.raises(InputError, match="ends on 2019-12, before the date of the forecast"):
        spot().predict(2, scenario=scenario(x_shift=[1]).assign(date="2019-12"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shift": {"size": 1}}, "any of 'x'"),
        ({"shift": {"x": np.nan}}, "finite number"),
        ({"interpolate": "hold"}, "is for a scenario"),
        ({"scenario": scenario(x_shift=[1]), "interpolate": "spline"}, "hold or linear"),
        ({"scenario": scenario(x_shift=[1, 1, None, 1])}, "no value of 'x_shift' for 2020-03"),
        ({"scenario": scenario(x_shift=[1]).assign(x_shift="up")}, "'up' is not a number"),
        ({"scenario": scenario(x_shift=[1]).assign(firm="a")}, "all firms alike"),
        (
            {"scenario": scenario(x_shift=[0, 1]).assign(date="2020-01", scenario=["up", "base"])},
            "holds the scenarios 'base', 'up'",
        ),
    ],
)
def test_a_bad_stress_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        spot().predict(4, **options)
