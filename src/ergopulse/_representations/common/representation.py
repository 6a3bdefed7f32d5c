"""What every representation offers to the layers above, once its `Kind` has built it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from ergopulse._figures.capabilities import Figure, Readable, Unavailable
from ergopulse._measures.capabilities import NO_BASIS, Measurable
from ergopulse._network.events import Event
from ergopulse._network.subsystems import Parted
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.repetition.limit import Terms
from ergopulse._propagation.repetition.pass_map import Repetition
from ergopulse._propagation.segments.instants import Normalization, StateMap
from ergopulse._propagation.series.propagators import SeriesPropagator, StoredSeries
from ergopulse._representations.common.sparse_matrices import identity
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Setup


class AnyPropagator(Protocol):
    """A propagator of any kind. A pulse has a row for each step and a column for each term."""

    def final_state(self, pulse: Array, start: Array | None = None) -> Array: ...

    def trajectory(self, pulse: Array, start: Array | None = None) -> Iterator[tuple[int, Array]]:
        """The states at all edges, in batches that overlap by one, each with its first edge."""

    def value_and_gradient(
        self,
        pulse: Array,
        goal: Callable[[Array], tuple[float, Array]],
        sources: Array | None = None,
    ) -> tuple[float, Array]:
        """Row k of `sources` is the goal's derivative by the state at the end of step k."""


class GaussianCostate(NamedTuple):
    """The target's moments as they run backward, and the rate at which its trace grows."""

    system: LinearSystem
    means: int
    growth: float


class Quadratic(NamedTuple):
    """A goal that rises with (r − centre)ᵀ form(x) (r − centre), where r = x[1 : 1 + len(centre)].

    The controls only add to r, and leave the rest of x alone.
    """

    centre: Array
    form: Callable[[Array], Array]


class Battery(Readable, ABC):
    """All that a replay reads of the battery, from rows of state vectors."""

    @abstractmethod
    def changes(self, name: str) -> Sequence[Figure]:
        """An observable's rate of change from the drift with the jumps, and from each term."""

    @abstractmethod
    def charger_energy(self) -> Figure | None:
        """The own energies of the members outside the battery in quanta, if there are such."""

    def like_cells(self) -> Sequence[Sequence[Sequence[int]]]:
        """For each view of the cells' ergotropy, the members' places in each of its groups."""
        return [[self.network.groups[k].places] for k in self.network.cells]

    def is_lower_bound(self, state: Array) -> bool:
        """Whether some unitary might extract more than the ergotropy that is reported."""
        return False


