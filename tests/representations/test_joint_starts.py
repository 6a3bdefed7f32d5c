"""Mixed starts, density matrices, and states that several parts share."""

import os
from functools import reduce

import numpy as np
import pytest
import qutip
from scipy import sparse
from scipy.linalg import expm
from systems.builders import space_of

import ergopulse as ep

SEEDS = int(os.environ.get("START_SEEDS", "2"))
BOTH = ["c", "s"]


def random_state(random, size, rank=None):
    factor = random.normal(size=(size, rank or size, 2)) @ [1, 1j]
    factor *= 10 ** random.uniform(-2, 0, factor.shape[1])
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def gibbs(hamiltonian, temperature):
    levels, kets = np.linalg.eigh(hamiltonian)
    weights = np.exp((levels[0] - levels) / temperature) if temperature else levels == levels[0]
    return (kets * weights) @ kets.conj().T / weights.sum()


def ergotropy(state, hamiltonian):
    passive = np.linalg.eigvalsh(state)[::-1] @ np.linalg.eigvalsh(hamiltonian)
    return np.trace(state @ hamiltonian).real - passive


class Case:
    """A qutrit `c`, some qubits `s` as the battery, and a qubit `q`, here and in QuTiP."""

    def __init__(self, random):
        self.count = count = int(random.integers(1, 5))
        self.dims = dims = [3, *[2] * count, 2]
        c, *cells, q = (
            qutip.expand_operator(qutip.destroy(size), dims, k) for k, size in enumerate(dims)
        )
        s, (g, link, field) = sum(cells), 10 ** random.uniform(-1.5, 0, 3)
        conserves, is_linked, decays = random.random(3) < 0.5
        joining = c.dag() * s + c * s.dag() + (0 if conserves else c * s + c.dag() * s.dag())
        self.own = 1.3 * c.dag() * c + sum(one.dag() * one for one in cells)
        self.joining, self.links = g * joining, 0 * c
        terms = {
            "join": {"operator": "dag(c)*s + h.c." if conserves else "x(c)*x(s)", "strength": g},
            "out": {"operator": "dag(q)*s + h.c.", "strength": field},
        }
        if is_linked and count > 2:
            over, hop = random.choice(["ring", "all"]), "dag(s[j])*s[k] + h.c."
            terms["links"] = {"operator": hop, "over": str(over), "strength": link}
            for j in range(count):
                for k in range(j):
                    if over == "all" or j - k in (1, count - 1):
                        self.links += link * (cells[j].dag() * cells[k] + cells[k].dag() * cells[j])
        rest = 0.7 * q.dag() * q + field * (q.dag() * s + s.dag() * q)
        self.hamiltonian = self.own + self.joining + self.links + rest
        self.jumps = [0.3 * one for one in cells] if decays else []
        parts = {
            "c": {"kind": "qudit", "energies": [0, 1.3, 2.6]},
            "s": {"count": count, "battery": True, "decay": 0.09 * decays},
            "q": {"frequency": 0.7},
        }
        self.problem = ep.Problem(parts=parts, terms=terms, time={"duration": 2})

    def equilibrium(self, hamiltonian, temperature):
        return np.kron(gibbs(hamiltonian.full()[::2, ::2], temperature), np.diag([1, 0]))

    def each(self, charger, cell):
        return reduce(np.kron, [charger, *[cell] * self.count, np.diag([1, 0])])


def populations(random, case):
    charger, cell = random.dirichlet(np.ones(3)), random.dirichlet(np.ones(2))
    changes = {"parts.c.start": {"mixed": charger}, "parts.s.start": {"mixed": cell}}
    return changes, case.each(np.diag(charger), np.diag(cell))


def matrices(random, case):
    charger, cell = random_state(random, 3, 2), random_state(random, 2)
    changes = {"parts.c.start": {"matrix": charger}, "parts.s.start": {"matrix": cell}}
    return changes, case.each(charger, cell)


