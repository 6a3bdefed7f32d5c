"""How long a propagation in a Hilbert space takes."""

import math

import numpy as np

from ergopulse._network.network import Network
from ergopulse._network.sectors import Sectors, stays_diagonal
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common import cost
from ergopulse._representations.common.bath_fits import fastest_mode
from ergopulse._representations.common.cutoffs import Cutoffs, step_count
from ergopulse._representations.reductions.low_rank import SPLITTINGS_AT_FIRST
from ergopulse._representations.reductions.reduction import Reduction
from ergopulse._representations.reductions.sizes import HilbertSize, size_of
from ergopulse._setup.frequencies import beat, exchange_rate
from ergopulse._setup.setup import Setup

_DISSIPATIVE_STEPS_IN_A_LIFETIME = 4
# The seconds of Python around a pass that is taken by itself.
_UNROLLED_PASS_SECONDS = 5e-4
# The products of a density matrix with more coordinates wait for the memory.
_MATRIX_IN_THE_CACHE = 200_000


def seconds_in_a_space(
    reduction: Reduction, setup: Setup, cutoffs: Cutoffs, pulse: Pulse, stored: bool, passes: float
) -> float:
    size, steps = size_of(reduction, cutoffs, stored), step_count(setup, cutoffs, pulse)
    top, room = _most_excitations(setup, cutoffs, reduction.sectors)
    network = setup.network
    # Roughly ‖J†J‖ of the strongest jump on several members.
    rates = (j.largest**2 * network.multiplicity(s) for j in network.jumps for s in j.strings)
    jump_rate = top * max(rates, default=0) / 2
    if cutoffs.splitting:
        steps = max(steps, pulse.duration / cutoffs.splitting)
    if size.is_compressed:
        fastest = max(jump_rate, _fastest_loss_of_a_mode(network, cutoffs))
        for_decay = _DISSIPATIVE_STEPS_IN_A_LIFETIME * fastest * pulse.duration
        steps *= max(for_decay / min(steps, SPLITTINGS_AT_FIRST), 1.0)
    moving = min(top, room - reduction.sectors.lowest) if reduction.sectors else top
    damping = jump_rate + cutoffs.depth * fastest_mode(network, cutoffs)
    # Roughly ∫‖A‖dt: the highest state's excitations, each turning at the fastest rate.
    rate = _turning(reduction, setup, cutoffs, moving) + damping + _driving(setup, pulse, moving)
    phase = rate * pulse.duration
    if setup.repeat > 1 and not network.is_unrolled:
        # With gain there are no sectors, yet the state may lack coherence between numbers of
        # excitations, and then a stored generator keeps only a share of the coordinates.
        is_sparse = not reduction.sectors and stays_diagonal(reduction.network)
        share = 1 / max(dict(cutoffs.levels).values(), default=1) if is_sparse else 1.0
        return size.repeated_seconds(steps, phase, passes, share)
    work = size.series_work(steps, phase)
    if size.is_compressed:
        # Each dissipative step forms the overlaps of twice as many kets, and mixes them.
        mixing = 24 * size.coordinates * (cutoffs.rank or 0) * size.jumps / cost.DENSE_SPEED
        return work / cost.SPARSE_SPEED + steps * (mixing + 2e-5)
    seconds = work / _speed(size)
    return passes * (seconds + _UNROLLED_PASS_SECONDS) if network.is_unrolled else seconds


def _speed(size: HilbertSize) -> float:
    if size.is_stored or size.form == "kets":
        return cost.SPARSE_SPEED
    if size.form == "ket":
        return cost.LONE_KET_SPEED
    beyond_the_cache = max(size.coordinates / _MATRIX_IN_THE_CACHE, 1.0)
    return max(cost.SPARSE_SPEED / beyond_the_cache, cost.LONE_KET_SPEED)


def _fastest_loss_of_a_mode(network: Network, cutoffs: Cutoffs) -> float:
    """Roughly ‖L†L‖ of the strongest jump on one ladder, which grows with its levels."""
    rates = (
        abs(value) ** 2 * (cutoffs.levels_of(group) - 1.0) ** (one.up + one.down)
        for group in network.groups
        for jump in group.site.jumps
        for one, value in jump
        if not one.is_level
    )
    return max(rates, default=0.0)


def _most_excitations(
    setup: Setup, cutoffs: Cutoffs, sectors: Sectors | None
) -> tuple[float, float]:
    """The most that a state has, and the most that the members' levels could hold."""
    rungs = [0.0, 0.0]
    for group in setup.network.groups:
        rungs[group.site.battery] += group.count * (cutoffs.levels_of(group) - 1.0)
    top = sum(min(n, most or n) for n, most in zip(rungs, cutoffs.excitations, strict=True))
    return min(top, sectors.highest if sectors else top), sum(rungs)


def _turning(reduction: Reduction, setup: Setup, cutoffs: Cutoffs, moving: float) -> float:
    """The fastest rate under the undriven Hamiltonian, if so many excitations can move."""
    network = setup.network
    if sectors := reduction.sectors:  # within a sector only detunings and couplings count
        detunings = cost.detunings(setup)
        turning = moving * (max(detunings) - min(detunings) + exchange_rate(setup))
        if not (sectors.is_diagonal and size_of(reduction, cutoffs, False).is_stored):
            turning += max(map(abs, detunings)) * (sectors.highest - sectors.lowest)
    elif setup.repeat > 1 and stays_diagonal(network):  # only what is coupled has coherence
        beats = (abs(beat(network, string)) for string in network.drift.strings)
        turning = moving * (max(beats, default=0) + exchange_rate(setup))
    else:
        turning = cost.precession_rate(setup) * (1 if network.has_matrices else moving)
    return turning + _nonlinearity(network, cutoffs)


def _nonlinearity(network: Network, cutoffs: Cutoffs) -> float:
    """The size at the top level of the drift's terms that have over two factors on a mode."""
    size = 0.0
    for string, value in network.drift.strings.items():
        on_modes = [(k, one.up + one.down) for k, one in string if not one.is_level]
        if sum(factors for _, factors in on_modes) > 2:
            tops = [(cutoffs.levels_of(network.groups[k]) - 1, n) for k, n in on_modes]
            size += abs(value) * math.prod(min(top, 1e6) ** min(n / 2, 20) for top, n in tops)
    return size


def _driving(setup: Setup, pulse: Pulse, moving: float) -> float:
    """An operator on many like members is as strong as the root of their number times the rung."""
    groups, terms = setup.network.groups, setup.network.controls
    driven = (groups[k].count for term in terms for string in term.strings for k, _ in string)
    drive = np.abs(pulse.values).max(initial=0) * max((c.rate for c in setup.channels), default=0)
    return 2 * math.sqrt(moving * max(driven, default=1)) * float(drive)
