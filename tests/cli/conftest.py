"""A command runner, and small stores. Tests that change a store take a copy."""

import io
import json
import os
import shutil
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache

import pandas as pd
import pyarrow.csv
import pytest
import typer.main

import fwdint
from fwdint.cli import main


@dataclass
class Result:
    code: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


class Cli:
    """Runs commands in this process, where a traceback fails the test by itself.

    A command is one string of words, in which each {} stands for the next value.
    """

    def run(self, command, *values):
        values = iter(values)
        words = [str(next(values)) if word == "{}" else word for word in command.split()]
        out, err = io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
            main(words)
        return Result(stop.value.code, out.getvalue(), err.getvalue())

    def __call__(self, command, *values):
        result = self.run(command, *values)
        assert result.code == 0, result.err
        return result

    def table(self, command, *values):
        text = io.BytesIO(self(f"{command} --format csv", *values).out.encode())
        # pyarrow reads every digit of a number; the default parser of older pandas does not.
        labels = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(("firm", "date", "created"), "string"),
            strings_can_be_null=True,
        )
        return pyarrow.csv.read_csv(text, convert_options=labels).to_pandas()

    def refusal(self, command, *values):
        """The one message of a command that must exit with 2 and print no result."""
        result = self.run(command, *values)
        lines = result.err.splitlines()
        assert (result.code, result.out) == (2, "")
        assert [line for line in lines if line.startswith("Error: ")] == lines[-1:] != []
        return lines[-1]


@pytest.fixture(scope="module", autouse=True)
def _without_overheads():
    """Build the parser once, and skip the flushes to disk, which matter only if the power fails."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(typer.main, "get_command", cache(typer.main.get_command))
        patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture(scope="session")
def cli():
    return Cli()


@pytest.fixture(scope="session")
def _frame():
    return fwdint.simulate(400, 30, default_rate=0.25, other_exit_rate=0.2).frame


@pytest.fixture
def frame(_frame):
    """Rows from 2000-01 to 2002-06, with the covariates x1, x2 and rate."""
    return _frame.copy()


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("cli")


@pytest.fixture(scope="session")
def panel(home, _frame):
    _frame.to_csv(home / "panel.csv", index=False)
    return home / "panel.csv"


@pytest.fixture(scope="session")
def smc_command():
    return "fit {} --store {} --model dsw --horizon 3 --particles 200 --until 2002-03"


@pytest.fixture(scope="session")
def smc(cli, home, panel, smc_command):
    cli(smc_command, panel, home / "smc")
    return home / "smc"


@pytest.fixture(scope="session")
def free(cli, home, panel):
    cli("fit {} --store {} --model dsw-free --horizon 3 --until 2002-03", panel, home / "free")
    return home / "free"


@pytest.fixture(scope="session")
def given(home, panel):
    """pc-f with given coefficients."""
    curves = {"intercept": -1.6, "x1": -0.8, "frailty": 0.2, "frailty_change": 0.2}
    model = fwdint.ForwardModel("pc-f", 3, covariates=["x1"])
    model.given(panel, curves, persistence=0.9).save(home / "given")
    return home / "given"


@pytest.fixture
def copy(tmp_path):
    return lambda store: shutil.copytree(store, tmp_path / store.name)


@pytest.fixture
def write(tmp_path):
    def write(table, name="rows.csv"):
        table.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def content():
    """Every file and folder under a path, with the files' bytes."""
    return lambda root: {
        path.relative_to(root): path.is_file() and path.read_bytes() for path in root.rglob("*")
    }


@pytest.fixture
def split(frame):
    """The frame as (rows, events, macro), each for a file of its own."""
    events = frame.loc[frame["event"].fillna(0) > 0, ["firm", "date", "event"]]
    events["date"] = (pd.PeriodIndex(events["date"], freq="M") + 1).astype(str)
    macro = frame.groupby("date", as_index=False)["rate"].first()
    return frame.drop(columns=["event", "rate"]), events, macro
