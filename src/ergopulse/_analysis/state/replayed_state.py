"""A result's pulse played again, up to a time that a user asks for."""

import numpy as np

from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.state.stored_setup import setup_of
from ergopulse._problem.problem import resolve
from ergopulse._problem.values.time_argument import as_time
from ergopulse._pulses.pulse import INSTANT, Pulse
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Setup
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.course import Course
from ergopulse._simulation.simulator import Evolution

_SLACK = 1e-9


def played_again(data: ResultData) -> tuple[Setup, Pulse]:
    if data.is_baseline:
        return baseline(resolve(data.problem)).played()
    return setup_of(data), data.pulse


def moment_of(time: object, setup: Setup, duration: float) -> float:
    if time is None:
        return duration
    names = [stage.name for stage in setup.timeline.stages]
    if isinstance(time, str) and time.strip().lower() in names:
        return float(setup.timeline.ends(duration)[1 + names.index(time.strip().lower())])
    moment, end = as_time("time", time, setup.has_units), duration + setup.hold
    if moment > end * (1 + _SLACK):
        unit, span = " ns" if setup.has_units else "", "hold" if setup.hold else "pulse"
        raise InputError(
            f"time: expected at most {end:.9g}{unit}, the end of the {span}, got {moment:.9g}"
        )
    # A peak's time may be the one just before an event.
    events = setup.timeline.event_times(duration)
    if (np.abs(events - moment - INSTANT * duration) < INSTANT * duration / 4).any():
        return moment
    known = np.append(events, duration)
    nearest = float(known[np.abs(known - moment).argmin()])
    return nearest if abs(moment - nearest) <= _SLACK * duration else min(moment, end)


def state_at(evolution: Evolution, moment: float, start: Array) -> Array:
    schedule = evolution.model.schedule(
        evolution.pulse.edges, hold=moment > evolution.pulse.duration
    )
    if not (
        moment := float(schedule.moments.max(initial=moment, where=schedule.event_times == moment))
    ):
        return start
    before = schedule.intervals[schedule.intervals < moment * (1 - 1e-12)]
    return Course(evolution, schedule, np.append(before, moment)).state_at(moment, start)
