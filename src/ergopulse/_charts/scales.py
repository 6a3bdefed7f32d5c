"""Axes that suit their values: logarithmic ones, flat ones, and time with a long hold."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from ergopulse._runtime.arrays import Array

# Values that agree to this share of their size are equal as far as an optimiser can tell.
_EQUAL = 1e-6
# So many times between the least and the most call for a logarithmic axis.
_WIDE = 20
# A hold this many times as long as the pulse is drawn shorter, in this share of the axis.
_LONG_HOLD, _HOLD_SHARE = 3.0, 0.4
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


def shade_hold(axes: Axes, begin: float, end: float) -> str:
    """Shade the time from `begin` on, squeeze it if it would dwarf the pulse, and say which."""
    axes.axvspan(begin, end, color="0.94", linewidth=0, zorder=0)
    if end - begin <= _LONG_HOLD * begin:
        return "shaded: hold"
    squeeze = begin * _HOLD_SHARE / (1 - _HOLD_SHARE) / (end - begin)

    def stretched(times: Array, factor: float) -> Array:
        return np.minimum(times, begin) + factor * np.maximum(np.subtract(times, begin), 0)

    both_ways = (lambda t: stretched(t, squeeze)), (lambda t: stretched(t, 1 / squeeze))
    axes.set_xscale("function", functions=both_ways)
    early = [t for t in MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, begin) if t <= begin]
    rounded = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, end)
    axes.set_xticks([*early, *(t for t in rounded if begin + (end - begin) / 4 < t <= end)])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))
    return "shaded: hold, compressed"
