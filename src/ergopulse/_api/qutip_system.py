"""Any problem and pulse as QuTiP objects, so that users can check the figures."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from scipy import sparse

from ergopulse._analysis.replay import replayed
from ergopulse._api.arguments import ready, serial_linear_algebra
from ergopulse._api.runs import as_pulse
from ergopulse._baths.exponentials import Exponentials
from ergopulse._problem.problem import Problem, resolve
from ergopulse._pulses.pulse import Pulse, joined_edges, midpoints
from ergopulse._representations.bases.start_state import density
from ergopulse._representations.common.bath_fits import fit_of, most_quanta
from ergopulse._representations.factory import kind_of
from ergopulse._representations.hilbert.symmetries import Full
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError, import_extra
from ergopulse._runtime.messages import Messages
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.setup import Setup
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.convergence.convergence import converge
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.given_pulse import fit
from ergopulse._simulation.shaped_pulse import shaped_pulse
from ergopulse._simulation.simulator import Simulator, TruncatedModel


@dataclass(frozen=True, repr=False)
class QutipSystem:
    """The arguments for `qutip.mesolve(hamiltonian, start, times, jumps, options=options)`.

    `battery` lists the subsystems to keep with `ptrace`. `battery_hamiltonian` acts on those, in
    the units and from the zero of the reported energies. A jump whose rate goes below zero is
    given as a superoperator.

    With exact baths, `mesolve` would leave them out. Use
    `HEOMSolver(qutip.liouvillian(hamiltonian, jumps), baths, depth, options=options)` from
    `qutip.solver.heom`, on the start as a density matrix. `baths` has our fit for each, with
    its strength moved into the operator.
    """

    hamiltonian: Any
    start: Any
    times: Array
    jumps: list[Any]
    options: dict[str, Any]
    battery: list[int]
    battery_hamiltonian: Any
    baths: list[tuple[Any, Any]] = field(default_factory=list)
    depth: int = 0

    def __repr__(self) -> str:
        return (
            f"QutipSystem(dims={self.start.dims[0]}, battery={self.battery}, {len(self.times)} "
            f"times, {len(self.jumps)} jumps, {len(self.baths)} baths)"
        )


def to_qutip(problem: Problem, pulse: Any = None) -> QutipSystem:
    """The problem in the full tensor space, under the pulse, the shapes or the baseline.

    Subsystems are the members of the charger, the battery and the parts, in that order.
    Oscillators get the `levels` of the problem, or as many as the pulse needs.
    `pulse` is as for `simulate`.
    """
    qutip = import_extra("qutip", "qutip")
    problem = ready(problem)
    setup = resolve(problem)
    if setup.repeat > 1:
        raise InputError(f"time.repeat: {Unsupported.QUTIP_REPEAT.message()}")
    if keys := [*(event.key for event in setup.network.timed_events), *setup.network.postselected]:
        raise InputError(f"{keys[0]}: {Unsupported.QUTIP_EVENTS.message()}")
    for bath in setup.network.exact_baths:
        if not bath.environment.is_hermitian:
            message = Unsupported.QUTIP_BATH.message()
            raise InputError(f"{bath.environment.key}.operator: {message}")
    if (steps := as_pulse(pulse, problem) or shaped_pulse(setup)) is None:
        setup, steps = baseline(setup).played()
        edges = joined_edges(steps.edges, setup.edges)
        owners = np.searchsorted(steps.edges, midpoints(edges)) - 1
        steps = setup.pulse(edges, steps.values[owners])
    else:
        setup, steps = fit(setup, steps, Messages())
    with serial_linear_algebra():
        model = _in_the_full_space(setup, steps)
        operators = cast(Full, model.kind).operators(model.cutoffs)
    network, schedule = operators.network, model.schedule(steps.edges)
    dims = [model.cutoffs.levels_of(group) for group in network.groups]
    order = np.argsort(operators.user_order)

    def as_qobj(matrix: Sparse, dims: list[int]) -> Any:
        right = dims if matrix.shape[1] > 1 else [1] * len(dims)
        return qutip.Qobj(sparse.csr_matrix(matrix, dtype=complex), dims=[dims, right])

    def on_all(matrix: Sparse) -> Any:
        return as_qobj(matrix[order][:, order] if matrix.shape[1] > 1 else matrix[order], dims)

    def stepped(values: Array) -> Any:
        """Order 0 keeps the steps, where QuTiP's default would lay a spline through them."""
        return qutip.coefficient(np.append(values, values[-1]), tlist=schedule.edges, order=0)

    played = schedule.coefficients(steps.values).T
    pairs = zip(operators.hamiltonians[1:], played, strict=False)
    terms = [[on_all(hamiltonian), stepped(values)] for hamiltonian, values in pairs]

    def with_rates(jump: Any, rates: Array) -> Any:
        if network.signed_terms and rates.min() < 0:
            return qutip.QobjEvo([qutip.lindblad_dissipator(jump), stepped(rates)])
        return qutip.QobjEvo([jump, stepped(np.sqrt(rates.clip(0)))])

    varying = [
        with_rates(on_all(jump), values)
        for column, values in enumerate(played, 1)
        for jump in (*operators.jumps_of(column)[0], *operators.staged_bath_jumps.get(column, ()))
    ]
    constant = operators.jumps
    # A global bath has other jumps in a stage that has other terms.
    if switches := [played[k - 1] for k in operators.staged_bath_jumps if k <= len(played)]:
        constant = constant[: len(constant) - len(operators.bath_jumps)]
        varying += [
            with_rates(on_all(jump), 1 - np.sum(switches, 0)) for jump in operators.bath_jumps
        ]
    start = operators.start
    return QutipSystem(
        hamiltonian=qutip.QobjEvo([on_all(operators.hamiltonians[0]), *terms]),
        start=on_all(start if network.starts_pure else density(start)),
        times=schedule.edges.copy(),
        jumps=[*map(on_all, constant), *varying],
        options={
            "method": "dop853",
            "atol": 1e-13,
            "rtol": 1e-11,
            "nsteps": 10**6,
            "max_step": np.diff(schedule.edges).min(),
        },
        battery=list(network.cells),
        battery_hamiltonian=as_qobj(operators.stored, [dims[place] for place in network.cells]),
        baths=[
            _bath(qutip, fit_of(bath, model.cutoffs), on_all(operators.matrix(bath.operator)))
            for bath in network.exact_baths
        ],
        depth=most_quanta(network, model.cutoffs),
    )


