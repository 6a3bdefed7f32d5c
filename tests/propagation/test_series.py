"""The propagators by series, against SciPy's integration of the same equations."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._propagation.series import propagators
from ergopulse._propagation.series.windows import Factors, Pieces, Stretches


def random_matrix(random, size):
    entries = random.normal(size=(size, size, 2)) @ [1, 1j]
    return entries * (random.random((size, size)) < 3 / size)


class Stored:
    def __init__(self, random, size, loss):
        skew = [(matrix := random_matrix(random, size).real) - matrix.T for _ in range(3)]
        self.generators = [skew[0] - loss * np.diag(random.random(size)), *skew[1:]]
        self.start = random.normal(size=size) / size**0.5
        system = LinearSystem(tuple(map(sparse.csr_array, self.generators)), self.start)
        self.propagator = propagators.StoredSeries(system)

    def shown(self, states):
        return states


class Kets:
    def __init__(self, random, size, rank):
        terms = [(matrix := random_matrix(random, size)) + matrix.conj().T for _ in range(3)]
        kets = random.normal(size=(rank, size, 2)) @ [1, 1j] / (2 * rank * size) ** 0.5
        equation = MasterEquation(tuple(map(sparse.csr_array, terms)), (), kets)
        self.propagator, self.start = (
            propagators.KetSeries(equation, rank),
            kets.ravel().view(float),
        )
        times_i = np.array([[0, -1], [1, 0]])
        real_forms = [np.kron(term.imag, np.eye(2)) - np.kron(term.real, times_i) for term in terms]
        self.generators = [np.kron(np.eye(rank), form) for form in real_forms]

    def shown(self, states):
        """The common phase is left open."""
        kets = np.ascontiguousarray(states).view(complex)
        return kets * kets[:, :3].sum(1, keepdims=True).conj()


class Matrix:
    def __init__(self, random, size, loss):
        terms = [(matrix := random_matrix(random, size)) + matrix.conj().T for _ in range(3)]
        jump, ket = loss**0.5 * random_matrix(random, size), random_matrix(random, size).sum(0)
        ket, both = ket / np.linalg.norm(ket), jump.conj().T @ jump
        sparse_terms = tuple(map(sparse.csr_array, terms))
        equation = MasterEquation(sparse_terms, (sparse.csr_array(jump),), ket[None])
        self.propagator, density = propagators.MatrixSeries(equation), np.outer(ket, ket.conj())
        self.start = (density.real + density.imag).ravel()
        units = np.eye(size**2).reshape(-1, size, size)
        units = ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2
        images = [-1j * (term @ units - units @ term) for term in terms]
        images[0] += jump @ units @ jump.conj().T - (both @ units + units @ both) / 2
        self.generators = [(image.real + image.imag).reshape(size**2, -1).T for image in images]

    def shown(self, states):
        return states


SYSTEMS = [
    (Stored, 5, 0),
    (Stored, 21, 3),
    (Stored, 260, 0.1),
    (Kets, 130, 1),
    (Kets, 20, 3),
    (Kets, 9, 11),
    (Matrix, 17, 0.01),
    (Matrix, 6, 2),
]


def exact(system, pieces, scales, offsets, begin, times):
    state, now, states = system.start, begin, []
    for stop in np.union1d(times, pieces.edges[pieces.edges > begin]):
        piece = np.searchsorted(pieces.edges, now, side="right") - 1
        if stop > now:
            start, end = pieces.edges[piece : piece + 2]

            def factors(time, powers=pieces.powers[piece], start=start, width=end - start):
                values = np.polynomial.polynomial.polyval((time - start) / width, powers)
                return np.append(1, scales * values - offsets)

            def slope(time, state, factors=factors):
                return factors(time) @ [generator @ state for generator in system.generators]

            if pieces.powers.shape[1] == 1:
                state = (
                    expm((stop - now) * np.tensordot(factors(now), system.generators, 1)) @ state
                )
            else:
                steps = solve_ivp(slope, (now, stop), state, "DOP853", rtol=3e-14, atol=1e-15)
                state = steps.y[:, -1]
        now = stop
        states += [state] * int(np.sum(times == stop))
    return np.array(states)


@pytest.mark.parametrize("degree", [0, 5])
@pytest.mark.parametrize(("kind", "size", "detail"), SYSTEMS)
def test_each_stretch_shows_the_exact_states(kind, size, detail, degree, monkeypatch):
    random = np.random.default_rng([size, degree])
    system = kind(random, size, detail)
    powers = random.normal(size=(3, degree + 1, 2)) / 2.0 ** np.arange(degree + 1)[:, None]
    pieces = Pieces(np.array([0, 0.01, 0.6, 1.5 if degree else 6]), powers)
    factors = Factors(random.normal(size=(2, 2)), np.array([0.0, 1.0]))
    end = pieces.edges[-1]
    times = [
        np.array([0, 0, 0.3, 0.6, end]),
        np.sort(0.7 + 0.5 * random.random(4)),
        np.array([end]),
    ]
    points, begins = np.array([1, 0, 1]), np.array([0, 0.2, 0.6])
    starts, bounds = np.tile(system.start, (3, 1)), np.array([0, 5, 9, 10])
    stretches = Stretches(points, starts, begins, bounds, np.concatenate(times))
    each = zip(points, begins, times, strict=True)
    expected = [exact(system, pieces, factors.scales[p], factors.offsets, *at) for p, *at in each]
    system.propagator.most_threads = 1 if kind is Stored else 2
    for threads, batch_bytes in ((1, 2**26), (2, 3 * 8 * system.propagator.length)):
        monkeypatch.setattr(propagators, "_LARGEST_BATCH_BYTES", batch_bytes)
        batches = system.propagator.prepared(pieces, factors, 1e-12, threads)(stretches, False)
        found = np.vstack([states.copy() for _, states in batches])
        assert abs(system.shown(found) - system.shown(np.vstack(expected))).max() < 1e-12


@pytest.mark.parametrize("loss", [0, 0.05, 5])
def test_many_times_in_a_window_are_as_exact_as_one(loss):
    system = Stored(np.random.default_rng(1), 260, loss)
    times, pieces = np.linspace(0, 40, 801), Pieces(np.array([0, 40.0]), np.zeros((1, 1, 2)))
    stretches = Stretches(
        np.zeros(1, int), system.start[None], np.zeros(1), np.array([0, 801]), times
    )
    factors = Factors(np.ones((1, 2)), np.zeros(2))
    found = np.vstack(
        [x.copy() for _, x in system.propagator.prepared(pieces, factors, 1e-12)(stretches, False)]
    )
    step, states = expm(times[1] * system.generators[0]), [system.start]
    for _ in times[1:]:
        states.append(step @ states[-1])
    assert abs(found - states).max() < 1e-12
