"""The covariates' dynamics, estimated from a panel.

Macro series follow a vector autoregression. Each firm covariate reverts to targets (`targets`), and
its date effects are regressed on the macro series in the same way. What those regressions leave are
the common shocks.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fwdint.data import Panel
from fwdint.errors import InputError
from fwdint.kernels.threads import one_blas_thread
from fwdint.spot.dynamics.autoregression import CovariateDynamics, StateEquation, covariance_root
from fwdint.spot.dynamics.targets import Reversion, Transitions, fit_reversion
from fwdint.text import quoted
from fwdint.types import Array, Mask


@dataclass(frozen=True)
class FirmEffects:
    """The posterior of each firm's random effect on its drift. All are (firms, variables)."""

    mean: Array
    sd: Array
    pivot: Array  # the value at which a firm's drift is best known


@dataclass(frozen=True)
class FittedDynamics:
    """The estimated dynamics of the covariates, with their standard errors."""

    variables: tuple[str, ...]
    reversions: dict[int, Reversion]  # of the firm covariates that move, by column
    reversion: Array  # (variables, variables), per period
    drift: Array  # (variables,), before the firm effects
    common: Array  # (variables, variables), the covariance of the shocks common to all firms
    idiosyncratic: Array  # (variables, variables), the covariance of one firm's shocks
    # One standard error of the regressions over dates, in independent directions.
    errors: Array  # (directions, variables, 1 + variables): the drift's, then the reversion's
    scale_errors: Array  # (variables,), relative, of each shock's standard deviation

    def firm_effects(
        self, history: Panel, until: int, offset: int, firms: NDArray[np.object_], state: Array
    ) -> FirmEffects:
        """The effects of `firms`, from the rows of `history` up to its period `until`.

        Its period 0 is the fitted panel's `offset`. `state`, (firms, variables), holds today's
        values, which stand in for the first values of a firm with no history.
        """
        pairs, values = Transitions.of(history, until), history._columns(self.variables)
        index = pd.Index(history.firms).get_indexer(pd.Index(firms))
        known = (index >= 0) & (pairs.first[index] >= 0)
        counts, date = pairs.counts[index] * known, np.arange(len(pairs.date_counts)) + offset
        by_firm, by_date = pairs.totals(values)
        # A residual is linear, so that of the average pair is the average residual.
        by_firm = by_firm[:, index] / counts.clip(1)[:, None]
        by_date = by_date / pairs.date_counts.clip(1)[:, None]
        mean, sd, pivot = np.zeros((3, *state.shape))
        for column, reversion in self.reversions.items():
            inside = len(reversion.date_effects)
            shared = np.append(reversion.date_effects, np.nan)[
                np.where(date < 0, inside, date.clip(max=inside))
            ]
            # On dates that the fit has not seen, the average firm stands in for the date's effect.
            shared = np.where(np.isnan(shared), reversion.residual(*by_date[..., column]), shared)
            residual = counts * reversion.residual(*by_firm[..., column])
            residual -= known * pairs.by_firm(shared[pairs.period])[index]
            weight = reversion.shrinkage(counts)
            first = np.where(known, values[pairs.first[index], column], state[:, column])
            mean[:, column] = reversion.first_slope * (first - reversion.centre)
            mean[:, column] += weight * residual
            sd[:, column] = np.sqrt(weight * reversion.variance)
            total = counts * by_firm[1, :, column]
            pivot[:, column] = weight * total + (1 - weight * counts) * first
        return FirmEffects(mean, sd, pivot)

    def motion(self, effects: FirmEffects) -> StateEquation:
        """The state equation of the firms that have these effects."""
        return StateEquation(
            self.reversion, self.drift + effects.mean, self.common + self.idiosyncratic
        )

    def variations(self, effects: FirmEffects, step: float) -> Iterator[StateEquation]:
        """The state equation moved by `step` standard errors, in each independent direction."""
        base, units = self.motion(effects), np.eye(len(self.variables))
        for error in step * self.errors:
            yield StateEquation(
                base.reversion + error[:, 1:], base.drift + error[:, 0], base.covariance
            )
        for column, reversion in self.reversions.items():
            yield replace(base, drift=base.drift + step * effects.sd * units[column])
            change = step * reversion.speed_error * units[column]
            drift = base.drift + change * effects.pivot
            yield StateEquation(base.reversion + np.diag(change), drift, base.covariance)
        for scale in 1 + step * (self.scale_errors * units)[self.scale_errors > 0]:
            yield replace(base, covariance=base.covariance * np.outer(scale, scale))

    def as_covariate_dynamics(self, panel: Panel) -> CovariateDynamics:
        """These dynamics in the public form, with targets or trends for the panel's firms."""
        state = np.zeros((len(panel.firms), len(self.variables)))
        effects = self.firm_effects(panel, int(panel.period[-1]), 0, panel.firms, state)
        drift, reverting = self.motion(effects).drift, self.reversion.diagonal() != 0
        state[:, reverting] = np.linalg.solve(
            self.reversion[np.ix_(reverting, reverting)], drift.T[reverting]
        ).T
        trends = drift - state @ self.reversion.T

        def named(table: Array, chosen: Mask) -> dict[str, float | dict[str, float]]:
            return {
                self.variables[column]: dict(zip(panel.firms, table[:, column], strict=True))
                if column in self.reversions
                else float(table[0, column])
                for column in np.flatnonzero(chosen).tolist()
            }

        targets = named(state, reverting)
        return CovariateDynamics(
            self.variables,
            self.reversion,
            targets,
            self.common,
            self.idiosyncratic,
            named(trends, ~reverting),
        )


