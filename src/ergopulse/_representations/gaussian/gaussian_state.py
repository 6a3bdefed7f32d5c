"""Oscillators in a Gaussian state, as the vector (1, means, upper triangle of the covariance).

With r = (x₁, …, p₁, …) and [r, rᵀ] = iΩ, take H = ½ rᵀhr + fᵀr and jump operators cᵀr. The means
and the covariance Σ obey

    d⟨r⟩/dt = M⟨r⟩ + Ωf,    dΣ/dt = MΣ + ΣMᵀ + D,
    M = Ω (h + Im c̄cᵀ),    D = Ω (Re c̄cᵀ) Ωᵀ,

with c̄cᵀ summed over the jumps. The constant 1 in the vector makes these equations linear.

Weedbrook et al., Rev. Mod. Phys. 84, 621 (2012), review Gaussian states.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from operator import is_
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from ergopulse._figures.capabilities import Figure
from ergopulse._network.degrees import degree
from ergopulse._network.events import Event
from ergopulse._network.measures import Measure
from ergopulse._network.network import Network, State
from ergopulse._network.operator_strings import on_each, total
from ergopulse._network.site_operators import number
from ergopulse._network.subsystems import Parted
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.segments.instants import InTurn, MatrixMap, StateMap
from ergopulse._representations.common.observable import Observable
from ergopulse._representations.common.representation import GaussianCostate, MixedState, Quadratic
from ergopulse._representations.common.sparse_matrices import diagonal, identity, kron
from ergopulse._representations.gaussian import formulas
from ergopulse._representations.gaussian.bath_jumps import bath_jumps
from ergopulse._representations.gaussian.flow_map import exponential
from ergopulse._representations.gaussian.measures import gaussian_measure
from ergopulse._representations.gaussian.mode_views import ModeSet, bound_modes, mode_views
from ergopulse._representations.gaussian.modes import Form, Modes
from ergopulse._representations.gaussian.symplectic import symplectic_form, thermal_covariance
from ergopulse._representations.gaussian.wick import PolynomialMean
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Dynamics

# A Gaussian co-state's covariance grows as exp(γτ), and past this it loses too many digits.
_LARGEST_COSTATE_GROWTH = 20.0


class Gaussian(MixedState):
    name = "gaussian"
    # Whether the state is Gaussian, and the vector holds its means and covariance alone.
    _is_plain = True

    def __init__(self, dynamics: Dynamics, network: Network) -> None:
        self.network, self.gap, self._term_of = network, network.gap, dynamics.term_of
        self._switches = dynamics.switches(network)
        self.modes = modes = Modes(network)
        self.means = 2 * modes.count
        self._upper = np.triu_indices(self.means)
        self._place = np.zeros((self.means, self.means), dtype=int)
        self._place[self._upper] = self._place.T[self._upper] = np.arange(len(self._upper[0]))
        self._omega = symplectic_form(modes.count)
        self._length = 1 + self.means + len(self._upper[0])
        self.views = mode_views(network, modes)
        (self._whole,) = self.views["ergotropy"]

        self._forms = [modes.form(term) for term in dynamics.hamiltonians(network)]
        self._flows = [self._flow(form.quadratic.real, form.linear.real) for form in self._forms]
        self._noise = self._bath([*self._jumps(0), *bath_jumps(network, modes)], 0)
        generators = [self._flows[0] + self._noise, *self._flows[1:]]
        for column in range(1, len(generators)):
            if jumps := list(self._jumps(column)):
                noise = self._bath(jumps, column)
                generators[column] = self._flows[column] + noise
        for column, switch in self._switches.items() if network.baths else ():
            for sign, added in ((1, switch), (-1, None)):  # a stage has other normal modes
                damping, noise = self._dissipation(list(bath_jumps(network, modes, added)))
                generators[column] = generators[column] + sign * (damping + noise)
        self._has_constant_noise = all(map(is_, generators[1:], self._flows[1:]))
        self.system = self._whole_system(LinearSystem(tuple(generators), self._start()))
        self.start = self.system.start
        self.renewal = self._reset(network.fresh_groups) if network.fresh_groups else None

        everyone = total(on_each(k, number(None), g.count) for k, g in enumerate(network.groups))
        self._observables = {
            "energy": self._stored_energy(),
            "number": self._observable(modes.form(network.number)),
            "excitations": self._observable(modes.form(everyone)),
        }
        self.observables = dict(self._observables)
        for name, term in network.measured.items():
            if degree(term) > 2:
                self.observables[name] = PolynomialMean(self, term)
            else:
                self.observables[name] = self._observables[name] = self._observable(
                    modes.form(term)
                )
        self.target = None if dynamics.target is None else self._coherent(dynamics.target)

    def hamiltonians(self) -> Sequence[Figure]:
        return [self._observable(form) for form in self._forms]

    def changes(self, name: str) -> Sequence[Figure]:
        return [self._observables[name].change(term) for term in self.system.generators]

    def charger_energy(self) -> Figure | None:
        groups = [(k, self.network.groups[k]) for k in self.network.others]
        energy = total(on_each(k, group.site.energy or (), group.count) for k, group in groups)
        in_quanta = 1 / self.network.quantum * energy
        return self._observable(self.modes.form(in_quanta)) if energy else None

    def own_figure(self, name: str) -> Figure | None:
        if name in self.views:
            return formulas.GaussianErgotropy(self, self.views[name])
        if name == "fidelity" and self.target is not None:
            return formulas.GaussianFidelity(self, self.target)
        return formulas.statistic(self, self._whole, name)

    def own_measure(self, measure: Measure) -> Figure | None:
        return gaussian_measure(self, measure)

    def is_lower_bound(self, state: Array) -> bool:
        """No unitary extracts more if the battery is pure, or is one mode in a Gaussian state."""
        return self.network.cell_count > 1 and formulas.is_mixed(self._whole, *self.moments(state))

    def quadratic_goal(self, name: str, columns: int) -> Quadratic | None:
        controls = self.system.generators[1 : 1 + columns]
        if self.network.events or not self._is_plain or any(c[:, 1:].nnz for c in controls):
            return None
        if name == "fidelity" and self.target is not None:
            fidelity = formulas.GaussianFidelity(self, self.target)
            return Quadratic(self.moments(self.target)[0], fidelity.means_form)
        if (views := self.views.get("ergotropy" if name == "energy" else name)) is None:
            return None
        form, centre = formulas.GaussianErgotropy(self, views).means_form()
        return Quadratic(centre, lambda _: form)

    def gaussian_costate(self, name: str, duration: float) -> GaussianCostate | None:
        """The normalised moments of the target under the adjoint dynamics, in reversed time.

        The flow is undone while noise still adds up. The trace grows at the rate of all decay.
        """
        is_tame = abs(self._total_decay) * duration <= _LARGEST_COSTATE_GROWTH
        if not (name == "fidelity" and self._is_plain and is_tame and self._has_constant_noise):
            return None
        assert self.target is not None
        drift, *controls = (-flow for flow in self._flows)
        backward = LinearSystem((drift + self._noise, *controls), self.target)
        return GaussianCostate(backward, self.means, self._total_decay)

    def member_state(self, state: Array, angle: float) -> dict[str, Any]:
        groups = self.network.groups
        return self._of_members(state, angle, [(k, groups[k].places) for k in self.network.cells])

    def state_of_members(self, state: Array, angle: float, parted: Parted) -> dict[str, Any]:
        places = (group.places for group in parted.network.groups)
        return self._of_members(state, angle, list(zip(parted.owners, places, strict=True)))

    def _of_members(
        self, state: Array, angle: float, pieces: Sequence[tuple[int, Sequence[int]]]
    ) -> dict[str, Any]:
        """Each piece has a group's number and the places of some of its members."""
        network, modes = self.network, self.modes
        owned = sorted((place, k) for k, places in pieces for place in places)
        owners = np.array([k for _, k in owned])
        sites = [*range(len(network.groups)), *modes.dark]
        angles = np.where([network.groups[k].site.rotates for k in sites], angle, 0.0)
        cos, sin = np.diag(np.cos(angles)), np.diag(np.sin(angles))
        turn = np.block([[cos, sin], [-sin, cos]])
        means, covariance = self.moments(state)
        means, covariance = turn @ means, turn @ covariance @ turn.T

        counts = np.array([group.count for group in network.groups])
        bright = modes.rows(owners.tolist()) / np.tile(np.sqrt(counts[owners]), 2)[:, None]
        spread = bright @ covariance @ bright.T
        for k in {k for k, _ in pieces} & set(modes.dark):
            rows, inside = modes.rows([modes.dark[k]]), (owners == k).astype(float)
            dark = np.diag(inside) - np.outer(inside, inside) / counts[k]
            spread += np.kron(rows @ covariance @ rows.T, dark)
        return {"means": bright @ means, "covariance": spread}

    def vector(self, constant: float, means: Array, covariance: Array) -> Array:
        vector = np.concatenate([[constant], means, covariance[self._upper]])
        missing = self._length - len(vector)
        return np.pad(vector, (0, missing)) if missing else vector

    def moments(self, states: Array) -> tuple[Array, Array]:
        """The means and covariance, for any leading axes."""
        return states[..., 1 : 1 + self.means], states[..., 1 + self.means + self._place]

    def negative_weight(self, states: Array) -> Array:
        """By the uncertainty relation, Σ + iΩ/2 has no negative eigenvalue."""
        omega = sparse.csr_array(self._omega).toarray()
        return -np.linalg.eigvalsh(self.moments(states)[1] + 0.5j * omega).clip(max=0).sum(1)

    def costate(self, by_means: Array, by_covariance: Array, state: Array | None = None) -> Array:
        """Convert gradients by the means and the covariance into one by the state vector."""
        return self.vector(0, by_means, 2 * by_covariance - np.diag(np.diag(by_covariance)))

    def magnitudes(self) -> list[Sparse]:
        return [
            sum(map(abs, self.dissipators(np.array([column]))), abs(generator))
            for column, generator in enumerate(self.system.generators)
        ]

    def dissipators(self, columns: Array) -> Iterator[Sparse]:
        for column in columns:
            jumps = list(self._jumps(column))
            if column == 0 or column in self._switches:
                jumps += bath_jumps(self.network, self.modes, self._switches.get(column))
            yield from map(self._dissipator, jumps)

    def _dissipator(self, jump: Form) -> Sparse:
        damping, noise = self._dissipation([jump])
        return damping + noise

    def _turned(self, angle: float) -> Sparse:
        form = self.modes.form(self.network.number)
        flow = self._flow(form.quadratic.real, form.linear.real)
        return sparse.csr_array(expm(angle * flow.toarray()))

    def _conserved(self) -> tuple[Array, bool]:
        return np.eye(1, self.size)[0], True

    def _event_map(self, event: Event) -> StateMap:
        if event.kind == "reset":
            return MatrixMap(self._reset(event.groups))
        forms = map(self.modes.form, event.operators)
        return InTurn([exponential(self._kick(f.quadratic.real, f.linear.real)) for f in forms])

    def _kick(self, quadratic: Array, linear: Array) -> Sparse:
        """The generator of a form, on the whole state vector."""
        return self._flow(quadratic, linear)

    def _reset(self, groups: Collection[int]) -> Sparse:
        """Every moment that involves these groups goes back to its value at the start."""
        owners = [*range(len(self.network.groups)), *self.modes.dark]
        kept = self._moments_of(np.tile([0.0 if k in groups else 1.0 for k in owners], 2))
        return diagonal(kept) + _from_constant((1 - kept) * self.start)

    def _moments_of(self, flags: Array) -> Array:
        """Which coordinates involve only the flagged ones of r."""
        return self.vector(1, flags, np.outer(flags, flags))

    def _jumps(self, column: int) -> Iterator[Form]:
        """The jumps of one column. The drift is column 0."""
        network, term = self.network, self._term_of(column)
        yield from map(self.modes.form, network.jumps_of(column, term))
        for k, group in enumerate(network.groups):
            for jump in group.site.jumps_of(column, term):
                bright = self.modes.on_mode(k, jump)
                yield bright._replace(constant=bright.constant * np.sqrt(group.count))
                if k in self.modes.dark:
                    yield self.modes.on_mode(self.modes.dark[k], jump)._replace(constant=0)

    def _bath(self, jumps: Sequence[Form], column: int) -> Sparse:
        """Add the linear jumps' damping to one term's generator, and return that of diffusion."""
        damping, noise = self._dissipation(jumps)
        if not column:
            self._total_decay = -float(damping.diagonal()[1 : 1 + self.means].sum())
        self._flows[column] = self._flows[column] + damping
        return noise

    def _dissipation(self, jumps: Sequence[Form]) -> tuple[Sparse, Sparse]:
        products = np.zeros((self.means, self.means), dtype=complex)
        push = np.zeros(self.means)
        for jump in jumps:
            if not jump.quadratic.any():
                used = np.flatnonzero(jump.linear)
                linear = jump.linear[used]
                products[np.ix_(used, used)] += np.outer(linear.conj(), linear)
                push -= (np.conj(jump.constant) * jump.linear).imag
        diffusion = self._omega @ products.real @ self._omega.T
        noise = _from_constant(self.vector(0, np.zeros(self.means), diffusion))
        return self._flow(products.imag, push), noise

    def _flow(self, quadratic: Array, linear: Array) -> Sparse:
        matrix, one = sparse.csr_array(self._omega @ quadratic), identity(self.means)
        blocks = [sparse.csr_array((1, 1)), matrix, self._both_sides(matrix, one) @ self._unfold()]
        result = sparse.csr_array(sparse.block_diag(blocks))
        result = result + _from_constant(self.vector(0, self._omega @ linear, 0 * quadratic))
        result.eliminate_zeros()
        return result

    def _both_sides(self, left: Sparse, right: Sparse) -> Sparse:
        """X ↦ the upper triangle of left X rightᵀ + right X leftᵀ, for a flattened X."""
        upper = self._upper[0] * self.means + self._upper[1]
        return (kron(left, right) + kron(right, left))[upper]

    def _unfold(self) -> Sparse:
        flat = np.arange(self.means**2)
        return sparse.csr_array((np.ones(len(flat)), (flat, self._place.ravel())))

    def _observable(self, form: Form) -> Observable:
        quadratic = form.quadratic.real * np.tile(self.modes.copies, 2)
        coefficients = Gaussian.costate(self, form.linear.real, quadratic / 2)
        coefficients[0] = complex(form.constant).real - np.trace(quadratic) / 4
        rows, columns = np.nonzero(quadratic)
        entries = (quadratic[rows, columns] / 2, (rows + 1, columns + 1))
        return Observable(coefficients, sparse.csr_array(entries, shape=(len(coefficients),) * 2))

    def _stored_energy(self) -> Observable:
        energy = self._observable(self.modes.form(1 / self.network.quantum * self.network.stored))
        linear = energy.linear.copy()
        linear[0] = sum(
            part.copies * (part.centre @ part.form @ part.centre - part.frequencies.sum()) / 2
            for part in self._whole.sets
        )
        return replace(energy, linear=linear)

    def _start(self) -> Array:
        groups, modes = self.network.groups, self.modes
        starts = np.array([_start_moments(group.site.start) for group in groups])
        starts[:, :2] *= np.sqrt([[group.count] for group in groups])
        starts = np.vstack([starts, starts[list(modes.dark)] * [0, 0, 1, 1]])
        means, covariance = starts[:, :2].T.ravel(), np.diag(starts[:, 2:].T.ravel())
        for part, start in self._in_equilibrium():
            thermal = thermal_covariance(part.form, start.value.real / self.network.quantum)
            means += part.centre @ part.select
            covariance += part.select.T @ (thermal - np.eye(len(thermal)) / 2) @ part.select
        return self.vector(1, means, covariance)

    def _in_equilibrium(self) -> Iterator[tuple[ModeSet, State]]:
        """The modes that start in the lowest or the Gibbs state of their form."""
        network = self.network
        if (start := network.groups[network.cells[0]].site.start).is_of_the_battery:
            yield from ((part, start) for part in self._whole.sets)
        if groups := list(network.in_equilibrium):
            start = network.groups[groups[0]].site.start
            sets = bound_modes(self.modes, groups, network.start_hamiltonian, network.quantum)
            if not sets:
                raise InputError(f"start.state: under its terms, {start.part} has no lowest state")
            yield from ((part, start) for part in sets)

    def _coherent(self, alpha: complex) -> Array:
        amplitudes = np.where([g.site.battery for g in self.network.groups], np.sqrt(2) * alpha, 0)
        return self.vector(1, np.append(amplitudes.real, amplitudes.imag), np.eye(self.means) / 2)


def _from_constant(rates: Array) -> Sparse:
    """The generator that adds these rates, in proportion to the constant coordinate."""
    rows = np.flatnonzero(rates)
    return sparse.csr_array((rates[rows], (rows, 0 * rows)), shape=(len(rates),) * 2)


def _start_moments(state: State) -> tuple[float, float, float, float]:
    """⟨x⟩, ⟨p⟩ and their variances."""
    kind, value = state.kind, complex(state.value)
    mean = np.sqrt(2) * value if kind == "coherent" else 0j
    variance = 0.5 + (value.real if kind in ("thermal", "fock") else 0.0)
    stretch = np.exp(2 * value.real) if kind == "squeezed" else 1.0
    return mean.real, mean.imag, variance / stretch, variance * stretch
