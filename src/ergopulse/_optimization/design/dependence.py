"""How a problem's keys depend on its free parameters, as read from their formulas."""

from collections.abc import Iterator

from ergopulse._expressions.arithmetic import FUNCTIONS, name_in
from ergopulse._expressions.derivatives import JUMPING
from ergopulse._expressions.syntax import Node
from ergopulse._problem.ensemble import random_names
from ergopulse._problem.parameters.evaluation import depending_on
from ergopulse._problem.parameters.free import free_names
from ergopulse._problem.problem import Problem, parameter_uses
from ergopulse._problem.values.texts import texts_in
from ergopulse._problem.values.unbound import tree_of
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.unsupported import Unsupported

# A search evaluates these formulas itself, or only starts from them.
_OF_THE_SEARCH = (".shape", ".guess", ".baseline", "goal.maximize", "goal.minimize")


def device_names(problem: Problem) -> list[str]:
    """The free parameters that anything but a control's shape uses."""
    uses = parameter_uses(problem)
    keys = [key for key in uses if not (key.startswith("controls.") and key.endswith(".shape"))]
    used = set[str]().union(*(uses[key] for key in keys))
    names = free_names(problem.parameters)
    return [name for name in names if depending_on(problem.parameters, [name]) & used]


def nonlinear_names(problem: Problem) -> set[str]:
    """The free parameters that stand within a function, a power or a remainder.

    A few samples reveal any other dependence, but these may hide a narrow peak.
    """
    reach = {n: depending_on(problem.parameters, [n]) for n in free_names(problem.parameters)}
    nonlinear = set()
    for key, node in _nonlinear_nodes(problem):
        inside = {name_in(problem.parameters, name) for name in node.names()}
        free = [name for name in reach if reach[name] & inside]
        if free and node.text in JUMPING:
            raise InputError(f"{key}: {Unsupported.FREE_JUMP.message(name=free[0])}")
        nonlinear.update(free)
    return nonlinear


def draws_are_plain(problem: Problem) -> bool:
    """Whether no random parameter stands within a function, a power or a remainder."""
    drawn = depending_on(problem.parameters, random_names(problem.parameters))
    names = (name for _, node in _nonlinear_nodes(problem) for name in node.names())
    return not any(name_in(problem.parameters, name) in drawn for name in names)


def _nonlinear_nodes(problem: Problem) -> Iterator[tuple[str, Node]]:
    for key, text in texts_in(problem.to_dict()):
        if key.endswith(_OF_THE_SEARCH) or (tree := tree_of(text)) is None:
            continue
        for node in tree.walk():
            is_function = node.kind == "call" and node.text in FUNCTIONS
            if is_function or node.kind == "power" or (node.kind == "product" and "%" in node.text):
                yield key, node
