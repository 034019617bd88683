"""Exit and survival probabilities (Duffie-Saita-Wang 1, 2), averaged over simulated paths.

Other exits move with the covariates here, so they do not factor out of the average as they do in
`fwdint.risk.term_structure`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.kernels.elementary import event_chance
from fwdint.kernels.lanes import at_least, double, from_lanes, load, store, to_lanes
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.risk.conditional import exits

Array = NDArray[np.float64]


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