def is_series(panel: Panel, name: str) -> bool:
    """Whether a column is a macro series: the same for all firms on each date."""
    try:
        panel.series([name])
    except InputError:
        return False
    return True


def check_drivers(panel: Panel, drivers: Mapping[str, Sequence[str]]) -> None:
    """Refuse a driver that is not a macro series."""
    for name in dict.fromkeys(name for names in drivers.values() for name in names):
        if not is_series(panel, name):
            raise InputError(
                f"{name!r} cannot be a driver: it is not a series that is the same for all firms "
                "on each date. Choose a macro series."
            )


def fit_dynamics(
    panel: Panel, variables: tuple[str, ...], drivers: Mapping[str, Sequence[str]]
) -> FittedDynamics:
    """Estimate the variables' dynamics. `drivers` limits the series in a variable's drift."""
    with one_blas_thread():
        return _estimate(panel, variables, drivers)


def _estimate(
    panel: Panel, variables: tuple[str, ...], drivers: Mapping[str, Sequence[str]]
) -> FittedDynamics:
    size, dates = len(variables), int(panel.period[-1])
    values, pairs = panel._columns(variables), Transitions.of(panel, dates)
    is_macro = np.array([is_series(panel, name) for name in variables], dtype=bool)
    levels, changes = np.zeros((dates + 1, size)), np.zeros((dates, size))
    drift, moving = np.zeros(size), np.zeros(size, bool)
    reversions: dict[int, Reversion] = {}
    shocks = np.zeros((size, len(pairs.firm)))
    for column, name in enumerate(variables):
        series = values[:, column].copy()
        if is_macro[column]:
            levels[:, column] = panel.series([name])[:, 0]
            changes[:, column] = np.diff(levels[:, column])
            steps = changes[np.isfinite(changes[:, column]), column]
        else:
            steps = series[pairs.after] - series[pairs.before]
        if len(steps) and np.ptp(steps) <= 1e-12 * np.abs(series).max():
            drift[column] = steps.mean()  # a constant, or a clock such as a firm's age
            continue
        moving[column] = True
        if not is_macro[column]:
            if len(steps) < np.count_nonzero(pairs.date_counts) + 10:
                raise _too_short([name], "more firms with rows on consecutive dates")
            covariate = reversions[column] = fit_reversion(pairs, series, dates)
            changes[:, column] = covariate.date_effects
            unexplained = covariate.residual(
                steps, series[pairs.before], series[pairs.first][pairs.firm]
            )
            shocks[column] = unexplained - covariate.date_effects[pairs.period]
            shocks[column] -= (covariate.shrinkage(pairs.counts) * pairs.by_firm(shocks[column]))[
                pairs.firm
            ]

    names, known = np.array(variables, dtype=object), np.isfinite(changes[:, moving]).all(axis=1)
    reversion, residuals = np.zeros((size, size)), np.zeros((size, int(known.sum())))
    influence = np.zeros((size, 1 + size, residuals.shape[1]))
    for column in np.flatnonzero(moving).tolist():
        allowed = [*drivers.get(variables[column], variables), variables[column]]
        used = np.flatnonzero(is_macro & moving & np.array([name in allowed for name in variables]))
        if known.sum() < 2 * len(used) + 2:
            raise _too_short(names[moving], f"{2 * len(used) + 2} pairs of consecutive dates")
        influence[column, np.append(0, 1 + used)] = _least_squares(
            levels[:-1][known][:, used], names[used]
        )
        fitted = influence[column] @ changes[known, column]
        drift[column], reversion[column] = fitted[0], fitted[1:]
        residuals[column] = (
            changes[known, column] - fitted[0] + levels[:-1][known][:, used] @ fitted[1 + used]
        )
        residuals[column] /= np.sqrt(known.sum() - 1 - len(used))
    for column, covariate in reversions.items():
        reversion[column, column] = covariate.speed
        drift[column] += covariate.speed * covariate.centre
        shocks[column] *= np.sqrt(covariate.variance / max(shocks[column] @ shocks[column], 1e-300))

    by_date, firm = residuals @ residuals.T, shocks @ shocks.T
    # A date's effect holds the average of that date's idiosyncratic shocks too.
    firms_by_date = np.bincount(pairs.period, minlength=dates)[known]
    root = covariance_root(by_date - (firm * np.mean(1 / firms_by_date) if reversions else 0))
    common = root @ root.T
    total = np.where(moving, (common + firm).diagonal(), 1).clip(1e-300)
    noise = by_date.diagonal() ** 2 / max(known.sum(), 1) + firm.diagonal() ** 2 / max(
        len(pairs.firm), 1
    )
    errors = _directions(influence, by_date)
    return FittedDynamics(
        variables, reversions, reversion, drift, common, firm, errors, np.sqrt(noise / 2) / total
    )


