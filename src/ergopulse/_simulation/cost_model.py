"""How long a propagation takes, by a fixed model, so that no choice depends on the load."""

import math

import numpy as np

from ergopulse._network.sectors import Sectors, stays_diagonal
from ergopulse._propagation.liouvillian import constant_runs
from ergopulse._pulses.formula_grid import resolved_edges
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.bath_fits import fits_of
from ergopulse._representations.reductions.reduction import reduction_of
from ergopulse._representations.reductions.sizes import fits
from ergopulse._setup import frequencies
from ergopulse._setup.setup import Setup
from ergopulse._simulation.simulator import TruncatedModel

# Multiplications a second on one core of a server of the 2020s.
_SPARSE_SPEED, _LONE_KET_SPEED, _DENSE_SPEED = 6e9, 1.5e9, 2e10
_SECONDS_TO_BUILD_AN_ENTRY = 1e-7
_PROPAGATIONS_IN_AN_ITERATION = 3.0
_DISSIPATIVE_STEPS_IN_A_LIFETIME = 4
# The passes that finding a fixed point usually takes, and the seconds of Python around one.
_SOLVER_PASSES, _PASS_SECONDS = 80, 2e-5
# The seconds of Python around one propagation.
OVERHEAD = 7e-4


def propagation_seconds(
    truncated: TruncatedModel, pulse: Pulse, *, stored: bool = False, passes: float | None = None
) -> float:
    """Endless if the state does not fit in memory. `passes` replaces the problem's number."""
    cutoffs, size = truncated.cutoffs, truncated.size(stored=stored)
    if not fits(size):
        return math.inf
    steps = step_count(truncated, pulse)
    if cutoffs.splitting:
        steps = max(steps, pulse.duration / cutoffs.splitting)
    if size.form == "low rank":
        steps = max(
            steps, _DISSIPATIVE_STEPS_IN_A_LIFETIME * _jump_rate(truncated) * pulse.duration
        )
    phase = _phase(truncated, pulse)
    work = (6 * steps + 3 * phase) * size.work
    if truncated.setup.repeat > 1:
        share, passes = _reached_share(truncated), passes or truncated.setup.repeat
        coordinates = share * size.coordinates
        count = min(_SOLVER_PASSES if math.isinf(passes) else passes, 2 * coordinates)
        work *= count * share
        if steps == 1 and coordinates <= constant_runs.LARGEST:  # one exponential serves all passes
            work = min(work, constant_runs.dense_cost(coordinates, count, 2 + math.log2(1 + phase)))
        return work / _SPARSE_SPEED + count * _PASS_SECONDS
    if size.form == "low rank":
        # Each dissipative step forms the overlaps of twice as many kets, and mixes them.
        mixing = 24 * size.coordinates * (cutoffs.rank or 0) * size.jumps / _DENSE_SPEED
        return work / _SPARSE_SPEED + steps * (mixing + 2e-5)
    return work / (_LONE_KET_SPEED if size.form == "ket" and not size.is_stored else _SPARSE_SPEED)


def iteration_seconds(truncated: list[TruncatedModel], pulse: Pulse) -> float:
    # At low rank, a search takes far fewer dissipative steps than a replay.
    counts = [_PROPAGATIONS_IN_AN_ITERATION / (2 if one.cutoffs.rank else 1) for one in truncated]
    pairs = zip(counts, truncated, strict=True)
    return sum(count * propagation_seconds(one, pulse) + OVERHEAD for count, one in pairs)


def step_count(truncated: TruncatedModel, pulse: Pulse) -> float:
    """About how many steps a replay takes."""
    setup = truncated.setup
    steps: float = max(len(pulse.values), setup.steps * bool(setup.shapes))
    for formula in setup.smooth_formulas:
        steps = max(steps, 2 * len(resolved_edges(formula, setup.duration, setup.steps)))
    if turn := max(map(abs, map(setup.offset, setup.channels)), default=0):
        steps = max(steps, 10 * turn * pulse.duration)
    return steps * 2**truncated.cutoffs.halvings


