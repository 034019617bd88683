"""A folder of immutable zarr snapshots and a pointer to the current one; see docs/store.md."""

from fwdint.store.disk import lock
from fwdint.store.manifest import FORMAT_VERSION
from fwdint.store.reading import history, read, read_meta
from fwdint.store.snapshot import Snapshot
from fwdint.store.writing import check_writable, prune, rollback, write

__all__ = [
    "FORMAT_VERSION",
    "Snapshot",
    "check_writable",
    "history",
    "lock",
    "prune",
    "read",
    "read_meta",
    "rollback",
    "write",
]
