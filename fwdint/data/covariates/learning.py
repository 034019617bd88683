"""The figures that a recipe takes from the data: bounds, medians and the levels of categories."""

from collections import Counter

import numpy as np

from fwdint.data.covariates.history import is_missing
from fwdint.data.covariates.recipe import Learnt
from fwdint.data.records import Records
from fwdint.data.table import Table
from fwdint.errors import InputError

MOST_LEVELS = 100


def learn(raw: Records, rows: Table, names: list[str], until: int) -> Learnt:
    """From the rows dated before the ordinal `until`, or from all if none is that early."""
    recipe, learnt = raw.recipe, Learnt(until)
    count = int(np.searchsorted(rows.period, until)) or len(rows)
    for name in names:
        values, period = rows.columns[name][:count], rows.period[:count]
        known = ~is_missing(values)
        values, period = values[known], period[known]
        if not len(values):
            raise InputError(
                f"{name!r} has no value before {raw.calendar.label(until)}, so there is nothing to "
                "learn from. Leave it out, or give a later --calibrate-until."
            )
        if name in recipe.categories:
            learnt.levels[name] = _levels(name, Counter(values.tolist()))
            continue
        if "median" in recipe.missing:
            learnt.medians[name] = float(np.median(values))
        # A series common to all firms has no outlying firms, and an indicator has no tails.
        differs = ((np.diff(values) != 0) & (np.diff(period) == 0)).any()
        if recipe.winsorize and differs and not np.isin(values, [values.min(), values.max()]).all():
            lower, upper = np.quantile(values, [recipe.winsorize, 1 - recipe.winsorize]).tolist()
            if lower < upper:
                learnt.bounds[name] = [lower, upper]
    return learnt


def _levels(name: str, counts: Counter[str]) -> list[str]:
    if len(counts) > MOST_LEVELS:
        raise InputError(
            f"The category {name!r} has {len(counts):,} levels, over the limit of {MOST_LEVELS}. "
            "Merge some, or name it as the --group of a spot-industry model."
        )
    base = max(sorted(counts), key=counts.__getitem__)
    return [base, *sorted(counts.keys() - {base})]
