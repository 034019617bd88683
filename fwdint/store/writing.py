"""Changing a store: `write`, `rollback` and `prune`.

Every change has the same three steps, under the lock: put new files where no reader looks, replace
the pointer, and only then delete what it no longer lists. An interruption at any moment therefore
leaves either the old state or the new one, and at worst some files that nothing refers to.
"""

import tempfile
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fwdint.errors import InputError, StoreError
from fwdint.store import disk, layout
from fwdint.store.datasets import read_files, write_part
from fwdint.store.disk import lock
from fwdint.store.manifest import (
    DamageError,
    Manifest,
    Pointer,
    TablePart,
    encode_document,
    new_manifest,
    plain_meta,
    publish,
    read_manifest,
    read_pointer,
    read_pointer_to_change,
)
from fwdint.store.reading import Snapshot, read_rows
from fwdint.store.tables import EncodedTable, difference, from_frame, to_dataset


class Tail(NamedTuple):
    """Where a table starts to differ from the parent's, and the rest of the parent's rows."""

    start: int
    replaced: pd.DataFrame


def write(
    path: layout.StorePath,
    snapshot: Snapshot,
    *,
    parent: str | None = None,
    overwrite: bool = False,
    tails: Mapping[str, Tail] | None = None,
) -> str:
    """Save `snapshot`, make it current, and return its id.

    Without a `parent` this starts a store. An existing one is refused unless `overwrite` is set,
    and then keeps its earlier snapshots. Any other file or non-empty folder is always refused.

    With a `parent`, which must be the store's current snapshot whatever `overwrite` says, only the
    table rows that differ from the parent's are written. A table in `tails` is compared only
    there, and the parent's is not read.
    """
    root = layout.locate(path)
    meta = plain_meta(snapshot.meta)
    layout.check_names(snapshot.arrays, "dataset")
    layout.check_names(snapshot.tables, "table")
    tails = tails if tails and parent is not None else {}
    tables = {
        name: from_frame(frame.iloc[tails[name].start :] if name in tails else frame, name)
        for name, frame in snapshot.tables.items()
    }

    with lock(root, create=parent is None), disk.write_errors(root):
        if not layout.is_store(root):
            # From here on, snapshots without a pointer mean damage, never an unfinished write.
            publish(root, Pointer())
        pointer = read_pointer_to_change(root)
        _check_parent(root, pointer, parent, overwrite)
        inherited = read_manifest(root, parent).tables if parent is not None else {}
        manifest = new_manifest(layout.new_id(pointer.last_number + 1), parent, meta)
        _discard_unpublished(root)
        try:
            for name, dataset in snapshot.arrays.items():
                folder = root / layout.STAGING / layout.array_folder(manifest.snapshot, name)
                manifest.arrays[name] = write_part(folder, dataset, check_round_trip=True)
            for name, table in tables.items():
                earlier, frame = inherited.get(name, []), snapshot.tables[name]
                old: EncodedTable | None
                if name in tails:
                    old = from_frame(tails[name].replaced, name)
                else:
                    old = read_rows(root, name, earlier) if earlier else None
                content, kept = _to_write(old, table, earlier, len(frame))
                if name in tails and not kept:
                    content = from_frame(frame, name)
                manifest.tables[name] = _stage_table(root, manifest.snapshot, name, content, kept)
            _install(root, manifest)
            publish(root, Pointer(manifest.snapshot, (*pointer.snapshots, manifest.snapshot)))
        finally:
            # This frees a full disk. If it fails too, the next write does it.
            with suppress(OSError, StoreError):
                _discard_unpublished(root)
    return manifest.snapshot


def check_writable(path: layout.StorePath, overwrite: bool = False) -> None:
    """Raise now what `write` without a parent would raise after a long fit. Nothing is changed."""
    root = layout.locate(path)
    with disk.write_errors(root):
        layout.require_store_or_empty(root)
        with lock(root, create=True) if (root / layout.LOCK).exists() else nullcontext():
            if layout.is_store(root):
                _check_parent(root, read_pointer_to_change(root), None, overwrite)
        nearest = next(folder for folder in (root, *root.parents) if folder.exists())
        tempfile.TemporaryFile(dir=nearest).close()


def rollback(path: layout.StorePath, snapshot: str) -> str:
    """Check a snapshot's files, and make it the current one. Later snapshots are kept.

    A pointer that is lost, damaged or out of date is rebuilt from the snapshots' folders.

    Parameters
    ----------
    path : str or path
        The store's folder.
    snapshot : str
        An id from `history`, or just its number.

    Returns
    -------
    str
        The snapshot's full id.

    Raises
    ------
    StoreError
        If the store or the snapshot is missing, the snapshot is damaged, or the store is being
        written to or cannot be.
    """
    root = layout.locate(path)
    with lock(root), disk.write_errors(root):
        try:
            pointer = read_pointer_to_change(root)
        except DamageError:
            pointer = Pointer(None, tuple(layout.ids_in(root / layout.SNAPSHOTS)))
        target = pointer.find(root, snapshot)
        _verify(root, read_manifest(root, target))
        publish(root, replace(pointer, current=target))
    return target


