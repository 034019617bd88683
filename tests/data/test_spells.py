"""Times at risk, against a case worked by hand and a walk through time one period at a time."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fwdint.data import Panel, read_panel
from fwdint.errors import FwdintWarning, InputError


def month(number):
    return f"2020-{number:02d}"


def by_firm(panel):
    """{firm: [(month number, at_risk, outcome), ...]} for a panel that starts in January."""
    listed = {}
    for firm, period, at_risk, outcome in zip(
        panel.firm, panel.period, panel.at_risk, panel.outcome, strict=True
    ):
        listed.setdefault(panel.firms[firm], []).append((period + 1, at_risk, outcome))
    return listed


def test_case_worked_by_hand_with_an_events_file():
    # With a grace of 2, a row dated m vouches for its firm through month m + 3.
    months = {
        "steady": range(1, 11),
        "gap": [1, 4, 5],
        "vanished": [1, 2],
        "delayed": [1, 2],
        "too late": [1],
        "returns": [1, 5, 9],
        "reborn": [2, 6],
    }
    rows = pd.DataFrame(
        [(firm, month(m)) for firm in months for m in months[firm]], columns=["firm", "date"]
    )
    events = pd.DataFrame(
        [
            ("gap", month(6), "other"),
            ("delayed", month(5), "default"),
            ("too late", month(5), "default"),
            ("reborn", month(3), "default"),
            ("reborn", month(8), "other"),
        ],
        columns=["firm", "date", "event"],
    )
    with (
        pytest.warns(FwdintWarning, match="1 of 5 events fall outside.*'too late' in 2020-05"),
        pytest.warns(FwdintWarning, match="after an exit.*'reborn' on 2020-06"),
    ):
        panel = read_panel(rows, events=events, grace=2, frequency="monthly")
    assert by_firm(panel) == {
        "steady": [(m, 10 - m, 0) for m in range(1, 11)],
        "gap": [(1, 5, 2), (4, 2, 2), (5, 1, 2)],
        "vanished": [(1, 4, 0), (2, 3, 0)],
        "delayed": [(1, 4, 1), (2, 3, 1)],
        "too late": [(1, 3, 0)],
        "returns": [(1, 3, 0), (5, 3, 0), (9, 1, 0)],
        "reborn": [(2, 1, 1), (6, 2, 2)],
    }
    assert panel.summary() == {
        "rows": 23,
        "firms": 7,
        "defaults": 2,
        "other_exits": 2,
        "spells": 10,
        "censored_firms": 3,
        "censored_spells": 4,
        "events_outside_spells": 1,
        "first_date": "2020-01",
        "last_date": "2020-10",
        "as_of": "2020-10",
        "frequency": "monthly",
        "grace": 2,
    }


def test_case_worked_by_hand_with_an_event_column():
    events = {
        "steady": {1: 0, 2: 0, 3: 0, 4: 0},
        "gap": {1: 0, 3: 0, 4: 1},
        "unknown": {1: 0, 2: None},
        "reborn": {1: 2, 2: 0, 3: 1},
    }
    rows = pd.DataFrame(
        [(firm, month(m), event) for firm in events for m, event in events[firm].items()],
        columns=["firm", "date", "event"],
    )
    panel = read_panel(rows, after_exit="keep")
    assert panel.label(panel.as_of) == "2020-05"
    assert by_firm(panel) == {
        "steady": [(1, 4, 0), (2, 3, 0), (3, 2, 0), (4, 1, 0)],
        "gap": [(1, 1, 0), (3, 2, 1), (4, 1, 1)],
        "unknown": [(1, 1, 0), (2, 0, 0)],
        "reborn": [(1, 1, 2), (2, 2, 1), (3, 1, 1)],
    }
    assert by_firm(read_panel(rows, grace=1, after_exit="keep"))["gap"] == [
        (1, 4, 1),
        (3, 2, 1),
        (4, 1, 1),
    ]


@pytest.mark.parametrize(("event", "defaults"), [("default", 1), (0, 0)])
def test_an_event_just_after_the_last_rows_moves_the_as_of_date(event, defaults):
    rows = pd.DataFrame({"firm": "A", "date": [2018, 2019]})
    panel = read_panel(rows, events=pd.DataFrame({"firm": ["A"], "date": 2020, "event": event}))
    summary = panel.summary()
    assert (summary["as_of"], summary["defaults"], summary["grace"]) == ("2020", defaults, 1)


def test_an_event_beyond_the_as_of_date_is_reported():
    rows = pd.DataFrame({"firm": "A", "date": [month(1), month(2)]})
    events = pd.DataFrame({"firm": ["A"], "date": month(6), "event": 1})
    with pytest.warns(FwdintWarning, match="no later than 2020-03"):
        assert read_panel(rows, events=events).at_risk.tolist() == [2, 1]


LAST = 9


@st.composite
def histories(draw):
    """Rows, events (None if in a column) and a grace. One firm reports in every month."""
    rows = [("anchor", m, 0) for m in range(1, LAST + 1)]
    events = []
    for firm in "ABCD":
        for m in draw(st.sets(st.integers(1, LAST))):
            rows.append((firm, m, draw(st.sampled_from([0, 0, 0, 1, 2]))))
        for m in draw(st.sets(st.integers(1, LAST + 3), max_size=3)):
            events.append((firm, m, draw(st.sampled_from([1, 2]))))
    rows = pd.DataFrame(draw(st.permutations(rows)), columns=["firm", "date", "event"])
    rows["x"] = np.arange(len(rows)) / 7
    grace = draw(st.integers(0, 3))
    if draw(st.booleans()):
        return rows, None, grace
    events = pd.DataFrame(events, columns=["firm", "date", "event"])
    return rows.drop(columns="event"), events, grace


def read(rows, events, grace, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FwdintWarning)
        try:
            return read_panel(rows, events=events, grace=grace, frequency="monthly", **options)
        except InputError as error:
            # Some random histories look like the mistakes that these refusals are for.
            assume("None of the firms" not in str(error) and "final status" not in str(error))
            raise


def walk(reported, exits, start, grace, as_of):
    silent = 0
    for now in range(start + 1, as_of + 1):
        if now in exits:
            return now - start, exits[now]
        silent = 0 if now in reported else silent + 1
        if silent > grace:
            return now - start, 0
    return as_of - start, 0


@settings(max_examples=60)
@given(histories())
def test_spells_match_a_walk_through_time(history):
    rows, events, grace = history
    if events is None:
        events = rows[rows.event > 0].assign(date=rows.date + 1)
        as_of = LAST + 1
    else:
        as_of = LAST + bool((events.date > LAST).any())
    for firm, listed in by_firm(read(*history)).items():
        reported = set(rows.date[rows.firm == firm])
        of_firm = events[events.firm == firm]
        exits = dict(zip(of_firm.date, of_firm.event, strict=True))
        assert listed == [(m, *walk(reported, exits, m, grace, as_of)) for m in sorted(reported)]


@given(histories(), st.integers(2, LAST))
def test_nothing_looks_ahead(history, date):
    rows, events, grace = history
    full = read(*history)
    cut = full.until(date)
    rows = rows[rows.date <= date]
    if events is None:
        rows = rows.assign(event=rows.event.where(rows.date < date))
    else:
        events = events[events.date <= date]
    assert cut == read(rows, events, grace) == read(*history, until=date)

    left = full.locate(date) - full.period
    kept = left >= 0
    np.testing.assert_array_equal(cut.at_risk, np.minimum(full.at_risk, left)[kept])
    np.testing.assert_array_equal(cut.outcome, (full.outcome * (full.at_risk <= left))[kept])


@given(histories(), st.integers(1, LAST), st.integers(0, 3))
def test_merging_the_refreshed_files_equals_reading_them(history, date, more):
    rows, events, _ = history
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FwdintWarning)
        merged, _ = read(*history, until=date).merge(rows, events=events, until=date + more)
    assert merged == read(*history, until=date + more)
    assert not merged.merge(rows, events=events, until=date + more)[1]
    assert Panel._from_tables(merged._tables(), merged._options()) == merged
