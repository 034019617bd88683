"""Parsing columns that are not quantities: identifiers, categories and event codes."""

import re
import unicodedata
from dataclasses import replace
from decimal import Decimal
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from pandas.api.types import is_string_dtype

from fwdint.errors import InputError
from fwdint.io import vendors
from fwdint.io.dialect import BLANK, option
from fwdint.io.numbers import MISSING, SPREADSHEET_ERRORS
from fwdint.io.sheet import LIST_EVENTS, CellError, Sheet, as_text, fold, parse_distinct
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
# Spellings of those that are also names: North America or Namibia, and a province of Thailand.
_ALSO_NAMES = ("NA", "Na", "na", "Nan", "NAN", "Null")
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
    """Each row's label, or "" where it is missing. Among words, NA is a label like any other."""
    declared = {_code(code) for code in sheet.dialect.missing_codes}
    parsed, codes = parse_distinct(_labelled(sheet, column), column, _label)
    missing = _NO_LABEL | declared
    absent = {text for text in parsed if _code(text) in missing}
    labels = set(parsed) - absent
    if not labels or not all(map(_WHOLE.fullmatch, labels)):
        for text in sorted(absent):
            row = int(np.argmax(codes == parsed.index(text)))
            if text in _ALSO_NAMES and _code(text) not in declared:
                absent.remove(text)
                _report_label(sheet, row, column, text)
            elif len(text) == 1 and text.isalpha():
                sheet.warn(
                    f"{sheet.at(row, column)}: {text!r} is read as missing here too, since it is "
                    f"in {option('missing_codes')}. If it is a label, such as a rating, take it "
                    "out of that option: among numbers, a single letter is missing anyway."
                )
    return np.array(["" if text in absent else text for text in parsed], object)[codes]


def _report_label(sheet: Sheet, row: int, column: str, text: str) -> None:
    """Note that a word like NA is kept. Warn if other columns have it too, as R's exports do."""
    advice = (
        f"is read as a label. If it stands for no value, give {option('missing_codes')} {text}."
    )
    sheet.note(f"{text!r} in {sheet.header(column)!r} {advice}")
    for name, cells in sheet.columns.items():
        if name in ("firm", column) or not is_string_dtype(cells.dtype):
            continue
        if cells.dtype != object and cells.isin([text]).any():
            sheet.warn(f"{sheet.at(row, column)}: {text!r}, which {name!r} has too, {advice}")
            return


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
        number = Decimal(text.replace(",", "."))
        has_every_digit = number.as_tuple().exponent == 0
        if has_every_digit or (match[1] == "e" and number < 10**15):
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
    vendor = vendors.event_codes(sheet)
    if (events == _UNLISTED).any():
        code = int(np.argmax(events == _UNLISTED))
        default = ", ".join(dialect.default_codes or (vendor.default_codes if vendor else "1"))
        other = ", ".join(dialect.other_codes or (vendor.other_codes if vendor else "2"))
        raise sheet.cell_error(
            int(np.argmax(codes == code)),
            "event",
            f"{texts[code][:60]!r} is not an event. Use 0 for nothing, "
            f"{default and f'{default} or '}'default', {other and f'{other} or '}'other', or "
            f"'censored'. Or list it in {option('default_codes')}, {option('other_codes')}, "
            f"{option('censored_codes')} or {option('alive_codes')}."
            + (f" {vendor.meaning}" if vendor else ""),
        )
    if not (dialect.default_codes or dialect.other_codes):
        _report_assumed_codes(sheet, texts)
    return events[codes]


def _report_assumed_codes(sheet: Sheet, texts: list[str]) -> None:
    """Say what the numbers are taken to mean, under a header that has its own conventions."""
    header, vendor = sheet.header("event"), vendors.event_codes(sheet)
    options = f"{option('default_codes')} and {option('other_codes')}"
    is_guessed = fold(header) not in map(fold, sheet.dialect.event_col)
    if vendor and vendor.default_codes:
        sheet.note(
            f"{header!r} has its vendor's codes. {vendor.meaning} For others, give {options}."
        )
    elif fold(header) == "status" and is_guessed and "2" in map(_code, texts):
        sheet.warn(
            f"{sheet.name}, column {header!r}: 1 is read as a default and 2 as another exit, but "
            f"survival data often has 2 for a failure. Say which is which with {options}."
        )


def check_one_event(sheet: Sheet) -> None:
    """Refuse a list of defaults or other exits whose own event column says otherwise."""
    expected = _WORDS[LIST_EVENTS[sheet.role]]
    stated, codes = parse_distinct(
        _labelled(sheet, "event"), "event", lambda cell: _event(_code(as_text(cell)), sheet)
    )
    wrong = ~np.isin(stated, (expected, UNKNOWN, _UNLISTED))[codes]
    if wrong.any():
        raise sheet.cell_error(
            int(np.argmax(wrong)),
            "event",
            f"the event is not {LIST_EVENTS[sheet.role]!r}, as every row of {option(sheet.role)} "
            f"must be. Give the file as {option('events')}, or delete the column.",
        )


def _find_alive_code(
    sheet: Sheet, texts: list[str], events: NDArray[np.int8], counts: Index
) -> None:
    """Infer the code for no exit, and write it into `events`, when only exit codes were given.

    It is the one unlisted code, if most rows have it. `texts`, `events` and `counts` have one entry
    for each distinct cell.
    """
    if sheet.role != "panel":
        return
    # The word "censored" is such a code too, as it is in survival data.
    is_word = not (events == _UNLISTED).any() and not sheet.dialect.censored_codes
    candidates = events == (CENSORED if is_word else _UNLISTED)
    unlisted = {_code(text) for text in compress(texts, candidates)}
    if (events == NOTHING).any():
        sheet.settled["alive_codes"] = ("0",)
    elif len(unlisted) == 1 and 2 * counts[candidates].sum() > sheet.length:
        events[candidates] = NOTHING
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
    if vendor := vendors.event_codes(sheet):
        known = {
            DEFAULT: vendor.default_codes,
            OTHER: vendor.other_codes,
            NOTHING: vendor.alive_codes,
        }
        for event, entries in known.items():
            holds = event == NOTHING or not lists[event]
            if holds and any(code == entry or _in_range(code, entry) for entry in entries):
                return event
    elif code in _PLAIN and not lists[_PLAIN[code]]:
        return _PLAIN[code]
    return _WORDS.get(code, _UNLISTED)


def _in_range(code: str, entry: str) -> bool:
    """Whether `entry` is a range such as 400-499 that includes `code`."""
    ends = re.fullmatch(r"(\d+)-(\d+)", entry)
    return ends is not None and code.isdecimal() and int(ends[1]) <= int(code) <= int(ends[2])
