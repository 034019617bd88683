"""What runs on Dask's workers and scheduler. `cluster` imports it, and so Dask, only on use."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Scheduler, SchedulerPlugin, WorkerPlugin, get_worker

import fwdint

# Seconds without a heartbeat after which a worker counts as silent. Dask sends one every 0.5 to 5.
_SILENCE = 15.0


class SharedData(WorkerPlugin):
    """The data that tasks share, with the version of fwdint that sent it.

    Unlike scattered data, a plugin reaches workers that join later, and outlives any worker.
    """

    def __init__(self, data: object) -> None:
        self.data, self.version = data, fwdint.__version__


class DataRelease(SchedulerPlugin):
    """Drops the named `SharedData` when its client leaves, even if that process was killed.

    Dask would otherwise keep the firms' data for good, and send it to every new worker.
    """

    def __init__(self, client: str, name: str) -> None:
        self.client, self.name = client, name

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        """Start dropping the data, if it is this client's."""
        if client == self.client:
            # The event loop holds only a weak reference to a task.
            self._dropping = asyncio.ensure_future(self._drop(scheduler))

    async def _drop(self, scheduler: Scheduler) -> None:
        with suppress(OSError, ValueError):
            await scheduler.unregister_worker_plugin(None, self.name)
        scheduler.plugins.pop(self.name, None)


def obstacle(keys: set[Any], dask_scheduler: Scheduler) -> str:
    """What holds up the tasks with these keys, or without keys a broadcast. Empty if nothing does.

    A worker that is paused by its memory limit finishes the task in hand, and starts no other.
    """
    workers = set(dask_scheduler.workers.values())
    silent = {worker for worker in workers if time.time() - worker.last_seen > _SILENCE}
    if not keys:
        return "a silent worker" if silent else ""
    if not workers:
        return "no worker"
    tasks = [dask_scheduler.tasks[key] for key in keys if key in dask_scheduler.tasks]
    assigned = {task.processing_on for task in tasks if task.processing_on} or workers
    for worker in assigned - silent:
        if worker in dask_scheduler.running or any(task.key in keys for task in worker.executing):
            return ""
    return "a silent worker" if assigned & silent else "a paused worker"


def run(task: Callable[[Any, Any], Any], name: str, item: object) -> Any:
    """`task(data, item)`, with the data that this worker holds under `name`."""
    shared = get_worker().plugins[name]
    assert isinstance(shared, SharedData)
    return run_on_part(task, shared.data, item, shared.version)


def run_on_part(task: Callable[[Any, Any], Any], data: object, item: object, version: str) -> Any:
    """`task(data, item)`, if this worker has the `version` of fwdint that sent it."""
    if version != fwdint.__version__:
        raise fwdint.InputError(
            f"A worker has fwdint {fwdint.__version__}, and this process has {version}. "
            "Install the same version on all of them."
        )
    return task(data, item)
