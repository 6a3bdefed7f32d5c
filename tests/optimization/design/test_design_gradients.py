"""The value and the gradient of a design, against `simulate` and against finite differences."""

import numpy as np
import pytest
from systems.builders import fitted_landscape, unknowns_of

import ergopulse as ep
from ergopulse._optimization.spaces.point import Point
from ergopulse._problem.problem import resolve
from ergopulse._representations.reductions import sizes

pytestmark = pytest.mark.slow

QUBITS = {"charger": {"decay": 0.1, "n_bath": 0.2}, "battery": {"cells": 2, "coupling": 0.3}}
MODES = {
    "charger": {"kind": "oscillator", "decay": 0.1, "n_bath": 0.1},
    "battery": {"kind": "oscillator", "cells": 2, "coupling": 0.3},
}
RING = {"battery.cells": 5, "battery.links": "ring", "battery.link_coupling": 0.1}
CLOSED = {"charger.decay": None, "charger.n_bath": None}
# A system, its changes, and whether it is kept from storing its generator.
SYSTEMS = {
    "symmetric density matrix": (QUBITS, {}, False),
    "symmetric ket": (QUBITS, CLOSED, False),
    "blocks density matrix": (QUBITS, {"battery.decay": 0.05, "battery.cells": 3}, False),
    "orbits density matrix": (QUBITS, RING, False),
    "full density matrix": (QUBITS, {"battery.frequency": [0.9, 1.2]}, True),
    "full ket": (QUBITS, CLOSED | {"battery.frequency": [0.9, 1.2]}, True),
    "gaussian": (MODES, {}, False),
}
# A key, its formula in one parameter, and that parameter's range.
OF_ANY_SYSTEM = [
    ("battery.coupling", "{}", (0.1, 0.4)),
    ("battery.coupling", "0.3*sqrt({})", (0.2, 2)),
    ("charger.frequency", "{}", (0.7, 1.3)),
    ("controls.drive.strength", "{}", (0.3, 0.8)),
    ("terms.kick.strength", "{}^2", (0.1, 0.6)),
    ("terms.kick.shape", "sin({}*t)", (0.5, 2)),
    ("terms.own.strength", "{}", (0.1, 0.4)),
    ("observables.mixed", "n(charger) + {}*n(battery)", (0.5, 2)),
]
OF_THE_BATH = [("charger.decay", "{}", (0, 0.3)), ("charger.n_bath", "exp(-1/{})", (0.3, 1))]
DURATION = ("time.duration", "{}", (2, 4))
SUMMANDS = [
    "0.7*energy",
    "cell_ergotropy",
    "sqrt(1 + energy_variance)",
    "0.2*entropy",
    "0.1*cost^2",
    "0.3*work_in",
    "efficiency",
    "mean_power",
    "mixed^2",
    "mean(mixed)*tau",
    "exp(-mean(energy))",
]
SHAPES = ["A*exp(-((t - tau/2)/2)^2)*cos(f*t)", "abs(A - f*t)^1.5/4 + tanh(f*t/tau)"]


def free(low, high):
    return {"range": [low, high]}


def drawn(random, name):
    tables, changes, is_matrix_free = SYSTEMS[name]
    problem = ep.Problem(
        **tables,
        time={"duration": 3, "steps": 60, "ramp": 0.1},
        controls={"drive": {"strength": 0.5}, "detuning": {"on": "battery"}},
        terms={
            "kick": {"operator": "x(charger)", "strength": 0.2, "shape": "cos(t)"},
            "own": {"operator": "dag(battery)*battery", "strength": 0.2, "stored": True},
        },
        observables={"mixed": "n(charger)"},
    ).replace(changes)
    uses = OF_ANY_SYSTEM + OF_THE_BATH * (
        (not is_matrix_free and "density" in name) or name == "gaussian"
    )
    uses = [uses[k] for k in random.choice(len(uses), 3, replace=False)]
    # Where there are jumps, a free duration has the generator stored.
    uses += [DURATION] * (random.random() < 0.5 and name != "full density matrix")
    changes = {}
    for number, (key, (formula, ends)) in enumerate({u[0]: u[1:] for u in uses}.items()):
        changes |= {key: formula.format(f"p{number}"), f"parameters.p{number}": free(*ends)}
    if random.random() < 0.6:
        shape = {"parameters.A": free(0.3, 1), "parameters.f": free(0.5, 1.5)}
        changes |= shape | {"controls.drive.shape": str(random.choice(SHAPES))}
    summands = SUMMANDS + ["capacity", "fidelity"] * (name != "gaussian")
    goal = " - ".join(["p0*ergotropy", *random.choice(summands, 3, replace=False)])
    return problem.replace(changes | {f"goal.{random.choice(['maximize', 'minimize'])}": goal})


def landscape_at(problem, random):
    space = unknowns_of(problem)
    steps = random.uniform(-0.5, 1, (space.steps, space.is_free.sum()))
    point = Point(steps, random.uniform(0.1, 0.9, len(space.nominal_shares)))
    return fitted_landscape(space, point), point


