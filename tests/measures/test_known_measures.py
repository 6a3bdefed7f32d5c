"""Known answers from problem files alone, and closed forms at sizes that no full space reaches."""

import math

import numpy as np
import pytest
from scipy.stats import hypergeom

import ergopulse as ep

CHAIN = """
[parts]
c = { start = "excited", decay = 0.1 }
s = { count = 3, battery = true }

[terms]
drive = { operator = "x(c)", strength = 0.5 }
links = { operator = "x(s[j]) * x(s[k])", over = "chain", strength = 0.3, stored = true }
exchange = { operator = "dag(c) * s[0] + h.c.", strength = 0.4 }

[time]
duration = 3
steps = 10
"""
OF_THE_CHAIN = {
    "ergotropy": 0.42482122,
    "ergotropy(s[0:2])": 0.33976908,
    "local_ergotropy(s[0])": 0.20812949,
    "daemonic_ergotropy(s, c)": 0.50642689,
    "total_ergotropy": 0.43597935,
    "entropy(s[0:2])": 0.58707869,
    "renyi(s, 2)": 0.43579031,
    "mutual_information(c, s)": 0.57054343,
    "negativity(c, s)": 0.25218528,
    "negativity(s[0], s[1:3])": 0.18911688,
    "concurrence(s[0], s[1])": 0.39145709,
    "coherence(s)": 2.30493357,
    "relative_coherence(s)": 0.65310418,
    "discord(s[0], c)": 0.09161047,
    "magic(s)": 0.78383265,
    "fisher(x(s))": 7.53494942,
    "variance(x(s))": 2.21692076,
    "bures_angle": 0.78423632,
    "power": 0.14083680,
    "power_bound": 0.16674237,
    "work_moment(1)": 0.48556276,
    "work_moment(2)": 0.61028723,
}
DICKE = """
parts.s = { count = 100, battery = true, start = { dicke = 30 } }
time.duration = 1
"""
SQUEEZING = """
parts.a = { kind = "oscillator", picture = "interaction" }
parts.b = { kind = "oscillator", picture = "interaction", battery = true }
terms.pairs = { operator = "dag(a) * dag(b) + h.c.", strength = 0.5 }
time.duration = 1
"""
EXCHANGE = """
charger.start = "excited"
battery.coupling = 0.2
time.duration = 10
"""
KNOWN = {
    "chain": (CHAIN, OF_THE_CHAIN),
    "Dicke": (DICKE, {"entropy(s[0:50])": 2.25305071, "concurrence(s[0], s[1])": 0.01012072}),
    "squeezing": (SQUEEZING, {"negativity(a, b)": 0.85914091, "entropy(a)": 0.65945296}),
    "exchange": (
        EXCHANGE,
        {
            "time_to(energy, 0.9)": 6.24522886,
            "max(ergotropy/t)": 0.13460337,
            "time_of_max(ergotropy/t) / 1000": 0.00699597,
        },
    ),
}


@pytest.mark.filterwarnings("ignore:.*outside its range")
@pytest.mark.parametrize("name", KNOWN)
def test_a_known_answer(name, tmp_path):
    text, known = KNOWN[name]
    entries = "".join(f'o{k} = "{formula}"\n' for k, formula in enumerate(known))
    (tmp_path / "problem.toml").write_text(f"{text}\n[observables]\n{entries}")
    result = ep.simulate(ep.load(tmp_path / "problem.toml"))
    assert dict(zip(known, result.observables.values(), strict=True)) == pytest.approx(
        known, abs=6e-9
    )
    assert (result.representation == "gaussian") == (name == "squeezing")


def at_rest(part, *formulas, **tables):
    observables = {f"o{k}": formula for k, formula in enumerate(formulas)}
    time = {"duration": 1e-3, "steps": 1} | tables.pop("time", {})
    problem = ep.Problem(
        parts={"s": part | {"battery": True}}, observables=observables, time=time, **tables
    )
    return ep.simulate(problem)


@pytest.mark.parametrize("count", [10, 10**3, 10**6, 10**9])
def test_a_w_state_of_any_size(count):
    formulas = "concurrence(s[0], s[-1])", f"entropy(s[:{count // 5}])", "coherence(s[3:7])"
    result = at_rest({"count": count, "start": {"dicke": 1}}, *formulas, "relative_coherence")
    expected = 2 / count, -0.2 * math.log(0.2) - 0.8 * math.log(0.8), 12 / count, math.log(count)
    assert list(result.observables.values()) == pytest.approx(expected, rel=1e-6)
    assert result.dimension < 30


def test_many_warm_cells_are_a_product():
    n, count = 0.2, 20
    formulas = "entropy(s[:13])", "mutual_information(s[:5], s[-9:])", "renyi(s[1::3], 2)"
    formulas += "negativity(s[:4], s[4:9])", "total_ergotropy(s[:17])", "fisher(x(s[:11]))"
    result = at_rest({"count": count, "start": "thermal", "n_bath": n}, *formulas)
    weights = np.array([n + 1, n]) / (2 * n + 1)
    expected = [-13 * weights @ np.log(weights), 0, -7 * math.log(weights @ weights), 0, 0]
    expected.append(11 * 4 * np.diff(weights)[0] ** 2)
    assert result.representation.startswith("blocks")
    assert list(result.observables.values()) == pytest.approx(expected, abs=1e-9)


def test_half_of_a_dicke_state_in_its_own_basis():
    result = at_rest({"count": 100, "start": {"dicke": 30}})
    half = result.state(of="s[50:]", basis="symmetric")
    (labels,) = half.labels
    assert half.members == ("s[50..99]",)
    assert set(labels[:, 0]) == {25}
    assert (
        np.abs(half.matrix - np.diag(hypergeom(100, 30, 50).pmf(labels[:, 1] + 25))).max() < 1e-12
    )
    with pytest.raises(ep.InputError, match='basis = "symmetric"'):
        result.state(of="s[50:]")


