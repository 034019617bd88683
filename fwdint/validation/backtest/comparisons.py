"""The differences between models, as a table and in words."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache

import numpy as np
import pandas as pd

from fwdint.fitting.fit import Fit
from fwdint.text import UNITS, in_words
from fwdint.types import Array
from fwdint.validation.backtest.scores import MEASURES, Scores, pairs

UNDECIDED = "cannot tell"
_COLUMNS = ["model", "versus", "sample", "horizon", "measure", "difference", "lower", "upper"]
_SPOKEN = {"accuracy_ratio": "accuracy ratio", "log_score": "log score"}
# Two routes to the same predictions differ by rounding, which must not decide anything.
_ROUNDING = 1e-12


def difference_table(
    labels: Iterable[str], pooled: Mapping[tuple[str, int], Scores], level: float
) -> pd.DataFrame:
    """`pooled` is by sample and horizon."""
    records = []
    for model, versus in pairs(labels):
        for (sample, horizon), scores in pooled.items():
            for measure, more_is_better in MEASURES.items():
                first, second = (scores.models[name].values[measure] for name in (model, versus))
                spread = scores.spreads.get((model, versus, measure))
                change, reach = first - second, spread.half_width(level) if spread else np.nan
                better = UNDECIDED
                if abs(change) > reach + _ROUNDING:
                    better = model if (change > 0) == more_is_better else versus
                figures = change, change - reach, change + reach
                records.append(
                    (model, versus, sample, horizon, measure, *figures, better, scores.gap)
                )
    return pd.DataFrame(records, columns=[*_COLUMNS, "better", "note"])


def sentences(differences: pd.DataFrame, sample: str, frequency: str) -> Iterator[str]:
    """One for each measure and finding, with the horizons at which it holds."""
    opening = "Out of sample" if sample == "out" else "In sample"
    own = differences[differences["sample"] == sample]
    for measure, spoken in _SPOKEN.items():
        findings: dict[str, list[str]] = {}
        for horizon, table in own[own["measure"] == measure].groupby("horizon"):
            findings.setdefault(_finding(table), []).append(str(horizon))
        for finding, horizons in findings.items():
            unit = UNITS[frequency] + "s" * (horizons != ["1"])
            yield f"{opening}, by {spoken} at {in_words(horizons)} {unit}: {finding}."
    if ((own["measure"] == "log_score") & (own["better"] != UNDECIDED)).any():
        yield "A lead in log score may not hold in years with much higher or lower default rates."


def _finding(table: pd.DataFrame) -> str:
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
    records = [(label, fit._likelihood_kind, fit.log_likelihood) for label, fit in fits.items()]
    table = pd.DataFrame(records, columns=["model", "comparable", "log_likelihood"])
    best = table.groupby("comparable")["log_likelihood"].transform("max")
    return table.assign(difference=table["log_likelihood"] - best)


def differences_by_date(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Duan-Fulop's Figure 5, for every pair of forward models with the same H."""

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
