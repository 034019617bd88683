# mypy: allow-untyped-defs
"""The path integral, against dense linear algebra and quadrature over all the innovations."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import norm

from fwdint.frailty import path_integral
from fwdint.frailty.distribution import NODES, Cells, FrailtyDistribution
from fwdint.frailty.path_integral import FactorTerm, antithetic_normals, integrate_paths
from fwdint.kernels.lanes import to_lanes

# The curvature is taken one Newton step before the mode, and that step is up to LAST_STEP in u.
NEWTON = path_integral.LAST_STEP
# Single precision, on sums of terms of up to a hundred.
ROUNDING = 1e-4


class Problem:
    """Random cells, with both counts and listed events, for several parameter sets."""

    def __init__(self, moving, steps=5, sets=18, rate=2.0):
        rng = np.random.default_rng(0)
        self.moving, self.steps = moving, steps
        self.known = np.array([steps, steps, steps - 1, 1, 0])
        cells = (len(self.known), steps)
        self.log_sums = np.log(rate) + rng.normal(0, 0.5, (sets, *cells))
        self.counts = rng.poisson(rate, cells) / 2
        self.start = np.append(0, np.cumsum(rng.poisson(1.0, cells)))
        self.log_events = rng.normal(-2, 1.5, (sets, self.start[-1]))
        self.level = rng.normal(0.3, 0.1, (sets, steps))
        self.loadings = rng.normal(0, 0.3, (sets, steps, moving))
        self.transition = 0.6 * np.eye(moving) + rng.normal(0, 0.25, (sets, moving, moving))
        self.drift = rng.normal(0, 0.5, (*cells, moving))
        self.distribution = FrailtyDistribution.blank(sets, len(self.known) + 1)
        self.distribution.mean[:] = rng.normal(size=self.distribution.mean.shape)
        self.distribution.sd[:] = rng.uniform(1, 2, self.distribution.sd.shape)

    def normals(self, draws, seed=1):
        rng = np.random.default_rng(seed)
        return antithetic_normals(len(self.known), draws, self.steps, self.moving, rng)

    def integrate(self, normals=None, guess=0.0):
        counts = self.counts.astype(np.float32)
        cells = Cells(to_lanes(self.log_sums), counts, to_lanes(self.log_events), self.start)
        arrays = map(to_lanes, (self.level, self.loadings, self.transition))
        term = FactorTerm(*arrays, self.drift.astype(np.float32))
        guesses = np.full_like(counts, guess)
        return integrate_paths(cells, term, self.distribution, self.known, guesses, normals)

    def dense(self, index, origin):
        steps, moving = self.known[origin], self.moving
        design = np.zeros((steps, 1 + (steps - 1) * moving))
        design[:, 0] = self.level[index, :steps] * self.distribution.sd[index, origin]
        for step in range(steps):
            for born in range(1, step + 1):
                power = np.linalg.matrix_power(self.transition[index], step - born)
                design[step, 1 + (born - 1) * moving :][:moving] = (
                    self.loadings[index, step] @ power
                )
        offset = self.level[index] * self.distribution.mean[index, origin]
        offset += (self.loadings[index] * self.drift[origin]).sum(axis=1)
        events = np.split(self.log_events[index], self.start[1:])[origin * self.steps :]
        cells = zip(self.log_sums[index, origin, :steps], self.counts[origin], events, strict=False)
        return Dense(offset[:steps], design, list(cells))


@dataclass
class Dense:
    """One origin, with u = offset + design z for independent standard normals z."""

    offset: np.ndarray
    design: np.ndarray
    cells: list

    def cell_values(self, terms):
        return np.array(
            [
                count * u
                - np.exp(log_sum + u)
                + sum(np.log(-np.expm1(-np.exp(event + u))) for event in events)
                for u, (log_sum, count, events) in zip(terms.T, self.cells, strict=True)
            ]
        )

    def log_likelihood(self, points):
        return self.cell_values(self.offset + points @ self.design.T).sum(axis=0)

    def log_integrand(self, points):
        return self.log_likelihood(points) + norm.logpdf(points).sum(axis=-1)

    def gaussian(self):
        """The mode and the covariance there, by finite differences."""
        size = self.design.shape[1]
        mode = minimize(lambda z: z @ z / 2 - self.log_likelihood(z), np.zeros(size)).x
        terms = self.offset + self.design @ mode + np.array([[-1e-3], [0], [1e-3]])
        curvature = self.cell_values(terms) @ [-1e6, 2e6, -1e6]
        return mode, np.linalg.inv(np.eye(size) + self.design.T * curvature @ self.design)

    def importance(self, normals):
        """The estimate from these standard normals. A row of zeros gives Laplace's."""
        mode, covariance = self.gaussian()
        root = np.linalg.cholesky(covariance)
        log_density = norm.logpdf(normals).sum(axis=1) - np.log(root.diagonal()).sum()
        log_weights = self.log_integrand(mode + normals @ root.T) - log_density
        return logsumexp(log_weights) - np.log(len(normals))

    def quadrature(self):
        axis, size = np.linspace(-6, 6, 49), self.design.shape[1]
        points = np.stack(np.meshgrid(*[axis] * size), axis=-1).reshape(-1, size)
        return logsumexp(self.log_integrand(points)) + size * np.log(axis[1] - axis[0])


