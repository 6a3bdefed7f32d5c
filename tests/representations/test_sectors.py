"""Sectors of a conserved number of excitations, against closed forms and the full space."""

import numpy as np
import pytest
import qutip
from scipy.linalg import eigh_tridiagonal, expm
from systems.builders import landscape, space_of

import ergopulse as ep
from ergopulse._problem.problem import resolve
from ergopulse._representations.bases import battery_spectrum
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._simulation.simulator import TruncatedModel

pytestmark = pytest.mark.usefixtures("brief_rival")

FIGURES = ("energy", "ergotropy", "cell_ergotropy", "entropy", "incoherent_ergotropy")


def chain(start, battery, strength=1.0, duration=20, **more):
    hopping = {"operator": "dag(s[j]) * s[k] + h.c.", "over": "chain", "strength": strength}
    return ep.Problem(
        parts={"s": {"count": len(start), "start": start, "battery": list(battery), **more}},
        terms={"hopping": hopping},
        time={"duration": duration},
    )


def cavity(photons, cells, **charger):
    return ep.Problem(
        charger={"kind": "oscillator", "start": {"fock": photons}, **charger},
        battery={"cells": cells, "coupling": 0.1 / cells**0.5},
        time={"duration": 8},
    )


def test_a_chain_of_30_needs_30_states():
    problem = chain(["excited"] + ["ground"] * 29, [29], [0.8, 1] * 14 + [0.8])
    result = ep.simulate(problem)
    assert result.energy == pytest.approx(0.01097829, abs=5e-9)
    assert result.representation.endswith("ket in the sector of 1 excitation")
    assert result.cutoff is None
    assert "sector of 1 excitation, at most 30 states" in ep.describe(problem)


@pytest.mark.parametrize("is_hole", [False, True])
def test_one_excitation_or_hole_in_a_chain_of_70(is_hole):
    first, rest = ("ground", "excited") if is_hole else ("excited", "ground")
    result = ep.simulate(chain([first] + [rest] * 69, range(35, 70)))
    weights = np.abs(expm(-20j * (np.eye(70, k=1) + np.eye(70, k=-1)))[35:, 0]) ** 2
    moved = weights.sum()
    energy = 35 - moved if is_hole else moved
    assert result.energy == pytest.approx(energy, abs=1e-9)
    assert result.ergotropy == pytest.approx(energy - min(moved, 1 - moved), abs=1e-9)
    cells = 1 - weights if is_hole else weights
    assert result.cell_curves["energy"][-1] == pytest.approx(cells, abs=1e-9)


