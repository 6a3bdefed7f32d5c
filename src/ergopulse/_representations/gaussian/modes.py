"""Quadratic operators on oscillators as ½ rᵀhr + fᵀr, with r = (x₁, …, p₁, …), b = (x + ip)/√2.

A group of N identical members has a bright mode Σ_j b_j / √N, and N − 1 dark modes. The dark modes
couple to nothing else and all evolve alike, so one stands for them all.
"""

from typing import NamedTuple

import numpy as np

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator, OperatorString
from ergopulse._network.site_operators import ONE, SiteOperator, SiteSum
from ergopulse._runtime.arrays import Array


class Form(NamedTuple):
    """The quadratic operator constant + fᵀr + ½ rᵀhr, in normal order."""

    quadratic: Array
    linear: Array
    constant: complex = 0


class Modes:
    """The modes of a network. Mode k is group k's bright mode, and `dark`[k] is its dark one."""

    def __init__(self, network: Network) -> None:
        self._counts = [group.count for group in network.groups]
        several = [k for k, count in enumerate(self._counts) if count > 1]
        self.dark = {k: len(self._counts) + rank for rank, k in enumerate(several)}
        self.copies = np.array([1] * len(self._counts) + [self._counts[k] - 1 for k in several])
        self.count = len(self.copies)

    def rows(self, modes: list[int]) -> Array:
        """The rows that pick these modes' x and then their p out of r."""
        return np.eye(2 * self.count)[[*modes, *(mode + self.count for mode in modes)]]

    def form(self, operator: Operator) -> Form:
        """An operator as a quadratic form. In a mean, each dark mode counts `copies` times."""
        size = 2 * self.count
        quadratic, linear = np.zeros((size, size), dtype=complex), np.zeros(size, dtype=complex)
        for string, value in operator.strings.items():
            for modes, share in self._placings(string):
                pairs = zip(modes, string, strict=True)
                _add(quadratic, linear, [(mode, one) for mode, (_, one) in pairs], share * value)
        return Form(quadratic, linear, operator.strings.get((), 0))

    def on_mode(self, mode: int, operator: SiteSum) -> Form:
        size = 2 * self.count
        quadratic, linear = np.zeros((size, size), dtype=complex), np.zeros(size, dtype=complex)
        for site_op, value in operator:
            _add(quadratic, linear, [(mode, site_op)], value)
        return Form(quadratic, linear, dict(operator).get(ONE, 0))

    def _placings(self, string: OperatorString) -> list[tuple[list[int], float]]:
        owners = [k for k, _ in string]
        if not string:
            return []
        count = self._counts[first := owners[0]]
        if set(owners) != {first} or sum(one.up + one.down for _, one in string) == 1:
            return [(owners, float(np.prod([self._counts[k] for k in owners], dtype=float)) ** 0.5)]
        bright, dark = (1.0, 1.0) if len(string) == 1 else (count - 1.0, -1.0)
        on_dark = [([self.dark[first]] * len(string), dark)] if count > 1 else []
        return [(owners, bright), *on_dark]


def _add(
    quadratic: Array, linear: Array, string: list[tuple[int, SiteOperator]], value: complex
) -> None:
    half = len(linear) // 2
    factors = [
        ([mode, mode + half], np.array([1, sign * 1j]))
        for mode, site_op in string
        for sign in [-1] * site_op.up + [1] * site_op.down
    ]
    if len(factors) == 1:
        linear[factors[0][0]] += value * factors[0][1] / np.sqrt(2)
    elif factors:
        (rows, left), (columns, right) = factors
        block = value * np.outer(left, right) / 2
        quadratic[np.ix_(rows, columns)] += block
        quadratic[np.ix_(columns, rows)] += block.T
