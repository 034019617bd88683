"""A recipe is given once, and every command then applies it."""

import pandas as pd
import pytest

import fwdint

CONFIG = """
covariates = ["x1", "kind"]
level_trend = ["x1"]
categories = "kind"
winsorize = 0.05
missing = "drop"
firm_col = "name"
"""


@pytest.fixture
def raw(frame, write, tmp_path):
    frame["kind"] = ["a", "b", "b"] * (len(frame) // 3) + ["b"] * (len(frame) % 3)
    frame.loc[frame.index[frame["event"].eq(1).fillna(False)][0], "x1"] = None
    (config := tmp_path / "read.toml").write_text(CONFIG)
    return frame, write(frame.rename(columns={"firm": "name"})), config


def test_check_accounts_for_the_whole_file(cli, raw, tmp_path):
    frame, file, config = raw
    command = "check {} --config {} --until 2002-01 --dropped {}"
    found = cli(command + " --format json", file, config, tmp_path / "lost.csv").json()
    assert found["accounts"]["rows"]["read"] == len(frame)
    assert found["accounts"]["defaults"]["read"] == (frame["event"] == 1).sum()
    assert sum(year["defaults"] for year in found["events_by_year"]) == found["defaults"]
    lost = pd.read_csv(tmp_path / "lost.csv")["what"].value_counts()
    assert lost["row"] == len(frame) - found["rows"]
    assert lost["default"] == len(found["dropped_defaults"])
    text = cli(command, file, config, tmp_path / "lost.csv").out
    for words in ("5% and 95% quantiles", "Events by year", "row was dropped: no value of 'x1_"):
        assert words in text


def test_the_store_remembers_the_recipe(cli, raw, write, tmp_path):
    frame, file, config = raw
    store, command = tmp_path / "store", "fit {} --config {} --model spot --store {}"
    said = cli(command + " --until 2002-03", file, config, store).err
    assert "Dropped 1 row" in said and "Covariates: x1_level, x1_trend, kind=a." in said
    news = write(frame[frame["date"] >= "2002-03"], "news.csv")
    cli("update {} {} --config {}", store, news, config)
    cli(command + " --calibrate-until 2002-03", file, config, tmp_path / "once")
    assert fwdint.load(store).panel == fwdint.load(tmp_path / "once").panel
    month = write(frame[frame["date"] == "2002-06"], "month.csv")
    predict = "predict {} --horizons 1,3 --paths 8"
    assert cli(predict + " --panel {}", store, month).out == cli(predict, store).out
    assert "95% quantiles" in cli("summary {}", store).out
    assert "--calibrate-until 2002-01" in cli.refusal("validate {} --test-from 2002-01", store)
    config.write_text(CONFIG.replace("0.05", "0.01"))
    assert "fitted with 0.05" in cli.refusal("update {} {} --config {}", store, news, config)


def test_a_statement_within_its_lag_is_kept_and_used_later(cli, frame, write, tmp_path):
    statements = frame[frame["date"].str.endswith(("06", "12"))].drop(columns="event")
    exits = frame[frame["event"].eq(1).fillna(False)][["firm", "date", "event"]]
    exits["date"] = (pd.PeriodIndex(exits["date"], freq="M") + 1).astype(str)
    options = "--events {} --carry 12 --reporting-lag 2"
    files, store = (write(statements), write(exits, "exits.csv")), tmp_path / "store"
    fit = f"fit {{}} {options} --model spot --store {{}} --until "
    said = cli(fit + "2001-12", *files, store).err
    assert f"Kept {(statements['date'] == '2001-12').sum()} rows for a later update" in said
    assert "rows: not yet in use" not in said
    said = cli("update {} --events {} --until 2002-03", store, files[1]).err
    assert "Kept" not in said
    cli(fit + "2002-03", *files, tmp_path / "once")
    assert len(fwdint.load(store).panel.period) == len(fwdint.load(tmp_path / "once").panel.period)


def test_an_update_can_be_told_how_its_file_is_written(cli, free, frame, write, copy):
    store, news = copy(free), write(frame.rename(columns={"firm": "name"}))
    assert "--firm-col" in cli.refusal("update {} {}", store, news)
    assert "new rows" in cli("update {} {} --firm-col name", store, news).err
    assert fwdint.load(store).panel._options()["dialect"]["firm_col"] == ["name"]


@pytest.mark.parametrize("model", ["spot", "pc-f"])
def test_an_absurd_horizon_is_refused_before_the_file_is_read(cli, tmp_path, model):
    command = "fit absent.csv --store {} --model {} --horizon 1000000"
    assert "from 1 to 1,200" in cli.refusal(command, tmp_path / "store", model)
