"""Helpers for messages: counts, lists and names as they read in a sentence, and warnings."""

import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from fwdint.errors import FwdintError, FwdintWarning

# The word for one period at each frequency.
UNITS = {"monthly": "month", "quarterly": "quarter", "annual": "year"}
# Control characters, those that reverse the direction of text, and those that XML forbids.
_HIDDEN = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")


def percent(level: float) -> str:
    """A fraction as a percentage: 0.95 is "95%"."""
    return f"{100 * level:g}%"


def periods(count: int, frequency: str) -> str:
    """A number of periods with its unit, such as "12 months"."""
    return f"{count:,} {UNITS[frequency]}{'' if count == 1 else 's'}"


def in_words(items: list[str]) -> str:
    """A list as it reads in a sentence, such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def printable(text: object) -> str:
    """A user's text, with control characters escaped so that they cannot affect a terminal."""
    return "".join(
        ascii(letter)[1:-1]
        if letter in _HIDDEN or unicodedata.category(letter) in ("Cc", "Cs")
        else letter
        for letter in str(text)
    )


def intensity_name(intensity: str) -> str:
    """The name of an intensity at the start of a sentence, such as "Other-exit"."""
    return {"default": "Default", "other": "Other-exit"}.get(intensity, f"Exit type {intensity!r}")


@contextmanager
def about(label: str, record: list[str] | None = None) -> Iterator[None]:
    """Put `label` before the message of each fwdint error, and each warning, in the block.

    Warnings are held until the block ends, and each is given once. Those of fwdint are also
    appended to `record`.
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
    """Names in quotation marks for a message: the first `limit`, and a count of the rest."""
    shown = [repr(str(name)[:60]) for name in names]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more if shown else "none"


def warn(message: str) -> None:
    """Give a FwdintWarning, attributed to the code two calls above the caller."""
    warnings.warn(message, FwdintWarning, stacklevel=4)
