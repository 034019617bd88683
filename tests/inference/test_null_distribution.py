import numpy as np
import pytest
from scipy import integrate, stats

from fwdint.errors import InputError
from fwdint.inference import critical_value, p_value
from fwdint.inference.null_distribution import (
    WaldDistribution,
    continuous_spectrum,
    discrete_spectrum,
)

# Level, skipped fraction, and the two-sided t value of the method's specification.
T_VALUES = [
    (0.95, 0.0, 6.747),
    (0.95, 0.1, 6.959),
    (0.95, 0.2, 7.457),
    (0.95, 0.25, 7.800),
    (0.95, 1 / 3, 8.532),
    (0.95, 0.5, 10.876),
    (0.90, 0.0, 5.323),
    (0.99, 0.0, 10.017),
]


@pytest.mark.parametrize(("level", "skipped", "expected"), T_VALUES)
def test_t_values_match_the_specification(level, skipped, expected):
    # The table is rounded to three decimals.
    assert critical_value(level, skipped) ** 0.5 == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(("level", "skipped", "t"), T_VALUES)
def test_p_values_bracket_the_level_within_the_tables_rounding(level, skipped, t):
    assert p_value((t + 5e-4) ** 2, skipped) < 1 - level < p_value((t - 5e-4) ** 2, skipped)


def test_wald_values_match_the_specification():
    # The first is rounded to two decimals. The others were simulated, to a stated 1%.
    assert critical_value(0.95) == pytest.approx(45.53, abs=5e-3)
    assert critical_value(0.95, restrictions=2) == pytest.approx(103, rel=0.01)
    assert critical_value(0.95, restrictions=3) == pytest.approx(174, rel=0.01)


@pytest.mark.parametrize("statistic", [0.01, 1.0, 30.0, 300.0, 1e4])
def test_p_values_match_the_closed_form_transform_far_into_the_tail(statistic):
    # The integral P of a squared bridge has E exp(-u^2 P / 2) = sqrt(u / sinh u).
    def integrand(angle):
        u = np.sqrt(statistic) / np.sin(angle)
        return np.sqrt(2 * u / -np.expm1(-2 * u)) * np.exp(-u / 2)

    expected = 2 / np.pi * integrate.quad(integrand, 0, np.pi / 2, epsabs=0, epsrel=1e-11)[0]
    # Lumping the eigenvalues 1 / (j pi)^2 beyond the 400th changes the log of the transform by
    # u^4 / 4 times the sum of their squares. Where the integrand has its mass, u^2 < 2 x + 100.
    truncation = (2 * statistic + 100) ** 2 / 4 / (3 * np.pi**4 * 400**3)
    assert p_value(statistic) == pytest.approx(expected, rel=truncation + 1e-11, abs=0)


@pytest.mark.parametrize(("skipped", "restrictions"), [(0.0, 2), (0.4, 1), (0.4, 3)])
def test_p_values_match_simulated_random_walks(skipped, restrictions):
    # With 200 steps the mean of the norming matrix is off by under 1%, which moves a p-value by
    # less than one of the standard errors below.
    draws, steps = 10_000, 200
    walks = np.random.default_rng(0).standard_normal((draws, restrictions, steps)).cumsum(axis=2)
    end = walks[:, :, -1:]
    bridge = (walks - end * np.arange(1, steps + 1) / steps)[:, :, round(skipped * steps) :]
    norming = bridge @ bridge.transpose(0, 2, 1) / steps
    statistics = (end * np.linalg.solve(norming, end)).sum(axis=(1, 2))
    for tail in (0.5, 0.1, 0.01):
        found = p_value(np.quantile(statistics, 1 - tail), skipped, restrictions)
        # Four binomial standard errors.
        assert found == pytest.approx(tail, abs=4 * np.sqrt(tail * (1 - tail) / draws))


