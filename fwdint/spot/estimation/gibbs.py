"""The Gibbs sampler of the frailties, run as several chains at once.

A sweep draws each exit's time within its period; the gamma frailties, which are then conjugate;
and the whole path of the time frailty, backwards on a grid. A Metropolis step then shifts the
path's level and the gamma frailties' oppositely, a direction in which the other steps move slowly.
"""

from dataclasses import dataclass

import numpy as np

from fwdint.spot.estimation.gamma import integrate
from fwdint.spot.estimation.paths import innovations
from fwdint.spot.estimation.time_frailty import widening_grids
from fwdint.spot.exposure import LOG_CEILING, Exposure, Hazards
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array

# The sweeps discarded. They are few because the chains start near the posterior.
_BURN_IN = 4


@dataclass(frozen=True)
class GibbsDraws:
    """The sampler's draws, after its burn-in.

    Given a draw, a group's frailty is gamma with shape 1 / variance + its exits.
    """

    paths: Array  # (sweeps, chains, periods), the time frailty's term in the log intensity
    exposures: Array  # (sweeps, chains, groups), to add to 1 / variance for the gamma's rate


def gibbs(
    rows: Exposure,
    parameters: SpotParameters,
    paths: Array,
    sweeps: int,
    random: np.random.Generator,
    refine: int = 1,
    keep_exposures: bool = False,
) -> GibbsDraws:
    """Run the chains for `sweeps` after the burn-in.

    They start from `paths`, (chains, periods), which should be near the posterior. `refine` divides
    the grid's spacing. Without `keep_exposures`, the draws' exposures are empty.
    """
    hazards, variance = rows.hazards(parameters.coefficients), parameters.variance
    frailty = integrate(rows, hazards, paths, variance).frailty
    grids = widening_grids(rows, parameters, refine)
    grid, kept_paths, kept_exposures = next(grids), [], []
    for sweep in range(_BURN_IN + sweeps):
        growth = np.exp(paths)
        lived = _hazard_until_exit(rows, hazards, growth, frailty, random)
        exposure = growth @ hazards.sums.T
        np.add.at(exposure.T, rows.event_group, (lived * growth[:, rows.event_period]).T)
        if sweep >= _BURN_IN:
            kept_paths.append(paths)
            kept_exposures.append(exposure if keep_exposures else np.empty((len(paths), 0)))
        if variance:
            shapes = 1 / variance + rows.group_counts
            frailty = random.standard_gamma(shapes, exposure.shape) / (1 / variance + exposure)
        if not parameters.loading:
            continue
        totals = frailty @ hazards.sums
        np.add.at(totals.T, rows.event_period, (lived * frailty[:, rows.event_group]).T)
        while True:
            effect = np.minimum(parameters.loading * grid.points, LOG_CEILING)
            by_date = rows.period_counts[:, None, None] * effect
            filtered = grid.filter(by_date - totals.T[:, :, None] * np.exp(effect))[0]
            factor = grid.sample(filtered, len(paths), random)
            if np.abs(factor).max() < grid.points[-1] - 2:
                break
            grid = next(grids)
        paths = parameters.loading * factor
        if variance:
            shift = _shift_level(paths, frailty, parameters, random)
            paths, frailty = paths + shift, frailty * np.exp(-shift)
    return GibbsDraws(np.array(kept_paths), np.array(kept_exposures))


def _hazard_until_exit(
    rows: Exposure, hazards: Hazards, growth: Array, frailty: Array, random: np.random.Generator
) -> Array:
    """Each exit's hazard before frailties, times a draw of the share of its period lived."""
    if rows.exact:
        return np.zeros((len(growth), len(rows.events)))
    plain = np.exp(hazards.log_events)
    hazard = np.maximum(plain * growth[:, rows.event_period] * frailty[:, rows.event_group], 1e-200)
    return plain * -np.log1p(random.random(hazard.shape) * np.expm1(-hazard)) / hazard


def _shift_level(
    paths: Array, frailty: Array, parameters: SpotParameters, random: np.random.Generator
) -> Array:
    """A shift of each path, to be taken from its log gamma frailties, by Metropolis steps.

    The likelihood does not change, so only the priors enter.
    """
    level = innovations(np.ones((1, paths.shape[1])), parameters)[0]
    pull, precision = innovations(paths, parameters) @ level, level @ level
    shape, groups, total = 1 / parameters.variance, frailty.shape[1], frailty.sum(axis=1)

    def log_density(shift: Array) -> Array:
        gamma = shape * (groups * shift + total * np.exp(-shift))
        return -shift * (pull + precision * shift / 2) - gamma

    shift, scale = np.zeros(len(paths)), 2.4 / np.sqrt(precision + shape * groups)
    for _ in range(8):
        trial = shift + scale * random.standard_normal(len(shift))
        accepted = log_density(trial) - log_density(shift) > -random.exponential(size=len(shift))
        shift = np.where(accepted, trial, shift)
    return shift[:, None]
