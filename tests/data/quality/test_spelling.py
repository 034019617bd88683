"""Identifiers that a file writes otherwise than the panel."""

import pandas as pd
import pytest

from fwdint.data import read_panel
from fwdint.data.cross_section import read_cross_section
from fwdint.errors import FwdintWarning, InputError

FIRMS = ["007", "Acme Inc.", "Müller", "100200"]
NO_EVENTS = pd.DataFrame(columns=["firm", "date", "event"])


def dated(firms, date="2020-02", **columns):
    return pd.DataFrame({"firm": firms, "date": date, "sic": "0100", **columns})


@pytest.fixture(scope="module")
def panel():
    return read_panel(dated(FIRMS, "2020-01"), events=NO_EVENTS, group="sic")


@pytest.mark.parametrize("name", ["7", "0007", "ACME INC", "MÃ¼ller"])
@pytest.mark.parametrize("role", ["source", "events", "defaults", "other_exits", "remove"])
def test_every_file_of_an_update_is_checked(panel, role, name):
    file = dated([name], event=1) if role == "events" else dated([name])
    with pytest.raises(InputError, match=f"has firm '{name}' where the panel has"):
        panel.merge(**{"source": None, role: file})


def test_lost_zeros_are_refused_in_one_of_several_files_and_for_new_firms(panel):
    with pytest.raises(InputError, match="leading zeros"):
        read_panel(dated(FIRMS, "2020-01"), group="sic", defaults=[dated(["7"]), dated(["100200"])])
    with pytest.raises(InputError, match="firm '8' where the panel has '008'"):
        panel.merge(dated([*FIRMS, "008"]), defaults=dated(["8"]))


@pytest.mark.filterwarnings("ignore:.*look alike")
def test_a_file_with_both_spellings_has_two_firms_only_if_they_share_a_date(panel):
    appended = pd.concat([dated(FIRMS, "2020-01"), dated(["7", *FIRMS[1:]])])
    with pytest.raises(InputError, match="firm '7' where"):
        panel.merge(appended, events=NO_EVENTS)
    assert panel.merge(dated(["7", *FIRMS]), events=NO_EVENTS)[1].new_firms == 1


def test_differences_that_may_be_meant_are_warned_of(panel):
    with pytest.warns(FwdintWarning, match="'ACME INC'.*two firms"):
        panel.merge(dated(["007", "ACME INC", "Müller"]), events=NO_EVENTS)
    with pytest.warns(FwdintWarning, match="sic '100'.*two groups"):
        panel.merge(dated(FIRMS, sic="100"), events=NO_EVENTS)
    with pytest.warns(FwdintWarning, match="'7'.*scored as a new firm"):
        read_cross_section(panel, dated(["7"]), None, (), None)
