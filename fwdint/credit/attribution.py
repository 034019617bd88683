"""The Aumann-Shapley split of the difference between two PDs.

In every model a firm's log hazards, by step and intensity, are a sum of terms plus noise that is
common to all firms. Let all the terms move together, along a straight line, from one set of values
to another. A term's part is the integral along that line of the PD's gradient times the term's
change. The parts add up to the change in the PD, no order of the terms is involved, and a term that
does not change gets nothing.

The integral is by Gauss-Legendre quadrature, and the noise's paths are pooled into strata. What
that leaves of the exact difference is shared among the parts, in proportion to their sizes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from fwdint.kernels.elementary import event_chance, exp
from fwdint.kernels.lanes import (
    WIDTH,
    at_least,
    at_most,
    double,
    from_lanes,
    load,
    store,
    to_lanes,
)
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.risk.term_structure import average_over_paths
from fwdint.types import Array, Index

# Strata of the paths, at equal steps of their normal score, so that the tail has its own.
_STRATA_EDGES = ndtr(np.linspace(-2, 3.5, 15))
# The line is cut into pieces over which no log hazard moves by more than this, up to a number of
# pieces, and each has so many nodes. They integrate an exponential to 1e-6.
_PIECE, _MOST_PIECES, _NODES = 4.0, 64, 5
# Log hazards are kept within this of zero, so that their products stay finite.
_LARGEST_LOG = 100.0
_FIRMS_PER_TASK = 256


@dataclass(frozen=True)
class LogHazards:
    """Some firms' log hazards per period, as a sum of terms.

    They are `level` + `deviations` @ `slopes`, plus `frailty` for default, which is the first
    intensity. Along a path, the hazards are multiplied by `noise`.

    Attributes
    ----------
    level : (steps, intensities)
        Those of the baseline firm, whose covariates are the calibration sample's means.
    names, deviations, slopes
        Each term's variable, its distance from the baseline's, (firms, terms), and its effect,
        (terms, steps, intensities). Several terms may have one variable, which may be "frailty".
    frailty : (steps,), or None
        The time frailty's expected term.
    noise : (paths, steps, intensities)
    competing
        See `fwdint.risk.conditional.exits`.
    """

    level: Array
    names: tuple[str, ...]
    deviations: Array
    slopes: Array
    frailty: Array | None
    noise: Array
    competing: bool = False

    def baseline_pd(self) -> float:
        """The baseline firm's PD by the last step, when the frailty is expected to be zero."""
        hazards = np.exp(np.clip(self.level, -_LARGEST_LOG, _LARGEST_LOG))[None]
        ones = np.ones((1, len(self.noise)))
        steps = average_over_paths(hazards, self.noise, lambda _: ones, self.competing)
        return min(float(steps.default.sum()), 1.0)


def mean_gradients(start: Array, change: Array, noise: Array, competing: bool) -> Array:
    """The PD's gradient in the log hazards, averaged along the line from `start` by `change`.

    The three have the shape (firms, steps, intensities). `noise` is as in `LogHazards`.
    """
    strata, shares = _stratify(noise)
    widest = np.abs(change).max(axis=(1, 2), initial=0)
    pieces = 2 ** np.ceil(np.log2(np.clip(widest / _PIECE, 1, _MOST_PIECES)))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    gradients = np.zeros(change.shape)

    def integrate(firms: Index, count: int) -> None:
        places = ((np.arange(count)[:, None] + (nodes + 1) / 2) / count).ravel()
        lengths = np.tile(weights / 2 / count, count)

        def task(chunk: slice) -> None:
            chosen = firms[chunk]
            ends = [
                to_lanes(x[chosen].reshape(len(chosen), -1), np.float64) for x in (start, change)
            ]
            out = np.zeros_like(ends[0])
            _add_gradients(ends[0], ends[1], places, lengths, strata, shares, competing, out)
            gradients[chosen] = from_lanes(out, len(chosen)).reshape(-1, *change.shape[1:])

        map_chunks(task, len(firms), _FIRMS_PER_TASK)

    for count in np.unique(pieces):
        integrate(np.flatnonzero(pieces == count), int(count))
    return gradients


