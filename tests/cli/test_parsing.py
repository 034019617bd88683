"""Repeated options, and ~ in paths."""

from pathlib import Path
from typing import Annotated

import pytest
from typer import Argument, Option, Typer
from typer.main import get_command

import fwdint
from fwdint.cli import app, main
from fwdint.cli.options import DataFile
from fwdint.cli.parsing import Command, with_home_expanded


def parse(*words):
    """What a command with an option of each kind receives."""
    received, example = {}, Typer(add_completion=False)

    def command(
        rest: Annotated[list[str] | None, Argument()] = None,
        names: Annotated[str | None, Option(metavar="A,B")] = None,
        title: str = "",
        table: Annotated[DataFile | None, Option(metavar="FILE")] = None,
        tables: Annotated[list[DataFile] | None, Option(metavar="FILE")] = None,
        out: Annotated[Path | None, Option(metavar="FILE")] = None,
        quiet: bool = False,
    ):
        given = {"rest": rest, "names": names, "title": title, "table": table, "tables": tables}
        received.update(given, out=out, quiet=quiet)

    example.command(cls=Command)(with_home_expanded(command))
    example(list(words), standalone_mode=False)
    return {name: value for name, value in received.items() if value}


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--names a,b --quiet --names=c --quiet", {"names": "a,b,c", "quiet": True}),
        ("--names=a --names a,b --names=", {"names": "a,b"}),
        ('--names "a,x" --names "b,x"', {"names": '"a,x","b,x"'}),
        ("--tables a --tables b", {"tables": ["a", "b"]}),
        ("--title a --title a --table b --table b", {"title": "a", "table": "b"}),
        ("--title --names --names a", {"title": "--names", "names": "a"}),
        ("--names a -- --names b", {"names": "a", "rest": ["--names", "b"]}),
        ("--table postgresql://u:p@host/db#t", {"table": "postgresql://u:p@host/db#t"}),
    ],
)
def test_no_value_is_lost(words, expected, capsys):
    assert parse(*words.split()) == expected
    assert capsys.readouterr().err == ""


def test_the_last_single_value_wins_with_a_notice(capsys):
    words = ["--title", "a", "--title=b", "--title", "a", "--out", "a", "--out", "b"]
    assert parse(*words) == {"title": "a", "out": Path("b")}
    assert capsys.readouterr().err.splitlines() == [
        f"{flag} takes one value, and was given 2. The last is used."
        for flag in ("--title", "--out")
    ]


def test_a_second_table_is_refused_without_its_password():
    with pytest.raises(fwdint.InputError, match="--table takes one file") as caught:
        parse("--table", "a.csv", "--table", "postgresql://u:secret@host/db#t")
    assert "secret" not in str(caught.value)


def test_every_command_is_parsed_so(cli, panel):
    assert all(isinstance(command, Command) for command in get_command(app).commands.values())
    found = cli("check {} --covariates x2 --covariates rate --format json", panel).json()
    assert found["covariates"] == ["x2", "rate"]


def test_the_last_of_several_key_columns_is_tried_first(cli, frame, write):
    rows = write(frame.rename(columns={"firm": "id"}).assign(parent="one"))
    words = "check {} --covariates x1 --firm-col parent --firm-col id --format json"
    assert cli(words, rows).json()["firms"] == frame["firm"].nunique()


def test_the_home_folder_is_expanded_everywhere(cli, tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    (home / "a.toml").write_text('covariates = "x1"')
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.chdir(tmp_path)
    cli("simulate ~/a.csv --firms 50 --periods 6 --truth=~/truth.json")
    cli("check ~/a.csv --config=~/a.toml --out=~/b.json")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert {path.name for path in home.iterdir()} == {"a.toml", "a.csv", "truth.json", "b.json"}


@pytest.mark.parametrize("command", ["fit {} --store {}", "check {} --out {}"])
def test_nothing_is_saved_in_a_folder_named_after_a_url(cli, panel, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    message = cli.refusal(command, panel, "s3://key:secret@bucket/us")
    assert "s3://... is a URL" in message and "secret" not in message
    assert not list(tmp_path.iterdir())


def test_a_stray_url_is_not_repeated_with_its_password(capsys):
    with pytest.raises(SystemExit):
        main(["check", "panel.csv", "postgresql://analyst:hush@127.0.0.1/risk#exits"])
    said = capsys.readouterr().err
    assert "postgresql://..." in said
    assert "hush" not in said


def test_a_url_given_as_the_config_is_not_repeated_with_its_password(cli, panel):
    message = cli.refusal("check {} --config {}", panel, "postgresql://analyst:hush@host/risk")
    assert "Could not read postgresql:" in message
    assert "hush" not in message
