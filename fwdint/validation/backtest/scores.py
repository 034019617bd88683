"""Several models' accuracy on one set of rows, and their differences."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.text import quoted
from fwdint.types import Array, Index
from fwdint.validation.backtest.outcomes import CENSORED, DEFAULT, OTHER, UNFINISHED, Outcomes
from fwdint.validation.backtest.ranking import SHARES_OF_FIRMS, rank
from fwdint.validation.backtest.uncertainty import Dependence, Spread

# Whether more of each is better.
MEASURES = {"accuracy_ratio": True, "brier_score": False, "log_score": False}
# A probability within this of 0 or 1 may have been rounded there, and its log would be infinite.
LEAST_CHANCE = 1e-15


@dataclass(frozen=True)
class Part:
    """Some rows of a sample, and the way of leaving that is to be foreseen."""

    name: str
    positions: Index  # into the sample, ascending
    event: NDArray[np.bool_]  # at each of those
    exit: str = "default"  # or "other": which of the predictions applies
    scored: bool = True  # False if the prediction is of a wider event, and can only rank


@dataclass
class Score:
    """One model's. A measure that the rows cannot give is NaN, and has a note."""

    values: dict[str, float] = field(default_factory=lambda: dict.fromkeys(MEASURES, np.nan))
    curve: Array = field(default_factory=lambda: np.full(len(SHARES_OF_FIRMS), np.nan))
    notes: list[str] = field(default_factory=list)
    spread: Spread | None = None  # the accuracy ratio's

    def bounds(self, level: float) -> tuple[float, float]:
        """The accuracy ratio's, on the scale of the AUC's logit so that they stay within ±1."""
        if self.spread is None:
            return np.nan, np.nan
        ratio = self.values["accuracy_ratio"]
        centre, reach = np.arctanh(ratio), self.spread.half_width(level) / (1 - ratio**2)
        return float(np.tanh(centre - reach)), float(np.tanh(centre + reach))


@dataclass(frozen=True)
class Scores:
    counts: dict[str, int]
    models: dict[str, Score]
    spreads: dict[tuple[str, str, str], Spread]  # of the differences, by model, versus and measure
    gap: str  # why there are none, or ""


def pairs(labels: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each model against each that was listed before it."""
    return ((model, versus) for versus, model in combinations(labels, 2))


def score_part(
    outcomes: Outcomes, part: Part, chances: Mapping[str, Array], per_year: int, intervals: bool
) -> Scores:
    """`chances` has each model's probability of the event, for every row of the sample."""
    known = outcomes.weight[part.positions] > 0
    rows, event = part.positions[known], part.event[known]
    weight = outcomes.weight[rows]
    counts = {
        "observations": len(rows),
        "defaults": int(event.sum()),
        "censored": int((outcomes.state[part.positions] == CENSORED).sum()),
    }
    gap = _gap(event, part)
    ranked, dependence = not gap, None
    if ranked and intervals:
        where = outcomes.period[rows], outcomes.firm[rows]
        dependence = Dependence(*where, event, outcomes.horizon, per_year)
        gap = dependence.gap

    models, projected = {}, {}
    for label, everywhere in chances.items():
        models[label] = score = Score(notes=[gap] if gap else [])
        chance, influences = everywhere[rows], {}
        if ranked:
            ranking = rank(chance, event, weight)
            score.values["accuracy_ratio"], score.curve = ranking.accuracy_ratio, ranking.curve
            influences["accuracy_ratio"] = ranking.influence
        if not part.scored:
            score.notes.append("no scores: the prediction is of any other exit")
        elif len(rows):
            influences |= _add_losses(score, chance, event, weight / weight.sum())
        if dependence and not gap:
            projected[label] = {name: dependence.project(own) for name, own in influences.items()}
            # Weighted sums can miss 1 by rounding.
            if abs(score.values["accuracy_ratio"]) < 1 - 1e-12:
                score.spread = dependence.spread(projected[label]["accuracy_ratio"])
            else:
                score.notes.append("no interval: the ranking has no error")

    spreads = {
        (model, versus, measure): dependence.spread(own - projected[versus][measure])
        for model, versus in pairs(projected)
        for measure, own in projected[model].items()
        if dependence
    }
    return Scores(counts, models, spreads, gap)


def _gap(event: NDArray[np.bool_], part: Part) -> str:
    if not len(event):
        return "no finished window"
    if not event.any():
        return "no default" if part.exit == "default" else "no such exit"
    return "no firm to rank against" if event.all() else ""


def _add_losses(
    score: Score, chance: Array, event: NDArray[np.bool_], share: Array
) -> dict[str, Array]:
    """Enter the Brier and log scores, and return their influence terms."""
    of_outcome = np.where(event, chance, 1 - chance)
    if ruled_out := int((of_outcome < LEAST_CHANCE).sum()):
        score.notes.append(
            f"log score capped: {ruled_out:,} outcomes had a chance under {LEAST_CHANCE:g}"
        )
    losses = {
        "brier_score": (chance - event) ** 2,
        "log_score": -np.log(np.maximum(of_outcome, LEAST_CHANCE)),
    }
    score.values |= {name: float((share * loss).sum()) for name, loss in losses.items()}
    return {name: share * (loss - score.values[name]) for name, loss in losses.items()}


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
