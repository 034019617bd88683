"""The manual's recipes, taken from the page itself, against counts made from the invented files."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import fwdint
from fwdint.cli import main

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _among_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests" / "cases" / "recipes", tmp_path / "files"))


def example(title, language):
    section = (ROOT / "docs" / "files.md").read_text(encoding="utf-8").split(f"### {title}\n")[1]
    return re.search(f"```{language}\n(.*?)```", section, re.DOTALL)[1]


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a recipe's commands, which must warn of nothing, and give the panel that they read."""
    read_panel, panels = fwdint.read_panel, []

    def keeping(*sources, **options):
        panels.append(read_panel(*sources, **options))
        return panels[-1]

    def run(title):
        monkeypatch.setattr(fwdint, "read_panel", keeping)
        for line in example(title, "sh").replace("\\\n", "").splitlines():
            program, *arguments = shlex.split(line)
            if program == "cat":
                *parts, _, whole = map(Path, arguments)
                whole.write_bytes(b"".join(part.read_bytes() for part in parts))
                continue
            with pytest.raises(SystemExit) as stop:
                main(arguments)
            notices = capsys.readouterr().err
            assert stop.value.code == 0, notices
            assert "Warning:" not in notices
        return panels[-1]

    return run


def spells(panel):
    """Each firm's first date, the periods for which it was then at risk, and how that ended."""
    first = np.unique(panel.firm, return_index=True)[1]
    return {
        panel.firms[panel.firm[row]]: (
            panel.label(panel.period[row]),
            panel.at_risk[row],
            panel.outcome[row],
        )
        for row in first
    }


def test_crsp_with_compustat():
    exec(example("CRSP with Compustat", "python"), names := {})
    panel = names["panel"]
    # The statements of December are known in April.
    assert spells(panel) == {
        "10001": ("2021-04", 4, 0),
        "10002": ("2021-04", 2, 1),
        "10003": ("2021-04", 3, 2),
    }
    # To rounding.
    np.testing.assert_allclose(panel.values[1], [-0.02, np.log(4 * 500), 90 / 100], rtol=1e-12)


def test_crsp_alone(run):
    assert spells(run("CRSP with Compustat")) == {
        "10001": ("2021-01", 7, 0),
        "10002": ("2020-12", 6, 1),
        "10003": ("2020-12", 7, 2),
    }


def test_the_fdics_lists(run):
    found = spells(run("The FDIC's lists"))
    assert (found["90002"], found["90003"]) == (("2021-02", 3, 1), ("2021-02", 5, 2))
    assert found["90001"][2] == 0


def test_fred(run):
    panel = run("FRED")
    assert panel.covariates == ("lev", "DGS3MO", "UNRATE", "GDPC1")
    # 31 May is a holiday, and the second quarter is known in June.
    expected = [[0.03, 6.1, 21000], [0.01, 6.2, 21000], [0.02, 5.8, 21000], [0.05, 5.9, 21300]]
    assert panel.values[panel.firm == 0, 1:].tolist() == expected


def test_agency_loan_tapes(run):
    panel = run("Agency loan tapes")
    assert spells(panel) == {
        "000100000001": ("2021-01", 4, 0),
        "000100000002": ("2021-01", 2, 2),
        "000100000003": ("2021-01", 3, 1),
        "000100000004": ("2021-01", 2, 0),
    }
    assert panel.summary()["censored_firms"] == 1
