"""A fit's PDs for every row of its panel, with today's parameters or with those known then."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fwdint.errors import EstimationError
from fwdint.fitting.cross_section import CrossSection
from fwdint.fitting.fit import Fit, Vintage
from fwdint.fitting.progress import Report, silent
from fwdint.types import Array, Index
from fwdint.validation.backtest.vintages import vintages


@dataclass(frozen=True)
class Predictions:
    """Cumulative probabilities for the rows from a sample's start to before the as-of date."""

    rows: Index  # into the panel, ascending
    horizons: tuple[int, ...]
    default: Array  # (rows, horizons)
    other: Array  # (rows, horizons)
    challenger: bool = False  # if so, `other` is NaN, as is `default` for the rows that it lacks


def in_sample(
    fit: Fit,
    horizons: Sequence[int],
    *,
    paths: int = 256,
    seed: int = 0,
    report: Report | None = None,
) -> Predictions:
    """Predictions for every date, with the parameters estimated on the whole panel.

    The frailty is still that known at each date.
    """
    whole = [Vintage(fit, range(fit.panel.as_of))]
    return _predict(fit, whole, 0, horizons, paths, seed, report or silent, "in sample")


def out_of_sample(
    fit: Fit,
    horizons: Sequence[int],
    test_from: int,
    *,
    window: str = "expanding",
    refit_every: int | None = None,
    recalibrate_every: int | None = None,
    paths: int = 256,
    seed: int = 0,
    report: Report | None = None,
) -> Predictions:
    """Predictions from period `test_from` on, each from what was known at its date.

    For `window`, `refit_every` and `recalibrate_every`, see `vintages`.
    """
    known = vintages(fit, test_from, window, refit_every, recalibrate_every)
    return _predict(fit, known, test_from, horizons, paths, seed, report or silent, "out of sample")


def _predict(
    fit: Fit,
    known: Iterable[Vintage],
    first: int,
    horizons: Sequence[int],
    paths: int,
    seed: int,
    report: Report,
    sample: str,
) -> Predictions:
    """Predict each date from period `first` on, with the vintage that covers it."""
    panel, index = fit.panel, np.array(horizons) - 1
    starts = np.searchsorted(panel.period, np.arange(panel.as_of + 1))
    rows = np.arange(starts[first], starts[-1])
    default, other = np.full((2, len(rows), len(index)), np.nan)
    for vintage in known:
        for date in vintage.dates:
            start, stop = starts[date : date + 2]
            if start < stop:
                section = CrossSection(vintage.fit.panel, date, slice(start, stop))
                structure = vintage.fit._term_structure(section, max(horizons), paths, seed)
                place = slice(start - starts[first], stop - starts[first])
                default[place], other[place] = (
                    structure.default[:, index],
                    structure.other[:, index],
                )
            done, total = date - first + 1, panel.as_of - first
            report(f"{fit.name} {sample}", done, total, panel.label(date))
    if len(failed := rows[~np.isfinite(default + other).all(axis=1)]):
        raise EstimationError(
            f"The {fit.name} probabilities of firm {panel.firms[panel.firm[failed[0]]]!r} on "
            f"{panel.label(panel.period[failed[0]])} are not numbers. Check its covariates for "
            "extreme values."
        )
    return Predictions(rows, tuple(horizons), default, other)
