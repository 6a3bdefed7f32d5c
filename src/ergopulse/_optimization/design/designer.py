"""From a problem with free parameters, shapes or a goal formula to its best design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergopulse._optimization.design.design_search import DesignSearch, Optimum
from ergopulse._optimization.design.design_space import DesignSpace, Waveforms
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.landscapes.scales import scales_of
from ergopulse._optimization.multistart.guess import guess_values, protocol_values
from ergopulse._optimization.progress.events import GoalSet
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._problem.parameters.evaluation import depending_on
from ergopulse._problem.problem import Problem, parameter_uses, resolve
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.comparisons import or_null
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.messages import Messages
from ergopulse._setup.setup import Setup
from ergopulse._simulation.simulator import Simulator


class Realised(NamedTuple):
    """A design as the problem with its values, and its pulse if there is a control."""

    problem: Problem
    setup: Setup
    pulse: Pulse | None
    shares: Array


def design_space(family: Family, setup: Setup) -> DesignSpace:
    """`setup` is the nominal one, with the budget of the search."""
    own = family.members[0]
    is_constant = not (own.channels or own.shapes or own.aim.has_running_terms)
    waveforms = Waveforms(tuple(channel.shape for channel in own.channels))
    return DesignSpace(
        family, setup, waveforms, 1 if is_constant else max(family.steps, setup.steps)
    )


def best_design(
    family: Family,
    setup: Setup,
    iterations: int,
    log: SearchLog,
    simulator: Simulator,
    messages: Messages,
) -> tuple[Optimum, Optimum | None]:
    """The best design, and the best on the nominal device if that runs and can keep the limits.

    On that device the parameters of the controls' shapes stay free, unless there are no others.
    """
    space, in_the_device = design_space(family, setup), device_coordinates(family)
    is_fixed = in_the_device | (not in_the_device.any())
    log.emit(GoalSet(setup.sign, None, repeats=True))
    search = DesignSearch(space, family.problem.method, iterations, log, simulator)
    given, nominal = _given(space, setup, with_protocol=bool(iterations)), None
    if len(family.free):
        box = np.where(is_fixed, family.free.nominal, search.whole_box)
        nominal = or_null("nominal_value", lambda: search.best(given, box), messages)
    if (
        best := search.best([nominal.local_run.values] if nominal else given, search.whole_box)
    ) is None:
        raise InputError(
            "parameters: no values were found within the ranges at which the shapes keep the "
            "limits on cost and amplitude, and the goal is finite"
        )
    return best, nominal


def realised(space: DesignSpace, run: LocalRun) -> Realised:
    family, design = space.family, space.design(run.values, with_slopes=False)
    shares = design.shares[: len(family.free)]
    try:
        problem = family.problem_at(shares)
    except InputError:  # a key may exclude the very end of a range, as a strength does zero
        problem = family.problem_at(shares := family.inside(shares))
    setup = replace(resolve(problem), budget=space.budget)
    edges = np.linspace(0, setup.duration, space.steps + 1)
    pulse = setup.pulse(edges, space.pulse(design).values) if setup.channels else None
    return Realised(problem, setup, pulse, shares)


def device_coordinates(family: Family) -> Array:
    """For each coordinate, whether anything but a control's shape uses its parameter."""
    problem = family.problem
    uses = parameter_uses(problem).items()
    elsewhere = set[str]().union(
        *(
            names
            for key, names in uses
            if not (key.startswith("controls.") and key.endswith(".shape"))
        )
    )
    return np.array(
        [
            bool(depending_on(problem.parameters, [own.name]) & elsewhere)
            for own in family.free.owners
        ],
        dtype=bool,
    )


def _given(space: DesignSpace, setup: Setup, *, with_protocol: bool) -> list[Array]:
    """The nominal values, with the user's guess and protocol for the free steps."""
    nominal = space.family.free.nominal
    if not space.is_free.any():
        return [space.point(nominal, np.zeros(0))]
    steps, pulses = replace(space.whole, duration=setup.duration), []
    if any(channel.guess is not None for channel in setup.channels) or not space.is_free.all():
        pulses.append(guess_values(setup, steps, scales_of(setup)))
    if with_protocol and (protocol := protocol_values(setup, steps)) is not None:
        pulses.append(protocol)
    return [space.point(nominal, values[:, space.is_free]) for values in pulses]
