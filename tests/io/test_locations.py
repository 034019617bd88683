"""Paths and URLs, and their names in messages and stores."""

import os
import sys
from pathlib import Path

import pytest

from fwdint import read_panel
from fwdint.io.files import open_sheet
from fwdint.io.locations import DatabaseSource, relative_to, safe_name

TEXT = "permno,date,event\n1,2020-01,0\n1,2020-02,1\n"


def test_a_leading_tilde_is_the_home_folder(write, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    write(TEXT, "~$copy.csv")
    write(TEXT, "panel.csv")
    assert read_panel("~/panel.csv") == read_panel("~$copy.csv")
    folder = Path("/configs")
    assert relative_to(folder, "~/a.csv") == tmp_path / "a.csv"
    assert relative_to(folder, "a.csv") == folder / "a.csv"
    assert relative_to(folder, "sqlite:///a.db#t") == "sqlite:////configs/a.db#t"
    assert relative_to(folder, "postgresql://server/db#t") == "postgresql://server/db#t"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_not_utf8_becomes_text(write):
    path = write(TEXT, os.fsdecode(b"caf\xe9\x1b.csv"))
    assert open_sheet(path, "panel").short_name == r"caf\xe9\x1b.csv"
    assert read_panel(path)._records.notes[0].startswith(r"caf\xe9\x1b.csv: ")


def test_names_have_no_password():
    source = DatabaseSource.parse("mysql://me:hush@server:1/risk?token=quiet#s.firms", "panel")
    assert source.name == "mysql://server:1/risk#s.firms"
    assert "hush" not in repr(source)
    assert source.without_secrets("bad hush, quiet.\nLINE 1") == "bad ***, ***"
    assert safe_name("a/postgresql:/me:hush@server/db") == "a/postgresql:/***server/db"
    assert safe_name("host=server password=hush") == "host=server password=***"
    assert safe_name(r"C:\data\me@work.csv") == r"C:\data\me@work.csv"
