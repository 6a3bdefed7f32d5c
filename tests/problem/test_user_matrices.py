"""Operators and states keep their meaning on the way in, or are refused for the true cause."""

import numpy as np
import pytest
import qutip
from systems.closed_forms import EXCITED, X, lone_qubit

import ergopulse as ep

ENERGY = (qutip.num(2) & qutip.qeye(3)) + 1.1 * (qutip.qeye(2) & qutip.num(3))
KET = qutip.basis([2, 3], [1, 0])
SWAPPED_ENERGY, SWAPPED_KET = ENERGY.permute([1, 0]), KET.permute([1, 0])
TWISTED = qutip.Qobj(ENERGY.full(), dims=[[2, 3], [3, 2]])


def model(**changes):
    """A qubit and a qutrit, which are both the battery."""
    given = {"drift": ENERGY, "controls": {"x": ENERGY}, "start": KET, "battery": [0, 1]}
    return ep.Model(**{**given, "battery_hamiltonian": ENERGY, **changes})


def rotation(size, seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, size, size))
    return np.linalg.qr(real + 1j * imaginary)[0]


@pytest.mark.parametrize(
    ("changes", "culprit"),
    [
        ({"battery_hamiltonian": SWAPPED_ENERGY}, "battery_hamiltonian"),
        ({"target": SWAPPED_KET}, "target"),
        ({"drift": SWAPPED_ENERGY, "dims": [2, 3]}, "drift"),
        ({"drift": TWISTED}, "the columns of drift"),
        ({"jumps": [ENERGY, TWISTED]}, r"the columns of jumps\[1\]"),
        ({"battery_hamiltonian": TWISTED}, "the columns of battery_hamiltonian"),
        ({"dims": [6], "battery": 0, "start": SWAPPED_KET}, "start"),
    ],
)
def test_another_tensor_order_is_refused_with_both_dims(changes, culprit):
    with pytest.raises(ep.InputError, match=rf"^{culprit}: expected dims \[2, 3\] .*got \[3, 2\]"):
        model(**changes)


def test_ergotropy_compares_the_tensor_orders():
    assert ep.ergotropy(KET, ENERGY) == ep.ergotropy(SWAPPED_KET, SWAPPED_ENERGY) == 1
    for state, energy in [(KET, SWAPPED_ENERGY), (KET.proj(), SWAPPED_ENERGY), (KET, TWISTED)]:
        with pytest.raises(ep.InputError, match=r"(?=.*\[2, 3\])(?=.*\[3, 2\])"):
            ep.ergotropy(state, energy)


def test_joined_subsystems_are_in_the_same_order():
    flat = qutip.Qobj(ENERGY.full())
    assert model(battery_hamiltonian=flat) == model(drift=ENERGY.full()) == model()
    assert model(dims=[6], battery=0).dims == (6,)
    assert ep.ergotropy(KET, flat) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": qutip.liouvillian(ENERGY, [ENERGY])}, "drift: .*Liouvillian"),
        ({"drift": qutip.spre(ENERGY)}, "drift: .*superoperator"),
        ({"battery_hamiltonian": qutip.spre(ENERGY)}, "battery_hamiltonian: .*superoperator"),
        ({"start": qutip.operator_to_vector(KET.proj())}, "start: .*vectorised"),
        ({"start": KET.dag()}, "start: .*bra"),
        ({"drift": qutip.QobjEvo([ENERGY, [ENERGY, lambda t: t]])}, "drift: .*depends on time"),
        ({"drift": [ENERGY, [ENERGY, "t"]]}, "drift: .*depends on time"),
    ],
)
def test_other_qutip_objects_are_named(changes, message):
    with pytest.raises(ep.InputError, match=message):
        model(**changes)


def test_a_vectorised_state_is_no_ket():
    with pytest.raises(ep.InputError, match="vectorised"):
        ep.ergotropy(qutip.operator_to_vector(qutip.fock_dm(2, 1)), np.diag([0, 1, 2, 3]))


