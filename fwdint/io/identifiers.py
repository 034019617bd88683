"""Diagnosing identifiers that differ as text, yet look like one firm's."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from fwdint.io.sheet import Sheet


def _without_zeros(name: str) -> str:
    return name.removesuffix(".0").lstrip("0")


def _ascii(name: str) -> str:
    return unicodedata.normalize("NFC", name).encode("ascii", "ignore").decode()


def _letters_and_digits(name: str) -> str:
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name))
    return letters.casefold().lstrip("0")


# Each way in which identifiers may differ, and a function that removes that difference.
_CAUSES: dict[str, Callable[[str], str]] = {
    "in leading zeros, which spreadsheets drop. Export the column as text": _without_zeros,
    "in case. Write them alike": str.casefold,
    "in spaces, accents or punctuation. Write them alike": _letters_and_digits,
    "in letters beyond ASCII. Check each file's --encoding": _ascii,
}


def explain_mismatch(firms_a: Iterable[str], firms_b: Iterable[str]) -> str:
    """A sentence on why two files' identifiers may fail to match, or "" if no cause shows."""
    a, b = set(map(str, firms_a)), set(map(str, firms_b))
    only_a, only_b = sorted(a - b), sorted(b - a)
    for cause, normalise in _CAUSES.items():
        loose = {normalise(name): name for name in only_b}
        for name in only_a:
            if normalise(name) and normalise(name) in loose:
                return (
                    f"The identifiers {name!r} and {loose[normalise(name)]!r} differ only {cause}."
                )
    if not a or not b or a & b:
        return ""
    # A CUSIP has 6, 8 or 9 characters, each form the start of the next.
    for short, long in ((only_a, only_b), (only_b, only_a)):
        length = len(short[0])
        starts = {name[:length]: name for name in long}
        if length >= 6 and 2 * len(shared := sorted(starts.keys() & short)) > len(short):
            return (
                f"The identifier {shared[0]!r} is the start of {starts[shared[0]]!r}. Cut them to "
                "one length."
            )
    if all(map(str.isdigit, a)) != all(map(str.isdigit, b)):
        return (
            f"The identifiers are of different kinds, such as {only_a[0]!r} and {only_b[0]!r}. "
            "Name a column that both files have with --firm-col."
        )
    return ""


def warn_of_lookalikes(sheet: Sheet, column: str, names: Iterable[str]) -> None:
    """Warn of two names in a column that differ only in case, leading zeros or the like.

    They are not joined, since the ratings Aa and AA, or the industries 01 and 1, may well be two.
    """
    seen: dict[str, str] = {}
    for name in names:
        loose = _without_zeros(unicodedata.normalize("NFKC", name)).casefold().rstrip(".")
        if loose and (first := seen.setdefault(loose, name)) != name:
            sheet.warn(
                f"{sheet.name}, column {sheet.header(column)!r}: {first!r} and {name!r} look "
                "alike, but are read as two. If they are one, write them alike."
            )
            return
