"""Vintages: a model as it would have been estimated at earlier dates, from what was known then."""

import warnings
from collections.abc import Iterator

from fwdint.data import Panel
from fwdint.errors import FwdintError, FwdintWarning, InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.fit import Fit, Vintage
from fwdint.fitting.progress import silent
from fwdint.models import Model
from fwdint.text import about

WINDOWS = ("expanding", "fixed")


def check_testable(model: Model, panel: Panel, test_from: int) -> None:
    """Refuse, before any long fit, a date at which the model would have no estimate yet."""
    if not 0 < test_from < panel.as_of:
        raise InputError(
            f"The test must start between {panel.label(1)} and {panel.label(panel.as_of - 1)}, "
            f"not on {panel.label(test_from)}, so that there are events before and after it."
        )
    model._check_test_date(panel, test_from)


def check_calibration(fit: Fit, test_from: int) -> None:
    """Refuse a fit whose covariates were built with figures from the period of the test."""
    panel = fit.panel
    if panel._calibration is not None and panel._calibration > test_from:
        raise InputError(
            f"The {fit.name} fit learnt its covariates' bounds, medians or levels from data up to "
            f"{panel.label(panel._calibration)}, so it cannot be tested from "
            f"{panel.label(test_from)}. Fit it again with --calibrate-until "
            f"{panel.label(test_from)} (calibrate_until in read_panel)."
        )
    if (until := panel._shapes.until) is not None and until > panel._records.first + test_from:
        raise InputError(
            f"The {fit.name} fit learnt its shapes from data up to "
            f"{panel._records.calendar.label(until)}, so it cannot be tested from "
            f"{panel.label(test_from)}. Fit it again with --calibrate-until "
            f"{panel.label(test_from)} (calibrate_until in Python)."
        )


def fit_for_test(
    model: Model,
    panel: Panel,
    test_from: int | None,
    *,
    seed: int = 0,
    progress: bool = False,
) -> Fit:
    """The fit to the whole panel, with nothing calibrated on data after period `test_from`."""
    if test_from is None:
        return model.fit(panel, seed=seed, progress=progress)
    check_testable(model, panel, test_from)
    panel = panel._calibrated_by(test_from)
    return model._fit_calibrated(panel, panel.label(test_from), seed=seed, progress=progress)


def vintages(
    fit: Fit,
    test_from: int,
    window: str,
    refit_every: int | None,
    recalibrate_every: int | None = None,
) -> Iterator[Vintage]:
    """Estimates for the dates from `test_from` to before the as-of date.

    A "fixed" window keeps those of `test_from`. An "expanding" one renews them every `refit_every`
    periods: by default every period where the recursive estimates are at hand, and else every year.
    Every `recalibrate_every` periods, the shapes, bounds and scales are learnt anew too.
    """
    if window not in WINDOWS:
        raise InputError(f"The window is 'expanding' or 'fixed', not {window!r}.")
    check_calibration(fit, test_from)
    if recalibrate_every is None:
        return _between(fit, test_from, fit.panel.as_of, window, refit_every)
    return _recalibrations(fit, test_from, refit_every, recalibrate_every)


def _recalibrations(
    fit: Fit, test_from: int, refit_every: int | None, every: int
) -> Iterator[Vintage]:
    """The vintages of a new fit every so many periods, each calibrated as of its first date."""
    panel = fit.panel
    for start in range(test_from, panel.as_of, every):
        stop, calibrated = min(start + every, panel.as_of), fit
        if start > test_from:
            with about(f"recalibrated as of {panel.label(start)}"):
                calibrated = fit._recalibrated(panel.until(panel.label(stop)), start)
        yield from _between(calibrated, start, stop, "expanding", refit_every)


def _between(
    fit: Fit, first: int, stop: int, window: str, refit_every: int | None
) -> Iterator[Vintage]:
    """The vintages of one calibration, for the periods from `first` to before `stop`."""
    panel, recursive = fit.panel, fit._can("recursive_estimates")
    usual = 1 if recursive else round(1 / panel.period_years)
    every = usual if refit_every is None else whole_number("periods between refits", refit_every, 1)
    every = every if window == "expanding" else panel.as_of
    starts = range(first, stop, every)
    spans = [range(start, min(start + every, stop)) for start in starts]
    if recursive:
        return map(Vintage, fit._recursive_fits(starts), spans)
    return _refits(fit, spans)


def _refits(fit: Fit, spans: list[range]) -> Iterator[Vintage]:
    """The vintages of a fit without recursive estimates: one refit at the start of each span.

    Each refit starts from the one before, and the first from scratch. A warning that several refits
    give is passed on once, at the end.
    """
    panel, trained = fit.panel, fit
    warned: list[tuple[str, str]] = []
    for dates in spans:
        date = panel.label(dates[0])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FwdintWarning)
            try:
                trained = trained._refit(panel.until(date), trained is fit, silent)
            except FwdintError as error:
                raise type(error)(f"{fit.name} cannot be fitted as of {date}. {error}") from error
        warned += [(date, str(warning.message)) for warning in caught]
        yield from trained._vintages_for(panel, dates)
    # A figure in a message changes from one refit to the next, and its first 40 letters do not.
    kinds: dict[str, list[tuple[str, str]]] = {}
    for date, message in warned:
        kinds.setdefault("".join(filter(str.isalpha, message))[:40], []).append((date, message))
    for (date, message), *later in kinds.values():
        again = f" and in {len(later)} later refits" if later else ""
        warnings.warn(f"{fit.name} as of {date}{again}: {message}", FwdintWarning, stacklevel=2)
