"""The kinds of Hilbert space, each for a symmetry that is read from the terms."""

from ergopulse._network.groups import split
from ergopulse._network.link_symmetry import NO_SYMMETRY, link_symmetry
from ergopulse._network.network import Group, Network
from ergopulse._representations.bases.battery_spectrum import battery_spectrum, lowest_ket
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.hilbert.kind import HilbertKind
from ergopulse._representations.reductions.reduction import Reduction


class Symmetric(HilbertKind):
    """The Dicke basis: identical members, with pure starts and no local jumps."""

    name, unknowns = "symmetric", "the states that are symmetric in identical members"

    @staticmethod
    def reduced(network: Network) -> Reduction | None:
        network = _without_noisy_groups(network)
        several = [group for group in network.groups if group.count > 1]
        if any(map(_leaves_dicke_basis, several)) or not (several or _is_one_qubit(network)):
            return None
        why = f"the members of {_names(several)} are interchangeable, with no noise of their own"
        why = why if several else "the battery is one qubit"
        return _if_it_holds_the_start(Reduction(why, network, symmetry=link_symmetry(network)))


class Blocks(HilbertKind):
    """The permutation-invariant basis: identical qubits with local jumps or mixed starts."""

    name, unknowns = "blocks", "the blocks of total spin of identical qubits"
    advice = "Without noise of their own, the cells need only the Dicke basis"

    @staticmethod
    def reduced(network: Network) -> Reduction | None:
        network = _without_noisy_groups(network)
        qubits = {k: g for k, g in enumerate(network.groups) if g.count > 1 and g.site.size == 2}
        noisy = {k: group for k, group in qubits.items() if _leaves_dicke_basis(group)}
        # Where this basis is only asked for, as a check, no further symmetry is used.
        symmetry, noisy = (link_symmetry(network), noisy) if noisy else (NO_SYMMETRY, qubits)
        if not noisy and _is_one_qubit(network):
            noisy = {network.cells[0]: network.groups[network.cells[0]]}
        if not noisy:
            return None
        names = _names(list(noisy.values()))
        reason = f"the qubits of {names} are interchangeable, but do not stay in the Dicke basis"
        return _if_it_holds_the_start(Reduction(reason, network, frozenset(noisy), symmetry))


class Orbits(HilbertKind):
    """The symmetry sector of the permutations that keep every term, as on a ring."""

    name, unknowns = "orbits", "the states that the symmetries of the network leave unchanged"

    @staticmethod
    def reduced(network: Network) -> Reduction | None:
        network = _without_noisy_groups(network)
        if any(group.count > 1 for group in network.groups):
            return None
        if not (symmetry := link_symmetry(network)).moves:
            return None
        reason = f"{symmetry.order} permutations of the cells leave every term as it is"
        return _if_it_holds_the_start(Reduction(reason, network, symmetry=symmetry))


class Full(HilbertKind):
    name, unknowns = "full", "the tensor product of all members"
    advice = (
        "Like cells with even links need far less space, a system without noise needs only a ket, "
        "and fewer cells or levels need less"
    )

    @staticmethod
    def reduced(network: Network) -> Reduction:
        if network.has_matrices:
            return Reduction("its operators are matrices", split(network))
        return Reduction("no symmetry among the members can be used", split(network))


def _leaves_dicke_basis(group: Group) -> bool:
    return group.count > 1 and (bool(group.site.jumps) or not group.site.start.is_pure)


def _without_noisy_groups(network: Network) -> Network:
    """Split the groups that leave the Dicke basis, unless they are qubits, which have blocks."""
    groups = enumerate(network.groups)
    return split(network, [k for k, g in groups if _leaves_dicke_basis(g) and g.site.size != 2])


def _is_one_qubit(network: Network) -> bool:
    cell = network.groups[network.cells[0]]
    return network.cell_count == 1 and cell.site.size == 2 and not network.has_matrices


def _if_it_holds_the_start(found: Reduction) -> Reduction | None:
    """The space, unless the start is a ground state that may be asymmetric."""
    network = found.network
    if not all(k in found.blocks or _stays_symmetric(network, k) for k in network.in_equilibrium):
        return None
    sites = [network.groups[k].site for k in network.cells]
    if sites[0].start.kind != "lowest" or sites[0].start.part:
        return found
    if any(site.size is None for site in sites):
        return None
    level = battery_spectrum(network, Cutoffs(), 1).levels[0]
    stored = found.basis(Cutoffs(), battery=True).matrix(network.stored)
    return found if lowest_ket(stored)[0] - level <= 1e-10 * abs(stored).max() else None


def _stays_symmetric(network: Network, k: int) -> bool:
    """Whether a lowest state of the start's Hamiltonian surely has this group in its Dicke basis.

    That holds for qubits if it is linear in their total spin: a covariant channel takes any state
    of a smaller spin to a mixed one of the largest, with the same energy.
    """
    group, strings = network.groups[k], network.start_hamiltonian.strings
    is_linear = all(sum(owner == k for owner, _ in string) <= 1 for string in strings)
    return group.count == 1 or (group.site.size == 2 and is_linear)


def _names(groups: list[Group]) -> str:
    return " and ".join(dict.fromkeys(group.part for group in groups))
