"""A forward model whose coefficients were given, not estimated."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.fitting.fit import Vintage
from fwdint.fitting.progress import Report
from fwdint.forward.dynamics import MacroDynamics, estimate_dynamics
from fwdint.forward.fits.base import ForwardFit
from fwdint.forward.forecast import Coefficients
from fwdint.forward.settings import ForwardSettings, terms_of
from fwdint.forward.terms import Terms
from fwdint.store import Snapshot
from fwdint.text import quoted
from fwdint.types import Array

Curves = Mapping[str, ArrayLike] | xr.DataArray | pd.Series | pd.DataFrame


class GivenFit(ForwardFit):
    """A model with fixed coefficients: the user's, or an estimate applied to other dates.

    An update takes in the data and filters the frailty again. The coefficients stay.
    """

    _given = True

    @classmethod
    def _build(
        cls,
        model: ForwardSettings,
        panel: Panel,
        default: Curves,
        other: Curves | None,
        persistence: float | None,
        dynamics: MacroDynamics | None,
        seed: int,
        shock_sd: float | None = None,
    ) -> "GivenFit":
        """Check the arguments of `ForwardModel.given`, and make its fit."""
        terms = terms_of(model, panel)
        frailty, macro = terms["default"].frailty, terms["default"].macro
        if frailty and not (isinstance(persistence, Real) and abs(persistence) < 1):
            raise InputError(
                f"{model.name} needs the frailty's persistence, between -1 and 1; "
                f"got {persistence!r}."
            )
        if not frailty and persistence is not None:
            raise InputError(f"{model.name} has no frailty, so it takes no persistence.")
        if not isinstance(dynamics, MacroDynamics | None):
            raise InputError(
                f"The dynamics must be a MacroDynamics, not {type(dynamics).__name__}."
            )
        if dynamics is not None and len(dynamics.mean) != len(macro):
            raise InputError(
                f"The dynamics are of {len(dynamics.mean)} series, and the model conditions on "
                f"{len(macro)}. Make them agree."
            )
        if macro and dynamics is None:
            dynamics = estimate_dynamics(panel.series(macro), macro)
        coefficients = Coefficients(
            _stack(default, terms["default"], model.horizon, "default"),
            None if other is None else _stack(other, terms["other"], model.horizon, "other"),
            float(persistence or 0),
            dynamics,
            model._check_shock_sd(shock_sd),
        )
        return cls(model, panel, coefficients, seed)

    @classmethod
    def _restore(cls, model: ForwardSettings, panel: Panel, snapshot: Snapshot) -> "GivenFit":
        record = snapshot.meta["fit"]
        curves = {intensity: dataset["curves"] for intensity, dataset in snapshot.arrays.items()}
        dynamics = record["dynamics"] and MacroDynamics(**record["dynamics"])
        given = curves["default"], curves.get("other"), record["persistence"], dynamics
        return cls._build(model, panel, *given, record["seed"], record.get("shock_sd"))

    @classmethod
    def _on_later_panel(cls, trained: ForwardFit, panel: Panel) -> Self:
        """The coefficients and the scales of a `trained` fit, on a later panel."""
        macro, dynamics = trained.model.condition_on, trained.dynamics
        if dynamics is not None and repr(dynamics) == repr(
            estimate_dynamics(panel.series(macro), macro)
        ):
            raise InputError(
                f"The dynamics of this {trained.name} fit were estimated from the whole panel, so "
                "it cannot be tested out of sample. Give it dynamics from before the test."
            )
        fit = cls(trained.model, panel, trained._coefficients, trained.seed)
        fit._scalings = trained._scalings
        return fit

    def _half_widths(self, intensity: str, level: float, quiet: bool = False) -> tuple[Array, str]:
        return np.full_like(self._curves[intensity], np.nan), "given"

    def _refit(self, panel: Panel, rebuild: bool, report: Report) -> Self:
        return type(self)(self.model, panel, self._coefficients, self.seed)

    def _vintages_for(self, panel: Panel, dates: range) -> Iterator[Vintage]:
        yield Vintage(GivenFit._on_later_panel(self, panel), dates)

    def _snapshot_parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        arrays = {name: self.curves(name).to_dataset(name="curves") for name in self._curves}
        return self._record("given"), arrays


def _stack(curves: Curves, terms: Terms, horizon: int, intensity: str) -> Array:
    """The user's curves, checked, as an array of shape (terms, steps)."""
    if isinstance(curves, xr.DataArray) and "term" in curves.dims:
        curves = {str(term): curves.sel(term=term).to_numpy() for term in curves["term"].to_numpy()}
    elif isinstance(curves, pd.Series | pd.DataFrame):
        curves = {str(term): values for term, values in curves.items()}
    if not isinstance(curves, Mapping):
        raise InputError(
            f"The {intensity} curves must be a dict with the keys {quoted(terms.names)}, not "
            f"{type(curves).__name__}."
        )
    if set(curves) != set(terms.names):
        raise InputError(
            f"The {intensity} intensity needs the curves {quoted(terms.names)}, and was given "
            f"{quoted(curves)}. Give those, or change the model's name or covariates."
        )
    stacked = np.empty((len(terms.names), horizon))
    for row, name in enumerate(terms.names):
        try:
            values = np.asarray(curves[name], dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.shape not in ((), (horizon,)) or not np.isfinite(values).all():
            raise InputError(
                f"The {intensity} curve {name!r} must be one finite number, or {horizon}: one for "
                "each step. `nelson_siegel` makes those from rho0, rho1, rho2 and the decay."
            )
        stacked[row] = values
    return stacked