def replay_seconds(
    truncated: TruncatedModel, pulse: Pulse, *, passes: float | None = None
) -> float:
    """A propagation, with building its representation."""
    size = truncated.size()
    entries = size.work if size.is_stored else size.states * size.entries
    seconds = propagation_seconds(truncated, pulse, passes=passes)
    return seconds + _SECONDS_TO_BUILD_AN_ENTRY * entries


def _reached_share(truncated: TruncatedModel) -> float:
    """The share of the counted coordinates that a stored generator keeps.

    With gain there are no sectors, yet the state may lack coherence between numbers of excitations.
    """
    reduction, levels = reduction_of(truncated.setup.dynamics), dict(truncated.cutoffs.levels)
    if reduction.sectors or not stays_diagonal(reduction.network):
        return 1.0
    return 1 / max(levels.values(), default=1)


def _phase(truncated: TruncatedModel, pulse: Pulse) -> float:
    """Roughly ∫‖A‖dt: the highest state's excitations, each turning at the fastest rate."""
    setup, cutoffs = truncated.setup, truncated.cutoffs
    memory = max((fit.fastest for fit in fits_of(setup.network, cutoffs)), default=0)
    if truncated.size().form == "moments":
        return 2 * (precession_rate(setup) + memory) * pulse.duration
    top, room = _most_excitations(truncated)
    drive = np.abs(pulse.values).max(initial=0) * max((c.rate for c in setup.channels), default=0)
    turning = precession_rate(setup) * (1 if setup.network.has_matrices else top)
    if sectors := reduction_of(setup.dynamics).sectors:
        top = min(top, room - sectors.lowest)
        turning = _turning_in_sectors(truncated, sectors, top)
    elif setup.repeat > 1 and stays_diagonal(setup.network):  # only what is coupled has coherence
        beats = (abs(frequencies.beat(setup.network, s)) for s in setup.network.drift.strings)
        turning = top * (max(beats, default=0) + frequencies.exchange_rate(setup))
    for group in setup.network.groups:
        turning += abs(group.site.anharmonicity) * math.comb(cutoffs.levels_of(group) - 1, 2)
    # An operator on many like members is as strong as the root of their number times the rung.
    network = setup.network
    driven = (
        network.groups[k].count for term in network.controls for s in term.strings for k, _ in s
    )
    turning += _jump_rate(truncated) + cutoffs.depth * memory
    return (turning + 2 * math.sqrt(top * max(driven, default=1)) * float(drive)) * pulse.duration


def _most_excitations(truncated: TruncatedModel) -> tuple[float, float]:
    """The most that a state has, and the most that the members' levels could hold."""
    setup, cutoffs = truncated
    rungs = [0.0, 0.0]
    for group in setup.network.groups:
        rungs[group.site.battery] += group.count * (cutoffs.levels_of(group) - 1.0)
    top = sum(min(own, most or own) for own, most in zip(rungs, cutoffs.excitations, strict=True))
    sectors = reduction_of(setup.dynamics).sectors
    return min(top, sectors.highest if sectors else top), sum(rungs)


def _jump_rate(truncated: TruncatedModel) -> float:
    """Roughly ‖J†J‖ of the strongest jump on several members."""
    network = truncated.setup.network
    rates = (j.largest**2 * network.multiplicity(s) for j in network.jumps for s in j.strings)
    return _most_excitations(truncated)[0] * max(rates, default=0) / 2


def _turning_in_sectors(truncated: TruncatedModel, sectors: Sectors, moving: float) -> float:
    """Within a sector only detunings and couplings count, for each excitation that can move."""
    setup = truncated.setup
    own = [(g.site.frequency - setup.carrier) * g.site.rotates for g in setup.network.groups]
    within = moving * (max(own) - min(own) + frequencies.exchange_rate(setup))
    if sectors.is_diagonal and truncated.size().is_stored:
        return within
    return within + max(map(abs, own)) * (sectors.highest - sectors.lowest)


def precession_rate(setup: Setup) -> float:
    if setup.network.has_matrices:
        return 2 * setup.network.drift.largest
    sites = [group.site for group in setup.network.groups]
    own = max(abs(site.frequency - setup.carrier) * site.rotates for site in sites)
    return own + frequencies.exchange_rate(setup) / 4