def of_the_whole_part(random, case):
    cells = random_state(random, 2**case.count, int(random.integers(1, 4)))
    changes = {"parts.c.start": "excited", "parts.s.start": {"matrix": cells}}
    return changes, reduce(np.kron, [np.diag([0, 1, 0]), cells, np.diag([1, 0])])


def symmetric_mixture(random, case):
    dicke = np.array([[bin(i).count("1") == k for i in range(2**case.count)] for k in (0, 1)])
    cells = dicke.T @ np.diag([0.25, 0.75 / case.count]) @ dicke
    return {"parts.s.start": {"matrix": cells}}, reduce(
        np.kron, [np.diag([1, 0, 0]), cells, np.diag([1, 0])]
    )


def in_another_order(random, case):
    state = random_state(random, 6, int(random.integers(1, 4)))
    cell = random_state(random, 2)
    changes = {"start": {"parts": ["q", "c"], "state": state}, "parts.s.start": {"matrix": cell}}
    whole = qutip.Qobj(reduce(np.kron, [state, *[cell] * case.count]))
    whole.dims = [[2, 3, *[2] * case.count]] * 2
    return changes, whole.permute([1, *range(2, 2 + case.count), 0]).full()


def a_ket(random, case):
    ket = qutip.rand_ket(case.dims[:-1], seed=random)
    return {"start": {"parts": BOTH, "state": ket}}, np.kron(ket.proj().full(), np.diag([1, 0]))


def thermal(random, case):
    kt = 10 ** random.uniform(-1.5, 1)
    state = case.equilibrium(case.own + case.joining + case.links, kt)
    return {"start": {"parts": BOTH, "state": {"gibbs": kt}}}, state


def thermal_under_one_term(random, case):
    start = {"parts": BOTH, "state": {"gibbs": 0.6}, "terms": ["join"]}
    return {"start": start}, case.equilibrium(case.own + case.joining, 0.6)


def lowest(random, case):
    hamiltonian = case.own + case.joining + case.links
    is_degenerate = np.diff(np.linalg.eigvalsh(hamiltonian.full()[::2, ::2]))[0] < 1e-9
    state = None if is_degenerate else case.equilibrium(hamiltonian, 0)
    return {"start": {"parts": BOTH, "state": "lowest"}}, state


STARTS = (
    *(populations, matrices, of_the_whole_part, symmetric_mixture, in_another_order, a_ket),
    *(thermal, thermal_under_one_term, lowest),
)


@pytest.mark.filterwarnings("ignore:The terms that change the number")
@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("make", STARTS)
def test_against_the_full_space(make, seed):
    random = np.random.default_rng([seed, STARTS.index(make)])
    case = Case(random)
    changes, start = make(random, case)
    problem = case.problem.replace(changes)
    assert ep.Problem(**problem.to_dict()) == problem
    if start is None:
        with pytest.raises(ep.InputError, match="degenerate"):
            ep.simulate(problem)
        return
    start, options = qutip.Qobj(start, dims=[case.dims] * 2), {"atol": 1e-12, "rtol": 1e-10}
    final = qutip.mesolve(case.hamiltonian, start, [0, 2], case.jumps, options=options).final_state
    result = ep.simulate(problem)
    cells = final.ptrace(range(1, case.count + 1)).full()
    energy = np.diag([bin(i).count("1") for i in range(len(cells))])
    assert result.ergotropy == pytest.approx(ergotropy(cells, energy), abs=1e-7)
    assert result.state(of="c + s + q").matrix == pytest.approx(final.full(), abs=1e-7)


def cavity(start, count=2, coupling=0.9, **charger):
    return ep.Problem(
        parts={"c": charger, "s": {"count": count, "battery": True}},
        terms={"join": {"operator": "x(c) * x(s)", "strength": coupling}},
        start={"parts": BOTH, "state": start},
        time={"duration": 1},
    )


