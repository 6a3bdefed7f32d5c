"""From a network's dynamics to the representation that suits its size."""

import math
from dataclasses import replace

from ergopulse._network.network import Network
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.common.representation import Representation
from ergopulse._representations.gaussian.gaussian_state import Gaussian
from ergopulse._representations.gaussian.moments import Moments
from ergopulse._representations.hilbert.density_matrix import MatrixFreeDensity
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation
from ergopulse._representations.hilbert.kets import MatrixFreeKets, StoredKet
from ergopulse._representations.hilbert.liouvillian import StoredDensity
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.hilbert.sector_kets import (
    MatrixFreeKetsInSectors,
    StoredKetInSectors,
)
from ergopulse._representations.memory.bath_modes import bath_modes
from ergopulse._representations.memory.gaussian_memory import GaussianWithMemory
from ergopulse._representations.memory.hierarchy import Hierarchy
from ergopulse._representations.reductions.reduction import reduction_of
from ergopulse._representations.reductions.sizes import refuse_if_too_large, size_of
from ergopulse._setup.setup import Dynamics


def represent(
    dynamics: Dynamics,
    cutoffs: Cutoffs,
    *,
    stored: bool = False,
    similar: Representation | None = None,
) -> Representation:
    """Build the smallest exact representation of the dynamics, within the cutoffs.

    `stored` asks for a stored generator whatever the size, as Krotov's method needs. A `similar`
    representation differs only in the cutoffs of the baths, and lends what they do not change.
    """
    reduction = reduction_of(dynamics)
    size = size_of(reduction, cutoffs, stored=stored)
    refuse_if_too_large(reduction, size)
    if reduction.network.exact_baths:
        modes = bath_modes(reduction.network, cutoffs, dynamics.carrier)
        if reduction.is_moments:
            return GaussianWithMemory(dynamics, reduction.network, modes)
        if isinstance(similar, Hierarchy):
            return similar.with_modes(modes, cutoffs.depth)
        operators = Operators(dynamics, reduction, cutoffs, math.inf)
        return Hierarchy(reduction.label(size.form), operators, modes, cutoffs.depth)
    if reduction.is_moments:
        return (Gaussian if reduction.name == "gaussian" else Moments)(dynamics, reduction.network)
    name = reduction.label(size.form)
    if size.form == "density matrix":
        operators = Operators(dynamics, reduction, cutoffs, math.inf)
        return (StoredDensity if size.is_stored else MatrixFreeDensity)(name, operators)
    rank = 1 if size.form == "ket" else cutoffs.rank or 1
    operators = Operators(dynamics, reduction, cutoffs, rank)
    if size.is_stored:
        return (StoredKetInSectors if reduction.sectors else StoredKet)(name, operators)
    return (MatrixFreeKetsInSectors if reduction.sectors else MatrixFreeKets)(name, operators, rank)


def remeasured(
    space: Representation, dynamics: Dynamics, cutoffs: Cutoffs, other: Network
) -> Representation:
    """The same state vector, read with the energies and observables of an `other` network.

    That network has the groups of the one in the `dynamics`, from which the space was made. Its
    fresh parts may start otherwise.
    """
    network = dynamics.network
    is_restarted = any(
        a.site.start != b.site.start for a, b in zip(network.groups, other.groups, strict=True)
    )
    groups = tuple(
        replace(
            own,
            site=replace(
                own.site, **{k: getattr(new.site, k) for k in ("energy", "frequency", "start")}
            ),
        )
        for own, new in zip(network.groups, other.groups, strict=True)
    )
    read = {k: getattr(other, k) for k in ("stored", "quantum", "gap", "switched", "observables")}
    dynamics = dynamics._replace(network=replace(network, groups=groups, **read))
    if isinstance(space, HilbertRepresentation) and not is_restarted:
        return space.with_operators(space.operators.measuring(reduction_of(dynamics)))
    return represent(dynamics, cutoffs)
