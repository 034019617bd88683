"""One writer at a time.

The lock is the operating system's, so it ends with the process that holds it, however that dies.
Its file is never removed: two writers could then lock two different files of the same name.
"""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fwdint.errors import StoreError
from fwdint.store import disk, layout

if sys.platform == "win32":
    import msvcrt

    def _set_lock(descriptor: int, held: bool) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set_lock(descriptor: int, held: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)


# Descriptors by process and thread, since another thread, or a forked child, is another writer.
_Holder = tuple[int, int, Path]
_held: dict[_Holder, int] = {}


def _disown() -> None:
    """Close a forked child's copies, or a worker that outlived its writer would keep the lock."""
    while _held:
        os.close(_held.popitem()[1])


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown)


@contextmanager
def lock(path: layout.StorePath, *, create: bool = False) -> Iterator[None]:
    """Keep other writers out of a store, for instance from loading it until saving its update.

    A thread that holds the lock may take it again. Any other writer gets a StoreError at once.
    Readers are not affected. With `create`, the store need not exist yet, and its folder is made.
    """
    root = layout.locate(path)
    holder = (os.getpid(), threading.get_ident(), root.resolve())
    with ExitStack() as release:
        if holder not in _held:
            with disk.write_errors(root):
                if create:
                    layout.require_store_or_room(root)
                    disk.make_folder(root)
                else:
                    layout.require_store(root)
                descriptor = os.open(root / layout.LOCK, os.O_RDWR | os.O_CREAT, 0o666)
                _acquire(descriptor, root)
            _held[holder] = descriptor
            release.callback(_release, holder)
        yield


def _acquire(descriptor: int, root: Path) -> None:
    try:
        _set_lock(descriptor, True)
    except OSError as error:
        os.close(descriptor)
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        raise StoreError(
            f"Another writer is using the store at {root}. Wait for it to finish, and run again."
        ) from error


def _release(holder: _Holder) -> None:
    # A forked child that leaves the block has nothing to release.
    descriptor = _held.pop(holder, None)
    if descriptor is not None:
        try:
            _set_lock(descriptor, False)
        finally:
            os.close(descriptor)
