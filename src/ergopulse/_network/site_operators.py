"""Operators on one member of a network, as sums of site operators.

A member with d levels has the site operators 1 and |i⟩⟨j|, except |0⟩⟨0| = 1 − Σ_{i>0} |i⟩⟨i|. A
bosonic mode (`size` None) has the normally ordered b†ᵖbᵠ besides. Wick's theorem keeps a product in
normal order:

    b†ᵖbᵠ · b†ʳbˢ = Σ_k k! C(q, k) C(r, k) b†^(p+r−k) b^(q+s−k).

So each operator has a canonical form, and what a model conserves or leaves unchanged can be read
off its terms.
"""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from ergopulse._runtime.arrays import Array

_Key = TypeVar("_Key")


class SiteOperator(NamedTuple):
    """|up⟩⟨down| if `is_level`, and else b†^up b^down. Those that are odd anticommute."""

    up: int
    down: int
    is_level: bool = False
    is_odd: bool = False

    @property
    def charge(self) -> int:
        """The number of excitations that the operator adds."""
        return self.up - self.down

    def adjoint(self) -> "SiteOperator":
        return SiteOperator(self.down, self.up, self.is_level, self.is_odd)


ONE = SiteOperator(0, 0)
# 1 − 2n on a qubit, in a Jordan–Wigner string. It is never multiplied by another on its member.
PARITY = SiteOperator(-1, -1, True)
# Sorted pairs of a site operator and its coefficient.
SiteSum = tuple[tuple[SiteOperator, complex], ...]


def collected(terms: Iterable[tuple[_Key, complex]]) -> dict[_Key, complex]:
    """The sum of like terms, without those that cancel but for round-off."""
    sums: dict[_Key, complex] = {}
    sizes: dict[_Key, float] = {}
    for key, value in terms:
        sums[key] = sums.get(key, 0) + value
        sizes[key] = sizes.get(key, 0) + abs(value)
    return {key: complex(value) for key, value in sums.items() if abs(value) > 1e-14 * sizes[key]}


def local(terms: Iterable[tuple[SiteOperator, complex]]) -> SiteSum:
    """The sum of these terms on one member, in canonical form."""
    return tuple(sorted(collected(terms).items()))


def scaled(operator: SiteSum, factor: complex) -> SiteSum:
    return local((site_op, factor * value) for site_op, value in operator)


def adjoint(operator: SiteSum) -> SiteSum:
    return local((site_op.adjoint(), value.conjugate()) for site_op, value in operator)


@cache
def lowering(size: int | None) -> SiteSum:
    """The lowering operator b, for `size` levels or, with None, for a bosonic mode."""
    if size is None:
        return ((SiteOperator(0, 1), 1),)
    return local(
        (SiteOperator(level - 1, level, True), math.sqrt(level)) for level in range(1, size)
    )


@cache
def spin_lowering(size: int) -> SiteSum:
    """S₋ of the spin s = (`size` − 1)/2, in which level n has m = n − s."""
    return local(
        (SiteOperator(level - 1, level, True), math.sqrt(level * (size - level)))
        for level in range(1, size)
    )


@cache
def number(size: int | None) -> SiteSum:
    if size is None:
        return ((SiteOperator(1, 1), 1),)
    return local((SiteOperator(level, level, True), level) for level in range(1, size))


@cache
def transition(up: int, down: int, size: int | None) -> SiteSum:
    """The operator |up⟩⟨down| in canonical form."""
    if up or down or size is None:
        return ((SiteOperator(up, down, True), 1),)
    return ((ONE, 1), *((SiteOperator(level, level, True), -1) for level in range(1, size)))


def product(left: SiteSum, right: SiteSum, size: int | None) -> SiteSum:
    return local(
        (site_op, left_value * right_value * value)
        for left_op, left_value in left
        for right_op, right_value in right
        for site_op, value in site_product(left_op, right_op, size)
    )


@cache
def site_product(left: SiteOperator, right: SiteOperator, size: int | None) -> SiteSum:
    """The product of two site operators on the same member, in canonical form."""
    if ONE in (left, right):
        return ((right if left == ONE else left, 1),)
    if left.is_level and right.is_level:
        return transition(left.up, right.down, size) if left.down == right.up else ()
    if left.is_level:
        return adjoint(site_product(right.adjoint(), left.adjoint(), size))
    if right.is_level:
        if right.up < left.down:
            return ()
        level = right.up + left.charge
        square = math.perm(right.up, left.down) * math.perm(level, left.up)
        return ((SiteOperator(level, right.down, True), math.sqrt(square)),)
    up, down = left.up + right.up, left.down + right.down
    return local(  # Wick's theorem
        (SiteOperator(up - k, down - k), math.comb(left.down, k) * math.perm(right.up, k))
        for k in range(min(left.down, right.up) + 1)
    )


def matrix(operator: SiteSum, levels: int) -> Array:
    """The operator's elements among the lowest levels. It is real where it can be."""
    result = np.zeros((levels, levels), dtype=complex)
    for site_op, value in operator:
        if site_op == PARITY:
            result += value * np.diag([1, -1])
        elif not site_op.is_level:
            between = np.arange(max(levels - max(site_op.up, site_op.down), 0))
            squares = np.ones(len(between))
            for step in (*range(site_op.up), *range(site_op.down)):
                squares *= between + step + 1
            result[between + site_op.up, between + site_op.down] += value * np.sqrt(squares)
        elif max(site_op.up, site_op.down) < levels:
            result[site_op.up, site_op.down] += value
    return result if result.imag.any() else result.real.copy()
