"""File operations that have reached the disk when they return, and the writers' lock.

The writers' lock is the operating system's, so it ends with the process that holds it, however that
dies. Its file is never removed: two writers could then lock two different files of the same name.
"""

import errno
import os
import shutil
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fwdint.errors import InputError, StoreError
from fwdint.store import layout


def write_file(path: Path, content: bytes) -> None:
    """Write a file, and flush it to the disk."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `files`, keyed by their paths within `folder`, whose parent must exist."""
    folders = sorted({folder / parent for name in files for parent in Path(name).parents})
    for inner in folders:
        inner.mkdir(exist_ok=True)
    for name, content in files.items():
        write_file(folder / name, content)
    for inner in [*folders, folder.parent]:
        _flush_folder(inner)


def make_folder(folder: Path) -> None:
    """Make a folder and any missing parents, and flush their names to the disk."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _flush_folder(folder.parent)


def move(source: Path, target: Path) -> None:
    """Rename in one atomic step, replacing any file at `target`."""
    # Windows refuses while a reader or a virus scanner has the file open, which is never for long.
    # So it is tried for five seconds.
    for _ in range(50 if sys.platform == "win32" else 0):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(0.1)
    _flush_drive(source)
    source.replace(target)
    _flush_folder(target.parent)
    _flush_drive(target)


def remove_folder(folder: Path) -> None:
    """Delete a folder and all that is in it."""
    # macOS deletes a "._" file together with its partner, and the first pass then misses it.
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        shutil.rmtree(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write to, whose file takes the place of `path` if the block succeeds.

    A failure leaves an earlier file whole, and the system's is raised as an InputError. The file
    keeps its permissions, and a link to it stays a link. What cannot be renamed over is written
    in place: a pipe, a device, a mounted file, or a file in a folder that is closed to new ones.
    """
    path = layout.local_path(path)
    try:
        target = Path(os.path.realpath(path))
        if path.exists() and not _can_be_replaced(path, target):
            yield path
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        # In a folder, so that the draft has the very name, which may set its format.
        with tempfile.TemporaryDirectory(
            prefix=".fwdint-", dir=target.parent, ignore_cleanup_errors=True
        ) as folder:
            yield (draft := Path(folder, path.name))
            _put_in_place(draft, target)
    except OSError as error:
        raise InputError(f"Could not write {path}: {error.strerror or error}.") from error


def _can_be_replaced(path: Path, target: Path) -> bool:
    """Whether the existing `path`, which leads to `target`, is a file to rename another over."""
    stream = path.absolute().as_posix().startswith(("/dev/std", "/dev/fd/", "/proc/"))
    writable = os.access(target, os.W_OK) and os.access(target.parent, os.W_OK)
    return path.is_file() and writable and not stream


def _put_in_place(draft: Path, target: Path) -> None:
    """Flush a finished file, give it the permissions and owner of `target`, and move it there."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):
        old = target.stat()
        draft.chmod(stat.S_IMODE(old.st_mode))
        if sys.platform != "win32":
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    try:
        move(draft, target)
    except OSError as error:
        # A file mounted in a container, or someone else's in a folder such as /tmp.
        if error.errno not in (errno.EBUSY, errno.EPERM):
            raise
        shutil.copyfile(draft, target)


@contextmanager
def write_errors(root: Path) -> Iterator[None]:
    """Report the system's failure to change the store at `root` as a StoreError."""
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Could not write to {root}: {error.strerror or error}. Snapshots saved earlier are "
            "whole. Check the free space and the permissions, and run again."
        ) from error


def _flush_folder(folder: Path) -> None:
    """Make the folder's list of names survive a power cut, where the system offers that."""
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def _flush_drive(path: Path) -> None:
    """On macOS, empty the cache of the drive that holds `path`, where `fsync` leaves the data.

    That is slow, and covers every earlier `fsync`, so it is done only before and after a rename.
    """
    if sys.platform != "win32" and (command := getattr(fcntl, "F_FULLFSYNC", None)):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            fcntl.fcntl(descriptor, command)
        except OSError as error:
            # Network drives, among others, do not offer it.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):
                raise
        finally:
            os.close(descriptor)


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


def _close_inherited_locks() -> None:
    """Close a forked child's copies, or a worker that outlived its writer would keep the lock."""
    while _held:
        os.close(_held.popitem()[1])


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited_locks)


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
            with write_errors(root):
                if create:
                    layout.require_store_or_empty(root)
                    make_folder(root)
                else:
                    layout.require_store(root)
                descriptor = os.open(root / layout.LOCK, os.O_RDWR | os.O_CREAT, 0o666)
                _acquire(descriptor, root)
            _held[holder] = descriptor
            release.callback(_release, holder)
        yield


def _acquire(descriptor: int, root: Path) -> None:
    """Lock the open file without waiting, or close it and raise."""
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
