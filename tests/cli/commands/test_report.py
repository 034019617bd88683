"""`summary` and `report`, and users' text in the tables."""

import csv
import json

import pandas as pd

import fwdint
from fwdint.cli.output import write_table


def test_summary_prints_the_python_summary(cli, free):
    assert cli("summary {} --level 0.8", free).out == f"{fwdint.load(free).summary(0.8)}\n"


def test_report_writes_the_page_and_says_where(cli, free, tmp_path):
    page = tmp_path / "a.html"
    result = cli("report {} --out {} --title {} --horizon 2 --quiet", free, page, "<i>Q4")
    assert (result.out, result.err) == ("", f"The report is in {page}.\n")
    text = page.read_text(encoding="utf-8")
    assert "<h1>&lt;i&gt;Q4</h1>" in text and "At 2 months" in text
    assert fwdint.history(free)["created"].iloc[-1] in text


def test_report_refuses_a_name_that_it_cannot_use(cli, free, panel, tmp_path):
    assert "in .html" in cli.refusal("report {} --out {}", free, panel)
    assert "is a folder" in cli.refusal("report {} --out {}", free, tmp_path)


def test_csv_has_no_formula_and_keeps_its_numbers(tmp_path):
    formulas = ["=1+1", "+A1", "-1+1", "@SUM(A1)", " =1", "\t=1", "\r=1"]
    harmless = ["-1.5e-07", "-3", "a=1", "a\r=1", 'a"\r\nb', "[red]"]
    table = pd.DataFrame({"=firm": formulas + harmless, "value": -0.5, "mixed": -2})
    table = table.astype({"mixed": object}).assign(kind=pd.Categorical(table["=firm"]))
    write_table(table, out=tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        heading, *rows = csv.reader(file)
    assert heading == ["'=firm", "value", "mixed", "kind"]
    names = [f"'{text}" for text in formulas] + harmless
    assert rows == [[name, "-0.5", "-2", name] for name in names]

    write_table(table, out=tmp_path / "a.json")
    assert [row["=firm"] for row in json.loads((tmp_path / "a.json").read_text())] == [
        *formulas,
        *harmless,
    ]


def test_a_terminal_gets_no_control_character(capsys):
    write_table(pd.DataFrame({"firm": ["[red]\x1b[2J"]}))
    assert capsys.readouterr().out.split() == ["firm", "[red]\\x1b[2J"]
