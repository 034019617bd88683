# mypy: allow-untyped-defs
"""Term structures, against closed forms and the sum (14) taken path by path."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import gamma

from fwdint.kernels import threads
from fwdint.risk.term_structure import IntensityPaths, term_structure

# Rounding in double precision, over a few hundred terms.
ROUNDING = 1e-12


def random_paths(firms, steps, paths, seed=0, size=0.05):
    rng = np.random.default_rng(seed)
    default, other = size * rng.lognormal(size=(2, firms, steps))
    return IntensityPaths(default, other, rng.lognormal(size=(steps, paths)).T)


@pytest.mark.parametrize("shape", [(1, 1, 1), (17, 7, 30), (600, 3, 5), (0, 4, 2)])
def test_against_each_path_in_turn(shape):
    paths = random_paths(*shape)
    hazard = paths.default * paths.common[:, None]
    survival = np.exp(-np.cumsum(hazard + paths.other, axis=2))
    alive = np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], axis=2)
    default = np.cumsum(alive * -np.expm1(-hazard), axis=2)
    other = np.cumsum(alive * np.exp(-hazard) * -np.expm1(-paths.other), axis=2)
    expected = np.mean([default, other, survival], axis=1)
    assert_allclose(astuple(term_structure(paths)), expected, rtol=0, atol=ROUNDING)


@pytest.mark.parametrize("hazard", [0.0, 1e-14, 0.02, 3.0])
def test_constant_intensities_give_a_geometric_series(hazard):
    result = term_structure(
        IntensityPaths(np.full((1, 12), hazard), np.full((1, 12), 0.1), np.ones((3, 12)))
    )
    both = hazard + 0.1
    expected = -np.expm1(-hazard) * np.expm1(-both * np.arange(1, 13)) / np.expm1(-both)
    assert_allclose(result.default[0], expected, rtol=ROUNDING)


def test_a_gamma_factor_gives_its_laplace_transform():
    count, shape = 4000, 2.0
    factor = gamma.ppf((np.arange(count) + 0.5) / count, shape, scale=1 / shape)
    common = np.tile(factor[:, None], 6)
    result = term_structure(IntensityPaths(np.full((1, 6), 0.2), np.zeros((1, 6)), common))
    # The midpoint rule for a monotone function within [0, 1].
    expected = (1 + 0.2 * np.arange(1, 7) / shape) ** -shape
    assert_allclose(result.survival[0], expected, rtol=0, atol=0.5 / count)


@given(st.integers(0, 1000), st.integers(-12, 12))
def test_the_three_are_monotone_probabilities_that_add_up_to_one(seed, magnitude):
    paths = random_paths(5, 8, 7, seed, 10.0**magnitude)
    default, other, survival = result = np.array(astuple(term_structure(paths)))
    assert_allclose(result.sum(axis=0), 1, rtol=ROUNDING)
    assert result.min() >= 0
    assert result.max() <= 1
    assert np.diff([default, other, -survival]).min() >= 0


def test_threads_do_not_matter(monkeypatch):
    paths, results = random_paths(1100, 5, 20), []
    for count in 1, 3:
        with ThreadPoolExecutor(count) as pool:
            monkeypatch.setattr(threads, "_pool", lambda process: pool)
            results.append(astuple(term_structure(paths)))
    assert_array_equal(*results)
