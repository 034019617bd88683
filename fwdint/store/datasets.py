"""One dataset as one zarr v3 group, with a checksum for each of its files.

zarr only ever sees memory. Its own writes are neither flushed nor stopped by Ctrl-C, as they run
in other threads. And it reads a missing chunk as fill values, so the bytes it decodes must be the
very bytes that were checked, not the same path opened again.
"""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from fwdint.errors import InputError
from fwdint.store import disk, layout
from fwdint.store.manifest import checksum, read_checked

# The most elements in one zarr chunk, which is one file: 8 MiB of float64 before compression.
_CHUNK_ELEMENTS = 2**20
# Fixed-width text is not in the zarr v3 specification. The mark keeps an empty array textual.
_TEXT = np.dtype(object, metadata={"element_type": str})


def write_part(
    folder: Path, dataset: xr.Dataset, *, check_round_trip: bool = False
) -> dict[str, str]:
    """Write `dataset` to the new `folder`, and return its files' checksums.

    With `check_round_trip`, first refuse a dataset that would not be read back as it is. xarray
    takes attributes such as "units" and "scale_factor" as instructions, but only on reading.
    """
    layout.check_names(dataset.variables, "variable")
    try:
        files = _encode(dataset)
        if check_round_trip and not _is_plain(dataset):
            _check_unchanged(dataset, _decode(files))
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise InputError(f"The dataset {folder.stem!r} cannot be stored: {error}") from error
    disk.make_folder(folder.parent)
    disk.write_files(folder, files)
    return {name: checksum(content) for name, content in files.items()}


def read_files(folder: Path, checksums: Mapping[str, str]) -> dict[str, bytes]:
    """The checked bytes of each file that `checksums` lists, by its path within `folder`."""
    return {name: read_checked(folder / name, digest) for name, digest in checksums.items()}


def read_part(folder: Path, checksums: Mapping[str, str]) -> xr.Dataset:
    """The dataset in `folder`, checked and wholly in memory, with text as Python strings."""
    return _decode(read_files(folder, checksums))


def _decode(files: Mapping[str, bytes]) -> xr.Dataset:
    """The dataset that a zarr group's files hold."""
    buffer = default_buffer_prototype().buffer
    memory = {name: buffer.from_bytes(raw) for name, raw in files.items()}
    # Consolidated metadata is not in the zarr v3 specification, so nothing here depends on it.
    dataset = xr.open_dataset(
        MemoryStore(memory, read_only=True),  # type: ignore[arg-type]
        engine="zarr",
        zarr_format=3,
        consolidated=False,
    )
    # zarr lists variables in no fixed order, so the order of their files stands for it.
    names = [name for name in dict.fromkeys(map(_variable_of, files)) if name in dataset.variables]
    return _with_text_as(np.dtype(object), dataset[names].load().drop_encoding())


def _variable_of(file: str) -> str:
    return file.partition("/")[0]


def _is_plain(dataset: xr.Dataset) -> bool:
    """Whether xarray finds nothing to interpret: only numbers and text, without attributes."""
    reserved = any(str(key) == "coordinates" or str(key).startswith("_") for key in dataset.attrs)
    return not reserved and all(
        variable.dtype.kind in "fiOUT" and not variable.attrs
        for variable in dataset.variables.values()
    )


def _check_unchanged(given: xr.Dataset, decoded: xr.Dataset) -> None:
    """Raise a ValueError if encoding and decoding changed a value or lost an attribute."""
    for name, variable in given.variables.items():
        decoded_variable = decoded.variables[name]
        if lost := sorted(map(str, variable.attrs.keys() - decoded_variable.attrs.keys())):
            raise ValueError(f"the attributes {lost} of {name!r} would be lost. Rename them.")
        if not variable.equals(decoded_variable):
            raise ValueError(f"the values of {name!r} would change. Convert them to numbers.")
    if lost := sorted(map(str, given.attrs.keys() - decoded.attrs.keys())):
        raise ValueError(f"the attributes {lost} would be lost. Rename them.")


def _encode(dataset: xr.Dataset) -> dict[str, bytes]:
    """The files of the dataset's zarr group, by path, in the order of its variables."""
    dataset = _with_text_as(_TEXT, dataset.drop_encoding())
    # The CRC lets a reader who ignores the manifest notice a damaged chunk too.
    compressors = (ZstdCodec(level=1), Crc32cCodec())
    encoding = {
        name: {"chunks": _chunks(variable.shape), "compressors": compressors}
        for name, variable in dataset.variables.items()
    }
    memory: Any = {}
    with warnings.catch_warnings():
        # zarr warns on writing consolidated metadata, and xarray on opening a group without it.
        warnings.filterwarnings("ignore", message="Consolidated metadata")
        dataset.to_zarr(
            MemoryStore(memory),
            zarr_format=3,
            consolidated=True,
            encoding=encoding,
            write_empty_chunks=True,
        )
    rank = {name: place for place, name in enumerate(dataset.variables)}
    names = sorted(memory, key=lambda name: (rank.get(_variable_of(name), -1), name))
    return {name: memory.pop(name).to_bytes() for name in names}


def _with_text_as(dtype: np.dtype, dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its text variables cast to `dtype`. Other objects are refused."""
    text = {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "SV":
            raise TypeError(f"{name!r} holds bytes or records, which zarr v3 does not specify")
        if variable.dtype.kind in "OUT":
            values = variable.values.astype(object)
            if not all(isinstance(value, str) for value in values.flat):
                raise TypeError(f"{name!r} holds objects that are not text")
            text[name] = xr.Variable(variable.dims, values.astype(dtype), variable.attrs)
    return dataset.assign(text)


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A chunk's shape: the longest axis is halved until `_CHUNK_ELEMENTS` is not exceeded."""
    chunks = [max(1, length) for length in shape]
    while math.prod(chunks) > _CHUNK_ELEMENTS:
        longest = chunks.index(max(chunks))
        chunks[longest] = math.ceil(chunks[longest] / 2)
    return tuple(chunks)
