"""The power curve and the accuracy ratio (Duan-Fulop section 4).

Take firms from the riskiest down. The power curve is the share of all defaults met against the
share of all firms taken. The accuracy ratio is its area above the diagonal, over that of a perfect
ranking, which equals 2 AUC - 1. Tied firms are taken together, so the curve is straight across them
and their order in the file plays no part.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.types import Array

# Finer where a good model's curve bends.
SHARES_OF_FIRMS = np.concatenate([np.arange(100) / 1000, np.arange(10, 101) / 100])


@dataclass(frozen=True)
class Ranking:
    accuracy_ratio: float
    curve: Array  # the share of defaults at each of SHARES_OF_FIRMS
    influence: Array  # (rows,), each row's term in the ratio's first-order error


def rank(score: Array, event: NDArray[np.bool_], weight: Array) -> Ranking:
    """There must be rows with and without the event, and every weight must be positive."""
    order = np.argsort(-score)
    ordered = score[order]
    tie = np.empty(len(score), np.intp)
    tie[order] = np.concatenate([[0], np.cumsum(ordered[1:] != ordered[:-1])])
    bad, good = np.bincount(tie, weight * event), np.bincount(tie, weight * ~event)
    bad_so_far, good_so_far = bad.cumsum(), good.cumsum()
    all_bad, all_good = bad_so_far[-1], good_so_far[-1]

    # DeLong's placements: the share of the other class that a row is rightly ranked against.
    of_bad = 1 - (good_so_far - good / 2) / all_good
    of_good = (bad_so_far - bad / 2) / all_bad
    area = float((bad * of_bad).sum() / all_bad)
    influence = (2 * (of_good - area) / all_good)[tie]
    influence[event] = 2 * (of_bad[tie[event]] - area) / all_bad

    taken = np.concatenate([[0], (bad_so_far + good_so_far) / (all_bad + all_good)])
    curve = np.interp(SHARES_OF_FIRMS, taken, np.concatenate([[0], bad_so_far / all_bad]))
    return Ranking(2 * area - 1, curve, influence * weight)
