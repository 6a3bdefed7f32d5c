"""Common pieces of LLVM code, written with llvmlite since Numba's own helpers are private."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

BYTE_POINTER = ir.IntType(8).as_pointer()


def emit_items(builder: Any, values: Any) -> list[Any]:
    """The items of a tuple."""
    return [builder.extract_value(values, at) for at in range(len(values.type))]


def emit_reference(builder: Any, value: Any) -> Any:
    """The address of a copy of the value on the stack."""
    block = builder.block
    builder.position_at_start(builder.function.entry_basic_block)  # or a loop would fill the stack
    place = builder.alloca(value.type)
    builder.position_at_end(block)
    builder.store(value, place)
    return place


def emit_is_set(builder: Any, pointer: Any) -> Any:
    return builder.icmp_unsigned("!=", pointer, pointer.type(None))


def emit_named_call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    """Call one of LLVM's own functions, which gives a value of the type `result`."""
    if (function := builder.module.globals.get(name)) is None:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)
