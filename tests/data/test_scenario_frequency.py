"""Scenarios that are coarser than the model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fwdint
from fwdint import InputError
from fwdint.data.scenarios import ScenarioInputs, read_stress

INPUTS = ScenarioInputs("spot", ("x", "rate"), ("rate",), "", "", True, True)
QUARTERS = ["2022 Q1", "2022 Q2"]
FORMS = [
    QUARTERS,
    ["2022-03-31", "2022-06-30"],
    ["2022-03", "2022-06"],
    ["2022-01-01", "2022-04-01"],
]


def read(dates, interpolate, today="2021-12", horizon=7, **columns):
    rows = pd.DataFrame({"firm": ["a", "b"], "date": today, "x": [0, 1], "rate": 4.0})
    panel = fwdint.read_panel(rows, require_events=False)
    table = pd.DataFrame({"Scenario Name": "adverse", "Date": dates, **columns})
    return read_stress(table, panel, 0, horizon, INPUTS, interpolate, {})


@pytest.mark.filterwarnings("ignore:.*first day of each quarter")
@pytest.mark.parametrize("dates", FORMS)
@pytest.mark.parametrize(
    ("method", "path"), [("hold", [0, 3, 3, 3, 9, 9, 9]), ("linear", [0, 1, 2, 3, 5, 7, 9])]
)
def test_a_quarters_value_is_held_through_it_or_reached_at_its_end(dates, method, path):
    parts = read(dates, method, rate=[7, 13], x_shift=[3, 9])
    assert_allclose(parts.values[:, 0], 4 + np.array(path[1:]))
    assert_allclose(parts.shifts["x"], path)
    with pytest.raises(InputError, match=r"no value of 'rate' for 2022-07.*shorten the horizon"):
        read(dates, method, horizon=8, rate=[7, 13])


@pytest.mark.parametrize("dates", FORMS)
@pytest.mark.parametrize("column", ["rate", "x_shift"])
def test_without_the_option_both_frequencies_are_named(dates, column):
    message = "scenario is quarterly, and the model monthly. Give --interpolate hold or"
    with pytest.raises(InputError, match=message):
        read(dates, None, **{column: [7, 13]})


def test_a_forecast_from_within_a_quarter_or_a_year():
    assert_allclose(read(QUARTERS, "linear", "2022-01", 4, rate=[7, 13]).values.T, [[5.5, 7, 9]])
    held = read(QUARTERS, "hold", "2022-01", 4, rate=[7, 13], x_shift=[1, 2])
    assert_allclose(held.values.T, [[7, 7, 13]])
    assert_allclose(held.shifts["x"], [1, 1, 1, 2])
    assert_allclose(read([2022], "linear", horizon=3, rate=[16]).values.T, [[5, 6]])


def test_other_months_hold_from_their_date_and_a_missing_quarter_is_refused():
    held = read(["2022-01", "2022-04"], "hold", rate=[7, 13])
    assert_allclose(held.values.T, [[7, 7, 7, 13, 13, 13]])
    for method in ("hold", "linear"):
        with pytest.raises(InputError, match="no value of 'rate' for 2022-04"):
            read(["2022Q1", "2022Q3", "2022Q4"], method, rate=[7, 13, 13])
        with pytest.raises(InputError, match="no value of 'rate' for 2022-04"):
            read(["2022Q1", "2022Q3"], method, rate=[7, 13])
        with pytest.raises(InputError, match="no value of 'rate' for 2022-01"):
            read(["2022Q2", "2022Q3"], method, rate=[7, 13])
