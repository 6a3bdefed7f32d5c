"""Minimisation by L-BFGS, with the inverse Hessian in compact form.

The rows of S are the latest steps and those of Y the changes of the gradient. With R the upper
triangle of S Yᵀ, D its diagonal and γ = s·y / y·y for the last pair, the step for a gradient g is

    −γ g − Sᵀ R⁻ᵀ (D u + γ Y Yᵀ u − γ Y g) + γ Yᵀ u,    u = R⁻¹ S g.

Byrd, Nocedal and Schnabel, Math. Program. 63, 129 (1994). Coordinates that press against a bound
are held still, and the line search follows the step's projection onto the box (Bertsekas, SIAM J.
Control Optim. 20, 221 (1982)).

SciPy's L-BFGS-B takes longer for an iteration than the gradient of a small battery does, and cannot
be told of a value's round-off.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ergopulse._runtime.arrays import Array

# Wolfe's conditions: the share of the promised decrease, and of the slope that may be left.
_DECREASE, _CURVATURE = 1e-4, 0.9
_MOST_TRIALS = 20
# The steps that are remembered.
_MEMORY = 30

Function = Callable[[Array], tuple[float, Array]]


class Iterate(NamedTuple):
    position: Array
    value: float
    gradient: Array


def iterates(
    function: Function, start: Array, noise: float, box: Array | None = None
) -> Iterator[Iterate]:
    """The start, and then ever lower points, each the last that the function was called at.

    It ends when no step gains more than the value's relative `noise`. A `box` has a row of lower
    bounds and a row of upper ones.
    """
    start = start if box is None else start.clip(*box)
    here, curvature = Iterate(start, *function(start)), _Curvature(_MEMORY, len(start))
    yield here
    while True:
        if box is None:
            step = curvature.step(here.gradient)
        else:
            is_free = _may_move(here.position, -here.gradient, box)
            step = curvature.step(here.gradient * is_free) * is_free
            step *= _may_move(here.position, step, box)
        if (there := _line_search(function, here, step, noise, box)) is not None:
            change = there.gradient - here.gradient
            curvature.add(
                there.position - here.position, change if box is None else change * is_free
            )
            yield (here := there)
        elif curvature.count:
            curvature.count = 0  # try the steepest way
        else:
            return


def _may_move(position: Array, way: Array, box: Array) -> Array:
    return np.where(way > 0, position < box[1], position > box[0])


class _Curvature:
    """The last `count` pairs, with R⁻¹ and Y Yᵀ."""

    def __init__(self, memory: int, size: int) -> None:
        self.count, self._end = 0, 0
        # The pairs slide along a longer array, so that they are seldom moved.
        self._pairs = np.empty((2 * memory, 2, size))
        self._inverse, self._overlaps = np.zeros((2, memory, memory))
        self._diagonal = np.zeros(memory)

    def add(self, step: Array, change: Array) -> None:
        if not (product := step @ change) > 1e-12 * math.sqrt((step @ step) * (change @ change)):
            return
        inverse, overlaps, diagonal = self._inverse, self._overlaps, self._diagonal
        k = min(self.count, len(diagonal) - 1)
        if k < self.count:  # the inverse of a triangle's last block is the inverse's last block
            inverse[:k, :k], overlaps[:k, :k] = inverse[1:, 1:], overlaps[1:, 1:]
            diagonal[:k] = diagonal[1:]
        if self._end == len(self._pairs):
            self._pairs[:k], self._end = self._pairs[self._end - k :], k
        self._pairs[self._end, 0], self._pairs[self._end, 1] = step, change
        self.count, self._end = k + 1, self._end + 1
        dots = self._rows() @ change
        inverse[:k, k] = inverse[:k, :k] @ dots[: 2 * k : 2] / -product
        inverse[k, k], diagonal[k] = 1 / product, product
        overlaps[k, : k + 1] = overlaps[: k + 1, k] = dots[1::2]

    def step(self, gradient: Array) -> Array:
        """The quasi-Newton step, which has the length one until a pair is known."""
        if not (k := self.count):
            return gradient / -(math.sqrt(gradient @ gradient) or 1.0)
        rows, inverse, overlaps = self._rows(), self._inverse[:k, :k], self._overlaps[:k, :k]
        gamma, dots = self._diagonal[k - 1] / overlaps[-1, -1], rows @ gradient
        u = inverse @ dots[::2]
        dots[::2] = (gamma * (dots[1::2] - overlaps @ u) - self._diagonal[:k] * u) @ inverse
        dots[1::2] = gamma * u
        return dots @ rows - gamma * gradient

    def _rows(self) -> Array:
        return self._pairs[self._end - self.count : self._end].reshape(2 * self.count, -1)


def _line_search(
    function: Function, here: Iterate, step: Array, noise: float, box: Array | None
) -> Iterate | None:
    """A point along the step that meets Wolfe's conditions, or at least the first of them."""
    slope = float(here.gradient @ step)
    short, long, length = (0.0, here.value, slope), None, 1.0

    def moved(length: float) -> Array:
        position = here.position + length * step
        return position if box is None else np.minimum(np.maximum(position, box[0]), box[1])

    for _ in range(_MOST_TRIALS):
        least_gain = 0.0 if long is None else noise * abs(here.value)
        if not -slope * (length - short[0]) > least_gain:
            break
        value, gradient = function(position := moved(length))
        onward = step if box is None else step * _may_move(position, step, box)
        trial = length, value, float(gradient @ onward)
        promised = float(here.gradient @ (position - here.position))
        if not value < min(here.value + _DECREASE * promised, short[1]):
            long = trial
        elif trial[2] < _CURVATURE * slope:
            short = trial
        else:
            return Iterate(position, value, gradient)
        length = 4 * length if long is None else _interpolated(short, long)
    if not short[0]:
        return None
    return Iterate(moved(short[0]), *function(moved(short[0])))


def _interpolated(short: tuple[float, float, float], long: tuple[float, float, float]) -> float:
    """The minimum of the cubic with these lengths, values and slopes, kept away from both ends."""
    width = long[0] - short[0]
    mixed = short[2] + long[2] - 3 * (long[1] - short[1]) / width
    root = math.sqrt(max(mixed * mixed - short[2] * long[2], 0.0))
    share = 1 - (long[2] + root - mixed) / (long[2] - short[2] + 2 * root or math.nan)
    return short[0] + width * (min(share, 0.9) if share > 0.1 else 0.1)
