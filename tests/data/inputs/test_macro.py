"""Macro series at other frequencies and in several files, and columns that nothing uses."""

import numpy as np
import pandas as pd
import pytest

from fwdint.data import Panel, read_panel
from fwdint.data.covariates.interpolation import interpolate
from fwdint.data.cross_section import read_cross_section
from fwdint.errors import FwdintWarning, InputError

NAN = np.nan
MONTHS = pd.period_range("2019-12", "2020-07", freq="M").astype(str)
ROWS = pd.DataFrame({"firm": "A", "date": MONTHS, "event": 0})
QUARTERS = ["2019Q4", "2020Q1", "2020Q2"]


def macro(dates, **series):
    return pd.DataFrame({"date": dates, **series})


def column(panel):
    return panel.values[:, 0].tolist()


def test_interpolation_leaves_an_overdue_value_missing():
    values = np.array([NAN, 0, NAN, NAN, 3, NAN, NAN, NAN, NAN, NAN, 9, NAN])
    held = [NAN, 0, 0, 0, 3, 3, 3, NAN, NAN, NAN, 9, 9]
    np.testing.assert_array_equal(interpolate(values, "hold", 3), held)
    np.testing.assert_array_equal(interpolate(values, "linear", 3), [NAN, 0, 1, 2, *held[4:]])


@pytest.mark.parametrize(
    "dates",
    [
        QUARTERS,
        ["2019-12-31", "2020-03-31", "2020-06-30"],
        ["2019-10-01", "2020-01-01", "2020-04-01"],
    ],
)
def test_a_quarterly_value_is_held_from_the_end_of_its_quarter(dates):
    gdp = macro(dates, gdp=[0, 3, 9])
    with pytest.raises(InputError, match="--interpolate hold or linear"):
        read_panel(ROWS, macro=gdp)
    whole = read_panel(ROWS, macro=gdp, interpolate="hold")
    assert column(whole) == [0, 0, 0, 3, 3, 3, 9, 9]

    early = read_panel(ROWS, macro=gdp, interpolate="hold", until="2020-01")
    stored = Panel._from_tables(early._tables(), early._options())
    with pytest.raises(InputError, match=r"'gdp' for 2020-03.*at most 3 months"):
        stored.merge(ROWS)
    assert stored.merge(ROWS, macro=[gdp[1:2], gdp[2:]])[0] == whole
    april = ROWS[ROWS.date == "2020-04"]
    assert column(read_cross_section(stored, april, gdp[1:2], ("gdp",), None)) == [3]


def test_linear_interpolation_says_that_it_looks_ahead_and_stops_at_until():
    with pytest.warns(FwdintWarning, match="'gdp' that were known up to 2 months later"):
        panel = read_panel(ROWS, macro=macro(QUARTERS, gdp=[0, 3, 9]), interpolate="linear")
    assert column(panel) == [0, 1, 2, 3, 5, 7, 9, 9]
    assert column(panel.until("2020-05")) == [0, 1, 2, 3, 3, 3]
    assert "looks ahead" in panel.audit()["recipe"]["steps"][0]
    with pytest.raises(InputError, match="must be hold or linear"):
        read_panel(ROWS, interpolate="cubic")


def test_a_panel_as_an_update_must_have_dated_its_series_alike():
    gdp = macro(["2019-10-01", "2020-01-01", "2020-04-01"], gdp=[0, 3, 9])
    whole = read_panel(ROWS, macro=gdp, interpolate="hold")
    assert whole.until("2020-01").merge(whole)[0] == whole
    with pytest.raises(InputError, match="the same --interpolate"):
        whole.merge(read_panel(ROWS, macro=gdp, covariates=[]))


def test_a_hole_in_a_monthly_series_is_not_interpolated():
    with pytest.raises(InputError, match="no value of 'rate' for 2020-02"):
        read_panel(ROWS, macro=macro(MONTHS, rate=[1, 1, NAN, *[1] * 5]), interpolate="hold")


def test_each_series_of_a_file_closes_a_period_at_its_frequency():
    mixed = macro(MONTHS[1:], rate=np.arange(1, 8), gdp=[5, NAN, NAN, 6, NAN, NAN, 7])
    quarterly = pd.DataFrame({"firm": "A", "date": ["2020Q1", "2020Q2", "2020Q3"], "event": 0})
    panel = read_panel(quarterly, macro=mixed, covariates=["gdp"])
    np.testing.assert_array_equal(panel.series(["rate", "gdp"]), [[3, 5], [6, 6], [NAN, 7]])


def test_files_may_continue_a_series_but_not_contradict_it():
    rate = macro(MONTHS, rate=np.arange(8))
    assert read_panel(ROWS, macro=[rate[:5], rate[3:]]) == read_panel(ROWS, macro=rate)
    with pytest.raises(InputError, match=r"'rate' at 0 in 2019-12.*has 1"):
        read_panel(ROWS, macro=[rate, rate.assign(rate=1)])


def test_unused_columns_cause_no_refusal_in_any_file():
    rows = ROWS.assign(x=1.0, line=np.arange(8), version=1, industry="a")
    rates = macro(MONTHS, rate=2.0, line=0, period="M01", code=5)
    files = [rates, macro(QUARTERS, gdp=1), macro(MONTHS, code=6)]
    repeated = pd.concat([rows, rows[:1].assign(line=99)])
    options = {"covariates": ["x", "rate"], "group": "industry", "until": "2020-03"}
    panel = read_panel(repeated, macro=files, **options)
    assert panel.series(["version"]).ravel().tolist() == [1] * 4

    spoilt = rates.assign(code="1 or 2")
    for new in (rows.drop(columns="version"), rows.assign(version="1.2.3", code="text")):
        merged, changes = panel.merge(new, macro=spoilt)
        assert (merged.values.tolist(), changes.revised_rows) == ([[1, 2]] * 8, 0)
    with pytest.warns(FwdintWarning, match="'industry'.*not used"):
        scored = read_cross_section(panel, rows.assign(industry=""), spoilt, ("x", "rate"), None)
    assert scored.values.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="'1 or 2' is not a number"):
        panel.merge(rows, macro=rates.assign(rate="1 or 2"))
