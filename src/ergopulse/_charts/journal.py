"""Panels as one plot for a paper: a column's width, serif type, and legends above the data."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from ergopulse._charts.panels import Lines, Map, Panel
from ergopulse._charts.style import pyplot_figure
from ergopulse._files.atomic_writes import write_file
from ergopulse._runtime.errors import InputError, shown

# One column and two of the Physical Review, in inches.
_COLUMNS = {"single": 3.4, "double": 7.0}
_INCHES = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_LEAST_INCHES, _MOST_INCHES = 1.5, 20.0
_FORMATS = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_SETTINGS: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Serif"],
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    **{f"{axis}tick.labelsize": 8 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.minor.width": 0.4 for axis in "xy"},
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "text.parse_math": True,
    "text.usetex": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.bbox": "standard",
}


def inches(name: str, size: Any) -> float:
    """
    >>> inches("width", "single"), round(inches("width", "86 mm"), 2)
    (3.4, 3.39)
    """
    parts = re.fullmatch(r"(\d+\.?\d*)\s*(in|cm|mm|pt)", text := str(size).strip().lower())
    length = float(parts[1]) * _INCHES[parts[2]] if parts else _COLUMNS.get(text, 0.0)
    if not _LEAST_INCHES <= length <= _MOST_INCHES:
        raise InputError(
            f'{name}: expected "single", "double", or a length of 40 to 500 mm such as "86 mm" or '
            f'"3.4 in", got {shown(size)}'
        )
    return length


def require_valid_math(name: str, text: str) -> None:
    if len(text) > 200:
        raise InputError(f"labels: that of {name} is longer than 200 characters")
    if len(re.findall(r"(?<!\\)\$", text)) % 2:
        raise InputError(f"labels: that of {name} has a $ that nothing closes")
    try:
        MathTextParser("path").parse(text.replace("\n", " "))
    except (ValueError, RecursionError) as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"labels: cannot typeset {shown(text)}: {cause}") from None


def file_format(path: Path) -> str:
    if (ending := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise InputError(f"{path}: expected a file name that ends in .pdf, .svg or .png")
    return ending


def on_axes(panels: Sequence[Panel], ax: Any, *, or_the_first: bool = False) -> Figure:
    """Draw on the caller's axes, in the caller's style: all panels, `or_the_first` that fit."""
    given = np.ravel(np.array(ax, object)).tolist()
    panels = panels[: len(given) or 1] if or_the_first else panels
    if len(given) != len(panels) or not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax: expected {len(panels)} Matplotlib axes, one for each panel")
    for panel, axes in zip(panels, given, strict=True):
        panel.draw(axes)
        _add_legend(panel, axes, axes.bbox.width)
    return given[0].get_figure(root=True)


def new_figure(
    panels: Sequence[Panel],
    width: float = _COLUMNS["single"],
    height: float | None = None,
    *,
    for_pyplot: bool = True,
) -> Figure:
    """The panels below each other in one column, and side by side in two."""
    across = 1 if width < 5 else min(len(panels), 2 if len(panels) in (2, 4) else 3)
    down = -(-len(panels) // across)
    is_stacked = across == 1 and all(isinstance(panel, Lines) for panel in panels)
    each = min(width / across, 4.5) * (0.74 if down == 1 or not is_stacked else 0.5)
    with mpl.rc_context(_SETTINGS):
        figure = pyplot_figure() if for_pyplot else Figure(layout="constrained")
        figure.set_size_inches(width, height or each * down + 0.1)
        first = None
        for place, panel in enumerate(panels):
            axes = figure.add_subplot(down, across, place + 1, sharex=first)
            first = first or (axes if is_stacked else None)
            panel.draw(axes)
            if not isinstance(panel, Map):
                axes.tick_params(which="both", direction="in", top=True, right=True)
            if is_stacked and place < len(panels) - 1:
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False)
            if not (is_stacked and place and _entries(panel) == _entries(panels[place - 1])):
                _add_legend(panel, axes, (width / across - 0.65) * figure.dpi)
            if len(panels) > 1:
                where = axes.yaxis.label, "axes fraction"
                axes.annotate(f"({ascii_lowercase[place]})", (0, 1), xycoords=where, va="bottom")
        figure.align_ylabels()
    return figure


def save(figure: Figure, path: Path, *, overwrite: bool) -> None:
    buffer, ending = io.BytesIO(), file_format(path)
    with mpl.rc_context(_SETTINGS):
        figure.savefig(buffer, format=ending, dpi=600, metadata=_FORMATS[ending])
    write_file(path, buffer.getvalue(), overwrite=overwrite)


def _entries(panel: Panel) -> list[str]:
    return [panel.note, *(line.label for line in panel.lines)] if isinstance(panel, Lines) else []


def _add_legend(panel: Panel, axes: Axes, pixels: float) -> None:
    """Above the axes, where it can hide no data, in as few rows as fit into so many pixels."""
    if not isinstance(panel, Lines):
        return
    count = len(axes.get_legend_handles_labels()[0])
    if not count and panel.note:
        axes.set_title(panel.note)
    for rows in range(1, count + 1):
        legend = axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1 + 0.08 * bool(_has_a_factor(axes))),
            ncols=-(-count // rows),
            title=panel.note or None,
            alignment="left",
            frameon=False,
            borderaxespad=0.1,
            borderpad=0.1,
            columnspacing=1,
            handlelength=2.2,
            handletextpad=0.4,
            labelspacing=0.2,
        )
        if legend.get_window_extent().width <= pixels:
            return


def _has_a_factor(axes: Axes) -> bool:
    """Whether a power of ten will stand above the y axis."""
    size = max(map(abs, axes.get_ylim()))
    return axes.get_yscale() == "linear" and not 1e-2 <= size < 1e5
