"""Counts, lists and names as they read in a sentence."""

import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from fwdint.errors import FwdintError, FwdintWarning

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


@contextmanager
def about(label: str, record: list[str] | None = None) -> Iterator[None]:
    """Put the label before each message. Warnings wait for the end, and each is given once.

    They are also added to `record`.
    """
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FwdintWarning)
            yield
    except FwdintError as error:
        raise type(error)(f"{label}: {error}") from error
    finally:
        for text, category in dict.fromkeys((str(w.message), w.category) for w in caught):
            if record is not None and issubclass(category, FwdintWarning):
                record.append(f"{label}: {text}")
            warnings.warn(f"{label}: {text}", category, stacklevel=4)


def quoted(names: Iterable[object], limit: int = 20) -> str:
    """Names for a message, cut short if there are many."""
    shown = [repr(str(name)[:60]) for name in names]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more if shown else "none"


def warn(message: str) -> None:
    warnings.warn(message, FwdintWarning, stacklevel=4)
