"""Any network in QuTiP's full space, read from its plain tables with no code of the product.

The operators' text goes through Python's own parser, with names that stand for QuTiP objects.
It comes from the tests themselves, never from a user.
"""

import ast
import contextlib
import itertools
import operator
import re

import numpy as np
import qutip
from scipy.sparse.linalg import expm_multiply

from systems.oracle import ergotropy

ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
}
FUNCTIONS = ("cosh", "sinh", "sqrt", "exp", "cos", "sin", "abs")
WORDS = ("kind", "picture")


def parsed(text):
    return ast.parse(text.replace("h.c.", "hc").replace("^", "**"), mode="eval").body


def lowering(member):
    if member.get("kind") == "spin":  # QuTiP counts a spin's levels from the top
        return qutip.jmat(member["spin"], "+")
    return qutip.destroy(len(member["energies"]))


def each(value, count):
    return value if isinstance(value, list) else [value] * count


class NetworkOracle:
    """Oscillators get their `levels`, and products on them must be in normal order."""

    def __init__(self, problem):
        self.tables = tables = problem.to_dict()
        self.places, self.members, self.cells = {}, [], []
        for name, part in tables["parts"].items():
            count = self.filled(part.get("count", 1))
            self.places[name] = list(range(len(self.members), len(self.members) + count))
            chosen = part.get("battery", False)
            for k, place in enumerate(self.places[name]):
                own = {
                    key: v if key in WORDS else self.filled(each(v, count)[k], j=k)
                    for key, v in part.items()
                    if key not in ("energies", "battery")
                }
                self.members.append(own | {"energies": self.energies(part, own)})
                self.cells += [place] * (k in chosen if isinstance(chosen, list) else chosen)
        self.dims = [len(member["energies"]) for member in self.members]
        self.one = qutip.qeye(self.dims).to("csr")
        own = [self.on(k, qutip.qdiags(m["energies"], 0)) for k, m in enumerate(self.members)]
        self.quantum = np.mean([self.members[k]["energies"][1] for k in self.cells])

        pairs = zip(own, self.members, strict=True)
        self.own = 0 * self.one + sum(h for h, m in pairs if m.get("picture") != "interaction")
        terms = tables.get("terms", {}).values()
        self.static = [term for term in terms if "shape" not in term]
        acting = [term for term in self.static if term.get("stored") != "only"]
        self.shaped = [(term["shape"], self.summed(term)) for term in terms if "shape" in term]
        self.drift = self.own + sum(map(self.summed, acting))
        self.at_rest = self.own + sum(map(self.summed, self.static))
        self.controls = {name: self.summed(c) for name, c in tables.get("controls", {}).items()}
        self.jumps = [
            np.sqrt(rate) * jump
            for table in tables.get("jumps", {}).values()
            for rate, jump in self.entries(table, "rate", range(len(self.dims)))
        ]
        for k, member in enumerate(self.members):
            lower, n = self.on(k, lowering(member)), member.get("n_bath", 0)
            rates = (
                member.get("decay", 0) * (n + 1),
                member.get("decay", 0) * n,
                member.get("dephasing", 0),
            )
            operators = (lower, lower.dag(), self.on(k, qutip.num(self.dims[k])))
            self.jumps += [np.sqrt(r) * jump for r, jump in zip(rates, operators, strict=True) if r]
        stored = sum(own[k] for k in self.cells)
        stored += sum(self.summed(term, self.cells) for term in self.static if term.get("stored"))
        self.stored = self.reduced(stored) * (
            np.prod([self.dims[k] for k in self.cells]) / np.prod(self.dims)
        )
        self.stored = (self.stored - self.stored.eigenenergies()[0]) / self.quantum

    def filled(self, written, **at):
        """With the value of each formula in its place."""
        if isinstance(written, dict):
            return {key: self.filled(own, **at) for key, own in written.items()}
        if isinstance(written, list):
            return [self.filled(own, **at) for own in written]
        if not isinstance(written, str) or written in ("ground", "excited", "thermal", "lowest"):
            return written
        return self.value(parsed(written), at, ())

    @staticmethod
    def energies(part, own):
        if "energies" in part:
            return np.array(part["energies"], dtype=float)
        n = np.arange(own.get("levels", 2 * own.get("spin", 0.5) + 1))
        return own.get("frequency", 1.0) * n + own.get("anharmonicity", 0) / 2 * n * (n - 1)

    def on(self, place, local):
        return qutip.expand_operator(local, self.dims, place).to("csr")

    def reduced(self, whole):
        return whole if len(self.cells) == len(self.dims) else whole.ptrace(self.cells)

    def entries(self, table, weight, present):
        """Members that are not `present` count as zero."""
        text, over = table["operator"], table.get("over")
        running = [name for name in self.places if re.search(rf"\b{name}\[\(?j", text)]
        count = len(self.places[running[0]]) if running else 0
        chain = [(k, k + 1) for k in range(count - 1)]
        named = {
            "each": [(k, None) for k in range(count)],
            "chain": chain,
            "ring": chain + [(count - 1, 0)] * (count > 2),
            "all": list(itertools.combinations(range(count), 2)),
        }
        pairs = over if isinstance(over, list) else named.get(over, [(None, None)])
        found = []
        for w, (j, k) in zip(each(table.get(weight, 1), len(pairs)), pairs, strict=True):
            with contextlib.suppress(IndexError):  # this j leads outside the part
                term = self.value(parsed(text), {"j": j, "k": k}, present) * self.one
                found.append((self.filled(w, j=j, k=k), term))
        return found

    def summed(self, table, present=None):
        present = range(len(self.dims)) if present is None else present
        return 0 * self.one + sum(w * term for w, term in self.entries(table, "strength", present))

    def value(self, node, at, present):
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.UnaryOp):
            return -self.value(node.operand, at, present)
        if isinstance(node, ast.BinOp):
            left = self.value(node.left, at, present)
            is_adjoint = getattr(node.right, "id", "") == "hc"
            right = left.dag() if is_adjoint else self.value(node.right, at, present)
            return ARITHMETIC[type(node.op)](left, right)
        known = self.tables.get("parameters", {}) | at | {"pi": np.pi}
        if isinstance(node, ast.Name) and node.id in known:
            return self.filled(known[node.id])
        if isinstance(node, ast.Subscript) and node.value.id in known:
            return self.filled(known[node.value.id])[self.value(node.slice, at, present)]
        name, target = (node.func.id, node.args[0]) if isinstance(node, ast.Call) else ("b", node)
        if name == "dag":
            return self.value(target, at, present).dag()
        if name in FUNCTIONS:
            return getattr(np, name)(self.value(target, at, present))
        if isinstance(target, ast.Subscript):
            index = self.value(target.slice, at, present)
            places = [self.places[target.value.id][index]]
        else:
            places = self.places[target.id]
        b, levels = lowering(self.members[places[0]]), self.dims[places[0]]
        if name == "level":
            local = qutip.projection(levels, node.args[1].value, node.args[2].value)
        elif name in ("sx", "sy", "sz"):
            local = qutip.jmat((levels - 1) / 2, name[1]) * (1 if name == "sx" else -1)
        else:
            n = qutip.num(levels)
            local = {"b": b, "n": n, "x": b + b.dag(), "y": 1j * (b - b.dag()), "z": 2 * n - 1}[
                name
            ]
        return 0 * self.one + sum(self.on(k, local) for k in places if k in present)

    def start(self):
        """The product of states of the battery, of whole parts and of single members."""
        states, owners = [], []
        written = self.members[self.cells[0]].get("start")
        if written == "lowest":
            states, owners = [qutip.ket2dm(self.stored.groundstate()[1])], [*self.cells]
        elif isinstance(written, dict) and "gibbs" in written:
            states = [(-self.quantum / written["gibbs"] * self.stored).expm().unit()]
            owners = [*self.cells]
        for places in self.places.values():
            if (ket := self.of_whole_part(places)) is not None:
                states, owners = [*states, qutip.ket2dm(ket.unit())], owners + places
        alone = [k for k in range(len(self.dims)) if k not in owners]
        joint = qutip.tensor(*states, *map(self.of_member, alone))
        return joint.permute(list(np.argsort(owners + alone))) if len(self.dims) > 1 else joint

    def of_whole_part(self, places):
        start, dims = self.members[places[0]].get("start"), [self.dims[k] for k in places]
        if isinstance(start, dict) and "dicke" in start:
            raising = sum(
                qutip.expand_operator(lowering(self.members[place]).dag(), dims, k)
                for k, place in enumerate(places)
            )
            return raising ** start["dicke"] * qutip.basis(dims, [0] * len(dims))
        if isinstance(start, dict) and isinstance(start.get("ket"), dict):
            terms = start["ket"].items()
            return sum(complex(v) * qutip.basis(dims, list(map(int, k))) for k, v in terms)
        return None

    def of_member(self, place):
        member, levels = self.members[place], self.dims[place]
        start = member.get("start", "ground")
        if start == "thermal":
            return qutip.thermal_dm(levels, member.get("n_bath", 0))
        if not isinstance(start, dict):
            return qutip.fock_dm(levels, int(start == "excited"))
        if "fock" in start:
            return qutip.fock_dm(levels, start["fock"])
        if "gibbs" in start:
            return qutip.qdiags(np.exp(-member["energies"] / start["gibbs"]), 0).unit()
        if "ket" in start:
            ket = np.pad(list(map(complex, start["ket"])), (0, levels - len(start["ket"])))
        else:
            ket = qutip.coherent(80, complex(*start["coherent"])).full()[:levels]
        return qutip.ket2dm(qutip.Qobj(ket).unit())

    def evolved(self, state, hamiltonian, time):
        generator = qutip.liouvillian(hamiltonian, self.jumps).to("csr").data_as("csr_matrix")
        vector = expm_multiply(time * generator, state.full().ravel("F"))
        return qutip.Qobj(vector.reshape(state.shape, order="F"), dims=state.dims)

    def final_state(self, pulse):
        """Shapes are lists with a value for each of the pulse's steps."""
        state = self.start()
        for step, (width, values) in enumerate(
            zip(np.diff(pulse.edges), pulse.values, strict=True)
        ):
            hamiltonian = self.drift + sum(
                np.ravel(shape)[step] * term for shape, term in self.shaped
            )
            hamiltonian += sum(
                v * self.controls[c] for v, c in zip(values, pulse.controls, strict=True)
            )
            state = self.evolved(state, hamiltonian, width)
        return state

    def held(self, state):
        outside = [k for k in range(len(self.dims)) if k not in self.cells]
        kept = [self.summed(term, side) for term in self.static for side in (self.cells, outside)]
        return self.evolved(state, self.own + sum(kept), self.tables["time"]["hold"])

    def figures(self, state):
        battery, stored = self.reduced(state), self.stored.full()
        rho = battery.full()
        energy = np.trace(rho @ stored).real
        levels, axes = np.linalg.eigh(stored)
        dephased = (axes.conj().T @ rho @ axes) * (np.abs(levels[:, None] - levels) < 1e-9)
        figures = {
            "energy": energy,
            "ergotropy": ergotropy(rho, stored),
            "energy_variance": np.trace(rho @ stored @ stored).real - energy**2,
            "incoherent_ergotropy": ergotropy(dephased, np.diag(levels)),
        }
        if len(self.cells) > 1:
            figures["cell_ergotropy"] = sum(
                map(self.of_one_cell, self.cells, [state] * len(self.cells))
            )
        excited = np.array([bin(k).count("1") for k in range(len(rho))])
        if len(rho) == 2 ** len(self.cells) and np.allclose(stored, np.diag(excited), atol=1e-12):
            rungs = np.arange(len(self.cells) + 1)
            ladder = (excited == rungs[:, None]) / np.sqrt(np.bincount(excited))[:, None]
            figures["collective_ergotropy"] = ergotropy(ladder @ rho @ ladder.T, np.diag(rungs))
            figures["fidelity"] = rho[-1, -1].real
        return figures

    def of_one_cell(self, place, state):
        alone = [self.summed(term, [place]) for term in self.static if term.get("stored")]
        own = (
            (0 * self.one + sum(alone)).ptrace(place).full() * self.dims[place] / np.prod(self.dims)
        )
        own += np.diag(self.members[place]["energies"])
        return ergotropy(state.ptrace(place).full(), own / self.quantum)
