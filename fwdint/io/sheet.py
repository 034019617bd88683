"""`Sheet`: an opened file's columns of unparsed cells, with each row's number in the file."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from fwdint.errors import FwdintWarning, InputError
from fwdint.io.dialect import Dialect, option
from fwdint.text import quoted
from fwdint.types import Index, Integers

KEY_COLUMNS = ("firm", "date", "event")
# The roles of lists of firms and dates, and the event that each of their rows is.
LIST_EVENTS = {"defaults": "default", "other_exits": "other"}
# A column with no header is called this, followed by its position.
NAMELESS = "Unnamed: "
# What else would supply a key column that a file in some role lacks.
_OTHER_REMEDIES = {
    ("events", "event"): (
        f"If every row is the same event, give the file as {option('defaults')} or "
        f"{option('other_exits')}."
    ),
    ("panel", "date"): (
        f"For a date in two columns, give {option('date_col')} year+month. For rows that run "
        f"from one date to another, give {option('start_col')} and {option('stop_col')}."
    ),
}
# Zero-width characters, marks of direction and soft hyphens, which are removed from cells.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\u00ad"))

T = TypeVar("T")


class CellError(Exception):
    """What is wrong with one cell. `parse_distinct` adds where it is."""


@dataclass(frozen=True)
class Unreadable:
    """Stands in for a cell that cannot be read, so that only a column in use is refused.

    `problem` says why, with the remedy. With `whole_column`, it follows the file's name, not a row.
    """

    problem: str
    whole_column: bool = False

    def __str__(self) -> str:
        return "?"

    def column(self, length: int) -> pd.Series:
        """A column of nothing else."""
        return pd.Series(np.full(length, self, dtype=object))

    def error(self, sheet: "Sheet", row: int, column: str) -> InputError:
        """The error to raise on meeting it."""
        if self.whole_column:
            return InputError(f"{sheet.name} {self.problem}")
        return sheet.cell_error(row, column, self.problem)


def as_text(cell: object) -> str:
    """A cell as trimmed text, with whole floats and decimals written as integers."""
    if type(cell) is Decimal:
        digits = f"{cell:f}"
        return digits.rstrip("0").rstrip(".") if "." in digits else digits
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    text = cell.decode("utf-8", "backslashreplace") if isinstance(cell, bytes) else str(cell)
    text = (text if text.isascii() else text.translate(_INVISIBLE)).strip()
    # Exports write ="001004" or '001004 so that a spreadsheet leaves the text alone.
    if text.endswith('"') and text.startswith(('"', '="')) and text.count('"') == 2:
        return text.removeprefix("=")[1:-1].strip()
    return text[1:] if re.match(r"'(\d+$|[-+=@])", text) else text


def fold(name: object) -> str:
    """A header or label without its case and stray spaces. "Short Debt" is "short_debt"."""
    return "_".join(str(name).split()).casefold()


def spelling(name: str, names: Iterable[str]) -> str:
    """The one of `names` that is `name` but for case and spaces, or else `name` itself."""
    alike = [other for other in names if fold(other) == fold(name)]
    return alike[0] if len(alike) == 1 else name


class Columns(dict[str, pd.Series]):
    """A dict of columns by header, in which `in` and `[]` ignore case and stray spaces."""

    def __contains__(self, name: object) -> bool:
        has = super().__contains__
        return has(name) or (isinstance(name, str) and has(spelling(name, self)))

    def __missing__(self, name: str) -> pd.Series:
        if name not in self:
            raise KeyError(name)
        return self[spelling(name, self)]


@dataclass(frozen=True, eq=False)
class Sheet:
    """An opened file: named columns of unparsed cells, and what to call them in a message.

    Attributes
    ----------
    name
        The path, a URL without its password, or a phrase such as "the macro DataFrame".
    columns, length
        The cells by header, and the number of rows.
    sha256
        The hash of the file's bytes or the database's rows; None for a DataFrame.
    dialect
        The options with which it was opened.
    notes
        Sentences on what was assumed or dropped. They grow as columns are read.
    settled
        The options of `Dialect` that were inferred from this file's content, by name.
    places, unit
        The number of each row in its file, if it is not 1, 2, 3, and the word for such a number.
    role
        What the file is for, such as "panel", "events", "macro", "holdings" or "prices".
    delimiter
        The character between cells, for a text file with several columns.
    labels
        The columns that have Stata's value labels, with these in place of the numbers.
    headers
        The file's header for each column that goes by another name here, such as `firm`.
    stop
        In a panel of start and stop dates, the stop dates. The start dates are the column `date`.
    """

    name: str
    columns: dict[str, pd.Series]
    length: int
    sha256: str | None
    dialect: Dialect = field(default_factory=Dialect)
    notes: list[str] = field(default_factory=list)
    settled: dict[str, Any] = field(default_factory=dict)
    places: Integers | None = None
    unit: str = "data row"
    role: str = "panel"
    delimiter: str | None = None
    labels: dict[str, pd.Series] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    stop: pd.Series | None = None
    _warned: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", Columns(self.columns))

    @property
    def short_name(self) -> str:
        """The name without its folder or its server, for stores and reports."""
        place, mark, table = self.name.partition("#") if "://" in self.name else (self.name, "", "")
        return (Path(place).name or place) + mark + table

    def inferred_dialect(self) -> Dialect:
        """The dialect plus the options inferred from this file, to read later files alike.

        Ask after the columns are read, since it is they that show the decimal mark.
        """
        changes: dict[str, Any] = {}
        for name, value in self.settled.items():
            given = getattr(self.dialect, name)
            changes[name] = (*given, *value) if isinstance(given, tuple) else given or value
        return replace(self.dialect, **changes)

    def header(self, column: str) -> str:
        """What the file calls a column, for a message."""
        return self.headers.get(column, column)

    def stop_dates(self) -> "Sheet":
        """The same rows with their stop dates as the column `date`."""
        assert self.stop is not None
        return replace(
            self,
            columns={**self.columns, "date": self.stop},
            labels={name: cells for name, cells in self.labels.items() if name != "date"},
            headers={**self.headers, "date": self.header("stop")},
        )

    def note(self, sentence: str) -> None:
        """Add a sentence to `notes`, once, after the file's name."""
        if (text := f"{self.name}: {sentence}") not in self.notes:
            self.notes.append(text)

    def caution(self, sentence: str) -> None:
        """Add a note on something that may change the result.

        A scenario's notes are not shown, so for that role it is also a warning.
        """
        self.note(sentence)
        if self.role == "scenario":
            self.warn(f"{self.name}: {sentence}")

    def warn(self, message: str) -> None:
        """Warn once, however often a column is read."""
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, FwdintWarning, stacklevel=3)

    def take(self, rows: NDArray[Any]) -> "Sheet":
        """The rows at a mask or at indices, which keep their numbers in messages."""
        places = (np.arange(1, self.length + 1) if self.places is None else self.places)[rows]
        columns = {name: cells.iloc[rows] for name, cells in self.columns.items()}
        labels = {name: cells.iloc[rows] for name, cells in self.labels.items()}
        stop = None if self.stop is None else self.stop.iloc[rows]
        return replace(
            self, columns=columns, labels=labels, stop=stop, length=len(places), places=places
        )

    def require(self, names: Iterable[str], remedy: str) -> None:
        """Raise an InputError that ends with `remedy` if any of the columns is missing."""
        missing = [name for name in names if name not in self.columns]
        if missing:
            if flags := [option(f"{name}_col") for name in missing if name in KEY_COLUMNS]:
                remedy += f" Other names can be given with {' and '.join(flags)}."
            for name in missing:
                if other := _OTHER_REMEDIES.get((self.role, name)):
                    remedy += f" {other}"
            raise InputError(
                f"{self.name} has no column {quoted(missing)}; its columns are "
                f"{quoted(map(self.header, self.columns))}. {remedy}"
            )

    def where(self, rows: int | Sequence[int] | NDArray[Any], limit: int = 10) -> str:
        """Rows, given by position, as the file numbers them: such as "lines 5 and 9"."""
        index = np.atleast_1d(rows)
        numbers = index + 1 if self.places is None else self.places[index]
        words = [str(number) for number in numbers[:limit]]
        if len(numbers) > limit:
            words.append(f"{len(numbers) - limit:,} more")
        if len(words) == 1:
            return f"{self.unit} {words[0]}"
        return f"{self.unit}s {', '.join(words[:-1])} and {words[-1]}"

    def at(self, row: int, column: str) -> str:
        """A cell's file, row and column, for a message."""
        return f"{self.name}, {self.where(row)}, column {self.header(column)!r}"

    def cell_error(self, row: int, column: str, problem: str) -> InputError:
        """The error to raise for a `problem` with one cell."""
        return InputError(f"{self.at(row, column)}: {problem}")


def distinct_cells(sheet: Sheet, column: str) -> tuple[list[Any], Index]:
    """A column's distinct cells, with "" for a missing one, and each row's index into them."""
    try:
        codes, distinct = pd.factorize(sheet.columns[column])
    except (TypeError, pa.ArrowException) as error:
        raise sheet.cell_error(0, column, "lists cannot be read. Give one value a cell.") from error
    cells = distinct.tolist()
    if distinct.dtype == object and Unreadable in map(type, cells):
        code = list(map(type, cells)).index(Unreadable)
        raise cells[code].error(sheet, int(np.argmax(codes == code)), column)
    if (codes < 0).any():
        codes = np.where(codes < 0, len(cells), codes)
        cells.append("")
    return cells, codes


def parse_distinct(sheet: Sheet, column: str, parse: Callable[[Any], T]) -> tuple[list[T], Index]:
    """Parse each distinct cell once. Return the results, and each row's index into them."""
    cells, codes = distinct_cells(sheet, column)
    parsed = []
    for code, cell in enumerate(cells):
        try:
            parsed.append(parse(cell))
        except CellError as error:
            raise sheet.cell_error(int(np.argmax(codes == code)), column, str(error)) from None
    return parsed, codes
