"""An origin's likelihood, averaged over today's frailty and the factors' future paths (15).

The state s(k) holds today's standardized frailty, which stays put, and the surprises in the moving
factors since the origin, which follow s(k) = transition s(k-1) + N(0, I) from zero. The factors'
term in the log intensity is linear in it:

    u(k) = level(k) (mean + sd s[0]) + loadings(k) . (drift(k) + s[1:]).

The integrand is log-concave. Newton's method finds its mode, each step a backward elimination and a
forward substitution that cost O(steps), and the Gaussian at the mode is the importance density.
Without draws the result is Laplace's approximation.

A period shock is not drawn. It is integrated out of each cell, around its mode given u(k).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fwdint.frailty.distribution import FIRST_NODE, NODE_SPACING, Cells, FrailtyDistribution, cubic
from fwdint.frailty.shock import event_terms, shock_gain
from fwdint.kernels.elementary import event_chance, exp, log, sqrt
from fwdint.kernels.lanes import (
    WIDTH,
    at_least,
    at_most,
    double,
    entry,
    from_lanes,
    if_less,
    largest,
    load,
    registers,
    single,
    store,
    to_lanes,
)
from fwdint.kernels.threads import compiled
from fwdint.types import Array, Integers, Single

# The limit on Newton steps. From far above its mode, u falls by about one in each.
MOST_ITERATIONS = 40
# Newton's method squares its error, so a step this small leaves about 1e-5.
LAST_STEP = 4e-3
# An exponential's tangent overshoots from below, so u rises by at most this in one step.
LARGEST_RISE = 1.5
# The bound on the size of u at the start, so that a poor guess cannot use up the iterations.
FARTHEST_START = 8.0

_HERMITE_NODES = np.array([-math.sqrt(3), 0, math.sqrt(3)], np.float32)
_HERMITE_LOG_WEIGHTS = np.log(np.array([1 / 6, 2 / 3, 1 / 6], np.float32))


class FactorTerm(NamedTuple):
    """The coefficients of u(k) and of the state equation, with parameter sets across the lanes."""

    level: Single  # (blocks, steps, WIDTH)
    loadings: Single  # (blocks, steps, moving, WIDTH)
    transition: Single  # (blocks, moving, moving, WIDTH)
    drift: Single  # (origins, steps, moving)


def antithetic_normals(
    origins: int, draws: int, steps: int, moving: int, rng: np.random.Generator
) -> Single:
    """Fixed draws of shape (origins, draws, steps, 1 + moving), with draws rounded up to even.

    Each coordinate takes every normal quantile once, in a separate random order. Asking for more
    origins leaves the earlier ones unchanged.
    """
    half = (draws + 1) // 2
    sizes = ndtri(0.5 + (np.arange(half) + 0.5) / (2 * half))
    sizes = (sizes / np.sqrt(np.mean(sizes**2))).astype(np.float32)
    keys = rng.random((origins, half, steps, 1 + moving), np.float32) - np.float32(0.5)
    normals = np.copysign(sizes[np.argsort(np.abs(keys), axis=1)], keys)
    return np.concatenate([normals, -normals], axis=1)


def integrate_paths(
    cells: Cells,
    term: FactorTerm,
    distribution: FrailtyDistribution,
    known_steps: Integers,
    log_expected: Single,
    normals: Single | None = None,
) -> tuple[Array, Single]:
    """Log likelihoods (sets, origins), and the first set's mode of u (origins, steps).

    An origin counts its first ``known_steps``. ``log_expected`` (origins, steps) is a guess at
    log_sum + u, where the search starts. With a period shock, both it and the mode include the
    shock. A set whose search fails gets NaN.
    """
    blocks, origins, steps, _ = cells.log_sums.shape
    size = 1 + term.loadings.shape[2]
    sampled = normals is not None
    if normals is None:
        normals = np.empty((origins, 0, steps, size), np.float32)
    points = normals.shape[1] if sampled else len(_HERMITE_NODES)
    log_weights = np.zeros((blocks, origins, points, WIDTH), np.float32)
    today = np.zeros_like(log_weights)
    modes = np.zeros((origins, steps), np.float32)
    _integrate(
        (0,) * size,
        *cells,
        *term,
        to_lanes(distribution.mean),
        to_lanes(distribution.sd),
        known_steps,
        log_expected,
        normals,
        log_weights,
        today,
        modes,
    )
    result = np.empty((blocks, origins, WIDTH))
    _average(log_weights, today, np.ascontiguousarray(distribution.log_correction), result)
    return from_lanes(result, len(distribution.mean)) * (known_steps > 0), modes


@compiled
def _integrate(
    marker: tuple[int, ...],
    log_sums: Single,
    counts: Single,
    log_events: Single,
    event_start: Integers,
    shock_sd: Single | None,
    level: Single,
    loadings: Single,
    transition: Single,
    drift: Single,
    means: Single,
    sds: Single,
    known_steps: Integers,
    log_expected: Single,
    normals: Single,
    log_weights: Single,
    today: Single,
    modes: Single,
) -> None:
    """Find each origin's mode, then weigh its draws, filling in the last three arguments.

    `today` gets each draw's standardized frailty. Without draws, Gauss-Hermite nodes stand in.
    """
    # The tuple's length is known when compiling, so the loops over the state unroll.
    size = len(marker)
    horizon, draws = log_sums.shape[2], normals.shape[1]
    offsets = np.empty((horizon, WIDTH), np.float32)
    terms = np.empty((horizon, WIDTH), np.float32)
    # The innovation of component i at step k, given the state before it, is normal with mean
    # shifts[k, i] - gains[k, i] . state and variance variances[k, i].
    gains = np.empty((horizon, size, size, WIDTH), np.float32)
    shifts = np.empty((horizon, size, WIDTH), np.float32)
    variances = np.empty((horizon, size, WIDTH), np.float32)
    # The period shock's mode at step k is shock_line[k, 0] - shock_line[k, 1] * u(k).
    shock_line = np.empty((horizon, 2, WIDTH), np.float32)
    precision, linear = registers(marker), registers(marker)
    state, work = registers(marker), registers(marker)
    zero = single(0.0)
    for block in range(len(log_sums)):
        for origin in range(log_sums.shape[1]):
            steps = known_steps[origin]
            if steps == 0:
                continue
            mean, sd = load(means, block, origin), load(sds, block, origin)
            for step in range(steps):
                offset = load(level, block, step) * mean
                for i in range(size - 1):
                    offset += load(loadings, block, step, i) * entry(drift, origin, step, i)
                store(offset, offsets, step)
                guess = entry(log_expected, origin, step) - load(log_sums, block, origin, step)
                store(at_most(at_least(guess, -FARTHEST_START), FARTHEST_START), terms, step)

            searching, passes, draw = True, 0, 0
            change = half_log_variance = shock = zero
            while True:
                if searching:
                    for i in range(size):
                        linear[i] = zero
                        for j in range(size):
                            precision[i * size + j] = zero
                    for step in range(steps - 1, -1, -1):
                        term = load(terms, step)
                        curvature = exp(load(log_sums, block, origin, step) + term)
                        slope = entry(counts, origin, step) - curvature
                        cell = origin * horizon + step
                        for event in range(entry(event_start, cell), entry(event_start, cell + 1)):
                            hazard = at_most(exp(load(log_events, block, event) + term), 40.0)
                            ratio = hazard / event_chance(hazard)
                            score = ratio * exp(0.0 - hazard)
                            slope += score
                            curvature += score * (ratio - 1.0)
                        if shock_sd is not None:
                            scale = load(shock_sd, block)
                            kept = 1.0 / (1.0 + scale * scale * curvature)
                            store(scale * kept * (slope + curvature * term), shock_line, step, 0)
                            store(scale * kept * curvature, shock_line, step, 1)
                            # The second term is the slope of Laplace's log determinant.
                            slope = kept * (slope - 0.5 * (1.0 - kept))
                            curvature *= kept
                        slope += curvature * (term - load(offsets, step))
                        work[0] = load(level, block, step) * sd
                        for i in range(1, size):
                            work[i] = load(loadings, block, step, i - 1)
                        for i in range(size):
                            linear[i] += slope * work[i]
                            for j in range(size):
                                precision[i * size + j] += curvature * work[i] * work[j]
                        if step == 0:
                            break
                        for back in range(1, size):
                            pivot = size - back
                            variance = 1.0 / (precision[pivot * size + pivot] + 1.0)
                            shift = linear[pivot] * variance
                            store(variance, variances, step, pivot)
                            store(shift, shifts, step, pivot)
                            for i in range(size):
                                work[i] = precision[pivot * size + i]
                            for i in range(size):
                                gain = work[i] * variance
                                store(gain, gains, step, pivot, i)
                                linear[i] -= work[i] * shift
                                for j in range(size):
                                    precision[i * size + j] -= gain * work[j]
                        # Multiplying by the transition and transposing, twice, gives T' P T.
                        for _ in range(2):
                            for i in range(size):
                                work[i] = precision[i * size]
                                for j in range(1, size):
                                    value = zero
                                    for m in range(1, size):
                                        weight = load(transition, block, m - 1, j - 1)
                                        value += precision[i * size + m] * weight
                                    work[j * size + i] = value
                            for i in range(size * size):
                                precision[i] = work[i]
                        for j in range(1, size):
                            work[j] = zero
                            for m in range(1, size):
                                work[j] += linear[m] * load(transition, block, m - 1, j - 1)
                        for j in range(1, size):
                            linear[j] = work[j]
                    variance = 1.0 / (precision[0] + 1.0)
                    store(variance, variances, 0, 0)
                    store(linear[0] * variance, shifts, 0, 0)
                    change = zero

                # One forward pass serves the search (the mean path) and the draws.
                noisy = not searching and draws > 0
                centre, spread = load(shifts, 0, 0), sqrt(load(variances, 0, 0))
                state[0], value = centre, zero
                if noisy:
                    normal = entry(normals, origin, draw, 0, 0)
                    state[0] += spread * normal
                    value += normal * normal * 0.5
                value -= state[0] * state[0] * 0.5
                for i in range(1, size):
                    state[i] = zero
                for step in range(steps):
                    term = load(offsets, step) + load(level, block, step) * sd * state[0]
                    if step > 0:
                        for i in range(1, size):
                            work[i] = zero
                            for m in range(1, size):
                                work[i] += load(transition, block, i - 1, m - 1) * state[m]
                        for i in range(1, size):
                            state[i] = work[i]
                        for i in range(1, size):
                            innovation = load(shifts, step, i)
                            for j in range(size):
                                innovation -= load(gains, step, i, j) * state[j]
                            if noisy:
                                normal = entry(normals, origin, draw, step, i)
                                innovation += sqrt(load(variances, step, i)) * normal
                                value += normal * normal * 0.5
                            state[i] += innovation
                            value -= innovation * innovation * 0.5
                        for i in range(1, size):
                            term += load(loadings, block, step, i - 1) * state[i]
                    log_sum = load(log_sums, block, origin, step)
                    if shock_sd is not None:
                        shock = load(shock_line, step, 0) - load(shock_line, step, 1) * term
                        term += load(shock_sd, block) * shock
                    if searching:
                        before = load(terms, step)
                        # A cell where nobody is at risk has no curvature, and converges at once.
                        after = at_most(term, at_least(before + LARGEST_RISE, -10.0 - log_sum))
                        store(after, terms, step)
                        change = at_least(at_least(term - before, before - term), change)
                    elif shock_sd is not None:
                        curvature = exp(log_sum + term)
                        value += term * entry(counts, origin, step) - curvature
                        slope = entry(counts, origin, step) - curvature
                        cell = origin * horizon + step
                        for event in range(entry(event_start, cell), entry(event_start, cell + 1)):
                            chance, score, bend = event_terms(load(log_events, block, event) + term)
                            value, slope, curvature = (
                                value + chance,
                                slope + score,
                                curvature + bend,
                            )
                        value += shock_gain(slope, curvature, shock, load(shock_sd, block))
                    else:
                        value += term * entry(counts, origin, step) - exp(log_sum + term)
                        cell = origin * horizon + step
                        for event in range(entry(event_start, cell), entry(event_start, cell + 1)):
                            value += log(event_chance(exp(load(log_events, block, event) + term)))

                if searching:
                    passes += 1
                    # A set that has turned NaN must not end the search for its neighbours.
                    unsettled = largest(if_less(LAST_STEP, change, 1.0, 0.0)) > 0
                    searching = unsettled and passes < MOST_ITERATIONS
                    if not searching:
                        half_log_variance = if_less(change, 0.1, log(spread), np.nan)
                        for step in range(1, steps):
                            for i in range(1, size):
                                half_log_variance += log(load(variances, step, i)) * 0.5
                elif draws > 0:
                    store(
                        value + half_log_variance - math.log(draws),
                        log_weights,
                        block,
                        origin,
                        draw,
                    )
                    store(state[0], today, block, origin, draw)
                    draw += 1
                    if draw == draws:
                        break
                else:
                    for node in range(len(_HERMITE_NODES)):
                        weight = value + half_log_variance + _HERMITE_LOG_WEIGHTS[node]
                        store(weight, log_weights, block, origin, node)
                        store(centre + spread * _HERMITE_NODES[node], today, block, origin, node)
                    break
            if block == 0:
                for step in range(steps):
                    modes[origin, step] = terms[step, 0]


@compiled
def _average(log_weights: Single, today: Single, log_correction: Single, out: Array) -> None:
    """Correct each weight from the Gaussian to today's filtered distribution, and sum them."""
    blocks, origins, points, _ = log_weights.shape
    sets, dates, _ = log_correction.shape
    lanes = np.arange(WIDTH).astype(np.float32)
    for block in range(blocks):
        tables = at_most(load(lanes, 0), sets - 1 - block * WIDTH) * (dates * WIDTH)
        for origin in range(origins):
            start = (block * WIDTH * dates + origin) * WIDTH
            maxima, mass = single(-np.inf), double(0.0)
            for point in range(points):
                position = (load(today, block, origin, point) - FIRST_NODE) * (1 / NODE_SPACING)
                correction = cubic(log_correction, start, tables, WIDTH, position)
                weight = load(log_weights, block, origin, point) + correction
                store(weight, log_weights, block, origin, point)
                maxima = at_least(weight, maxima)
            for point in range(points):
                mass += double(exp(load(log_weights, block, origin, point) - maxima))
            store(double(maxima) + log(mass), out, block, origin)
