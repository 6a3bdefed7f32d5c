"""Seconds for qutip-qtrl's GRAPE to reach a fidelity. Usage: with_qtrl.py FIDELITY PULSE.npy"""

import json
import sys
import time

import numpy as np
import paper_model
import qutip
from qutip_qtrl import fidcomp, pulseoptim

wanted = float(sys.argv[1])
drift, control, jump, start, target = map(qutip.Qobj, paper_model.operators(1, reduced=True))
projector = qutip.operator_to_vector(target).full()[:, 0].conj()


class ProjectorFidelity(fidcomp.FidCompTraceDiff):
    """1 − tr(Pρ), which the package lacks, on its own propagators and their derivatives."""

    def get_fid_err(self):
        self.parent.compute_evolution()
        return 1 - (projector @ self.parent._fwd_evo[-1])[0].real

    def get_fid_err_gradient(self):
        dynamics = self.parent
        dynamics.compute_evolution()
        gradient, costate = np.empty((paper_model.STEPS, 1)), projector
        for k in reversed(range(paper_model.STEPS)):
            gradient[k] = -(costate @ dynamics._get_prop_grad(k, 0) @ dynamics._fwd_evo[k]).real
            costate = costate @ dynamics._prop[k]
        self.grad_norm = np.linalg.norm(gradient)
        return gradient


def run():
    began = time.perf_counter()
    optimizer = pulseoptim.create_pulse_optimizer(
        qutip.liouvillian(drift, [jump]),
        [qutip.liouvillian(control)],
        qutip.operator_to_vector(start),
        qutip.operator_to_vector(target),
        num_tslots=paper_model.STEPS,
        evo_time=paper_model.DURATION,
        fid_err_targ=1 - wanted,
        dyn_type="GEN_MAT",
        dyn_params={"oper_dtype": np.ndarray},
    )
    dynamics = optimizer.dynamics
    dynamics.fid_computer = ProjectorFidelity(dynamics)
    dynamics.fid_computer.uses_onwd_evo = False
    dynamics.initialize_controls(0.5 * paper_model.ramp(paper_model.MIDPOINTS)[:, None])
    result = optimizer.run_optimization()
    np.save(sys.argv[2], result.final_amps)
    seconds = time.perf_counter() - began
    return {
        "seconds": seconds,
        "value": 1 - result.fid_err,
        "settings": f"{result.num_iter} iterations",
    }


print(json.dumps(min((run() for _ in range(3)), key=lambda trial: trial["seconds"])))
