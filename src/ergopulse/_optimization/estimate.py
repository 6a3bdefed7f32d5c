"""How long a problem will take, guessed before anything has run."""

from dataclasses import replace

import numpy as np

from ergopulse._optimization.landscapes.scales import scales_of
from ergopulse._optimization.multistart.multistart import coarse_steps, default_starts
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.solver import DEFAULT_ITERATIONS
from ergopulse._optimization.workload import report_work, search_work
from ergopulse._pulses.pulse import Pulse
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.cutoff_steps import (
    FIRST_RANK,
    cutoff_keys,
    first_cutoffs,
    raised,
)
from ergopulse._simulation.cost_model import iteration_seconds
from ergopulse._simulation.simulator import TruncatedModel

# How often a typical pulse has each cutoff raised, for screening and for the report.
_ROUGH_RAISES, _FINE_RAISES = 2, 4
_FINE_RANK = 16


def simulation_seconds(setup: Setup, pulses: int = 1) -> float:
    pulse = _typical_pulse(setup, setup.steps)
    truncated = _cheapest(_raised(setup, _FINE_RAISES), pulse, _FINE_RANK)
    return report_work(truncated, pulse, pulses)["replay"]


def optimisation_seconds(plan: Plan) -> float:
    setup, method = plan.setup, plan.problem.method
    steps = coarse_steps(setup, scales_of(setup), setup.budget) or setup.steps
    coarse, pulse = _typical_pulse(setup, steps), _typical_pulse(setup, setup.steps)
    rough = _cheapest(_raised(setup, _ROUGH_RAISES), coarse, FIRST_RANK)
    fine = _cheapest(_raised(setup, _FINE_RAISES), pulse, _FINE_RANK)
    work = search_work(
        plan,
        method.starts or default_starts(int(rough.size().coordinates)),
        DEFAULT_ITERATIONS if method.iterations is None else method.iterations,
        iteration_seconds([rough], coarse),
        iteration_seconds([fine], pulse),
    )
    return sum(sum(task.values()) for task in work.values()) + simulation_seconds(setup, 3)


def _typical_pulse(setup: Setup, steps: int) -> Pulse:
    amplitude = max(map(abs, scales_of(setup).amplitudes), default=0.0)
    values = np.full((steps, len(setup.columns)), amplitude)
    return setup.pulse(np.linspace(0, setup.duration, steps + 1), values)


def _raised(setup: Setup, times: int) -> TruncatedModel:
    cutoffs = first_cutoffs(setup)
    leaking = {group.part for group in setup.network.groups if group.site.leaks}
    for _ in range(times):
        for key in cutoff_keys(setup, cutoffs):
            if not key.is_fixed and key.kind != "halvings" and key.which not in leaking:
                cutoffs = raised(setup, cutoffs, key)
    return TruncatedModel(setup, cutoffs)


def _cheapest(exact: TruncatedModel, pulse: Pulse, rank: int) -> TruncatedModel:
    splitting = pulse.duration / max(len(pulse.values), 100)
    low = exact._replace(cutoffs=replace(exact.cutoffs, rank=rank, splitting=splitting))
    if low.size().form != "low rank":
        return exact
    return min(exact, low, key=lambda truncated: iteration_seconds([truncated], pulse))
