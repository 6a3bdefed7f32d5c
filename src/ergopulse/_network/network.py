"""A model as groups of interchangeable members, with the operators that act on them.

A network defines the Lindblad master equation (ħ = 1)

    dρ/dt = −i[H(t), ρ] + Σ_J (J ρ J† − ½ {J†J, ρ}),
    H(t) = drift + Σ_k ε_k(t) controls[k] + Σ_k s_k(t) shaped[k] + staged[the stage's].

The ε_k are the pulse, and the s_k are fixed functions of time. The jump operators J include the
square roots of their rates. A member is one qubit, qudit or bosonic mode, and a cell is a member of
the battery. `baths` with a spectrum act besides.

Lindblad, Commun. Math. Phys. 48, 119 (1976).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import compress, zip_longest

from ergopulse._baths.environment import Environment
from ergopulse._network import site_operators
from ergopulse._network.events import Event
from ergopulse._network.measures import Formulas
from ergopulse._network.operator_strings import Operator, OperatorString, on_each, total
from ergopulse._network.site_operators import SiteSum

# The kinds of start in which each member's density matrix is diagonal.
DIAGONAL_STARTS = ("ground", "fock", "thermal", "mixed")


@dataclass(frozen=True)
class State:
    """The start of one member, such as ("ground", 0), ("thermal", n) or ("coherent", α).

    A "ket" has `amplitudes` on the member's levels. "mixed" has the roots of their populations
    there, and as its value the kT that gave them, if any. A "matrix" has its rows there.

    Some states are of one whole `part` or several. ("dicke", k) is the product of its `amplitudes`,
    projected on k excitations. ("joint ket", its highest level) and "joint matrix" are among the
    network's `joint_kets`. "lowest" and ("gibbs", kT) are states of its `start_hamiltonian`, or
    with no `part` those of the battery.

    As written, a joint ket has `labels` for its amplitudes, a state may have the `dims` of its
    members, and a kT with a unit is `text`. In a network, `text` describes a joint state.
    """

    kind: str
    value: complex = 0
    amplitudes: tuple[complex, ...] = ()
    labels: tuple[str, ...] = ()
    text: str = ""
    part: str = ""
    dims: tuple[int, ...] = ()

    @property
    def is_pure(self) -> bool:
        if self.kind in ("thermal", "gibbs"):
            return not self.value
        return self.kind not in ("mixed", "matrix", "joint matrix")

    @property
    def is_equilibrium(self) -> bool:
        """Whether it is the lowest or the Gibbs state of some Hamiltonian."""
        return self.kind in ("lowest", "gibbs")

    @property
    def is_of_the_battery(self) -> bool:
        return self.is_equilibrium and not self.part

    @property
    def rows(self) -> list[tuple[complex, ...]]:
        """Of a matrix."""
        size = math.isqrt(len(self.amplitudes))
        return [self.amplitudes[k * size : (k + 1) * size] for k in range(size)]


@dataclass(frozen=True)
class Site:
    """The properties of one member, without the terms that couple it to others.

    `size` is its number of levels, or None for a bosonic mode. A mode has the Fock cutoff `levels`,
    which is None where it is converged automatically, and never above `most_levels`. `energy` is
    the member's own Hamiltonian, or None if it has none. `full` is the level at which it counts as
    charged. The network's Hamiltonian includes `energy` if the member `rotates`; otherwise the
    member is in the interaction picture. `jump_columns` and `jump_terms` are as a network's.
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
    # Its `size` levels seem to be a truncated mode, whose cutoff cannot be raised from here.
    looks_cut_off: bool = False
    is_spin: bool = False
    jump_columns: tuple[int, ...] = ()
    jump_terms: tuple[int, ...] = ()
    is_fermion: bool = False

    def jumps_of(self, column: int, term: int) -> tuple[SiteSum, ...]:
        return tuple(compress(self.jumps, _belonging(self, column, term)))

    @property
    def lowering(self) -> SiteSum:
        """The operator that the member's name stands for: b, or S₋ for a spin."""
        if self.is_spin and self.size:
            return site_operators.spin_lowering(self.size)
        return site_operators.lowering(self.size)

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
class Bath:
    """A bath that couples as L B† + L† B, or for a Hermitian `operator` as Q (B + B†).

    Its `approximation` is "none", or the "global" or the "local" Lindblad equation.
    """

    operator: Operator
    environment: Environment
    approximation: str