@pytest.mark.parametrize("rate", [2.0, 40.0])
@pytest.mark.parametrize("moving", range(4))
def test_laplace_and_importance_estimates_are_the_dense_ones(moving, rate):
    problem = Problem(moving, rate=rate)
    normals = problem.normals(8)
    (laplace, modes), (sampled, _) = problem.integrate(), problem.integrate(normals)
    assert laplace.shape == (18, 5)
    assert_array_equal([laplace[:, -1], sampled[:, -1]], 0)
    for index, origin in (0, 0), (0, 2), (9, 3), (17, 1):
        dense, steps = problem.dense(index, origin), problem.known[origin]
        draws = normals[origin]
        flat = np.hstack([draws[:, 0, :1], draws[:, 1:steps, 1:].reshape(8, -1)]).astype(float)
        assert laplace[index, origin] == pytest.approx(dense.importance(0 * flat[:1]), abs=NEWTON)
        assert sampled[index, origin] == pytest.approx(dense.importance(flat), abs=NEWTON)
        if index == 0:
            expected = dense.offset + dense.design @ dense.gaussian()[0]
            assert_allclose(modes[origin, :steps], expected, rtol=0, atol=ROUNDING)


@pytest.mark.parametrize(("moving", "steps"), [(0, 4), (1, 3), (2, 2)])
def test_draws_converge_to_the_integral(moving, steps):
    problem = Problem(moving, steps, sets=1)
    # Stratified draws stop at their last quantile. So many put that bias below the rounding.
    runs = np.array([problem.integrate(problem.normals(2**16, s))[0][0, :4] for s in range(8)])
    expected = [problem.dense(0, origin).quadrature() for origin in range(4)]
    allowed = 5 * runs.std(axis=0, ddof=1) / np.sqrt(len(runs)) + ROUNDING
    assert allowed.max() < 0.01
    assert (np.abs(runs.mean(axis=0) - expected) < allowed).all()


def test_without_loadings_the_result_is_the_cells_likelihood():
    problem = Problem(1, sets=1)
    problem.level[:] = problem.loadings[:] = 0
    expected = [problem.dense(0, j).cell_values(np.zeros(problem.known[j])).sum() for j in range(4)]
    for normals in None, problem.normals(4):
        assert_allclose(problem.integrate(normals)[0][0, :4], expected, rtol=0, atol=ROUNDING)


def test_the_distributions_correction_reweights_todays_frailty():
    problem = Problem(1, sets=1)
    tilts = np.array([0.3, -0.2, 0.1, 0.4])
    plain = problem.integrate()[0][0, :4]
    problem.distribution.log_correction[0, :4] = tilts[:, None] * NODES
    gaussians = [problem.dense(0, origin).gaussian() for origin in range(4)]
    mean, variance = np.array([(mode[0], covariance[0, 0]) for mode, covariance in gaussians]).T
    # The Gaussian's moment generating function, which three nodes miss by tilt^6 / 120.
    expected = plain + tilts * mean + tilts**2 * variance / 2
    assert_allclose(problem.integrate()[0][0, :4], expected, rtol=0, atol=ROUNDING)

    normals = problem.normals(4096)
    tilted = problem.integrate(normals)[0][0, :4]
    problem.distribution.log_correction[:] = 0
    problem.distribution.mean[0, :4] += tilts * problem.distribution.sd[0, :4]
    # A tilted Gaussian is a shifted one. The weights' sd is about 0.2: three standard errors.
    shifted = problem.integrate(normals)[0][0, :4] + tilts**2 / 2
    assert_allclose(tilted, shifted, rtol=0, atol=0.01)


@pytest.mark.parametrize("guess", [-50.0, 50.0])
def test_the_start_of_the_search_does_not_matter(guess):
    problem = Problem(2, rate=40.0)
    assert_allclose(problem.integrate(guess=guess)[0], problem.integrate()[0], rtol=0, atol=NEWTON)


@pytest.mark.parametrize("broken", [0, 1, 8, 15, 16])
def test_a_nan_spoils_no_other_parameter_set(broken):
    problem = Problem(1)
    expected = problem.integrate()[0][:, :4]
    problem.level[broken] = expected[broken] = np.nan
    assert_allclose(problem.integrate()[0][:, :4], expected, rtol=0, atol=NEWTON)


def test_a_search_that_cannot_finish_gives_nan():
    problem = Problem(0, sets=2)
    # Each step lowers u by about one, and this mode is over fifty steps from the start.
    problem.log_sums[0] = 70
    result = problem.integrate()[0][:, :4]
    assert np.isnan(result[0]).all()
    assert np.isfinite(result[1]).all()


def test_draws_are_antithetic_stratified_and_extend():
    normals = antithetic_normals(5, 31, 4, 2, np.random.default_rng(0))
    assert normals.shape == (5, 32, 4, 3)
    assert_array_equal(normals[:, :16], -normals[:, 16:])
    quantiles = norm.ppf((np.arange(32) + 0.5) / 32)
    columns = np.moveaxis(normals, 1, -1).reshape(-1, 32)
    assert_allclose(np.sort(columns), [quantiles / quantiles.std()] * 60, rtol=1e-7)
    assert len(np.unique(columns, axis=0)) == 60
    assert_array_equal(normals[:2], antithetic_normals(2, 31, 4, 2, np.random.default_rng(0)))
