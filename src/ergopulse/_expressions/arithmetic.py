"""The value of arithmetic such as "0.92*pi/g", and of formulas in time such as "sin(t)^2"."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ergopulse._expressions import syntax
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._expressions.unit_names import UNITS
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, shown, suggestion

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "abs": np.abs,
    "step": lambda value: 1.0 * (np.real(value) >= 0),
    # Round-off must not take 3 * 0.1 / 0.3 down to 0.
    "floor": lambda value: np.floor(np.real(value) + 1e-14 * np.abs(value)),
}

# These are read in any letter case. All other names are parameters, for which the case counts.
_ANY_CASE = ("pi", "t", "tau", "g")
_OPERATIONS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
}
_COMPARISONS: dict[str, Any] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
MISPLACED = {
    "condition": "a condition only chooses the members of a battery; elsewhere use step(...)",
    "slice": "expected one number, not a slice",
}


def unit_key(unit: str) -> str:
    """Where the names hold a unit's size. Only those who check dimensions put it there."""
    return f"1 {unit}"


def name_in(names: Collection[str], node: Node) -> str | None:
    """Which of the names a node means, if any."""
    choices = [node.written]
    if node.text in _ANY_CASE:
        choices.append(str(node.text))
    if node.kind == "unit":
        choices.append(unit_key(node.written))
    return next((name for name in choices if name in names), None)


def unknown_name(node: Node, names: Collection[str]) -> TextFault:
    known = [name for name in names if " " not in name]
    if alike := [name for name in known if name.lower() == node.text]:
        hint = f"letter case counts: did you mean '{alike[0]}'?"
    else:
        hint = suggestion(node.written, known)
        if node.written in UNITS:
            unit = "cm^-1" if node.written == "cm" else node.written
            hint += f". A unit follows its number, as in (1 {unit})"
    return TextFault(f"unknown name {shown(node.text)}; {hint}", node.place)


def value_of(node: Node, names: Mapping[str, Any]) -> Any:
    """The value of a syntax tree, which is complex only if an imaginary number is in it.

    Lists and arrays among the names are combined element by element.
    """
    with np.errstate(all="ignore"):
        return _value(node, {"pi": np.pi, **names})


def holds(node: Node, names: Mapping[str, Any]) -> Any:
    """Whether a condition is true, for each entry of the lists in it."""
    if node.kind != "condition":
        raise TextFault("expected a comparison, such as j < 4", node.place)
    if node.text in ("and", "or"):
        truths = np.broadcast_arrays(*(holds(child, names) for child in node.children))
        return np.all(truths, axis=0) if node.text == "and" else np.any(truths, axis=0)
    left, right = (value_of(child, names) for child in node.children)
    if np.iscomplexobj(left + right) or not np.all(np.isfinite(left + right)):
        raise TextFault("only finite real numbers can be compared", node.place)
    # Round-off must not decide whether 3 * 0.1 is at most 0.3.
    difference = np.where(np.isclose(left, right, rtol=1e-13, atol=0), 0.0, left - right)
    return _COMPARISONS[node.text](difference, 0.0)


def members_in(node: Node, count: int, names: Mapping[str, Any]) -> range:
    """The members that a slice takes out of so many, as in Python."""
    start, stop, step = (
        None if bound.kind == "omitted" else int(whole_numbers(value_of(bound, names), bound, what))
        for bound, what in zip(node.children, ("a start", "an end", "a step"), strict=True)
    )
    if step == 0:
        raise TextFault("expected a step other than 0", node.children[2].place)
    for bound, value in zip(node.children, (start, stop), strict=False):
        if abs(value or 0) > count:
            raise TextFault(f"expected a place among {count} members, got {value}", bound.place)
    if not (members := range(count)[start:stop:step]):
        raise TextFault("this slice has no member", node.place)
    return members if members.step > 0 else members[::-1]


def whole_numbers(values: Any, node: Node, what: str) -> Any:
    """The values as integers, if they are such but for round-off."""
    with np.errstate(all="ignore"):
        nearest = np.round(np.real(values))
        is_whole = (np.abs(values - nearest) <= 1e-9) & (np.abs(nearest) < 2**53)
    if not np.all(is_whole):
        wrong = np.asarray(values)[~is_whole].flat[0]
        raise TextFault(f"expected a whole number as {what}, got {wrong:.12g}", node.place)
    return nearest.astype(int)


