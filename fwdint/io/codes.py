"""Parsing columns that are not quantities: identifiers, categories and event codes."""

import re
import unicodedata
from dataclasses import replace
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from fwdint.errors import InputError
from fwdint.io.dialect import BLANK, option
from fwdint.io.numbers import MISSING, SPREADSHEET_ERRORS
from fwdint.io.sheet import CellError, Sheet, as_text, fold, parse_distinct
from fwdint.types import Index

# Event codes: not known, no exit, default, any other exit, and no exit but the end of observation.
UNKNOWN, NOTHING, DEFAULT, OTHER, CENSORED = -1, 0, 1, 2, 3
_UNLISTED = -2  # a code that is in no list, and will be refused

# Codes that are understood whatever the user lists.
_WORDS = {
    **dict.fromkeys(("0", "nothing", "active", "alive", "false"), NOTHING),
    "default": DEFAULT,
    **dict.fromkeys(("other", "other_exit"), OTHER),
    "censored": CENSORED,
}
# These hold until the user gives other codes for that exit.
_PLAIN = {"1": DEFAULT, "true": DEFAULT, "2": OTHER}
# As an event or a category, "none" may well be a value.
_NO_LABEL = {fold(text) for text in MISSING} - {"none"}
_WHOLE = re.compile(r"(-?\d+)(?:[.,]0+)?", re.ASCII)
# Three zeros may be a thousand.
_ZERO_DECIMALS = re.compile(r"(-?\d+)[.,](?!000$)0+|(\d{4,})[.,]000", re.ASCII)
_SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?([eE])\+\d\d", re.ASCII)


def read_names(sheet: Sheet, column: str) -> tuple[NDArray[np.object_], NDArray[np.int32]]:
    """The sorted distinct names in a column, and each row's index into them."""
    cells = sheet.columns[column]
    if column == "firm" and cells.dtype.kind == "f":
        exact = 2.0**24 if cells.dtype == np.float32 else 2.0**53
        if (rounded := np.abs(cells.to_numpy(np.float64, na_value=np.nan)) > exact).any():
            problem = "the identifier is a float too long to be exact. Export it as text."
            raise sheet.cell_error(int(np.argmax(rounded)), column, problem)
    parsed, codes = parse_distinct(_labelled(sheet, column), column, _name)
    names, index = np.unique(np.array(parsed, dtype=object), return_inverse=True)
    return names, index.astype(np.int32)[codes]


def read_categories(sheet: Sheet, column: str) -> NDArray[np.object_]:
    """Each row's label, or "" where it is missing."""
    missing = _NO_LABEL | {_code(code) for code in sheet.dialect.missing_codes}
    parsed, codes = parse_distinct(_labelled(sheet, column), column, _label)
    return np.array(["" if _code(text) in missing else text for text in parsed], object)[codes]


def _labelled(sheet: Sheet, column: str) -> Sheet:
    """The sheet with Stata's value labels in place of the column's numbers, if it has any."""
    # Stata's `encode` numbers the labels anew in each file.
    return replace(sheet, columns=sheet.labels) if column in sheet.labels else sheet


def _label(cell: object) -> str:
    """A cell as normalised text, in which 20.0 is 20."""
    # Names that look alike are one name, whatever kind of space or accent they were typed with.
    text = unicodedata.normalize("NFC", " ".join(as_text(cell).split()))
    return match[1] or match[2] if (match := _ZERO_DECIMALS.fullmatch(text)) else text


def _name(cell: object) -> str:
    """A cell as an identifier. One that is blank, or that a spreadsheet has spoilt, is refused."""
    text = _label(cell)
    if not text:
        raise CellError("the cell is blank. Fill it in, or delete the row.")
    if text.lower() in SPREADSHEET_ERRORS:
        raise CellError(f"{text!r} is a spreadsheet's error. Fill it in, or delete the row.")
    if match := _SCIENTIFIC.fullmatch(text):
        # R writes 100000 as 1e+05, with every digit. A spreadsheet's 1.23457E+11 has lost some.
        if match[1] == "e" and (number := Decimal(text.replace(",", "."))) < 10**15:
            return str(int(number))
        raise CellError(f"{text!r} is an identifier that has been rounded. Export it as text.")
    return text


