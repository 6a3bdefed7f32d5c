"""From the goal's text to a formula. Different quantities have names that look much alike."""

from dataclasses import fields
from difflib import get_close_matches

from ergopulse._expressions import syntax
from ergopulse._expressions.derivatives import JUMPING
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._figures.catalogue import FIGURES
from ergopulse._measures.catalogue import MEASURES
from ergopulse._measures.fluctuations import OF_THE_CONTROLS
from ergopulse._measures.reductions import CONSTANT, DURATION, POWER, TIME, is_reduction
from ergopulse._network.network import Network
from ergopulse._problem.schema import tables
from ergopulse._problem.translation.formula_text import FormulaReader, FormulaTable
from ergopulse._problem.values.key_fault import faults_of
from ergopulse._problem.values.scope import Scope
from ergopulse._results.summary import OBSERVABLE, Figures
from ergopulse._runtime import limits
from ergopulse._runtime.errors import shown
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.goal_formula import MEAN, START, GoalFormula

_NAMES = [name for name, figure in FIGURES.items() if figure.goal != "no"]
# Names this alike differ by a typo. "local_ergotropy" and "cell_ergotropy" are at 0.83.
_TYPO_SIMILARITY = 0.88


def goal_formula(goal: tables.Goal, network: Network, table: FormulaTable) -> GoalFormula | None:
    """None for a goal that is one figure, and that every method knows."""
    key, text = ("minimize", goal.minimize) if goal.minimize else ("maximize", goal.maximize)
    if text is None or text in (("energy",) if goal.minimize else tables.FIGURES):
        return None
    reader = _GoalReader(table, f"goal.{key}", text, after_hold=goal.after_hold)
    tree, scope = reader.whole(), table.symbols.scope
    with faults_of(f"goal.{key}", text):
        for name, place in reader.places.items():
            _require_meaning(name, place, network, after_hold=goal.after_hold)
        readings = dict.fromkeys(n.text for n in tree.names() if n.text in reader.readings)
        if all(name.startswith(CONSTANT) for name in readings):
            raise TextFault("expected a figure or an observable in the formula", 0)
    used = Scope({name: scope.values[name] for name in scope.used_in(text)})
    constants = used.numbers(syntax.parse(text, limits.OPERATOR_CHARACTERS))
    # Any replay reads the rest.
    at_the_end = [n for n in readings if n in FIGURES and FIGURES[n].read == "final state"]
    others = [
        n for n in readings if n not in FIGURES and not n.startswith((MEAN, START, OBSERVABLE))
    ]
    table.of_the_goal = (*others, *(at_the_end if goal.after_hold else ()))
    return GoalFormula(text, tree, tuple(readings), tuple(reader.places), tuple(constants.items()))


