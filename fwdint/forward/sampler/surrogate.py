"""The surrogate posterior: that under a quadratic log likelihood, where the levels integrate out.

Given the decays, the features are linear in the levels, so the levels are Gaussian. A decay can
then move with every level integrated out. That is what lets the sampler cross the long curved
ridges of (rho, d), even when the curves of several terms are strongly correlated.

Levels, decays and features are defined in `fwdint.forward.prior`. The kernels hold one particle in
each SIMD lane. In them, `loadings` (levels, basis, WIDTH) are the features of one unit of each
level, and `weighted` (levels, features, WIDTH) is their product with the quadratic's precision.
"""

import numpy as np
from numpy.typing import NDArray

from fwdint.forward.prior import ParameterSpace
from fwdint.kernels.elementary import exp, log, sqrt
from fwdint.kernels.lanes import WIDTH, Lanes, double, from_lanes, if_less, load, store, to_lanes
from fwdint.kernels.threads import compiled, map_chunks
from fwdint.smc.quadratic import Quadratic
from fwdint.types import Array

# Metropolis steps on one decay share one elimination of the other curves.
PROPOSALS_PER_DECAY = 4
# The largest jumps of a log decay, as shares of its range. One is drawn for each proposal, so that
# both a diffuse and a sharp posterior get jumps that suit them.
JUMP_SIZES = np.array([0.5, 0.5, 0.12, 0.03])
# Blocks of particles in one thread's task.
BLOCKS_AT_ONCE = 8


class SurrogatePosterior:
    """The prior times exp(quadratic(features)), without the prior's bounds.

    Log decays are (particles, terms), and levels and their scores are (particles, levels).
    """

    def __init__(self, parameters: ParameterSpace, quadratic: Quadratic) -> None:
        self.parameters, self.quadratic = parameters, quadratic
        # The scalars are padded to look like the first levels of one more curve, each with an axis
        # of that curve's basis. With a single step, the basis itself needs padding for that.
        size = parameters.basis.shape[1]
        axes = max(size, parameters.scalar_count)
        used = np.tile(np.arange(axes) < size, parameters.count)
        if parameters.scalar_count:
            used = np.append(used, np.arange(axes) < parameters.scalar_count)
        precision, linear = np.zeros((len(used), len(used))), np.zeros(len(used))
        precision[np.ix_(used, used)], linear[used] = quadratic.precision, quadratic.linear
        prior_precision = parameters.prior_sd**-2
        self._model = (
            precision,
            linear,
            prior_precision,
            prior_precision * parameters.prior_mean,
            np.pad(parameters.basis / parameters.horizon, ((0, 0), (0, axes - size))),
            parameters.not_flat,
        )

    def log_marginal(self, log_decays: Array) -> Array:
        """The log density of each row of decays, up to a constant."""
        return self.solve(log_decays, np.zeros((len(log_decays), self.parameters.levels)), True)[0]

    def positions(self, log_decays: Array, scores: Array) -> Array:
        """The positions with these decays whose levels have these standard normal scores."""
        return np.hstack([self.solve(log_decays, scores, False)[1], log_decays])

    def sweep(self, log_decays: Array, rng: np.random.Generator, share: float = 1.0) -> Array:
        """A Metropolis sweep over the decays, under their marginal density.

        Each moves with chance `share`. The order is random, so the sweep is reversible.
        """
        width = self.parameters.log_decay_range[1]
        lanes = to_lanes(log_decays, np.float64)
        shape = (*lanes.shape[:2], PROPOSALS_PER_DECAY, WIDTH)
        jumps = (2 * rng.random(shape) - 1) * (width * rng.choice(JUMP_SIZES, (*shape[:3], 1)))
        if share < 1:
            jumps *= rng.random((*shape[:2], 1, WIDTH)) < share
        log_uniforms = -rng.standard_exponential(shape)
        order = rng.permutation(self.parameters.count)

        def move(part: slice) -> None:
            _sweep(*self._model, order, jumps[part], log_uniforms[part], width, lanes[part])

        map_chunks(move, len(lanes), BLOCKS_AT_ONCE)
        return from_lanes(lanes, len(log_decays))

    def solve(self, log_decays: Array, given: Array, to_scores: bool) -> tuple[Array, Array]:
        """`log_marginal`, and the scores of the `given` levels or the levels of `given` scores."""
        decays, values = to_lanes(log_decays, np.float64), to_lanes(given, np.float64)
        marginal = np.empty((len(decays), WIDTH))

        def some(part: slice) -> None:
            _solve(*self._model, decays[part], to_scores, values[part], marginal[part])

        map_chunks(some, len(decays), 2 * BLOCKS_AT_ONCE)
        return from_lanes(marginal, len(given)), from_lanes(values, len(given))


