"""What one panel shows, and drawing it on given axes. Labels may hold math between dollar signs."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from ergopulse._charts.scales import (
    flat_limits,
    is_numeric,
    is_wide,
    plain_numbers,
    shade_stages,
    tick_text,
)
from ergopulse._charts.style import THIRD
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import AccuracyWarning, InputError

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)))
MARKERS = "os^Dvp"
_MOST_MARKED, _MOST_IN_A_LEGEND = 25, 8
# Lines whose values span so many times their least get a logarithmic axis.
_DECADES = 1e3
# With more values than this along a map's side, ticks are round numbers and not the values.
_FEW_VALUES = 8
_CHARACTER_INCHES = 0.068


def as_text(text: str) -> str:
    """The user's words, which must not be read as math."""
    return text.replace("$", r"\$")


class Line(NamedTuple):
    """The band is `y` ± `spread`. A `style` overrides that of the line's place in its family."""

    x: Array
    y: Array
    label: str = ""
    spread: Array | None = None
    style: dict[str, Any] | None = None
    place: int = 0


class Lines(NamedTuple):
    """Below the `floor`, values are round-off. Several `stages` are marked, by name and end.

    The x values are `discrete` if nothing is known between them. `log` names the logarithmic axes,
    or is None to choose them. The `note` heads the legend.
    """

    lines: Sequence[Line]
    x_label: str
    y_label: str
    discrete: bool = False
    floor: float = 0.0
    stages: Sequence[tuple[str, float]] = ()
    log: str | None = None
    note: str = ""

    def draw(self, axes: Axes) -> None:
        count = 1 + max(line.place for line in self.lines)
        # Lightness and dashes both tell the lines apart, so that grey print loses nothing.
        colours = colormaps["viridis"](np.linspace(0.25 / count, 0.85 - 0.4 / count, count))
        is_crowded = count > _MOST_IN_A_LEGEND
        named = np.linspace(0, count - 1, 5).round() if is_crowded else range(count)
        for line in self.lines:
            style: dict[str, Any] = {"color": colours[line.place]}
            if not is_crowded:
                style["linestyle"] = _DASHES[line.place % len(_DASHES)]
            if self.discrete and len(line.x) <= _MOST_MARKED:
                style["marker"] = MARKERS[line.place % len(MARKERS)]
            style |= line.style or {}
            x = line.x if is_numeric(line.x) else [as_text(str(value)) for value in line.x]
            axes.plot(x, line.y, label=line.label if line.place in named else "", **style)
            if line.spread is not None:
                band = line.y - line.spread, line.y + line.spread
                axes.fill_between(x, *band, color=style["color"], alpha=0.25, linewidth=0)
        axes.set(xlabel=self.x_label, ylabel=self.y_label)
        self._scale(axes)

    def _scale(self, axes: Axes) -> None:
        x = self.lines[0].x
        y = np.concatenate([line.y for line in self.lines])
        y, log = y[np.isfinite(y)], self.log
        if log is None:
            spans_decades = y.size and y.min() > self.floor and y.max() > _DECADES * y.min()
            log = "x" * is_wide(x) + "y" * bool(self.discrete and spans_decades)
        if "z" in log:
            raise InputError("log: z is the colour of a map, and these are lines")
        if not self.discrete:
            axes.margins(x=0)
        if "x" in log:
            _require_positive(x, "x", is_telling=self.discrete)
            axes.set_xscale("log", nonpositive="mask")
            plain_numbers(axes.xaxis)
        elif len(self.stages) > 1:
            words = as_text(shade_stages(axes, self.stages))
            axes.set_xlabel(f"{self.x_label}    [{words}]")
        elif x.dtype.kind == "i":
            axes.locator_params("x", integer=True)
        elif is_numeric(x):
            axes.locator_params("x", steps=[1, 2, 5, 10])
        if "y" in log:
            _require_positive(y, "y", is_telling=self.discrete or y.min(initial=0) < -self.floor)
            axes.set_yscale("log", nonpositive="mask")
            plain_numbers(axes.yaxis)
        elif limits := flat_limits(y, self.floor):
            axes.set_ylim(*limits)


class Stems(NamedTuple):
    """The weights `y` of a distribution over the separate values `x`."""

    x: Array
    y: Array
    x_label: str
    y_label: str

    def draw(self, axes: Axes) -> None:
        colour = colormaps["viridis"](0.25)
        axes.vlines(self.x, 0, self.y, color=colour)
        if len(self.x) <= 2 * _MOST_MARKED:
            axes.plot(self.x, self.y, "o", color=colour)
        axes.set(xlabel=self.x_label, ylabel=self.y_label, ylim=(0, 1.06 * self.y.max()))
        axes.locator_params("x", integer=bool(np.allclose(self.x, self.x.round())))


