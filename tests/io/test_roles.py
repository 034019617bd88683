"""Dates, numbers, identifiers, codes and duplicates, as users write them."""

import re

import numpy as np
import pandas as pd
import pytest

from fwdint import distance_to_default
from fwdint.data import inputs, read_panel
from fwdint.data.holdings import read_holdings
from fwdint.data.scenarios import read_scenario
from fwdint.errors import FwdintWarning, InputError
from fwdint.io.codes import read_categories, read_event_codes, read_names
from fwdint.io.dates.calendar import Calendar
from fwdint.io.dates.forms import parse_stamp
from fwdint.io.dialect import Dialect
from fwdint.io.files import open_sheet
from fwdint.io.numbers import read_numbers

MONTHLY = Calendar("monthly")
NAN = np.nan


def sheet_of(role="panel", options=None, **columns):
    return open_sheet(pd.DataFrame(columns), role, Dialect(**options or {}))


def months(dates, **options):
    return [MONTHLY.label(at) for at in MONTHLY.read(sheet_of(options=options, date=dates))]


def numbers(cells, **options):
    return read_numbers(sheet_of(options=options, x=cells), "x", allow_missing=True)


def events(cells, **options):
    return read_event_codes(sheet_of(options=options, event=cells)).tolist()


@pytest.mark.parametrize(
    "date",
    [
        *("2020-01", "2020-01-31", "2020-01-01", "2020/1/31", "2020.01.31", "2020-01-31T16:00:00Z"),
        *("20200131", 20200131, 20200131.0, "202001", 202001, "2020m1", "2020M01", "01/2020"),
        *("31JAN2020", "31jan2020:00:00:00", "31-Jan-20", "31 January 2020", "Jan 31, 2020"),
        *("Jan-2020", "JAN2020", "2020-Jan", "01.2020", "01/31/2020", "31.01.2020", "01/01/2020"),
        *("1/31/2020 12:00:00 AM", 43861, "43861.5", pd.Timestamp("2020-01-31")),
    ],
)
def test_forms_of_january_2020(date):
    assert months([date]) == ["2020-01"]


@pytest.mark.parametrize("date", ["2020Q1", "2020q1", "2020-Q1", "2020 Q1", "Q1 2020", "1Q2020"])
def test_forms_of_a_quarter(date):
    assert parse_stamp(date)[:2] == (12 * 2020 + 2, 3)


@pytest.mark.parametrize(
    ("dates", "form", "expected"),
    [
        (["02/03/2020", "13/03/2020"], None, ["2020-03", "2020-03"]),
        (["02/03/2020", "03/13/2020"], None, ["2020-02", "2020-03"]),
        (["02/03/2020"], "dmy", ["2020-03"]),
        (["02/03/2020"], "mdy", ["2020-02"]),
        (["2020-02-03"], "dmy", ["2020-02"]),
        (["2020-02-03"], "%d/%m/%y", ["2020-02"]),
        (["02/03/62", "02/03/49"], "dmy", ["1962-03", "2049-03"]),
        (["20/03/02"], "%y/%m/%d", ["2020-03"]),
        (["Jan-20", "Feb-62"], "%b-%y", ["2020-01", "1962-02"]),
        (["02032020"], "%d%m%Y", ["2020-03"]),
        ([21945, -1], "sas", ["2020-01", "1959-12"]),
        ([21945], "excel", ["1960-01"]),
        ([202001], "stata", ["2020-01"]),
    ],
)
def test_the_column_or_the_option_settles_a_date(dates, form, expected):
    assert months(dates, date_format=form) == expected


@pytest.mark.parametrize(
    ("dates", "form", "message"),
    [
        (["01/01/2020", "01.02.2020"], None, "row 2.*--date-format dmy or mdy"),
        (["13/01/2020", "01/13/2020"], "dmy", "row 2.*month first.*row 1 is day first"),
        (["1/31/20"], None, "which number is the year.*--date-format"),
        (["Jan-20"], None, "--date-format '%b-%y'"),
        ([21945], None, "--date-format excel, stata or sas"),
        (["31/02/2020"], None, "not in the calendar"),
        (["02/03/2020", "03/13/2020"], "%d/%m/%Y", "row 2.*does not fit"),
        (["2020.1"], None, "not a date"),
    ],
)
def test_a_date_is_never_guessed(dates, form, message):
    with pytest.raises(InputError, match=message):
        months(dates, date_format=form)


