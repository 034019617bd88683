"""What `read_panel` accepts, and what it says when it refuses."""

import gzip
import hashlib

import numpy as np
import pandas as pd
import pytest

from fwdint.data import read_panel
from fwdint.errors import FwdintWarning, InputError

HEAD = "firm,date,event,x\n"
ROWS = HEAD + "001004,2020-01,0,0.1\nNA,2020-01,default,0.2\n001004,2020-02,,0.3\n"
BARE = "firm,date,x\nA,2020-01,1\nA,2020-02,2\n"


def dated(dates, **options):
    return read_panel(pd.DataFrame({"firm": "A", "date": dates, "event": 0}), **options)


def test_identifiers_stay_text(write):
    panel = read_panel(write(ROWS))
    assert panel.firms.tolist() == ["001004", "NA"]
    assert panel.values.tolist() == [[0.1], [0.2], [0.3]]
    assert panel.outcome.tolist() == [0, 1, 0]
    digest = hashlib.sha256(ROWS.encode()).hexdigest()
    assert panel.sources == [{"role": "panel", "name": "panel.csv", "sha256": digest}]


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(ROWS.encode(), mtime=0),
        "\ufeff" + ROWS,
        ROWS.replace("\n", "\r\n"),
        ROWS.replace("\n", "\r"),
        ROWS.replace("\n", "\n\n"),
        ROWS.replace("\n", ",\n"),
        ROWS.replace(",", " , "),
        ROWS.replace("firm,date,event", "Firm,DATE,Event").replace("default", "Default"),
        ROWS.replace("default", "1.0").replace("NA", '"NA"').rstrip(),
    ],
    ids=range(9),
)
def test_harmless_differences_give_the_same_panel(write, content):
    assert read_panel(write(content, "other.csv")) == read_panel(write(ROWS))


def test_names_that_look_alike_are_one_firm():
    names = ["M\u00fcller AG", "Mu\u0308ller AG", "M\u00fcller\u00a0AG "]
    panel = read_panel(pd.DataFrame({"firm": names, "date": [2018, 2019, 2020], "event": 0}))
    assert panel.firms.tolist() == names[:1]


def test_formats_agree_and_integer_identifiers_match_text(write, tmp_path):
    x = np.random.default_rng(0).standard_normal(3)
    frame = pd.DataFrame({"firm": [9, 10, 9], "date": [2019, 2019, 2020], "x": x})
    events = write("firm,date,event\n10,2020,default\n", "events.csv")
    frame.to_parquet(tmp_path / "panel.parquet")
    panel = read_panel(tmp_path / "panel.parquet", events=events)
    assert panel.summary()["defaults"] == 1
    for source in (
        write(frame.to_csv(index=False)),
        frame[::-1],
        frame.set_index(["firm", "date"]),
        frame.astype({"firm": float, "x": object}),
        frame.astype({"firm": "category", "x": "Float64"}),
    ):
        assert read_panel(source, events=events) == panel


@pytest.mark.parametrize(
    ("dates", "given", "frequency", "labels"),
    [
        (["2020-12", "2021-01"], None, "monthly", ["2020-12", "2021-01"]),
        (["2020-01-31", "2020-02-28"], None, "monthly", ["2020-01", "2020-02"]),
        (["2020-03-31", "2020-06-30"], None, "quarterly", ["2020Q1", "2020Q2"]),
        (["2020Q4", "2021Q1"], None, "quarterly", ["2020Q4", "2021Q1"]),
        (["2019-12-31", "2020-12-31"], None, "annual", ["2019", "2020"]),
        ([2019, 2020], None, "annual", ["2019", "2020"]),
        (pd.to_datetime(["2020-01-01", "2020-04-01"]), None, "quarterly", ["2020Q1", "2020Q2"]),
        (
            pd.date_range("2020-01-01", periods=2, freq="MS", tz="+09:00"),
            None,
            "monthly",
            ["2020-01", "2020-02"],
        ),
        (pd.period_range("2020-01", periods=2, freq="M"), None, "monthly", ["2020-01", "2020-02"]),
        (pd.period_range("2020Q1", periods=2, freq="Q"), None, "quarterly", ["2020Q1", "2020Q2"]),
        (pd.period_range("2020", periods=2, freq="Y"), None, "annual", ["2020", "2021"]),
        ([7, 8], "quarterly", "quarterly", ["7", "8"]),
    ],
)
def test_dates(dates, given, frequency, labels):
    panel = dated(dates, frequency=given)
    assert panel.frequency == frequency
    assert panel.period_years == {"monthly": 1 / 12, "quarterly": 1 / 4, "annual": 1}[frequency]
    assert [panel.label(period) for period in panel.period] == labels
    assert [panel.locate(date) for date in dates] == [0, 1]
    assert [panel.locate(panel.label(period)) for period in (-30, 30)] == [-30, 30]


