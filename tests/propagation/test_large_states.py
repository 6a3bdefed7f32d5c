"""What makes large states fast, against SciPy's exponential of the Liouvillian."""

import gc
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import expm, expm_frechet
from scipy.sparse.linalg import expm_multiply

import ergopulse as ep
from ergopulse._propagation.compiler import signal_checks
from ergopulse._propagation.density_matrix import matrix_propagator
from ergopulse._propagation.density_matrix.matrix_propagator import MatrixPropagator
from ergopulse._propagation.liouvillian import unrolled_product
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.propagator import Feedback, Propagator
from ergopulse._propagation.low_rank import low_rank_propagator
from ergopulse._propagation.low_rank.low_rank_propagator import LowRankPropagator
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._runtime.threads import map_in_threads


class Case:
    """A random master equation on an uneven grid, with a random observable."""

    def __init__(self, size, controls=1, jumps=1, width=0.2, real=False, kets=1, seed=0, steps=4):
        random = np.random.default_rng(seed)

        def draw(*shape):
            return random.normal(size=shape) + (0 if real else 1j * random.normal(size=shape))

        def scattered():
            return draw(size, size) * (random.random((size, size)) < 3 / size)

        def hermitian():
            raw = scattered() / 3
            return raw + raw.conj().T

        def lowering():
            return np.diag(draw(size - size // 2), size // 2)

        self.size = size
        self.hamiltonians = [hermitian() for _ in range(controls + 1)]
        self.hamiltonians[0] += np.diag(random.uniform(3, 5, size))
        kinds = (lowering, scattered, lambda: np.diag(draw(size)))
        self.jumps = [0.15 * kinds[(seed + k) % 3]() for k in range(jumps)]
        start = draw(kets, size) + 0j
        self.equation = MasterEquation(
            tuple(map(sparse.csr_array, self.hamiltonians)),
            tuple(map(sparse.csr_array, self.jumps)),
            start / np.linalg.norm(start),
        )
        self.edges = np.append(0, np.cumsum(width * random.uniform(0.2, 2, steps)))
        self.pulse = random.normal(size=(steps, controls))
        self.observable = hermitian() + np.diag(random.normal(size=size))

    def densities(self):
        one, rows = np.eye(self.size), self.equation.start
        densities = [rows.T @ rows.conj()]
        for width, values in zip(np.diff(self.edges), self.pulse, strict=True):
            drift = -1j * np.tensordot([1, *values], self.hamiltonians, 1)
            drift -= sum(jump.conj().T @ jump for jump in self.jumps) / 2
            liouvillian = np.kron(drift, one) + np.kron(one, drift.conj())
            liouvillian += sum(np.kron(jump, jump.conj()) for jump in self.jumps)
            densities.append((expm(width * liouvillian) @ densities[-1].ravel()).reshape(one.shape))
        return np.array(densities)

    def density(self, propagator, state):
        if isinstance(propagator, MatrixPropagator):
            square = state.reshape(self.size, self.size)
            return (square + square.T + 1j * (square - square.T)) / 2
        rows = state.view(complex).reshape(-1, self.size)
        return rows.T @ rows.conj()

    def goal(self, propagator, state):
        value = np.trace(self.observable @ self.density(propagator, state)).real
        if isinstance(propagator, MatrixPropagator):
            return value, (self.observable.real + self.observable.imag).ravel()
        rows = state.view(complex).reshape(-1, self.size)
        return value, 2 * (rows @ self.observable.T).ravel().view(float)

    def value_and_gradient(self, propagator, pulse=None):
        pulse = self.pulse if pulse is None else pulse
        return propagator.value_and_gradient(pulse, partial(self.goal, propagator))

    def differences(self, propagator):
        def value(shift):
            return self.goal(propagator, propagator.final_state(self.pulse + shift))[0]

        shifts = 1e-5 * np.eye(self.pulse.size).reshape(self.pulse.size, *self.pulse.shape)
        return np.reshape([(value(d) - value(-d)) / 2e-5 for d in shifts], self.pulse.shape)

    def along(self, propagator):
        """The densities at all edges."""
        found = {}
        for first, states in propagator.trajectory(self.pulse):
            assert first == max(found, default=0)
            found |= {first + k: self.density(propagator, state) for k, state in enumerate(states)}
        return np.array(list(found.values()))

    def final(self, propagator):
        return self.density(propagator, propagator.final_state(self.pulse))


def cases(jumps, widths=(0.01, 0.3, 8.0)):
    return st.builds(
        Case,
        size=st.sampled_from([1, 2, 5, 8, 11]),
        controls=st.integers(0, 3),
        jumps=jumps,
        width=st.sampled_from(widths),
        real=st.booleans(),
        kets=st.integers(1, 3),
        seed=st.integers(0, 999),
    )


def four_kets(equation, edges, **options):
    return LowRankPropagator(equation, edges, 4, **options)


either = pytest.mark.parametrize("make", [MatrixPropagator, four_kets])


@pytest.fixture
def _small_teams(monkeypatch):
    monkeypatch.setattr(matrix_propagator, "PANELS_A_THREAD", 1)
    monkeypatch.setattr(low_rank_propagator, "_ROWS_A_THREAD", 8)
    monkeypatch.setattr(low_rank_propagator, "ROWS_A_THREAD_OF_ONE_PANEL", 8)


def assert_exact(case, propagator):
    expected = case.densities()
    assert case.final(propagator) == pytest.approx(expected[-1], abs=3e-12)
    assert case.along(propagator) == pytest.approx(expected, abs=3e-12)
    value, gradient = case.value_and_gradient(propagator)
    assert value == pytest.approx(np.trace(case.observable @ expected[-1]).real, abs=1e-11)
    assert gradient == pytest.approx(case.differences(propagator), rel=1e-6, abs=1e-7)


@pytest.mark.slow
@given(cases(jumps=st.sampled_from([0, 1, 2, 7])))
def test_a_matrix_is_exact(case):
    assert_exact(case, MatrixPropagator(case.equation, case.edges))


@pytest.mark.slow
@given(cases(jumps=st.just(0)), st.sampled_from([0, 0, 3, 14]))
def test_kets_are_exact_with_no_jumps(case, spare):
    rank = len(case.equation.start) + spare
    assert_exact(case, LowRankPropagator(case.equation, case.edges, rank))


@pytest.mark.slow
@given(cases(jumps=st.integers(0, 2)), st.sampled_from([1e-3, 1e-6, 1e-9]))
def test_the_error_is_within_what_was_asked(case, error):
    expected = case.densities()[-1]
    found = case.final(MatrixPropagator(case.equation, case.edges, error))
    assert np.linalg.norm(found - expected) <= error
    if not case.jumps:  # ρ has two factors that err
        found = case.final(four_kets(case.equation, case.edges, error=error))
        assert np.linalg.norm(found - expected) <= 2 * error


@given(cases(jumps=st.integers(0, 2)))
def test_spectra_are_bounded(case):
    for hamiltonian, (low, high) in zip(case.hamiltonians, case.equation.spectra, strict=True):
        levels = np.linalg.eigvalsh(hamiltonian)
        assert low - 1e-12 <= levels[0] <= levels[-1] <= high + 1e-12


@pytest.mark.parametrize(("jumps", "seed"), [(1, 0), (1, 1), (1, 2), (2, 0), (7, 1)])
@pytest.mark.parametrize("real", [True, False])
def test_splitting_is_of_second_order(jumps, seed, real):
    case = Case(7, 2, jumps, 0.5, real, seed=seed)
    expected = case.densities()
    coarse, fine = (
        np.abs(case.along(LowRankPropagator(case.equation, case.edges, 7, longest=h)) - expected)
        for h in (0.04, 0.01)
    )
    assert fine.max() < min(coarse.max() / 10, 2e-5)


def test_many_jumps_are_of_second_order_on_a_ragged_grid():
    errors = []
    for pairs in (40, 160):
        case = Case(4, 0, 3, seed=1, steps=2 * pairs)
        case.hamiltonians[0] *= 0
        equation = MasterEquation(
            (sparse.csr_array((4, 4)),), case.equation.jumps, case.equation.start
        )
        case.edges = np.append(0, np.cumsum(np.resize([1, 0.01, 0.01, 1], 2 * pairs))) / pairs
        found = case.final(four_kets(equation, case.edges))
        errors.append(np.abs(found - case.densities()[-1]).max())
    assert errors[1] < errors[0] / 10


def test_fewer_dissipative_steps_are_of_second_order_too():
    case = Case(6, jumps=2, width=0.01, steps=200)
    case.pulse = np.cos(case.edges[1:, None])
    expected = case.densities()[-1]
    coarse, fine = (
        np.abs(
            case.along(LowRankPropagator(case.equation, case.edges, 6, shortest=h))[-1] - expected
        )
        for h in (0.2, 0.05)
    )
    assert fine.max() < coarse.max() / 10 < 1e-4


@given(cases(jumps=st.sampled_from([1, 2, 5]), widths=(0.01, 0.3, 2.0)))
def test_the_gradient_at_full_rank_is_exact(case):
    propagator = LowRankPropagator(case.equation, case.edges, case.size)
    gradient = case.value_and_gradient(propagator)[1]
    assert gradient == pytest.approx(case.differences(propagator), rel=1e-6, abs=1e-7)


def test_states_and_gradients_converge_with_the_rank():
    case = Case(24, jumps=2, width=0.1, seed=3, steps=10)
    full = LowRankPropagator(case.equation, case.edges, 24)
    misses = []
    for rank in (2, 5, 11, 20):
        propagator = LowRankPropagator(case.equation, case.edges, rank)
        state = propagator.final_state(case.pulse)
        dropped = propagator._per_thread.truncation.dropped[0]
        assert state @ state == pytest.approx(1, abs=1e-13)
        assert case.along(propagator)[-1] == pytest.approx(case.final(propagator), abs=1e-14)
        distance = np.linalg.norm(case.density(propagator, state) - case.final(full), "nuc")
        assert dropped / 2 < distance <= 2 * dropped
        misses.append(
            np.abs(case.value_and_gradient(propagator)[1] - case.value_and_gradient(full)[1]).max()
        )
        assert misses[-1] < dropped
    assert misses[-1] < misses[0] / 100


def test_a_start_of_higher_rank_keeps_its_heaviest_part():
    case = Case(9, jumps=0, kets=5)
    weights, vectors = np.linalg.eigh(case.densities()[0])
    propagator = LowRankPropagator(case.equation, case.edges, 2)
    heaviest = (vectors[:, -2:] * weights[-2:]) @ vectors[:, -2:].conj().T / weights[-2:].sum()
    assert case.density(propagator, propagator.start) == pytest.approx(heaviest, abs=1e-13)


def test_strong_damping_on_one_long_step():
    decay = sparse.csr_array(np.diag([30.0], 1))
    equation = MasterEquation((sparse.csr_array((2, 2)),), (decay,), np.array([[0.6, 0.8j]]))
    rows = LowRankPropagator(equation, [0, 1], 2).final_state(np.empty((1, 0))).view(complex)
    assert np.abs(rows) == pytest.approx([1, 0, 0, 0], abs=1e-7)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.usefixtures("_small_teams")
def test_a_large_ket(threads):
    random, size = np.random.default_rng(0), 3001
    raw = sparse.random_array((size, size), density=3 / size, rng=random, format="csr")
    drift, control = raw + raw.T, sparse.diags_array(random.normal(size=size), format="csr")
    ket = np.full(size, size**-0.5, dtype=complex)
    propagator = LowRankPropagator(
        MasterEquation((drift, control), (), ket[None]), [0, 0.1, 3], 1, threads=threads
    )
    found = propagator.final_state([[2.0], [-1.0]]).view(complex)
    expected = expm_multiply(
        -2.9j * (drift - control), expm_multiply(-0.1j * (drift + 2 * control), ket)
    )
    assert found == pytest.approx(expected * np.vdot(expected, found), abs=1e-12)
    assert np.linalg.norm(found) == pytest.approx(1, abs=1e-12)


@either
def test_a_propagation_can_start_from_any_state(make):
    case = Case(10, jumps=1, steps=6)
    whole, rest = make(case.equation, case.edges), make(case.equation, case.edges[:3])
    other = whole.final_state(case.pulse)
    rows = other.view(complex).reshape(4, -1) if make is four_kets else None
    if rows is None:
        weights, vectors = np.linalg.eigh(case.density(whole, other))
        rows = (vectors * np.sqrt(weights.clip(0))).T
    anew = make(
        MasterEquation(case.equation.hamiltonians, case.equation.jumps, rows), case.edges[:3]
    )
    expected = case.density(anew, anew.final_state(case.pulse[:2]))
    found = rest.final_state(case.pulse[:2], other)
    assert case.density(rest, found) == pytest.approx(expected, abs=1e-12)
    *_, (_, states) = rest.trajectory(case.pulse[:2], other)
    assert case.density(rest, states[-1]) == pytest.approx(expected, abs=1e-12)


@either
@pytest.mark.parametrize("megabytes", [1e-5, 0.25])
def test_a_cap_on_memory_changes_nothing(make, megabytes, monkeypatch):
    case = Case(30, 2, 2, width=0.05, steps=32)
    free = make(case.equation, case.edges)
    (value, gradient), densities = case.value_and_gradient(free), case.along(free)
    monkeypatch.setenv("ERGOPULSE_TRAJECTORY_MB", str(megabytes))
    capped = make(case.equation, case.edges)
    assert case.along(capped) == pytest.approx(densities, abs=1e-12)
    # These pack the adjoint, but leave this thread no tape. They also fill Python's lists of spare
    # tuples, which would count as 0.1 MB or more, and which a collection empties.
    gc.disable()
    try:
        map_in_threads(case.value_and_gradient, [capped] * 8, 1)
        tracemalloc.start()
        found = case.value_and_gradient(capped)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert found[0] == pytest.approx(value, abs=1e-12)
    assert found[1] == pytest.approx(gradient, abs=1e-11)
    assert peak < 2**20 * (megabytes + 0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [MatrixPropagator, *(partial(LowRankPropagator, rank=rank) for rank in (3, 11, 16))]
)
@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.usefixtures("_small_teams")
def test_a_thread_pool_finds_the_same(make, threads):
    case = Case(37, 2, 3, kets=2)
    alone, threaded = (
        make(case.equation, case.edges),
        make(case.equation, case.edges, threads=threads),
    )
    assert threaded._thread_count == threads
    assert case.along(threaded) == pytest.approx(case.along(alone), abs=1e-12)
    assert case.value_and_gradient(threaded)[1] == pytest.approx(
        case.value_and_gradient(alone)[1], abs=1e-12
    )


@either
def test_threads_may_share_a_propagator(make):
    case = Case(20, 2, 2, steps=30)
    propagator, pulses = make(case.equation, case.edges), [case.pulse * k for k in range(8)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(partial(case.value_and_gradient, propagator), pulses))
    for pulse, (_, gradient) in zip(pulses, found, strict=True):
        assert np.array_equal(gradient, case.value_and_gradient(propagator, pulse)[1])


@either
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.usefixtures("_small_teams")
def test_a_propagation_of_hours_can_be_stopped(make, threads):
    case = Case(400, steps=1)
    propagator = make(case.equation, [0, 1e5], threads=threads)
    meter = signal_checks.new_meter()

    def sweep_or_fail(sweeps):
        if not sweeps:
            while meter[0] == signal_checks.new_meter()[0]:  # until the other is inside its kernel
                time.sleep(0.01)
            raise LookupError
        propagator._held("meter", lambda: meter)
        propagator.final_state(case.pulse)
        finished.append(True)

    finished = []
    with pytest.raises(LookupError):
        map_in_threads(sweep_or_fail, [False, True], 2)
    assert not finished


@either
def test_bad_pulses_are_refused(make):
    case = Case(5)
    propagator = make(case.equation, case.edges)
    for value in (1e9, 1e308, np.inf, np.nan):
        with pytest.raises(ep.InputError, match="too fast"):
            propagator.final_state(np.full((4, 1), value))
    with pytest.raises(ValueError, match="does not fit"):
        propagator.final_state(np.zeros((3, 1)))


@either
def test_an_energy_that_would_drown_the_rest_in_round_off_is_refused(make):
    offset = sparse.csr_array(1e12 * np.eye(2) + np.eye(2)[::-1])
    propagator = make(MasterEquation((offset,), (), np.eye(1, 2, dtype=complex)), [0, 1])
    with pytest.raises(ep.InputError, match="too fast"):
        propagator.final_state(np.empty((1, 0)))


def test_many_distinct_weights():
    energies = np.random.default_rng(0).normal(size=5000)
    ket = np.full(5000, 5000**-0.5, dtype=complex)
    equation = MasterEquation((sparse.diags_array(energies, format="csr"),), (), ket[None])
    found = LowRankPropagator(equation, [0, 1], 1).final_state(np.empty((1, 0))).view(complex)
    assert found / found[0] == pytest.approx(np.exp(-1j * (energies - energies[0])), abs=1e-11)


def random_system(size, controls):
    random = np.random.default_rng(0)
    terms = random.normal(size=(controls + 1, size, size)) * (random.random((size, size)) < 0.05)
    turns = (sparse.csr_array(term - term.T) for term in terms)
    return LinearSystem(tuple(turns), np.full(size, size**-0.5))


@pytest.mark.parametrize("shifts", [False, True], ids=["AVX2", "AVX-512"])
@pytest.mark.parametrize("error", [1e-4, 1e-12], ids=["single", "double"])
def test_unrolled_products_of_each_kind_change_no_bit(error, shifts, monkeypatch):
    listing = unrolled_product._Listing
    monkeypatch.setattr(
        unrolled_product, "_Listing", lambda size, **_: listing(size, shifts=shifts)
    )
    unrolled_product._shared.cache_clear()
    propagator, pulse = Propagator(random_system(70, 1), np.arange(4.0), error), np.ones((3, 1))
    looped = propagator.final_state(pulse)
    monkeypatch.setattr(unrolled_product, "_PRODUCTS_BEFORE_COMPILING", 1)
    assert np.array_equal(propagator.final_states(pulse[None])[0], looped)
    assert propagator._forward.unrolled[0]


@settings(max_examples=8)
@given(st.integers(25, 70), st.integers(1, 3), st.integers(0, 999))
def test_unrolled_products_change_no_bit(size, controls, seed):
    random = np.random.default_rng(seed)
    terms = random.normal(size=(controls + 1, size, size)) * (random.random((size, size)) < 0.02)
    system = LinearSystem(tuple(map(sparse.csr_array, terms)), random.normal(size=size))
    propagator, pulse = Propagator(system, np.linspace(0, 1, 6)), random.normal(size=(5, controls))
    ones = np.ones(pulse.shape)
    rule = Feedback(pulse, 0.01 * ones, 2 * ones, np.arange(controls))

    def outcomes():
        gradient = propagator.value_and_gradient(pulse, lambda state: (0.0, state))[1]
        swept = propagator.feedback(pulse, system.start, rule)
        return np.concatenate([gradient, *swept, propagator.final_state(pulse)], axis=None)

    unrolled_product._shared.cache_clear()
    looped = outcomes()
    assert not propagator._forward.unrolled[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(unrolled_product, "_PRODUCTS_BEFORE_COMPILING", 1)
        assert np.array_equal(outcomes(), looped)
    for packed in (propagator._forward, propagator._adjoint, propagator._drives):
        assert packed.unrolled[0]


@pytest.mark.parametrize(
    "make",
    [
        lambda case, error: Propagator(random_system(40, 2), case.edges, error),
        lambda case, error: LowRankPropagator(case.equation, case.edges, 8, error),
    ],
    ids=["stored", "low rank"],
)
def test_single_precision_keeps_the_error_that_allows_it(make):
    case = Case(12, 2, 2, steps=16)
    single, double = make(case, 1e-4), make(case, 1e-12)
    assert (single._precision, double._precision) == (np.float32, np.float64)
    weights = np.random.default_rng(0).normal(size=len(double.final_state(case.pulse)))
    if isinstance(double, LowRankPropagator):  # a ket's phase is free, so only moduli count
        weights = np.tile(np.repeat(weights[:12], 2), 8)

    def goal(state):
        assert state.dtype == float
        return weights @ state**2, 2 * weights * state

    found, expected = (one.value_and_gradient(case.pulse, goal) for one in (single, double))
    assert found[0] == pytest.approx(expected[0], abs=1e-4)
    assert np.abs(expected[1]).max() > 0.01
    assert found[1] == pytest.approx(expected[1], abs=1e-4)


@pytest.mark.parametrize("error", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("width", [0.003, 0.1, 0.4, 1.4, 9.0])
def test_a_gradient_from_moments_is_within_the_error(error, width):
    """The state and co-state turn as fast as the norms allow, and against each other."""
    drift, control = np.array([[0, 2.0], [-2, 0]]), np.diag([1.0, -1])
    start, costate = np.array([0.6, 0.8]), np.array([1.0, 0])
    system = LinearSystem((sparse.csr_array(drift), sparse.csr_array(control)), start)
    propagator = Propagator(system, np.array([0, width, 3 * width]), error)
    gradient = propagator.value_and_gradient(np.zeros((2, 1)), lambda _: (0.0, costate))[1]
    first, by_first = expm_frechet(width * drift, width * control)
    second, by_second = expm_frechet(2 * width * drift, 2 * width * control)
    expected = [costate @ second @ by_first @ start, costate @ by_second @ first @ start]
    assert gradient[:, 0] == pytest.approx(expected, abs=error * max(1, 2 * width))
