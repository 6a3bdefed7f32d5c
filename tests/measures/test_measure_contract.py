"""Every measure, on random subsystems in every representation: against the full space within the
error that the result states, with the known inequalities, and with its gradient."""

import os
from dataclasses import replace

import numpy as np
import pytest
from systems import representation_cases as cases
from systems.measure_oracle import MeasureOracle
from systems.representation_cases import Case, problem_and_pulse, with_its_engine

import ergopulse as ep
from ergopulse._goals.formulas import of_the_state_alone
from ergopulse._measures.catalogue import MEASURES
from ergopulse._problem.problem import resolve
from ergopulse._representations.factory import first_cutoffs, represent

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range:ergopulse.AccuracyWarning")

# More seeds are a longer run.
SEEDS = range(int(os.environ.get("MEASURE_SEEDS", "1")))
ALL_PAIRS = {"operator": "z(s[j]) * z(s[k]) + x(s[j]) + x(s[k])", "over": "all", "stored": True}
TWISTED = {"operator": "y(s)^2", "strength": 0.05, "stored": True}
QUTRITS = {"parts.s.kind": "qudit", "parts.s.energies": [0, 1, 2.2], "parts.s.frequency": None}
CAVITY = {"parts.a.kind": "oscillator", "parts.a.start": {"fock": 2}}
HOPPING = {"operator": "dag(s[j]) * s[k] + h.c.", "over": "all", "strength": 0.1, "stored": True}
WARM_MODES = {"parts.s.start": "thermal", "parts.s.n_bath": 0.02, "terms.hopping": HOPPING}
WITHOUT_MEASURES = "moments", "cumulants"
CASES = {name: case for name, case in cases.CASES.items() if name not in WITHOUT_MEASURES} | {
    "blocks of five, linked": Case(
        "blocks", cases.NOISY | {"parts.s.count": 5, "terms.all": ALL_PAIRS | {"strength": 0.05}}
    ),
    "blocks from a Gibbs state": Case(
        "blocks", {"parts.s.count": 4, "terms.twist": TWISTED, "parts.s.start": {"gibbs": 0.7}}
    ),
    "symmetric qutrits": Case("symmetric ket", QUTRITS),
    "a lossy ring": Case(
        "orbits density", {"parts.s.count": 5, "terms.ring": cases.RING} | cases.LOSSY
    ),
    "a cavity": Case("blocks", cases.CONSERVING | CAVITY | {"parts.s.decay": 0.1}, levels=None),
    "gaussian, warm and linked": Case("gaussian", cases.TWO_MODES | WARM_MODES, levels=11),
}
OF_MOMENTS = {
    *("energy", "ergotropy", "total_ergotropy", "entropy", "renyi", "purity", "negativity"),
    *("mutual_information", "bures_angle", "fisher", "variance", "power"),
}


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request):
    with with_its_engine(request.param):
        yield request.param


def drawn(problem, case, seed):
    """Formulas by name, each with the oracle's method and its arguments."""
    random, network = np.random.default_rng(seed), resolve(problem).network
    sizes = {place: group.site.size for group in network.groups for place in group.places}
    places = random.permutation(len(sizes)).tolist()
    cut, end = (
        np.sort(random.choice(len(places), 2, replace=False)) + 1 if len(places) > 1 else (1, 1)
    )
    a, b = places[:cut], places[cut:end]
    field = " + ".join(f"{1 + k % 2} * x({network.label(place)})" for k, place in enumerate(a))
    field += f" + n({network.label(a[0])})"
    order = [0.7, 1.5, 3.0][seed % 3]
    calls = [(name, a) for name in ("energy", "ergotropy", "entropy", "purity", "coherence")]
    calls += [("relative_coherence", a), ("bures_angle", a), ("renyi", a, order)]
    calls += [
        ("power",),
        ("power_bound",),
        (
            "variance",
            f"{network.label(a[0])} + n({network.label(a[-1])})"
            if sizes[a[0]]
            else f"x({network.label(a[0])}) + n({network.label(a[-1])})",
        ),
    ]
    calls += [("fisher", field, a), ("total_ergotropy", a)]
    if b:
        calls += [("mutual_information", a, b), ("negativity", a, b)]
    if b and sizes[b[0]]:
        calls += [("daemonic_ergotropy", a[:2], b[:1]), ("discord", a[:2], b[:1])]
        calls += [("local_ergotropy", b[:1])]
    if len(qubits := [place for place in places if sizes[place] == 2]) > 1:
        calls += [("concurrence", qubits[:1], qubits[1:2]), ("magic", qubits[:3])]
    if not problem.time.repeat > 1:
        calls += [("work_moment", 1 + seed % 3)]

    def text(argument):
        return " + ".join(map(network.label, argument)) if type(argument) is list else str(argument)

    formulas = {}
    for name, *arguments in calls:
        if name in OF_MOMENTS or not case.representation.startswith("gaussian"):
            written = ", ".join(map(text, arguments[:1] if name == "fisher" else arguments))
            formulas[name] = f"{name}({written})" if arguments else name, arguments
    if case.representation.startswith("gaussian") and len(a) > 1:  # it is only a bound there
        del formulas["ergotropy"]
    return formulas


