"""File operations that have reached the disk when they return."""

import errno
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fwdint.errors import StoreError


def write_file(path: Path, content: bytes) -> None:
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
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _flush_folder(folder.parent)


def move(source: Path, target: Path) -> None:
    """Rename in one atomic step, replacing any file at `target`."""
    # Windows refuses while a reader or a virus scanner has the file open, which is never for long.
    for _ in range(50 if sys.platform == "win32" else 0):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(0.1)
    source.replace(target)
    _flush_folder(target.parent)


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
