"""How large a state in a Hilbert space would be, counted without building it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from ergopulse._baths.mode_prices import state_counts
from ergopulse._network.network import DIAGONAL_STARTS, Network
from ergopulse._network.sectors import commutes_with_parity, stays_diagonal
from ergopulse._representations.common.bath_fits import prices_of
from ergopulse._representations.common.cost import HUGE, Size, entries_in_a_row
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.reductions.reduction import Reduction
from ergopulse._representations.reductions.state_counts import counts_of

# Up to so many entries of the Hamiltonian, a stored generator is faster than applying that to the
# state. If excitations are conserved it keeps only the few elements that can be reached.
_STORED_KET, _STORED_DENSITY, _STORED_IF_CONSERVED = 10_000, 200, 2500
# In sectors it is faster at any size, if it keeps no more than this share of the elements.
_STORED_UP_TO_A_SHARE = 0.25
# A mixed state of a closed system is a set of kets, if they are at most this share of the states.
_KETS_UP_TO_A_SHARE = 0.25
# With a parity it keeps half of them, and is faster while that stays in the cache.
_STORED_WITH_PARITY = 200_000
# Krotov's iterates differ for a ket, so the paper's density matrix is kept while it is cheap.
_DENSITY_PREFERRED_UP_TO = 128
# To diagonalise the battery's part of a density matrix, for each cube of the whole one's side.
_SECONDS_A_CUBE = 1e-10

StateForm = Literal["ket", "kets", "density matrix", "low rank"]


@dataclass(frozen=True, kw_only=True)
class HilbertSize(Size):
    """The size of a state of some `form`, in a space of so many `states`, with so many `jumps`.

    It is `rank` kets at most, unless it is a density matrix.
    """

    form: StateForm
    states: float
    jumps: int
    rank: int

    @property
    def has_series(self) -> bool:
        return not self.is_compressed


@lru_cache(maxsize=256)
def size_of(reduction: Reduction, cutoffs: Cutoffs, stored: bool = False) -> HilbertSize:
    """The cheapest form of the state. `stored` asks for a stored generator, as Krotov's needs."""
    network, filling = reduction.network, _filling(reduction)
    entries = entries_in_a_row(network, filling)
    jumps = len(network.jumps)
    for k, group in enumerate(network.groups):
        jumps += len(group.site.jumps) * (3 if k in reduction.blocks else 1)
    counts, sectors = counts_of(reduction, cutoffs), reduction.sectors
    order = float(min(reduction.symmetry.order, int(HUGE)))
    # Most orbits have as many configurations as there are permutations.
    share = min((1 + order / max(counts.inside, 1) ** 0.5 / 2) / order, 1.0) if order > 1 else 1.0
    states = min(counts.states * share, HUGE)
    elements = min(counts.elements * share**2, HUGE)
    diagonal = min(counts.diagonal_elements * share**2, HUGE)
    configurations = counts.outside + counts.inside
    if sectors and not sectors.is_diagonal:  # the battery's state may take a table of all pairs
        configurations += counts.outside * counts.inside * share

    def size(form: StateForm, is_stored: bool, coordinates: float, rank: int = 1) -> HilbertSize:
        is_matrix = form == "density matrix"
        # Only a share of the jumps acts on a typical state.
        active = min(2 * filling, 1.0) if filling and is_matrix else 1.0
        return HilbertSize(
            coordinates,
            coordinates * ((2 if is_matrix and is_stored else 1) * entries + active * jumps + 2),
            is_stored,
            is_compressed=form == "low rank",
            sample_seconds=_SECONDS_A_CUBE * coordinates**1.5 if is_matrix and not is_stored else 0,
            operator_entries=states * entries,
            operator_bytes=100 * states * entries + 80 * configurations,
            form=form,
            states=states,
            jumps=jumps,
            rank=rank,
        )

    if network.baths:
        # Each quantum of an auxiliary matrix ties it to one below, and that one to it.
        ties = 2 * cutoffs.depth * max(len(operator.strings) for operator in network.bath_operators)
        entries += ties / 2 if (prices := prices_of(network, cutoffs)) else min(states, 8)
        is_global = any(bath.approximation == "global" for bath in network.baths)
        if is_global and not network.conserves(network.drift):  # its eigenstates mix all states
            entries += elements / 4
        matrices = min(float(state_counts(prices, cutoffs.depth)[0, -1]), HUGE)
        return size("density matrix", True, min(elements * matrices, HUGE))
    stored |= network.needs_a_generator
    is_unitary = network.is_closed and not network.maps_its_passes and not reduction.blocks
    if is_unitary and network.starts_pure and not (stored and states <= _DENSITY_PREFERRED_UP_TO):
        states /= 1 if reduction.parity is None else 2
        return size("ket", stored or states * entries <= _STORED_KET, 2 * states)
    if cutoffs.rank and not (reduction.blocks or stored or network.events):
        return size("low rank", False, 2 * states * cutoffs.rank, cutoffs.rank)
    is_diagonal = sectors.is_diagonal if sectors else _stays_diagonal(network)
    most = _STORED_IF_CONSERVED if is_diagonal else _STORED_DENSITY
    if_stored = size("density matrix", True, diagonal)
    saves = diagonal <= _STORED_UP_TO_A_SHARE * elements and if_stored.fits
    if stored or reduction.blocks or states * entries <= most or saves:
        return if_stored
    if not is_unitary and commutes_with_parity(network) and elements <= _STORED_WITH_PARITY:
        return size("density matrix", True, elements / 2)
    if (
        is_unitary
        and (rank := _rank_of_the_start(network, cutoffs)) <= _KETS_UP_TO_A_SHARE * states
    ):
        return size("kets", False, 2 * states * rank, int(rank))
    return size("density matrix", False, elements)


def _rank_of_the_start(network: Network, cutoffs: Cutoffs) -> float:
    """A bound on it. No members of a mixed start are grouped, as they would need blocks."""
    mixed = [group for group in network.groups if not group.site.start.is_pure]
    logarithm = sum(math.log(cutoffs.levels_of(group)) for group in mixed)
    return math.inf if network.start is not None or logarithm > 30 else round(math.exp(logarithm))


def _stays_diagonal(network: Network) -> bool:
    """Whether the state never has coherence between different numbers of excitations."""
    if network.timed_events:  # no coordinates are then left out but by these labels
        return stays_diagonal(network)
    return (
        network.can_rotate
        and all(map(network.conserves, (*network.controls, network.stored)))
        and network.conserves(network.start_hamiltonian)
        and all(group.site.rotates for group in network.groups)
        and all(
            group.site.start.kind in (*DIAGONAL_STARTS, "dicke", "gibbs")
            for group in network.groups
        )
    )


def _filling(reduction: Reduction) -> float | None:
    """In sectors, the share of the lone members that is excited in a typical state."""
    sizes = [group.site.size for group in reduction.network.groups if group.count == 1]
    if reduction.sectors is None or not sizes:
        return None
    are_qubits = set(sizes) == {2} and len(sizes) == len(reduction.network.groups)
    typical = max(len(sizes) / 2, reduction.sectors.lowest if are_qubits else 0)
    return min(typical, reduction.sectors.highest) / len(sizes)
