# mypy: allow-untyped-defs
"""The grid and particle filters, against the forward recursion on a fine grid in NumPy."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from fwdint.frailty import particle_filter as particles
from fwdint.frailty.distribution import NODES, Cells, TimeFrailty
from fwdint.frailty.grid import Grid
from fwdint.frailty.particle_filter import lattice_innovations, particle_filter
from fwdint.frailty.simd_grid import grid_filter
from fwdint.kernels.lanes import WIDTH, to_lanes

DATES, STEPS = 20, 2
# (loading, persistence, events expected at a date when the frailty is zero)
CASES = [
    (0.25, 0.9, 1.0),
    (0.15, 0.98, 5.0),
    (0.5, 0.7, 30.0),
    (1.0, 0.3, 3.0),
    (-0.3, -0.6, 4.0),
    (0.05, 0.995, 2.0),
]
# The nodes within 2.1 standard deviations, and within 3.3.
INNER, MIDDLE = slice(4, -4), slice(2, -2)


def history(loading, persistence, rate):
    """Log sums and counts, as (dates, steps). Only step 0 says anything of the frailty."""
    rng = np.random.default_rng(0)
    frailty = [rng.normal() / np.sqrt(1 - persistence**2)]
    for shock in rng.normal(size=DATES - 1):
        frailty.append(persistence * frailty[-1] + shock)
    log_sums = np.log(rate) + rng.normal(0, 0.3, (DATES, STEPS))
    counts = rng.poisson(3, (DATES, STEPS))
    counts[:, 0] = rng.poisson(np.exp(log_sums[:, 0] + loading * np.array(frailty)))
    return log_sums, counts


def event_hazards(counts):
    return np.random.default_rng(1).normal(-3, 1.5, counts.sum())


def run_grid(log_sums, counts, loading, persistence):
    lanes = to_lanes(log_sums)
    no_events = np.empty((len(lanes), 0, WIDTH), np.float32)
    cells = Cells(lanes, counts.astype(np.float32), no_events, np.zeros(counts.size + 1, np.int64))
    return grid_filter(cells, np.array(loading), np.array(persistence))


def run_particles(log_sums, counts, loading, persistence, count=1024, dates=DATES + 1):
    events = to_lanes(np.tile(event_hazards(counts), (len(log_sums), 1)))
    start = np.append(0, np.cumsum(counts))
    cells = Cells(to_lanes(log_sums), np.zeros(counts.shape, np.float32), events, start)
    innovations = lattice_innovations(dates, count, np.random.default_rng(2))
    return particle_filter(cells, np.array(loading), np.array(persistence), innovations)


def plain_filter(log_sums, counts, loading, persistence, listed):
    """Means, standard deviations and log corrections, each date given the dates before it."""
    stationary = 1 / np.sqrt(1 - persistence**2)
    grid = np.linspace(-8, 8, 601) * stationary
    transition = norm.pdf(grid[:, None] - persistence * grid)
    events = np.split(event_hazards(counts), np.cumsum(counts))[::STEPS]
    density, rows = norm.pdf(grid / stationary), [(0, stationary, np.zeros(WIDTH))]
    for date in range(DATES):
        log_weight = -np.exp(log_sums[date, 0] + loading * grid)
        if listed:
            hazards = np.exp(events[date][:, None] + loading * grid)
            log_weight += np.log(-np.expm1(-hazards)).sum(axis=0)
        else:
            log_weight += counts[date, 0] * loading * grid
        weights = density * np.exp(log_weight - log_weight.max())
        weights /= weights.sum()
        density = transition @ weights
        mean = np.average(grid, weights=density)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
        at_nodes = norm.pdf((mean + sd * NODES)[:, None] - persistence * grid) @ weights
        rows.append((mean, sd, np.log(sd * at_nodes) - norm.logpdf(NODES)))
    return map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize("case", CASES)
def test_grid_filter(case):
    log_sums, counts = history(*case)
    distribution = run_grid(log_sums[None], counts, case[:1], case[1:2])
    mean, sd, correction = plain_filter(log_sums, counts, *case[:2], listed=False)
    # The trapezoid rule errs by 2e-4 in the mass, and by (2 pi / 1.45)^2 times that in a variance.
    assert_allclose((distribution.mean[0] - mean) / sd, 0, atol=4e-3)
    assert_allclose(distribution.sd[0], sd, rtol=4e-3)
    # Those errors move the nodes, and the correction's slope is below two there.
    assert_allclose(distribution.log_correction[0, :, MIDDLE], correction[:, MIDDLE], atol=0.01)


@pytest.mark.parametrize("case", CASES)
def test_the_tuned_grid_filter_agrees_with_the_plain_grid(case):
    (loading, persistence, _), (log_sums, counts) = case, history(*case)
    stationary = 1 / np.sqrt(1 - persistence**2)
    grid = Grid.build(TimeFrailty(loading, persistence, stationary), 8 * stationary / 300, 300)
    logs = counts[:, :1] * np.log(grid.factor) - np.exp(log_sums[:, :1]) * grid.factor
    predicted = np.vstack([grid.start, grid.filter(logs[:, None])[0][:, 0] @ grid.transition])
    mean = predicted @ grid.points
    sd = np.sqrt(predicted @ grid.points**2 - mean**2)
    # The plain grid is the reference's, so only rounding and the mass beyond its ends differ.
    reference = list(plain_filter(log_sums, counts, loading, persistence, listed=False))
    assert_allclose([mean, sd], reference[:2], atol=1e-8)
    # As in `test_grid_filter`.
    tuned = run_grid(log_sums[None], counts, [loading], [persistence])
    assert_allclose((tuned.mean[0] - mean) / sd, 0, atol=4e-3)
    assert_allclose(tuned.sd[0], sd, rtol=4e-3)


@pytest.mark.parametrize("case", CASES)
def test_particle_filter(case):
    log_sums, counts = history(*case)
    count = 32768
    distribution = run_particles(log_sums[None], counts, case[:1], case[1:2], count)
    mean, sd, correction = plain_filter(log_sums, counts, *case[:2], listed=True)
    # One standard error of as many independent draws, which the lattice should beat at every date.
    error = 1 / np.sqrt(count)
    assert_allclose((distribution.mean[0] - mean) / sd, 0, atol=error)
    assert_allclose(distribution.sd[0], sd, rtol=error)
    # The density at the outermost of these nodes rests on about a tenth of the particles.
    assert_allclose(
        distribution.log_correction[0, :, INNER], correction[:, INNER], atol=error * np.sqrt(10)
    )


both = pytest.mark.parametrize("run", [run_grid, run_particles])


@both
def test_without_a_loading_the_distribution_stays_stationary(run):
    log_sums, counts = history(*CASES[0])
    distribution = run(log_sums[None], counts, [0.0], [0.8])
    # One standard error of 1,024 independent draws.
    assert_allclose(distribution.mean * 0.6, 0, atol=1 / 32)
    assert_allclose(distribution.sd * 0.6, 1, atol=1 / 32)


@both
def test_each_set_is_filtered_as_if_alone(run):
    log_sums, counts = history(*CASES[0])
    sets = log_sums + np.linspace(-1, 1, 19)[:, None, None]
    loading, persistence = np.linspace(1, 0.05, 19), np.linspace(-0.5, 0.99, 19)
    together = astuple(run(sets, counts, loading, persistence))
    for index in 0, 7, 18:
        alone = astuple(run(sets[[index]], counts, loading[[index]], persistence[[index]]))
        for left, right in zip(together, alone, strict=True):
            assert_array_equal(left[index], right[0])


@both
@pytest.mark.parametrize("broken", [(np.nan, 0.9, 0), (0.2, np.nan, 0), (0.2, 0.9, np.nan)])
def test_a_nan_spoils_no_other_parameter_set(run, broken):
    log_sums, counts = history(*CASES[0])
    loading, persistence, shift = broken
    distribution = run(
        np.array([log_sums + shift, log_sums]), counts, [loading, 0.2], [persistence, 0.9]
    )
    assert np.isnan(distribution.mean[0, 1:]).all()
    assert_array_equal(distribution.mean[1], run(log_sums[None], counts, [0.2], [0.9]).mean[0])


@both
def test_a_distribution_rests_only_on_earlier_dates(run):
    log_sums, counts = history(*CASES[0])
    changed = log_sums.copy()
    changed[10:, 0] += 1
    changed[:, 1] -= 1
    distribution = run(np.array([log_sums, changed]), counts, [0.25] * 2, [0.9] * 2)
    assert_array_equal(distribution.mean[0, :11], distribution.mean[1, :11])
    assert (distribution.mean[1, 11:] < distribution.mean[0, 11:]).all()


def test_too_few_dates_of_innovations_are_refused():
    log_sums, counts = history(*CASES[0])
    with pytest.raises(ValueError, match="needs 21 dates"):
        run_particles(log_sums[None], counts, [0.2], [0.9], dates=DATES)


def test_innovations_deal_every_quantile_once_and_extend():
    innovations = lattice_innovations(9, 100, np.random.default_rng(0))
    quantiles = norm.ppf((np.arange(112) + 0.5) / 112)
    assert_allclose(np.sort(innovations), [quantiles / quantiles.std()] * 9, rtol=1e-7)
    assert len(np.unique(innovations, axis=0)) > 1
    assert_array_equal(innovations[:4], lattice_innovations(4, 100, np.random.default_rng(0)))


@given(st.lists(st.floats(-1e6, 1e6, width=32), min_size=1, max_size=60), st.floats(0.01, 1e6))
def test_sorting_is_right_however_poor_the_guess_at_the_spread(values, sd):
    values = np.array(values, np.float32)
    out, buckets = np.empty_like(values), np.empty(4 * len(values) + 1, np.int32)
    particles._sort(values, np.float32(0.5), np.float32(sd), buckets, out)
    assert_array_equal(out, np.sort(values))


@given(st.integers(0, 1000), st.floats(0, 8))
def test_resampling_inverts_the_piecewise_linear_distribution(seed, unevenness):
    rng = np.random.default_rng(seed)
    cloud = np.sort(rng.normal(size=48)).astype(np.float32)
    weights = rng.lognormal(0, unevenness, 48).astype(np.float32)
    cumulative, out = np.cumsum(weights, dtype=float), np.empty_like(cloud)
    particles._resample(cloud, weights, cumulative[-1], out)
    levels = (np.arange(48) + 0.5) / 48 * cumulative[-1]
    # Single precision, on values of up to four.
    assert_allclose(out, np.interp(levels, cumulative - weights / 2, cloud), rtol=0, atol=1e-6)


def test_the_table_is_the_mixture_where_particles_abound_and_a_line_past_them():
    cloud = np.linspace(-3, 3, 1024, dtype=np.float32)
    cloud[[0, -1]] = -8, 8
    weights, table = np.ones_like(cloud), np.empty(WIDTH, np.float32)
    particles._tabulate(cloud, weights, 1024.0, 0.9, np.float32(0.1), np.float32(2), table)
    shares = norm.pdf((0.1 + 2 * NODES)[:, None] - 0.9 * cloud)
    mixture = np.log(2 * shares.mean(axis=1)) - norm.logpdf(NODES)
    # The four central nodes are never blended, so they are good to single precision.
    assert_allclose(table[6:10], mixture[6:10], atol=1e-5)
    # The next rest on some 300 particles, so the line has a share of 2 / 300.
    assert_allclose(table[[5, 10]], mixture[[5, 10]], atol=np.abs(np.diff(mixture, 2)).max() / 150)
    # The outermost rest on one particle, whose curvature they would otherwise take.
    assert np.abs(np.diff(mixture, 2)[[0, -1]]).min() > 1
    assert_allclose(np.diff(table, 2)[[0, -1]], 0, atol=0.01)
