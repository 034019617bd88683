"""The law of the frailty at each date, in the form that both filters hand on.

A law is a Gaussian times a correction. The correction's logarithm is tabulated at ``NODES``
standard deviations from the mean, interpolated between them and continued in a line beyond.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwdint.kernels.lanes import WIDTH
from fwdint.kernels.threads import compiled

NODE_SPACING = 0.6
NODES = (NODE_SPACING * (np.arange(WIDTH) - (WIDTH - 1) / 2)).astype(np.float32)
FIRST_NODE = float(NODES[0])


@dataclass(frozen=True)
class FrailtyLaw:
    """The law of F(j) given the events of rows dated before j, for several parameter sets."""

    mean: NDArray[np.float32]  # (sets, dates)
    sd: NDArray[np.float32]  # (sets, dates)
    log_correction: NDArray[np.float32]  # (sets, dates, WIDTH)

    @classmethod
    def blank(cls, sets: int, dates: int) -> "FrailtyLaw":
        """Standard normal laws, for a filter to fill in."""
        shape = (sets, dates)
        return cls(
            np.zeros(shape, np.float32),
            np.ones(shape, np.float32),
            np.zeros((*shape, WIDTH), np.float32),
        )

    def quantiles(self, which: int, date: int, levels: NDArray[np.float64]) -> NDArray[np.float64]:
        """Quantiles of the frailty at one date, under parameter set ``which``."""
        edges = np.linspace(-7, 7, 1402)
        middles = (edges[1:] + edges[:-1]) / 2
        correction = _corrections(self.log_correction[which, date], middles)
        cumulative = np.append(0, np.cumsum(np.exp(correction - middles**2 / 2)))
        standard = np.interp(levels, cumulative / cumulative[-1], edges)
        return float(self.mean[which, date]) + float(self.sd[which, date]) * standard


@compiled
def interpolate(table: NDArray[np.float32], count: int, position: float) -> float:
    """The cubic through the four entries of ``table[:count]`` nearest to a fractional index."""
    if not position > 0:
        return table[0] + position * (table[1] - table[0])
    if position >= count - 1:
        return table[count - 1] + (position - count + 1) * (table[count - 1] - table[count - 2])
    left = min(max(int(position) - 1, 0), count - 4)
    along = position - left
    first = table[left + 1] - table[left]
    middle = table[left + 2] - table[left + 1]
    second = middle - first
    third = table[left + 3] - table[left + 2] - middle - second
    return table[left] + along * (
        first + (along - 1) * 0.5 * (second + (along - 2) * (1 / 3) * third)
    )


@compiled
def _corrections(table: NDArray[np.float32], points: NDArray[np.float64]) -> NDArray[np.float64]:
    result = np.empty(len(points))
    for index in range(len(points)):
        result[index] = interpolate(table, WIDTH, (points[index] - FIRST_NODE) / NODE_SPACING)
    return result
