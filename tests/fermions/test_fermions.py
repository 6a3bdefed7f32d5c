"""Fermions, `jw` and sums under conditions, against known answers and dense matrices.

ERGOPULSE_CASES=1000 draws so many.
"""

import os
from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import expm
from systems import fermion_oracle as oracle
from systems.fermion_oracle import dag

import ergopulse as ep

CASES = int(os.environ.get("ERGOPULSE_CASES", 0))
RING = """
time.duration = 3
[parts.c]
kind = "fermion"
count = 6
battery = [4, 5]
start = { ket = { "110100" = 1 } }
[terms]
first = { operator = "dag(c[j]) * c[k] + h.c.", over = "ring", strength = 0.5 }
second = { operator = "dag(c[j]) * c[(j + 2) % 6] + h.c.", over = "each", strength = 0.3 }
contact = { operator = "n(c[j]) * n(c[k])", over = "ring", strength = 0.7 }
"""
SYK = """
parts.s = { count = 6, battery = true, frequency = 0, start = { ket = [1, "1j"] } }
terms.field = { operator = "y(s)/2", stored = "only" }
time.duration = 0.5
[terms.syk]
operator = "dag(jw(s[j])) * dag(jw(s[k])) * jw(s[l]) * jw(s[m]) + h.c."
over = "j < k, l < m"
strength = "0.3 * sin(1 + (j + 2*k + 3*l + 5*m)^2)"
"""
PUMPED = """
parts.c = { kind = "fermion", count = 5, battery = true, decay = 0.02 }
terms.hop = { operator = "dag(c[j]) * c[k] + h.c.", over = "chain", strength = 0.5 }
jumps.pump = { operator = "dag(c[0])", rate = 0.4 }
time.duration = 20
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [(RING, {"energy": 0.95483065, "ergotropy": 0.37980043}), (SYK, {"energy": 0.95269085})],
    ids=["ring", "syk"],
)
def test_a_known_answer(text, expected, loaded):
    result = ep.simulate(problem := loaded(text))
    assert {name: result.summary[name] for name in expected} == pytest.approx(expected, abs=6e-9)
    assert "over" in repr(ep.describe(problem))
    assert "<math" in problem._repr_html_()


def test_a_pumped_chain_follows_its_correlation_matrix(loaded):
    hop = 0.5 * (np.eye(5, k=1) + np.eye(5, k=-1))
    gain = np.diag([0.4, 0, 0, 0, 0])
    half = 1j * hop - (gain + 0.02 * np.eye(5)) / 2
    generator = np.kron(half, np.eye(5)) + np.kron(np.eye(5), half.conj())
    correlations = np.linalg.solve(generator, (expm(20 * generator) - np.eye(25)) @ gain.ravel())
    result = ep.simulate(loaded(PUMPED))
    assert result.energy == pytest.approx(correlations.reshape(5, 5).trace().real, abs=1e-10)
    assert result.collective_ergotropy is None


class Drawn:
    """Two parts a and b of fermions, with any of their modes as the battery."""

    def __init__(self, random):
        self.random, self.unit = random, 10 ** random.uniform(-4, 4)
        self.counts = {"a": int(random.integers(1, 4)), "b": int(random.integers(2, 4))}
        self.names = [f"{part}[{k}]" for part, count in self.counts.items() for k in range(count)]
        self.modes = oracle.annihilators(len(self.names))
        self.cells = self.some(1, 3, is_sorted=True)
        self.frequencies = random.uniform(0.5, 1.5, len(self.names))
        self.terms = [self.product(int(random.choice([2, 2, 4]))) for _ in range(5)]
        self.stored = [self.product(2, self.cells) for _ in range(len(self.cells) - 1)]

    def some(self, fewest, most, *, is_sorted=False):
        chosen = self.random.permutation(len(self.names))[: self.random.integers(fewest, most + 1)]
        return sorted(chosen.tolist()) if is_sorted else chosen.tolist()

    def product(self, length, among=None):
        """A coefficient, and each factor's mode and whether it creates."""
        modes = self.random.choice(among or len(self.names), length).tolist()
        value = complex(*self.random.normal(0, 0.4, 2).round(3))
        return value, list(zip(modes, self.random.random(length) < 0.5, strict=True))

    def text(self, term):
        factors = (f"dag({self.names[k]})" if up else self.names[k] for k, up in term[1])
        return f"({term[0].real} + {term[0].imag}*1j) * {' * '.join(factors)}"

    def matrix(self, term, modes):
        return term[0] * reduce(np.matmul, (dag(modes[k]) if up else modes[k] for k, up in term[1]))

    def energy(self, members, modes=None):
        """Of these members, by default on their own space."""
        modes = modes or dict(zip(members, oracle.annihilators(len(members)), strict=True))
        within = (term for term in self.stored if all(k in members for k, _ in term[1]))
        half = sum(self.matrix(term, modes) for term in within) + 0 * modes[members[0]]
        return (
            half + dag(half) + sum(self.frequencies[k] * dag(modes[k]) @ modes[k] for k in members)
        )

    def start(self):
        """A joint state of one or both parts, with the others in a product."""
        parts = [["a"], ["b"], ["a", "b"], ["b", "a"]][self.random.integers(4)]
        members = [k for part in parts for k, name in enumerate(self.names) if name[0] == part]
        parity, filling = self.random.integers(2), self.random.choice([0, 1, 0.3])
        labels = [bits for bits in product([0, 1], repeat=len(members)) if sum(bits) % 2 == parity]
        amplitudes = self.random.normal(size=len(labels)).round(3)
        one = np.eye(len(self.modes[0]))
        creator = sum(
            x * reduce(np.matmul, (dag(self.modes[k]) for k, bit in zip(members, bits) if bit), one)  # noqa: B905
            for x, bits in zip(amplitudes, labels, strict=True)
        )
        state = np.outer(one[0], one[0])
        for mode in (c for k, c in enumerate(self.modes) if k not in members):
            state = (1 - filling) * state + filling * dag(mode) @ state @ mode
        state = creator @ state @ dag(creator)
        ket = {
            "".join(map(str, bits)): x for bits, x in zip(labels, amplitudes.tolist(), strict=True)
        }
        others = {
            f"parts.{p}.start": {"mixed": [1 - filling, filling]} for p in "ab" if p not in parts
        }
        return {"start": {"parts": parts, "state": {"ket": ket}}} | others, state / state.trace()


