import os
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fwdint import store


def _sample(month: int) -> store.Snapshot:
    periods = np.arange(10 + month)
    return store.Snapshot(
        {"as_of": f"2020-{month:02d}", "model": "forward", "month": month},
        {"cloud": xr.Dataset({"weight": ("particle", np.arange(4.0) + month)})},
        {"rows": pd.DataFrame({"count": periods**2}, pd.Index(periods, name="period"))},
    )


@pytest.fixture(scope="session")
def sample() -> Callable[[int], store.Snapshot]:
    """A small snapshot of a given month. Each month changes the arrays and adds a row."""
    return _sample


@pytest.fixture(scope="session")
def month_of() -> Callable[..., int]:
    """Read a snapshot, check that all of it is one month's sample, and return that month."""

    def month_of(path: Path, snapshot_id: str | None = None) -> int:
        _, found = store.read(path, snapshot_id)
        expected = _sample(found.meta["month"])
        xr.testing.assert_identical(found.arrays["cloud"], expected.arrays["cloud"])
        pd.testing.assert_frame_equal(found.tables["rows"], expected.tables["rows"])
        return found.meta["month"]

    return month_of


@pytest.fixture(scope="session")
def contents() -> Callable[[Path], dict[Path, bytes | None]]:
    """Every file and folder under a path, to show that nothing has changed."""
    return lambda path: {
        entry.relative_to(path): entry.read_bytes() if entry.is_file() else None
        for entry in path.rglob("*")
    }


@pytest.fixture
def root(tmp_path: Path) -> Path:
    return tmp_path / "model.zarr"


@pytest.fixture(autouse=True)
def no_flushing(monkeypatch: pytest.MonkeyPatch) -> None:
    """Flushing matters only to a power cut, and hundreds of writes are slow on a real disk."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture(scope="session")
def three_months(tmp_path_factory: pytest.TempPathFactory) -> tuple[Path, list[str]]:
    """A store of the months 1, 2 and 3, each an update of the one before, and their ids.

    It is written once, with real flushes. Tests work on copies.
    """
    path = tmp_path_factory.mktemp("three_months")
    written = [store.write(path, _sample(1))]
    for month in (2, 3):
        written.append(store.write(path, _sample(month), parent=written[-1]))
    return path, written


@pytest.fixture
def ids(root: Path, three_months: tuple[Path, list[str]]) -> list[str]:
    """Fill `root` with the months 1, 2 and 3, and return the snapshots' ids."""
    path, written = three_months
    shutil.copytree(path, root)
    return list(written)
