# mypy: allow-untyped-defs
"""The surrogate posterior, against dense Gaussian algebra and a plain Metropolis sampler."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.special import exprel, softmax
from scipy.stats import chisquare

from fwdint.forward.prior import ParameterSpace
from fwdint.forward.sampler import surrogate as module
from fwdint.forward.sampler.surrogate import SurrogatePosterior
from fwdint.forward.terms import Terms
from fwdint.kernels import threads
from fwdint.kernels.lanes import from_lanes, to_lanes
from fwdint.smc.quadratic import Quadratic

# Double precision, with condition numbers of up to a million.
ROUNDING = 1e-8
SPACES = {
    "one curve": ParameterSpace(Terms(()), 12),
    "frailty": ParameterSpace(Terms(("x1", "x2"), frailty=True, frailty_change=True), 36),
    "a flat curve": ParameterSpace(Terms(("x1", "x2"), flat=("x1",)), 6),
    "one step": ParameterSpace(Terms(("x1",), frailty=True), 1),
    "a shock": ParameterSpace(Terms(("x1",), frailty=True, shock=True), 6),
    "one step and a shock": ParameterSpace(Terms(("x1",), frailty=True, shock=True), 1),
}
spaces = pytest.mark.parametrize("parameters", SPACES.values(), ids=SPACES)


def design(parameters, log_decays):
    """The matrix that turns levels into features."""
    blocks = []
    for name, log_decay in zip(parameters.terms.names, log_decays, strict=True):
        time = np.arange(parameters.horizon) / np.exp(log_decay)
        shapes = np.column_stack([time**0, exprel(-time), exprel(-time) - np.exp(-time)])
        shapes[:, 1:] *= name not in parameters.terms.flat
        blocks.append(parameters.basis.T @ shapes / parameters.horizon)
    return block_diag(*blocks, *[1.0] * parameters.scalar_count)


def posterior(parameters):
    """Noisy measurements of the features, which tie all the curves together."""
    rng = np.random.default_rng(0)
    truth = design(parameters, random_decays(parameters, 1)[0]) @ rng.normal(size=parameters.levels)
    rows = rng.normal(0, 3, (len(truth) + 2, len(truth)))
    linear = rows.T @ (rows @ truth + rng.normal(size=len(rows)))
    return SurrogatePosterior(parameters, Quadratic(linear, rows.T @ rows))


def random_decays(parameters, count):
    return np.random.default_rng(1).uniform(*parameters.log_decay_range, (count, parameters.count))


def plain(surrogate, log_decays):
    """The log marginal, and the levels' mean and precision."""
    parameters, quadratic = surrogate.parameters, surrogate.quadratic
    matrix = design(parameters, log_decays)
    precision = matrix.T @ quadratic.precision @ matrix + np.diag(parameters.prior_sd**-2)
    linear = matrix.T @ quadratic.linear + parameters.prior_mean / parameters.prior_sd**2
    mean = np.linalg.solve(precision, linear)
    return (linear @ mean - np.linalg.slogdet(precision)[1]) / 2, mean, precision


@spaces
def test_the_log_marginal_is_the_gaussian_integral(parameters):
    surrogate, decays = posterior(parameters), random_decays(parameters, 35)
    gaps = surrogate.log_marginal(decays) - [plain(surrogate, row)[0] for row in decays]
    assert np.ptp(gaps) < ROUNDING


@spaces
def test_standard_scores_are_placed_on_the_conditional_gaussian(parameters):
    surrogate, levels = posterior(parameters), parameters.levels
    for row in random_decays(parameters, 3):
        _, mean, precision = plain(surrogate, row)
        mapped = surrogate.positions(np.tile(row, (levels + 1, 1)), np.eye(levels + 1, levels, -1))
        assert_array_equal(mapped[:, levels:], [row] * (levels + 1))
        assert_allclose(mapped[0, :levels], mean, rtol=0, atol=ROUNDING)
        axes = mapped[1:, :levels] - mean
        assert_allclose(axes @ precision @ axes.T, np.eye(levels), rtol=0, atol=ROUNDING)