def _value(node: Node, names: Mapping[str, Any]) -> Any:
    if node.kind == "number":
        if node.written.endswith("J") and "J" in names:
            raise TextFault(f"is an imaginary number; write {node.written[:-1]}*J", node.place)
        return np.complex128(node.text) if node.text.endswith("j") else np.float64(node.text)
    if node.kind in ("name", "unit", "index"):
        return _named(node, names)
    if node.kind in MISPLACED:
        raise TextFault(MISPLACED[node.kind], node.place)
    if node.kind == "adjoint":
        raise TextFault("expected a number, not an operator", node.place)
    if node.kind == "call" and node.text not in FUNCTIONS:
        message = f"unknown function {shown(node.text)}; {suggestion(node.text, FUNCTIONS)}"
        raise TextFault(message, node.place)
    values = [_value(child, names) for child in node.children]
    if len(lengths := {len(value) for value in values if np.ndim(value)}) > 1:
        message = f"combines lists of {min(lengths)} and {max(lengths)} values"
        raise TextFault(message, node.place)
    if node.kind == "call":
        if len(values) != 1:
            raise TextFault(f"{node.text} takes one argument", node.place)
        return FUNCTIONS[node.text](values[0])
    if node.kind == "power":
        return values[0] ** values[1]
    total = np.float64(1 if node.kind == "product" else 0)
    for sign, child, value in zip(node.text, node.children, values, strict=True):
        if sign in "/%" and np.any(value == 0):
            raise TextFault("divides by zero", child.place)
        if sign == "%" and np.iscomplexobj(total + value):
            raise TextFault("% takes real numbers", child.place)
        total = _OPERATIONS[sign](total, value)
    return total


def _named(node: Node, names: Mapping[str, Any]) -> Any:
    if (name := name_in(names, node)) is None:
        if node.kind == "index" and not any(isinstance(value, tuple) for value in names.values()):
            raise TextFault("expected a number, not an operator", node.place)
        raise unknown_name(node, names)
    if node.kind == "unit" and name == node.written:
        message = f"could be the unit or the parameter; put the parameter in brackets: *({name})"
        raise TextFault(message, node.place)
    if node.kind != "index":
        return np.asarray(names[name]) * 1.0
    if not isinstance(entries := names[name], tuple):
        raise TextFault(f"{name} is no list, so it takes no index", node.place)
    places = whole_numbers(_value(node.children[0], names), node.children[0], "an index")
    if len(outside := places[(places < 0) | (places >= len(entries))]):
        message = f"{name} has the entries 0 to {len(entries) - 1}, and no entry {outside[0]}"
        raise TextFault(message, node.children[0].place)
    return np.asarray(entries)[places] * 1.0 if places.ndim else np.asarray(entries[places]) * 1.0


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
    """A function of the time `t` and the duration `tau`. `key` names it in a message.

    It is zero outside its `spans`, whose ends are shares of the duration.
    """

    text: str
    key: str
    constants: tuple[tuple[str, Any], ...] = ()
    spans: tuple[tuple[float, float], ...] = ((0.0, 1.0),)

    @cached_property
    def tree(self) -> Node:
        return syntax.parse(self.text, limits.OPERATOR_CHARACTERS)

    def part(self, node: Node, times: Array, duration: float) -> Array:
        """The value of one node of the tree. It is a single number if it does not depend on t."""
        try:
            return value_of(node, {"t": times, "tau": duration, **dict(self.constants)})
        except TextFault as fault:
            raise InputError(f"{self.key}: {fault.within(self.text)}") from None

    def acts(self, shares: Array) -> Array:
        """Whether each of these shares of the duration lies in a span."""
        limits = np.ravel(self.spans)
        return np.searchsorted(limits[(limits > 0) & (limits < 1)], shares) % 2 == (limits[0] > 0)

    def __call__(self, times: Array, duration: float) -> Array:
        values = np.broadcast_to(self.part(self.tree, times, duration), times.shape)
        if self.spans != Formula.spans:
            values = np.where(self.acts(times / duration), values, 0.0)
        if len(wild := times[~(np.abs(values) <= limits.MAGNITUDE)]):
            raise InputError(f"{self.key}: {shown(self.text)} is not finite at t = {wild[0]:.6g}")
        return values
