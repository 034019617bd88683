"""`Dialect`: the options by which a user says how their files are written."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from zoneinfo import ZoneInfo

from fwdint.errors import InputError

DAY_FIRST, MONTH_FIRST = "dmy", "mdy"
# Among the codes for no exit, this stands for an empty cell.
BLANK = "blank"
_LISTS = (
    *("firm_col", "date_col", "event_col", "start_col", "stop_col"),
    *("default_codes", "other_codes", "censored_codes", "missing_codes", "alive_codes"),
)


@dataclass(frozen=True)
class Dialect:
    """Options on how files are written, for what their content leaves ambiguous.

    One dialect serves all the files of a run, which may differ from each other. So an option
    applies where it fits: a file that shows plainly that it is written otherwise is read as it
    is written. Names and codes take a sequence, or one string with commas, and hold tuples of text.

    Parameters
    ----------
    firm_col, date_col, event_col : sequence of str
        Names of the key columns, in any case. Each file uses the first that it has, and failing
        that `firm`, `date` and `event`, or a usual name such as `permno` or `datadate`. A date in
        several columns is named like `year+month`.
    default_codes, other_codes : sequence of str
        The event column's codes for a default and for another exit, in place of 1 and 2. A
        code may be a range of whole numbers, such as 400-499.
    missing_codes : sequence of str
        Further cells that stand for a missing value, such as -99, B and C.
    date_format : str, optional
        `dmy` or `mdy` for dates like 01/02/2020, `excel`, `stata` or `sas` for counts of days,
        or a pattern such as `%d/%m/%y`.
    decimal : str, optional
        The decimal mark, `.` or `,`, for numbers like 1,234.
    encoding : str, optional
        The code page of text that is not Unicode, such as `cp1252`.
    delimiter : str, optional
        The character between cells, or `tab`.
    sheet : str, optional
        The worksheet to read from a workbook that has several.
    alive_codes : sequence of str
        The event column's codes for no exit, beside 0. The code `blank` is an empty cell.
    censored_codes : sequence of str
        Its codes, beside `censored`, for a firm that survived the period and then left
        observation, such as a loan that was sold.
    start_col, stop_col : sequence of str
        Names of a panel's columns that say from when and until when a row is at risk.
    time_zone : str, optional
        The zone in which timestamps are dated, such as `Europe/Berlin`.

    Raises
    ------
    InputError
        If an option has a value that is not allowed, or a code is listed for two events.
    """

    firm_col: tuple[str, ...] = ()
    date_col: tuple[str, ...] = ()
    event_col: tuple[str, ...] = ()
    default_codes: tuple[str, ...] = ()
    other_codes: tuple[str, ...] = ()
    missing_codes: tuple[str, ...] = ()
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    alive_codes: tuple[str, ...] = ()
    censored_codes: tuple[str, ...] = ()
    start_col: tuple[str, ...] = ()
    stop_col: tuple[str, ...] = ()
    time_zone: str | None = None

    def __post_init__(self) -> None:
        for name in _LISTS:
            object.__setattr__(self, name, _as_list(name, getattr(self, name)))
        for name in ("date_format", "decimal", "encoding", "delimiter", "sheet", "time_zone"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{option(name)} must be text, not {getattr(self, name)!r}.")
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and (
            len(self.delimiter) != 1 or not self.delimiter.isascii() or self.delimiter in '"\r\n\0'
        ):
            raise InputError(
                f"{option('delimiter')} must be one character or 'tab', not {self.delimiter!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} must be '.' or ',', not {self.decimal!r}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f"{option('encoding')} {self.encoding!r} is not known. Try cp1252 for Western "
                    "European Windows, cp1250 for Central European, or cp1251 for Cyrillic."
                ) from None
        if self.time_zone is not None:
            try:
                ZoneInfo(self.time_zone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"{option('time_zone')} {self.time_zone!r} is not known. Give a name such as "
                    "Europe/Berlin, America/New_York or UTC."
                ) from None
        form = self.date_format
        named = (None, DAY_FIRST, MONTH_FIRST, "excel", "stata", "sas")
        if form not in named and "%y" not in str(form).lower():
            raise InputError(
                f"{option('date_format')} must be dmy, mdy, excel, stata, sas, or a pattern with "
                f"a year such as %d/%m/%Y, not {form!r}."
            )
        for first, second in combinations(("default_codes", "other_codes", "censored_codes"), 2):
            listed = {code.casefold() for code in getattr(self, first)}
            for code in getattr(self, second):
                if code.casefold() in listed:
                    raise InputError(
                        f"{code!r} is in both {option(first)} and {option(second)}. Keep it in one."
                    )


def option(name: str) -> str:
    """An option as messages name it. The keyword in Python has underscores for the hyphens."""
    return "--" + name.replace("_", "-")


def _as_list(name: str, given: object) -> tuple[str, ...]:
    """The option `name` as distinct, trimmed strings, from a sequence or text with commas."""
    if given is None:
        return ()
    if isinstance(given, str):
        given = given.split(",")
    items = list(given) if isinstance(given, Iterable) else [given]
    if isinstance(given, dict | bytes) or any(
        isinstance(item, Iterable) and not isinstance(item, str) for item in items
    ):
        raise InputError(f"{option(name)} must be a list of names or codes, not {given!r}.")
    return tuple(dict.fromkeys(text for item in items if (text := str(item).strip())))
