"""The README's examples, taken from the README itself and run on small simulated files.

The files have a shorter history and more defaults. The model is shrunk: its horizon from 36 to 3,
and its particles from 2,000 to 200. The Python example also has fewer particles in its filter.
"""

import os
import runpy
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest

import fwdint
from fwdint.cli import main
from fwdint.report.page import Page


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shrink(example, full, small):
    assert example.count(full) == 1
    return example.replace(full, small)


@pytest.fixture
def write_files(root, examples, monkeypatch):
    """Run the README's line that writes the example files, and enter their folder as it does."""

    def write_files(options):
        write, enter = examples("README.md", "sh")[1].split("&&")
        _, script, *arguments = shlex.split(f"{write} {options}")
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(str(root / script), run_name="__main__")
        monkeypatch.chdir(shlex.split(enter)[1])
        return Path.cwd()

    return write_files


def test_the_example_files_replace_nothing(write_files, tmp_path, capsys):
    folder = tmp_path / "example"
    folder.mkdir()
    (folder / "exits.csv").write_text("mine")
    with pytest.raises(SystemExit):
        write_files("--firms 50 --months 26")
    assert "already has exits.csv" in capsys.readouterr().err
    assert [file.read_text() for file in folder.iterdir()] == ["mine"]


def test_the_scripts_exist(root, examples):
    scripts = [line.split()[0] for line in examples("README.md", "sh")[0].splitlines()]
    assert scripts == ["scripts/demo", "scripts/test"]
    assert all(os.access(root / script, os.X_OK) for script in scripts)


def test_raw_files_become_a_fit_an_update_and_a_report(examples, write_files, capsys, monkeypatch):
    # Drawing is slow, and tests/report draws the whole page of an updated pc-f fit.
    monkeypatch.setattr(Page, "_svg", lambda *_: "")
    folder = write_files("--firms 1200 --months 38 --default-rate 0.4")
    (config,), (*_, commands) = examples("README.md", "toml"), examples("README.md", "sh")
    assert (folder / "reading.toml").read_text() == config
    for line in shrink(commands, "--horizon 36", "--horizon 3 --particles 200").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        notices = capsys.readouterr().err
        assert (program, stop.value.code) == ("fwdint", 0), notices
        assert "Warning:" not in notices

    assert list(fwdint.history("us.zarr")["as_of"]) == ["1999-11", "1999-12"]
    pds = pd.read_csv("pds.csv")
    assert set(pds["date"]) == {"1999-12"}
    assert pds.eval("0 < pd_lower < pd < pd_upper < 1").all()
    assert "log_assets" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_python_example_fits_and_updates(examples, write_files, capsys):
    write_files("--firms 500 --months 26 --default-rate 0.4")
    (example,) = examples("README.md", "python")
    exec(shrink(example, "horizon=36", "horizon=3, particles=200, filter_particles=128"), {})
    assert list(fwdint.history("firms.zarr")["as_of"]) == ["1999-12", "2000-01"]
    assert "self-normalized" in capsys.readouterr().out
