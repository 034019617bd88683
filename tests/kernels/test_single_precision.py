"""The operations that only single-precision kernels use, against NumPy's."""

import numba
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from fwdint.kernels.elementary import EXP_LIMIT, exp2, floor
from fwdint.kernels.lanes import WIDTH, entry, gather, load, store, to_lanes


@numba.njit
def powers(values):
    for block in range(len(values)):
        store(exp2(load(values, block)), values, block)
    return values.ravel()


@numba.njit
def look_up(table, positions):
    store(gather(table, 3, floor(load(positions, 0))) + entry(table, 1, 2), positions, 0)
    return positions


def test_exp2():
    values = np.linspace(-85, 85, 160_000, dtype=np.float32)
    expected = np.exp2(values.astype(float))
    assert_allclose(powers(to_lanes(values)), expected, rtol=4 * np.finfo(np.float32).eps)


def test_exp2_saturates_and_keeps_a_nan():
    values = np.array([200, 1e6, 1e30, -200, -1e6, -1e7, -2e7, -1e30, np.nan], np.float32)
    logs = np.log(powers(to_lanes(values))[: len(values)])
    assert_allclose(logs, np.sign(values) * EXP_LIMIT, atol=np.log(4))


def test_gather_and_entry_read_where_numpy_does():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(5, 8)).astype(np.float32)
    positions = rng.uniform(0, 37, WIDTH).astype(np.float32)
    expected = table.flat[3 + positions.astype(int)] + table[1, 2]
    assert_array_equal(look_up(table, positions), expected)
