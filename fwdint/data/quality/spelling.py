"""Identifiers that one file writes otherwise than the panel, which would split or lose firms."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable

import numpy as np

from fwdint.data.table import Table
from fwdint.errors import InputError
from fwdint.io.identifiers import explain_mismatch
from fwdint.text import warn

# Fewer firms than this could all go unmatched by chance.
_SEVERAL = 3


def _as_if_numeric(name: str) -> str:
    """An identifier as it would be after a trip through a numeric column."""
    return name.removesuffix(".0").lstrip("0") or "0"


def _as_if_retyped(name: str) -> str:
    """An identifier without case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name)).casefold().lstrip("0")


def _as_if_miscoded(name: str) -> str:
    """What any code page leaves of an identifier, or "" if that is less than half of it."""
    kept = name.encode("ascii", "ignore").decode()
    return kept if 2 * len(kept) > len(name) else ""


def _twins(
    names: Iterable[str], known: Collection[str], *forms: Callable[[str], str]
) -> dict[str, str]:
    """For the names that are not known, the known name that has the same form, if there is one."""
    twins: dict[str, str] = {}
    if unknown := sorted(set(names).difference(known)):
        for form in forms:
            by_form = {form(name): name for name in sorted(known) if form(name)}
            twins = {n: by_form[form(n)] for n in unknown if form(n) in by_form} | twins
    return twins


def _not_told_apart(table: Table, twins: dict[str, str], by_date: bool) -> dict[str, str]:
    """The twins, less those that the table shows to be two firms by having both.

    With `by_date` it must have them on one date, since new rows are often added to an old export.
    """
    if not twins:
        return twins
    position = {name: index for index, name in enumerate(table.firms)}
    twin = np.array([position.get(twins.get(name), -1) for name in table.firms])[table.firm]
    both = twin >= 0
    if by_date:
        both &= np.isin(table.period * len(table.firms) + twin, table.keys())
    apart = set(table.firms[np.unique(table.firm[both])])
    return {name: other for name, other in twins.items() if name not in apart}


def _describe(name: str, twins: dict[str, str], what: str, where: str) -> str:
    first, twin = min(twins.items())
    count = f" ({len(twins):,} such names)" if len(twins) > 1 else ""
    cause = explain_mismatch([first], [twin])
    return f"{name} has {what} {first!r} where {where} has {twin!r}{count}. {cause}".rstrip()


def check_spelling(
    name: str, table: Table, known: Collection[str], where: str = "the panel", *, rows: bool = False
) -> None:
    """Refuse a file, called `name`, whose unknown firms are `known` ones written otherwise.

    Lost or gained leading zeros are always refused. Other differences could be those of two firms,
    and are refused if most of the file's firms show them. Fewer get a warning here if the table
    holds `rows`. Unmatched events and removals have warnings elsewhere.
    """
    twins = _not_told_apart(table, _twins(table.firms, known, _as_if_numeric), rows)
    if not twins:
        alike = _twins(table.firms, known, _as_if_retyped, _as_if_miscoded)
        twins = _not_told_apart(table, alike, rows)
        if 2 * len(twins) <= len(table.firms):
            if twins and rows:
                warn(f"{_describe(name, twins, 'firm', where)} Until then, they are two firms.")
            return
    raise InputError(
        f"{_describe(name, twins, 'firm', where)} Identifiers are text, so they must be written "
        "alike in every file."
    )


def warn_of_spelling(
    name: str, labels: Iterable[str], known: Collection[str], what: str, consequence: str
) -> None:
    """Warn of labels, such as a group's, that are `known` ones written otherwise."""
    labels = set(labels)
    twins = _twins(labels, known, _as_if_numeric, _as_if_retyped, _as_if_miscoded)
    if twins := {label: twin for label, twin in twins.items() if twin not in labels}:
        warn(f"{_describe(name, twins, what, 'the panel')} {consequence}")


def check_shared_firms(
    name: str, events: Table, known: Collection[str], where: str, *, by_chance: bool = False
) -> None:
    """Refuse events that share no firm with the panel, if they are several or the cause shows.

    `by_chance` asks for both, since a month's few events may all be of firms outside the panel.
    """
    if len(events) and set(known).isdisjoint(events.firms):
        cause, several = explain_mismatch(events.firms, known), len(events.firms) >= _SEVERAL
        if (cause and several) if by_chance else (cause or several):
            raise InputError(
                f"None of the firms of {name}, such as {events.name(0)!r}, is in {where}, which "
                f"has names like {min(known)!r}. {cause}{' ' * bool(cause)}Use the same "
                "identifiers in both, or name their columns with --firm-col."
            )
