"""The part of a network's Hilbert space that its symmetries leave, and the bases of that part."""

from dataclasses import dataclass

from ergopulse._network.link_symmetry import NO_SYMMETRY, Symmetry
from ergopulse._network.network import Network
from ergopulse._network.sectors import Sectors
from ergopulse._representations.bases.dicke_basis import DickeBasis
from ergopulse._representations.bases.partial_trace import headroom
from ergopulse._representations.bases.permutation_invariant_basis import PermutationInvariantBasis
from ergopulse._representations.bases.product_basis import SMALL, Basis
from ergopulse._representations.common.cutoffs import Cutoffs

# The two sides of the battery's boundary, by names that no part can have.
SIDES = "outside the battery", "in the battery"
# Small bases by their shapes, for the next cutoff or the next point of a sweep.
_SMALL_BASES, _KEPT_BASES = dict[object, Basis](), 64


@dataclass(frozen=True)
class Reduction:
    """A choice of space, with the network grouped as that space needs.

    `blocks` are the numbers of the groups that take the permutation-invariant basis. Where there
    are no `sectors`, a ket may still have one `parity` of its excitations.
    """

    reason: str
    network: Network
    blocks: frozenset[int] = frozenset()
    symmetry: Symmetry = NO_SYMMETRY
    sectors: Sectors | None = None
    parity: int | None = None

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
        shapes = []
        for k in network.cells if battery else network.others:
            group = network.groups[k]
            # A string on several members is a product of sums, which passes above the cutoff.
            room = most + _headroom(network) if most is not None and group.count > 1 else most
            kind = PermutationInvariantBasis if k in self.blocks else DickeBasis
            shapes.append((k, kind, group.count, cutoffs.levels_of(group), room))
        limits = most, self.symmetry.moves if battery else (), least
        if (known := _SMALL_BASES.get(key := (*shapes, limits))) is not None:
            return known.of(network.groups)
        basis = Basis(
            {k: kind(network.groups[k], levels, room) for k, kind, _, levels, room in shapes},
            *limits,
        )
        if basis.size <= SMALL:
            if len(_SMALL_BASES) >= _KEPT_BASES:
                _SMALL_BASES.clear()
            _SMALL_BASES[key] = basis
        return basis


def _headroom(network: Network) -> int:
    return max(map(headroom, (*network.operators, *network.measured.values())))
