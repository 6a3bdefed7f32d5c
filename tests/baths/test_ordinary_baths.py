"""Textbook baths, band edges and narrow peaks, for long times and away from the bare frequency."""

import os
from itertools import product

import numpy as np
import pytest
import qutip
from qutip.solver.heom import HEOMSolver
from systems import bath_oracle as oracle

import ergopulse as ep

CASES = int(os.environ.get("ERGOPULSE_CASES", 0))
EXCITED, PLUS, KET = ({"start": start} for start in ("excited", {"ket": [1, 1]}, {"ket": [3, 4]}))
FAR_PEAK = "0.02*w*exp(-w^2) + 0.004*exp(-((w-9)/0.01)^2)"


def coherent(amplitude):
    return {"kind": "oscillator", "start": {"coherent": [amplitude, 0]}}


def alone(part, operator, spectrum, duration, *, shift=0, accuracy=None, **bath):
    return ep.Problem(
        parts={"b": part | {"battery": True}},
        terms={"shift": {"operator": "n(b)", "strength": shift}} if shift else {},
        baths={"line": {"operator": operator, "spectrum": spectrum, **bath}},
        time={"duration": duration},
        method={"accuracy": accuracy},
    )


def assert_right(result, name, value, known_to, stated):
    assert result.warnings == [] and result.error_estimate < stated
    assert result.summary[name] == pytest.approx(value, abs=known_to + result.error_estimate)


def test_a_fit_holds_between_its_samples_for_an_oscillator():
    problem = alone(coherent(1), "b", 0.002, 2000, shift=0.3, band=[0.8, 1.3], accuracy=1e-4)
    assert_right(ep.simulate(problem), "energy", 0.736682, 1e-6, 1e-4)


def test_a_fit_holds_between_its_samples_for_a_qubit():
    result = ep.simulate(alone(EXCITED, "b", 1, 300, band=[1.1, 1.6]))
    assert_right(result, "ergotropy", 0.128331, 1e-6, 3e-5)


def test_a_fit_holds_where_a_term_moves_the_line():
    result = ep.simulate(alone(KET, "b", FAR_PEAK, 100, shift=8, accuracy=1e-3))
    assert_right(result, "heat_lost", 0.601660, 1e-6, 1e-3)


def test_a_fit_holds_where_a_pulse_moves_the_line():
    control = {"controls.shift": {"operator": "n(b)", "baseline": 0}, "time.ramp": 0}
    problem = alone(KET, "b", FAR_PEAK, 100, accuracy=1e-3).replace(control)
    assert_right(ep.simulate(problem, np.full(4, 8.0)), "heat_lost", 0.601660, 1e-6, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "exponent",
    [
        "(log(w/1.07)/0.0002)^2",
        "(w/1.07 + 1.07/w - 2)/0.0002^2",
        "2*(cosh(log(w/1.07)) - 1)/0.0002^2",
    ],
)
def test_a_narrow_peak_is_seen_however_it_is_written(exponent):
    problem = alone(coherent(2), "b", f"3*exp(-{exponent}) + 0.01*w*exp(-w^2)", 50)
    assert_right(ep.simulate(problem), "energy", 2.947713, 1e-6, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "name", "value", "known_to"),
    [
        (alone(EXCITED, "x(b)", "0.4*w/(w^2+4)", 50, temperature=2.02), "energy", 0.38044, 1e-5),
        (
            alone(PLUS, "z(b)/2", "0.08*pi*w*exp(-w/5)", 200, accuracy=1e-4),
            "ergotropy",
            0.379289,
            1e-6,
        ),
        (alone(EXCITED, "x(b)", "0.004*w/(w^2+1)", 300, temperature=0.7), "energy", 0.49776, 1e-5),
        (
            alone(PLUS, "z(b)", "0.005*w/(w^2+0.0025)", 10, temperature=1 / 0.95, accuracy=1e-3),
            "ergotropy",
            6.3e-5,
            1e-6,
        ),
        (
            alone(EXCITED, "b", "0.3*sqrt(w-1)/w", 20, band=[1, np.inf], accuracy=1e-3),
            "energy",
            0.770124,
            1e-6,
        ),
    ],
    ids=["warm Drude", "cold Ohmic", "weak Drude", "slow Drude", "band edge"],
)
def test_a_textbook_bath(problem, name, value, known_to):
    assert_right(ep.simulate(problem), name, value, known_to, problem.method.accuracy or 1e-5)


@pytest.mark.parametrize("seed", range(CASES or 6))
def test_one_excitation_in_a_band_against_explicit_modes(seed):
    """With the line inside the band, at its edge or in the gap, and for up to 500 radians."""
    random = np.random.default_rng(seed)
    low, width = random.uniform(0.5, 1.3), 10 ** random.uniform(-1.5, 0)
    rate, duration = 10 ** random.uniform(-3, -0.5), 10 ** random.uniform(0.5, 2.7)
    power, shift = seed % 3, random.uniform(-0.3, 0.3)
    text = f"{rate!r} * ((w - {low!r})/{width!r})^{power}"
    part = coherent(1) if seed % 2 else EXCITED
    problem = alone(part, "b", text, duration, shift=shift, band=[low, low + width], accuracy=1e-4)
    edges = np.linspace(low, low + width, 3 + int(width * duration / 8))
    modes = oracle.explicit_modes(lambda w: rate * ((w - low) / width) ** power, edges)
    result = ep.simulate(problem)
    left = oracle.survival(modes, 1 + shift, result.curves["time"])
    assert result.warnings == [] and result.error_estimate < 1e-4
    assert result.curves["energy"] == pytest.approx(left, abs=result.error_estimate + 1e-9)


@pytest.mark.parametrize("rows", [11, 10_001])
def test_a_table_of_any_length_gives_what_its_formula_does(rows):
    frequencies = np.linspace(0, 5, rows)
    table = np.column_stack([frequencies, 0.02 * (2.5 - np.abs(frequencies - 2.5))])
    from_table, from_formula = (
        ep.simulate(alone(EXCITED, "b", spectrum, 100, band=[0, 5], accuracy=1e-4))
        for spectrum in (table, "0.02 * (2.5 - abs(w - 2.5))")
    )
    assert_right(from_table, "energy", from_formula.energy, from_formula.error_estimate, 1e-4)


@pytest.mark.parametrize(("hertz", "strength"), [*product([10, 5e9], [0.02]), (10, 0)])
def test_the_export_keeps_a_bath_of_any_frequency(hertz, strength):
    spectrum = f"{strength} * w * exp(-w/({2 * hertz} Hz))"
    qubit = EXCITED | {"frequency": f"{hertz} Hz"}
    problem = alone(qubit, "x(b)", spectrum, f"{2 / hertz} s", accuracy=1e-3)
    system, result = ep.to_qutip(problem), ep.simulate(problem)
    options = system.options | {"progress_bar": "", "atol": 1e-9, "rtol": 1e-8}
    liouvillian = qutip.liouvillian(system.hamiltonian, system.jumps)
    solver = HEOMSolver(liouvillian, system.baths, system.depth, options=options)
    state = solver.run(qutip.ket2dm(system.start), system.times[[0, -1]]).states[-1]
    energy = qutip.expect(system.battery_hamiltonian, state)
    assert energy == pytest.approx(result.energy, abs=2 * result.error_estimate + 1e-7)
    assert (result.energy < 0.9) == bool(strength)
