"""Each kernel against SciPy's matrix exponential."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import expm, expm_frechet

import ergopulse as ep
from ergopulse._propagation.compiler.simd import LANES
from ergopulse._propagation.liouvillian.diagonal_list import diagonals_of
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.propagator import Feedback, Propagator


class Case:
    """A random damped system. With 16 coordinates, one control and fine steps it is tabulated."""

    def __init__(self, size, controls, width, amplitude, even=True, seed=0, steps=12, loss=0.1):
        random = np.random.default_rng(seed)
        raw = random.normal(size=(controls + 1, size, size)) * (random.random((size, size)) < 0.3)
        self.terms = (raw - raw.swapaxes(1, 2)) / np.sqrt(size)
        self.terms[0] -= np.diag(random.uniform(0, loss, size))
        self.start, self.costate = random.normal(size=(2, size))
        self.widths = width * (np.ones(steps) if even else random.uniform(0.2, 2, steps))
        self.pulse = amplitude * random.normal(size=(steps, controls))
        self.system = LinearSystem(tuple(map(sparse.csr_array, self.terms)), self.start)
        edges = width * np.arange(steps + 1) if even else np.append(0, np.cumsum(self.widths))
        self.propagator = Propagator(self.system, edges)

    def exponent(self, k, values):
        return self.widths[k] * np.tensordot([1, *values], self.terms, 1)

    def states(self):
        states = [self.start]
        for k, values in enumerate(self.pulse):
            states.append(expm(self.exponent(k, values)) @ states[-1])
        return np.array(states)

    def costates(self):
        costates = [self.costate]
        for k in reversed(range(len(self.pulse))):
            costates.append(expm(self.exponent(k, self.pulse[k])).T @ costates[-1])
        return costates[::-1]


CASES = {
    "tabulated": (16, 1, 0.01, 1.0),
    "beyond the table's range": (16, 1, 0.01, 30.0),
    "series": (45, 2, 0.05, 1.0),
    "uneven": (9, 1, 0.05, 1.0, False),
    "coarse and strong": (30, 3, 1.5, 8.0, False),
    "long, with a slight loss": (30, 2, 60.0, 0.5, False, 0, 4, 2e-4),
    "undriven": (7, 1, 0.3, 0.0),
}


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request):
    return Case(*request.param)


@pytest.fixture(params=["512", "0.0001"], ids=["stored", "recomputed"], autouse=True)
def _memory_cap(request, monkeypatch):
    monkeypatch.setenv("ERGOPULSE_TRAJECTORY_MB", request.param)


def test_propagation(case):
    expected = case.states()
    assert case.propagator.final_state(case.pulse) == pytest.approx(expected[-1], abs=1e-10)
    seen = set()
    for first, states in case.propagator.trajectory(case.pulse):
        assert states == pytest.approx(expected[first : first + len(states)], abs=1e-10)
        seen |= set(range(first, first + len(states)))
    assert seen == set(range(len(expected)))


@pytest.mark.parametrize("loss", [0, 1e-4, 1e-2])
def test_a_step_of_thousands_of_radians(loss):
    case = Case(20, 1, 2000.0, 0.5, steps=1, loss=loss)
    assert case.propagator.final_state(case.pulse) == pytest.approx(case.states()[-1], abs=1e-11)


def test_gradient(case):
    states, costates = case.states(), case.costates()
    expected = [
        [
            costates[k + 1]
            @ expm_frechet(case.exponent(k, u), case.widths[k] * term)[1]
            @ states[k]
            for term in case.terms[1:]
        ]
        for k, u in enumerate(case.pulse)
    ]
    value, gradient = case.propagator.value_and_gradient(
        case.pulse, lambda state: (case.costate @ state, case.costate)
    )
    assert value == pytest.approx(case.costate @ states[-1], abs=1e-9)
    assert gradient == pytest.approx(np.array(expected), abs=1e-9)


def test_feedback(case):
    costates, state, expected = case.costates(), case.start, case.pulse.copy()
    ceiling = 1.5 * np.abs(case.pulse).mean() + 0.01
    for k, values in enumerate(expected):
        values[:] = np.clip(values + 0.01 * costates[k] @ case.terms[1:] @ state, -ceiling, ceiling)
        state = expm(case.exponent(k, values)) @ state
    ones = np.ones(case.pulse.shape)
    rule = Feedback(case.pulse, 0.01 * ones, ceiling * ones, np.arange(ones.shape[1]))
    pulse, final = case.propagator.feedback(case.pulse, case.costate, rule)
    assert pulse == pytest.approx(expected, abs=1e-9)
    assert final == pytest.approx(state, abs=1e-8)


def test_the_table_is_used_only_where_it_holds():
    case = Case(*CASES["beyond the table's range"])
    reach = case.propagator._forward.table_range
    assert np.abs(case.pulse).min() < reach < np.abs(case.pulse).max()
    assert Case(*CASES["uneven"]).propagator._forward.table_range < 0


@given(st.integers(1, 70), st.integers(0, 3), st.floats(1e-3, 2), st.integers(0, 999))
def test_any_size_and_norm_bound(size, controls, width, seed):
    case = Case(size, controls, width, 1.0, seed=seed, steps=3)
    assert case.propagator.final_state(case.pulse) == pytest.approx(case.states()[-1], abs=1e-9)
    for bound, term in zip(case.system.norms, case.terms, strict=True):
        assert bound >= np.linalg.norm(term[:, case.terms.any((0, 2))], 2) * (1 - 1e-12)


def test_an_absurd_pulse_is_refused_at_once():
    case = Case(*CASES["series"])
    with pytest.raises(ep.InputError, match="too fast"):
        case.propagator.final_state(1e12 * case.pulse)


def test_an_overflow_does_not_spoil_the_next_propagation():
    growth = LinearSystem((sparse.csr_array((3, 3)), sparse.csr_array(np.eye(3))), np.ones(3))
    propagator = Propagator(growth, np.arange(3.0))
    assert not np.any(np.isfinite(propagator.final_state([[900], [900]])))
    assert propagator.final_state([[1], [-2]]) == pytest.approx(np.full(3, np.exp(-1)))


def test_giving_up_does_not_depend_on_the_memory():
    """One step takes most of the allowance, which is more than any one segment's share."""
    case = Case(*CASES["series"], steps=100)
    ones, offsets = np.ones(case.pulse.shape), case.pulse.copy()
    rule = Feedback(offsets, 0 * ones, np.inf * ones, np.arange(2))
    offsets[50, 0] = 9000 / (case.widths[50] * case.system.norms[1])
    assert case.propagator.feedback(case.pulse, case.costate, rule) is not None
    offsets[50, 0] *= 10
    assert case.propagator.feedback(case.pulse, case.costate, rule) is None


