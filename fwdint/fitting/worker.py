"""What runs on a Dask worker."""

from collections.abc import Callable
from typing import Any

from distributed import WorkerPlugin, get_worker

import fwdint


class Holder(WorkerPlugin):
    """Unlike scattered data, a plugin reaches workers that join later, and outlives any worker."""

    def __init__(self, data: object) -> None:
        self.data, self.version = data, fwdint.__version__


def run(task: Callable[[Any, Any], Any], name: str, item: object) -> Any:
    holder = get_worker().plugins[name]
    assert isinstance(holder, Holder)
    if holder.version != fwdint.__version__:
        raise fwdint.InputError(
            f"A worker has fwdint {fwdint.__version__}, and this process has {holder.version}. "
            "Install the same version on all of them."
        )
    return task(holder.data, item)
