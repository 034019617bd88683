"""A change that fails or is killed at any step leaves the old state or the new one."""

import errno
import itertools
import os
import runpy
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

from fwdint import store
from fwdint.errors import StoreError
from fwdint.store import datasets, disk

KILLED_WRITER = Path(__file__).with_name("killed_writer.py")
CODECS = runpy.run_path(str(KILLED_WRITER))["cached_codecs"]()

forks = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")


@pytest.fixture(autouse=True)
def cached_codecs(monkeypatch: pytest.MonkeyPatch) -> None:
    """These tests write and read the same few datasets hundreds of times."""
    for name, codec in CODECS.items():
        monkeypatch.setattr(datasets, name, codec)


@pytest.fixture(scope="module")
def killed(
    tmp_path_factory: pytest.TempPathFactory, sample: Callable, three_months: tuple[Path, list[str]]
) -> Callable[[str], list[Path]]:
    """For a change, the stores in which it was killed at each step. A write saves month 4."""
    folder = tmp_path_factory.mktemp("killed")
    store.write(folder / "source", sample(4))
    (folder / "first/before").mkdir(parents=True)
    store.write(folder / "update/before", sample(3))
    shutil.copytree(three_months[0], folder / "rollback/before")
    store.write(folder / "prune/before", sample(1))
    store.write(folder / "prune/before", sample(2), overwrite=True)
    subprocess.run([sys.executable, KILLED_WRITER, folder], check=True)
    return lambda change: sorted(folder.glob(f"{change}/copies/*"), key=lambda copy: int(copy.name))


def assert_tidy(root: Path) -> None:
    listed = store.history(root)["snapshot"].tolist()
    names = {entry.name for entry in root.iterdir()}
    assert names == {"fwdint.json", "fwdint.lock", "snapshots", "tables"}
    for area in ("snapshots", "tables"):
        assert sorted(folder.name for folder in (root / area).iterdir()) == listed


def stages(states: list[Any]) -> list[Any]:
    return [state for state, _ in itertools.groupby(states)]


@forks
def test_a_killed_first_write(killed: Callable, sample: Callable, month_of: Callable) -> None:
    saved = []
    for copy in killed("first"):
        try:
            store.read_meta(copy)
        except StoreError as error:
            assert "no store" in str(error) or "has not finished" in str(error)
            saved.append(False)
            store.check_writable(copy)
            store.write(copy, sample(4))
            assert_tidy(copy)
        else:
            saved.append(True)
        assert month_of(copy) == 4
    assert stages(saved) == [False, True]
    assert len(saved) > 15


@forks
def test_a_killed_update(killed: Callable, sample: Callable, month_of: Callable) -> None:
    months = []
    for copy in killed("update"):
        months.append(month_of(copy))
        store.write(copy, sample(5), parent=store.read_meta(copy)[0])
        assert month_of(copy) == 5
        assert_tidy(copy)
    assert stages(months) == [3, 4]
    assert len(months) > 15


@forks
def test_a_killed_rollback(ids: list[str], killed: Callable, month_of: Callable) -> None:
    months = []
    for copy in killed("rollback"):
        months.append(month_of(copy))
        store.rollback(copy, ids[1])
        assert month_of(copy) == 2
        assert_tidy(copy)
    assert stages(months) == [3, 1]


@forks
def test_a_killed_prune(killed: Callable, month_of: Callable) -> None:
    months = []
    for copy in killed("prune"):
        months.append([month_of(copy, each) for each in store.history(copy)["snapshot"]])
        store.prune(copy, 1)
        assert_tidy(copy)
    assert stages(months) == [[1, 2], [2]]
    assert len(months) > 10


def fill_disk(patch: pytest.MonkeyPatch, root: Path, room: int) -> None:
    """Allow `room` writes, renames and flushes of `root`, and refuse all later ones."""
    calls = itertools.count()
    write_file, replace = disk.write_file, Path.replace

    def spend() -> None:
        if next(calls) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")

    def write(path: Path, content: bytes) -> None:
        write_file(path, content[: len(content) // 2])
        spend()
        write_file(path, content)

    def rename(source: Path, target: Path) -> None:
        spend()
        replace(source, target)

    def flush(descriptor: int) -> None:
        if os.path.samestat(os.fstat(descriptor), root.stat()):
            spend()

    patch.setattr(disk, "write_file", write)
    patch.setattr(Path, "replace", rename)
    patch.setattr(os, "fsync", flush)


@pytest.mark.parametrize("update", [False, True])
def test_a_disk_that_fills_at_any_step(
    tmp_path: Path, root: Path, sample: Callable, month_of: Callable, update: bool
) -> None:
    root.mkdir()
    parent = store.write(root, sample(1)) if update else None
    published = []
    for room in itertools.count():
        copy = shutil.copytree(root, tmp_path / str(room))
        try:
            with pytest.MonkeyPatch.context() as patch:
                fill_disk(patch, copy, room)
                store.write(copy, sample(2), parent=parent)
            break
        except StoreError as error:
            assert "No space left on device" in str(error)
        listed = len(store.history(copy)) if (copy / "fwdint.json").exists() else 0
        assert not (copy / "staging").exists()
        assert len(list(copy.glob("snapshots/*"))) == len(list(copy.glob("tables/*"))) == listed
        published.append(listed > update)
        if update:
            assert month_of(copy, parent) == 1
        if not published[-1]:
            store.write(copy, sample(2), parent=parent)
        assert month_of(copy) == 2
        assert_tidy(copy)
    assert len(published) > 10
    # Only the flush that follows the pointer's replacement can fail with the change made.
    assert not any(published[:-1])


def test_ctrl_c_leaves_no_trace(
    root: Path, ids: list[str], sample: Callable, contents: Callable
) -> None:
    def interrupt(source: Path, target: Path) -> None:
        raise KeyboardInterrupt

    before = contents(root)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(disk, "move", interrupt)
        with pytest.raises(KeyboardInterrupt):
            store.write(root, sample(4), parent=ids[2])
    assert contents(root) == before


def test_prune_frees_a_disk_that_a_dead_writer_filled(
    root: Path, ids: list[str], monkeypatch: pytest.MonkeyPatch
) -> None:
    def flush(descriptor: int) -> None:
        if (root / "staging").exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    (root / "staging").mkdir()
    monkeypatch.setattr(os, "fsync", flush)
    assert store.prune(root, 1) == ids[:2]


@pytest.mark.skipif(sys.platform == "win32", reason="folders cannot be flushed")
def test_a_snapshot_is_flushed_before_the_pointer_names_it(
    root: Path, sample: Callable, monkeypatch: pytest.MonkeyPatch
) -> None:
    flushed: set[int] = set()
    unflushed = []
    move = disk.move

    def watch(source: Path, target: Path) -> None:
        if target.name == "fwdint.json":
            needed = [source, *root.glob("snapshots/**/*"), *root.glob("tables/**/*")]
            unflushed.append([path for path in needed if path.stat().st_ino not in flushed])
            flushed.clear()
        move(source, target)

    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(disk, "move", watch)
    store.write(root, sample(1))
    assert unflushed == [[], []]
    assert root.stat().st_ino in flushed
