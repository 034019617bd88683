"""How tables and records are written."""

import csv
import errno
import io
import json
import os
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout

import pandas as pd
import pytest

from fwdint import InputError
from fwdint.cli import main
from fwdint.cli.output import write_record, write_table, write_text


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


@contextmanager
def room_for(size):
    """As on a disk that fills: a write is cut short at `size` bytes, and the next one fails."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_an_unbuffered_output_is_not_cut_short_in_silence(tmp_path):
    with (
        io.TextIOWrapper(io.FileIO(tmp_path / "a.csv", "w"), "utf-8", write_through=True) as stream,
        redirect_stdout(stream),
    ):
        write_text("é")
        assert (tmp_path / "a.csv").read_text(encoding="utf-8") == "é\n"
        with pytest.raises(InputError, match="Could not write to standard output"), room_for(100):
            write_text("a" * 1000)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write_text("old", out := tmp_path / "a.csv")
    with pytest.raises(InputError, match=r"Could not write .*a\.csv"), room_for(100):
        write_text("a" * 1000, out)
    assert out.read_text() == "old\n"
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.skipif(sys.platform == "win32", reason="needs links, modes and named pipes")
def test_a_link_a_mode_and_a_pipe_survive_being_written_to(tmp_path):
    file, link, pipe = (tmp_path / name for name in ("file", "link", "pipe"))
    file.touch(0o600)
    link.symlink_to(file)
    write_text("new", link)
    assert (link.is_symlink(), file.read_text(), file.stat().st_mode & 0o777) == (
        True,
        "new\n",
        0o600,
    )
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text("new", pipe)
        assert reader.read() == "new\n"


class Full(io.StringIO):
    def write(self, text):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("stream", [None, Full()], ids=["closed", "full"])
def test_standard_error_neither_spoils_nor_stops_the_result(cli, frame, write, stream):
    rows = write(frame.replace({"event": {2: 0}}))
    usual = cli("check {} --format csv", rows)
    assert "no other exits" in usual.err
    out = io.StringIO()
    with redirect_stdout(out), redirect_stderr(stream), pytest.raises(SystemExit, match=r"^0$"):
        main(["check", str(rows), "--format", "csv"])
    assert out.getvalue() == usual.out


@pytest.mark.parametrize("stream", [None, Full()], ids=["closed", "full"])
def test_a_change_that_is_saved_but_not_printed_exits_with_1(free, copy, capsys, stream):
    with redirect_stdout(stream), pytest.raises(SystemExit, match=r"^1$"):
        main(["rollback", str(copy(free)), "1"])
    assert "is saved and up to date" in capsys.readouterr().err


def test_an_update_that_is_saved_but_not_printed_exits_with_1(cli, free, panel, copy, capsys):
    store = copy(free)
    with redirect_stdout(Full()), pytest.raises(SystemExit, match=r"^1$"):
        main(["update", str(store), str(panel), "--quiet"])
    assert "No space left on device. Only that table is missing" in capsys.readouterr().err
    assert cli.table("history {}", store)["current"].tolist() == [False, True]
