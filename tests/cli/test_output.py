"""How tables and records are written."""

import csv
import json

import pandas as pd

from fwdint.cli.output import write_record, write_table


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


def test_json_has_null_for_what_is_not_a_number(capsys):
    write_record({"a": [float("nan"), 1.0], "b": {"c": float("inf")}}, None, None)
    assert json.loads(capsys.readouterr().out) == {"a": [None, 1.0], "b": {"c": None}}