def prune(path: layout.StorePath, keep: int) -> list[str]:
    """Delete all snapshots but the newest `keep` and the current one.

    Parameters
    ----------
    path : str or path
        The store's folder.
    keep : int
        How many of the newest snapshots to keep.

    Returns
    -------
    list of str
        The ids of the deleted snapshots, oldest first.

    Raises
    ------
    InputError
        If `keep` is less than 1.
    StoreError
        If the store is missing, its current snapshot is damaged, or it is being written to or
        cannot be.
    """
    if keep < 1:
        raise InputError(f"keep must be 1 or more; got {keep}.")
    root = layout.locate(path)
    with lock(root), disk.write_errors(root):
        pointer = read_pointer_to_change(root)
        dropped = [old for old in pointer.snapshots[:-keep] if old != pointer.current]
        kept = tuple(old for old in pointer.snapshots if old not in dropped)
        manifests = {snapshot_id: read_manifest(root, snapshot_id) for snapshot_id in kept}
        if pointer.current is not None:
            # An older snapshot may be the only way back from a damaged one.
            _verify(root, manifests[pointer.current])
        # First, since on a full disk this may be the only room for the new pointer.
        _discard_unpublished(root)
        publish(root, replace(pointer, snapshots=kept))

        for old in set(layout.ids_in(root / layout.SNAPSHOTS)) - set(kept):
            disk.remove_folder(root / layout.SNAPSHOTS / old)
        needed = {root / part for manifest in manifests.values() for part, _ in manifest.parts()}
        for old in layout.ids_in(root / layout.TABLES):
            folder = root / layout.TABLES / old
            parts = set(folder.glob("[!.]*.zarr"))
            for unused in parts - needed if parts & needed else [folder]:
                disk.remove_folder(unused)
    return dropped


def _check_parent(root: Path, pointer: Pointer, parent: str | None, overwrite: bool) -> None:
    """Refuse a `parent` that is not current, or a new fit over a store without `overwrite`."""
    if parent is None:
        if pointer.current is not None and not overwrite:
            raise StoreError(
                f"There is already a store at {root}. Choose another path, or ask to overwrite "
                "it, which keeps its earlier snapshots."
            )
    elif parent not in pointer.snapshots:
        raise StoreError(
            f"This update continues snapshot {parent}, which is not in the store at {root}: it "
            "is from another store, or was pruned. Load this store and update that."
        )
    elif parent != pointer.current:
        raise StoreError(
            f"This update continues snapshot {parent}, but the current snapshot of {root} is now "
            f"{pointer.current}. Load the store again and repeat the update, or roll back first."
        )


def _to_write(
    old: EncodedTable | None, new: EncodedTable, earlier: list[TablePart], rows: int
) -> tuple[EncodedTable, list[TablePart]]:
    """The difference and the `earlier` parts, or else `new` and no parts. `rows` is their total."""
    if old is not None and old.schema == new.schema:
        delta = difference(old, new)
        # Starting afresh once most stored rows are superseded bounds the cost of reading. It
        # writes fewer rows than the changes that led to it have superseded.
        if not len(delta) or sum(part["rows"] for part in earlier) + len(delta) <= 2 * rows:
            return delta, earlier
    return new, []


def _stage_table(
    root: Path, snapshot_id: str, name: str, content: EncodedTable, kept: list[TablePart]
) -> list[TablePart]:
    """Write any `content` after the parts that are `kept`, and return all the table's parts."""
    if kept and not len(content):
        return kept
    folder = root / layout.STAGING / layout.table_folder(snapshot_id, name)
    files = write_part(folder, to_dataset(content))
    return [*kept, TablePart(snapshot=snapshot_id, rows=len(content), files=files)]


def _install(root: Path, manifest: Manifest) -> None:
    """Move a staged snapshot into place, tables first, so any folder in snapshots/ is whole."""
    staging = root / layout.STAGING
    disk.make_folder(staging / layout.SNAPSHOTS)
    disk.write_files(
        staging / layout.SNAPSHOTS / manifest.snapshot,
        {layout.MANIFEST: encode_document(asdict(manifest))},
    )
    for area in (layout.TABLES, layout.SNAPSHOTS):
        if (staging / area / manifest.snapshot).exists():
            disk.make_folder(root / area)
            disk.move(staging / area / manifest.snapshot, root / area / manifest.snapshot)


def _discard_unpublished(root: Path) -> None:
    """Delete what an unfinished write left, as judged by the pointer that is on the disk."""
    last_number = read_pointer(root).last_number
    for area in (layout.SNAPSHOTS, layout.TABLES):
        for snapshot_id in layout.ids_in(root / area):
            if layout.number_of(snapshot_id) > last_number:
                disk.remove_folder(root / area / snapshot_id)
    if (root / layout.STAGING).exists():
        disk.remove_folder(root / layout.STAGING)


def _verify(root: Path, manifest: Manifest) -> None:
    """Check every file that a snapshot needs against its checksum."""
    for folder, checksums in manifest.parts():
        read_files(root / folder, checksums)
