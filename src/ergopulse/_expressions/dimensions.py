"""The unit of a formula's value, from the units of its names.

With ħ = k_B = 1 every unit is a power of time. Terms of a sum must share theirs, and functions
other than sqrt, abs and step take pure numbers.
"""

from collections.abc import Callable

from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._expressions.unit_names import PURE, Dimension

_WORDS = {0: "a pure number", 1: "a time", -1: "a frequency or rate"}


def in_words(power: float) -> str:
    return _WORDS.get(power, f"a time to the power {power:g}")  # type: ignore[call-overload]


def dimension_of(
    node: Node, of_name: Callable[[Node], Dimension], exponent: Callable[[Node], float]
) -> Dimension:
    """A node's dimension. `exponent` gives the value of a power that a unit is raised to."""
    inner = [dimension_of(child, of_name, exponent) for child in node.children]
    if node.kind == "number":
        return PURE if complex(node.text) else Dimension(None)
    if node.kind in ("adjoint", "omitted"):
        return Dimension(None)
    if node.kind == "sum":
        return _shared(list(zip(node.children, inner, strict=True)))
    if node.kind == "product":
        return _of_product(node, inner)
    if node.kind == "power":
        _require_pure(node.children[1], inner[1], "a power")
        power = inner[0].power
        return Dimension(power * exponent(node.children[1])) if power else inner[0]
    if node.kind != "call":
        for child, dimension in zip(node.children, inner, strict=True):
            _require_pure(child, dimension, "an index")
        return of_name(node)
    if node.text in ("abs", "dag"):
        return inner[0]
    if node.text == "sqrt":
        return Dimension(inner[0].power / 2) if inner[0].power else inner[0]
    if node.text != "step":
        for child, dimension in zip(node.children, inner, strict=True):
            _require_pure(child, dimension, f"the argument of {node.text}")
    return PURE


def _require_pure(node: Node, dimension: Dimension, what: str) -> None:
    if dimension.power:
        message = f"expected a pure number as {what}, got {in_words(dimension.power)}"
        raise TextFault(message, node.place)


def _shared(terms: list[tuple[Node, Dimension]]) -> Dimension:
    powers = [(node, term.power) for node, term in terms if term.power is not None]
    for node, power in powers:
        if abs(power - powers[0][1]) > 1e-9:
            message = f"is {in_words(power)}, but is combined with {in_words(powers[0][1])}"
            raise TextFault(message, node.place)
    return Dimension(powers[0][1] if powers else None, any(term.has_two_pi for _, term in terms))


def _of_product(node: Node, inner: list[Dimension]) -> Dimension:
    total, pi = PURE, None
    for sign, child, factor in zip(node.text, node.children, inner, strict=True):
        if sign == "%":
            total = _shared([(node, total), (child, factor)])
        elif total.power is None or factor.power is None:
            total = Dimension(None)
        else:
            power = total.power + (factor.power if sign == "*" else -factor.power)
            # A ratio of two frequencies has lost its 2π.
            has_two_pi = total.has_two_pi and not (sign == "/" and factor.power == -1)
            total = Dimension(round(power, 9), has_two_pi or (sign == "*" and factor.has_two_pi))
        pi = child if sign == "*" and _is_multiple_of_pi(child) else pi
    if pi is not None and total.has_two_pi:
        message = "a frequency in hertz has gained its 2π already, so leave this π out"
        raise TextFault(message, pi.place)
    return total


def _is_multiple_of_pi(node: Node) -> bool:
    if node.kind == "product" or (node.kind == "sum" and len(node.children) == 1):
        pairs = zip(node.text, node.children, strict=True)
        return any(sign != "/" and _is_multiple_of_pi(child) for sign, child in pairs)
    return (node.kind, node.text) == ("name", "pi")
