"""Joining the distance to a panel."""

import numpy as np
import pandas as pd
import pytest

from fwdint import InputError, distance_to_default

DAYS = pd.bdate_range("2018-01-01", "2020-11-10")
WALK = np.exp(0.02 * np.random.default_rng(0).standard_normal(len(DAYS)).cumsum())
PRICES = pd.DataFrame({"firm": "007", "date": DAYS, "equity": 40 * WALK, "debt": 60, "rate": 0.03})


def test_a_row_takes_the_last_distance_of_the_period_that_it_names_and_no_later_one():
    matches = {
        "2019-06-30": "2019-06-28",
        "2019-04": "2019-04-30",
        "2019Q3": "2019-09-30",
        "2019": "2019-12-31",
        "2020Q4": "2020-11-10",
        "2020-12": None,
        "2018-02": None,
    }
    panel = pd.DataFrame({"gvkey": "007", "datadate": list(matches), "dlrsn": "02", "x": 1.5})
    panel.loc[7] = ["008", "2019-04", "", 2.5]
    table = distance_to_default(PRICES, join=panel)
    distances = distance_to_default(PRICES).set_index("date")["dtd"]
    expected = [distances.get(date, np.nan) for date in (*matches.values(), None)]
    np.testing.assert_array_equal(table["dtd"], expected)
    assert list(table.columns) == ["firm", "date", "dlrsn", "x", "dtd"]
    assert table.iloc[:, :4].to_numpy().tolist() == panel.to_numpy().tolist()
    assert "3 of 8 rows have no distance in their period, and there are no prices for '008'" in str(
        table.attrs["notes"]
    )


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"firm": "7"}, {}, "leading zeros"),
        ({"date": "2010-01"}, {}, "No row of the panel DataFrame has a distance"),
        ({"DTD": 1.0}, {}, "has a column 'dtd' already"),
        ({"size": "1,234"}, {}, "--decimal"),
        ({}, {"every_row": True}, "--every-row"),
    ],
)
def test_a_panel_that_cannot_be_joined_is_refused(columns, options, message):
    panel = pd.DataFrame({"firm": ["007"], "date": "2019-06"}).assign(**columns)
    with pytest.raises(InputError, match=message):
        distance_to_default(PRICES, join=panel, **options)
