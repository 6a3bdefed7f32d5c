"""How long a replay or an iteration takes, by the fixed model of its kind of representation."""

import math

from ergopulse._pulses.pulse import Pulse
from ergopulse._simulation.simulator import TruncatedModel
from ergopulse._simulation.trajectory import most_samples

_PROPAGATIONS_IN_AN_ITERATION = 3.0
# The seconds of Python around one propagation.
OVERHEAD = 7e-4
# To form one coordinate of a sampled state, and to read the usual figures from it.
_SECONDS_A_SAMPLED_COORDINATE = 1e-8


def propagation_seconds(
    model: TruncatedModel, pulse: Pulse, *, stored: bool = False, passes: float | None = None
) -> float:
    """The time is endless if the state does not fit in memory. `passes` replaces the problem's."""
    if not model.size(stored=stored).fits:
        return math.inf
    return model.kind.seconds(*model, pulse, stored, passes or model.setup.repeat)


def iteration_seconds(models: list[TruncatedModel], pulse: Pulse) -> float:
    # At low rank, a search takes far fewer dissipative steps than a replay.
    each = (propagation_seconds(m, pulse) / (2 if m.is_compressed else 1) for m in models)
    return sum(_PROPAGATIONS_IN_AN_ITERATION * seconds + OVERHEAD for seconds in each)


def replay_seconds(model: TruncatedModel, pulse: Pulse, *, passes: float | None = None) -> float:
    """A propagation, with building its representation."""
    return propagation_seconds(model, pulse, passes=passes) + model.size().build_seconds


def seconds_with_curves(model: TruncatedModel, pulse: Pulse) -> float:
    """A replay whose samples are read, which may cost more than its steps."""
    size = model.size()
    each = size.sample_seconds + _SECONDS_A_SAMPLED_COORDINATE * size.coordinates
    return replay_seconds(model, pulse) + most_samples(size.coordinates) * each
