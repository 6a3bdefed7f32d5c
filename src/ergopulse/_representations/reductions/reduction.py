"""Which space is exact for a network, and why. It is read from the terms; nothing is built.

The first of these that holds is taken. The names are the values of `method.representation`.

    gaussian    means and covariances: quadratic H, linear jumps and a Gaussian start
    symmetric   the Dicke basis: identical members, with pure starts and no local jumps
    blocks      the permutation-invariant basis: identical qubits with local jumps or mixed starts
    orbits      the symmetry sector of the permutations that keep every term, as on a ring
    full        the whole tensor product

A sixth, "moments", keeps the first and second moments of oscillators whose state is not Gaussian.
It is taken only when the dynamics ask for it.

Where the number of excitations is conserved, each Hilbert space keeps only the sectors that the
state can reach, unless the full space was asked for.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from ergopulse._network.groups import split
from ergopulse._network.link_symmetry import NO_SYMMETRY, Symmetry, link_symmetry
from ergopulse._network.network import Group, Network
from ergopulse._network.operator_strings import Operator
from ergopulse._network.sectors import Sectors, sectors_of
from ergopulse._representations.bases.battery_spectrum import battery_spectrum, lowest_ket
from ergopulse._representations.bases.dicke_basis import DickeBasis
from ergopulse._representations.bases.permutation_invariant_basis import PermutationInvariantBasis
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Dynamics

_GAUSSIAN_STARTS = ("ground", "thermal", "coherent", "squeezed", "lowest", "gibbs")


@dataclass(frozen=True)
class Reduction:
    """A choice of space, with the network grouped as that space needs.

    `blocks` are the numbers of the groups that take the permutation-invariant basis.
    """

    name: Literal["gaussian", "moments", "symmetric", "blocks", "orbits", "full"]
    reason: str
    network: Network
    blocks: frozenset[int] = frozenset()
    symmetry: Symmetry = NO_SYMMETRY
    sectors: Sectors | None = None

    @property
    def is_moments(self) -> bool:
        return self.name in ("gaussian", "moments")

    @property
    def is_pure(self) -> bool:
        network = self.network
        return network.is_closed and network.starts_pure and not (self.blocks or network.repeats)

    def label(self, form: str) -> str:
        """The name of the representation that holds a state of this form, as a result gives it."""
        return f"{self.name} {form}" + (f" in {self.sectors.text}" if self.sectors else "")

    def excitations(self, cutoffs: Cutoffs, *, battery: bool) -> tuple[int, int | None]:
        """The fewest and the most on one side of the battery's boundary."""
        most = cutoffs.excitations[battery]
        if self.sectors is None:
            return 0, most
        across = (group for group in self.network.groups if group.site.battery != battery)
        room = sum(group.count * (cutoffs.levels_of(group) - 1) for group in across)
        lowest, highest, _ = self.sectors
        return max(lowest - room, 0), highest if most is None else min(most, highest)

    def basis(self, cutoffs: Cutoffs, *, battery: bool) -> Basis:
        network, (least, most) = self.network, self.excitations(cutoffs, battery=battery)
        group_bases = {}
        for k in network.cells if battery else network.others:
            group = network.groups[k]
            # A string on several members is a product of sums, which passes above the cutoff.
            room = None if most is None else most + (group.count > 1) * _headroom(network)
            kind = PermutationInvariantBasis if k in self.blocks else DickeBasis
            group_bases[k] = kind(group, cutoffs.levels_of(group), room)
        return Basis(group_bases, most, self.symmetry.moves if battery else (), least)


@lru_cache(maxsize=64)
def reduction_of(dynamics: Dynamics) -> Reduction:
    """The first space that is exact, or the one asked for if it is."""
    network, wanted = dynamics.network, dynamics.representation
    if wanted == "moments" and moments_close(network) and not (network.baths or network.repeats):
        return _moments(network)
    candidates = {
        "gaussian": lambda: _gaussian(network, dynamics.target is not None),
        "symmetric": lambda: _symmetric(network),
        "blocks": lambda: _blocks(network),
        "orbits": lambda: _orbits(network),
        "full": lambda: _full(network),
    }
    for name, candidate in candidates.items():
        if wanted in ("auto", name) and (found := candidate()) and _holds_the_start(found):
            if not found.is_moments and wanted != "full":
                found = replace(found, sectors=sectors_of(found.network))
            return found if wanted == "auto" else replace(found, reason="it was asked for")
    exact = [name for name, make in candidates.items() if (f := make()) and _holds_the_start(f)]
    raise InputError(
        f"method.representation: '{wanted}' is not exact for this problem; expected one of auto, "
        f"{', '.join(exact)}"
    )


