"""Saved fits: a folder of immutable zarr snapshots, and a pointer to the current one.

A store keeps a `Snapshot` of metadata, arrays and tables, and knows nothing of models. The format
is described in docs/store.md.

layout    the names of a store's files and folders
disk      writes that survive a crash, and the writers' lock
manifest  the JSON documents: each snapshot's manifest, and the pointer
datasets  one xarray dataset as one zarr group, with checksums
tables    a table as plain arrays, and the difference between two versions of it
reading   `Snapshot`, `read`, `read_meta` and `history`
writing   `write`, `rollback` and `prune`
"""

from fwdint.store.disk import lock
from fwdint.store.manifest import FORMAT_VERSION
from fwdint.store.reading import Snapshot, history, read, read_meta
from fwdint.store.writing import Tail, check_writable, prune, rollback, write

__all__ = [
    "FORMAT_VERSION",
    "Snapshot",
    "Tail",
    "check_writable",
    "history",
    "lock",
    "prune",
    "read",
    "read_meta",
    "rollback",
    "write",
]