@pytest.mark.parametrize("dims", [None, [3, 3], [3, 2]])
def test_a_restricted_space_is_named(dims):
    a, b = qutip.enr_destroy([3, 3], 2)
    energy, start = a.dag() * a + b.dag() * b, qutip.enr_fock([3, 3], 2, [1, 1])
    with pytest.raises(ep.InputError, match=r"drift: has only 6 of the 9 states.*enr_destroy"):
        model(drift=energy, controls={"x": a + a.dag()}, start=start, dims=dims)
    assert ep.ergotropy(start, energy) == pytest.approx(2)


def test_the_ergotropy_of_a_solvers_state():
    a = qutip.destroy(20)
    drift, start = a.dag() * a + 0.5 * (a + a.dag()), qutip.fock_dm(20, 1)
    state = qutip.mesolve(drift, start, np.linspace(0, 100, 11), options={"nsteps": 10**6})
    exact = (-100j * drift).expm() * qutip.basis(20, 1)
    energy = qutip.expect(qutip.num(20), exact)
    assert ep.ergotropy(state.final_state, qutip.num(20)) == pytest.approx(energy, abs=1e-4)


@pytest.mark.parametrize(
    "state",
    [
        np.diag([-7e-6, 1 + 7e-6]),
        np.array([[0, 1e-7], [-1e-7, 1]]),
        np.diag([0, 1 + 2e-5]),
        np.array([0, 1 - 2e-5]),
        np.array([0, 1 + 4e-7]),
    ],
)
def test_a_solvers_error_is_taken_out(state):
    assert ep.ergotropy(state, EXCITED) == pytest.approx(1, abs=1e-13)
    result = ep.simulate(lone_qubit({"x": X}, start=state), [0.0])
    assert (result.energy, result.ergotropy) == pytest.approx((1, 1), abs=1e-13)


def test_single_precision():
    turn = rotation(4, 0).astype(np.complex64)
    state, energy = (
        (turn * np.float32(diagonal)) @ turn.conj().T for diagonal in ([0, 0, 0.3, 0.7], range(4))
    )
    assert state.dtype == energy.dtype == np.complex64
    assert ep.ergotropy(state, energy) == pytest.approx(2.7 - 0.3, abs=2e-6)


def test_a_cleaned_state_is_a_state_and_is_stored_as_it_is():
    turn, state = rotation(4, 1), np.zeros((6, 6), complex)
    state[1:5, 1:5] = (turn * [-3e-5, -1e-5, 0.4, 0.60002]) @ turn.conj().T + 1e-7j
    cleaned = model(start=state)
    start = cleaned.start.toarray()
    assert np.linalg.eigvalsh(start)[0] > -1e-15
    assert start.trace() == pytest.approx(1, abs=1e-14)
    assert np.abs(start - state).max() < 5e-5
    assert not start[[0, 5]].any()
    assert ep.Model(**cleaned.as_plain()) == cleaned


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (np.diag([-1e-3, 1.001]), "eigenvalue -0.001"),
        ([[0.5, 1e-3], [0, 0.5]], "adjoint by 0.001"),
        (np.diag([0.5, 0.499]), "trace is 0.999"),
        (np.zeros((2, 2)), "trace is 0"),
    ],
)
def test_gross_faults_are_refused(state, message):
    with pytest.raises(ep.InputError, match=message):
        ep.ergotropy(state, EXCITED)


def test_equal_models_and_pulses_hash_alike():
    first = model(controls={"x": ENERGY, "y": 2 * ENERGY})
    second = model(controls={"y": 2 * ENERGY, "x": ENERGY}, drift=ENERGY.full().conj(), dims=[2, 3])
    assert len({first, second, model(), model(drift=2 * ENERGY)}) == 3
    pulses = {ep.Pulse([0, 1], [0.0]), ep.Pulse([-0.0, 1], [-0.0]), ep.Pulse([0, 1], [0], "x")}
    assert len(pulses) == 2
