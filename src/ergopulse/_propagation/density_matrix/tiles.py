"""Square tiles of a matrix that is stored in panels, each held in one vector."""

from typing import Any

from llvmlite import ir
from numba import types

from ergopulse._propagation.compiler.simd import (
    LANES,
    TILE,
    VectorType,
    emit_element,
    emit_shuffle,
    emit_spread,
    operation,
)

# Columns in a panel. An entry of a sparse matrix is then read once for four multiplications, which
# keep their sums in the registers of AVX2 too.
PANEL = 2 * LANES

_ROW = ir.VectorType(ir.DoubleType(), LANES)


def _row_address(builder: Any, corner: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(corner, [offset]), _ROW.as_pointer())


def _transposed(builder: Any, lines: list[Any]) -> Any:
    for reach in (1, 2, 4):  # swap the off-diagonal corners of ever larger blocks
        upper = [LANES + lane - reach if lane & reach else lane for lane in range(LANES)]
        lower = [lane + reach for lane in upper]
        lines = [
            emit_shuffle(
                builder, lines[at & ~reach], lines[at | reach], lower if at & reach else upper
            )
            for at in range(LANES)
        ]
    return _joined(builder, lines)


def _joined(builder: Any, lines: list[Any]) -> Any:
    while len(lines) > 1:
        order = range(2 * lines[0].type.count)
        pairs = zip(lines[::2], lines[1::2], strict=True)
        lines = [emit_shuffle(builder, *pair, order) for pair in pairs]
    return lines[0]


def _row_addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    corner = emit_element(context, builder, signature, args)
    offsets = (context.get_constant(types.intp, PANEL * row) for row in range(LANES))
    return [_row_address(builder, corner, offset) for offset in offsets]


@operation
def load_tile(typing_context: Any, array: Any, corner: Any) -> Any:
    """The tile with its first entry at array[corner]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = _row_addresses(context, builder, signature, args)
        return _joined(builder, [builder.load(row, align=8) for row in rows])

    return VectorType(TILE)(array, corner), emit


@operation
def load_transposed(typing_context: Any, array: Any, corner: Any) -> Any:
    """The transpose of the tile with its first entry at array[corner]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = _row_addresses(context, builder, signature, args)
        return _transposed(builder, [builder.load(row, align=8) for row in rows])

    return VectorType(TILE)(array, corner), emit


@operation
def gather_transposed(
    typing_context: Any, array: Any, corner: Any, offsets: Any, factors: Any
) -> Any:
    """The tile whose column k is factors[k] * array[corner + offsets[k] :]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        corner, lines = emit_element(context, builder, signature, args), []
        lists = [context.make_array(signature.args[k])(context, builder, args[k]) for k in (2, 3)]
        for lane in range(LANES):
            index = context.get_constant(types.intp, lane)
            offset, factor = (builder.load(builder.gep(array.data, [index])) for array in lists)
            line = builder.load(_row_address(builder, corner, offset), align=8)
            lines.append(builder.fmul(line, emit_spread(builder, factor, LANES)))
        return _transposed(builder, lines)

    return VectorType(TILE)(array, corner, offsets, factors), emit


@operation
def store_tile(typing_context: Any, array: Any, corner: Any, tile: Any) -> Any:
    """Write a tile with its first entry at array[corner]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for at, row in enumerate(_row_addresses(context, builder, signature, args)):
            line = emit_shuffle(builder, args[2], args[2], range(LANES * at, LANES * (at + 1)))
            builder.store(line, row, align=8)

    return types.none(array, corner, tile), emit
