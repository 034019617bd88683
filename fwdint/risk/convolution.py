"""The exact law of a sum of independent losses, built up one firm at a time (Duan-Fulop 4.6)."""

import numpy as np
from numpy.typing import NDArray

from fwdint.kernels.threads import compiled

Array = NDArray[np.float64]
Index = NDArray[np.intp]

# A chance below this is dropped from either end of the law. Each point of the grid can be dropped
# once a firm, so even 10^4 firms on 10^5 points lose under 1e-15, the rounding of a sum to one.
NEGLIGIBLE = 1e-24


def summed_laws(pds: Array, rows: Index, sizes: Array) -> Array:
    """The sum over `rows` of `pds`, (any, firms), of the total loss's law on 0, 1, 2, ...

    A firm's loss is its size. One between two points of the grid falls on either, with the chances
    that keep its mean. The result ends at the last point that any row reaches.
    """
    # With the large losses last, the law stays narrow for as long as it can.
    order = np.argsort(sizes, kind="stable")
    whole, rest = np.divmod(sizes[order], 1)
    total = np.zeros(int(whole.sum()) + len(sizes) + 1)
    reach = _add_laws(np.ascontiguousarray(pds), rows, order, whole.astype(np.intp), rest, total)
    return total[:reach].copy()


@compiled
def _add_laws(pds: Array, rows: Index, order: Index, whole: Index, rest: Array, out: Array) -> int:
    law, spare, reach = np.empty(len(out)), np.empty(len(out)), 1
    for row in rows:
        law[0], low, high = 1.0, 0, 1
        for index in range(len(order)):
            chance, size, before = pds[row, order[index]], whole[index], law[low:high]
            after = spare[low : high + size + 1]
            for point in range(len(before)):
                after[point] = (1 - chance) * before[point]
            after[len(before) :] = 0.0
            _add(before, chance * (1 - rest[index]), after[size:])
            if rest[index]:
                _add(before, chance * rest[index], after[size + 1 :])
            law, spare, high = spare, law, high + size + 1
            while law[high - 1] < NEGLIGIBLE:
                high -= 1
            while law[low] < NEGLIGIBLE:
                low += 1
        _add(law[low:high], 1.0, out[low:])
        reach = max(reach, high)
    return reach


@compiled
def _add(source: Array, weight: float, target: Array) -> None:
    for point in range(len(source)):
        target[point] += weight * source[point]
