"""The unsmoothed fit, against SciPy on rows listed one by one, and against statsmodels."""

import json
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import root

from fwdint.data import read_panel, simulate
from fwdint.errors import EstimationError, InputError
from fwdint.fitting import regression as newton
from fwdint.forward.fits.stepwise import fit_steps
from fwdint.kernels import threads

NAMES = ("x1", "x2", "rate")
HORIZON = 4
# Each fit stops within 1e-7 standard errors of the maximum; this allows for two, and rounding.
STOPPING = 1e-6


@pytest.fixture(scope="module")
def frame():
    return simulate(300, 30, seed=1, default_rate=0.25, other_exit_rate=0.3).frame


@pytest.fixture(scope="module")
def panel(frame):
    return read_panel(frame)


@pytest.fixture(scope="module")
def fit(panel):
    return fit_steps(panel, "default", NAMES, HORIZON)


def errors(fit):
    return np.sqrt(fit.covariance.diagonal(0, 1, 2)).T


def later_event(frame, step):
    return frame.sort_values("date").groupby("firm")["event"].shift(-step).astype(float)


def plain_fit(frame, intensity, names, step):
    event = later_event(frame, step).dropna()
    if intensity == "other":
        event = event[event != 1]
    exits = (event == {"default": 1, "other": 2}[intensity]).to_numpy()
    design = np.column_stack([np.ones(len(event)), frame.loc[event.index, list(names)]])

    def value(coefficients):
        hazard = np.exp(design @ coefficients) / 12
        return np.log(1 - np.exp(-hazard[exits])).sum() - hazard[~exits].sum()

    # A complex step differentiates to rounding, and shares no formula with the fit.
    def score(coefficients):
        return np.array([value(coefficients + 1e-30j * unit).imag * 1e30 for unit in units])

    units = np.eye(design.shape[1])
    best = root(score, np.zeros(len(units)), method="lm", tol=1e-14).x
    information = [(score(best - 1e-5 * unit) - score(best + 1e-5 * unit)) / 2e-5 for unit in units]
    return best, np.array(information), value(best), exits.sum(), len(exits)


@pytest.mark.parametrize("intensity", ["default", "other"])
@pytest.mark.parametrize("names", [NAMES, ("rate", "x1"), ()])
def test_matches_a_plain_fit(frame, panel, intensity, names):
    fit = fit_steps(panel, intensity, names, HORIZON)
    for step in range(HORIZON):
        best, information, value, events, rows = plain_fit(frame, intensity, names, step)
        assert (fit.events[step], fit.rows[step]) == (events, rows)
        assert (np.abs(fit.curves[:, step] - best) < STOPPING * errors(fit)[:, step]).all()
        # Rounding in a sum of thousands of rows.
        assert fit.log_likelihood[step] == pytest.approx(value, rel=1e-12)
        # The stopping rule, and central differences that are good to 1e-9.
        size = np.sqrt(np.outer(np.diag(information), np.diag(information)))
        assert_allclose(
            np.linalg.inv(fit.covariance[step]) / size, information / size, atol=STOPPING, rtol=0
        )


def test_banks_match_statsmodels(shared, reference):
    panel = read_panel(shared / "data/banks/panel.parquet")
    fit = fit_steps(panel, "default", panel.covariates, 36)
    fits = json.loads((reference / "real_values.json").read_text())["banks_unsmoothed_by_step"]
    names = ("intercept", *panel.covariates)
    for key, right in fits.items():
        step = int(key)
        assert (fit.rows[step], fit.events[step]) == (right["rows"], right["defaults"])
        # The reference has its own stopping rule, and is printed to nine digits.
        assert_allclose(fit.curves[:, step], [right["estimate"][n] for n in names], rtol=1e-5)
        assert_allclose(errors(fit)[:, step], [right["std_error"][n] for n in names], rtol=1e-5)
        # One default has a hazard of 1e-13, and the reference rounds its 1 - exp(-hazard) to 4e-4.
        assert fit.log_likelihood[step] == pytest.approx(right["log_likelihood"], abs=4e-4)


@given(st.integers(-100, 100), st.floats(-1e3, 1e3))
def test_units_do_not_matter(frame, fit, power, shift):
    unit = 10.0**power
    other = fit_steps(
        read_panel(frame.assign(x1=(frame["x1"] + shift) * unit)), "default", NAMES, HORIZON
    )
    curves = other.curves * np.array([1, unit, 1, 1])[:, None]
    curves[0] += shift * curves[1]
    assert (np.abs(curves - fit.curves) < STOPPING * errors(fit)).all()
    assert_allclose(errors(other)[1] * unit, errors(fit)[1], rtol=STOPPING)


@pytest.mark.parametrize("offset", [0.0, 0.01, 30.0, -500.0, 1e308, np.nan])
def test_the_start_does_not_matter(panel, fit, offset):
    other = fit_steps(panel, "default", NAMES, HORIZON, start=fit.curves + offset)
    assert (np.abs(other.curves - fit.curves) < STOPPING * errors(fit)).all()


def test_a_start_at_the_answer_needs_no_move(panel, fit, monkeypatch):
    monkeypatch.setattr(newton, "_ITERATIONS", 1)
    fit_steps(panel, "default", NAMES, HORIZON, start=fit.curves)