class _GoalReader(FormulaReader):
    """A search evaluates the goal's own parameters itself, so they stay names.

    `readings` are the names that stand for a propagation's numbers, and `places` has where each
    figure was named.
    """

    def __init__(self, table: FormulaTable, key: str, text: str, *, after_hold: bool) -> None:
        super().__init__(table, key, text)
        self._after_hold, self.readings, self.places = after_hold, set[str](), dict[str, int]()

    def _constant(self, node: Node) -> Node:
        self._value(node)
        for part in node.walk():
            self._require_smooth(part, part.place)
            if part.kind == "name":
                self._require_one_meaning(part)
        return node

    def _call(self, node: Node) -> Node:
        self._require_smooth(node, node.place)
        if node.text in MEASURES or node.text in ("expect", "variance", "mean"):
            plain = FormulaReader(self._table, self._key, self._text)
            return self._differentiable(plain.read(node), node.place)
        return super()._call(node)

    def _named(self, node: Node) -> Node:
        name = str(node.text)
        self._require_one_meaning(node)
        if self._is_observable(node) or name not in (*_NAMES, DURATION):
            if not self._is_observable(node) and name in FIGURES:
                raise TextFault(self._unknown(node), node.place)
            return self._differentiable(super()._named(node), node.place)
        self.places.setdefault(name, node.place)
        if name == DURATION or not FIGURES[name].gain_in:
            return self._reading(name)
        figure, divisor = FIGURES[name].gain_in, FIGURES[name].divisor
        gain = Node("sum", "+-", 0, (self._reading(figure), self._reading(START + figure)))
        return Node("product", "*/", 0, (gain, self._reading(divisor)))

    def _differentiable(self, tree: Node, place: int) -> Node:
        """A tree of an observable's, with its means as readings and its time at the end."""
        self._require_smooth(tree, place)
        if is_reduction(tree):
            (inner,) = tree.children
            for node in inner.walk():
                if is_reduction(node) or node.text in (TIME, DURATION):
                    raise TextFault(Unsupported.GOAL_WITH_A_MEAN_IN_TIME.message(), place)
                self._require_smooth(node, place)
            name = inner.text if inner.kind == "name" else f"formula {len(self._table.means)}"
            self._table.means[MEAN + name] = inner
            return self._reading(MEAN + name)
        if tree.kind != "name":
            return tree._replace(
                children=tuple(self._differentiable(c, place) for c in tree.children)
            )
        if tree.text == TIME and self._after_hold:
            raise TextFault("t does not go with goal.after_hold; use tau", place)
        if tree.text in FIGURES:
            self.places.setdefault(tree.text, place)
        return self._reading(DURATION if tree.text == TIME else tree.text)

    def _require_smooth(self, node: Node, place: int) -> None:
        name = node.text.partition(" ")[0]
        if node.kind == "call" and name in JUMPING:
            raise TextFault(f"{name} cannot be differentiated; use tanh", place)
        if is_reduction(node) and name != "mean":
            raise TextFault(Unsupported.GOAL_AT_ANOTHER_TIME.message(name=name), place)
        if node.kind != "name" or node.written in self._scope.values:
            return
        if name in (POWER, "power_bound"):
            raise TextFault(f"{name} cannot be a goal, as {OF_THE_CONTROLS}", place)
        if name in FIGURES and name not in _NAMES:
            raise TextFault(f"{name} cannot be a goal; use {FIGURES[name].instead}", place)

    def _require_one_meaning(self, node: Node) -> None:
        meanings = {
            "a parameter": node.written in self._scope.values,
            "an observable": node.text in self._table.texts,
            # Problems from before this figure may have the name for something else.
            "a figure": node.text in (*_NAMES, DURATION) and node.text != "probability",
        }
        if len(possible := [meaning for meaning, holds in meanings.items() if holds]) > 1:
            message = f"{node.text} is both {possible[0]} and {possible[1]}; rename one"
            raise TextFault(message, node.place)

    def _reading(self, name: str) -> Node:
        self.readings |= {name} - {DURATION, "cost"}
        return Node("name", name, 0)

    def _unknown(self, node: Node) -> str:
        name, hint = str(node.text), ""
        known = [*_NAMES, *MEASURES, *self._table.texts, *self._scope.values]
        if name in (field.name for field in fields(Figures)):
            hint = "; it is reported, but cannot be a goal here"
            if name in FIGURES and FIGURES[name].instead:
                hint += f". Use {FIGURES[name].instead}"
        elif nearest := get_close_matches(name, known, n=1, cutoff=_TYPO_SIMILARITY):
            hint = f"; did you mean '{nearest[0]}'?"
        choices = f"{', '.join(_NAMES)}, a measure, an observable or a parameter"
        return f"expected one of {choices}, got {shown(node.written)}{hint}"


def _require_meaning(name: str, place: int, network: Network, *, after_hold: bool) -> None:
    if (figure := FIGURES.get(name)) is None:
        return
    if reason := figure.refusal(network):
        raise TextFault(reason, place)
    if after_hold and figure.gain_in:
        message = (
            f"{name} is known at the end of the pulse only, so it excludes goal.after_hold; "
            "use the energy or an ergotropy, as in ergotropy/work_in"
        )
        raise TextFault(message, place)