def test_a_long_chain_with_its_links_stored():
    problem = chain(["excited"] + ["ground"] * 39, range(1, 40), 0.1)
    result = ep.simulate(problem.replace({"terms.hopping.stored": True}))
    one = np.eye(40) + 0.1 * (np.eye(40, k=1) + np.eye(40, k=-1))
    ket = expm(-20j * one)[1:, 0]
    energy, moved = np.vdot(ket, one[1:, 1:] @ ket).real, np.vdot(ket, ket).real
    levels, modes = np.linalg.eigh(one[1:, 1:])
    assert result.ergotropy == pytest.approx(energy - min(moved, 1 - moved) * levels[0], abs=1e-9)
    weights = np.sort([1 - moved, *np.abs(ket @ modes) ** 2])[::-1]
    assert result.incoherent_ergotropy == pytest.approx(energy - weights[1:] @ levels, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_lowest_levels_from_few_excitations(seed):
    random = np.random.default_rng(seed)
    over, count, scale = ("all", 44, 0.004) if seed % 2 else ("ring", 10, 0.12)
    operators = {"hopping": "dag(s[j]) * s[k] + h.c.", "pairs": "n(s[j]) * n(s[k])"}
    terms = {
        name: {"operator": text, "over": over, "stored": True, "strength": random.normal(0, scale)}
        for name, text in operators.items()
    }
    parts = {"s": {"count": count, "battery": True}}
    network = resolve(ep.Problem(parts=parts, terms=terms, time={"duration": 1})).network
    expected = battery_spectrum._up_to(None, network, Cutoffs(), count + 3)
    found = battery_spectrum._from_few_excitations(network, count + 3, 2**40)
    assert found.levels == pytest.approx(expected.levels, abs=1e-10)
    assert found.counts[:-1] == pytest.approx(expected.counts[:-1])


def test_tavis_cummings_with_400_cells():
    n = np.arange(count := 400)
    levels, kets = eigh_tridiagonal(np.zeros(count + 1), 0.005 * (count - n) * np.sqrt(n + 1))
    weights = np.abs(kets @ (np.exp(-8j * levels) * kets[0])) ** 2
    energy, ranked = weights @ np.arange(count + 1), np.sort(weights)[::-1]
    result = ep.simulate(cavity(count, count))
    assert result.energy == pytest.approx(energy, abs=1e-8)
    assert result.ergotropy == pytest.approx(energy - (1 - ranked[0]), abs=1e-8)
    passive = ranked @ np.arange(count + 1)
    assert result.collective_ergotropy == pytest.approx(energy - passive, abs=1e-8)
    assert result.energy_variance == pytest.approx(weights @ np.arange(401) ** 2 - energy**2)
    assert result.dimension <= 2 * (count + 1)


@pytest.mark.parametrize(
    "problem",
    [
        cavity(3, 4),
        cavity(3, 4, decay=0.1).replace({"battery.dephasing": 0.1, "battery.links": "none"}),
        chain(["excited", "ground"] * 3, [2, 3, 4], decay=0.1),
    ],
)
def test_sizes_are_counted_as_they_are_built(problem):
    model, operators = TruncatedModel.first(resolve(problem)), space_of(problem).operators
    size = model.size(stored=True)
    assert not model.in_use()
    assert size.states == operators.size
    assert size.coordinates == np.sum(np.bincount(operators.joint.block_labels()) ** 2)


@pytest.mark.parametrize(
    "change",
    [
        {"charger.n_bath": 0.1},
        {"charger.start": {"coherent": [0.5, 0]}},
        {"controls.drive": {}},
        {"jumps.displaced": {"operator": "charger + 0.3", "rate": 0.1}},
        {"terms.field": {"operator": "x(battery)", "strength": 0.1, "stored": "only"}},
        {"method.representation": "full"},
    ],
)
def test_what_changes_the_number_rules_sectors_out(change):
    problem = cavity(2, 2, decay=0.1)
    assert "sectors of 0 to 2" in ep.describe(problem)
    assert "sector" not in ep.describe(problem.replace(change))


def test_the_passive_state_may_need_levels_beyond_the_sectors():
    problem = cavity(1, 2).replace(
        {
            "battery.kind": "oscillator",
            "battery.frequency": [1, 0.1],
            "battery.coupling": 0.5,
            "battery.dephasing": 0.5,
        }
    )
    result = ep.simulate(problem)
    assert "sector" in result.representation
    weights = np.linalg.eigvalsh(result.state().matrix)[::-1][:3]
    passive = weights @ [0, 0.1, 0.2] / 0.55
    assert result.ergotropy == pytest.approx(result.energy - passive, abs=1e-9)


def test_too_few_levels_of_the_users_still_draw_a_warning():
    problem = cavity(0, 3, levels=2).replace({"battery.start": "excited", "battery.coupling": 0.2})
    with pytest.warns(ep.AccuracyWarning, match="2 levels in charger"):
        ep.simulate(problem)


def test_the_state_and_qutip_agree_with_sectors():
    problem = cavity(2, 3, decay=0.1).replace({"observables.x": "x(charger) + x(battery)^2"})
    result, system = ep.simulate(problem), ep.to_qutip(problem)
    state = qutip.mesolve(
        system.hamiltonian, system.start, system.times, system.jumps, options=system.options
    ).final_state
    assert result.state().matrix == pytest.approx(state.ptrace(system.battery).full(), abs=1e-8)


@pytest.mark.parametrize("battery", [[0], [5], [2, 3, 4], [1, 2, 3, 4, 5], range(6)])
@pytest.mark.parametrize("rest", ["ground", "excited"])
def test_a_superposition_of_sectors_has_the_figures_and_gradients_of_the_full_space(battery, rest):
    problem = chain([{"ket": [1, "1j"]}] * 2 + [rest] * 4, battery, duration=2).replace(
        {"controls.tune.operator": "n(s[2])", "time.steps": 4}
    )
    values = np.random.default_rng(0).normal(size=(4, 1))
    assert "sectors" in space_of(problem).name
    for figure in ("ergotropy", "cell_ergotropy", "collective_ergotropy"):
        problem = problem.replace({"goal.maximize": figure})
        found, full = map(landscape, (problem, problem.replace({"method.representation": "full"})))
        value, gradient = full.value_and_gradient(values)
        assert found.value(values) == pytest.approx(value, abs=1e-9)
        assert found.value_and_gradient(values)[1] == pytest.approx(gradient, abs=1e-7)


@pytest.mark.parametrize("first", ["excited", {"ket": [1, 1]}])
def test_low_rank_in_sectors(monkeypatch, first):
    problem = chain([first] * 2 + ["ground"] * 3, range(2, 5), duration=1, decay=0.01)
    exact = ep.simulate(problem)
    monkeypatch.setattr(
        "ergopulse._simulation.convergence.reach.Reach.is_slow",
        lambda self, truncated: not truncated.cutoffs.rank,
    )
    monkeypatch.setattr(
        "ergopulse._simulation.convergence.reach.propagation_seconds",
        lambda truncated, pulse: 1 if truncated.cutoffs.rank else 100,
    )
    low = ep.simulate(problem)
    assert "low rank in the sectors" in low.representation
    for name in (*FIGURES, "collective_ergotropy"):
        assert low.summary[name] == pytest.approx(exact.summary[name], abs=1e-5)


@pytest.mark.parametrize("method", ["grape", "krotov"])
def test_a_search_in_sectors_finds_what_it_does_in_the_full_space(method):
    problem = cavity(2, 3, frequency=1.3).replace(
        {
            "controls.tune": {"operator": "n(charger)", "guess": -0.1, "max_amplitude": 0.5},
            "goal.maximize": "collective_ergotropy",
            "time.steps": 20,
            "method": {"name": method, "iterations": 4}
            | ({"starts": 1} if method == "grape" else {"lambda": 1}),
        }
    )
    found = ep.optimize(problem)
    full = ep.optimize(problem.replace({"method.representation": "full"}))
    assert "sector" in found.representation
    assert found.pulse.values == pytest.approx(full.pulse.values, abs=1e-5)
    assert found.collective_ergotropy > found.baseline.collective_ergotropy + 0.1
