# mypy: allow-untyped-defs
"""Lane operations, against the same operations in NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.errors import TypingError
from numpy.testing import assert_allclose, assert_array_equal

from fwdint.kernels.lanes import (
    WIDTH,
    at_least,
    at_most,
    double,
    from_lanes,
    if_less,
    largest,
    load,
    registers,
    single,
    store,
    to_lanes,
    total,
)

precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


# Not cached on disk: numba would not notice a change in the operations under test.
@numba.njit
def operate(pair, out):
    left, right = load(pair, 0), load(pair, 1)
    store(left + right, out, 0)
    store(left - right, out, 1)
    store(left * right, out, 2)
    store(left / right, out, 3)
    store(2 - left, out, 4)
    store(left / 0.3, out, 5)
    running = left
    running += right
    running /= right
    running -= 1
    running *= left
    store(running, out, 6)
    store(if_less(left, right, left, 7.0), out, 7)
    store(at_least(left, 0.25), out, 8)
    store(at_most(left, 0.25), out, 9)
    return total(left), largest(left)


@precisions
def test_operations_round_as_numpy_does(dtype):
    left, right = pair = np.random.default_rng(0).normal(size=(2, WIDTH)).astype(dtype)
    left[:4] = np.nan, np.inf, -np.inf, right[3]
    out = np.empty((10, WIDTH), dtype)
    operate(pair, out)
    expected = [
        *(left + right, left - right, left * right, left / right, 2 - left, left / dtype(0.3)),
        ((left + right) / right - 1) * left,
        np.where(left < right, left, 7),
        np.maximum(left, 0.25),
        np.minimum(left, 0.25),
    ]
    assert_array_equal(out, expected)


@precisions
def test_reductions_see_every_lane(dtype):
    for shift in range(WIDTH):
        # Powers of two add up exactly, and no other choice of lanes has the same sum.
        values = np.roll(-(2.0 ** np.arange(WIDTH)), shift)
        pair = np.array([values, values], dtype)
        assert operate(pair, np.empty((10, WIDTH), dtype)) == (1 - 2**WIDTH, -1)


def test_load_and_store_start_anywhere_and_touch_nothing_else():
    @numba.njit
    def move(source, target):
        store(load(source, 1, 2, 3), target, 5)

    source, target = np.arange(2 * 3 * 20.0).reshape(2, 3, 20), np.zeros(24)
    move(source, target)
    assert_array_equal(target, np.pad(source[1, 2, 3:19], (5, 3)))


def test_precisions():
    @numba.njit
    def convert(out):
        store(double(0.1), out, 0)
        store(double(single(0.1)), out, 1)
        store(double(double(3)), out, 2)

    out = np.empty((3, WIDTH))
    convert(out)
    assert_array_equal(out.T, [[0.1, float(np.float32(0.1)), 3]] * WIDTH)


def test_registers_hold_a_square_of_separate_values():
    @numba.njit
    def reverse(values, out):
        room, other = registers((0, 0, 0)), registers((0, 0, 0))
        for index in range(9):
            room[index], other[index] = load(values, index), single(index)
        for index in range(9):
            store(room[8 - index] + other[index], out, index)

    values = np.random.default_rng(0).random((9, WIDTH), np.float32)
    out = np.empty_like(values)
    reverse(values, out)
    assert_allclose(out, values[::-1] + np.arange(9)[:, None], rtol=np.finfo(np.float32).eps)


@pytest.mark.parametrize(
    ("function", "array"),
    [
        (lambda array: total(load(array, 0)), np.zeros(2 * WIDTH)[::2]),
        (lambda array: store(single(1.0), array, 0), np.zeros(WIDTH)),
        (lambda array: total(load(array, 0) + single(1.0)), np.zeros(WIDTH)),
    ],
    ids=["strided load", "store in another precision", "mixed arithmetic"],
)
def test_misuse_does_not_compile(function, array):
    with pytest.raises(TypingError, match="No implementation"):
        numba.njit(function)(array)


@given(st.integers(0, 50), st.lists(st.integers(0, 3), max_size=2))
def test_lanes_round_trip_and_pad_with_the_last_row(rows, shape):
    array = np.random.default_rng(0).normal(size=(rows, *shape))
    lanes = to_lanes(array, np.float64)
    assert lanes.shape == (-(-rows // WIDTH), *shape, WIDTH)
    assert lanes.flags.c_contiguous
    assert not np.shares_memory(lanes, array)
    for row in range(len(lanes) * WIDTH):
        assert_array_equal(lanes[row // WIDTH, ..., row % WIDTH], array[min(row, rows - 1)])
    assert_array_equal(from_lanes(lanes, rows), array)
