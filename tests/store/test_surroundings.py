"""What other programs do to a store's folder, and what other systems need of it."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

import pytest

from fwdint import store
from fwdint.errors import StoreError
from fwdint.store import layout


@pytest.mark.parametrize("url", ["s3://a/b", "abfs://a@b/c", "file:///a", "simplecache::gs://a"])
def test_a_url_is_no_store(url: str) -> None:
    for path in (url, Path(url)):
        with pytest.raises(StoreError, match="is a URL"):
            layout.locate(path)


@pytest.mark.parametrize("path", ["C:/a", "a/s3:/b", "at-12:30/a", "~nobody-of-this-name/a"])
def test_a_path_is_no_url(path: str) -> None:
    assert layout.locate(path) == Path(path)


def test_the_systems_files_block_nothing(root: Path, sample: Callable, month_of: Callable) -> None:
    (root / "lost+found").mkdir(parents=True)
    for name in (".DS_Store", layout.CHECKPOINT, f"._{layout.CHECKPOINT}"):
        (root / name).touch()
    store.check_writable(root)
    first = store.write(root, sample(1))
    store.write(root, sample(2), parent=first)
    for path in list(root.rglob("*")):
        path.with_name(f"._{path.name}").touch()
        path.with_name(".DS_Store").touch()
    assert store.prune(root, 1) == [first]
    assert month_of(root) == 2
    assert (root / "lost+found").is_dir()


def test_converted_line_endings_are_no_damage(
    root: Path, ids: list[str], sample: Callable, month_of: Callable
) -> None:
    for file in root.rglob("*.json"):
        assert b"\n" in file.read_bytes()
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    store.write(root, sample(4), parent=ids[-1])
    assert store.prune(root, 1) == ids
    assert month_of(root) == 4


def test_a_name_that_was_not_utf8_comes_back_as_valid_text(root: Path) -> None:
    name = b"caf\xe9.csv".decode("utf-8", "surrogateescape")
    store.write(root, store.Snapshot({"as_of": "1", "model": "m", "files": [{"name": name}, "é"]}))
    assert store.read_meta(root)[1]["files"] == [{"name": r"caf\xe9.csv"}, "é"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs fcntl")
def test_macos_empties_the_drives_cache_around_the_pointers_move(
    root: Path, ids: list[str], sample: Callable, monkeypatch: pytest.MonkeyPatch
) -> None:
    import fcntl

    steps: list[object] = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(
        fcntl,
        "fcntl",
        lambda _, command: steps.append((command, store.read_meta(root)[1]["month"])),
    )
    monkeypatch.setattr(os, "fsync", lambda _: steps.append("fsync"))
    store.write(root, sample(4), parent=ids[-1])
    assert steps[-4:] == ["fsync", (51, 3), "fsync", (51, 4)]
