"""A grid that resolves a formula in time, and integrals of the formula on that grid.

Samples of a formula's value cannot show a peak that lies between them, or a carrier that they
alias. The arguments of its functions can: exp(u) is smooth over a step in which u changes by less
than about one, however narrow the peak that it makes. So a step is halved until every function in
the formula is smooth over it, and each jump, or kink of `abs`, becomes an edge.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._expressions.syntax import Node
from ergopulse._pulses.pulse import averaged, joined_edges, midpoints
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# As shares of the duration: how closely a jump is located, and how closely a pole is approached.
_JUMP_WIDTH, _POLE_WIDTH = 2e-13, 1e-10
# Below minus this, exp is zero to any digit that counts. Beyond half of it, tanh is constant.
_SATURATED = 60.0
# A whole power up to this is a polynomial that no step makes steep.
_LOW_POWER = 4
_MOST_STEPS = limits.STEPS // 4


@lru_cache(maxsize=64)
def resolved_edges(formula: Formula, duration: float, steps: int, radians: float = 0.5) -> Array:
    """An even grid of `steps` over the formula's spans, refined until no argument changes by over
    `radians` in a step."""
    lengths = np.diff(formula.spans)[:, 0]
    pairs = zip(duration * np.array(formula.spans), lengths / lengths.sum(), strict=True)
    parts = (np.linspace(a, b, 1 + max(round(steps * share), 1)) for (a, b), share in pairs)
    even = np.unique(np.concatenate([[0, duration], *parts]))
    jumps = _halved(formula, even, radians, finds_jumps=True)[1]
    jumps = jumps[np.diff(jumps, prepend=-np.inf) > 10 * _JUMP_WIDTH * duration]
    return _halved(formula, joined_edges(even, jumps), radians, finds_jumps=False)[0]


def step_means(formula: Formula, edges: Array) -> Array:
    """The formula's mean over each step, as a complex column."""
    fine, values = _at_nodes(formula, edges)
    means = values @ _WEIGHTS / 2
    return averaged(fine, np.column_stack([means.real, means.imag]), edges) @ np.array([1, 1j])


def squared_integral(formula: Formula, edges: Array) -> float:
    """The integral ∫|f|² dt of a formula f over the grid."""
    fine, values = _at_nodes(formula, edges)
    return float(np.diff(fine) @ np.abs(values) ** 2 @ _WEIGHTS / 2)


def _at_nodes(formula: Formula, edges: Array) -> tuple[Array, Array]:
    duration = float(edges[-1])
    steps = min(max(len(edges) - 1, 256), 4096)
    fine = joined_edges(edges, resolved_edges(formula, duration, steps))
    return fine, formula(_nodes(fine[:-1], np.diff(fine)), duration)


def _nodes(starts: Array, widths: Array) -> Array:
    return starts[:, None] + widths[:, None] * (_NODES + 1) / 2


def _halved(
    formula: Formula, edges: Array, radians: float, *, finds_jumps: bool
) -> tuple[Array, Array]:
    """The refined edges, and the times at which an argument of `step` or `abs` changes sign."""
    duration = float(edges[-1])
    acts = formula.acts(midpoints(edges) / duration)
    starts, widths, added, jumps = edges[:-1][acts], np.diff(edges)[acts], [edges], [np.zeros(0)]
    while len(starts):
        times, is_steep = _nodes(starts, widths), np.zeros(len(starts), dtype=bool)
        has_jump = is_steep.copy()
        for function, argument in _arguments(formula, formula.tree, times, duration):
            if function in ("step", "abs"):
                has_jump |= finds_jumps & _may_vanish(np.real(argument), 1.0)
            else:
                is_steep |= _is_steep(function, argument, radians)
        is_located = has_jump & (widths <= _JUMP_WIDTH * duration)
        jumps.append((starts + widths / 2)[is_located])
        is_cut = (has_jump & ~is_located) | (is_steep & (widths > _POLE_WIDTH * duration))
        starts, widths = starts[is_cut], widths[is_cut] / 2
        # The halvings that only locate a jump are dropped again, so they do not add up.
        added.append((starts + widths)[is_steep[is_cut]])
        if max(sum(map(len, added[1:])), len(starts) - len(edges)) > _MOST_STEPS:
            raise InputError(
                f"{formula.key}: the formula changes so fast, as near t = {starts[0]:.6g}, that "
                f"following it needs more than {_MOST_STEPS:,} steps. Check its units; for a "
                'carrier, use frame = "rotating"'
            )
        starts, widths = np.append(starts, starts + widths), np.tile(widths, 2)
    return np.unique(np.concatenate(added)), np.sort(np.concatenate(jumps))


