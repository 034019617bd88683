"""The README's examples, taken from the README itself and run on small simulated files.

Only the model is shrunk: its horizon from 36 to 3, and its particles from 2,000 to 200. The Python
example also has fewer particles in its filter.
"""

import os
import shlex

import pandas as pd
import pytest

import fwdint
from fwdint.cli import main
from fwdint.report.page import Page

SIMULATION = {"frailty": 0.4, "default_rate": 0.4, "other_exit_rate": 0.2}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shrink(example, full, small):
    assert example.count(full) == 1
    return example.replace(full, small)


def write_raw_files():
    """Year-end statements from 1996 with some blanks, and exits and rates up to 2000-01."""
    frame = fwdint.simulate(1200, 38, constant_covariates=True, **SIMULATION).frame
    frame = frame.rename(columns={"x1": "capital", "x2": "log_assets", "rate": "tbill"})
    frame["date"] = pd.PeriodIndex(frame["date"], freq="M") - 37
    frame.groupby("date")["tbill"].first().to_csv("rates.csv")

    statements = frame.loc[frame["date"].dt.month == 12, ["firm", "date", "capital", "log_assets"]]
    statements["date"] = statements["date"].dt.strftime("%Y-%m-31")
    statements.loc[statements.index[statements.duplicated("firm")][::20], "capital"] = None
    statements.to_csv("statements.csv", index=False)

    exits = frame[frame["event"].fillna(0) > 0]
    # The README's reporting lag is 4 months, and an exit before a firm's first row draws a warning.
    first = frame.loc[statements.index].groupby("firm")["date"].min() + 4
    exits = exits[exits["date"] >= first.reindex(exits["firm"]).array]
    exits = exits.assign(
        date=exits["date"] + 1, event=exits["event"].map({1: "default", 2: "other"})
    )
    exits[["firm", "date", "event"]].to_csv("exits.csv", index=False)


def test_the_scripts_exist(root, examples):
    scripts = [line.split()[0] for line in examples("README.md", "sh")[0].splitlines()]
    assert scripts == ["scripts/demo", "scripts/test"]
    assert all(os.access(root / script, os.X_OK) for script in scripts)


def test_raw_files_become_a_fit_an_update_and_a_report(examples, tmp_path, capsys, monkeypatch):
    # Drawing is slow, and tests/report draws the whole page of an updated pc-f fit.
    monkeypatch.setattr(Page, "_svg", lambda *_: "")
    write_raw_files()
    (config,), (_, commands) = examples("README.md", "toml"), examples("README.md", "sh")
    (tmp_path / "reading.toml").write_text(config)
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
    assert "log_assets" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_python_example_fits_and_updates(examples, capsys):
    frame = fwdint.simulate(500, 26, covariates=1, **SIMULATION).frame
    known = frame[frame["date"] <= "2001-12"]
    known = known.assign(event=known["event"].mask(known["date"] == "2001-12"))
    known.to_csv("firms.csv", index=False)
    news = frame[frame["date"].between("2001-12", "2002-01")]
    news = news.assign(event=news["event"].mask(news["date"] == "2002-01"))
    news.to_csv("january.csv", index=False)

    (example,) = examples("README.md", "python")
    exec(shrink(example, "horizon=36", "horizon=3, particles=200, filter_particles=128"), {})
    assert list(fwdint.history("firms.zarr")["as_of"]) == ["2001-12", "2002-01"]
    assert "self-normalized" in capsys.readouterr().out
