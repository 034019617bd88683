"""What goes in comes out, exactly, and what would not is refused."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fwdint import store
from fwdint.errors import InputError

META = {"as_of": "2020-01", "model": "forward"}
NAMES = ["", " ", "NA", "001004", "a/../b", "a", "A", "a\0b", "é", "e\u0301", "日本🏦", "x" * 5000]

DATASETS = {
    "empty": xr.Dataset(),
    "scalars": xr.Dataset({"number": 1.5, "text": "é"}),
    "no_length": xr.Dataset({"a": (("x", "y"), np.zeros((0, 3)))}, {"x": np.array([], str)}),
    "numbers": xr.Dataset(
        {
            "double": ("x", [np.nan, -np.inf, 5e-324]),
            "single": ("x", np.array([0.1, 0, 1], np.float32)),
            "zeros": ("x", np.zeros(3, np.int8)),
            "seed": ("x", np.array([0, 1, 2**64 - 1], np.uint64)),
            "flag": ("x", [True, False, True]),
        }
    ),
    "dates": xr.Dataset(coords={"date": np.array(["1999-12-31", "2020-02-29"], "M8[ns]")}),
    "names": xr.Dataset({"a": ("firm", np.arange(len(NAMES)))}, {"firm": NAMES}),
    "labelled": xr.Dataset(
        {"a": (("x", "époque"), np.arange(6.0).reshape(3, 2).T, {"units": "per year"})},
        {"group": ("x", ["p", "q"]), "step": 3, "unused": [1, 2]},
        {"note": "日本", "nested": {"steps": [1, 2], "none": None}},
    ),
}

TABLES = {
    "types": pd.DataFrame(
        {
            "double": [np.nan, np.inf],
            "text": ["a", None],
            "integer": [-(2**63), 2**63 - 1],
            "single": np.array([0.1, 2], np.float32),
            "small": np.array([0, 2], np.int8),
            "flag": [True, False],
        },
        pd.MultiIndex.from_tuples([("b", -1), ("a", 7)], names=["firm", "period"]),
    ),
    "names": pd.DataFrame(dict.fromkeys(NAMES, NAMES), pd.Index(NAMES, name="société")),
    "no_rows": pd.DataFrame({"x": np.zeros(0)}, pd.Index(np.zeros(0, np.int64))),
    "no_columns": pd.DataFrame(index=["b", "a"]),
}


def round_trip(root: Path, **content: Any) -> store.Snapshot:
    store.write(root, store.Snapshot(META, **content))
    return store.read(root)[1]


@pytest.mark.parametrize("name", DATASETS)
def test_a_dataset_comes_back_and_opens_with_plain_xarray(root: Path, name: str) -> None:
    given = DATASETS[name]
    found = round_trip(root, arrays={name: given})
    folder = root / "snapshots" / found.meta["store"]["snapshot"] / f"{name}.zarr"
    with xr.open_zarr(folder) as plain:
        for dataset in (found.arrays[name], plain):
            xr.testing.assert_identical(dataset, given)
            for key, variable in given.variables.items():
                assert variable.dtype.kind == "U" or dataset[key].dtype == variable.dtype


def test_variables_keep_their_order(root: Path) -> None:
    given = xr.Dataset(dict.fromkeys("qwertyui", 1.0) | {"o": "text", "p": 2})
    assert list(round_trip(root, arrays={"d": given}).arrays["d"]) == list(given)


def test_an_array_of_several_chunks_comes_back(root: Path) -> None:
    given = xr.Dataset({"a": (("x", "y"), np.arange(1025 * 1025, dtype=np.int32).reshape(-1, 25))})
    xr.testing.assert_identical(round_trip(root, arrays={"d": given}).arrays["d"], given)
    assert len(list(root.glob("snapshots/*/d.zarr/a/c/*/*"))) == 2


@pytest.mark.parametrize("name", TABLES)
def test_a_table_comes_back_sorted_by_key(root: Path, name: str) -> None:
    found = round_trip(root, tables={name: TABLES[name]}).tables[name]
    pd.testing.assert_frame_equal(found, TABLES[name].sort_index(), check_exact=True)


def test_categories_come_back_as_text(root: Path) -> None:
    given = pd.DataFrame({"group": pd.Categorical(["b", "a"], ["b", "unused", "a"])})
    found = round_trip(root, tables={"t": given}).tables["t"]
    pd.testing.assert_frame_equal(found, pd.DataFrame({"group": ["b", "a"]}))


def test_meta_comes_back_as_json_with_the_stores_record(root: Path) -> None:
    plain = {**META, "names": NAMES, "seed": 2**127 + 1, "deep": {"日本": [0.1, None, -np.inf]}}
    given = {**plain, "array": np.arange(2), "scalar": np.float32(0.5), "store": "replaced"}
    written = store.write(root, store.Snapshot(given))
    found, meta = store.read_meta(root)
    assert meta == store.read(root)[1].meta
    record = meta.pop("store")
    assert meta == {**plain, "array": [0, 1], "scalar": 0.5}
    assert found == record["snapshot"] == written
    assert (record["parent"], record["format"]) == (None, store.FORMAT_VERSION)
    assert record["versions"]["numpy"] == np.__version__


def test_paths_and_names_may_be_long_and_the_store_may_move(tmp_path: Path) -> None:
    first = tmp_path / "new folder" / ("modèle 日本 [1]" + "x" * 100)
    name = "n" * 64
    store.write(str(first), store.Snapshot(META, {name: xr.Dataset({name: 7})}))
    moved = first.rename(tmp_path / "moved")
    assert store.read(moved)[1].arrays[name][name] == 7


def test_nothing_is_pickled(root: Path) -> None:
    """Every file is JSON, or a chunk whose codecs decode nothing but numbers and UTF-8."""
    round_trip(root, arrays=DATASETS, tables=TABLES)
    codecs = set()
    for file in root.rglob("*"):
        if file.suffix == ".json":
            codecs |= {codec["name"] for codec in json.loads(file.read_bytes()).get("codecs", [])}
        elif file.is_file() and file.name != "fwdint.lock":
            assert file.read_bytes().startswith(b"\x28\xb5\x2f\xfd"), f"{file} is not zstd"
    assert codecs == {"bytes", "vlen-utf8", "zstd", "crc32c"}


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (xr.Dataset({"a": ("x", np.array([{}, None]))}), "objects that are not text"),
        (xr.Dataset({"a": ("x", [b"raw"])}), "bytes or records"),
        (xr.Dataset({"a": ("x", np.zeros(1, [("p", "f8")]))}), "bytes or records"),
        (xr.Dataset({"é": 1}), "variable name 'é'"),
        (xr.Dataset(attrs={"a": object()}), "cannot be stored"),
        (xr.Dataset({"a": ("x", [1.0], {"units": "months since 2000-01"})}), "cannot be stored"),
        (xr.Dataset({"a": ("x", [1.0], {"scale_factor": 2.0})}), "scale_factor.* lost"),
        (xr.Dataset({"a": ("x", [1, -1], {"missing_value": -1})}), "missing_value.* lost"),
        (xr.Dataset({"a": 1}, attrs={"coordinates": "a"}), "coordinates.* lost"),
    ],
)
def test_a_dataset_that_would_not_come_back_is_refused(
    root: Path, dataset: xr.Dataset, message: str
) -> None:
    first = store.write(root, store.Snapshot(META))
    with pytest.raises(InputError, match=message):
        store.write(root, store.Snapshot(META, {"d": dataset}), parent=first)
    assert store.read(root)[0] == first


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.Series([1.0]), "not a DataFrame"),
        (pd.DataFrame({0: [1]}), "distinct names that are text"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "distinct names"),
        (pd.DataFrame([[1]], columns=pd.Index(["\udce9"], dtype=object)), "names that are text"),
        (pd.DataFrame(index=pd.Index([1], name=0)), "keys .* need names"),
        (pd.DataFrame(index=["a", "a"]), "key 'a' more than once"),
        (pd.DataFrame(index=[0.5]), "text or integers"),
        (pd.DataFrame(index=["a", None]), "none missing"),
        (pd.DataFrame({"a": ["text", 1]}), "not valid text"),
        (pd.DataFrame({"a": ["text", b"raw"]}), "holds bytes"),
        (pd.DataFrame({"a": pd.to_datetime(["2020"])}), "type datetime64"),
        (pd.DataFrame({"a": np.ones(1, np.uint64)}), "type uint64"),
    ],
)
def test_a_table_that_would_not_come_back_is_refused(root: Path, table: Any, message: str) -> None:
    with pytest.raises(InputError, match=message):
        store.write(root, store.Snapshot(META, tables={"t": table}))
    assert not root.exists()


@pytest.mark.parametrize("names", [[""], ["../up"], ["é"], ["n" * 65], ["a\n"], [1], ["a", "A"]])
def test_names_that_are_not_safe_as_folders_are_refused(root: Path, names: list[Any]) -> None:
    with pytest.raises(InputError, match="dataset name"):
        store.write(root, store.Snapshot(META, arrays=dict.fromkeys(names, xr.Dataset())))
    with pytest.raises(InputError, match="table name"):
        store.write(root, store.Snapshot(META, tables=dict.fromkeys(names, pd.DataFrame())))
    assert not root.exists()


@pytest.mark.parametrize(
    ("meta", "message"),
    [({"model": "m"}, "'as_of'"), ({"as_of": "2020"}, "'model'"), ({**META, "a": {1}}, "JSON")],
)
def test_unusable_meta_is_refused(root: Path, meta: dict[str, Any], message: str) -> None:
    with pytest.raises(InputError, match=message):
        store.write(root, store.Snapshot(meta))
    assert not root.exists()
