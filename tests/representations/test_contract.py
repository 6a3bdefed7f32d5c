"""Every listed figure in every representation: against an oracle, within the error that the result
states, and with a gradient that a finite difference confirms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from systems.builders import random_pulse
from systems.figure_oracle import LORENTZIAN, FigureOracle

import ergopulse as ep
from ergopulse._figures.catalogue import CURVES, FIGURES
from ergopulse._goals.figures import goal_figure
from ergopulse._problem.problem import resolve
from ergopulse._representations.factory import first_cutoffs, represent
from ergopulse._representations.hilbert import kets
from ergopulse._representations.reductions import sizes
from ergopulse._setup.kinds import REPRESENTATIONS
from ergopulse._simulation.convergence import reach

STEPS = 3
# The estimate leaves out round-off, which the manual puts at this.
ROUND_OFF = 1e-8
QUBITS = {
    "parts": {"a": {}, "s": {"count": 3, "battery": True, "frequency": 1.1}},
    "terms": {"exchange": {"operator": "dag(a) * s + h.c.", "strength": 0.5}},
    "controls": {"u": {"operator": "x(a)", "strength": 0.8}},
    "time": {"duration": 3, "steps": STEPS},
}
LOSSY = {"parts.a.decay": 0.2}
NOISY = {"parts.s.decay": 0.05, "parts.s.n_bath": 0.3, "parts.s.dephasing": 0.1}
RING = {"operator": "x(s[j]) * x(s[k])", "over": "ring", "strength": 0.15, "stored": True}
UNEQUAL = {"parts.s.count": 2, "terms.field": {"operator": "n(s[0])", "strength": 0.3}}
CONSERVING = {"parts.a.start": "excited", "controls.u.operator": "n(a)", "time.duration": 2}
PARITY = CONSERVING | {"terms.exchange.operator": "x(a) * x(s)"}
WEAK = {"terms.exchange.strength": 0.1}
WARM = {"parts.a.start": "thermal", "parts.a.n_bath": 0.4}
ONE_CELL = {"parts.a": None, "terms": None, "parts.s.count": 1, "controls.u.operator": "x(s)"}
BOSONS = {"parts.s.kind": "oscillator", "parts.s.frequency": 1, "controls.u.strength": 0.1}
TARGET = {"goal.target": {"coherent": [0.2, -0.1]}}
SQUEEZED = {"terms.squeezing": {"operator": "s[j]^2 + h.c.", "over": "each", "strength": 0.02}}
TWO_MODES = ONE_CELL | BOSONS | SQUEEZED | {"parts.s.count": 2, "parts.s.decay": 0.3}
BATH = {"baths.line": {"operator": "s"} | LORENTZIAN}
OF_SEVERAL_MODES = "capacity incoherent_ergotropy coherent_ergotropy"


class Case(NamedTuple):
    """`lacks` names the figures that must be null here. The oracle takes so many Fock `levels`."""

    representation: str
    changes: dict
    lacks: str = ""
    levels: int | None = None
    engine: str = "stored"
    gaussian_unitaries: bool = False


CASES = {
    "symmetric ket": Case("symmetric ket", {}),
    "symmetric density": Case("symmetric density matrix", LOSSY),
    "blocks": Case("blocks density matrix", NOISY),
    "orbits": Case("orbits ket", {"parts.s.count": 5, "terms.ring": RING}, "collective_ergotropy"),
    "full ket, matrix-free": Case("full ket", UNEQUAL, engine="matrix-free"),
    "ket of one parity": Case("full ket", UNEQUAL | PARITY),
    "ket of one parity, matrix-free": Case("full ket", UNEQUAL | PARITY, engine="matrix-free"),
    "density with a parity": Case("full density matrix", UNEQUAL | PARITY | LOSSY | WEAK),
    "kets of a mixed start": Case("full kets", UNEQUAL | WARM, engine="matrix-free"),
    "full density": Case("full density matrix", UNEQUAL | NOISY),
    "matrix-free density": Case("full density matrix", UNEQUAL | NOISY, engine="matrix-free"),
    "low rank": Case("full low rank", UNEQUAL | {"parts.a.decay": 0.02}, engine="low rank"),
    "ket in a sector": Case("full ket in the sector", UNEQUAL | CONSERVING),
    "ket in sectors": Case(
        "full ket in the sectors", UNEQUAL | CONSERVING | {"parts.a.start": {"ket": [0.6, 0.8]}}
    ),
    "density in sectors": Case("symmetric density matrix in the sectors", CONSERVING | LOSSY),
    "fresh charger": Case("symmetric density matrix", {"parts.a.fresh": True, "time.repeat": 2}),
    "transmon": Case(
        "full density matrix",
        ONE_CELL
        | {"parts.s.kind": "transmon", "parts.s.anharmonicity": -0.05, "parts.s.decay": 0.1}
        | {"controls.u.strength": 0.15},
        "capacity",
        levels=12,
    ),
    "hierarchy": Case("symmetric density matrix with a hierarchy", ONE_CELL | BATH),
    "gaussian": Case(
        "gaussian", ONE_CELL | BOSONS | SQUEEZED | TARGET | {"parts.s.decay": 0.3}, "capacity", 14
    ),
    "gaussian, like cells": Case(
        "gaussian", TWO_MODES | TARGET, OF_SEVERAL_MODES, 10, gaussian_unitaries=True
    ),
    "moments": Case(
        "moments",
        TWO_MODES | TARGET | {"parts.s.dephasing": 0.2, "method.representation": "moments"},
        f"{OF_SEVERAL_MODES} fidelity entropy energy_variance",
        levels=10,
        gaussian_unitaries=True,
    ),
    "gaussian with memory": Case(
        "gaussian with memory", ONE_CELL | BOSONS | SQUEEZED | TARGET | BATH, "capacity", 10
    ),
}


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request, monkeypatch):
    """Small problems would all get a stored generator, so the other engines are forced."""
    limit = 10**6 if request.param.engine == "stored" else 0
    for name in ("_STORED_KET", "_STORED_DENSITY", "_STORED_IF_CONSERVED"):
        monkeypatch.setattr(sizes, name, limit)
    if request.param.engine == "matrix-free":
        monkeypatch.setattr(kets, "_DIRECT_UP_TO", 0)
    if request.param.engine == "low rank":
        monkeypatch.setattr(reach.Reach, "is_slow", lambda _, model: not model.cutoffs.rank)
        monkeypatch.setattr(
            reach, "propagation_seconds", lambda model, _: 1 if model.cutoffs.rank else 100
        )
    sizes.size_of.cache_clear()
    yield request.param
    sizes.size_of.cache_clear()


def problem_and_pulse(case):
    problem = ep.Problem(**QUBITS).replace(case.changes)
    return problem, random_pulse(problem, STEPS, even=True)


def test_the_cases_cover_every_representation():
    assert {case.representation.split()[0] for case in CASES.values()} == set(REPRESENTATIONS)


def allowed_error(name, expected, estimate):
    """A curve is flat at its top, which leaves the time half the digits."""
    error, figure = estimate + ROUND_OFF, FIGURES[name]
    if figure.time_of:
        return error**0.5
    if figure.divisor in expected:
        return error * (2 + abs(expected[name])) / abs(expected[figure.divisor])
    return error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is a lower bound:ergopulse.AccuracyWarning")
def test_every_figure_is_within_its_stated_error_of_the_oracle(case):
    problem, pulse = problem_and_pulse(case)
    result = ep.simulate(problem, pulse)
    assert result.representation.startswith(case.representation)
    assert result.error_estimate < 1e-4
    assert result.ergotropy_is_lower_bound == case.gaussian_unitaries

    in_full = problem.replace({"parts.s.levels": case.levels})
    oracle = FigureOracle(in_full, pulse, gaussian_unitaries=case.gaussian_unitaries)
    expected = {k: v for k, v in oracle.of_the_run().items() if k not in case.lacks.split()}
    assert {name for name in FIGURES if result.summary[name] is not None} == set(expected)
    for name, value in expected.items():
        allowed = allowed_error(name, expected, result.error_estimate)
        assert result.summary[name] == pytest.approx(value, abs=allowed), name
        assert FIGURES[name].is_signed or result.summary[name] >= 0, name

    row = len(result.curves["time"]) // 3
    earlier = oracle.of_the_state(oracle.state_at(result.curves["time"][row]))
    for name in set(CURVES) & set(expected):
        allowed = allowed_error(name, expected, result.error_estimate)
        assert result.curves[name][row] == pytest.approx(earlier[name], abs=allowed), name

    of_a_state = {name for name, figure in FIGURES.items() if figure.build}
    needs_a_reason = {name for name in of_a_state if not FIGURES[name].is_optional}
    assert set(result.why_null) == needs_a_reason - set(expected)


def test_every_figure_has_an_oracle():
    """Without this, a figure that is null in every case would pass."""
    known = set()
    for name in ("fresh charger", "transmon", "hierarchy"):
        problem, pulse = problem_and_pulse(case := CASES[name])
        known |= set(
            FigureOracle(problem.replace({"parts.s.levels": case.levels}), pulse).of_the_run()
        )
    assert known == set(FIGURES)


def test_every_goal_has_its_gradient_or_a_reason(case):
    problem, pulse = problem_and_pulse(case)
    setup = resolve(problem)
    cutoffs = first_cutoffs(setup)
    if case.engine == "low rank":
        cutoffs = replace(cutoffs, rank=8)
    representation = represent(setup.dynamics, cutoffs)
    assert representation.name.startswith(case.representation)
    assert (representation.system is not None) == (case.engine == "stored")
    propagator = representation.propagator(pulse.edges, 1, 1e-13)
    direction = np.random.default_rng(0).normal(size=pulse.values.shape)
    finals = np.array(
        [propagator.final_state(pulse.values + h * direction) for h in (-1e-5, 0, 1e-5)]
    )

    refused = set()
    for name in (name for name, figure in FIGURES.items() if figure.build and figure.goal != "no"):
        try:
            figure = goal_figure(representation, name)
        except ep.InputError as error:
            assert f"this battery has no {name}; " in str(error)
            refused.add(name)
            continue
        below, middle, above = figure.values(finals)
        value, gradient = propagator.value_and_gradient(pulse.values, figure.value_and_costate)
        assert value == pytest.approx(middle, abs=1e-10), name
        slope = (above - below) / 2e-5
        assert np.vdot(gradient, direction) == pytest.approx(slope, rel=1e-6, abs=1e-8), name
    for change in representation.changes("energy"):
        shift = 1e-5 * np.random.default_rng(1).normal(size=representation.size)
        below, middle, above = change.values(finals[1] + np.outer([-1, 0, 1], shift))
        value, costate = change.value_and_costate(finals[1])
        assert value == pytest.approx(middle, abs=1e-10)
        assert 2 * costate @ shift == pytest.approx(above - below, abs=1e-11)
    assert refused == {name for name in case.lacks.split() if FIGURES[name].goal != "no"}
