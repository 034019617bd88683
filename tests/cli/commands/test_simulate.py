"""`simulate`."""

import json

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
        "shock_sd": 0.4,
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
