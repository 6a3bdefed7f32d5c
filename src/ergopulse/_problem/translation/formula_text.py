"""From the text of an observable that is a formula to a tree in the numbers that it reads.

A user's own name hides one of ours: a parameter first, then an observable.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.derivatives import PARTS
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._figures.catalogue import FIGURES
from ergopulse._measures.catalogue import MEASURES
from ergopulse._measures.reductions import CONSTANT, DURATION, POWER, REDUCTIONS, TIME, is_curve
from ergopulse._network.measures import Formulas
from ergopulse._network.network import Network
from ergopulse._problem.translation import operator_products
from ergopulse._problem.translation.assembly import Assembly
from ergopulse._problem.translation.measure_text import MeasureReader
from ergopulse._problem.translation.operator_sums import Symbols
from ergopulse._problem.values.key_fault import faults_of
from ergopulse._results.summary import OBSERVABLE
from ergopulse._runtime import limits
from ergopulse._runtime.errors import shown, suggestion

_OF_THE_STATE = [name for name, figure in FIGURES.items() if figure.build]
_READINGS = (*_OF_THE_STATE, "charger_energy", POWER, TIME, DURATION)
# The figures of a run that have a value at each time too.
_DERIVED = {
    "coherent_ergotropy": "abs(ergotropy - incoherent_ergotropy)",
    "ergotropy_fraction": "ergotropy / energy",
    "mean_power": "(energy - at(energy, -1e-20*tau)) / t",  # from before any event at the start
    "duration": DURATION,
}
_CALLS = ("expect", "variance", *PARTS, *MEASURES, *REDUCTIONS)
_NAMES = (*_READINGS, *_DERIVED, *MEASURES)
RESERVED_NAMES = (*_NAMES, *FIGURES, "pi", "j", "k")


def is_formula(text: str, observables: Mapping[str, str], symbols: Symbols) -> bool:
    """Whether an entry of `[observables]` is more than an operator."""
    tree = syntax.parse(text, limits.OPERATOR_CHARACTERS)
    if any(node.kind == "call" and node.text in _CALLS for node in tree.walk()):
        return True
    taken = {*symbols.scope.numbers(tree), "pi"}
    names = (n.text for n in tree.names() if not arithmetic.name_in(taken, n))
    return any(name in (*observables, *_NAMES) and name not in symbols.parts for name in names)


class FormulaTable:
    """All that a problem's formulas read, as they are translated."""

    def __init__(self, assembly: Assembly, symbols: Symbols, texts: Mapping[str, str]) -> None:
        self.symbols, self.texts, self.measures = symbols, texts, MeasureReader(assembly, symbols)
        self.operators = [name for name, _ in assembly.network.observables]
        self.constants, self.means = list[tuple[str, float]](), dict[str, Node]()
        self.lab_only, self._network = list[str](), assembly.network
        self.of_the_goal: tuple[str, ...] = ()
        self._trees, self._begun = dict[str, Node](), list[str]()
        self.entries = [(name, self.tree(name)) for name in texts if name not in self.operators]

    def tree(self, name: str) -> Node:
        if name not in self._trees:
            if name in self._begun or len(self._begun) > limits.EXPRESSION_DEPTH:
                chain = " uses ".join([*self._begun, name][-6:])
                raise TextFault(f"observables may not use each other in a circle: {chain}", 0)
            self._begun.append(name)
            self._trees[name] = FormulaReader(self, OBSERVABLE + name, self.texts[name]).whole()
            self._begun.pop()
        return self._trees[name]

    def network(self) -> Network:
        """The network with all that has been read."""
        formulas = Formulas(
            entries=tuple(self.entries),
            measures=tuple((key, measure) for measure, key in self.measures.measures.items()),
            constants=tuple(self.constants),
            means=tuple(self.means.items()),
            of_the_goal=self.of_the_goal,
            names=tuple(self.texts),
            needs_the_lab_frame=bool(self.measures.turning),
        )
        expectations = tuple(
            (key, operator) for operator, key in self.measures.expectations.items()
        )
        if not formulas:
            return self._network
        return replace(self._network, formulas=formulas, expectations=expectations)


