"""Oscillators in a Gaussian state, as the vector (1, means, upper triangle of the covariance).

With r = (x₁, …, p₁, …), a = (x + ip)/√2 and H = ½ rᵀhr + fᵀr, the moments obey
ṙ = Mr + Ωf and Σ̇ = MΣ + ΣMᵀ + D, where M = Ωh − γ/2 and D = γ(n + ½). The charger is mode 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ergopulse._arrays import Array, Sparse
from ergopulse._errors import InputError
from ergopulse._measures import symplectic_form
from ergopulse._problem.setup import Device, Mode, Setup
from ergopulse._propagation.system import LinearSystem
from ergopulse._representations.ladders import identity, kron
from ergopulse._representations.observable import Observable
from ergopulse._representations.terms import Term, charger_terms


@dataclass(frozen=True)
class ModeView:
    """Modes that work may be drawn from, with the single-particle Hamiltonian among them.

    Row k of `modes` gives mode k as a combination of the device's modes.
    """

    modes: Array
    hamiltonian: Array


class Gaussian:
    def __init__(self, setup: Setup, device: Device) -> None:
        modes = (device.charger, *device.cells)
        self.means = 2 * len(modes)
        self._upper = np.triu_indices(self.means)
        self._place = np.zeros((self.means, self.means), dtype=int)
        self._place[self._upper] = self._place.T[self._upper] = np.arange(len(self._upper[0]))

        bare = np.diag([cell.frequency for cell in device.cells])
        linked = bare.copy()
        for first, second in device.links:
            linked[first, second] = linked[second, first] = device.link_coupling
        forms = [_form(term, device) for term in charger_terms(setup, device)]
        forms[0][0][:] += _on_cells(linked - setup.carrier * np.eye(len(bare)))

        twist = symplectic_form(len(modes))
        decay = np.tile([mode.decay for mode in modes], 2)
        flows = [(twist @ quadratic, twist @ linear) for quadratic, linear in forms]
        flows[0][0][:] -= np.diag(decay / 2)
        self._generators = [self._generator(*flow) for flow in flows]
        diffusion = np.diag(decay * (np.tile([mode.n_bath for mode in modes], 2) + 0.5))
        self._noise = _from_constant(self.vector(0, np.zeros(self.means), diffusion))
        self.total_decay = float(decay.sum() / 2)

        starts = np.array([_start_moments(mode) for mode in modes])
        start = self.vector(1, starts[:, :2].T.ravel(), np.diag(starts[:, 2:].T.ravel()))
        self.system = LinearSystem(
            (self._generators[0] + self._noise, *self._generators[1:]), start
        )

        stored = (linked if device.count_links else bare) / device.quantum
        self.hamiltonians = tuple(self._observable(*form) for form in forms)
        self.observables = {
            "energy": self._observable(_on_cells(stored), np.zeros(self.means)),
            "number": self._observable(np.eye(self.means), np.zeros(self.means)),
        }
        self.views = _views(stored, bare / device.quantum)
        self.target = None if setup.target is None else self._coherent(setup.target)

    def vector(self, constant: float, means: Array, covariance: Array) -> Array:
        return np.concatenate([[constant], means, covariance[self._upper]])

    def moments(self, states: Array) -> tuple[Array, Array]:
        """The means and covariance, for any leading axes."""
        return states[..., 1 : 1 + self.means], states[..., 1 + self.means + self._place]

    def costate(self, by_means: Array, by_covariance: Array) -> Array:
        """A gradient by the means and by a symmetric covariance, as one by the state vector."""
        return self.vector(0, by_means, 2 * by_covariance - np.diag(np.diag(by_covariance)))

    def backward_system(self) -> LinearSystem:
        """The normalised moments of the target under the adjoint dynamics, in reversed time.

        The flow is undone while noise still adds up. The trace grows at the rate `total_decay`.
        """
        assert self.target is not None
        drift, *controls = (-generator for generator in self._generators)
        return LinearSystem((drift + self._noise, *controls), self.target)

    def _coherent(self, alpha: complex) -> Array:
        amplitudes = np.sqrt(2) * alpha * (np.arange(self.means // 2) > 0)
        return self.vector(1, np.append(amplitudes.real, amplitudes.imag), np.eye(self.means) / 2)

    def _generator(self, flow: Array, push: Array) -> Sparse:
        matrix, one = sparse.csr_array(flow), identity(self.means)
        flat = np.arange(self.means**2)
        unfold = sparse.csr_array((np.ones(len(flat)), (flat, self._place.ravel())))
        upper = self._upper[0] * self.means + self._upper[1]
        lyapunov = (kron(matrix, one) + kron(one, matrix))[upper] @ unfold
        result = sparse.csr_array(sparse.block_diag([sparse.csr_array((1, 1)), matrix, lyapunov]))
        result = result + _from_constant(self.vector(0, push, np.zeros(flow.shape)))
        result.eliminate_zeros()
        return result

    def _observable(self, quadratic: Array, linear: Array) -> Observable:
        """½ rᵀhr + fᵀr in normal order, so that it vanishes in the vacuum."""
        coefficients = self.costate(linear, quadratic / 2)
        coefficients[0] = -np.trace(quadratic) / 4
        rows, columns = np.nonzero(quadratic)
        entries = (quadratic[rows, columns] / 2, (rows + 1, columns + 1))
        return Observable(coefficients, sparse.csr_array(entries, shape=(len(coefficients),) * 2))


def _from_constant(rates: Array) -> Sparse:
    """The generator that adds these rates, in proportion to the constant coordinate."""
    rows = np.flatnonzero(rates)
    return sparse.csr_array((rates[rows], (rows, 0 * rows)), shape=(len(rates),) * 2)


def _on_cells(hopping: Array) -> Array:
    """h for Σ hopping[j, k] B_j† B_k."""
    return np.kron(np.eye(2), np.pad(hopping, (1, 0)))


def _form(term: Term, device: Device) -> tuple[Array, Array]:
    """h and f of a term."""
    p = len(device.cells) + 1
    quadratic, linear = np.zeros((2 * p, 2 * p)), np.zeros(2 * p)
    linear[[0, p]] = np.sqrt(2) * term.linear.real, np.sqrt(2) * term.linear.imag
    couplings = term.exchange * np.array(device.couplings)
    # A†B + AB† = x x + p p, and (A + A†)(B + B†) = 2 x x.
    quadratic[0, 1:p] = 2 * couplings if device.counter_rotating else couplings
    quadratic[p, p + 1 :] = 0 if device.counter_rotating else couplings
    quadratic[0, p] = 2 * term.pair.imag
    quadratic += quadratic.T
    quadratic[0, 0] = term.number + 2 * term.pair.real
    quadratic[p, p] = term.number - 2 * term.pair.real
    return quadratic, linear


def _start_moments(mode: Mode) -> tuple[float, float, float, float]:
    """⟨x⟩, ⟨p⟩ and their variances."""
    kind, value = mode.start.kind, mode.start.value
    mean = np.sqrt(2) * value if kind == "coherent" else 0j
    variance = 0.5 + (mode.n_bath if kind == "thermal" else 0.0)
    stretch = np.exp(2 * value.real) if kind == "squeezed" else 1.0
    return mean.real, mean.imag, variance / stretch, variance * stretch


def _views(stored: Array, bare: Array) -> dict[str, tuple[ModeView, ...]]:
    if np.linalg.eigvalsh(stored)[0] <= 0:
        raise InputError(
            "battery.count_links: links this strong leave the oscillators without a ground state"
        )
    count = len(bare)
    cells = np.eye(count + 1)[1:]
    whole = (ModeView(cells, stored),)
    if count == 1:
        return {"ergotropy": whole, "cell_ergotropy": whole, "collective_ergotropy": whole}
    views = {
        "ergotropy": whole,
        "cell_ergotropy": tuple(ModeView(cells[[k]], bare[[k]][:, [k]]) for k in range(count)),
    }
    if np.array_equal(stored, stored[0, 0] * np.eye(count)):
        bright = cells.sum(0, keepdims=True) / np.sqrt(count)
        views["collective_ergotropy"] = (ModeView(bright, stored[:1, :1]),)
    return views
