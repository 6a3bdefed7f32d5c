"""Vectors of any number of doubles, and square tiles of them."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from ergopulse._propagation.simd import LANES, _element

TILE = LANES * LANES
_INDEX = ir.IntType(32)


class _WideType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"ergopulse.wide{lanes}")


class _WideModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.DoubleType(), numba_type.lanes))


register_model(_WideType)(_WideModel)
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic(prefer_literal=True)


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: int) -> Any:
    kind = ir.VectorType(ir.DoubleType(), lanes)
    return builder.bitcast(_element(context, builder, signature, args), kind.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(order))(list(order)))


def _spread(builder: Any, value: Any, lanes: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, 1)(ir.Undefined), value, _INDEX(0))
    return _shuffled(builder, first, first, [0] * lanes)


@_intrinsic
def zeros(typing_context: Any, lanes: Any) -> Any:
    """A vector of so many zeros. The number must be a constant."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant_null(signature.return_type)

    return _WideType(lanes.literal_value)(lanes), emit


@_intrinsic
def lanes_of(typing_context: Any, vector: Any) -> Any:
    """The vector's length, as a constant."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.intp, vector.lanes)

    return types.intp(vector), emit


@_intrinsic
def load(typing_context: Any, array: Any, start: Any, like: Any) -> Any:
    """A vector as long as `like` from array[start:], unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, like.lanes), align=8)

    return like(array, start, like), emit


@_intrinsic
def store(typing_context: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write the vector to array[start:], unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, vector.lanes), align=8)
        return context.get_dummy_value()

    return types.none(array, start, vector), emit


@_intrinsic
def number(typing_context: Any, array: Any, index: Any) -> Any:
    """array[index] of doubles, without Numba's test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_element(context, builder, signature, args))

    return types.float64(array, index), emit


@_intrinsic
def fma(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend in each lane. `left` may be a number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[1].type, [args[1].type] * 3)
        function = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.fmuladd.v{right.lanes}f64"
        )
        return builder.call(function, [_spread(builder, args[0], right.lanes), *args[1:]])

    return right(left, right, addend), emit


@_intrinsic
def scaled(typing_context: Any, factor: Any, vector: Any) -> Any:
    """factor * vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_spread(builder, args[0], vector.lanes), args[1])

    return vector(factor, vector), emit


@_intrinsic
def total(typing_context: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest, half = args[0], vector.lanes // 2
        while half:
            halves = (_shuffled(builder, rest, rest, range(at, at + half)) for at in (0, half))
            rest, half = builder.fadd(*halves), half // 2
        return builder.extract_element(rest, _INDEX(0))

    return types.float64(vector), emit


@_intrinsic
def times_i(typing_context: Any, vector: Any) -> Any:
    """i * vector, for complex numbers that take two lanes each."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        swapped = _shuffled(builder, args[0], args[0], [lane ^ 1 for lane in range(vector.lanes)])
        return builder.fmul(swapped, swapped.type([-1.0, 1.0] * (vector.lanes // 2)))

    return vector(vector), emit
