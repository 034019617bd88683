"""Run a piece of work in its own process, and measure it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any

Environment = Mapping[str, str] | None


class WorkError(Exception):
    """A process failed. The message ends with the last lines that it wrote."""


@dataclass(frozen=True)
class Run:
    """What one process cost, and what it returned."""

    seconds: float
    cpu_seconds: float
    megabytes: float  # peak resident memory
    compiled: int  # kernels that were not yet in numba's cache
    messages: str  # standard error
    result: Any = None


def typical(runs: Sequence[Run]) -> Run:
    """The last of some runs, with their median time, largest memory and total compilations."""
    seconds, megabytes = median(run.seconds for run in runs), max(run.megabytes for run in runs)
    compiled = sum(run.compiled for run in runs)
    return replace(runs[-1], seconds=seconds, megabytes=megabytes, compiled=compiled)


def run(command: Sequence[object], environment: Environment = None) -> Run:
    """Run a command and measure it. Raises `WorkError` if it fails."""
    words = [str(word) for word in command]
    variables = {**os.environ, "NUMBA_DEBUG_CACHE": "1", **(environment or {})}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(words, stdout=output, stderr=errors, env=variables)
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except BaseException:
            process.kill()
            raise
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        compiled, messages = output.read().count("[cache] data saved"), errors.read()
    if process.returncode:
        raise WorkError(f"{' '.join(words)} ended with {process.returncode}\n{messages[-3000:]}")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Run(seconds, usage.ru_utime + usage.ru_stime, megabytes, compiled, messages)


def run_fwdint(*arguments: object, environment: Environment = None) -> Run:
    """Run and measure a whole `fwdint` command, from the interpreter's start."""
    return run([sys.executable, "-m", "fwdint", *arguments], environment)


def run_job(name: str, environment: Environment = None, /, **arguments: object) -> Run:
    """Call "module.function" of `jobs`. Its arguments and its result travel as JSON."""
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    with tempfile.NamedTemporaryFile("r") as answer:
        command = ["-m", "benchmarks.jobs", name, json.dumps(arguments, default=str), answer.name]
        variables = {"PYTHONPATH": os.pathsep.join(paths), **(environment or {})}
        measured = run([sys.executable, *command], variables)
        return replace(measured, result=json.load(answer))