def test_a_file_against_the_option_is_read_in_one_order_with_a_warning():
    with pytest.warns(FwdintWarning, match="whole file is read month first"):
        assert months(["02/03/2020", "03/13/2020"], date_format="dmy") == ["2020-02", "2020-03"]


def test_next_month_is_read_as_the_first_file_was(write):
    first = "Gvkey;Datadate;Event;x\nÉ;31.01.2020;0;0,5\nÉ;28.02.2020;0;1,5\n"
    panel = read_panel(write(first.encode("cp1252")))
    second = "permno;GVKEY;datadate;event; X \n7;É;02.03.2020;0;1,234\n"
    panel, _ = panel.merge(write(second.encode("cp1252"), "next.csv"))
    assert panel.firms.tolist() == ["É"]
    assert (panel.label(panel.period[-1]), panel.values[-1, 0]) == ("2020-03", 1.234)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1.234,5", "1.234", "-2"], [1.5, 1234.5, 1234, -2]),
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1 234,5", "1\u00a0234", "1'234"], [1234.5, 1234, 1234]),
        (["12.3%", "-0.7 %", "0", "1e1%"], [0.123, -0.007, 0, 0.1]),
        (["12,3%", "(4%)"], [0.123, -0.04]),
        (["$1,200.50", "($3)", "-$4", "5-", "\u22126", "+7"], [1200.5, -3, -4, -5, -6, 7]),
        (["1,5E-3", "1.234.567"], [0.0015, 1234567]),
        (["1.234", " 2.345 "], [1.234, 2.345]),
        (["TRUE", "false", ""], [1, 0, NAN]),
        (["1", "", ".", "NA", "#N/A", "n/a", "NULL", "#DIV/0!", ".a", None], [1] + [NAN] * 9),
        ([1.5, "2,5", None, True], [1.5, 2.5, NAN, 1]),
    ],
)
def test_numbers(cells, expected):
    np.testing.assert_array_equal(numbers(cells), expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7", "1,234"], "row 2.*--decimal"),
        ([0.5, "1,234"], "row 2.*--decimal"),
        (["0.5", "0,5"], "row 2.*decimal comma.*row 1"),
        (["5%", "7"], "row 2.*no percent sign"),
        (["$5", "€7"], "row 2.*one currency"),
        (["1", "2", "twelve"], "row 3.*'twelve' is not a number"),
        (["1", "-"], "--missing-codes"),
        (["A", "B", "1"], "'A' is not a number"),
        (["1,2,3"], "not a number"),
        (["1 2"], "not a number"),
        (["1,5", "-Inf"], "row 2.*infinite"),
        (["1", "1e999"], "row 2.*infinite"),
        ([10**400, "1"], "row 1.*infinite"),
    ],
)
def test_a_number_is_never_guessed(cells, message):
    with pytest.raises(InputError, match=message):
        numbers(cells)


def test_other_columns_or_the_option_settle_1234(write):
    def read(x, y, **options):
        text = f"firm;date;event;x;y\nA;2020;0;{x};{y}\n"
        return read_panel(write(text), **options).values[0, 0]

    assert [read("1,234", "0,5"), read("1,234", "0.5")] == [1.234, 1234]
    assert [read("1.234", "0,5"), read("1.234", "0.5", decimal=",")] == [1234, 1.234]
    assert [read("1,234", "1", decimal=mark) for mark in ",."] == [1.234, 1234]
    with pytest.raises(InputError, match="--decimal"):
        read("1.234", "1")


