"""Measures of accuracy on a sample or a subset of it: accuracy ratio, Brier score and log score.

Take firms from the riskiest down. The power curve is the share of all defaults met against the
share of all firms taken (Duan-Fulop section 4). The accuracy ratio is its area above the diagonal,
over that of a perfect ranking, which equals 2 AUC - 1. Tied firms are taken together, so the curve
is straight across them and their order in the file plays no part.

`rank` computes those two, `split` cuts a sample by date, group or type of exit, and `score_subset`
gives every model's measures on one subset, with the variances of their differences.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.text import quoted
from fwdint.types import Array, Index, Mask
from fwdint.validation.backtest.outcomes import CENSORED, DEFAULT, OTHER, UNFINISHED, Outcomes
from fwdint.validation.backtest.uncertainty import ClusteredVariance, VarianceEstimates

# The measures of accuracy, and whether more of each is better.
MEASURES = {"accuracy_ratio": True, "brier_score": False, "log_score": False}
# A probability within this of 0 or 1 may have been rounded there, and its log would be infinite.
LEAST_PROBABILITY = 1e-15
# The points at which a power curve is given. They are finer where a good model's curve bends.
SHARES_OF_FIRMS = np.concatenate([np.arange(100) / 1000, np.arange(10, 101) / 100])
SPLITS = ("date", "group", "exit_type")


@dataclass(frozen=True)
class Ranking:
    """One model's accuracy ratio and power curve."""

    accuracy_ratio: float
    curve: Array  # the share of defaults at each of SHARES_OF_FIRMS
    influence: Array  # (rows,), each row's term in the ratio's first-order error


def rank(score: Array, event: Mask, weight: Array) -> Ranking:
    """The accuracy ratio and power curve of `score`, where a higher score means a likelier event.

    All three arrays are (rows,). There must be rows with and without the event, and every weight
    must be positive.
    """
    order = np.argsort(-score)
    ordered = score[order]
    tie = np.empty(len(score), np.intp)
    tie[order] = np.concatenate([[0], np.cumsum(ordered[1:] != ordered[:-1])])
    bad, good = np.bincount(tie, weight * event), np.bincount(tie, weight * ~event)
    bad_so_far, good_so_far = bad.cumsum(), good.cumsum()
    all_bad, all_good = bad_so_far[-1], good_so_far[-1]

    # DeLong's placements: the share of the other class that a row is correctly ranked against.
    of_bad = 1 - (good_so_far - good / 2) / all_good
    of_good = (bad_so_far - bad / 2) / all_bad
    area = float((bad * of_bad).sum() / all_bad)
    influence = (2 * (of_good - area) / all_good)[tie]
    influence[event] = 2 * (of_bad[tie[event]] - area) / all_bad

    taken = np.concatenate([[0], (bad_so_far + good_so_far) / (all_bad + all_good)])
    curve = np.interp(SHARES_OF_FIRMS, taken, np.concatenate([[0], bad_so_far / all_bad]))
    return Ranking(2 * area - 1, curve, influence * weight)


@dataclass(frozen=True)
class Subset:
    """Some rows of a sample, and the kind of exit that is to be predicted for them."""

    name: str
    positions: Index  # into the sample, ascending
    event: Mask  # at each of those
    exit: str = "default"  # or "other": which of the predictions applies
    scored: bool = True  # False if the prediction is of a wider event, and can only rank


def check_split(by: object, panel: Panel) -> None:
    """Refuse a `by` that is not one of `SPLITS` or None, or that the panel cannot be split by."""
    if by is not None and not (isinstance(by, str) and by in SPLITS):
        raise InputError(f"`by` is one of {quoted(SPLITS)} or None, not {by!r}.")
    if by == "group" and panel.groups is None:
        raise InputError(
            "The panel has no groups. Name their column with --group (group= in read_panel)."
        )


def split(panel: Panel, rows: Index, outcomes: Outcomes, by: str | None) -> Iterator[Subset]:
    """The subsets of a sample, one for each value of `by`, or the whole sample if that is None.

    `rows` are the sample's rows in the panel. By exit type, the subsets leave out default, which is
    the sample unsplit.
    """
    defaulted = outcomes.state == DEFAULT
    if by == "date":
        finished = np.flatnonzero(outcomes.state != UNFINISHED)
        dates, starts = np.unique(outcomes.period[finished], return_index=True)
        for date, positions in zip(dates, np.split(finished, starts)[1:], strict=True):
            yield Subset(panel.label(date), positions, defaulted[positions])
    elif by == "group":
        assert panel.groups is not None
        codes, names = pd.factorize(panel.groups[rows], sort=True)
        members = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        for name, positions in zip(names, members, strict=True):
            yield Subset(name, positions, defaulted[positions])
    elif by == "exit_type":
        yield from _other_exits(panel, rows, outcomes)
    else:
        yield Subset("default", np.arange(len(rows)), defaulted)


