"""Batteries beyond the paper's star."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from systems.builders import random_pulse, space_of
from systems.closed_forms import EXCITED, X, lone_qubit
from systems.oracle import Oracle, assert_confirmed, ergotropy

import ergopulse as ep
from ergopulse._propagation.liouvillian.propagator import Propagator

pytestmark = pytest.mark.usefixtures("brief_rival")

NOISE = {"battery.decay": 0.03, "battery.dephasing": 0.05, "battery.n_bath": 0.4}
CAVITY = {"charger.kind": "oscillator", "charger.levels": 6}
MODELS = {
    "unequal": {
        "battery.cells": 3,
        "battery.coupling": [0.1, 0.2, -0.3],
        "battery.frequency": [0.9, 1, 1.2],
    },
    "chain": {"battery.cells": 3, "battery.links": "chain", "battery.link_coupling": 0.1},
    "ring": {"battery.cells": 4, "battery.links": "ring", "battery.link_coupling": -0.1},
    "all": {"battery.cells": 3, "battery.links": "all", "battery.link_coupling": 0.1},
    "pairs": {"battery.cells": 3, "battery.links": [[2, 0]], "battery.link_coupling": 0.3, **NOISE},
    "links counted": {
        "battery.cells": 3,
        "battery.links": "chain",
        "battery.link_coupling": 0.9,
        "battery.count_links": True,
    },
    "noisy cells": {"battery.cells": 4, **NOISE},
    "thermal cells": {"battery.cells": 3, "battery.start": "thermal", "battery.n_bath": 0.6},
    "closed": {"battery.cells": 3, "charger.decay": 0},
    "Tavis-Cummings": {**CAVITY, "battery.cells": 2, "charger.start": {"coherent": [0.5, 0.5]}},
    "Dicke": {
        **CAVITY,
        "battery.cells": 3,
        "battery.counter_rotating": True,
        "charger.start": {"fock": 2},
    },
    "closed Dicke": {
        **CAVITY,
        "battery.cells": 2,
        "battery.counter_rotating": True,
        "charger.start": {"squeezed": 0.3},
        "charger.decay": 0,
    },
    "oscillator cell": {
        "battery.kind": "oscillator",
        "battery.levels": 6,
        "battery.dephasing": 0.01,
    },
    "transmons": {
        f"{side}.{key}": value
        for side in ("charger", "battery")
        for key, value in {"kind": "transmon", "levels": 3, "anharmonicity": -0.2}.items()
    },
    "all controls": {
        **CAVITY,
        "controls": {
            name: {"strength": 0.4} for name in ("drive", "squeezing", "coupling", "detuning")
        },
    },
    "carrier": {
        "controls.drive.frame": "rotating",
        "controls.drive.carrier": 0.9,
        "battery.cells": 2,
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("changes", MODELS.values(), ids=MODELS)
@pytest.mark.filterwarnings("ignore::ergopulse.AccuracyWarning")  # both sides have the same cutoff
@pytest.mark.usefixtures("same_levels_as_the_oracle")
def test_against_the_full_space(qubit, changes):
    problem = qubit.replace(changes)
    result = ep.simulate(problem, random_pulse(problem))
    assert_confirmed(result, 1e-9)
    assert result.work_in - result.heat_lost == pytest.approx(result.total_energy_change, abs=1e-8)


@pytest.mark.slow
@given(
    cells=st.integers(1, 4),
    decay=st.sampled_from([0, 0.08]),
    noise=st.sampled_from([{}, NOISE, {"battery.dephasing": 0.1}]),
    start=st.sampled_from(["ground", "excited", "thermal"]),
    links=st.sampled_from(["none", "all"]),
    counter_rotating=st.booleans(),
    frequency=st.floats(0.7, 1.3),
    seed=st.integers(0, 999),
)
def test_qubit_representations_agree(
    qubit, cells, decay, noise, start, links, counter_rotating, frequency, seed
):
    battery = {
        "cells": cells,
        "start": start,
        "links": links,
        "link_coupling": 0.07,
        "coupling": 0.2,
    }
    battery |= {"counter_rotating": counter_rotating, "frequency": frequency}
    problem = qubit.replace(
        {"charger.decay": decay, "battery": battery, "time.duration": 5, "time.steps": 5, **noise}
    )
    pulse = random_pulse(problem, 8, seed)
    results = [
        ep.simulate(problem.replace({"method.representation": name}), pulse)
        for name in ("auto", "blocks", "full")
    ]
    for name in (
        "energy",
        "ergotropy",
        "cell_ergotropy",
        "collective_ergotropy",
        "fidelity",
        "work_in",
        "incoherent_ergotropy",
        "energy_variance",
        "peak_power",
    ):
        values = [result.summary[name] for result in results]
        assert max(values) - min(values) <= 1e-9, name
    for result in results:
        curves = result.curves
        assert np.all(curves["collective_ergotropy"] <= curves["ergotropy"] + 1e-9)
        assert np.all(curves["cell_ergotropy"] <= curves["ergotropy"] + 1e-9)
        assert np.all((curves["ergotropy"] >= 0) & (curves["ergotropy"] <= curves["energy"] + 1e-9))


@pytest.mark.slow
@settings(max_examples=8)
@given(st.floats(0.8, 1.2), st.floats(-0.1, 0.1), st.booleans(), st.integers(0, 999))
def test_gaussian_networks_agree_with_fock_space(oscillator, frequency, link, counted, seed):
    battery = {
        "kind": "oscillator",
        "cells": 2,
        "coupling": [0.2, 0.1],
        "frequency": [1, frequency],
    }
    battery |= {"links": "chain", "link_coupling": link, "count_links": counted}
    changes = {"battery": battery, "charger.decay": 0, "time": {"duration": 2, "steps": 4}}
    problem = oscillator.replace(changes)
    pulse = random_pulse(problem, 4, seed)
    fock = problem.replace(
        {"method.representation": "full", "charger.levels": 8, "battery.levels": 6}
    )
    gaussian, full = ep.simulate(problem, pulse), ep.simulate(fock, pulse)
    assert (gaussian.representation, full.representation) == ("gaussian", "full ket")
    for name in ("energy", "ergotropy", "cell_ergotropy", "energy_variance", "work_in"):
        assert gaussian.summary[name] == pytest.approx(full.summary[name], abs=1e-9)


def test_a_representation_that_is_not_exact_is_refused(qubit):
    with pytest.raises(ep.InputError, match="not exact"):
        ep.simulate(
            qubit.replace({"battery.cells": 2, **NOISE, "method.representation": "symmetric"})
        )


def test_a_cavity_full_of_photons():
    result = ep.simulate(
        ep.Problem(
            charger={"kind": "oscillator", "start": {"fock": 8}},
            battery={"cells": 8, "coupling": 0.2},
            time={"duration": "1/(g*sqrt(8))"},
        )
    )
    figures = (result.energy, result.ergotropy, result.collective_ergotropy, result.cell_ergotropy)
    assert figures == pytest.approx((4.709482, 4.105144, 3.669727, 1.418964), abs=5e-7)
    assert (result.cost, result.cutoff.error) == (0, pytest.approx(0, abs=1e-10))


def test_a_dephased_charger_at_long_times(qubit):
    result = ep.simulate(qubit.replace({"charger": {"dephasing": 0.5}, "time.duration": 3000}))
    assert result.energy == pytest.approx(0.5, abs=1e-8)
    assert result.ergotropy == pytest.approx(0.5 * 0.2 / (0.2**2 + 4 * 0.5**2), abs=1e-8)


def test_a_squeezed_oscillator_of_the_users_own():
    b = qutip.destroy(120)
    model = ep.Model(
        drift=0 * b,
        controls={"pump": (b * b + b.dag() * b.dag()) / 2},
        start=qutip.basis(120, 0),
        battery=0,
        battery_hamiltonian=b.dag() * b,
    )
    result = ep.simulate(ep.Problem(model=model, time={"duration": 2}), [0.3, 0.5])
    assert (result.energy, result.ergotropy) == pytest.approx([np.sinh(0.8) ** 2] * 2, abs=1e-9)


def test_the_baseline_with_counter_rotating_terms(qubit):
    problem = qubit.replace({"battery.counter_rotating": True})
    oracle = Oracle(problem)
    a = oracle.lower[0]
    drive = [[0.5 * a.dag(), lambda t: np.exp(-1j * t)], [0.5 * a, lambda t: np.exp(1j * t)]]
    options = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6}
    state = qutip.mesolve(
        [oracle.free, *drive], oracle.start, [0, 5 * np.pi], oracle.jumps, options=options
    ).final_state
    assert ep.simulate(problem).ergotropy == pytest.approx(
        ergotropy(state.ptrace(1).full(), EXCITED), abs=1e-8
    )


def test_self_discharge_during_the_hold(qubit):
    problem = qubit.replace({"battery.cells": 3, "battery.decay": 0.02})
    pulse = random_pulse(problem)
    held = ep.simulate(problem.replace({"time.hold": 25}), pulse)
    assert held.energy == pytest.approx(ep.simulate(problem, pulse).energy, abs=1e-12)
    assert held.after_hold.energy == pytest.approx(held.energy * np.exp(-0.02 * 25), abs=1e-9)
    assert held.curves["time"][-1] == pytest.approx(pulse.duration + 25)
    assert held.plot().axes[0].get_xlim()[1] == pytest.approx(pulse.duration + 25)


def test_with_no_drive_the_baseline_is_the_constant_coupling(qubit):
    problem = qubit.replace(
        {
            "charger": {"start": "excited"},
            "time.duration": 4,
            "controls": {"coupling": {"strength": 2}},
        }
    )
    result = ep.simulate(problem)
    assert (result.energy, result.cost) == pytest.approx((np.sin(0.8) ** 2, 1.0))


def test_the_cutoff_is_chosen_and_checked(qubit):
    problem = qubit.replace(
        {"charger.kind": "oscillator", "controls.drive.strength": 0.1, "time.steps": 100}
    )
    result = ep.simulate(problem, random_pulse(problem, 12, size=3))
    assert result.cutoff.error < 1e-9
    assert_confirmed(result, problem=problem.replace({"charger.levels": result.cutoff.charger + 8}))


@pytest.mark.slow
@pytest.mark.parametrize("cells", [30, 1000])
def test_a_problem_too_large_is_refused_with_advice(qubit, cells):
    problem = qubit.replace(
        {"battery.cells": cells, "battery.links": "chain", "battery.link_coupling": 0.1}
        | {"battery.start": "excited"}
    )
    for run in (ep.simulate, ep.optimize):
        with pytest.raises(ep.InputError, match=r"too large.*coordinates.*GB.*fewer cells"):
            run(problem)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"battery.cells": 12, "battery.decay": 0.005, "time.steps": 100},
        {
            "battery.cells": 6,
            "battery.links": "ring",
            "battery.link_coupling": 0.05,
            "time.steps": 40,
            "method.iterations": 10,
        },
    ],
    ids=["12 decaying cells", "6 linked cells"],
)
def test_large_batteries_beat_their_baselines(qubit, changes):
    result = ep.optimize(qubit.replace({"method": {"starts": 1, "iterations": 20}, **changes}))
    assert result.cost <= result.baseline.cost
    assert result.ergotropy > result.baseline.ergotropy


@pytest.fixture(scope="module")
def own_model():
    """Two cells around a charger, so that the battery's subsystems are not the last ones."""
    left, charger, right = (qutip.expand_operator(qutip.destroy(2), [2, 2, 2], k) for k in range(3))
    exchange = 0.2 * charger.dag() * (left + right)
    two = qutip.tensor(qutip.num(2), qutip.qeye(2)) + qutip.tensor(qutip.qeye(2), qutip.num(2))
    model = ep.Model(
        drift=sum(b.dag() * b for b in (left, charger, right)) + exchange + exchange.dag(),
        controls={"drive": -(charger + charger.dag())},
        jumps=[0.05**0.5 * charger],
        start=qutip.basis([2, 2, 2], [0, 0, 0]),
        battery=[0, 2],
        battery_hamiltonian=two - 1,
    )
    return ep.Problem(
        model=model,
        time=ep.Time(duration=5 * np.pi, steps=200),
        controls={"drive": ep.Control(strength=0.5)},
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["krotov", "grape"])
@pytest.mark.parametrize(
    "figure", ["fidelity", "energy", "ergotropy", "cell_ergotropy", "collective_ergotropy"]
)
def test_the_users_own_model_equals_the_built_in_one(qubit, own_model, method, figure):
    changes = {
        "goal": {"maximize": figure, "budget": 8},
        "method": {"name": method, "iterations": 60},
    }
    result = ep.optimize(
        own_model.replace(changes | ({"method.starts": 2} if method == "grape" else {}))
    )
    built_in = ep.simulate(qubit.replace({"battery.cells": 2}), result.pulse)
    assert result.summary[figure] == pytest.approx(built_in.summary[figure], abs=1e-9)
    assert result.summary[figure] > (0.6 if figure == "fidelity" else 1.3)


