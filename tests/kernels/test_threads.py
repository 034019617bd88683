# mypy: allow-untyped-defs
"""Compiling, and cutting work into chunks."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwdint.kernels import threads
from fwdint.kernels.threads import compiled, map_chunks


@given(st.integers(0, 200), st.integers(1, 50))
def test_chunks_cover_the_range_in_order(count, size):
    parts = map_chunks(lambda chunk: list(range(chunk.start, chunk.stop)), count, size)
    assert [index for part in parts for index in part] == list(range(count))
    assert [len(part) for part in parts[:-1]] == [size] * (len(parts) - 1)
    assert all(0 < len(part) <= size for part in parts)


def test_one_chunk_runs_in_the_callers_thread():
    assert map_chunks(lambda chunk: threading.get_ident(), 5, 5) == [threading.get_ident()]


def test_an_error_reaches_the_caller_and_the_pool_lives_on():
    with pytest.raises(ZeroDivisionError):
        map_chunks(lambda chunk: 1 / (chunk.start - 2), 4, 1)
    assert map_chunks(lambda chunk: chunk.start, 4, 1) == [0, 1, 2, 3]


def test_the_environment_sets_the_number_of_threads():
    # The barrier opens only when three tasks run at once.
    script = """
import threading
from fwdint.kernels.threads import map_chunks
barrier = threading.Barrier(3, timeout=60)
print(len(set(map_chunks(lambda chunk: (barrier.wait(), threading.get_ident())[1], 12, 1))))
"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "3"}
    assert int(subprocess.check_output([sys.executable, "-c", script], env=environment)) == 3


def test_another_process_gets_another_pool():
    assert threads._pool(os.getpid()) is threads._pool(os.getpid())
    assert threads._pool(os.getpid()) is not threads._pool(-1)


def test_a_kernel_with_nowhere_to_be_cached_compiles_and_divides_as_numpy_does():
    # A function without a source file has no place for a cache, as in a read-only installation.
    divide = compiled(eval("lambda left, right: left / right"))
    assert divide(1.0, 4.0) == 0.25
    assert divide(1.0, 0.0) == np.inf
    assert len(divide.signatures) == 1


def test_tasks_run_side_by_side_and_their_failures_come_back(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    meeting = threading.Barrier(2, timeout=30)
    arrivals = threads.side_by_side({"a": meeting.wait, "b": meeting.wait})
    assert list(arrivals) == ["a", "b"] and set(arrivals.values()) == {0, 1}
    with pytest.raises(ZeroDivisionError):
        threads.side_by_side({"a": list, "b": lambda: 1 / 0})
