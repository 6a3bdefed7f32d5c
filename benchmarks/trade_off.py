"""The paper's battery, ergotropy against efficiency: python benchmarks/trade_off.py FIGURE.png"""

import sys

import matplotlib.pyplot as plt
from batteries import star

import ergopulse as ep

PRICES = [0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
LIMITS = {"time.steps": 200, "goal.budget": None, "controls.drive.max_amplitude": 1}


def front(cells):
    problem = star(cells, **LIMITS).replace(
        {"parameters.price": 0, "goal.maximize": "ergotropy - price*work_in"}
    )
    results = [ep.optimize(problem.replace({"parameters.price": price})) for price in PRICES]
    for price, own in zip(PRICES, results, strict=True):
        print(
            f"| {cells} | {price} | {own.ergotropy:.4f} | {own.work_in:.4f} | {own.efficiency:.3f} "
            f"| {own.goal_value:.4f} | {own.sinusoid.goal_value:.4f} | {own.search.confirmed} |",
            flush=True,
        )
    return results


if __name__ == "__main__":
    print("| cells | price | ergotropy | work | efficiency | goal | sinusoid's goal | confirmed |")
    print("|---" * 8 + "|")
    figure, axes = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    for cells, marker in ((1, "o"), (3, "s")):
        points = [(own.efficiency, own.ergotropy / cells) for own in front(cells)]
        axes.plot(*zip(*points, strict=True), marker=marker, label=f"N = {cells}")
    axes.set(xlabel="efficiency (ergotropy / work put in)", ylabel="ergotropy per cell (quanta)")
    axes.legend(frameon=False)
    figure.savefig(sys.argv[1], dpi=110)
