"""Recursive estimates that turned to a mirror image, and the test of no conditioning."""

import numpy as np
import pytest
import xarray as xr

import fwdint
from fwdint.forward.dynamics import estimate_dynamics, expected_changes
from fwdint.forward.fits.alignment import align_signs
from fwdint.forward.fits.conditioning import conditioning_test
from fwdint.forward.terms import Scaling, Terms

TERMS = Terms(("rate",), macro=("rate",))


@pytest.fixture(scope="module")
def panel():
    return fwdint.simulate(20, 60).panel()


def flat_estimates(changes, restart):
    curves = np.array([np.tile([[-3.0], [0.2], [change]], 4) for change in changes])
    parameters = np.zeros((len(changes), 3, 4))
    parameters[..., 0], parameters[..., 3] = curves[..., 0], 2.0
    variables = {
        "curves": (("period", "term", "step"), curves),
        "nelson_siegel": (("period", "term", "coefficient"), parameters),
        "restarts": ("period", np.arange(len(changes)) == restart),
    }
    return xr.Dataset(variables, {"period": 50 + np.arange(len(changes))})


def test_a_mirror_image_keeps_the_expected_log_intensity(panel):
    raw = flat_estimates([0.5, 0.4, -0.45, -0.5], restart=2)
    aligned = align_signs(raw, TERMS, False, panel, Scaling.identity(TERMS))
    np.testing.assert_array_equal(aligned["curves"][:, 2, 0], [-0.5, -0.4, -0.45, -0.5])
    xr.testing.assert_identical(aligned.isel(period=[2, 3]), raw.isel(period=[2, 3]))
    assert raw["curves"][0, 2, 0] == 0.5
    rates = np.array([[1.0], [7.0]])
    dynamics = estimate_dynamics(panel.series(["rate"])[:51], ["rate"])
    drift = expected_changes(dynamics, rates, 4)[..., 0]
    before, after = (
        curves[0] + curves[1] * rates + curves[2] * drift
        for curves in (raw["curves"].values[0], aligned["curves"].values[0])
    )
    np.testing.assert_allclose(after, before, rtol=1e-12)
    for curve, parameters in zip(aligned["curves"][0], aligned["nelson_siegel"][0], strict=True):
        # Three shapes span four nearly linear steps to a small share of the shift.
        np.testing.assert_allclose(
            fwdint.nelson_siegel(*parameters.values.tolist(), 4), curve, atol=0.01
        )


@pytest.mark.parametrize(("tied", "first"), [(False, 0.1), (True, -0.1)])
def test_a_sign_that_drifted_is_turned_only_under_a_tie(panel, tied, first):
    raw = flat_estimates([0.1, -0.2, -0.3], restart=None)
    aligned = align_signs(raw, TERMS, tied, panel, Scaling.identity(TERMS))
    assert aligned["curves"][0, 2, 0] == first


@pytest.mark.parametrize("moves", [True, False])
def test_the_score_test_finds_a_frailty_that_moves_within_the_horizon(moves):
    world = {"persistence": 0.6, "macro_effect": 0, "default_rate": 0.3, "other_exit_rate": 0}
    simulation = fwdint.simulate(4000, 80, frailty=0.4 * moves, constant_covariates=True, **world)
    curves = simulation.truth.default | {"frailty": 0.4 * moves, "frailty_change": 0.4 * moves}
    fit = fwdint.ForwardModel("pc-f", 4).given(simulation.panel(), curves, persistence=0.6)
    test = conditioning_test(fit._likelihoods("default"), fit._coefficients, "events")
    assert (test.p_value < 0.01) == moves and test.method == "score"
