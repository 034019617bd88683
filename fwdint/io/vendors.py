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


_COMPUSTAT = VendorCodes(
    ("2", "3"),
    ("1", "4-14", "20"),
    (),
    "In Compustat, 02 (bankruptcy) and 03 (liquidation) are defaults, and 01 (acquisition) and the "
    "rest are other exits.",
)
# Studies differ on which delistings and removals of a loan are defaults, so the user must say.
_CRSP = VendorCodes(
    (),
    (),
    ("100-199",),
    f"For CRSP, one choice is {option('default_codes')} 574,400-499 {option('other_codes')} "
    "200-399,500-599.",
)
_AGENCY = VendorCodes(
    (),
    (),
    (),
    f"For agency loans, one choice is {option('default_codes')} 02,03,09,15 "
    f"{option('other_codes')} 01 {option('censored_codes')} 06,16,96 "
    f"{option('alive_codes')} blank.",
)
_EVENT_CODES = {
    **dict.fromkeys(("dlrsn", "dlrsni"), _COMPUSTAT),
    "dlstcd": _CRSP,
    **dict.fromkeys(("zerobalcode", "zerobalancecode"), _AGENCY),
}
# The headers of each kind of identifier. Several kinds are numbers, which can match by chance.
_IDENTIFIERS = (
    *(("permno", "lpermno"), ("permco", "lpermco"), ("gvkey",), ("cert",), ("cik",)),
    *(("rssd", "rssdid", "idrssd"), ("cusip",), ("isin",), ("sedol",), ("lei",), ("ticker", "tic")),
)


def bare(header: str) -> str:
    """A header without case, spaces or underscores."""
    return fold(header).replace("_", "")


def is_identifier(header: str) -> bool:
    """Whether a header names a vendor's identifier of firms."""
    return any(bare(header) in kind for kind in _IDENTIFIERS)


def event_codes(sheet: Sheet) -> VendorCodes | None:
    """The codes of the vendor whose name the event column has, if any."""
    return _EVENT_CODES.get(bare(sheet.header("event")))


def check_guesses(sheet: Sheet) -> None:
    """Refuse a key column that was guessed from a vendor's name, and means something else there."""
    # A fitted panel's dialect lists its firm column beside the plain name.
    if "firm" in sheet.dialect.firm_col:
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
    if (
        is_identifier(header)
        and others
        and not any(bare(header) in kind for kind in others.values())
    ):
        other = next(iter(others))
        raise InputError(
            f"{sheet.name} names its firms by {header!r}, and the panel by {other!r}, which is "
            f"another identifier. Give both the same one, and name it with {option('firm_col')}. "
            f"If the two columns do hold the same, give {option('firm_col')} '{other},{header}'."
        )
