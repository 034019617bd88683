"""Counts, lists and names as they read in a sentence."""

import unicodedata

UNITS = {"monthly": "month", "quarterly": "quarter", "annual": "year"}
# Control characters, those that reverse the direction of text, and those that XML forbids.
_HIDDEN = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def periods(count: int, frequency: str) -> str:
    """Such as "12 months"."""
    return f"{count:,} {UNITS[frequency]}{'' if count == 1 else 's'}"


def in_words(items: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def printable(text: object) -> str:
    """A user's text, with the characters that would steer a terminal spelt out."""
    return "".join(
        ascii(letter)[1:-1]
        if letter in _HIDDEN or unicodedata.category(letter) in ("Cc", "Cs")
        else letter
        for letter in str(text)
    )


def intensity_name(intensity: str) -> str:
    return {"default": "Default", "other": "Other-exit"}.get(intensity, f"Exit type {intensity!r}")
