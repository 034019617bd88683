"""Rows that last longer than a period: the advice, and the panel that following it gives."""

import re

import pandas as pd
import pytest

from fwdint.data import read_panel
from fwdint.errors import FwdintWarning, InputError


def test_irregular_visits_are_carried_until_follow_up_ends():
    months = pd.period_range("2020-01", periods=20, freq="M").astype(str)
    visits = [(f"F{n}", months[n + m], m) for n in range(5) for m in (0, 5, 12)]
    visits = pd.DataFrame(visits, columns=["firm", "date", "x"])
    ends = {"firm": visits.firm.unique(), "date": months[[14, 13, 17, 18, 19]]}
    ends = pd.DataFrame(ends | {"event": ["default", "censored", "other", "censored", "default"]})
    with pytest.raises(InputError, match=r"--carry 7.*'censored'") as refusal:
        read_panel(visits, events=ends)
    assert "--frequency" not in str(refusal.value)
    with (
        pytest.warns(FwdintWarning, match="usually 5 months apart.*--carry 7"),
        pytest.warns(FwdintWarning, match="no rows in|outside every spell"),
    ):
        read_panel(visits, events=ends, frequency="monthly")
    carry = int(re.search(r"--carry (\d+)", str(refusal.value))[1])
    panel = read_panel(visits, events=ends, carry=carry)
    # One row for each month from a firm's first visit until its end, and every exit next to a row.
    assert len(panel.period) == 14 + 12 + 15 + 15 + 15
    assert panel._exits_within(1) == {"defaults": 2, "other_exits": 1}


@pytest.mark.parametrize(("date", "last"), [("tstart", 5), ("tstop", 5), ("tstop", 4)])
def test_short_rows_that_follow_each_other_are_reported(date, last):
    spells = pd.DataFrame({"firm": "A", "tstart": [1, 2, 3], "tstop": [2, 3, last], "event": 0})
    options = {"frequency": "monthly", "covariates": []}
    with pytest.warns(FwdintWarning) as caught:
        read_panel(spells, date_col=date, **options)
    assert "--start-col tstart --stop-col tstop" in str(caught[0].message)


def test_a_panel_with_a_maturity_date_is_left_alone():
    rows = pd.DataFrame({"firm": "A", "date": ["2020-01", "2020-02"], "end_date": "2030-01"})
    assert read_panel(rows.assign(event=0), covariates=[]).at_risk.tolist() == [2, 1]


def test_statements_that_end_before_the_exits_are_pointed_to_carry():
    statements = pd.DataFrame({"firm": ["A", "B"], "date": "2020-12"})
    failures = pd.DataFrame({"firm": ["A"], "date": "2021-06"})
    with pytest.warns(FwdintWarning, match="after the as-of date.*--carry"):
        read_panel(statements, defaults=failures)
    assert read_panel(statements, defaults=failures, carry=12).summary()["defaults"] == 1
