"""How long a sweep takes, by a fixed model, so that no choice depends on the machine's load."""

import math

import numpy as np

from ergopulse._network import frequencies
from ergopulse._network.formula_grid import resolved_edges
from ergopulse._network.setup import Setup
from ergopulse._pulse import Pulse
from ergopulse._replay.player import Sized
from ergopulse._representations.sizes import fits

# Multiplications a second on one core of a server of the 2020s.
_SPARSE_SPEED, _LONE_KET_SPEED, _DENSE_SPEED = 6e9, 1.5e9, 2e10
_SECONDS_TO_BUILD_AN_ENTRY = 1e-7


def sweep_seconds(sized: Sized, pulse: Pulse, *, stored: bool = False) -> float:
    """Endless if the state does not fit in memory."""
    cutoffs, size = sized.cutoffs, sized.size(stored=stored)
    if not fits(size):
        return math.inf
    steps = step_count(sized, pulse)
    if cutoffs.splitting:
        steps = max(steps, pulse.duration / cutoffs.splitting)
    work = (6 * steps + 3 * _phase(sized, pulse)) * size.work
    if size.form == "low rank":
        # Each damping forms the overlaps of twice as many kets, and mixes them.
        mixing = 24 * size.coordinates * (cutoffs.rank or 0) * size.jumps / _DENSE_SPEED
        return work / _SPARSE_SPEED + steps * (mixing + 2e-5)
    return work / (_LONE_KET_SPEED if size.form == "ket" and not size.is_stored else _SPARSE_SPEED)


def step_count(sized: Sized, pulse: Pulse) -> float:
    """About how many steps a replay takes."""
    setup = sized.setup
    steps: float = max(len(pulse.values), setup.steps * bool(setup.shapes))
    for formula in setup.smooth_formulas:
        steps = max(steps, 2 * len(resolved_edges(formula, setup.duration, setup.steps)))
    if turn := max(map(abs, map(setup.offset, setup.channels)), default=0):
        steps = max(steps, 10 * turn * pulse.duration)
    return steps * 2**sized.cutoffs.halvings


def replay_seconds(sized: Sized, pulse: Pulse) -> float:
    """A sweep, with building its representation."""
    size = sized.size()
    entries = size.work if size.is_stored else size.states * size.entries
    return sweep_seconds(sized, pulse) + _SECONDS_TO_BUILD_AN_ENTRY * entries


def _phase(sized: Sized, pulse: Pulse) -> float:
    """Roughly ∫‖A‖dt: the highest state's excitations, each turning at the fastest rate."""
    setup, cutoffs = sized.setup, sized.cutoffs
    if sized.size().form == "moments":
        return 2 * turning_rate(setup) * pulse.duration
    rungs = [0.0, 0.0]
    for group in setup.network.groups:
        rungs[group.site.battery] += group.count * (cutoffs.levels_of(group) - 1.0)
    top = sum(min(own, most or own) for own, most in zip(rungs, cutoffs.excitations, strict=True))
    drive = np.abs(pulse.values).max(initial=0) * max((c.rate for c in setup.channels), default=0)
    turning = turning_rate(setup) * (1 if setup.network.has_matrices else top)
    for group in setup.network.groups:
        turning += abs(group.site.anharmonicity) * math.comb(cutoffs.levels_of(group) - 1, 2)
    return (turning + 2 * math.sqrt(top) * float(drive)) * pulse.duration


def turning_rate(setup: Setup) -> float:
    if setup.network.has_matrices:
        return 2 * setup.network.drift.largest
    sites = [group.site for group in setup.network.groups]
    own = max(abs(site.frequency - setup.carrier) * site.rotates for site in sites)
    return own + frequencies.exchange_rate(setup) / 4
