"""Rows that repeat a firm and date."""

import pytest

from fwdint.data import inputs, read_panel
from fwdint.errors import InputError
from fwdint.io.dates.calendar import Calendar
from fwdint.io.files import open_sheet

MONTHLY = Calendar("monthly")


def test_exact_duplicates_are_dropped_and_conflicts_refused(write):
    text = "Title\nfirm,date,event,x,exit_type\nA,2020-01,2,1,sold\nB,2020-01,0,2,\n"
    sheet = open_sheet(write(text + "A,202001,other,1.0,sold\n"), "panel")
    assert inputs.read_rows(sheet, MONTHLY, ["x"], {}, None).columns["x"].tolist() == [1, 2]
    assert sheet.notes[-1].endswith("1 exact duplicate row is dropped: line 5.")
    assert read_panel(write(text + "A,2020-01,2,1,sold\n")) == read_panel(write(text))
    for row, column in (("2,3,sold", "x"), ("1,1,", "e\\w+"), ("2,1,merged", "exit_type")):
        with pytest.raises(InputError, match=f"lines 3 and 5.*values of '{column}'"):
            read_panel(write(f"{text}A,2020-01,{row}\n"))