def test_a_charger_and_two_cells_in_their_gibbs_state():
    result = ep.simulate(
        cavity({"gibbs": 0.3}).replace({"observables.i": "mutual_information(c, s)"})
    )
    ours = result.energy, result.ergotropy, result.observables.i
    assert ours == pytest.approx((0.45970446, 0.11248501, 0.64495144), abs=5e-9)
    assert np.ptp(result.curves["energy"]) < 1e-9


@pytest.mark.parametrize("temperature", [0, 0.4])
def test_the_levels_of_a_cavity_are_raised_for_its_start(temperature):
    a, s = qutip.destroy(80) & qutip.qeye(2), qutip.qeye(80) & qutip.destroy(2)
    hamiltonian = a.dag() * a + s.dag() * s + 1.8 * (a + a.dag()) * (s + s.dag())
    photons = np.trace(gibbs(hamiltonian.full(), temperature) @ (a.dag() * a).full()).real
    problem = cavity({"gibbs": temperature}, 1, 1.8, kind="oscillator")
    result = ep.simulate(problem.replace({"observables.n": "n(c)"}))
    assert abs(result.observables.n - photons) < photons * result.error_estimate < 1e-4


def in_a_cavity(term, gap, state="lowest"):
    changes = {"terms.join.operator": term, "parts.s.frequency": gap, "observables.n": "n(c)"}
    return cavity(state, 1, 1, kind="oscillator").replace(changes)


@pytest.mark.parametrize(
    ("problem", "photons"),
    [
        (in_a_cavity("2.5 * x(c) * n(s)", 6), 2.5**2),
        (in_a_cavity("5.6 * x(c) * n(s)", 28, {"gibbs": 0.05}), 5.6**2),
        pytest.param(in_a_cavity("30 * (dag(c)*s + h.c.)", 1), 224.5, marks=pytest.mark.slow),
    ],
)
def test_a_lower_well_far_up_the_ladder(problem, photons):
    assert ep.simulate(problem).observables.n == pytest.approx(photons, rel=1e-6)


@pytest.mark.parametrize(
    "term", ["-1.2 * n(c) * n(s)", "-0.02 * dag(c)^2 * c^2", "0.52 * (c^2 + dag(c)^2) * x(s)"]
)
def test_an_energy_with_no_lower_bound_has_no_such_state(term):
    with pytest.raises(ep.InputError, match=r"start.state: .* falls without end as c fills"):
        ep.simulate(in_a_cavity(term, 10))


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (cavity("lowest", 40, 0.01, kind="oscillator"), "symmetric ket"),
        (cavity({"gibbs": 0.3}, 12, 0.1), "blocks density matrix"),
        (
            cavity("lowest", 30).replace(
                {"start": None, "parts.s.start": {"matrix": [[0.7, 0.2], [0.2, 0.3]]}}
            ),
            "blocks density matrix",
        ),
    ],
)
def test_like_members_stay_together(problem, name):
    assert space_of(problem).name == name


def modes(**changes):
    tables = {
        "parts": {
            "c": {"kind": "oscillator", "frequency": 1.2},
            "s": {"kind": "oscillator", "battery": True},
        },
        "terms": {
            "join": {"operator": "x(c) * x(s)", "strength": 0.1},
            "push": {"operator": "x(c)", "strength": 0.2},
            "quench": {"operator": "dag(c) * s + h.c.", "strength": 0.3, "shape": 1},
        },
        "time": {"duration": 2},
        "observables": {"x": "x(s)", "y": "y(s)^2", "n": "n(c)"},
    }
    return ep.Problem(**tables).replace(changes)


COHERENT = [[0.5, "0.2j", 0.1], ["-0.2j", 0.3, 0], [0.1, 0, 0.2]]