def degree(operator: Operator) -> float:
    """The most ladder operators in one of an operator's strings; |i⟩⟨j| counts as infinite."""
    return max(
        (
            sum(float("inf") if one.is_level else one.up + one.down for _, one in string)
            for string in operator.strings
        ),
        default=0,
    )


def own_jumps(network: Network) -> list[Operator]:
    """The sites' jumps, each on one member."""
    return [
        Operator({((k, site_op),) if any(site_op) else (): value for site_op, value in jump})
        for k, group in enumerate(network.groups)
        for jump in group.site.jumps
    ]


def moments_close(network: Network) -> bool:
    """Whether means and second moments obey equations of their own."""
    return (
        all(group.site.is_oscillator for group in network.groups)
        and all(degree(operator) <= 2 for operator in (*network.hamiltonians, network.stored))
        and all(degree(operator) <= 2 for operator in network.measured.values())
        and all(degree(operator) <= 1 for operator in network.bath_operators)
        and all(
            degree(jump) <= 1 or (degree(jump) == 2 and not (jump - jump.adjoint()).largest)
            for jump in (*network.jumps, *own_jumps(network))
        )
    )


def _gaussian(network: Network, has_target: bool) -> Reduction | None:
    if (
        not moments_close(network)
        or any(degree(jump) > 1 for jump in (*network.jumps, *own_jumps(network)))
        or any(group.site.start.kind not in _GAUSSIAN_STARTS for group in network.groups)
    ):
        return None
    reason = "all parts are oscillators, with quadratic terms, linear jumps and a Gaussian start"
    # A target or a joint ground state is stated for the members, not for their sums.
    apart = has_target or any(group.site.start.kind == "lowest" for group in network.groups)
    return Reduction("gaussian", reason, split(network) if apart else network)


def _moments(network: Network) -> Reduction:
    reason = "the oscillators' moments close, and their Fock space would be too large"
    return Reduction("moments", reason, split(network))


def _leaves_dicke_basis(group: Group) -> bool:
    return group.count > 1 and (bool(group.site.jumps) or not group.site.start.is_pure)


def _without_noisy_groups(network: Network) -> Network:
    """Split the groups that leave the Dicke basis, unless they are qubits, which have blocks."""
    groups = enumerate(network.groups)
    return split(network, [k for k, g in groups if _leaves_dicke_basis(g) and g.site.size != 2])


def _is_one_qubit(network: Network) -> bool:
    cell = network.groups[network.cells[0]]
    return network.cell_count == 1 and cell.site.size == 2 and not network.has_matrices


def _symmetric(network: Network) -> Reduction | None:
    network = _without_noisy_groups(network)
    several = [group for group in network.groups if group.count > 1]
    if any(map(_leaves_dicke_basis, several)) or not (several or _is_one_qubit(network)):
        return None
    reason = f"the members of {_names(several)} are interchangeable, with no noise of their own"
    found = Reduction("symmetric", reason if several else "the battery is one qubit", network)
    return replace(found, symmetry=link_symmetry(network))


def _blocks(network: Network) -> Reduction | None:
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
    return Reduction("blocks", reason, network, frozenset(noisy), symmetry)


def _orbits(network: Network) -> Reduction | None:
    network = _without_noisy_groups(network)
    if any(group.count > 1 for group in network.groups):
        return None
    if not (symmetry := link_symmetry(network)).moves:
        return None
    reason = f"{symmetry.order} permutations of the cells leave every term as it is"
    return Reduction("orbits", reason, network, symmetry=symmetry)


def _full(network: Network) -> Reduction:
    reason = "no symmetry among the members can be used"
    return Reduction(
        "full", "its operators are matrices" if network.has_matrices else reason, split(network)
    )


def _holds_the_start(found: Reduction) -> bool:
    """Whether the space holds the start. The ground state of stored terms may be asymmetric."""
    network = found.network
    sites = [network.groups[k].site for k in network.cells]
    if sites[0].start.kind != "lowest" or found.name in ("gaussian", "full"):
        return True
    if any(site.size is None for site in sites):
        return False
    level = battery_spectrum(network, Cutoffs(), 1).levels[0]
    stored = found.basis(Cutoffs(), battery=True).matrix(network.stored)
    return lowest_ket(stored)[0] - level <= 1e-10 * abs(stored).max()


def _headroom(network: Network) -> int:
    return max(
        sum(abs(site_op.charge) for _, site_op in string)
        for operator in (*network.operators, *network.measured.values())
        for string in (*operator.strings, ())
    )


def _names(groups: list[Group]) -> str:
    return " and ".join(dict.fromkeys(group.part for group in groups))
