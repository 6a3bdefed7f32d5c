"""How large a representation would be, counted without building it."""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

from ergopulse._baths.mode_prices import state_counts
from ergopulse._network.network import Group, Network
from ergopulse._network.site_operators import SiteOperator
from ergopulse._representations.common.bath_fits import fits_of, prices_of
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.reductions.reduction import Reduction
from ergopulse._representations.reductions.state_counts import HUGE, counts_of
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError

# Up to so many entries of the Hamiltonian, a stored generator is faster than applying that to the
# state. If excitations are conserved it keeps only the few elements that can be reached.
_STORED_KET, _STORED_DENSITY, _STORED_IF_CONSERVED = 10_000, 200, 2500
# In sectors it is faster at any size, if it keeps no more than this share of the elements.
_STORED_UP_TO_A_SHARE = 0.25
# Krotov's iterates differ for a ket, so the paper's density matrix is kept while it is cheap.
_DENSITY_PREFERRED_UP_TO = 128
# The peak while a generator is built and packed, for each of its entries.
_BYTES_PER_ENTRY = 200
_DIAGONAL_STARTS = ("ground", "fock", "thermal", "dicke", "own gibbs", "gibbs")

StateForm = Literal["moments", "ket", "density matrix", "low rank"]


class Size(NamedTuple):
    """The form of a state, and the counts that set its cost.

    `is_stored` says whether its generator is stored. `states` is the dimension of the Hilbert
    space, and `configurations` counts the states of its two factors before link symmetries.
    `coordinates` is the length of the real state vector, and `entries` is about how many a row of
    the Hamiltonian has. Of the `jumps`, the share `active` acts on a typical state.
    """

    form: StateForm
    is_stored: bool
    states: float
    configurations: float
    coordinates: float
    entries: float
    jumps: int
    active: float = 1.0

    @property
    def work(self) -> float:
        """Roughly the multiplications in one application of the generator."""
        doubled = 2 if self.form == "density matrix" and self.is_stored else 1
        return self.coordinates * (doubled * self.entries + self.active * self.jumps + 2)

    @property
    def memory(self) -> float:
        operators = 100 * self.states * self.entries + 80 * self.configurations
        if self.is_stored:
            return _BYTES_PER_ENTRY * self.work + operators
        return 8 * 60 * self.coordinates + operators


@lru_cache(maxsize=256)
def size_of(reduction: Reduction, cutoffs: Cutoffs, *, stored: bool = False) -> Size:
    """The size of a representation. `stored` asks for a stored generator, as Krotov's needs."""
    network = reduction.network
    entries = _entries_in_a_row(reduction)
    jumps = len(network.jumps) + sum(
        len(group.site.jumps) * (3 if k in reduction.blocks else 1)
        for k, group in enumerate(network.groups)
    )
    memory = bath_mode_count(network, cutoffs)
    if reduction.is_moments:
        modes = sum(min(group.count, 2) for group in network.groups) + (memory + 1) // 2
        return Size(
            "moments", True, 0, 0, (2 * modes + 1) * (modes + 1), 8 * entries / modes + 8, 0
        )
    counts, sectors = counts_of(reduction, cutoffs), reduction.sectors
    order = float(min(reduction.symmetry.order, int(HUGE)))
    # Most orbits have as many configurations as there are permutations.
    share = min((1 + order / max(counts.inside, 1) ** 0.5 / 2) / order, 1.0) if order > 1 else 1.0
    states = min(counts.states * share, HUGE)
    elements, diagonal = (min(count * share**2, HUGE) for count in counts[-2:])
    configurations = counts.outside + counts.inside
    if sectors and not sectors.is_diagonal:  # the battery's state may take a table of all pairs
        configurations += counts.outside * counts.inside * share

    filling = _filling(reduction)

    def size(form: StateForm, is_stored: bool, coordinates: float) -> Size:
        active = min(2 * filling, 1.0) if filling and form == "density matrix" else 1.0
        return Size(form, is_stored, states, configurations, coordinates, entries, jumps, active)

    if network.baths:
        # Each quantum of an auxiliary matrix ties it to one below, and that one to it.
        ties = 2 * cutoffs.depth * max(len(own.strings) for own in network.bath_operators)
        entries += ties / 2 if memory else min(states, 8)
        is_global = any(bath.approximation == "global" for bath in network.baths)
        if is_global and not network.conserves(network.drift):  # its eigenstates mix all states
            entries += elements / 4
        matrices = min(float(state_counts(prices_of(network, cutoffs), cutoffs.depth)[0, -1]), HUGE)
        return size("density matrix", True, min(elements * matrices, HUGE))
    stored |= network.needs_a_generator
    if reduction.is_pure and not (stored and states <= _DENSITY_PREFERRED_UP_TO):
        return size("ket", stored or states * entries <= _STORED_KET, 2 * states)
    if cutoffs.rank and not reduction.blocks and not stored:
        return size("low rank", False, 2 * states * cutoffs.rank)
    is_diagonal = sectors.is_diagonal if sectors else _stays_diagonal(network)
    most = _STORED_IF_CONSERVED if is_diagonal else _STORED_DENSITY
    if_stored = size("density matrix", True, diagonal)
    saves = diagonal <= _STORED_UP_TO_A_SHARE * elements and fits(if_stored)
    if stored or reduction.blocks or states * entries <= most or saves:
        return if_stored
    return size("density matrix", False, elements)


