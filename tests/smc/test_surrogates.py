import numpy as np
import pytest
from scipy.stats import truncnorm

from fwdint.smc.bounds import bound_factors
from fwdint.smc.quadratic import Quadratic, expand

PRECISION = np.array([[40.0, 12.0, 0.0], [12.0, 9.0, -3.0], [0.0, -3.0, 500.0]])


@pytest.mark.parametrize(("guess", "full"), [(np.eye(3), True), (PRECISION, False)])
def test_a_quadratic_is_its_own_expansion(guess, full):
    truth = Quadratic(np.array([3.0, -2.0, 7.0]), PRECISION)
    found = expand(truth, np.array([0.3, -1.0, 2.0]), guess, np.ones(3), full)
    np.testing.assert_allclose(found.precision, truth.precision, atol=1e-8)  # rounding
    np.testing.assert_allclose(found.linear, truth.linear, atol=1e-8)


def test_an_exponential_wall_does_not_pass_for_curvature():
    def poisson(points):
        return 25 * points[:, 0] - 20 * np.exp(points[:, 0])

    found = expand(poisson, np.zeros(1), np.zeros((1, 1)), np.full(1, 1e-2), full=True)
    # A step is accepted once halving it changes the bend by an eighth.
    assert found.precision[0, 0] == pytest.approx(20, rel=0.15)
    assert found.linear[0] == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("offset", [6.0, 1.0, 0.0, -3.0, -25.0])
def test_one_bound_gives_the_moments_of_the_truncated_normal(offset):
    draws = np.random.default_rng(0).standard_normal((500, 1))
    draws = (draws - draws.mean()) / draws.std(ddof=1)
    factor = bound_factors(np.ones((1, 1)), np.array([offset]), draws)
    variance = 1 / (1 + factor.precision[0, 0])
    truth = truncnorm(-offset, np.inf)
    assert variance * factor.linear[0] == pytest.approx(truth.mean(), abs=1e-6)
    assert variance == pytest.approx(truth.var(), rel=1e-5)


def test_mixed_derivatives_are_measured_only_where_a_sample_varies():
    rng, calls = np.random.default_rng(0), []
    root = rng.standard_normal((30, 30))
    truth = Quadratic(rng.standard_normal(30), 100 * (root @ root.T + 30 * np.eye(30)))
    sample = 0.02 * rng.standard_normal((200, 5)) @ np.linalg.qr(root)[0][:5]

    def function(points):
        calls.append(len(points))
        return truth(points)

    guess = np.diag(truth.precision.diagonal())
    found = expand(function, np.zeros(30), guess, np.ones(30), True, sample)
    np.testing.assert_allclose(found(sample), truth(sample), atol=1e-8)  # rounding
    assert sum(calls) == 1 + 4 * 30 + 5 * 4
