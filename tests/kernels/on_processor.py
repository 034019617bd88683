# mypy: allow-untyped-defs
"""Check small kernels against NumPy, then print the likelihood kernel's assembly.

`test_processors.py` runs this, since numba chooses its processor once in a process.
"""

import numba
import numpy as np
from numpy.testing import assert_allclose

from fwdint.forward.likelihood.firm_sums import TILE, _survivor_sums
from fwdint.kernels.elementary import event_chance, exp, floor, log, sqrt
from fwdint.kernels.lanes import WIDTH, from_lanes, load, store, to_lanes


@numba.njit
def apply_all(values, out):
    for block in range(len(values)):
        value = load(values, block)
        store(exp(value), out, block, 0)
        store(log(value), out, block, 1)
        store(event_chance(value), out, block, 2)
        store(sqrt(value), out, block, 3)
        store(floor(value), out, block, 4)


def check_elementary(dtype):
    values = np.geomspace(1e-9, 50, 500 * WIDTH).astype(dtype).astype(float)
    out = np.empty((500, 5, WIDTH), dtype)
    apply_all(to_lanes(values, dtype), out)
    expected = np.array(
        [np.exp(values), np.log(values), -np.expm1(-values), np.sqrt(values), np.floor(values)]
    )
    # The bounds of test_elementary.py. Without fused operations, exp's reduction rounds once more.
    units = np.array(np.broadcast_arrays(4 + values, 4, 2.4 * 4, 0.5, 0))
    errors = np.abs(from_lanes(out, len(values)).T - expected)
    assert (errors <= units * np.finfo(dtype).eps * np.abs(expected)).all()


def check_survivor_sums():
    random, blocks = np.random.default_rng(0), 4
    values = random.uniform(-1, 1, (blocks * WIDTH, 3)).astype(np.float32)
    slopes = random.uniform(-1, 1, (1, TILE, 3)).astype(np.float32)
    survived, out = random.integers(0, TILE + 1, len(values)), np.zeros((1, 1, TILE))
    bounds = np.array([0, blocks]), np.array([TILE])
    _survivor_sums(to_lanes(values), to_lanes(survived), *bounds, slopes, 0, 1, out)
    hazards = np.exp2(values.astype(float) @ slopes[0].T) * (np.arange(TILE) < survived[:, None])
    # Four units each for the exponent, the power and the sum.
    assert_allclose(out[0, 0], hazards.sum(axis=0), rtol=12 * np.finfo(np.float32).eps)


if __name__ == "__main__":
    check_elementary(np.float32)
    check_elementary(np.float64)
    check_survivor_sums()
    print(*_survivor_sums.inspect_asm().values())
