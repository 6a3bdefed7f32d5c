"""How large a representation would be, counted without building it."""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from ergopulse._network.network import Network
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.reductions.reduction import Reduction
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

# Up to so many entries of the Hamiltonian, a stored generator is faster than applying that to the
# state. If excitations are conserved it keeps only the few elements that can be reached.
_STORED_KET, _STORED_DENSITY, _STORED_IF_CONSERVED = 10_000, 200, 2500
# Krotov's iterates differ for a ket, so the paper's density matrix is kept while it is cheap.
_DENSITY_PREFERRED_UP_TO = 128
# The peak while a generator is built and packed, for each of its entries.
_BYTES_PER_ENTRY = 200
_HUGE = 1e150

StateForm = Literal["moments", "ket", "density matrix", "low rank"]


class Size(NamedTuple):
    """The form of a state, and the counts that set its cost.

    `is_stored` says whether its generator is stored. `states` is the dimension of the Hilbert
    space, and `configurations` counts the states of its two factors before link symmetries.
    `coordinates` is the length of the real state vector, and `entries` is about how many a row of
    the Hamiltonian has.
    """

    form: StateForm
    is_stored: bool
    states: float
    configurations: float
    coordinates: float
    entries: float
    jumps: int

    @property
    def work(self) -> float:
        """Roughly the multiplications in one application of the generator."""
        doubled = 2 if self.form == "density matrix" and self.is_stored else 1
        return self.coordinates * (doubled * self.entries + self.jumps + 2)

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
    if reduction.is_moments:
        modes = sum(min(group.count, 2) for group in network.groups)
        return Size(
            "moments", True, 0, 0, (2 * modes + 1) * (modes + 1), 8 * entries / modes + 8, 0
        )
    outer, inner = (_side(reduction, cutoffs, battery=battery) for battery in (False, True))
    order = float(min(reduction.symmetry.order, int(_HUGE)))
    # Most orbits have as many configurations as there are permutations.
    share = min((1 + 4 * order / max(inner[0], 1) ** 0.5 / 8) / order, 1.0) if order > 1 else 1.0
    states = min(outer[0] * inner[0] * share, _HUGE)
    elements = min(outer[1] * inner[1] * share**2, _HUGE)

    def size(form: StateForm, is_stored: bool, coordinates: float) -> Size:
        return Size(form, is_stored, states, outer[0] + inner[0], coordinates, entries, jumps)

    if reduction.is_pure and not (stored and states <= _DENSITY_PREFERRED_UP_TO):
        return size("ket", stored or states * entries <= _STORED_KET, 2 * states)
    if cutoffs.rank and not reduction.blocks and not stored:
        return size("low rank", False, 2 * states * cutoffs.rank)
    most = _STORED_IF_CONSERVED if _stays_diagonal(network) else _STORED_DENSITY
    is_stored = stored or bool(reduction.blocks) or states * entries <= most
    return size("density matrix", is_stored, elements)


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
    return f"{'over ' * (count >= _HUGE)}10^{math.log10(count):.0f}"


def _stays_diagonal(network: Network) -> bool:
    """Whether the state never has coherence between different numbers of excitations."""
    return (
        network.can_rotate
        and all(map(network.conserves, network.controls))
        and all(group.site.rotates for group in network.groups)
        and all(g.site.start.kind in ("ground", "fock", "thermal") for g in network.groups)
    )


def _entries_in_a_row(reduction: Reduction) -> float:
    network = reduction.network
    terms = (network.drift, *network.controls, *network.shaped)
    matrices = sum(t.matrix.nnz / t.matrix.shape[0] for t in terms if t.matrix is not None)
    moves = {
        string for term in terms for string in term.strings if any(one.charge for _, one in string)
    }
    # A site operator on a lone qubit or qudit finds its level in only some of the states.
    shares = (
        math.prod(
            1 / (network.groups[k].site.size or 1) if network.groups[k].count == 1 else 1
            for k, _ in string
        )
        for string in moves
    )
    return 1 + matrices + sum(shares)


def _side(reduction: Reduction, cutoffs: Cutoffs, *, battery: bool) -> tuple[float, float]:
    """The number of states on one side of the boundary, and of elements within its sectors."""
    network, most = reduction.network, cutoffs.excitations[battery]
    plain, elements = np.ones(1), 1.0
    states = 1.0
    for k in network.cells if battery else network.others:
        count, levels = network.groups[k].count, cutoffs.levels_of(network.groups[k])
        if k in reduction.blocks:
            top = count if most is None else min(most, count)
            if top > 10**6:
                return _HUGE, _HUGE
            lowest = np.arange(min(count // 2, top) + 1)
            sizes = np.minimum(count - lowest, top) - lowest + 1.0
            states, elements = states * sizes.sum(), elements * (sizes**2).sum()
        elif most is None:
            plain = plain * float(min(math.comb(count + levels - 1, levels - 1), int(_HUGE)))
        else:
            plain = np.convolve(plain, _by_excitations(count, levels, most))[: most + 1]
        plain = np.minimum(plain, _HUGE)
    rest = min(float(plain.sum()), _HUGE**0.5 * 1e20)
    return min(states * rest, _HUGE), min(elements * rest**2, _HUGE)


def _by_excitations(count: int, levels: int, most: int) -> Array:
    """How many symmetric states have each number of excitations: a Gaussian binomial."""
    ways = np.zeros(min(most, count * (levels - 1)) + 1)
    ways[0] = 1
    short, long = sorted((count, levels - 1))
    for step in range(1, min(short, len(ways)) + 1):
        if long + step < len(ways):
            ways[long + step :] -= ways[: -long - step].copy()
        for first in range(min(step, len(ways))):
            ways[first::step] = np.cumsum(ways[first::step])
    return np.maximum(ways, 0)
