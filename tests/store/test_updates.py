"""An update stores the rows that changed, and reads as if the table had been stored whole."""

import itertools
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fwdint import store


def save(root: Path, table: pd.DataFrame, parent: str | None = None) -> str:
    snapshot = store.Snapshot({"as_of": "2020", "model": "m"}, tables={"t": table})
    return store.write(root, snapshot, parent=parent)


def assert_holds(root: Path, snapshot_id: str, table: pd.DataFrame) -> None:
    found = store.read(root, snapshot_id)[1].tables["t"]
    pd.testing.assert_frame_equal(found, table.sort_index(), check_exact=True)


def size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def panel(firms: int) -> pd.DataFrame:
    """Fifty periods of eight random columns, which do not compress."""
    index = pd.MultiIndex.from_product([[f"firm {n}" for n in range(firms)], range(50)])
    values = np.random.default_rng(0).normal(size=(len(index), 8))
    return pd.DataFrame(values, index, list("abcdefgh"))


@pytest.mark.parametrize("firms", [100, 1000])
@pytest.mark.parametrize("changed", [10, 500])
def test_an_update_grows_with_the_changed_rows_alone(root: Path, firms: int, changed: int) -> None:
    whole = panel(firms)
    chosen = np.random.default_rng(1).choice(len(whole), 3 * changed, replace=False)
    added, removed, revised = chosen.reshape(3, -1)
    first = save(root, whole.drop(whole.index[added]))
    before = size(root)
    whole.iloc[revised, 0] += 1
    table = whole.drop(whole.index[removed])
    second = save(root, table, first)
    # Uncompressed, a row is ten 8-byte cells, a flag and at most a 12-byte label. The JSON of one
    # part and one manifest is about 15 kB. The smaller table is 300 kB.
    assert size(root) - before < 93 * 3 * changed + 20_000
    assert_holds(root, second, table)


def test_a_table_that_is_only_reordered_adds_no_rows(root: Path) -> None:
    table = panel(2).assign(gap=np.nan)
    first = save(root, table)
    second = save(root, table.iloc[::-1].assign(gap=-np.nan), first)
    assert [folder.name for folder in (root / "tables").iterdir()] == [first]
    assert_holds(root, second, table)


def test_a_change_in_the_sign_of_zero_is_kept(root: Path) -> None:
    first = save(root, pd.DataFrame({"x": [0.0, 0.0]}))
    save(root, pd.DataFrame({"x": [0.0, -0.0]}), first)
    assert np.signbit(store.read(root)[1].tables["t"]["x"].to_numpy()).tolist() == [False, True]


def test_columns_may_change_between_snapshots(root: Path) -> None:
    table = panel(1)
    versions = [table, table.assign(new="text"), table.astype(np.float32), table.iloc[:, ::-1]]
    ids: list[str] = []
    for version in versions:
        ids.append(save(root, version, ids[-1] if ids else None))
    for snapshot_id, version in zip(ids, versions, strict=True):
        assert_holds(root, snapshot_id, version)


def test_revised_rows_do_not_pile_up(root: Path) -> None:
    table = panel(10)
    current = save(root, table)
    once = size(root / "tables")
    for shift in range(1, 6):
        current = save(root, table + shift, current)
        store.prune(root, 1)
        # At most two stored rows to a live one, where piling up would reach six.
        assert size(root / "tables") < 2.5 * once
    assert_holds(root, current, table + 5)


def test_a_random_run_of_edits_reads_back(root: Path) -> None:
    """So few keys that rows and labels leave and return, within a run of parts and across runs."""
    generator = random.Random(0)
    keys = list(itertools.product(["", "a", "é"], range(-2, 2)))
    cells = list(itertools.product([0.5, np.nan], [None, "", "a", "z"]))
    rows = dict.fromkeys(keys, cells[1])
    saved: dict[str, pd.DataFrame] = {}
    current = None
    for _ in range(10):
        del rows[generator.choice(list(rows))]
        rows.update({key: generator.choice(cells) for key in generator.sample(keys, 3)})
        index = pd.MultiIndex.from_tuples(list(rows))
        table = pd.DataFrame(list(rows.values()), index, ["x", "group"])
        current = save(root, table, current)
        saved[current] = table
    for snapshot_id, table in saved.items():
        assert_holds(root, snapshot_id, table)


def test_a_table_may_be_emptied_and_filled_again(root: Path) -> None:
    table = panel(1)
    emptied = save(root, table.iloc[:0], save(root, table))
    assert_holds(root, save(root, table, emptied), table)
    assert_holds(root, emptied, table.iloc[:0])
