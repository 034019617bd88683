"""The difference between two versions of a table, and a table from its differences."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fwdint.store.rows import Rows, merge_labels


def replay(parts: Sequence[Rows]) -> Rows:
    """The table that `parts`, oldest first, add up to, sorted by key."""
    rows = _concatenate(parts)
    order, repeats = _sort(rows.key_values())
    latest = np.delete(order, repeats)
    return rows.take(latest[~rows.removed[latest]])


def difference(old: Rows, new: Rows) -> Rows:
    """The part that turns `old` into `new`: the rows that were added, changed or removed."""
    labels = merge_labels([old.labels, new.labels])
    old, new = old.relabel(labels), new.relabel(labels)
    order, repeats = _sort(
        [np.concatenate(key) for key in zip(old.key_values(), new.key_values(), strict=True)]
    )
    before, after = order[repeats], order[repeats + 1] - len(old)

    same = np.ones(len(before), dtype=bool)
    for field in new.schema:
        was, now = old.values(field)[before], new.values(field)[after]
        # By bits, so that -0.0 is not 0.0. But NaN comes in many patterns that mean the same.
        same &= (was.view(np.int64) == now.view(np.int64)) | (np.isnan(was) & np.isnan(now))

    written = new.take(np.delete(np.arange(len(new)), after[same]))
    gone = old.take(np.delete(np.arange(len(old)), before))
    for field in gone.schema:
        if not field["key"]:
            gone.values(field)[:] = np.nan if field["array"] == "floats" else -1
    return _concatenate([written, replace(gone, removed=np.ones(len(gone), dtype=bool))])


def _sort(keys: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The stable order by key, and the places in it whose key comes again in the next place."""
    order = np.lexsort(keys[::-1])
    ordered = [key[order] for key in keys]
    return order, np.flatnonzero(np.all([key[:-1] == key[1:] for key in ordered], axis=0))


def _concatenate(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    labels = merge_labels([part.labels for part in parts])
    parts = [part.relabel(labels) for part in parts]
    arrays = {
        name: np.concatenate([part.arrays[name] for part in parts], axis=1)
        for name in parts[0].arrays
    }
    return Rows(parts[0].schema, arrays, labels, np.concatenate([part.removed for part in parts]))