@compiled
def _fixed_loadings(levels: int, axes: int) -> Array:
    """The features of each level that do not depend on a decay, as (levels, axes, WIDTH)."""
    loadings = np.zeros((levels, axes, WIDTH))
    loadings[::3, 0] = 1
    if levels % 3 == 2:  # The period shock's standard deviation follows the persistence.
        loadings[-1, 1] = 1
    return loadings


@compiled
def _load_curve(projection: Array, bend: float, log_decay: Lanes, out: Array) -> None:
    """The features of a curve's three levels. `out` is (3, basis, WIDTH)."""
    decay = exp(log_decay)
    ratio, fading, slope = exp(-1.0 / decay), double(1.0), double(1.0)
    out[:] = 0
    out[0, 0] = 1
    for step in range(len(projection)):
        if step:
            fading *= ratio
            slope = (1.0 - fading) * decay * (1 / step)
        for axis in range(projection.shape[1]):
            weight = bend * projection[step, axis]
            store(load(out, 1, axis) + slope * weight, out, 1, axis)
            store(load(out, 2, axis) + (slope - fading) * weight, out, 2, axis)


@compiled
def _times_precision(precision: Array, loadings: Array, curve: int, out: Array) -> None:
    """The rows of loadings @ precision that belong to one curve."""
    size = loadings.shape[1]
    for level in range(3 * curve, min(3 * curve + 3, len(out))):
        for column in range(len(precision)):
            value = double(0.0)
            for axis in range(size):
                value += load(loadings, level, axis) * precision[column, curve * size + axis]
            store(value, out, level, column)


