"""The value of arithmetic such as "0.92*pi/g", and of formulas in time such as "sin(t)^2"."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ergopulse._expressions import syntax
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, shown, suggestion

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "abs": np.abs,
    "step": lambda value: 1.0 * (np.real(value) >= 0),
}


def value_of(node: Node, names: Mapping[str, Any]) -> Any:
    """The value of a syntax tree, which is complex only if the text has an imaginary number."""
    with np.errstate(all="ignore"):
        return _value(node, {"pi": np.pi, **names})


def _value(node: Node, names: Mapping[str, Any]) -> Any:
    if node.kind == "number":
        return np.complex128(node.text) if node.text.endswith("j") else np.float64(node.text)
    if node.kind == "name":
        if node.text not in names:
            message = f"unknown name {shown(node.text)}; {suggestion(node.text, names)}"
            raise TextFault(message, node.place)
        return np.asarray(names[node.text]) * 1.0
    if node.kind in ("index", "adjoint"):
        raise TextFault("expected a number, not an operator", node.place)
    if node.kind == "call" and node.text not in FUNCTIONS:
        message = f"unknown function {shown(node.text)}; {suggestion(node.text, FUNCTIONS)}"
        raise TextFault(message, node.place)
    values = [_value(child, names) for child in node.children]
    if node.kind == "call":
        if len(values) != 1:
            raise TextFault(f"{node.text} takes one argument", node.place)
        return FUNCTIONS[node.text](values[0])
    if node.kind == "power":
        return values[0] ** values[1]
    total = np.float64(node.kind == "product")
    for sign, child, value in zip(node.text, node.children, values, strict=True):
        if sign == "/" and np.any(value == 0):
            raise TextFault("divides by zero", child.place)
        total = _OPERATIONS[sign](total, value)
    return total


_OPERATIONS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def evaluate(text: str, names: Mapping[str, float]) -> float:
    """The real value of numbers, `pi` and the names under + − * / ^ and the functions.

    >>> evaluate("sqrt(4) * g", {"g": 0.25})
    0.5
    """
    try:
        value = value_of(syntax.parse(text), names)
    except TextFault as fault:
        if fault.message == "divides by zero":
            raise InputError(f"{shown(text)} divides by zero") from None
        raise InputError(
            f"expected a number or arithmetic in {' and '.join(['pi', *names])}, "
            f"got {shown(text)}: {fault.message}"
        ) from None
    if np.iscomplexobj(value) or not np.isfinite(value):
        raise InputError(f"{shown(text)} is not a finite real number")
    return float(value)


def is_arithmetic(text: str, *names: str) -> bool:
    """Whether the text names only `pi`, `g`, functions and `names`, and so has no unit."""
    used = syntax.names_in(text)
    return used is not None and used <= {"pi", "g", *names, *FUNCTIONS}


def uses(text: str, name: str) -> bool:
    return name in (syntax.names_in(text) or ())


@dataclass(frozen=True)
class Formula:
    """A function of the time `t` and the duration `tau`. `key` names it in a message."""

    text: str
    key: str
    constants: tuple[tuple[str, float], ...] = ()

    @cached_property
    def tree(self) -> Node:
        return syntax.parse(self.text, limits.OPERATOR_CHARACTERS)

    def part(self, node: Node, times: Array, duration: float) -> Array:
        """The value of one node of the tree. It is a single number if it does not depend on t."""
        try:
            return value_of(node, {"t": times, "tau": duration, **dict(self.constants)})
        except TextFault as fault:
            raise InputError(f"{self.key}: {fault.within(self.text)}") from None

    def __call__(self, times: Array, duration: float) -> Array:
        values = np.broadcast_to(self.part(self.tree, times, duration), times.shape)
        if len(wild := times[~(np.abs(values) <= limits.MAGNITUDE)]):
            raise InputError(f"{self.key}: {shown(self.text)} is not finite at t = {wild[0]:.6g}")
        return values
