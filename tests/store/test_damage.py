"""Damaged stores, stores of a newer format, and folders that are not stores."""

import json
from collections.abc import Callable
from pathlib import Path

import pytest

from fwdint import store
from fwdint.errors import FwdintWarning, StoreError

META = {"as_of": "2020", "model": "m"}
READS: list[Callable] = [store.read, store.read_meta, store.history]
CHANGES: list[Callable] = [
    lambda path: store.write(path, store.Snapshot(META), overwrite=True),
    lambda path: store.check_writable(path, overwrite=True),
    lambda path: store.rollback(path, "1"),
    lambda path: store.prune(path, 1),
]


def flip_a_bit(file: Path) -> None:
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


DAMAGE: dict[str, Callable] = {
    "flipped": flip_a_bit,
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-1]),
    "emptied": lambda file: file.write_bytes(b""),
    "missing": Path.unlink,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_to_any_file_is_caught_and_named(root: Path, sample: Callable, damage: str) -> None:
    first = store.write(root, sample(1))
    store.write(root, sample(2), parent=first)
    store.prune(root, 1)
    files = [file for file in root.rglob("*") if file.is_file() and file.name != "fwdint.lock"]
    # The pointer, the manifest, and three files each for the dataset and the table's two parts.
    assert len(files) == 11
    for file in files:
        original = file.read_bytes()
        DAMAGE[damage](file)
        with pytest.raises(StoreError, match="damaged") as caught:
            store.read(root)
        assert str(file) in str(caught.value)
        file.write_bytes(original)


def test_a_damaged_snapshot_is_left_by_rolling_back(
    root: Path, ids: list[str], sample: Callable, month_of: Callable, contents: Callable
) -> None:
    flip_a_bit(root / "tables" / ids[2] / "rows.zarr/integers/c/0/0")
    before = contents(root)
    assert store.read_meta(root)[0] == ids[2]
    with pytest.raises(StoreError, match="damaged"):
        store.write(root, sample(4), parent=ids[2])
    with pytest.raises(StoreError, match="damaged"):
        store.prune(root, 1)
    assert contents(root) == before

    store.rollback(root, ids[1])
    with pytest.raises(StoreError, match="damaged"):
        store.rollback(root, ids[2])
    store.write(root, sample(3), parent=ids[1])
    assert store.prune(root, 1) == ids
    assert month_of(root) == 3


def test_history_lists_a_snapshot_whose_manifest_is_damaged(root: Path, ids: list[str]) -> None:
    first, second, _ = (root / "snapshots" / each / "manifest.json" for each in ids)
    second.write_bytes(first.read_bytes())
    with pytest.warns(FwdintWarning, match="belongs to another snapshot"):
        history = store.history(root)
    assert history["snapshot"].tolist() == ids
    assert history["as_of"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("damage", DAMAGE)
def test_rollback_rebuilds_the_pointer(
    root: Path, ids: list[str], sample: Callable, month_of: Callable, damage: str
) -> None:
    DAMAGE[damage](root / "fwdint.json")
    with pytest.raises(StoreError, match="damaged"):
        store.write(root, sample(9), overwrite=True)
    assert store.rollback(root, "3") == ids[2]
    assert store.history(root)["snapshot"].tolist() == ids
    assert month_of(root) == 3


def test_an_old_copy_of_the_pointer_does_not_cost_later_snapshots(
    root: Path, sample: Callable, month_of: Callable
) -> None:
    first = store.write(root, sample(1))
    backup = (root / "fwdint.json").read_bytes()
    store.write(root, sample(3), parent=store.write(root, sample(2), parent=first))
    (root / "fwdint.json").write_bytes(backup)
    write, check, _, prune = CHANGES
    for call in (write, check, prune):
        with pytest.raises(StoreError, match="older than the snapshot 0003"):
            call(root)
    store.rollback(root, "3")
    assert month_of(root) == 3


def test_an_unreadable_file_is_not_called_damage(root: Path, ids: list[str]) -> None:
    manifest = root / "snapshots" / ids[2] / "manifest.json"
    manifest.unlink()
    manifest.mkdir()
    with pytest.raises(StoreError, match=r"Could not read .*manifest\.json"):
        store.read(root)


@pytest.mark.parametrize("document", ["pointer", "manifest"])
def test_a_newer_format_is_refused_by_name(
    root: Path, sample: Callable, contents: Callable, document: str
) -> None:
    first = store.write(root, sample(1))
    file, calls = {
        "pointer": (root / "fwdint.json", READS + CHANGES),
        "manifest": (root / "snapshots" / first / "manifest.json", READS + CHANGES[2:]),
    }[document]
    newer = store.FORMAT_VERSION + 1
    file.write_text(json.dumps({"format": newer, "laid out": "in another way"}))
    before = contents(root)
    for call in calls:
        with pytest.raises(StoreError, match=f"format {newer}, .* up to {newer - 1}. Upgrade"):
            call(root)
    assert contents(root) == before


@pytest.mark.parametrize(
    "name", ["thesis.txt", ".hidden", "zarr.json", "staging/a", "snapshots/0001/a", "fwdint.json"]
)
def test_a_folder_that_is_not_a_store_is_left_alone(
    root: Path, contents: Callable, name: str
) -> None:
    (root / name).parent.mkdir(parents=True)
    (root / name).write_text('{"mine": true}')
    before = contents(root)
    for call in READS + CHANGES:
        with pytest.raises(StoreError, match="not a fwdint store"):
            call(root)
    assert contents(root) == before


def test_a_path_that_cannot_become_a_folder_is_refused(tmp_path: Path) -> None:
    file, link = tmp_path / "file", tmp_path / "link"
    file.write_text("mine")
    link.symlink_to(tmp_path / "unmounted")
    cases = {file: "is a file", file / "inner": "Could not write", link: "link to nothing"}
    for path, message in cases.items():
        for call in CHANGES[:2]:
            with pytest.raises(StoreError, match=message):
                call(path)
    assert file.read_text() == "mine"


def test_only_a_first_write_makes_a_store(tmp_path: Path, root: Path) -> None:
    for call in READS + CHANGES[2:]:
        with pytest.raises(StoreError, match="does not exist"):
            call(root)
    with pytest.raises(StoreError, match="does not exist"):
        store.write(root, store.Snapshot(META), parent="0001-000000000000")
    store.check_writable(root / "deeper")
    store.check_writable(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_users_files_in_a_store_are_kept(root: Path, ids: list[str], sample: Callable) -> None:
    notes = [root / folder / "notes.txt" for folder in (".", "snapshots", "tables")]
    for note in notes:
        note.write_text("mine")
    store.write(root, sample(4), overwrite=True)
    store.prune(root, 1)
    assert [note.read_text() for note in notes] == ["mine"] * 3
