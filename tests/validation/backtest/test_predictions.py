"""Predictions in and out of sample: they match `predict`, and use nothing from after their date."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fwdint
from fwdint import ForwardModel, FwdintWarning, InputError, SpotModel
from fwdint.validation.backtest.predictions import in_sample, out_of_sample
from fwdint.validation.backtest.vintages import fit_for_test

HORIZONS, START, CUT = (1, 3), 18, 21
SMALL = {"particles": 100, "filter_particles": 64, "draws": 4}


def simulate(seed, firms=400, periods=26, **options):
    options = {"covariates": 1, "frailty": 0.5, "default_rate": 0.3, "industries": 3} | options
    return fwdint.simulate(firms, periods, seed=seed, **options)


@pytest.fixture(scope="module")
def frames():
    """Two panels' rows that share all that was known at CUT, and nothing after it."""
    first, second = simulate(0), simulate(1, firms=500, periods=24)
    date = first.panel().label(CUT)
    rows = first.frame[first.frame["date"] <= date].copy()
    rows.loc[rows["date"] == date, "event"] = np.arange((rows["date"] == date).sum()) % 3
    later = second.frame[second.frame["date"] > date]
    later = later.assign(firm="A" + later["firm"], x1=2 * later["x1"] + 1, rate=later["rate"] + 1)
    return first.frame, pd.concat([rows, later])


@pytest.fixture(scope="module")
def panels(frames):
    return [fwdint.read_panel(frame, group="industry") for frame in frames]


@pytest.mark.parametrize(
    "model",
    [
        SpotModel("spot"),
        SpotModel("spot-frailty"),
        SpotModel("spot-industry"),
        SpotModel("spot-heterogeneity", variance=0.5),
        ForwardModel("dsw-free", 3),
        ForwardModel("pc-f", 3, condition_on=["rate"], covariates=["x1"], **SMALL),
        SpotModel("spot", shapes=True),
        ForwardModel("dsw", 3, covariates=["x1"], shapes=True, **SMALL),
    ],
    ids=lambda model: model.name + "+shapes" * model.shapes,
)
def test_nothing_after_a_date_reaches_its_predictions(panels, model):
    known, later = [], []
    for panel in panels:
        with warnings.catch_warnings():
            # The second panel's odd future may trouble the fit, but not the past.
            warnings.simplefilter("ignore", FwdintWarning)
            fit = fit_for_test(model, panel, START)
            predicted = out_of_sample(fit, HORIZONS, START, refit_every=2, paths=16)
        both, dates = np.hstack([predicted.default, predicted.other]), panel.period[predicted.rows]
        assert dates[0] == START
        known.append(both[dates <= CUT])
        later.append(both[dates == CUT + 1].mean())
    np.testing.assert_array_equal(*known)
    assert later[0] != later[1]


@pytest.mark.filterwarnings("ignore::fwdint.FwdintWarning")
@pytest.mark.parametrize(
    "model",
    [SpotModel("spot"), ForwardModel("dsw-free", 3), ForwardModel("dsw", 3, **SMALL)],
    ids=lambda model: model.name,
)
def test_nothing_after_a_date_reaches_its_predictions_through_a_recipe(frames, model):
    recipe = {"level_trend": "x1", "winsorize": 0.1, "missing": "median", "categories": "industry"}
    cut, known, bounds = "2001-10", [], []
    for frame, level in zip(frames, ("early", "late"), strict=True):
        frame = frame.assign(
            x1=frame["x1"].mask(np.sin(1e3 * frame["x1"]) > 0.95),
            industry=frame["industry"].astype(str).mask(frame["date"] > cut, level),
        )
        panel = fwdint.read_panel(frame, covariates=["x1", "industry"], **recipe)
        assert panel.label(CUT) == cut
        bounds.append(panel.values[:, 0].max())
        fit = fit_for_test(model, panel, START)
        predicted = out_of_sample(fit, HORIZONS, START, refit_every=3, paths=16)
        known.append(
            np.hstack([predicted.default, predicted.other])[panel.period[predicted.rows] <= CUT]
        )
    np.testing.assert_array_equal(*known)
    assert bounds[0] != bounds[1]


