"""An independent calculation: QuTiP operators in the full space, and SciPy's exponential.

It reads the plain tables of a problem with bare numbers, and shares no code with the product.
"""

import cmath
import itertools
import math
from bisect import bisect_right

import numpy as np
import qutip
from scipy.sparse.linalg import expm_multiply


def _start(table, levels):
    start = table.get("start", "ground")
    if start == "thermal":
        return qutip.thermal_dm(levels, table.get("n_bath", 0))
    if isinstance(start, str):
        return qutip.fock_dm(levels, ["ground", "excited"].index(start))
    ((kind, value),) = start.items()
    if kind == "fock":
        return qutip.fock_dm(levels, value)
    # Built in a larger space, since the truncated exponentials are wrong near the cutoff.
    maker = qutip.displace(80, complex(*value)) if kind == "coherent" else qutip.squeeze(80, value)
    return qutip.ket2dm(qutip.Qobj(maker.full()[:levels, 0]).unit())


class Oracle:
    def __init__(self, problem):
        tables = problem.to_dict()
        charger, battery = tables.get("charger", {}), tables["battery"]
        self.cells = count = battery.get("cells", 1)
        sites = [charger] + [battery] * count
        self.dims = [site.get("levels", 2) for site in sites]
        self.lower = a, *cells = [
            qutip.expand_operator(qutip.destroy(levels), self.dims, place).to("csr")
            for place, levels in enumerate(self.dims)
        ]
        frequencies = [
            charger.get("frequency", 1),
            *np.broadcast_to(battery.get("frequency", 1), count),
        ]
        self.quantum = np.mean(frequencies[1:])
        self.own = [
            (
                w * qutip.num(d)
                + site.get("anharmonicity", 0) / 2 * qutip.num(d) * (qutip.num(d) - 1)
            )
            for w, d, site in zip(frequencies, self.dims, sites, strict=True)
        ]
        bare = [qutip.expand_operator(term, self.dims, k) for k, term in enumerate(self.own)]
        links = battery.get("links", [])
        if isinstance(links, str):
            chain = [(k, k + 1) for k in range(count - 1)]
            links = {
                "none": [],
                "chain": chain,
                "ring": [*chain, (count - 1, 0)],
                "all": itertools.combinations(range(count), 2),
            }[links]
        hops = sum(battery["link_coupling"] * cells[j].dag() * cells[k] for j, k in links) + 0 * a
        collective = sum(
            g * b for g, b in zip(np.broadcast_to(battery["coupling"], count), cells, strict=True)
        )
        exchange = (a.dag() + battery.get("counter_rotating", False) * a) * collective
        self.exchange = exchange + exchange.dag()

        controls = tables.get("controls", {})
        rotating = any(control.get("frame") == "rotating" for control in controls.values())
        self.carrier = rotating * controls.get("drive", {}).get("carrier", frequencies[0])
        self.number = sum(b.dag() * b for b in self.lower)
        self.free = sum(bare) + hops + hops.dag() + ("coupling" not in controls) * self.exchange
        pair = a * a
        unit = {
            "drive": -(a + a.dag()),
            "drive_i": -(a + a.dag()) / 2,
            "drive_q": -1j * (a.dag() - a) / 2,
            "squeezing": (pair + pair.dag()) / 2,
            "squeezing_i": (pair + pair.dag()) / 4,
            "squeezing_q": 1j * (pair.dag() - pair) / 4,
            "coupling": self.exchange,
            "detuning": a.dag() * a,
        }
        self.controls = {
            name: controls[kind].get("strength", 1) * term
            for name, term in unit.items()
            if (kind := name.split("_")[0]) in controls
        }
        self.jumps = [
            math.sqrt(rate) * jump
            for site, b in zip(sites, self.lower, strict=True)
            for rate, jump in (
                (site.get("decay", 0) * (site.get("n_bath", 0) + 1), b),
                (site.get("decay", 0) * site.get("n_bath", 0), b.dag()),
                (site.get("dephasing", 0), b.dag() * b),
            )
            if rate
        ]
        self.start = qutip.tensor(*map(_start, sites, self.dims))
        stored = sum(bare[1:]) + battery.get("count_links", False) * (hops + hops.dag())
        self.stored = stored.ptrace(range(1, count + 1)) / self.dims[0] / self.quantum
        self.stored -= self.stored.eigenenergies()[0]

    def generators(self, names):
        drift = qutip.liouvillian(self.free - self.carrier * self.number, self.jumps)
        terms = [drift, *(qutip.liouvillian(self.controls[name]) for name in names)]
        return [term.to("csr").data_as("csr_matrix") for term in terms]

    def states(self, pulse):
        drift, *controls = self.generators(pulse.controls)
        vector = self.start.full().ravel("F")
        yield self.start
        for width, values in zip(np.diff(pulse.edges), pulse.values, strict=True):
            generator = drift + sum(
                value * term for value, term in zip(values, controls, strict=True)
            )
            vector = expm_multiply(width * generator, vector)
            yield qutip.Qobj(vector.reshape(self.start.shape, order="F"), dims=self.start.dims)

    def final_state(self, pulse):
        *_, state = self.states(pulse)
        return state

    def figures(self, pulse):
        battery = self.final_state(pulse).ptrace(range(1, self.cells + 1))
        rho, stored = battery.full(), self.stored.full()
        energy = np.trace(rho @ stored).real
        figures = {
            "energy": energy,
            "energy_variance": np.trace(rho @ stored @ stored).real - energy**2,
            "ergotropy": ergotropy(rho, stored),
            "cell_ergotropy": sum(
                ergotropy(battery.ptrace(k).full(), own.full() / self.quantum)
                for k, own in enumerate(self.own[1:])
            ),
        }
        if self.dims[1] == 2:
            figures["fidelity"] = rho[-1, -1].real
            excited = np.array([bin(k).count("1") for k in range(len(rho))])
            if np.allclose(stored, np.diag(excited), atol=1e-12):
                rungs = np.arange(self.cells + 1)
                ladder = np.array([(excited == k) / math.comb(self.cells, k) ** 0.5 for k in rungs])
                figures["collective_ergotropy"] = ergotropy(ladder @ rho @ ladder.T, np.diag(rungs))
                dephased = rho * (excited[:, None] == excited)
                figures["incoherent_ergotropy"] = ergotropy(dephased, stored)
        return figures


def ergotropy(rho, hamiltonian):
    passive = np.sort(np.linalg.eigvalsh(rho))[::-1] @ np.sort(np.linalg.eigvalsh(hamiltonian))
    return np.trace(rho @ hamiltonian).real - passive


def modulated(edges, envelope, carrier):
    """The field Re(envelope · exp(+i carrier t)), where the envelope is constant between edges."""
    edges, envelope = edges.tolist(), [0, *envelope.tolist(), 0]
    return lambda t: (envelope[bisect_right(edges, t)] * cmath.exp(1j * carrier * t)).real


def assert_confirmed(result, tolerance=1e-8, problem=None):
    expected = Oracle(problem or result.problem).figures(result.pulse)
    for name, value in expected.items():
        assert abs(result.summary[name] - value) <= tolerance, (name, result.summary[name], value)
