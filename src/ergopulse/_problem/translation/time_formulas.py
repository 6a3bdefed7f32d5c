"""Shapes, guesses and baselines that use parameters or units."""

from collections.abc import Mapping
from typing import Any

from ergopulse._expressions import arithmetic
from ergopulse._expressions.arithmetic import Formula
from ergopulse._expressions.dimensions import in_words
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._expressions.unit_names import PURE, RATE, TIME
from ergopulse._problem.values import fields
from ergopulse._problem.values.key_fault import faults_of
from ergopulse._problem.values.scope import Scope, Value
from ergopulse._problem.values.unbound import tree_of
from ergopulse._problem.values.unit_system import Scale
from ergopulse._runtime.errors import InputError


def with_parameters(
    key: str, value: Any, constants: Mapping[str, float], scope: Scope, scale: Scale
) -> Any:
    """A signal's text as a `Formula`, or as the number or list that it stands for.

    Any other value is returned as it is. `constants` are the rates that the shorthand names.
    """
    if (tree := tree_of(value)) is None:
        return value
    known = _with_the_time(scope, constants, scale)
    used = {arithmetic.name_in(known.values, node) for node in tree.names() if node.text != "pi"}
    has_units = any(node.kind == "unit" for node in tree.names())
    is_formula = fields.is_formula(value) and (has_units or scope.values)
    if not is_formula and (None in used or not used):
        return value
    if not has_units and None not in used and not used & scope.values.keys():
        return value
    with faults_of(key):
        if used <= scope.values.keys() and not isinstance(plain := scope.for_a_key(value), complex):
            if isinstance(plain, str):
                raise InputError(f"expected a pure number, got {plain}")
            return fields.signal(plain)
    return formula_in_time(key, value, constants, scope, scale)


def formula_in_time(
    key: str, text: str, constants: Mapping[str, float], scope: Scope, scale: Scale
) -> Formula:
    """Text in the grammar as a `Formula`, even if it does not depend on the time."""
    tree, known = Formula(text, key).tree, _with_the_time(scope, constants, scale)
    used = {name: scope.values[name] for name in scope.used_in(text)}
    names = {**constants, **Scope(used).numbers(tree)}
    with faults_of(key, text):
        known.require_known_numbers(tree)
        has_units = any(node.kind == "unit" for node in tree.names())
        if has_units or any(value.dimension.power for value in used.values()):
            scale.has_a_unit(key)
            _require_pure(tree, known)
    return Formula(text, key, tuple(sorted(names.items())))


def _with_the_time(scope: Scope, constants: Mapping[str, float], scale: Scale) -> Scope:
    rates = {name: Value(g, RATE if scale.has_units else PURE) for name, g in constants.items()}
    return scope.with_values(t=Value(0.0, TIME), tau=Value(0.0, TIME), **rates)


def _require_pure(tree: Node, scope: Scope) -> None:
    if power := scope.dimension(tree).power:
        message = f"expected a pure number, got {in_words(power)}; the strength has the unit"
        raise TextFault(message, tree.place)
