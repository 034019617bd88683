"""Warnings about covariates that would mislead a fit."""

import numpy as np
from numpy.typing import NDArray

from fwdint.data.covariates.building import BuiltRecords
from fwdint.data.records import Records
from fwdint.data.spells import Spells
from fwdint.io.codes import DEFAULT
from fwdint.text import quoted, warn
from fwdint.types import Array

# An outlier lies this many widths of the central 98% beyond it. For a normal distribution that is
# 49 standard deviations from the mean.
OUTLIER_WIDTHS = 10
# One covariate with this area under the ROC curve is suspected of leaking the event. The best
# published one-month models reach about 0.97 with all their covariates.
LEAKAGE_AUC = 0.995
# Quantiles and ranks come from about this many rows, so that screening costs next to nothing.
_SAMPLE = 20_000
# With less data than this, quantiles and ranks are too noisy to warn of.
_FEWEST_ROWS, _FEWEST_DEFAULTS = 50, 10


@np.errstate(over="ignore")
def warn_of_outliers(
    records: Records, values: Array, among: NDArray[np.intp] | None = None
) -> None:
    """Warn of extreme `values`, (rows, covariates), in all rows or in those `among` them."""
    chosen = values if among is None else values[among]
    if len(values) < _FEWEST_ROWS or not chosen.size:
        return
    sample = np.sort(values[:: len(values) // _SAMPLE + 1], axis=0)
    tail = len(sample) // 100 + 1
    lower, upper = sample[tail], sample[-1 - tail]
    width = np.where(upper > lower, OUTLIER_WIDTHS * (upper - lower), np.inf)
    far = (chosen < lower - width) | (chosen > upper + width)
    for column in np.unique(np.flatnonzero(far) % values.shape[1]):
        worst = int(np.argmax(np.abs(chosen[:, column] - (lower[column] + upper[column]) / 2)))
        row = worst if among is None else int(among[worst])
        warn(
            f"The covariate {records.covariates[column]!r} has extreme outliers in "
            f"{far[:, column].sum():,} rows: it is {values[row, column]:.4g} for firm "
            f"{records.rows.name(row)!r} on {records.calendar.label(records.rows.period[row])}, "
            f"while 98% of rows lie from {lower[column]:.4g} to {upper[column]:.4g}. So few rows "
            "can decide a fit without --shapes. Correct them, or fit with --winsorize 0.01."
        )


def warn_of_leakage(records: Records, values: Array, spells: Spells) -> None:
    """Warn of a covariate that alone predicts default almost perfectly.

    The rows just before a default are ranked against those of spells that end in none.
    """
    defaulting = spells.outcome == DEFAULT
    last, surviving = values[defaulting & (spells.at_risk == 1)], np.flatnonzero(~defaulting)
    if len(last) < _FEWEST_DEFAULTS or len(surviving) < _FEWEST_ROWS:
        return
    others = np.sort(values[surviving[:: len(surviving) // _SAMPLE + 1]], axis=0)
    for name, before_default, rest in zip(records.covariates, last.T, others.T, strict=True):
        ranks = np.searchsorted(rest, before_default, "left") + np.searchsorted(
            rest, before_default, "right"
        )
        above = ranks.mean() / (2 * len(rest))
        if max(above, 1 - above) >= LEAKAGE_AUC:
            warn(
                f"The covariate {name!r} all but reveals the event: alone, it tells a row just "
                f"before a default from a survivor's in {max(above, 1 - above):.1%} of pairs. If "
                "it was measured at or after the event, leave it out, or use --lag or "
                "--reporting-lag."
            )


def warn_of_levels(raw: Records, built: BuiltRecords, before: BuiltRecords | None = None) -> None:
    """Name the levels that have no indicator, unless they had none `before` either."""
    for name, levels in built.unseen.items():
        assert built.learnt is not None
        if new := [
            level for level in levels if not before or level not in before.unseen.get(name, ())
        ]:
            warn(
                f"The category {name!r} had no level {quoted(new)} before "
                f"{raw.calendar.label(built.learnt.until)}, when its levels were fixed, so those "
                f"rows count as {built.learnt.levels[name][0]!r}. Check the spelling, or fit anew "
                "with a later calibration date."
            )
