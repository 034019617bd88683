"""The ways to split a sample: by date, by group, or by the type of exit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fwdint.data import Panel
from fwdint.data.files import quoted
from fwdint.errors import InputError
from fwdint.validation.outcomes import DEFAULT, OTHER, UNFINISHED, Index, Outcomes
from fwdint.validation.scores import Part

SPLITS = ("date", "group", "exit_type")


def check_split(by: object, panel: Panel) -> None:
    if by is not None and not (isinstance(by, str) and by in SPLITS):
        raise InputError(f"`by` is one of {quoted(SPLITS)} or None, not {by!r}.")
    if by == "group" and panel.groups is None:
        raise InputError(
            "The panel has no groups. Name their column with --group (group= in read_panel)."
        )


def split(panel: Panel, rows: Index, outcomes: Outcomes, by: str | None) -> Iterator[Part]:
    """By exit type, the parts leave out default, which is the sample unsplit."""
    defaulted = outcomes.state == DEFAULT
    if by == "date":
        finished = np.flatnonzero(outcomes.state != UNFINISHED)
        dates, starts = np.unique(outcomes.period[finished], return_index=True)
        for date, own in zip(dates, np.split(finished, starts)[1:], strict=True):
            yield Part(panel.label(date), own, defaulted[own])
    elif by == "group":
        assert panel.groups is not None
        codes, names = pd.factorize(panel.groups[rows], sort=True)
        members = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        for name, own in zip(names, members, strict=True):
            yield Part(name, own, defaulted[own])
    elif by == "exit_type":
        yield from _other_exits(panel, rows, outcomes)
    else:
        yield Part("default", np.arange(len(rows)), defaulted)


def _other_exits(panel: Panel, rows: Index, outcomes: Outcomes) -> Iterator[Part]:
    """All of them, then each named type against the firms with no other exit."""
    left = outcomes.state == OTHER
    yield Part("other", np.arange(len(rows)), left, "other")
    if (types := panel.exit_types) is not None:
        codes, names = pd.factorize(types[rows], sort=True)
        for code, name in enumerate(names):
            if name:
                own = np.flatnonzero(~left | (codes == code))
                yield Part(f"other: {name}", own, left[own], "other", scored=False)
