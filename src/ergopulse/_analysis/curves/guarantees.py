"""How far a replay breaks what physics guarantees, at its worst sampled time.

A state has the trace 1 and no negative eigenvalue, and 0 ≤ ergotropy ≤ energy. The battery's energy
changes by the integral of its power, a closed system gives off no heat, and a limit cycle keeps its
energy. No propagation imposes any of these, so each breach is a least error of the figures.
"""

import math

import numpy as np

from ergopulse._figures.capabilities import Figure
from ergopulse._figures.ergotropy import Checkable
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Steps
from ergopulse._setup.setup import Setup

TRACE = "the trace of its state is off"
POSITIVITY = "the battery's state is not positive"
ORDER = "its ergotropy lies outside the range from zero to its energy"
POWER = "the battery's energy differs from the integral of its power"
FIRST_LAW = "its work and heat break the first law"
# The trapezoid rule is trusted on steps of at most this phase.
_RADIANS = 1.5
_ALIKE = 1e-14

# By each guarantee's name, the error in quanta that its breach implies.
Breaches = dict[str, float]


class CheckedErgotropy:
    """The battery's ergotropy as a figure, which notes the `breaches` in the states that it reads.

    The checks need the same eigenvalues as the ergotropy does, and so cost next to nothing.
    """

    def __init__(self, representation: Representation, figure: Figure, breaches: Breaches) -> None:
        self._ergotropy, self._energy = figure, representation.observables["energy"]
        self._gap, self._breaches = representation.gap, breaches
        self.value_and_costate = figure.value_and_costate

    def values(self, states: Array) -> Array:
        """States that are all one but for round-off, as in a steady state, are read once."""
        if len(states) > 1 and _are_alike(states[[0, -1]]) and _are_alike(states):
            return np.repeat(self.values(states[-1:]), len(states))
        if isinstance(self._ergotropy, Checkable):
            ergotropies, traces, negativities = self._ergotropy.with_defects(states)
        else:  # only its range can be checked
            ergotropies = self._ergotropy.values(states)
            traces, negativities = np.ones(1), np.zeros(1)
        energies, negativity = self._energy.values(states), float(negativities.max())
        breaches = {
            TRACE: float((np.abs(traces - 1) * np.maximum(energies, self._gap)).max()),
            # A weight moves the entropy by more than itself.
            POSITIVITY: negativity * self._gap * (1 + abs(math.log(negativity or 1.0))),
            ORDER: float(np.maximum(-ergotropies, ergotropies - energies).max()),
        }
        self._breaches |= {
            name: max(self._breaches.get(name, 0.0), breaches[name]) for name in breaches
        }
        return ergotropies


def _are_alike(states: Array) -> bool:
    return bool(np.ptp(states, axis=0).max() <= _ALIKE * min(np.abs(states[0]).max(), 1.0))


def breach_of_the_power(
    representation: Representation, steps: Steps, energies: Array, opening: Array, closing: Array
) -> float:
    """How far the energies at the intervals' edges stray from the integral of the powers there.

    What the trapezoid rule itself may miss does not count.
    """
    widths, norms = np.diff(steps.intervals), representation.norms[1 : 1 + steps.values.shape[1]]
    drives = (np.abs(steps.values) @ norms).reshape(len(widths), -1).max(1)
    rates = representation.oscillation + drives
    is_resolved = widths * rates <= _RADIANS
    defects = np.where(is_resolved, np.diff(energies) - widths * (opening + closing) / 2, 0)
    # The rule misses h³ P″/12, and the power swings no faster than the rate.
    sizes = np.maximum.accumulate(np.maximum(np.abs(opening), np.abs(closing)))
    misses = widths * (np.abs(closing - opening) / 2 + (widths * rates) ** 2 * sizes / 6)
    allowed = np.cumsum(np.where(is_resolved, misses, 0))
    return max(float((np.abs(np.cumsum(defects)) - allowed).max()), 0.0)


def breach_of_the_first_law(setup: Setup, flows: dict[str, float | None]) -> float:
    """What a closed system loses as heat, or what a limit cycle gains in a pass."""
    heat, change = flows["heat_lost"], flows["total_energy_change"]
    if heat is None or change is None:
        return 0.0
    breaches = [abs(heat)] if setup.network.is_closed else [0.0]
    if math.isinf(setup.repeat) and not setup.hold:
        breaches.append(abs(change + (flows.get("fresh_energy") or 0.0)))
    network = setup.network
    if network.has_matrices:  # the battery's energy may have a smaller unit than the Hamiltonian
        return max(breaches) * min(network.gap / (network.drift.largest or 1.0), 1.0)
    return max(breaches)