def _other_exits(panel: Panel, rows: Index, outcomes: Outcomes) -> Iterator[Subset]:
    """All other exits together, then each named type against the firms with no other exit."""
    left = outcomes.state == OTHER
    yield Subset("other", np.arange(len(rows)), left, "other")
    if (types := panel.exit_types) is not None:
        codes, names = pd.factorize(types[rows], sort=True)
        for code, name in enumerate(names):
            if name:
                positions = np.flatnonzero(~left | (codes == code))
                yield Subset(f"other: {name}", positions, left[positions], "other", scored=False)


@dataclass
class ModelScore:
    """One model's measures on one subset. One that the rows cannot give is NaN, and has a note."""

    values: dict[str, float] = field(default_factory=lambda: dict.fromkeys(MEASURES, np.nan))
    curve: Array = field(default_factory=lambda: np.full(len(SHARES_OF_FIRMS), np.nan))
    notes: list[str] = field(default_factory=list)
    variance: VarianceEstimates | None = None  # of the accuracy ratio

    def bounds(self, level: float) -> tuple[float, float]:
        """The accuracy ratio's confidence interval.

        It is symmetric on the scale of the AUC's logit, so that it stays within ±1.
        """
        if self.variance is None:
            return np.nan, np.nan
        ratio = self.values["accuracy_ratio"]
        centre, half_width = np.arctanh(ratio), self.variance.half_width(level) / (1 - ratio**2)
        return float(np.tanh(centre - half_width)), float(np.tanh(centre + half_width))


@dataclass(frozen=True)
class SubsetScores:
    """Every model's measures on one subset, and the variances of their differences."""

    counts: dict[str, int]
    models: dict[str, ModelScore]
    variances: dict[tuple[str, str, str], VarianceEstimates]  # by model, versus and measure
    note: str  # why there are no intervals, or ""


def pairs(labels: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The pairs (model, versus): each model against each that was listed before it."""
    return ((model, versus) for versus, model in combinations(labels, 2))


def score_subset(
    outcomes: Outcomes,
    subset: Subset,
    probabilities: Mapping[str, Array],
    per_year: int,
    intervals: bool,
) -> SubsetScores:
    """Every model's measures on the subset's rows whose outcome is known.

    `probabilities` has each model's probability of the event, for every row of the sample.
    `per_year` is the number of periods in a year. Variances are estimated only with `intervals`.
    """
    known = outcomes.weight[subset.positions] > 0
    rows, event = subset.positions[known], subset.event[known]
    weight = outcomes.weight[rows]
    counts = {
        "observations": len(rows),
        "defaults": int(event.sum()),
        "censored": int((outcomes.state[subset.positions] == CENSORED).sum()),
    }
    note = _why_unranked(event, subset)
    ranked, estimator = not note, None
    if ranked and intervals:
        where = outcomes.period[rows], outcomes.firm[rows]
        estimator = ClusteredVariance(*where, event, outcomes.horizon, per_year)
        note = estimator.note

    models, projected = {}, {}
    for label, of_sample in probabilities.items():
        models[label] = score = ModelScore(notes=[note] if note else [])
        probability, influences = of_sample[rows], {}
        if ranked:
            ranking = rank(probability, event, weight)
            score.values["accuracy_ratio"], score.curve = ranking.accuracy_ratio, ranking.curve
            influences["accuracy_ratio"] = ranking.influence
        if not subset.scored:
            score.notes.append("no scores: the prediction is of any other exit")
        elif len(rows):
            influences |= _add_losses(score, probability, event, weight / weight.sum())
        if estimator and not note:
            projected[label] = {
                name: estimator.project(terms) for name, terms in influences.items()
            }
            # Weighted sums can miss 1 by rounding.
            if abs(score.values["accuracy_ratio"]) < 1 - 1e-12:
                score.variance = estimator.variance(projected[label]["accuracy_ratio"])
            else:
                score.notes.append("no interval: the ranking has no error")

    variances = {
        (model, versus, measure): estimator.variance(projection - projected[versus][measure])
        for model, versus in pairs(projected)
        for measure, projection in projected[model].items()
        if estimator
    }
    return SubsetScores(counts, models, variances, note)


def _why_unranked(event: Mask, subset: Subset) -> str:
    """Why these rows have no accuracy ratio, or "" if they have one."""
    if not len(event):
        return "no finished window"
    if not event.any():
        return "no default" if subset.exit == "default" else "no such exit"
    return "no firm to rank against" if event.all() else ""


def _add_losses(
    score: ModelScore, probability: Array, event: Mask, share: Array
) -> dict[str, Array]:
    """Add the Brier and log scores to `score`, and return each row's influence on them.

    `share` is each row's weight, and sums to 1.
    """
    of_outcome = np.where(event, probability, 1 - probability)
    if ruled_out := int((of_outcome < LEAST_PROBABILITY).sum()):
        score.notes.append(
            f"log score capped: {ruled_out:,} outcomes had a chance under {LEAST_PROBABILITY:g}"
        )
    losses = {
        "brier_score": (probability - event) ** 2,
        "log_score": -np.log(np.maximum(of_outcome, LEAST_PROBABILITY)),
    }
    score.values |= {name: float((share * loss).sum()) for name, loss in losses.items()}
    return {name: share * (loss - score.values[name]) for name, loss in losses.items()}
