"""Switches in a model's name, PDs from outside, and fits that are kept."""

import numpy as np
import pandas as pd
import pytest

import fwdint
from fwdint import FwdintWarning, InputError
from fwdint.cli import main
from fwdint.validation.backtest.models import resolve_models

START = "2002-01"


@pytest.fixture(scope="module")
def simulation():
    return fwdint.simulate(300, 44, covariates=1, default_rate=0.2)


@pytest.fixture(scope="module")
def panel(simulation):
    return simulation.panel()


@pytest.fixture(scope="module")
def test(panel):
    models = ["dsw-free+shapes", "spot"]
    return fwdint.backtest(panel, models, test_from=START, horizons=[1, 3], paths=8)


@pytest.fixture(scope="module")
def pds(test):
    table = test.predictions("spot").query("sample == 'out'")
    return table[["firm", "date", "horizon", "pd"]].astype({"firm": str, "date": str})


def against(test, source, **options):
    options = {"test_from": START, "challenger": {"spot": source}, "paths": 8} | options
    return fwdint.backtest(test.panel, {"dsw-free+shapes": test.fits["dsw-free+shapes"]}, **options)


def test_switches_are_read_model_by_model(panel):
    names = {name: name for name in ("pc-m+shapes+shock", "dsw")}
    first, second = resolve_models(names, panel, 3, None, ["rate"], None)[0].values()
    assert (first.name, first.shock, first.shapes) == ("pc-m", True, True)
    assert (second.shock, second.shapes) == (False, False)
    for name, message in [("dsw+shock", "no time frailty"), ("dsw+shape", "the switches")]:
        with pytest.raises(InputError, match=message):
            fwdint.compare(panel, name)


def test_a_models_own_pds_score_as_the_model_does(test, pds):
    challenged = against(test, pds.sample(frac=1, random_state=0))
    for table in ("accuracy", "differences", "rates", "calibration", "deciles"):
        expected, found = (
            getattr(one, table)().query("sample == 'out'").reset_index(drop=True)
            for one in (test, challenged)
        )
        pd.testing.assert_frame_equal(found, expected)
    by_exit = challenged.accuracy("exit_type").query("model == 'spot'")
    assert by_exit[["sample", "exit_type"]].drop_duplicates().values.tolist() == [
        ["out", "default"]
    ]
    assert "spot" in repr(challenged)


def test_a_file_of_all_dates_joins_both_samples(test):
    whole = test.predictions("spot").query("sample == 'in' and horizon == 3")
    table = against(test, whole).accuracy()
    assert table[["sample", "horizon"]].values.tolist() == [["in", 3], ["out", 3]] * 2


def test_rows_that_the_file_lacks_are_named_and_left_out_for_all(test, pds):
    firm = pds["firm"].iloc[0]
    lacking = (pds["firm"] == firm) & (pds["date"] == START) & (pds["horizon"] == 3)
    with pytest.warns(FwdintWarning, match=f"horizon 3 for 1 of the rows.*'{firm}' on {START}"):
        challenged = against(test, pds[~lacking])
    before, after = (
        one.accuracy().query("sample == 'out'")["observations"].to_numpy()
        for one in (test, challenged)
    )
    np.testing.assert_array_equal(before - after, [0, 1, 0, 1])
    assert firm in challenged.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda pds: pds.drop(columns="horizon"), "no column 'horizon'"),
        (lambda pds: pds.assign(pd=100 * pds["pd"]), "column 'pd'.*not a probability"),
        (lambda pds: pds.assign(horizon=0.5), "column 'horizon'.*whole number"),
        (lambda pds: pds.assign(horizon=pds["horizon"] + 3), "no horizon up to 3"),
        (lambda pds: pds.assign(firm="X" + pds["firm"]), "does not have the firms"),
        (lambda pds: pd.concat([pds, pds.iloc[:1].assign(pd=0.5)]), "appears twice"),
        (lambda pds: pds.iloc[:0], "no rows"),
        (lambda pds: pds[pds["date"] == "2003-07"], "no PD at horizon 3 for any row"),
    ],
)
@pytest.mark.filterwarnings("ignore::fwdint.FwdintWarning")
def test_a_bad_file_is_refused(test, pds, change, message):
    with pytest.raises(InputError, match=message):
        against(test, change(pds))


def test_a_challenger_needs_a_name_of_its_own(panel, pds):
    with pytest.raises(InputError, match="Two models are called 'spot'"):
        fwdint.compare(panel, "spot", challenger={"spot": pds})
    with pytest.raises(InputError, match="dict of name to file"):
        fwdint.compare(panel, "spot", challenger=pds)


def test_the_command_scores_a_challenger_and_keeps_stores_to_update(simulation, pds, tmp_path):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code or 0

    rows, file, out, kept = (tmp_path / name for name in ("rows.csv", "pds.csv", "out.csv", "kept"))
    simulation.frame.to_csv(rows, index=False)
    pds.to_csv(file, index=False)
    comparing = ["compare", rows, "--models", "dsw-free+shapes", "--horizons", 1, "--save", kept]
    comparing += ["--until", "2003-06", "--test-from", START, "--out", out, "--challenger"]
    assert run(*comparing, file) == 2
    assert run(*comparing, f"vendor={file}") == 0
    assert pd.read_csv(out)["model"].tolist() == ["dsw-free+shapes"] * 2 + ["vendor"]
    assert run("update", kept / "dsw-free+shapes", rows) == 0
    assert run(*comparing, f"vendor={file}") == 2
    info = fwdint.load(kept / "dsw-free+shapes").info()
    assert (info["as_of"], info["shapes"]["calibrated_until"]) == ("2003-08", START)
