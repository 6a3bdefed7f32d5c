"""Axes that suit their values: logarithmic ones, flat ones, and time with its stages."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from ergopulse._runtime.arrays import Array

# Values that agree to this share of their size are equal as far as an optimiser can tell.
_EQUAL = 1e-6
# So many times between the least and the most call for a logarithmic axis.
_WIDE = 20
# A stage this many times as long as the shortest may be drawn shorter: as this share of the rest.
_LONG, _SQUEEZED = 3.0, 2 / 3
_MOST_NAMED = 2
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def tick_text(value: float) -> str:
    """
    >>> tick_text(0.003), tick_text(1e-5), tick_text(2e6)
    ('0.003', '10⁻⁵', '2×10⁶')
    """
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return f"{value:.6g}".replace("-", "−")
    digits, _, power = f"{value:.3e}".partition("e")
    factor = f"{float(digits):g}×".replace("-", "−") if float(digits) != 1 else ""
    return f"{factor}10{str(int(power)).translate(_RAISED)}"


def plain_numbers(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, where the default is math text."""
    low, high = axis.get_view_interval()
    if high < 3 * low:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif high < 200 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1, 3)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))
    axis.set_minor_formatter("")


def is_numeric(values: Array) -> bool:
    return values.dtype.kind in "if"


def is_wide(ticks: Array) -> bool:
    """Whether sorted values span far, and lie more evenly in their logarithms."""
    if not is_numeric(ticks) or not 0 < _WIDE * ticks[0] <= ticks[-1]:
        return False
    steps, ratios = np.diff(ticks), np.diff(np.log(ticks))
    return bool(steps.min() > 0 and ratios.max() / ratios.sum() <= steps.max() / steps.sum())


def flat_limits(values: Array, floor: float) -> tuple[float, float] | None:
    """Limits that show values as equal, if they differ by round-off alone."""
    if not values.size:
        return None
    if (size := abs(values).max()) <= floor:
        return -0.05, 1.0
    middle = values.mean()
    return (middle - size / 10, middle + size / 10) if np.ptp(values) <= _EQUAL * size else None


def shade_stages(axes: Axes, stages: Sequence[tuple[str, float]]) -> str:
    """Shade every second of the stages, squeeze those that would dwarf one, and say which.

    Each has its name and its end.
    """
    names, ends = [name for name, _ in stages], np.array([0, *(end for _, end in stages)])
    for begin, end in zip(ends[1::2], ends[2::2], strict=False):
        axes.axvspan(begin, end, color="0.94", linewidth=0, zorder=0)
    shaded = names[1::2]
    words = "shaded: " + (", ".join(shaded) if len(shaded) <= _MOST_NAMED else "every second stage")
    lengths = np.diff(ends)
    shortest = lengths[: -1 if names[-1] == "hold" else None].min()  # a brief hold shows little
    if shortest * (1 + _LONG) * (len(lengths) - 1) >= ends[-1]:
        return words
    is_long = lengths > _LONG * shortest
    drawn = np.cumsum([0, *np.where(is_long, _SQUEEZED * lengths[~is_long].sum(), lengths)])
    both_ways = partial(_piecewise, ends, drawn), partial(_piecewise, drawn, ends)
    axes.set_xscale("function", functions=both_ways)
    if len(stages) > 2:
        ticks = ends[:: -(-len(ends) // 5)]
    else:
        rounded = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values
        late = [t for t in rounded(0, ends[2]) if ends[1] + lengths[1] / 4 < t <= ends[2]]
        ticks = (
            ends
            if is_long[0]
            else np.array([*(t for t in rounded(0, ends[1]) if t <= ends[1]), *late])
        )
    axes.set_xticks(ticks)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))
    squeezed = [name for name, is_squeezed in zip(names, is_long, strict=True) if is_squeezed]
    return f"{words}, compressed" if squeezed == shaded else f"{words}; long stages compressed"


def _piecewise(old: Array, new: Array, values: Array) -> Array:
    """Linear between these points, and beyond them too."""
    places = old[1:-1].searchsorted(values)
    return new[places] + (values - old[places]) * (np.diff(new) / np.diff(old))[places]
