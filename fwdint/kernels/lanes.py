"""A numba type for sixteen numbers that move through the processor together.

numba vectorises a loop only when LLVM can prove it safe, and never one that calls ``exp``. A
``Lanes`` value is an LLVM vector, so code written with it is vectorised by construction, and LLVM
splits it to fit the machine's registers (AVX-512, AVX2, SSE or NEON).

Inside a compiled function, lanes take ``+ - * /`` with other lanes of the same precision or with
plain numbers. The functions here exist only inside compiled functions.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

# Sixteen single-precision numbers fill one AVX-512 register, the widest of those above.
WIDTH = 16

# Fusing a multiply with an add is the only liberty taken: NaN and infinity keep their meaning.
FUSE = ("contract",)

# For annotations only: no such value exists outside compiled code.
Lanes = Any

# numba's annotations keep the typing context among an intrinsic's arguments, which callers omit.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class LanesType(types.Type):
    """The numba type of ``WIDTH`` floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


def to_lanes(array: NDArray[Any], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Turn shape (n, ...) into (blocks, ..., WIDTH), repeating the last row to fill a block."""
    padding = -len(array) % WIDTH
    if padding:
        array = np.concatenate([array, np.repeat(array[-1:], padding, axis=0)])
    blocks = array.reshape(len(array) // WIDTH, WIDTH, *array.shape[1:])
    return np.array(np.moveaxis(blocks, 1, -1), dtype=dtype, order="C")


def from_lanes(array: NDArray[Any], count: int) -> NDArray[Any]:
    """Undo :func:`to_lanes`, keeping the first ``count`` rows."""
    return np.moveaxis(array, -1, 1).reshape(len(array) * WIDTH, *array.shape[1:-1])[:count]


def _common_type(*kinds: Any) -> LanesType | None:
    """The one lanes type among these types, if all the others are plain numbers."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number)}
    kind = found.pop() if len(found) == 1 else None
    return kind if isinstance(kind, LanesType) else None


def _broadcast(context: Any, builder: Any, value: Any, source: Any, kind: LanesType) -> Any:
    """Emit lanes that each hold a plain number. Lanes pass through."""
    if isinstance(source, LanesType):
        return value
    empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
    scalar = context.cast(builder, value, source, kind.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _positions([0] * WIDTH))


def _positions(indices: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), indices)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """numba's code generator for `emit(builder, *vectors)`, with plain numbers broadcast."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        kind = signature.return_type
        return emit(builder, *(_broadcast(context, builder, v, t, kind) for v, t in pairs))

    return lower


def elementwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The body of an intrinsic that applies ``emit(builder, *vectors)`` lane by lane."""
    kind = _common_type(*kinds)
    return None if kind is None else (kind(*kinds), _lowering(emit))


def _define_arithmetic(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda left, right: _common_type(left, right))
    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FUSE))
    for pair in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
        lower_builtin(function, *pair)(lower)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, "i" + _name), _instruction)


def _address(
    context: Any, builder: Any, kind: Any, array: Any, index_kinds: Any, index: Any
) -> Any:
    """Emit a pointer to `array[index]`. Missing trailing indices are zero."""
    pairs = zip(cgutils.unpack_tuple(builder, index), index_kinds, strict=True)
    indices = [context.cast(builder, value, source, types.intp) for value, source in pairs]
    indices += [context.get_constant(types.intp, 0)] * (kind.ndim - len(indices))
    view = context.make_array(kind)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, kind, view, indices)


def _vector_address(context: Any, builder: Any, kind: Any, *place: Any) -> Any:
    pointer = _address(context, builder, kind, *place)
    return builder.bitcast(pointer, context.get_value_type(LanesType(kind.dtype)).as_pointer())


