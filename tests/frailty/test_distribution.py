# mypy: allow-untyped-defs
"""The tabulated distribution of the frailty, against polynomials and Gaussians."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

from fwdint.frailty.distribution import NODES, FrailtyDistribution, interpolate

TABLE = np.random.default_rng(0).normal(size=12).astype(np.float32)
# Differences of single-precision entries near one.
ROUNDING = 2e-6
LEVELS = np.array([0.001, 0.05, 0.3, 0.5, 0.9, 0.999])
# In standard deviations. A line across a cell of width h = 0.01 errs by h^2 |z| / 8, and the
# midpoint rule by a third of that: 5e-5 at the outer levels.
GRID = 1e-4


def at(position):
    return interpolate(TABLE[:10], np.array([position]))[0]


@given(st.floats(0, 9, width=32))
def test_interpolation_is_the_cubic_through_the_four_nearest_entries(position):
    nearest = np.argsort(np.abs(np.arange(10) - position))[:4]
    cubic = np.polynomial.Polynomial.fit(nearest, TABLE[nearest].astype(float), 3)
    assert at(position) == pytest.approx(cubic(position), abs=ROUNDING)


def test_the_table_continues_in_a_line():
    assert at(-2.0) == pytest.approx(3 * TABLE[0] - 2 * TABLE[1], abs=ROUNDING)
    assert at(11.0) == pytest.approx(3 * TABLE[9] - 2 * TABLE[8], abs=ROUNDING)
    assert np.isnan(at(np.nan))


def test_a_blank_distribution_is_standard_normal():
    assert_allclose(
        FrailtyDistribution.blank(2, 3).quantiles(1, 2, LEVELS), norm.ppf(LEVELS), atol=GRID
    )


def test_a_quadratic_correction_gives_another_gaussian():
    distribution = FrailtyDistribution.blank(2, 3)
    distribution.mean[1, 2], distribution.sd[1, 2] = -3, 2
    distribution.log_correction[1, 2] = norm.logpdf(NODES, 0.4, 0.8) - norm.logpdf(NODES)
    expected = -3 + 2 * norm.ppf(LEVELS, 0.4, 0.8)
    assert_allclose(distribution.quantiles(1, 2, LEVELS), expected, atol=2 * GRID)
