"""What the firms say about the common factors, once the sums over firms are done."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Cells(NamedTuple):
    """The likelihood of each (origin, step) as a function of the factors' term u.

    A cell's log likelihood is

        count * u - exp(log_sum + u) + sum over its events of log(1 - exp(-exp(log_event + u))).

    The exact likelihood lists its events and has zero counts. The guide has counts and lists none.
    Parameter sets run across the lanes.
    """

    log_sums: NDArray[np.float32]  # (blocks, origins, steps, WIDTH)
    counts: NDArray[np.float32]  # (origins, steps)
    log_events: NDArray[np.float32]  # (blocks, events, WIDTH), in the order of the cells
    event_start: NDArray[np.int64]  # (origins * steps + 1,)
