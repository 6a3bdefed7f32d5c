"""Operators on one member, as sums of letters.

A part with a finite number of levels has the letters |i⟩⟨j| except |0⟩⟨0|, which is 1 less the
other projectors. An endless ladder also has b†ᵖbᵠ, in normal order. So each operator has one
spelling, and what a model conserves or leaves unchanged can be read off its terms.
"""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from ergopulse._arrays import Array

_Key = TypeVar("_Key")


class Letter(NamedTuple):
    """|up⟩⟨down| if `is_level`, and else b†^up b^down."""

    up: int
    down: int
    is_level: bool = False

    @property
    def charge(self) -> int:
        """How many excitations it adds."""
        return self.up - self.down

    def adjoint(self) -> "Letter":
        return Letter(self.down, self.up, self.is_level)


ONE = Letter(0, 0)
# Sorted pairs of a letter and its coefficient.
Local = tuple[tuple[Letter, complex], ...]


def collected(terms: Iterable[tuple[_Key, complex]]) -> dict[_Key, complex]:
    """The sum of like terms, without those that cancel but for round-off."""
    sums: dict[_Key, complex] = {}
    sizes: dict[_Key, float] = {}
    for key, value in terms:
        sums[key] = sums.get(key, 0) + value
        sizes[key] = sizes.get(key, 0) + abs(value)
    return {key: complex(value) for key, value in sums.items() if abs(value) > 1e-14 * sizes[key]}


def local(terms: Iterable[tuple[Letter, complex]]) -> Local:
    return tuple(sorted(collected(terms).items()))


def scaled(operator: Local, factor: complex) -> Local:
    return local((letter, factor * value) for letter, value in operator)


def adjoint(operator: Local) -> Local:
    return local((letter.adjoint(), value.conjugate()) for letter, value in operator)


@cache
def lowering(size: int | None) -> Local:
    """b, for so many levels or for an endless ladder."""
    if size is None:
        return ((Letter(0, 1), 1),)
    return local((Letter(level - 1, level, True), math.sqrt(level)) for level in range(1, size))


@cache
def number(size: int | None) -> Local:
    if size is None:
        return ((Letter(1, 1), 1),)
    return local((Letter(level, level, True), level) for level in range(1, size))


@cache
def transition(up: int, down: int, size: int | None) -> Local:
    """|up⟩⟨down|."""
    if up or down or size is None:
        return ((Letter(up, down, True), 1),)
    return ((ONE, 1), *((Letter(level, level, True), -1) for level in range(1, size)))


def product(left: Local, right: Local, size: int | None) -> Local:
    return local(
        (letter, first * second * value)
        for one, first in left
        for other, second in right
        for letter, value in letter_product(one, other, size)
    )


@cache
def letter_product(left: Letter, right: Letter, size: int | None) -> Local:
    if ONE in (left, right):
        return ((right if left == ONE else left, 1),)
    if left.is_level and right.is_level:
        return transition(left.up, right.down, size) if left.down == right.up else ()
    if left.is_level:
        return adjoint(letter_product(right.adjoint(), left.adjoint(), size))
    if right.is_level:
        if right.up < left.down:
            return ()
        level = right.up + left.charge
        square = math.perm(right.up, left.down) * math.perm(level, left.up)
        return ((Letter(level, right.down, True), math.sqrt(square)),)
    return local(  # Wick's theorem
        (
            Letter(left.up + right.up - pairs, left.down + right.down - pairs),
            math.comb(left.down, pairs) * math.perm(right.up, pairs),
        )
        for pairs in range(min(left.down, right.up) + 1)
    )


def matrix(operator: Local, levels: int) -> Array:
    """The operator's elements among the lowest levels. It is real where it can be."""
    result = np.zeros((levels, levels), dtype=complex)
    for letter, value in operator:
        if not letter.is_level:
            between = np.arange(max(levels - max(letter.up, letter.down), 0))
            squares = np.ones(len(between))
            for step in (*range(letter.up), *range(letter.down)):
                squares *= between + step + 1
            result[between + letter.up, between + letter.down] += value * np.sqrt(squares)
        elif max(letter.up, letter.down) < levels:
            result[letter.up, letter.down] += value
    return result if result.imag.any() else result.real.copy()
