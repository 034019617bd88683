"""The distance to default, against simulated assets and a plain solver."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

from fwdint import FwdintWarning, InputError, distance_to_default, read_panel

ESTIMATES = ["dtd", "assets", "asset_volatility", "asset_drift"]


def call(assets, debt, rate, volatility, maturity=1.0):
    spread = volatility * np.sqrt(maturity)
    upper = (np.log(assets / debt) + rate * maturity) / spread + spread / 2
    return assets * ndtr(upper) - debt * np.exp(-rate * maturity) * ndtr(upper - spread)


def market(dates, firms=1, volatility=0.3, debt=60.0, maturity=1.0):
    """Assets move alike between any two rows, so weekends are no longer than other nights."""
    dates = pd.DatetimeIndex(dates)
    step = (dates[-1] - dates[0]).days / 365.25 / (len(dates) - 1)
    shocks = np.random.default_rng(0).standard_normal((firms, len(dates)))
    assets = 100 * np.exp(np.cumsum(0.05 * step + volatility * step**0.5 * shocks, axis=1)).ravel()
    columns = {
        "firm": np.repeat([f"f{firm:03d}" for firm in range(firms)], len(dates)),
        "date": np.tile(dates.strftime("%Y-%m-%d"), firms),
        "equity": call(assets, debt, 0.03, volatility, maturity),
        "debt": debt,
        "rate": 0.03,
        "true_assets": assets,
    }
    return pd.DataFrame(columns)


@pytest.fixture
def monthly():
    return market(pd.date_range("2010-01-31", periods=40, freq="ME"), firms=2)


@pytest.mark.parametrize(("volatility", "debt"), [(0.3, 30.0), (0.3, 90.0), (0.04, 92.0)])
@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_a_simulated_asset_volatility_is_recovered(volatility, debt, missing):
    frame = market(pd.bdate_range("2018-12-31", "2019-12-31"), 100, volatility, debt)
    frame = frame[(np.random.default_rng(1).random(len(frame)) >= missing)]
    table = distance_to_default(frame, min_prices=150).groupby("firm").tail(1).merge(frame)
    assert len(table) == 100 and (table["status"] == "ok").all()
    errors = table["asset_volatility"] / volatility - 1
    # Four standard errors of the mean over the firms.
    assert abs(errors.mean()) < 4 * errors.std() / 10


@pytest.mark.parametrize(("volatility", "debt"), [(0.3, 30.0), (0.3, 130.0), (0.04, 97.0)])
def test_assets_whose_sample_volatility_is_the_true_one_are_recovered_exactly(volatility, debt):
    shocks = np.random.default_rng(0).standard_normal(36)
    assets = 100 * np.exp(np.append(0, shocks / shocks.std(ddof=1)).cumsum() * volatility / 12**0.5)
    dates = pd.period_range("2010-01", periods=37, freq="M")
    equity = call(assets, debt, 0.03, volatility)
    frame = pd.DataFrame({"firm": "a", "date": dates, "equity": equity, "debt": debt})
    row = distance_to_default(frame, rate=0.03, window=36).iloc[-1]
    # The iteration stops at a relative change of 1e-8.
    assert row["asset_volatility"] == pytest.approx(volatility, rel=1e-6)
    assert row["assets"] == pytest.approx(assets[-1], rel=1e-6)


@pytest.mark.parametrize("maturity", [1.0, 2.5])
def test_it_is_the_papers_iteration(maturity):
    frame = market(pd.date_range("2010-01-31", periods=30, freq="ME"))
    frame["debt"] += np.arange(30) // 3
    frame["rate"] += np.arange(30) / 1000
    window = frame.tail(25)
    assets = (window["equity"] + window["debt"]).to_numpy()
    for _ in range(40):
        volatility = np.diff(np.log(assets)).std(ddof=1) * 12**0.5
        assets = [
            brentq(
                lambda v, r=row, s=volatility: call(v, r.debt, r.rate, s, maturity) - r.equity,
                1,
                1e4,
            )
            for row in window.itertuples()
        ]
    growth = np.diff(np.log(assets)).mean() * 12
    last = window.iloc[-1]
    drifts = {"estimated": growth + volatility**2 / 2, "rate": last["rate"], 0.06: 0.06}
    for drift, mean in drifts.items():
        row = distance_to_default(frame, window=24, maturity=maturity, drift=drift).iloc[-1]
        margin = np.log(assets[-1] / last["debt"]) + (mean - volatility**2 / 2) * maturity
        expected = [margin / (volatility * maturity**0.5), assets[-1], volatility, mean]
        # The iteration stops at a relative change of 1e-8.
        assert row[ESTIMATES].tolist() == pytest.approx(expected, rel=1e-6)
        assert row["prices"] == 25


def test_no_result_depends_on_later_rows_other_firms_order_or_units(monthly):
    whole = distance_to_default(monthly)
    early = monthly[(monthly["date"] < "2012") & (monthly["firm"] == "f001")]
    part = distance_to_default(early.sample(frac=1, random_state=0))
    assert (part["status"] == "ok").sum() == 13
    pd.testing.assert_frame_equal(
        part, whole.loc[early.index].reset_index(drop=True), check_exact=True
    )
    cents = monthly.assign(equity=monthly["equity"] * 1e11, debt=monthly["debt"] * 1e11)
    np.testing.assert_allclose(distance_to_default(cents)["dtd"], whole["dtd"], rtol=1e-6)


def test_month_ends_are_some_of_every_row_and_make_a_panel():
    frame = market(pd.bdate_range("2019-01-01", "2019-10-31"), firms=2)
    frame.loc[frame["date"] == "2019-09-30", "equity"] = np.nan
    ends, every = distance_to_default(frame), distance_to_default(frame, every_row=True)
    assert len(ends) == 20 and len(every) == len(frame) and "2019-09-27" in set(ends["date"])
    pd.testing.assert_frame_equal(ends, ends[["firm", "date"]].merge(every), check_exact=True)
    rows = ends.dropna()[["firm", "date", "dtd"]].assign(event=0)
    assert read_panel(rows).frequency == "monthly"


def test_forms_of_debt_rates_and_dates_agree(monthly):
    expected = distance_to_default(monthly)[ESTIMATES]
    forms = [
        monthly.drop(columns="debt").assign(short_debt=20.0, long_debt=80.0),
        monthly.assign(debt=monthly["debt"].where(monthly.index % 4 == 0)),
        monthly.assign(rate=monthly["rate"].where(monthly.index % 2 == 0)),
        monthly.assign(date=monthly["date"].str[:7]),
        monthly.assign(date=pd.to_datetime(monthly["date"])),
        monthly.rename(columns=str.title),
    ]
    for form in forms:
        pd.testing.assert_frame_equal(distance_to_default(form)[ESTIMATES], expected)
    given = distance_to_default(monthly.drop(columns="rate"), rate=0.03)
    pd.testing.assert_frame_equal(given[ESTIMATES], expected)


def test_quarters_need_a_longer_window():
    frame = market(pd.date_range("2010-03-31", periods=24, freq="QE"))
    named = frame.assign(date=pd.PeriodIndex(frame["date"], freq="Q").astype(str))
    with pytest.raises(InputError, match=r"most in one window is 5.*longer window"):
        distance_to_default(named)
    row = distance_to_default(named, window=60).iloc[-1]
    assert (row["date"], row["prices"]) == ("2015Q4", 21)
    assert row["dtd"] == distance_to_default(frame, window=60)["dtd"].iloc[-1]


def test_rows_without_a_distance_say_why(monthly):
    one_firm = monthly[monthly["firm"] == "f000"]
    firms = {
        "ok": one_firm,
        "no_debt": one_firm.assign(debt=0.0),
        "constant_price": one_firm.assign(equity=50.0, rate=np.linspace(0.01, 0.05, 40)),
        "short_history": one_firm.tail(11),
        "missing_input": one_firm.assign(debt=one_firm["debt"].where(one_firm.index <= 20)),
    }
    table = distance_to_default(pd.concat(rows.assign(firm=name) for name, rows in firms.items()))
    last = table.groupby("firm").tail(1)
    assert last["firm"].tolist() == last["status"].tolist() == sorted(firms)
    # A debt is carried for 18 months, and never to the next firm.
    assert (table["status"] == "missing_input").sum() == 1
    assert table[ESTIMATES].notna().eq(table["status"] == "ok", axis=0).all(axis=None)
    late = monthly.assign(debt=monthly["debt"].mask(monthly.index == 40))
    assert distance_to_default(late)["status"][40] == "missing_input"


def test_a_window_that_does_not_converge_is_flagged(monthly):
    monthly.loc[monthly["firm"] == "f000", "debt"] = 1e-3
    with pytest.warns(FwdintWarning, match=r"within 2 iterations in \d+ windows.*'f001'"):
        table = distance_to_default(monthly, iterations=2)
    assert set(table["status"][table["firm"] == "f000"]) == {"short_history", "ok"}
    failed = table[table["status"] == "not_converged"]
    assert len(failed) and failed[ESTIMATES].isna().all(axis=None)


def test_a_nearly_worthless_firm_still_solves_the_pricing_equation(monthly):
    monthly["equity"] *= 1e-4
    table = distance_to_default(monthly).dropna().merge(monthly)
    assert len(table) == 58
    prices = call(table["assets"], 60.0, 0.03, table["asset_volatility"])
    np.testing.assert_allclose(prices, table["equity"], rtol=1e-6)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("equity", -3.0, "data row 6, column 'equity': -3 cannot be used"),
        ("equity", 0.0, "above 0"),
        ("equity", "high", "'high' is not a number.*stands for no value.$"),
        ("debt", -1.0, "data row 6, column 'debt'"),
        ("debt", np.inf, "infinite"),
        ("rate", 5.0, "0.05 for 5%"),
        ("date", "2010-05", "data rows 5 and 6: firm 'f000' appears twice"),
        ("date", "06/07/2010", "data row 6, column 'date'"),
        ("date", "6", "does not say when"),
    ],
)
def test_a_bad_cell_is_located(monthly, column, value, message):
    monthly[column] = monthly[column].astype(object)
    monthly.loc[5, column] = value
    with pytest.raises(InputError, match=message):
        distance_to_default(monthly)


def test_bad_columns_are_named(monthly):
    apart = monthly.assign(debt=monthly["debt"].where(monthly["firm"] == "f000"))
    cases = {
        "no column 'equity'": monthly.drop(columns="equity"),
        "no column 'rate'": monthly.drop(columns="rate"),
        "no column 'long_debt'": monthly.rename(columns={"debt": "short_debt"}),
        "both 'debt' and 'long_debt'": monthly.assign(long_debt=1.0),
        "more than one column named 'debt'": monthly.assign(Debt=1.0),
        "'debt' is blank throughout": monthly.assign(debt=np.nan),
        "No row has": apart.assign(equity=monthly["equity"].where(apart["debt"].isna())),
        "no rows": monthly.head(0),
    }
    for message, frame in cases.items():
        with pytest.raises(InputError, match=message):
            distance_to_default(frame)
    with pytest.warns(FwdintWarning, match="read as 40% a year"):
        distance_to_default(monthly.assign(rate=0.4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rate": 0.03}, "a rate is given too"),
        ({"rate": 3}, "0.05 for 5%"),
        ({"window": 0}, "window"),
        ({"min_prices": 2}, "minimum of prices"),
        ({"iterations": 1.5}, "iterations"),
        ({"maturity": np.nan}, "maturity"),
        ({"drift": "zero"}, "drift"),
        ({"drift": 6}, "drift"),
    ],
)
def test_bad_arguments_are_refused(monthly, arguments, message):
    with pytest.raises(InputError, match=message):
        distance_to_default(monthly, **arguments)