class FormulaReader:
    """Reads the `text` of one key. The nodes that it makes have no place, so equal ones compare
    equal."""

    def __init__(self, table: FormulaTable, key: str, text: str) -> None:
        self._table, self._key, self._text, self._scope = table, key, text, table.symbols.scope
        self._hides = True

    def whole(self) -> Node:
        with faults_of(self._key, self._text):
            written = syntax.parse(self._text, limits.OPERATOR_CHARACTERS)
            self._scope.require_indices(written)
            tree = self.read(written)
            if next(islice(tree.walk(), limits.FORMULA_NODES, None), None):
                raise TextFault("is too long once the observables in it are spelled out", 0)
            self._require_real(tree, 0)
        if self._table.measures.turning & {node.text for node in tree.names()}:
            self._table.lab_only.append(self._key)
        return tree

    def read(self, node: Node) -> Node:
        if self._is_constant(node):
            return self._constant(node)
        if node.kind in arithmetic.MISPLACED:
            raise TextFault(arithmetic.MISPLACED[node.kind], node.place)
        if node.kind in ("name", "unit", "index", "adjoint"):
            return self._named(node)
        if node.kind == "call":
            return self._call(node)
        for sign, child in zip(node.text, node.children, strict=False):
            if sign in "/%" and self._is_constant(child) and not self._value(child):
                raise TextFault("divides by zero", child.place)
        return Node(node.kind, str(node.text), 0, tuple(map(self.read, node.children)))

    def _is_constant(self, node: Node) -> bool:
        known = {*(self._scope.numbers(node) if self._hides else ()), "pi"}
        for part in node.walk():
            if part.kind == "call" and part.text not in arithmetic.FUNCTIONS:
                return False
            is_name = part.kind in ("name", "unit", "index")
            if is_name and (part.written not in self._scope.values and self._is_observable(part)):
                return False
            if part.kind == "adjoint" or (is_name and not arithmetic.name_in(known, part)):
                return False
        return True

    def _is_observable(self, node: Node) -> bool:
        """In its own formula, an observable's name is ours."""
        is_known = node.text in self._table.texts and not node.children
        return self._hides and is_known and OBSERVABLE + node.text != self._key

    def _value(self, node: Node) -> complex:
        value = complex(arithmetic.value_of(node, self._scope.numbers(node)))
        if not abs(value) <= limits.MAGNITUDE:
            raise TextFault(f"is not a finite number up to {limits.MAGNITUDE:g}", node.place)
        if self._scope.dimension(node).power:
            self._table.symbols.scale.has_a_unit(self._key)
        return value

    def _constant(self, node: Node) -> Node:
        """One that uses a parameter is read like a measure, as a search or an ensemble moves it."""
        value, names = self._value(node), node.names()
        is_fixed = not any(arithmetic.name_in(self._scope.values, name) for name in names)
        is_complex = np.iscomplexobj(arithmetic.value_of(node, self._scope.numbers(node)))

        def part(number: float) -> Node:
            if is_fixed:
                return Node("number", repr(number), 0)
            self._table.constants.append((key := f"{CONSTANT}{len(self._table.constants)}", number))
            return _name(key)

        return _complex(part(value.real), part(value.imag) if is_complex else None)

    def _named(self, node: Node) -> Node:
        name = str(node.text)
        if self._is_observable(node):
            return (
                _name(OBSERVABLE + name) if name in self._table.operators else self._spelled(node)
            )
        if node.kind == "adjoint" or (name in self._table.symbols.parts and self._hides):
            raise TextFault(_AN_OPERATOR, node.place)
        if node.kind == "index" or name not in _NAMES:
            raise TextFault(self._unknown(node), node.place)
        if name in _DERIVED:
            self._hides = False
            tree, self._hides = self.read(syntax.parse(_DERIVED[name])), True
            return tree
        return _name(name) if name in _READINGS else self._measure(node)

    def _spelled(self, node: Node) -> Node:
        try:
            return self._table.tree(str(node.text))
        except TextFault as fault:
            raise TextFault(fault.message, node.place) from None

    def _unknown(self, node: Node) -> str:
        if figure := FIGURES.get(node.text):
            curve = figure.maximum_of or (figure.time_of and FIGURES[figure.time_of].maximum_of)
            reduction = "time_of_max" if figure.time_of else "max"
            advice = f"; write {reduction}({curve})" if curve else ""
            return f"{node.text} has no value at each time, so a formula cannot use it{advice}"
        known = [*_NAMES, *self._table.texts, *self._scope.values]
        alike = [name for name in self._scope.values if name.lower() == node.text]
        hint = f"did you mean '{alike[0]}'?" if alike else suggestion(node.text, known)
        return f"unknown name {shown(node.written)}; {hint}"

    def _measure(self, node: Node) -> Node:
        return _name(self._table.measures.measure(self._key, self._text, node))

    def _call(self, node: Node) -> Node:
        name = str(node.text)
        if name in MEASURES:
            return self._measure(node)
        if name in REDUCTIONS:
            return self._reduction(node)
        if name in operator_products.FUNCTIONS:
            raise TextFault(_AN_OPERATOR, node.place)
        if name not in (known := (*_CALLS, *arithmetic.FUNCTIONS)):
            hint = "it takes no argument" if name in _NAMES else suggestion(name, known)
            raise TextFault(f"unknown function {shown(node.text)}; {hint}", node.place)
        if len(node.children) != 1:
            raise TextFault(f"{name} takes one argument", node.place)
        (inner,) = node.children
        if name == "expect":
            return self._expectation(inner)
        if name != "variance":
            return Node("call", name, 0, (self.read(inner),))
        adjoint = Node("call", "dag", inner.place, (Node("sum", "+", inner.place, (inner,)),))
        square = self._expectation(Node("product", "**", inner.place, (adjoint, inner)))
        modulus = Node("call", "abs", 0, (self._expectation(inner),))
        squared = Node("product", "**", 0, (modulus, modulus))
        # Round-off must not make it negative.
        return Node("call", "abs", 0, (Node("sum", "+-", 0, (square, squared)),))

    def _expectation(self, node: Node) -> Node:
        parts = dict(self._table.measures.expectation(self._key, self._text, node))
        return _complex(_name(parts[1]), _name(parts[1j]) if 1j in parts else None)

    def _reduction(self, node: Node) -> Node:
        arguments = REDUCTIONS[node.text][0]
        if len(node.children) != len(arguments):
            raise TextFault(f"expected the form {node.text}({', '.join(arguments)})", node.place)
        trees = tuple(map(self.read, node.children))
        for tree, child in zip(trees, node.children, strict=True):
            self._require_real(tree, child.place)
        if not is_curve(trees[0]):
            message = f"{node.text} takes a curve, but this is one number for the whole run"
            raise TextFault(message, node.children[0].place)
        if node.text == "at" and is_curve(trees[1]):
            raise TextFault("expected one time, but this is a curve", node.children[1].place)
        return Node("call", str(node.text), 0, trees)

    def _require_real(self, tree: Node, place: int) -> None:
        if _is_complex(tree):
            raise TextFault("expected a real number; take re(...), im(...) or abs(...)", place)


_AN_OPERATOR = "an operator has no value in a formula; its mean is expect(...)"


def _is_complex(node: Node) -> bool:
    if node.kind == "call" and node.text in ("abs", "step", "floor", *PARTS, *REDUCTIONS):
        return False
    is_imaginary = node.kind == "number" and node.text.endswith("j")
    return is_imaginary or any(map(_is_complex, node.children))


def _name(key: str) -> Node:
    return Node("name", key, 0)


def _complex(real: Node, imaginary: Node | None) -> Node:
    if imaginary is None:
        return real
    return Node(
        "sum", "++", 0, (real, Node("product", "**", 0, (Node("number", "1j", 0), imaginary)))
    )
