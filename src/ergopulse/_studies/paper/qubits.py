"""The paper's qubit batteries."""

from functools import partial

import numpy as np

from ergopulse._api.result import Result
from ergopulse._api.runs import simulate
from ergopulse._display.plots import paper as figures
from ergopulse._io.problems.problem_file import example
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._problem.problem import Problem
from ergopulse._studies.paper import runs
from ergopulse._studies.paper.claims import ClaimTable, Section

_OCCUPATIONS = (0, 0.05, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 16)
_LAMBDAS = (0.03, 0.1, 0.3, 1, 3)
_UNSTATED = "The paper states no λ, grid or iteration count"


def _cells(count: int) -> Problem:
    return example("qubit").replace({"battery.cells": count, "controls.drive.guess": 0.75})


def _compare(
    table: ClaimTable, problem: Problem, alpha_e: float, alpha_w: float, why: str, cost: float = 0.0
) -> tuple[Result, Result]:
    """Hold both of the paper's gains against ours. Returns both methods' pulses at its cost."""
    baseline = simulate(problem)
    cost = cost or baseline.cost / (1 + alpha_w / 100)  # where the paper states only α_W
    ergotropy = baseline.ergotropy * (1 + alpha_e / 100)
    within = runs.iterate_within(runs.krotov(problem, 500), cost)
    best = runs.best(problem, budget=cost)
    reaching = runs.krotov_reaching(problem, ergotropy, 512)
    cheapest = runs.best(problem, at_least=ergotropy)
    at_cost = f"α_E at the paper's cost, {cost:.4g}"
    table.gain(at_cost, alpha_e, runs.alpha_e(within), runs.alpha_e(best), why)
    table.number("cost of the paper's α_E", cost, reaching.cost, cheapest.cost, why)
    table.saving("α_W at the paper's α_E", alpha_w, runs.alpha_w(reaching), runs.alpha_w(cheapest))
    return within, best


def one_cell() -> Section:
    problem, table = example("qubit"), ClaimTable("One cell")
    table.number("cost of the baseline", 31.42, simulate(problem).cost)
    table.number("time of the baseline's peak, in π/g", 1, runs.baseline_peak(problem))
    why = f"{_UNSTATED}. Its point is attainable: maximising the ergotropy itself passes it."
    results = _compare(table, problem, 9.7, 392, why, cost=6.38)
    caption = "One qubit cell: Krotov's pulse and the best one, both at the paper's cost of 6.38."
    draw = partial(figures.draw_comparisons, columns={"Krotov": results[0], "best": results[1]})
    return Section(table.section, caption, draw, table.claims)


def temperature() -> Section:
    table = ClaimTable("Temperature")
    problems = [example("qubit").replace({"charger.n_bath": n}) for n in _OCCUPATIONS]
    results = [runs.optimize(problem) for problem in problems]
    best = [runs.best(p, budget=result.cost) for p, result in zip(problems, results, strict=True)]
    costs = np.array([result.cost for result in results])
    peak = int(np.argmax(costs))
    dip = int(np.argmin(costs[: peak + 1]))
    shape = " → ".join(f"{costs[k]:.3g}" for k in (0, dip, peak, -1))
    table.statement("cost over n", "dips, rises, falls", shape, 0 < dip < peak < len(costs) - 1)
    why = f"{_UNSTATED}, and the cost is set by where the iteration is stopped."
    table.number("n of the dip in cost", 1, _OCCUPATIONS[dip], why=why)
    hot = f"{results[-1].ergotropy:.2g} at n = {_OCCUPATIONS[-1]}"
    vanishes = results[-1].ergotropy < 0.01
    table.statement("ergotropy when hot", "tends to 0", hot, vanishes, f"{best[-1].ergotropy:.2g}")
    caption = "One cell over the bath's occupation n, after 130 iterations each."
    draw = partial(figures.draw_temperature, occupations=_OCCUPATIONS, krotov=results, best=best)
    return Section(table.section, caption, draw, table.claims)


