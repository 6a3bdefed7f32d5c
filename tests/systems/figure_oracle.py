"""Every figure of a run from its definition, in QuTiP's full space, with no code of the product."""

from functools import cache, partial
from itertools import pairwise
from operator import mul

import numpy as np
import qutip
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from systems.network_oracle import NetworkOracle
from systems.oracle import ergotropy

# A cold Lorentzian bath acts exactly as one damped mode does, here the part and the term `bath`.
LORENTZIAN = {"spectrum": "0.04/((w-1)^2 + 0.04)", "band": [-np.inf, np.inf]}
ITS_MODE = {"kind": "oscillator", "levels": 8, "decay": 0.4}
ITS_COUPLING = 0.1**0.5


def with_the_bath_as_a_mode(problem):
    if not problem.baths:
        return problem
    coupling = f"dag(bath) * {problem.baths['line'].operator} + h.c."
    term = {"operator": coupling, "strength": ITS_COUPLING}
    return problem.replace({"baths": None, "parts.bath": ITS_MODE, "terms.bath": term})


class FigureOracle(NetworkOracle):
    """With `gaussian_unitaries`, the cells are bare oscillators and only those draw their work."""

    def __init__(self, problem, pulse, *, gaussian_unitaries=False):
        super().__init__(with_the_bath_as_a_mode(problem))
        self.pulse, self.gaussian_unitaries = pulse, gaussian_unitaries
        controls = [self.controls[name] for name in pulse.controls]
        self.drives = [sum(map(mul, controls, values.tolist())) for values in pulse.values]
        self.generators = [
            qutip.liouvillian(self.drift + drive, self.jumps).to("csr").data_as("csr_matrix")
            for drive in self.drives
        ]
        self.state_at = cache(self._state_at)
        self._play(self.start())
        for _ in range(1, self.tables["time"].get("repeat", 1)):
            self._play(self._renewed(self.state_at(pulse.duration)))

    def _play(self, state):
        self.state_at.cache_clear()
        self.courses, vector = [], state.full().ravel("F")
        for span, generator in zip(pairwise(self.pulse.edges), self.generators, strict=True):
            options = {"rtol": 1e-12, "atol": 1e-14, "dense_output": True, "args": [generator]}
            course = solve_ivp(lambda _, x, matrix: matrix @ x, span, vector, "DOP853", **options)
            self.courses.append(course.sol)
            vector = course.y[:, -1]

    def _as_state(self, vector):
        return qutip.Qobj(vector.reshape(self.one.shape, order="F"), dims=self.one.dims)

    def _state_at(self, time):
        step = min(np.searchsorted(self.pulse.edges, time, "right"), len(self.courses)) - 1
        return self._as_state(self.courses[step](time))

    def _renewed(self, state):
        """The one member outside the battery is fresh, and comes first."""
        return qutip.tensor(self.of_member(0), state.ptrace(self.cells))

    def energy(self, state):
        return np.vdot(self.stored.full(), self.reduced(state).full()).real

    def work(self, state):
        if self.gaussian_unitaries:
            return _gaussian_work(state, self._modes())
        return ergotropy(self.reduced(state).full(), self.stored.full())

    def _modes(self):
        return [self.on(k, qutip.destroy(self.dims[k])) for k in self.cells]

    def _leakage(self, state):
        (cell,) = self.cells
        return state.ptrace(cell).diag()[2:].sum().real

    def _power(self, step, time):
        return self.energy(self._as_state(self.generators[step] @ self.courses[step](time)))

    def _peak(self, curve):
        """The height and the time of the greatest value of curve(step, time)."""
        tops = []
        for step, (start, end) in enumerate(pairwise(self.pulse.edges)):
            times, height = np.linspace(start, end, 9), partial(curve, step)
            best = int(np.argmax(heights := list(map(height, times))))
            around = times[max(best - 1, 0)], times[min(best + 1, 8)]
            top = minimize_scalar(lambda t, f=height: -f(t), bounds=around, options={"xatol": 1e-6})
            tops += [(heights[best], times[best]), (-top.fun, top.x)]
        return max(tops)

    def _peak_of(self, figure):
        return self._peak(lambda _, time: figure(self.state_at(time)))

    def of_the_state(self, state):
        weights, levels = self.reduced(state).eigenenergies(), self.stored.eigenenergies()
        figures = self.figures(state) | {"ergotropy": self.work(state)}
        figures["entropy"] = -sum(weight * np.log(weight) for weight in weights if weight > 0)
        figures["capacity"] = weights @ (levels - levels[::-1])
        if len(self.cells) == 1:
            figures["cell_ergotropy"] = figures["collective_ergotropy"] = figures["ergotropy"]
        elif self.gaussian_unitaries:
            modes = self._modes()
            figures["cell_ergotropy"] = sum(_gaussian_work(state, [mode]) for mode in modes)
            figures["collective_ergotropy"] = _gaussian_work(
                state, [sum(modes) / len(modes) ** 0.5]
            )
        figures.setdefault("fidelity", self.reduced(state)[-1, -1].real)
        if self.members[self.cells[0]].get("kind") == "transmon":
            figures["fidelity"] = self.reduced(state)[1, 1].real
            figures["leakage"] = self._leakage(state)
        if target := self.tables.get("goal", {}).get("target"):
            system = [k for k in range(len(self.dims)) if k not in self.places.get("bath", ())]
            alphas = [complex(*target["coherent"]) if k in self.cells else 0 for k in system]
            kets = map(partial(qutip.coherent, method="analytic"), self.dims, alphas)
            figures["fidelity"] = qutip.expect(state.ptrace(system), qutip.tensor(*kets)).real
        return figures

    def of_the_flows(self):
        states = list(map(self.state_at, self.pulse.edges))
        changes = zip(self.drives, pairwise(states), strict=True)
        flows = {"work_in": sum(_mean(drive, before - after) for drive, (before, after) in changes)}
        total = self.at_rest
        if bath := self.places.get("bath"):
            total = total - self.on(bath[0], qutip.num(ITS_MODE["levels"]))
            coupling = self.summed(self.tables["terms"]["bath"])
            flows["bath_coupling_energy"] = _mean(coupling, states[-1])
        flows["total_energy_change"] = _mean(total, states[-1] - states[0])
        flows["heat_lost"] = flows["work_in"] - flows["total_energy_change"]
        if self.members[0].get("fresh"):
            flows["fresh_energy"] = _mean(total, self._renewed(states[-1]) - states[-1])
        return {name: flow / self.quantum for name, flow in flows.items()}

    def of_the_run(self):
        """The figures by name, without those that have no meaning here."""
        pulse, start = self.pulse, self.state_at(0.0)
        figures = self.of_the_state(self.state_at(pulse.duration)) | self.of_the_flows()

        def mean_power(_, time):
            gain = self.energy(self.state_at(time) - start)
            return gain / time if time > 1e-4 else self._power(0, time / 2)

        peaks = {
            "max_energy": self._peak_of(self.energy),
            "max_ergotropy": self._peak_of(self.work),
            "max_mean_power": self._peak(mean_power),
        }
        for name, (height, time) in peaks.items():
            figures |= {name: height, f"{name}_time": time}
        if "leakage" in figures:
            figures["peak_leakage"] = self._peak_of(self._leakage)[0]
        put_in = figures["work_in"] + figures.get("fresh_energy", 0)
        return figures | {
            "peak_power": self._peak(self._power)[0],
            "mean_power": mean_power(0, pulse.duration),
            "efficiency": (figures["ergotropy"] - self.work(start)) / put_in,
            "ergotropy_fraction": figures["ergotropy"] / figures["energy"],
            "coherent_ergotropy": figures["ergotropy"] - figures["incoherent_ergotropy"],
            "cost": np.diff(pulse.edges) @ (pulse.values**2).sum(1),
            "duration": pulse.edges[-1],
        }


def _mean(operator, state):
    return (operator @ state).tr().real


def _gaussian_work(state, modes):
    """The quanta in modes of one frequency, less those of their symplectic eigenvalues."""
    rho, lower = state.full(), np.array([mode.full() for mode in modes])
    images = lower @ rho
    means, pairs = np.einsum("aii->a", images), np.einsum("aij,bji->ab", lower, images)
    numbers = np.einsum("aij,bij->ab", lower.conj(), images)
    pairs, spread = pairs - np.outer(means, means), numbers - np.outer(means.conj(), means)
    spread = spread + np.eye(len(modes)) / 2
    values = np.linalg.eigvals(np.block([[spread.T, -pairs], [pairs.conj(), -spread]]))
    return numbers.trace().real - (np.abs(values).sum() - len(modes)) / 2
