"""The best pulses that the defaults find, for the paper's qubit battery and for larger ones."""

from batteries import linked

import ergopulse as ep

STAR = ep.example("budget").replace({"goal": None})
CASES = {
    "1 cell, cost 5": STAR.replace({"battery.cells": 1, "goal.budget": 5}),
    "1 cell, the paper's ergotropy": STAR.replace({"battery.cells": 1, "goal.at_least": 0.86523}),
    "1 cell, cost 6.38": STAR.replace({"battery.cells": 1, "goal.budget": 6.38}),
    "3 cells, cost 10": STAR.replace({"goal.budget": 10}),
    "4 cells, cost 15.7": STAR.replace({"battery.cells": 4, "goal.budget": 15.7}),
    "8 cells, cost 31.4": STAR.replace({"battery.cells": 8, "goal.budget": 31.4}),
    "16 cells, cost 31.4": STAR.replace({"battery.cells": 16, "goal.budget": 31.4}),
    "50 cells": STAR.replace({"battery.cells": 50}),
    "6 cells in a chain": ep.example("chain").replace({"battery.cells": 6, "goal": None}),
    "12 cells in a ring": STAR.replace(
        {"battery.cells": 12, "goal.budget": 31.4, **linked("ring")}
    ),
    "12 cells that decay": STAR.replace({"battery.cells": 12, "battery.decay": 0.005}),
    "closed Dicke, 20 cells, cell ergotropy": ep.example("dicke").replace(
        {"battery.cells": 20, "charger.start": {"fock": 20}}
    ),
}

if __name__ == "__main__":
    print("| problem | cost | ergotropy | best sinusoid | baseline | gain | starts at the top |")
    print("|---" * 7 + "|")
    for name, problem in CASES.items():
        result = ep.optimize(problem)
        figures = result.summary, result.sinusoid, result.baseline
        ours, sinusoid, plain = (own[result.goal] for own in figures)
        spent = result.baseline.cost
        excess = f" at cost {spent:.3g}" * (spent > result.cost * 1.01)
        print(
            f"| {name} | {result.cost:.4f} | {ours:.5f} | {sinusoid:.5f} | {plain:.5f}{excess} "
            f"| {result.gain.per_cent:+.1f} % | {result.search.hits} of {result.search.starts} |",
            flush=True,
        )
