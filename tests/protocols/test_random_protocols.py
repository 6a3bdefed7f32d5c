"""Random protocols against QuTiP in the full space, and their gradients against differences.

ERGOPULSE_CASES=1000 draws so many.
"""

import os

import numpy as np
import pytest
from systems import protocol_oracle as oracle
from systems.builders import fitted_landscape, unknowns_of

import ergopulse as ep
from ergopulse._optimization.spaces.point import Point
from ergopulse._representations.hilbert import event_maps
from ergopulse._representations.reductions import sizes

CASES = int(os.environ.get("ERGOPULSE_CASES", 0))
NAMES = list(oracle.events_on(oracle.Space(1), 1, 0.5, [[1, 0]] * 2))


@pytest.fixture
def protocol(request, monkeypatch):
    """The first cases have one event each. Every other takes the ways of a large state."""
    seed = request.param
    if seed % 2:
        for name in (
            "_STORED_KET",
            "_STORED_DENSITY",
            "_STORED_IF_CONSERVED",
            "_STORED_WITH_PARITY",
        ):
            monkeypatch.setattr(sizes, name, 0)
        monkeypatch.setattr(event_maps, "_LARGEST_BLOCK", 0)
        monkeypatch.setattr(event_maps, "_DENSE_SIDE", 0)
        monkeypatch.setattr(event_maps, "_DENSE_SHARE", 0.1 if seed % 4 == 1 else 2)
    sizes.size_of.cache_clear()
    names = NAMES[seed : seed + 1]
    is_closed = None if set(names) <= {*oracle.UNITARY} else False
    yield oracle.drawn(np.random.default_rng([35, seed]), names, is_closed)
    sizes.size_of.cache_clear()


@pytest.mark.parametrize("protocol", range(CASES or 30), indirect=True)
def test_a_protocol_agrees_with_qutip(protocol):
    problem, edges = protocol.problem, protocol.pulse.edges
    times = np.union1d(np.linspace(0, edges[-1], 8)[:-1], [t for t, _, _ in protocol.events])
    seen, held, flows = oracle.followed(protocol, times)
    result = ep.simulate(problem, protocol.pulse)
    curves = ep.simulate(problem, protocol.pulse, times=times).curves
    assert not result.warnings
    for name in ("energy", "ergotropy", "probability")[: 2 if result.probability is None else 3]:
        assert curves[name] == pytest.approx([seen[t][name] for t in times], abs=1e-9)
        at_the_ends = [seen[end][name] for end in edges[oracle.STEPS :: oracle.STEPS]]
        assert [s[name] for s in result.stages.values()] == pytest.approx(at_the_ends, abs=1e-9)
        if problem.time.hold:
            assert result.after_hold[name] == pytest.approx(held[name], abs=1e-9)
    assert {name: result.summary[name] or 0 for name in flows} == pytest.approx(flows, abs=1e-9)
    for name in ("energy", "ergotropy"):
        highest = result.summary[f"max_{name}"]
        assert highest >= max(result.curves[name][result.curves["time"] <= edges[-1]]) - 1e-9
        # Just before an event, the curve may be higher than at any time.
        when = result.summary[f"max_{name}_time"] + np.array([-1e-11, 0]) * edges[-1]
        there = oracle.followed(protocol, when := when.clip(0, edges[-1]))[0]
        found = [there[t][name] for t in when] + [result.curves[name][0]]
        found += [
            there[t][name] for t, _, _ in protocol.events if abs(t - when[1]) < 1e-13 * edges[-1]
        ]
        assert min(abs(highest - value) for value in found) < 1e-8


@pytest.mark.parametrize("protocol", range(CASES or 20), indirect=True)
def test_a_gradient_agrees_with_differences(protocol):
    random, problem = np.random.default_rng(1), protocol.problem
    g, first = problem.parameters["g"], problem.stages["stage0"].duration
    is_selected = problem.jumps or "select" in problem.events
    changes = {
        "parameters.g": {"range": [g / 2, 2 * g]},
        "goal.maximize": "ergotropy + energy^2 / 3" + " + probability" * bool(is_selected),
        "goal.after_hold": problem.time.hold > 0,
    }
    written = str(problem.to_dict()["events"])
    changes |= {
        f"parameters.{k}": {"range": [0.2, 0.8]} for k in ("angle", "share") if k in written
    }
    if problem.jumps:
        rate = problem.jumps["unseen"].rate
        changes |= {"parameters.r": {"range": [rate / 2, rate]}, "jumps.unseen.rate": "r"}
    if all(isinstance(event.at, str) for event in problem.events.values()):
        changes |= {"parameters.T": {"range": [first / 2, first]}, "stages.stage0.duration": "T"}
    space = unknowns_of(problem.replace(changes))
    steps = random.uniform(-0.5, 1, (space.steps, 1)) * (space.free.shape > 0)
    point = Point(steps, shares := random.uniform(0.1, 0.9, len(space.nominal_shares)))
    landscape = fitted_landscape(space, point)
    value, _, gradient = landscape.evaluate(design := space.design(point), with_gradient=True)
    by_steps, by_shares = space.pull_back(design, gradient)
    ways = [(0 * steps, way) for way in np.eye(len(shares))]
    for in_steps, in_shares in [
        *ways,
        (random.normal(size=steps.shape) * (steps != 0), 0 * shares),
    ]:
        ahead, behind = (
            landscape.value(steps + h * in_steps, shares + h * in_shares) for h in (1e-4, -1e-4)
        )
        slope = (by_steps * in_steps).sum() + by_shares @ in_shares
        assert slope == pytest.approx((ahead - behind) / 2e-4, rel=2e-5, abs=2e-6)
    chosen = space.family.problem_at(shares)
    replay = ep.simulate(chosen, design.values)
    assert value == pytest.approx(replay.goal_value, abs=1e-5)
