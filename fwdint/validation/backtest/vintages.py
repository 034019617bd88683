"""A model as it would have been estimated at earlier dates, from what was known then."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from fwdint.data import Panel
from fwdint.errors import FwdintError, FwdintWarning, InputError
from fwdint.fitting.arguments import whole_number
from fwdint.fitting.fit import Fit
from fwdint.fitting.progress import silent
from fwdint.forward import hindsight
from fwdint.forward.fit import ForwardFit
from fwdint.forward.model import ForwardModel
from fwdint.forward.smc_fit import SmcFit
from fwdint.spot.fit import SpotFit
from fwdint.spot.fitted_dynamics import FittedDynamics
from fwdint.spot.model import SpotModel

WINDOWS = ("expanding", "fixed")


@dataclass(frozen=True)
class Vintage:
    """Parameters known at the first of `dates`, on a panel that reaches the last of them."""

    fit: Fit
    dates: range


def check_testable(model: ForwardModel | SpotModel, panel: Panel, test_from: int) -> None:
    """Refuse, before any long fit, a date at which the model would have no estimate yet."""
    if not 0 < test_from < panel.as_of:
        raise InputError(
            f"The test must start between {panel.label(1)} and {panel.label(panel.as_of - 1)}, "
            f"not on {panel.label(test_from)}, so that there are events before and after it."
        )
    if isinstance(model, ForwardModel) and model.name != "dsw-free":
        hindsight.check_start(model._fix_covariates(panel), panel, test_from)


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


def fit_for_test(
    model: ForwardModel | SpotModel,
    panel: Panel,
    test_from: int | None,
    *,
    seed: int = 0,
    progress: bool = False,
) -> Fit:
    """The fit to the whole panel, with nothing calibrated on data after period `test_from`."""
    if test_from is not None:
        check_testable(model, panel, test_from)
        panel = panel._calibrated_by(test_from)
        if isinstance(model, ForwardModel):
            until = panel.label(test_from)
            return model.fit(panel, seed=seed, calibrate_until=until, progress=progress)
    return model.fit(panel, seed=seed, progress=progress)


def vintages(fit: Fit, test_from: int, window: str, refit_every: int | None) -> Iterator[Vintage]:
    """Estimates for the dates from `test_from` to before the as-of date.

    A "fixed" window keeps those of `test_from`. An "expanding" one renews them every `refit_every`
    periods: by default every period where the recursive estimates are at hand, and else every year.
    """
    if window not in WINDOWS:
        raise InputError(f"The window is 'expanding' or 'fixed', not {window!r}.")
    check_calibration(fit, test_from)
    panel, recursive = fit.panel, isinstance(fit, SmcFit)
    usual = 1 if recursive else round(1 / panel.period_years)
    every = usual if refit_every is None else whole_number("periods between refits", refit_every, 1)
    every = every if window == "expanding" else panel.as_of
    starts = range(test_from, panel.as_of, every)
    spans = [range(start, min(start + every, panel.as_of)) for start in starts]
    if isinstance(fit, SmcFit):
        return map(Vintage, hindsight.recursive_fits(fit, starts), spans)
    return _refits(fit, spans)


def _refits(fit: Fit, spans: list[range]) -> Iterator[Vintage]:
    """Each refit starts from the one before, and the first from scratch."""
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
        if isinstance(trained, ForwardFit):
            yield Vintage(hindsight.carried(trained, panel), dates)
        else:
            assert isinstance(trained, SpotFit)
            yield from _carried_spot(trained, panel, dates)
    # A figure in a message changes from one refit to the next, and its opening words do not.
    kinds: dict[str, list[tuple[str, str]]] = {}
    for date, message in warned:
        kinds.setdefault("".join(filter(str.isalpha, message))[:40], []).append((date, message))
    for (date, message), *later in kinds.values():
        again = f" and in {len(later)} later refits" if later else ""
        warnings.warn(f"{fit.name} as of {date}{again}: {message}", FwdintWarning, stacklevel=2)


class _CarriedSpot(SpotFit):
    """The intensities and the covariates' dynamics of a `trained` fit, on a later panel."""

    def __init__(self, trained: SpotFit, panel: Panel) -> None:
        given = trained._given_dynamics
        super().__init__(trained.model, panel, trained._estimates, trained.seed, True, given)
        self._trained = trained

    @cached_property
    def _dynamics(self) -> FittedDynamics:
        return self._trained._dynamics


def _carried_spot(trained: SpotFit, panel: Panel, dates: range) -> Iterator[Vintage]:
    if not trained.model._shared_by:
        yield Vintage(_CarriedSpot(trained, panel), dates)
        return
    # Gamma frailties draw a number for each group, so firms yet to come would shift the draws.
    for date in dates:
        known = panel.until(panel.label(date))
        yield Vintage(_CarriedSpot(trained, known), range(date, date + 1))
