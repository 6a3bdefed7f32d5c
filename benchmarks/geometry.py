"""The best ergotropy at equal cost for each geometry: python benchmarks/geometry.py FOLDER

Every point is kept in the folder, so a second call goes on where the first one stopped.
"""

import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
from batteries import COARSE, linked, star

import ergopulse as ep

CELLS = range(2, 13)
NAMES = {"none": "star", "chain": "chain", "ring": "ring", "all": "all-to-all"}
COUPLINGS = (0.1, -0.1)


def best(folder, results, links, coupling, cells):
    changes = dict(COARSE)
    if cells > CELLS[0]:  # the best hill can be rare, so it is passed on from size to size
        changes["controls.drive.guess"] = results[links, coupling, cells - 1].pulse
    if links in ("chain", "ring") and cells > 4:
        changes["method.starts"] = 16 if (links, cells) == ("chain", 12) else 32  # the dearest
    if links != "none":
        changes |= linked(links, coupling)
    name = f"{NAMES[links]}-{cells}" + f"{coupling:+}" * (links != "none")
    began = time.perf_counter()
    result = ep.optimize(star(cells, **changes), output=folder / name, resume=True)
    print(
        f"{name}: {result.ergotropy:.4f} ± {result.error_estimate:.0e}, sinusoid "
        f"{result.sinusoid.ergotropy:.4f}, {result.search.hits} of {result.search.starts} starts, "
        f"{time.perf_counter() - began:.0f} s",
        flush=True,
    )
    return result


def draw(results, path):
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    for panel, coupling in zip(panels, COUPLINGS, strict=True):
        for (links, name), marker in zip(NAMES.items(), "os^D", strict=True):
            row = [results[links, coupling, cells] for cells in CELLS]
            (line,) = panel.plot(CELLS, [r.ergotropy for r in row], marker=marker, label=name)
            plain = [r.sinusoid.ergotropy for r in row]
            panel.plot(CELLS, plain, ":", marker=marker, fillstyle="none", color=line.get_color())
        panel.set(title=f"J = {coupling:+} ω".replace("-", "−"), xlabel="cells", ylim=(0, 5.5))
    panels[0].plot([], [], "k:", label="best sinusoid of each")
    panels[0].set_ylabel("ergotropy at cost 31.4 (quanta)")
    panels[0].legend(loc="lower right", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    points = [(links, j, cells) for cells in CELLS for links in NAMES for j in COUPLINGS]
    # Long chains are by far the dearest, so they come last.
    points.sort(key=lambda point: point[0] == "chain" and point[2] > 8)
    results = {}
    for point in points:
        results[point] = best(folder, results, *point)
    draw(results, folder / "geometry.png")
