"""The monthly cycle of docs/credit.md runs on the banks, from the page's own files and commands."""

import re
import shlex

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fwdint.cli import main


def test_the_monthly_cycle_on_the_banks(root, shared, examples, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "banks.parquet").write_bytes((shared / "data/banks/panel.parquet").read_bytes())
    names = re.findall(r" as `(\w+\.csv)`", (root / "docs/credit.md").read_text(encoding="utf-8"))
    for name, text in zip(names, examples("docs/credit.md", "csv"), strict=True):
        (tmp_path / name).write_text(text)
    (commands,) = examples("docs/credit.md", "sh")
    for command in commands.splitlines():
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command)[1:])
        notices = capsys.readouterr().err
        assert stop.value.code == 0, notices
        assert " jumps on " not in notices

    changes, grades, losses = map(pd.read_csv, ("changes.csv", "grades.csv", "ecl.csv"))
    firms = changes.fillna(0).groupby("firm")
    moves = firms["pd"].first() - firms["pd_before"].first()
    assert_allclose(firms["contribution"].sum(), moves, atol=1e-12)  # rounding
    assert_allclose(grades["pd"], firms["pd"].first()[grades["firm"]], rtol=1e-12)
    assert (losses["scenario_down"] > losses["ecl"]).all()
    assert (losses["ecl"] > losses["scenario_base"]).all()
    page = (tmp_path / "month.html").read_text(encoding="utf-8")
    assert "<h2>1. This month</h2>" in page
    for figure in ("The index", "The largest movers", "Grade migration", "Drift of"):
        assert re.search(rf"Figure \d\. {figure}", page)
