"""Networks drawn at random, in every representation that applies, against QuTiP."""

import os

import numpy as np
import pytest
import qutip
from systems.builders import landscape, random_pulse, space_of
from systems.network_oracle import NetworkOracle

import ergopulse as ep
from ergopulse._display.description import description
from ergopulse._representations.reductions import sizes

# The oracle has the same Fock cutoffs, so what lies beyond them does not matter here.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ergopulse.AccuracyWarning")]
STEPS = 4


def some(random, options, least=1):
    count = random.integers(least, min(len(options), 3) + 1)
    return [options[k] for k in random.choice(len(options), count, replace=False)]


def pick(random, *options):
    return options[random.integers(len(options))]


def named(prefix, tables):
    return {f"{prefix}{k}": table for k, table in enumerate(tables)}


def finite_network(seed):
    random = np.random.default_rng(seed)
    has_qubits = random.random() < 0.75
    count = int(random.integers(2, 5) if has_qubits else random.integers(2, 4))
    cells = {"count": count, "battery": True, "frequency": random.uniform(0.7, 1.3)}
    if not has_qubits:
        cells = {"count": count, "battery": True} | pick(
            random,
            {"kind": "qudit", "energies": [0, 1, 1.9]},
            {"kind": "transmon", "anharmonicity": -0.2, "levels": 3},
        )
    cells |= pick(
        random,
        *[{}] * 4,
        {"start": "excited"},
        {"start": "thermal", "n_bath": 0.4},
        {"decay": 0.1, "n_bath": 0.3, "dephasing": 0.07},
        {"battery": [0, 1]},
        {"decay": random.uniform(0, 0.1, count).tolist()},
        {"picture": "interaction"},
    )
    source = pick(
        random,
        {"decay": 0.1},
        {"start": "excited"},
        {"kind": "oscillator", "levels": 3, "start": {"coherent": [0.3, 0.2]}},
        {"count": 2, "decay": 0.05, "dephasing": 0.1} if count < 4 and has_qubits else {},
    )
    third = "z" if has_qubits else "n"
    links = pick(random, "chain", "ring", "all", "all", [[1, 0]])
    terms = [
        {"operator": "dag(s[j]) * s[k] + h.c.", "over": links},
        {"operator": "1j * dag(s[j]) * s[k] + h.c.", "over": links},
        {"operator": f"{third}(s[j]) * {third}(s[k])", "over": links, "stored": True},
        {"operator": "x(s[j]) * x(s[k])", "over": links, "stored": True},
        {"operator": "x(s[j])", "over": "each", "stored": True},
        {"operator": "n(s) ^ 2 + dag(s) * s"},
        {"operator": "y(s) * n(a)", "shape": random.normal(size=STEPS).tolist()},
        {"operator": "level(s[1], 1, 0) * n(s[0]) + h.c."},
        {"operator": "n(s[j])", "over": "each", "strength": random.normal(size=count).tolist()},
    ]
    terms = [{"strength": random.uniform(-0.4, 0.4)} | term for term in some(random, terms, 0)]
    terms.append({"operator": pick(random, "dag(a) * s + h.c.", "x(a) * x(s)"), "strength": 0.3})
    if any(term.get("stored") for term in terms) and "start" not in cells and random.random() < 0.4:
        cells["start"] = "lowest"
    jumps = [
        {"operator": "s"},
        {"operator": "a + 0.5j * s"},
        {"operator": "s[j] + (0.4 + 0.3j) * dag(s[j]) + 0.2j * n(s[j]) + 0.3", "over": "each"},
        {"operator": "s[j] - s[k]", "over": "chain"},
    ]
    jumps = [jump | {"rate": random.uniform(0, 0.2)} for jump in some(random, jumps)]
    controls = [{"operator": "x(a)"}, {"operator": "y(s)"}, {"operator": "n(s) * x(a)"}]
    parts = {"s": cells, "a": source} if random.random() < 0.5 else {"a": source, "s": cells}
    return ep.Problem(
        parts=parts,
        terms=named("t", terms),
        jumps=named("l", jumps[: pick(random, 0, 0, 1, 2)]),
        controls=named("u", some(random, controls)),
        time={"duration": 2, "steps": STEPS, "hold": 0.7},
    )