@compiled
def _load_all_curves(
    precision: Array,
    projection: Array,
    not_flat: Array,
    decays: Array,
    loadings: Array,
    weighted: Array,
) -> None:
    """Fill `loadings` and `weighted` for one block of particles."""
    for curve in range(len(not_flat)):
        _load_curve(projection, not_flat[curve], load(decays, curve), loadings[3 * curve :][:3])
    for curve in range(len(precision) // loadings.shape[1]):
        _times_precision(precision, loadings, curve, weighted)


@compiled
def _assemble(
    linear: Array,
    prior_precision: Array,
    prior_linear: Array,
    loadings: Array,
    weighted: Array,
    levels: NDArray[np.int64],
    last: int,
    out: Array,
) -> None:
    """The lower triangle of these levels' precision, with their linear terms in row `last`."""
    size = loadings.shape[1]
    for row in range(len(levels)):
        level = levels[row]
        first = level // 3 * size
        for column in range(row + 1):
            value = double(prior_precision[level] if row == column else 0.0)
            for axis in range(size):
                value += load(loadings, level, axis) * load(weighted, levels[column], first + axis)
            store(value, out, row, column)
        value = double(prior_linear[level])
        for axis in range(size):
            value += load(loadings, level, axis) * linear[first + axis]
        store(value, out, last, row)


@compiled
def _eliminate(matrix: Array, pivots: int, last: int) -> Lanes:
    """Cholesky's method on the first columns, which leaves their Schur complement in the rest.

    Returns the log integral over the eliminated variables.
    """
    result = double(0.0)
    for column in range(last):
        inverse = double(1.0)
        for row in range(column, last + 1):
            value = load(matrix, row, column)
            for inner in range(min(column, pivots)):
                value -= load(matrix, row, inner) * load(matrix, column, inner)
            if row == column and column < pivots:
                inverse = 1.0 / sqrt(value)
                result += log(inverse)
            store(value * inverse, matrix, row, column)
        if column < pivots:
            result += 0.5 * load(matrix, last, column) * load(matrix, last, column)
    return result


@compiled
def _solve(
    precision: Array,
    linear: Array,
    prior_precision: Array,
    prior_linear: Array,
    projection: Array,
    not_flat: Array,
    decays: Array,
    to_scores: bool,
    values: Array,
    marginal: Array,
) -> None:
    """The kernel of `SurrogatePosterior.solve`. It converts `values` in place."""
    count = len(prior_precision)
    loadings = _fixed_loadings(count, projection.shape[1])
    weighted = np.empty((count, len(precision), WIDTH))
    root = np.empty((count + 1, count + 1, WIDTH))
    levels = np.arange(count)
    for block in range(len(decays)):
        _load_all_curves(precision, projection, not_flat, decays[block], loadings, weighted)
        _assemble(linear, prior_precision, prior_linear, loadings, weighted, levels, count, root)
        store(_eliminate(root, count, count), marginal, block)
        # score = root' level - the last row, solved one way or the other in place.
        for turn in range(count):
            level = turn if to_scores else count - 1 - turn
            rest = 0.0 - load(root, count, level)
            for later in range(level + 1, count):
                rest += load(root, later, level) * load(values, block, later)
            given, pivot = load(values, block, level), load(root, level, level)
            store(
                given * pivot + rest if to_scores else (given - rest) / pivot, values, block, level
            )


@compiled
def _sweep(
    precision: Array,
    linear: Array,
    prior_precision: Array,
    prior_linear: Array,
    projection: Array,
    not_flat: Array,
    order: NDArray[np.int64],
    jumps: Array,
    log_uniforms: Array,
    width: float,
    decays: Array,
) -> None:
    """The kernel of `SurrogatePosterior.sweep`. It moves the log `decays` in place.

    Jumps wrap around at the ends of the range from zero to `width`, which keeps them symmetric.
    """
    count, size = len(prior_precision), projection.shape[1]
    rest = count - 3
    last = rest + size
    loadings = _fixed_loadings(count, size)
    weighted = np.empty((count, len(precision), WIDTH))
    matrix = np.empty((last + 1, last + 1, WIDTH))
    small = np.empty((4, 4, WIDTH))
    others = np.empty(rest, np.int64)
    for block in range(len(decays)):
        _load_all_curves(precision, projection, not_flat, decays[block], loadings, weighted)
        for curve in order:
            # With the other levels integrated out, a quadratic in this curve's features remains.
            for row in range(rest):
                others[row] = row if row < 3 * curve else row + 3
            _assemble(
                linear, prior_precision, prior_linear, loadings, weighted, others, last, matrix
            )
            for axis in range(size):
                feature = curve * size + axis
                for row in range(rest):
                    store(load(weighted, others[row], feature), matrix, rest + axis, row)
                for other in range(axis + 1):
                    entry = precision[feature, curve * size + other]
                    store(double(entry), matrix, rest + axis, rest + other)
                store(double(linear[feature]), matrix, last, rest + axis)
            _eliminate(matrix, rest, last)

            curve_loadings = loadings[3 * curve : 3 * curve + 3]
            current = candidate = load(decays, block, curve)
            log_marginal = double(0.0)
            for attempt in range(-1, jumps.shape[2]):
                if attempt >= 0:
                    candidate = current + load(jumps, block, curve, attempt)
                    candidate = if_less(candidate, 0.0, candidate + width, candidate)
                    candidate = if_less(width, candidate, candidate - width, candidate)
                    _load_curve(projection, not_flat[curve], candidate, curve_loadings)
                for row in range(3):
                    for column in range(row + 1):
                        entry = prior_precision[3 * curve + row] if row == column else 0.0
                        store(double(entry), small, row, column)
                    store(double(prior_linear[3 * curve + row]), small, 3, row)
                    for axis in range(size):
                        value = double(0.0)
                        for other in range(size):
                            high, low = rest + max(axis, other), rest + min(axis, other)
                            value += load(matrix, high, low) * load(curve_loadings, row, other)
                        for column in range(row + 1):
                            total = load(small, row, column) + value * load(
                                curve_loadings, column, axis
                            )
                            store(total, small, row, column)
                        linear_term = load(matrix, last, rest + axis) * load(
                            curve_loadings, row, axis
                        )
                        store(load(small, 3, row) + linear_term, small, 3, row)
                proposed = _eliminate(small, 3, 3)
                if attempt < 0:
                    log_marginal = proposed
                else:
                    needed = log_marginal + load(log_uniforms, block, curve, attempt)
                    current = if_less(needed, proposed, candidate, current)
                    log_marginal = if_less(needed, proposed, proposed, log_marginal)
            store(current, decays, block, curve)
            _load_curve(projection, not_flat[curve], current, curve_loadings)
            _times_precision(precision, loadings, curve, weighted)
