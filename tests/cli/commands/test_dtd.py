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
    assert "drift" in cli.refusal("dtd {} --rate 0.03 --drift none", file)
