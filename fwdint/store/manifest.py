"""A snapshot's manifest: its metadata, and the checksum of every file that it needs."""

import json
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from fwdint.errors import InputError
from fwdint.store import layout
from fwdint.store.documents import FORMAT_VERSION, DamageError, read_sealed

_LIBRARIES = ("fwdint", "numba", "numpy", "pandas", "pyarrow", "scipy", "xarray", "zarr")


class TablePart(TypedDict):
    """The snapshot that wrote a part, the rows in it, and its files' checksums."""

    snapshot: str
    rows: int
    files: dict[str, str]


@dataclass(frozen=True)
class Manifest:
    """`arrays` has each dataset's checksums, and `tables` each table's parts, oldest first."""

    snapshot: str
    parent: str | None
    created: str
    versions: dict[str, str]
    meta: dict[str, Any]
    arrays: dict[str, dict[str, str]]
    tables: dict[str, list[TablePart]]

    def full_meta(self) -> dict[str, Any]:
        record = {
            "snapshot": self.snapshot,
            "parent": self.parent,
            "format": FORMAT_VERSION,
            "created": self.created,
            "versions": self.versions,
        }
        return {**self.meta, "store": record}

    def parts(self) -> Iterator[tuple[Path, dict[str, str]]]:
        """Each zarr group that the snapshot needs: its folder in the store, and its checksums."""
        for name, files in self.arrays.items():
            yield layout.array_folder(self.snapshot, name), files
        for name, parts in self.tables.items():
            for part in parts:
                yield layout.table_folder(part["snapshot"], name), part["files"]


def new_manifest(snapshot_id: str, parent: str | None, meta: dict[str, Any]) -> Manifest:
    """A manifest that lists no parts yet."""
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return Manifest(snapshot_id, parent, created, _versions(), meta, arrays={}, tables={})


def read_manifest(root: Path, snapshot_id: str) -> Manifest:
    path = root / layout.SNAPSHOTS / snapshot_id / layout.MANIFEST
    content = read_sealed(path)
    if content.get("snapshot") != snapshot_id:
        raise DamageError(path, "belongs to another snapshot")
    # Keys that a later release adds within this format are ignored.
    return Manifest(**{name: content[name] for name in Manifest.__dataclass_fields__})


def plain_meta(meta: dict[str, Any]) -> dict[str, Any]:
    """`meta` as it will be read back, less the store's record of the snapshot it came from."""
    for key in ("as_of", "model"):
        if key not in meta:
            raise InputError(f"A snapshot's meta needs the key {key!r}.")
    own = {key: value for key, value in meta.items() if key != "store"}
    try:
        return json.loads(json.dumps(own, default=_plain))
    except (TypeError, ValueError) as error:
        raise InputError(f"A snapshot's meta must fit in JSON: {error}.") from error


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        return value.tolist()
    raise TypeError(f"{value!r} is a {type(value).__name__}")


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
