"""Tolerances are rounding, or the last digit of a reference value."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fwdint
from fwdint import FwdintWarning, InputError

YEARS = ("2020", "2021")


def book(**columns):
    usual = {"firm": "a", "exposure": 1000.0, "lgd": 0.45, "rate": 0.05, "periods": 12}
    count = max(map(np.size, (usual | columns).values()))
    return pd.DataFrame({"loan": [f"L{n}" for n in range(count)]} | usual | columns)


def intensity(pds):
    return -np.log1p(-np.array(pds))


def test_the_illustrative_example_of_ifrs_9(constant):
    table = constant(intensity(0.005)).ecl(book(exposure=1e6, lgd=0.25, rate=0))
    assert list(table)[:6] == ["loan", "firm", "stage", "ecl_12m", "ecl_lifetime", "ecl"]
    assert_allclose(table[["ecl_12m", "ecl_lifetime", "ecl"]], 1250, rtol=1e-12)


def test_the_reference_loan_of_three_years(constant):
    # Three bullets make the exposures 1,000, 700 and 400.
    fit = constant(intensity([0.02, 0.03, 0.04]), horizon=3, dates=YEARS)
    table = fit.ecl(book(exposure=[300, 300, 400], periods=[1, 2, 3], stage=2))
    assert table["ecl"].sum() == pytest.approx(22.883810, abs=5e-7)
    assert table["ecl_12m"].sum() == pytest.approx(0.02 * 450 / 1.05)


def test_the_reference_scenarios_are_weighted(constant):
    rows = pd.DataFrame({"firm": "a", "date": YEARS, "event": [0, None], "x": 0.0})
    fit = fwdint.ForwardModel("dsw", 1).given(rows, {"intercept": 0.0, "x": 1.0})
    shifts = np.log(intensity([0.03, 0.07, 0.17]))
    scenarios = pd.DataFrame({"scenario": ["up", "base", "down"], "weight": [0.2, 0.5, 0.3]})
    scenarios = scenarios.assign(date="2021", x_shift=shifts)
    table = fit.ecl(book(lgd=1, rate=0, periods=1), scenarios=scenarios)
    columns = ["scenario_up", "scenario_base", "scenario_down", "ecl"]
    assert_allclose(table[columns], [[30, 70, 170, 92]], rtol=1e-12)


@pytest.mark.parametrize("rate", [0.0, 0.08, -0.01])
@pytest.mark.parametrize("amortization", ["bullet", "linear", "annuity"])
def test_losses_follow_a_schedule_of_payments_and_compete_with_other_exits(
    constant, amortization, rate
):
    fit, term, monthly = constant(0.1, other=0.3), 30, (1 + rate) ** (1 / 12) - 1
    chances = np.diff(fit.predict(range(1, term + 1))["pd"], prepend=0)
    instalment = 1000 / sum((1 + monthly) ** -k for k in range(1, term + 1))
    owed, losses = 1000, []
    for k, chance in enumerate(chances, 1):
        losses.append(chance * 0.45 * owed / (1 + monthly) ** k)
        owed -= {"bullet": 0, "linear": 1000 / term, "annuity": instalment - owed * monthly}[
            amortization
        ]
    table = fit.ecl(book(periods=term, rate=rate, amortization=amortization, stage=[1, 2, 3]))
    assert_allclose(table["ecl"], [sum(losses[:12]), sum(losses), 450], rtol=1e-10)


def test_a_loan_that_outlasts_the_horizon_keeps_the_last_rates_and_says_so(constant):
    loans = book(periods=[5, 50], stage=2)
    with pytest.warns(FwdintWarning, match="horizon of 6 months ends before 1 of .*'L1'"):
        short = constant(0.1, other=0.3, horizon=6).ecl(loans)
    whole = constant(0.1, other=0.3).ecl(loans)
    assert_allclose(short[["ecl_12m", "ecl"]], whole[["ecl_12m", "ecl"]], rtol=1e-10)
    assert list(short["extrapolated_periods"]) == [0, 44]


def test_a_loan_without_a_pd_is_listed_and_not_given_zero(constant):
    with pytest.warns(FwdintWarning, match="no PD .* 1 of .*'L1'.*differ only in case"):
        table = constant(0.1).ecl(book(firm=["b", "A", "c"], stage=[3, 1, 3]))
    assert_allclose(table["ecl"], [450, np.nan, 450])
    assert list(table["note"]) == ["", "no PD: the firm is not in the panel", ""]


def test_a_firm_that_has_defaulted_since_its_last_row_is_pointed_out():
    rows = pd.DataFrame({"firm": "a", "date": ["2020-01", "2020-02"], "event": [0, 1]})
    fit = fwdint.ForwardModel("dsw", 12, covariates=[]).given(rows, {"intercept": -2})
    with pytest.warns(FwdintWarning, match="have defaulted since 2020-02"):
        fit.ecl(book())


def test_loans_are_staged_by_the_rise_of_the_pd_since_origination(plain):
    now, then = (plain.predict(12, date=d).set_index("firm")["pd"] for d in (None, "2001-06"))
    loans = book(firm=now.index, origination="15/06/2001")
    with pytest.warns(FwdintWarning, match="no PD at origination"):
        table = plain.ecl(loans, stage_ratio=1.5, stage_floor=0.05)
    risen = (now >= 1.5 * then.reindex(now.index)) & (now > 0.05)
    assert 0 < risen.sum() < len(risen)
    assert list(table["stage"]) == list(1 + risen)
    assert_allclose(table["pd_origination"], then.reindex(now.index), rtol=1e-12)
    assert set(plain.ecl(loans)["stage"]) == {1}


def test_each_scenario_is_that_of_predict(conditioned, write):
    dates = pd.period_range("2002-06", periods=11, freq="M").astype(str)
    today = conditioned.panel.series(["rate"])[-1, 0]
    paths = {
        name: pd.DataFrame({"date": dates, "rate": today + slope * np.arange(1, 12)})
        for name, slope in (("up", 0.1), ("down", -0.1))
    }
    text = pd.concat([one.assign(scenario=n, weight=0.5) for n, one in paths.items()]).to_csv(
        index=False
    )
    pds = [conditioned.predict(12, scenario=one, paths=64) for one in paths.values()]
    loans = book(firm=pds[0]["firm"], exposure=1, lgd=1, rate=0)
    table = conditioned.ecl(loans, scenarios=write(text), paths=64)
    assert_allclose(table["ecl"], (pds[0]["pd"] + pds[1]["pd"]) / 2, rtol=1e-12)

    lines = text.splitlines()
    lines[14] = "2002-08,high,down,0.5"
    with pytest.raises(InputError, match=r"'down': .*paths.csv, line 15, column 'rate'"):
        conditioned.ecl(loans, scenarios=write("\n".join(lines), "paths.csv"), paths=64)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([0.5, 0.5, 0.4], "add up to 0.9"),
        ([0.5, 0.4, 0.5], "row 2, column 'weight': 'a' has the weight 0.4 here"),
        ([50, 50, 50], "row 1, column 'weight': 50 is not"),
        ([0.5, 0.5, None], "row 3, column 'weight': the value is missing"),
    ],
)
def test_bad_weights_are_refused(constant, weights, message):
    dates = ["2020-03", "2020-04", "2020-03"]
    scenarios = pd.DataFrame({"scenario": [*"aab"], "weight": weights, "date": dates})
    with pytest.raises(InputError, match=message):
        constant(0.1).ecl(book(), scenarios=scenarios)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("exposure", -1, "negative"),
        ("exposure", None, "missing"),
        ("lgd", 45, "Write 45% as 0.45"),
        ("rate", 5, "Write 5% as 0.05"),
        ("periods", 0, "months left to run"),
        ("periods", 2.5, "whole number"),
        ("stage", 4, "1, 2 or 3"),
        ("amortization", "balloon", "bullet, linear or annuity"),
        ("origination", "2021-01", "after the date of the PDs"),
        ("origination", "soon", "soon"),
    ],
)
def test_a_bad_loan_is_refused_with_its_row(constant, write, column, cell, message):
    loans = book(stage=[1, 1], amortization="linear", origination="2020-01").astype(object)
    loans.loc[1, column] = cell
    with pytest.raises(InputError, match=f"loans.csv, line 3, column '{column}': .*{message}"):
        constant(0.1).ecl(write(loans.to_csv(index=False), "loans.csv"), stage_ratio=2)


def test_repeated_loans_misspelt_columns_and_blank_stages_do_not_pass_in_silence(constant):
    fit = constant(0.1)
    with pytest.raises(InputError, match="the loan 'x' on data rows 1 and 2"):
        fit.ecl(book(loan=["x", "x"]))
    with pytest.warns(FwdintWarning, match="its column 'ifrs_stage' is not read"):
        fit.ecl(book(ifrs_stage=2))
    with pytest.warns(FwdintWarning, match="no stage on data row 2, so 1 is assumed"):
        assert list(fit.ecl(book(stage=[2, None]))["stage"]) == [2, 1]
