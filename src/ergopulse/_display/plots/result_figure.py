"""The figure of one result: the charging against its rivals, each control, and the search."""

from functools import partial
from itertools import count, product
from string import ascii_lowercase

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ergopulse._analysis.result_data import ResultData, has_controls
from ergopulse._charts.style import Panel
from ergopulse._display.plots import baths, controls, convergence, curves, ensemble, passes

# In inches. The margins are fixed, since fitting them would draw the whole figure twice.
_WIDTH, _PANEL_WIDTH, _PANEL_HEIGHT = 7.0, 2.68, 1.42
_LEFT, _BETWEEN, _ABOVE, _BELOW, _LEGEND_ROW = 0.72, 0.78, 0.26, 0.46, 0.17


def draw_result(figure: Figure, data: ResultData) -> None:
    protocols = curves.protocols_of(data)
    compared = curves.compared_figures(data)
    panels: list[Panel] = [
        *passes.panels(data),
        *(partial(curves.draw_figure, data, protocols, name) for name in compared[:2]),
        *controls.panels(data),
        *(partial(curves.draw_figure, data, protocols, name) for name in compared[2:]),
        *curves.detail_panels(data),
        *curves.observable_panels(data, protocols),
        *baths.panels(data),
        *ensemble.panels(data),
        *convergence.panels(data),
    ]
    legend = protocols if has_controls(data) else []
    rows, row_height = -(-len(panels) // 2), _ABOVE + _PANEL_HEIGHT + _BELOW
    height = rows * row_height + _LEGEND_ROW * len(legend) + 0.12
    figure.set_layout_engine(None)
    figure.set_size_inches(_WIDTH, height)
    letters = ("".join(word) for k in count(1) for word in product(ascii_lowercase, repeat=k))
    for place, draw in enumerate(panels):
        row, column = divmod(place, 2)
        left = _LEFT + column * (_PANEL_WIDTH + _BETWEEN)
        bottom = (rows - 1 - row) * row_height + _BELOW
        box = left / _WIDTH, bottom / height, _PANEL_WIDTH / _WIDTH, _PANEL_HEIGHT / height
        axes = figure.add_axes(box)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
        axes.yaxis.get_offset_text().set_x(-0.17)  # clear of the title
        axes.set_title(f"({next(letters)}) {draw(axes)}", y=1)
        axes.yaxis.set_label_coords(-0.185, 0.5)
        axes.xaxis.set_label_coords(0.5, -0.17)
    if not legend:
        return
    figure.legend(
        handles=[protocol.handle() for protocol in legend],
        loc="upper left",
        bbox_to_anchor=(_LEFT / _WIDTH, 1 - 0.06 / height),
        borderaxespad=0,
        borderpad=0,
        labelspacing=0.35,
    )