@intrinsic
def entry(typing: Any, array: Any, *index: Any) -> Any:
    """``array[index]`` without the test for a negative index, which can double a loop's time."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], signature.args[1], values[1])
        )

    return array.dtype(array, types.StarArgTuple.from_types(index)), lower


@intrinsic
def load(typing: Any, array: Any, *index: Any) -> Any:
    """The ``WIDTH`` consecutive numbers of a C-ordered array that start at ``array[index]``."""
    if array.layout != "C":
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _vector_address(context, builder, array, values[0], signature.args[1], values[1])
        return builder.load(address, align=4)

    return LanesType(array.dtype)(array, types.StarArgTuple.from_types(index)), lower


@intrinsic
def store(typing: Any, value: Any, array: Any, *index: Any) -> Any:
    """Write lanes where :func:`load` would read them."""
    if array.layout != "C" or value != LanesType(array.dtype):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _vector_address(context, builder, array, values[1], signature.args[2], values[2])
        builder.store(values[0], address, align=4)
        return context.get_dummy_value()

    return types.none(value, array, types.StarArgTuple.from_types(index)), lower


@intrinsic
def single(typing: Any, number: Any) -> Any:
    """A number in every lane, in single precision."""
    return LanesType(types.float32)(number), _lowering(lambda builder, vector: vector)


@intrinsic
def double(typing: Any, value: Any) -> Any:
    """A number in every lane, or single-precision lanes, in double precision."""
    wide = ir.VectorType(ir.DoubleType(), WIDTH)
    lower = _lowering(lambda builder, v: v if v.type == wide else builder.fpext(v, wide))
    return LanesType(types.float64)(value), lower


@intrinsic
def registers(typing: Any, marker: Any) -> Any:
    """Room for ``len(marker) ** 2`` single-precision lanes, which LLVM can keep in registers."""
    kind = LanesType(types.float32)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(kind), size=len(marker) ** 2)

    return types.CPointer(kind)(marker), lower


def emit_if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Emit a lane-by-lane choice; a NaN on either side chooses ``otherwise``."""
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


@intrinsic
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then`` in the lanes where ``left < right``, and ``otherwise`` in the rest."""
    return elementwise(emit_if_less, left, right, then, otherwise)


@intrinsic
def at_least(typing: Any, value: Any, floor: Any) -> Any:
    """The larger of the two. A NaN in ``value`` stays."""
    return elementwise(lambda builder, v, f: emit_if_less(builder, v, f, f, v), value, floor)


@intrinsic
def at_most(typing: Any, value: Any, ceiling: Any) -> Any:
    """The smaller of the two. A NaN in ``value`` stays."""
    return elementwise(lambda builder, v, c: emit_if_less(builder, c, v, c, v), value, ceiling)


@intrinsic
def gather(typing: Any, array: Any, start: Any, positions: Any) -> Any:
    """In each lane, ``array.flat[start + position]``, which must lie inside a C-ordered array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        offsets = builder.fptosi(values[2], ir.VectorType(ir.IntType(32), WIDTH))
        first = builder.gep(data, [context.cast(builder, values[1], start, types.intp)])
        result = ir.Constant(values[2].type, ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            address = builder.gep(first, [builder.extract_element(offsets, lane)])
            result = builder.insert_element(result, builder.load(address), lane)
        return result

    return LanesType(array.dtype)(array, start, positions), lower


def _reduction(value: Any, combine: Callable[..., Any]) -> Any:
    """The body of an intrinsic that combines all the lanes, pairwise, into one number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, half = values[0], WIDTH // 2
        while half:
            turned = _positions([(lane + half) % WIDTH for lane in range(WIDTH)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, turned))
            half //= 2
        return builder.extract_element(vector, ir.IntType(32)(0))

    return value.dtype(value), lower


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over the lanes."""
    return _reduction(value, lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def largest(typing: Any, value: Any) -> Any:
    """The maximum over the lanes, none of which may be NaN: it would hide the others."""
    return _reduction(value, lambda builder, a, b: emit_if_less(builder, a, b, b, a))