def test_a_plain_file_does_not_settle_1234_for_later_ones(write):
    panel = read_panel(write("firm,date,event,x\nA,2020,0,0.5\n"))
    with pytest.raises(InputError, match="--decimal"):
        panel.merge(write("firm;date;event;x\nA;2021;0;1,234\n"))


def test_declared_codes_are_missing_however_they_are_written():
    for cells in (["0.5", "-99.0", "B", "c"], ["0,5", "-99,00", "B", "C"], [0.5, -99, -99, -99]):
        np.testing.assert_array_equal(numbers(cells, missing_codes="-99,B,C"), [0.5, *[NAN] * 3])


def test_undeclared_codes_are_warned_of():
    with pytest.warns(FwdintWarning, match="row 2.*read as a number.*--missing-codes=-99"):
        assert numbers([0.5, -99, 0.1])[1] == -99
    with pytest.warns(FwdintWarning, match="row 2.*--missing-codes B,C"):
        np.testing.assert_array_equal(numbers(["1", "C", "2", "B"]), [1, NAN, 2, NAN])
    ordinary = np.arange(-2000, 2000)
    np.testing.assert_array_equal(numbers(ordinary), ordinary)
    with pytest.warns(FwdintWarning, match="-99 looks like a code"):
        numbers(np.append(ordinary, [-99] * 50))


def test_identifiers_and_categories():
    cells = ["10001.0", "10001", 10001.0, "001004", "NA", "1e+05", "12345E10", "1.10", "10.000"]
    names, index = read_names(sheet_of(firm=cells), "firm")
    expected = ["10001"] * 3 + ["001004", "NA", "100000", "12345E10", "1.10", "10.000"]
    assert names[index].tolist() == expected
    for cells in (["1.23457E+11"], ["#N/A"], [2.0**60], np.float32([123456789])):
        with pytest.raises(InputError, match="row 1, column 'firm'"):
            read_names(sheet_of(firm=cells), "firm")
    sheet = sheet_of(options={"missing_codes": -9}, sic=[" 20.0", 20, ".", "-9", None, "None"])
    assert read_categories(sheet, "sic").tolist() == ["20", "20", "", "", "", "None"]


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ("001004", "1004", "leading zeros"),
        ("ibm", "IBM", "in case"),
        ("BRK.B", "BRK-B", "punctuation"),
        ("MÃ¼ller", "Müller", "--encoding"),
        ("037833100", "03783310", "one length"),
        ("10001", "IBM", "--firm-col"),
        ("1", "2", "^$"),
        ("Газ", "Нефть", "^$"),
    ],
)
def test_why_identifiers_fail_to_match(ours, theirs, cause):
    assert re.search(cause, inputs.explain_mismatch([ours], [theirs]))


def test_one_firm_under_two_spellings_is_warned_of():
    with pytest.warns(FwdintWarning, match="'001004' and '1004' look alike"):
        read_panel(pd.DataFrame({"firm": ["001004", "1004"], "date": 2020, "event": 0}))


def test_key_columns():
    def keys(header, role="panel", **options):
        columns = {name: [2020 + at] for at, name in enumerate(header.split(","))}
        found = sheet_of(role, options, **columns).columns
        return [int(found[key].iloc[0]) - 2020 for key in ("firm", "date", "event") if key in found]

    assert keys(" PERMNO ,ticker,fyear,DataDate") == [0, 3]
    assert keys("ticker,observation_date", "macro") == [1]
    assert keys("gvkey,firm,year,date,status") == [1, 3]
    assert keys("permno,dlstdt,dlstcd", "events") == [0, 1, 2]
    assert keys("a,firm,b,c", firm_col="z,A", date_col="b", event_col="c") == [0, 2, 3]
    for header, flag in (("permno,gvkey,date", "--firm-col"), ("firm,year,month", "--date-col")):
        with pytest.raises(InputError, match=flag):
            keys(header)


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


