"""A store's JSON documents: each snapshot's manifest, and the pointer. Each has a checksum.

A manifest holds a snapshot's metadata, and the checksum of every file that the snapshot needs.

The pointer is the only file of a store that ever changes. It lists the published snapshots and
names the current one, so replacing it is the single step at which a write, a rollback or a prune
takes effect.
"""

import hashlib
import json
import platform
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from fwdint.errors import InputError, StoreError
from fwdint.store import disk, layout

# Each format so far only adds to the one before, so one reader serves them all.
FORMAT_VERSION = 2
# Those whose versions each snapshot records.
_LIBRARIES = ("fwdint", "numba", "numpy", "pandas", "pyarrow", "scipy", "xarray", "zarr")


class DamageError(StoreError):
    """A file of the store that is missing, or is not what was written."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(path, problem)

    def __str__(self) -> str:
        path, problem = self.args
        return (
            f"The store is damaged: {path} {problem}. "
            "Roll back to a snapshot that is whole, or restore the whole store from a backup."
        )


def checksum(content: bytes) -> str:
    """The SHA-256 hash, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def read_checked(path: Path, expected: str) -> bytes:
    """A file's bytes. A DamageError if it is missing, or its checksum is not `expected`."""
    content = _read(path)
    if checksum(content) == expected:
        return content
    # git may have converted the line endings. The checksum shows whether that is all.
    if checksum(content := content.replace(b"\r\n", b"\n")) == expected:
        return content
    raise DamageError(path, "does not match its checksum")


def encode_document(content: dict[str, Any]) -> bytes:
    """A JSON document that holds `content`, its checksum and the format's version."""
    document = {"format": FORMAT_VERSION, "sha256": _digest(content), "content": content}
    return json.dumps(document, indent=1).encode()


def read_document(path: Path) -> tuple[int, dict[str, Any]]:
    """The format and the content of a file from `encode_document`, once both are checked."""
    raw = _read(path)
    try:
        document = json.loads(raw)
        version = document["format"]
        # This comes before the checksum, which a later format may compute in another way.
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{path} is in store format {version}, and this fwdint reads formats up to "
                f"{FORMAT_VERSION}. Upgrade fwdint to use it."
            )
        whole = version >= 1 and document["sha256"] == _digest(document["content"])
    except (ValueError, KeyError, TypeError) as error:
        raise DamageError(path, "is not a document that fwdint wrote") from error
    if not whole:
        raise DamageError(path, "does not match its checksum")
    return version, document["content"]


def _digest(content: dict[str, Any]) -> str:
    return checksum(json.dumps(content, separators=(",", ":")).encode())


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError as error:
        raise DamageError(path, "is missing") from error
    except OSError as error:
        raise StoreError(f"Could not read {path}: {error.strerror or error}.") from error


class TablePart(TypedDict):
    """The rows of a table that one snapshot wrote: its id, their count, and file checksums."""

    snapshot: str
    rows: int
    files: dict[str, str]


@dataclass(frozen=True)
class Manifest:
    """The record of one snapshot: its id, parent, metadata and files.

    `arrays` has each dataset's checksums, and `tables` each table's parts, oldest first.
    """

    snapshot: str
    parent: str | None
    created: str
    versions: dict[str, str]
    meta: dict[str, Any]
    arrays: dict[str, dict[str, str]]
    tables: dict[str, list[TablePart]]
    format: int = FORMAT_VERSION

    def full_meta(self) -> dict[str, Any]:
        """`meta`, with the store's record of the snapshot under the key "store"."""
        record = {
            "snapshot": self.snapshot,
            "parent": self.parent,
            "format": self.format,
            "created": self.created,
            "versions": self.versions,
        }
        return {**_valid_text(self.meta), "store": record}

    def parts(self) -> Iterator[tuple[Path, dict[str, str]]]:
        """Each zarr group that the snapshot needs: its folder in the store, and its checksums."""
        for name, files in self.arrays.items():
            yield layout.array_folder(self.snapshot, name), files
        for name, parts in self.tables.items():
            for part in parts:
                yield layout.table_folder(part["snapshot"], name), part["files"]