@pytest.mark.parametrize("size", [1, 7, 8, 9, 300])
def test_the_listed_diagonals_hold_each_matrix_and_no_weights_twice(size):
    rng = np.random.default_rng(size)
    scattered = sparse.random_array((size, size), density=0.1, rng=rng)
    matrices = [scattered + 2 * sparse.eye_array(size), sparse.eye_array(size, k=size // 3)]
    listed, weights = diagonals_of(matrices)
    padded, lanes = np.zeros((2, size + 3 * LANES, size + 3 * LANES)), np.arange(LANES)
    for row, column, number in listed:
        padded[:, row + lanes, column + lanes] += weights[number]
    inside = padded[:, LANES : LANES + size, LANES : LANES + size]
    assert np.array_equal(inside, [matrix.toarray() for matrix in matrices])
    assert np.count_nonzero(padded) == np.count_nonzero(inside)
    assert len(np.unique(weights, axis=0)) == len(weights)


def test_pausing_changes_no_bit():
    case = Case(*CASES["series"])

    def swept(work_left):
        case.propagator._forward.meter[0] = case.propagator._adjoint.meter[0] = work_left
        return case.propagator.value_and_gradient(case.pulse, lambda state: (state[0], state))[1]

    assert np.array_equal(swept(2**40), swept(100))
