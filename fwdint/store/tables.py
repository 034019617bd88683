"""Tables as a few plain arrays: conversion from and to frames and datasets, and differences.

A table is stored in *parts*. The first has every row, and each later one the rows that a snapshot
added, changed or removed. `difference` makes a part, and `combine_parts` adds them up.

Columns of one kind share an array, so that a table made of a hundred monthly parts still opens
quickly, and no column's name becomes a path. Text is held as positions in a sorted list of labels,
so that rows are sorted and compared as integers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from fwdint.errors import InputError

# The keys, then the columns, each as {"name", "key", "dtype", "array", "position"}.
Schema = list[dict[str, Any]]

_ARRAYS = {"floats": np.float64, "integers": np.int64, "codes": np.int64}
_MISSING = -1


@dataclass(frozen=True, eq=False)
class EncodedTable:
    """A table, or one part of it, as numeric arrays.

    `arrays` maps "floats", "integers" and "codes" to arrays of shape (columns, rows). A code is a
    position in `labels`, or -1 for missing text. Where `removed` is true, only the key has meaning:
    it names a row that an earlier part holds and this one withdraws.
    """

    schema: Schema
    arrays: dict[str, np.ndarray]
    labels: np.ndarray
    removed: np.ndarray

    def __len__(self) -> int:
        return len(self.removed)

    def values(self, field: dict[str, Any]) -> np.ndarray:
        """The column that an entry of the schema describes, as a view."""
        return self.arrays[field["array"]][field["position"]]

    def key_values(self) -> list[np.ndarray]:
        """The key columns, in order."""
        return [self.values(field) for field in self.schema if field["key"]]

    def take(self, positions: np.ndarray) -> Self:
        """The rows at these positions."""
        arrays = {name: array.take(positions, axis=1) for name, array in self.arrays.items()}
        return replace(self, arrays=arrays, removed=self.removed[positions])

    def relabel(self, labels: np.ndarray) -> Self:
        """The same rows, coded in the sorted `labels`, which must have every label in use."""
        codes = _recode(self.arrays["codes"], self.labels, labels)
        return replace(self, arrays={**self.arrays, "codes": codes}, labels=labels)


def merge_labels(lists: Sequence[np.ndarray]) -> np.ndarray:
    """The sorted union of several arrays of labels."""
    return np.array(sorted(set().union(*lists)), dtype=object)


def from_frame(frame: pd.DataFrame, table: str) -> EncodedTable:
    """Encode a DataFrame, whose index is the key. `table` is its name in messages."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The table {table!r} is a {type(frame).__name__}, not a DataFrame.")
    index = frame.index
    if not frame.columns.is_unique or not all(_is_text(name) for name in frame.columns):
        raise InputError(f"The columns of the table {table!r} need distinct names that are text.")
    if not all(name is None or _is_text(name) for name in index.names):
        raise InputError(f"The keys of the table {table!r} need names that are text, or none.")
    fields: list[tuple[Any, bool, pd.Index | pd.Series]] = [
        *((name, True, index.get_level_values(level)) for level, name in enumerate(index.names)),
        *((name, False, frame[name]) for name in frame.columns),
    ]

    schema: Schema = []
    columns: dict[str, list[np.ndarray]] = {array: [] for array in _ARRAYS}
    label_lists = []
    for name, key, series in fields:
        where = f"The {'key' if key else 'column'} {name!r} of the table {table!r}"
        if key and (series.dtype.kind == "f" or series.hasnans):
            raise InputError(f"{where} must be text or integers, with none missing.")
        array, dtype = _classify(series.dtype, where)
        position = len(columns[array])
        schema.append(
            {"name": name, "key": key, "dtype": dtype, "array": array, "position": position}
        )
        if array == "codes":
            codes, column_labels = _encode_text(series, where)
            columns[array].append(codes)
            label_lists.append(column_labels)
        else:
            columns[array].append(series.to_numpy())
    if not index.is_unique:
        repeated = index[index.duplicated()].tolist()[0]
        raise InputError(f"The table {table!r} has the key {repeated!r} more than once.")

    labels = merge_labels(label_lists)
    columns["codes"] = [
        _recode(codes, column_labels, labels)
        for codes, column_labels in zip(columns["codes"], label_lists, strict=True)
    ]
    arrays = {
        array: np.array(columns[array], dtype=dtype).reshape(len(columns[array]), len(frame))
        for array, dtype in _ARRAYS.items()
    }
    return EncodedTable(schema, arrays, labels, np.zeros(len(frame), dtype=bool))


def to_frame(rows: EncodedTable) -> pd.DataFrame:
    """Decode a table to a DataFrame, indexed by its key."""
    # pandas 2 holds text as objects, and pandas 3 in a type of its own.
    labels = pd.Series(rows.labels, dtype=pd.Series(["text"]).dtype).array

    def decode(field: dict[str, Any], values: np.ndarray) -> Any:
        if field["array"] == "codes":
            return labels.take(values, allow_fill=True)
        return values.astype(field["dtype"], copy=False)

    keys = [field for field in rows.schema if field["key"]]
    names = [field["name"] for field in keys]
    index: pd.Index
    if len(keys) == 1:
        index = pd.Index(decode(keys[0], rows.values(keys[0])), name=names[0])
    else:
        factors: list[Any] = [pd.factorize(values, sort=True) for values in rows.key_values()]
        index = pd.MultiIndex(
            levels=[decode(key, level) for key, (_, level) in zip(keys, factors, strict=True)],
            codes=[codes for codes, _ in factors],
            names=names,
            verify_integrity=False,
        )
    columns = {
        field["name"]: decode(field, rows.values(field)) for field in rows.schema[len(keys) :]
    }
    return pd.DataFrame(columns, index=index, copy=False)


