"""What data vendors mean by their headers: which identifier, and which event codes."""

from collections.abc import Iterable
from typing import NamedTuple

from fwdint.errors import InputError
from fwdint.io.dialect import option
from fwdint.io.sheet import Sheet, fold


class VendorCodes(NamedTuple):
    """A vendor's event codes, which replace 1 and 2, and a sentence on them for messages."""

    default_codes: tuple[str, ...]
    other_codes: tuple[str, ...]
    alive_codes: tuple[str, ...]
    meaning: str


_EVENT_CODES = {
    "dlrsn": VendorCodes(
        ("2", "3"),
        ("1", "4-14", "20"),
        (),
        "In Compustat, 02 (bankruptcy) and 03 (liquidation) are defaults, and 01 (acquisition) "
        "and the rest are other exits.",
    ),
    # Studies differ on which delistings are defaults, so the user must say.
    "dlstcd": VendorCodes(
        (),
        (),
        ("100-199",),
        f"For CRSP, one choice is {option('default_codes')} 574,400-499 "
        f"{option('other_codes')} 200-399,500-599.",
    ),
}
# The headers of each kind of identifier. Several kinds are numbers, which can match by chance.
_IDENTIFIERS = (
    *(("permno", "lpermno"), ("permco", "lpermco"), ("gvkey",), ("cert",), ("cik",)),
    *(("rssd", "rssdid", "idrssd"), ("cusip",), ("isin",), ("sedol",), ("lei",), ("ticker", "tic")),
)


def bare(header: str) -> str:
    """A header without case, spaces or underscores."""
    return fold(header).replace("_", "")


def event_codes(sheet: Sheet) -> VendorCodes | None:
    """The codes of the vendor whose name the event column has, if any."""
    return _EVENT_CODES.get(bare(sheet.header("event")))


def check_guesses(sheet: Sheet) -> None:
    """Refuse a key column that was guessed from a vendor's name, and means something else there."""
    check_identifier_kind(sheet, sheet.dialect.firm_col)
    date, event = sheet.header("date"), sheet.header("event")
    is_guessed = fold(date) not in map(fold, sheet.dialect.date_col)
    if sheet.role == "events" and is_guessed and (bare(date), bare(event)) == ("datadate", "dlrsn"):
        raise InputError(
            f"{sheet.name} has Compustat's {event!r}, whose date is 'dldte'. {date!r} is the date "
            f"of a statement. Add 'dldte', or name the events' date with {option('date_col')}."
        )


def check_identifier_kind(sheet: Sheet, headers: Iterable[str]) -> None:
    """Refuse a firm column that was guessed, and is another vendor's than any of `headers`.

    Those are the headers under which the run's other files name their firms.
    """
    header = sheet.header("firm")
    if fold(header) in map(fold, sheet.dialect.firm_col):
        return
    others = {other: kind for other in headers for kind in _IDENTIFIERS if bare(other) in kind}
    is_vendors = any(bare(header) in kind for kind in _IDENTIFIERS)
    if is_vendors and others and not any(bare(header) in kind for kind in others.values()):
        other = next(iter(others))
        raise InputError(
            f"{sheet.name} names its firms by {header!r}, and the panel by {other!r}, which is "
            f"another identifier. Give both the same one, and name it with {option('firm_col')}. "
            f"If the two columns do hold the same, give {option('firm_col')} '{other},{header}'."
        )
