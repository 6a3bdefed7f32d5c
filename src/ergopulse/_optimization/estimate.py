"""How long a problem will take, guessed before anything has run."""

import numpy as np

from ergopulse._optimization.multistart.multistart import work_of_screening
from ergopulse._optimization.multistart.search import coarse_steps
from ergopulse._optimization.multistart.stopping import StoppingRule, Tally
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.progress.work_ahead import REPORT, after_screening, report_seconds
from ergopulse._optimization.solver import iterations_of
from ergopulse._optimization.spaces.scales import scales_of
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.reductions.low_rank import FIRST_RANK
from ergopulse._setup.setup import Setup
from ergopulse._simulation.cost_model import iteration_seconds
from ergopulse._simulation.simulator import TruncatedModel

# How often a typical pulse has each cutoff raised, for screening and for the report.
_ROUGH_RAISES, _FINE_RAISES = 2, 4
_FINE_RANK = 16
# How far the cost model may be off before anything has been timed.
_DOUBT = 2.0
# The most searches that a goal over durations or budgets usually takes.
_SEARCHES = 8


def simulation_seconds(setup: Setup) -> tuple[float, float]:
    """The least and the most that it is likely to take."""
    pulse = _typical_pulse(setup, setup.steps)
    first, last = (_cheapest(_raised(setup, n), pulse, _FINE_RANK) for n in (1, _FINE_RAISES))
    return REPORT[0] * report_seconds(first, pulse), _DOUBT * REPORT[1] * report_seconds(
        last, pulse
    )


def optimisation_seconds(plan: Plan) -> tuple[float, float]:
    setup, method = plan.setup, plan.problem.method
    steps = coarse_steps(setup, setup.budget)
    short, pulse = _typical_pulse(setup, steps), _typical_pulse(setup, setup.steps)
    coarse = iteration_seconds([_cheapest(_raised(setup, _ROUGH_RAISES), short, FIRST_RANK)], short)
    model = _cheapest(_raised(setup, _FINE_RAISES), pulse, _FINE_RANK)
    iterations = iterations_of(method)
    work = after_screening(coarse, iteration_seconds([model], pulse), iterations, model, pulse)
    if plan.method == "grape" and method.starts != 1:
        work.append(
            work_of_screening(StoppingRule.of(method.starts, coarse), Tally(), iterations, coarse)
        )
    members, searches = len(setup.members()), _SEARCHES if plan.repeats else 1
    least, most = sum(task.least for task in work), sum(task.most for task in work)
    return members * least / _DOUBT, members * searches * most * _DOUBT


def _typical_pulse(setup: Setup, steps: int) -> Pulse:
    amplitude = max(map(abs, scales_of(setup).amplitudes), default=0.0)
    values = np.full((steps, len(setup.columns)), amplitude)
    return setup.pulse(setup.grid(steps), values)


def _raised(setup: Setup, times: int) -> TruncatedModel:
    model = TruncatedModel.first(setup)
    leaking = {group.part for group in setup.network.groups if group.site.leaks}
    for _ in range(times):
        for cutoff in model.in_use():
            if not (cutoff.is_fixed or cutoff.is_of_the_grid or cutoff.part in leaking):
                model = model.at(cutoff.raised(model.cutoffs))
    return model


def _cheapest(exact: TruncatedModel, pulse: Pulse, rank: int) -> TruncatedModel:
    low = exact.compressed(rank, pulse.duration / max(len(pulse.values), 100))
    return min(exact, low, key=lambda truncated: iteration_seconds([truncated], pulse))
