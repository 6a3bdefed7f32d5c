"""Kets, Dicke states and Gibbs states as starts."""

import numpy as np
import pytest
import qutip
from systems.builders import space_of

import ergopulse as ep

HEISENBERG = "x(s[j])*x(s[k]) + y(s[j])*y(s[k]) + 0.5*z(s[j])*z(s[k])"
EXCHANGE = "dag(s[j]) * s[k] + h.c."


def spins(start, count=4, over="all", stored=False, **part):
    return ep.Problem(
        parts={
            "a": {"count": 2, "start": "excited"},
            "s": {"count": count, "battery": True, "start": start, **part},
        },
        terms={
            "links": {"operator": EXCHANGE, "over": over, "strength": 0.1, "stored": stored},
            "field": {"operator": "x(a) * x(s)", "strength": 0.2},
        },
        time={"duration": 1},
    )


def modes(start, **part):
    cells = {"kind": "oscillator", "count": 2, "battery": True, "start": start, **part}
    return ep.Problem(
        parts={"a": {"kind": "oscillator"}, "s": cells},
        terms={
            "links": {"operator": EXCHANGE, "over": "all", "strength": 0.2, "stored": True},
            "exchange": {"operator": "dag(a) * s + h.c.", "strength": 0.3},
        },
        time={"duration": 1},
    )


def test_a_spin_chain_from_its_gibbs_state():
    problem = ep.Problem(
        parts={"s": {"count": 4, "battery": True, "start": {"gibbs": 0.5}}},
        terms={
            "chain": {"operator": HEISENBERG, "over": "chain", "strength": 0.4, "stored": True},
            "field": {"operator": "x(s)"},
        },
        time={"duration": 1.5},
    )
    result = ep.simulate(problem)
    assert result.curves["energy"][0] == pytest.approx(0.32396594, abs=5e-9)
    assert result.curves["ergotropy"][0] < 1e-12
    assert (result.energy, result.ergotropy) == pytest.approx((1.47218454, 1.14821860), abs=5e-9)


def test_a_charger_in_a_dicke_state():
    problem = ep.Problem(
        parts={"c": {"count": 10, "start": {"dicke": 6}}, "s": {"count": 2, "battery": True}},
        terms={"exchange": {"operator": "dag(c) * s + h.c.", "strength": 0.1}},
        time={"duration": 3},
    )
    result = ep.simulate(problem)
    assert (result.energy, result.ergotropy) == pytest.approx((1.98954305, 1.97911344), abs=5e-9)
    # Half of a million qubits act on two cells as a classical field of strength g N / 2.
    large = {"parts.c.count": 10**6, "parts.c.start.dicke": 5 * 10**5}
    result = ep.simulate(problem.replace(large | {"terms.exchange.strength": 2e-7}))
    assert result.energy == pytest.approx(2 * np.sin(0.3) ** 2, rel=1e-5)


def test_a_dicke_state_of_spins_is_one_of_their_total_spin():
    part = {"kind": "spin", "spin": 1, "count": 2, "battery": True, "start": {"dicke": 2}}
    state = ep.simulate(ep.Problem(parts={"s": part}, time={"duration": 1})).state(0).matrix
    assert state.diagonal().real[[2, 4, 6]] == pytest.approx([1 / 6, 2 / 3, 1 / 6])


