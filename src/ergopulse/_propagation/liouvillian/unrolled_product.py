"""One system's sparse product, compiled as straight code once it has run often enough.

The kernels' loop reads an index for every load, and most loads of the state straddle two cache
lines. Here the indices are constants. With AVX-512, whose registers are many and shift in one
instruction, the state is also loaded whole and shifted there. The arithmetic is the loop's own,
operation for operation, so no result depends on when this takes over.
"""

import threading
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types

from ergopulse._propagation.compiler.instructions import emit_items
from ergopulse._propagation.compiler.numba_internals import optional
from ergopulse._propagation.compiler.simd import LANES, operation
from ergopulse._runtime.arrays import Array

LAST = 2**31
# Compiling takes about as long as this many products, whatever their size.
_PRODUCTS_BEFORE_COMPILING = 150_000
# The code for more would not stay in the processor's cache of instructions.
_MOST_DIAGONALS = 2500
# So many slices share their loads. More would crowd the registers, and slow the compiler.
_SLICES_TOGETHER = 8

_ZERO = "zeroinitializer"
_ARRAYS = ("weights", "state", "base", "out")


class Unrolled:
    """The code for one list of diagonals, which all grids and weights share.

    `address` holds zero until it is compiled, and for good if that fails.
    """

    def __init__(self, diagonals: Array, filler: int, itemsize: int) -> None:
        self.address = np.zeros(1, dtype=np.intp)
        self._diagonals, self._filler, self._itemsize = diagonals, filler, itemsize
        self._products = 0
        # Never released: whoever gets it compiles, and the others go on with the loop.
        self._claim = threading.Lock()

    def note(self, tally: Array) -> None:
        """Take over a tally of the products that the loop took, and compile if that now pays."""
        self._products += int(tally[0])
        tally[0] = 0
        due = self._products >= _PRODUCTS_BEFORE_COMPILING and len(self._diagonals)
        if due and self._claim.acquire(blocking=False):
            with optional("unroll sparse products"):
                self._compile()

    def _compile(self) -> None:
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.registry import cpu_target

        with global_compiler_lock:
            triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
            code = _Listing(self._itemsize, shifts="+avx512f" in features)
            source = _source(code, self._diagonals, self._filler)
            target = binding.Target.from_triple(triple)
            machine = target.create_target_machine(cpu, features, opt=1, jit=True)
            self._code = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
            self._code.finalize_object()
            self.address[0] = self._code.get_function_address("product")


def unrolled(diagonals: Array, filler: int, itemsize: int) -> Unrolled:
    """The code, which must outlive every use of its address. The weights at `filler` are zero."""
    listing = diagonals.tobytes() if len(diagonals) <= 2 * _MOST_DIAGONALS else b""
    return _shared(listing, filler, itemsize)


@lru_cache(maxsize=32)
def _shared(diagonals: bytes, filler: int, itemsize: int) -> Unrolled:
    return Unrolled(np.frombuffer(diagonals, dtype=np.uint32).reshape(-1, 4), filler, itemsize)


class _Listing:
    """Instructions in LLVM's text, which is several times quicker to write than its objects."""

    def __init__(self, itemsize: int, *, shifts: bool) -> None:
        self.lines: list[str] = []
        self.element = "double" if itemsize == 8 else "float"
        self.vector = f"<{LANES} x {self.element}>"
        self.fma_name = f"@llvm.fmuladd.v{LANES}f{8 * itemsize}"
        self._align, self._shifts = f"align {itemsize}", shifts
        self._held: dict[int, str] = {}

    def value(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def address(self, array: str, at: int) -> str:
        first = self.value(f"getelementptr {self.element}, {self.element}* %{array}, i64 {at}")
        return f"{self.vector}* " + self.value(f"bitcast {self.element}* {first} to {self.vector}*")

    def load(self, array: str, at: int) -> str:
        return self.value(f"load {self.vector}, {self.address(array, at)}, {self._align}")

    def store(self, vector: str, array: str, at: int) -> None:
        self.lines.append(f"store {self.vector} {vector}, {self.address(array, at)}, {self._align}")

    def fma(self, *vectors: str) -> str:
        arguments = ", ".join(f"{self.vector} {vector}" for vector in vectors)
        return self.value(f"call {self.vector} {self.fma_name}({arguments})")

    def shuffle(self, first: str, second: str, order: list[int]) -> str:
        lanes = f"<{LANES} x i32> <{', '.join(f'i32 {lane}' for lane in order)}>"
        return self.value(f"shufflevector {self.vector} {first}, {self.vector} {second}, {lanes}")

    def state(self, column: int) -> str:
        if not self._shifts:
            return self.load("state", column)
        if column not in self._held:
            if shift := column % LANES:
                around = self.state(column - shift), self.state(column - shift + LANES)
                self._held[column] = self.shuffle(*around, list(range(shift, shift + LANES)))
            else:
                self._held[column] = self.load("state", column)
        return self._held[column]

    def forget(self) -> None:
        self._held.clear()
        self.lines.append('call void asm sideeffect "", "~{memory}"()')


def _source(code: _Listing, diagonals: Array, filler: int) -> str:
    vector, scale = code.vector, "%scale"
    if code.element == "float":
        scale = code.value("fptrunc double %scale to float")
    first_lane = code.value(f"insertelement {vector} undef, {code.element} {scale}, i32 0")
    factor = code.shuffle(first_lane, first_lane, [0] * LANES)
    row, even, odd = LANES, _ZERO, _ZERO
    for first, first_place, second, second_place in diagonals.tolist():
        if first_place != filler:
            even = code.fma(code.load("weights", first_place), code.state(first % LAST), even)
        if second_place != filler:
            odd = code.fma(code.load("weights", second_place), code.state(second), odd)
        if first >= LAST:
            result = code.fma(factor, odd, code.fma(factor, even, code.load("base", row)))
            code.store(result, "out", row)
            if row // LANES % _SLICES_TOGETHER == 0:
                code.forget()
            row, even, odd = row + LANES, _ZERO, _ZERO
    arrays = ", ".join(f"{code.element}* %{name}" for name in _ARRAYS)
    declaration = f"declare {vector} {code.fma_name}({vector}, {vector}, {vector})"
    opening = f"define void @product(double %scale, {arrays}) nounwind {{"
    return "\n".join([declaration, opening, *code.lines, "ret void }"])


@operation
def run_unrolled(typing_context: Any, address: Any, scale: Any, arrays: Any) -> Any:
    """Call compiled code on a tuple of the weights, the state, the base and the output."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = zip(arrays, emit_items(builder, args[2]), strict=True)
        data = [context.make_array(kind)(context, builder, value).data for kind, value in values]
        kind = ir.FunctionType(ir.VoidType(), [args[1].type, *(pointer.type for pointer in data)])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], *data])

    return types.none(types.intp, types.float64, arrays), emit
