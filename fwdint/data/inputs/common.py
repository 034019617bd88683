"""What the readers of all input files share."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import read_names
from fwdint.io.dates.calendar import Calendar
from fwdint.io.duplicates import differ, without_duplicates
from fwdint.io.files import Source
from fwdint.io.identifiers import warn_of_lookalikes
from fwdint.io.sheet import Sheet, spelling
from fwdint.text import UNITS, quoted
from fwdint.types import Index, Mask

Sources: TypeAlias = Source | Sequence[Source]

# The names of keys in tables and stores, which no covariate or series may take.
_RESERVED = ("firm", "event", "period")


def listed(sources: Sources | None) -> list[Source]:
    """None, one source or several, as a list."""
    if isinstance(sources, Sequence) and not isinstance(sources, str | bytes):
        return list(sources)
    return [] if sources is None else [sources]


def provenance(role: str, sheet: Sheet, table: Table) -> dict[str, str]:
    """An input's role, file name and SHA-256. A DataFrame gets the digest of its content."""
    if sheet.sha256 is None:
        return {"role": role, "name": "DataFrame", "sha256": table.digest()}
    return {"role": role, "name": sheet.short_name, "sha256": sheet.sha256}


def notes_of(sheet: Sheet) -> list[str]:
    """The sheet's notes without its folder, which a store or a report must not give away."""
    return [note.replace(sheet.name, sheet.short_name, 1) for note in sheet.notes]


def check_names(sheet: Sheet, names: Sequence[str]) -> None:
    """Refuse columns that are unnamed, have a reserved name, or differ only in case."""
    if len({spelling(name, sheet.columns) for name in names}) < len(set(names)):
        raise InputError(
            f"{sheet.name} has one column for two of {quoted(names)}, which differ only in case. "
            "Give each its own."
        )
    for name in names:
        if re.fullmatch(r"Unnamed: \d+", name):
            raise InputError(
                f"{sheet.name} has a column with no name, perhaps row numbers. Name or delete it."
            )
        if name in _RESERVED:
            raise InputError(
                f"{sheet.name} has a column {name!r}, a name that a covariate or series cannot "
                "have. Rename or delete it."
            )


def keyed_table(
    sheet: Sheet,
    calendar: Calendar,
    columns: dict[str, NDArray[Any]],
    unused: Collection[str] = (),
) -> Table:
    """The parsed columns, keyed by the sheet's firms and dates, sorted and without duplicates.

    Rows that differ only in `unused` columns are duplicates, and those columns are left out.
    """
    table = Table(*read_names(sheet, "firm"), calendar.read(sheet), columns)
    warn_of_lookalikes(sheet, "firm", table.firms)

    def conflict(row: int) -> tuple[str, str]:
        unit = UNITS[calendar.frequency]
        kept = "last" if sheet.role == "panel" else "one that ended its time at risk"
        return (
            f"firm {table.name(row)!r} appears twice in {calendar.label(table.period[row])}",
            f"Keep one row for each firm and {unit}: of two dates in one {unit}, the {kept}.",
        )

    order = table.order()
    repeated = np.diff(table.keys()[order]) == 0
    columns = agreeing(sheet, order, repeated, columns, unused)
    rows = without_duplicates(sheet, order, repeated, columns, conflict)
    return replace(table, columns=columns).take(rows)


def agreeing(
    sheet: Sheet,
    order: Index,
    repeated: Mask,
    columns: dict[str, NDArray[Any]],
    unused: Collection[str],
) -> dict[str, NDArray[Any]]:
    """The columns, without the `unused` ones in which two rows of the same key differ.

    `order` and `repeated` are as in `without_duplicates`.
    """
    earlier, later = order[:-1][repeated], order[1:][repeated]
    apart = [n for n, v in columns.items() if n in unused and differ(v[earlier], v[later]).any()]
    if apart:
        sheet.note(f"repeated rows differ in {quoted(apart)}, which is not used.")
    return {name: values for name, values in columns.items() if name not in apart}
