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
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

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

_current: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)


class Cluster:
    """A Dask client, and the data that has been sent to its workers."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._names: dict[int, tuple[str, object]] = {}
        self._lock, self._failed = threading.Lock(), False

    def map(self, task: Callable[[Any, Any], T], data: object, items: Sequence[object]) -> list[T]:
        """`task(data, item)` for each item. The same `data` goes to each worker only once.

        Dask runs a lost worker's tasks again. What the cluster cannot finish is done here.
        """
        results: dict[int, T] = {}
        if not self._failed:
            try:
                self._gather(task, self._share(data), items, results)
            except FwdintError:
                raise
            except Exception as error:
                self._failed = True
                message = f"The cluster failed ({error!r}), so the work goes on in this process."
                warnings.warn(message, FwdintWarning, stacklevel=2)
        return [results[i] if i in results else task(data, item) for i, item in enumerate(items)]

    def release(self) -> None:
        """Drop the data from the workers, if they can still be reached."""

        def drop() -> None:
            for name, _ in self._names.values():
                with suppress(OSError, ValueError, KeyError):
                    self._client.unregister_worker_plugin(name)
                    self._client.unregister_scheduler_plugin(name)

        if self._client.status == "running":
            futures.wait([in_background(drop)], CONNECT_TIMEOUT)

    def _share(self, data: object) -> str:
        """Send `data` to every worker unless it is there already, and return its name there."""
        with self._lock:
            if id(data) not in self._names:
                name = f"fwdint-{secrets.token_hex(8)}"
                # The data is kept, or its id could pass to another object.
                self._names[id(data)] = name, data
                sending, sent = in_background(partial(self._send, data, name)), threading.Event()
                sending.add_done_callback(lambda _: sent.set())
                self._wait(sent, set())
                sending.result()
            return self._names[id(data)][0]

    def _send(self, data: object, name: str) -> None:
        from fwdint.fitting.worker import DataRelease, SharedData

        self._client.register_plugin(DataRelease(self._client.id, name), name=name)
        try:
            self._client.register_plugin(SharedData(data), name=name)
        except OSError:
            # One worker lost on the way fails the whole broadcast. By now it has left.
            self._client.register_plugin(SharedData(data), name=name)

    def _gather(
        self, task: Callable, name: str, items: Sequence[object], results: dict[int, Any]
    ) -> None:
        """Submit a task for each item, and put the answers in `results` by the item's position."""
        from fwdint.fitting.worker import run

        submit = self._client.submit
        pending = {submit(run, task, name, item, pure=False): i for i, item in enumerate(items)}
        try:
            self._collect(pending, results)
        finally:
            # A traceback keeps these futures alive, and the workers would go on with them.
            for future in pending:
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
