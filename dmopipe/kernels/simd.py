"""Sixteen float32 lanes as a numba type.

LLVM lowers each operation to whatever the CPU has: one AVX-512 instruction, two AVX2, or four SSE or NEON.
Nothing here checks bounds; kernels pad their arrays to whole vectors.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import models, overload, register_model

LANES = 16

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)
_INTEGERS = ir.VectorType(_INDEX, LANES)

# An intrinsic is called without its first parameter, which a type checker cannot know.
intrinsic: Callable[[Any], Any] = numba_intrinsic
Typing = tuple[Any, Callable[..., Any]]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def whole_vectors(count: int) -> int:
    """`count` rounded up to a multiple of the lanes."""
    return -(-count // LANES) * LANES


def aligned_zeros(*shape: int) -> np.ndarray:
    """Float32 zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + LANES, dtype=np.float32)
    skip = -spare.ctypes.data % (4 * LANES) // 4
    return spare[skip : skip + size].reshape(shape)


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(_INTEGERS, order))


def _call(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(operands))
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v16f32", fnty=kind), operands)


def _at(builder: Any, base: Any, index: Any, kind: Any = _FLOATS) -> Any:
    return builder.bitcast(builder.gep(base, [index]), kind.as_pointer())


def _lanewise(operands: int, emit: Callable[..., Any]) -> Typing:
    return _lanes(*[_lanes] * operands), lambda _context, builder, _signature, args: emit(builder, *args)


@intrinsic
def pointer(_typing: Any, array: Any) -> Typing:
    """The address of a C-contiguous array, indexed flat. It costs no reference count and no sign test."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    if array.layout != "C":
        raise TypeError("vector kernels need C-contiguous arrays")
    return types.CPointer(array.dtype)(array), emit


@intrinsic
def advanced(_typing: Any, base: Any, count: Any) -> Typing:
    return base(base, types.intp), lambda _context, builder, _signature, args: builder.gep(args[0], [args[1]])


@intrinsic
def load(_typing: Any, base: Any, index: Any) -> Typing:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_at(builder, *args), align=4)

    return _lanes(types.CPointer(types.float32), types.intp), emit


@intrinsic
def store(_typing: Any, base: Any, index: Any, value: Any) -> Typing:
    """Store floats, or, through an int32 pointer, their integer parts."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        lanes = args[2] if base.dtype == types.float32 else builder.fptosi(args[2], _INTEGERS)
        builder.store(lanes, _at(builder, args[0], args[1], lanes.type), align=4)

    return types.void(base, types.intp, _lanes), emit


@intrinsic
def add_two(_typing: Any, base: Any, index: Any, first: Any, second: Any) -> Typing:
    """Add to two neighbouring floats with one store."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        kind = ir.VectorType(ir.FloatType(), 2)
        both, address = ir.Constant(kind, ir.Undefined), _at(builder, args[0], args[1], kind)
        for lane in range(2):
            both = builder.insert_element(both, args[2 + lane], _INDEX(lane))
        builder.store(builder.fadd(builder.load(address, align=4), both), address, align=4)

    return types.void(types.CPointer(types.float32), types.intp, types.float32, types.float32), emit


@intrinsic
def prefetch(_typing: Any, base: Any, index: Any) -> Typing:
    """Start loading a cache line. Any address is safe."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        address = _at(builder, args[0], args[1], ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, to keep, data

    return types.void(base, types.intp), emit


@intrinsic
def splat(_typing: Any, value: Any) -> Typing:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), args[0], _INDEX(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(types.float32), emit


@intrinsic
def fma(_typing: Any, factor: Any, other: Any, addend: Any) -> Typing:
    """factor * other + addend, fused where the CPU can."""
    return _lanewise(3, lambda builder, *args: _call(builder, "fmuladd", *args))


@intrinsic
def sqrt(_typing: Any, value: Any) -> Typing:
    return _lanewise(1, lambda builder, x: _call(builder, "sqrt", x))


@intrinsic
def floor(_typing: Any, value: Any) -> Typing:
    return _lanewise(1, lambda builder, x: _call(builder, "floor", x))


@intrinsic
def magnitude(_typing: Any, value: Any) -> Typing:
    return _lanewise(1, lambda builder, x: _call(builder, "fabs", x))


@intrinsic
def next_vector(_typing: Any, at: Any) -> Typing:
    """`at` + LANES, hidden from the optimiser, which would unroll a short loop at a loss."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        following = builder.add(args[0], args[0].type(LANES))
        return builder.asm(ir.FunctionType(following.type, [following.type]), "", "=r,0", [following], False)

    return types.intp(types.intp), emit


@intrinsic
def clamp(_typing: Any, value: Any, low: Any, high: Any) -> Typing:
    """Limit each lane; NaN becomes `low`, so that a clamped index is always safe."""

    def emit(builder: Any, x: Any, low: Any, high: Any) -> Any:
        x = builder.select(builder.fcmp_ordered(">", x, low), x, low)
        return builder.select(builder.fcmp_ordered("<", x, high), x, high)

    return _lanewise(3, emit)


@intrinsic
def prefix_sum(_typing: Any, value: Any) -> Typing:
    """Each lane plus all the lanes before it."""

    def emit(builder: Any, x: Any) -> Any:
        zeros = ir.Constant(_FLOATS, [0.0] * LANES)
        for step in (1, 2, 4, 8):
            x = builder.fadd(x, _shuffle(builder, zeros, x, [LANES + lane - step for lane in range(LANES)]))
        return x

    return _lanewise(1, emit)


@intrinsic
def delayed(_typing: Any, before: Any, value: Any, lanes: Any) -> Typing | None:
    """The vector that starts a constant number of `lanes` ahead of `value`, which follows `before`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None  # numba then tries again with the constant
    order = [LANES + lane - lanes.literal_value for lane in range(LANES)]
    return _lanes(_lanes, _lanes, lanes), lambda _context, builder, _signature, args: _shuffle(
        builder, args[0], args[1], order
    )


@intrinsic
def last_lane(_typing: Any, value: Any) -> Typing:
    return _lanewise(1, lambda builder, x: _shuffle(builder, x, x, [LANES - 1] * LANES))


@intrinsic
def dot_products(_typing: Any, left: Any, left_starts: Any, right: Any, right_starts: Any, at: Any) -> Typing:
    """Lane i is the dot product of the vectors at `left_starts[at + i]` and `right_starts[at + i]`."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        def operand(base: Any, starts: Any, lane: int) -> Any:
            start = builder.load(builder.gep(starts, [builder.add(args[4], args[4].type(lane))]))
            return builder.load(_at(builder, base, start), align=4)

        def total(lanes: range) -> Any:
            # Halves are added pairwise, so that sixteen sums take fifteen additions rather than sixty-four.
            # The widest go first: with eight-lane registers those need no shuffle.
            if len(lanes) == 1:
                factors = operand(args[0], args[1], lanes[0]), operand(args[2], args[3], lanes[0])
                return builder.fmul(*factors, flags=("contract",))
            width = lanes.step
            first, second = total(lanes[::2]), total(lanes[1::2])
            kept = [lane + (LANES if lane & width else 0) for lane in range(LANES)]
            swapped = [pick ^ width for pick in kept]
            halves = _shuffle(builder, first, second, kept), _shuffle(builder, first, second, swapped)
            return builder.fadd(*halves, flags=("contract",))

        return total(range(LANES))

    return _lanes(left, left_starts, right, right_starts, types.intp), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Typing:
        return _lanewise(2, lambda builder, x, y: getattr(builder, instruction)(x, y))

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba matches this signature to the lambda's
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
