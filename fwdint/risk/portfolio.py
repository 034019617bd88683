"""The law of a portfolio's defaults or losses, and its risk measures with Monte Carlo errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from fwdint.kernels.threads import map_chunks
from fwdint.risk.conditional import batch_of, jackknife_error, leaving_out_each
from fwdint.risk.convolution import summed_laws

Array = NDArray[np.float64]

# A table ends where less than this lies beyond it.
TAIL = 1e-12
_NORMAL_SCORES = ndtri((np.arange(256) + 0.5) / 256)


@dataclass(frozen=True)
class Law:
    """Chances of 0, 1, 2, ... units, and the same without each batch of paths."""

    chances: Array  # (points,)
    replicates: Array  # (batches, points)


def correlated_law(pds: Array, sizes: Array) -> Law:
    """The average over paths of the exact law on each. `pds` is (paths, firms)."""
    batch = batch_of(len(pds))
    counts = np.bincount(batch)

    def one(own: slice) -> Array:
        return summed_laws(pds, np.flatnonzero(batch == own.start), sizes)

    sums = _padded(map_chunks(one, len(counts), 1))
    return Law(sums.sum(axis=0) / len(pds), leaving_out_each(sums, counts))


def independent_law(pds: Array, sizes: Array) -> Law:
    """The law if firms kept their PDs and defaulted independently."""
    batch = batch_of(len(pds))
    counts = np.bincount(batch)
    sums = np.array([pds[batch == own].sum(axis=0) for own in range(len(counts))])
    means = np.vstack([sums.sum(axis=0) / len(pds), leaving_out_each(sums, counts)]).clip(0, 1)
    laws = _padded([summed_laws(means, np.array([row]), sizes) for row in range(len(means))])
    return Law(laws[0], laws[1:])


def side_by_side(laws: Sequence[Law]) -> Array:
    """The chances as (laws, points). The last point takes in those beyond it, less than `TAIL`."""
    chances = _padded([law.chances for law in laws])
    from_here = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
    last = np.flatnonzero(from_here.max(axis=0) >= TAIL)[-1]
    return np.column_stack([chances[:, :last], from_here[:, last]])


def measures(law: Law, levels: Sequence[float]) -> Array:
    """Rows of a value and its error: the mean, the sd, the quantiles, the expected shortfalls.

    The quantile q at level a is the least point with P(L > q) <= 1 - a. The expected shortfall is
    the mean of the worst 1 - a of outcomes, q + E[max(L - q, 0)] / (1 - a).
    """
    laws, points = np.vstack([law.chances, law.replicates]), np.arange(len(law.chances))
    means = (laws * points).sum(axis=1)
    sds = np.sqrt(np.maximum((laws * (points - means[:, None]) ** 2).sum(axis=1), 0))
    beyond = np.append(np.cumsum(law.chances[:0:-1])[::-1], 0)

    def quantile(tail: Array | float) -> NDArray[np.intp]:
        # A tail that meets the level exactly must not miss it by rounding.
        return np.searchsorted(-beyond, -np.maximum(tail, 0) * (1 + 1e-12))

    def with_error(values: Array) -> tuple[float, float]:
        return values[0], float(jackknife_error(values[1:]))

    quantiles, shortfalls = [], []
    for level in levels:
        point = int(quantile(1 - level))
        # The jackknife fails on a quantile, so the tail's error is carried through the law. A
        # quantile can move down as well as up, hence the tails on both sides of it.
        tails = [laws[:, start:].sum(axis=1) for start in (point, point + 1)]
        errors = np.where(_NORMAL_SCORES > 0, *(with_error(tail)[1] for tail in tails))
        quantiles.append((point, quantile(1 - level + errors * _NORMAL_SCORES).std()))
        excess = (laws * np.maximum(points - point, 0)).sum(axis=1)
        shortfalls.append(with_error(point + excess / (1 - level)))
    return np.array([with_error(means), with_error(sds), *quantiles, *shortfalls])


def _padded(rows: Sequence[Array]) -> Array:
    width = max(len(row) for row in rows)
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])