def step_sizes() -> Section:
    problem, table = example("qubit"), ClaimTable("The role of λ")
    wanted = 0.94
    limits = {"method.iterations": 10_000, "goal.at_least": wanted}
    histories = {
        value: runs.optimize(problem.replace({"method.lambda": value, **limits}))
        for value in _LAMBDAS
    }
    cheapest = runs.best(problem, maximize="fidelity", at_least=wanted)
    counts, costs = zip(*((r.iterations, r.cost) for r in histories.values()), strict=True)
    span = f"λ = {_LAMBDAS[0]} to {_LAMBDAS[-1]}"
    table.statement(
        f"iterations to fidelity {wanted}, {span}",
        "rise with λ",
        ", ".join(map(str, counts)),
        list(counts) == sorted(counts),
        why="It holds from λ = 0.1 on. Below that, the steps are so long that they overshoot.",
    )
    table.statement(
        f"cost at fidelity {wanted}, {span}",
        "lower at large λ",
        ", ".join(f"{cost:.3g}" for cost in costs),
        costs[-1] < costs[0],
        f"{cheapest.cost:.3g}",
    )
    settings = {"method.scout_lambda": _LAMBDAS[0], "method.iterations": 20_000}
    search_log = SearchLog()
    recipe = runs.optimize(problem.replace(settings), search_log)
    first_run = next(iter(search_log.local_runs.values()))
    table.statement(
        f"two stages, λ = {_LAMBDAS[0]} then 1",
        "the same fidelity for less",
        f"{recipe.fidelity:.4f} at cost {recipe.cost:.3g}, "
        f"after {first_run.value:.4f} at {first_run.cost:.3g}",
        recipe.status == "reached" and recipe.cost < first_run.cost,
        why="The second stage needs more than the 20,000 iterations allowed here.",
    )
    caption = "Fidelity against cost along Krotov's iteration. The numbers count iterations."
    draw = partial(figures.draw_step_sizes, runs=histories, cheapest=cheapest)
    return Section(table.section, caption, draw, table.claims)


def three_cells() -> Section:
    table, at_peak = ClaimTable("Three cells, τ = π/g"), ClaimTable("Three cells, τ = 0.92 π/g")
    why = f"{_UNSTATED}."
    results = _compare(table, _cells(3), 8.4, 13.8, why)
    at_peak.number("time of the baseline's peak, in π/g", 0.92, runs.baseline_peak(_cells(3)))
    why = (
        "The paper searched over guesses and λ, and does not say which it took. With those that "
        "reproduce τ = π/g, Krotov's method takes a far dearer path at this duration."
    )
    shorter = _compare(at_peak, _cells(3).replace({"time.duration": "0.92*pi/g"}), 7.75, 15.93, why)
    columns = {"Krotov, π/g": results[0], "best, π/g": results[1], "Krotov, 0.92 π/g": shorter[0]}
    draw = partial(figures.draw_comparisons, columns=columns)
    caption = "Three qubit cells, with each pulse at the paper's cost."
    return Section("Three cells", caption, draw, table.claims + at_peak.claims)


def four_cells() -> Section:
    problem, table = _cells(4), ClaimTable("Four cells")
    allowed = simulate(problem).cost
    last = runs.krotov(problem, 3000)
    within, best = runs.iterate_within(last, allowed), runs.best(problem, budget=allowed)
    table.statement(
        "α_E with no limit on the cost",
        "a gain, at more than the baseline's cost",
        f"{runs.alpha_e(last):+.1f} % at cost {last.cost:.3g}",
        runs.alpha_e(last) > 0 and last.cost > allowed,
        why=f"{_UNSTATED}.",
    )
    table.statement(
        "α_E within the baseline's cost",
        "no gain",
        f"{runs.alpha_e(within):+.1f} %",
        runs.alpha_e(within) <= 0,
        f"{runs.alpha_e(best):+.1f} %",
        why=f"{_UNSTATED}, and it could afford far fewer iterations.",
    )
    columns = {"Krotov, 3000 iterations": last, "best at the baseline's cost": best}
    draw = partial(figures.draw_comparisons, columns=columns)
    return Section(table.section, "Four qubit cells.", draw, table.claims)