@dataclass(frozen=True)
class Network:
    """The operators of a master equation, and the groups of members that they act on.

    `jumps` are the jump operators on several members; those on one member belong to its site.
    Each of the `staged` is added to the drift in some stages, and `held` takes the drift's place
    during a hold. `stored` is the battery's Hamiltonian. Figures are
    in units of the energy `quantum`, in which the battery's first gap is about `gap`. `start` and
    `target`, if given, are matrices on all members and on the battery's, in place of the sites'
    states. `switched` is the part of `stored` that is off during the pulse, and on otherwise.

    The named `observables` do not act on the state, so they break no symmetry: each is averaged
    over the members of a group, which leaves its mean as it is. So are the `expectations` that the
    `formulas` read.

    `joint_kets` has the starts of whole parts, by name. Each string lists the excited members as
    |n⟩⟨0|, and its coefficient is the amplitude of every configuration that it stands for. Kets of
    one name are orthogonal, and their projectors add up to a mixed start.

    With `jump_columns`, a jump's rate is multiplied by 1 + c, where c is the coefficient of the
    time-dependent term of that number, counted from 1. Only a stored generator can do that.
    With `jump_terms`, it is multiplied by the control or shape of that number, counted from 1
    through `controls` and `shaped`, whose own operator is then zero. A 0 marks a constant rate.
    The shapes whose numbers are among the `signed_terms` may go below zero.

    If the network `repeats`, its pulse is played more than once. If it `is_unrolled`, those passes
    are taken one by one, which a ket can do.

    `events` act at the times of a timeline. A jump J that is post-selected not to happen is no
    jump here, but adds −iJ†J/2 to the Hamiltonian. `postselected` has the keys of those.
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
    switched: Operator = field(default_factory=Operator)
    observables: tuple[tuple[str, Operator], ...] = ()
    joint_kets: tuple[tuple[str, Operator], ...] = ()
    jump_columns: tuple[int, ...] = ()
    jump_terms: tuple[int, ...] = ()
    signed_terms: tuple[int, ...] = ()
    baths: tuple[Bath, ...] = ()
    repeats: bool = False
    is_unrolled: bool = False
    expectations: tuple[tuple[str, Operator], ...] = ()
    formulas: Formulas = field(default_factory=Formulas)
    start_hamiltonian: Operator = field(default_factory=Operator)
    staged: tuple[Operator, ...] = ()
    events: tuple[Event, ...] = ()
    postselected: tuple[str, ...] = ()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.groups, self.invariants))

    @property
    def hamiltonians(self) -> tuple[Operator, ...]:
        return self.drift, self.held, *self.controls, *self.timed

    @property
    def timed(self) -> tuple[Operator, ...]:
        """The terms that are no controls, and yet do not act alike throughout."""
        return *self.shaped, *self.staged

    @property
    def operators(self) -> tuple[Operator, ...]:
        of_events = (operator for event in self.events for operator in event.operators)
        return *self.hamiltonians, self.stored, *self.jumps, *self.bath_operators, *of_events

    @cached_property
    def timed_events(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if not event.between_passes)

    @cached_property
    def event_terms(self) -> tuple[Operator, ...]:
        """The events' Hermitian operators, which conserve what they would as Hamiltonians."""
        return tuple(op for event in self.events if event.kind != "kraus" for op in event.operators)

    @cached_property
    def kraus_operators(self) -> tuple[Operator, ...]:
        """They conserve what they would as jumps."""
        return tuple(op for event in self.events if event.kind == "kraus" for op in event.operators)

    @cached_property
    def reset_groups(self) -> frozenset[int]:
        return frozenset(k for event in self.events if event.kind == "reset" for k in event.groups)

    @property
    def postselections(self) -> tuple[str, ...]:
        """The keys by which only some runs are kept."""
        kept = (f"{event.key}.keep" for event in self.events if event.keep is not None)
        return *self.postselected, *kept

    @cached_property
    def bath_operators(self) -> tuple[Operator, ...]:
        """Each bath's operator with its adjoint, as both act."""
        return tuple(op for bath in self.baths for op in (bath.operator, bath.operator.adjoint()))

    @property
    def exact_baths(self) -> tuple[Bath, ...]:
        return tuple(bath for bath in self.baths if bath.approximation == "none")

    @property
    def invariants(self) -> tuple[Operator, ...]:
        """All that a permutation of like members must leave as it is, to be a symmetry."""
        return *self.operators, self.start_hamiltonian, *(ket for _, ket in self.joint_kets)

    @property
    def measured(self) -> dict[str, Operator]:
        """The operators whose means are read besides the energy, by a representation's names."""
        named = {f"observables.{name}": operator for name, operator in self.observables}
        named |= self.expectations
        return named | ({"switched": self.switched} if self.switched else {})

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

    def jumps_of(self, column: int, term: int) -> tuple[Operator, ...]:
        """The jumps in the generator of one column, which plays the control or shape `term`."""
        return tuple(compress(self.jumps, _belonging(self, column, term)))

    @cached_property
    def rate_terms(self) -> frozenset[int]:
        """The numbers of the controls and shapes that multiply a rate."""
        on_sites = (term for group in self.groups for term in group.site.jump_terms)
        return frozenset({*self.jump_terms, *on_sites} - {0})

    @property
    def fresh_groups(self) -> frozenset[int]:
        return next((event.groups for event in self.events if event.between_passes), frozenset())

    @property
    def maps_its_passes(self) -> bool:
        """Whether a pass is taken as a linear map of the state."""
        return self.repeats and not self.is_unrolled

    @property
    def needs_a_generator(self) -> bool:
        """Whether only a density matrix with a stored generator, or a Gaussian state, will do."""
        return bool(self.baths or self.rate_terms or self.maps_its_passes or self.postselections)

    @property
    def is_closed(self) -> bool:
        """Whether a pass is unitary."""
        has_jumps = self.jumps or any(group.site.jumps for group in self.groups)
        has_channels = any(event.kind != "unitary" for event in self.timed_events)
        return not (has_jumps or has_channels or self.baths or self.postselected)

    @property
    def starts_pure(self) -> bool:
        if self.start is not None:
            return self.start.matrix is not None and self.start.matrix.shape[1] == 1
        return all(group.site.start.is_pure for group in self.groups)

    @cached_property
    def in_equilibrium(self) -> tuple[int, ...]:
        """The numbers of the groups that start in a state of the `start_hamiltonian`."""
        starts = enumerate(group.site.start for group in self.groups)
        return tuple(k for k, start in starts if start.is_equilibrium and start.part)

    def kets_of(self, part: str) -> list[Operator]:
        return [ket for name, ket in self.joint_kets if name == part]

    @cached_property
    def number(self) -> Operator:
        """The number operator of all members whose own energy is in the Hamiltonian."""
        groups = enumerate(self.groups)
        return _number(tuple((k, g.site.size, g.count) for k, g in groups if g.site.rotates))

    @property
    def charger_energy(self) -> Operator | None:
        """The own energies of the members outside the battery in quanta, if each has one."""
        groups = [(k, self.groups[k]) for k in self.others]
        if not groups or any(group.site.energy is None for _, group in groups):
            return None
        energy = total(on_each(k, group.site.energy or (), group.count) for k, group in groups)
        return 1 / self.quantum * energy

    def rotating_charge(self, string: OperatorString) -> int:
        """How many of the excitations counted by `number` an operator string adds."""
        return sum(site_op.charge for k, site_op in string if self.groups[k].site.rotates)

    def conserves(self, operator: Operator) -> bool:
        return operator.matrix is None and not any(map(self.rotating_charge, operator.strings))

    @cached_property
    def can_rotate(self) -> bool:
        """Whether terms, jumps and observables are constant in a frame rotating with `number`."""
        local = [
            {site_op.charge for site_op, _ in jump}
            for group in self.groups
            for jump in group.site.jumps
            if group.site.rotates
        ]
        shared = [set(map(self.rotating_charge, jump.strings)) for jump in self.jumps]
        terms = (self.drift, *self.timed, *self.measured.values())
        return (
            all(map(self.conserves, terms))
            and all(map(self.has_no_phase, self.timed_events))
            and not self.formulas.needs_the_lab_frame
            and all(len(charges) <= 1 for charges in local + shared)
            and all(map(self.is_steady_in_a_frame, self.baths))
        )

    def has_no_phase(self, event: Event) -> bool:
        """Whether the event is the same map in a frame that rotates with `number`."""
        if event.kind == "reset":
            return all(self.groups[k].site.start.kind in DIAGONAL_STARTS for k in event.groups)
        if event.kind == "kraus":
            return all(len({*map(self.rotating_charge, op.strings)}) <= 1 for op in event.operators)
        return all(map(self.conserves, event.operators))

    def is_steady_in_a_frame(self, bath: Bath) -> bool:
        """A secular equation drops the cross terms of a raising and a lowering part."""
        charges = set(map(self.rotating_charge, bath.operator.strings))
        if self.repeats and bath.approximation == "none":  # its memory would need turning too
            return False
        return len(charges if bath.approximation == "none" else set(map(abs, charges))) == 1

    def multiplicity(self, string: OperatorString) -> int:
        """The number of products on single members that an operator string stands for."""
        owners = [k for k, _ in string]
        return math.prod(math.perm(self.groups[k].count, owners.count(k)) for k in set(owners))

    def label(self, place: int) -> str:
        """The name of a member as the user writes it, such as "spins[2]"."""
        for name, count in self.parts:
            if place < count:
                return name if count == 1 else f"{name}[{place}]"
            place -= count
        raise IndexError(place)

    def with_starts(self, starts: Mapping[int, State]) -> "Network":
        groups = (
            replace(group, site=replace(group.site, start=starts[k])) if k in starts else group
            for k, group in enumerate(self.groups)
        )
        return replace(self, groups=tuple(groups)) if starts else self

    def regrouped(
        self,
        groups: Sequence[Group],
        convert: Callable[[Operator], Operator],
        convert_ket: Callable[[Operator], Operator],
    ) -> "Network":
        return replace(
            self,
            groups=tuple(groups),
            drift=convert(self.drift),
            held=convert(self.held),
            stored=convert(self.stored),
            controls=tuple(map(convert, self.controls)),
            shaped=tuple(map(convert, self.shaped)),
            staged=tuple(map(convert, self.staged)),
            jumps=tuple(map(convert, self.jumps)),
            events=tuple(event.converted(convert) for event in self.events),
            switched=convert(self.switched),
            start_hamiltonian=convert(self.start_hamiltonian),
            baths=tuple(replace(bath, operator=convert(bath.operator)) for bath in self.baths),
            joint_kets=tuple((name, convert_ket(ket)) for name, ket in self.joint_kets),
            observables=tuple((name, convert(operator)) for name, operator in self.observables),
            expectations=tuple((key, convert(operator)) for key, operator in self.expectations),
        )


@lru_cache(maxsize=16)
def _number(groups: tuple[tuple[int, int | None, int], ...]) -> Operator:
    return total(on_each(k, site_operators.number(size), count) for k, size, count in groups)


def _belonging(owner: Site | Network, column: int, term: int) -> list[bool]:
    """Whether each jump is in a column's generator. The drift is column 0."""
    marks = zip_longest(owner.jumps, owner.jump_columns, owner.jump_terms, fillvalue=0)
    return [factor == term if factor else column in (0, scaled) for _, scaled, factor in marks]
