"""A model as groups of interchangeable members, with the operators that act on them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ergopulse._network import site_operators
from ergopulse._network.operator_strings import Operator, OperatorString, on_each, total
from ergopulse._network.site_operators import SiteSum


@dataclass(frozen=True)
class State:
    """A state of one member, such as ("ground", 0), ("thermal", n) or ("coherent", α)."""

    kind: str
    value: complex = 0

    @property
    def is_pure(self) -> bool:
        return self.kind != "thermal" or not self.value


@dataclass(frozen=True)
class Site:
    """What one member is, with nothing that joins it to others.

    `size` is its number of levels, or None for an endless ladder. That is cut off at `levels`,
    which is None where the choice is left to the product, and never above `most_levels`.
    `energy` is its Hamiltonian as a cell, or None if it has none of its own. `full` is the level
    at which it counts as charged. The Hamiltonian leaves out its own energy unless it `rotates`.
    """

    size: int | None
    frequency: float = 0.0
    energy: SiteSum | None = None
    jumps: tuple[SiteSum, ...] = ()
    start: State = State("ground")
    battery: bool = False
    rotates: bool = True
    levels: int | None = None
    most_levels: float = math.inf
    anharmonicity: float = 0.0
    n_bath: float = 0.0
    full: int | None = None
    # A transmon works in its two lowest levels, and what is above them has leaked.
    leaks: bool = False
    # Its `size` levels seem to be the start of a longer ladder, which the product cannot extend.
    looks_cut_off: bool = False

    @property
    def is_oscillator(self) -> bool:
        return self.size is None and not self.leaks


@dataclass(frozen=True)
class Group:
    """Members that every operator treats alike. `places` are their numbers among all members."""

    part: str
    site: Site
    places: Sequence[int]

    @property
    def count(self) -> int:
        return len(self.places)


@dataclass(frozen=True)
class Network:
    """H = drift + Σ ε_k controls[k] + Σ s_k shaped[k], with the sites' jumps and these.

    `held` takes the drift's place during a hold. `stored` is the battery's Hamiltonian, and
    figures are in units of `quantum`, in which its first gap is about `gap`. `start` and
    `target`, if given, are matrices on all members and on the battery's, in place of the sites'.
    """

    parts: tuple[tuple[str, int], ...]
    groups: tuple[Group, ...]
    drift: Operator
    held: Operator
    stored: Operator
    quantum: float
    controls: tuple[Operator, ...] = ()
    shaped: tuple[Operator, ...] = ()
    jumps: tuple[Operator, ...] = ()
    gap: float = 1.0
    start: Operator | None = None
    target: Operator | None = None

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.groups, self.operators))

    @property
    def hamiltonians(self) -> tuple[Operator, ...]:
        return self.drift, self.held, *self.controls, *self.shaped

    @property
    def operators(self) -> tuple[Operator, ...]:
        return *self.hamiltonians, self.stored, *self.jumps

    @cached_property
    def has_matrices(self) -> bool:
        """Whether some operator is a bare matrix, in which no structure can be read."""
        return any(operator.matrix is not None for operator in self.operators)

    @cached_property
    def cells(self) -> tuple[int, ...]:
        """The numbers of the battery's groups."""
        return tuple(k for k, group in enumerate(self.groups) if group.site.battery)

    @cached_property
    def others(self) -> tuple[int, ...]:
        return tuple(k for k, group in enumerate(self.groups) if not group.site.battery)

    @property
    def cell_count(self) -> int:
        return sum(self.groups[k].count for k in self.cells)

    @property
    def is_closed(self) -> bool:
        return not self.jumps and not any(group.site.jumps for group in self.groups)

    @property
    def starts_pure(self) -> bool:
        if self.start is not None:
            return self.start.matrix is not None and self.start.matrix.shape[1] == 1
        return all(group.site.start.is_pure for group in self.groups)

    @cached_property
    def number(self) -> Operator:
        """The excitations of all members whose own energy is in the Hamiltonian."""
        return total(
            on_each(k, site_operators.number(group.site.size), group.count)
            for k, group in enumerate(self.groups)
            if group.site.rotates
        )

    def turns(self, string: OperatorString) -> int:
        """How many of the excitations in `number` a word adds."""
        return sum(site_op.charge for k, site_op in string if self.groups[k].site.rotates)

    def conserves(self, operator: Operator) -> bool:
        return operator.matrix is None and not any(map(self.turns, operator.strings))

    @cached_property
    def can_rotate(self) -> bool:
        """Whether a frame that turns all excitations alike leaves the terms and jumps constant."""
        own = [
            {site_op.charge for site_op, _ in jump}
            for group in self.groups
            for jump in group.site.jumps
            if group.site.rotates
        ]
        shared = [set(map(self.turns, jump.strings)) for jump in self.jumps]
        return all(map(self.conserves, (self.drift, *self.shaped))) and all(
            len(charges) <= 1 for charges in own + shared
        )

    def ways(self, string: OperatorString) -> int:
        """How many products a word stands for."""
        owners = [k for k, _ in string]
        return math.prod(math.perm(self.groups[k].count, owners.count(k)) for k in set(owners))

    def label(self, place: int) -> str:
        """A member as the user calls it."""
        for name, count in self.parts:
            if place < count:
                return name if count == 1 else f"{name}[{place}]"
            place -= count
        raise IndexError(place)

    def regrouped(
        self, groups: Sequence[Group], convert: Callable[[Operator], Operator]
    ) -> "Network":
        return replace(
            self,
            groups=tuple(groups),
            drift=convert(self.drift),
            held=convert(self.held),
            stored=convert(self.stored),
            controls=tuple(map(convert, self.controls)),
            shaped=tuple(map(convert, self.shaped)),
            jumps=tuple(map(convert, self.jumps)),
        )
