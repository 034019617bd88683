"""A header that is a vendor's brings that vendor's meaning, or is refused."""

import pandas as pd
import pytest

from fwdint import read_panel
from fwdint.errors import FwdintWarning, InputError
from fwdint.io.codes import read_event_codes
from fwdint.io.dialect import Dialect
from fwdint.io.files import open_sheet


def events(header, cells, date="date", **options):
    frame = pd.DataFrame({"firm": "A", date: "2020-01", header: cells})
    return read_event_codes(open_sheet(frame, "events", Dialect(**options))).tolist()


def test_compustats_reasons():
    assert events("DLRSN", ["01", "02", "03", "04", "10", "default"]) == [2, 1, 1, 2, 2, 1]
    assert events("dlrsn", [1, 2, 3], default_codes=2, other_codes="1,3") == [2, 1, 2]
    with pytest.raises(InputError, match="column 'dlrsn': '1' is not an event"):
        events("dlrsn", [1, 4], other_codes=4)
    with pytest.raises(InputError, match=r"whose date is 'dldte'.*--date-col"):
        events("dlrsn", [2], "datadate")
    assert events("dlrsn", [2], "datadate", date_col="datadate") == [1]


def test_active_firms_in_compustats_list_are_skipped(write):
    sheet = open_sheet(write("gvkey,dldte,dlrsn\n1,,\n2,20200131,02\n3,NA,NA\n"), "events")
    assert (read_event_codes(sheet).tolist(), sheet.where(0)) == ([1], "line 3")


def test_crsps_codes_need_a_choice_and_the_advice_gives_one():
    with pytest.raises(InputError, match="'231' is not an event") as error:
        events("dlstcd", [100, 231, 574])
    *_, default, _, other = str(error.value).rstrip(".").split()
    assert events("dlstcd", [100, 231, 574], default_codes=default, other_codes=other) == [0, 2, 1]


def test_a_status_of_2_is_in_doubt():
    with pytest.warns(FwdintWarning, match="2 for a failure"):
        assert events("status", [1, 2]) == [1, 2]
    assert events("status", [1, 2], default_codes=2, censored_codes=1) == [3, 1]
    assert events("status", ["default", "other"]) == [1, 2]


def test_an_update_under_another_vendors_identifier_is_refused():
    rows = pd.DataFrame({"PERMNO": 10001, "date": ["2020-01", "2020-02", "2020-03"], "event": 0})
    panel, later = read_panel(rows[:2]), rows[2:]
    with pytest.raises(InputError, match=r"by 'gvkey', and the panel by 'PERMNO'.*'PERMNO,gvkey'"):
        panel.merge(later.rename(columns={"PERMNO": "gvkey"}))
    assert panel.merge(later.rename(columns={"PERMNO": "lpermno"}))[0] == read_panel(rows)
    named = read_panel(rows[:2], firm_col="PERMNO,gvkey")
    assert named.merge(later.rename(columns={"PERMNO": "gvkey"}))[0] == read_panel(rows)


def test_messages_quote_the_files_headers(write):
    with pytest.raises(InputError, match=r"are 'Name', 'Cert', 'FailDate'\..*--defaults"):
        sheet = open_sheet(write("Name,Cert,FailDate\nA,1,2020-01\n"), "events")
        sheet.require(["event"], "")
    with pytest.raises(InputError, match="line 2, column 'DataDate'"):
        read_panel(write("gvkey,DataDate,event\n1,soon,0\n"))


def test_a_prepaid_loan_is_not_taken_for_a_default():
    with pytest.raises(InputError, match=r"'01' is not an event.*For agency loans"):
        events("Zero_Bal_Code", ["01"], event_col="zero_bal_code")
