"""Maximum likelihood and other liabilities, against a plain likelihood and simulated assets."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import log_ndtr, ndtr

from fwdint import FwdintWarning, InputError, distance_to_default

RATE = 0.03
MONTHS = pd.date_range("2010-01-31", periods=37, freq="ME")


def call(assets, point, volatility, rate=RATE, maturity=1.0):
    spread = volatility * maturity**0.5
    d1 = (np.log(assets / point) + rate * maturity) / spread + spread / 2
    return assets * ndtr(d1) - point * np.exp(-rate * maturity) * ndtr(d1 - spread), d1


def banks(dates, firms, share=0.6, volatility=0.08):
    """Simulated banks, whose balance sheets change four times a year."""
    random, shape = np.random.default_rng(0), (firms, len(dates))
    step = (dates[-1] - dates[0]).days / 365.25 / (len(dates) - 1)
    quarter = pd.factorize(dates.to_period("Q"))[0]
    book, mix = np.exp(0.05 * random.standard_normal((2, *shape)).cumsum(axis=2))[:, :, quarter]
    returns = volatility * step**0.5 * random.standard_normal(shape)
    assets = (25 + 75 * share) * book * np.exp(returns.cumsum(axis=1))
    debt, other = 15 * book, 75 * book * mix
    columns = {
        "equity": call(assets, debt + share * other, volatility)[0],
        "debt": debt,
        "other_liabilities": other,
        "book_assets": 100 * book,
        "true_dtd": np.log(assets / (debt + share * other)) / volatility,
    }
    keys = {"firm": np.repeat(range(firms), len(dates)), "date": np.tile(dates, firms)}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def estimate(frame, **options):
    """Each firm's last result, from a window of all its prices."""
    prices = int(frame.groupby("firm").size().min())
    chosen = {"rate": RATE, "method": "mle", "window": 60, "min_prices": prices} | options
    table = distance_to_default(frame, **chosen).groupby("firm").tail(1)
    return table.sort_values("firm", key=lambda names: names.astype(int))


def plain_likelihood(frame, volatility, share, maturity):
    """The log likelihood of monthly prices, the last asset value, and the mean m."""
    point = (frame["debt"] + share * frame["other_liabilities"]).to_numpy()
    equity = frame["equity"].to_numpy()
    assets = equity + point
    for _ in range(100):
        value, d1 = call(assets, point, volatility, maturity=maturity)
        assets = assets - (value - equity) / ndtr(d1)
    x = np.log(assets / frame["book_assets"].to_numpy())
    squares = 12 * ((np.diff(x) - np.diff(x).mean()) ** 2).sum()
    value = -(len(x) - 1) * np.log(volatility) - squares / (2 * volatility**2)
    return value - x[1:].sum() - log_ndtr(d1[1:]).sum(), assets[-1], 12 * np.diff(x).mean()


@pytest.mark.parametrize(
    ("share", "given", "maturity"), [(0.6, None, 1), (0.6, 0.4, 2), (0, None, 1), (1, None, 1)]
)
def test_it_maximizes_the_plain_likelihood(share, given, maturity):
    frame = banks(MONTHS, 1, share)
    row = estimate(frame, other_share=given, maturity=maturity).iloc[0]
    best = minimize(
        lambda point: -plain_likelihood(frame, np.exp(point[0]), point[1], maturity)[0],
        [np.log(0.1), given or 0.5],
        bounds=[(-5, 0), (given or 0, given or 1)],
        method="SLSQP",
        tol=1e-12,
    )
    volatility, found = row["asset_volatility"], row["other_share"]
    value, assets, growth = plain_likelihood(frame, volatility, found, maturity)
    # Both stop within 1e-5 of the peak, where the likelihood is flat to the square of that.
    assert value > -best.fun - 1e-8
    assert [np.log(volatility), found] == pytest.approx(best.x, abs=1e-4)
    point = frame["debt"].iloc[-1] + found * frame["other_liabilities"].iloc[-1]
    distance = (np.log(assets / point) + growth * maturity) / (volatility * maturity**0.5)
    assert [row["dtd"], row["default_point"]] == pytest.approx([distance, point], rel=1e-8)


