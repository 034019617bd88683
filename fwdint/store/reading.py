"""Reading a store. A reader takes no lock and writes nothing."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from fwdint.errors import FwdintWarning
from fwdint.store import layout
from fwdint.store import tables as rows
from fwdint.store.datasets import read_part
from fwdint.store.manifest import DamageError, Manifest, TablePart, read_manifest, read_pointer
from fwdint.store.snapshot import Snapshot
from fwdint.store.tables import replay

_Result = TypeVar("_Result")


def read(path: layout.StorePath, snapshot_id: str | None = None) -> tuple[str, Snapshot]:
    """The id and the content of a snapshot, by default the current one.

    `snapshot_id` is an id from `history`, or just its number. Every file is checked, and the
    result is wholly in memory.
    """
    root = layout.locate(path)

    def load(manifest: Manifest) -> Snapshot:
        arrays = {
            name: read_part(root / layout.array_folder(manifest.snapshot, name), files)
            for name, files in manifest.arrays.items()
        }
        tables = {
            name: rows.to_frame(read_rows(root, name, parts))
            for name, parts in manifest.tables.items()
        }
        return Snapshot(manifest.full_meta(), arrays, tables)

    return _read_published(root, snapshot_id, load)


def read_meta(path: layout.StorePath, snapshot_id: str | None = None) -> tuple[str, dict[str, Any]]:
    """The id and the `meta` of a snapshot, without reading or checking its arrays and tables."""
    return _read_published(layout.locate(path), snapshot_id, Manifest.full_meta)


def history(path: layout.StorePath) -> pd.DataFrame:
    """The snapshots, oldest first: `snapshot`, `as_of`, `model`, `created`, `parent`, `current`.

    One with a damaged manifest is listed with blanks and a warning, since this is the list from
    which to choose a snapshot to roll back to.
    """
    root = layout.locate(path)
    pointer = read_pointer(root)
    records = []
    for snapshot_id in pointer.snapshots:
        record: dict[str, Any] = {
            "snapshot": snapshot_id,
            "current": snapshot_id == pointer.current,
        }
        try:
            manifest = read_manifest(root, snapshot_id)
        except DamageError as error:
            if snapshot_id not in read_pointer(root).snapshots:
                return history(root)
            warnings.warn(str(error), FwdintWarning, stacklevel=2)
        else:
            record.update(as_of=manifest.meta["as_of"], model=manifest.meta["model"])
            record.update(created=manifest.created, parent=manifest.parent)
        records.append(record)
    columns = ["snapshot", "as_of", "model", "created", "parent", "current"]
    return pd.DataFrame(records, columns=columns)


def read_rows(root: Path, table: str, parts: list[TablePart]) -> rows.EncodedTable:
    datasets = (
        read_part(root / layout.table_folder(part["snapshot"], table), part["files"])
        for part in parts
    )
    return replay([rows.from_dataset(dataset) for dataset in datasets])


def _read_published(
    root: Path, wanted: str | None, load: Callable[[Manifest], _Result]
) -> tuple[str, _Result]:
    while True:
        snapshot_id = read_pointer(root).find(root, wanted)
        try:
            return snapshot_id, load(read_manifest(root, snapshot_id))
        except DamageError:
            # Files also vanish when a writer prunes the snapshot while it is being read.
            if snapshot_id in read_pointer(root).snapshots:
                raise
