"""The Gaussian regime: closed forms, the paper's equations, Fock space and the proven optimum."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import expm_multiply
from systems.builders import random_pulse, space_of
from systems.oracle import Oracle, assert_confirmed, ergotropy

import ergopulse as ep
from ergopulse._propagation.liouvillian.propagator import Propagator

pytestmark = pytest.mark.usefixtures("brief_rival")

TARGET = {"coherent": [0.6**0.5, 0.6**0.5]}


def closed_form(time, gamma, n, g=0.2, mu=0.1):
    """Farina et al., arXiv:1810.10890."""
    e = np.sqrt(complex(gamma**2 - 16 * g**2))
    swing = np.exp(-gamma * time / 4) * (np.cosh(e * time / 4) + gamma / e * np.sinh(e * time / 4))
    work = (mu / g) ** 2 * (1 - swing) ** 2
    bracket = 16 * g**2 - gamma * e * np.sinh(e * time / 2) - gamma**2 * np.cosh(e * time / 2)
    return work.real, (work + n * (1 + np.exp(-gamma * time / 2) * bracket / e**2)).real


@pytest.mark.parametrize(
    ("periods", "gamma", "n"), [(1, 0.01, 0), (1, 0.01, 1), (3, 0.01, 5), (1, 1.5, 2)]
)
def test_baseline(oscillator, periods, gamma, n):
    changes = {"time.duration": f"{periods}*pi/g", "charger.decay": gamma, "charger.n_bath": n}
    result = ep.simulate(oscillator.replace(changes))
    work, energy = closed_form(result.curves["time"], gamma, n)
    assert result.representation == "gaussian"
    assert result.curves["ergotropy"] == pytest.approx(work, abs=1e-9)
    assert result.curves["energy"] == pytest.approx(energy, abs=1e-9)


def test_the_quoted_baseline(oscillator):
    result = ep.simulate(oscillator)
    assert result.ergotropy == pytest.approx(0.9618589707, abs=1e-10)
    assert result.energy == pytest.approx(0.9618589707 + 0.0755404227, abs=2e-10)


@pytest.mark.parametrize(
    ("iterations", "expected"),
    [
        (1, (0.4388828, 0.0584177, 1.557619)),
        (2, (0.6272599, 0.2583954, 6.860224)),
        (3, (0.7678469, 0.5453515, 14.449798)),
        (150, (0.864472, 1.200000, 31.774729)),
    ],
)
def test_krotov_table(iterations, expected):
    changes = {"method.iterations": iterations, "method.tolerance": 0}
    result = ep.optimize(ep.example("oscillator").replace(changes))
    assert (result.fidelity, result.ergotropy) == pytest.approx(expected[:2], abs=1e-6)
    assert result.cost == pytest.approx(expected[2], abs=1e-5)
    assert result.iterations == iterations
    assert 0 <= result.bound.gap + 1e-12 < 0.01
    assert result.bound.cost <= result.cost


@pytest.mark.parametrize(
    ("periods", "per_cost", "least"), [(1, 0.03777415, 31.768), (3, 0.1049776, 11.431)]
)
def test_exact_optimum(oscillator, periods, per_cost, least):
    problem = oscillator.replace({"time": {"duration": f"{periods}*pi/g"}})
    best = ep.optimize(problem.replace({"goal.budget": 7}))
    assert (best.method, best.status, best.proven_optimal) == ("exact", "optimal", True)
    assert 7 - 1e-9 <= best.cost <= 7
    assert best.ergotropy / 7 == pytest.approx(per_cost, rel=1e-4)
    for goal in ({"at_least": 1.2}, {"target": TARGET}):
        cheapest = ep.optimize(problem.replace({"goal": goal}))
        assert cheapest.cost == pytest.approx(least, rel=1e-4)
        assert cheapest.ergotropy == pytest.approx(1.2, abs=1e-7)


def test_the_equations_of_motion_are_the_papers(oscillator):
    w, g, gamma, n, mu, field = 1.7, 0.2, 0.03, 0.8, 0.1, 0.9
    f, d, h = np.sqrt(2 * w) * mu * field, gamma * (n + 0.5), gamma / 2
    # A_f of the paper's Appendix B, by rows.
    rows = [
        {},
        {1: -h, 3: 1, 4: g / w},
        {3: g / w, 4: 1},
        {0: f, 1: -w * w, 2: -g * w, 3: -h},
        {1: -g * w, 2: -w * w},
        {0: d / w, 5: -gamma, 7: 2, 8: 2 * g / w},
        {6: -h, 7: g / w, 8: 1, 10: 1, 11: g / w},
        {1: f, 5: -w * w, 6: -g * w, 7: -gamma, 12: 1, 13: g / w},
        {5: -g * w, 6: -w * w, 8: -h, 13: 1, 14: g / w},
        {10: 2 * g / w, 11: 2},
        {2: f, 6: -w * w, 9: -g * w, 10: -h, 12: g / w, 13: 1},
        {6: -g * w, 9: -w * w, 13: g / w, 14: 1},
        {0: d * w, 3: 2 * f, 7: -2 * w * w, 10: -2 * g * w, 12: -gamma},
        {4: f, 7: -g * w, 8: -w * w, 10: -w * w, 11: -g * w, 13: -h},
        {8: -2 * g * w, 11: -2 * w * w},
    ]
    papers = np.array([[row.get(column, 0) for column in range(15)] for row in rows])
    changes = {
        "charger.frequency": w,
        "battery.frequency": w,
        "charger.decay": gamma,
        "charger.n_bath": n,
    }
    ours = space_of(oscillator.replace(changes))
    scale, upper = np.array([w, w, 1 / w, 1 / w]) ** -0.5, np.triu_indices(4)

    def as_in_the_paper(state):
        means, covariance = ours.moments(state)
        second = (covariance + np.outer(means, means)) * np.outer(scale, scale)
        return np.concatenate([[1], scale * means, second[upper]])

    states = np.column_stack([np.ones(15), np.random.default_rng(0).normal(size=(15, 14))])
    drift, drive = ours.system.generators
    velocities = ((drift + field * drive) @ states.T).T
    vectors = np.array([as_in_the_paper(state) for state in states])
    # The change of variables is quadratic, so a central difference is exact.
    rates = [
        (as_in_the_paper(x + v) - as_in_the_paper(x - v)) / 2
        for x, v in zip(states, velocities, strict=True)
    ]
    assert pytest.approx(papers, abs=1e-9) == np.linalg.solve(vectors, rates).T


SMALL = {
    "charger.levels": 14,
    "battery.levels": 14,
    "charger.n_bath": 0.1,
    "charger.decay": 0.1,
    "time.duration": 5,
    "battery.frequency": 1.1,
}
DRIVES = {
    "displacing": {"drive": {"strength": 0.1}},
    "squeezing": {"squeezing": {"strength": 0.04}},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"controls": DRIVES["displacing"], "charger.start": {"coherent": [0.2, -0.3]}},
        {"controls": DRIVES["squeezing"], "battery.start": {"squeezed": 0.1}},
        {"controls": {k: {"strength": 0.05, "frame": "rotating"} for k in ("drive", "squeezing")}},
        {
            "controls": {"drive": {"strength": 0.1}, "coupling": {}, "detuning": {"strength": 0.2}},
            "battery.counter_rotating": True,
            "battery.coupling": 0.05,
            "battery.decay": 0.05,
            "charger.start": "thermal",
        },
    ],
    ids=["displacing", "squeezing", "rotating", "all controls"],
)
def test_moments_and_figures_against_fock_space(oscillator, changes):
    problem = oscillator.replace(SMALL | changes)
    pulse = random_pulse(problem, 8)
    result, oracle = ep.simulate(problem, pulse), Oracle(problem)
    assert_confirmed(result)

    rho, gaussian = oracle.final_state(pulse), space_of(problem)
    means, covariance = gaussian.moments(
        Propagator(gaussian.system, pulse.edges).final_state(pulse.values)
    )
    r = [(a + a.dag()) / 2**0.5 for a in oracle.lower] + [
        1j * (a.dag() - a) / 2**0.5 for a in oracle.lower
    ]
    assert means == pytest.approx([qutip.expect(x, rho).real for x in r], abs=1e-8)
    second = [[qutip.expect(x * y, rho).real for x in r] for y in r]
    assert covariance + np.outer(means, means) == pytest.approx(np.array(second), abs=1e-8)
    assert result.entropy == pytest.approx(qutip.entropy_vn(rho.ptrace(1)), abs=1e-7)


def test_incoherent_ergotropy_against_fock_space(oscillator):
    problem = oscillator.replace(
        {
            "battery.start": {"coherent": [1.5, 0.5]},
            "charger.start": {"squeezed": 0.5},
            "charger.decay": 0,
            "time.duration": 3,
            "controls": {},
        }
    )
    gaussian = ep.simulate(problem)
    fock = ep.simulate(problem.replace({"method.representation": "full"}))
    assert gaussian.incoherent_ergotropy > 0.01
    assert gaussian.incoherent_ergotropy == pytest.approx(fock.incoherent_ergotropy, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("controls", DRIVES.values(), ids=DRIVES)
def test_krotov_iterates_against_fock_space(oscillator, controls):
    (name,), steps, alpha = controls, 20, 0.3 + 0.2j
    method = {"name": "krotov", "lambda": 0.05, "iterations": 2}
    changes = {
        "controls": controls,
        f"controls.{name}.guess": 0.5,
        "time.steps": steps,
        "time.ramp": 0,
    }
    changes |= {"goal.target": {"coherent": [alpha.real, alpha.imag]}, "method": method}
    problem = oscillator.replace(SMALL | changes)
    result, oracle = ep.optimize(problem), Oracle(problem)

    drift, control = oracle.generators([name])
    target = qutip.tensor(qutip.fock_dm(14, 0), qutip.coherent_dm(14, alpha, method="analytic"))
    values, width = np.full(steps, 0.5), 5 / steps
    for iteration in (1, 2):
        costates = [target.full().ravel("F")]
        for value in values[::-1]:
            costates.insert(
                0, expm_multiply(width * (drift + value * control).conj().T, costates[0])
            )
        state = oracle.start.full().ravel("F")
        for k in range(steps):
            values[k] += np.vdot(costates[k], control @ state).real / 0.05
            state = expm_multiply(width * (drift + values[k] * control), state)
        fidelity = np.vdot(costates[-1], state).real
        assert result.history["value"][iteration] == pytest.approx(fidelity, abs=1e-8)
    assert np.abs(values - 0.5).max() > 0.05
    assert result.pulse[name] == pytest.approx(values, abs=1e-7)


@pytest.mark.parametrize("cells", [1, 3])
def test_temperature_and_drive_separate(oscillator, cells):
    problem = oscillator.replace({"battery.cells": cells, "charger.decay": 0.1})
    pulse = random_pulse(problem)
    cold = ep.simulate(problem.replace({"charger.n_bath": 0}), pulse)
    assert cold.energy == pytest.approx(cold.ergotropy, abs=1e-10)
    assert not cold.ergotropy_is_lower_bound
    for n in (1, 100):
        warm = problem.replace({"charger.n_bath": n})
        driven, idle = ep.simulate(warm, pulse), ep.simulate(warm, np.zeros(30))
        assert driven.ergotropy == pytest.approx(cold.ergotropy, abs=1e-9)
        assert driven.energy == pytest.approx(driven.ergotropy + idle.energy, abs=1e-9)
        assert (
            driven.ergotropy_is_lower_bound
            == (cells > 1)
            == any("Gaussian" in x for x in driven.notes)
        )


def test_the_many_mode_figure_is_a_lower_bound(oscillator):
    changes = {
        "battery.cells": 2,
        "charger.start": "thermal",
        "charger.n_bath": 0.2,
        "time.duration": 4,
    }
    problem = oscillator.replace(changes | {"charger.levels": 7, "battery.levels": 6})
    pulse = random_pulse(problem, 4)
    result, oracle = ep.simulate(problem, pulse), Oracle(problem)
    battery = oracle.final_state(pulse).ptrace([1, 2]).full()
    assert result.ergotropy_is_lower_bound
    assert result.ergotropy + 0.005 < ergotropy(battery, oracle.stored.full())


@pytest.mark.slow
@settings(max_examples=12)
@given(
    damping=st.sampled_from([0, 0.05, 4, 9]),
    g=st.floats(0.05, 0.4),
    detuning=st.floats(-0.2, 0.2),
    budget=st.floats(0.1, 50),
    ramp=st.sampled_from([0, 0.005, 0.2]),
    start=st.sampled_from(["ground", {"coherent": [0.4, -0.7]}]),
    goal=st.sampled_from([{"maximize": "ergotropy"}, {"maximize": "energy"}, {"target": TARGET}]),
)
def test_no_optimiser_beats_the_bound(oscillator, damping, g, detuning, budget, ramp, start, goal):
    problem = oscillator.replace(
        {
            "charger.decay": damping * g,
            "charger.start": start,
            "battery": {"kind": "oscillator", "coupling": g, "frequency": 1 + detuning},
            "time": {"duration": 12, "steps": 120, "ramp": ramp},
            "goal": {"budget": budget, **goal},
        }
    )
    exact = ep.optimize(problem)
    grape = ep.optimize(problem, ep.Method(name="grape", starts=3))
    krotov = ep.optimize(problem, ep.Method(name="krotov", lambda_=0.05, iterations=20))
    name = exact.goal
    for result in (exact, grape, krotov):
        assert result.cost <= budget
        assert result.summary[name] <= result.bound.value * (1 + 1e-9)
        assert result.bound.value <= exact.bound.value * (1 + 1e-7)
    assert exact.proven_optimal == (ramp < 0.1)
    if exact.proven_optimal:
        assert max(grape.summary[name], krotov.summary[name]) <= exact.summary[name] * (1 + 1e-6)
        assert grape.summary[name] == pytest.approx(exact.summary[name], rel=1e-4)
    if ramp == 0:
        assert exact.bound.gap == pytest.approx(0, abs=1e-9)


def test_the_exact_pulse_keeps_its_ramp_and_bandwidth(oscillator):
    problem = oscillator.replace({"time.duration": 8, "time.ramp": 0.1, "goal.budget": 5})
    free = ep.optimize(problem)
    assert np.abs(free.pulse["drive"][[0, -1]]).max() < 1e-3 * np.abs(free.pulse["drive"]).max()
    assert (free.status, free.proven_optimal) == ("converged", False)
    assert "ramp this long" in free.notes[0]
    limited = problem.replace({"controls.drive.bandwidth": 2.0, "time.ramp": 0.005})
    exact, grape = ep.optimize(limited), ep.optimize(limited, "grape")
    assert grape.ergotropy == pytest.approx(exact.ergotropy, rel=1e-4)
    assert exact.ergotropy < exact.bound.value
    assert free.ergotropy < free.bound.value


def test_exact_says_what_it_cannot_do(oscillator, qubit):
    with pytest.raises(ep.InputError, match="Gaussian"):
        ep.optimize(qubit, "exact")
    with pytest.raises(ep.InputError, match="max_amplitude"):
        ep.optimize(oscillator.replace({"controls.drive.max_amplitude": 1}), "exact")
    for goal in ({"at_least": 5, "budget": 1}, {"target": TARGET, "at_least": 0.99}):
        result = ep.optimize(oscillator.replace({"goal": goal}))
        assert (result.status, result.proven_optimal) == ("unreachable", False)


def test_many_quanta_and_many_cells(oscillator):
    small = ep.optimize(oscillator.replace({"goal.at_least": 1}))
    large = ep.optimize(oscillator.replace({"goal.at_least": 10_000, "charger.n_bath": 100}))
    assert large.dimension == small.dimension == 15
    assert large.cost == pytest.approx(10_000 * small.cost, rel=1e-8)
    # Fifty equal cells act as one bright mode, coupled √50 times as strongly.
    short = oscillator.replace({"time": {"duration": 8, "steps": 100}, "goal.budget": 3})
    many = ep.optimize(short.replace({"battery.cells": 50}))
    bright = ep.optimize(short.replace({"battery.coupling": 0.2 * 50**0.5}))
    for name in ("ergotropy", "cell_ergotropy", "collective_ergotropy"):
        assert many.summary[name] == pytest.approx(bright.ergotropy, abs=1e-8)


def test_squeezing_from_the_vacuum(oscillator):
    changes = {"battery.coupling": 0, "charger.decay": 0, "time.duration": 2}
    problem = oscillator.replace(changes | {"controls": {"squeezing": {"frame": "rotating"}}})
    # I = 2Ω gives H = (Ω/2)(A² + A†²), here with ∫Ω dt = 1.1.
    result = ep.simulate(problem, [[0.6, 0], [1.6, 0]])
    assert result.total_energy_change == pytest.approx(np.sinh(1.1) ** 2, abs=1e-9)
    assert result.work_in == pytest.approx(np.sinh(1.1) ** 2, abs=1e-8)