@pytest.mark.parametrize(
    ("week", "missing"), [("Mon Tue Wed Thu Fri", 0), ("Sun Mon Tue Wed Thu", 0.3)]
)
def test_the_truth_is_recovered_from_simulated_daily_assets(week, missing):
    frame = banks(pd.bdate_range("2018-01-01", "2019-12-31", freq="C", weekmask=week), 60)
    frame = frame[(np.random.default_rng(1).random(len(frame) // 60) >= missing).tolist() * 60]
    table = estimate(frame, window=24, drift="none")
    truth = {
        "asset_volatility": 0.08,
        "other_share": 0.6,
        "dtd": frame.groupby("firm")["true_dtd"].last().to_numpy(),
    }
    assert (table["status"] == "ok").all()
    for name, true in truth.items():
        errors = table[name] - true
        # Four standard errors of the mean over the firms.
        assert abs(errors.mean()) < 4 * errors.std() / 60**0.5, name
    # A share that the prices said nothing of would be spread over 0 to 1, with an sd of 0.29.
    assert table["other_share"].std() < 0.29 / 2


@pytest.mark.parametrize("method", ["iteration", "mle"])
def test_the_reference_firm(method):
    """The reference value, after a history that is scaled to give the firm's asset volatility."""
    share, volatility, rate = 0.5671159, 0.14797436, 0.0047
    liabilities = {"short_debt": 1282.5, "long_debt": 1657.5, "other_liabilities": 1292.2}
    walk = np.random.default_rng(0).standard_normal(37).cumsum()

    def result(scale):
        equity = 1218.43 * np.exp(scale * (walk - walk[-1]))
        frame = pd.DataFrame({"firm": 1, "date": MONTHS, "equity": equity, **liabilities})
        return estimate(frame, rate=rate, method=method, other_share=share, drift="none").iloc[0]

    row = result(brentq(lambda s: result(s)["asset_volatility"] - volatility, 0.05, 0.3, xtol=1e-9))
    assert row["dtd"] == pytest.approx(2.385242, abs=1e-6)  # its printed digits
    assert row["asset_drift"] == row["asset_volatility"] ** 2 / 2


def test_no_result_depends_on_later_rows_other_firms_or_units():
    frame = banks(MONTHS, 2)
    whole = distance_to_default(frame, rate=RATE, method="mle")
    early = frame[(frame["date"] < "2012") & (frame["firm"] == 1)]
    part = distance_to_default(early, rate=RATE, method="mle")
    expected = whole.loc[early.index].reset_index(drop=True)
    pd.testing.assert_frame_equal(part, expected, check_exact=True)
    amounts = ["equity", "debt", "other_liabilities", "book_assets"]
    frame[amounts] *= 1e9
    # The share is found to 1e-6, and the distance moves some ten times as far.
    scaled = distance_to_default(frame, rate=RATE, method="mle")
    np.testing.assert_allclose(scaled["dtd"], whole["dtd"], atol=1e-4)


def test_the_default_leaves_other_liabilities_out_and_says_so():
    frame = banks(MONTHS, 1).assign(book_assets="secret")
    table = distance_to_default(frame, rate=RATE)
    plain = distance_to_default(frame[["firm", "date", "equity", "debt"]], rate=RATE)
    pd.testing.assert_frame_equal(table, plain, check_exact=True)
    assert "'other_liabilities' is not used" in table.attrs["notes"][0]


def test_rows_without_a_share_or_a_distance_say_why():
    bank = banks(MONTHS, 1)
    firms = [
        bank.assign(other_liabilities=0.0),
        bank.assign(other_liabilities=0.0, debt=0.0),
        bank.assign(other_liabilities=bank["other_liabilities"].where(bank.index < 10)),
        bank.assign(debt=0.0),
    ]
    frame = pd.concat(rows.assign(firm=index) for index, rows in enumerate(firms))
    table = estimate(frame)
    assert table["status"].tolist() == ["ok", "no_debt", "missing_input", "ok"]
    assert table["other_share"].notna().tolist() == [False, False, False, True]
    with pytest.warns(FwdintWarning, match="did not converge"):
        assert estimate(bank, iterations=2)["status"].item() == "not_converged"
    with pytest.warns(FwdintWarning, match="no column 'book_assets'"):
        estimate(bank.drop(columns="book_assets"))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"method": "kmv"}, "'iteration' or 'mle'"),
        ({}, {"other_share": 60}, "from 0 to 1"),
        ({"other_liabilities": -1.0}, {}, "row 1, column 'other_liabilities'"),
        ({"book_assets": 0.0}, {}, "row 1, column 'book_assets'"),
        ({"other_liabilities": None}, {"other_share": 0.5}, "no column 'other_liabilities'"),
    ],
)
def test_bad_input_is_refused(columns, options, message):
    with pytest.raises(InputError, match=message):
        estimate(banks(MONTHS, 1).assign(**columns).dropna(axis=1), **options)
