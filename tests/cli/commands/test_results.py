"""`intervals`, `predict`, `frailty`, `wald` and `info`, and how tables are written."""

import errno
import json
import os
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fwdint

COLUMNS = {
    ("intervals", "smc"): "intensity term step estimate lower upper method clock caution",
    ("intervals", "free"): "intensity term step estimate lower upper method clock caution",
    (
        "intervals --parameters",
        "smc",
    ): "intensity term parameter estimate lower upper method clock caution",
    ("predict", "free"): "firm date horizon pd other_exit survival",
    ("predict --level 0.9", "smc"): (
        "firm date horizon pd other_exit survival pd_lower pd_upper clock caution"
    ),
    ("frailty", "given"): "date mean q05 q50 q95",
    ("wald", "smc"): "intensity term statistic restrictions p_value method clock caution",
    ("history", "smc"): "snapshot as_of model created parent current",
}


@pytest.mark.parametrize(("command", "store"), COLUMNS)
def test_every_format_has_the_same_table(cli, request, tmp_path, command, store):
    columns, store = COLUMNS[command, store].split(), request.getfixturevalue(store)
    table = cli.table(command + " {}", store)
    assert list(table) == columns
    assert cli(command + " {} --out {}", store, tmp_path / "new" / "a.json").out == ""
    records = json.loads((tmp_path / "new" / "a.json").read_text())
    assert records == table.astype(object).where(table.notna(), None).to_dict("records")
    lines = cli(command + " {}", store).out.splitlines()
    assert lines[0].split() == columns and len(lines) == len(table) + 1


def test_format_wins_over_the_name_of_out(cli, free, tmp_path):
    for name, flags, form in [
        ("a.CSV", "", "csv"),
        ("a.txt", "", "table"),
        ("a.csv", "--format json", "json"),
    ]:
        cli("intervals {} --out {} " + flags, free, tmp_path / name)
        assert (tmp_path / name).read_text() == cli("intervals {} --format {}", free, form).out


def test_an_out_that_cannot_be_written_is_refused(cli, free, panel, tmp_path):
    assert "writes text" in cli.refusal("predict {} --out {}", free, tmp_path / "a.parquet")
    assert "is a file" in cli.refusal("predict {} --out {}", free, panel / "a.csv")
    assert "Could not write" in cli.refusal("predict {} --out {}", free, tmp_path / ("a" * 300))
    assert not list(tmp_path.iterdir())


def test_an_out_that_the_system_refuses_is_one_message(cli, free, tmp_path, monkeypatch):
    def fill_up(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fill_up)
    assert "No space left" in cli.refusal("predict {} --out {}", free, tmp_path / "a.csv")
    # Permissions would not stop a test that runs as root.
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert "no permission" in cli.refusal("predict {} --out {}", free, tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("store", "model"), [("smc", "dsw"), ("free", "dsw-free"), ("given", "pc-f")]
)
def test_info_has_the_fixed_keys(cli, request, store, model):
    store = request.getfixturevalue(store)
    info, fit = cli("info {}", store).json(), fwdint.load(store)
    keys = ["model", "as_of", "rows", "firms", "defaults", "other_exits", "log_likelihood"]
    assert list(info)[:7] == keys and info["model"] == model
    assert info.pop("store") and info == fit.info()
    assert cli.table("info {}", store).set_index("key")["value"]["settings.horizon"] == "3"
    assert cli("info {} --format table", store).out.split()[:2] == ["model", model]


def test_options_reach_the_python_methods(cli, smc, given):
    expected = fwdint.load(given).predict([1, 3], date="2001-05", paths=64, seed=5)
    flags = "--horizons 3,1 --date 2001-05-31 --paths 64 --seed 5"
    assert_frame_equal(cli.table("predict {} " + flags, given), expected, check_exact=True)
    assert_frame_equal(cli.table("frailty {} --snapshot 1", given), fwdint.load(given).frailty())
    fit = fwdint.load(smc)
    assert_frame_equal(cli.table("intervals {} --level 0.5", smc), fit.intervals(0.5))
    row = cli.table("wald {} x1 x2 --joint --steps 0,2 --null 0.1 --intensity other", smc).iloc[0]
    test = fit.wald_test(["x1", "x2"], 0.1, steps=[0, 2], intensity="other")
    assert (row["term"], row["restrictions"], row["statistic"]) == ("x1,x2", 4, test.statistic)


