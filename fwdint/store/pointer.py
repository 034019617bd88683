"""The pointer, the only file of a store that ever changes.

It lists the published snapshots and names the current one, so replacing it is the single step at
which a write, a rollback or a prune takes effect.
"""

from dataclasses import asdict, dataclass
from pathlib import Path

from fwdint.errors import StoreError
from fwdint.store import disk, layout
from fwdint.store.documents import DamageError, read_sealed, seal


@dataclass(frozen=True)
class Pointer:
    """The snapshots' ids, oldest first, and the current one: None until the first is saved."""

    current: str | None = None
    snapshots: tuple[str, ...] = ()

    @property
    def last_number(self) -> int:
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
    layout.require_store(root)
    content = read_sealed(root / layout.POINTER)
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
    disk.write_file(root / layout.NEXT_POINTER, seal(asdict(pointer)))
    disk.move(root / layout.NEXT_POINTER, root / layout.POINTER)
