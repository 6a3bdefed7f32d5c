"""The numbers of excitations that a network's state can have, read from its terms and its start.

Let N count the excitations of all members. If every Hamiltonian commutes with N, and each jump J
takes a fixed number q ≥ 0 of them, [N, J] = −qJ, then the state never leaves the sectors of N that
its start occupies and those below them. If the start also commutes with N, so does the state at all
times, and the battery's state commutes with the battery's own number of excitations.

Buča and Prosen, New J. Phys. 14, 073007 (2012), treat such symmetries of Lindblad equations.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from ergopulse._network.network import DIAGONAL_STARTS, Group, Network
from ergopulse._network.operator_strings import charge

# Beyond this the sectors are too many to count one by one, and too large to hold.
_MOST_EXCITATIONS = 2_000_000


class Sectors(NamedTuple):
    """The state has from `lowest` to `highest` excitations.

    If it `is_diagonal`, it has no coherence between different numbers of them.
    """

    lowest: int
    highest: int
    is_diagonal: bool

    @property
    def text(self) -> str:
        if self.lowest < self.highest:
            return f"the sectors of {self.lowest} to {self.highest} excitations"
        return f"the sector of {self.highest} excitation{'' if self.highest == 1 else 's'}"


@lru_cache(maxsize=64)
def sectors_of(network: Network) -> Sectors | None:
    """The reachable sectors, or None if there is no such bound or it rules out no state."""
    sectors = reachable_sectors(network)
    if sectors and not sectors.lowest and sectors.highest >= sum(map(_room, network.groups)):
        return None
    return sectors


def reachable_sectors(network: Network) -> Sectors | None:
    """The state's sectors, or None if its excitations can grow or are too many to count."""
    if network.reset_groups or (jumps := _charges_of_jumps(network)) is None:
        return None
    if any(max(charges, default=0) > 0 for charges in jumps):
        return None
    starts = _starts(network)
    lowest, highest = sum(low for low, _, _ in starts), sum(high for _, high, _ in starts)
    if any(min(charges, default=0) < 0 for charges in jumps):
        lowest = 0
    if highest > _MOST_EXCITATIONS:
        return None
    return Sectors(int(lowest), int(highest), all(is_diagonal for _, _, is_diagonal in starts))


@lru_cache(maxsize=64)
def stays_diagonal(network: Network) -> bool:
    """Whether the state commutes with N at all times, even if gain or a reset adds to N."""
    has_charges = _charges_of_jumps(network) is not None
    return has_charges and all(is_diagonal for _, _, is_diagonal in _starts(network))


@lru_cache(maxsize=64)
def parity_of(network: Network) -> int | None:
    """The remainder of N by 2, if the state is a ket that always has the same one."""
    if network.has_matrices or network.start is not None or not network.is_closed:
        return None
    terms = (*network.hamiltonians, network.stored, *network.event_terms)
    if not network.starts_pure or any(charge(s) % 2 for term in terms for s in term.strings):
        return None
    numbers = [ket for kets in _numbers_of_joint_starts(network) for ket in kets]
    for group in without_joint_kets(network):
        start = group.site.start
        if start.kind in ("ground", "fock", "squeezed"):
            numbers.append([group.count * int(start.value.real) if start.kind == "fock" else 0])
        elif filled := {level % 2 for level, value in enumerate(start.amplitudes) if value}:
            numbers.append([group.count * min(filled)] if len(filled) == 1 else [0, 1])
        else:
            return None
    parities = [{number % 2 for number in each} for each in numbers]
    return sum(map(min, parities)) % 2 if all(len(each) == 1 for each in parities) else None


@lru_cache(maxsize=64)
def commutes_with_parity(network: Network) -> bool:
    """Whether a density matrix never has coherence between even and odd numbers of excitations."""
    if network.has_matrices or network.start is not None or network.baths:
        return False
    terms = (*network.hamiltonians, network.stored, *network.event_terms)
    shared = *network.jumps, *network.kraus_operators
    jumps = [{charge(string) % 2 for string in jump.strings} for jump in shared]
    jumps += [{op.charge % 2 for op, _ in jump} for g in network.groups for jump in g.site.jumps]
    return (
        not any(charge(string) % 2 for term in terms for string in term.strings)
        and all(len(parities) <= 1 for parities in jumps)
        and all(group.site.start.kind in DIAGONAL_STARTS for group in network.groups)
    )


def _charges_of_jumps(network: Network) -> list[set[int]] | None:
    """What each jump adds to N. None unless that is one amount, and H always conserves N."""
    if network.has_matrices or network.start is not None or network.baths:
        return None
    conserved = (*network.hamiltonians, network.stored, network.start_hamiltonian)
    conserved += network.event_terms
    if any(charge(string) for operator in conserved for string in operator.strings):
        return None
    jumps = [set(map(charge, jump.strings)) for jump in (*network.jumps, *network.kraus_operators)]
    jumps += [{op.charge for op, _ in jump} for g in network.groups for jump in g.site.jumps]
    return None if any(len(charges) > 1 for charges in jumps) else jumps


def _starts(network: Network) -> list[tuple[float, float, bool]]:
    return [*map(_at_the_start, without_joint_kets(network)), *joint_excitations(network)]


def joint_excitations(network: Network) -> list[tuple[int, int, bool]]:
    """As `_at_the_start`, for each start of whole parts that is given by its amplitudes."""
    return [
        (min(map(min, kets)), max(map(max, kets)), all(min(ket) == max(ket) for ket in kets))
        for kets in _numbers_of_joint_starts(network)
    ]


def _numbers_of_joint_starts(network: Network) -> list[list[list[int]]]:
    """For each such start, the numbers of excitations in each of its kets."""
    dicke = {group.site.start for group in network.groups if group.site.start.kind == "dicke"}
    given = map(network.kets_of, dict(network.joint_kets))
    numbers = [[[int(start.value.real)]] for start in dicke]
    return numbers + [[list(map(charge, ket.strings)) for ket in kets] for kets in given]


def without_joint_kets(network: Network) -> list[Group]:
    """The groups that are in no Dicke state, nor in any other of `joint_excitations`."""
    return [g for g in network.groups if not g.site.start.part or g.site.start.is_equilibrium]


def _room(group: Group) -> float:
    return group.count * ((group.site.size or math.inf) - 1)


def _at_the_start(group: Group) -> tuple[float, float, bool]:
    """The fewest and the most excitations of a group, and whether it commutes with their number."""
    start = group.site.start
    if start.kind in ("ground", "fock"):
        return group.count * start.value.real, group.count * start.value.real, True
    if start.kind == "matrix":
        return 0, group.count * (len(start.rows) - 1), False
    if filled := [level for level, value in enumerate(start.amplitudes) if value]:
        return group.count * filled[0], group.count * filled[-1], not start.is_pure
    return 0, _room(group), start.kind not in ("coherent", "squeezed")
