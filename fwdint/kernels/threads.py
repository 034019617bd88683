"""Compile kernels, and run them on every core.

Kernels release the interpreter's lock and plain threads run them. Work is cut into chunks of a
fixed size, so a result never depends on how many threads there are. ``NUMBA_NUM_THREADS`` sets
that number.
"""

import os
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from functools import cache, partial
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from threadpoolctl import ThreadpoolController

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


def in_background(task: Callable[[], Result]) -> Future[Result]:
    """Start a task in a daemon thread, for which neither an interrupt nor the exit waits."""
    future: Future[Result] = Future()

    def fulfil() -> None:
        try:
            future.set_result(task())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=fulfil, daemon=True).start()
    return future


def side_by_side(tasks: Mapping[str, Callable[[], Result]]) -> dict[str, Result]:
    """Run independent tasks at once, the first in this thread. They may call `map_chunks`.

    Each sees the caller's context variables. A failure of the first does not wait for the others.
    """
    calls = dict(tasks)
    for name in list(tasks)[1:] if thread_count() > 1 else ():
        calls[name] = in_background(partial(copy_context().run, tasks[name])).result
    return {name: call() for name, call in calls.items()}


class _SharedLimit:
    """A limit of one BLAS thread that lasts from the first caller's entry to the last one's exit.

    A thread of its own sets and lifts it, since threadpoolctl may let no other thread lift a limit.
    """

    def __init__(self) -> None:
        self._lock, self._callers, self._lift = threading.Lock(), 0, ExitStack()

    def enter(self, libraries: ThreadpoolController) -> None:
        """Count a caller, and set the limit for the first."""
        with self._lock:
            if not self._callers:
                applied, finished = threading.Event(), threading.Event()

                def hold() -> None:
                    try:
                        with libraries.limit(limits=1):
                            applied.set()
                            finished.wait()
                    finally:
                        applied.set()

                holder = threading.Thread(target=hold, name="fwdint-blas", daemon=True)
                holder.start()
                self._lift.callback(holder.join)
                self._lift.callback(finished.set)
                applied.wait()
            self._callers += 1

    def leave(self) -> None:
        """Count a caller out, and lift the limit after the last."""
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._lift.close()


_shared_limit = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread in the block, which may be nested, and run in several threads.

    The rounding of a product would otherwise depend on the number of threads, and idle ones would
    spin on the kernels' cores. The host program gets its setting back when the last block ends.
    """
    libraries = ThreadpoolController()
    _shared_limit.enter(libraries)
    try:
        # Some libraries have a limit for each calling thread, and not one for the process.
        with libraries.limit(limits=1):
            yield
    finally:
        _shared_limit.leave()
