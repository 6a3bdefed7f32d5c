"""How far the figures are off where steps stand in for a formula in time.

That is so if the user chose `time.steps`, behind a filter, and for a guess that is only evaluated.
The formula itself is then replayed for comparison.
"""

from dataclasses import replace

import numpy as np

from ergopulse._analysis.curves.time_series import TimeSeriesCache
from ergopulse._analysis.replay import Replay
from ergopulse._expressions.arithmetic import Formula
from ergopulse._pulses.formula_grid import lost_share
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._runtime.messages import Messages
from ergopulse._setup.setup import Setup
from ergopulse._setup.signals import sampled
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.convergence.convergence import converge
from ergopulse._simulation.convergence.distance import distance
from ergopulse._simulation.convergence.targets import SIGNIFICANT, Target
from ergopulse._simulation.simulator import Simulator

# The comparison needs two digits of a difference that matters.
_REFERENCE = Target(tolerance=SIGNIFICANT / 1000, slack=10)
# A filter takes steps only, so its formula is compared with so many times as many.
_FINER_BEHIND_A_FILTER = 4
# The two replays share only some of their sampled times, so the change is taken a little larger.
_MARGIN, _NOTHING_LOST = 1.5, 1e-24


def sampled_formulas(setup: Setup, pulse: Pulse | None) -> tuple[Setup | None, list[str]]:
    """The setup whose baseline is what is played, if any, and the keys of the formulas in steps."""
    protocol = setup if pulse is None else _with_guess_as_baseline(setup, pulse)
    channels = protocol.channels if protocol else ()
    stepped = [*(setup.shapes if setup.samples_formulas else ())] + [
        c.baseline for c in channels if setup.samples_formulas or c.filter or pulse is not None
    ]
    return protocol, [s.key for s in stepped if isinstance(s, Formula) and not _fits(s, setup)]


def with_sampling_error(
    simulator: Simulator, setup: Setup, pulse: Pulse | None, replay: Replay, messages: Messages
) -> Replay:
    """The replay of a pulse, or of the baseline if there is none, with this error added."""
    protocol, keys = sampled_formulas(setup, pulse)
    if not keys:
        return replay
    subject = f"On {setup.steps} steps, {' and '.join(keys)} {'is' if len(keys) == 1 else 'are'}"
    try:
        change, ergotropy = _compared(
            simulator, protocol or setup, None if protocol else pulse, replay
        )
    except (InputError, RunError) as error:
        messages.warnings.append(f"{subject} sampled, and could not be checked: {error}.")
        return replace(replay, error=None)
    if change > max(SIGNIFICANT, setup.accuracy) * setup.network.gap:
        whose = "the baseline's" if pulse is None and setup.channels else "the"
        advice = "Raise time.steps" + (", or leave it out" if setup.samples_formulas else "")
        messages.warnings.append(
            f"{subject} not resolved, which moves {whose} figures or cost by up to {change:.1e}: "
            f"the ergotropy is {replay.rival.ergotropy:.6g}, and {ergotropy:.6g} under the formula "
            f"itself. {advice}."
        )
    return replace(replay, error=None if replay.error is None else replay.error + _MARGIN * change)


def _fits(formula: Formula, setup: Setup) -> bool:
    """Whether the formula is a step function on the setup's grid already."""
    try:
        return lost_share(formula, setup.edges, at_midpoints=True) < _NOTHING_LOST
    except InputError:
        return False


def _with_guess_as_baseline(setup: Setup, pulse: Pulse) -> Setup | None:
    """The setup with the guess as its baseline, if the pulse is just that formula's samples."""
    channels = []
    for channel in setup.channels:
        values = np.column_stack([pulse[column] for column in channel.columns])
        signal: Formula | Pulse = Pulse(pulse.edges, values, channel.columns)
        if isinstance(channel.guess, Formula) and len(values) == setup.steps:
            samples = sampled(channel.guess, setup, pulse.edges, len(channel.columns))
            if np.allclose(samples, values, rtol=1e-12, atol=0):
                signal = channel.guess
        channels.append(replace(channel, baseline=signal))
    is_guess = any(isinstance(channel.baseline, Formula) for channel in channels)
    return replace(setup, channels=tuple(channels)) if is_guess else None


def _compared(
    simulator: Simulator, setup: Setup, pulse: Pulse | None, replay: Replay
) -> tuple[float, float]:
    """The largest change under the formulas themselves, and the ergotropy that they give."""
    smooth, cost = replace(setup, samples_formulas=False), replay.rival.cost
    if pulse is None:
        if any(c.filter and isinstance(c.baseline, Formula) for c in setup.channels):
            smooth = replace(smooth, steps=_FINER_BEHIND_A_FILTER * setup.steps)
        protocol = baseline(smooth)
        (smooth, pulse), cost = protocol.played(), protocol.cost
    series_cache = TimeSeriesCache(simulator, pulse, in_detail=bool(replay.extras))
    converged = converge(simulator, smooth, pulse, _REFERENCE, replay.converged.truncated)
    exact = series_cache.of_pulse(converged.truncated, replay.converged.samples)
    ours = replay.series.reading
    # The power jumps with the steps, so it is theirs and is not the formula's to begin with.
    for name in ("power", "peak_power"):
        ours.curves.pop(name, None)
        ours.figures.pop(name, None)
    change = distance(setup, ours, exact.reading).absolute + (converged.error or 0.0)
    change = max(change, abs(cost - replay.rival.cost) / (max(cost, replay.rival.cost) or 1.0))
    return change * setup.network.gap, exact.final["ergotropy"]
