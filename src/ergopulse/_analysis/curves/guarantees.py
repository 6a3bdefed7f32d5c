"""How far a replay breaks what physics guarantees, at its worst sampled time.

A state has the trace 1 and no negative eigenvalue, and 0 ≤ ergotropy ≤ energy. The battery's energy
changes by the integral of its power, a closed system gives off no heat, and a limit cycle keeps its
energy. No propagation imposes any of these, so each breach is a least error of the figures.
"""

import math

import numpy as np

from ergopulse._figures.capabilities import Figure
from ergopulse._figures.ergotropy import Checkable
from ergopulse._pulses.pulse import is_instant
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._setup.setup import Setup
from ergopulse._simulation.course import Course

TRACE = "the trace of its state is off"
POSITIVITY = "the battery's state is not positive"
ORDER = "its ergotropy lies outside the range from zero to its energy"
POWER = "the battery's energy differs from the integral of its power"
FIRST_LAW = "its work and heat break the first law"
OF_A_STATE = TRACE, POSITIVITY, ORDER
# The trapezoid rule is trusted on steps of at most this phase.
_RADIANS = 1.5
_ALIKE, _GLANCE = 1e-14, 1000

# By each guarantee's name, the error in quanta that its breach implies.
Breaches = dict[str, float]


def checked_ergotropy(
    figure: Figure, states: Array, energies: Array, gaps: Array, are_read_alike: bool
) -> tuple[Array, Columns]:
    """The battery's ergotropy in rows of states, and the breaches in each.

    The checks need the same eigenvalues as the ergotropy does, and so cost next to nothing. If they
    `are_read_alike`, states that differ by round-off alone, as in a steady state, are read once.
    """
    if (
        are_read_alike
        and len(states) > 1
        and _are_alike(states[[0, -1], :_GLANCE])
        and _are_alike(states)
    ):
        states = states[-1:]
    if isinstance(figure, Checkable):
        ergotropies, traces, negativities = figure.with_defects(states)
    else:  # only its range can be checked
        ergotropies, traces, negativities = figure.values(states), np.ones(1), np.zeros(1)
    ergotropies = ergotropies + np.zeros(len(energies))
    logarithms = np.log(np.where(negativities > 0, negativities, 1.0))
    return ergotropies, {
        TRACE: np.abs(traces - 1) * np.maximum(energies, gaps),
        # A weight moves the entropy by more than itself.
        POSITIVITY: negativities * (1 + np.abs(logarithms)) * gaps,
        ORDER: np.maximum(np.maximum(-ergotropies, ergotropies - energies), 0),
    }


def _are_alike(states: Array) -> bool:
    return bool(np.ptp(states, axis=0).max() <= _ALIKE * min(np.abs(states[0]).max(), 1.0))


def breach_of_the_power(course: Course, energies: Array, opening: Array, closing: Array) -> Array:
    """How far the energies at the intervals' edges stray from the integral of the powers there.

    There is a row for each point. What the trapezoid rule itself may miss does not count.
    """
    widths, is_resolved = np.diff(course.intervals), course.turns <= _RADIANS
    is_resolved &= ~is_instant(course.intervals)
    defects = (np.diff(energies) - widths * (opening + closing) / 2) * is_resolved
    # The rule misses h³ P″/12, and the power swings no faster than the rate.
    sizes = np.maximum.accumulate(np.maximum(np.abs(opening), np.abs(closing)), axis=1)
    misses = np.abs(closing - opening) / 2 + course.turns**2 / 6 * sizes
    allowed = np.cumsum(misses * (widths * is_resolved), axis=1)
    return np.maximum((np.abs(np.cumsum(defects, axis=1)) - allowed).max(1), 0.0)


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
