"""A regression's standardized design matrix, and the hazard-weighted sums over its rows.

Rows are kept in blocks of `WIDTH`, one row to a SIMD lane; see `fwdint.kernels.lanes`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.kernels.elementary import EXP_LIMIT, exp
from fwdint.kernels.lanes import WIDTH, double, entry, if_less, load, store, total
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.types import Array, Index, Mask

# The blocks in a thread's task. It is fixed, so the order of the sums is the same on any threads.
_CHUNK = 4096
# The blocks that are summed together: few enough to stay in the fastest cache for every term.
_CACHED_BLOCKS = 8
# The most rows whose median serves as the centre. A sample will do, since the estimates do not
# depend on the centre beyond rounding.
_MEDIAN_ROWS = 8192


@dataclass(frozen=True)
class Design:
    """A design matrix: a column of ones, then (covariate - centre) / scale, within [-1, 1]."""

    lanes: Array  # (blocks, terms, WIDTH); the last row is repeated to fill its block
    rows: int
    centre: Array  # (terms,), 0 for the intercept
    scale: Array  # (terms,), 1 for the intercept

    @classmethod
    def of(cls, values: Array, rows: Index) -> "Design":
        """The design of some `rows`, at least one, of `values`, which has no column of ones."""
        sample = rows
        if len(rows) > _MEDIAN_ROWS:
            # Golden-ratio spacing, since a fixed stride could meet the same firm on every date.
            sample = rows[
                (np.arange(_MEDIAN_ROWS) * (5**0.5 - 1) / 2 % 1 * len(rows)).astype(np.intp)
            ]
        # An outlier would drag a mean away, and make the other rows look like the intercept.
        centre = np.append(0, np.median(values[sample], axis=0))
        lanes = np.empty((-(-len(rows) // WIDTH), len(centre), WIDTH))

        def fill(blocks: slice) -> Array:
            return _fill(values, rows[blocks.start * WIDTH :], centre, lanes[blocks])

        scale = np.max(map_chunks(fill, len(lanes), _CHUNK), axis=0)
        scale[scale == 0] = 1
        divisors = np.repeat(scale[:, None], WIDTH, axis=1)
        map_chunks(lambda part: np.divide(lanes[part], divisors, lanes[part]), len(lanes), _CHUNK)
        return cls(lanes, len(rows), centre, scale)

    @property
    def to_user(self) -> Array:
        """The (terms, terms) matrix that takes standardized coefficients to the user's units."""
        matrix = np.diag(1 / self.scale)
        matrix[0] -= self.centre / self.scale
        return matrix

    def from_user(self, coefficients: Array) -> Array:
        """Coefficients in the user's units, standardized: the inverse of `to_user`."""
        scaled = coefficients * self.scale
        scaled[0] += self.centre @ coefficients
        return scaled

    def take(self, rows: Index) -> Array:
        """Some of the design's rows, as (rows, terms)."""
        return self.lanes[rows // WIDTH, :, rows % WIDTH]

    def weights(self, by_row: NDArray[np.floating] | Mask) -> Array:
        """A number for each row, in the shape that `moments` takes."""
        padded = np.zeros(len(self.lanes) * WIDTH)
        padded[: self.rows] = by_row
        return padded.reshape(-1, WIDTH)

    def moments(self, coefficients: Array, weights: Array) -> Array:
        """The (terms, terms) sum of weight * exp(coefficients . x) x x' over the rows x.

        A survivor adds -hazard to the log likelihood, so this holds its value and both derivatives.
        """

        def add_up(blocks: slice) -> Array:
            return _hazard_moments(self.lanes[blocks], weights[blocks], coefficients)

        return np.sum(map_chunks(add_up, len(self.lanes), _CHUNK), axis=0)


@compiled
def _fill(values: Array, rows: Index, centre: Array, out: Array) -> Array:
    """Write ones and the centred values to `out`. Returns each term's largest absolute value."""
    sizes = np.zeros(len(centre))
    for block in range(len(out)):
        for lane in range(WIDTH):
            row = entry(rows, min(block * WIDTH + lane, len(rows) - 1))
            out[block, 0, lane] = 1.0
            for column in range(len(centre) - 1):
                value = entry(values, row, column) - entry(centre, column + 1)
                out[block, column + 1, lane] = value
                if abs(value) > entry(sizes, column + 1):
                    sizes[column + 1] = abs(value)
    return sizes


@compiled
def _hazard_moments(design: Array, weights: Array, coefficients: Array) -> Array:
    """`Design.moments` over some blocks."""
    terms = len(coefficients)
    sums = np.zeros((terms, terms + 2, WIDTH))
    hazards = np.empty((_CACHED_BLOCKS, WIDTH))
    for first in range(0, len(design), _CACHED_BLOCKS):
        count = min(_CACHED_BLOCKS, len(design) - first)
        for block in range(count):
            log_hazard = double(0.0)
            for term in range(terms):
                log_hazard += load(design, first + block, term) * entry(coefficients, term)
            # A hazard left at exp's floor would still count when multiplied by a huge outlier.
            hazard = if_less(log_hazard, -EXP_LIMIT, 0.0, exp(log_hazard))
            store(hazard * load(weights, first + block), hazards, block)
        for row in range(terms):
            # Three sums at once hide the latency of each. Those past the diagonal are not read.
            for column in range(0, row + 1, 3):
                second, third = min(column + 1, row), min(column + 2, row)
                one, two = load(sums, row, column), load(sums, row, column + 1)
                three = load(sums, row, column + 2)
                for block in range(count):
                    weighted = load(hazards, block) * load(design, first + block, row)
                    one += weighted * load(design, first + block, column)
                    two += weighted * load(design, first + block, second)
                    three += weighted * load(design, first + block, third)
                store(one, sums, row, column)
                store(two, sums, row, column + 1)
                store(three, sums, row, column + 2)
    moments = np.empty((terms, terms))
    for row in range(terms):
        for column in range(row + 1):
            moments[row, column] = moments[column, row] = total(load(sums, row, column))
    return moments