@pytest.mark.parametrize(
    ("command", "store", "words"),
    [
        ("intervals --level 90", "smc", "between 0 and 1"),
        ("intervals --parameters", "free", "fitted by SMC"),
        ("intervals", "given", "no intervals"),
        ("intervals --clock days", "smc", "no clock 'days'"),
        ("intervals --parameters --centred", "smc", "is for the coefficients"),
        ("intervals --method bootstrap", "smc", "only self-normalized"),
        ("intervals --method bootstrap", "free", "The method is one of"),
        ("predict --clock periods", "smc", "Give a level"),
        ("portfolio --horizon 2 --estimation-error", "given", "is unknown"),
        ("predict --horizons 12", "smc", "reaches 3 periods"),
        ("predict --horizons 1;2", "smc", "--horizons takes whole numbers"),
        ("predict --horizons 0", "smc", "at least 1"),
        ("predict --date 2002-04", "smc", "no rows dated 2002-04"),
        ("predict --level 0.9", "free", "Fit dsw"),
        ("predict --macro m.csv", "free", "Give both"),
        ("predict --panel absent.csv", "free", "Cannot read"),
        ("frailty", "smc", "no frailty"),
        ("wald --intensity merger", "smc", "'default' or 'other'"),
        ("wald --steps 3", "smc", "from 0 to 2"),
        ("wald", "free", "fitted by SMC"),
        ("info", "panel", "not a fwdint store"),
        ("history", "home", "not a fwdint store"),
    ],
)
def test_what_has_no_answer_says_why(cli, request, command, store, words):
    assert words in cli.refusal(command + " {}", request.getfixturevalue(store))


def test_the_forms_of_intervals_and_tests_reach_the_python_methods(cli, smc):
    fit = fwdint.load(smc)
    expected = fit.intervals(clock="periods", simultaneous=True, centred=True)
    flags = "--clock periods --simultaneous --centred"
    assert_frame_equal(cli.table("intervals {} " + flags, smc), expected)
    for command in ("intervals --parameters", "predict --level 0.9", "wald --method wald"):
        assert set(cli.table(command + " {} --clock periods", smc)["clock"]) == {"periods"}


def test_wald_needs_a_term(cli, panel, tmp_path):
    cli("fit {} --store {} --model dsw-free --horizon 1 --covariates {}", panel, tmp_path, "")
    assert "only an intercept" in cli.refusal("wald {}", tmp_path)


def test_running_out_of_memory_is_one_message(cli, free, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(fwdint, "load", exhaust)
    assert "Out of memory" in cli.refusal("predict {}", free)


@pytest.mark.parametrize("dropped", [[], ["event"], ["rate"], ["event", "rate"]])
def test_a_panel_to_score_needs_no_events_or_known_series(cli, free, frame, write, dropped):
    file = write(frame.drop(columns=dropped))
    scored = cli("predict {} --panel {} --date 2002-03", free, file)
    assert scored.out == cli("predict {}", free).out and scored.err == ""


def test_the_events_of_a_panel_to_score_are_not_read(cli, free, frame, write):
    file = write(frame.query("date <= '2002-03'").assign(event="pending"))
    assert cli("predict {} --panel {}", free, file).out == cli("predict {}", free).out


def test_later_dates_need_their_own_series(cli, free, panel, split, write):
    rows, macro = write(split[0]), write(split[2], "macro.csv")
    expected = cli.table("predict {} --panel {}", free, panel)
    assert set(expected["date"]) == {"2002-06"}
    assert_frame_equal(cli.table("predict {} --panel {} --macro {}", free, rows, macro), expected)
    assert "'rate' for 2002-06" in cli.refusal("predict {} --panel {}", free, rows)
    assert "both a column" in cli.refusal("predict {} --panel {} --macro {}", free, panel, macro)
    assert "no rows dated" in cli.refusal("predict {} --panel {} --date 2003-01", free, panel)


def test_a_macro_file_wins_over_the_fitted_one(cli, split, write, tmp_path):
    rows, events, macro = (write(table, f"{index}.csv") for index, table in enumerate(split))
    store = tmp_path / "store"
    command = "fit {} --store {} --events {} --macro {} --model dsw-free --horizon 1"
    cli(command, rows, store, events, macro)
    assert cli("predict {} --panel {}", store, rows).out == cli("predict {}", store).out
    stress = write(pd.DataFrame({"date": ["2002-06"], "rate": [9.0]}), "stress.csv")
    stressed = cli("predict {} --panel {} --macro {}", store, rows, stress).out
    inline = cli("predict {} --panel {}", store, write(split[0].assign(rate=9.0))).out
    assert stressed == inline != cli("predict {}", store).out


def test_a_panel_to_score_needs_the_models_columns_and_calendar(cli, free, frame, write):
    last = frame.query("date == '2002-06'")
    for rows, words in [
        (last.drop(columns="x1"), "no column 'x1'"),
        (last.assign(date="2002Q2"), "monthly panel"),
        (last.assign(date=30), "monthly panel"),
        (last.assign(x2=None), "column 'x2'"),
    ]:
        assert words in cli.refusal("predict {} --panel {}", free, write(rows))
