"""Bands and sup-t, against recursive means of normal data, whose distribution the theory gives."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fwdint.forward.fits.clocks import Clock
from fwdint.inference.lasting_factor import has_lasting_factor
from fwdint.inference.null_distribution import SupDistribution
from fwdint.inference.paths import RecursivePaths
from fwdint.inference.self_normalized import bridge

SINGLE = bridge(np.arange(5.0, 41))[2]


def binomial_error(share, trials):
    return np.sqrt(share * (1 - share) / trials)


def test_independent_t_values_follow_sidak():
    level = SupDistribution(SINGLE, np.eye(4)).p_value(SINGLE.critical_value(0.98))
    assert level == pytest.approx(1 - 0.98**4, rel=0.06)  # three times the simulation's 2%


def test_identical_t_values_count_once():
    found = SupDistribution(SINGLE, np.ones((5, 5))).critical_value(0.9)
    assert found == pytest.approx(SINGLE.critical_value(0.9), rel=1e-6)  # the root finder's


def test_sup_t_has_its_size_for_correlated_means():
    rng, clock, trials = np.random.default_rng(0), np.arange(1.0, 41), 10_000
    correlation = 0.8 ** np.abs(np.subtract.outer(range(4), range(4)))
    data = rng.multivariate_normal(np.zeros(4), correlation, (40, trials))
    means = (data.cumsum(axis=0) / clock[:, None, None])[4:]
    deviations = RecursivePaths(means, np.tile(clock[4:, None], 4)).normalized[0]
    largest = (means[-1] ** 2 / (deviations**2).sum(axis=0)).max(axis=1)
    rejected = (largest > SupDistribution(SINGLE, correlation).critical_value(0.95)).mean()
    assert rejected == pytest.approx(0.05, abs=4 * binomial_error(0.05, trials))


@pytest.mark.parametrize(("name", "least", "most"), [("events", 0.87, 0.95), ("periods", 0, 0.6)])
def test_a_smooth_curve_is_covered_after_an_early_wave(name, least, most):
    """Least squares of a curve on events that no step k sees in the first k periods."""
    rng, periods, steps, trials = np.random.default_rng(0), np.arange(1, 61), 6, 2000
    events = np.where(periods <= 12, 30.0, 1.0)[:, None] * (periods[:, None] > np.arange(steps))
    counts = events.cumsum(axis=0)[8:]
    scores = (rng.standard_normal((60, trials, 1)) * np.sqrt(events)[:, None]).cumsum(axis=0)[8:]
    basis = np.vander(np.arange(steps), 3)
    curves = scores @ basis @ np.linalg.inv(basis.T * counts[:, None] @ basis) @ basis.T
    widths = Clock(name, periods[8:], counts).paths(curves, np.eye(steps)).half_widths(0.9)
    covered = (np.abs(curves[-1]) < widths).mean(axis=0)
    assert least < covered.min() and covered.max() < most


@pytest.mark.parametrize(
    ("persistence", "loading", "least", "most"),
    [(0, 0, 0, 0.1), (0, 0.4, 0, 0.1), (0.995, 0.15, 0.6, 1)],
)
def test_a_lasting_factor_is_told_from_noise_and_shocks(persistence, loading, least, most):
    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        factor = lfilter([loading], [1, -persistence], rng.standard_normal(120))
        counts = rng.poisson(10 * np.exp(factor - factor.mean()))
        found.append(has_lasting_factor(counts, np.full(120, counts.mean())))
    assert least <= np.mean(found) <= most
