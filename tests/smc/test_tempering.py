import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import digamma, gammaln, polygamma

from fwdint.errors import EstimationError
from fwdint.smc.cloud import Cloud, effective_share
from fwdint.smc.gaussian import Gaussian
from fwdint.smc.moves import Bridge, move
from fwdint.smc.tempering import EFFECTIVE_SHARE, longest_step, temper

# The logs of gamma variables, mixed linearly: skewed, correlated, and known in closed form.
SHAPES = np.array([0.8, 2.0, 30.0])
MIXING = np.array([[1.0, 0.0, 0.0], [0.8, 0.5, 0.0], [-0.5, 0.3, 0.2]])
MEAN = MIXING @ digamma(SHAPES)
VARIANCE = MIXING**2 @ polygamma(1, SHAPES)
LOG_INTEGRAL = gammaln(SHAPES).sum() + np.linalg.slogdet(MIXING)[1]
WIDTH = 5.0


def wide(points):
    return (-0.5 * (points / WIDTH) ** 2 - np.log(WIDTH * np.sqrt(2 * np.pi))).sum(axis=1)


def skewed(points):
    logs = points @ np.linalg.inv(MIXING).T
    return (SHAPES * logs - np.exp(np.minimum(logs, 300))).sum(axis=1)


def propose(points, exponent, scale, rng):
    return Gaussian.fit(points).step(points, scale, 2, rng)


def run(end, seed, count=4000):
    rng, bridge = np.random.default_rng(seed), Bridge(wide, end, propose)
    points = WIDTH * rng.standard_normal((count, 3))
    return temper(Cloud(points, np.zeros(count), bridge.values(points, 0)), bridge, 1.0, rng)


def test_the_mean_variance_and_evidence_of_a_skewed_target():
    results = []
    for seed in range(30):
        cloud, tempering = run(skewed, seed)
        mean = cloud.weights @ cloud.positions
        variance = cloud.weights @ (cloud.positions - mean) ** 2
        results.append([*mean, *variance, tempering.log_evidence])
        assert tempering.steps > 3
    errors = np.array(results) - [*MEAN, *VARIANCE, LOG_INTEGRAL]
    standard_errors = errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    assert (np.abs(errors.mean(axis=0)) < 4 * standard_errors).all()
    # The check above has teeth only if the runs are precise.
    assert (standard_errors < 0.02 * np.array([*np.sqrt(VARIANCE), *VARIANCE, 1])).all()


def test_a_failed_density_is_counted_and_taken_as_zero():
    cloud, tempering = run(lambda x: np.where(x[:, 0] > 0, np.nan, skewed(x)), seed=0)
    assert tempering.failed > 1500
    assert (cloud.positions[cloud.weights > 0, 0] <= 0).all()
    assert effective_share(cloud.log_weights) >= EFFECTIVE_SHARE


def test_a_density_that_fails_everywhere_is_an_error():
    with pytest.raises(EstimationError, match="every particle"):
        run(lambda x: np.full(len(x), np.nan), seed=0)


@given(st.floats(-2, 200), st.integers(0, 100))
def test_no_step_is_too_small_for_the_search(log_size, seed):
    slopes = 10**log_size * np.random.default_rng(seed).standard_normal(500)
    step = longest_step(np.zeros(500), slopes, 1.0)
    assert step > 0
    assert effective_share(step * slopes) >= EFFECTIVE_SHARE
    assert step == 1 or effective_share(1.01 * step * slopes) < EFFECTIVE_SHARE


def test_moves_spread_a_cloud_of_copies():
    bridge, points = Bridge(wide, skewed, propose), np.tile(MEAN, (2000, 1))
    cloud, rng = Cloud(points, np.zeros(2000), bridge.values(points, 1)), np.random.default_rng(0)
    cloud, report = move(cloud, bridge, 1.0, 1.0, rng, correlation=0.1, most=60)
    assert cloud.distinct_share > 0.99
    # About five standard errors of a variance from 2,000 draws with a kurtosis of 6.
    np.testing.assert_allclose(cloud.positions.var(axis=0), VARIANCE, rtol=0.25)
    assert report.correlation == 1  # copies say nothing of how far the cloud has mixed


def test_only_settling_brings_a_trailing_cloud_to_its_target():
    bridge = Bridge(wide, wide, propose)
    points = WIDTH * (8 + np.random.default_rng(0).standard_normal((2000, 3)))
    cloud, gaps = Cloud(points, np.zeros(2000), bridge.values(points, 1)), []
    for settle in (False, True):
        rng = np.random.default_rng(1)
        moved, _ = move(cloud, bridge, 1.0, 1.0, rng, correlation=0.3, most=400, settle=settle)
        gaps.append(np.abs(moved.positions.mean(axis=0)).max() / WIDTH)
    # In the target's standard deviations. The last moves may shift the mean by a quarter.
    assert gaps[0] > 3
    assert gaps[1] < 0.5


@given(st.lists(st.floats(-30, 5), min_size=1, max_size=50), st.integers(0, 100))
def test_resampling_gives_each_particle_its_share_rounded(log_weights, seed):
    count = len(log_weights)
    cloud = Cloud(np.arange(count)[:, None], np.array(log_weights), np.arange(count))
    copies = np.bincount(cloud.resample(np.random.default_rng(seed)).values, minlength=count)
    assert np.abs(copies - count * cloud.weights).max() < 1 + 1e-9
