"""`ForwardModel.given`, against the values by quadrature in `reference/tiny_values.json`."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fwdint
from fwdint import EstimationError, ForwardModel, InputError, MacroDynamics, nelson_siegel

FACTORS = {
    "dsw": [],
    "dsw-f": ["frailty"],
    "pc-f": ["frailty", "frailty_change"],
    "pc-m": ["frailty", "rate_change"],
}
RAISED = {"filter_particles": 32768, "draws": 1024}
HORIZONS = range(1, 7)
# The accuracy that the project requires: with the effort raised, and as rms errors by default.
EXACT_LIKELIHOOD, RAISED_LIKELIHOOD, USUAL_LIKELIHOOD = 1e-3, 0.05, 0.5
RAISED_PD, USUAL_PD = 0.005, 0.02

frailty_models = pytest.mark.parametrize("name", ["dsw-f", "pc-f", "pc-m"])


class Tiny:
    def __init__(self, folder):
        self.frame = pd.read_csv(folder / "tiny_panel.csv")
        self.panel = fwdint.read_panel(folder / "tiny_panel.csv")
        self.values = json.loads((folder / "tiny_values.json").read_text())

    def given(self, name, seed=0, horizon=6, panel=None, unit=1.0, **effort):
        """The reference model, for a panel whose `rate` is `unit` times the file's."""
        values, rate = self.values, self.values["rate_dynamics"]
        factors = {term: values["factor_curves"][term] for term in FACTORS[name]}
        default, other = (
            {
                term: nelson_siegel(*rhos, horizon) / (unit if "rate" in term else 1)
                for term, rhos in table.items()
            }
            for table in (values["default_curves"] | factors, values["other_exit_curves"])
        )
        dynamics = MacroDynamics(rate["mean"] * unit, rate["persistence"], (rate["sd"] * unit) ** 2)
        model = ForwardModel(name, horizon, condition_on=["rate"] * (name == "pc-m"), **effort)
        return model.given(
            self.panel if panel is None else panel,
            default,
            other,
            persistence=values["frailty_persistence"] if factors else None,
            dynamics=dynamics if name == "pc-m" else None,
            seed=seed,
        )

    def errors(self, fit, **options):
        """That of the log likelihood, and the relative ones of the PDs."""
        expected = self.values["models"][fit.name]
        pds = fit.predict(HORIZONS, **options).set_index("firm")["pd"]
        ratios = [
            pds[firm] / wanted for firm, wanted in expected["cumulative_pd_by_horizon"].items()
        ]
        return fit.log_likelihood - expected["default_log_pseudo_likelihood"], np.array(ratios) - 1


@pytest.fixture(scope="module")
def tiny(reference):
    return Tiny(reference)


def test_without_a_frailty_the_values_are_exact(tiny):
    fit = tiny.given("dsw")
    likelihood, pds = tiny.errors(fit)
    assert abs(likelihood) < EXACT_LIKELIHOOD
    # The smallest reference PD, 0.001902, is rounded to 5e-8.
    assert np.abs(pds).max() < 3e-5
    expected = tiny.values["other_exit_log_pseudo_likelihood"]
    assert abs(fit.info()["other_exit_log_likelihood"] - expected) < EXACT_LIKELIHOOD


@frailty_models
def test_raised_effort_reaches_the_reference(tiny, name):
    fit = tiny.given(name, **RAISED)
    likelihood, pds = tiny.errors(fit, paths=65536)
    assert abs(likelihood) < RAISED_LIKELIHOOD and np.abs(pds).max() < RAISED_PD

    last, expected = fit.frailty().iloc[-1], tiny.values["frailty_at_last_date"]
    # Four standard errors of a mean of the filter's particles.
    assert abs(last["mean"] - expected["mean"]) < 4 * expected["sd"] / np.sqrt(32768)
    # The distribution is nearly normal; its skew changes the width of the middle 90% by under 1%.
    assert last["q95"] - last["q05"] == pytest.approx(2 * 1.6449 * expected["sd"], rel=0.01)
    assert last["date"] == "2022-07" and last["q05"] < last["q50"] < last["q95"]


@pytest.mark.parametrize("name", FACTORS)
def test_the_portfolios_mean_and_spread_match_the_reference(tiny, name):
    risk = tiny.given(name, filter_particles=32768).portfolio_risk(6, paths=16384)[:2]
    expected = tiny.values["models"][name]["defaults_in_6_months_all_firms"]
    # The reference is simulated, good to 0.01 and rounded to 0.005. Ours has its own error.
    allowed = 0.005 + 2 * np.hypot(0.01, risk["error"])
    assert (abs(risk["value"] - [expected["mean"], expected["sd"]]) < allowed).all()


@frailty_models
def test_default_effort_is_close_over_seeds(tiny, name):
    errors = [tiny.errors(tiny.given(name, seed), seed=seed) for seed in range(10)]
    likelihoods, pds = (np.array(part) for part in zip(*errors, strict=True))
    assert 0 < np.sqrt(np.mean(likelihoods**2)) < USUAL_LIKELIHOOD
    assert np.sqrt(np.mean(pds**2, axis=0)).max() < USUAL_PD