@pytest.mark.filterwarnings("ignore:.*outside its range")
def test_a_piece_of_noisy_cells_in_its_own_basis():
    part = {"count": 6, "decay": 0.3, "dephasing": 0.2}
    terms = {"twist": {"operator": "x(s) + 0.2*z(s)^2"}}
    result = at_rest(part, terms=terms, time={"duration": 1})
    own, spelled = (result.state(of="s[:3]", basis=basis) for basis in ("symmetric", "members"))
    copies = np.where(own.labels[0][:, 0] == 1.5, 1, 2)
    weights = [
        np.linalg.eigvalsh(own.matrix[copies == d][:, copies == d]).repeat(d) / d for d in (1, 2)
    ]
    assert np.sort(np.concatenate(weights)) == pytest.approx(
        np.linalg.eigvalsh(spelled.matrix), abs=1e-12
    )


def test_a_passive_state_above_the_levels_that_the_dynamics_needs():
    """The six states of at most two photons pass into the lowest six of a slow mode."""
    parts = {
        "c": {"kind": "oscillator", "start": {"fock": 2}, "battery": True, "decay": 0.1},
        "a": {"kind": "oscillator", "frequency": 0.1, "dephasing": 0.8, "picture": "interaction"},
        "b": {"kind": "oscillator", "frequency": 1.0, "decay": 0.1},
    }
    terms = {"hop": {"operator": "dag(c) * (a + b) + h.c.", "strength": 0.6}}
    problem = ep.Problem(
        parts=parts,
        terms=terms,
        time={"duration": 2},
        observables={"w": "ergotropy(a + b)", "e": "energy(a + b)"},
    )
    result = ep.simulate(problem)
    weights = np.linalg.eigvalsh(result.state(of="a + b").matrix)[::-1][:6]
    assert weights[5] > 1e-4
    assert result.observables.e - result.observables.w == pytest.approx(weights @ np.arange(6) / 10)


def test_a_driven_mode_does_work_by_poisson():
    parts = {"s": {"kind": "oscillator", "battery": True, "picture": "interaction"}}
    problem = ep.Problem(parts=parts, terms={"drive": {"operator": "x(s)"}}, time={"duration": 2})
    distribution = ep.simulate(problem).work_distribution()
    poisson = [math.exp(-4) * 4.0**n / math.factorial(n) for n in range(len(distribution.work))]
    assert distribution.work == pytest.approx(np.arange(len(poisson)))
    assert distribution.probability == pytest.approx(poisson, abs=1e-9)
    (axes,) = distribution.plot().axes
    assert axes.lines[0].get_ydata().max() == distribution.probability.max()


def test_jarzynskis_equality():
    terms = {
        "links": {
            "operator": "x(s[j]) * x(s[k])",
            "over": "chain",
            "strength": 0.4,
            "stored": True,
        },
        "drive": {"operator": "y(s[0]) + x(s[2])", "shape": "sin(2*t)"},
    }
    part = {"count": 3, "start": {"gibbs": 0.8}}
    result = at_rest(
        part,
        "work_moment(1)",
        "energy - at(energy, 0)",
        terms=terms,
        time={"duration": 2, "steps": None},
    )
    distribution = result.work_distribution()
    assert distribution.probability @ np.exp(-distribution.work / 0.8) == pytest.approx(1, abs=1e-9)
    assert list(result.observables.values()) == pytest.approx(
        [distribution.moment(1)] * 2, abs=1e-9
    )


def test_photon_statistics_stay_gaussian():
    formulas = (
        "variance(n(s))",
        "variance(n(s[0]))",
        "expect(dag(s[0])^2 * s[0]^2) / expect(n(s[0]))^2",
    )
    part = {"kind": "oscillator", "count": 4}
    warm = at_rest(part | {"start": "thermal", "n_bath": 1e4}, *formulas)
    assert list(warm.observables.values()) == pytest.approx([4e4 * (1e4 + 1), 1e4 * (1e4 + 1), 2])
    bright = at_rest(part | {"start": {"coherent": [30, 40]}}, *formulas)
    assert list(bright.observables.values()) == pytest.approx([4 * 2500, 2500, 1])
    assert warm.representation == bright.representation == "gaussian"


@pytest.mark.parametrize(("count", "squeezing"), [(1, 0.2), (1, 2), (100, 2), (10**4, 1.5)])
def test_a_low_order_gives_a_squeezed_state_no_false_entropy(count, squeezing):
    part = {"kind": "oscillator", "count": count, "start": {"squeezed": squeezing}}
    result = at_rest(part, "renyi(s, 0.5)", "entropy(s[:1])", time={"duration": 0.7})
    assert list(result.observables.values()) == [0 if squeezing < 1 else None, 0]


def test_slices_of_a_turned_product_are_not_entangled():
    terms = {"field": {"operator": "0.3 * x(s)"}}
    result = at_rest({"count": 20}, "negativity(s[:5], s[10:])", terms=terms, time={"duration": 1})
    assert result.observables.o0 == pytest.approx(0, abs=1e-10)


def test_a_gibbs_state_of_too_many_linked_cells_is_refused():
    terms = {"twist": {"operator": "1e-5 * z(s)^2", "stored": True}}
    with pytest.raises(ep.InputError, match="more levels of the stored terms"):
        at_rest({"count": 4000, "start": {"dicke": 2}}, "total_ergotropy(s[:2000])", terms=terms)
