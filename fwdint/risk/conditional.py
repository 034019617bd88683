"""Each firm's probability of default, given a path of all that firms have in common.

Given the path, firms default independently. Both model families are reduced to this table, and
portfolios and correlations are computed from it alone. Their Monte Carlo errors come from the
jackknife over batches of paths that ends this module.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.kernels.elementary import event_chance
from fwdint.kernels.lanes import WIDTH, Lanes, at_least, double, load, store, to_lanes
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.types import Array, Index

# The groups of paths for the jackknife. More would steady the standard errors, but each costs one
# more loss distribution. An error from 32 is itself uncertain by about 1 / sqrt(2 * 31), or 13%.
BATCHES = 32


@dataclass(frozen=True)
class IdiosyncraticRisk:
    """Idiosyncratic risk: shocks to one firm alone, which are averaged out on every path.

    Attributes
    ----------
    pool
        Multipliers of the intensities, (entries, steps, intensities, WIDTH), each lane on its own.
    draw
        For a block of up to WIDTH firms, the entries to average over, (paths, draws), and a further
        multiplier of default, (paths, draws, WIDTH). No two firms may share a random number: it
        would act as a common factor.
    """

    pool: Array
    draw: Callable[[slice], tuple[Index, Array]]


def conditional_pds(
    firm_part: Array,
    common: Array,
    horizons: Sequence[int],
    competing: bool = False,
    idiosyncratic: IdiosyncraticRisk | None = None,
) -> Array:
    """Cumulative PDs, (horizons, paths, firms), where a hazard is firm_part * common.

    Parameters
    ----------
    firm_part, common
        Of shapes (firms, steps, intensities) and (paths, steps, intensities). Default comes first.
    horizons
        Increasing numbers of steps.
    competing
        See `exits`.
    idiosyncratic
        Further random multipliers of each firm's hazards, if there are any.
    """
    common, ends = np.ascontiguousarray(common), np.array(horizons, np.intp)
    if idiosyncratic is None:
        plain = np.zeros((len(common), 1), np.intp), np.ones((len(common), 1, WIDTH))
        idiosyncratic = IdiosyncraticRisk(
            np.ones((1, *firm_part.shape[1:], WIDTH)), lambda firms: plain
        )
    pds = np.empty((len(ends), len(common), len(firm_part)))

    def block(firms: slice) -> None:
        hazards, out = to_lanes(firm_part[firms], np.float64)[0], np.zeros((*pds.shape[:2], WIDTH))
        entries, scales = idiosyncratic.draw(firms)
        _cumulate(hazards, common, idiosyncratic.pool, entries, scales, ends, competing, out)
        pds[:, :, firms] = np.minimum(out[:, :, : firms.stop - firms.start], 1)

    map_chunks(block, len(firm_part), WIDTH)
    return pds


@compiled
def exits(alive: Lanes, default: Lanes, other: Lanes, competing: bool) -> tuple[Lanes, Lanes]:
    """The parts of `alive` that default and that leave otherwise in a period, at these hazards.

    If the exits are `competing`, the earlier one in the period counts. If not, only a firm that
    escapes default can leave.
    """
    if competing:
        gone = alive * event_chance(default + other)
        lost = gone * (default / at_least(default + other, 1e-300))
        return lost, gone - lost
    lost = alive * event_chance(default)
    return lost, (alive - lost) * event_chance(other)


@compiled
def _cumulate(
    hazards: Array,
    common: Array,
    pool: Array,
    entries: Index,
    scales: Array,
    ends: Index,
    competing: bool,
    out: Array,
) -> None:
    """Add the cumulative PDs of one block of firms to `out`, (horizons, paths, WIDTH).

    `hazards` is (steps, intensities, WIDTH), and `ends` holds the horizons. `pool`, `entries` and
    `scales` are as in `IdiosyncraticRisk`.
    """
    paths, draws = entries.shape
    for path in range(paths):
        for draw in range(draws):
            entry, scale = entries[path, draw], load(scales, path, draw)
            alive, total, reached = double(1 / draws), double(0.0), 0
            for step in range(ends[-1]):
                default = load(hazards, step, 0) * load(pool, entry, step, 0) * scale
                other = double(0.0)
                for kind in range(1, common.shape[2]):
                    firm_hazard = load(hazards, step, kind) * load(pool, entry, step, kind)
                    other += firm_hazard * common[path, step, kind]
                lost, left = exits(alive, default * common[path, step, 0], other, competing)
                alive, total = at_least(alive - lost - left, 0.0), total + lost
                if step + 1 == ends[reached]:
                    store(load(out, reached, path) + total, out, reached, path)
                    reached += 1


def batch_of(paths: int) -> Index:
    """Each path's batch. Batches are treated as independent replications.

    The second half of the paths mirrors the first, and a pair stays together. So do the draws of
    one Gibbs chain, if the number of paths is a multiple of twice `BATCHES`.
    """
    return np.arange(paths) % -(-paths // 2) % BATCHES


def batch_means(values: Array) -> Array:
    """The mean of `values`, (paths, ...), then the means without each batch: (1 + batches, ...)."""
    batch = batch_of(len(values))
    sizes = np.bincount(batch)
    sums = np.array([values[batch == index].sum(axis=0) for index in range(len(sizes))])
    return np.concatenate([[sums.sum(axis=0) / len(values)], leaving_out_each(sums, sizes)])


def leaving_out_each(sums: Array, sizes: NDArray[np.intp]) -> Array:
    """From sums by batch, the means without each batch. One batch means that nothing is random."""
    if len(sizes) == 1:
        return sums / sizes[0]
    return ((sums.sum(axis=0) - sums).T / (sizes.sum() - sizes)).T


def jackknife_error(replicates: Array) -> Array:
    """The standard error of an estimate, from its values without each batch, along axis 0."""
    return np.sqrt((len(replicates) - 1) * (replicates - replicates[0]).var(axis=0))
