"""Tables and queries of SQLite, and of a PostgreSQL server that the tests start on loopback."""

import datetime
import logging
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import traceback
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest

import fwdint
from fwdint.cli import main
from fwdint.data.holdings import read_holdings
from fwdint.errors import InputError
from fwdint.io import limits
from fwdint.io.codes import read_names
from fwdint.io.files import open_sheet
from fwdint.io.formats import database
from fwdint.io.locations import DatabaseSource
from fwdint.io.numbers import read_numbers
from fwdint.report.page import Page

sqlalchemy = pytest.importorskip("sqlalchemy")

PASSWORD = "hush@hush#1/%"
FRAME = pd.DataFrame(
    {
        "firm": ["001004", "NA", "Müller AG", "001004"],
        "date": [datetime.date(2020, 1, 31)] * 3 + [datetime.date(2020, 2, 29)],
        "event": [0, 1, 2, None],
        "x": [0.1, -1.25, 1234.5, 0.375],
    }
)
CLEAN = fwdint.read_panel(FRAME)
ODD_NAME = 'Odd "name"; drop table firms --'
TYPES = {"event": sqlalchemy.Integer, "x": sqlalchemy.Numeric(38, 18), "date": sqlalchemy.Date}


def fill(url, **tables):
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    for name, frame in tables.items():
        frame.to_sql(name, engine, index=False, dtype=TYPES if frame is FRAME else None)


@pytest.fixture(scope="module")
def sqlite(tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('sqlite') / 'risk data.db'}"
    fill(url, firms=FRAME, **{ODD_NAME: FRAME})
    return url


@pytest.fixture(scope="module")
def postgresql():
    """The URL of a new server's owner, who may write, and who has a password."""
    pytest.importorskip("psycopg")
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = installed[-1] if installed else shutil.which("initdb")
    if initdb is None or sys.platform == "win32":
        pytest.skip("PostgreSQL is not installed")
    # The server refuses to run as root, and another user cannot enter pytest's folders.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        Path(folder, "password").write_text(PASSWORD)
        if user:
            for path in (folder, Path(folder, "password")):
                shutil.chown(path, user)

        def run(program, *arguments):
            command = [Path(initdb).resolve().with_name(program), "-D", "data", *arguments]
            subprocess.run(command, check=True, cwd=folder, user=user, stdout=subprocess.DEVNULL)

        run("initdb", "-Uanalyst", "-Amd5", "--pwfile=password", "-EUTF8", "--no-locale", "-N")
        settings = f"-h 127.0.0.1 -p {port} -k '' -F -c timezone=UTC"
        run("pg_ctl", "-w", "-l", "log", "-o", settings, "start")
        try:
            url = f"postgresql://analyst:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/postgres"
            fill(url.replace(":", "+psycopg:", 1), firms=FRAME, **{ODD_NAME: FRAME})
            yield url
        finally:
            run("pg_ctl", "-w", "-m", "immediate", "stop")


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request):
    return request.getfixturevalue(request.param)


def everything_said(error):
    return "".join(traceback.format_exception(error)) + repr((error.__cause__, error.__context__))


def test_a_table_or_a_query_gives_the_clean_panel(url, monkeypatch):
    schema = "main" if url.startswith("sqlite") else "public"
    hashes = set()
    for selection in (
        *("firms", f"{schema}.firms", f'"{schema}"."firms"', ODD_NAME),
        "SELECT * FROM firms WHERE firm NOT LIKE '%:x#?' AND firm <> 'a@b';",
        "-- Monthly\nwith f AS (SELECT * FROM firms) SELECT *, firm FROM f",
    ):
        assert fwdint.read_panel(f"{url}#{selection}") == CLEAN
        hashes.add(open_sheet(f"{url}#{selection}", "panel").sha256)
    assert len(hashes) == 2  # The last has a further column.
    monkeypatch.setattr(database, "CHUNK_ROWS", 1)
    assert fwdint.read_panel(f"{url}#firms") == CLEAN


def test_other_files_may_be_queries_too(url):
    panel = fwdint.read_panel(
        f"{url}#SELECT firm, date, x FROM firms",
        events=f"{url}#SELECT firm, '2020-02' AS date, event FROM firms WHERE event > 0",
        macro=f"{url}#SELECT DISTINCT date, 2.5 AS rate FROM firms",
    )
    assert (panel.summary()["defaults"], panel.values[:, 1].tolist()) == (1, [2.5] * 4)
    assert len(read_holdings(f"{url}#SELECT firm FROM firms", False, panel).firms) == 3
    with pytest.raises(InputError, match="#panel query has a header but no rows"):
        fwdint.read_panel(f"{url}#SELECT * FROM firms WHERE 1 = 0")


def test_rows_are_fetched_in_chunks_until_the_limit(url, monkeypatch):
    monkeypatch.setattr(database, "CHUNK_ROWS", 10)
    monkeypatch.setattr(limits, "ROWS", 25)
    endless = "WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t) SELECT n FROM t"
    with pytest.raises(InputError, match="has 30 rows, and the limit is 25"):
        open_sheet(f"{url}#{endless}", "panel")


@pytest.mark.parametrize(
    "selection",
    [
        "DELETE FROM firms",
        "firms; DELETE FROM firms",
        "SELECT 1; COMMIT; DELETE FROM firms",
        "WITH t AS (SELECT 1) DELETE FROM firms RETURNING *",
        "WITH t AS (DELETE FROM firms RETURNING *) SELECT * FROM t",
    ],
)
def test_nothing_is_written(url, selection):
    with pytest.raises(InputError):
        open_sheet(f"{url}#{selection}", "panel")
    assert fwdint.read_panel(f"{url}#firms") == CLEAN


