"""Run each change on many copies of a store, each in a child that is killed one step later.

    python killed_writer.py FOLDER

For each change, FOLDER/CHANGE/before is the store to start from. Its copies are left as
FOLDER/CHANGE/copies/0, 1 and so on, and in the last of them the change has finished. The current
snapshot of the store FOLDER/source is the one to write.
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

import xarray as xr

from fwdint import store
from fwdint.store import datasets


def cached_codecs() -> dict[str, Callable]:
    """Replacements for `datasets._encode` and `_decode` that do each distinct input only once.

    Both work in memory alone, and take most of the time of a small write or read. Every file is
    still written, read and checked against its checksum.
    """
    encode, decode = datasets._encode, datasets._decode
    encoded: dict[str, dict[str, bytes]] = {}
    decoded: dict[tuple, xr.Dataset] = {}

    def cached_encode(dataset: xr.Dataset) -> dict[str, bytes]:
        key = repr(dataset.to_dict(encoding=True))
        if key not in encoded:
            encoded[key] = encode(dataset)
        return dict(encoded[key])

    def cached_decode(files: dict[str, bytes]) -> xr.Dataset:
        key = tuple(files.items())
        if key not in decoded:
            decoded[key] = decode(files)
        return decoded[key].copy(deep=True)

    return {"_encode": cached_encode, "_decode": cached_decode}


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


def kill_at_each_step(change: Callable, folder: Path) -> None:
    # Done once unharmed, so that the children inherit the imports and the cached codecs.
    change(shutil.copytree(folder / "before", folder / "unharmed"))
    for step in itertools.count():
        root = shutil.copytree(folder / "before", folder / "copies" / str(step))
        child = os.fork()
        if child == 0:
            try:
                signal.alarm(60)
                die_at(step, root)
                change(root)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code == 0:
            return
        if code != -signal.SIGKILL:
            sys.exit(code)


def main(folder: Path) -> None:
    vars(datasets).update(cached_codecs())
    _, snapshot = store.read(folder / "source")
    changes: dict[str, Callable] = {
        "first": lambda root: store.write(root, snapshot),
        "update": lambda root: store.write(root, snapshot, parent=store.read_meta(root)[0]),
        "rollback": lambda root: store.rollback(root, "1"),
        "prune": lambda root: store.prune(root, 1),
    }
    for name, change in changes.items():
        kill_at_each_step(change, folder / name)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
