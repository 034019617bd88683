"""Spread work over a Dask cluster. Without one, everything runs here and Dask is not imported."""

import secrets
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

import fwdint
from fwdint.errors import FwdintError, FwdintWarning, InputError, require_extra
from fwdint.kernels.threads import in_background

if TYPE_CHECKING:
    from distributed import Client, Future

Scheduler: TypeAlias = "str | Client | None"
T = TypeVar("T")

# Seconds for a scheduler to answer at the start and at the end. Short, so that a wrong address
# fails soon.
CONNECT_TIMEOUT = 15.0
# Seconds for which a cluster may be held up, by having no worker that runs or a scheduler that does
# not answer, before the work goes on locally. Long, so that a lost worker has time to restart.
WORKER_TIMEOUT = 120.0
# How often in that time the scheduler is asked. It logs each question.
_CHECKS = 12
# How often one call divides its data among the workers, when some are lost on the way.
_ATTEMPTS = 3

_current: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)


class Divisible(Protocol):
    """Data of which each worker can hold a part."""

    def part(self, index: int, count: int) -> object:
        """One of `count` parts."""


class Cluster:
    """A Dask client, and the data that has been sent to its workers."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._names: dict[int, tuple[str, object]] = {}
        # By the id of the data: that data, and the part of it that each worker holds.
        self._parts: dict[int, tuple[object, dict[str, Future]]] = {}
        self._lock, self._failed = threading.Lock(), False

    def map(self, task: Callable[[Any, Any], T], data: object, items: Sequence[object]) -> list[T]:
        """`task(data, item)` for each item. The same `data` goes to each worker only once.

        Dask runs a lost worker's tasks again. What the cluster cannot finish is done here.
        """
        results: dict[int, T] = {}
        if not self._failed:
            with self._giving_up():
                from fwdint.fitting.worker import run

                name, submit = self._share(data), partial(self._client.submit, run, task)
                self._gather([submit(name, item, pure=False) for item in items], results)
        return [results[i] if i in results else task(data, item) for i, item in enumerate(items)]

    def map_parts(self, task: Callable[[Any, Any], T], data: Divisible, item: object) -> list[T]:
        """`task(part, item)` for each part of `data`, of which each worker holds one.

        The data is divided again when a worker is lost or joins. If the cluster fails, the whole
        of it is one part, here.
        """
        if not self._failed:
            with self._giving_up():
                for _ in range(_ATTEMPTS - 1):
                    # Dask cancels the tasks whose data was lost.
                    with suppress(futures.CancelledError, ConnectionError):
                        return self._on_parts(task, data, item)
                    self._drop_parts(id(data))
                return self._on_parts(task, data, item)
        return [task(data, item)]

    @contextmanager
    def _giving_up(self) -> Iterator[None]:
        """Turn a failure of the cluster into a warning, after which it is not used again."""
        try:
            yield
        except FwdintError:
            raise
        except Exception as error:
            self._failed = True
            message = f"The cluster failed ({error!r}), so the work goes on in this process."
            warnings.warn(message, FwdintWarning, stacklevel=4)

    def release(self) -> None:
        """Drop the data from the workers, if they can still be reached."""

        def drop() -> None:
            for name, _ in self._names.values():
                with suppress(OSError, ValueError, KeyError):
                    self._client.unregister_worker_plugin(name)
                    self._client.unregister_scheduler_plugin(name)

        if self._client.status == "running":
            for key in list(self._parts):
                self._drop_parts(key)
            futures.wait([in_background(drop)], CONNECT_TIMEOUT)

    def _share(self, data: object) -> str:
        """Send `data` to every worker unless it is there already, and return its name there."""
        with self._lock:
            if id(data) not in self._names:
                name = f"fwdint-{secrets.token_hex(8)}"
                # The data is kept, or its id could pass to another object.
                self._names[id(data)] = name, data
                self._ask(partial(self._send, data, name))
            return self._names[id(data)][0]

    def _send(self, data: object, name: str) -> None:
        from fwdint.fitting.worker import DataRelease, SharedData

        self._client.register_plugin(DataRelease(self._client.id, name), name=name)
        try:
            self._client.register_plugin(SharedData(data), name=name)
        except OSError:
            # One worker lost on the way fails the whole broadcast. By now it has left.
            self._client.register_plugin(SharedData(data), name=name)

    def _on_parts(self, task: Callable[[Any, Any], T], data: Divisible, item: object) -> list[T]:
        """One attempt at `map_parts`."""
        from fwdint.fitting.worker import run_on_part

        results: dict[int, T] = {}
        submit = partial(self._client.submit, run_on_part, task, pure=False)
        parts = self._divide(data)
        self._gather(
            [submit(parts[at], item, fwdint.__version__, workers=[at]) for at in parts], results
        )
        return [results[index] for index in range(len(parts))]

    def _divide(self, data: Divisible) -> dict[str, "Future"]:
        """Each worker's part of `data`, by its address. It is sent unless it is there already."""
        deadline = time.monotonic() + WORKER_TIMEOUT
        while not (workers := sorted(self._ask(self._client.nthreads))):
            if time.monotonic() >= deadline:
                raise TimeoutError(f"no worker for {WORKER_TIMEOUT:g} seconds")
            time.sleep(min(WORKER_TIMEOUT / _CHECKS, 1))
        if id(data) not in self._parts or list(self._parts[id(data)][1]) != workers:
            self._drop_parts(id(data))
            parts: dict[str, Future] = {}
            self._parts[id(data)] = data, parts
            for index, address in enumerate(workers):
                options: dict[str, Any] = {"hash": False, "timeout": WORKER_TIMEOUT}
                part = [data.part(index, len(workers))]
                send = partial(self._client.scatter, part, workers=[address], **options)
                parts[address] = self._ask(send)[0]
        return self._parts[id(data)][1]

    def _drop_parts(self, key: int) -> None:
        for part in self._parts.pop(key, (None, {}))[1].values():
            part.release()

    def _ask(self, call: Callable[[], T]) -> T:
        """Make a call of the client's, for as long as `_wait` allows."""
        answer, done = in_background(call), threading.Event()
        answer.add_done_callback(lambda _: done.set())
        self._wait(done, set())
        return answer.result()

    def _gather(self, submitted: Sequence["Future"], results: dict[int, Any]) -> None:
        """Put the answers of these tasks in `results`, by their positions."""
        pending = {future: index for index, future in enumerate(submitted)}
        try:
            self._collect(pending, results)
        finally:
            # A traceback keeps these futures alive, and the workers would go on with them.
            for future in submitted:
                future.release()

    def _collect(self, pending: dict["Future", int], results: dict[int, Any]) -> None:
        """Move finished tasks from `pending` to `results`, until none is left."""
        # Dask's own `wait` needs a current client, and setting one from two threads leaves the
        # process's global settings pointing at the cluster.
        finished = threading.Event()
        for future in pending:
            future.add_done_callback(lambda _: finished.set())
        while pending:
            self._wait(finished, {future.key for future in pending})
            finished.clear()
            for future in [future for future in pending if future.done()]:
                results[pending.pop(future)] = future.result(timeout=WORKER_TIMEOUT)

    def _wait(self, event: threading.Event, keys: set[Any]) -> None:
        """Wait for `event` as long as the cluster works on these tasks, or else on a broadcast.

        A TimeoutError says what has held it up for `WORKER_TIMEOUT`. Dask's own calls would wait
        for ever on a frozen scheduler, so they are made in the background.
        """
        from fwdint.fitting.worker import obstacle

        deadline = time.monotonic() + WORKER_TIMEOUT
        while not event.wait(WORKER_TIMEOUT / _CHECKS):
            asked = in_background(partial(self._client.run_on_scheduler, obstacle, keys))
            answered = futures.wait([asked], max(deadline - time.monotonic(), 1)).done
            if not (cause := asked.result() if answered else "no answer from the scheduler"):
                deadline = time.monotonic() + WORKER_TIMEOUT
            elif time.monotonic() >= deadline and not event.is_set():
                raise TimeoutError(f"{cause} for {WORKER_TIMEOUT:g} seconds")


