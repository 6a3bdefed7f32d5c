"""What is read from cumulants: polynomials in them, and the states of single members."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ergopulse._figures.capabilities import ReducedState
from ergopulse._figures.ergotropy import Checkable, SumOverViews
from ergopulse._network import site_operators
from ergopulse._network.network import Network
from ergopulse._network.site_operators import SiteOperator, collected
from ergopulse._propagation.polynomial.propagator import Polynomial
from ergopulse._representations.cumulants.closure import Closure
from ergopulse._runtime.arrays import Array


def entries(states: Array) -> Array:
    return np.ascontiguousarray(states).view(complex)


class Mean:
    """The real part of a polynomial in the state's entries."""

    def __init__(self, polynomial: Polynomial) -> None:
        self._polynomial = polynomial

    def values(self, states: Array) -> Array:
        rows, terms = entries(states), self._polynomial.items()
        return sum(((x * rows[:, at].prod(1)).real for at, x in terms), np.zeros(len(rows)))

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        row, slopes = entries(state), np.zeros(len(state) // 2, complex)
        for entry, others, x in self._slopes():
            slopes[entry] += x * row[list(others)].prod()
        return float(self.values(state[None])[0]), slopes.conj().view(float)

    def change(self, equations: Sequence[Polynomial]) -> "Mean":
        terms = (
            (tuple(sorted(others + at)), x * y)
            for entry, others, x in self._slopes()
            for at, y in equations[entry].items()
        )
        return Mean(collected(terms))

    def _slopes(self) -> list[tuple[int, tuple[int, ...], complex]]:
        terms = self._polynomial.items()
        return [(i, at[:n] + at[n + 1 :], x) for at, x in terms for n, i in enumerate(at)]


class MemberState:
    """The density matrix of each member of a group that has finitely many levels."""

    def __init__(self, closure: Closure, group: int) -> None:
        size, self.count = closure.members.sizes[group], closure.members.counts[group]
        assert size is not None
        self._size, pairs = size, list(product(range(size), repeat=2))[1:]
        # ⟨a|ρ|b⟩ is the mean of |b⟩⟨a|.
        self._places = [closure.numbers[((group, SiteOperator(b, a, True)),)] for a, b in pairs]

    def matrices(self, states: Array) -> Array:
        flat = np.pad(entries(states)[:, self._places] / self.count, ((0, 0), (1, 0)))
        flat[:, 0] = 1 - flat[:, :: self._size + 1].sum(1)
        return flat.reshape(-1, self._size, self._size)

    def weights(self, states: Array) -> Array:
        """The ascending eigenvalues. The small ones are found again without the largest, whose
        round-off would be many quanta among 10¹⁸ members."""
        weights, kets = np.linalg.eigh(matrices := self.matrices(states))
        others = kets[..., :-1]
        weights[:, :-1] = np.linalg.eigvalsh(others.conj().transpose(0, 2, 1) @ matrices @ others)
        return weights

    def costate(self, state: Array, witness: Array) -> Array:
        slopes = np.zeros(len(state) // 2, complex)
        slopes[self._places] = (witness - witness[0, 0] * np.eye(self._size)).T.ravel()[1:]
        return slopes.conj().view(float) / self.count

    def as_a_cell(self, hamiltonian: Array) -> ReducedState:
        def spectra(states: Array) -> tuple[Array, Array]:
            energies = np.einsum("ab,tba->t", hamiltonian, self.matrices(states)).real
            return energies, self.weights(states)

        falling = np.linalg.eigvalsh(hamiltonian)[::-1]
        return ReducedState(
            lambda: hamiltonian, falling, self.count, self.matrices, spectra, self.costate
        )


def cell_hamiltonian(network: Network, group: int) -> Array:
    """In quanta, from the energy of the level 0."""
    site = network.groups[group].site
    matrix = site_operators.matrix(site.energy or (), site.size or 0) / network.quantum
    return matrix - matrix[0, 0] * np.eye(len(matrix))


class ErgotropyOfCells(Checkable):
    """The cells' ergotropy as a lower bound on the battery's. It checks every member's state."""

    def __init__(self, closure: Closure, of_cells: SumOverViews) -> None:
        self._of_cells, sizes = of_cells, list(enumerate(closure.members.sizes))
        self._members = [MemberState(closure, k) for k, size in sizes if size]
        spreads = (((k, SiteOperator(1, 1)),) for k, size in sizes if not size)
        self._spreads = [closure.numbers[one] for one in spreads if one in closure.numbers]

    def values(self, states: Array) -> Array:
        return self._of_cells.values(states)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        return self._of_cells.value_and_costate(state)

    def with_defects(self, states: Array) -> tuple[Array, Array, Array]:
        negative = sum(one.count * one.weights(states).clip(max=0).sum(1) for one in self._members)
        negative += entries(states)[:, self._spreads].real.clip(max=0).sum(1)
        return self.values(states), np.ones(len(states)), -negative