def conserving_network(seed):
    """Every term conserves the excitations, and no jump adds one."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 5))
    cells = {"count": count, "battery": pick(random, True, True, True, [0, 1])}
    cells |= pick(
        random,
        *[{"frequency": 1.1}] * 3,
        {"frequency": random.uniform(0.7, 1.3, count).tolist()},
        {"count": 2, "kind": "qudit", "energies": [0, 1, 1.9]},
        {"count": 2, "kind": "transmon", "anharmonicity": -0.2, "levels": 3},
    )
    one = ["excited"] + ["ground"] * (cells["count"] - 1)
    cells |= pick(random, {}, {}, {"start": one}, {"start": one[::-1]})
    cells |= pick(random, {}, {}, {}, {"decay": 0.1}, {"dephasing": 0.2})
    source = pick(
        random,
        {"start": "excited", "picture": pick(random, "schroedinger", "interaction")},
        {"kind": "oscillator", "levels": 4, "start": {"fock": 2}, "decay": pick(random, 0, 0.2)},
        {"count": 2, "start": "excited", "dephasing": pick(random, 0, 0.1)},
        {"start": "thermal", "n_bath": 0.7},
    )
    links = pick(random, "chain", "ring", "all")
    terms = [
        {"operator": "dag(s[j]) * s[k] + h.c.", "over": links, "stored": bool(seed % 2)},
        {"operator": "1j * dag(s[j]) * s[k] + h.c.", "over": links},
        {"operator": "n(s[j]) * n(s[k])", "over": links, "stored": True},
        {"operator": "n(s) * n(a)", "shape": random.normal(size=STEPS).tolist()},
    ]
    terms = [{"strength": random.uniform(-0.4, 0.4)} | term for term in some(random, terms, 0)]
    terms.append({"operator": "dag(a) * s + h.c.", "strength": 0.4})
    jumps = [{"operator": "a + 0.5j * s"}, {"operator": "n(s)"}, {"operator": "a * s"}]
    jumps = [jump | {"rate": random.uniform(0, 0.2)} for jump in some(random, jumps)]
    controls = [{"operator": "n(a)"}, {"operator": "1j * dag(a) * s + h.c.", "strength": 0.3}]
    return ep.Problem(
        parts={"s": cells, "a": source} if random.random() < 0.5 else {"a": source, "s": cells},
        terms=named("t", terms),
        jumps=named("l", jumps[: pick(random, 0, 0, 0, 1)]),
        controls=named("u", some(random, controls)),
        time={"duration": 2, "steps": STEPS, "hold": 0.7},
    )


def network_in_parameters(seed):
    """Spins or qubits, with formulas in the keys, in j and k, and in the start."""
    random = np.random.default_rng(seed)
    spin = pick(random, 0.5, 0.5, 1, 1.5)
    count = int(random.integers(3, 5) if spin == 0.5 else random.integers(2, 4) if spin == 1 else 2)
    parameters = {"N": count, "S": spin, "J": "g*sqrt(N)", "g": random.uniform(0.1, 0.3)}
    parameters |= {"phi": random.uniform(0, 3), "d": random.normal(0, 0.2, count).tolist()}
    cells = {"count": "N", "battery": True, "kind": "spin", "spin": "S"}
    cells |= pick(random, {}, {}, {"frequency": "1 + g*j"}, {"frequency": "1 + d[j]"})
    cells |= pick(random, {}, {}, {}, {"decay": "g/2", "n_bath": "g", "dephasing": "g^2"})
    starts = [{"dicke": "N - 1"}, {"gibbs": "2*J"}, {"ket": ["cos(phi)", "exp(1j*g)*sin(phi)"]}]
    cells["start"] = pick(random, "ground", *starts)
    terms = [
        {"operator": "sx(s[j]) * sx(s[k])", "over": "all", "strength": "J/abs(j-k)^1.5"},
        {"operator": "sy(s[j]) * sy(s[k])", "over": "all", "strength": "J/sin(pi*(k-j)/N)"},
        {"operator": "exp(1j*phi*j) * dag(s[j]) * s[k] + h.c.", "over": "ring", "strength": "g"},
        {"operator": "g * sz(s[j]) * sz(s[(j+2) % N])", "over": "each"},
        {"operator": "d[j] * (s[j] * dag(s[j+1]) + h.c.)", "over": "each"},
        {"operator": "sz(s)^2 / N", "strength": "J"},
        {"operator": "(-1)^j * sx(s[j])", "over": "each", "strength": "g"},
    ]
    terms = [term | {"stored": pick(random, False, True, "only")} for term in some(random, terms)]
    terms.append({"operator": "g * dag(a) * s + h.c."})
    jumps = [
        {"operator": "s[j] + exp(1j*phi) * s[j+1]", "over": "each", "rate": "g/(j + 1)"},
        {"operator": "sqrt(g/N) * s"},
    ]
    controls = [
        {"operator": "x(a)"},
        {"operator": "sy(s[j])", "over": "each", "strength": "1 + d[j]"},
    ]
    return ep.Problem(
        parameters=parameters,
        parts={"s": cells, "a": {"start": pick(random, "ground", "excited")}},
        terms=named("t", terms),
        jumps=named("l", some(random, jumps)[: pick(random, 0, 0, 1)]),
        controls=named("u", [pick(random, controls[0], *controls, {"operator": "n(a)"})]),
        time={"duration": 2, "steps": STEPS, "hold": 0.7},
    )


def any_start(random, count):
    """Of a part with at least two levels. Some of the joint kets have a symmetry."""
    one, amplitudes = "1".ljust(count, "0"), random.normal(size=(3, 2)) @ [1, 1j]
    labels = ["".join(map(str, random.integers(0, 2, count))) for _ in amplitudes]
    turned = {one[k:] + one[:k]: 1 for k in range(count)}
    return pick(
        random,
        {"ket": amplitudes[:2].tolist()},
        {"ket": dict(zip(labels, amplitudes.tolist(), strict=True))},
        {"ket": turned | {"0" * count: "0.5j"}},
        {"ket": {one: 1, one[::-1]: pick(random, 1, -1)}},
        {"dicke": int(random.integers(1, max(count, 2)))},
        {"gibbs": random.uniform(0.3, 2)},
        {"gibbs": random.uniform(0.3, 2)},
    )


def with_any_starts(problem, seed):
    random = np.random.default_rng([seed, 1])
    cells, source = (any_start(random, problem.parts[name].count) for name in "sa")
    changes = {"parts.s.start": cells} | ({"parts.a.start": source} if seed % 3 == 0 else {})
    return problem.replace(changes)


def gaussian_network(seed):
    random = np.random.default_rng(seed)
    mode = {"kind": "oscillator", "levels": 7, "decay": pick(random, 0, 0.2)}
    cells = mode | {"count": 2, "battery": True, "frequency": pick(random, 1.1, [1, 1.2])}
    cells |= pick(random, {}, {"start": {"coherent": [0.05, 0.03]}}, {"start": "lowest"})
    terms = [
        {"operator": "dag(s[j]) * s[k] + h.c.", "over": "all", "strength": 0.2, "stored": True},
        {"operator": "s[j]^2 + h.c.", "over": "each", "strength": 0.005, "stored": True},
        {"operator": "y(s)", "strength": 0.05, "stored": True},
        {"operator": "1j * a * s + h.c.", "strength": 0.005},
        {"operator": "n(s)", "shape": random.normal(size=STEPS).tolist()},
    ]
    jumps = [
        {"operator": "a + 1j * s + 0.1", "rate": 0.2},
        {"operator": "s[j] + 0.02j * dag(s[j]) + 0.05", "over": "each", "rate": 0.2},
    ]
    return ep.Problem(
        parts={"a": mode | {"levels": 6}, "s": cells | {"levels": 5}},
        terms=named(
            "t", [{"operator": "dag(a) * s + h.c.", "strength": 0.3}, *some(random, terms)]
        ),
        jumps=named("l", some(random, jumps, 0)),
        controls={"u": {"operator": "x(a)", "strength": 0.05}, "v": {"operator": "n(a)"}},
        time={"duration": 1.5, "steps": STEPS, "hold": 0.3},
    )


def in_each_representation(problem, pulse, names):
    for name in names:
        try:
            yield ep.simulate(problem.replace({"method.representation": name}), pulse)
        except ep.InputError as error:
            if "is not exact" not in str(error):
                raise


def assert_agree(results, problem, pulse):
    oracle = NetworkOracle(problem)
    state = oracle.final_state(pulse)
    expected, held = oracle.figures(state), oracle.figures(oracle.held(state))
    for result in results:
        for name, value in expected.items():
            if name != "incoherent_ergotropy" or result.representation != "gaussian":
                assert result.summary[name] == pytest.approx(value, abs=1e-8), (name, result)
        for name in ("energy", "ergotropy"):
            assert result.after_hold[name] == pytest.approx(held[name], abs=1e-8), (name, result)
        if result.work_in is not None:
            change = qutip.expect(oracle.at_rest, state - oracle.start()).real / oracle.quantum
            assert result.total_energy_change == pytest.approx(change, abs=1e-8)
            assert result.work_in - result.heat_lost == pytest.approx(change, abs=1e-8)


@pytest.fixture(params=["stored", "applied"])
def _either_engine(request, monkeypatch):
    limit = 0 if request.param == "applied" else 10**6
    for name in ("_STORED_KET", "_STORED_DENSITY", "_STORED_IF_CONSERVED"):
        monkeypatch.setattr(sizes, name, limit)
    sizes.size_of.cache_clear()
    yield
    sizes.size_of.cache_clear()


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.usefixtures("same_levels_as_the_oracle")
def test_each_representation_against_qutip(seed):
    problem = finite_network(seed)
    pulse, names = random_pulse(problem, STEPS, seed, even=True), ("symmetric", "blocks", "orbits")
    try:
        results = list(in_each_representation(problem, pulse, (*names, "full")))
    except ep.InputError as error:
        assert "degenerate" in str(error)
        assert NetworkOracle(problem).stored.eigenenergies()[1] < 1e-9
        return
    assert results[-1].representation.startswith("full")
    assert_agree(results, problem, pulse)


def test_the_draws_cover_every_representation():
    spaces = {
        description(finite_network(seed), with_time_estimate=False)
        .split("Representation:")[1]
        .split(",")[0]
        .strip()
        for seed in range(30)
    }
    assert {name.split()[0] for name in spaces} == {"symmetric", "blocks", "orbits", "full"}
    assert {name.split()[1] for name in spaces} == {"ket", "density"}


@pytest.mark.usefixtures("_either_engine", "same_levels_as_the_oracle")
@pytest.mark.parametrize("seed", range(14))
def test_sectors_against_qutip(seed):
    problem = conserving_network(seed)
    pulse = random_pulse(problem, STEPS, seed, even=True)
    result = ep.simulate(problem, pulse)
    assert " sector" in result.representation
    assert_agree([result], problem, pulse)


def test_the_draws_cover_sectors_of_every_representation():
    names = [space_of(conserving_network(seed)).name for seed in range(14)]
    assert {name.split()[0] for name in names} == {"symmetric", "blocks", "orbits", "full"}
    assert {name.split()[1] for name in names} == {"ket", "density"}


@pytest.mark.usefixtures("same_levels_as_the_oracle")
@pytest.mark.parametrize("network", [finite_network, conserving_network])
@pytest.mark.parametrize("seed", range(100, 110))
def test_any_start_in_each_representation_against_qutip(network, seed):
    problem = with_any_starts(network(seed), seed)
    pulse = random_pulse(problem, STEPS, seed, even=True)
    assert_agree(in_each_representation(problem, pulse, ("auto", "blocks")), problem, pulse)


@pytest.mark.parametrize("seed", range(int(os.environ.get("ERGOPULSE_CASES", "16"))))
def test_parameters_index_formulas_and_spins_against_qutip(seed):
    problem = network_in_parameters(seed)
    pulse = random_pulse(problem, STEPS, seed, even=True)
    assert_agree([ep.simulate(problem, pulse)], problem, pulse)


@pytest.mark.parametrize("seed", range(6))
def test_gaussian_networks_against_qutip(seed):
    problem = gaussian_network(seed)
    pulse = random_pulse(problem, STEPS, seed, even=True)
    gaussian, moments = in_each_representation(problem, pulse, ("auto", "moments"))
    oracle = NetworkOracle(problem)
    expected = oracle.figures(state := oracle.final_state(pulse))
    assert gaussian.representation == "gaussian"
    for name in ("energy", "cell_ergotropy", "energy_variance"):
        assert gaussian.summary[name] == pytest.approx(expected[name], abs=1e-8)
    held = oracle.figures(oracle.held(state))["energy"]
    assert gaussian.after_hold.energy == pytest.approx(held, abs=1e-8)
    if not gaussian.ergotropy_is_lower_bound:
        assert gaussian.ergotropy == pytest.approx(expected["ergotropy"], abs=1e-8)
    assert gaussian.ergotropy <= expected["ergotropy"] + 1e-8
    for name in ("energy", "ergotropy", "cell_ergotropy", "work_in", "peak_power"):
        assert moments.summary[name] == pytest.approx(gaussian.summary[name], abs=1e-10)


@pytest.mark.usefixtures("_either_engine")
@pytest.mark.parametrize("seed", range(30, 42))
@pytest.mark.usefixtures("same_levels_as_the_oracle")
def test_stored_and_applied_generators_against_qutip(seed):
    problem = finite_network(seed).replace({"parts.s.start": None})
    pulse = random_pulse(problem, STEPS, seed, even=True)
    assert_agree([ep.simulate(problem, pulse)], problem, pulse)


@pytest.mark.usefixtures("_either_engine")
@pytest.mark.parametrize("seed", range(50, 66))
def test_gradients_against_finite_differences(seed):
    random = np.random.default_rng(seed)
    problem = (finite_network if seed % 4 else gaussian_network)(seed).replace(
        {"parts.s.start": None}
    )
    if seed % 8 == 0:
        problem = problem.replace({"method.representation": "moments", "parts.s.dephasing": 0.1})
    assert_exact_gradient(problem, pick(random, "energy", "ergotropy", "cell_ergotropy"), seed)


@pytest.mark.usefixtures("_either_engine")
@pytest.mark.parametrize("seed", range(20, 30))
def test_gradients_in_sectors_against_finite_differences(seed):
    for figure in ("ergotropy", "cell_ergotropy"):
        assert_exact_gradient(conserving_network(seed), figure, seed)


def assert_exact_gradient(problem, figure, seed):
    random = np.random.default_rng(seed)
    objective = landscape(
        problem.replace({"goal": {"maximize": figure, "after_hold": bool(seed % 3)}})
    )
    values = random_pulse(problem, STEPS, seed, even=True).values
    gradient = objective.value_and_gradient(values)[1]
    for direction in random.normal(size=(2, *values.shape)):
        slope = (
            objective.value(values + 1e-4 * direction) - objective.value(values - 1e-4 * direction)
        ) / 2e-4
        assert np.vdot(gradient, direction) == pytest.approx(
            slope, abs=1e-5 * np.linalg.norm(gradient) + 1e-9
        )


@pytest.mark.parametrize("seed", range(73, 78))
@pytest.mark.usefixtures("same_levels_as_the_oracle")
def test_any_network_goes_back_to_qutip(seed):
    problem = finite_network(seed).replace({"parts.s.start": None})
    pulse = random_pulse(problem, 7, seed)
    system = ep.to_qutip(problem, pulse)
    state = qutip.mesolve(
        system.hamiltonian, system.start, system.times, system.jumps, options=system.options
    ).final_state
    work = ep.ergotropy(state.ptrace(system.battery), system.battery_hamiltonian)
    assert work == pytest.approx(ep.simulate(problem, pulse).ergotropy, abs=1e-8)
    assert system.start.dims[0] == NetworkOracle(problem).dims
