"""Several files of events, lists of one event, and firms that leave observation."""

import io

import pandas as pd
import pytest

from fwdint.data import Panel, read_panel
from fwdint.errors import FwdintWarning, InputError


def table(header, rows=""):
    return pd.read_csv(io.StringIO(header + "\n" + rows.replace(" ", "\n")), dtype=str)


def events(rows=""):
    return table("firm,date,event", rows)


def listing(rows=""):
    return table("firm,date", rows)


def rows(**last_month):
    """Each firm's rows from January to its last month of 2020."""
    dated = [(f, f"2020-{m:02d}") for f, last in last_month.items() for m in range(1, last + 1)]
    return pd.DataFrame(dated, columns=["firm", "date"])


def at_risk(panel, firm):
    return panel.at_risk[panel.firms[panel.firm] == firm].tolist()


def test_files_and_lists_add_up():
    firms = rows(A=2, B=3, C=4)
    one = read_panel(firms, events=events("A,2020-03,1 B,2020-04,2"))
    two = [events("A,2020-03,1 B,2020-04,0"), events("B,2020-04,2 A,2020-03,0")]
    assert read_panel(firms, events=two) == read_panel(firms, events=two[::-1]) == one
    twice = listing("A,2020-03-02 A,2020-03-20")
    listed = read_panel(firms, defaults=twice, other_exits=listing("B,2020-04"))
    assert listed == one
    assert [source["role"] for source in listed.sources] == ["panel", "defaults", "other_exits"]
    assert one.until("2020-02").merge(firms, events=two)[0] == one
    with pytest.raises(InputError, match=r"'default' in 2020-03 in the defaults.*'other' in the"):
        read_panel(firms, defaults=twice, other_exits=listing("A,2020-03"))


@pytest.mark.parametrize("last_row", [2, 3])
def test_a_censored_firm_gets_no_grace_and_no_row_on_its_last_date(last_row):
    firms, sold = rows(A=last_row, B=8), events("A,2020-03,sold")
    panel = read_panel(firms, events=sold, censored_codes="sold")
    assert (at_risk(panel, "A"), panel.outcome.any()) == ([2, 1], False)
    assert (panel.summary()["censored_firms"], panel.summary()["events_outside_spells"]) == (1, 0)
    assert len(panel.dropped()) == last_row - 2
    assert Panel._from_tables(panel._tables(), panel._options()) == panel

    merged, changes = panel.until("2020-02").merge(firms, events=sold)
    assert (merged, changes.new_events) == (panel, 1)
    assert at_risk(merged.merge(None, events=events("A,2020-03,0"))[0], "A")[0] == 7


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ("0 censored", {}),
        ("censored censored", {}),
        ("0 0 censored", {"lag": 1}),
        ("censored censored censored", {"lag": 1}),
    ],
)
def test_censored_in_an_event_column(cells, options):
    firms = rows(A=len(cells.split()), B=8).assign(event=[*cells.split(), *"0" * 8])
    assert at_risk(read_panel(firms, grace=3, **options), "A") == [2, 1]


def test_an_events_file_censors_a_firm_of_an_event_column():
    panel = read_panel(rows(A=2, B=2).assign(event=0), until="2020-02")
    march = listing("A,2020-03 B,2020-03")
    panel, _ = panel.merge(march, events=events("A,2020-03,censored"))
    panel, _ = panel.merge(listing("B,2020-04"), events=events())
    assert (at_risk(panel, "A"), at_risk(panel, "B")) == ([2, 1], [3, 2, 1, 0])


def test_what_follows_a_censoring_is_reported():
    withdrawn = "A,2020-03,censored"
    with pytest.warns(FwdintWarning, match="2 rows.*left observation in 2020-03"):
        read_panel(rows(A=5, B=8), events=events(withdrawn))
    panel = read_panel(rows(A=5, B=8), events=events(withdrawn), after_exit="drop")
    assert at_risk(panel, "A") == [2, 1]
    with pytest.warns(FwdintWarning, match="1 of 1 events.*had already left"):
        read_panel(rows(A=2, B=8), events=events(withdrawn + " A,2020-05,1"))
    with pytest.warns(FwdintWarning, match="censored firms have no rows.*'Z'"):
        read_panel(rows(A=2, B=8), events=events(withdrawn + " Z,2020-05,censored"))


def test_early_zeros_are_reported_and_the_advice_settles_them():
    firms, ended = rows(A=2, B=2, C=2, D=8), "A,2020-03,0 B,2020-04,0 C,2020-03,0"
    with pytest.warns(FwdintWarning, match="last word on 3 firms.*--censored-codes"):
        read_panel(firms, events=events(ended))
    with pytest.warns(FwdintWarning, match="last word on 3 firms"):
        read_panel(firms, events=events(), until="2020-02").merge(firms, events=events(ended))
    assert at_risk(read_panel(firms, events=events(ended), censored_codes="0"), "B") == [3, 2]
    # The same zeros are harmless if the firms go on reporting.
    assert not read_panel(rows(A=8, B=8, C=8), events=events(ended)).summary()["censored_firms"]


def test_the_exits_that_a_horizon_reaches():
    panel = read_panel(rows(A=2, B=2, C=8), events=events("A,2020-03,1 B,2020-06,1 C,2020-09,2"))
    assert panel._exits_within(1) == panel._exits_within(3) == {"defaults": 1, "other_exits": 1}
    assert panel._exits_within(4) == {"defaults": 2, "other_exits": 1}


def test_blank_events_are_settled_by_the_advice():
    firms = rows(A=3, B=2).assign(event=[None, None, None, None, 1])
    with pytest.raises(InputError, match="--alive-codes blank"):
        read_panel(firms)
    assert read_panel(firms, alive_codes="blank") == read_panel(firms.fillna(0))