def reconcile(parts: Array, totals: Array) -> Array:
    """The parts, (firms, parts), with each firm's gap to its total shared in proportion to size.

    If all of a firm's parts are zero, the last takes the gap.
    """
    sizes = np.abs(parts)
    sizes[~sizes.any(axis=1), -1] = 1
    return parts + (totals - parts.sum(axis=1))[:, None] * (sizes / sizes.sum(axis=1)[:, None])


def _stratify(noise: Array) -> tuple[Array, Array]:
    """The mean path in each stratum of the total multiplier of default, and the strata's shares.

    The means keep the average multiplier, which is all that a small PD depends on.
    """
    if not np.ptp(noise, axis=0).any():
        return np.ascontiguousarray(noise[:1]), np.ones(1)
    order = np.argsort(noise[:, :, 0].sum(axis=1), kind="stable")
    groups = [
        g for g in np.split(order, np.round(_STRATA_EDGES * len(order)).astype(int)) if len(g)
    ]
    means = np.array([noise[group].mean(axis=0) for group in groups])
    return means, np.array([len(group) / len(order) for group in groups])


@compiled
def _add_gradients(
    start: Array,
    change: Array,
    places: Array,
    lengths: Array,
    strata: Array,
    shares: Array,
    competing: bool,
    out: Array,
) -> None:
    """Add the weighted gradients at `places` on the line to `out`.

    `start`, `change` and `out` are (blocks, steps * intensities, lanes), and a lane holds one firm.
    A forward pass finds the chance of being alive at each step's start, and a backward pass the PD
    over the remaining steps.
    """
    steps, kinds = strata.shape[1:]
    hazards, kept = np.empty((steps * kinds, WIDTH)), np.empty((steps, 4, WIDTH))
    for block in range(len(start)):
        for node in range(len(places)):
            for cell in range(steps * kinds):
                log = load(start, block, cell) + load(change, block, cell) * places[node]
                store(exp(at_most(at_least(log, -_LARGEST_LOG), _LARGEST_LOG)), hazards, cell)
            for stratum in range(len(strata)):
                alive = double(lengths[node] * shares[stratum])
                for step in range(steps):
                    default = load(hazards, step * kinds) * strata[stratum, step, 0]
                    total = default
                    for kind in range(1, kinds):
                        total += load(hazards, step * kinds + kind) * strata[stratum, step, kind]
                    gone = event_chance(total)
                    store(alive, kept, step, 0)
                    store(default, kept, step, 1)
                    store(at_least(total, 1e-300), kept, step, 2)
                    store(gone, kept, step, 3)
                    alive -= alive * gone
                later = double(0.0)
                for step in range(steps - 1, -1, -1):
                    alive, default = load(kept, step, 0), load(kept, step, 1)
                    total, gone = load(kept, step, 2), load(kept, step, 3)
                    stay = double(1.0) - gone
                    # `lost` is the step's chance of default. Its derivative in any hazard is
                    # `by_any`, and in the log of default's hazard it has `by_default` besides.
                    if competing:
                        lost = by_default = gone * (default / total)
                        by_any = (stay - gone / total) * (default / total)
                    else:
                        lost = gone if kinds == 1 else event_chance(default)
                        by_default, by_any = default * (double(1.0) - lost), double(0.0)
                    by_any -= stay * later
                    for kind in range(kinds):
                        cell = step * kinds + kind
                        slope = load(hazards, cell) * strata[stratum, step, kind] * by_any
                        if kind == 0:
                            slope += by_default
                        store(load(out, block, cell) + alive * slope, out, block, cell)
                    later = lost + stay * later