@pytest.mark.parametrize(
    ("dates", "frequency", "message"),
    [
        (["01/02/2020"], None, "row 1, column 'date'.*--date-format dmy or mdy"),
        ([202012, 202113], "monthly", "row 2.*not in the calendar"),
        (["2020-01", None], None, "row 2, column 'date'"),
        (["2020-01", "2020-13"], None, "row 2.*not in the calendar"),
        (["2020-01", "9999-02"], None, "row 2.*Correct the year"),
        (["2020-01", "2020-02", "2020-03", "2002-04"], None, "date 2002-04 of firm 'A'"),
        (["2020-01", "2020"], None, "row 2.*bare number"),
        ([1, 2], None, "1 is not a year.*frequency"),
        ([2019, 2020], "monthly", "are years"),
        ([21945, 21974], "monthly", "spreadsheet's count of days"),
        (["2020Q1"], "monthly", "one period of the monthly panel"),
        (["2020-01", "2020-07"], None, "usually 6 months apart"),
        (["2020-01-31"], None, "it has one date"),
        (["2020-01-30", "2020-01-31", "2020-02-01"], None, "twice in 2020-01"),
        (["2020-01"], "weekly", "frequency must be one of"),
    ],
)
def test_dates_refused(dates, frequency, message):
    with pytest.raises(InputError, match=message):
        dated(dates, frequency=frequency)


def test_annual_statements_with_differing_year_ends_are_not_taken_for_monthly():
    dates = ["2019-11-30", "2020-11-30", "2019-12-31", "2020-12-31"]
    rows = pd.DataFrame({"firm": list("AABB"), "date": dates})
    events = pd.DataFrame({"firm": ["A"], "date": "2021-05", "event": 1})
    with pytest.raises(InputError, match="usually 12 months apart"):
        read_panel(rows, events=events)
    with pytest.warns(FwdintWarning, match="matched by calendar period"):
        read_panel(rows, events=events, frequency="annual")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEAD, "no rows"),
        (b"PK\x03\x04 workbook", "spreadsheet"),
        (gzip.compress(ROWS.encode(), mtime=0)[:-9], "damaged gzip"),
        (b"PAR1 and no more", "damaged Parquet"),
        ("x" * 200_000, "does not start with a header"),
        (ROWS.replace("0.2", "0,2"), "line 3: 5 cells"),
        (ROWS.replace("0.1", '"0.1'), "line 2, column 'x'.*quotation mark"),
        (ROWS.replace("firm", "id"), "no column 'firm'"),
        (ROWS.replace(",x", ",Event"), "more than one column named 'event'"),
        (ROWS.replace(",x", ","), "column with no name"),
        (ROWS.replace(",x", ",period"), "column 'period'"),
        (ROWS.replace("NA", ""), "line 3, column 'firm'.*blank"),
        (ROWS.replace("0.2", ""), "line 3, column 'x'.*missing"),
        (ROWS.replace("0.2", "nan"), "line 3, column 'x'.*missing"),
        (ROWS.replace("0.2", "-inf"), "line 3, column 'x'.*infinite"),
        (ROWS.replace("0.2", "high"), "line 3, column 'x'.*'high' is not a number"),
        (ROWS.replace("0.2", "1_0"), "'1_0' is not a number"),
        (ROWS.replace("default", "3"), "line 3, column 'event'.*'3' is not an event"),
        (ROWS.replace("default", "1.5"), "'1.5' is not an event"),
        (ROWS.replace("NA", "001004"), "lines 2 and 3: firm '001004' appears twice in 2020-01"),
        (ROWS.replace(",0,", ",,"), "'001004' has a blank event on 2020-01"),
        (BARE, "says nothing of events"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_files_refused(write, content, message):
    with pytest.raises(InputError, match=rf"panel\.csv.*{message}"):
        read_panel(write(content))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grace": -1}, "grace must be"),
        ({"grace": 1.5}, "grace must be"),
        ({"covariates": ["y"]}, "no covariate 'y'. Choose from 'x'"),
        ({"covariates": ["x", "x"]}, "more than once"),
        ({"group": "sector"}, "no column 'sector'"),
        ({"group": "firm"}, "group cannot be 'firm'"),
        ({"until": "2019-12"}, "starts in 2020-01"),
        ({"until": "2020"}, "Cannot use the date '2020'"),
        ({"macro": "absent.csv"}, "Cannot read the macro file absent.csv"),
        ({"events": 3}, "path or a DataFrame"),
    ],
)
def test_options_refused(write, options, message):
    with pytest.raises(InputError, match=message):
        read_panel(write(ROWS), **options)