def check(problem, random, *, replay_error=1e-7):
    """Returns the replay."""
    landscape, point = landscape_at(problem, random)
    space, design = landscape.space, landscape.space.design(point)
    value, _, gradient = landscape.evaluate(design, with_gradient=True)
    (steps, shares), (by_steps, by_shares) = point, space.pull_back(design, gradient)
    ways = [(0 * steps, way) for way in np.eye(len(shares))]
    for in_steps, in_shares in [*ways, (random.normal(size=steps.shape), 0 * shares)]:
        ahead, behind = (
            landscape.value(steps + h * in_steps, shares + h * in_shares) for h in (2e-5, -2e-5)
        )
        slope = np.vdot(by_steps, in_steps) + by_shares @ in_shares
        assert slope == pytest.approx((ahead - behind) / 4e-5, rel=2e-5, abs=2e-6)
    pulse = space.pulse(design).values if space.setup.channels else None
    replay = ep.simulate(space.family.problem_at(shares), pulse)
    assert space.setup.sign * value == pytest.approx(replay.goal_value, abs=replay_error)
    return replay


@pytest.mark.filterwarnings("ignore:On 60 steps")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", SYSTEMS)
def test_random_designs(name, seed, monkeypatch):
    random = np.random.default_rng([seed, list(SYSTEMS).index(name)])
    if SYSTEMS[name][2]:
        for limit in ("_STORED_KET", "_STORED_DENSITY"):
            monkeypatch.setattr(sizes, limit, 0)
        monkeypatch.setattr(sizes, "_STORED_UP_TO_A_SHARE", 0)
    problem = drawn(random, name)
    # A search takes a mean by the trapezoid rule, and reads a curved formula next to its point.
    error = 2e-3 if "mean(" in resolve(problem).aim.text else 3e-6
    try:
        assert check(problem, random, replay_error=error).representation == name
    finally:
        sizes.size_of.cache_clear()


BASE = {
    **QUBITS,
    "parameters": {"a": free(0.1, 0.5), "b": free(0.8, 1.2)},
    "time": {"duration": 3, "steps": 200},
    "controls": {"drive": {"strength": 0.5}},
    "goal": {"maximize": "ergotropy - 0.2*work_in"},
}
ROTATING = {"controls.drive.frame": "rotating"}
SPECIAL = {
    "a rotating frame that follows a frequency": ROTATING
    | {"charger.frequency": "b", "controls.drive.shape": "a*exp(1j*t)"},
    "strengths of I and Q that part": ROTATING
    | {"controls.drive.on": "battery", "controls.drive.strength": ["a", "b"]},
    "a rotating frame with a free duration": ROTATING
    | {"time.duration": "3*b", "charger.decay": "a"},
    "a hold": {"time.hold": "b", "goal.after_hold": True, "battery.decay": "a/5"},
    "a filter": {"controls.drive.filter": 0.2, "controls.drive.shape": "a*cos(b*t)"},
    "a temperature and its frequency": {
        "charger.n_bath": None,
        "charger.temperature": "a",
        "charger.frequency": "b",
    },
    "a shared jump": {"jumps.both": {"operator": "charger + battery", "rate": "a*b"}},
    "frequencies that part": {"battery.frequency": ["b", 1], "battery.coupling": "a"},
    "an ensemble": {
        "battery.coupling": "a",
        "charger.frequency": "b + d",
        "parameters.d": 0,
        "robust": {"parameters.d": [-0.1, 0.1]},
    },
    "a coupling control": {
        "battery.coupling": "a",
        "time.duration": "1/g",
        "controls.coupling.shape": "b*sin(g*t)",
    },
    "a term that is off during the pulse": {
        "terms.off": {"operator": "a*x(battery)*x(battery)", "stored": "only"},
        "battery.frequency": "b",
    },
    "sectors": {
        "controls": None,
        "charger": {"kind": "oscillator", "start": {"fock": 3}, "decay": "a"},
        "battery.cells": 3,
        "time.duration": "5*b",
        "goal.maximize": "mean_power + 0.1*entropy",
    },
    "moments": MODES
    | {
        "battery.dephasing": "a",
        "charger.frequency": "b",
        "method.representation": "moments",
        "goal.maximize": "energy - 0.2*work_in",
    },
}


@pytest.mark.filterwarnings("ignore::ergopulse.AccuracyWarning")
@pytest.mark.parametrize("name", SPECIAL)
def test_designs_with_other_features(name):
    # In a rotating frame, a search integrates a part of the work by the trapezoid rule.
    error = 1e-5 if "controls.drive.frame" in SPECIAL[name] else 1e-6
    check(ep.Problem(**BASE).replace(SPECIAL[name]), np.random.default_rng(1), replay_error=error)


def test_the_strength_of_a_control_that_is_a_matrix():
    lower = np.array([[0, 1], [0, 0]])
    model = ep.Model(
        drift=np.diag([0, 1.0]),
        battery=[0],
        controls={"x": lower + lower.T},
        jumps=[0.3 * lower],
        start=np.array([1.0, 0]),
        battery_hamiltonian=np.diag([0, 1.0]),
    )
    tables = {"time": {"duration": "3*b", "steps": 30}, "controls": {"x": {"strength": "a"}}}
    check(
        ep.Problem(parameters=BASE["parameters"], model=model, **tables), np.random.default_rng(2)
    )


def test_many_free_numbers():
    problem = ep.Problem(
        parameters={"J": free(0.3, 1) | {"count": 29}},
        parts={"s": {"count": 30, "start": {"ket": {"1" + "0" * 29: 1}}, "battery": [7]}},
        terms={"hop": {"operator": "dag(s[j]) * s[k] + h.c.", "over": "chain", "strength": "J[j]"}},
        time={"duration": 9},
        goal={"maximize": "energy"},
    )
    assert check(problem, np.random.default_rng(0), replay_error=1e-6).energy > 1e-3
