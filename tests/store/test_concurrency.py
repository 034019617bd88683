"""One writer at a time, and readers that need no lock."""

import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from fwdint import store
from fwdint.errors import StoreError
from fwdint.store import disk, manifest

# Both the holder and its worker wait until their input is closed. The bare module in place of
# the package skips its import of pandas, xarray and zarr, which the lock does not use.
HOLDER = """
import os, sys, types
import fwdint

package = sys.modules["fwdint.store"] = types.ModuleType("fwdint.store")
package.__path__ = [os.path.join(fwdint.__path__[0], "store")]
from fwdint.store.disk import lock

with lock(sys.argv[1]):
    if sys.argv[2] == "alone" or os.fork() == 0:
        print("locked", flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("company", ["alone", "with a forked worker"])
def test_a_writer_excludes_others_until_it_dies(
    root: Path, ids: list[str], sample: Callable, month_of: Callable, company: str
) -> None:
    if company != "alone" and not hasattr(os, "fork"):
        pytest.skip("needs fork")
    changes: list[Callable] = [
        lambda: store.write(root, sample(4), parent=ids[2]),
        lambda: store.check_writable(root, overwrite=True),
        lambda: store.rollback(root, ids[0]),
        lambda: store.prune(root, 1),
    ]
    command = [sys.executable, "-c", HOLDER, str(root), company]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout is not None
        assert holder.stdout.readline().strip() == b"locked"
        for change in changes:
            with pytest.raises(StoreError, match="Another writer"):
                change()
        assert month_of(root) == 3
        holder.kill()
        holder.wait()
        store.write(root, sample(4), parent=ids[2])
    assert month_of(root) == 4


def test_the_lock_belongs_to_one_thread_which_may_take_it_again(
    root: Path, sample: Callable
) -> None:
    with ThreadPoolExecutor(1) as other:
        with store.lock(root, create=True):
            first = store.write(root / ".." / root.name, sample(1))
            with pytest.raises(StoreError, match="Another writer"):
                other.submit(store.rollback, root, first).result()
        assert other.submit(store.rollback, root, first).result() == first


def test_an_error_passes_through_the_lock_and_releases_it(root: Path, ids: list[str]) -> None:
    with pytest.raises(FileNotFoundError), store.lock(root):
        raise FileNotFoundError
    with ThreadPoolExecutor(1) as other:
        assert other.submit(store.prune, root, 2).result() == ids[:1]


def test_reading_writes_nothing(
    root: Path, ids: list[str], month_of: Callable, contents: Callable
) -> None:
    (root / "fwdint.lock").unlink()
    before = contents(root)
    assert month_of(root) == len(store.history(root))
    assert contents(root) == before


def test_a_reader_around_each_rename_of_a_write_sees_a_whole_snapshot(
    root: Path, sample: Callable, month_of: Callable, monkeypatch: pytest.MonkeyPatch
) -> None:
    first = store.write(root, sample(1))
    seen = []
    move = disk.move

    def watch(source: Path, target: Path) -> None:
        seen.append(month_of(root))
        move(source, target)
        seen.append(month_of(root))

    monkeypatch.setattr(disk, "move", watch)
    store.write(root, sample(2), parent=first)
    store.prune(root, 1)
    assert seen == sorted(seen)
    assert set(seen) == {1, 2}


# A read of one sample opens the pointer, the manifest and six more files, and history two.
@pytest.mark.parametrize(
    ("reader", "step"), [("read", 1), ("read", 3), ("read", 7), ("history", 1)]
)
def test_a_reader_whose_snapshot_is_pruned_under_it_moves_to_the_new_one(
    root: Path,
    sample: Callable,
    month_of: Callable,
    monkeypatch: pytest.MonkeyPatch,
    reader: str,
    step: int,
) -> None:
    store.write(root, sample(1))
    read_file = manifest._read
    opened: list[Path] = []

    def overtake(path: Path) -> bytes:
        opened.append(path)
        if len(opened) == step + 1:
            store.write(root, sample(2), overwrite=True)
            store.prune(root, 1)
        return read_file(path)

    monkeypatch.setattr(manifest, "_read", overtake)
    if reader == "read":
        assert month_of(root) == 2
    else:
        assert store.history(root)["as_of"].tolist() == ["2020-02"]


def test_a_reader_beside_a_busy_writer_sees_only_whole_snapshots(
    root: Path, sample: Callable, month_of: Callable
) -> None:
    def advance(current: str) -> None:
        for month in range(2, 7):
            current = store.write(root, sample(month), parent=current)
            store.prune(root, 1)

    seen = []
    with ThreadPoolExecutor(1) as other:
        writer = other.submit(advance, store.write(root, sample(1)))
        while not writer.done():
            seen.append(month_of(root))
        writer.result()
    seen.append(month_of(root))
    assert seen == sorted(seen)
    assert seen[-1] == 6
