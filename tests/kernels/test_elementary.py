# mypy: allow-untyped-defs
"""The vector exp, log, sqrt and 1 - exp(-x), against NumPy's."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fwdint.kernels.elementary import EXP_LIMIT, event_chance, exp, log, sqrt
from fwdint.kernels.lanes import from_lanes, load, store, to_lanes

pytestmark = pytest.mark.parametrize("dtype", [np.float32, np.float64])

EXP, LOG, SQRT, CHANCE = range(4)
# "A few units in the last place".
UNITS = 4


# Not cached on disk: numba would not notice a change in the functions under test.
@numba.njit
def apply_all(values, out):
    for block in range(len(values)):
        value = load(values, block)
        store(exp(value), out, EXP, block)
        store(log(value), out, LOG, block)
        store(sqrt(value), out, SQRT, block)
        store(event_chance(value), out, CHANCE, block)


def evaluate(function, values, dtype):
    """The arguments as rounded to `dtype`, and the results."""
    lanes = to_lanes(np.asarray(values), dtype)
    out = np.empty((4, *lanes.shape), dtype)
    apply_all(lanes, out)
    return (from_lanes(array, len(values)).astype(np.float64) for array in (lanes, out[function]))


def test_exp(dtype):
    values, results = evaluate(EXP, np.linspace(-EXP_LIMIT, EXP_LIMIT, 100_001), dtype)
    # log 2 is rounded, which costs as much as rounding the argument does: |x| / 2 more units.
    units = np.abs(results / np.exp(values) - 1) / np.finfo(dtype).eps
    assert (units - np.abs(values) / 2).max() < UNITS


def test_exp_saturates(dtype):
    _, results = evaluate(EXP, [EXP_LIMIT, 1e30, np.inf, -EXP_LIMIT, -1e30, -np.inf], dtype)
    assert_array_equal(results, np.repeat(results[::3], 3))


def test_log(dtype):
    kind = np.finfo(dtype)
    wide = np.geomspace(float(kind.tiny), float(kind.max) / 2, 50_001)
    near_one = np.concatenate([np.linspace(0.5, 2, 50_001), 1 + np.arange(-9, 10) * kind.eps])
    values, results = evaluate(LOG, np.concatenate([wide, near_one]), dtype)
    assert_allclose(results, np.log(values), rtol=UNITS * kind.eps)


def test_log_is_nan_unless_positive_and_finite(dtype):
    _, results = evaluate(LOG, [0.0, -0.0, -1.0, np.inf, -np.inf], dtype)
    assert np.isnan(results).all()


def test_sqrt_is_correctly_rounded(dtype):
    values, results = evaluate(SQRT, np.append(0, np.geomspace(1e-30, 1e30, 1001)), dtype)
    assert_array_equal(results, np.sqrt(values.astype(dtype)))


def test_event_chance(dtype):
    arguments = np.concatenate([np.geomspace(1e-30, 1e30, 50_001), np.linspace(0, 2, 50_001)])
    values, results = evaluate(CHANCE, np.append(arguments, np.inf), dtype)
    # Where the series ends, at 0.35, subtracting from one magnifies exp's error 2.4 times.
    assert_allclose(results, -np.expm1(-values), rtol=2.4 * UNITS * np.finfo(dtype).eps)
    assert results.min() == 0
    assert results.max() == 1


@pytest.mark.parametrize("function", [EXP, LOG, SQRT, CHANCE])
def test_nan_stays_in_its_lane(dtype, function):
    _, results = evaluate(function, [1.0, np.nan, 2.0], dtype)
    assert_array_equal(np.isnan(results), [False, True, False])
