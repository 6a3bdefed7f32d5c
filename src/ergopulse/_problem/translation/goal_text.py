"""From the goal's text to a formula. Different quantities have names that look much alike."""

from collections.abc import Collection
from dataclasses import fields
from difflib import get_close_matches

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.derivatives import JUMPING
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._figures.catalogue import FIGURES
from ergopulse._network.network import Network
from ergopulse._problem.schema import tables
from ergopulse._problem.values.key_fault import faults_of
from ergopulse._problem.values.scope import Scope
from ergopulse._results.summary import OBSERVABLE, Figures
from ergopulse._runtime import limits
from ergopulse._runtime.errors import shown
from ergopulse._setup.goal_formula import MEAN, START, GoalFormula

_NAMES = [name for name, figure in FIGURES.items() if figure.goal != "no"]
# Names this alike differ by a typo. "local_ergotropy" and "cell_ergotropy" are at 0.83.
_TYPO_SIMILARITY = 0.88
_LOCAL = (
    "the local ergotropy counts the energy of the couplings, and is not computed. cell_ergotropy "
    "counts each cell's own energy alone, so it differs from it where couplings are stored"
)


def goal_formula(goal: tables.Goal, network: Network, scope: Scope) -> GoalFormula | None:
    """None for a goal that is one figure, and that every method knows."""
    key, text = ("minimize", goal.minimize) if goal.minimize else ("maximize", goal.maximize)
    if text is None or text in (("energy",) if goal.minimize else tables.FIGURES):
        return None
    reader = _Reader(scope, [name for name, _ in network.observables])
    with faults_of(f"goal.{key}", text):
        written = syntax.parse(text, limits.OPERATOR_CHARACTERS)
        tree = reader.rewritten(written)
        scope.require_indices(written)
        for name, place in reader.places.items():
            _require_meaning(name, place, network, after_hold=goal.after_hold)
        readings = dict.fromkeys(n.text for n in tree.names() if n.text in reader.readings)
        if not readings:
            raise TextFault("expected a figure or an observable in the formula", 0)
        used = Scope({name: scope.values[name] for name in scope.used_in(text)})
        constants = used.numbers(written)
        # Unlike numbers, so that no difference of two is zero.
        trial = dict(zip((*readings, "tau", "cost"), np.sqrt(np.arange(2, 999)), strict=False))
        if np.iscomplexobj(arithmetic.value_of(tree, constants | trial)):
            raise TextFault("expected a real number", 0)
    return GoalFormula(text, tree, tuple(readings), tuple(reader.places), tuple(constants.items()))


class _Reader:
    """Gives each figure in a tree the name of its reading. `places` has where each was named."""

    def __init__(self, scope: Scope, observables: Collection[str]) -> None:
        self._scope, self._observables = scope, observables
        self.readings: set[str] = set()
        self.places: dict[str, int] = {}

    def rewritten(self, node: Node) -> Node:
        if node.kind == "call" and node.text == "mean":
            return self._mean(node)
        if node.kind == "call" and node.text in JUMPING:
            raise TextFault(f"{node.text} cannot be differentiated; use tanh", node.place)
        if node.kind == "name":
            return self._named(node)
        return node._replace(children=tuple(map(self.rewritten, node.children)))

    def _mean(self, node: Node) -> Node:
        inner, *others = node.children
        if others or inner.kind != "name" or inner.text not in ("energy", *self._observables):
            raise TextFault("mean takes the name of one observable, or energy", inner.place)
        return self._reading(MEAN + self._named(inner).text, node)

    def _named(self, node: Node) -> Node:
        name = str(node.text)
        meanings = {
            "a parameter": node.written in self._scope.values,
            "an observable": name in self._observables,
            "a figure": name in (*_NAMES, "tau"),
        }
        possible = [meaning for meaning, holds in meanings.items() if holds]
        if len(possible) > 1:
            raise TextFault(
                f"{name} is both {possible[0]} and {possible[1]}; rename one", node.place
            )
        if possible == ["a parameter"] or name == "pi":
            return node
        if not possible:
            raise TextFault(self._unknown(node), node.place)
        if possible == ["an observable"]:
            return self._reading(OBSERVABLE + name, node)
        self.places.setdefault(name, node.place)
        if name == "tau" or not FIGURES[name].gain_in:
            return self._reading(name, node)
        figure, divisor = FIGURES[name].gain_in, FIGURES[name].divisor
        ends = self._reading(figure, node), self._reading(START + figure, node)
        gain = Node("sum", "+-", node.place, ends)
        return Node("product", "*/", node.place, (gain, self._reading(divisor, node)))

    def _reading(self, name: str, node: Node) -> Node:
        self.readings |= {name} - {"tau", "cost"}
        return Node("name", name, node.place)

    def _unknown(self, node: Node) -> str:
        name, hint = str(node.text), ""
        known = [*_NAMES, *self._observables, *self._scope.values]
        if name.startswith("local"):
            hint = f"; {_LOCAL}"
        elif name in (field.name for field in fields(Figures)):
            hint = "; it is reported, but cannot be a goal here"
            if name in FIGURES and FIGURES[name].instead:
                hint += f". Use {FIGURES[name].instead}"
        elif nearest := get_close_matches(name, known, n=1, cutoff=_TYPO_SIMILARITY):
            hint = f"; did you mean '{nearest[0]}'?"
        choices = f"{', '.join(_NAMES)}, an observable or a parameter"
        return f"expected one of {choices}, got {shown(node.written)}{hint}"


def _require_meaning(name: str, place: int, network: Network, *, after_hold: bool) -> None:
    if (figure := FIGURES.get(name)) is None:
        return
    if reason := figure.refusal(network):
        raise TextFault(reason, place)
    if after_hold and (figure.read == "final state" or figure.gain_in):
        message = (
            f"{name} is known at the end of the pulse only, so it excludes goal.after_hold; "
            "use the energy or an ergotropy, as in ergotropy/work_in"
        )
        raise TextFault(message, place)
