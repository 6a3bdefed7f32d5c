"""When oscillators that are not Gaussian are followed by their moments alone."""

import math
from dataclasses import replace

from ergopulse._pulses.pulse import Pulse, subdivided
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.reductions.reduction import moments_close, reduction_of
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.targets import (
    Target,
)
from ergopulse._simulation.cost_model import (
    propagation_seconds,
)
from ergopulse._simulation.simulator import Simulator, TruncatedModel

_MOST_SECONDS_IN_FOCK_SPACE = 60.0


def needs_moments(simulator: Simulator, setup: Setup, pulse: Pulse, target: Target) -> bool:
    """Whether oscillators that are not Gaussian get too many quanta for their Fock space."""
    network = setup.network
    if (
        setup.representation != "auto"
        or not moments_close(network)
        or network.baths
        or network.repeats
    ):
        return False
    reduction = reduction_of(setup.dynamics)
    if reduction.is_moments or all(g.site.levels for g in network.groups):
        return False
    moments = TruncatedModel(replace(setup, representation="moments"), Cutoffs())
    edges, owners = subdivided(pulse.edges, pulse.duration / 50)
    schedule = moments.schedule(edges, hold=target.hold)
    propagator = simulator.propagator(moments, schedule.edges, schedule.columns, 1e-6)
    quanta = simulator.space(moments).observables["excitations"]
    batches = propagator.trajectory(schedule.coefficients(pulse.values[owners]))
    peak = max((setup.wanted or 0) * setup.sign, *(quanta.values(x).max() for _, x in batches))
    most = reduction.sectors.highest + 1 if reduction.sectors else 1e9
    if (levels := math.ceil(min(peak + 6 * math.sqrt(max(peak, 0)) + 6, most))) > 2000:
        return True
    parts = {group.part: group.site.levels or levels for group in network.groups}
    roomy = Cutoffs(tuple(parts.items()), (levels, levels))
    return propagation_seconds(TruncatedModel(setup, roomy), pulse) > _MOST_SECONDS_IN_FOCK_SPACE
