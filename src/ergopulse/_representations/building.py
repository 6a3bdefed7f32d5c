"""From a network's dynamics to the representation that suits its size."""

import math

from ergopulse._network.setup import Dynamics
from ergopulse._representations.arrangement import arrangement
from ergopulse._representations.base import Representation
from ergopulse._representations.cutoffs import Cutoffs
from ergopulse._representations.density import StoredDensity
from ergopulse._representations.gaussian import Gaussian
from ergopulse._representations.hilbert import Operators
from ergopulse._representations.kets import AppliedKets, StoredKet
from ergopulse._representations.mixed import AppliedDensity
from ergopulse._representations.moments import Moments
from ergopulse._representations.sizes import refuse_if_too_large, size_of


def represent(dynamics: Dynamics, cutoffs: Cutoffs, *, stored: bool = False) -> Representation:
    """`stored` asks for a linear system whatever the size, as Krotov's method needs."""
    arranged = arrangement(dynamics)
    size = size_of(arranged, cutoffs, stored=stored)
    refuse_if_too_large(arranged, size)
    if arranged.is_moments:
        return (Gaussian if arranged.name == "gaussian" else Moments)(dynamics, arranged.network)
    name = f"{arranged.name} {size.form}"
    if size.form == "density matrix":
        operators = Operators(dynamics, arranged, cutoffs, math.inf)
        return (StoredDensity if size.is_stored else AppliedDensity)(name, operators)
    rank = 1 if size.form == "ket" else cutoffs.rank or 1
    operators = Operators(dynamics, arranged, cutoffs, rank)
    if size.is_stored:
        return StoredKet(name, operators)
    return AppliedKets(name, operators, rank)
