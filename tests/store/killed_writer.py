"""Run one change on many copies of a store, each in a child that is killed one step later.

    python killed_writer.py CHANGE SOURCE BEFORE COPIES

CHANGE is applied to copies of the store BEFORE, left as COPIES/0, COPIES/1 and so on. In the last
of them it has finished. SOURCE is a store whose current snapshot is the one to write.
"""

import itertools
import os
import shutil
import signal
import stat
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from fwdint import store


def die_at(step: int, root: Path) -> None:
    """Kill this process at a step: before a name changes, halfway through a file, or at a flush.

    Making the folders within a zarr group, and flushing any folder but `root`, are not counted:
    they are most of the calls, and leave the same state as their neighbours.
    """
    steps = itertools.count()

    def on_event(event: str, arguments: tuple) -> None:
        if event == "os.mkdir":
            folder = Path(arguments[0])
            counts = not folder.exists() and ".zarr" not in str(folder.relative_to(root))
        else:
            counts = event in ("os.rename", "os.remove", "os.rmdir")
        if counts and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def on_flush(descriptor: int) -> None:
        status = os.fstat(descriptor)
        is_file = stat.S_ISREG(status.st_mode)
        if (is_file or os.path.samestat(status, root.stat())) and next(steps) == step:
            if is_file:
                os.ftruncate(descriptor, status.st_size // 2)
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(on_event)
    os.fsync = on_flush  # type: ignore[assignment]


def main(change: str, source: Path, before: Path, copies: Path) -> None:
    _, snapshot = store.read(source)
    # Done once here, so that the children need not each import zarr's writer.
    store.write(source, snapshot, overwrite=True)
    changes: dict[str, Callable] = {
        "first": lambda root: store.write(root, snapshot),
        "update": lambda root: store.write(root, snapshot, parent=store.read_meta(root)[0]),
        "rollback": lambda root: store.rollback(root, "1"),
        "prune": lambda root: store.prune(root, 1),
    }
    for step in itertools.count():
        root = shutil.copytree(before, copies / str(step))
        child = os.fork()
        if child == 0:
            try:
                signal.alarm(60)
                die_at(step, root)
                changes[change](root)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code != -signal.SIGKILL:
            sys.exit(code)


if __name__ == "__main__":
    main(sys.argv[1], *map(Path, sys.argv[2:]))
