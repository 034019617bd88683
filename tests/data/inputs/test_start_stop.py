"""Rows from a start to a stop, against the same firms written out period by period."""

import io
from itertools import pairwise

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fwdint.data import Panel, read_panel
from fwdint.data.cross_section import read_cross_section
from fwdint.errors import FwdintWarning, InputError

SPANS = {"start_col": "start", "stop_col": "stop"}


def table(rows, header="firm,start,stop,event,x"):
    return pd.read_csv(io.StringIO(header + "\n" + rows.replace(" ", "\n")), dtype=str)


def read(rows, **options):
    return read_panel(table(rows), **SPANS, **options)


def monthly(rows, **options):
    return read_panel(table(rows, "firm,date,event,x"), frequency="monthly", **options)


@st.composite
def firms(draw):
    """The same histories as start and stop dates, and as rows, in numbered periods."""
    spans, rows = [("anchor", 1, 14, "0", 0.0)], [("anchor", p, "0", 0.0) for p in range(1, 14)]
    for firm in "ABC":
        dates = sorted(draw(st.sets(st.integers(1, 14), min_size=2, max_size=4)))
        for start, stop in pairwise(dates):
            last = draw(st.sampled_from(["0", "1", "2", "censored"])) if stop == dates[-1] else "0"
            spans.append((firm, start, stop, last, start / 2))
            rows += [(firm, p, "0", start / 2) for p in range(start, stop - 1)]
            rows.append((firm, stop - 1, last, start / 2))
    spans = pd.DataFrame(
        draw(st.permutations(spans)), columns=["firm", "start", "stop", "event", "x"]
    )
    return spans, pd.DataFrame(rows, columns=["firm", "date", "event", "x"])


@pytest.mark.filterwarnings("ignore:.*over 10 years")
@settings(max_examples=15)
@given(firms(), st.integers(2, 13))
def test_reading_and_updating_equal_the_rows_written_out(history, date):
    spans, rows = history
    whole = read_panel(rows, frequency="monthly")
    assert read_panel(spans, frequency="monthly", **SPANS) == whole
    early = read_panel(spans, frequency="monthly", until=date, **SPANS)
    stored = Panel._from_tables(early._tables(), early._options())
    assert stored.merge(spans[spans.stop > date])[0] == whole


def test_a_blank_stop_runs_to_the_latest_date_and_is_scored_there():
    panel = read("A,2020-01,,,1 B,2020-02,2020-03,1,2 C,2020-03,,0,3")
    assert panel == monthly("A,2020-01,0,1 A,2020-02,0,1 A,2020-03,,1 B,2020-02,1,2 C,2020-03,,3")
    coded = "A,2020-01,9999-12-31,0,1 B,2020-02,2020-03,1,2 C,2020-03,,0,3"
    with pytest.raises(InputError, match=r"column 'stop'.*--missing-codes"):
        read(coded)
    assert read(coded, missing_codes="9999-12-31") == panel
    with pytest.warns(FwdintWarning, match="2099-12 is over 10 years after"):
        read(coded.replace("9999", "2099").replace(" C,2020-03,,0,3", ""))


def test_censored_on_each_row_that_goes_on_is_no_exit():
    panel = read("A,2020-01,2020-02,censored,1 A,2020-02,2020-04,1,2")
    assert (panel.at_risk.tolist(), panel.outcome.tolist()) == ([3, 2, 1], [1, 1, 1])


def test_a_row_within_one_period_ends_the_row_before_or_is_reported():
    rows = "A,2020-01-05,2020-03-02,0,1 A,2020-03-02,2020-03-20,1,2 B,2020-02-03,2020-02-25,1,3"
    with pytest.warns(FwdintWarning, match="row 3: the exit is not used"):
        panel = read(rows)
    assert panel == monthly("A,2020-01,0,1 A,2020-02,1,1")
    assert panel.audit()["accounts"]["defaults"]["read"] == 2


def test_events_may_come_in_a_file_and_details_follow_the_stop():
    spans = table("A,2020Q1,2020Q3,1 B,2020Q1,2020Q4,2", "firm,start,stop,x")
    panel = read_panel(spans, defaults=table("A,2020Q3", "firm,date"), **SPANS)
    assert (panel.frequency, panel.label(panel.as_of)) == ("quarterly", "2020Q4")
    assert (panel.at_risk.tolist(), panel.outcome.tolist()) == ([2, 3, 1, 2, 1], [1, 0, 1, 0, 0])
    spans = spans.assign(event=["other", "0"], exit_type=["sale", ""])
    assert read_panel(spans, **SPANS).exit_types.tolist() == ["sale", "", "sale", "", ""]


def test_an_exit_reported_late_takes_the_later_rows_with_it():
    panel = read("A,2020-01,2020-05,0,1 B,2020-01,2020-05,0,2")
    refreshed = "A,2020-01,2020-03,1,1 B,2020-01,2020-06,0,2"
    merged, changes = panel.merge(table(refreshed))
    assert merged == read(refreshed)
    assert (changes.late_events, changes.removed_rows) == (1, 2)


def test_an_update_with_only_the_closed_loans_is_reported():
    panel = read("A,2020-01,2020-03,0,1 B,2020-01,2020-03,0,2 C,2020-01,2020-03,0,3")
    with pytest.warns(FwdintWarning, match="leaves out 2 of the 3 firms"):
        panel.merge(table("A,2020-01,2020-04,1,1"))


def test_a_file_to_score_may_have_either_form():
    panel = read("A,2020-01,2020-03,0,1")
    for rows in (table("N,2020-01,2020-03,,7"), table("N,2020-02,7", "firm,date,x")):
        scored = read_cross_section(panel, rows, None, ("x",), None)
        assert (scored.label(0), scored.values.tolist()) == ("2020-02", [[7]])


def test_stops_that_name_the_last_period_itself_are_reported():
    with pytest.warns(FwdintWarning, match="write the next 'start' as each row's 'stop'"):
        read("A,2020-01-01,2020-03-31,0,1 A,2020-04-01,2020-06-30,1,1 B,2020-01-01,2020-06-30,0,1")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("A,2020-03,2020-01,0,1", {}, "column 'stop': the row stops before its 'start'"),
        ("A,2020-01,2020-04,0,1 A,2020-03,2020-05,0,1", {}, "rows 1 and 2.*overlap in 2020-03"),
        ("A,2020-01,2020-04,0,1 A,2020-01,2020-04,1,1", {}, "same start and stop twice"),
        ("A,2020-01,2020-04,1,1 B,2020-01,2020-04,,1", {}, "--alive-codes blank"),
        ("A,2020-01,,1,1", {}, "an exit but no stop date"),
        ("A,2020-01,2020-01,0,1", {}, "no firm is ever at risk"),
        ("A,2020-01,2020-04,0,1", {"lag": 1}, "Leave out --lag"),
        ("A,2020-01,2020-04,0,1", {"carry": 6}, "Leave out --carry"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(InputError, match=message):
        read(rows, **options)


def test_columns_that_the_file_lacks_are_refused():
    with pytest.raises(InputError, match="no column 'start', 'stop'"):
        monthly("A,2020-01,0,1", **SPANS)
