"""Listed entries as a matrix in compressed rows. For a small one, SciPy's checks cost far more."""

import numpy as np

from ergopulse._propagation.compiler.decorators import kernel
from ergopulse._runtime.arrays import Array


def summed_by_rows(
    rows: Array, columns: Array, values: Array, height: int
) -> tuple[Array, Array, Array]:
    """The values, their columns and each row's first, with no place twice and no zero.

    Each row is sorted by insertion, so rows must be short. The values are real if they can be.
    """
    values = np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)
    parts, count = values.view(float), len(values)
    sums, whole = np.empty(len(parts)), np.zeros(count + 2 * height + 2, np.int32)
    indices, starts, ends = whole[:count], whole[count : count + height + 1], whole[-height - 1 :]
    places = np.asarray(rows, np.int64, order="C"), np.asarray(columns, np.int64, order="C")
    count, is_complex = _sum(*places, parts, sums, indices, starts, ends)
    if len(parts) > len(values):
        sums = sums.view(complex) if is_complex else sums[::2].copy()
    return sums[:count], indices[:count], starts


@kernel
def _sum(
    rows: Array,
    columns: Array,
    parts: Array,
    sums: Array,
    indices: Array,
    starts: Array,
    ends: Array,
) -> tuple[int, bool]:
    width, height = 2 if len(parts) > len(rows) else 1, len(starts) - 1
    for entry in range(len(rows)):
        starts[rows[entry] + 1] += 1
    for row in range(height):
        starts[row + 1] += starts[row]
        ends[row] = starts[row]
    for entry in range(len(rows)):
        row, column = rows[entry], columns[entry]
        place = ends[row]
        while place > starts[row] and indices[place - 1] > column:
            place -= 1
        if place > starts[row] and indices[place - 1] == column:
            for part in range(width):
                sums[width * (place - 1) + part] += parts[width * entry + part]
            continue
        for later in range(ends[row], place, -1):
            indices[later] = indices[later - 1]
            for part in range(width):
                sums[width * later + part] = sums[width * (later - 1) + part]
        indices[place] = column
        for part in range(width):
            sums[width * place + part] = parts[width * entry + part]
        ends[row] += 1
    count, is_complex = 0, False
    for row in range(height):
        first, starts[row] = starts[row], count
        for place in range(first, ends[row]):
            if sums[width * place] != 0 or sums[width * place + width - 1] != 0:
                indices[count] = indices[place]
                for part in range(width):
                    sums[width * count + part] = sums[width * place + part]
                is_complex |= width == 2 and sums[2 * count + 1] != 0
                count += 1
    starts[height] = count
    return count, is_complex
