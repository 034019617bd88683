"""Exponentials, logarithms and roots of lanes, good to a few units in the last place."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from fwdint.kernels.lanes import FUSE, WIDTH, elementwise, emit_if_less, intrinsic

# exp saturates beyond this, which leaves room to sum and scale its results in single precision.
EXP_LIMIT = 60.0


class _Emitter:
    """Shorthand for building vector arithmetic in the precision of one value."""

    def __init__(self, builder: Any, like: Any) -> None:
        self.builder = builder
        self.floats = like.type
        self.is_single = isinstance(like.type.element, ir.FloatType)
        self.integers = ir.VectorType(ir.IntType(32 if self.is_single else 64), WIDTH)
        self.mantissa_bits = 23 if self.is_single else 52

    def number(self, value: float) -> Any:
        return ir.Constant(self.floats, [float(value)] * WIDTH)

    def integer(self, value: int) -> Any:
        return ir.Constant(self.integers, [value] * WIDTH)

    def bits(self, value: Any) -> Any:
        return self.builder.bitcast(value, self.integers)

    def multiply_add(self, left: Any, right: Any, addend: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(left, right, flags=FUSE), addend, flags=FUSE)

    def polynomial(self, value: Any, coefficients: Sequence[float]) -> Any:
        result = self.number(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            result = self.multiply_add(result, value, self.number(coefficient))
        return result


def _exp(builder: Any, value: Any) -> Any:
    """exp(x) = 2^n exp(r), with n the integer nearest to x / log 2."""
    emit = _Emitter(builder, value)
    low, high = emit.number(-EXP_LIMIT), emit.number(EXP_LIMIT)
    value = emit_if_less(builder, value, low, low, value)
    value = emit_if_less(builder, high, value, high, value)
    # Adding this rounds to an integer, and leaves n plus the exponent's bias in the low bits.
    rounder = emit.number(1.5 * 2**emit.mantissa_bits + (127 if emit.is_single else 1023))
    rounded = emit.multiply_add(value, emit.number(1 / math.log(2)), rounder)
    rest = emit.multiply_add(builder.fsub(rounded, rounder), emit.number(-math.log(2)), value)
    power = builder.shl(emit.bits(rounded), emit.integer(emit.mantissa_bits))
    if emit.is_single:
        coefficients = _fitted(np.exp, math.log(2) / 2)
    else:
        # A fit would save one term, but its own rounding costs ten units in the last place.
        coefficients = [1 / math.factorial(order) for order in range(13)]
    series = emit.polynomial(rest, coefficients)
    return builder.fmul(series, builder.bitcast(power, emit.floats), flags=FUSE)


def _exp2(builder: Any, value: Any) -> Any:
    """2^x as in `_exp`, but cheaper: there is no change of base, and the limit is on integers."""
    emit = _Emitter(builder, value)
    rounder = emit.number(1.5 * 2**23 + 127)
    rounded = builder.fadd(value, rounder)
    rest = builder.fsub(value, builder.fsub(rounded, rounder))
    bits, middle = emit.bits(rounded), int(np.float32(1.5 * 2**23 + 127).view(np.int32))
    for order, sign in ("<", -1), (">", 1):
        limit = emit.integer(middle + sign * int(EXP_LIMIT / math.log(2)))
        bits = builder.select(builder.icmp_signed(order, bits, limit), limit, bits)
    power = builder.bitcast(builder.shl(bits, emit.integer(23)), emit.floats)
    return builder.fmul(emit.polynomial(rest, _fitted(np.exp2, 0.5)), power, flags=FUSE)


def _fitted(function: Callable[[Any], Any], reach: float) -> list[float]:
    """The coefficients of a quintic that is good to single precision within `reach` of zero."""
    fitted = np.polynomial.Chebyshev.interpolate(function, 5, [-reach, reach])
    return fitted.convert(kind=np.polynomial.Polynomial).coef.astype(float).tolist()


def _log(builder: Any, value: Any) -> Any:
    """log(x) = n log 2 + 2 artanh((m - 1) / (m + 1)), where x = 2^n m and m is near one."""
    emit = _Emitter(builder, value)
    shift, one = emit.integer(emit.mantissa_bits), emit.number(1)
    offset = builder.sub(emit.bits(value), emit.bits(emit.number(math.sqrt(0.5))))
    exponent = builder.ashr(offset, shift)
    near_one = builder.bitcast(
        builder.sub(emit.bits(value), builder.shl(exponent, shift)), emit.floats
    )
    ratio = builder.fdiv(builder.fsub(near_one, one), builder.fadd(near_one, one))
    terms = [2 / (2 * order + 1) for order in range(5 if emit.is_single else 10)]
    series = builder.fmul(ratio, emit.polynomial(builder.fmul(ratio, ratio), terms))
    result = emit.multiply_add(
        builder.sitofp(exponent, emit.floats), emit.number(math.log(2)), series
    )
    result = builder.fadd(result, builder.fsub(value, value))
    return emit_if_less(builder, emit.number(0), value, result, emit.number(math.nan))


def _builtin(function: str, builder: Any, value: Any) -> Any:
    """Emit a call of LLVM's vector function of this name."""
    name = f"llvm.{function}.v{WIDTH}f{32 if _Emitter(builder, value).is_single else 64}"
    signature = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [value])


def _event_chance(builder: Any, value: Any) -> Any:
    """1 - exp(-x), by its Taylor series where the subtraction would cancel."""
    emit = _Emitter(builder, value)
    orders = range(1, 8 if emit.is_single else 14)
    series = emit.polynomial(value, [0.0] + [-((-1) ** n) / math.factorial(n) for n in orders])
    direct = builder.fsub(emit.number(1), _exp(builder, builder.fsub(emit.number(0), value)))
    return emit_if_less(builder, value, emit.number(0.35), series, direct)


@intrinsic
def exp(typing: Any, value: Any) -> Any:
    """exp(value), with the argument held within ``EXP_LIMIT`` of zero."""
    return elementwise(_exp, value)


@intrinsic
def exp2(typing: Any, value: Any) -> Any:
    """2 ** value in single precision. It saturates within a factor of two of where `exp` does."""
    return elementwise(_exp2, value) if value.dtype.bitwidth == 32 else None


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """log(value); NaN unless the value is positive and finite."""
    return elementwise(_log, value)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """The square root."""
    return elementwise(partial(_builtin, "sqrt"), value)


@intrinsic
def floor(typing: Any, value: Any) -> Any:
    """The largest whole number that is not above the value."""
    return elementwise(partial(_builtin, "floor"), value)


@intrinsic
def event_chance(typing: Any, value: Any) -> Any:
    """1 - exp(-value) for a value of zero or more, without cancellation near zero."""
    return elementwise(_event_chance, value)
