"""Cumulative default, other-exit and survival probabilities (14), averaged over factor paths."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.kernels.elementary import event_chance
from fwdint.kernels.lanes import double, from_lanes, load, store, to_lanes
from fwdint.kernels.threads import compiled, map_chunks

Array = NDArray[np.float64]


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