def bath_mode_count(network: Network, cutoffs: Cutoffs) -> int:
    return sum(fit.modes for fit in fits_of(network, cutoffs))


def fits(size: Size) -> bool:
    return size.memory <= 0.8 * limits.memory_bytes()


def refuse_if_too_large(reduction: Reduction, size: Size) -> None:
    if fits(size):
        return
    advice = {
        "full": "Like cells with even links need far less space, a system without noise needs "
        "only a ket, and fewer cells or levels need less",
        "blocks": "Without noise of their own, the cells need only the Dicke basis",
    }.get(reduction.name, "Use fewer cells or levels")
    if reduction.network.exact_baths:
        advice = (
            'That is with the baths\' memory: use fewer cells or baths, or approximation = "local"'
        )
    raise InputError(
        f"the problem is too large: its {reduction.name} representation has "
        f"{format_count(size.coordinates)} coordinates and needs about "
        f"{format_count(size.memory / 2**30 + 1)} "
        f"GB, where {limits.memory_bytes() / 2**30:.3g} GB are available. {advice}"
    )


def format_count(count: float) -> str:
    """A count as text for a message: in full below 10¹², and else as a power of ten."""
    if count < 1e12:
        return f"{count:,.0f}"
    return f"{'over ' * (count >= HUGE)}10^{math.log10(count):.0f}"


def _stays_diagonal(network: Network) -> bool:
    """Whether the state never has coherence between different numbers of excitations."""
    return (
        network.can_rotate
        and all(map(network.conserves, (*network.controls, network.stored)))
        and all(group.site.rotates for group in network.groups)
        and all(group.site.start.kind in _DIAGONAL_STARTS for group in network.groups)
    )


def _filling(reduction: Reduction) -> float | None:
    """In sectors, the share of the lone members that is excited in a typical state."""
    sizes = [group.site.size for group in reduction.network.groups if group.count == 1]
    if reduction.sectors is None or not sizes:
        return None
    are_qubits = set(sizes) == {2} and len(sizes) == len(reduction.network.groups)
    typical = max(len(sizes) / 2, reduction.sectors.lowest * are_qubits)
    return min(typical, reduction.sectors.highest) / len(sizes)


def _entries_in_a_row(reduction: Reduction) -> float:
    network, filling = reduction.network, _filling(reduction)
    terms = (network.drift, *network.controls, *network.shaped)
    matrices = sum(t.matrix.nnz / t.matrix.shape[0] for t in terms if t.matrix is not None)
    moves = {
        string for term in terms for string in term.strings if any(one.charge for _, one in string)
    }

    def share(group: Group, site_op: SiteOperator) -> float:
        """A site operator on a lone qubit or qudit finds its level in only some of the states."""
        if group.count > 1:
            return 1
        if filling is None:
            return 1 / (group.site.size or 1)
        if group.site.size is None:
            return min(2 * filling, 1) if site_op.down else 1
        return filling / (group.site.size - 1) if site_op.down else 1 - filling

    shares = (math.prod(share(network.groups[k], one) for k, one in string) for string in moves)
    return 1 + matrices + sum(shares)
