"""Do links between the cells help? A star, a chain and a ring at the same cost."""

import ergopulse as ep

problem = ep.example("chain").replace({"method.starts": 4, "time.steps": 300})
results = {
    shape: ep.optimize(problem.replace({"battery.links": links}))
    for shape, links in {"star": "none", "chain": "chain", "ring": "ring"}.items()
}
for shape, result in results.items():
    print(f"{shape:>5}: ergotropy {result.ergotropy:.4f} at cost {result.cost:.1f}")
