"""The battery's state at any time, from a new replay of a result's pulse."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.state.stored_setup import setup_of
from ergopulse._problem.problem import resolve
from ergopulse._problem.values.time_argument import as_time
from ergopulse._representations.factory import kind_of
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.machine import memory_bytes
from ergopulse._setup.setup import Setup
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.convergence.convergence import converge
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.course import Course
from ergopulse._simulation.passes import last_start
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import Reading, quick_reading

# Spelling a state out takes so many arrays of its size.
_WORKING_COPIES = 5
_SLACK = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class BatteryState:
    """The state of the battery's `members`, in the problem's order and in the lab frame.

    `matrix` is the density matrix on their tensor product, with so many levels each as `dims`
    says. Oscillators that are followed by their moments have the `means` and the `covariance` of
    (x₁, …, p₁, …) in its place, where b = (x + ip)/√2 and the vacuum's variance is ½.
    """

    time: float
    members: tuple[str, ...]
    dims: tuple[int, ...] | None = None
    matrix: Array | None = None
    means: Array | None = None
    covariance: Array | None = None

    def __repr__(self) -> str:
        members = ", ".join(self.members[:4]) + ", …" * (len(self.members) > 4)
        held = (
            "means and covariance" if self.matrix is None else f"matrix of {len(self.matrix)} rows"
        )
        return f"BatteryState({members} at t = {self.time:.6g}: {held})"


def battery_state(data: ResultData, time: object, simulator: Simulator) -> BatteryState:
    setup, pulse = setup_of(data), data.pulse
    if data.is_baseline:
        setup, pulse = baseline(resolve(data.problem)).played()
    moment = _moment(time, setup, pulse.duration)
    network, is_held = setup.network, moment > pulse.duration
    if kind_of(setup.dynamics).has_basis:  # refused before a replay, where that is plain
        sites = [(network.groups[k].site.size or 1, network.groups[k].count) for k in network.cells]
        _require_room(sum(count * math.log10(levels) for levels, count in sites), 16)
    else:
        _require_room(math.log10(2 * network.cell_count), 8)
    places = sorted(place for k in network.cells for place in network.groups[k].places)

    @lru_cache(maxsize=2)
    def at(model: TruncatedModel) -> BatteryState:
        representation = simulator.representation(model)
        if (dims := representation.member_levels()) is not None:
            _require_room(sum(map(math.log10, dims)), 16)
        state = _replayed(Evolution(simulator, model, pulse), moment)
        spelled = representation.member_state(state, setup.carrier * moment)
        return BatteryState(moment, tuple(map(network.label, places)), dims, **spelled)

    def read(model: TruncatedModel, *_: object) -> Reading:
        quick = quick_reading(Evolution(simulator, model, pulse), hold=is_held, error=target.error)
        state = at(model)
        if state.matrix is None:
            return replace(quick, elements=state.covariance)
        return replace(quick, elements=state.matrix.reshape((state.dims or ()) * 2))

    # An element between a full level and an empty one goes as the root of the empty one's weight,
    # so the state needs finer cutoffs than the figures do.
    target = Target(hold=is_held)
    return at(converge(simulator, setup, pulse, target, read=read).truncated)


def _moment(time: object, setup: Setup, duration: float) -> float:
    if time is None:
        return duration
    moment, end = as_time("time", time, setup.has_units), duration + setup.hold
    if moment > end * (1 + _SLACK):
        unit, span = " ns" if setup.has_units else "", "hold" if setup.hold else "pulse"
        raise InputError(
            f"time: expected at most {end:.9g}{unit}, the end of the {span}, got {moment:.9g}"
        )
    return duration if abs(moment - duration) <= _SLACK * duration else min(moment, end)


def _require_room(digits: float, entry_bytes: int) -> None:
    """Refuse a square matrix that is too large, with 10^digits rows."""
    if 2 * digits + math.log10(entry_bytes * _WORKING_COPIES) > math.log10(memory_bytes()):
        rows = f"{10**digits:,.0f}" if digits < 9 else f"about 10^{digits:.0f}"
        raise InputError(
            f"the battery's state, member by member, is a matrix of {rows} rows, which does not "
            "fit in memory; the result's curves and cell_curves hold its figures over time"
        )


def _replayed(evolution: Evolution, moment: float) -> Array:
    start, model, pulse = last_start(evolution), evolution.model, evolution.pulse
    if moment == 0:
        return start
    schedule = model.schedule(pulse.edges, hold=moment > pulse.duration)
    before = schedule.intervals[schedule.intervals < moment * (1 - 1e-12)]
    return Course(evolution, schedule, np.append(before, moment)).state_at(moment, start)