def test_exact_duplicates_are_dropped_and_conflicts_refused(write):
    text = "Title\nfirm,date,event,x,exit_type\nA,2020-01,2,1,sold\nB,2020-01,0,2,\n"
    sheet = open_sheet(write(text + "A,202001,other,1.0,sold\n"), "panel")
    assert inputs.read_rows(sheet, MONTHLY, ["x"], {}, None).columns["x"].tolist() == [1, 2]
    assert sheet.notes[-1].endswith("1 exact duplicate row is dropped: line 5.")
    assert read_panel(write(text + "A,2020-01,2,1,sold\n")) == read_panel(write(text))
    for row, column in (("2,3,sold", "x"), ("1,1,", "e\\w+"), ("2,1,merged", "exit_type")):
        with pytest.raises(InputError, match=f"lines 3 and 5.*values of '{column}'"):
            read_panel(write(f"{text}A,2020-01,{row}\n"))


def test_macro_files(write):
    text = "observation_date,Area,GDP Growth\n2020-01-01,US,1\n2020-02-01,US,.\n2020-01-01,US,1\n"
    table = inputs.read_macro(open_sheet(write(text), "macro"), MONTHLY, ["gdp_growth"])
    assert list(table.columns) == ["gdp_growth"]
    np.testing.assert_array_equal(table.columns["gdp_growth"], [1, NAN])
    frame = pd.DataFrame({"r": [1, 2]}, pd.date_range("2020-01-01", periods=2, freq="MS"))
    for source in (frame, write(frame.to_csv())):
        assert inputs.read_macro(open_sheet(source, "macro"), MONTHLY).period[0] == 12 * 2020


@pytest.fixture
def fitted():
    rows = pd.DataFrame({"key": "007", "date": ["2020-01", "2020-02"], "event": 0, "rate": 2.0})
    return read_panel(rows, firm_col="key", decimal=",", date_format="dmy")


def test_holdings_are_read_as_the_panel_was(write, fitted):
    text = "Loans\nKey;Exposure;LGD\n007;1.500;40%\n"
    assert read_holdings(write(text), True, fitted).losses.tolist() == [600]
    with pytest.warns(FwdintWarning, match="repeats an earlier row on line 4"):
        assert read_holdings(write(text + "007;1.500;40%\n"), True, fitted).losses == [1200]
    with pytest.raises(InputError, match="leading zeros"):
        read_holdings([7], False, fitted)
    with pytest.raises(InputError, match="no column 'firm'"):
        read_holdings(write("AAPL\nIBM\nCERT\nXOM\n"), False)


def test_a_scenario_is_read_as_the_panel_was(write, fitted):
    def read(rate):
        return read_scenario(write(f"Date;RATE\n02/03/2020;{rate}\n"), fitted, 1, 2, ("rate",))[1]

    assert read("2,125") == [[2.125]]
    with pytest.warns(FwdintWarning, match="5% is 0.05"):
        assert read("2,5%") == [[0.025]]


def test_removals_under_an_unknown_date_header_do_not_remove_whole_firms(fitted):
    with pytest.raises(InputError, match="'when' holds dates"):
        fitted.merge(None, remove=pd.DataFrame({"firm": ["007"], "when": "2020-02"}))


def test_prices(write):
    dates = pd.date_range("2020-01-01", periods=12, freq="MS")
    clean = pd.DataFrame({"firm": "007", "date": dates, "equity": 1000.5 + np.arange(12) % 5})
    lines = [f"007;{d:%d.%m.%Y};{e:.1f}".replace(".5", ",5") for _, d, e in clean.to_numpy()]
    text = "GVKEY;Date;Equity;Short Debt;Long Debt;Rate\n"
    path = write(text + "".join(f"{line};1.000;500;3%\n" for line in [*lines, lines[0]]))
    table = distance_to_default(path, date_format="dmy")
    assert table.equals(distance_to_default(clean.assign(debt=1250, rate=0.03)))
    assert table.attrs["notes"][-1].endswith("dropped: line 14.")
    statements = pd.DataFrame({"firm": ["7"], "date": dates[:1], "debt": 5})
    with pytest.raises(InputError, match=r"different names.*leading zeros"):
        distance_to_default(pd.concat([clean, statements]), rate=0.03)
