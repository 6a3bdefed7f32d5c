"""Vectors for the kernels: eight numbers, unless another count is asked for.

Numba vectorises long loops but not the short, register-sized ones of a sparse product, so the
kernels spell their vectors out. LLVM maps them onto whatever the processor has.

A vector has the precision of the array that it came from, so one kernel serves both precisions.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ergopulse._propagation.compiler.instructions import BYTE_POINTER, emit_named_call

LANES = 8
TILE = LANES * LANES

_INDEX, _SINGLE, _DOUBLE = ir.IntType(32), ir.FloatType(), ir.DoubleType()


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int, element: Any = types.float64) -> None:
        self.lanes, self.element = lanes, element
        super().__init__(name=f"ergopulse.vector{lanes}x{element}")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        element = _SINGLE if numba_type.element == types.float32 else _DOUBLE
        super().__init__(manager, numba_type, ir.VectorType(element, numba_type.lanes))


register_model(VectorType)(_VectorModel)
# Makes an operation for kernels out of a function that gives its signature and emits its code.
operation: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def emit_element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of array[index], which are an operation's first two arguments."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(data, [offset])


def emit_shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(order))(list(order)))


def emit_spread(builder: Any, value: Any, lanes: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, 1)(ir.Undefined), value, _INDEX(0))
    return emit_shuffle(builder, first, first, [0] * lanes)


def _emit_spread_like(builder: Any, value: Any, like: Any) -> Any:
    if value.type == _DOUBLE and like.type.element == _SINGLE:
        value = builder.fptrunc(value, _SINGLE)
    return emit_spread(builder, value, like.type.count)


def emit_fma(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    name = f"llvm.fmuladd.v{right.type.count}{right.type.element.intrinsic_name}"
    vectors = [_emit_spread_like(builder, left, right), right, addend]
    return emit_named_call(builder, name, right.type, vectors)


def _emit_load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = context.get_value_type(signature.return_type).as_pointer()
    place = builder.bitcast(emit_element(context, builder, signature, args), kind)
    return builder.load(place, align=signature.args[0].dtype.bitwidth // 8)


@operation
def load(typing_context: Any, array: Any, start: Any) -> Any:
    """array[start : start + LANES], unchecked."""
    return VectorType(LANES, array.dtype)(array, start), _emit_load


@operation
def load_like(typing_context: Any, array: Any, start: Any, like: Any) -> Any:
    """A vector as long as `like` from array[start:], unchecked."""
    return VectorType(like.lanes, array.dtype)(array, start, like), _emit_load


@operation
def number(typing_context: Any, array: Any, index: Any) -> Any:
    """array[index] of reals, without Numba's test for a negative index."""
    return array.dtype(array, index), _emit_load


@operation
def item(typing_context: Any, array: Any, index: Any) -> Any:
    """array[index] of integers, without Numba's test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = builder.load(emit_element(context, builder, signature, args))
        return context.cast(builder, entry, signature.args[0].dtype, types.intp)

    return types.intp(array, index), emit


@operation
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for array[index] to be cached. It is a hint, so the index may lie anywhere."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(emit_element(context, builder, signature, args), BYTE_POINTER)
        for_reading, into_the_second_level, as_data = _INDEX(0), _INDEX(2), _INDEX(1)
        arguments = [address, for_reading, into_the_second_level, as_data]
        emit_named_call(builder, "llvm.prefetch.p0", ir.VoidType(), arguments)

    return types.none(array, index), emit


@operation
def store(typing_context: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write the vector to array[start:], unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = emit_element(context, builder, signature, args)
        place = builder.bitcast(place, args[2].type.as_pointer())
        builder.store(args[2], place, align=array.dtype.bitwidth // 8)

    return (types.none(array, start, vector), emit) if vector.element == array.dtype else None


@operation
def zeros(typing_context: Any, lanes: Any, array: Any) -> Any:
    """A vector of so many zeros, in the array's precision. The number must be a constant."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant_null(signature.return_type)

    return VectorType(lanes.literal_value, array.dtype)(lanes, array), emit


@operation
def lanes_of(typing_context: Any, vector: Any) -> Any:
    """The vector's length, as a constant."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.intp, vector.lanes)

    return types.intp(vector), emit


@operation
def fma(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend in each lane. `left` may be a number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_fma(builder, *args)

    return right(left, right, addend), emit


@operation
def scaled(typing_context: Any, factor: Any, vector: Any) -> Any:
    """factor * vector in each lane. The factor may be a number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_emit_spread_like(builder, args[0], args[1]), args[1])

    return vector(factor, vector), emit


@operation
def divided(typing_context: Any, left: Any, right: Any) -> Any:
    """left / right in each lane. `left` may be a number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fdiv(_emit_spread_like(builder, args[0], args[1]), args[1])

    return right(left, right), emit


@operation
def added(typing_context: Any, left: Any, right: Any) -> Any:
    """left + right in each lane. `left` may be a number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(_emit_spread_like(builder, args[0], args[1]), args[1])

    return right(left, right), emit


@operation
def root(typing_context: Any, vector: Any) -> Any:
    """The square root in each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.sqrt.v{vector.lanes}{args[0].type.element.intrinsic_name}"
        return emit_named_call(builder, name, args[0].type, args)

    return vector(vector), emit


@operation
def if_positive(typing_context: Any, test: Any, chosen: Any, otherwise: Any) -> Any:
    """In each lane, `chosen` if the test is above zero, and else `otherwise`, or such numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_positive = builder.fcmp_ordered(">", args[0], context.get_constant_null(test))
        choices = (_emit_spread_like(builder, choice, args[0]) for choice in args[1:])
        return builder.select(is_positive, *choices)

    return test(test, chosen, otherwise), emit


@operation
def times_i(typing_context: Any, vector: Any) -> Any:
    """i * vector, for complex numbers that take two lanes each."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        swapped = emit_shuffle(builder, args[0], args[0], [at ^ 1 for at in range(vector.lanes)])
        return builder.fmul(swapped, swapped.type([-1.0, 1.0] * (vector.lanes // 2)))

    return vector(vector), emit


@operation
def total(typing_context: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        while half := sums.type.count // 2:
            halves = [emit_shuffle(builder, sums, sums, range(at, at + half)) for at in (0, half)]
            sums = builder.fadd(*halves)
        return builder.extract_element(sums, _INDEX(0))

    return vector.element(vector), emit
