"""SciPy's BLAS and LAPACK, called from inside a kernel.

The routines' addresses come as arguments, so that a cached kernel holds none.

SciPy may be built with integers of 32 or of 64 bits. Every integer here has 64, which suits both:
Numba's processors store the low bytes first, so a routine that reads fewer gets the same number.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from ergopulse._propagation.compiler.instructions import BYTE_POINTER, emit_items, emit_reference
from ergopulse._runtime.arrays import Array

# Fortran's options, which it takes as characters.
PLAIN, ADJOINT, LOWER, WITH_VECTORS = map(ord, "NCLV")


class Routines(NamedTuple):
    herk: int
    gemm: int
    heevd: int


@cache
def routines(precision: type) -> Routines:
    """The routines for complex numbers whose parts have this precision."""
    prefix = "c" if precision is np.float32 else "z"

    def address(library: str, name: str) -> int:
        return get_cython_function_address(f"scipy.linalg.cython_{library}", prefix + name)

    return Routines(address("blas", "herk"), address("blas", "gemm"), address("lapack", "heevd"))


def integers(count: int) -> Array:
    """Integers for a routine's workspace, or for a status that is only compared with zero."""
    return np.zeros(count, dtype=np.int64)


@intrinsic  # type: ignore[untyped-decorator]
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a routine with a tuple of arrays and numbers, all passed by reference."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, emit_items(builder, args[1]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.Integer):  # its first byte also serves as a character
                wide = context.cast(builder, value, kind, types.int64)
                pointer = emit_reference(builder, wide)
            else:
                pointer = emit_reference(builder, value)
            pointers.append(builder.bitcast(pointer, BYTE_POINTER))
        routine = ir.FunctionType(ir.VoidType(), [BYTE_POINTER] * len(pointers))
        builder.call(builder.inttoptr(args[0], routine.as_pointer()), pointers)

    return types.none(types.intp, arguments), emit
