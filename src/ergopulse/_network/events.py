"""What happens to a network in an instant: a completely positive map of its state.

    unitary    ρ ↦ U ρ U†,  U = exp(−iO)
    kraus      ρ ↦ Σ K ρ K†
    measure    ρ ↦ Σ_m U_m P_m ρ P_m U_m†, over the eigenvalues m of an operator, or one kept
    reset      ρ ↦ (the start of some members) ⊗ (the trace of ρ over them)

Wiseman and Milburn, Quantum Measurement and Control (Cambridge, 2010).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal

from ergopulse._network.operator_strings import Operator

EventKind = Literal["unitary", "kraus", "measure", "reset"]


@dataclass(frozen=True)
class Event:
    """`maps` are applied one after another, as for each member. Each is given by its operators:

    - O, for a unitary;
    - the Kraus operators;
    - the measured operator, then the O of the feedback after each of the `outcomes`;
    - for a reset, the number operator of its members, which tells them from all others.

    Only the runs with the outcome `keep` count, if there is one. The reset of the fresh parts
    comes `between_passes`, and at no time of the timeline.
    """

    key: str
    kind: EventKind
    maps: tuple[tuple[Operator, ...], ...]
    outcomes: tuple[float, ...] = ()
    keep: float | None = None
    between_passes: bool = False

    @property
    def operators(self) -> tuple[Operator, ...]:
        return tuple(chain(*self.maps))

    @property
    def groups(self) -> frozenset[int]:
        return frozenset(k for op in self.operators for string in op.strings for k, _ in string)

    @property
    def named_outcomes(self) -> tuple[float, ...]:
        return self.outcomes if self.keep is None else (*self.outcomes, self.keep)

    def converted(self, convert: Callable[[Operator], Operator]) -> "Event":
        return replace(self, maps=tuple(tuple(map(convert, own)) for own in self.maps))
