"""The differences between models, as a table and in words."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache

import numpy as np
import pandas as pd

from fwdint.fitting.fit import Fit
from fwdint.text import UNITS, in_words
from fwdint.types import Array
from fwdint.validation.backtest.scores import MEASURES, SubsetScores, pairs

UNDECIDED = "cannot tell"
_COLUMNS = ["model", "versus", "sample", "horizon", "measure", "difference", "lower", "upper"]
_MEASURES_IN_WORDS = {"accuracy_ratio": "accuracy ratio", "log_score": "log score"}
# Two routes to the same predictions differ by rounding, which must not decide anything.
_ROUNDING = 1e-12


def difference_table(
    labels: Iterable[str], pooled: Mapping[tuple[str, int], SubsetScores], level: float
) -> pd.DataFrame:
    """The table of `Backtest.differences`. `pooled` holds the scores by sample and horizon."""
    records = []
    for model, versus in pairs(labels):
        for (sample, horizon), scores in pooled.items():
            if not {model, versus} <= scores.models.keys():
                continue  # A challenger may be in one sample only.
            for measure, more_is_better in MEASURES.items():
                first, second = (scores.models[name].values[measure] for name in (model, versus))
                variance = scores.variances.get((model, versus, measure))
                change, half_width = (
                    first - second,
                    variance.half_width(level) if variance else np.nan,
                )
                better = UNDECIDED
                if abs(change) > half_width + _ROUNDING:
                    better = model if (change > 0) == more_is_better else versus
                figures = change, change - half_width, change + half_width
                records.append(
                    (model, versus, sample, horizon, measure, *figures, better, scores.note)
                )
    return pd.DataFrame(records, columns=[*_COLUMNS, "better", "note"])


def sentences(differences: pd.DataFrame, sample: str, frequency: str) -> Iterator[str]:
    """The differences in words: a sentence for each measure and finding, with its horizons."""
    opening = "Out of sample" if sample == "out" else "In sample"
    of_sample = differences[differences["sample"] == sample]
    for measure, words in _MEASURES_IN_WORDS.items():
        findings: dict[str, list[str]] = {}
        for horizon, table in of_sample[of_sample["measure"] == measure].groupby("horizon"):
            findings.setdefault(_finding(table), []).append(str(horizon))
        for finding, horizons in findings.items():
            unit = UNITS[frequency] + "s" * (horizons != ["1"])
            yield f"{opening}, by {words} at {in_words(horizons)} {unit}: {finding}."
    if ((of_sample["measure"] == "log_score") & (of_sample["better"] != UNDECIDED)).any():
        yield "A lead in log score may not hold in years with much higher or lower default rates."


def _finding(table: pd.DataFrame) -> str:
    """Which models did better than which, from the differences in one measure at one horizon."""
    if table["lower"].isna().all():
        return "the data cannot tell, as there are too few defaults or dates for an interval"
    beaten: dict[str, list[str]] = {}
    for model, versus, better in table[["model", "versus", "better"]].to_numpy():
        if better != UNDECIDED:
            beaten.setdefault(better, []).append(versus if better == model else model)
    if not beaten:
        return "the data cannot tell the models apart"
    winners: dict[str, list[str]] = {}
    for winner in sorted(beaten, key=lambda label: -len(beaten[label])):
        winners.setdefault(in_words(beaten[winner]), []).append(winner)
    clauses = [f"{in_words(who)} did better than {losers}" for losers, who in winners.items()]
    if (table["better"] == UNDECIDED).any():
        clauses.append("the data cannot tell any other pair apart")
    return "; ".join(clauses)


def likelihood_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Each fit's log likelihood, and its difference from the best of those comparable with it."""
    records = [(label, fit._likelihood_kind, fit.log_likelihood) for label, fit in fits.items()]
    table = pd.DataFrame(records, columns=["model", "comparable", "log_likelihood"])
    best = table.groupby("comparable")["log_likelihood"].transform("max")
    return table.assign(difference=table["log_likelihood"] - best)


def differences_by_date(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Differences in log pseudo-likelihood by date (Duan-Fulop's Figure 5).

    It covers every pair of forward models with the same horizon H.
    """

    @cache
    def by_date(label: str) -> Array:
        return fits[label]._log_likelihood_by_date()

    forward = [label for label, fit in fits.items() if fit._can("curves")]
    records = [
        (model, versus, fits[model].panel.label(period), difference)
        for model, versus in pairs(forward)
        if fits[model]._likelihood_kind == fits[versus]._likelihood_kind
        for period, difference in enumerate(by_date(model) - by_date(versus))
    ]
    return pd.DataFrame(records, columns=["model", "versus", "date", "difference"])
