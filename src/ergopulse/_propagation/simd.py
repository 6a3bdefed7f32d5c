"""Vectors of eight doubles for the kernels.

Numba vectorises long loops but not the short, register-sized ones of a sparse product, so the
kernels spell their vectors out. LLVM maps them onto whatever the processor has.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="ergopulse.vector")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_VectorType)(_VectorModel)
_vector = _VectorType()
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(data, [offset])


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(_element(context, builder, signature, args), _VECTOR.as_pointer())


@_intrinsic
def load(typing_context: Any, array: Any, start: Any) -> Any:
    """array[start : start + LANES], unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _vector(array, start), emit


@_intrinsic
def item(typing_context: Any, array: Any, index: Any) -> Any:
    """array[index] of unsigned integers, without Numba's test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = builder.load(_element(context, builder, signature, args))
        return context.cast(builder, entry, signature.args[0].dtype, types.intp)

    return types.intp(array, index), emit


@_intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for array[index] to be cached. It is a hint, so the index may lie anywhere."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte_pointer = cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_element(context, builder, signature, args), byte_pointer)
        for_reading, into_every_level, as_data = _INDEX(0), _INDEX(3), _INDEX(1)
        builder.call(function, [address, for_reading, into_every_level, as_data])
        return context.get_dummy_value()

    return types.none(array, index), emit


@_intrinsic
def store(typing_context: Any, array: Any, start: Any, vector: Any) -> Any:
    """array[start : start + LANES] = vector, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, start, vector), emit


@_intrinsic
def splat(typing_context: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))

    return _vector(types.float64), emit


@_intrinsic
def fma(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend in each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _vector(left, right, addend), emit


@_intrinsic
def total(typing_context: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.extract_element(args[0], _INDEX(lane)) for lane in range(LANES)]
        while len(parts) > 1:
            half = len(parts) // 2
            parts = [builder.fadd(parts[i], parts[half + i]) for i in range(half)]
        return parts[0]

    return types.float64(vector), emit
