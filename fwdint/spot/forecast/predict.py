"""From a spot fit and the firms to score, to their term structures."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.cross_section import CrossSection
from fwdint.spot.dynamics.autoregression import Motion
from fwdint.spot.dynamics.estimate import FirmEffects, is_series
from fwdint.spot.exposure import group_labels
from fwdint.spot.forecast.joint import joint_pds
from fwdint.spot.forecast.simulate import STEP, SpotForecast, bands, quantities
from fwdint.text import quoted
from fwdint.types import Array

if TYPE_CHECKING:
    from fwdint.spot.fit import SpotFit


@dataclass(frozen=True)
class SpotPrediction:
    fit: "SpotFit"
    forecast: SpotForecast
    effects: FirmEffects | None  # None unless estimated dynamics are in use

    @classmethod
    def of(
        cls,
        fit: "SpotFit",
        rows: CrossSection,
        steps: int,
        paths: int,
        seed: int,
        other_exits: bool = True,
        shift: Mapping[str, float] | None = None,
    ) -> "SpotPrediction":
        variables, date = fit._columns, fit.panel.locate(rows.date)
        state, effects = rows.design(variables)[:, 1:], None
        if steps == 1:
            still = np.zeros((len(variables),) * 2)
            motion = Motion(still, np.zeros_like(state), still)
        elif fit._given_dynamics is not None:
            motion = fit._given_dynamics._motion(rows.firms)
        else:
            # A file to score has one date, so its firms' histories are sought in the fitted panel.
            history = rows.panel if rows.period else fit.panel
            offset = fit.panel.locate(history.label(0))
            effects = fit._dynamics.firm_effects(history, date - offset, offset, rows.firms, state)
            motion = fit._dynamics.motion(effects)
        _warn_if_explosive(motion, steps, variables)
        names = list(fit._estimates) if other_exits else ["default"]
        covariates = [fit.model._covariates_of(name) for name in names]
        forecast = SpotForecast(
            estimates=tuple(fit._estimates[name] for name in names),
            columns=tuple(
                np.array([variables.index(n) for n in own], np.intp) for own in covariates
            ),
            state=state + _shifts(shift, variables),
            motion=motion,
            known=fit._exposure.before(min(max(date, 0), fit.panel.as_of)),
            group=_groups(fit, rows),
            gap=max(date - fit.panel.as_of, 0),
            steps=steps,
            paths=paths,
            seed=seed,
            stress=rows.stress,
            fixed=tuple(variables.index(name) for name in rows.stress.series),
        )
        return cls(fit, forecast, effects)

    def estimates(self) -> dict[str, Array]:
        return quantities(self.forecast.run(self.forecast.case), self.fit.panel.period_years)

    def table(self, rows: CrossSection, steps: list[int], level: float | None) -> pd.DataFrame:
        """See `SpotFit.term_structure`."""
        columns, index = self.estimates(), np.array(steps) - 1
        rows.require_numbers(np.isfinite(columns["pd"] + columns["survival"]).all(axis=1))
        if (doomed := ~np.isfinite(columns["hazard"][:, index]).all(axis=1)).any():
            warnings.warn(
                f"Firm {rows.firms[doomed][0]!r} is certain to exit, so its hazard rate is "
                f"infinite or undefined ({doomed.sum():,} such firms). Check its covariates.",
                FwdintWarning,
                stacklevel=3,
            )
        if level is not None:
            banded = {name: own for name, own in columns.items() if name != "other_exit"}
            for name, bounds in self.bands(banded, level).items():
                columns[f"{name}_lower"], columns[f"{name}_upper"] = bounds
        return rows.table(steps, {name: own[:, index] for name, own in columns.items()})

    def conditional_pds(self, horizons: list[int]) -> Iterator[tuple[str, Array]]:
        fit, given = self.fit, self.fit._given_dynamics
        if self.effects is not None:
            covariances = fit._dynamics.common, fit._dynamics.own
        elif given is not None:
            covariances = given.common_covariance, given.firm_covariance
        else:  # over one period, nothing moves
            covariances = (self.forecast.motion.covariance,) * 2
        return joint_pds(
            self.forecast, covariances, fit.model._entry.gamma_frailty == "firm", horizons
        )

    def bands(self, estimates: dict[str, Array], level: float) -> dict[str, tuple[Array, Array]]:
        self.fit._require_estimated()
        motions: Iterator[Motion] = iter(())
        if self.effects is not None:
            motions = self.fit._dynamics.variations(self.effects, STEP)
        return bands(self.forecast, motions, estimates, level)


def scenario_series(fit: "SpotFit") -> tuple[str, ...]:
    """The variables that are the same for all firms."""
    series, given = fit._columns, fit._given_dynamics
    if given is not None:
        # With few firms, a covariate can look common to all. Its own shocks tell it apart.
        own = given.firm_covariance.diagonal()
        series = tuple(name for name, size in zip(series, own, strict=True) if not size)
    series = tuple(name for name in series if is_series(fit.panel, name))
    if not series:
        raise InputError(
            f"This {fit.name} fit has no macro series among its covariates or drivers, so a "
            "scenario would change nothing. Fit it with one."
        )
    return series


def _shifts(shift: Mapping[str, float] | None, variables: tuple[str, ...]) -> Array:
    shift = {} if shift is None else shift
    if not isinstance(shift, Mapping) or not set(shift) <= set(variables):
        raise InputError(f"A shift gives a number to any of {quoted(variables)}; got {shift!r}.")
    for name, size in shift.items():
        if not (isinstance(size, Real) and np.isfinite(float(size))):
            raise InputError(f"The shift of {name!r} must be a finite number, not {size!r}.")
    return np.array([shift.get(name, 0.0) for name in variables], dtype=float)


def _groups(fit: "SpotFit", rows: CrossSection) -> NDArray[np.intp]:
    shared_by, names = fit.model._entry.gamma_frailty, rows.firms
    if shared_by is None:
        return np.zeros(len(names), np.intp)
    if shared_by == "group":
        if rows.panel.groups is None:
            raise InputError(
                f"{fit.name} needs each firm's industry. Add the column "
                f"{fit.panel._options()['group']!r} to the firms to score."
            )
        names = rows.panel.groups[rows.rows]
    index = pd.Index(group_labels(fit.panel, shared_by)[0]).get_indexer(pd.Index(names))
    if shared_by == "group" and (index < 0).any():
        warnings.warn(
            f"The industry {names[index < 0][0]!r} is not in the fitted panel, so its frailty has "
            "its prior distribution. Check its spelling.",
            FwdintWarning,
            stacklevel=5,
        )
    return index


def _warn_if_explosive(motion: Motion, steps: int, variables: tuple[str, ...]) -> None:
    roots = np.abs(np.linalg.eigvals(np.eye(len(variables)) - motion.reversion))
    if len(roots) and steps * np.log(max(roots.max(), 1)) > np.log(1.5):
        warnings.warn(
            f"The dynamics of {quoted(variables)} are explosive, with a root of {roots.max():.3f}, "
            "so long horizons are unreliable. Use a longer history, or fewer drivers.",
            FwdintWarning,
            stacklevel=5,
        )
