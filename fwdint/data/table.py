"""Columns keyed by firm and period: the form that rows, events and macro series all take."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.io.duplicates import differ


@dataclass(frozen=True, eq=False)
class Table:
    """Columns with one entry for each firm and period, sorted by period and then by firm.

    The sorting gives equal content one representation. `firms` holds the sorted names in use,
    `firm` indexes it, and `period` holds the calendar's ordinals. `firm`, `period` and each column
    have the shape (entries,). Macro series belong to one nameless firm.
    """

    firms: NDArray[np.object_]
    firm: NDArray[np.int32]
    period: NDArray[np.int64]
    columns: dict[str, NDArray[Any]]

    @classmethod
    def empty(cls, **dtypes: type) -> "Table":
        """A table with no entries, and columns of these names and types."""
        columns: dict[str, NDArray[Any]] = {n: np.empty(0, dtype) for n, dtype in dtypes.items()}
        return cls(np.empty(0, object), np.empty(0, np.int32), np.empty(0, np.int64), columns)

    @classmethod
    def by_date(cls, period: NDArray[np.int64], columns: dict[str, NDArray[Any]]) -> "Table":
        """A table of macro series, sorted by period."""
        table = cls(np.array([""], object), np.zeros(len(period), np.int32), period, columns)
        return table.take(table.order())

    def __len__(self) -> int:
        return len(self.period)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Table)
            and np.array_equal(self.firms, other.firms)
            and np.array_equal(self.firm, other.firm)
            and np.array_equal(self.period, other.period)
            and self.columns.keys() == other.columns.keys()
            and not any(differ(v, other.columns[name]).any() for name, v in self.columns.items())
        )

    def keys(self) -> NDArray[np.int64]:
        """One integer for each entry, which sorts by period and then by firm."""
        return self.period * len(self.firms) + self.firm

    def order(self) -> NDArray[np.intp]:
        """The positions that sort the entries. Equal keys keep their order."""
        return np.argsort(self.keys(), kind="stable")

    def in_order(self) -> "Table":
        """The sorted table, without unused names. It shares the columns if they need no sorting."""
        is_sorted = (np.diff(self.keys()) >= 0).all()
        if is_sorted and np.bincount(self.firm, minlength=len(self.firms)).all():
            return self
        return self.take(self.order())

    def shared_start(self, other: "Table") -> int:
        """How many entries, from the first on, are the same in both tables, bit for bit."""
        if list(self.columns) != list(other.columns):
            return 0
        count = min(len(self), len(other))
        pairs = [(self.period, other.period), (self.firm_in(other.firms), other.firm)]
        for ours, theirs in pairs + [(v, other.columns[name]) for name, v in self.columns.items()]:
            if ours.dtype == theirs.dtype == np.float64:
                ours, theirs = ours.view(np.int64), theirs.view(np.int64)
            count = int(np.append(ours[:count] != theirs[:count], True).argmax())
        return count

    def name(self, row: int) -> str:
        """The name of an entry's firm."""
        return str(self.firms[self.firm[row]])

    def take(self, rows: NDArray[Any] | slice) -> "Table":
        """The entries at a mask, indices or a slice, without the names that fall out of use."""
        firm = self.firm[rows]
        used = np.bincount(firm, minlength=len(self.firms)) > 0
        renumber = (np.cumsum(used) - 1).astype(np.int32)
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Table(self.firms[used], renumber[firm], self.period[rows], columns)

    def until(self, period: int) -> "Table":
        """The entries dated `period` or before."""
        keep = self.period <= period
        return self if keep.all() else self.take(keep)

    def assign(self, name: str, values: NDArray[Any]) -> "Table":
        """The table with a column added or replaced."""
        return replace(self, columns={**self.columns, name: values})

    def firm_in(self, firms: NDArray[np.object_]) -> NDArray[np.intp]:
        """Each entry's index into another list of names, or -1."""
        index = pd.Index(firms, dtype=object).get_indexer(pd.Index(self.firms, dtype=object))
        return index[self.firm]

    def find(self, other: "Table") -> NDArray[np.intp]:
        """Where each entry of `other` is in this table, or -1."""
        if not len(self):
            return np.full(len(other), -1, dtype=np.intp)
        firm = other.firm_in(self.firms)
        keys, wanted = self.keys(), other.period * len(self.firms) + firm
        at = np.minimum(np.searchsorted(keys, wanted), len(self) - 1)
        return np.where((firm >= 0) & (keys[at] == wanted), at, -1)

    def upsert(self, new: "Table", blanks: dict[str, Any]) -> "Table":
        """Add the entries of `new`, replacing those with the same key.

        `blanks` gives, for some columns, the value that means "not known" and replaces nothing.
        """
        at = self.find(new)
        added = at < 0
        columns = {}
        for name, old in self.columns.items():
            values = new.columns[name]
            write = ~added
            if name in blanks:
                write &= differ(values, np.asarray(blanks[name]))
            columns[name] = np.concatenate([old, values[added]])
            columns[name][at[write]] = values[write]
        firms = np.union1d(self.firms, new.firms)
        firm = np.concatenate([self.firm_in(firms), new.firm_in(firms)[added]]).astype(np.int32)
        joined = Table(firms, firm, np.concatenate([self.period, new.period[added]]), columns)
        return joined.in_order()

    def digest(self) -> str:
        """A SHA-256 of the content, for inputs that have no bytes of their own."""
        digest = hashlib.sha256(repr(list(self.columns)).encode())
        for values in (self.firms, self.firm, self.period, *self.columns.values()):
            text = values.dtype == object
            digest.update(ascii(values.tolist()).encode() if text else values.tobytes())
        return digest.hexdigest()
