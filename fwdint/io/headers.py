"""Finding a file's header row, and its key columns: the firm, the date and the event."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fwdint.errors import InputError
from fwdint.io.dialect import Dialect, option
from fwdint.io.sheet import KEY_COLUMNS, LIST_EVENTS, as_text, fold, spelling
from fwdint.io.vendors import bare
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
    "challenger": ("firm", "date"),
    "prices": ("firm", "date"),
    "weights": ("firm", "date"),
    "loans": ("firm",),
    "scale": (),
    **dict.fromkeys(LIST_EVENTS, ("firm", "date")),
}
_LOWERED = (*KEY_COLUMNS, "exit_type", "exit_time")
NUMBER_OR_DATE = re.compile(r"[-+(]?\.?\d[\d.,/:\- ]*[%)]?|\d{4}-?[QqMm]\d\d?")
_FOOTNOTE = re.compile(r"[#*]+\s|©|(sources?|notes?)\s*:|\(?\d+ rows?\b|copyright\b", re.IGNORECASE)


def clean_header(label: object) -> str:
    """A header as trimmed text, in lower case if it names a key or an exit's type or time."""
    text = unicodedata.normalize("NFC", " ".join(as_text("" if label is None else label).split()))
    # Otherwise a column headed "Event" would pass for a covariate.
    return fold(text) if fold(text) in _LOWERED else text


def is_footnote(text: str, after_gap: bool) -> bool:
    """Whether a lone cell under the last row is a footnote, and not a row cut short."""
    return bool(_FOOTNOTE.match(text.strip())) or (after_gap and len(text.split()) > 3)


def date_parts(name: str, headers: Sequence[str]) -> list[str]:
    """The headers that a name like year+month joins, or none unless all are there."""
    parts = [spelling(part, headers) for part in name.split("+")]
    return parts if len(parts) > 1 and all(part in headers for part in parts) else []


class HeaderScore(NamedTuple):
    """How much a row is like a header. Scores are compared field by field."""

    keys: int
    spans_the_rows: bool
    has_no_numbers: bool
    cells: int


@dataclass(frozen=True)
class Keys:
    """The key columns of a file with this `role`, and the headers that they may have."""

    role: str
    dialect: Dialect

    @property
    def wanted(self) -> tuple[str, ...]:
        """The keys to look for."""
        return _KEYS.get(self.role, KEY_COLUMNS)

    @property
    def needs_date(self) -> bool:
        """Whether a file in this role must have dates."""
        return "date" in self.wanted and self.role not in ("holdings", "removals")

    def given(self, key: str) -> tuple[str, ...]:
        """The headers that the user gave for a key, in order of preference."""
        start = self.dialect.start_col if (self.role, key) == ("panel", "date") else ()
        return (*start, *getattr(self.dialect, f"{key}_col"))

    def candidates(self, key: str, headers: Sequence[str]) -> list[str]:
        """The headers that best match a key: the user's names, then the key, then usual names.

        A date in several columns comes as one name, such as year+month.
        """
        for name in (*self.given(key), key):
            if found := [header for header in headers if fold(header) == fold(name)]:
                return [name] if name in found else found
            if key == "date" and (parts := date_parts(name, headers)):
                return ["+".join(parts)]
        if (self.role, key) == ("holdings", "date"):
            return []  # A loan's `year` is not the date on which it is held.
        ranks = (
            _EVENT_FILE_NAMES.get(key, "") if self.role in ("events", *LIST_EVENTS) else "",
            *_USUAL_NAMES[key],
        )
        for rank in ranks:
            names = rank.split()
            if found := [header for header in headers if bare(header) in names]:
                return _as_one_date(found, headers)
        return []

    def choose(self, name: str, headers: Sequence[str]) -> dict[str, str]:
        """The header of each key that the file has."""
        chosen: dict[str, str] = {}
        for key in self.wanted:
            found = self.candidates(key, [h for h in headers if h not in chosen.values()])
            if len(found) > 1:
                joined = " For a date in two columns, name both, as in year+month." * (
                    key == "date"
                )
                raise InputError(
                    f"{name} has no column {key!r}, and any of {quoted(found)} could be it. "
                    f"Name one with {option(f'{key}_col')}.{joined}"
                )
            if found:
                chosen[key] = found[0]
        return chosen

    def count(self, cells: Sequence[str]) -> int:
        """How many of the wanted keys a row's cells name."""
        return sum(bool(self.candidates(key, cells)) for key in self.wanted)

    def find_header(self, rows: Sequence[Sequence[object]]) -> tuple[int, HeaderScore]:
        """The position of the header among a file's first rows, and its score."""
        texts: list[list[str]] = []
        data_above = False
        for unclean in rows:
            row = [clean_header(cell) for cell in unclean]
            if _is_data(row) and data_above:
                break  # The rows have begun, and must not be taken for a title.
            data_above = _is_data(row) if any(row) else data_above
            texts.append(row)
        first_data = next((row for row in texts if _is_data(row)), [])
        width = max((at + 1 for at, text in enumerate(first_data) if text), default=0)
        best, score = 0, HeaderScore(-1, False, False, 0)
        for position, row in enumerate(texts):
            cells = [text for text in row if text]
            if not cells:
                continue
            if (top := self._top_of_stacked_header(texts, position, width)) is not None:
                return top, HeaderScore(1, True, True, width)
            # Series often come with no name over their dates.
            filled = len(cells) + (self.wanted == ("date",) and not row[0])
            has_numbers = any(map(NUMBER_OR_DATE.fullmatch, cells))
            row_score = HeaderScore(self.count(cells), len(row) >= width, not has_numbers, filled)
            if row_score > score and (filled > 1 or _may_be_title(rows[:position])):
                best, score = position, row_score
        return best, score

    def _top_of_stacked_header(self, rows: list[list[str]], last: int, width: int) -> int | None:
        """The first row of a header whose `last` row names the dates and nothing else.

        pandas writes columns with several levels so, and with it yfinance.
        """
        if width < 2 or any(rows[last][1:]) or not self.candidates("date", rows[last][:1]):
            return None
        top = last
        while top and len(rows[top - 1]) >= width and all(rows[top - 1][1:width]):
            top -= 1
        return top if top < last and not any(map(_is_data, rows[top:last])) else None


def _as_one_date(found: list[str], headers: Sequence[str]) -> list[str]:
    """The usual names that were found, or one name for them if they are the parts of a date."""
    if len({bare(header) for header in found}) == len(found):
        for name in ("year+month+day", "year+month", "year+quarter", "year+period"):
            if (parts := date_parts(name, headers)) and set(found) == set(parts[:2]):
                return ["+".join(parts)]
    return found


def _is_data(row: Sequence[str]) -> bool:
    numeric = [bool(NUMBER_OR_DATE.fullmatch(text)) for text in row if text]
    return sum(numeric) > 1 or (len(numeric) > 1 and numeric[0])


def _may_be_title(rows: Sequence[Sequence[object]]) -> bool:
    """Whether the rows above a one-cell header could be a title.

    In a list with no header, a firm named `CERT` must not turn those above into a title.
    """
    texts = [" ".join(filter(None, map(clean_header, row))) for row in rows]
    return not texts or not texts[-1] or all(" " in t or "=" in t or not t for t in texts)
