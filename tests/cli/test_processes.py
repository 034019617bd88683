"""What only a process of its own can show: imports, threads, encodings and closed streams."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import fwdint
from fwdint.cli import app


def python(*arguments, stdout=subprocess.PIPE, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env=os.environ | environment,
        encoding="utf-8",
        timeout=600,
    )


def test_help_imports_no_numerical_library():
    commands = [command.callback.__name__ for command in app.registered_commands]
    script = f"""
import contextlib, sys
from fwdint.cli import main
for words in [[], *([command] for command in {commands})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
sys.exit(sorted({{"numpy", "pandas", "numba", "xarray"}} & set(sys.modules)) or 0)
"""
    result = python("-c", script)
    assert (result.returncode, result.stderr) == (0, "")
    assert all(f"Usage: fwdint {command} " in result.stdout for command in commands)


def test_version_and_unknown_commands(cli):
    assert python("-m", "fwdint", "--version").stdout == f"fwdint {fwdint.__version__}\n"
    assert "No such command" in cli.refusal("estimate")
    assert "--store" in cli.refusal("fit panel.csv")


def test_results_do_not_depend_on_the_threads(panel, tmp_path):
    script = """
import contextlib, sys
from fwdint.cli import main
panel, store = sys.argv[1:]
settings = "--model dsw-f --horizon 3 --covariates x1 --particles 100 --filter-particles 64"
for words in (
    ["fit", panel, "--store", store, "--until", "2000-11", *settings.split()],
    ["update", store, panel, "--until", "2000-12", "--format", "csv"],
    *([command, store, "--format", "csv"] for command in ("intervals", "frailty", "predict")),
):
    with contextlib.suppress(SystemExit):
        main(words)
"""
    one, two = (python("-c", script, panel, tmp_path / n, NUMBA_NUM_THREADS=n) for n in "12")
    assert one.returncode == two.returncode == 0 and "Error" not in one.stderr
    assert one.stdout == two.stdout and ",2000-12,3," in one.stdout


def test_csv_is_utf8_whatever_the_console(free, frame, write):
    rows = write(frame.tail(1).assign(firm="三菱 é"))
    words = ["-m", "fwdint", "predict", free, "--panel", rows, "--format", "csv"]
    assert "\n三菱 é,2002-06,1," in python(*words, PYTHONIOENCODING="cp1252").stdout


def test_a_report_needs_no_backend_and_no_utf8_names(panel, tmp_path):
    script = """
import os, shutil, sys
from fwdint.report.page import Page
from fwdint.report.sections import provenance
import fwdint
from matplotlib import pyplot
pyplot.subplots()
name = os.path.join(sys.argv[2], os.fsdecode(b"caf\\xe9.csv") if sys.platform == "linux" else "a")
page, panel = Page("", []), fwdint.read_panel(shutil.copy(sys.argv[1], name))
provenance.data_section(page, panel)
provenance.provenance_section(page, panel, {}, {})
page.figure("", "", [lambda ax: ax.plot([1, 2])])
print(b"<svg" in page.html().encode(), os.environ["MPLBACKEND"])
"""
    # Jupyter's backend is just as unknown to an environment without it.
    result = python("-c", script, panel, tmp_path, MPLBACKEND="not-installed")
    assert result.stdout == "True not-installed\n", result.stderr


def test_a_closed_pipe_ends_quietly(panel):
    reader, writer = os.pipe()
    os.close(reader)
    result = python("-m", "fwdint", "check", panel, stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (1, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_under_standard_output_is_one_message(panel):
    with Path("/dev/full").open("w") as full:
        result = python("-m", "fwdint", "check", panel, stdout=full)
    assert result.returncode == 2
    assert result.stderr == "Error: Could not write to standard output: No space left on device.\n"
