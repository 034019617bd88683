"""`dispersion_tests`: are defaults independent, given what a model knows?"""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from fwdint.errors import EstimationError, FwdintWarning, InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.fit import Fit
from fwdint.types import Array
from fwdint.validation.dispersion.clock import RescaledTime, rescale
from fwdint.validation.dispersion.exposure import RowKeys
from fwdint.validation.dispersion.statistics import (
    FEWEST_BINS,
    FEWEST_GAPS,
    DispersionResult,
    binned_tests,
    industry_test,
    prahl_test,
)

BIN_SIZES = (2, 4, 6, 8, 10)
ORDER = ("fisher", "fisher_industry", "upper_tail_mean", "upper_tail_median", "prahl", "serial")
_UNITS = "Check that the coefficients are for intensities per year, in the units of the columns."


def dispersion_tests(
    fit: Fit,
    bin_sizes: int | Iterable[int] = BIN_SIZES,
    *,
    smoothed: bool = False,
    simulations: int = 9999,
    seed: int = 0,
) -> pd.DataFrame:
    r"""Test whether the defaults cluster more than the fit's one-period intensities allow.

    The tests are those of Das, Duffie, Kapadia and Saita, and Lin and Chen's across industries.
    Time is rescaled by the total intensity, so that under the model the counts X in bins of size c
    are Poisson. Fisher's statistic, for one, is

    .. math:: \sum_k \frac{(X_k - c)^2}{c}.

    Parameters
    ----------
    fit
        A fit of either family.
    bin_sizes
        The expected defaults in one bin of rescaled time.
    smoothed
        Hold the frailties at their mean given all the data, as Lin and Chen do. They have then seen
        the defaults, so the p-values are biased. By default they are filtered.
    simulations, seed
        The samples behind each p-value. The seed also places defaults within their periods.

    Returns
    -------
    DataFrame
        `test`, `bin_size`, `statistic`, `df`, `p_value` (simulated), `asymptotic_p_value` and
        `frailty`. The tests are "fisher", "fisher_industry" (if the panel has groups),
        "upper_tail_mean", "upper_tail_median", "prahl" and "serial".

    Raises
    ------
    InputError
        If the panel has too few defaults for any of the bin sizes.
    EstimationError
        If the fit's intensities are not finite, or are far from the panel's defaults.

    Examples
    --------
    >>> import fwdint
    >>> panel = fwdint.simulate(400, 36, frailty=0, default_rate=0.1).panel()
    >>> fit = fwdint.SpotModel("spot").fit(panel)
    >>> fwdint.dispersion_tests(fit, bin_sizes=4, simulations=199)["test"].tolist()
    ['fisher', 'upper_tail_mean', 'upper_tail_median', 'prahl', 'serial']
    """
    sizes = _check_bin_sizes(bin_sizes)
    simulations = whole_number("number of simulations", simulations, 19, 10_000_000)
    clock = rescaled_time_of(fit, smoothed, seed)
    table = pd.DataFrame(run_tests(clock, usable_bin_sizes(clock, sizes), simulations, seed))
    return table.astype({"bin_size": "Int64", "df": "Int64"}).assign(frailty=clock.frailty)


def run_tests(
    clock: RescaledTime, bin_sizes: Iterable[int], simulations: int, seed: int
) -> list[DispersionResult]:
    """All the tests, in the table's order.

    Each has separate random numbers, so that none depends on which others are run.
    """
    results = []
    for size in bin_sizes:
        rng = np.random.default_rng([seed, 1, size])
        results += binned_tests(clock.counts(size), size, simulations, rng)
    if len(clock.defaults) >= FEWEST_GAPS:
        gaps = np.diff(clock.defaults, prepend=0.0)
        results.append(prahl_test(gaps, simulations, np.random.default_rng([seed, 2])))
    if len(clock.expected) > 1:
        results.append(industry_test(clock, simulations, np.random.default_rng([seed, 3])))
    return sorted(results, key=lambda result: ORDER.index(result.test))


def rescaled_time_of(fit: Fit, smoothed: bool, seed: int) -> RescaledTime:
    """The fit's defaults in rescaled time."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"The tests need a fit, not a {type(fit).__name__}. Use a model's `fit`, or `load`."
        )
    rng = np.random.default_rng([whole_number("seed", seed, 0), 0])
    model, panel = fit._one_period(), fit.panel
    defaults = int(model.defaulted.sum())
    if defaults < FEWEST_GAPS:
        raise InputError(
            f"As of {fit.as_of}, {defaults} defaults fall in the period after a row, which is too "
            "few to test. Use a panel with more events."
        )
    if not np.isfinite(model.hazard).all():
        row = model.rows[np.argmin(np.isfinite(model.hazard))]
        raise EstimationError(
            f"The intensity of firm {panel.firms[panel.firm[row]]!r} on "
            f"{panel.label(panel.period[row])} is not a finite number. {_UNITS}"
        )
    period, industry = panel.period[model.rows], np.zeros(len(model.rows), np.int64)
    if panel.groups is not None:
        industry = pd.factorize(panel.groups[model.rows], sort=True)[0]
    if model.exposure is not None:
        _warn_of_ties((period + model.exposure)[model.defaulted])
    clock = rescale(model, RowKeys(period, panel.firm[model.rows], industry), smoothed, rng)
    if not clock.length <= 100 * defaults + 1000:
        raise EstimationError(
            f"The model expects {clock.length:.3g} defaults where the panel has {defaults:,}, so "
            f"it fails without a test. {_UNITS} If they are, look for extreme covariates."
        )
    return clock


def _check_bin_sizes(bin_sizes: int | Iterable[int]) -> list[int]:
    """The sizes, sorted and without repeats."""
    given: object = bin_sizes.tolist() if isinstance(bin_sizes, np.ndarray) else bin_sizes
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    sizes = sorted({whole_number("bin size", size, 1, 10**9) for size in listed})
    if not sizes:
        raise InputError("Give at least one bin size.")
    return sizes


def usable_bin_sizes(clock: RescaledTime, sizes: list[int]) -> list[int]:
    """The ascending `sizes` that make enough bins, with a warning about the rest."""
    usable = [size for size in sizes if clock.length // size >= FEWEST_BINS]
    if len(usable) < len(sizes):
        problem = (
            f"The model expects {clock.length:.3g} defaults in all, too few for {FEWEST_BINS} bins "
            f"of size {sizes[len(usable)]} or more."
        )
        if not usable:
            raise InputError(f"{problem} Use smaller bins, or a panel with more events.")
        warnings.warn(f"{problem} Those sizes are left out.", FwdintWarning, stacklevel=3)
    return usable


def _warn_of_ties(times: Array) -> None:
    """Warn if many defaults share an exit time, which suggests that the times are rounded."""
    distinct = len(np.unique(times))
    if distinct < 2 * len(times) / 3:
        warnings.warn(
            f"The {len(times):,} defaults have only {distinct:,} distinct exit times, and the "
            "tests take ties for clustering. If the times are rounded, fit without them.",
            FwdintWarning,
            stacklevel=4,
        )
