"""A network as operators on (everything else) ⊗ (the battery)."""

import sys
from collections import defaultdict
from copy import copy
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ergopulse._figures.capabilities import Unavailable
from ergopulse._network.degrees import site_jumps
from ergopulse._network.network import State
from ergopulse._network.operator_strings import (
    Operator,
    OperatorString,
    charge,
    exchange_sign,
    is_odd,
)
from ergopulse._network.site_operators import SiteOperator
from ergopulse._representations.bases import member_states
from ergopulse._representations.bases.battery_spectrum import Spectrum, battery_spectrum, lowest_ket
from ergopulse._representations.bases.joint_basis import JointBasis
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._representations.bases.start_state import gibbs_factor, given_factor, start_factor
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.common.sparse_matrices import (
    diagonal,
    from_entries,
    is_diagonal,
    shifted,
    transposed,
    unit_matrix,
)
from ergopulse._representations.hilbert import views
from ergopulse._representations.hilbert.bath_jumps import bath_jumps
from ergopulse._representations.reductions.reduction import SIDES, Reduction
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Dynamics

# Erasing coherence needs the whole eigenbasis of the battery's Hamiltonian.
_DIAGONALISED_UP_TO = 2500
# Levels that differ by this share of the largest are one.
DEGENERATE = 1e-10
# The battery's fermions come after the others, so an odd product of them has its string on those.
_LATER_FERMION = ((sys.maxsize, SiteOperator(0, 1, True, True)),)
_TOO_MANY_STATES = "it needs more eigenstates of the stored terms than can be found"


