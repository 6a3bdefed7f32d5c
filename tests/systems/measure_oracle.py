"""Every measure from its definition, in QuTiP's full space, with no code of the product.

A subsystem is a list of members' places.
"""

from functools import reduce
from itertools import product

import numpy as np
import qutip
from scipy.linalg import expm
from scipy.optimize import brentq, minimize

from systems.figure_oracle import FigureOracle
from systems.oracle import ergotropy

PAULIS = [p.full() for p in (qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())]


def shannon(weights):
    weights = weights[weights > 1e-15]
    return -weights @ np.log(weights)


def entropy(matrix):
    return shannon(np.linalg.eigvalsh(matrix))


def root(matrix):
    weights, kets = np.linalg.eigh(matrix)
    return (kets * np.sqrt(np.where(weights > 1e-12, weights, 0))) @ kets.conj().T


def best_unitary(merit, size):
    """The greatest merit, by SciPy's BFGS with differences, from several starts."""

    def loss(x):
        square = x.reshape(size, size)
        return -merit(expm(square - square.T + 1j * (square + square.T)))

    starts = sorted(np.random.default_rng(1).normal(size=(150, size**2)), key=loss)
    return max(
        -minimize(loss, start, jac="3-point", options={"gtol": 1e-9}).fun for start in starts[:size]
    )