def test_one_step_has_the_spot_frailty_likelihood(tiny):
    expected = tiny.values["one_period_frailty_log_likelihood"]
    assert (
        abs(tiny.given("pc-f", horizon=1, **RAISED).log_likelihood - expected) < RAISED_LIKELIHOOD
    )


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_results_do_not_depend_on_the_units(tiny, unit):
    usual = tiny.given("pc-m")
    rescaled = tiny.given(
        "pc-m", panel=tiny.frame.assign(rate=tiny.frame["rate"] * unit), unit=unit
    )
    # The filter works in single precision.
    assert rescaled.log_likelihood == pytest.approx(usual.log_likelihood, abs=1e-3)
    assert_frame_equal(rescaled.predict(), usual.predict(), rtol=1e-4)


def test_an_earlier_date_uses_only_the_events_known_then(tiny):
    early = tiny.given("pc-f", panel=tiny.panel.until("2021-06"))
    whole = tiny.given("pc-f")
    assert_frame_equal(whole.predict(date="2021-06"), early.predict(), rtol=1e-4)
    updated = early.update(tiny.frame)
    assert updated.log_likelihood == whole.log_likelihood
    assert not updated.movement()["change"].any()


def test_beyond_the_as_of_date_the_frailty_fades_to_its_stationary_distribution(tiny):
    fit = tiny.given("dsw-f")
    rows = tiny.frame.query("date == '2022-07'").head(3).drop(columns="event")
    dates = ["2022-07", "2022-08", "2023-07", "2042-07"]
    pds = [fit.predict(1, panel=rows.assign(date=d), paths=65536)["pd"] for d in dates]
    # The frailty is now well below its mean.
    assert (np.diff(pds, axis=0) > 0).all()

    curves = fit.curves().isel(step=0)
    logs = curves.values[0] + rows[["x1", "x2", "rate"]].to_numpy() @ curves.values[1:4]
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    shocks = curves.values[4] * nodes / np.sqrt(1 - fit.persistence**2)
    expected = -np.expm1(-np.exp(logs[:, None] + shocks) / 12) @ weights / weights.sum()
    assert_allclose(pds[-1], expected, rtol=RAISED_PD)
    # A panel with no history knows no more than that.
    fresh = tiny.given("dsw-f", panel=rows)
    assert_allclose(fresh.predict(1, paths=65536)["pd"], expected, rtol=RAISED_PD)
    assert fresh.log_likelihood == 0


def test_curves_come_in_any_labelled_form(tiny):
    model, curves = ForwardModel("dsw", 2, covariates="x1"), {"x1": -0.5, "intercept": -2.0}
    expected = model.given(tiny.panel, curves).curves()
    assert expected.values.tolist() == [[-2, -2], [-0.5, -0.5]]
    for form in (expected, expected.T, pd.Series(curves), expected.T.to_pandas()):
        assert model.given(tiny.panel, form).curves().identical(expected)


CURVES = {"intercept": -2.0, "x1": -0.5}
FRAIL = CURVES | {"frailty": 0.2}


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("dsw", {"default": FRAIL}, "needs the curves 'intercept', 'x1', and"),
        ("dsw", {"default": CURVES, "other": {}}, "other intensity needs the curves"),
        ("dsw", {"default": [-2.0, -0.5]}, "must be a dict"),
        ("dsw", {"default": CURVES | {"x1": [1, 2, 3, 4]}}, "'x1' must be one finite number, or 6"),
        ("dsw", {"default": CURVES | {"x1": np.nan}}, "finite"),
        ("dsw", {"default": CURVES | {"x1": "high"}}, "finite"),
        ("dsw", {"default": CURVES, "persistence": 0.9}, "takes no persistence"),
        ("dsw", {"default": CURVES, "dynamics": MacroDynamics(0, 0.9, 1)}, "of 1 series"),
        ("dsw", {"default": CURVES, "dynamics": {"mean": 0}}, "must be a MacroDynamics"),
        ("dsw-f", {"default": FRAIL}, "needs the frailty's persistence"),
        ("dsw-f", {"default": FRAIL, "persistence": 1.0}, "between -1 and 1"),
    ],
)
def test_bad_coefficients_are_named(tiny, name, arguments, words):
    with pytest.raises(InputError, match=words):
        ForwardModel(name, 6, covariates="x1").given(tiny.panel, **arguments)


def test_given_coefficients_have_no_intervals(tiny):
    fit = tiny.given("dsw")
    for ask in (fit.intervals, lambda: fit.predict(level=0.9)):
        with pytest.raises(InputError, match="no intervals"):
            ask()


def test_coefficients_in_the_wrong_units_are_an_error_and_not_a_nan(tiny):
    model = ForwardModel("dsw-f", 6, covariates="x1")
    fit = model.given(tiny.panel, FRAIL | {"x1": 500.0}, persistence=0.9)
    with pytest.raises(EstimationError, match="units"):
        fit.info()