def read_event_codes(sheet: Sheet) -> NDArray[np.int8]:
    """Each row's event: UNKNOWN, NOTHING, DEFAULT, OTHER or CENSORED."""
    if "event" in sheet.labels:
        try:
            return _events(_labelled(sheet, "event"))
        except InputError:
            # Without a 0, the numbers may be those that `encode` gave out in alphabetical order.
            if not sheet.columns["event"].eq(0).any() and not sheet.dialect.default_codes:
                raise
            sheet.note("events are read from their numbers, not from their value labels.")
    return _events(sheet)


def _events(sheet: Sheet) -> NDArray[np.int8]:
    dialect = sheet.dialect
    texts, codes = parse_distinct(sheet, "event", as_text)
    events = np.array([_event(_code(text), sheet) for text in texts], dtype=np.int8)
    if (dialect.default_codes or dialect.other_codes) and not dialect.alive_codes:
        _find_alive_code(sheet, texts, events, np.bincount(codes, minlength=len(texts)))
    if (events == _UNLISTED).any():
        code = int(np.argmax(events == _UNLISTED))
        raise sheet.cell_error(
            int(np.argmax(codes == code)),
            "event",
            f"{texts[code][:60]!r} is not an event. Use 0 for nothing, "
            f"{', '.join(dialect.default_codes or '1')} or 'default', "
            f"{', '.join(dialect.other_codes or '2')} or 'other', or 'censored'. Or list it in "
            f"{option('default_codes')}, {option('other_codes')}, {option('censored_codes')} or "
            f"{option('alive_codes')}.",
        )
    return events[codes]


def _find_alive_code(
    sheet: Sheet, texts: list[str], events: NDArray[np.int8], counts: Index
) -> None:
    """Infer the code for no exit, and write it into `events`, when only exit codes were given.

    It is the one unlisted code, if most rows have it. `texts`, `events` and `counts` have one entry
    for each distinct cell.
    """
    if sheet.role != "panel":
        return
    unlisted = {_code(text) for text, e in zip(texts, events, strict=True) if e == _UNLISTED}
    if (events == NOTHING).any():
        sheet.settled["alive_codes"] = ("0",)
    elif len(unlisted) == 1 and 2 * counts[events == _UNLISTED].sum() > sheet.length:
        events[events == _UNLISTED] = NOTHING
        sheet.settled["alive_codes"] = tuple(unlisted)
        sheet.note(f"the event {min(unlisted)!r}, which most rows have, is read as no exit.")


def _code(text: str) -> str:
    """A code in the form in which codes are compared: 02, 2 and 2.0 are one."""
    return str(int(match[1])) if (match := _WHOLE.fullmatch(text[:100])) else fold(text)


def _event(code: str, sheet: Sheet) -> int:
    """The event that a code stands for under the sheet's dialect, or _UNLISTED."""
    dialect = sheet.dialect
    lists = {
        DEFAULT: dialect.default_codes,
        OTHER: dialect.other_codes,
        CENSORED: dialect.censored_codes,
        NOTHING: dialect.alive_codes,
    }
    # A code named by itself is an exception to a range: 574 within 500-599.
    for matches in (lambda entry: _code(entry) == code, lambda entry: _in_range(code, entry)):
        found = [event for event, entries in lists.items() if any(map(matches, entries))]
        if len(found) > 1:
            raise InputError(f"The event code {code!r} is in two lists of codes. Keep it in one.")
        if found:
            return found[0]
    if code in _NO_LABEL and BLANK in map(fold, dialect.alive_codes):
        return NOTHING
    if code in _NO_LABEL or code in map(_code, dialect.missing_codes):
        return UNKNOWN
    if code in _PLAIN and not lists[_PLAIN[code]]:
        return _PLAIN[code]
    return _WORDS.get(code, _UNLISTED)


def _in_range(code: str, entry: str) -> bool:
    """Whether `entry` is a range such as 400-499 that includes `code`."""
    ends = re.fullmatch(r"(\d+)-(\d+)", entry)
    return ends is not None and code.isdecimal() and int(ends[1]) <= int(code) <= int(ends[2])