@pytest.mark.filterwarnings("ignore:.*local master equation is outside")
@pytest.mark.parametrize("seed", range(CASES or 16))
def test_a_random_model(seed):
    model = Drawn(random := np.random.default_rng([36, seed]))
    names, modes, unit, everyone = model.names, model.modes, model.unit, range(len(model.names))
    parts = {}
    for part, count in model.counts.items():
        own = [k for k in everyone if names[k][0] == part]
        parts[part] = {
            "kind": "fermion",
            "count": count,
            "frequency": unit * model.frequencies[own],
        }
        parts[part]["battery"] = [k - own[0] for k in own if k in model.cells]
    terms = {
        f"t{k}": {"operator": f"{model.text(term)} + h.c.", "strength": unit, "stored": k >= 5}
        for k, term in enumerate(model.terms + model.stored)
    }
    first, second = model.some(1, 2), model.some(1, 3)
    second = [k for k in second if k not in first] or [min({*everyone} - {*first})]
    one, two = (" + ".join(names[k] for k in members) for members in (first, second))
    hop = model.product(2)
    observables = {
        "shared": f"mutual_information({one}, {two})",
        "work": f"ergotropy({two})",
        "held": f"energy({two})",
        "hop": f"re(expect({model.text(hop)}))",
    }
    changes, state = model.start()
    jumps, time = [], random.uniform(1, 3)
    if seed % 2:
        decay, odd = 10 ** random.uniform(-3, 0), [model.product(1), model.product(1)]
        changes |= {"parts.b.decay": decay * unit, "jumps.odd.rate": unit}
        changes["jumps.odd.operator"] = " + ".join(map(model.text, odd))
        jumps = [decay**0.5 * modes[k] for k in everyone if names[k][0] == "b"]
        jumps.append(sum(model.matrix(term, modes) for term in odd))
    half = sum(model.matrix(term, modes) for term in model.terms)
    hamiltonian = half + dag(half) + model.energy(list(everyone), modes)
    state = oracle.evolved(state, hamiltonian, jumps, time / 2)
    for part in {"a", "b"} - {*changes["start"]["parts"]} if seed % 3 == 0 else ():
        changes["events.new"] = {"reset": part, "at": time / 2 / unit}
        empty, filling = changes[f"parts.{part}.start"]["mixed"]
        for c in (c for k, c in enumerate(modes) if names[k][0] == part):
            state = c @ state @ dag(c) + c @ dag(c) @ state @ c @ dag(c)
            state = empty * state + filling * dag(c) @ state @ c
    state = oracle.evolved(state, hamiltonian, jumps, time / 2)
    problem = ep.Problem(parts=parts, terms=terms, time={"duration": time / unit})
    result = ep.simulate(problem.replace(changes | {"observables": observables}))

    def of(members):
        return oracle.reduced(state, [modes[k] for k in members])

    quantum = model.frequencies[model.cells].mean()
    battery = oracle.energy_and_ergotropy(of(model.cells), model.energy(model.cells) / quantum)
    assert (result.energy, result.ergotropy) == pytest.approx(battery, abs=1e-9)
    held, work = oracle.energy_and_ergotropy(of(second), model.energy(second) / quantum)
    shared = sum(map(oracle.entropy, (of(first), of(second)))) - oracle.entropy(of(first + second))
    expected = [shared, work, held, np.trace(model.matrix(hop, modes) @ state).real]
    assert list(result.observables.values()) == pytest.approx(expected, abs=1e-7)
    assert result.state().matrix == pytest.approx(of(model.cells), abs=1e-9)
    assert result.state(of=two).matrix == pytest.approx(of(sorted(second)), abs=1e-9)


