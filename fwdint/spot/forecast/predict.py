"""From a spot fit's results and the firms to score, to their term structures."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fwdint.data import Panel
from fwdint.errors import FwdintWarning, InputError
from fwdint.fitting.cross_section import CrossSection
from fwdint.spot.dynamics.autoregression import CovariateDynamics, StateEquation
from fwdint.spot.dynamics.estimate import FirmEffects, FittedDynamics, is_series
from fwdint.spot.exposure import Exposure, group_labels
from fwdint.spot.forecast.joint import joint_pds
from fwdint.spot.forecast.simulate import STEP, SpotForecast, bands, quantities
from fwdint.spot.parameters import Estimate
from fwdint.spot.settings import SpotSettings
from fwdint.text import quoted
from fwdint.types import Array, Index


@dataclass(frozen=True)
class PredictionInputs:
    """What a prediction needs of a spot fit."""

    model: SpotSettings
    panel: Panel  # the fitted one
    estimates: dict[str, Estimate]  # by intensity, default first
    exposure: Exposure  # of the default intensity, on which the frailties are filtered
    variables: tuple[str, ...]  # the covariates and their drivers, in the order of the state
    given_dynamics: CovariateDynamics | None
    # Called only when needed: a one-period PD must not fail on a panel too short for dynamics.
    fitted_dynamics: Callable[[], FittedDynamics]


@dataclass(frozen=True)
class SpotPrediction:
    """A forecast for some firms on one date, and the results that a fit asks of it."""

    inputs: PredictionInputs
    forecast: SpotForecast
    effects: FirmEffects | None  # None unless estimated dynamics are in use

    @classmethod
    def of(
        cls,
        inputs: PredictionInputs,
        rows: CrossSection,
        steps: int,
        paths: int,
        seed: int,
        other_exits: bool = True,
    ) -> "SpotPrediction":
        """Set up the forecast of `rows` over `steps` periods. See `SpotFit.term_structure`."""
        variables, date = inputs.variables, inputs.panel.locate(rows.date)
        state, effects = rows.panel._columns(variables, rows.rows), None
        if steps == 1:
            still = np.zeros((len(variables),) * 2)
            motion = StateEquation(still, np.zeros_like(state), still)
        elif inputs.given_dynamics is not None:
            motion = inputs.given_dynamics._motion(rows.firms)
        else:
            # A file to score has one date, so its firms' histories are sought in the fitted panel.
            history = rows.panel if rows.period else inputs.panel
            offset = inputs.panel.locate(history.label(0))
            fitted = inputs.fitted_dynamics()
            effects = fitted.firm_effects(history, date - offset, offset, rows.firms, state)
            motion = fitted.motion(effects)
        _warn_if_explosive(motion, steps, variables)
        names = list(inputs.estimates) if other_exits else ["default"]
        covariates = [inputs.model._covariates_of(name) for name in names]
        forecast = SpotForecast(
            estimates=tuple(inputs.estimates[name] for name in names),
            columns=tuple(
                np.array([variables.index(n) for n in used], np.intp) for used in covariates
            ),
            state=state,
            motion=motion,
            known=inputs.exposure.before(min(max(date, 0), inputs.panel.as_of)),
            group=_groups(inputs, rows),
            gap=max(date - inputs.panel.as_of, 0),
            steps=steps,
            paths=paths,
            seed=seed,
            stress=rows.stress,
            moves=rows.moves(variables),
            fixed=tuple(variables.index(name) for name in rows.stress.series),
        )
        return cls(inputs, forecast, effects)

    def estimates(self) -> dict[str, Array]:
        """The columns of the term structure by name, each (firms, steps)."""
        return quantities(self.forecast.run(self.forecast.case), self.inputs.panel.period_years)

    def table(self, rows: CrossSection, steps: list[int], level: float | None) -> pd.DataFrame:
        """The table of `SpotFit.term_structure`, at the horizons `steps`."""
        columns, index = self.estimates(), np.array(steps) - 1
        rows.require_numbers(np.isfinite(columns["pd"] + columns["survival"]).all(axis=1))
        if (certain := ~np.isfinite(columns["hazard"][:, index]).all(axis=1)).any():
            warnings.warn(
                f"Firm {rows.firms[certain][0]!r} is certain to exit, so its hazard rate is "
                f"infinite or undefined ({certain.sum():,} such firms). Check its covariates.",
                FwdintWarning,
                stacklevel=3,
            )
        if level is not None:
            banded = {name: values for name, values in columns.items() if name != "other_exit"}
            for name, bounds in self.bands(banded, level).items():
                columns[f"{name}_lower"], columns[f"{name}_upper"] = bounds
        return rows.table(steps, {name: values[:, index] for name, values in columns.items()})

    def conditional_pds(self, horizons: list[int]) -> Iterator[tuple[str, Array]]:
        """Each variant's name, and its PDs by horizon, path and firm. See `joint_pds`."""
        inputs, given = self.inputs, self.inputs.given_dynamics
        if self.effects is not None:
            fitted = inputs.fitted_dynamics()
            covariances = fitted.common, fitted.idiosyncratic
        elif given is not None:
            covariances = given.common_covariance, given.firm_covariance
        else:  # over one period, nothing moves
            covariances = (self.forecast.motion.covariance,) * 2
        return joint_pds(
            self.forecast, covariances, inputs.model._entry.gamma_frailty == "firm", horizons
        )

    def bands(self, estimates: dict[str, Array], level: float) -> dict[str, tuple[Array, Array]]:
        """Confidence bounds around `estimates`, from errors in the intensities and dynamics."""
        motions: Iterator[StateEquation] = iter(())
        if self.effects is not None:
            motions = self.inputs.fitted_dynamics().variations(self.effects, STEP)
        return bands(self.forecast, motions, estimates, level)


