"""Tables that pass for a panel, though a row is not one period, and advice on how to read them."""

import re
import shlex

import numpy as np

from fwdint.data.recipe import LONGEST_REACH, Recipe
from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.codes import read_names
from fwdint.io.dates.calendar import MONTHS, Calendar
from fwdint.io.dates.forms import parse_date
from fwdint.io.sheet import CellError, Sheet, as_text, parse_distinct
from fwdint.text import UNITS, periods, warn
from fwdint.types import Integers

# Headers of start and stop dates, in lower case and with nothing but their letters.
_AROUND = "(?:t|time|date|dt|month|year|period|valid|spell|obs|loan)?"
_START = re.compile(f"{_AROUND}(?:start|begin|beg|from|entry|orig(?:ination)?|opened){_AROUND}")
_STOP = re.compile(f"{_AROUND}(?:stop|end|to|until|exit|closed?|closing|termination){_AROUND}")
# Fewer firms than this could have one row each, or gaps between their rows, by chance.
_SEVERAL = 5


def span_columns(sheet: Sheet) -> tuple[str, str] | None:
    """The columns that look like a start and a stop, by their headers and first cells."""
    start, stop = (_date_column(sheet, pattern) for pattern in (_START, _STOP))
    start = start or ("date" if "date" in sheet.columns else None)
    return (start, stop) if start and stop and start != stop else None


def _date_column(sheet: Sheet, pattern: re.Pattern[str]) -> str | None:
    """The first column whose header fits the pattern, and whose first cells are dates."""
    for name in sheet.columns:
        if name != "exit_time" and pattern.fullmatch(
            re.sub("[^a-z]", "", sheet.header(name).lower())
        ):
            cells = [as_text(cell) for cell in sheet.columns[name].iloc[:100].dropna()]
            if any(map(_is_date, cells)):
                return name
    return None


def _is_date(text: str) -> bool:
    try:
        parse_date(text)
    except CellError:
        return bool(re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}", text))
    return True


def start_stop_advice(sheet: Sheet) -> str:
    """The sentence that offers --start-col and --stop-col, with the likely columns if they show."""
    flags = "name those two columns with --start-col and --stop-col"
    if columns := span_columns(sheet):
        start, stop = (shlex.quote(sheet.header(name)) for name in columns)
        flags = f"give --start-col {start} --stop-col {stop}"
    return f"If each row holds from a start until a stop, when its event happens, {flags}."


def _advice(sheet: Sheet, longest_gap: int) -> str:
    """The two ways to read rows that last longer than a period."""
    return (
        f"{start_stop_advice(sheet)} If the rows are statements or visits, give --carry "
        f"{min(longest_gap, LONGEST_REACH)}, or enough to reach from a firm's last row to its "
        "exit, and date the exits in a file for --events, with 'censored' where a firm left "
        "observation."
    )


def _gaps(firm: np.ndarray, period: Integers) -> tuple[Integers, Integers]:
    """The gaps between each firm's distinct periods, and the firm of each."""
    keys = np.sort((firm.astype(np.int64) << 32) + (period - period.min()))
    gaps = np.diff(keys)
    within = (gaps > 0) & (np.diff(keys >> 32) == 0)
    return gaps[within], (keys[1:] >> 32)[within]


def refuse_spaced_dates(sheet: Sheet) -> None:
    """For a sheet whose frequency does not show, refuse rows that are usually months apart.

    To give the frequency would then make each row one period at risk, whatever it lasted.
    """
    stamps, codes = parse_distinct(sheet, "date", parse_date)
    if any(stamp.number is not None for stamp in stamps):
        return
    gaps, _ = _gaps(read_names(sheet, "firm")[1], np.array([s.month for s in stamps])[codes])
    if len(gaps) and (usual := int(np.bincount(gaps).argmax())) > 1:
        regular = "".join(
            f" If each row stands for one {UNITS[name]}, give --frequency {name}."
            for name, months in MONTHS.items()
            if months == usual
        )
        raise InputError(
            f"Cannot tell the frequency of {sheet.name}: a firm's rows are usually {usual} months "
            f"apart, and the dates in {sheet.header('date')!r} do not form one regular series. "
            f"{_advice(sheet, int(gaps.max()))}{regular}"
        ) from None


def warn_of_long_rows(sheet: Sheet, rows: Table, calendar: Calendar, recipe: Recipe) -> None:
    """Warn if the rows, each taken for one period, seem to last longer."""
    if recipe.makes_grid or sheet.stop is not None:
        return
    unit = UNITS[calendar.frequency]
    gaps, firm = _gaps(rows.firm, rows.period)
    # A few firms may come twice in a table of loans, when an identifier is used again.
    single = len(rows.firms) >= _SEVERAL and 20 * len(gaps) < len(rows.firms)
    if single and rows.period[0] < rows.period[-1]:
        warn(
            f"{'Hardly any' if len(gaps) else 'No'} firm of {sheet.name} has a second row, so it "
            f"may not be a panel: each row is taken as one {unit} at risk, however long its firm "
            f"lasted. {start_stop_advice(sheet)} Otherwise give a row for every {unit} at risk."
        )
    elif 2 * (gaps > 1).sum() > len(gaps) and len(np.unique(firm[gaps > 1])) >= _SEVERAL:
        usual = periods(int(np.bincount(gaps[gaps > 1]).argmax()), calendar.frequency)
        warn(
            f"A firm's rows in {sheet.name} are usually {usual} apart, but each is taken as one "
            f"{unit}: in between, the firm is silent or censored, and exit rates can be far off. "
            f"{_advice(sheet, int(gaps.max()))}"
        )
    elif (columns := span_columns(sheet)) and _is_chain(sheet, columns, calendar, recipe):
        start, stop = map(sheet.header, columns)
        warn(
            f"In {sheet.name}, a row's {stop!r} is the firm's next {start!r}, but each row is "
            f"taken as the one {unit} after its {sheet.header('date')!r}. "
            f"{start_stop_advice(sheet)}"
        )


def _is_chain(sheet: Sheet, columns: tuple[str, str], calendar: Calendar, recipe: Recipe) -> bool:
    """Whether most rows stop where the firm's next starts, and some are misread as one period."""
    start, stop = (_ordinals(sheet, name, calendar) for name in columns)
    firm = read_names(sheet, "firm")[1]
    order = np.lexsort((start, firm))
    linked = (stop[order[:-1]] == start[order[1:]])[np.diff(firm[order]) == 0]
    a_period_late = columns[1] == "date" and "event" in sheet.columns and not recipe.lag
    return bool(2 * linked.sum() > len(linked) and (a_period_late or (stop > start + 1).any()))


def _ordinals(sheet: Sheet, column: str, calendar: Calendar) -> np.ndarray:
    """The ordinal of each cell, or NaN where it names no period."""

    def ordinal(cell: object) -> float:
        try:
            return calendar.ordinal(parse_date(cell))
        except CellError:
            return np.nan

    parsed, codes = parse_distinct(sheet, column, ordinal)
    return np.array(parsed, dtype=float)[codes]