class Map(NamedTuple):
    """`values` has a row for each `y`. A cross marks the points that `missed` their goal."""

    x: Array
    y: Array
    values: Array
    x_label: str
    y_label: str
    label: str
    floor: float = 0.0
    missed: Array | None = None
    log: str | None = None
    note: str = ""

    def draw(self, axes: Axes) -> None:
        values, log = self.values, self.log
        known = values[np.isfinite(values)]
        if log is None:
            log = "x" * is_wide(self.x) + "y" * is_wide(self.y)
        if limits := flat_limits(known, self.floor):
            level = known.mean() if abs(known).max() > self.floor else 0.0
            values = np.where(np.isfinite(values), level, np.nan)
            axes.set_title(f"{level:.6g} at every point")
        elif self.note:
            axes.set_title(self.note)
        if "z" in log:
            _require_positive(known, "z")
        norm = LogNorm() if "z" in log else Normalize(*limits or ())
        sides = [_side(ticks, name, name in log) for name, ticks in (("x", self.x), ("y", self.y))]
        axes.set(**{f"{name}scale": "log" for name in "xy" if name in log})
        places, edges = zip(*sides, strict=True)
        mesh = axes.pcolormesh(*edges, values, norm=norm, cmap="viridis", rasterized=True)
        _tick(axes.xaxis, self.x, places[0], axes.bbox.width / axes.figure.dpi * 0.8)
        _tick(axes.yaxis, self.y, places[1], None)
        if self.missed is not None and self.missed.any():
            rows, columns = np.nonzero(self.missed)
            axes.plot(places[0][columns], places[1][rows], "x", color=THIRD)
            axes.set_title("×: goal not met", loc="right", color=THIRD)
        axes.set(xlabel=self.x_label, ylabel=self.y_label)
        bar = axes.figure.colorbar(mesh, ax=axes, label=self.label, pad=0.03)
        if "z" in log:
            plain_numbers(bar.ax.yaxis)


Panel = Lines | Map | Stems


def _require_positive(values: Array, name: str, *, is_telling: bool = True) -> None:
    if not is_numeric(values) or not (values > 0).any():
        raise InputError(f"log: the {name} axis has no positive number")
    # Every curve over time begins at zero, and nobody misses that one point.
    if is_telling and (hidden := int((values <= 0).sum())):
        message = f"The logarithmic {name} axis leaves out {hidden} values that are not positive."
        warnings.warn(message, AccuracyWarning, stacklevel=2)


def _side(ticks: Array, name: str, is_log: bool) -> tuple[Array, Array]:
    """Positions along a map's side, and the edges between them. Text values are spaced evenly."""
    is_placed = is_numeric(ticks) and np.all(np.diff(ticks) > 0)
    if is_log and not (is_placed and ticks[0] > 0):
        raise InputError(f"log: the {name} axis of a map needs positive numbers only")
    places = 1.0 * ticks if is_placed else np.arange(len(ticks), dtype=float)
    along = np.log(places) if is_log else places
    padded = np.concatenate([[2 * along[0] - along[1]], along, [2 * along[-1] - along[-2]]])
    edges = (padded[:-1] + padded[1:]) / 2
    return places, np.exp(edges) if is_log else edges


def _tick(axis: Axis, values: Array, places: Array, inches: float | None) -> None:
    """Tick as many of the values as have room. `inches` is the length of a level axis."""
    if np.array_equal(values, places) and len(values) > _FEW_VALUES:
        if axis.get_scale() == "log":
            plain_numbers(axis)
        else:
            is_whole = values.dtype.kind == "i"
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole))
        return
    words = [tick_text(float(f"{v:.4g}")) if is_numeric(values) else str(v) for v in values]
    along, ends = (axis.get_transform().transform(v) for v in (places, axis.get_view_interval()))
    shares, kept = along.ravel() / np.ptp(ends), [0]
    for k, word in enumerate(words):
        characters = (len(word) + len(words[kept[-1]])) / 2 + 1
        room = 0.1 if inches is None else characters * _CHARACTER_INCHES / inches
        if shares[k] - shares[kept[-1]] > room:
            kept.append(k)
    axis.set_ticks(places[kept], [words[k] for k in kept], parse_math=False)
    axis.set_ticks([], minor=True)
