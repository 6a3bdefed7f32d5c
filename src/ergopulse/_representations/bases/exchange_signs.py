"""The signs that fermions gain where they are listed in another order.

A basis state is c₁† c₂† ⋯ |0⟩ for its filled modes, in the order of the basis's groups.
"""

from collections.abc import Iterable, Mapping

from ergopulse._runtime.arrays import Array


def exchange_signs(filled: Mapping[int, Array], first: Iterable[int]) -> Array | float:
    """For each state, the sign of putting some groups `first`, in that order.

    `filled` says for each fermion, in the present order, in which states it is filled.
    """
    left = list(filled)
    is_odd: Array | bool = False
    moving = [k for k in first if k in filled]
    while moving:  # each round moves a run that is in order already
        passed: Array | bool = False
        staying = []
        for k in left:
            if moving and k == moving[0]:
                is_odd = is_odd ^ (filled[moving.pop(0)] & passed)
            else:
                passed = passed ^ filled[k]
                staying.append(k)
        left = staying
    return 1.0 - 2 * is_odd