def _arguments(
    formula: Formula, node: Node, times: Array, duration: float
) -> Iterator[tuple[str | float, Array]]:
    """Each function with its argument at these times. A number stands for that power."""

    def value(child: Node) -> Array:
        return formula.part(child, times, duration)

    calls: list[tuple[str | float, Array]] = []
    if (node.kind, node.text) == ("call", "floor"):
        calls = _sawtooth(value(node.children[0]))
    elif (node.kind, node.text) == ("call", "tan"):
        argument = value(node.children[0])
        calls = [("sin", argument), (-1.0, np.cos(argument))]
    elif node.kind == "call":
        argument = value(node.children[0])
        is_modulus = node.text == "abs" and np.iscomplexobj(argument)
        calls = [(0.5 if is_modulus or node.text in ("sqrt", "log") else node.text, argument)]
    elif node.kind == "product":
        pairs = zip(node.text, node.children, strict=True)
        calls = [(-1.0, value(child)) for sign, child in pairs if sign == "/"]
        for place in (place for place, sign in enumerate(node.text) if sign == "%"):
            before = node._replace(text=node.text[:place], children=node.children[:place])
            calls += _sawtooth(value(before) / value(node.children[place]))
    elif node.kind == "power":
        base, exponent = map(value, node.children)
        if np.ndim(exponent) or np.iscomplexobj(exponent):
            with np.errstate(all="ignore"):
                calls = [(0.5, base), ("exp", exponent * np.log(base + 0j))]
        elif float(exponent) not in range(_LOW_POWER + 1):
            calls = [(float(exponent), base)]
    yield from (pair for pair in calls if np.ndim(pair[1]))
    for child in node.children:
        yield from _arguments(formula, child, times, duration)


def _sawtooth(argument: Array) -> list[tuple[str | float, Array]]:
    """The calls that locate a jump at each whole number, where sin(π · argument) vanishes."""
    angle = np.pi * np.real(argument)
    return [("sin", angle), ("step", np.sin(angle))]


def _spread(argument: Array) -> tuple[Array, Array]:
    """The centre of each step's samples, and a radius that holds the argument between them too."""
    with np.errstate(all="ignore"):
        centre = argument.mean(1)
        return centre, 2 * np.abs(argument - centre[:, None]).max(1)


def _may_vanish(argument: Array, share: float) -> Array:
    centre, radius = _spread(argument)
    return radius > share * np.abs(centre)


def _is_steep(function: str | float, argument: Array, radians: float) -> Array:
    centre, radius = _spread(argument)
    with np.errstate(all="ignore"):
        if isinstance(function, float):
            is_steep = _may_vanish(argument, radians / max(abs(function), 2))
            if function < _LOW_POWER:
                return is_steep
            # A high power is negligible where its base is well below the base's largest value.
            share = (np.abs(centre) + radius) / np.abs(argument).max()
            return is_steep & (function * np.log(share) > -_SATURATED / 4)
        if function == "exp":
            return (radius > radians) & (centre.real + radius > -_SATURATED)
        if function == "tanh":
            return (radius > radians / 2) & (np.abs(centre.real) - radius < _SATURATED / 2)
    return radius > radians


def lost_share(formula: Formula, edges: Array, *, at_midpoints: bool) -> float:
    """∫|f − steps|² dt / ∫|f|² dt, where the steps hold the formula's means or midpoint values."""
    fine, values = _at_nodes(formula, edges)
    duration = float(edges[-1])
    steps = formula(midpoints(edges), duration) if at_midpoints else step_means(formula, edges)
    held = steps[np.searchsorted(edges, midpoints(fine)) - 1, None]
    lost, whole = (np.diff(fine) @ np.abs(x) ** 2 @ _WEIGHTS for x in (values - held, values))
    return float(lost / whole) if whole else 0.0
