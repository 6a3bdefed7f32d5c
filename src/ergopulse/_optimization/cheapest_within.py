"""The cheapest pulse that comes within a share of the best one."""

from dataclasses import replace

from ergopulse._optimization.solver import Solution, Solver


def cheapest_within(solver: Solver, best: Solution, share: float) -> Solution:
    """Where the goal is to discharge, the share is of the energy that the best pulse draws."""
    setup, plan = best.setup, solver.plan
    achieved = best.value if setup.sign > 0 else best.at_start - best.value
    wanted, cost = best.value - setup.sign * share * achieved, best.pulse.cost
    if best.local_run.status == "stalled" or achieved <= 0 or not cost:
        return best
    aimed = replace(setup, wanted=wanted, budget=cost)

    def is_cheaper(trial: Solution, than: Solution) -> bool:
        return trial.merit >= setup.sign * wanted and trial.pulse.cost < than.pulse.cost

    # Easing off the best pulse cannot miss the value, but another optimum may be cheaper.
    eased = solver.solve_from(aimed, best.pulse)
    cheapest = eased if is_cheaper(eased, best) else best
    if plan.method == "grape" and plan.problem.method.starts != 1 and cheapest.pulse.cost:
        other = solver.solve(replace(aimed, budget=cheapest.pulse.cost))
        cheapest = other if is_cheaper(other, cheapest) else cheapest

    figure = setup.figure.replace("_", " ")
    unfinished = " It stopped at the iteration limit." * (
        best.local_run.status == "iteration_limit"
    )
    plan.messages.notes.append(
        f"The best pulse found has {figure} {best.value:.6g} at cost {cost:.6g}"
        f"{' ns' * setup.has_units}.{unfinished} This is the cheapest found within {share:g} of it."
    )
    return replace(cheapest, setup=replace(setup, wanted=wanted))
