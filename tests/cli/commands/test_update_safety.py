"""Whatever goes wrong in an update, the store holds the old fit or the new one, and can go on."""

import errno
import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import fwdint
from fwdint.store import disk, lock

PREDICT = "predict {} --format csv"
UPDATE = "update {} {} --until 2002-04 --quiet"


@pytest.fixture(scope="module")
def store(cli, panel, tmp_path_factory):
    """An SMC fit with one intensity, whose update is quick."""
    folder = tmp_path_factory.mktemp("safety")
    rows = pd.read_csv(panel, dtype={"event": "Int8"})[["firm", "date", "event", "x1"]]
    rows["event"] = rows["event"].replace(2, 0)
    rows.to_csv(folder / "rows.csv", index=False)
    rows.head(1).assign(x1=7.0).to_csv(folder / "revision.csv", index=False)
    command = "fit {} --store {} --model dsw --horizon 3 --particles 100 --until 2002-03"
    cli(command, folder / "rows.csv", folder / "store")
    return folder / "store"


@pytest.fixture(scope="module")
def rows(store):
    return store.parent / "rows.csv"


@pytest.fixture(scope="module")
def faults(store, rows):
    if sys.platform != "linux":
        pytest.skip("forks a process that has threads")
    script, folder = Path(__file__).with_name("faulty_updates.py"), store.parent
    words = [sys.executable, script, store, rows, folder / "revision.csv", folder]
    result = subprocess.run(words, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture(scope="module")
def recover(cli, store, rows, faults):
    """Say whether the copy of this name holds the old fit or the new one, and finish its update."""
    old, new = (cli(PREDICT, path).out for path in (store, store.parent / "whole"))

    def recover(name):
        copy = store.parent / name
        state = {old: "old", new: "new"}[cli(PREDICT, copy).out]
        assert ("nothing changed" in cli(UPDATE, copy, rows).err) == (state == "new")
        assert cli(PREDICT, copy).out == new
        assert list(fwdint.history(copy)["as_of"]) == ["2002-03", "2002-04"]
        return state

    return recover


def test_a_kill_at_any_write_loses_nothing(faults, recover):
    killed = [name for name in faults if name.startswith("killed")]
    assert len(killed) >= 12 and {faults[name][0] for name in killed} == {-signal.SIGKILL}
    states = [recover(name) for name in killed]
    assert states == sorted(states, reverse=True) and set(states) == {"old", "new"}


def test_a_kill_at_any_time_loses_nothing(faults, recover):
    for name in ("timed-0.2", "timed-0.6", "timed-0.9"):
        assert (faults[name][0], recover(name)) in [
            (-signal.SIGKILL, "old"),
            (-signal.SIGKILL, "new"),
            (0, "new"),
        ]


@pytest.mark.parametrize(
    ("name", "code"), [("interrupted", 130), ("limited-0", 2), ("limited-4000", 2)]
)
def test_ctrl_c_and_a_refusing_disk_leave_the_store_as_it_was(
    faults, recover, store, content, name, code
):
    assert faults[name][0] == code and "Traceback" not in faults[name][1]
    assert ("Error: Could not write" in faults[name][1]) == (code == 2)
    files = [{k: v for k, v in content(p).items() if v} for p in (store, store.parent / name)]
    assert files[0] == files[1]
    assert recover(name) == "old"


def test_of_two_racing_updates_each_is_saved_or_refused(faults, store):
    for code, messages in faults["raced"]:
        assert code == 0 or (code == 2 and "Another writer" in messages)
    month, revision = (code == 0 for code, _ in faults["raced"])
    fit = fwdint.load(store.parent / "raced")
    assert (fit.as_of == "2002-04") == month
    assert len(fwdint.history(store.parent / "raced")) == 1 + month + revision > 1
    # If both ran, the whole file may have come last and undone the revision.
    assert (month and revision) or (fit.panel.values[0, 0] == 7) == revision


def test_a_second_writer_is_refused_and_readers_are_not(cli, store, rows, copy):
    copied = copy(store)
    with lock(copied), ThreadPoolExecutor(1) as other:
        for command in (UPDATE, "rollback {} 1", "prune {} --keep 1"):
            assert "Another writer" in other.submit(cli.refusal, command, copied, rows).result()
        assert other.submit(cli, PREDICT, copied).result().out == cli(PREDICT, store).out


@pytest.mark.parametrize("failing", ["zarr.json", "manifest.json", "fwdint.json.new"])
def test_a_full_disk_is_one_message(cli, store, rows, copy, content, monkeypatch, failing):
    copied, write_file = copy(store), disk.write_file

    def write_half(path, data):
        write_file(path, data[: len(data) // 2] if path.name == failing else data)
        if path.name == failing:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(disk, "write_file", write_half)
        assert "No space left" in cli.refusal(UPDATE, copied, rows)
    assert content(store).items() <= content(copied).items()
    assert "snapshot 0002-" in cli(UPDATE, copied, rows).err


@pytest.mark.parametrize("area", ["snapshots", "tables"])
def test_a_damaged_chunk_is_named_and_rolled_back_from(cli, store, rows, copy, area):
    copied = copy(store)
    cli(UPDATE, copied, rows)
    new = cli(PREDICT, copied).out
    chunks = (path for path in copied.glob(f"{area}/0002-*/**/c/**/*") if path.is_file())
    chunk = max(chunks, key=lambda path: path.stat().st_size)
    chunk.write_bytes(chunk.read_bytes()[::-1])
    for command in (PREDICT, "intervals {}", "info {}", UPDATE):
        assert str(chunk.relative_to(copied)) in cli.refusal(command, copied, rows)
    chunk.unlink()
    assert str(chunk.relative_to(copied)) in cli.refusal(PREDICT, copied)
    cli("rollback {} 1", copied)
    cli(UPDATE, copied, rows)
    assert cli(PREDICT, copied).out == new
