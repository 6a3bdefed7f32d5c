"""Seconds for OQuPy's process tensor, and for its value and gradient, on the paper's cell.

The propagators' derivatives are given to it in closed form, which is faster than its own.
"""

import json
import time

import numpy as np
import oqupy
import paper_model
from oqupy.operators import commutator
from scipy.linalg import expm_frechet

STEPS = 200
WIDTH = paper_model.DURATION / STEPS
drift, control, _, start, target = paper_model.energy_problem(np.ones(1), 0, True)
# In the eigenbasis of the bath's operator, whose degeneracy the process tensor then uses.
levels, axes = np.linalg.eigh(-control / paper_model.STRENGTH)
drift, control, start, target = (
    axes.T @ own @ axes + 0j for own in (drift, control, start, target)
)


def hamiltonian(value):
    return drift + value * control


def derivatives(width, values):
    whole, part = (-0.5j * width * commutator(own) for own in (hamiltonian(*values), control))
    return [expm_frechet(whole, part, compute_expm=False)]


began = time.perf_counter()
spectrum = oqupy.PowerLawSD(0.05 * np.exp(0.5) / (4 * np.pi), 1, 2, "exponential", temperature=0)
tensor = oqupy.pt_tempo_compute(
    oqupy.Bath(np.diag(levels.round()), spectrum),
    0,
    paper_model.DURATION * (1 + 1e-9),
    oqupy.TempoParameters(dt=WIDTH, epsrel=1e-7),
    unique=True,
    progress_type="silent",
)
set_up, times = time.perf_counter() - began, []
system = oqupy.ParameterizedSystem(hamiltonian, propagator_derivatives=derivatives)
pulse = np.repeat(np.cos((np.arange(STEPS) + 0.5) * WIDTH), 2)[:, None]
for _ in range(2):
    began = time.perf_counter()
    found = oqupy.state_gradient(system, start, target.T, [tensor], pulse, progress_type="silent")
    times.append(time.perf_counter() - began)
gradient = np.real(found["gradient"]).reshape(STEPS, 2).sum(1)
answer = {
    "seconds": min(times),
    "set_up": set_up,
    "value": float(np.trace(target @ found["final_state"]).real),
    "gradient": gradient.tolist(),
    "settings": "epsrel 1e-7",
}
print(json.dumps(answer))
