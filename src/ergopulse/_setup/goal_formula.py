"""A goal that is a formula in figures, observables, their means over the pulse, and parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ergopulse._expressions.arithmetic import name_in
from ergopulse._expressions.derivatives import value_and_slope
from ergopulse._expressions.syntax import Node

# In the tree, a figure's name follows one of these if it is not read from the final state.
MEAN, START = "mean ", "start "
# The name of the device's quantum, in which it gives all energies.
QUANTUM = "the quantum"


@dataclass(frozen=True)
class GoalFormula:
    """Each name in the `tree` is one of the `constants`, "tau", "cost", QUANTUM or a reading.

    A reading is "work_in", or a figure under its name among the curves, such as "entropy",
    "observables.photons", "mean energy" or "start energy". `figures` are those that the user named.
    """

    text: str
    tree: Node
    readings: tuple[str, ...]
    figures: tuple[str, ...]
    constants: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of_figure(cls, name: str) -> "GoalFormula":
        return cls(name, Node("name", name, 0), (name,), (name,))

    @property
    def has_running_terms(self) -> bool:
        """Whether it reads the states during the pulse."""
        return any(name == "work_in" or name.startswith(MEAN) for name in self.readings)

    def value(
        self, readings: Mapping[str, Any], duration: float, cost: float, quantum: float
    ) -> float | None:
        """The formula's value, or None if a reading is or if it is not finite."""
        names = {name: readings.get(name) for name in self.readings}
        if None in names.values():
            return None
        names |= {"tau": duration, "cost": cost, QUANTUM: quantum}
        value = float(value_and_slope(self.tree, dict(self.constants) | names, {})[0])
        return value if math.isfinite(value) else None

    def in_quanta(self, quantum: float, powers: Mapping[str, int]) -> "GoalFormula":
        """The formula with its readings in a fixed quantum. Each is this power of an energy."""
        ratio = Node("product", "*/", 0, (Node("name", QUANTUM, 0), _number(quantum)))

        def converted(node: Node) -> Node:
            if node.kind == "name" and (power := powers.get(node.text)):
                return Node("product", "*" * (1 + power), 0, (node, *[ratio] * power))
            return node._replace(children=tuple(map(converted, node.children)))

        return replace(self, tree=converted(self.tree))

    def core(self, fixed: Mapping[str, Any]) -> tuple["GoalFormula", float, float]:
        """The formula X, a and b for which this one is a X + b. Only numbers and the names with
        `fixed` values count as constants."""
        tree, factor, offset = self.tree, 1.0, 0.0
        while tree.kind in ("sum", "product") and "%" not in tree.text:
            names = {**fixed, "pi": math.pi}
            varies = [not all(name_in(names, n) for n in child.names()) for child in tree.children]
            signs = "".join(compress(tree.text, varies))
            if tree.kind == "product" and signs != "*":
                break
            stand_in = _number(0.0 if tree.kind == "sum" else 1.0)
            rest = (
                stand_in if v else child for v, child in zip(varies, tree.children, strict=True)
            )
            constant = value_and_slope(tree._replace(children=tuple(rest)), fixed, {})[0]
            if np.iscomplexobj(constant) or not math.isfinite(constant):
                break
            if tree.kind == "product" and not constant:
                break
            if tree.kind == "sum":
                offset, constant = offset + factor * constant, -1.0 if signs == "-" else 1.0
            children = tuple(compress(tree.children, varies))
            if len(children) > 1:
                tree = tree._replace(text=signs, children=children)
                break
            tree, factor = children[0], factor * constant
        return replace(self, tree=tree), float(factor), float(offset)


def _number(value: float) -> Node:
    return Node("number", repr(float(value)), 0)
