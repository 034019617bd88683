"""Recursive estimates without the jumps between a curve and its mirror image.

A conditioned series' surprises are symmetric. If the series is a covariate too, its curve absorbs
the expected change, and gamma(k) fits as well as -gamma(k). The sampler then turns from one to the
other at a date that depends on its seed, and an interval would take that jump for an error.
"""

import numpy as np
import xarray as xr

from fwdint.data import Panel
from fwdint.forward.dynamics import MacroDynamics, estimate_dynamics, expected_changes
from fwdint.forward.nelson_siegel import evaluate_curves
from fwdint.forward.terms import Scaling, Terms
from fwdint.types import Array


def align_signs(
    estimates: xr.Dataset, terms: Terms, tied: bool, panel: Panel, scaling: Scaling
) -> xr.Dataset:
    """The recursive estimates, each replaced by its mirror image if the last has the other sign.

    `tied` says whether the last estimate ties with its image. If not, a sign that drifted is
    real, and only what came before a restart of the sampler is turned.
    """
    estimates, series = estimates.copy(deep=True), panel.series(terms.macro)
    curves, parameters = estimates["curves"].to_numpy(), estimates["nelson_siegel"].to_numpy()
    # Each date takes its sign from the last date before the next restart.
    ends = np.flatnonzero(np.append(estimates["restarts"].to_numpy()[1:] > 0, True) | tied)
    deciding = ends[np.searchsorted(ends, np.arange(len(curves)))]
    for name in terms.unsigned_changes:
        row = terms.names.index(name)
        if not (tied or terms.macro[row - terms.first_macro] in terms.covariates):
            continue
        for date in np.flatnonzero(curves[deciding, row] @ curves[-1, row] < 0):
            dynamics = estimate_dynamics(series[: int(estimates["period"][date]) + 1], terms.macro)
            shifts = _absorbed(curves[date, row], row - terms.first_macro, terms, dynamics)
            curves[date] += shifts
            # The intercept's parameters are those at average covariates.
            shifts[0] += scaling.centre @ shifts
            for term in np.flatnonzero(shifts.any(axis=1)):
                decay, free = parameters[date, term, 3], 1 if terms.names[term] in terms.flat else 3
                basis = evaluate_curves(np.eye(3)[None], np.full((1, 3), decay), shifts.shape[1])[0]
                parameters[date, term, :free] += np.linalg.lstsq(basis[:free].T, shifts[term])[0]
            curves[date, row] *= -1
            parameters[date, row, :3] *= -1
    return estimates


def _absorbed(change: Array, column: int, terms: Terms, dynamics: MacroDynamics) -> Array:
    """What keeps the expected log intensity as it was, when one series' curve `change` is negated.

    It is added to the curves, (terms, steps), of the intercept and the series among the covariates.
    """
    units = dynamics.mean + np.eye(len(terms.macro))
    slopes = 2 * change * expected_changes(dynamics, units, len(change))[:, :, column]
    shifts = np.zeros((len(terms.names), len(change)))
    for name, slope, mean in zip(terms.macro, slopes, dynamics.mean, strict=True):
        if name in terms.covariates:
            row = terms.names.index(name)
            shifts[row] = slope.mean() if name in terms.flat else slope
            shifts[0] -= shifts[row] * mean
    return shifts