@pytest.mark.parametrize(
    ("problem", "name", "states"),
    [  # A start of one parity keeps only the states that have it.
        (spins({"ket": [0.6, "0.8j"]}), "symmetric ket", 3 * 5),
        (spins({"ket": [0.6, "0.8j"]}, decay=0.1), "blocks density matrix", 3 * 9),
        (spins({"ket": {"0000": 1, "1111": "1j"}}), "symmetric ket", 2 * 3 + 2),
        (spins({"ket": {"01": 1, "10": -1}}, 2), "symmetric ket", 3 * 4 // 2),
        (spins({"ket": {"01000": 1, "10000": -1}}, 5), "symmetric ket", 3 * 4 * 4 // 2),
        (spins({"ket": {"0101": 1, "1010": 1}}, over="ring"), "symmetric ket", 2 * 4 + 2),
        (spins({"dicke": 2}, 6, "ring"), "symmetric ket", 2 * 8 + 5),
        (spins({"gibbs": 0.5}, stored=True), "blocks density matrix", 3 * 9),
        (spins({"gibbs": 0.5}, 5, "ring", stored=True), "symmetric density matrix", 3 * 32),
    ],
)
def test_what_stays_symmetric_keeps_its_reduction(problem, name, states):
    space = space_of(problem)
    assert (space.name, space.operators.size) == (name, states)


@pytest.mark.slow
def test_a_cat_state_of_200_qubits():
    battery = {"count": 200, "battery": True, "start": {"ket": {"0" * 200: 1, "1" * 200: 1}}}
    result = ep.simulate(ep.Problem(parts={"s": battery}, time={"duration": 1}))
    assert (result.ergotropy, result.energy_variance) == pytest.approx((100, 100**2))


def test_a_singlet_is_refused_in_the_dicke_basis():
    tables = {"parts.a.count": 1, "method.representation": "symmetric"}
    with pytest.raises(ep.InputError, match=r"'symmetric' is not exact.*auto, full"):
        ep.simulate(spins({"ket": {"01": 1, "10": -1}}, 2).replace(tables))


def test_the_gibbs_state_of_oscillators():
    problem = modes({"gibbs": 0.12}).replace(
        {
            "parts.a": None,
            "terms.exchange": {"operator": "x(s)", "strength": 0.1},
            "terms.push": {"operator": "y(s)", "strength": 0.05, "stored": True},
        }
    )
    gaussian = ep.simulate(problem)
    fock = ep.simulate(problem.replace({"method.representation": "full"}))
    normal = np.array([0.8, 1.2])
    assert gaussian.representation == "gaussian"
    assert gaussian.curves["energy"][0] == pytest.approx(normal @ (1 / np.expm1(normal / 0.12)))
    assert gaussian.curves["ergotropy"][0] < 1e-12
    for name in ("energy", "cell_ergotropy", "entropy"):
        assert fock.summary[name] == pytest.approx(gaussian.summary[name], abs=1e-8)


@pytest.mark.parametrize(
    "start",
    [{"ket": [1, "0.5j", 0.3]}, {"dicke": 2}, {"ket": {"00": 1, "01": "1j", "2 1": 1, "11": -1}}],
)
def test_the_moments_of_oscillators_in_a_ket(start):
    problem = modes(start, frequency=[1, 1.3])
    exact = ep.simulate(problem)
    with pytest.warns(ep.AccuracyWarning, match="lower bound"):
        found = ep.simulate(problem.replace({"method.representation": "moments"})).state()
    assert " sector" in exact.representation
    state = exact.state()
    dims = [size + 1 for size in state.dims]
    rho = np.pad(state.matrix.reshape(state.dims * 2), (0, 1)).reshape(np.prod(dims), -1)
    makers = (qutip.position, qutip.momentum)
    r = [qutip.expand_operator(f(dims[k]), dims, k).full() for f in makers for k in (0, 1)]
    means = np.array([np.trace(rho @ one).real for one in r])
    second = np.array([[np.trace(rho @ one @ other).real for one in r] for other in r])
    assert found.means == pytest.approx(means, abs=1e-9)
    assert found.covariance == pytest.approx(second - np.outer(means, means), abs=1e-9)


def test_a_transmons_gibbs_state_with_units():
    cell = {"kind": "transmon", "frequency": "5 GHz", "anharmonicity": "-300 MHz", "battery": True}
    problem = ep.Problem(
        parts={"q": cell | {"start": {"gibbs": "50 mK"}}}, time={"duration": "1 ns"}
    )
    n = np.arange(18)
    levels = 5 * n - 0.15 * n * (n - 1)
    weights = np.exp(-levels / 1.04183095615)  # k_B × 50 mK, in GHz
    assert ep.simulate(problem).energy == pytest.approx(levels @ weights / weights.sum() / 5)
    assert problem.to_dict()["parts"]["q"]["start"] == {"gibbs": "50 mK"}
    with pytest.raises(ep.InputError, match=r"parts\.q\.start: is a bare number"):
        problem.replace({"parts.q.start.gibbs": 0.1})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "words"),
    [
        ({"ket": ["3/5", "0.8j"]}, "start ket [0.6, 0.8j]"),
        ({"ket": {"01": 1, "10": -1}}, "start ket 0.707107 |01⟩ - 0.707107 |10⟩ of all of s"),
        ({"ket": {"01": "exp(1j)", "11": [1e-7, -2]}}, "|11⟩ of all of s"),
        ({"dicke": 1}, "start dicke 1 of all of s"),
        ({"gibbs": 0.5}, "start gibbs at kT = 0.5"),
    ],
)
def test_a_start_is_described_stored_and_handed_to_qutip(start, words, tmp_path):
    problem = spins(start, 2, stored=True)
    assert words in ep.describe(problem)
    assert ep.Problem(**problem.to_dict()) == problem
    result, system = ep.simulate(problem), ep.to_qutip(problem)
    result.save(tmp_path / "result")
    assert ep.load_result(tmp_path / "result").problem == problem
    assert result.state(0).matrix == pytest.approx(system.start.ptrace(system.battery).full())


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ({"ket": ["w", "1j*sqrt(1 - w^2)"]}, {"ket": [0.6, "0.8j"]}),
        ({"ket": {"01": "w", "10": "-1j*N"}}, {"ket": {"01": 0.6, "10": "-2j"}}),
        ({"dicke": "N/2"}, {"dicke": 1}),
        ({"gibbs": "w"}, {"gibbs": 0.6}),
    ],
)
def test_a_start_may_name_parameters(written, meant):
    plain = spins(meant, 2, stored=True)
    problem = plain.replace({"parameters": {"w": 0.6, "N": 2}, "parts.s.start": written})
    assert problem.to_dict()["parts"]["s"]["start"] == written
    expected = space_of(plain).operators.start.toarray()
    assert space_of(problem).operators.start.toarray() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ({"ket": [0, 0]}, "other than zero"),
        ({"ket": {}}, "other than zero"),
        ({"ket": 1}, "expected a ket as a list"),
        ({"ket": [1, "x"]}, "unknown name 'x'"),
        ({"ket": [1, "log(0)"]}, "not a finite number"),
        ({"ket": [1, True]}, "expected a number"),
        ({"ket": [0, 1, -1, 0]}, "has 4 amplitudes, and a member 2 levels"),
        ({"ket": {"011": 1}}, "a level for each of the 2 members"),
        ({"ket": {"ge": 1}}, "a level for each of the 2 members"),
        ({"ket": {"02": 1}}, "levels below 2"),
        ({"ket": {"01": 1, "0 1": 1}}, "name the same state"),
        ({"dicke": 3}, "at most 2 excitations"),
        ({"dicke": 0.5}, "whole number"),
        ([{"dicke": 1}, "ground"], "cannot stand in a list"),
        ("gibbs", "{gibbs = kT}"),
        ({"gibbs": -1}, "zero or a positive number"),
        ([{"gibbs": 1}, {"gibbs": 2}], "at one temperature"),
        ([{"gibbs": 1}, "ground"], "all its members must start in it"),
    ],
)
def test_a_bad_start_is_refused(start, words):
    with pytest.raises(ep.InputError, match=r"parts\.s\.start") as error:
        spins(start, 2, stored=True)
    assert words in str(error.value)
