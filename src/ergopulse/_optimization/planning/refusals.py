"""Limits that would otherwise be met only late in a search, or in the report after it."""

import numpy as np

from ergopulse._goals.formulas import readings_of
from ergopulse._optimization.spaces.bandwidth import basis_size
from ergopulse._problem.parameters.evaluation import depending_on
from ergopulse._problem.problem import Problem, parameter_uses
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.schedule import Schedule
from ergopulse._setup.setup import Setup
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.convergence.convergence import converge
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import quick_reading

# A rough phase beyond this share of the limit may be beyond the limit itself.
_NEAR = 0.02


def refuse_early(setup: Setup, timing: str, *, lab_frame: bool) -> None:
    """`timing` is `time.optimize`. A limit that a shorter pulse may keep is left to the search."""
    require_measures(setup)
    for channel in setup.channels:
        if channel.bandwidth and timing != "shortest":
            steps = int(setup.timeline.acts(channel.during, setup.edges).sum())
            band = channel.bandwidth * setup.time_in(channel) / steps
            basis_size(steps, band, f"controls.{channel.name}.bandwidth")
    if setup.hold:
        rest = [[channel.rest for channel in setup.channels for _ in channel.columns]]
        _try_if_fast(setup, setup.pulse(np.array([0, setup.duration]), np.array(rest)))
    if timing == "none":
        _try_if_fast(*baseline(setup).played())
        if lab_frame:
            Schedule(setup.in_lab_frame(), setup.edges)


def require_measures(setup: Setup) -> None:
    """Refuse a measure that even the first cutoffs cannot give."""
    if setup.network.formulas:
        readings_of(Simulator().representation(TruncatedModel.first(setup)))


def refuse_for_a_design(problem: Problem, setup: Setup) -> None:
    """Refuse the keys that do not go with free parameters, shapes or a goal formula."""
    shaped = [f"controls.{channel.name}.shape" for channel in setup.channels if channel.shape]
    free = [f"the free parameter {name}" for name in setup.free]
    cause = [*free, *shaped, f"the goal {setup.aim.text!r}"][0]
    if (name := problem.method.name) in ("krotov", "exact"):
        message = Unsupported.DESIGN_BY_A_METHOD.message(method=name, cause=cause)
        raise InputError(f"method.name: {message}")
    if setup.timing == "power" or (setup.timing != "none" and (free or shaped)):
        raise InputError(f"time.optimize: {Unsupported.DESIGN_OF_A_DURATION.message(cause=cause)}")
    if not setup.free and len(shaped) == len(setup.channels):
        raise InputError(
            f"{shaped[0]}: there is nothing to optimise, as no parameter is free. Give one a "
            "range, as in {value = 1, range = [0, 3]}, or run `ergopulse simulate`"
        )
    uses = parameter_uses(problem).items()
    used = set[str]().union(
        *(names for key, names in uses if not key.endswith((".guess", ".baseline")))
    )
    for name in setup.free:
        if not used & depending_on(problem.parameters, [name]):
            raise InputError(
                f"parameters.{name}: is free, but nothing that the goal depends on uses it"
            )


def _try_if_fast(setup: Setup, pulse: Pulse) -> None:
    """Only a replay knows its phase. It refuses one beyond the limit before it does any work."""
    network = setup.network
    drift, *others = setup.dynamics.hamiltonians(network)
    losses = [jump.largest for jump in network.jumps]
    losses += [abs(size) for g in network.groups for jump in g.site.jumps for _, size in jump]
    rate = drift.largest + max(losses, default=0.0) ** 2
    area = float(np.diff(pulse.edges) @ np.abs(pulse.values).sum(1))
    phase = rate * (setup.duration + setup.hold)
    phase += area * max((operator.largest for operator in others), default=0.0)
    if phase > _NEAR * limits.TOTAL_PHASE:
        simulator, target = Simulator(), Target(hold=setup.hold > 0)
        evolution = Evolution(simulator, converge(simulator, setup, pulse, target).truncated, pulse)
        quick_reading(evolution, hold=target.hold, error=target.error, only=("energy",))
