"""The names in a formula that are no measures of one state."""

from ergopulse._expressions.syntax import Node

# What turns a curve into a number: its arguments, and its meaning.
REDUCTIONS = {
    "max": (("X",), "The greatest value of X during the pulse, found between the samples."),
    "min": (("X",), "The least."),
    "time_of_max": (("X",), "When the greatest is first reached. Null if X is flat there."),
    "time_to": (("X", "level"), "When X first reaches the level. Null if it never does."),
    "at": (("X", "time"), "The value at that time of the pulse."),
    "mean": (("X",), "The average over the pulse."),
}
# The readings that depend on more than the state.
TIME, DURATION, POWER = "t", "tau", "power"
CONSTANT = "constant "


def is_reduction(node: Node) -> bool:
    return node.kind == "call" and node.text in REDUCTIONS


def names_of(tree: Node, *, reduced: bool) -> set[str]:
    """The names in a tree that stand within a reduction, or else outside all."""
    if is_reduction(tree):
        return {node.text for node in tree.names()} if reduced else set()
    own = {tree.text} if tree.kind == "name" and not reduced else set[str]()
    return own.union(*(names_of(child, reduced=reduced) for child in tree.children))


def is_curve(tree: Node) -> bool:
    """Whether a formula changes in time. If not, it is one number for the run."""
    names = names_of(tree, reduced=False) - {DURATION}
    return any(not name.startswith(CONSTANT) for name in names)
