"""Random repeated problems against plain repetition in QuTiP, and their gradients."""

import os

import numpy as np
import pytest
import qutip
from systems.builders import fitted_landscape, unknowns_of

import ergopulse as ep
from ergopulse._optimization.spaces.point import Point

CASES = int(os.environ.get("ERGOPULSE_CASES", 12))
STEPS = 4


class Drawn:
    """A charger and qubit cells under a drive, a controlled loss and a pump with a shape."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.cells, self.fresh = int(random.integers(1, 3)), bool(random.random() < 0.5)
        self.repeat = [2, 7, 150, np.inf][seed % 4]
        self.g, self.omega, self.decay, self.own = random.uniform(
            0.2, [0.6, 1.3, 0.5, 0.3]
        ).tolist()
        self.own *= random.random() < 0.5
        self.duration, self.hold = (
            random.uniform(1, 3),
            random.uniform(0.5, 1) * (random.random() < 0.4),
        )
        self.start, self.shape = random.normal(size=2), random.uniform(0, 1, STEPS)
        self.pulse = np.column_stack([random.normal(size=STEPS), random.uniform(0.1, 1, STEPS)])
        charger = {"frequency": self.omega, "decay": self.decay, "fresh": self.fresh}
        self.problem = ep.Problem(
            charger=charger | {"start": {"ket": self.start}},
            battery={"cells": self.cells, "coupling": self.g, "decay": self.own},
            jumps={"pump": {"operator": "dag(charger)", "rate": 0.3, "shape": self.shape}},
            controls={"drive": {"strength": 0.5}, "valve": {"jump": "battery", "strength": 0.2}},
            time={
                "duration": self.duration,
                "steps": STEPS,
                "hold": self.hold,
                "repeat": self.repeat,
            },
        )

    def in_qutip(self):
        """The battery's energy at the end of each pulse, until the last or until it is still."""
        dims = [2] * (1 + self.cells)
        a, *cells = (qutip.expand_operator(qutip.destroy(2), dims, k) for k in range(len(dims)))
        energy, both = sum(b.dag() * b for b in cells), sum(cells)
        own = self.omega * a.dag() * a + energy
        jumps = [self.decay**0.5 * a, *(self.own**0.5 * b for b in cells)]
        charging = qutip.to_super(qutip.qeye(dims))
        for (drive, valve), pump in zip(self.pulse, self.shape, strict=True):
            part = self.g * a.dag() * both - 0.5 * drive * a
            varying = [(0.2 * valve) ** 0.5 * both, (0.3 * pump) ** 0.5 * a.dag()]
            step = qutip.liouvillian(own + part + part.dag(), jumps + varying)
            charging = (step * self.duration / STEPS).expm() * charging
        held = (qutip.liouvillian(own, jumps) * self.hold).expm()
        first = qutip.Qobj(self.start).unit().proj()
        state, energies = qutip.tensor(first, *[qutip.fock_dm(2, 0)] * self.cells), []
        for _ in range(int(min(self.repeat, 400))):
            energies.append(qutip.expect(energy, state := charging(state)))
            state = held(state)
            state = first & state.ptrace(range(1, len(dims))) if self.fresh else state
        return np.real(energies)


@pytest.mark.filterwarnings("ignore:The grid is too coarse")
@pytest.mark.parametrize("seed", range(CASES))
def test_against_plain_repetition(seed):
    case = Drawn(seed)
    result, expected = ep.simulate(case.problem, case.pulse), case.in_qutip()
    assert result.error_estimate < 1e-8
    assert result.energy == pytest.approx(expected[-1], abs=1e-8)
    numbers = result.pass_curves["number"].astype(int)
    assert result.pass_curves["energy"] == pytest.approx(expected[numbers - 1], abs=1e-8)


