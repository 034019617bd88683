"""Forward fits with the coefficients of an earlier date, for tests out of sample."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.errors import FwdintWarning, InputError
from fwdint.forward.events import intensities_with_events
from fwdint.forward.fit import ForwardFit
from fwdint.forward.forecast import Coefficients
from fwdint.forward.given_fit import GivenFit
from fwdint.forward.plan import Plan
from fwdint.forward.settings import Settings, terms_of
from fwdint.forward.smc_fit import STALE, SmcFit
from fwdint.forward.terms import Scaling
from fwdint.frailty.law import FrailtyLaw
from fwdint.risk.dynamics import estimate_dynamics

Array = NDArray[np.float64]


def check_start(model: Settings, panel: Panel, test_from: int) -> None:
    """Refuse a date before the first recursive estimate that `model` would make."""
    intensities_with_events(panel, model.horizon)
    scaling = Scaling.identity(terms_of(model, panel)["default"])
    first = Plan(model, {"default": scaling}, "", 0).sequence(panel, "default").first_date()
    _require_estimate(model, panel, first, test_from)


def recursive_fits(fit: SmcFit, dates: Sequence[int]) -> Iterator[GivenFit]:
    """The recursive estimates of these dates, each on the whole panel."""
    panel, track = fit.panel, fit._tracks["default"].recursive
    _require_estimate(fit.model, panel, int(track["period"][0]), dates[0])
    if panel.locate(fit._plan.calibrated_until) > dates[0]:
        raise InputError(
            f"The {fit.name} fit learnt its scales from data up to {fit._plan.calibrated_until}, "
            f"so it cannot be tested from {panel.label(dates[0])}. Fit it again with "
            f"--calibrate-until {panel.label(dates[0])} (calibrate_until in Python)."
        )
    if fit._staleness() >= STALE:
        fit._warn()
    chosen = track.sel(period=list(dates))
    curves, persistence = chosen["curves"].to_numpy(), chosen["persistence"].to_numpy()
    laws = fit._filter(curves, persistence) if fit.persistence is not None else None
    sequence = fit._sequence("default")
    for index, (date, other) in enumerate(zip(dates, _other_curves(fit, dates), strict=True)):
        own = Coefficients(curves[index], other, persistence[index], sequence.dynamics(date))
        vintage = GivenFit(fit.model, panel, own, fit.seed)
        if laws is not None:
            one = slice(index, index + 1)
            vintage._frailty_law = FrailtyLaw(*(part[one] for part in vars(laws).values()))
        yield vintage


def carried(trained: ForwardFit, panel: Panel) -> GivenFit:
    """The coefficients and the scales of a `trained` fit, on a later panel."""
    macro, dynamics = trained.model.condition_on, trained.dynamics
    if dynamics is not None and repr(dynamics) == repr(
        estimate_dynamics(panel.series(macro), macro)
    ):
        raise InputError(
            f"The dynamics of this {trained.name} fit were estimated from the whole panel, so it "
            "cannot be tested out of sample. Give it dynamics from before the test."
        )
    fit = GivenFit(trained.model, panel, trained._coefficients, trained.seed)
    fit._scalings = trained._scalings
    return fit


def _require_estimate(model: Settings, panel: Panel, first: int, test_from: int) -> None:
    if test_from < first:
        raise InputError(
            f"{model.name} with a horizon of {model.horizon} has no estimate before "
            f"{panel.label(first)}, when every step has enough history and defaults, so it cannot "
            f"be tested from {panel.label(test_from)}. Start later, or shorten the horizon."
        )


def _other_curves(fit: SmcFit, dates: Sequence[int]) -> list[Array | None]:
    """Until there are enough other exits for their curves, all firms share the rate seen so far."""
    if "other" not in fit._tracks:
        return [None] * len(dates)
    panel, curves = fit.panel, fit._tracks["other"].recursive["curves"]
    first = int(curves["period"][0])
    if dates[0] < first:
        warnings.warn(
            f"{fit.name} has too few other exits for their curves before {panel.label(first)}. "
            "Predictions until then give every firm the average rate of other exits so far.",
            FwdintWarning,
            stacklevel=2,
        )

    def average(date: int) -> Array | None:
        known = panel.until(panel.label(date))
        exits = int(((known.outcome == 2) & (known.at_risk == 1)).sum())
        if not exits:
            return None
        flat = np.zeros(curves.shape[1:])
        flat[0] = np.log(exits / (known.at_risk > 0).sum() / panel.period_years)
        return flat

    return [
        curves.sel(period=date).to_numpy() if date >= first else average(date) for date in dates
    ]
