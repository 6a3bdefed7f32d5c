"""Seconds for one iteration of the krotov package. Usage: with_krotov.py CELLS GUESS"""

import json
import sys
import time

import krotov
import numpy as np
import paper_model
import qutip

cells, kappa = int(sys.argv[1]), float(sys.argv[2])
drift, control, jump, start, target = map(qutip.Qobj, paper_model.operators(cells, reduced=False))


def guess(t, args):
    return kappa * paper_model.ramp(t)


stamps, fidelities = [], []


def note(fw_states_T, **_):
    stamps.append(time.perf_counter())
    fidelities.append((target * fw_states_T[0]).tr().real)


liouvillian = [qutip.liouvillian(drift, [jump]), [qutip.liouvillian(control), guess]]
krotov.optimize_pulses(
    [krotov.Objective(initial_state=start, target=target, H=liouvillian)],
    {guess: {"lambda_a": 1.0, "update_shape": paper_model.ramp}},
    paper_model.EDGES,
    # Its default tolerances are looser than 1e-8, which favours it.
    propagator=krotov.propagators.DensityMatrixODEPropagator(),
    chi_constructor=lambda **_: [target],
    info_hook=note,
    iter_stop=3,
)
print(json.dumps({"seconds": np.diff(stamps).min(), "value": fidelities[3], "settings": "zvode"}))
