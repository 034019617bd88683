"""`Snapshot`, and reading one from a store. A reader takes no lock and writes nothing."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from fwdint.errors import FwdintWarning
from fwdint.store import layout
from fwdint.store.datasets import read_part
from fwdint.store.manifest import DamageError, Manifest, TablePart, read_manifest, read_pointer
from fwdint.store.tables import EncodedTable, combine_parts, from_dataset, to_frame

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The content of one snapshot.

    Attributes
    ----------
    meta
        Anything JSON can hold, with at least "as_of" and "model". On reading, the key "store"
        holds the store's own record: id, parent, format, creation time and library versions.
    arrays
        Datasets, written whole in every snapshot.
    tables
        Frames with a unique index of text or integers, and columns of floats, integers, booleans
        or text. Only rows that differ from the parent's are written. They come back sorted by key.

    The names of datasets, their variables and tables become folder names, so they are limited to
    ASCII letters, digits, "_" and "-". A user's text belongs in coordinates and column names.
    """

    meta: dict[str, Any]
    arrays: dict[str, xr.Dataset] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def read(
    path: layout.StorePath, snapshot_id: str | None = None, last_key_first: bool = False
) -> tuple[str, Snapshot]:
    """The id and the content of a snapshot, by default the current one.

    `snapshot_id` is an id from `history`, or just its number. Every file is checked, and the
    result is wholly in memory. With `last_key_first`, tables are sorted by their keys in reverse.
    """
    root = layout.locate(path)

    def load(manifest: Manifest) -> Snapshot:
        arrays = {
            name: read_part(root / layout.array_folder(manifest.snapshot, name), files)
            for name, files in manifest.arrays.items()
        }
        tables = {
            name: to_frame(read_rows(root, name, parts, last_key_first))
            for name, parts in manifest.tables.items()
        }
        return Snapshot(manifest.full_meta(), arrays, tables)

    return _read_published(root, snapshot_id, load)


def read_meta(path: layout.StorePath, snapshot_id: str | None = None) -> tuple[str, dict[str, Any]]:
    """The id and the `meta` of a snapshot, without reading or checking its arrays and tables."""
    return _read_published(layout.locate(path), snapshot_id, Manifest.full_meta)


def history(path: layout.StorePath) -> pd.DataFrame:
    """List a store's snapshots, oldest first.

    One with a damaged manifest is listed with blanks and a warning, since this is the list from
    which to choose a snapshot to roll back to.

    Parameters
    ----------
    path : str or path
        The store's folder.

    Returns
    -------
    DataFrame
        `snapshot` (the id), `as_of`, `model`, `created`, `parent`, and whether it is `current`.

    Raises
    ------
    StoreError
        If there is no store at `path`, its pointer is damaged, or its format is too new.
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


def read_rows(
    root: Path, table: str, parts: list[TablePart], last_key_first: bool = False
) -> EncodedTable:
    """Read a table's parts, and combine them into the whole table."""
    datasets = (
        read_part(root / layout.table_folder(part["snapshot"], table), part["files"])
        for part in parts
    )
    return combine_parts([from_dataset(dataset) for dataset in datasets], last_key_first)


def _read_published(
    root: Path, wanted: str | None, load: Callable[[Manifest], _Result]
) -> tuple[str, _Result]:
    """A snapshot's id and `load` of its manifest, tried again if it is pruned meanwhile."""
    while True:
        snapshot_id = read_pointer(root).find(root, wanted)
        try:
            return snapshot_id, load(read_manifest(root, snapshot_id))
        except DamageError:
            # Files also vanish when a writer prunes the snapshot while it is being read.
            if snapshot_id in read_pointer(root).snapshots:
                raise