def _bath(qutip: Any, fit: Exponentials, operator: Any) -> tuple[Any, Any]:
    """An environment and its coupling operator.

    QuTiP drops small numbers, and merges rates that differ by little, in any unit of time. So the
    operator carries the bath's strength, and each exponent is handed over whole.
    """
    rates, real, imaginary, size = np.ones(1), np.zeros(1), np.zeros(1), 1.0
    if fit.modes:
        rates, axes = np.linalg.eig(-fit.drift)
        real, imaginary = (
            fit.outputs[0] @ axes * np.linalg.solve(axes, inputs[0])
            for inputs in (fit.noise, fit.response)
        )
        size = float(np.abs([real, imaginary]).max())
    exponents = [
        qutip.CFExponent("RI", ck=first / size, vk=rate, ck2=second / size)
        for rate, first, second in zip(rates, real, imaginary, strict=True)
    ]
    environment = qutip.ExponentialBosonicEnvironment(exponents=exponents, combine=False)
    return environment, size**0.5 * operator


def _in_the_full_space(setup: Setup, pulse: Pulse) -> TruncatedModel:
    """The model in the full space, with Fock cutoffs that were converged in a cheaper space."""
    whole = replace(setup, representation=Full.name)
    if not kind_of(setup.dynamics).has_basis:
        model = converge(Simulator(), whole, pulse, Target(tolerance=1e-7)).truncated
    elif setup.network.exact_baths:
        # The power and the heat need a deeper hierarchy than the energy.
        replay = replayed(Simulator(), setup, pulse, pulse.cost, Messages(), "QuTiP", role="own")
        model = replay.converged.truncated
    elif (model := TruncatedModel.first(whole)).in_use():
        model = converge(Simulator(), setup, pulse, Target()).truncated
    if not model.kind.has_basis:
        raise InputError("the problem is too large for QuTiP: it has too many quanta")
    return TruncatedModel(whole, replace(model.uncompressed().cutoffs, excitations=(None, None)))
