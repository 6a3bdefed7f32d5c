"""A file's named arrays, side by side as one table."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from ergopulse._io.tables.headings import heading
from ergopulse._io.tables.numeric_table import NumericTable, check_size
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, shown

_UNNAMED = re.compile(r"(?:arr_[0-9]+)?")
_TIMING = re.compile(r"(?:dt|fs|t|tau|duration|sampl[a-z]*|rate)(?:_.*)?", re.IGNORECASE)


# The table refuses what is not finite, and names the row.
@np.errstate(over="ignore", invalid="ignore")
def table_of_arrays(
    variables: Mapping[str, Array], names: Collection[str], most_columns: int
) -> NumericTable:
    """Vectors are columns by their names. Text and single numbers beside them are comments."""
    check_size(0, sum(array.size for array in variables.values()))
    variables = _with_fields_apart(variables)
    numeric = {name: array for name, array in variables.items() if array.dtype.kind in "biufc"}
    longest = max((array.size for array in numeric.values()), default=0)
    if not longest:
        raise InputError("holds no array of numbers")
    blocks = {
        name: _as_columns(name, array, most_columns)
        for name, array in numeric.items()
        if array.size > 1 or array.size == longest or (array.size and name.lower() in names)
    }
    others = {name: array for name, array in variables.items() if name not in blocks}
    comments = [f"{name}: {array.ravel()[:50].tolist()}" for name, array in others.items()]

    steps = [name for name in blocks if heading(name, names).is_length]
    times = [name for name in blocks if heading(name, names).is_time] + steps
    timing = [name for name in others if name in numeric and _TIMING.fullmatch(name)]
    if timing and not times:
        raise InputError(f"gives the timing as '{timing[0]}'; save it as a vector, t or dt")
    columns = [(name, blocks[name]) for name in (*times, *(n for n in blocks if n not in times))]
    lengths = [len(block) for _, block in columns]
    # Times that outnumber the values by one are the edges of the steps.
    if len(times) == 1 and not steps and set(lengths[1:]) == {lengths[0] - 1}:
        edges = blocks[times[0]] * heading(times[0]).nanoseconds()
        columns[:1] = [("t_start", edges[:-1]), ("t_end", edges[1:])]
    elif len(set(lengths)) > 1:
        shapes = {name: numeric[name].shape for name in blocks}
        raise InputError(f"expected arrays of one length, got {shown(shapes)}")

    header = [name for name, _ in columns]
    numbers = np.hstack([block for _, block in columns])
    if len(header) == numbers.shape[1] and not all(map(_UNNAMED.fullmatch, header)):
        return NumericTable(
            header, numbers, comments=comments, header_is_uncertain=True, unused=list(others)
        )
    # A matrix does not name its columns, so it cannot stand beside other values.
    values = [name for name in blocks if name not in times and not _UNNAMED.fullmatch(name)]
    if len(values) > 1 or any(blocks[name].shape[1] > 1 for name in times):
        raise InputError(f"expected named vectors, or one matrix, got {shown(list(blocks))}")
    if steps and len(times) > 1:
        raise InputError(f"gives the timing twice, as {shown(times)}; keep one of them")
    for place, name in enumerate(header[:-1]):
        numbers[:, place] *= heading(name).nanoseconds() if name in times else 1
    if steps:
        ends = np.cumsum(numbers[:, 0])
        numbers = np.column_stack([np.append(0, ends[:-1]), ends, numbers[:, 1:]])
    if values and heading(values[0], names).unit:
        raise InputError(f"{shown(values[0])} has a unit; save each column as a named vector")
    return NumericTable(None, numbers, comments=[*values, *comments], unused=list(others))


def _with_fields_apart(variables: Mapping[str, Array]) -> dict[str, Array]:
    """A structured array, as numpy.genfromtxt makes one, stands for its fields."""
    apart: dict[str, Array] = {}
    for name, array in variables.items():
        fields = {key: array[key] for key in array.dtype.names or ()} or {name: array}
        if twice := apart.keys() & fields.keys():
            raise InputError(f"holds two arrays named {shown(twice.pop())}")
        apart |= fields
    return apart


def _as_columns(name: str, array: Array, most_columns: int) -> Array:
    if array.ndim > 2:
        raise InputError(f"expected a vector or a matrix, got the shape {array.shape}")
    block = array.reshape(-1, 1) if array.ndim < 2 else array
    # MATLAB has no vectors but matrices of one row or column.
    is_named_row = len(block) == 1 and not _UNNAMED.fullmatch(name)
    if is_named_row or block.shape[1] > max(most_columns, len(block)):
        block = block.T
    check_size(len(block))
    return block.astype(complex if block.dtype.kind == "c" else float)
