"""Counts and lists as they read in a sentence."""

UNITS = {"monthly": "month", "quarterly": "quarter", "annual": "year"}


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def periods(count: int, frequency: str) -> str:
    """Such as "12 months"."""
    return f"{count:,} {UNITS[frequency]}{'' if count == 1 else 's'}"


def in_words(items: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
