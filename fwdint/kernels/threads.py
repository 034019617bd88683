"""Compile kernels, and run them on every core.

Kernels release the interpreter's lock and plain threads run them. Work is cut into chunks of a
fixed size, so a result never depends on how many threads there are. ``NUMBA_NUM_THREADS`` sets
that number.
"""

import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

from fwdint.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk where there is a place for it."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = numba.njit(**options)(function)
    with suppress(RuntimeError):  # numba's word for "no folder can hold the cache"
        kernel._cache = KernelCache(cast(FunctionType, function))
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """As `compiled`, but inlined: a call in an inner loop would spill the registers."""
    return compiled(function, forceinline=True)


def thread_count() -> int:
    """The number of threads that run kernels."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The thread pool of the process with this id. Threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="fwdint")


def map_chunks(task: Callable[[slice], Result], count: int, size: int) -> list[Result]:
    """Call ``task`` on consecutive slices of ``range(count)``. Tasks must not call this again."""
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    if len(chunks) < 2 or thread_count() == 1:
        return [task(chunk) for chunk in chunks]
    return list(_pool(os.getpid()).map(task, chunks))


def side_by_side(tasks: Mapping[str, Callable[[], Result]]) -> dict[str, Result]:
    """Run independent tasks at once, the first in this thread. They may call `map_chunks`.

    The others are daemons, so that an interrupt or a failure of the first does not wait for them.
    """

    def fulfil(future: Future[Result], task: Callable[[], Result]) -> None:
        try:
            future.set_result(task())
        except BaseException as error:
            future.set_exception(error)

    calls = dict(tasks)
    for name in list(tasks)[1:] if thread_count() > 1 else ():
        future: Future[Result] = Future()
        threading.Thread(target=fulfil, args=(future, tasks[name]), daemon=True).start()
        calls[name] = future.result
    return {name: call() for name, call in calls.items()}
