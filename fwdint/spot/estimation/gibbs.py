"""The Gibbs sampler of the frailties, run as several chains at once.

A sweep draws each exit's time within its period; the gamma frailties, which are then conjugate;
and the whole path of the time frailty, backwards on a grid, with any period shocks integrated out
and then drawn. A Metropolis step then shifts the path's level and the gamma frailties' oppositely,
a direction in which the other steps move slowly.
"""

from dataclasses import dataclass

import numpy as np

from fwdint.spot.estimation.gamma import integrate
from fwdint.spot.estimation.path_prior import path_prior
from fwdint.spot.estimation.time_frailty import WideningGrid
from fwdint.spot.exposure import Exposure, Hazards
from fwdint.spot.parameters import SpotParameters
from fwdint.types import Array

# The sweeps discarded. They are few because the chains start near the posterior.
_BURN_IN = 4


@dataclass(frozen=True)
class GibbsDraws:
    """The sampler's draws, after its burn-in.

    Given a draw, a group's frailty is gamma with shape 1 / variance + its exits.
    """

    paths: Array  # (sweeps, chains, periods), loading * F + shock_sd * e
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
    widening, kept_paths, kept_exposures = WideningGrid(rows, parameters, refine), [], []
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
        if not parameters.varies_by_period:
            continue
        totals = frailty @ hazards.sums
        np.add.at(totals.T, rows.event_period, (lived * frailty[:, rows.event_group]).T)
        while True:
            grid = widening.grid
            logs = grid.shock.poisson(rows.period_counts[:, None], totals.T)
            chosen = grid.sample_indices(
                grid.filter(grid.shock.average(logs))[0], len(paths), random
            )
            factor, shocks = grid.points[chosen], grid.shock.draw(logs, chosen.T, random).T
            if widening.holds(np.abs(factor).max() < grid.points[-1] - 2, shocks.mean(axis=0)):
                break
        paths = parameters.loading * factor + parameters.shock_sd * shocks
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
    level = path_prior(parameters, paths.shape[1]).precision.sum(axis=0)
    pull, precision = paths @ level, level.sum()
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
