"""What a store keeps of one moment."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The content of one snapshot.

    Attributes
    ----------
    meta
        Anything JSON can hold, with at least "as_of" and "model". On reading, the key "store"
        holds the store's own record: id, parent, format, creation time and library versions.
    arrays
        Datasets, written whole in every snapshot.
    tables
        Frames with a unique index of text or integers, and columns of floats, integers, booleans
        or text. Only rows that differ from the parent's are written. They come back sorted by key.

    The names of datasets, their variables and tables become folder names, so they are limited to
    ASCII letters, digits, "_" and "-". A user's text belongs in coordinates and column names.
    """

    meta: dict[str, Any]
    arrays: dict[str, xr.Dataset] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
