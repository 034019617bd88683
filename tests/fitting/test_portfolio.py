"""The portfolio methods, their inputs and their refusals."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fwdint
from fwdint import FwdintWarning, InputError

# The rounding of long sums, and the 1e-12 that a table's last row takes in.
ROUNDING = 1e-9
RATES = pd.DataFrame({"date": ["2002-04", "2002-05"], "rate": [4.5, 5.0]})


@pytest.fixture(scope="module")
def loans(given):
    firms = given.predict(1)["firm"][:3].tolist()
    exposure, lgd = [100, 250, 37.7, 60], [0.5, 0.4, 1, 0.45]
    return pd.DataFrame({"firm": [*firms, firms[0]], "exposure": exposure, "lgd": lgd})


@pytest.mark.parametrize("name", ["given", "free", "smc"])
def test_the_mean_is_the_sum_of_the_pds(request, name):
    fit = request.getfixturevalue(name)
    table = fit.portfolio(3, paths=256, seed=3)
    assert list(table) == ["defaults", "probability", "probability_independent"]
    assert table["defaults"].tolist() == list(range(len(table)))
    assert_allclose(table.iloc[:, 1:].sum(), 1, ROUNDING)
    total = fit.predict(3, paths=256, seed=3)["pd"].sum()
    assert_allclose(table["defaults"] @ table.iloc[:, 1:], total, ROUNDING)
    assert np.allclose(table["probability"], table["probability_independent"]) == (name != "given")


@pytest.mark.parametrize("unit", [None, 0.1, 30, 1000])
def test_the_mean_loss_is_exact_on_any_grid(given, loans, unit):
    pds = given.predict(3, paths=64).set_index("firm")["pd"]
    expected = (pds[loans["firm"]].to_numpy() * loans["exposure"] * loans["lgd"]).sum()
    options = {"holdings": loans, "unit": unit, "paths": 64}
    table = given.loss_distribution(3, **options)
    assert_allclose(table["loss"] @ table.iloc[:, 1:], expected, ROUNDING)
    assert_allclose(given.portfolio_risk(3, loss=True, **options)["value"][0], expected, ROUNDING)


def test_loans_to_one_obligor_default_together(given, loans):
    table = given.loss_distribution(3, holdings=loans.rename(columns={"lgd": "LGD"}))
    possible = table[table["probability"] > 0]
    assert_allclose(possible["loss"], [0, 37.7, 77, 100, 114.7, 137.7, 177, 214.7], ROUNDING)
    assert_frame_equal(given.portfolio(3, holdings=loans), given.portfolio(3, holdings=loans[:3]))


def test_correlations_add_up_to_the_portfolios_variance(given, loans):
    pairs = given.default_correlation(loans["firm"].tolist(), [1, 3])
    assert pairs["horizon"].tolist() == [1, 3] * 3 and (pairs["correlation"] > 0).all()
    pairs, risk = pairs[pairs["horizon"] == 3], given.portfolio_risk(3, holdings=loans).iloc[1]
    sds = np.sqrt(pairs["pd"] * (1 - pairs["pd"]) * pairs["other_pd"] * (1 - pairs["other_pd"]))
    extra = risk["value"] ** 2 - risk["value_independent"] ** 2
    assert_allclose(2 * pairs["correlation"] @ sds, extra, ROUNDING)


def test_a_series_has_the_realized_count_once_the_window_has_ended(given, frame):
    dates = ["2001-06", "2001-12", "2002-01"]
    table = given.portfolio_risk(3, levels=0.9, date=dates[::-1], paths=64)
    assert table["measure"][:4].tolist() == ["mean", "sd", "quantile", "expected_shortfall"]
    assert_frame_equal(table[:4], given.portfolio_risk(3, levels=0.9, date=dates[0], paths=64))
    by_date = table.groupby("date").first()
    for date, last in zip(dates, ["2001-08", "2002-02"], strict=False):
        held = frame["firm"][frame["date"] == date]
        window = frame[frame["date"].between(date, last) & frame["firm"].isin(held)]
        counts = by_date.loc[date, ["firms", "realized", "censored"]].tolist()
        assert counts == [len(held), (window["event"] == 1).sum(), 0]
    assert by_date.loc["2002-01", ["realized", "censored"]].isna().all()


def test_a_censored_firm_is_counted_beside_the_realized_loss():
    rows = [("a", 1, 0), ("a", 2, 1), ("b", 1, 0), ("c", 1, 0), ("c", 2, 0), ("c", 3, 0)]
    frame = pd.DataFrame(rows, columns=["firm", "date", "event"])
    fit = fwdint.ForwardModel("dsw", 2).given(
        fwdint.read_panel(frame, frequency="monthly"), {"intercept": -1}
    )
    loans = pd.DataFrame({"firm": ["a", "b", "c"], "exposure": [10, 20, 30], "lgd": 0.5})
    row = fit.portfolio_risk(2, holdings=loans, loss=True, date=1).iloc[0]
    assert (row["realized"], row["censored"]) == (5, 1)


def test_a_holding_without_a_row_is_named(given, loans, frame):
    gone = frame["firm"][(frame["event"] == 1) & (frame["date"] == "2001-08")].iloc[0]
    with pytest.raises(InputError, match="does not have 'Acme'"):
        given.portfolio(3, holdings=[*loans["firm"], "Acme"])
    with pytest.raises(InputError, match=f"no row on 2002-03 for '{gone}'"):
        given.portfolio(3, holdings=[*loans["firm"], gone])
    with pytest.warns(FwdintWarning, match=f"'{gone}' only on the dates"):
        table = given.portfolio_risk(
            1, holdings=[*loans["firm"], gone], date=["2001-08", "2002-03"]
        )
    assert table["firms"].iloc[-1] == 3
    with pytest.raises(InputError, match="No firm in the list of firms has a row on 2002-03"):
        given.portfolio_risk(1, holdings=[gone], date=["2001-08", "2002-03"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(lgd=[0.5, 45, 1, 1]), "row 2, column 'lgd': 45 is not between"),
        (lambda t: t.assign(exposure=[1, 1, -5, 1]), "row 3, column 'exposure': -5 is negative"),
        (lambda t: t.assign(exposure=[1, 1, 1, None]), "row 4, column 'exposure'.*missing"),
        (lambda t: t.drop(columns="lgd"), "no column 'lgd'"),
        (lambda t: t.drop(columns="firm"), "no column 'firm'"),
        (lambda t: t.assign(LGD=0.1), "'lgd', 'LGD'. Keep one"),
        (lambda t: t.assign(date=["2002-02", "2002-03"] * 2), "several dates"),
        (lambda t: t[:0], "no firms"),
        (lambda t: t.set_index("firm")["exposure"], "Series indexed by firm"),
        (lambda t: None, "Losses need holdings"),
    ],
)
def test_bad_holdings_are_refused(given, loans, change, message):
    with pytest.raises(InputError, match=message):
        given.loss_distribution(3, holdings=change(loans))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 4}, "reaches 3 periods"),
        ({"horizon": [1, 2]}, "whole number"),
        ({"levels": [95]}, "between 0 and 1"),
        ({"paths": 10}, "at least 64"),
        ({"date": []}, "at least one date"),
        ({"unit": 5}, "unit is for losses"),
        ({"unit": 0, "loss": True}, "positive number"),
        ({"unit": 1e-9, "loss": True}, "larger unit"),
        ({"frailty_shift": np.nan}, "finite number"),
        ({"scenario": RATES[:1]}, "no value of 'rate' for 2002-05"),
        ({"scenario": RATES.assign(rate=[None, 4])}, "no value of 'rate' for 2002-04"),
        ({"scenario": RATES.rename(columns={"rate": "yield"})}, "no column 'rate'"),
    ],
)
def test_bad_arguments_are_refused(given, loans, options, message):
    with pytest.raises(InputError, match=message):
        given.portfolio_risk(**{"horizon": 3, "holdings": loans} | options)


def test_a_model_says_why_a_stress_has_no_meaning(free, panel, loans):
    spot = fwdint.SpotModel("spot", covariates=["x1"]).given(panel, {"intercept": -2, "x1": -1})
    for fit, reason in ((free, "only today's values"), (spot, "no macro series")):
        with pytest.raises(InputError, match=reason):
            fit.predict(3, scenario=RATES)
        with pytest.raises(InputError, match=r"no (time )?frailty"):
            fit.portfolio(3, frailty_shift=1)
    with pytest.raises(InputError, match="two different firms"):
        free.default_correlation(loans["firm"][[0, 3]])


def test_a_scenario_in_other_units_or_from_another_day_draws_a_warning(given):
    with pytest.warns(FwdintWarning, match="far outside"):
        given.predict(3, scenario=RATES.assign(rate=[450, 500]))
    with pytest.warns(FwdintWarning, match="starts in the next period"):
        given.predict(2, scenario=RATES.assign(date=["2002-03", "2002-04"], rate=[9, 4]))


def test_a_certain_default_has_no_correlation_and_an_overflow_is_named(panel, loans):
    model = fwdint.ForwardModel("dsw", 1, covariates=["x1", "x2"])
    with pytest.warns(FwdintWarning, match="no correlation"):
        model.given(panel, {"intercept": 30, "x1": 0, "x2": 0}).default_correlation(loans)
    with pytest.raises(fwdint.EstimationError, match="not numbers"):
        model.given(panel, {"intercept": 0, "x1": 1.7e308, "x2": 1.7e308}).portfolio(1)


def test_realized_counts_pass_the_95th_percentile_as_often_as_they_should():
    study = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "portfolio_study.py"))
    shares = study["coverage"]("pc-f", 20, paths=256)["split", "mean"]
    # Three binomial standard errors over the 100 windows.
    limit = 3 * np.sqrt(0.05 * 0.95 / 100)
    assert abs(shares["probability"] - 0.05) < limit < shares["probability_independent"] - 0.05
