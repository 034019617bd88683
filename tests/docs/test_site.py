"""The site's menu and references are complete, and the tutorial and the banks' recipe hold."""

import re
import runpy
import shlex

import pytest
import typer
from numpy.testing import assert_array_equal

import fwdint
from fwdint.cli import app, main


@pytest.fixture(scope="module")
def generated(root):
    return runpy.run_path(str(root / "docs" / "site_source.py"))["generated_pages"]()


def test_the_menu_has_every_page(root, generated):
    pages = {f"docs/{page.stem}" for page in root.glob("docs/*.md")} - {"docs/index"}
    assert pages <= set(generated["index.md"].splitlines())


def test_the_references_have_every_flag_and_public_name(generated):
    sections = generated["commands.md"].split("\n## fwdint ")[1:]
    shown = {text.split()[0]: set(re.findall(r"--[\w-]+", text)) for text in sections}
    for name, command in typer.main.get_command(app).commands.items():
        flags = {flag for each in command.params for flag in each.opts if flag.startswith("--")}
        assert flags <= shown[name]
    assert set(re.findall(r":: fwdint\.(\w+)", generated["python.rst"])) == set(fwdint.__all__)


def test_the_tutorial_shows_its_own_panel(examples, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command in examples("docs/tutorial.md", "sh")[:2]:
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(command)[1:])
    rows, checked = examples("docs/tutorial.md", "text")[:2]
    assert (tmp_path / "firms.csv").read_text().startswith(rows)
    assert checked.removesuffix("...\n") in capsys.readouterr().out


def test_the_recipe_writes_the_bank_panel(shared, examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("banks/statements.csv.gz", "banks/failures.csv", "us_macro.csv"):
        (tmp_path / name.split("/")[-1]).symlink_to(shared / "data" / name)
    (tmp_path / "banks.toml").write_text(examples("docs/covariates.md", "toml")[0])
    with pytest.warns(fwdint.FwdintWarning, match="2 of 703 events"):
        exec(examples("docs/covariates.md", "python")[-1], {})
    built, ready = map(fwdint.read_panel, ["panel.parquet", shared / "data/banks/panel.parquet"])
    for name in ("values", "firm", "period", "at_risk", "outcome"):
        assert_array_equal(getattr(built, name), getattr(ready, name))
