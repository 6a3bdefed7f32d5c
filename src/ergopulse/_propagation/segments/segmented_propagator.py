"""A propagation in segments, with maps of the state between them.

    x(τ) = Λ_n U_n ⋯ Λ_1 U_1 x(0)

The co-state passes each map Λ by its transpose. Where a parameter θ changes a map, the gradient by
θ gains λ · (∂Λ/∂θ) x, with the state before the map and the co-state after it.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from itertools import pairwise
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ergopulse._propagation.segments.instants import Normalization, StateMap
from ergopulse._runtime.arrays import Array, StateGoal

# A search cannot follow an outcome that is less likely, as its propagation is rough.
_LEAST_PROBABILITY = 1e-6

_P = TypeVar("_P")


class Segment(Protocol):
    """A propagator from any state, which also gives the co-state at its start."""

    def final_state(self, pulse: Array, start: Array | None = None) -> Array: ...

    def pull_back(
        self, pulse: Array, goal: StateGoal, first: Array, /
    ) -> tuple[float, Array, Array]: ...


class Instants(Protocol):
    """A start, and the maps that a propagation may ask for by number."""

    start: Array
    normalization: Normalization | None

    def event_map(self, number: int) -> StateMap: ...


class Change(NamedTuple):
    """Maps at a point of a stencil, whose rise has this `weight` in the `slope` of that place."""

    instants: Instants
    weight: float
    place: int


class SegmentedPropagator:
    """`events` has the numbers of the maps at some of the `edges`, by the edge's number. The
    steps among the `idle` ones are dense exponentials of a `system`, and the others are propagated
    by what is made `for_edges`. `key` names what is to blame if no run is kept.

    A gradient adds to the `slopes` of a copy that is made `with_maps`.
    """

    def __init__(
        self,
        instants: Instants,
        edges: Array,
        events: Mapping[int, Sequence[int]],
        for_edges: Callable[[Array], Segment],
        idle: Mapping[int, Segment],
        key: str = "",
    ) -> None:
        self._instants, self._events, self._key = instants, events, key
        self._changes: Sequence[Change] = ()
        self.slopes = np.zeros(0)
        inner = {*events, *idle, *(row + 1 for row in idle)}
        self._bounds = sorted({0, len(edges) - 1} | {k for k in inner if k < len(edges)})
        self._segments, made = list[Segment](), dict[bytes, Segment]()
        for first, last in pairwise(self._bounds):
            own = edges[first : last + 1] - edges[first]
            # Segments that differ by the round-off of their times share a propagator.
            if (label := np.round(own / edges[-1], 14).tobytes()) not in made and first not in idle:
                even = np.linspace(0, own[-1], len(own))
                made[label] = for_edges(
                    even if np.abs(own - even).max() < 1e-15 * edges[-1] else own
                )
            self._segments.append(idle[first] if first in idle else made[label])

    def with_maps(self, instants: Instants, changes: Sequence[Change], slopes: Array) -> Self:
        other = copy(self)
        other._instants, other._changes, other.slopes = instants, changes, slopes
        return other

    def final_state(self, pulse: Array, start: Array | None = None) -> Array:
        state = self._instants.start if start is None else start
        state = self._passed(0, state)[-1]
        for (first, last), segment in zip(pairwise(self._bounds), self._segments, strict=True):
            state = self._passed(last, segment.final_state(pulse[first:last], state))[-1]
        return state

    def value_and_gradient(self, pulse: Array, goal: StateGoal) -> tuple[float, Array]:
        return self.pull_back(pulse, goal, self._instants.start)[:2]

    def pull_back(self, pulse: Array, goal: StateGoal, first: Array) -> tuple[float, Array, Array]:
        """A goal's value, and its gradients by the pulse and by the `first` state."""
        gradient, values, costate = np.zeros(pulse.shape), list[float](), np.zeros(0)

        def at_the_end(edge: int) -> StateGoal:
            def paired(state: Array) -> tuple[float, Array]:
                states, later = self._passed(edge, state), costate
                if not values:
                    value, later = goal(states[-1])
                    values.append(value)
                return 0.0, self._passed_back(edge, states, later)

            return paired

        opening = self._passed(0, first)
        for k, start in self._starts(pulse, opening[-1], 0, len(self._segments)):
            rows = slice(*self._bounds[k : k + 2])
            _, gradient[rows], costate = self._segments[k].pull_back(
                pulse[rows], at_the_end(rows.stop), start
            )
        return values[0], gradient, self._passed_back(0, opening, costate)

    def _starts(
        self, pulse: Array, state: Array, low: int, high: int
    ) -> Iterator[tuple[int, Array]]:
        """The first states of some segments, the last first. Of many large ones, few are kept."""
        stride = 1 if (high - low) * state.nbytes < 2**27 else math.isqrt(high - low)
        kept = [(low, state)]
        for k in range(low, low + (high - low - 1) // stride * stride):
            rows = slice(*self._bounds[k : k + 2])
            state = self._passed(rows.stop, self._segments[k].final_state(pulse[rows], state))[-1]
            kept += [(k + 1, state)] if (k + 1 - low) % stride == 0 else []
        for k, start in reversed(kept):
            if stride == 1:
                yield k, start
            else:
                yield from self._starts(pulse, start, k, min(k + stride, high))

    def _passed(self, edge: int, state: Array) -> list[Array]:
        """The state at an edge, and after each normalisation and map there."""
        states, normalization = [state], self._instants.normalization
        if normalization is not None:
            states.append(normalization(state[None], self._key)[0])
        for number in self._events.get(edge, ()):
            states.append(self._instants.event_map(number)(states[-1][None])[0])
            if normalization is not None:
                states.append(normalization(states[-1][None], self._key, _LEAST_PROBABILITY)[0])
        return states

    def _passed_back(self, edge: int, states: list[Array], costate: Array) -> Array:
        normalization, states = self._instants.normalization, states.copy()
        for number in reversed(self._events.get(edge, ())):
            if normalization is not None:
                states.pop()
                costate = normalization.pulled_back(states[-1], costate)
            after = states.pop()
            for other, weight, place in self._changes:
                rise = other.event_map(number)(states[-1][None])[0] - after
                self.slopes[place] += weight * (costate @ rise)
            costate = self._instants.event_map(number).transposed(costate[None])[0]
        return costate if normalization is None else normalization.pulled_back(states[0], costate)


def with_maps(propagator: _P, instants: Instants, changes: Sequence[Change], slopes: Array) -> _P:
    """Any propagator with other maps, if it has such."""
    other = getattr(propagator, "with_maps", None)
    return propagator if other is None else other(instants, changes, slopes)
