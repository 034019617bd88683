# mypy: allow-untyped-defs
"""The macro series' autoregression, against the normal equations and matrix powers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fwdint.errors import InputError
from fwdint.forward.dynamics import MacroDynamics, estimate_dynamics, expected_changes

NAMES = ["rate", "growth"]
TRUTH = MacroDynamics([3.0, -1.0], [[0.9, 0.2], [-0.1, 0.6]], [[0.2, 0.05], [0.05, 0.1]])
# Double precision, less the digits that solving the normal equations loses.
ROUNDING = 1e-9


@pytest.fixture(scope="module")
def series():
    rows = [TRUTH.mean]
    for shock in np.random.default_rng(0).multivariate_normal([0, 0], TRUTH.covariance, 200):
        rows.append(TRUTH.mean + TRUTH.persistence @ (rows[-1] - TRUTH.mean) + shock)
    return np.array(rows)


def test_expected_changes_are_matrix_powers(series):
    changes = expected_changes(TRUTH, series, 5)
    assert changes.shape == (len(series), 5, 2)
    for step in range(5):
        power = np.linalg.matrix_power(TRUTH.persistence, step)
        expected = TRUTH.mean + (series - TRUTH.mean) @ power.T - series
        assert_allclose(changes[:, step], expected, rtol=0, atol=ROUNDING)


@pytest.mark.parametrize("missing", [[], [0, 50, 51, 120]])
def test_the_estimate_solves_the_normal_equations_on_complete_pairs(series, missing):
    dates = np.array([t for t in range(len(series) - 1) if not {t, t + 1} & set(missing)])
    design, after = np.column_stack([np.ones(len(dates)), series[dates]]), series[dates + 1]
    solution = np.linalg.solve(design.T @ design, design.T @ after)
    residuals = after - design @ solution

    holed = series.copy()
    holed[missing, 1] = np.nan
    fit = estimate_dynamics(holed, NAMES)
    assert_allclose(fit.persistence, solution[1:].T, rtol=ROUNDING)
    assert_allclose(fit.mean - fit.persistence @ fit.mean, solution[0], rtol=ROUNDING)
    assert_allclose(fit.covariance, residuals.T @ residuals / (len(dates) - 3), rtol=ROUNDING)


@given(st.integers(-8, 12), st.integers(-8, 12))
def test_units_do_not_matter(series, first, second):
    units = 10.0 ** np.array([first, second])
    plain, scaled = estimate_dynamics(series, NAMES), estimate_dynamics(series * units, NAMES)
    assert_allclose(scaled.mean / units, plain.mean, rtol=ROUNDING)
    assert_allclose(scaled.persistence * units / units[:, None], plain.persistence, rtol=ROUNDING)
    assert_allclose(scaled.covariance / np.outer(units, units), plain.covariance, rtol=ROUNDING)


def test_a_short_history_is_refused(series):
    assert estimate_dynamics(series[:7], NAMES).mean.shape == (2,)
    with pytest.raises(InputError, match=r"'rate', 'growth' need at least 6 pairs.* there are 5"):
        estimate_dynamics(series[:6], NAMES)


@pytest.mark.parametrize("kind", ["zero", "constant", "trend", "repeat"])
def test_a_series_without_noise_of_its_own_is_refused(series, kind):
    first, dates = series[:, 0], np.arange(len(series))
    second = {"zero": 0, "constant": 0.1, "trend": 0.1 * dates, "repeat": 2 * first + 1}[kind]
    with pytest.raises(InputError, match="cannot be estimated"):
        estimate_dynamics(np.column_stack(np.broadcast_arrays(first, second)), NAMES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], 0.9, np.eye(2)), r"shape \(2, 2\)"),
        (([0, 0], np.eye(2), 1.0), r"shape \(2, 2\)"),
        (([[0]], 0.9, 1.0), "shape"),
        ((np.nan, 0.9, 1.0), "finite"),
        ((0, np.inf, 1.0), "finite"),
        ((0, 0.9, 0.0), "positive definite"),
        (([0, 0], np.eye(2), [[1, 2], [2, 1]]), "positive definite"),
        (([0, 0], np.eye(2), [[1, 0.5], [0, 1]]), "symmetric"),
        (([0, 0], np.eye(2), [[1e-10, 5e-11], [0, 1e-10]]), "symmetric"),
    ],
)
def test_impossible_dynamics_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        MacroDynamics(*arguments)


def test_the_repr_shows_every_number():
    expected = "MacroDynamics(mean=[3.0], persistence=[[0.95]], covariance=[[0.16]])"
    assert repr(MacroDynamics(3, 0.95, 0.16)) == expected
