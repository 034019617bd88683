"""Where things are in a store, and how a store is told from any other folder."""

import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path

from fwdint.errors import FwdintError, InputError, StoreError

StorePath = str | os.PathLike[str]

POINTER = "fwdint.json"
NEXT_POINTER = "fwdint.json.new"
LOCK = "fwdint.lock"
CHECKPOINT = "fwdint.checkpoint"
NEXT_CHECKPOINT = "fwdint.checkpoint.new"
STAGING = "staging"
SNAPSHOTS = "snapshots"
TABLES = "tables"
MANIFEST = "manifest.json"

_ID = re.compile(r"[0-9]{4,}-[0-9a-f]{12}")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
# One slash will do, since a Path drops the second. One letter before the colon is a drive.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+(?:::[A-Za-z0-9]+)*):[/\\]")
# What operating systems, file managers and git leave in a folder that is empty to its owner.
_SYSTEM_FILE = re.compile(
    r"\._.*|\.DS_Store|\.Trashes|\.Spotlight-V100|\.fseventsd|\.nfs[0-9a-f]+|lost\+found"
    r"|Thumbs\.db|desktop\.ini|\.git(keep|ignore|attributes)"
)


def local_path(path: StorePath, error: type[FwdintError] = InputError) -> Path:
    """The path with "~" expanded. A URL, which would pass for a folder's name, raises `error`."""
    if url := _URL.match(os.fspath(path)):
        # The rest is not quoted, as it may hold a password.
        raise error(
            f"{url[1]}://... is a URL, and stores and results are kept only in folders. Give a "
            "path on this machine or on a mounted drive, and copy from there."
        )
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises on an unknown user)


def locate(path: StorePath) -> Path:
    """A store's path as a `Path`, with "~" expanded. A URL is refused."""
    return local_path(path, StoreError)


def new_id(number: int) -> str:
    """An id for the snapshot with this number, such as 0003-5f2c9a81d0be.

    The number orders a store's snapshots. The random token tells stores apart.
    """
    return f"{number:04d}-{secrets.token_hex(6)}"


def number_of(snapshot_id: str) -> int:
    """The number with which a snapshot's id starts."""
    return int(snapshot_id.partition("-")[0])


def ids_in(folder: Path) -> list[str]:
    """The snapshot ids that name folders in `folder`, oldest first."""
    names = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
    return sorted(filter(_ID.fullmatch, names), key=number_of)


def array_folder(snapshot_id: str, name: str) -> Path:
    """The folder of a snapshot's dataset, relative to the store."""
    return Path(SNAPSHOTS, snapshot_id, f"{name}.zarr")


def table_folder(snapshot_id: str, name: str) -> Path:
    """The folder of the part of a table that a snapshot wrote, relative to the store."""
    return Path(TABLES, snapshot_id, f"{name}.zarr")


def is_store(root: Path) -> bool:
    """Whether `root` is a store, even one that has lost its pointer."""
    try:
        # The pointer's name alone proves nothing: a user's settings could well have it.
        begun = (root / POINTER).exists() and (root / LOCK).exists()
        return begun or bool(ids_in(root / SNAPSHOTS))
    except OSError as error:
        raise StoreError(f"Could not read {root}: {error.strerror or error}.") from error


def require_store(root: Path) -> None:
    """Raise a StoreError unless `root` is a store."""
    if not is_store(root):
        found = "it is not a fwdint store" if root.exists() else "it does not exist"
        raise StoreError(f"There is no store at {root}: {found}. Check the path, or fit first.")


def require_store_or_empty(root: Path) -> None:
    """Refuse a path that holds anything but a store, or the beginnings of one."""
    if root.is_dir():
        # Listed first: a racing writer makes the pointer before any name that looks foreign.
        names = {entry.name for entry in root.iterdir() if not _SYSTEM_FILE.fullmatch(entry.name)}
        if names - {LOCK, NEXT_POINTER, CHECKPOINT, NEXT_CHECKPOINT} and not is_store(root):
            raise StoreError(
                f"{root} is not empty and is not a fwdint store, so it is left alone. "
                "Choose a new or empty folder."
            )
    elif root.exists():
        raise StoreError(f"{root} is a file, and a store is a folder. Choose another path.")
    elif root.is_symlink():
        raise StoreError(f"{root} is a link to nothing. Make its target, or choose another path.")


def check_names(names: Iterable[object], kind: str) -> None:
    """Refuse names that would not make distinct folders on every system."""
    seen = set()
    for name in names:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(
                f"The {kind} name {name!r} cannot be stored. Use up to 64 ASCII letters, digits, "
                "'_' and '-', starting with a letter or a digit."
            )
        if name.lower() in seen:
            raise InputError(f"The {kind} name {name!r} differs from another only by case.")
        seen.add(name.lower())
