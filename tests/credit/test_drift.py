import warnings

import numpy as np
import pandas as pd
import pytest

import fwdint
from fwdint import FwdintWarning
from fwdint.credit.drift import binned_stability
from fwdint.credit.jumps import find_jumps

MODEL = fwdint.ForwardModel("dsw", 1, covariates=["x1", "x2", "rate"])
CURVES = {"intercept": -2, "x1": -0.5, "x2": 0.1, "rate": 0.0}


@pytest.fixture
def frame(history):
    return history.astype({"date": str})


def test_the_reference_stability_index_and_a_shift_in_a_common_indicator():
    sample, today = (np.repeat([0.0, 1, 2], counts) for counts in ([50, 30, 20], [40, 35, 25]))
    assert binned_stability(sample, today) == pytest.approx(0.0411791, abs=5e-8)  # its last digit
    sample, today = (np.repeat([0.0, 1], counts) for counts in ([2, 98], [50, 50]))
    assert binned_stability(sample, today) == pytest.approx(0.48 * np.log(25 * 1.96))


def test_drift_compares_today_with_the_calibration_sample(frame):
    today = frame["date"] == "2002-06"
    frame.loc[today, "x1"] += 3
    frame.loc[frame.index[today][::4], "x2"] = np.nan
    options = {"winsorize": 0.05, "missing": "last,median", "calibrate_until": "2002-01"}
    table = MODEL.given(fwdint.read_panel(frame, **options), CURVES).drift()
    assert list(table)[:4] == ["variable", "psi", "clipped_share", "filled_share"]
    table, sample = table.set_index("variable"), frame.loc[frame["date"] < "2002-01", "x1"]
    inside = frame.loc[today, "x1"].between(*sample.quantile([0.05, 0.95]))
    assert table.loc["x1", "clipped_share"] == pytest.approx(1 - inside.mean())
    assert list(table["filled_share"]) == [0, frame.loc[today, "x2"].isna().mean(), 0]
    assert table.loc["x1", "status"] == "large"
    assert set(table["sample_until"]) == {"2001-12"}
    assert np.isnan(table.loc["rate", "psi"])
    assert table.loc["rate", "status"].startswith("series")


def test_the_index_is_taken_over_deciles():
    sample, today = np.arange(1000.0), np.arange(1000.0) ** 2 / 1000
    shares = np.histogram(today, [-1, *np.arange(99, 900, 100) + 1e-9, 1000])[0] / 1000
    assert binned_stability(sample, today) == pytest.approx((shares - 0.1) @ np.log(shares / 0.1))


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("x1", lambda x: 100 * x, "typical size"),
        ("x1", lambda x: x / 1000, "typical size"),
        ("x2", lambda x: -x, "rank correlation of -"),
        ("x2", lambda x: x + 10, "the (median|typical size)"),
        ("x2", lambda x: x * np.nan, "blank in 100%"),
        ("rate", lambda x: x / 100, "it moves from"),
    ],
)
def test_an_update_warns_of_a_jump_that_winsorizing_would_hide(frame, column, change, message):
    panel = fwdint.read_panel(frame, until="2002-05", winsorize=0.05, missing="median")
    news = frame[frame["date"] >= "2002-05"].copy()
    today = news["date"] == "2002-06"
    news.loc[today, column] = change(news.loc[today, column])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FwdintWarning)
        MODEL.given(panel, CURVES).update(news)
    jumps = pd.Series([str(one.message) for one in caught if " jumps on " in str(one.message)])
    assert list(jumps.str.match(f"'{column}' jumps on 2002-06: .*{message}")) == [True]


def test_a_whole_file_in_new_units_is_a_jump_and_ordinary_months_are_not(frame, known):
    whole = fwdint.read_panel(frame)
    for date in ("2000-02", "2000-07", "2001-06", "2002-05"):
        assert find_jumps(whole.until(date), whole, whole.covariates) == []
    corrected = frame.assign(x2=frame["x2"].where(frame.index % 3 > 0, frame["x2"] * 100))
    assert find_jumps(fwdint.read_panel(corrected, winsorize=0.25), whole, ["x2"]) == []
    rescaled = fwdint.read_panel(frame.assign(x2=frame["x2"] * 100))
    (message,) = find_jumps(known, rescaled, whole.covariates)
    assert "'x2' jumps" in message
    assert "revised values" in message