@pytest.mark.parametrize("seed", range(CASES // 2))
def test_against_qutips_steady_state(seed):
    push, kerr, decay, warmth = np.random.default_rng(seed).uniform(0.1, 0.5, 4).tolist()
    kerr *= seed % 2
    mode = {"kind": "oscillator", "battery": True, "decay": 2 * decay, "n_bath": warmth / 3}
    terms = {"push": {"operator": f"{push / 2.1}*x(a) + {kerr}*dag(a)^2*a^2"}}
    result = ep.simulate(
        ep.Problem(parts={"a": mode}, terms=terms, time={"duration": 2, "repeat": "inf"})
    )
    a, n = qutip.destroy(30), warmth / 3
    hamiltonian = a.dag() * a + push / 2.1 * (a + a.dag()) + kerr * a.dag() ** 2 * a**2
    jumps = [(2 * decay * (n + 1)) ** 0.5 * a, (2 * decay * n) ** 0.5 * a.dag()]
    expected = qutip.expect(a.dag() * a, qutip.steadystate(hamiltonian, jumps))
    assert result.energy == pytest.approx(expected, abs=1e-8)
    assert (result.representation == "gaussian") == (not kerr)


def assert_gradient(problem, pulse, random):
    space = unknowns_of(problem.replace({"goal.maximize": "energy"}))
    landscape, way = fitted_landscape(space, Point(pulse)), random.normal(size=pulse.shape)
    ahead, behind = (landscape.value(pulse + step * way) for step in (1e-4, -1e-4))
    value, gradient = landscape.value_and_gradient(pulse)
    assert np.vdot(gradient, way) == pytest.approx((ahead - behind) / 2e-4, rel=1e-5, abs=1e-6)
    assert abs(np.vdot(gradient, way)) > 1e-4
    return value


@pytest.mark.parametrize("seed", range(CASES))
def test_gradients(seed):
    case = Drawn(seed)
    value = assert_gradient(case.problem, case.pulse, case.random)
    assert value == pytest.approx(case.in_qutip()[-1], abs=1e-7)


@pytest.mark.parametrize("repeat", [3, 100, 10**5, "inf"])
def test_gradients_of_a_gaussian_state_with_a_fresh_part(repeat):
    problem = ep.Problem(
        charger={"kind": "oscillator", "fresh": True, "start": {"squeezed": 0.3}},
        battery={"kind": "oscillator", "coupling": 0.4, "cells": 2, "decay": 0.1},
        controls={"drive": {"frame": "rotating"}, "detuning": {}},
        time={"duration": 2, "steps": 5, "hold": 0.5, "repeat": repeat},
    )
    random = np.random.default_rng(0)
    assert_gradient(problem, random.normal(size=(5, 3)) / 3, random)


def test_the_gradient_of_the_share_that_ends_in_a_dark_state():
    problem = ep.Problem(
        parts={
            "q": {
                "kind": "qudit",
                "energies": [0, 0.4, 1, 1.7],
                "battery": True,
                "start": {"fock": 2},
            }
        },
        jumps={
            "a": {"operator": "level(q, 0, 2)", "rate": 0.3},
            "b": {"operator": "level(q, 1, 3)", "rate": 0.1},
        },
        controls={"mix": {"operator": "level(q, 2, 3) + h.c."}},
        time={"duration": 2, "steps": 5, "repeat": "inf"},
    )
    random = np.random.default_rng(0)
    assert_gradient(problem, random.normal(size=(5, 1)) / 3, random)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:On 40 steps")
@pytest.mark.parametrize("kind", ["qubit", "oscillator"])
@pytest.mark.parametrize("repeat", [3, 500, "inf"])
def test_gradients_by_free_parameters(repeat, kind):
    start = {"ket": ["sqrt(1 - p)", "sqrt(p)*exp(1j*p)"]} if kind == "qubit" else {"squeezed": "p"}
    problem = ep.Problem(
        parameters={name: {"range": [0.2, 0.9]} for name in ("p", "g", "T", "r", "s")},
        charger={"kind": kind, "fresh": True, "start": start},
        battery={"kind": kind, "coupling": "g", "decay": "r/4"},
        jumps={"loss": {"operator": "charger", "shape": "s*t^2"}},
        controls={"drive": {}},
        time={"duration": "3*T", "steps": 40, "repeat": repeat, "hold": 0.3 * (repeat == 3)},
        goal={"maximize": "ergotropy + energy"},
    )
    space, random = unknowns_of(problem), np.random.default_rng(1)
    shares, steps = random.uniform(0.2, 0.8, 5), random.normal(size=(40, 1)) / 3
    landscape = fitted_landscape(space, point := Point(steps, shares))
    value, _, gradient = landscape.evaluate(design := space.design(point), with_gradient=True)
    for way, slope in zip(np.eye(5), gradient.device, strict=True):
        ahead, behind = (landscape.value(steps, shares + step * way) for step in (1e-4, -1e-4))
        assert slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-4, abs=1e-6)
    replay = ep.simulate(space.family.problem_at(shares), space.pulse(design).values)
    assert value == pytest.approx(replay.goal_value, abs=1e-5)
