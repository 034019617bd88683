"""Every row and exit is used or has a reason, and the usual mistakes about events are caught."""

import pandas as pd
import pytest

from fwdint import FwdintWarning, InputError, read_panel


def table(header, text):
    return pd.DataFrame([line.split(",") for line in text.split()], columns=header.split(","))


def rows(text):
    return table("firm,date,event", text)


@pytest.mark.filterwarnings("ignore:.*duplicate")
def test_each_lost_default_has_its_reason_and_the_counts_are_the_files():
    steady = " ".join(f"steady,{year},1" for year in range(2000, 2009))
    statements = table(
        "firm,date,x",
        f"{steady} steady,2000,1 good,2001,1 twice,2001,1 silent,2000,1 early,2004,1 blank,2002, "
        "late,2006,1",
    )
    events = rows(
        "good,2002,1 good,2002,1 twice,2002,2 twice,2003,1 silent,2005,1 early,2003,1 "
        "blank,2003,1 nobody,2003,1 late,2007,1"
    )
    with pytest.warns(FwdintWarning, match="5 of 7 events fall outside.*5 of them defaults"):
        panel = read_panel(statements, events=events, missing="drop", until=2006, after_exit="keep")
    dropped = panel.dropped()
    assert dict(dropped[dropped["what"] == "default"][["firm", "reason"]].to_numpy()) == {
        "good": "an exact duplicate",
        "late": "after --until",
        "nobody": "the firm has no rows",
        "twice": "the firm had already left",
        "blank": "its row was dropped: no value of 'x'",
        "early": "not after the firm's first row in use",
        "silent": "the firm had been silent for longer than the grace",
    }
    audit = panel.audit()
    assert audit["accounts"]["rows"] == {
        "read": len(statements),
        "used": 12,
        "dropped": {"an exact duplicate": 1, "after --until": 2, "no value of 'x'": 1},
    }
    assert audit["accounts"]["defaults"]["read"] == (events["event"] == "1").sum()
    years = pd.DataFrame(audit["events_by_year"]).set_index("year")
    assert years.loc[2002].tolist() == [1, 1, 1, 1, 1]
    assert years.sum().tolist() == [12, 12, 1, 1, 7]


def test_a_default_on_a_dropped_row_counts_within_the_grace_and_is_reported_without():
    frame = table("firm,date,event,x", "A,2000,0,1 A,2001,1, B,2000,0,1 B,2001,0,1")
    assert read_panel(frame, missing="drop", grace=1).summary()["defaults"] == 1
    with pytest.warns(FwdintWarning, match="1 of them defaults.*its row was dropped"):
        assert read_panel(frame, missing="drop").summary()["defaults"] == 0


def test_rows_after_an_exit_warn_until_a_rule_is_given():
    frame = rows("A,2000,0 A,2001,1 A,2002,1 B,2000,0 B,2001,0 B,2002,0")
    with pytest.warns(FwdintWarning, match="after an exit.*'A' on 2002, which left in 2002"):
        assert read_panel(frame).summary()["defaults"] == 2
    assert read_panel(frame, after_exit="keep").summary()["defaults"] == 2
    with pytest.warns(FwdintWarning, match="had already left"):
        panel = read_panel(frame, after_exit="drop")
    assert (panel.summary()["rows"], panel.summary()["defaults"]) == (5, 1)
    with pytest.warns(FwdintWarning, match="after an exit.*--remove"):
        merged, _ = read_panel(frame, until=2001).merge(frame)
    assert merged.merge(rows("B,2003,0"))[1].new_rows == 1


@pytest.mark.parametrize("options", [{}, {"lag": 1}, {"after_exit": "drop"}])
def test_a_status_repeated_on_all_rows_is_refused(options):
    text = " ".join(f"{f},{y},{int(f < 'D')}" for f in "ABCDE" for y in range(2000, 2003))
    with pytest.raises(InputError, match=r"every row of 3 firms.*'A'.*final status"):
        read_panel(rows(text), **options)


def test_identifiers_that_fail_to_match_are_explained():
    statements = table("firm,date", "001,2000 002,2000 100,2000")
    with pytest.raises(InputError, match=r"None of the firms of the events.*'1'.*'001'.*zeros"):
        read_panel(statements, events=rows("1,2001,1"))
    with pytest.warns(FwdintWarning, match=r"1 of 2 events.*the firm has no rows \(1\).*zeros"):
        panel = read_panel(statements, events=rows("1,2001,1 100,2001,1"))
    with pytest.warns(FwdintWarning, match="firm 'Z' in 2001.*the firm has no rows"):
        panel.merge(None, events=rows("Z,2001,1"))
