"""What runs on a Dask worker. It imports Dask, so `cluster` imports it only when needed."""

from collections.abc import Callable
from typing import Any

from distributed import WorkerPlugin, get_worker

import fwdint


class SharedData(WorkerPlugin):
    """The data that tasks share, with the version of fwdint that sent it.

    Unlike scattered data, a plugin reaches workers that join later, and outlives any worker.
    """

    def __init__(self, data: object) -> None:
        self.data, self.version = data, fwdint.__version__


def run(task: Callable[[Any, Any], Any], name: str, item: object) -> Any:
    """`task(data, item)`, with the data that this worker holds under `name`."""
    shared = get_worker().plugins[name]
    assert isinstance(shared, SharedData)
    if shared.version != fwdint.__version__:
        raise fwdint.InputError(
            f"A worker has fwdint {fwdint.__version__}, and this process has {shared.version}. "
            "Install the same version on all of them."
        )
    return task(shared.data, item)