def to_dataset(rows: EncodedTable) -> xr.Dataset:
    """The rows as a dataset to store, without unused labels and empty arrays."""
    used = np.zeros(len(rows.labels) + 1, dtype=bool)
    used[rows.arrays["codes"]] = True
    rows = rows.relabel(rows.labels[used[:-1]])
    variables: dict[str, Any] = {
        name: ((f"{name}_column", "row"), array)
        for name, array in rows.arrays.items()
        if len(array)
    }
    if len(rows.labels):
        variables["labels"] = ("label", rows.labels)
    if rows.removed.any():
        variables["removed"] = ("row", rows.removed.astype(np.int8))
    return xr.Dataset(variables, attrs={"schema": rows.schema})


def from_dataset(dataset: xr.Dataset) -> EncodedTable:
    """The inverse of `to_dataset`."""

    def optional(name: str, default: np.ndarray) -> np.ndarray:
        return dataset[name].to_numpy() if name in dataset else default

    count = dataset.sizes["row"]
    return EncodedTable(
        dataset.attrs["schema"],
        {name: optional(name, np.empty((0, count), dtype)) for name, dtype in _ARRAYS.items()},
        optional("labels", np.empty(0, dtype=object)),
        optional("removed", np.zeros(count)).astype(bool),
    )


def _is_text(name: object) -> bool:
    """Whether a name is a string without lone surrogates.

    Those come of decoding bytes wrongly, and could be written but not read.
    """
    return isinstance(name, str) and not any("\ud800" <= letter <= "\udfff" for letter in name)


def _classify(dtype: Any, where: str) -> tuple[str, str]:
    """The array that holds values of `dtype` without loss, and the type's name in the schema."""
    if pd.api.types.is_string_dtype(dtype) or isinstance(dtype, pd.CategoricalDtype):
        return "codes", "str"
    if isinstance(dtype, np.dtype):
        if np.can_cast(dtype, np.int64):
            return "integers", dtype.name
        if dtype.kind == "f" and np.can_cast(dtype, np.float64):
            return "floats", dtype.name
    raise InputError(f"{where} has the type {dtype}. Convert it to float64, int64, bool or text.")


def _encode_text(series: pd.Index | pd.Series, where: str) -> tuple[np.ndarray, np.ndarray]:
    """A text column as codes, and the labels that they index."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    # Arrow would decode them in silence.
    if pd.api.types.infer_dtype(series) in ("bytes", "mixed") and any(
        isinstance(value, bytes) for value in series
    ):
        raise InputError(f"{where} holds bytes. Decode them to text.")
    try:
        text = pa.array(series, type=pa.large_string(), from_pandas=True)
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"{where} holds values that are not valid text: {error}") from error
    if isinstance(text, pa.ChunkedArray):
        text = text.combine_chunks()
    encoded = text.dictionary_encode()
    codes = encoded.indices.fill_null(_MISSING).to_numpy()
    return codes, encoded.dictionary.to_numpy(zero_copy_only=False)


def _recode(codes: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Codes into the labels `old` as codes into the labels `new`."""
    position = {label: code for code, label in enumerate(new)}
    # The extra entry is the one that the code for missing text, -1, picks.
    mapping = [position.get(label, _MISSING) for label in old] + [_MISSING]
    return np.array(mapping, dtype=np.int64)[codes]


def combine_parts(parts: Sequence[EncodedTable], last_key_first: bool = False) -> EncodedTable:
    """The table that `parts`, oldest first, add up to, sorted by key. Their arrays are reused."""
    rows = _concatenate(parts)
    order, repeats = _sort(rows.key_values()[:: -1 if last_key_first else 1])
    latest = np.delete(order, repeats)
    latest = latest[~rows.removed[latest]]
    # Monthly parts leave all but the last rows in place.
    moved = np.flatnonzero(latest != np.arange(len(latest)))
    if 2 * len(moved) > len(latest):
        return rows.take(latest)
    for array in rows.arrays.values():
        array[:, moved] = array[:, latest[moved]]
    arrays = {name: array[:, : len(latest)] for name, array in rows.arrays.items()}
    return replace(rows, arrays=arrays, removed=np.zeros(len(latest), bool))


def difference(old: EncodedTable, new: EncodedTable) -> EncodedTable:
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
    ranges = [(int(key.min(initial=0)), int(key.max(initial=0))) for key in keys]
    sizes = [most - least + 1 for least, most in ranges]
    if math.prod(sizes) < 2**62:
        # One key sorts in linear time where it is nearly in order already.
        offsets = [key - least for key, (least, _) in zip(keys, ranges, strict=True)]
        order = np.argsort(np.ravel_multi_index(offsets, sizes), kind="stable")
    else:
        order = np.lexsort(keys[::-1])
    ordered = [key[order] for key in keys]
    return order, np.flatnonzero(np.all([key[:-1] == key[1:] for key in ordered], axis=0))


def _concatenate(parts: Sequence[EncodedTable]) -> EncodedTable:
    """The rows of all the parts, in order, with one list of labels."""
    if len(parts) == 1:
        return parts[0]
    labels = merge_labels([part.labels for part in parts])
    parts = [part.relabel(labels) for part in parts]
    arrays = {
        name: np.concatenate([part.arrays[name] for part in parts], axis=1)
        for name in parts[0].arrays
    }
    return EncodedTable(
        parts[0].schema, arrays, labels, np.concatenate([part.removed for part in parts])
    )
