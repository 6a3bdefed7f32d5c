"""SciPy's BLAS and LAPACK, called from inside a kernel.

The routines' addresses come as arguments, so that a cached kernel holds none.
"""

from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

# Fortran's options, which it takes as characters.
PLAIN, ADJOINT, LOWER, WITH_VECTORS = map(ord, "NCLV")


class Routines(NamedTuple):
    zherk: int
    zgemm: int
    zheevd: int


@cache
def routines() -> Routines:
    homes = ("blas", "blas", "lapack")
    return Routines(
        *(
            get_cython_function_address(f"scipy.linalg.cython_{home}", name)
            for home, name in zip(homes, Routines._fields, strict=True)
        )
    )


@intrinsic  # type: ignore[untyped-decorator]
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a routine with a tuple of arrays and numbers, all passed by reference."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.Integer):  # its first byte also serves as a character
                narrow = context.cast(builder, value, kind, types.int32)
                pointer = cgutils.alloca_once_value(builder, narrow)
            else:
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(args[0], routine.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.none(types.intp, arguments), emit
