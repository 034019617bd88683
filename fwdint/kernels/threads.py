"""Compile kernels, and run them on every core.

Kernels release the interpreter's lock and plain threads run them. Work is cut into chunks of a
fixed size, so a result never depends on how many threads there are. ``NUMBA_NUM_THREADS`` sets
that number.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where there is a place for it."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool to a process, since threads do not survive a fork."""
    threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return ThreadPoolExecutor(threads, thread_name_prefix="fwdint")


def map_chunks(task: Callable[[slice], Result], count: int, size: int) -> list[Result]:
    """Call ``task`` on consecutive slices of ``range(count)``. Tasks must not call this again."""
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    if len(chunks) < 2:
        return [task(chunk) for chunk in chunks]
    return list(_pool(os.getpid()).map(task, chunks))