def test_threads_do_not_matter(panel, monkeypatch):
    monkeypatch.setattr(newton, "_CHUNK", 37)
    threaded = fit_steps(panel, "default", NAMES, HORIZON)
    monkeypatch.setattr(threads, "_pool", lambda process: type("Serial", (), {"map": map}))
    serial = fit_steps(panel, "default", NAMES, HORIZON)
    for left, right in zip(astuple(threaded), astuple(serial), strict=True):
        assert_array_equal(left, right)


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9])
@pytest.mark.filterwarnings("ignore:.*has extreme outliers")
def test_a_wildly_safe_survivor_changes_nothing(frame, fit, size):
    row = frame[frame["event"] == 0].iloc[:1].assign(firm="wild")
    row["x1"] = -np.sign(fit.curves[1, 0]) * size
    wild = pd.concat([frame.astype({"firm": str}), row], ignore_index=True)
    other = fit_steps(read_panel(wild), "default", NAMES, 1)
    assert (np.abs(other.curves - fit.curves[:, :1]) < STOPPING * errors(fit)[:, :1]).all()


@pytest.mark.parametrize("value", [-1e4, 1e4])
@pytest.mark.filterwarnings("ignore:.*has extreme outliers")
def test_a_wild_default_gives_finite_estimates(frame, value):
    wild = frame.copy()
    wild.loc[wild.index[later_event(frame, 0).sort_index() == 1][0], "x1"] = value
    assert all(
        np.isfinite(a).all() for a in astuple(fit_steps(read_panel(wild), "default", NAMES, 1))
    )


def refusal(frame, message, error=EstimationError, **columns):
    with pytest.raises(error, match=message):
        fit_steps(read_panel(frame.assign(**columns)), "default", (*NAMES, *columns), HORIZON)


def test_a_step_without_events_is_refused(panel):
    empty = panel.at_risk[panel.outcome == 1].max()
    with pytest.raises(EstimationError, match=f"Step {empty} has no default.*at most {empty}"):
        fit_steps(panel, "default", NAMES, 10**12)
    stayers = simulate(100, 12, default_rate=0.3, other_exit_rate=0).panel()
    with pytest.raises(EstimationError, match=r"Step 0 has no other exit.*Check the events"):
        fit_steps(stayers, "other", (), 1)


def test_a_step_without_survivors_is_refused():
    rows = pd.DataFrame({"firm": "a", "date": ["2020-01", "2020-02"], "event": [0, 1]})
    with pytest.raises(EstimationError, match=r"Step 1 .*every row at risk exits.*at most 1"):
        fit_steps(read_panel(rows), "default", (), 2)


def test_a_constant_column_is_named(frame):
    refusal(frame, "Step 0 .*the same 'flat'. Leave out", flat=0.1)
    late = later_event(frame, 2).isna() * frame["x1"] ** 2
    refusal(frame, "Step 2 .*the same 'late'.*at most 2", late=late)


def test_collinear_columns_are_named(frame):
    mix = 3 + frame["x1"] - 2 * frame["rate"]
    refusal(frame, "Step 0 .*columns 'x1', 'rate', 'mix' are collinear. Leave one", mix=mix)


@pytest.mark.filterwarnings("ignore:.*all but reveals the event")
def test_a_separating_column_is_named(frame):
    defaults = later_event(frame, 1) == 1
    message = "Step {} .*separated from the survivors by 'flag',.*Leave out"
    refusal(frame, message.format(1), flag=(~defaults & (frame["x1"] ** 2 < 0.3)).astype(float))
    defaults = later_event(frame, 0) == 1
    refusal(frame, message.format(0), flag=10.0 * defaults + np.sin(frame["x1"]))
    refusal(frame, message.format(0), flag=(defaults & (frame["x2"] > 0)).astype(float))


def test_a_separating_combination_is_named(frame):
    defaults = later_event(frame, 0) == 1
    message = "Step 0 .*separated from the survivors by 'x2', 'mix',"
    refusal(frame, message, mix=frame["x2"] + 0.5 * defaults)
    refusal(frame, message, mix=frame["x2"] + (~defaults & (frame["x1"] ** 2 < 0.3)))


def test_running_out_of_iterations_is_reported(frame, monkeypatch):
    monkeypatch.setattr(newton, "_ITERATIONS", 2)
    refusal(frame, "Step 0 .*did not converge.*'tail'.*Winsorize", tail=frame["x1"] ** 6)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_beyond_floating_point_are_refused(frame, unit):
    refusal(frame, "'odd'.*Change its units", InputError, odd=frame["x1"] ** 2 * unit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("merger", NAMES, 2), "'default' or 'other'"),
        (("default", NAMES, 0), "horizon"),
        (("default", NAMES, 1.5), "horizon"),
        (("default", ("absent",), 2), "absent"),
        (("default", NAMES, 2, np.zeros((2, 4))), r"Give \(4, 2\)"),
    ],
)
def test_bad_arguments_are_refused(panel, arguments, message):
    with pytest.raises(InputError, match=message):
        fit_steps(panel, *arguments)
