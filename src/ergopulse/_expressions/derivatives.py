"""The derivatives of a formula by real variables, by the chain rule in forward mode.

A slope has a row for each variable. It has one column for a number, and else a column for each
entry of a list or each time. Griewank and Walther, Evaluating Derivatives (SIAM, 2008), chapter 3.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ergopulse._expressions.arithmetic import FUNCTIONS, name_in, value_of
from ergopulse._expressions.syntax import Node
from ergopulse._runtime.arrays import Array

# These are constant between their jumps, which no gradient sees.
JUMPING = ("step", "floor")
# Formulas in measures have these besides.
PARTS: dict[str, Callable[[Any], Any]] = {"re": np.real, "im": np.imag}
# From a function's argument and value.
_DERIVATIVES: dict[str, Callable[[Any, Any], Any]] = {
    "sqrt": lambda x, y: 0.5 / y,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sin": lambda x, y: np.cos(x),
    "cos": lambda x, y: -np.sin(x),
    "tan": lambda x, y: 1 + y * y,
    "sinh": lambda x, y: np.cosh(x),
    "cosh": lambda x, y: np.sinh(x),
    "tanh": lambda x, y: 1 - y * y,
}

_Pair = tuple[Any, Array | None]


def value_and_slope(tree: Node, names: Mapping[str, Any], slopes: Mapping[str, Array]) -> _Pair:
    """The value and slope of a tree that `value_of` accepts. A constant's slope is None.

    >>> from ergopulse._expressions.syntax import parse
    >>> value_and_slope(parse("x^2"), {"x": 3.0}, {"x": np.ones((1, 1))})[1].item()
    6.0
    """
    with np.errstate(all="ignore"):
        return _pair(tree, {"pi": np.pi, **names}, slopes)


def _pair(node: Node, names: Mapping[str, Any], slopes: Mapping[str, Array]) -> _Pair:
    if node.kind == "number":
        return (np.complex128 if node.text.endswith("j") else np.float64)(node.text), None
    if node.kind in ("name", "unit", "index"):
        name = str(name_in(names, node))
        if node.kind != "index":
            return names[name], slopes.get(name)
        places = np.rint(value_of(node.children[0], names)).astype(int)
        slope = slopes[name][:, np.atleast_1d(places)] if name in slopes else None
        return np.asarray(names[name])[places], slope
    pairs = [_pair(child, names, slopes) for child in node.children]
    if node.kind == "call":
        return _call(node.text, *pairs[0])
    if node.kind == "power":
        return _power(*pairs[0], *pairs[1])
    total, slope = pairs[0] if node.text[0] != "-" else _combined("-", 0.0, None, *pairs[0])
    for sign, pair in zip(node.text[1:], pairs[1:], strict=True):
        total, slope = _combined(sign, total, slope, *pair)
    return total, slope


def _call(function: str, x: Any, slope: Array | None) -> _Pair:
    if function in PARTS:
        return PARTS[function](x), None if slope is None else PARTS[function](slope)
    y = FUNCTIONS[function](x)
    if slope is None or function in JUMPING:
        return y, None
    if function == "abs":
        return y, (np.conj(x) / np.where(y, y, 1) * slope).real
    return y, _DERIVATIVES[function](x, y) * slope


def _power(x: Any, by_x: Array | None, n: Any, by_n: Array | None) -> _Pair:
    y = np.power(x, n)
    first = None if by_x is None else n * np.power(x, n - 1) * by_x
    return y, _sum(first, None if by_n is None else y * np.log(np.where(x, x, 1)) * by_n)


def _combined(sign: str, x: Any, by_x: Array | None, y: Any, by_y: Array | None) -> _Pair:
    if sign == "+":
        return x + y, _sum(by_x, by_y)
    if sign == "-":
        return x - y, _sum(by_x, _times(-1.0, by_y))
    if sign == "*":
        return x * y, _sum(_times(y, by_x), _times(x, by_y))
    if sign == "%":
        return np.mod(x, y), _sum(by_x, _times(-np.floor_divide(x, y), by_y))
    inverse = np.reciprocal(y * 1.0)
    return x * inverse, _sum(_times(inverse, by_x), _times(-x * inverse * inverse, by_y))


def _times(factor: Any, slope: Array | None) -> Array | None:
    return None if slope is None else factor * slope


def _sum(left: Array | None, right: Array | None) -> Array | None:
    return right if left is None else left if right is None else left + right