def _valid_text(value: Any) -> Any:
    r"""The JSON value, with each byte of a file's name that was not UTF-8 spelt out, as in \xe9.

    Python holds such a byte as a lone surrogate, which neither a table nor a page can hold.
    """
    if isinstance(value, dict):
        return {key: _valid_text(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_valid_text(inner) for inner in value]
    if isinstance(value, str):
        return re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) & 0xFF:x}", value)
    return value


def new_manifest(snapshot_id: str, parent: str | None, meta: dict[str, Any]) -> Manifest:
    """A manifest that lists no parts yet."""
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return Manifest(snapshot_id, parent, created, library_versions(), meta, arrays={}, tables={})


def read_manifest(root: Path, snapshot_id: str) -> Manifest:
    """The checked manifest of a snapshot in the store at `root`."""
    path = root / layout.SNAPSHOTS / snapshot_id / layout.MANIFEST
    version, content = read_document(path)
    if content.get("snapshot") != snapshot_id:
        raise DamageError(path, "belongs to another snapshot")
    # Keys that a later release adds within this format are ignored.
    content["format"] = version
    return Manifest(**{name: content[name] for name in Manifest.__dataclass_fields__})


def plain_meta(meta: dict[str, Any]) -> dict[str, Any]:
    """`meta` as it will be read back, less the store's record of the snapshot it came from."""
    for key in ("as_of", "model"):
        if key not in meta:
            raise InputError(f"A snapshot's meta needs the key {key!r}.")
    given = {key: value for key, value in meta.items() if key != "store"}
    try:
        return json.loads(json.dumps(given, default=_plain))
    except (TypeError, ValueError) as error:
        raise InputError(f"A snapshot's meta must fit in JSON: {error}.") from error


def _plain(value: object) -> object:
    """A NumPy array or scalar as the Python values that JSON can hold."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        return value.tolist()
    raise TypeError(f"{value!r} is a {type(value).__name__}")


@cache
def library_versions() -> dict[str, str]:
    """The installed versions of Python and of the libraries that affect results."""
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions


@dataclass(frozen=True)
class Pointer:
    """The snapshots' ids, oldest first, and the current one: None until the first is saved."""

    current: str | None = None
    snapshots: tuple[str, ...] = ()

    @property
    def last_number(self) -> int:
        """The number of the newest snapshot, or 0 if there is none."""
        return layout.number_of(self.snapshots[-1]) if self.snapshots else 0

    def find(self, root: Path, wanted: str | None) -> str:
        """The id of the snapshot with that id or number, or of the current one."""
        if wanted is None:
            if self.current is None:
                raise StoreError(
                    f"The store at {root} has no snapshot: its first save has not finished. "
                    "If nothing is writing to it, fit again."
                )
            return self.current
        for snapshot_id in self.snapshots:
            if str(wanted).lstrip("0") in (
                snapshot_id.lstrip("0"),
                str(layout.number_of(snapshot_id)),
            ):
                return snapshot_id
        raise StoreError(
            f"The store at {root} has no snapshot {wanted!r}; it may have been pruned. "
            f"The latest are: {', '.join(self.snapshots[-5:]) or 'none'}."
        )


def read_pointer(root: Path) -> Pointer:
    """The checked pointer of the store at `root`."""
    layout.require_store(root)
    _, content = read_document(root / layout.POINTER)
    return Pointer(content["current"], tuple(content["snapshots"]))


def read_pointer_to_change(root: Path) -> Pointer:
    """The pointer, for the holder of the lock, who may go on to delete what it does not list.

    An unfinished write leaves at most the next snapshot. Any beyond that one were published, and
    the pointer is an old copy.
    """
    pointer = read_pointer(root)
    found = layout.ids_in(root / layout.SNAPSHOTS)
    if found and layout.number_of(found[-1]) > pointer.last_number + 1:
        raise DamageError(root / layout.POINTER, f"is older than the snapshot {found[-1]}")
    return pointer


def publish(root: Path, pointer: Pointer) -> None:
    """Replace the store's pointer in one atomic step."""
    disk.write_file(root / layout.NEXT_POINTER, encode_document(asdict(pointer)))
    disk.move(root / layout.NEXT_POINTER, root / layout.POINTER)