class Representation(Battery, Measurable):
    """A state as a real vector, with its dynamics and its observables.

    `observables` has "energy" (in quanta, from the lowest level), "number" (the excitations of the
    members that rotate), "excitations" (all of them) and what the network lists as `measured`.
    Where they are defined it also has "fidelity", "leakage" and "top_level" (the population of the
    last level of a mode that seems truncated). `system` is there if the generator is linear and
    stored, and `bath_coupling` is the energy in the coupling to exact baths, if there are such.
    Under post-selection it has a `normalization` and "probability", and only a normalised state
    can be read.
    """

    name: str
    normalization: Normalization | None = None
    start: Array
    system: LinearSystem | None = None
    bath_coupling: Figure | None = None
    # A bound on `oscillation`, where one is known beside the drift's norm.
    _fastest_swing = math.inf

    @property
    def size(self) -> int:
        return len(self.start)

    @cached_property
    def readings(self) -> dict[str, Figure]:
        """The figures that have been built for the network's formulas, by name."""
        return {}

    def event_map(self, number: int, entry: int | None = None) -> StateMap:
        """The map of one of the network's events, or of one `entry` among its maps. One that keeps
        an outcome lowers the trace."""
        event = self.network.events[number]
        if (key := (number, entry if len(event.maps) > 1 else None)) not in self._event_maps:
            maps = event.maps if entry is None else event.maps[entry : entry + 1]
            self._event_maps[key] = self._event_map(replace(event, maps=maps))
        return self._event_maps[key]

    @cached_property
    def _event_maps(self) -> dict[tuple[int, int | None], StateMap]:
        return {}

    def _event_map(self, event: Event) -> StateMap:
        raise InputError(f"{event.key}: the representation '{self.name}' has no events")

    @property
    def edge_weights(self) -> dict[str, Figure]:
        """For each cutoff's `edge`, the probability of the states from which a term crosses it."""
        return {}

    @property
    @abstractmethod
    def norms(self) -> Array:
        """Bounds on the norms of the generators of the drift and of each time-dependent term."""

    @property
    def oscillation(self) -> float:
        """About how fast a figure can swing under the drift. What is faster only decays."""
        return float(min(self._fastest_swing, self.norms[0]))

    @abstractmethod
    def propagator(
        self, edges: Array, columns: int, error: float, *, threads: int = 1, splitting: float = 0.0
    ) -> AnyPropagator:
        """A propagator over `edges` within the `error`, for the first `columns` terms in time.

        At low rank, a dissipative step comes at least once in the time `splitting`. If that is
        zero, as suits a search, there are a few dozen in all.
        """

    @abstractmethod
    def hamiltonians(self) -> Sequence[Figure]:
        """The means of `Dynamics.hamiltonians`, the drift and each term in time, not in quanta."""

    @abstractmethod
    def member_state(self, state: Array, angle: float) -> dict[str, Any]:
        """The fields of a `BatteryState`, out of a frame that is turned by `angle`."""

    def state_of_members(self, state: Array, angle: float, parted: Parted) -> dict[str, Any]:
        """As `member_state`, for any members."""
        raise Unavailable(NO_BASIS)

    def symmetric_state(self, state: Array, angle: float, parted: Parted) -> dict[str, Any]:
        """The same in the basis of each group of like members."""
        raise Unavailable(NO_BASIS)

    def series(self, columns: int) -> SeriesPropagator:
        """A propagator that shows the state at any times, if its size `has_series`."""
        raise NotImplementedError

    def reading(self, states: Array) -> AbstractContextManager[None]:
        """A context in which these states do not change, so that figures may share their work."""
        return nullcontext()

    def turned(self, state: Array, angle: float) -> Array:
        """The state under exp(−i angle N), for the observable "number". Unrolled passes need it."""
        raise NotImplementedError

    def negative_weight(self, states: Array) -> Array:
        """How far the state of all members is from a positive one. Signed rates need it."""
        raise NotImplementedError

    def repeatable(self) -> "MixedState":
        """This representation, with all that many passes need."""
        raise InputError(f"time.repeat: the representation '{self.name}' cannot be repeated")

    def member_levels(self) -> tuple[int, ...] | None:
        """The levels of each cell, if `member_state` is a matrix on their product."""
        return None

    def quadratic_goal(self, name: str, columns: int) -> Quadratic | None:
        """The figure as a quadratic form, if the first `columns` terms only displace the state."""
        return None

    def gaussian_costate(self, name: str, duration: float) -> GaussianCostate | None:
        """The figure's co-state as a Gaussian state, if it stays one with enough digits."""
        return None


class StoredGenerator(Representation):
    """A representation whose generators are stored as sparse matrices, in a linear `system`."""

    system: LinearSystem

    @property
    def norms(self) -> Array:
        return self.system.norms

    def propagator(
        self, edges: Array, columns: int, error: float, *, threads: int = 1, splitting: float = 0.0
    ) -> AnyPropagator:
        return Propagator(self.system.with_controls(columns), edges, error)

    def series(self, columns: int) -> SeriesPropagator:
        system = self.system.with_controls(columns)
        if StoredSeries not in system.derived:
            system.derived[StoredSeries] = StoredSeries(system)
        return system.derived[StoredSeries]


class MixedState(StoredGenerator, Terms):
    """A stored generator for a state that may be mixed, which baths and repetition need.

    `renewal` replaces the fresh parts, if the pulse is repeated and there are such.
    """

    renewal: Sparse | None = None

    def repeatable(self) -> "MixedState":
        return self

    def by_level(self, costate: Array, part: str) -> tuple[Array, Array]:
        """For each level of a part with a cutoff, the mean of an operator over the basis states
        that can occur, and a bound on it in any state. The operator is given as a co-state."""
        raise NotImplementedError

    def repetition(self, setup: Setup) -> Repetition:
        """Carriers start anew with each pass, so a rotating frame is turned back between two."""
        turn = setup.carrier * (setup.duration + setup.hold)
        angle = math.remainder(turn, 2 * math.pi)
        is_whole = abs(angle) <= 4 * math.ulp(turn)
        between = identity(self.size) if is_whole else self._turned(angle)
        between = between if self.renewal is None else self.renewal @ between
        trace, may_grow = self._conserved()
        renews = self.renewal is not None
        return Repetition(setup.repeat, self.start, between, trace, may_grow, turn, renews)

    def _whole_system(self, system: LinearSystem) -> LinearSystem:
        """The system's own equations, extended by whatever else the state vector holds."""
        return system

    @abstractmethod
    def _turned(self, angle: float) -> Sparse:
        """The map ρ ↦ exp(−i angle N) ρ exp(i angle N), for the observable "number"."""

    @abstractmethod
    def _conserved(self) -> tuple[Array, bool]:
        """The trace as a co-state, and whether the state may grow without bound."""