def _least_squares(series: Array, names: NDArray[np.object_]) -> Array:
    """The matrix that takes changes to the drift and the reversion: (1 + series, dates)."""
    centre, scale = series.mean(axis=0), series.std(axis=0).clip(1e-300)
    standard = (series - centre) / scale
    if len(names) and np.linalg.svd(standard, compute_uv=False)[-1] < 1e-7:
        raise InputError(
            f"The dynamics cannot be estimated: the series {quoted(names.tolist())} are collinear "
            "or constant. Leave one out of the drivers."
        )
    slopes = -np.linalg.pinv(standard) / scale[:, None]
    return np.vstack([1 / len(series) + centre @ slopes, slopes])


def _directions(influence: Array, shocks: Array) -> Array:
    """A root of the regressions' joint covariance, in the shape of `FittedDynamics.errors`."""
    size = len(shocks)
    flat = influence.reshape(size * (1 + size), influence.shape[2])
    covariance = (flat @ flat.T) * np.kron(shocks, np.ones((1 + size, 1 + size)))
    used = covariance.diagonal() > 0
    directions = np.zeros((int(used.sum()), len(flat)))
    directions[:, used] = covariance_root(covariance[np.ix_(used, used)]).T
    return directions.reshape(len(directions), size, 1 + size)


def _too_short(names: Sequence[str] | NDArray[np.object_], need: str) -> InputError:
    return InputError(
        f"Looking beyond one period needs the dynamics of {quoted(list(names))}, and estimating "
        f"those needs {need}. Supply a longer history, or ask for a horizon of 1."
    )