@pytest.mark.parametrize("seed", range(CASES or 6))
def test_jw_is_a_qubits_operator_with_its_string(seed):
    """So it mixes with plain ones, and a subsystem is traced as qubits are."""
    random, count = np.random.default_rng(seed), 5
    strung = oracle.annihilators(count)
    plain = [abs(c) for c in strung]
    terms, half = {}, 0
    for number in range(5):
        members, flags = random.integers(count, size=3), random.random((3, 2)) < [0.7, 0.5]
        texts, matrix = [], np.eye(2**count)
        for k, (has_string, creates) in zip(members, flags, strict=True):
            text, c = (f"jw(s[{k}])", strung[k]) if has_string else (f"s[{k}]", plain[k])
            texts.append(f"dag({text})" if creates else text)
            matrix = matrix @ (c.T if creates else c)
        terms[f"t{number}"] = {"operator": f"(0.3 + 0.4j) * {' * '.join(texts)} + h.c."}
        half = half + (0.3 + 0.4j) * matrix
    parts = {"s": {"count": count, "battery": [1, 3], "start": {"ket": [0.6, 0.8]}}}
    result = ep.simulate(ep.Problem(parts=parts, terms=terms, time={"duration": 2}))
    hamiltonian = half + dag(half) + sum(c.T @ c for c in plain)
    ket = (expm(-2j * hamiltonian) @ reduce(np.kron, [[0.6, 0.8]] * count)).reshape([2] * count)
    expected = np.einsum("aibjc,akblc->ijkl", ket, ket.conj()).reshape(4, 4)
    assert result.state().matrix == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("over", "operator", "entries"),
    [
        ("j < k, k < l", "n(s[j]) * n(s[k]) * n(s[l])", list(combinations(range(4), 3))),
        ("j, k", "n(s[j]) * n(s[k])", list(product(range(4), repeat=2))),
        ("j < m", "n(s[j])", [(0,), (1,)]),
        ("abs(j - l) == 2", "n(s[j]) * n(s[l])", [(0, 2), (1, 3), (2, 0), (3, 1)]),
    ],
)
def test_conditions_list_their_entries_as_nested_loops_do(over, operator, entries):
    strengths, fillings = np.arange(1.0, 1 + len(entries)), np.array([0.2, 0.3, 0.5, 0.7])
    problem = ep.Problem(
        parameters={"m": 2},
        parts={
            "s": {"count": 4, "battery": True, "start": [{"mixed": [1 - p, p]} for p in fillings]}
        },
        terms={"t": {"operator": operator, "over": over, "strength": strengths, "stored": True}},
        time={"duration": 1},
    )
    means = [fillings[list(set(entry))].prod() for entry in entries]
    assert ep.simulate(problem).energy == pytest.approx(fillings.sum() + strengths @ means)