class MeasureOracle(FigureOracle):
    """The measures at one `time`."""

    def __init__(self, problem, pulse, time):
        super().__init__(problem, pulse)
        self.time, self.state = time, self.state_at(time)

    def of(self, places, state=None):
        """The matrix of some members, in the order given."""
        state = self.state if state is None else state
        reduced = state if len(places) == len(self.dims) else state.ptrace(sorted(places))
        return reduced.permute([sorted(places).index(place) for place in places]).full()

    def size(self, places):
        return int(np.prod([self.dims[place] for place in places]))

    def hamiltonian(self, places):
        whole = sum(self.on(k, qutip.qdiags(self.members[k]["energies"], 0)) for k in places)
        whole += sum(self.summed(term, places) for term in self.static if term.get("stored"))
        matrix = self.of(places, whole) * self.size(places) / np.prod(self.dims) / self.quantum
        return matrix - np.linalg.eigvalsh(matrix)[0] * np.eye(len(matrix))

    def energy_of(self, a):
        return np.vdot(self.hamiltonian(a), self.of(a)).real

    def ergotropy(self, a):
        return ergotropy(self.of(a), self.hamiltonian(a))

    def total_ergotropy(self, a):
        levels, wanted = np.linalg.eigvalsh(self.hamiltonian(a)), self.entropy(a)

        def gibbs(beta):
            return (weights := np.exp(-beta * levels)) / weights.sum()

        if wanted < 1e-9:
            return self.energy_of(a)
        return self.energy_of(a) - levels @ gibbs(
            brentq(lambda b: shannon(gibbs(b)) - wanted, 0, 99)
        )

    def local_ergotropy(self, a):
        order = [*a, *(k for k in range(len(self.dims)) if k not in a)]
        energy, state, size = self.hamiltonian(order), self.of(order), self.size(a)

        def gain(unitary):
            turn = np.kron(unitary, np.eye(len(state) // size))
            return np.vdot(energy, state - turn @ state @ turn.conj().T).real

        return best_unitary(gain, size)

    def _measured(self, a, b, function):
        tensor = self.of([*a, *b]).reshape((self.size(a), self.size(b)) * 2)

        def mean(unitary):
            states = np.einsum("bk,abcd,dk->kac", unitary.conj(), tensor, unitary)
            return sum(p * function(s / p) for s in states if (p := s.trace().real) > 1e-13)

        return best_unitary(mean, self.size(b))

    def daemonic_ergotropy(self, a, b):
        hamiltonian = self.hamiltonian(a)
        falling = np.linalg.eigvalsh(hamiltonian)[::-1]
        return self.energy_of(a) + self._measured(a, b, lambda s: -np.linalg.eigvalsh(s) @ falling)

    def discord(self, a, b):
        least = -self._measured(a, b, lambda state: -entropy(state))
        return self.entropy(b) - self.entropy([*a, *b]) + least

    def entropy(self, a):
        return entropy(self.of(a))

    def renyi(self, a, order):
        weights = np.linalg.eigvalsh(self.of(a))
        return np.log(np.sum(weights[weights > 1e-12] ** order)) / (1 - order)

    def purity(self, a):
        return np.linalg.norm(self.of(a)) ** 2

    def mutual_information(self, a, b):
        return self.entropy(a) + self.entropy(b) - self.entropy([*a, *b])

    def _pair(self, a, b):
        return qutip.Qobj(self.of([*a, *b]), dims=[[self.size(a), self.size(b)]] * 2)

    def negativity(self, a, b):
        transposed = qutip.partial_transpose(self._pair(a, b), [1, 0]).full()
        return (np.abs(np.linalg.eigvalsh(transposed)).sum() - 1) / 2

    def concurrence(self, a, b):
        half, flip = root(self.of([*a, *b])), np.kron(PAULIS[2], PAULIS[2])
        numbers = np.linalg.svd(half @ flip @ half.conj(), compute_uv=False)
        return max(numbers[0] - numbers[1:].sum(), 0)

    def coherence(self, a):
        return np.abs(self.of(a)).sum() - 1

    def relative_coherence(self, a):
        return shannon(self.of(a).diagonal().real) - self.entropy(a)

    def magic(self, a):
        strings = (reduce(np.kron, string) for string in product(PAULIS, repeat=len(a)))
        state = self.of(a)
        means = np.array([np.vdot(string, state).real for string in strings])
        return -np.log(np.sum(means**4) / np.sum(means**2))

    def operator(self, text):
        return self.summed({"operator": text})

    def variance(self, text):
        operator = self.operator(text)
        square, mean = ((x @ self.state).tr() for x in (operator.dag() @ operator, operator))
        return square.real - abs(mean) ** 2

    def fisher(self, text, a):
        operator = self.of(a, self.operator(text)) * self.size(a) / np.prod(self.dims)
        weights, kets = np.linalg.eigh(self.of(a))
        sums, elements = weights + weights[:, None], np.abs(kets.conj().T @ operator @ kets) ** 2
        shares = (weights - weights[:, None]) ** 2 / np.where(sums > 1e-12, sums, np.inf)
        return 2 * np.sum(shares * elements)

    def bures_angle(self, a):
        overlap = root(self.of(a, self.start())) @ root(self.of(a))
        return np.arccos(min(np.linalg.svd(overlap, compute_uv=False).sum(), 1))

    def _projectors(self):
        levels, kets = np.linalg.eigh(self.stored.full())
        distinct = levels[np.diff(levels, prepend=-1) > 1e-8]
        columns = (kets[:, np.abs(levels - level) < 1e-8] for level in distinct)
        return distinct, np.array([some @ some.conj().T for some in columns])

    def _populations(self, state):
        return np.einsum("kij,ji->k", self._projectors()[1], self.reduced(state).full()).real

    def _velocity(self):
        step = min(np.searchsorted(self.pulse.edges, self.time, "right"), len(self.courses)) - 1
        return self._as_state(self.generators[step] @ self.courses[step](self.time))

    def power(self):
        return self.energy(self._velocity())

    def power_bound(self):
        levels, weights = self._projectors()[0], self._populations(self.state)
        rates, counts = self._populations(self._velocity()), weights > 1e-11
        variance = weights @ levels**2 - (weights @ levels) ** 2
        return np.sqrt(variance * np.sum(rates[counts] ** 2 / weights[counts]))

    def work_distribution(self):
        """Each pair of outcomes has a value and a probability."""
        (levels, projectors), works, weights = self._projectors(), [], []
        dims = [[self.dims[k] for k in self.cells]] * 2
        for level, projector in zip(levels, projectors, strict=True):
            whole = qutip.expand_operator(qutip.Qobj(projector, dims), self.dims, self.cells)
            if (projected := whole @ self.start() @ whole).tr().real > 1e-13:
                self._play(projected)
                works.append(levels - level)
                weights.append(self._populations(self.state_at(self.time)))
        self._play(self.start())
        return np.concatenate(works), np.concatenate(weights)