def with_formulas(problem, formulas):
    return problem.replace({"observables": {f"{k}_": text for k, (text, _) in formulas.items()}})


def expected(oracle, name, arguments):
    if name == "work_moment":
        works, weights = oracle.work_distribution()
        return weights @ works ** arguments[0]
    return getattr(oracle, "energy_of" if name == "energy" else name)(*arguments)


def test_every_measure_is_drawn():
    problem, _ = problem_and_pulse(case := CASES["blocks"])
    assert set(drawn(problem, case, 0)) == {*MEASURES, "power", "variance"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_every_measure_is_within_its_stated_error_of_the_oracle(case, seed):
    problem, pulse = problem_and_pulse(case)
    seed += list(CASES.values()).index(case)
    formulas = drawn(problem, case, seed)
    result = ep.simulate(with_formulas(problem, formulas), pulse)
    assert result.representation.startswith(case.representation)
    assert result.error_estimate < 1e-4
    curves = {name: result.curves[f"observables.{name}_"] for name in formulas}
    assert {name: curve[-1] for name, curve in curves.items()} == {
        name: result.observables[f"{name}_"] for name in formulas
    }

    row = len(result.curves["time"]) * (7 + seed % 3) // 10
    levels = {"parts.s.levels": case.levels} | (
        {"parts.a.levels": 18} if "parts.a.kind" in case.changes else {}
    )
    oracle = MeasureOracle(problem.replace(levels), pulse, result.curves["time"][row])
    # The oracle cuts off its ladders, and its roots magnify the error of its integrator.
    for name, (text, arguments) in formulas.items():
        is_a_root = name in ("concurrence", "renyi", "bures_angle", "negativity", "coherence")
        slack = (3e-5 if case.levels else 3e-6) if is_a_root else 1e-6 if case.levels else 2e-8
        allowed = result.error_estimate + slack
        assert curves[name][row] == pytest.approx(
            expected(oracle, name, arguments), allowed, allowed
        ), text


@pytest.mark.slow
def test_the_known_inequalities(case):
    problem, pulse = problem_and_pulse(case)
    last, is_gaussian = (
        f"s[{problem.parts['s'].count - 1}]",
        case.representation.startswith("gaussian"),
    )
    chains = [["0", f"ergotropy({last})", f"total_ergotropy({last})", f"energy({last})"]]
    chains += [["renyi(s, 3)", "-log(purity)", "entropy", "renyi(s, 0.8)"]]
    chains += [["0", "fisher(x(s))", "4*variance(x(s))"]]
    if not is_gaussian:
        chains += [
            ["abs(power)", "power_bound"],
            ["0", "relative_coherence(s[0])", "coherence(s[0])"],
        ]
    if problem.parts.keys() == {"a", "s"}:
        chains += [["0", f"discord(a, {last})", f"mutual_information(a, {last})", "2*entropy(a)"]]
        chains += [["ergotropy(a)", f"daemonic_ergotropy(a, {last})", "energy(a)"]]
    if "a" in problem.parts and {part.kind for part in problem.parts.values()} == {"qubit"}:
        chains += [[f"2*negativity(a, {last})", f"concurrence(a, {last})", "1"]]
    texts = {f"o{i}_{k}": text for i, chain in enumerate(chains) for k, text in enumerate(chain)}
    result = ep.simulate(problem.replace({"observables": texts}), pulse)
    for i, chain in enumerate(chains):
        rows = np.array([result.curves[f"observables.o{i}_{k}"] for k in range(len(chain))])
        assert np.diff(rows, axis=0).min() >= -2 * result.error_estimate - 1e-9, chain


@pytest.mark.parametrize("seed", SEEDS)
def test_every_gradient(case, seed):
    problem, pulse = problem_and_pulse(case)
    formulas = drawn(problem, case, seed + list(CASES.values()).index(case) + 100)
    setup = resolve(with_formulas(problem, formulas))
    cutoffs = first_cutoffs(setup)
    if case.engine == "low rank":
        cutoffs = replace(cutoffs, rank=8)
    representation = represent(setup.dynamics, cutoffs)
    propagator = representation.propagator(pulse.edges, 1, 1e-13)
    direction = np.random.default_rng(seed).normal(size=pulse.values.shape)
    finals = np.array(
        [propagator.final_state(pulse.values + h * direction) for h in (-1e-5, 0, 1e-5)]
    )
    figures = of_the_state_alone(representation)
    lacking = {name for name in formulas if f"observables.{name}_" not in figures}
    assert lacking <= {"power", "power_bound", "work_moment"}
    for name, figure in figures.items():
        below, middle, above = figure.values(finals)
        value, gradient = propagator.value_and_gradient(pulse.values, figure.value_and_costate)
        assert value == pytest.approx(middle, abs=1e-9), name
        slope = (above - below) / 2e-5
        assert np.vdot(gradient, direction) == pytest.approx(slope, rel=1e-5, abs=1e-6), name


@pytest.mark.parametrize("start", [{"fock": 0}, {"dicke": 1}, "thermal"], ids=str)
def test_gradients_at_pure_and_degenerate_states(start):
    """With no pulse, the state stays pure or degenerate. A measure may have a kink there, and its
    slope lies between the two one-sided differences."""
    changes = {"parts.s.start": start, "parts.s.n_bath": 1e6, "terms.exchange.strength": 1e-30}
    problem, pulse = problem_and_pulse(
        case := Case("", changes | {"controls.u.operator": "x(s[0]) * x(a)"})
    )
    setup = resolve(with_formulas(problem, drawn(problem, case, 3)))
    representation = represent(setup.dynamics, first_cutoffs(setup))
    propagator = representation.propagator(pulse.edges, 1, 1e-13)
    finals = np.array([propagator.final_state(h * pulse.values) for h in (-1e-5, 0, 1e-5)])
    for name, figure in of_the_state_alone(representation).items():
        slopes = np.diff(figure.values(finals)) / 1e-5
        _, gradient = propagator.value_and_gradient(0 * pulse.values, figure.value_and_costate)
        assert slopes.min() - 1e-3 <= np.vdot(gradient, pulse.values) <= slopes.max() + 1e-3, name


@pytest.mark.slow
def test_any_reduced_state_and_the_distribution_of_work(case):
    problem, pulse = problem_and_pulse(case)
    result, network = ep.simulate(problem, pulse), resolve(problem).network
    random = np.random.default_rng(list(CASES.values()).index(case))
    places = sorted(
        random.permutation(sum(dict(network.parts).values()))[:3].tolist()[
            : 2 + (case.levels is None)
        ]
    )
    levels = {"parts.s.levels": case.levels} | (
        {"parts.a.levels": 3} if "parts.a.kind" in case.changes else {}
    )
    oracle = MeasureOracle(problem.replace(levels), pulse, 1.7)
    state = result.state(1.7, of=" + ".join(map(network.label, places[::-1])))
    assert state.members == tuple(map(network.label, places))
    allowed = 1e-5 if case.engine == "low rank" or case.levels or problem.baths else 1e-8
    if state.matrix is None:
        quanta = [oracle.operator(f"n({member})") @ oracle.state for member in state.members]
        squares = (state.covariance.diagonal() + state.means**2).reshape(2, -1).sum(0)
        assert (squares - 1) / 2 == pytest.approx([x.tr().real for x in quanta], abs=allowed)
    else:
        size = min(len(state.matrix), oracle.size(places))
        assert np.abs(state.matrix[:size, :size] - oracle.of(places)[:size, :size]).max() < allowed
    if problem.time.repeat == 1 and len(getattr(state.covariance, "flat", ())) < 16:
        ours, (works, weights) = result.work_distribution(1.7), oracle.work_distribution()
        for work, probability in zip(ours.work, ours.probability, strict=True):
            if not case.levels:
                assert probability == pytest.approx(
                    weights[abs(works - work) < 1e-7].sum(), abs=allowed
                )
        assert ours.moment(2) == pytest.approx(weights @ works**2, abs=10 * allowed)
        assert ours.probability.sum() == pytest.approx(1)
