"""What the kinds of Hilbert space share: the forms of their states, their cutoffs and words."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

from ergopulse._network.network import Bath, Network
from ergopulse._network.sectors import parity_of, sectors_of
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.cost import format_count
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs
from ergopulse._representations.common.kind import Kind
from ergopulse._representations.common.representation import Battery, Representation
from ergopulse._representations.hilbert import sector_kets
from ergopulse._representations.hilbert.bath_jumps import lines_of
from ergopulse._representations.hilbert.batteries import batteries_of
from ergopulse._representations.hilbert.density_matrix import MatrixFreeDensity
from ergopulse._representations.hilbert.hierarchy import Hierarchy
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation
from ergopulse._representations.hilbert.kets import MatrixFreeKets, StoredKet
from ergopulse._representations.hilbert.liouvillian import StoredDensity
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.memory.bath_modes import bath_modes
from ergopulse._representations.memory.cutoffs import Depth, ExponentialCount
from ergopulse._representations.reductions.cost import seconds_in_a_space
from ergopulse._representations.reductions.cutoffs import cutoffs_of_the_space
from ergopulse._representations.reductions.low_rank import Rank, Splitting
from ergopulse._representations.reductions.reduction import Reduction
from ergopulse._representations.reductions.sizes import HilbertSize, size_of
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Dynamics, Setup

_MOST_STATES_FOR_LINES = 200


class HilbertKind(Kind):
    """A Hilbert space, which keeps only the reachable sectors of a conserved number of
    excitations, or of its parity, unless the full space was asked for."""

    has_basis = True

    def __init__(self, dynamics: Dynamics, reduction: Reduction) -> None:
        super().__init__(dynamics, reduction.network, reduction.reason)
        self.reduction = reduction

    @staticmethod
    @abstractmethod
    def reduced(network: Network) -> Reduction | None:
        """The space that this kind's symmetry leaves, if the network has that symmetry."""

    @classmethod
    def of(cls, dynamics: Dynamics) -> Self | None:
        if (reduction := cls.reduced(dynamics.network)) is None:
            return None
        if dynamics.representation == "full":
            return cls(dynamics, reduction)
        sectors = sectors_of(reduction.network)
        parity = None if sectors else parity_of(reduction.network)
        return cls(dynamics, replace(reduction, sectors=sectors, parity=parity))

    def cutoffs(self, setup: Setup) -> list[Cutoff]:
        cutoffs = list(cutoffs_of_the_space(setup, self.reduction))
        if self.network.exact_baths:
            cutoffs += [ExponentialCount(setup), Depth(setup)]
        # Too low a rank errs in a way that no splitting mends.
        return [*cutoffs, *super().cutoffs(setup), Rank(setup), Splitting(setup)]

    def holding(self, excitations: float) -> Cutoffs | None:
        most = self.reduction.sectors.highest + 1 if self.reduction.sectors else math.inf
        levels = math.ceil(min(excitations + 6 * math.sqrt(max(excitations, 0)) + 6, most))
        parts = {group.part: group.site.levels or levels for group in self.network.groups}
        return Cutoffs(tuple(parts.items()), (levels, levels)) if levels <= limits.LEVELS else None

    def size(self, cutoffs: Cutoffs, stored: bool) -> HilbertSize:
        return size_of(self.reduction, cutoffs, stored)

    def seconds(
        self, setup: Setup, cutoffs: Cutoffs, pulse: Pulse, stored: bool, passes: float
    ) -> float:
        return seconds_in_a_space(self.reduction, setup, cutoffs, pulse, stored, passes)

    def build(self, cutoffs: Cutoffs, stored: bool, alike: Representation | None) -> Representation:
        name = self._label(size := self.size(cutoffs, stored))
        operators = partial(Operators, self.dynamics, self.reduction, cutoffs)
        if self.network.exact_baths:
            modes = bath_modes(self.network, cutoffs, self.dynamics.carrier)
            if isinstance(alike, Hierarchy):
                return alike.with_modes(modes, cutoffs.depth)
            return Hierarchy(name, operators(math.inf), modes, cutoffs.depth)
        if size.form == "density matrix":
            engine = StoredDensity if size.is_stored else MatrixFreeDensity
            return engine(name, operators(math.inf))
        matrices = operators(size.rank, self.reduction.parity if size.form == "ket" else None)
        is_product = matrices.joint.is_product
        if size.is_stored:
            return (StoredKet if is_product else sector_kets.StoredKetInSectors)(name, matrices)
        kets = MatrixFreeKets if is_product else sector_kets.MatrixFreeKetsInSectors
        rank = size.rank if size.is_compressed else matrices.start.shape[1]
        return kets(name, matrices, rank)

    def operators(self, cutoffs: Cutoffs) -> Operators:
        """The matrices with no state to propagate, which take no more memory than a ket's."""
        size = self.size(cutoffs, False)
        self.refuse_if_too_large(replace(size, is_stored=False, coordinates=size.states))
        return Operators(self.dynamics, self.reduction, cutoffs, rank=0)

    def remeasured(self, representation: Representation) -> Representation | None:
        if not isinstance(representation, HilbertRepresentation):
            return None
        return representation.with_operators(representation.operators.measuring(self.reduction))

    def batteries(
        self, representation: Representation, networks: Sequence[Network]
    ) -> Callable[[Array], Battery] | None:
        assert isinstance(representation, HilbertRepresentation)
        return batteries_of(representation, networks)

    def bath_lines(self, bath: Bath, cutoffs: Cutoffs) -> list[tuple[float, float]]:
        if self.size(cutoffs, False).states > _MOST_STATES_FOR_LINES:
            return []
        matrix = Operators(self.dynamics, self.reduction, cutoffs, 1).matrix
        lines = lines_of(self.network, bath, matrix)
        return [(frequency, float(abs(part).max()) ** 2) for frequency, part in lines]

    def description(self, cutoffs: Cutoffs) -> Iterator[str]:
        size = self.size(cutoffs, False)
        about = "about" if self.reduction.symmetry.moves else "at most"
        yield (
            f"{self._label(size)}, {about} {format_count(size.states)} states and "
            f"{format_count(size.coordinates)} coordinates: {self.reason}."
        )
        if size.form == "ket":
            yield "A ket is enough, as there are no jumps and the start is pure."
        if size.form == "kets":
            yield f"{size.rank} kets are enough, as there are no jumps and the start has that rank."
        if size.form == "ket" and self.reduction.parity is not None:
            yield "Every term conserves the parity of the number of excitations."
        if self.reduction.sectors:
            yield "Every term conserves the number of excitations, and no jump adds one."

    @classmethod
    def unknowns_of(cls, label: str, network: Network) -> str:
        form, _, sectors = label.partition(" ")[2].partition(" in ")
        states = {
            "ket": "a state vector",
            "kets": "the eigenvectors of a density matrix",
            "low rank": "a density matrix of low rank",
        }
        words = states.get(form, "a density matrix")
        # One qubit is trivially symmetric, which is not worth saying.
        if cls.name == "orbits" or any(group.count > 1 for group in network.groups):
            words += f" on {cls.unknowns}"
        return f"{words}, within {sectors}" if sectors else words

    def _label(self, size: HilbertSize) -> str:
        """The name of the representation, as a result gives it."""
        sectors = self.reduction.sectors
        return f"{self.name} {size.form}" + (f" in {sectors.text}" if sectors else "")
