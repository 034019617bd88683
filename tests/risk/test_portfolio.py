"""Convolutions, risk measures and correlations, against enumeration and closed forms."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from fwdint.risk.correlation import pair_correlations
from fwdint.risk.portfolio import (
    MOST_POINTS,
    TAIL,
    aligned_probabilities,
    choose_unit,
    correlated_distribution,
    in_units,
    independent_distribution,
    measures,
)

# The rounding of a few thousand products and sums in double precision.
ROUNDING = 1e-11
loans = st.lists(st.tuples(st.floats(0, 1), st.floats(0, 40)), min_size=1, max_size=30)


def enumerate_distribution(pds, sizes):
    distribution = np.zeros(int(sum(sizes)) + 1)
    for defaults in product([False, True], repeat=len(pds)):
        distribution[int(sizes[list(defaults)].sum())] += np.where(defaults, pds, 1 - pds).prod()
    return distribution


@pytest.mark.parametrize("sizes", [np.ones(8), np.array([3.0, 1, 0, 7, 2, 2, 11, 1])])
def test_both_distributions_match_enumeration(sizes):
    pds = np.random.default_rng(0).uniform(0.05, 0.9, (7, 8))
    mixture = np.mean([enumerate_distribution(on_path, sizes) for on_path in pds], axis=0)
    assert_allclose(correlated_distribution(pds, sizes).chances, mixture, ROUNDING)
    independent = enumerate_distribution(pds.mean(axis=0), sizes)
    assert_allclose(independent_distribution(pds, sizes).chances, independent, ROUNDING)


@given(loans)
def test_the_distribution_keeps_its_mass_and_mean_whatever_the_losses(loans):
    pds, sizes = np.array(loans).T
    distribution = correlated_distribution(np.array([pds, pds / 2]), sizes)
    assert (distribution.chances >= 0).all()
    assert distribution.chances.sum() == pytest.approx(1, abs=ROUNDING)
    assert measures(distribution, [])[0, 0] == pytest.approx(0.75 * pds @ sizes, abs=ROUNDING)


def test_thousands_of_like_firms_are_binomial_far_into_both_tails():
    distribution = correlated_distribution(np.full((2, 3000), 0.3), np.ones(3000))
    exact = stats.binom(3000, 0.3)
    assert len(distribution.chances) < 1200
    # At most two points of 1e-24 are dropped for each firm.
    assert_allclose(
        distribution.chances, exact.pmf(range(len(distribution.chances))), ROUNDING, 6000 * 1e-24
    )
    (table,) = aligned_probabilities([distribution])
    assert table.sum() == pytest.approx(1, abs=ROUNDING)
    assert exact.sf(len(table) - 1) < TAIL <= table[-1]

    mean, sd, quantile, shortfall = measures(distribution, [0.99])
    assert_allclose([mean[0], sd[0], quantile[0]], [900, exact.std(), exact.ppf(0.99)], ROUNDING)
    # The mean of the quantiles above the level. Each step between them costs a midpoint's error.
    worst = exact.ppf(0.99 + 0.01 * (np.arange(20000) + 0.5) / 20000).mean()
    assert shortfall[0] == pytest.approx(worst, abs=100 / 20000)
    assert mean[1] == sd[1] == quantile[1] == shortfall[1] == 0


def test_a_level_that_falls_on_a_step_takes_the_lower_point():
    distribution = correlated_distribution(np.full((2, 1), 0.1), np.ones(1))
    assert_allclose(measures(distribution, [0.9, 0.95])[2:, 0], [0, 1, 1, 1], ROUNDING)


def test_errors_match_the_spread_over_seeds_with_antithetic_paths():
    results = []
    for seed in range(100):
        normals = np.random.default_rng(seed).standard_normal((256, 1))
        pds = np.repeat(0.2 * np.exp(0.3 * np.vstack([normals, -normals])), 150, axis=1).clip(0, 1)
        distributions = [
            build(pds, np.ones(150))
            for build in (correlated_distribution, independent_distribution)
        ]
        correlated, independent = (measures(distribution, [0.95]) for distribution in distributions)
        correlation = np.ravel(pair_correlations(pds[:, :2], 0)[:2])
        results.append(np.vstack([correlated, independent[[0, 1, 3]], correlation]))
    values, errors = np.moveaxis(results, -1, 0)
    # Four standard errors of a standard deviation over 100 seeds. Splitting the pairs would make
    # the mean's error three times too large.
    assert_allclose(np.sqrt((errors**2).mean(axis=0)), values.std(axis=0), 4 / np.sqrt(200))


def test_correlation_is_that_of_the_indicators():
    pds = np.array([[0.1, 0.3, 0.0], [0.5, 0.7, 0.0]])
    correlation, _, joint = pair_correlations(pds, 0)
    assert_allclose(joint, [0.19, 0], ROUNDING)
    assert_allclose(correlation, [(0.19 - 0.15) / np.sqrt(0.21 * 0.25), np.nan], ROUNDING)


def test_losses_with_a_common_divisor_are_exact():
    losses = np.array([1e6, 3e6, 7e6]) * 0.45
    unit = choose_unit(losses, np.full(3, 0.01))
    assert unit == 450000 and in_units(losses, unit).tolist() == [1, 3, 7]


@given(st.lists(st.floats(1e-3, 1e12), min_size=1, max_size=50))
def test_the_default_unit_is_fine_enough_and_not_too_fine(losses):
    losses = np.array(losses)
    sizes = in_units(losses, choose_unit(losses, np.full(len(losses), 0.01)))
    assert sizes.sum() <= MOST_POINTS
    assert (sizes % 1 * (1 - sizes % 1)).sum() <= (sizes**2).sum() / 64
