"""`simulate`, `check` and `demo`, and the reading options."""

import json

import pandas as pd
import pytest

import fwdint


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "new/a.parquet"])
def test_simulate_writes_the_panel_of_the_python_function(cli, tmp_path, name):
    result = cli("simulate {} --firms 50 --periods 8 --seed 3", tmp_path / name)
    assert result.out == "" and "of 50 firms" in result.err
    assert fwdint.read_panel(tmp_path / name) == fwdint.simulate(50, 8, seed=3).panel()


def test_simulate_passes_on_every_option(cli, tmp_path):
    options = {
        "covariates": 3,
        "frailty": 0.3,
        "persistence": 0.5,
        "macro_effect": 0.1,
        "industries": 2,
        "industry_variance": 0.4,
        "default_rate": 0.3,
        "other_exit_rate": 0.2,
    }
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    file, truth = tmp_path / "a.csv", tmp_path / "truth.json"
    command = "simulate {} --firms 50 --periods 8 --truth {} --constant-covariates " + flags
    assert "--group industry" in cli(command, file, truth).err
    expected = fwdint.simulate(50, 8, constant_covariates=True, **options)
    assert json.loads(truth.read_text()) == expected.truth.to_dict()
    assert fwdint.read_panel(file, group="industry") == expected.panel()
    assert "'industry'" in cli.refusal("check {}", file)
    assert "industry" not in cli("check {} --group industry", file).out


def test_simulate_refuses_what_it_cannot_write(cli, tmp_path, panel):
    assert "End its name" in cli.refusal("simulate {}", tmp_path / "a.xlsx")
    assert "firms must be" in cli.refusal("simulate {} --firms 0", tmp_path / "a.csv")
    assert "Could not write" in cli.refusal("simulate {} --firms 5", panel / "a.csv")
    assert not list(tmp_path.iterdir())


def test_check_counts_what_is_in_the_file(cli, panel, frame):
    result = cli("check {} --format json", panel)
    expected = {
        "rows": len(frame),
        "firms": 400,
        "defaults": (frame["event"] == 1).sum(),
        "other_exits": (frame["event"] == 2).sum(),
        "as_of": "2002-06",
        "frequency": "monthly",
        "covariates": ["x1", "x2", "rate"],
    }
    assert result.json().items() >= expected.items() and result.err == ""
    assert cli("check {}", panel).out.split()[:2] == ["rows", str(len(frame))]
    assert list(cli.table("check {}", panel)) == ["key", "value"]


def test_check_takes_the_reading_options(cli, write, split):
    files = [write(table, f"{index}.csv") for index, table in enumerate(split)]
    flags = "--covariates rate,x1 --grace 2 --frequency monthly --until 2001-06 --format json"
    found = cli("check {} --events {} --macro {} " + flags, *files).json()
    assert (found["covariates"], found["grace"], found["as_of"]) == (["rate", "x1"], 2, "2001-06")
    events = split[1].query("date <= '2001-06'")
    assert found["defaults"] == (events["event"] == 1).sum()


def test_a_warning_is_a_notice_and_not_a_failure(cli, write, frame):
    result = cli("check {} --format json", write(frame.query("date != '2001-01'")))
    assert result.err.count("Warning: ") == 1 and "2001-01" in result.err
    assert result.json()["censored_firms"] > 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--covariates x1,size", "no covariate 'size'"),
        ("--covariates x1,x1", "more than once"),
        ("--group sector", "no column 'sector'"),
        ("--frequency weekly", "not 'weekly'"),
        ("--grace -1", "grace must be"),
        ("--grace soon", "--grace"),
        ("--until someday", "Cannot use the date"),
        ("--until 1990-01", "starts in 2000-01"),
        ("--events absent.csv", "Cannot read the events file"),
        ("--macro absent.csv", "Cannot read the macro file"),
        ("--config absent.toml", "Could not read absent.toml"),
        ("--colour", "No such option"),
    ],
)
def test_check_refuses_bad_options(cli, panel, flags, words):
    assert words in cli.refusal("check {} " + flags, panel)


def test_config_paths_are_relative_to_it_and_flags_win(cli, write, split, tmp_path):
    rows, _, _ = (write(table, f"{index}.csv") for index, table in enumerate(split))
    config = tmp_path / "read.toml"
    text = 'events = "1.csv"\nmacro = "2.csv"\ncovariates = ["rate", "x2"]\ngrace = 3\n'
    config.write_text(text, encoding="utf-8-sig")
    found = cli("check {} --config {} --format json", rows, config).json()
    assert (found["covariates"], found["grace"]) == (["rate", "x2"], 3)
    found = cli("check {} --config {} --grace 0 --covariates x1 --format json", rows, config).json()
    assert (found["covariates"], found["grace"]) == (["x1"], 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"horizon = 3", "unknown key 'horizon'"),
        (b'grace = "3"', "must be a whole number"),
        (b"macro = 3", "text in quotes"),
        (b"group = industry", "not TOML"),
        (b'group = "\xe9"', "not TOML in UTF-8"),
    ],
)
def test_a_bad_config_is_refused(cli, panel, tmp_path, text, words):
    (tmp_path / "read.toml").write_bytes(text)
    assert words in cli.refusal("check {} --config {}", panel, tmp_path / "read.toml")


def test_demo_fits_updates_and_keeps_its_tables(cli, tmp_path, monkeypatch):
    # The demo's own steps, on a panel and a model that take a second.
    simulate, model = fwdint.simulate, fwdint.ForwardModel
    monkeypatch.setattr(fwdint, "simulate", lambda *_, **options: simulate(400, 36, **options))
    small = model("dsw", 12, covariates=["x1"], particles=100)
    monkeypatch.setattr(fwdint, "ForwardModel", lambda *_, **__: small)
    result = cli("demo --out {} --seed 1", tmp_path)
    assert "truth" in result.out and "pd_upper" in result.out
    assert str(tmp_path / "demo_report.html") in result.err.splitlines()[-1]
    assert "on simulated data</h1>" in (tmp_path / "demo_report.html").read_text("utf-8")
    assert list(fwdint.history(tmp_path / "demo.zarr")["as_of"]) == ["2002-11", "2002-12"]
    assert set(pd.read_csv(tmp_path / "demo_pds.csv")["horizon"]) == {1, 6, 12}
    assert (
        fwdint.read_panel(tmp_path / "demo_panel.csv") == fwdint.load(tmp_path / "demo.zarr").panel
    )
