"""Seconds for dynamiqs's value and gradient. Usage: with_dynamiqs.py PROBLEM.npz [RANK]

Of its solvers and layouts, the fastest that meets the reference to 1e-8 counts. With a
rank, its LowRank method is timed, whatever the error. If the problem has `parts`, the gradient is
also by five factors, as in `paper_model.design_problem`.
"""

import json
import sys
import time

import dynamiqs as dq
import jax
import jax.numpy as jnp
import numpy as np
import paper_model

dq.set_precision("double")
dq.set_progress_meter(False)
given, rank = np.load(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else None
drift, control, jump, start, target, reference = (
    given[name] for name in ("drift", "control", "jump", "start", "target", "reference")
)
parts = given.get("parts", ())
pulse = jnp.asarray(np.append(paper_model.probe_pulse(), np.ones(5 if len(parts) else 0)))

# With every step stored, the backward pass recomputes nothing, which is always faster.
SOLVERS = {"Tsit5": (dq.method.Tsit5(rtol=1e-8, atol=1e-8), 1100)}
if len(drift) <= 4:  # it has as many stages, and wins only where overheads rule
    SOLVERS["Dopri5"] = (dq.method.Dopri5(rtol=1e-8, atol=1e-8), 1100)
if rank:
    low = dq.method.LowRank(rank, dq.method.Tsit5(rtol=1e-8, atol=1e-8), key=jax.random.key(0))
    SOLVERS = {f"LowRank {rank}": (low, 1100)}
REPEATS = 1 if len(drift) > 100 else 3 if len(drift) > 20 else 10
# Dense products grow as the cube, so they can win only if small or against many diagonals.
diagonals = len(np.unique(np.subtract(*sum(parts, drift).nonzero())))
LAYOUTS = [dq.dia] + [dq.dense] * (len(drift) < 30 or diagonals > 10)


def overlap(values, method, checkpoints, drift, control, jump, *parts):
    if parts:
        values, (exchange, frequency, decay, strength, kerr) = values[:-5], values[-5:]
        drift += exchange * parts[0] + frequency * parts[1] + kerr * parts[2]
        values, jump = strength * values, jnp.sqrt(decay) * jump
    hamiltonian = drift + dq.pwc(paper_model.EDGES, values, control)
    result = dq.mesolve(
        hamiltonian,
        [jump],
        start.astype(complex),
        paper_model.EDGES[[0, -1]],
        method=method,
        gradient=checkpoints and dq.gradient.BackwardCheckpointed(checkpoints),
    )
    return jnp.trace(target @ result.final_state.to_jax()).real


trials = []
for name, solver in SOLVERS.items():
    for layout in LAYOUTS:
        matrices = drift, control, jump, *parts
        terms = [dq.asqarray(m.astype(complex), layout=layout) for m in matrices]
        both = jax.jit(jax.value_and_grad(lambda u, s=(*solver, *terms): overlap(u, *s)))
        both, times = both.lower(pulse).compile(), []
        for _ in range(REPEATS):
            began = time.perf_counter()
            value, gradient = jax.block_until_ready(both(pulse))
            times.append(time.perf_counter() - began)
        seconds, error = min(times), np.abs(np.append(value, gradient) - reference).max()
        trials.append(
            {
                "seconds": seconds,
                "value": float(value),
                "error": error,
                "settings": f"{name}, {layout}",
            }
        )
        print(trials[-1], file=sys.stderr)
print(json.dumps(min((t for t in trials if rank or t["error"] < 1e-8), key=lambda t: t["seconds"])))
