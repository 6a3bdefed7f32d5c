"""The paper's oscillator battery."""

from functools import partial

from ergopulse._api.runs import simulate
from ergopulse._display.plots import paper as figures
from ergopulse._io.problems.problem_file import example
from ergopulse._studies.paper import runs
from ergopulse._studies.paper.claims import ClaimTable, Section

_IMPOSSIBLE = (
    "The paper's pair of numbers lies beyond the proven optimum: its target needs the cost in the "
    "column 'at best', and at its cost no pulse reaches its gain."
)
_NOT_CHEAPEST = (
    "The paper's pulse stops short of its target, at a cost far above the proven least. It states "
    "no λ or iteration count, so the cause is not known."
)


def oscillators() -> Section:
    problem = example("oscillator")
    longer = problem.replace({"time.duration": "3*pi/g", "time.steps": 3000})
    claims, columns = [], {}
    for variant, name, plain_cost, cost, alpha_e, alpha_w, why in (
        (problem, "τ = π/g", 31.41, 30.73, 25, 2.2, _IMPOSSIBLE),
        (longer, "τ = 3π/g", 94.25, 36.7, 28, 157, _NOT_CHEAPEST),
    ):
        table = ClaimTable(f"Oscillators, {name}")
        krotov, cheapest = runs.optimize(variant), runs.optimize(variant.replace({"method": None}))
        within = runs.iterate_within(runs.krotov(variant, 150), cost)
        best = runs.best(variant, budget=cost)
        assert krotov.baseline is not None
        table.number("cost of the baseline", plain_cost, krotov.baseline.cost)
        table.gain("α_E at the target", alpha_e, runs.alpha_e(krotov), runs.alpha_e(cheapest), why)
        table.number("cost of the target", cost, krotov.cost, cheapest.cost, why)
        table.saving("α_W", alpha_w, runs.alpha_w(krotov), runs.alpha_w(cheapest))
        at_cost = f"α_E within the paper's cost, {cost}"
        table.gain(at_cost, alpha_e, runs.alpha_e(within), runs.alpha_e(best), why)
        claims += table.claims
        columns[f"n = 1, {name}"] = krotov

    warm = columns["n = 1, τ = π/g"]
    cold = simulate(problem.replace({"charger.n_bath": 0}), warm.pulse)
    table = ClaimTable("Oscillators, n = 0")
    difference = max(abs(cold.energy - warm.ergotropy), abs(cold.ergotropy - warm.ergotropy))
    table.statement(
        "energy and ergotropy of the pulse for n = 1",
        "both equal its ergotropy at n = 1",
        f"{cold.energy:.6f} and {cold.ergotropy:.6f}, for {warm.ergotropy:.6f}",
        difference < 1e-8,
    )
    draw = partial(figures.draw_comparisons, columns=columns | {"n = 0, τ = π/g": cold})
    caption = "Two oscillators under Krotov's pulse to the paper's coherent target."
    return Section("Oscillators", caption, draw, claims + table.claims)
