"""One look for the overviews, applied without touching the user's Matplotlib settings."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct in colour blindness and in grey.
OURS, BASELINE, SECOND, THIRD = "#009E73", "#000000", "#0072B2", "#D55E00"
CYCLE = (OURS, SECOND, THIRD, "#CC79A7", "#E69F00", "#56B4E9")

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    # Labels may hold the user's text, which must never be read as TeX.
    "text.parse_math": False,
    "text.usetex": False,
}

Drawing = Callable[[Figure], None]
# Each draws on its axes, and returns its title.
Panel = Callable[[Axes], str]


def png(draw: Drawing, dpi: int = 300) -> bytes:
    """Render a figure as PNG, without a display and without touching pyplot's state."""
    with mpl.rc_context(_SETTINGS):
        figure = Figure(layout="constrained")
        draw(figure)
        buffer = io.BytesIO()
        # The usual compression takes a tenth of a short command, and saves little.
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 2})
    return buffer.getvalue()


class _ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: Any) -> None:
        """A notebook shows a cell's last value, and then every figure that is still open."""
        from matplotlib import pyplot

        if "inline" in mpl.get_backend():
            pyplot.close(self)


def pyplot_figure() -> Figure:
    """A figure that notebooks and `pyplot.show` know of."""
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained", FigureClass=_ShownOnce)


def interactive(draw: Drawing) -> Figure:
    with mpl.rc_context(_SETTINGS):
        draw(figure := pyplot_figure())
    return figure
