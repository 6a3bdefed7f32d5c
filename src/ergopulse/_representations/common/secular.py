"""The jumps that a bath causes in the secular Lindblad equation, with no Lamb shift.

Under a reference Hamiltonian, the coupling operator is L(t) = Σ_ω L(ω) exp(−iωt). Each ω has the
jumps √(Γ (n + 1)) L(ω) and √(Γ n) L(ω)† (Davies, Commun. Math. Phys. 39, 91 (1974)). The reference
is the undriven Hamiltonian for "global", and the sum of the members' own energies for "local".
"""

import math
from collections.abc import Iterator

import numpy as np

from ergopulse._baths.panels import panels_of
from ergopulse._network.network import Bath, Network
from ergopulse._network.operator_strings import Operator, on_each, total
from ergopulse._runtime.arrays import Array

# Frequencies that differ by less than this share of the largest are one.
_DEGENERATE = 1e-10


def reference_hamiltonian(network: Network, bath: Bath, switch: Operator | None) -> Operator:
    """`switch` is what the stage adds to the drift."""
    if bath.approximation == "global":
        undriven = network.drift if switch is None else network.drift + switch
        return 0.5 * (undriven + undriven.adjoint())
    return total(on_each(k, g.site.energy or (), g.count) for k, g in enumerate(network.groups))


def white_rate(bath: Bath) -> float:
    """An exact bath's rate at infinite frequencies has no memory, and so is a plain jump."""
    return panels_of(bath.environment).white


def transitions(frequencies: Array, scale: float) -> Iterator[tuple[float, Array]]:
    """Each distinct frequency, with the places of those that equal it."""
    order, slack = np.argsort(frequencies), _DEGENERATE * scale
    cuts = np.flatnonzero(np.diff(frequencies[order]) > slack) + 1
    for places in np.split(order, cuts) if len(order) else ():
        mean = float(frequencies[places].mean())
        yield (mean if abs(mean) > slack else 0.0), places


def amplitudes(bath: Bath, frequency: float) -> Iterator[tuple[float, bool]]:
    """The root of each rate that is not zero, and whether its jump is the adjoint."""
    rates = bath.environment.transition_rates(frequency)
    yield from ((math.sqrt(r), is_up) for r, is_up in zip(rates, (False, True), strict=True) if r)
