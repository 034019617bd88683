# mypy: allow-untyped-defs
"""The Nelson-Siegel curve, against (18) as printed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import exprel

from fwdint.errors import InputError
from fwdint.forward.nelson_siegel import evaluate_curves, nelson_siegel, smooth_basis

# Double precision: 1 - exp(-k / d) loses a factor of d, up to 1,000, on levels of up to ten.
ROUNDING = 1e-11
levels = st.floats(-10, 10)


def plain(rho0, rho1, rho2, decay, horizon):
    time = np.arange(horizon) / decay
    return rho0 + rho1 * exprel(-time) + rho2 * (exprel(-time) - np.exp(-time))


@given(levels, levels, levels, st.floats(1e-3, 1e3), st.integers(1, 120))
def test_against_the_formula(rho0, rho1, rho2, decay, horizon):
    curve = nelson_siegel(rho0, rho1, rho2, decay, horizon)
    assert curve[0] == rho0 + rho1
    assert_allclose(curve, plain(rho0, rho1, rho2, decay, horizon), rtol=0, atol=ROUNDING)


def test_each_set_and_term_has_its_own_curve():
    rng = np.random.default_rng(0)
    rhos, decays = rng.normal(size=(5, 4, 3)), rng.uniform(1, 72, (5, 4))
    expected = plain(*np.moveaxis(rhos, 2, 0)[..., None], decays[..., None], 36)
    assert_allclose(evaluate_curves(rhos, decays, 36), expected, rtol=0, atol=ROUNDING)


@pytest.mark.parametrize("decay", [0.0, -1.0, np.nan])
def test_an_impossible_decay_is_refused(decay):
    with pytest.raises(InputError, match="decay"):
        nelson_siegel(1.0, 1.0, 1.0, decay, 6)


@pytest.mark.parametrize(("horizon", "size"), [(1, 1), (2, 2), (6, 6), (8, 8), (36, 8), (60, 8)])
def test_the_basis_is_orthonormal_and_the_best_of_its_size(horizon, size):
    decays = np.geomspace(1, 2 * horizon, 64)
    basis = smooth_basis(horizon, decays, size)
    assert_allclose(basis[:, 0], 1, rtol=ROUNDING)
    assert_allclose(basis.T @ basis / horizon, np.eye(size), rtol=0, atol=ROUNDING)

    curves = np.vstack([plain(0, *shape, decays[:, None], horizon) for shape in np.eye(2)])
    missed = np.linalg.norm(curves - curves @ basis @ basis.T / horizon)
    # By Eckart and Young, no basis that holds the constant leaves less than this.
    singular = np.linalg.svd(curves - curves.mean(axis=1, keepdims=True), compute_uv=False)
    assert missed == pytest.approx(np.linalg.norm(singular[size - 1 :]), abs=ROUNDING)


@pytest.mark.parametrize(("rho0", "horizon"), [(0.0, 0), (0.0, 2.5), (np.nan, 3)])
def test_an_impossible_horizon_or_level_is_refused(rho0, horizon):
    with pytest.raises(InputError, match="must be a"):
        nelson_siegel(rho0, 1.0, 1.0, 3.0, horizon)
