import io
import json

import pandas as pd
import pytest

from fwdint.data import read_panel, simulate
from fwdint.errors import FwdintWarning, InputError


def table(header, rows=""):
    text = header + "\n" + rows.replace(" ", "\n")
    return pd.read_csv(io.StringIO(text), dtype=str)


def rows(text):
    return table("firm,date,event,x", text)


def statements(text):
    return table("firm,date,x", text)


def events(text=""):
    return table("firm,date,event", text)


def counts(changes):
    return {name: n for name, n in changes.to_dict().items() if n and isinstance(n, int)}


JANUARY = "A,2020-01,0,1 B,2020-01,0,2 007,2020-01,1,3 "
FEBRUARY = "A,2020-02,0,4 B,2020-02,2,5 "
MARCH = "A,2020-03,,6 D,2020-03,,7"


@pytest.fixture
def in_column():
    """As of February, with events in a column."""
    return read_panel(rows(JANUARY + FEBRUARY), until="2020-02")


@pytest.fixture
def in_file():
    """As of February, with an events file and a macro file."""
    return read_panel(
        statements("A,2020-01,1 B,2020-01,2 C,2020-01,3 A,2020-02,4 B,2020-02,5"),
        events=events("C,2020-02,default"),
        macro=table("date,rate,jobs", "2020-01,1,1 2020-02,2,2 2020-03,3,3"),
    )


@pytest.mark.parametrize(
    "update",
    [
        {"source": rows(JANUARY + FEBRUARY + MARCH)},
        {"source": rows(FEBRUARY + MARCH)},
        {"source": read_panel(rows(FEBRUARY + MARCH))},
        {"source": rows(MARCH), "events": events("B,2020-03,other")},
    ],
    ids=["whole file", "new rows", "panel", "events file"],
)
def test_a_new_month(in_column, update):
    merged, changes = in_column.merge(**update)
    assert merged == read_panel(rows(JANUARY + FEBRUARY + MARCH))
    assert changes.describe() == (
        "As of 2020-03 (was 2020-02): 2 new rows, 1 new firm, 1 new event."
    )
    assert json.loads(json.dumps(changes.to_dict()))["as_of_after"] == "2020-03"
    assert len(merged.sources) == 1 + len(update)
    assert in_column.summary()["as_of"] == "2020-02"

    again, changes = merged.merge(**update)
    assert again is merged
    assert not changes
    assert changes.describe() == "As of 2020-03: nothing changed."


