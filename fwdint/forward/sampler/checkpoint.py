"""The states of an unfinished fit, kept in one file so that the same call can go on from them."""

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
    """The file of an unfinished fit's sampler `states`, by intensity, in the store's folder.

    It is keyed by a hash of the data, the settings and the integers in `more`, such as the seed. A
    fit with another key ignores and replaces it.

    The folder is made and locked only when there is progress to keep, so that a fit which is
    refused at the outset leaves nothing behind. The lock is held to the end of the `with` block.
    """

    def __init__(
        self, store: layout.StorePath, panel: Panel, model: ForwardSettings, *more: int
    ) -> None:
        self.root = layout.locate(store)
        layout.require_store_or_empty(self.root)
        self.file = self.root / layout.CHECKPOINT
        digest = hashlib.sha256(repr((__version__, asdict(model), more, panel.as_of)).encode())
        columns = [panel._columns(terms.covariates) for terms in terms_of(model, panel).values()]
        for values in (*columns, panel.period, panel.at_risk, panel.outcome):
            digest.update(np.ascontiguousarray(values).data)
        digest.update(repr((panel.covariates, panel.frequency)).encode())
        digest.update(panel.series(model.condition_on).tobytes())
        self.key = digest.hexdigest()
        self.states = self._read() if self.file.exists() else {}
        self._locks = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._locks.close()

    def keep(self, intensity: str, state: SamplerState) -> None:
        """Record one intensity's state, and replace the file atomically."""
        self._locks.enter_context(lock(self.root, create=True))
        self.states[intensity] = state
        arrays: dict[str, Any] = {}
        outlines = {}
        for name, kept in self.states.items():
            dataset = kept.to_dataset()
            outlines[name] = {
                "dims": {key: variable.dims for key, variable in dataset.data_vars.items()},
                "coords": {
                    key: labels.to_numpy().tolist() for key, labels in dataset.coords.items()
                },
                "attrs": dataset.attrs,
            }
            arrays |= {f"{name}.{key}": part.to_numpy() for key, part in dataset.data_vars.items()}
        buffer = io.BytesIO()
        arrays["outline"] = np.array(json.dumps({"key": self.key, "tracks": outlines}))
        np.savez(buffer, **arrays)
        aside = self.root / layout.NEXT_CHECKPOINT
        with disk.write_errors(self.root):
            disk.write_file(aside, buffer.getvalue())
            disk.move(aside, self.file)

    def _read(self) -> dict[str, SamplerState]:
        """The file's states, or none if it is damaged or belongs to another fit."""
        try:
            with self.file.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                outline = json.loads(str(arrays["outline"]))
                if outline["key"] != self.key:
                    return {}
                return {
                    name: SamplerState.from_dataset(_dataset(name, entry, arrays))
                    for name, entry in outline["tracks"].items()
                }
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            message = f"The checkpoint {self.file} is damaged, so the fit starts afresh."
            warnings.warn(message, FwdintWarning, stacklevel=2)
            return {}


def _dataset(name: str, outline: dict, arrays: np.lib.npyio.NpzFile) -> xr.Dataset:
    """Rebuild one intensity's dataset from its JSON outline and the file's arrays."""
    variables = {key: (dims, arrays[f"{name}.{key}"]) for key, dims in outline["dims"].items()}
    coords = {
        key: np.array(labels, dtype=object if isinstance(labels[0], str) else None)
        for key, labels in outline["coords"].items()
    }
    return xr.Dataset(variables, coords, outline["attrs"])
