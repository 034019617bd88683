"""Counts that the data's own notes and the reference fits state."""

import json

import pytest

from fwdint.data import read_panel
from fwdint.errors import FwdintWarning, InputError


def test_bank_risk_sets_match_the_reference_fits(shared, reference):
    panel = read_panel(shared / "data/banks/panel.parquet")
    summary = panel.summary()
    assert (summary["rows"], summary["firms"], summary["defaults"]) == (795_610, 3634, 701)
    assert summary["as_of"] == "2000-12"
    fits = json.loads((reference / "real_values.json").read_text())["banks_unsmoothed_by_step"]
    for step in (0, 11, 35):
        defaults = (panel.at_risk == step + 1) & (panel.outcome == 1)
        assert (panel.at_risk > step).sum() == fits[str(step)]["rows"]
        assert defaults.sum() == fits[str(step)]["defaults"]


def test_every_bank_failure_is_accounted_for(shared):
    folder = shared / "data/banks"
    files = {"source": folder / "statements.csv.gz", "events": folder / "failures.csv"}
    with pytest.raises(InputError, match="'capital': the value is missing"):
        read_panel(**files)
    summary = read_panel(**files, covariates=[]).summary()
    assert (summary["frequency"], summary["as_of"], summary["defaults"]) == ("annual", "2000", 703)


def test_every_exit_of_a_listed_firm_is_accounted_for(shared):
    folder = shared / "data/listed_firms"
    with (
        pytest.warns(FwdintWarning, match="outside every spell"),
        pytest.warns(FwdintWarning, match="has extreme outliers"),
    ):
        summary = read_panel(
            folder / "panel.csv.gz", events=folder / "exits.csv", macro=shared / "data/us_macro.csv"
        ).summary()
    assert (summary["rows"], summary["firms"], summary["as_of"]) == (77_477, 8971, "2019")
    counted = summary["defaults"] + summary["other_exits"] + summary["events_outside_spells"]
    assert counted == 609 + 5675