@pytest.mark.filterwarnings("ignore:The ergotropy is a lower bound")
@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"start": {"parts": BOTH, "state": "lowest"}}, "gaussian"),
        ({"start": {"parts": BOTH, "state": {"gibbs": 0.3}}}, "gaussian"),
        ({"start": {"parts": ["c"], "state": {"gibbs": 0.3}}}, "gaussian"),
        ({"parts.c.start": {"mixed": [0.5, 0, 0.5]}, "parts.s.start.matrix": COHERENT}, "moments"),
        (
            {"start": {"parts": BOTH, "state": qutip.rand_dm([2, 3], seed=1)}},
            "moments",
        ),
    ],
)
def test_moments_agree_with_the_fock_space(changes, name):
    ours, full = (
        ep.simulate(modes(**changes, **{"method.representation": kind})) for kind in (name, "full")
    )
    assert ours.energy == pytest.approx(full.energy, abs=1e-5)
    assert dict(ours.observables) == pytest.approx(dict(full.observables), abs=1e-5)


def test_a_run_goes_on_from_the_state_of_another(tmp_path):
    changes = {"start": None, "parts.c.decay": 0.2, "parts.c.start": {"fock": 2}}
    first = cavity("lowest", 2, 0.2, kind="oscillator").replace(changes)
    state = ep.simulate(first).state(of="c + s")
    start = {"parts.c.start": None, "start": {"parts": BOTH, "state": state}}
    second = ep.simulate(first.replace(start))
    whole = ep.simulate(first.replace({"time.duration": 2}))
    assert second.ergotropy == pytest.approx(whole.ergotropy, abs=1e-6)
    assert second.energy == pytest.approx(whole.energy, abs=1e-6)
    second.problem.save(tmp_path / "p.toml")
    assert ep.load(tmp_path / "p.toml") == second.problem
    with pytest.raises(ep.InputError, match="expected the order that the state has"):
        first.replace(start | {"start": {"parts": ["s", "c"], "state": state}})


def test_a_fresh_part_comes_back_in_its_matrix():
    matrix = np.array([[0.3, 0.2j], [-0.2j, 0.7]])
    problem = ep.Problem(
        parts={"c": {"fresh": True, "start": {"matrix": matrix}}, "s": {"battery": True}},
        terms={"join": {"operator": "dag(c) * s + h.c.", "strength": 0.4}},
        time={"duration": 1, "repeat": 3},
    )
    hamiltonian = np.diag([0, 1, 1, 2.0])
    hamiltonian[1, 2] = hamiltonian[2, 1] = 0.4
    step, cell = expm(-1j * hamiltonian), np.diag([1, 0])
    for _ in range(3):
        cell = (step @ np.kron(matrix, cell) @ step.conj().T).reshape(2, 2, 2, 2).trace(0, 0, 2)
    assert ep.simulate(problem).ergotropy == pytest.approx(ergotropy(cell, np.diag([0, 1])))


def test_the_matrix_of_a_fresh_part_may_be_free():
    matrix = {"matrix": [["1 - p", 0.1], [0.1, "p"]]}
    changes = {"start": None, "parts.c": {"fresh": True, "start": matrix}, "time.repeat": 3}
    problem = cavity("lowest", 1, 0.3).replace(changes | {"parameters.p": 0.7})
    wanted = f"-(energy - {ep.simulate(problem).energy})^2"
    free = problem.replace({"parameters.p": {"range": [0.1, 0.9]}, "goal.maximize": wanted})
    assert ep.optimize(free).parameters["p"] == pytest.approx(0.7, abs=1e-3)


def test_each_point_and_each_realisation_has_its_own_start():
    problem = cavity({"gibbs": 0.3}).replace(
        {"parameters": {"T": 0.3, "G": 0.5}, "start.state.gibbs": "T", "terms.join.strength": "G"}
    )
    values = {"parameters.T": [0.2, 0.5], "parameters.G": [0.3, 0.6]}
    alone = [
        ep.simulate(problem.replace({"parameters.T": kt, "parameters.G": g})).energy
        for kt in values["parameters.T"]
        for g in values["parameters.G"]
    ]
    assert np.diff(sorted(alone)).min() > 1e-3
    swept = ep.simulate(problem, over=values, workers=1).to_xarray()
    assert swept["energy"].values.ravel() == pytest.approx(alone)
    varied = problem.replace({"robust": values, "goal.maximize": "energy"})
    assert ep.simulate(varied).robust.mean == pytest.approx(np.mean(alone))