@pytest.mark.parametrize(
    ("cells", "message"),
    [([[1.0]], "lists cannot be read"), (pd.to_datetime(["2020-01-01"]), "not a number")],
)
def test_columns_of_other_types_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        read_panel(pd.DataFrame({"firm": ["A"], "date": 2020, "event": 0, "x": cells}))


@pytest.mark.parametrize(
    ("role", "content", "message"),
    [
        ("events", "firm,date\nA,2020-02\n", "no column 'event'"),
        ("events", "firm,date,event\nA,2020-02,\n", "line 2, column 'event'.*blank"),
        ("events", "firm,date,event\nA,2020,1\n", "one period of the monthly panel"),
        ("events", "firm,date,event\nA,2020-02-01,1\nA,2020-02-09,2\n", "appears twice"),
        ("macro", "day,rate\n2020-01,1\n", "no column 'date'"),
        ("macro", "date\n2020-01\n", "holds no series"),
        ("macro", "date,rate\n2020-01,1\n", "no value of 'rate' for 2020-02"),
        ("macro", "date,rate\n2020-01,1\n2020-02,.\n", "no value of 'rate' for 2020-02"),
        ("macro", "date,rate\n2020-01,1\n2020-01,2\n", "lines 2 and 3: the same date twice"),
        ("macro", "date,rate\n2020Q1,1\n", "one period of the monthly panel"),
        ("macro", "date,x\n2020-01,1\n", "'x' is both a column"),
    ],
)
def test_side_files_refused(write, role, content, message):
    with pytest.raises(InputError, match=message):
        read_panel(write(BARE), require_events=False, **{role: write(content, "side.csv")})


def test_events_in_two_places_are_refused(write):
    with pytest.raises(InputError, match="an events file was given too"):
        read_panel(write(ROWS), events=write("firm,date,event\n", "events.csv"))


def test_numbered_periods_do_not_mix_with_dates():
    with pytest.raises(InputError, match="periods are numbered"):
        dated([1, 2], frequency="monthly").locate("2020-01")


def test_a_panel_without_events_can_be_scored(write):
    panel = read_panel(write(BARE), require_events=False)
    assert (panel.at_risk.tolist(), panel.as_of) == ([0, 0], 1)


def test_macro_series_join_by_date_and_outlive_the_choice_of_covariates(write):
    macro = write("date,rate,jobs\n2020-02-01,2,\n2019-12-01,9,9\n2020-01-01,1,5\n", "macro.csv")
    panel = read_panel(write(ROWS), macro=macro, covariates=["rate", "x"])
    assert panel.values.tolist() == [[1, 0.1], [1, 0.2], [2, 0.3]]
    np.testing.assert_array_equal(panel.series(["jobs", "rate"]), [[5, 1], [np.nan, 2]])
    assert read_panel(write(ROWS), macro=macro, until="2020-01").covariates == ("x", "rate", "jobs")


def test_a_finer_macro_series_gives_its_end_of_period_value():
    months = pd.period_range("2020-01", "2020-08", freq="M")
    macro = pd.DataFrame({"date": months, "rate": np.arange(1.0, 9.0)})
    assert dated(["2020Q1", "2020Q2"], macro=macro).values.tolist() == [[3], [6]]
    with pytest.raises(InputError, match="no value of 'rate' for 2020Q3"):
        dated(["2020Q2", "2020Q3"], macro=macro)


def test_groups_are_text_and_unchosen_columns_may_hold_anything(write):
    text = "firm,date,event,x,sic,note\nB,2020,0,1,0100,ok\nA,2020,1,2,7372,\n"
    panel = read_panel(write(text), covariates=["x"], group="sic")
    assert panel.groups.tolist() == ["7372", "0100"]


def test_a_period_without_rows_is_reported():
    with pytest.warns(FwdintWarning, match="first being 2020-04"):
        dated(["2020-01", "2020-02", "2020-03", "2020-05"])


def test_exits_marked_beside_blank_survivors_are_reported(write):
    with pytest.warns(FwdintWarning, match="overstates exit rates"):
        read_panel(write(HEAD + "A,2020-01,1,0\nB,2020-01,,0\n"))
