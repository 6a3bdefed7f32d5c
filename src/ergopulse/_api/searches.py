"""From a plan to its result, for a pulse alone or for a design."""

from ergopulse._analysis import outcome
from ergopulse._analysis.assessment import baseline_request
from ergopulse._analysis.design.design_outcome import designed, interrupted_design
from ergopulse._analysis.early_replays import EarlyReplays
from ergopulse._analysis.result_data import ResultData
from ergopulse._optimization.durations import find_pulse
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._simulation.simulator import Simulator


def searched(plan: Plan, search_log: SearchLog, simulator: Simulator) -> ResultData:
    if plan.family is not None:
        return designed(plan, search_log, simulator)
    with EarlyReplays(simulator) as early:
        # Otherwise the search ends with another setup than it began with.
        if plan.problem.time.optimize == "none" and plan.problem.goal.within is None:
            early.begin(baseline_request(plan.setup))
        solution = find_pulse(plan, search_log, simulator)
        return outcome.report(plan, solution, search_log, simulator, early=early)


def best_so_far(plan: Plan, search_log: SearchLog, simulator: Simulator) -> ResultData:
    report = outcome.report_interrupted if plan.family is None else interrupted_design
    return report(plan, search_log, simulator)
