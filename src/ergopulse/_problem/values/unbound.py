"""A key's value that names parameters, and so can be judged only within a problem."""

from dataclasses import dataclass, field
from typing import Any

from ergopulse._expressions import syntax
from ergopulse._expressions.syntax import Node
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError


class FreeName(InputError):
    """What is wrong with the `text`, unless its `names` turn out to be parameters."""

    def __init__(self, message: str, text: str = "", names: tuple[Node, ...] = ()) -> None:
        super().__init__(message)
        self.text, self.names = text, names


@dataclass(frozen=True)
class Unbound:
    """The `value` as it was written."""

    value: Any
    fault: FreeName = field(compare=False)

    def __hash__(self) -> int:
        return hash(repr(self.value))

    def __repr__(self) -> str:
        return repr(self.value)


def tree_of(value: Any) -> Node | None:
    """The syntax tree, if the value is text in the grammar."""
    try:
        return syntax.parse(value, limits.OPERATOR_CHARACTERS) if isinstance(value, str) else None
    except InputError:
        return None


def refusal(message: object, value: Any) -> InputError:
    """The error for a value that is no number, which may yet be a formula in parameters."""
    tree = tree_of(value)
    names = tuple(node for node in tree.names() if node.text != "pi") if tree else ()
    if all(node.kind == "unit" for node in names):
        return InputError(str(message))
    return FreeName(str(message), value, names)
