"""How long a simulation will take, from a trial of it.

Most of the time depends on cutoffs that only a run can find. So the run is begun, and timed if it
ends soon. Otherwise the weights at the edges so far show where the cutoffs will end, and the model
of the costs gives the time there.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ergopulse._analysis import assessment
from ergopulse._optimization.estimate import simulation_seconds
from ergopulse._problem.problem import Problem, resolve
from ergopulse._pulses.pulse import Pulse
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.cost_model import propagation_seconds, replay_seconds
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import most_samples, quick_reading

# A trial goes on while the replays that it has begun come to so many modelled seconds.
_TRIAL_SECONDS = 1.5
# The draws of the two trials of an ensemble, whose difference gives the time of one.
_FEW_DRAWS, _MORE_DRAWS = 2, 66
# A replay with its curves and peaks takes about so many modelled propagations.
_PROPAGATIONS_IN_A_REPLAY = 1.5
_MOST_RAISES, _EMPTY_EDGE = 12, 1e-11


class _TooLong(Exception):
    def __init__(self, seen: list[TruncatedModel], pulse: Pulse) -> None:
        self.seen, self.pulse = seen, pulse


def forecast(problem: Problem) -> tuple[float, float]:
    """The least and the most seconds, which are equal if the forecast rests on evidence."""
    setup = resolve(problem)
    try:
        if setup.draws <= _FEW_DRAWS:
            seconds = _timed(problem)
        else:
            seconds = _timed(problem.replace({"method.samples": _FEW_DRAWS}))
            each = seconds / (_FEW_DRAWS + 1)
            with suppress(_TooLong):
                more = (
                    _timed(problem.replace({"method.samples": _MORE_DRAWS}), repeats=1)
                    if each < 0.02
                    else None
                )
                each = each if more is None else max(more - seconds, 0) / (_MORE_DRAWS - _FEW_DRAWS)
            seconds += each * (setup.draws - _FEW_DRAWS)
    except _TooLong as stop:
        runs = 1 + len(setup.ensemble)
        if (seconds := _extrapolated(stop.seen, stop.pulse)) == math.inf:
            least, most = simulation_seconds(setup)
            return runs * max(least, _TRIAL_SECONDS), runs * max(most, _TRIAL_SECONDS)
        seconds *= runs
    return seconds, seconds


def _timed(problem: Problem, repeats: int = 2) -> float:
    """The first run may have to load the kernels."""
    for _ in range(repeats):
        began = time.perf_counter()
        assessment.simulate(problem, None, Simulator(watch=_Budget()))
    return time.perf_counter() - began


class _Budget:
    def __init__(self) -> None:
        self._seen, self._seconds = list[TruncatedModel](), 0.0

    @contextmanager
    def __call__(self, model: TruncatedModel, pulse: Pulse) -> Iterator[None]:
        if model not in self._seen:  # its passes and its curves are one replay
            self._seen.append(model)
            self._seconds += _whole_replay(model, pulse)
        if self._seconds > _TRIAL_SECONDS:
            raise _TooLong(self._seen, pulse)
        yield


def _whole_replay(model: TruncatedModel, pulse: Pulse) -> float:
    size = model.size()
    propagations = (_PROPAGATIONS_IN_A_REPLAY - 1) * propagation_seconds(model, pulse)
    return (
        replay_seconds(model, pulse)
        + propagations
        + most_samples(size.coordinates) * size.sample_seconds
    )


def _extrapolated(seen: list[TruncatedModel], pulse: Pulse) -> float:
    """The time of the replays at the last cutoffs and of their tests, or infinity if unknown."""
    *earlier, model = seen
    cutoffs = [c for c in model.in_use() if not (c.is_of_the_grid and model.has_series)]
    if model.setup.repeat > 1 or not all(cutoff.edge for cutoff in cutoffs):
        return math.inf
    alike = list(dict.fromkeys(m for m in earlier if m.setup == model.setup))[-2:]
    if cutoffs and len(alike) < 2:
        return math.inf
    readings = [
        quick_reading(Evolution(Simulator(), m, pulse), hold=False, error=1e-10)
        for m in alike
        if cutoffs
    ]
    for cutoff in cutoffs:
        low, high = (cutoff.value(m.cutoffs) for m in alike)
        first, second = (max(r.edge_weights.get(cutoff.edge, 0.0), 1e-300) for r in readings)
        for _ in range(_MOST_RAISES):
            is_slow = propagation_seconds(model, pulse) > Target().seconds
            enough = Target().loose_tolerance(model.setup) if is_slow else _EMPTY_EDGE
            if second <= enough or not cutoff.cuts(model.cutoffs) or cutoff.is_fixed:
                break
            if low == high or second > first / 2:
                return math.inf
            if (
                second * (second / first) ** ((cutoff.value(model.cutoffs) - high) / (high - low))
                <= enough
            ):
                break
            model = model.at(cutoff.raised(model.cutoffs))
    tests = [
        model.at(cutoff.raised(model.cutoffs)) for cutoff in cutoffs if cutoff.cuts(model.cutoffs)
    ]
    if (
        tests
        and not model.setup.network.is_closed
        and propagation_seconds(tests[0], pulse) > Target().seconds
    ):
        return math.inf  # it may turn to low rank
    return sum(_whole_replay(one, pulse) for one in (model, *tests))