@pytest.mark.parametrize("seed", range(CASES or 6))
def test_the_local_ergotropy_of_a_mode_counts_the_signs_of_its_links(seed):
    """Its unitaries are the unit quaternions in its own Majorana operators."""
    random, modes = np.random.default_rng(seed), oracle.annihilators(4)
    labels = [bits for bits in product("01", repeat=4) if bits.count("1") % 2]
    ket = dict(zip(map("".join, labels), random.normal(size=8).tolist(), strict=True))
    (j, k, m, _), own = random.permutation(4), modes[seed % 4]
    link = f"dag(c[{j}]) * c[{k}] * n(c[{m}]) + 0.7 * c[{j}] * c[{m}] + dag(c[0]) * c[3] + h.c."
    half = dag(modes[j]) @ modes[k] @ dag(modes[m]) @ modes[m] + 0.7 * modes[j] @ modes[m]
    half = half + dag(modes[0]) @ modes[3]
    stored = half + dag(half) + sum(dag(c) @ c for c in modes)
    problem = ep.Problem(
        parts={"c": {"kind": "fermion", "count": 4, "battery": True, "start": {"ket": ket}}},
        terms={"link": {"operator": link, "stored": True}},
        observables={"local": f"local_ergotropy(c[{seed % 4}])"},
        time={"duration": 1},
    )
    start = sum(x * np.eye(16)[int(label, 2)] for label, x in ket.items())
    state = expm(-1j * stored) @ start / np.linalg.norm(start)
    paulis = own + dag(own), 1j * (own - dag(own)), 2 * dag(own) @ own - np.eye(16)
    turned = np.array([state, *(1j * pauli @ state for pauli in paulis)])
    form = (turned.conj() @ stored @ turned.T).real
    expected = form[0, 0] - np.linalg.eigvalsh(form)[0]
    assert ep.simulate(problem).observables.local == pytest.approx(expected, abs=1e-9)


def test_a_design_of_fermions_is_optimised(loaded):
    """One particle crosses a link whole at the coupling π/2τ."""
    changes = {
        "parts.c": {"kind": "fermion", "count": 3, "battery": [2], "start": {"ket": {"110": 1}}},
        "terms": {"far": {"operator": "g * dag(c[2]) * c[0] + h.c."}},
        "parameters.g": {"range": [0.1, 0.8]},
    }
    result = ep.optimize(loaded(RING).replace(changes))
    assert (result.ergotropy, result.design.chosen["g"]) == pytest.approx((1, np.pi / 6), abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terms.odd.operator": "x(c[0])"}, "terms.odd.operator: .* odd number of fermions"),
        ({"controls.drive.on": "c"}, "controls.drive: .* odd number of fermions"),
        ({"events.e": {"measure": "x(c[0])", "at": 1}}, "events.e.measure: .* odd number"),
        ({"baths.b": {"operator": "c[0]", "spectrum": "w"}}, "baths.b.operator: .* odd number"),
        ({"jumps.j.operator": "c[0] + n(c[1])"}, "jumps.j.operator: adds products of odd and"),
        ({"parts.c.start": {"ket": [1, 1]}}, "parts.c.start: has coherence between odd and even"),
        ({"parts.c.start": {"ket": {"000000": 1, "010000": 1}}}, "parts.c.start: has coherence"),
        ({"parts.c.start": {"dicke": 2}}, "parts.c.start: fermions have no symmetric state"),
        ({"terms.first.operator": "dag(jw(c[j])) * c[k] + h.c."}, "jw is for qubits"),
        ({"terms.first.operator": "dag(c[j]) * c[k] * n(c[l]) + h.c."}, "the index l needs over"),
        ({"terms.first.over": "j < k, k < l"}, "runs over l, but no part has that index"),
        ({"terms.first.over": "j < k, k + 1"}, "terms.first.over: expected a comparison"),
        ({"terms.first.over": "j < k,"}, "terms.first.over"),
        ({"terms.first.over": "j < k < N"}, "terms.first.over"),
        (
            {"terms.first.over": "j < k, k < a", "parameters.a": {"range": [2, 4]}},
            "terms.first.over: cannot use the free parameter a",
        ),
    ],
    ids=lambda value: str(value)[:50],
)
def test_a_fault_is_named(changes, message, loaded):
    with pytest.raises(ep.InputError, match=message):
        loaded(RING).replace(changes)
