"""The tracks of an unfinished fit, kept in one file so that the same call can go on from them."""

import hashlib
import io
import json
import warnings
import zipfile
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import xarray as xr

from fwdint import __version__
from fwdint.data import Panel
from fwdint.errors import FwdintWarning
from fwdint.forward.sampler.state import SamplerState
from fwdint.forward.settings import ForwardSettings, terms_of
from fwdint.store import disk, layout, lock


class Checkpoint:
    """Lives in the store's folder. A fit of other data or settings ignores and replaces it.

    The folder is made and locked only when there is progress to keep, so that a fit which is
    refused at the outset leaves nothing behind. The lock is held to the end of the `with` block.
    """

    def __init__(
        self, store: layout.StorePath, panel: Panel, model: ForwardSettings, *more: int
    ) -> None:
        self.root = layout.locate(store)
        layout.require_store_or_room(self.root)
        self.file = self.root / layout.CHECKPOINT
        digest = hashlib.sha256(repr((__version__, asdict(model), more, panel.as_of)).encode())
        columns = [panel._columns(own.covariates) for own in terms_of(model, panel).values()]
        for values in (*columns, panel.period, panel.at_risk, panel.outcome):
            digest.update(np.ascontiguousarray(values).data)
        digest.update(repr((panel.covariates, panel.frequency)).encode())
        digest.update(panel.series(model.condition_on).tobytes())
        self.key = digest.hexdigest()
        self.tracks = self._read() if self.file.exists() else {}
        self._locks = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._locks.close()

    def keep(self, intensity: str, track: SamplerState) -> None:
        self._locks.enter_context(lock(self.root, create=True))
        self.tracks[intensity] = track
        arrays: dict[str, Any] = {}
        outlines = {}
        for name, own in self.tracks.items():
            dataset = own.to_dataset()
            outlines[name] = {
                "dims": {key: variable.dims for key, variable in dataset.data_vars.items()},
                "coords": {
                    key: labels.to_numpy().tolist() for key, labels in dataset.coords.items()
                },
                "attrs": dataset.attrs,
            }
            arrays |= {f"{name}.{key}": own.to_numpy() for key, own in dataset.data_vars.items()}
        buffer = io.BytesIO()
        arrays["outline"] = np.array(json.dumps({"key": self.key, "tracks": outlines}))
        np.savez(buffer, **arrays)
        aside = self.root / layout.NEXT_CHECKPOINT
        with disk.write_errors(self.root):
            disk.write_file(aside, buffer.getvalue())
            disk.move(aside, self.file)

    def _read(self) -> dict[str, SamplerState]:
        try:
            with self.file.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                outline = json.loads(str(arrays["outline"]))
                if outline["key"] != self.key:
                    return {}
                return {
                    name: SamplerState.from_dataset(_dataset(name, own, arrays))
                    for name, own in outline["tracks"].items()
                }
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            message = f"The checkpoint {self.file} is damaged, so the fit starts afresh."
            warnings.warn(message, FwdintWarning, stacklevel=2)
            return {}


def _dataset(name: str, outline: dict, arrays: np.lib.npyio.NpzFile) -> xr.Dataset:
    variables = {key: (dims, arrays[f"{name}.{key}"]) for key, dims in outline["dims"].items()}
    coords = {
        key: np.array(labels, dtype=object if isinstance(labels[0], str) else None)
        for key, labels in outline["coords"].items()
    }
    return xr.Dataset(variables, coords, outline["attrs"])
