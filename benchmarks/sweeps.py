"""Two workers against one, and the driver's memory from 100 to 1000 points."""

import subprocess
import sys
import tempfile

import numpy as np
from peak_memory import peak_megabytes
from timing import best_of, paper_problem

import ergopulse as ep


def sweep(problem, points, **options):
    with tempfile.TemporaryDirectory() as folder:
        ep.sweep(problem, {"charger.n_bath": np.linspace(0, 1, points)}, output=folder, **options)


if __name__ == "__main__" and len(sys.argv) > 1:
    sweep(paper_problem(1), int(sys.argv[1]), task="simulate", workers=2)
    print(peak_megabytes())
elif __name__ == "__main__":
    problem = paper_problem(3, **{"method.iterations": 1000})
    sweep(problem, 1, workers=1)
    one, two = (best_of(1, lambda n=n: sweep(problem, 48, workers=n)) for n in (1, 2))
    print(f"48 optimisations: {one:.1f} s on one worker, {two:.1f} s on two, {one / two:.2f}×.")
    small, large = (
        float(subprocess.check_output([sys.executable, __file__, n])) for n in ("100", "1000")
    )
    print(f"The driver peaks at {small:.0f} MB for 100 points and {large:.0f} MB for 1000.")
