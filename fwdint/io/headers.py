"""Finding a file's header row, and its key columns: the firm, the date and the event."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from fwdint.errors import InputError
from fwdint.io.dialect import Dialect, option
from fwdint.io.sheet import KEY_COLUMNS, LIST_EVENTS, as_text, fold
from fwdint.text import quoted

# How far down a header is looked for: room for a long title, without scanning the whole file.
ROWS_SEARCHED = 100

# Without case, spaces or underscores. A name of the second rank counts only if none of the first
# is there. A bare `id` is in neither, since it may number the rows.
_USUAL_NAMES = {
    "firm": (
        "permno lpermno gvkey firmid companyid obligorid issuerid entityid borrowerid bankid "
        "cert rssd rssdid idrssd",
        "permco cusip isin sedol cik lei ticker tic company obligor issuer borrower",
    ),
    "date": (
        "datadate observationdate caldt mthcaldt dlycaldt repdte sasdate asofdate reportdate "
        "timeperiod yyyymm yyyymmdd yearmonth",
        # Not fyear: a fiscal year can end after the calendar year of its name.
        "period month quarter year",
    ),
    "event": ("eventtype eventcode", ""),
}
# In a file of events, these say when and how a firm left. In a panel they may be anything.
_EVENT_FILE_NAMES = {
    "date": "eventdate defaultdate exitdate faildate dlstdt dldte",
    "event": "dlstcd dlrsn status",
}
# The keys of each role. Any other role has all three.
_KEYS = {
    "macro": ("date",),
    "scenario": ("date",),
    "holdings": ("firm", "date"),
    "removals": ("firm", "date"),
    "prices": ("firm", "date"),
    **dict.fromkeys(LIST_EVENTS, ("firm", "date")),
}
_LOWERED = (*KEY_COLUMNS, "exit_type", "exit_time")
_NUMBER_OR_DATE = re.compile(r"[-+(]?\.?\d[\d.,/:\- ]*[%)]?|\d{4}-?[QqMm]\d\d?")
_FOOTNOTE = re.compile(r"[#*]+\s|©|(sources?|notes?)\s*:|\(?\d+ rows?\b|copyright\b", re.IGNORECASE)


def clean_header(label: object) -> str:
    """A header as trimmed text, in lower case if it names a key or an exit's type or time."""
    text = unicodedata.normalize("NFC", " ".join(as_text("" if label is None else label).split()))
    # Otherwise a column headed "Event" would pass for a covariate.
    return fold(text) if fold(text) in _LOWERED else text


def is_footnote(text: str, after_gap: bool) -> bool:
    """Whether a lone cell under the last row is a footnote, and not a row cut short."""
    return bool(_FOOTNOTE.match(text.strip())) or (after_gap and len(text.split()) > 3)


@dataclass(frozen=True)
class Keys:
    """The key columns of a file with this `role`, and the headers that they may have."""

    role: str
    dialect: Dialect

    @property
    def wanted(self) -> tuple[str, ...]:
        """The keys to look for."""
        return _KEYS.get(self.role, KEY_COLUMNS)

    def given(self, key: str) -> tuple[str, ...]:
        """The headers that the user gave for a key, in order of preference."""
        start = self.dialect.start_col if (self.role, key) == ("panel", "date") else ()
        return (*start, *getattr(self.dialect, f"{key}_col"))

    def candidates(self, key: str, headers: Sequence[str]) -> list[str]:
        """The headers that best match a key: the user's names, then the key, then usual names."""
        for name in (*self.given(key), key):
            if found := [header for header in headers if fold(header) == fold(name)]:
                return [name] if name in found else found
        if (self.role, key) == ("holdings", "date"):
            return []  # A loan's `year` is not the date on which it is held.
        ranks = (
            _EVENT_FILE_NAMES.get(key, "") if self.role in ("events", *LIST_EVENTS) else "",
            *_USUAL_NAMES[key],
        )
        for rank in ranks:
            names = rank.split()
            if found := [header for header in headers if fold(header).replace("_", "") in names]:
                return found
        return []

    def choose(self, name: str, headers: Sequence[str]) -> dict[str, str]:
        """The header of each key that the file has."""
        chosen: dict[str, str] = {}
        for key in self.wanted:
            found = self.candidates(key, [h for h in headers if h not in chosen.values()])
            if len(found) > 1:
                raise InputError(
                    f"{name} has no column {key!r}, and any of {quoted(found)} could be it. "
                    f"Name one with {option(f'{key}_col')}."
                )
            if found:
                chosen[key] = found[0]
        return chosen

    def count(self, cells: Sequence[str]) -> int:
        """How many of the wanted keys a row's cells name."""
        return sum(bool(self.candidates(key, cells)) for key in self.wanted)

    def find_header(self, rows: Sequence[Sequence[object]]) -> tuple[int, tuple[int, bool, int]]:
        """The position of the header among a file's first rows, and its score.

        The score is (keys named, whether no cell is a number or date, cells filled), and is
        compared in that order.
        """
        best, score, data_above = 0, (-1, False, 0), False
        for position, row in enumerate(rows):
            cells = [text for cell in row if (text := clean_header(cell))]
            if not cells:
                continue
            numeric = [bool(_NUMBER_OR_DATE.fullmatch(cell)) for cell in cells]
            is_data = sum(numeric) > 1 or (numeric[0] and len(cells) > 1)
            if is_data and data_above:
                break  # The rows have begun, and must not be taken for a title.
            data_above = is_data
            row_score = (self.count(cells), not any(numeric), len(cells))
            if row_score > score and (len(cells) > 1 or _may_be_title(rows[:position])):
                best, score = position, row_score
        return best, score


def _may_be_title(rows: Sequence[Sequence[object]]) -> bool:
    """Whether the rows above a one-cell header could be a title.

    In a list with no header, a firm named `CERT` must not turn those above into a title.
    """
    texts = [" ".join(filter(None, map(clean_header, row))) for row in rows]
    return not texts or not texts[-1] or all(" " in t or "=" in t or not t for t in texts)
