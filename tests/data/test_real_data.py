"""Counts that the data's own notes and the reference fits state."""

import json

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fwdint import SpotModel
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


def test_the_bank_panel_is_built_from_its_raw_files_by_options_alone(shared):
    folder = shared / "data/banks"
    ready = read_panel(folder / "panel.parquet")
    with pytest.warns(FwdintWarning, match="2 of 703 events.*its row was dropped"):
        built = read_panel(
            folder / "statements.csv.gz",
            events=folder / "failures.csv",
            macro=shared / "data/us_macro.csv",
            covariates=ready.covariates,
            carry=12,
            missing="last",
            winsorize=0.001,
        )
    for name in ("firms", "firm", "period", "at_risk", "outcome"):
        assert_array_equal(getattr(built, name), getattr(ready, name))
    assert_allclose(built.values, ready.values, atol=1e-6)  # the files have six decimals
    one, other = (SpotModel().fit(panel).intervals() for panel in (built, ready))
    assert ((one["estimate"] - other["estimate"]).abs() < other["std_error"] / 5).all()


@pytest.mark.filterwarnings("ignore:.*(outside every spell|more than one period after)")
def test_winsorizing_tames_the_listed_firms(shared):
    folder = shared / "data/listed_firms"
    files = {"source": folder / "panel.csv.gz", "events": folder / "exits.csv"}
    with pytest.warns(FwdintWarning, match="_to_assets' has extreme outliers"):
        wild = SpotModel(horizon=5).fit(read_panel(**files))
    tame = SpotModel(horizon=5).fit(read_panel(**files, winsorize=0.01))
    assert tame.log_likelihood > wild.log_likelihood
    assert tame.panel.audit()["accounts"]["defaults"]["read"] == 609
