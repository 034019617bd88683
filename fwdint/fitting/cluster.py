"""Spread work over a Dask cluster. Without one, everything runs here and Dask is not imported."""

import secrets
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from fwdint.errors import FwdintError, FwdintWarning, InputError, require_extra

if TYPE_CHECKING:
    from distributed import Client, Future

Scheduler: TypeAlias = "str | Client | None"
T = TypeVar("T")

# Seconds for a scheduler to answer at the start. Short, so that a wrong address fails soon.
CONNECT_TIMEOUT = 15.0
# Seconds for a cluster without workers to get one, or to deliver a finished result, before the work
# goes on locally. Long, so that a lost worker has time to restart.
WORKER_TIMEOUT = 120.0

_current: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)


class Cluster:
    """A Dask client, and the data that has been sent to its workers."""

    def __init__(self, client: "Client", cleanup: ExitStack) -> None:
        self._client, self._cleanup = client, cleanup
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

    def _share(self, data: object) -> str:
        """Send `data` to every worker unless it is there already, and return its name there."""
        from fwdint.fitting.worker import SharedData

        with self._lock:
            if id(data) not in self._names:
                name = f"fwdint-{secrets.token_hex(8)}"
                # The data is kept, or its id could pass to another object.
                self._names[id(data)] = name, data
                self._cleanup.callback(self._release, name)
                try:
                    self._client.register_plugin(SharedData(data), name=name)
                except OSError:
                    # One worker lost on the way fails the whole broadcast. By now it has left.
                    self._client.register_plugin(SharedData(data), name=name)
            return self._names[id(data)][0]

    def _release(self, name: str) -> None:
        """Drop the named data from the workers, if they can still be reached."""
        if self._client.status == "running":
            with suppress(OSError, ValueError, KeyError):
                self._client.unregister_worker_plugin(name)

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
        """Move finished tasks from `pending` to `results`, until none is left or no worker is."""
        # Dask's own `wait` needs a current client, and setting one from two threads leaves the
        # process's global settings pointing at the cluster.
        finished, last_had_workers = threading.Event(), time.monotonic()
        for future in pending:
            future.add_done_callback(lambda _: finished.set())
        while pending:
            finished.wait(timeout=1)
            finished.clear()
            for future in [future for future in pending if future.done()]:
                results[pending.pop(future)] = future.result(timeout=WORKER_TIMEOUT)
            if self._client.nthreads():
                last_had_workers = time.monotonic()
            elif pending and time.monotonic() - last_had_workers > WORKER_TIMEOUT:
                raise TimeoutError(f"no worker for {WORKER_TIMEOUT:g} seconds")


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
        cluster = Cluster(_connect(scheduler, cleanup), cleanup)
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
    return cleanup.enter_context(client)
