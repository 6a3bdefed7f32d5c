"""Frequencies at which a formula's narrow features show, however narrow they are.

A peak, a dip or a step lies where some part of the formula has a zero, a pole or a turning point,
as the logarithm has in exp(−(log(w/1.07)/0.0002)²). Each part is searched on the points that its
own parts have found, and so the search closes in from the inside out.
"""

import numpy as np

from ergopulse._baths.environment import SpectrumFormula
from ergopulse._expressions.syntax import Node
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

# Uneven, so that no point falls on a round frequency, where the formula may be singular.
_SHARES = np.linspace(0, 1, 17) + 1e-3 * np.sin(np.linspace(0, np.pi, 17))
# Each zoom narrows a bracket eightfold.
_ZOOMS = 13
# A turn of less than this share of the value is round-off.
_FLAT = 1e-9


def probes_of(spectrum: SpectrumFormula, node: Node, grid: Array) -> Array:
    """The ascending grid, with points that close in on each feature of a node between its ends."""
    for child in node.children:
        grid = probes_of(spectrum, child, grid)
    if not node.children or not any(name.written == "w" for name in node.names()):
        return grid
    sizes = _sizes(spectrum, node, grid)
    rises = np.diff(sizes)
    rises[np.abs(rises) <= _FLAT * sizes[1:]] = 0
    turns = np.flatnonzero(np.sign(rises[:-1]) * np.sign(rises[1:]) < 0)
    turns = turns[np.sign(grid[turns]) == np.sign(grid[turns + 2])]
    signs, lows, highs, probes = np.sign(rises[turns]), grid[turns], grid[turns + 2], [grid]
    for _ in range(_ZOOMS):
        if not len(lows):
            break
        points = lows[:, None] + (highs - lows)[:, None] * _SHARES
        heights = signs[:, None] * _sizes(spectrum, node, points.ravel()).reshape(points.shape)
        rows, best = np.arange(len(points)), heights[:, 1:-1].argmax(1) + 1
        probes += [points[rows, best + side] for side in (-1, 0, 1)]
        is_sharp = np.ptp(heights, axis=1) > _FLAT**0.5 * np.abs(heights).max(1)
        lows, highs = points[rows, best - 1][is_sharp], points[rows, best + 1][is_sharp]
        signs = signs[is_sharp]
    return np.unique(np.concatenate(probes))


def _sizes(spectrum: SpectrumFormula, node: Node, frequencies: Array) -> Array:
    try:
        return np.nan_to_num(np.abs(spectrum.part(node, frequencies))).clip(max=1e300)
    except InputError:  # the spectrum's own evaluation names the fault
        return np.zeros(frequencies.shape)