def test_a_backtest_learns_its_recipe_before_the_test_and_refuses_a_fit_that_did_not(frames):
    panel, date = fwdint.read_panel(frames[1], group="industry", winsorize=0.1), "2001-07"
    test = fwdint.backtest(panel, "spot", test_from=date, horizons=1, paths=2)
    options = {"group": "industry", "winsorize": 0.1, "calibrate_until": date}
    assert test.panel == fwdint.read_panel(frames[1], **options) != panel
    with pytest.raises(InputError, match=f"--calibrate-until {date}"):
        fwdint.backtest(panel, SpotModel().fit(panel), test_from=date, horizons=1)


@pytest.mark.parametrize("model", [SpotModel("spot-frailty"), ForwardModel("dsw-free", 3)], ids=str)
def test_a_refit_predicts_what_a_user_would_have_on_that_date(panels, model):
    panel = panels[0]
    predicted = out_of_sample(model.fit(panel), HORIZONS, START, window="fixed", paths=16)
    then = model.fit(panel.until(panel.label(START))).predict(HORIZONS, paths=16)
    first = predicted.default[panel.period[predicted.rows] == START]
    np.testing.assert_allclose(first.ravel(), then["pd"], rtol=1e-12)  # rounding


@pytest.fixture(scope="module")
def smc(panels):
    return fit_for_test(ForwardModel("dsw", 3, covariates=["x1"], **SMALL), panels[0], START)


@pytest.mark.parametrize(("window", "estimated"), [("expanding", CUT), ("fixed", START)])
def test_an_smc_fit_predicts_with_its_recursive_estimates(smc, window, estimated):
    panel = smc.panel
    curves = [
        smc.recursive_estimates(name)["curves"].sel(date=panel.label(estimated))
        for name in ("default", "other")
    ]
    expected = smc.model.given(panel, *curves).predict(HORIZONS, date=panel.label(CUT))
    predicted = out_of_sample(smc, HORIZONS, START, window=window)
    chosen = panel.period[predicted.rows] == CUT
    np.testing.assert_array_equal(predicted.default[chosen].ravel(), expected["pd"])
    np.testing.assert_array_equal(predicted.other[chosen].ravel(), expected["other_exit"])


def test_in_sample_predictions_are_those_of_predict(smc):
    predicted, panel = in_sample(smc, HORIZONS), smc.panel
    assert len(predicted.rows) == (panel.period < panel.as_of).sum()
    expected = smc.predict(HORIZONS, date=panel.label(4))["pd"]
    np.testing.assert_array_equal(
        predicted.default[panel.period[predicted.rows] == 4].ravel(), expected
    )


def test_the_dates_terms_add_up_to_the_likelihood(smc):
    assert smc._log_likelihood_by_date().sum() == pytest.approx(smc.log_likelihood, rel=1e-12)
    with pytest.raises(InputError, match="Only forward models"):
        SpotModel("spot").fit(smc.panel)._log_likelihood_by_date()


def test_a_test_that_would_look_ahead_is_refused(smc):
    panel = smc.panel
    with pytest.raises(InputError, match="learnt its scales from data up to 2001-07"):
        out_of_sample(smc, HORIZONS, START - 1)
    with pytest.raises(InputError, match="has no estimate before"):
        fit_for_test(smc.model, panel, 2)
    with pytest.raises(InputError, match="must start between"):
        fit_for_test(SpotModel("spot"), panel, panel.as_of)
    with pytest.raises(InputError, match="'expanding' or 'fixed'"):
        out_of_sample(smc, HORIZONS, START, window="rolling")
    model = ForwardModel("dsw", 3, covariates=[], condition_on=["rate"])
    with pytest.raises(InputError, match="estimated from the whole panel"):
        out_of_sample(model.given(panel, {"intercept": -2, "rate_change": 1}), HORIZONS, START)


def test_rare_other_exits_get_the_rate_seen_so_far():
    frame = simulate(0).frame
    frame.loc[frame.index[frame["event"] == 2][4:], "event"] = 0
    panel = fwdint.read_panel(frame, group="industry")
    with pytest.warns(FwdintWarning, match="too few events"):
        fit = fit_for_test(ForwardModel("dsw", 3, covariates=["x1"], **SMALL), panel, START)
    with pytest.warns(FwdintWarning, match="average rate of other exits so far"):
        predicted = out_of_sample(fit, [1], START)
    before = panel.period < START
    rate = ((panel.outcome == 2) & (panel.at_risk == 1))[before].mean()
    first = panel.period[predicted.rows] == START
    assert rate > 0
    np.testing.assert_allclose(
        predicted.other[first], (1 - predicted.default[first]) * -np.expm1(-rate)
    )
