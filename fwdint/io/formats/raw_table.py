"""`RawTable`: what the reader of every format returns."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from fwdint.io.headers import clean_header
from fwdint.types import Integers

SPREADSHEET_DAY_ZERO = datetime.date(1899, 12, 30)
SAVE_AS = "Save it as CSV, Parquet or xlsx."


@dataclass
class RawTable:
    """A table as its file has it, with headers that may be blank or repeated.

    The attributes are those of `Sheet`; `labels` go by header. `day_zero` is the date from which a
    spreadsheet's numeric dates count days.
    """

    headers: list[str]
    columns: list[pd.Series]
    length: int
    places: Integers | None = None
    unit: str = "data row"
    notes: list[str] = field(default_factory=list)
    settled: dict[str, object] = field(default_factory=dict)
    delimiter: str | None = None
    labels: dict[str, pd.Series] = field(default_factory=dict)
    day_zero: datetime.date = SPREADSHEET_DAY_ZERO

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "RawTable":
        """A DataFrame's columns, without its index."""
        headers = [clean_header(label) for label in frame.columns]
        return cls(headers, [frame.iloc[:, at] for at in range(len(headers))], len(frame))

    def note_title(self, rows: Sequence[Sequence[object]]) -> None:
        """Note that `rows`, those above the header, were skipped as a title."""
        cells = [text for row in rows for cell in row if (text := clean_header(cell))]
        if cells:
            self.notes.append(
                f"the header is on {self.unit} {len(rows) + 1}. What is above it, from "
                f"{cells[0][:60]!r}, is taken as a title."
            )
