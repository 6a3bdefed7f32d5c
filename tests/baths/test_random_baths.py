"""Random baths against closed forms, explicit modes, QuTiP and finite differences.

ERGOPULSE_CASES=100 draws so many of each.
"""

import os

import numpy as np
import pytest
import qutip
from systems import bath_oracle as oracle
from systems.builders import fitted_landscape, unknowns_of

import ergopulse as ep
from ergopulse._optimization.spaces.point import Point

pytestmark = pytest.mark.slow

CASES = int(os.environ.get("ERGOPULSE_CASES", 0))
KINDS = ("cold", "hot", "sub-Ohmic", "super-Ohmic", "peaked")
LOWER, OTHER = qutip.destroy(2) & qutip.qeye(2), qutip.qeye(2) & qutip.destroy(2)


def drawn(seed, strongest):
    """A spectrum as text and as a function, its temperature, and edges that resolve it."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    size, cutoff = strongest * random.uniform(0.2, 1), random.uniform(0.7, 3)
    power = {"sub-Ohmic": random.uniform(0.5, 0.9), "super-Ohmic": random.uniform(2, 3)}.get(
        kind, 1
    )
    temperature = {"cold": 0, "hot": random.uniform(2, 4)}.get(kind, random.uniform(0, 0.5))
    edges = np.r_[0, 1e-8, 1e-4, 0.01, np.arange(0.25, 8, 0.25), np.arange(8, 30 * cutoff, 1.5)]
    if kind == "peaked":
        centre, width = random.uniform(0.7, 1.4), 10 ** random.uniform(-3.5, -1.5)
        height = size * 0.3 / width
        text = f"{height!r} * w * exp(-((w - {centre!r})/{width!r})^2)"
        edges = np.union1d([0], centre + width * np.arange(-7, 8))
        return (
            text,
            lambda w: height * w * np.exp(-(((w - centre) / width) ** 2)),
            temperature,
            edges,
        )
    size /= 1 + temperature + 3 * (power > 1)
    text = f"{size!r} * (w/{cutoff!r})^{power!r} * exp(-w/{cutoff!r})"
    return text, lambda w: size * (w / cutoff) ** power * np.exp(-w / cutoff), temperature, edges


@pytest.mark.parametrize("seed", range(CASES or 10))
def test_pure_dephasing(seed):
    text, spectrum, temperature, edges = drawn(seed, 0.8)
    bath = {"operator": "n(q)", "spectrum": text, "temperature": temperature}
    qubit = {"battery": True, "start": {"ket": [1, 1]}}
    result = ep.simulate(ep.Problem(parts={"q": qubit}, baths={"b": bath}, time={"duration": 4}))
    assert result.warnings == [] and result.error_estimate < 3e-5
    for row in (10, 120, -1):
        left = oracle.coherence_left(spectrum, temperature, result.curves["time"][row], edges[1:])
        assert result.curves["ergotropy"][row] == pytest.approx(
            left / 2, abs=result.error_estimate + 1e-9
        )


@pytest.mark.parametrize("seed", range(CASES or 10))
def test_oscillators_against_explicit_modes(seed):
    text, spectrum, temperature, edges = drawn(seed, 0.3)
    is_hermitian = bool(seed // len(KINDS) % 2)
    bath = {"operator": "x(charger)" if is_hermitian else "charger", "spectrum": text}
    problem = ep.Problem(
        charger={"kind": "oscillator"},
        battery={"kind": "oscillator", "coupling": 0.3},
        terms={"push": {"operator": "x(charger)", "strength": 0.7, "shape": 1}},
        baths={"b": bath | {"temperature": temperature}},
        time={"duration": 5},
    )
    result = ep.simulate(problem)
    assert (result.representation, result.warnings) == ("gaussian with memory", [])
    modes = oracle.explicit_modes(spectrum, edges, 8)
    expected = oracle.two_oscillators(modes, temperature, 0.3, 0.7, 5, is_hermitian=is_hermitian)
    found = result.energy, result.bath_coupling_energy, result.heat_lost
    assert result.error_estimate < 1e-5
    assert found == pytest.approx(expected, abs=result.error_estimate + 2e-7)
    assert result.total_energy_change == pytest.approx(result.work_in - result.heat_lost, abs=1e-10)


def two_qubits(bath, **changes):
    """A constant field on a charger that starts excited, and the same for QuTiP."""
    problem = ep.Problem(
        charger={"start": "excited"},
        battery={"coupling": 0.3, "frequency": 1.1, "dephasing": 0.02},
        terms={"push": {"operator": "x(charger)", "strength": 0.25}},
        baths={"b": bath},
        time={"duration": 4},
    ).replace(changes)
    own = LOWER.dag() * LOWER + 1.1 * OTHER.dag() * OTHER
    others = 0.3 * LOWER.dag() * OTHER + 0.25 * LOWER
    jumps = [0.02**0.5 * OTHER.dag() * OTHER]
    return problem, own, own + others + others.dag(), jumps, qutip.basis([2, 2], [1, 0])


@pytest.mark.parametrize("seed", range(CASES or 4))
def test_against_qutips_own_expansions(seed):
    """Its Padé and Matsubara series, of a Drude and of an underdamped bath."""
    random = np.random.default_rng(seed)
    size, width, temperature = random.uniform([0.005, 0.3, 0.7], [0.02, 0.8, 2]).tolist()
    if seed % 2:
        text = f"2 * {4 * size * width / 4!r} * w / ((1.2^2 - w^2)^2 + ({width / 4!r} * w)^2)"
        whole = qutip.UnderDampedEnvironment(temperature, (4 * size) ** 0.5, width / 4, 1.2)
        environment, more = whole.approximate("matsubara", Nk=3), []
    else:
        text = f"4 * {size * width!r} * w / (w^2 + {width**2!r})"
        whole = qutip.DrudeLorentzEnvironment(temperature, size, width)
        environment, delta = whole.approximate("pade", Nk=4, compute_delta=True)
        more = [qutip.system_terminator(LOWER + LOWER.dag(), delta)]
    bath = {"operator": "x(charger)", "spectrum": text, "temperature": temperature}
    problem, _, hamiltonian, jumps, start = two_qubits(bath, **{"method.accuracy": 2e-4})
    result, baths = ep.simulate(problem), [(environment, LOWER + LOWER.dag())]
    state = oracle.heom_state(sum(more, qutip.liouvillian(hamiltonian, jumps)), baths, 5, start, 4)
    assert result.warnings == [] and result.error_estimate < 5e-4
    assert result.energy == pytest.approx(
        qutip.expect(OTHER.dag() * OTHER, state), abs=result.error_estimate + 5e-6
    )


@pytest.mark.parametrize("approximation", ["global", "local"])
@pytest.mark.parametrize("seed", range(CASES or 5))
def test_secular_jumps_against_qutip(seed, approximation):
    temperature = np.random.default_rng(seed).uniform(0, 2) * (seed % 3)
    bath = {"operator": "x(charger) + 0.5*y(battery)", "spectrum": "0.1*w^3*exp(-w)"}
    bath |= {"temperature": temperature, "approximation": approximation}
    problem, own, hamiltonian, jumps, start = two_qubits(bath)
    operator = LOWER + LOWER.dag() + 0.5j * (OTHER - OTHER.dag())
    reference = own if approximation == "local" else hamiltonian
    jumps += oracle.secular_jumps(
        reference, operator, lambda w: 0.1 * w**3 * np.exp(-w), temperature
    )
    state = qutip.mesolve(hamiltonian, start, [0, 4], jumps, options=oracle.OPTIONS).states[-1]
    expected = qutip.expect(OTHER.dag() * OTHER, state)
    assert ep.simulate(problem).energy == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(CASES or 10))
def test_gradients_against_finite_differences(seed):
    text, _, temperature, _ = drawn(seed, 0.1)
    random, kind = np.random.default_rng(seed), "oscillator" if seed % 3 == 2 else "qubit"
    bath = {
        "operator": str(random.choice(["x(charger)", "charger", "x(battery)"])),
        "spectrum": text,
    }
    bath |= {"temperature": temperature, "approximation": "global" if seed % 4 == 3 else "none"}
    problem = ep.Problem(
        charger={"kind": kind, "decay": 0.02},
        battery={"kind": kind, "coupling": 0.4, "cells": 1 + seed % 2},
        controls={"drive": {"strength": 0.5}, "detuning": {}},
        baths={"b": bath},
        time={"duration": 4, "steps": 20, "hold": 1},
        goal={"after_hold": bool(seed % 2), "maximize": "energy"},
    )
    pulse, way = random.normal(size=(2, 20, 2))
    landscape = fitted_landscape(unknowns_of(problem), Point(pulse))
    ahead, behind = (landscape.value(pulse + step * way) for step in (1e-5, -1e-5))
    slope = np.vdot(landscape.value_and_gradient(pulse)[1], way)
    assert slope == pytest.approx((ahead - behind) / 2e-5, rel=1e-5, abs=1e-7)
