"""How long a simulation will take, from a trial of it.

Most of the time depends on cutoffs that only a run can find. So the run is begun, and timed if it
ends soon. Otherwise the weights at the edges so far show where the cutoffs will end. The model of
the costs gives the time there, scaled by how long the start of one replay really takes.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from ergopulse._analysis import assessment
from ergopulse._analysis.curves.details import Details
from ergopulse._optimization.estimate import simulation_seconds
from ergopulse._problem.problem import Problem, resolve
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.cutoffs import Cutoff
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.cost_model import propagation_seconds, seconds_with_curves
from ergopulse._simulation.course import Course, Sampler
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import most_samples, quick_reading, sampling_grid

# A trial goes on while the replays that it has begun come to so many modelled seconds.
_TRIAL_SECONDS = 1.5
# The start of a replay is timed for about the first, unless its model takes the second to build.
_PROBE_SECONDS, _LONGEST_BUILD = 0.5, 3.0
# The draws of the two trials of an ensemble, whose difference gives the time of one.
_FEW_DRAWS, _MORE_DRAWS = 2, 66
# The peaks and the flows of energy add about a quarter to a replay.
_WITH_PEAKS = 1.25
# An edge that fills is seldom still filled at so many times the value.
_MOST_GROWTH, _EMPTY_EDGE = 2.0, 1e-11


class _TooLong(Exception):
    def __init__(self, seen: list[TruncatedModel], pulse: Pulse) -> None:
        self.seen, self.pulse = seen, pulse


def forecast(problem: Problem) -> tuple[float, float]:
    """The least and the most seconds, which are equal if the forecast rests on evidence."""
    setup = resolve(problem)
    try:
        seconds = _of_many_draws(problem) if setup.draws > _FEW_DRAWS else _timed(problem)
    except _TooLong as stop:
        runs = 1 + len(setup.ensemble)
        least, most = _extrapolated(stop.seen, stop.pulse) or (
            max(seconds, _TRIAL_SECONDS) for seconds in simulation_seconds(setup)
        )
        return runs * least, runs * most
    return seconds, seconds


def _of_many_draws(problem: Problem) -> float:
    seconds = _timed(problem.replace({"method.samples": _FEW_DRAWS}))
    each = seconds / (_FEW_DRAWS + 1)
    if each < effort.SMALL_REPLAY:  # such draws are propagated together, and cost far less each
        with suppress(_TooLong):
            more = _timed(problem.replace({"method.samples": _MORE_DRAWS}), repeats=1)
            each = max(more - seconds, 0) / (_MORE_DRAWS - _FEW_DRAWS)
    return seconds + each * (resolve(problem).draws - _FEW_DRAWS)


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
            self._seconds += seconds_with_curves(model, pulse)
        if self._seconds > _TRIAL_SECONDS:
            raise _TooLong(self._seen, pulse)
        yield


def _extrapolated(seen: list[TruncatedModel], pulse: Pulse) -> tuple[float, float] | None:
    """The least and the most seconds of the replays at the last cutoffs and of their tests."""
    model = seen[-1]
    cutoffs = [c for c in model.in_use() if not (c.is_of_the_grid and model.has_series)]
    has_passes = model.setup.repeat > 1 and not model.setup.network.is_unrolled
    if has_passes or not all(cutoff.edge for cutoff in cutoffs):
        return None
    pace = _pace(model, pulse)
    alike = (one for one in seen if cutoffs and one.setup == model.setup)
    quick = [one for one in alike if pace * propagation_seconds(one, pulse) < _TRIAL_SECONDS][-2:]
    evolutions = (Evolution(Simulator(), one, pulse) for one in quick)
    readings = [quick_reading(e, hold=False, error=1e-10).edge_weights for e in evolutions]
    roomy = model
    for cutoff in (cutoff for cutoff in cutoffs if not cutoff.is_fixed):
        pairs = zip(quick, readings, strict=True)
        weights = [(cutoff.value(one.cutoffs), own.get(cutoff.edge, 0.0)) for one, own in pairs]
        roomy = _with_an_empty_edge(roomy, pulse, cutoff, weights)
    ends = [_with_its_tests(last, cutoffs) for last in (roomy if quick else model, roomy)]
    is_slow = any(propagation_seconds(one, pulse) > Target().seconds for one in ends[0])
    if cutoffs and is_slow and not model.setup.network.is_closed:  # it may turn to low rank
        return None
    least, most = (sum(seconds_with_curves(one, pulse) for one in end) for end in ends)
    return float(least * pace * _WITH_PEAKS), float(most * pace * _WITH_PEAKS)


def _with_an_empty_edge(
    model: TruncatedModel, pulse: Pulse, cutoff: Cutoff, weights: list[tuple[int, float]]
) -> TruncatedModel:
    """The model raised until the `weights` at some values, falling on, are small enough."""
    known = [(0, 1.0), *dict(weights or [(cutoff.value(model.cutoffs), 1.0)]).items()]
    (low, first), (high, second) = known[-2:]
    fall = min(second / max(first, 1e-300), 1.0)
    while (
        cutoff.cuts(model.cutoffs) and (value := cutoff.value(model.cutoffs)) < _MOST_GROWTH * high
    ):
        is_slow = propagation_seconds(model, pulse) > Target().seconds
        enough = Target().loose_tolerance(model.setup) if is_slow else _EMPTY_EDGE
        is_empty = second * fall ** ((value - high) / (high - low)) <= enough
        if is_empty or _raised(model, cutoff) == model:
            break
        model = _raised(model, cutoff)
    return model


def _with_its_tests(model: TruncatedModel, cutoffs: list[Cutoff]) -> list[TruncatedModel]:
    """A cutoff is tested from below where it can be."""
    lower = {c: model.at(c.lowered(model.cutoffs)) for c in cutoffs if c.cuts(model.cutoffs)}
    return [model, *(_raised(model, c) if test == model else test for c, test in lower.items())]


def _raised(model: TruncatedModel, cutoff: Cutoff) -> TruncatedModel:
    return model.at(cutoff.raised(model.cutoffs))


def _pace(model: TruncatedModel, pulse: Pulse) -> float:
    """The seconds that a modelled one takes, from the start of a replay."""
    modelled, size = seconds_with_curves(model, pulse), model.size()
    if size.build_seconds > _LONGEST_BUILD or model.setup.repeat > 1 or math.isinf(modelled):
        return 1.0
    evolution = Evolution(Simulator(), model, pulse)
    schedule, intervals, marks = sampling_grid(evolution, most_samples(size.coordinates), radians=1)
    details = Details(course := Course(evolution, schedule, intervals))
    curves = partial(details.curves, in_detail=True, wanted=lambda _: True)
    count = min(max(int(len(intervals) * _PROBE_SECONDS / modelled), marks[1]), len(intervals) - 1)
    # The first reading builds the figures, and loads the kernels.
    for edges, times in ((2, intervals[:1]), (count + 1, intervals[marks[marks <= count][1:]])):
        began, marked = time.perf_counter(), Sampler(times, lambda x, points, _: curves(x, points))
        course.read([marked, Sampler(intervals[:edges], details.sampler.read)])
    whole = (time.perf_counter() - began) * (len(intervals) - 1) / count
    return (size.build_seconds + whole) / modelled
