"""Default, other-exit and survival probabilities by step, averaged over paths of the factors.

There are two cases. In a forward model only default depends on the path, so other exits factor out
of the average: `term_structure` computes Duan-Fulop (14) with one exponential a step. In a spot
model other exits move with the covariates too (Duffie-Saita-Wang 1, 2), and `average_over_paths`
follows every kind of exit along each path.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwdint.kernels.elementary import event_chance
from fwdint.kernels.lanes import at_least, double, from_lanes, load, store, to_lanes
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.risk.conditional import exits
from fwdint.types import Array

# The firms that a thread takes at a time. Each firm's result is the same whatever this is.
_FIRMS_PER_TASK = 256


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
    """Cumulative probabilities, averaged over paths, when other exits do not depend on the path.

    Within a period, default comes first: only a firm that escapes it can leave otherwise.
    """
    common = np.ascontiguousarray(paths.common)

    def first_default_of(firms: slice) -> Array:
        hazards = to_lanes(paths.default[firms], np.float64)
        chances = np.zeros_like(hazards)
        _first_default(hazards, common, chances)
        return from_lanes(chances, firms.stop - firms.start)

    # Other exits do not depend on the path, so they factor out of the average.
    parts = map_chunks(first_default_of, len(paths.default), _FIRMS_PER_TASK)
    first_default = np.concatenate(parts) if parts else np.empty(paths.default.shape)
    no_default = np.maximum(1 - np.cumsum(first_default, axis=1), 0)
    stayed = np.exp(-np.cumsum(paths.other, axis=1))
    stayed_before = np.hstack([np.ones((len(stayed), 1)), stayed[:, :-1]])
    return TermStructure(
        default=np.minimum(np.cumsum(first_default * stayed_before, axis=1), 1),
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
    """The probability of each kind of exit in each step, and of survival to its end.

    Each is (firms, steps). Unlike those of `TermStructure`, the exits' are not cumulative.
    """

    default: Array
    other: Array
    survival: Array


def average_over_paths(
    firm_part: Array, common: Array, frailty: Callable[[slice], Array], competing: bool
) -> Steps:
    """Probabilities by step, averaged over paths, when every intensity may depend on the path.

    A firm's hazard is firm_part * common. That of default, which is the first intensity, is also
    multiplied by the firm's frailty.

    Parameters
    ----------
    firm_part, common
        Of shapes (firms, steps, intensities) and (paths, steps, intensities).
    frailty
        For some firms, an array of shape (firms, paths).
    competing
        See `conditional.exits`.
    """
    flat, shared = firm_part.reshape(len(firm_part), -1), np.ascontiguousarray(common)

    def average_for(firms: slice) -> Array:
        hazards = to_lanes(flat[firms], np.float64)
        out = np.zeros((len(hazards), 3 * firm_part.shape[1], hazards.shape[2]))
        _accumulate(hazards, shared, to_lanes(frailty(firms), np.float64), competing, out)
        return from_lanes(out, firms.stop - firms.start)

    result = np.concatenate(map_chunks(average_for, len(firm_part), _FIRMS_PER_TASK))
    return Steps(result[:, 0::3], result[:, 1::3], result[:, 2::3])


@compiled
def _accumulate(hazards: Array, common: Array, frailty: Array, competing: bool, out: Array) -> None:
    """Add each step's default, other-exit and survival probabilities to `out`.

    `hazards` is (blocks, steps * intensities, lanes), `frailty` is (blocks, paths, lanes), and
    `out` is (blocks, steps * 3, lanes). A lane holds one firm.
    """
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