@spaces
def test_scores_undo_positions_and_give_the_joint_density(parameters):
    surrogate, decays = posterior(parameters), random_decays(parameters, 35)
    scores = np.random.default_rng(2).normal(size=(35, parameters.levels))
    positions = surrogate.positions(decays, scores)
    assert_allclose(
        surrogate.solve(decays, positions[:, : parameters.levels], True)[1],
        scores,
        rtol=0,
        atol=ROUNDING,
    )

    prior = (positions[:, : parameters.levels] - parameters.prior_mean) / parameters.prior_sd
    joint = surrogate.quadratic(parameters.features(positions)) - (prior**2).sum(axis=1) / 2
    jacobian = np.array([np.linalg.slogdet(plain(surrogate, row)[2])[1] / 2 for row in decays])
    factored = surrogate.log_marginal(decays) + jacobian - (scores**2).sum(axis=1) / 2
    assert np.ptp(joint - factored) < ROUNDING


@spaces
def test_the_sweep_takes_the_steps_of_a_plain_metropolis_sampler(parameters):
    rng, width = np.random.default_rng(2), parameters.log_decay_range[1]
    surrogate, expected = posterior(parameters), random_decays(parameters, 19)
    jumps = rng.uniform(-width / 2, width / 2, (*expected.shape, 3))
    log_uniforms, order = np.log(rng.random(jumps.shape)), rng.permutation(parameters.count)
    lanes = [to_lanes(array, np.float64) for array in (jumps, log_uniforms, expected)]
    module._sweep(*surrogate._model, order, *lanes[:2], width, lanes[2])

    for row, row_jumps, row_log_uniforms in zip(expected, jumps, log_uniforms, strict=True):
        for curve in order:
            for jump, log_uniform in zip(row_jumps[curve], row_log_uniforms[curve], strict=True):
                candidate = row.copy()
                candidate[curve] = (row[curve] + jump) % width
                if plain(surrogate, candidate)[0] - plain(surrogate, row)[0] > log_uniform:
                    row[:] = candidate
    assert_allclose(from_lanes(lanes[2], 19), expected, rtol=0, atol=ROUNDING)


def test_sweeps_reach_the_joint_marginal_of_two_decays():
    parameters, count = ParameterSpace(Terms(("x1",)), 12), 4000
    surrogate, width = posterior(parameters), parameters.log_decay_range[1]
    axis = (np.arange(40) + 0.5) * width / 40
    density = softmax([[plain(surrogate, [a, b])[0] for b in axis] for a in axis])
    expected = count * density.reshape(5, 8, 5, 8).sum(axis=(1, 3)).ravel()
    assert expected.max() > 3 * expected.mean(), "a flat target would prove little"

    rng, decays = np.random.default_rng(2), np.full((count, 2), 0.01)
    for _ in range(30):
        decays = surrogate.sweep(decays, rng)
    observed = np.histogram2d(*decays.T, 5, [(0, width)] * 2)[0].ravel()
    assert observed.sum() == count
    # Cells too rare for the chi-squared distribution join the least likely of the others.
    cells = np.maximum(np.argsort(np.argsort(expected)) - (expected < 5).sum(), 0)
    assert chisquare(np.bincount(cells, observed), np.bincount(cells, expected)).pvalue > 1e-3


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_share_is_the_chance_that_a_decay_moves(share):
    # With one step the decays change nothing, so every proposal is accepted.
    parameters = SPACES["one step"]
    decays = random_decays(parameters, 2000)
    moved = posterior(parameters).sweep(decays, np.random.default_rng(2), share) != decays
    assert_array_equal(decays, random_decays(parameters, 2000))
    # Four binomial standard errors.
    assert abs(moved.mean() - share) <= 4 * np.sqrt(share * (1 - share) / moved.size)


def test_threads_do_not_matter(monkeypatch):
    parameters, results = SPACES["frailty"], []
    surrogate, decays = posterior(parameters), random_decays(parameters, 1100)
    for count in 1, 3:
        rng = np.random.default_rng(2)
        with ThreadPoolExecutor(count) as pool:
            monkeypatch.setattr(threads, "_pool", lambda process: pool)
            swept = surrogate.sweep(decays, rng)
            mapped = surrogate.positions(swept, rng.normal(size=(len(swept), parameters.levels)))
            results.append(np.column_stack([mapped, surrogate.log_marginal(swept)]))
    assert_array_equal(*results)