def test_an_optimised_pulse_does_in_the_full_space_what_it_promised():
    driven = {"controls.u.operator": "x(c)", "time.steps": 20, "goal.budget": 2, "method.starts": 1}
    result = ep.optimize(cavity({"gibbs": 0.3}).replace(driven | {"time.duration": 2}))
    x, n, one = qutip.sigmax().full(), np.diag([0, 1]), np.eye(2)
    energy, spin = (np.kron(a, one) + np.kron(one, a) for a in (n, x))
    drift = np.kron(n, np.eye(4)) + np.kron(one, energy) + 0.9 * np.kron(x, spin)
    state = gibbs(drift, 0.3)
    for width, value in zip(np.diff(result.pulse.edges), result.pulse["u"], strict=True):
        step = expm(-1j * width * (drift + value * np.kron(x, np.eye(4))))
        state = step @ state @ step.conj().T
    assert result.ergotropy == pytest.approx(ergotropy(state[:4, :4] + state[4:, 4:], energy))
    assert result.ergotropy > 1.2 * result.curves["ergotropy"][0]


def test_a_free_parameter_in_the_start_is_refused():
    free = {"parameters.G": {"range": [0.1, 0.9]}, "terms.join.strength": "G"}
    with pytest.raises(ep.InputError, match="G cannot be free, as it changes the start"):
        ep.optimize(cavity({"gibbs": 0.3}).replace(free))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start.state": [[1, 0], [0, 0.5]]}, "its trace is 1.5"),
        ({"start.state": [[0.5, 0.1], [0, 0.5]]}, "expected a Hermitian"),
        ({"start.state": [[0.5, 0.6], [0.6, 0.5]]}, "the eigenvalue -0.1"),
        ({"start.state": [[1, 0], [0]]}, "a square matrix"),
        ({"start.state": []}, "an amplitude other than zero"),
        ({"start.state": sparse.eye(4) / 4}, r"c \+ s to have 8 rows, got 4"),
        ({"start.state": {"matrix": np.eye(8) / 8, "dims": [2, 4]}}, "dims are those of 2 members"),
        ({"start.state": {"ket": {"020": 1}}}, r"levels below 2 for s\[0\], got 2"),
        ({"start.state": "excited"}, "the start of a part"),
        ({"start.state": np.eye(8) / 8, "start.terms": ["join"]}, 'applies to "lowest" and gibbs'),
        ({"start.terms": ["jion"]}, "did you mean 'join'"),
        ({"start.terms": ["join"], "start.parts": ["s"]}, "lies wholly within s"),
        ({"start.parts": ["c", "x"]}, r"\[parts\] has no 'x'"),
        ({"start.parts": []}, "at least one part"),
        ({"parts.c.start": "ground"}, r"parts.c.start: \[start\] has c too"),
        ({"parts.c.frequency": 0, "start.parts": ["c"]}, "lowest level of c is degenerate"),
        ({"start": None, "parts.c.start": {"mixed": [0.5, 0.6]}}, "add up to 1, got 1.1"),
        ({"start": None, "parts.c.start": {"mixed": [1.5, -0.5]}}, "-0.5"),
        ({"start": None, "parts.c.start": {"mixed": [0.5, 0, 0.5]}}, "3 populations"),
        ({"start": None, "parts.s.start": [{"matrix": np.eye(4) / 4}, "ground"]}, "in a list"),
        (
            {"start.state": np.eye(8) / 8, "parts.s.kind": "oscillator"},
            "give each member's levels",
        ),
    ],
)
def test_what_is_no_state_is_refused(changes, message):
    with pytest.raises(ep.InputError, match=message):
        ep.simulate(cavity("lowest").replace(changes))