class Operators:
    """The sparse matrices of a network, in the basis `joint`: `outer` ⊗ `inner`, or a part.

    `inner` is the battery's basis, and `outer` that of all other members.
    `hamiltonians` are the drift and each time-dependent term. The initial state is ρ₀ = FF†,
    with F = `start`.
    `spectrum` has the battery's levels from zero, in units of the network's `quantum`, and enough
    of them for a state of rank `rank`. With a `parity`, only the states that have it are kept.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        reduction: Reduction,
        cutoffs: Cutoffs,
        rank: float,
        parity: int | None = None,
    ) -> None:
        self.reduction, self.network = reduction, reduction.network
        self.outer = reduction.basis(cutoffs, battery=False)
        self.inner = reduction.basis(cutoffs, battery=True)
        self.joint = JointBasis(self.outer, self.inner, reduction.sectors, parity)
        self.size = self.joint.size
        self._target, self._cutoffs, self._term_of = dynamics.target, cutoffs, dynamics.term_of
        network = self.network

        self._battery_rank = self.joint.battery_rank(rank)
        self.spectrum, self.stored = self._battery_energy()
        self.hamiltonians = tuple(map(self.matrix, dynamics.hamiltonians(network)))
        self.jumps, self._shifts = self.jumps_of(0)
        self.bath_jumps = bath_jumps(network, self.matrix, dynamics.carrier)
        self.jumps += self.bath_jumps
        # A stage has other eigenstates, and so other global jumps. They go by its switch's column.
        self.staged_bath_jumps: dict[int, list[Sparse]] = {}
        if any(bath.approximation == "global" for bath in network.baths):
            for column, switch in dynamics.switches(network).items():
                self.staged_bath_jumps[column] = bath_jumps(
                    network, self.matrix, dynamics.carrier, switch
                )
        self.start = self._start()

    def measuring(self, reduction: Reduction) -> "Operators":
        """The same dynamics, with the battery's energy and the observables of another network."""
        other = copy(self)
        other.reduction, other.network = reduction, reduction.network
        other.spectrum, other.stored = other._battery_energy()
        for name in ("cell_views", "dicke_view"):
            vars(other).pop(name, None)
        return other

    def _battery_energy(self) -> tuple[Spectrum, Sparse]:
        network = self.network
        spectrum = battery_spectrum(network, self._cutoffs, self._battery_rank)
        stored = shifted(self.inner.matrix(network.stored), -spectrum.levels[0])
        stored.data = stored.data / network.quantum
        return spectrum.from_zero(network.quantum), stored

    def jumps_of(self, column: int) -> tuple[list[Sparse], list[Sparse]]:
        """The jumps of one column, and their shifts. The drift is column 0."""
        network, shifts, term = self.network, [], self._term_of(column)
        jumps = list(map(self.matrix, network.jumps_of(column, term)))
        for basis in (self.outer, self.inner):
            for k, group_basis in basis.group_bases.items():
                site = group_basis.group.site
                if local := site.jumps_of(column, term):
                    jumps += [self._of_group(basis, k, jump) for jump in group_basis.jumps(local)]
                    if (shift := group_basis.shift(local)) is not None:
                        shifts.append(self._of_group(basis, k, shift))
        return jumps, shifts

    @property
    def generating(self) -> tuple[Sparse, ...]:
        """The Hamiltonians that go with `jumps`: they generate the dynamics.

        A permutation-invariant basis makes its jumps traceless, and a jump's trace acts as a
        Hamiltonian. That part, its `shift`, is added to the drift here.
        """
        return sum(self._shifts, self.hamiltonians[0]), *self.hamiltonians[1:]

    def levels_for(self, states: float) -> Spectrum:
        """The levels as in `spectrum`, for a state of higher rank."""
        if self.spectrum.counts.sum() >= states:
            return self.spectrum
        try:
            spectrum = battery_spectrum(self.network, self._cutoffs, states)
        except InputError:
            raise Unavailable(_TOO_MANY_STATES) from None
        return spectrum.from_zero(self.network.quantum)

    def eigenstates(self) -> tuple[Array, Array | None]:
        """The battery's levels, and their states as columns, or None if those are its basis."""
        if is_diagonal(stored := self.stored):
            return stored.diagonal().real, None
        if self.inner.size > _DIAGONALISED_UP_TO:
            raise Unavailable(_TOO_MANY_STATES)
        ends = pairwise([0, *np.cumsum(self.inner.sizes)])
        spectra = [np.linalg.eigh(stored[a:b, a:b].toarray()) for a, b in ends]
        levels = np.concatenate([energies for energies, _ in spectra])
        return levels, block_diag(*(kets for _, kets in spectra))

    def eigenspaces(self) -> tuple[Array | None, list[Array], list[Array]]:
        """The columns of `eigenstates`; for each size of eigenspace, a row of indices for each; and
        the copies that each row stands for."""
        (levels, axes), inner = self.eigenstates(), self.inner
        sectors = np.repeat(range(len(inner.sizes)), inner.sizes)
        # Coherence within a degenerate level is kept: no basis of that level is special.
        order = np.lexsort([levels, sectors])
        steps = np.abs(np.diff(levels[order], prepend=np.inf)) > DEGENERATE * np.abs(levels).max()
        firsts = np.flatnonzero(steps | (np.diff(sectors, prepend=-1) != 0))
        sizes = np.diff(firsts, append=inner.size)
        sets = [order[firsts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
        return axes, sets, [inner.copies[sectors[rows[:, 0]]] for rows in sets]

    def matrix(self, operator: Operator) -> Sparse:
        by_outer: dict[OperatorString, dict[OperatorString, complex]] = defaultdict(dict)
        for string, value in operator.strings.items():
            outside = tuple(pair for pair in string if pair[0] in self.outer.group_bases)
            inside = tuple(pair for pair in string if pair[0] in self.inner.group_bases)
            if odd := [k for k, one in (*outside, *inside) if one.is_odd]:
                value *= exchange_sign(odd)
                outside += _LATER_FERMION if is_odd(inside) else ()
            by_outer[outside][inside] = value
        # The terms that are the identity on the battery are summed, for one Kronecker product.
        alone = {w: by_outer.pop(w)[()] for w in list(by_outer) if w and set(by_outer[w]) == {()}}
        pairs = [({w: 1 + 0j}, inside) for w, inside in by_outer.items()]
        if alone:
            pairs.append((alone, {(): 1}))
        sides = [(self.outer.of_strings(a), self.inner.of_strings(b)) for a, b in pairs]
        if operator.matrix is None:
            return self.joint.operator(sides)
        return self.joint.operator(sides) + operator.matrix[self.user_order][:, self.user_order]

    def on_battery(self, matrix: Sparse) -> Sparse:
        """A matrix in the battery's basis, as one on all members."""
        return self.joint.operator([(unit_matrix(self.outer.size), matrix)])

    def observables(self) -> dict[str, Sparse]:
        """The matrices of the observables that `Representation` lists, except the fidelity."""
        bases = self.joint.group_bases
        rotating = {k: basis.excitations for k, basis in bases.items() if basis.group.site.rotates}
        matrices = {
            "energy": self.on_battery(self.stored),
            "number": diagonal(self._summed(rotating)),
            "excitations": diagonal(self._summed({k: b.excitations for k, b in bases.items()})),
        }
        for name, operator in self.network.measured.items():
            matrices[name] = self.matrix(self.reduction.symmetry.averaged(operator))
        cut_off = {k: basis for k, basis in bases.items() if basis.group.site.looks_cut_off}
        leaking = {k: basis for k, basis in bases.items() if basis.group.site.leaks}
        marks = {
            "leakage": {k: basis.reaches(2) for k, basis in leaking.items()},
            "top_level": {k: basis.excitations == basis.levels - 1 for k, basis in cut_off.items()},
        }
        marked = {name: self._summed(flags) > 0 for name, flags in marks.items() if flags}
        return matrices | {name: diagonal(states.astype(float)) for name, states in marked.items()}

    def edges(self) -> dict[str, Array]:
        """For each cutoff, the basis states from which a term or a jump leads beyond it."""
        network, views = self.network, {}
        jumps = *network.jumps, *site_jumps(network), *network.bath_operators
        jumps += (*network.event_terms, *network.kraus_operators)
        strings = [string for term in (*network.hamiltonians, *jumps) for string in term.strings]
        factors = [factor for string in strings for factor in string]
        for part, levels in self._cutoffs.levels:
            if self.joint.sectors and levels > self.joint.sectors.highest:
                continue
            bases = {k: v for k, v in self.joint.group_bases.items() if v.group.part == part}
            # A term |i⟩⟨j| lies within the first cutoff, so only b†ᵖbᵠ can cross it.
            charges = (one.charge for k, one in factors if k in bases and not one.is_level)
            top = levels - max(charges, default=0)
            views[part] = self._summed({k: b.reaches(top) for k, b in bases.items()}) > 0
        sides = zip(SIDES, (self.outer, self.inner), self._cutoffs.excitations, strict=True)
        for side, basis, most in sides:
            if most is not None:
                bases = dict(basis.group_bases)
                charges = (charge(pair for pair in s if pair[0] in bases) for s in strings)
                excitations = self._summed({k: b.excitations for k, b in bases.items()})
                views[side] = excitations > most - max(charges, default=0)
        return views

    def target_rows(self) -> Sparse | None:
        """The matrix A for which the fidelity is ⟨A†A⟩, or None if there is no target."""
        if (ket := self._target_ket()) is None:
            return None
        # Oscillators aim at |0⟩|α⟩. Any other charger is traced out.
        empty = {
            k: (group_basis.excitations == 0).astype(float)
            for k, group_basis in self.outer.group_bases.items()
            if self._target is not None and group_basis.group.site.is_oscillator
        }
        outside, inside = self.joint.pairs
        values = self.outer.product_of(empty)[outside] * ket.conj()[inside]
        return from_entries(outside, np.arange(self.size), values, (self.outer.size, self.size))

    @cached_property
    def cell_views(self) -> tuple[views.CellView, ...]:
        return views.cell_views(self.reduction, self.inner)

    @cached_property
    def dicke_view(self) -> views.DickeView:
        return views.dicke_view(self.network, self.joint)

    @cached_property
    def user_order(self) -> Array:
        """For each state here, its number in the user's order of members."""
        sizes = [self.joint.group_bases[k].size for k in range(len(self.network.groups))]
        order = [*self.outer.group_bases, *self.inner.group_bases]
        return np.arange(self.size).reshape(sizes).transpose(order).ravel()

    def _summed(self, values: dict[int, Array]) -> Array:
        """For each state, the sum of the values that go with some groups' states."""
        return self.joint.added(self.outer.sum_of(values), self.inner.sum_of(values)).astype(float)

    def _of_group(self, basis: Basis, group: int, matrix: Sparse) -> Sparse:
        on_side = basis.summed([(1, [(group, transposed(matrix))])])
        if basis is self.inner:
            return self.on_battery(on_side)
        return self.joint.operator([(on_side, unit_matrix(self.inner.size))])

    def _start(self) -> Sparse:
        if (given := self.network.start) is not None:
            return given_factor(given.matrix)[self.user_order]
        return start_factor(self.network, self.joint, self._battery_start())

    def _battery_start(self) -> Sparse:
        start = self.network.groups[self.network.cells[0]].site.start
        if not start.is_of_the_battery:
            return self.inner.start()
        if start.kind == "gibbs":
            copies = np.repeat(self.inner.copies, self.inner.sizes)
            return gibbs_factor(self.stored, copies, start.value.real / self.network.quantum)
        _, ket, is_nondegenerate = lowest_ket(self.stored)
        if not is_nondegenerate or self.spectrum.counts[0] > 1:
            raise InputError(
                'start: the battery\'s lowest level is degenerate, so "lowest" is no one state; '
                "add a small stored field that decides"
            )
        return sparse.csr_array(ket[:, None])

    def _target_ket(self) -> Array | None:
        if (given := self.network.target) is not None and given.matrix is not None:
            return given.matrix.toarray()[:, 0]
        if self.network.stored.matrix is not None:  # only its highest level says what full is
            _, ket, is_nondegenerate = lowest_ket(-self.stored)
            return ket if is_nondegenerate and len(ket) > 1 else None
        wanted = {}
        for k, group_basis in self.inner.group_bases.items():
            if self._target is None and group_basis.group.site.full is None:
                return None
            full = State("fock", group_basis.group.site.full or 0)
            state = full if self._target is None else State("coherent", self._target)
            wanted[k] = group_basis.ket(member_states.amplitudes(state, group_basis.levels))
        return self.inner.ket(wanted)
