"""Which snapshot may follow which, and history, rollback and prune."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pytest

from fwdint import store
from fwdint.errors import InputError, StoreError


def test_history_lists_the_snapshots_oldest_first(root: Path, ids: list[str]) -> None:
    history = store.history(root)
    assert list(history) == ["snapshot", "as_of", "model", "created", "parent", "current"]
    assert history["snapshot"].tolist() == ids
    assert history["as_of"].tolist() == ["2020-01", "2020-02", "2020-03"]
    assert history["parent"].fillna("none").tolist() == ["none", *ids[:2]]
    assert history["current"].tolist() == [False, False, True]


def test_a_snapshot_is_found_by_id_or_number(
    root: Path, ids: list[str], month_of: Callable
) -> None:
    assert [month_of(root, wanted) for wanted in (ids[0], "2", "0002", None)] == [1, 2, 2, 3]
    for wanted in ("4", "", "0001-000000000000"):
        for call in (store.read, store.read_meta, store.rollback):
            with pytest.raises(StoreError, match=f"no snapshot '{wanted}'.*{ids[2]}"):
                call(root, wanted)


def test_a_store_is_replaced_only_on_request_and_keeps_its_past(
    root: Path, ids: list[str], sample: Callable, month_of: Callable
) -> None:
    with pytest.raises(StoreError, match="already a store"):
        store.check_writable(root)
    with pytest.raises(StoreError, match="already a store"):
        store.write(root, sample(9))
    store.check_writable(root, overwrite=True)
    store.write(root, sample(9), overwrite=True)
    assert (month_of(root), month_of(root, ids[2])) == (9, 3)


@pytest.mark.parametrize("overwrite", [False, True])
def test_only_the_current_snapshot_can_be_updated(
    root: Path, ids: list[str], sample: Callable, overwrite: bool
) -> None:
    with pytest.raises(StoreError, match=f"is now {ids[2]}"):
        store.write(root, sample(4), parent=ids[1], overwrite=overwrite)
    foreign = store.write(root.with_name("other"), sample(1))
    with pytest.raises(StoreError, match="from another store"):
        store.write(root, sample(4), parent=foreign, overwrite=overwrite)
    assert store.history(root)["snapshot"].tolist() == ids


def test_rollback_keeps_later_snapshots_and_updates_branch_off(
    root: Path, ids: list[str], sample: Callable, month_of: Callable
) -> None:
    assert store.rollback(root, "1") == ids[0]
    assert month_of(root) == 1
    branch = store.write(root, sample(7), parent=ids[0])
    assert branch.startswith("0004-")
    assert store.read_meta(root)[1]["store"]["parent"] == ids[0]
    assert [month_of(root, each) for each in store.history(root)["snapshot"]] == [1, 2, 3, 7]


@pytest.mark.parametrize("keep", [1, 2, 3, 10])
def test_prune_keeps_later_snapshots_whole(
    root: Path, ids: list[str], sample: Callable, month_of: Callable, keep: int
) -> None:
    assert store.prune(root, keep) == ids[:-keep]
    assert sorted(folder.name for folder in (root / "snapshots").iterdir()) == ids[-keep:]
    store.write(root, sample(4), parent=ids[2])
    months = [month_of(root, each) for each in store.history(root)["snapshot"]]
    assert months == [*[1, 2, 3][-keep:], 4]


def test_prune_spares_an_old_current_snapshot(
    root: Path, ids: list[str], month_of: Callable
) -> None:
    store.rollback(root, ids[0])
    assert store.prune(root, 1) == [ids[1]]
    assert (month_of(root), month_of(root, ids[2])) == (1, 3)
    with pytest.raises(StoreError, match="may have been pruned"):
        store.read(root, ids[1])


def test_prune_deletes_just_the_parts_that_nothing_needs(
    root: Path, sample: Callable, month_of: Callable
) -> None:
    rows = sample(1).tables["rows"]
    first = store.write(root, replace(sample(1), tables={"rows": rows, "dropped": rows}))
    store.write(root, sample(2), parent=first)
    store.prune(root, 1)
    assert [part.name for part in (root / "tables" / first).iterdir()] == ["rows.zarr"]
    assert month_of(root) == 2
    fresh = store.write(root, sample(3), overwrite=True)
    store.prune(root, 1)
    assert [folder.name for folder in (root / "tables").iterdir()] == [fresh]


@pytest.mark.parametrize("keep", [0, -1])
def test_prune_will_not_keep_nothing(root: Path, ids: list[str], keep: int) -> None:
    with pytest.raises(InputError, match="1 or more"):
        store.prune(root, keep)
    assert len(store.history(root)) == 3
