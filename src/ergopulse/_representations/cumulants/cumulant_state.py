"""A state as the cumulants of its operator strings."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

from ergopulse._figures.capabilities import (
    ONLY_MOMENTS,
    Figure,
    ReducedState,
    Unavailable,
    ViewKind,
)
from ergopulse._figures.ergotropy import ViewErgotropy
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator, on_each, total
from ergopulse._network.site_operators import number
from ergopulse._propagation.polynomial.propagator import PolynomialPropagator, PolynomialSystem
from ergopulse._representations.common.representation import AnyPropagator, Representation
from ergopulse._representations.cumulants import equations
from ergopulse._representations.cumulants.closure import Closure
from ergopulse._representations.cumulants.figures import (
    ErgotropyOfCells,
    Mean,
    MemberState,
    cell_hamiltonian,
)
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Dynamics

DIVERGENCE = (
    "method.representation: the cumulants grow without bound, as they do where fluctuations are "
    "amplified or the system is unstable. Use fewer members in an exact representation, or "
    "another method.order"
)


class Cumulants(Representation):
    name = "cumulants"

    def __init__(
        self,
        dynamics: Dynamics,
        network: Network,
        closure: Closure,
        columns: Sequence[equations.Column],
        norms: Array,
    ) -> None:
        self.network, self.gap, self._closure = network, network.gap, closure
        self.start, self._terms = (
            equations.start_of(closure, network.groups),
            dynamics.hamiltonians(network),
        )
        rates = [equations.equations_of(closure, column) for column in columns]
        self._system = PolynomialSystem(rates, self.start, norms, equations.ceilings_of(closure))
        self._monomials = cache(self._system.monomials)
        groups = enumerate(network.groups)
        operators = {
            "energy": 1 / network.quantum * network.stored.where(bool),
            "number": network.number,
            "excitations": total(on_each(k, number(g.site.size), g.count) for k, g in groups),
        }
        self._means = {key: self._mean(one) for key, one in (operators | network.measured).items()}
        self.observables = dict(self._means)

    def _mean(self, operator: Operator) -> Mean:
        return Mean(equations.mean_of(self._closure, operator))

    @property
    def norms(self) -> Array:
        return self._system.norms

    def propagator(
        self, edges: Array, columns: int, error: float, *, threads: int = 1, splitting: float = 0.0
    ) -> AnyPropagator:
        return PolynomialPropagator(
            self._system, self._monomials(columns), edges, error, DIVERGENCE
        )

    def hamiltonians(self) -> Sequence[Figure]:
        return list(map(self._mean, self._terms))

    def changes(self, name: str) -> Sequence[Figure]:
        return list(map(self._means[name].change, self._system.equations))

    def charger_energy(self) -> Figure | None:
        energy = self.network.charger_energy
        return None if energy is None else self._mean(energy)

    def own_figure(self, name: str) -> Figure | None:
        if name == "collective_ergotropy":
            raise Unavailable(ONLY_MOMENTS)
        if name == "ergotropy":
            return ErgotropyOfCells(self._closure, ViewErgotropy("cells", self))
        return None

    def reduced_states(self, kind: ViewKind) -> Callable[[], Sequence[ReducedState]] | None:
        hamiltonian, cells = partial(cell_hamiltonian, self.network), self.network.cells
        return lambda: [MemberState(self._closure, k).as_a_cell(hamiltonian(k)) for k in cells]

    def is_lower_bound(self, state: Array) -> bool:
        return self.network.cell_count > 1

    def member_state(self, state: Array, angle: float) -> dict[str, Any]:
        raise Unavailable(ONLY_MOMENTS)
