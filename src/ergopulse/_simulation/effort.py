"""The effort that is worth spending, in modelled seconds, for the user's accuracy."""

import math

from ergopulse._setup.setup import Setup
from ergopulse._simulation.simulator import REPLAY_ERROR, TruncatedModel

_USUAL_ACCURACY, _EXACT_ACCURACY = 1e-5, 1e-8
# The state's error may move a figure a hundredfold, so this takes a hundredth of the accuracy.
_SHARE_OF_THE_ACCURACY = 1e-4
# One propagation for exact figures may take so long, and is never denied the shorter time.
EXACT, _ALWAYS_AFFORDABLE = 20.0, 0.5
# No cutoff is raised into a replay that takes longer than this, unless the user insists.
_MOST = 1800.0
# The equations of a bath grow so fast that their last digits are rarely worth their time.
_EXACT_ON_A_BATH, _EXACT_FOR_MOMENTS_ON_A_BATH, _MOST_ON_A_BATH = 0.004, 0.05, 30.0
# Where an oscillator heats without end, no levels are enough, so a limit is soon given up.
_MOST_FOR_A_LIMIT, _MOST_IF_NOTHING_HEATS = 3.0, 30.0
# To read the drift of one pass among distant levels, and to seek a limit there on a mere chance.
FOR_A_DRIFT, ON_A_CHANCE = 0.1, 1.0
# To find the error of a cutoff that the user has fixed.
PAST_A_FIXED_CUTOFF = 0.2
# A scan for the best sinusoid has about as many points as fit into this time.
FOR_A_SCAN = 1.0
# An exact representation that takes longer gives way to one that is not exact.
BEFORE_A_FALLBACK = 60.0
# Below the first, a replay takes about as long whatever its cutoffs. Below the second, reading all
# figures costs more than the propagation does.
SMALL_REPLAY, QUICK_PROPAGATION = 0.02, 0.05
# Beyond these, a propagation for polishing and one for screening accept looser cutoffs.
FOR_POLISHING, FOR_SCREENING = 0.03, 1e-3
# Beyond the first, an iteration's last digits are not worth the wait. Beyond the second, a search
# is sparing with iterations.
QUICK_ITERATION, COSTLY_ITERATION = 0.002, 0.025
# The most work that a resumed run does again.
REPEATED = 30.0


def insists(setup: Setup) -> bool:
    """Whether the user asked for an exact replay, however long it takes."""
    return setup.accuracy <= _EXACT_ACCURACY


def affordable_seconds(setup: Setup, seconds: float = EXACT) -> float:
    """A user who asks for less than the usual accuracy wants to wait less than so many seconds."""
    return max(seconds / _lenience(setup), min(seconds, _ALWAYS_AFFORDABLE))


def replay_error(model: TruncatedModel, seconds: float) -> float:
    """The error of a propagation that takes so long. A slow one stays far below the accuracy."""
    is_slow = not insists(model.setup) and seconds > EXACT
    return (
        max(_SHARE_OF_THE_ACCURACY * model.setup.accuracy, REPLAY_ERROR)
        if is_slow
        else REPLAY_ERROR
    )


def exact_seconds(model: TruncatedModel, seconds: float) -> float:
    """The longest propagation for which the last digits are sought, if usually so many seconds."""
    setup, seconds = model.setup, affordable_seconds(model.setup, seconds)
    if setup.network.baths and model.kind.has_basis:
        seconds = min(seconds, _EXACT_ON_A_BATH / _lenience(setup))
    elif setup.network.exact_baths:
        seconds = min(seconds, _EXACT_FOR_MOMENTS_ON_A_BATH / _lenience(setup))
    return min(seconds, _MOST_FOR_A_LIMIT) if math.isinf(setup.repeat) else seconds


def most_seconds(model: TruncatedModel, *, may_heat: bool) -> float:
    """The longest replay into which a cutoff is raised."""
    if math.isinf(model.setup.repeat):
        return _MOST_FOR_A_LIMIT if may_heat else _MOST_IF_NOTHING_HEATS
    return _MOST_ON_A_BATH if model.setup.network.baths and model.kind.has_basis else _MOST


def _lenience(setup: Setup) -> float:
    return max(setup.accuracy / _USUAL_ACCURACY, 1.0)