def test_postgresql_reads_in_a_read_only_transaction(postgresql):
    query = "SELECT current_setting('transaction_read_only') AS setting"
    for url in (postgresql, f"{postgresql}?autocommit=true"):
        assert open_sheet(f"{url}#{query}", "panel").columns["setting"].tolist() == ["on"]


def test_postgresql_types(postgresql):
    query = """SELECT 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid AS firm,
        '2020-01-01 00:00+01'::timestamptz + n * '1 month'::interval AS date,
        n > 0 AS event, 0.1::real AS x, ARRAY[n] AS tags, '{"a": 1}'::jsonb AS extra,
        NULL AS nothing FROM generate_series(0, 1) n"""
    source = f"{postgresql}#{query}"
    panel = fwdint.read_panel(source, covariates=["x"], time_zone="Europe/Berlin")
    assert (panel.firms[0][:8], panel.label(0)) == ("a0eebc99", "2020-01")
    assert (panel.values[:, 0].tolist(), panel.summary()["defaults"]) == ([0.1, 0.1], 1)


def test_sqlite_cells_of_several_types(tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection, connection:
        connection.execute("CREATE TABLE t (firm, x)")
        rows = [(2**60 + 1, None), (2**60 + 2, 1), ("B", 1.234), (7, ""), (7.0, "2.5")]
        connection.executemany("INSERT INTO t VALUES (?, ?)", rows)
    monkeypatch.setenv("HOME", str(tmp_path))
    for size in (1, 2, 5):
        monkeypatch.setattr(database, "CHUNK_ROWS", size)
        sheet = open_sheet("sqlite:///~/a.db#t", "holdings")
        assert read_names(sheet, "firm")[0].tolist() == [str(2**60 + 1), str(2**60 + 2), "7", "B"]
        values = read_numbers(sheet, "x", allow_missing=True)
        np.testing.assert_array_equal(values, [np.nan, 1, 1.234, np.nan, 2.5])


def test_sqlite_mistakes(sqlite, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="unable to open"):
        open_sheet(f"sqlite:///{tmp_path}/absent.db#firms", "panel")
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(InputError, match="Name its table") as error:
        open_sheet(sqlite.removeprefix("sqlite:///"), "panel")
    assert f"{sqlite}#table" in str(error.value)
    with pytest.raises(InputError, match="names no table"):
        open_sheet(sqlite, "panel")
    monkeypatch.setitem(sys.modules, "sqlalchemy", None)
    with pytest.raises(InputError, match="'sql' extra"):
        open_sheet(f"{sqlite}#firms", "panel")


def test_no_message_has_the_password(postgresql, caplog):
    caplog.set_level(logging.DEBUG)
    encoded = quote(PASSWORD, safe="")
    bare = postgresql.replace(f":{encoded}", "")
    for source, cause in (
        (f"{postgresql}#absent", '"absent" does not exist'),
        (f"{postgresql}#SELECT 1/0, 'password=hush'", "division by zero"),
        (f"{postgresql}#SELECT firm FROM firms", "no column 'date'"),
        (f"{postgresql.replace('hush', 'hushhush')}#firms", "authentication failed"),
        (f"{bare}?password=hush#firms", "authentication failed"),
        (f"{postgresql.replace(encoded, PASSWORD)}#firms", "%40 for @"),
        (f"{postgresql.replace(':', '+absent:', 1)}#firms", "driver"),
        (Path(f"{postgresql}#firms"), "Check the path"),
    ):
        with pytest.raises(InputError, match=cause) as error:
            fwdint.read_panel(source)
        assert "hush" not in everything_said(error.value)
    assert "hush" not in caplog.text


@pytest.mark.parametrize("password", ["hush@hush", "hush#hush", "12/hush#hush", "a@hush/hush?hush"])
def test_a_url_that_cannot_be_split_is_not_repeated(password):
    with pytest.raises(InputError, match="%40 for @") as error:
        DatabaseSource.parse(f"postgresql://analyst:{password}@server/risk#firms", "panel")
    assert "hush" not in everything_said(error.value)


def test_no_store_or_output_has_the_password(postgresql, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Page, "_svg", lambda *_: "")  # Drawing is slow.
    frame = pd.DataFrame({"permno": [*range(9), 0], "date": ["2020-01"] * 9 + ["2020-02"]})
    frame["event"] = [0, 1, 1, 1, 2, 2, 2, 1, 2, 0]
    fill(postgresql.replace(":", "+psycopg:", 1), exits=frame)
    store = tmp_path / "a.zarr"
    for command in (
        ["fit", f"{postgresql}#exits", "--model", "spot", "--store", str(store)],
        ["update", str(store), f"{postgresql}#SELECT * FROM exits"],
        ["report", str(store), "--out", str(tmp_path / "report.html")],
        ["info", str(store)],
    ):
        with pytest.raises(SystemExit) as stop:
            main(command)
        assert stop.value.code == 0
    said = "".join(capsys.readouterr())
    assert "postgres#exits" in said
    assert "hush" not in said
    assert not [
        file for file in tmp_path.rglob("*") if file.is_file() and b"hush" in file.read_bytes()
    ]