def current() -> Cluster | None:
    """The cluster of the enclosing `using_cluster`, in this thread."""
    return _current.get()


def refuse_scheduler(scheduler: Scheduler, model: str) -> None:
    """Raise an InputError if a scheduler is given for a model that would leave it idle."""
    if scheduler is not None:
        raise InputError(
            f"Only a model fitted by SMC uses a scheduler, and this {model} runs on one machine. "
            "Leave the scheduler out."
        )


@contextmanager
def using_cluster(scheduler: Scheduler) -> Iterator[Cluster | None]:
    """Use a scheduler's address or a `Client` inside the block. A given client stays open."""
    if scheduler is None:
        yield None
        return
    with ExitStack() as cleanup:
        cluster = Cluster(_connect(scheduler, cleanup))
        cleanup.callback(cluster.release)
        cleanup.callback(_current.reset, _current.set(cluster))
        yield cluster


def _connect(scheduler: Scheduler, cleanup: ExitStack) -> "Client":
    """An open client. One that is made here from an address is closed by `cleanup`."""
    distributed = require_extra("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise InputError("The Dask client must be open, and not asynchronous. Make a new one.")
        return scheduler
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(
            f"The scheduler is an address such as tcp://host:8786, or a Client, not {scheduler!r}."
        )
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}: {error}. Check the address, or leave it "
            "out to work on this machine."
        ) from error
    cleanup.callback(_close, client)
    return client


def _close(client: "Client") -> None:
    """Close a client. A scheduler that does not answer must not cost the finished work."""
    with suppress(OSError):
        client.close(timeout=CONNECT_TIMEOUT)
