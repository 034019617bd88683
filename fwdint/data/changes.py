"""What a merge changed."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.data.inputs import details_differ
from fwdint.data.records import Records
from fwdint.io.duplicates import differ


@dataclass(frozen=True)
class Changes:
    """Counts of what `Panel.merge` changed. False if it changed nothing.

    An event is *new* if it happened after the old as-of date, and *late* otherwise. A row is
    *revised* if a value or its group changed, or if a blank event that was overdue became 0.
    """

    new_rows: int
    new_firms: int
    revised_rows: int
    removed_rows: int
    new_events: int
    late_events: int
    reclassified_events: int
    withdrawn_events: int
    new_macro_values: int
    revised_macro_values: int
    as_of_before: str
    as_of_after: str

    def __bool__(self) -> bool:
        return self.as_of_before != self.as_of_after or bool(self._counts())

    def to_dict(self) -> dict[str, int | str]:
        """The fields, ready for JSON."""
        return asdict(self)

    def describe(self) -> str:
        """One sentence, such as "As of 2020-02 (was 2020-01): 95 new rows, 1 new event."."""
        if not self:
            return f"As of {self.as_of_after}: nothing changed."
        was = f" (was {self.as_of_before})" if self.as_of_before != self.as_of_after else ""
        parts = [
            f"{count:,} {name.replace('_', ' ').removesuffix('s' if count == 1 else '')}"
            for name, count in self._counts().items()
        ]
        return f"As of {self.as_of_after}{was}: {', '.join(parts) or 'no new rows or events'}."

    def _counts(self) -> dict[str, int]:
        return {name: n for name, n in self.to_dict().items() if isinstance(n, int) and n}


def count_changes(old: Records, new: Records) -> tuple[Changes, NDArray[np.intp]]:
    """The counts, and the positions of the new and revised rows."""
    at = old.rows.find(new.rows)
    kept = at >= 0
    at = at[kept]
    revised = np.zeros(len(at), dtype=bool)
    for name, values in new.rows.columns.items():
        before, after = old.rows.columns[name][at], values[kept]
        if name == "event":
            due = old.rows.period[at] + old.recipe.ahead <= old.as_of
            revised |= (before < 0) & (after == 0) & due
        else:
            revised |= differ(before, after)

    old_exits, new_exits = old.exits(), new.exits()
    match = old_exits.find(new_exits)
    known = match >= 0
    reclassified = old_exits.columns["event"][match[known]] != new_exits.columns["event"][known]
    reclassified |= details_differ(old.details, new.details, new_exits)[known]
    late = ~known & (new_exits.period <= old.as_of)
    # Events that `until` cuts off lay beyond the old as-of date, so nothing in use is withdrawn.
    withdrawn = (new_exits.find(old_exits) < 0) & (old_exits.period <= new.as_of)

    new_macro = revised_macro = 0
    macro_at = old.macro.find(new.macro)
    for name, after in new.macro.columns.items():
        before = np.append(old.macro.columns[name], np.nan)[macro_at]
        changed = differ(before, after)
        new_macro += int((changed & np.isnan(before)).sum())
        revised_macro += int((changed & ~np.isnan(before)).sum())

    fresh = ~kept
    fresh[kept] = revised
    changes = Changes(
        new_rows=int((~kept).sum()),
        new_firms=len(set(new.rows.firms) - set(old.rows.firms)),
        revised_rows=int(revised.sum()),
        removed_rows=len(old.rows) - len(at),
        new_events=int((~known & ~late).sum()),
        late_events=int(late.sum()),
        reclassified_events=int(reclassified.sum()),
        withdrawn_events=int(withdrawn.sum()),
        new_macro_values=new_macro,
        revised_macro_values=revised_macro,
        as_of_before=old.calendar.label(old.as_of),
        as_of_after=new.calendar.label(new.as_of),
    )
    return changes, np.flatnonzero(fresh)
