"""Any problem and pulse as QuTiP objects, so that users can check the figures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ergopulse._api.running import as_pulse, ready, serial_linear_algebra
from ergopulse._arrays import Array, Sparse
from ergopulse._errors import import_extra
from ergopulse._problem.model import Model
from ergopulse._problem.problem import Problem, resolve
from ergopulse._representations import ladders
from ergopulse._representations.choosing import choose_space, full_operators
from ergopulse._run.baseline import baseline
from ergopulse._run.remarks import Remarks
from ergopulse._run.simulating import fit
from ergopulse._run.truncation import settle


@dataclass(frozen=True)
class QutipSystem:
    """The arguments for `qutip.mesolve(hamiltonian, start, times, jumps, options=options)`.

    `battery` lists the subsystems to keep with `ptrace`. `battery_hamiltonian` acts on those, in
    the units and from the zero of the reported energies.
    """

    hamiltonian: Any
    start: Any
    times: Array
    jumps: list[Any]
    options: dict[str, Any]
    battery: list[int]
    battery_hamiltonian: Any


def to_qutip(problem: Problem, pulse: Any = None) -> QutipSystem:
    """The problem in the full tensor space, under the pulse or else the baseline.

    The charger is subsystem 0. Oscillators get the `levels` of the problem, or as many as the
    pulse needs. `pulse` is as for `simulate`.
    """
    qutip = import_extra("qutip", "qutip")
    problem = ready(problem)
    setup = resolve(problem)
    with serial_linear_algebra():
        if (steps := as_pulse(pulse, problem)) is None:
            plain = baseline(setup)
            sized, steps = plain.cutoff.setup, plain.steps or plain.pulse
        else:
            setup, steps = fit(problem, setup, steps, Remarks())
            sized = settle(setup, steps).setup
        if choose_space(sized) == "gaussian":
            sized = settle(replace(sized, representation="full"), steps, 1e-7).setup
        operators = full_operators(sized)

    physics = sized.physics
    hamiltonians, jumps, start = operators.hamiltonians, operators.jumps, operators.start
    if isinstance(physics, Model):  # in the user's own order of subsystems
        controls = (c.strength * physics.controls[c.name] for c in sized.channels)
        hamiltonians, jumps, start = (physics.drift, *controls), physics.jumps, physics.start
        dims, battery = list(physics.dims), list(physics.battery)
    else:
        dims = [ladders.size(mode) for mode in (physics.charger, *physics.cells)]
        battery = list(range(1, len(dims)))

    def as_qobj(matrix: Sparse, dims: list[int] = dims) -> Any:
        right = dims if matrix.shape[1] > 1 else [1] * len(dims)
        return qutip.Qobj(sparse.csr_matrix(matrix, dtype=complex), dims=[dims, right])

    # Order 0 keeps the steps, where QuTiP's default would lay a spline through them.
    terms = [
        [
            as_qobj(term),
            qutip.coefficient(np.append(values, values[-1]), tlist=steps.edges, order=0),
        ]
        for term, values in zip(hamiltonians[1:], steps.values.T, strict=True)
    ]
    (stored,) = operators.views["ergotropy"][0].hamiltonians
    return QutipSystem(
        hamiltonian=qutip.QobjEvo([as_qobj(hamiltonians[0]), *terms]),
        start=as_qobj(start),
        times=steps.edges.copy(),
        jumps=[as_qobj(jump) for jump in jumps],
        options={
            "method": "dop853",
            "atol": 1e-13,
            "rtol": 1e-11,
            "nsteps": 10**6,
            "max_step": np.diff(steps.edges).min(),
        },
        battery=battery,
        battery_hamiltonian=as_qobj(stored, [dims[place] for place in battery]),
    )
