"""When a representation that is not exact takes the place of one that would be too costly."""

import math
from dataclasses import replace

from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.factory import fallbacks_of, kind_of
from ergopulse._setup.setup import Setup
from ergopulse._simulation import effort
from ergopulse._simulation.cost_model import propagation_seconds, replay_seconds
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import quick_reading


def unrolled_if_cheaper(model: TruncatedModel, pulse: Pulse) -> TruncatedModel:
    """A closed system that starts pure may stay a ket, and take its passes one by one."""
    setup, network = model.setup, model.setup.network
    is_a_ket = network.is_closed and network.starts_pure and not network.fresh_groups
    if not (1 < setup.repeat < math.inf and is_a_ket and model.kind.has_basis):
        return model
    unrolled = model._replace(setup=replace(setup, network=replace(network, is_unrolled=True)))
    is_cheaper = replay_seconds(unrolled, pulse) < replay_seconds(model, pulse)
    return (
        unrolled if is_cheaper and unrolled.size().coordinates < model.size().coordinates else model
    )


def fallback(simulator: Simulator, setup: Setup, pulse: Pulse, hold: bool) -> TruncatedModel | None:
    """A model that is not exact, if it shows more excitations than the exact one can afford."""
    for name in fallbacks_of(setup.dynamics):
        exact = kind_of(setup.dynamics)
        model = TruncatedModel.first(replace(setup, representation=name))
        affordable = effort.BEFORE_A_FALLBACK
        if model.kind.is_last_resort:
            first = TruncatedModel.first(setup)
            affordable = effort.most_seconds(first, may_heat=True)
            is_whole = not any(cutoff.edge for cutoff in first.in_use())  # as in sectors
            if effort.insists(setup) or (is_whole and replay_seconds(first, pulse) < affordable):
                continue
        reading = quick_reading(Evolution(simulator, model, pulse), hold=hold, error=1e-6)
        peak = max((setup.wanted or 0) * setup.sign, float(reading.curves["excitations"].max()))
        if (roomy := exact.holding(peak)) is None:
            return model
        if propagation_seconds(TruncatedModel(setup, roomy), pulse) > affordable:
            return model
    return None
