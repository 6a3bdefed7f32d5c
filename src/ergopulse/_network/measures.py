"""What a problem reads from its state besides the means of operators, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ergopulse._expressions.syntax import Node
from ergopulse._network.operator_strings import Operator


@dataclass(frozen=True)
class Subsystem:
    """Some members, in `pieces` that list their places, however a network groups them.

    The `operator` has the pieces for its groups. Unless a measure says otherwise, it is the
    subsystem's energy, or zero if that is not needed.
    """

    text: str
    pieces: tuple[Sequence[int], ...]
    operator: Operator = field(default_factory=Operator)

    @property
    def count(self) -> int:
        return sum(map(len, self.pieces))


@dataclass(frozen=True)
class Measure:
    """A function of the state, such as renyi(s, 2), with its arguments and its `text`."""

    name: str
    text: str
    subsystems: tuple[Subsystem, ...] = ()
    number: float = 0.0

    def among(self, sides: Sequence[int]) -> Sequence[Subsystem]:
        """The subsystems with these numbers, or all for none."""
        return [self.subsystems[side] for side in sides] or self.subsystems


@dataclass(frozen=True)
class Formulas:
    """The observables that are formulas, as the syntax trees of the `entries`.

    A name in a tree is "t", "tau", a figure, an operator that the network measures, or a key of the
    `measures` or the `constants`. The goal reads the keys `of_the_goal`, and the `means` of some
    trees. `names` has all observables in the user's order. A formula that `needs_the_lab_frame`
    would change in a rotating one.
    """

    entries: tuple[tuple[str, Node], ...] = ()
    measures: tuple[tuple[str, Measure], ...] = ()
    constants: tuple[tuple[str, float], ...] = ()
    means: tuple[tuple[str, Node], ...] = ()
    of_the_goal: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    needs_the_lab_frame: bool = False

    def __bool__(self) -> bool:
        return bool(self.entries or self.measures or self.means or self.of_the_goal)

    @property
    def read(self) -> set[str]:
        """All names that are read."""
        trees = (tree for _, tree in (*self.entries, *self.means))
        return {node.text for tree in trees for node in tree.names()} | {*self.of_the_goal}

    @property
    def measures_work(self) -> bool:
        """Whether the state is also followed from each outcome of a measurement at the start."""
        return any(measure.name == "work_moment" for _, measure in self.measures)
