import numpy as np
import pandas as pd
import pytest

import fwdint


@pytest.fixture
def prices():
    dates = pd.period_range("2010-01", periods=20, freq="M").astype(str)
    equity = 40 * np.exp(0.1 * np.random.default_rng(0).standard_normal(20).cumsum())
    return pd.DataFrame({"firm": "007", "date": dates, "equity": equity, "debt": 60.0})


def test_the_command_prints_what_the_function_returns(cli, write, prices):
    flags = "--rate 0.03 --window 18 --min-prices 10 --maturity 2 --drift 0.06"
    table = cli.table(f"dtd {{}} {flags}", write(prices))
    expected = fwdint.distance_to_default(
        prices, rate=0.03, window=18, min_prices=10, maturity=2, drift=0.06
    )
    assert list(table.columns[:3]) == ["firm", "date", "dtd"] and set(table["firm"]) == {"007"}
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)


def test_flagged_rows_are_counted_and_bad_input_is_one_message(cli, write, prices):
    file = write(prices)
    result = cli("dtd {} --rate 0.03 --format json", file)
    assert result.err == "11 of 20 rows have no distance: 11 short_history.\n"
    assert result.json()[0]["dtd"] is None
    assert "no column 'rate'" in cli.refusal("dtd {}", file)
    assert "drift" in cli.refusal("dtd {} --rate 0.03 --drift zero", file)


def test_the_likelihood_takes_its_flags(cli, write, prices):
    prices = prices.assign(other_liabilities=100.0, book_assets=200.0)
    flags = "--rate 0.03 --method mle --other-share 0.4 --drift none"
    expected = fwdint.distance_to_default(
        prices, rate=0.03, method="mle", other_share=0.4, drift="none"
    )
    table = cli.table(f"dtd {{}} {flags}", write(prices))
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    assert set(table["default_point"]) == {100}


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}])
def test_a_joined_panel_fits_as_one_merged_by_hand(cli, write, frame, tmp_path, style):
    frame = frame[frame["firm"].isin(frame["firm"].unique()[:120])].round(3)
    months = pd.period_range("1999-01", "2002-06", freq="M").astype(str)
    prices = pd.MultiIndex.from_product([frame["firm"].unique(), months], names=["firm", "date"])
    walks = np.random.default_rng(0).standard_normal((120, len(months))).cumsum(axis=1)
    prices = prices.to_frame(index=False).assign(equity=40 * np.exp(0.1 * walks.ravel()), debt=60)
    frame.to_csv(tmp_path / "panel.csv", index=False, **style)
    files = write(prices), tmp_path / "panel.csv", tmp_path / "joined.csv"
    cli("dtd {} --rate 0.03 --drift none --join {} --out {}", *files)
    cli("fit {} --store {} --model spot", files[2], tmp_path / "store")
    distances = fwdint.distance_to_default(prices, rate=0.03, drift="none")
    expected = fwdint.SpotModel("spot").fit(frame.merge(distances[["firm", "date", "dtd"]]))
    fitted = fwdint.load(tmp_path / "store").coefficients()
    assert list(fitted.index) == ["intercept", "x1", "x2", "rate", "dtd"]
    pd.testing.assert_series_equal(fitted, expected.coefficients(), rtol=1e-9)  # rounding