@pytest.mark.parametrize(
    ("revision", "expected", "defaults"),
    [
        ("A,2020-01,0,9", {"revised_rows": 1}, 1),
        ("B,2020-01,1,2", {"late_events": 1}, 2),
        ("007,2020-01,2,3", {"reclassified_events": 1}, 0),
        ("007,2020-01,0,3", {"withdrawn_events": 1}, 0),
        ("007,2020-01,,3", {}, 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*come after an exit")
def test_revised_rows(in_column, revision, expected, defaults):
    merged, changes = in_column.merge(rows(revision))
    assert counts(changes) == expected
    assert merged.summary()["defaults"] == defaults
    assert merged.as_of == in_column.as_of


@pytest.mark.parametrize(
    ("revision", "expected", "defaults"),
    [
        ("A,2020-03,default", {"new_events": 1}, 2),
        ("B,2020-02,default", {"late_events": 1}, 2),
        ("C,2020-02,other", {"reclassified_events": 1}, 0),
        ("C,2020-02,0", {"withdrawn_events": 1}, 0),
        ("C,2020-02,0 C,2020-03,1", {"withdrawn_events": 1, "new_events": 1}, 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*come after an exit")
def test_revised_events_file(in_file, revision, expected, defaults):
    merged, changes = in_file.merge(None, events=events(revision))
    assert counts(changes) == expected
    assert merged.summary()["defaults"] == defaults


def test_a_quiet_month_uses_the_stored_macro_series(in_file):
    merged, _ = in_file.merge(statements("A,2020-03,6"), events=events())
    assert merged.values[-1].tolist() == [6, 3, 3]
    assert merged.summary()["as_of"] == "2020-03"


def test_revised_macro_values(in_file):
    merged, changes = in_file.merge(None, macro=table("date,rate", "2020-01, 2020-02,7 2020-04,4"))
    assert counts(changes) == {"new_macro_values": 1, "revised_macro_values": 1}
    assert merged.series(["rate", "jobs"]).tolist() == [[1, 1], [7, 2]]


def test_only_new_stray_events_are_reported(in_file):
    with pytest.warns(FwdintWarning, match="firm 'Z'"):
        merged, _ = in_file.merge(None, events=events("Z,2020-02,default"))
    merged.merge(statements("A,2020-01,9"))


def test_removal(in_file):
    merged, changes = in_file.merge(None, remove=table("firm", "C"))
    assert counts(changes) == {"removed_rows": 1, "withdrawn_events": 1}
    assert merged.firms.tolist() == ["A", "B"]
    merged, changes = in_file.merge(None, remove=table("firm,date", "B,2020-02"))
    assert counts(changes) == {"removed_rows": 1}
    with pytest.warns(FwdintWarning, match="match no row.*'B'"):
        assert not merged.merge(None, remove=table("firm,date", "B,2020-02"))[1]


@pytest.mark.parametrize(
    ("update", "message"),
    [
        ({"source": rows(FEBRUARY + "A,2020-04,,1")}, "skips 2020-03"),
        ({"source": rows(MARCH).drop(columns="x")}, "no column 'x'"),
        ({"source": rows(MARCH)}, "no exit information for 2020-03"),
        ({"source": rows("B,2020-02,2,5 " + MARCH)}, "'A' has a blank event on 2020-02"),
        ({"source": rows("A,2019-12,0,1")}, "before the panel's first date"),
        ({"source": rows("7,2020-01,1,3")}, "firm '7' where the panel has '007'"),
        ({"source": rows(" ".join(f"N{n},2020-03,,1" for n in range(20)))}, "None of the firms"),
        ({"source": rows(FEBRUARY), "events": events()}, "Keep them in one place"),
        ({"source": read_panel(rows("A,2020,0,1"))}, "same frequency"),
        ({"source": read_panel(rows(FEBRUARY), covariates=[])}, "new panel has no column 'x'"),
        ({"until": "2020-01"}, "already as of 2020-02"),
        ({"events": events("007,2020-03,1")}, "no row in 2020-02"),
        ({"macro": table("date,rate", "2020-01,1")}, "none of the panel's macro series"),
        ({"remove": table("name", "A")}, "no column 'firm'"),
        ({"remove": table("firm", "A B")}, "every row dated 2020-02"),
        ({"remove": table("firm", "A B 007")}, "every row dated 2020-01"),
    ],
)
def test_updates_refused_with_an_event_column(in_column, update, message):
    with pytest.raises(InputError, match=message):
        in_column.merge(**{"source": None, **update})


@pytest.mark.parametrize(
    ("update", "message"),
    [
        ({"source": statements("A,2020-03,1")}, "no exit information for 2020-03"),
        ({"source": rows("A,2020-02,1,4")}, "Keep them in one place"),
        ({"source": statements("A,2020-02,4").assign(rate=2)}, "'rate' is both a column"),
        (
            {"source": statements("A,2020-03,1 A,2020-04,1"), "events": events()},
            "no value of 'rate' for 2020-04",
        ),
    ],
)
def test_updates_refused_with_an_events_file(in_file, update, message):
    with pytest.raises(InputError, match=message):
        in_file.merge(**update)


def test_a_run_of_updates_keeps_the_reading_options():
    frame = simulate(60, 10, industries=2, default_rate=0.4).frame
    options = {"covariates": ["x2"], "group": "industry", "grace": 1}
    panel = read_panel(frame, until="2000-05", **options)
    for month in range(6, 11):
        panel, _ = panel.merge(frame, until=f"2000-{month:02d}")
    assert panel == read_panel(frame, **options)
    assert panel.series(["rate"]).shape == (10, 1)


def test_files_that_order_their_dates_differently_settle_nothing_for_updates(write):
    rows = write("firm,date,x\nA,01/31/2020,1\nB,01/31/2020,2\nB,02/29/2020,2\n")
    panel = read_panel(rows, events=write("firm,date,event\nA,20/02/2020,1\n", "events.csv"))
    third_of_february = write("firm,date,event\nB,03/02/2020,1\n", "next.csv")
    with pytest.raises(InputError, match="may be day first or month first"):
        panel.merge(None, events=third_of_february)