def test_the_users_own_model_is_stored_whole(own_model, tmp_path):
    result = ep.optimize(own_model, ep.Method(name="krotov", iterations=2), output=tmp_path)
    stored = ep.load_result(tmp_path)
    assert stored.problem == result.problem
    assert ep.simulate(stored.problem, tmp_path / "pulse.csv").ergotropy == result.ergotropy


@pytest.mark.parametrize("kind", ["ladder", "gaussian", "own", "baseline", "rotating"])
def test_back_to_qutip(qubit, oscillator, own_model, kind):
    problem = {
        "gaussian": oscillator.replace({"charger.n_bath": 0.1, "time.duration": 4}),
        "own": own_model,
        "rotating": qubit.replace({"controls.drive.frame": "rotating", "battery.frequency": 1.2}),
    }.get(kind, qubit.replace({"battery.cells": 2}))
    pulse = None if kind == "baseline" else random_pulse(problem, 12)
    system = ep.to_qutip(problem, pulse)
    states = qutip.mesolve(
        system.hamiltonian, system.start, system.times, system.jumps, options=system.options
    ).states
    work = ep.ergotropy(states[-1].ptrace(system.battery), system.battery_hamiltonian)
    assert work == pytest.approx(
        ep.simulate(problem, pulse).ergotropy, abs=2e-7 if kind == "gaussian" else 1e-8
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"controls": {"x": [[0, 1], [0, 0]]}}, r"controls\['x'\]: expected a Hermitian"),
        ({"controls": {"x": np.eye(3)}}, r"controls\['x'\]: expected shape \(2, 2\)"),
        ({"controls": {"=cmd()": X}}, "controls: .* cannot head a column"),
        ({"drift": [[0, 1j], [1j, 0]]}, "drift: expected a Hermitian"),
        ({"drift": [[np.nan, 0], [0, 0]]}, "drift: expected finite"),
        ({"drift": "sigma_z"}, "drift: expected a matrix"),
        ({"jumps": [np.eye(2), np.ones((2, 3))]}, r"jumps\[1\]: expected shape"),
        ({"start": [1, 1]}, "start: expected a normalised"),
        ({"start": np.diag([1.5, -0.5])}, "start: expected a state"),
        ({"start": [1, 0, 0]}, "start: expected dimension 2"),
        ({"battery_hamiltonian": np.eye(4)}, "battery_hamiltonian: expected shape"),
        ({"dims": [2, 2]}, "dims: expected a product of 2"),
    ],
)
def test_wrong_operators_are_refused_by_name(model, message):
    with pytest.raises(ep.InputError, match=message):
        lone_qubit(**{"controls": {"x": X}, **model})