@pytest.mark.parametrize("statistic", [1e-6, 0.5, 4.0, 1e3, 1e8])
def test_equal_eigenvalues_give_students_distribution(statistic):
    distribution = WaldDistribution(np.full(7, 1 / 7), 0.0, 1)
    # Rounding, over a sum of 360 terms.
    assert distribution.p_value(statistic) == pytest.approx(
        stats.f.sf(statistic, 1, 7), rel=1e-12, abs=0
    )


def test_equal_eigenvalues_give_hotellings_distribution():
    size, freedom = 3, 12
    distribution = WaldDistribution(np.full(freedom, 1 / freedom), 0.0, size)
    rest = freedom - size + 1
    quantile = stats.f.ppf(0.95, size, rest) * size * freedom / rest
    # Four standard errors of plain counting on the 55,000 simulated matrices, which it improves on.
    assert distribution.p_value(quantile) == pytest.approx(
        0.05, abs=4 * np.sqrt(0.05 * 0.95 / 55_000)
    )


@pytest.mark.parametrize("skipped", [0.0, 0.3, 0.9, 0.999])
def test_the_spectrum_is_that_of_the_covariance_on_a_fine_grid(skipped):
    points = 400
    width = (1 - skipped) / points
    grid = discrete_spectrum(skipped + width * (np.arange(points) + 0.5), np.full(points, width))
    eigenvalues, remainder = continuous_spectrum(skipped, 5)
    # The midpoint rule's relative error is (frequency * width)^2 / 12, and at most 5 half-waves
    # fit in the range. Twice that allows for the next order.
    tolerance = 2 * (5 * np.pi / points) ** 2 / 12
    np.testing.assert_allclose(eigenvalues, grid[:5], rtol=tolerance)
    assert eigenvalues.sum() + remainder == pytest.approx(grid.sum(), rel=tolerance)


@pytest.mark.parametrize("restrictions", [1, 2])
@pytest.mark.parametrize("level", [0.001, 0.5, 0.9, 0.9999])
def test_the_p_value_of_a_critical_value_is_its_tail(level, restrictions):
    value = critical_value(level, 0.0, restrictions)
    # The root is found to 1e-11 in the log statistic, where the log tail's slope is below 100.
    assert p_value(value, 0.0, restrictions) == pytest.approx(1 - level, rel=1e-9)


@pytest.mark.parametrize("restrictions", [1, 2])
def test_p_values_fall_from_one_to_zero(restrictions):
    values = [p_value(x, 0.0, restrictions) for x in (0, 1e-3, 1, 100, 1e3, 1e308, np.inf)]
    assert values[0] == 1
    assert np.all(np.diff(values[:-1]) < 0)
    assert values[-2:] == [0, 0]


def test_a_simulated_distribution_is_the_same_every_time():
    first, second = (WaldDistribution(*continuous_spectrum(0.2, 50), 2) for _ in range(2))
    assert first.p_value(80.0) == second.p_value(80.0)


@pytest.mark.parametrize("level", [0, 1, -0.1, 90, np.nan])
def test_a_level_outside_zero_to_one_is_refused(level):
    with pytest.raises(InputError, match="level must lie between 0 and 1"):
        critical_value(level)


@pytest.mark.parametrize("skipped", [-0.1, 1, 48, np.nan])
def test_a_skipped_fraction_outside_zero_to_one_is_refused(skipped):
    with pytest.raises(InputError, match="skipped is a fraction"):
        critical_value(0.9, skipped)


@pytest.mark.parametrize("restrictions", [0, -1, 1.5, 2.0])
def test_restrictions_must_be_a_positive_whole_number(restrictions):
    with pytest.raises(InputError, match="restrictions must be a whole number"):
        p_value(1.0, restrictions=restrictions)


@pytest.mark.parametrize("statistic", [-1.0, np.nan])
def test_a_negative_statistic_is_refused(statistic):
    with pytest.raises(InputError, match="zero or more"):
        p_value(statistic)
