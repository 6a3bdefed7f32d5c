"""How the figures of a sweep scale with a size.

Between two neighbouring sizes N₁ < N₂, a figure F has the local exponent

    α = ln(F₂ / F₁) / ln(N₂ / N₁),

which is d ln F / d ln N as a finite difference, and exact for F ∝ N^α. If F₁ and F₂ may be off by
the shares r₁ and r₂ of themselves, α may be off by −ln[(1 − r₁)(1 − r₂)] / ln(N₂ / N₁).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ergopulse._io.results.sweep_folder import Design
from ergopulse._io.results.sweep_points import is_finished
from ergopulse._problem.problem import resolve
from ergopulse._results.sweep_columns import ExponentColumns
from ergopulse._runtime.errors import InputError

Row = dict[str, Any]

# A figure must be so many times its error to count as positive.
_MARGIN = 3
# With a greater error, an exponent cannot tell one power of N from the next.
_MOST_ERROR = 0.5


def find_sizes(design: Design, are_finished: Sequence[bool]) -> list[str]:
    """The keys along which the number of a part's members changes between finished points."""

    def members(index: int) -> Any:
        return resolve(design.problem.replace(design.points[index])).network.parts

    def is_size(key: str) -> bool:
        finished = ([k for k in line if are_finished[k]] for line in _lines(design, key))
        lines = [line for line in finished if len(line) > 1]
        # Building a network takes a while, so a few lines stand for all.
        some = sorted({0, len(lines) // 2, len(lines) - 1}) if lines else []
        try:
            return any(members(lines[k][0]) != members(lines[k][-1]) for k in some)
        except InputError:  # only the summaries are left of a problem that is no longer valid
            return False

    return [
        key
        for key, values in design.over.items()
        if all(type(value) in (int, float) for value in values) and is_size(key)
    ]


def add_exponents(
    design: Design, rows: Sequence[Row], errors: Sequence[Mapping[str, float]], sizes: list[str]
) -> None:
    """Give each row the exponents from the next smaller size that has a result.

    `errors` has, for each row, how far each figure may be off; infinity where that is unknown.
    """
    figures = list(dict.fromkeys(name for of_row in errors for name in of_row))
    for size in sizes:
        columns = ExponentColumns.of(size, sizes)
        names = [(name, columns.value(name), columns.error(name)) for name in figures]
        empty = dict.fromkeys([columns.start, *(column for _, *pair in names for column in pair)])
        for line in _lines(design, size):
            for index in line:
                rows[index].update(empty)
            usable = [k for k in line if is_finished(rows[k]) and rows[k][size] > 0]
            for pair in pairwise(usable):
                smaller, row = (rows[k] for k in pair)
                row[columns.start] = smaller[size]
                for name, value, error in names:
                    ends = [(rows[k].get(name), errors[k].get(name, math.inf)) for k in pair]
                    row[value], row[error] = local_exponent(row[size] / smaller[size], *ends)


def local_exponent(
    ratio: float, first: tuple[float | None, float], second: tuple[float | None, float]
) -> tuple[float, float] | tuple[None, None]:
    """The exponent and its error, from a figure and its error at two sizes in this `ratio`."""
    (low, low_error), (high, high_error) = first, second
    if low is None or high is None:
        return None, None
    if not (low > _MARGIN * low_error and high > _MARGIN * high_error):
        return None, None
    step = math.log(ratio)
    spread = -math.log1p(-low_error / low) - math.log1p(-high_error / high)
    if spread >= _MOST_ERROR * step:
        return None, None
    return math.log(high / low) / step, spread / step


def _lines(design: Design, key: str) -> Iterator[list[int]]:
    """The numbers of the points that differ in this key alone, in the order of its values."""
    shape, axis = [len(values) for values in design.over.values()], list(design.over).index(key)
    grid = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), axis, -1)
    yield from grid[..., np.argsort(design.over[key])].reshape(-1, shape[axis]).tolist()
