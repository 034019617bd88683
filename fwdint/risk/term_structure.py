"""Cumulative default, other-exit and survival probabilities (14), averaged over factor paths.

In a spot model, other exits move with the covariates, so they do not factor out of the average over
paths as they do in a forward model (Duffie-Saita-Wang 1, 2).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwdint.kernels.elementary import event_chance
from fwdint.kernels.lanes import at_least, double, from_lanes, load, store, to_lanes
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.risk.conditional import exits
from fwdint.types import Array


@dataclass(frozen=True)
class IntensityPaths:
    """Intensities per period. Along a path, a firm's default intensity is default * common."""

    default: Array  # (firms, steps)
    other: Array  # (firms, steps)
    common: Array  # (paths, steps), equally likely


@dataclass(frozen=True)
class TermStructure:
    """Probabilities by the end of each step, of shape (firms, steps). The three add up to one."""

    default: Array
    other: Array
    survival: Array


def term_structure(paths: IntensityPaths) -> TermStructure:
    """Within a period, default comes first: only a firm that escapes it can leave otherwise."""
    common = np.ascontiguousarray(paths.common)

    def escape_default(firms: slice) -> Array:
        hazards = to_lanes(paths.default[firms], np.float64)
        chances = np.zeros_like(hazards)
        _first_default(hazards, common, chances)
        return from_lanes(chances, firms.stop - firms.start)

    # Other exits do not depend on the path, so they factor out of the average.
    parts = map_chunks(escape_default, len(paths.default), 256)
    alone = np.concatenate(parts) if parts else np.empty(paths.default.shape)
    no_default = np.maximum(1 - np.cumsum(alone, axis=1), 0)
    stayed = np.exp(-np.cumsum(paths.other, axis=1))
    stayed_before = np.hstack([np.ones((len(stayed), 1)), stayed[:, :-1]])
    return TermStructure(
        default=np.minimum(np.cumsum(alone * stayed_before, axis=1), 1),
        other=np.cumsum(no_default * stayed_before * -np.expm1(-paths.other), axis=1),
        survival=no_default * stayed,
    )


@compiled
def _first_default(hazards: Array, common: Array, out: Array) -> None:
    """The chance of defaulting in each step, were there no other exits."""
    share = 1 / len(common)
    for block in range(len(hazards)):
        for path in range(len(common)):
            alive = double(share)
            for step in range(common.shape[1]):
                lost = alive * event_chance(load(hazards, block, step) * common[path, step])
                store(load(out, block, step) + lost, out, block, step)
                alive -= lost


@dataclass(frozen=True)
class Steps:
    """The chance of each kind of exit in each step, and of surviving it: (firms, steps)."""

    default: Array
    other: Array
    survival: Array


def average_over_paths(
    own: Array, common: Array, frailty: Callable[[slice], Array], competing: bool
) -> Steps:
    """A firm's hazard is own * common, and for default, which comes first, also its frailty.

    Parameters
    ----------
    own, common
        Of shapes (firms, steps, intensities) and (paths, steps, intensities).
    frailty
        For some firms, an array of shape (firms, paths).
    competing
        Whether exits race within a period. If not, only a firm that escapes default can leave.
    """
    flat, shared = own.reshape(len(own), -1), np.ascontiguousarray(common)

    def some(firms: slice) -> Array:
        hazards = to_lanes(flat[firms], np.float64)
        out = np.zeros((len(hazards), 3 * own.shape[1], hazards.shape[2]))
        _accumulate(hazards, shared, to_lanes(frailty(firms), np.float64), competing, out)
        return from_lanes(out, firms.stop - firms.start)

    result = np.concatenate(map_chunks(some, len(own), 256))
    return Steps(result[:, 0::3], result[:, 1::3], result[:, 2::3])


@compiled
def _accumulate(hazards: Array, common: Array, frailty: Array, competing: bool, out: Array) -> None:
    paths, steps, kinds = common.shape
    for block in range(len(hazards)):
        for path in range(paths):
            alive, scale = double(1 / paths), load(frailty, block, path)
            for step in range(steps):
                default = load(hazards, block, step * kinds) * common[path, step, 0] * scale
                other = left = double(0.0)
                for kind in range(1, kinds):
                    other += load(hazards, block, step * kinds + kind) * common[path, step, kind]
                if kinds == 1:  # half the work
                    lost = alive * event_chance(default)
                else:
                    lost, left = exits(alive, default, other, competing)
                alive = at_least(alive - lost - left, 0.0)
                store(load(out, block, 3 * step) + lost, out, block, 3 * step)
                store(load(out, block, 3 * step + 1) + left, out, block, 3 * step + 1)
                store(load(out, block, 3 * step + 2) + alive, out, block, 3 * step + 2)