@given(st.integers(1, 3), st.floats(0, 2), st.floats(0.1, 10), st.integers(0, 999))
def test_states_keep_their_trace_and_stay_positive(qubit, cells, n_bath, size, seed):
    problem = qubit.replace({"battery.cells": cells, "charger.n_bath": n_bath, **NOISE})
    pulse, space = random_pulse(problem, 10, seed, size), space_of(problem)
    final = Propagator(space.system, pulse.edges).final_state(pulse.values)
    sectors = space.operators.inner.sizes
    blocks = np.split(space.battery_blocks(final[None])[0], np.cumsum(np.square(sectors))[:-1])
    weights = np.concatenate(
        [np.linalg.eigvalsh(b.reshape(n, n)) for b, n in zip(blocks, sectors, strict=True)]
    )
    assert weights.sum() == pytest.approx(1, abs=1e-10)
    assert weights.min() > -1e-10


def test_the_cutoff_covers_the_hold_and_the_work(qubit):
    cell = {"kind": "oscillator", "coupling": 0.2, "decay": 1e-3, "n_bath": 2}
    time = {"duration": 2, "hold": 2000}
    held = ep.simulate(ep.Problem(charger={"start": "excited"}, battery=cell, time=time))
    assert held.after_hold.energy == pytest.approx(2 + (held.energy - 2) * np.exp(-2), abs=1e-8)
    changes = {"charger": {"kind": "oscillator"}, "battery.coupling": 0, "time.duration": 6}
    assert ep.simulate(qubit.replace(changes)).work_in == pytest.approx((0.5 * 6) ** 2, rel=1e-8)
