"""Identifiers, categories and event codes."""

import numpy as np
import pandas as pd
import pytest

from fwdint.data import read_panel
from fwdint.errors import FwdintWarning, InputError
from fwdint.io.codes import read_categories, read_event_codes, read_names
from fwdint.io.dialect import Dialect
from fwdint.io.files import open_sheet


def sheet_of(role="panel", options=None, **columns):
    return open_sheet(pd.DataFrame(columns), role, Dialect(**options or {}))


def events(cells, **options):
    return read_event_codes(sheet_of(options=options, event=cells)).tolist()


def test_identifiers_and_categories():
    cells = ["10001.0", "10001", 10001.0, "001004", "NA", "1e+05", "12345E10", "1.10", "10.000"]
    names, index = read_names(sheet_of(firm=cells), "firm")
    expected = ["10001"] * 3 + ["001004", "NA", "100000", "12345E10", "1.10", "10.000"]
    assert names[index].tolist() == expected
    assert read_names(sheet_of(firm=["1.001E+03"]), "firm")[0].tolist() == ["1001"]
    for cells in (["1.23457E+11"], ["#N/A"], [2.0**60], np.float32([123456789])):
        with pytest.raises(InputError, match="row 1, column 'firm'"):
            read_names(sheet_of(firm=cells), "firm")
    sheet = sheet_of(options={"missing_codes": -9}, sic=[" 20.0", 20, ".", "-9", None, "None"])
    assert read_categories(sheet, "sic").tolist() == ["20", "20", "", "", "", "None"]


def test_exit_codes():
    assert events([" Default ", "OTHER", "0", "2.0", "NA"]) == [1, 2, 0, 2, -1]
    assert events(["02", 1, 0, "3.0"], default_codes="2,3", other_codes=1) == [1, 2, 0, 1]
    crsp = {"default_codes": "574,400-499", "other_codes": "200-399,500-599"}
    assert events([100, 100, 100, 100, 574, 450, 552], **crsp) == [0, 0, 0, 0, 1, 1, 2]
    assert events(["ok", "Bust "], default_codes="bust", alive_codes="OK") == [0, 1]
    for cells in ([0, 574, 1], [100, 100, 100, 100, 574, 700], [574, 700]):
        with pytest.raises(InputError, match=r"is not an event.*--default-codes"):
            events(cells, **crsp)


def test_a_new_code_in_a_small_update_is_not_taken_for_survival():
    rows = pd.DataFrame({"firm": list("ABC"), "date": 2020, "event": ["ok", "ok", "bust"]})
    panel = read_panel(rows, default_codes="bust")
    with pytest.raises(InputError, match="'wound up' is not an event"):
        panel.merge(rows[:1].assign(date=2021, event="wound up"))


def test_censored_and_blank_codes():
    assert events(["Censored", "sold", 0, 1], censored_codes="SOLD") == [3, 3, 0, 1]
    assert events(["", None, "NA", 574], default_codes=574, alive_codes="blank") == [0, 0, 0, 1]
    with pytest.raises(InputError, match="both --other-codes and --censored-codes"):
        Dialect(other_codes="6", censored_codes="6")


def test_every_row_of_a_list_is_its_event():
    for role, code in (("defaults", 1), ("other_exits", 2)):
        sheet = sheet_of(role, {"default_codes": 574}, Cert=[7, 8], faildate=["2020-01"] * 2)
        assert read_event_codes(sheet).tolist() == [code, code]


def test_either_of_start_and_stop_shows_the_order_of_day_and_month():
    options = {"start_col": "from", "stop_col": "to"}
    sheet = sheet_of(options=options, From=["01/02/2020"] * 2, To=["31/03/2020", ""])
    assert list(sheet.columns) == ["date"]
    assert sheet.columns["date"].tolist() == ["2020-02-01"] * 2
    assert sheet.stop_dates().columns["date"].tolist() == ["2020-03-31", ""]
    with pytest.raises(InputError, match="--stop-col"):
        sheet_of(options=options, From=["2020-01"])


def test_censored_on_most_rows_is_no_exit_when_only_exits_are_listed():
    cells = ["censored", "censored", "bust"]
    assert events(cells, default_codes="bust") == [0, 0, 1]
    assert events(cells, default_codes="bust", censored_codes="censored") == [3, 3, 1]


def test_a_list_whose_event_column_disagrees_is_refused():
    rows = {"firm": ["A", "B"], "date": "2020-01"}
    assert read_event_codes(sheet_of("defaults", event=[1, "failed"], **rows)).tolist() == [1, 1]
    with pytest.raises(InputError, match=r"row 2, column 'event'.*--defaults.*--events"):
        sheet_of("defaults", event=[1, 2], **rows)


def test_words_for_a_missing_value_that_are_also_names(write):
    def labels(cells, **options):
        return read_categories(sheet_of(options=options, a=cells), "a").tolist()

    assert labels(["NA", "Nan", "EU", "NaN", "N/A"]) == ["NA", "Nan", "EU", "", ""]
    assert labels(["NA", "EU"], missing_codes="NA") == ["", "EU"]
    assert labels(["NA", "20"]) == ["", "20"]
    with pytest.warns(FwdintWarning, match="'B' is read as missing here too"):
        assert labels(["AA", "B"], missing_codes="B,C") == ["AA", ""]
    from_r = open_sheet(write("region,x\nNA,1\nEU,NA\n"), "panel")
    with pytest.warns(FwdintWarning, match="which 'x' has too.*--missing-codes NA"):
        read_categories(from_r, "region")
