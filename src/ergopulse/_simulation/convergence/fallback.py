"""When a representation that is not exact takes the place of one that would be too costly."""

from dataclasses import replace

from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.factory import fallbacks_of, kind_of
from ergopulse._setup.setup import Setup
from ergopulse._simulation import effort
from ergopulse._simulation.cost_model import propagation_seconds
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import quick_reading


def fallback(simulator: Simulator, setup: Setup, pulse: Pulse, hold: bool) -> TruncatedModel | None:
    """A model that is not exact, if it shows more excitations than the exact one can afford."""
    for name in fallbacks_of(setup.dynamics):
        exact = kind_of(setup.dynamics)
        model = TruncatedModel.first(replace(setup, representation=name))
        reading = quick_reading(Evolution(simulator, model, pulse), hold=hold, error=1e-6)
        peak = max((setup.wanted or 0) * setup.sign, float(reading.curves["excitations"].max()))
        if (roomy := exact.holding(peak)) is None:
            return model
        if propagation_seconds(TruncatedModel(setup, roomy), pulse) > effort.BEFORE_A_FALLBACK:
            return model
    return None