def scenario_series(
    model_name: str, panel: Panel, variables: tuple[str, ...], given: CovariateDynamics | None
) -> tuple[str, ...]:
    """The variables that a scenario may fix: those that are the same for all firms."""
    series = variables
    if given is not None:
        # With few firms, a covariate can look common to all. Idiosyncratic shocks tell it apart.
        variances = given.firm_covariance.diagonal()
        series = tuple(name for name, size in zip(series, variances, strict=True) if not size)
    series = tuple(name for name in series if is_series(panel, name))
    if not series:
        raise InputError(
            f"This {model_name} fit has no macro series among its covariates or drivers, so a "
            "scenario for one would change nothing. Fit it with one."
        )
    return series


def _groups(inputs: PredictionInputs, rows: CrossSection) -> Index:
    """Each row's index among the fitted panel's gamma frailties, or -1 for a new one."""
    shared_by, names = inputs.model._entry.gamma_frailty, rows.firms
    if shared_by is None:
        return np.zeros(len(names), np.intp)
    if shared_by == "group":
        if rows.panel.groups is None:
            raise InputError(
                f"{inputs.model.name} needs each firm's industry. Add the column "
                f"{inputs.panel._options()['group']!r} to the firms to score."
            )
        names = rows.panel.groups[rows.rows]
    index = pd.Index(group_labels(inputs.panel, shared_by)[0]).get_indexer(pd.Index(names))
    if shared_by == "group" and (index < 0).any():
        warnings.warn(
            f"The industry {names[index < 0][0]!r} is not in the fitted panel, so its frailty has "
            "its prior distribution. Check its spelling.",
            FwdintWarning,
            stacklevel=5,
        )
    return index


def _warn_if_explosive(motion: StateEquation, steps: int, variables: tuple[str, ...]) -> None:
    """Warn if the dynamics magnify a deviation by more than half over the horizon."""
    roots = np.abs(np.linalg.eigvals(np.eye(len(variables)) - motion.reversion))
    if len(roots) and steps * np.log(max(roots.max(), 1)) > np.log(1.5):
        warnings.warn(
            f"The dynamics of {quoted(variables)} are explosive, with a root of {roots.max():.3f}, "
            "so long horizons are unreliable. Use a longer history, or fewer drivers.",
            FwdintWarning,
            stacklevel=5,
        )
