"""Time-local equations whose rates go below zero."""

import warnings

import numpy as np
import pytest
import qutip

import ergopulse as ep


def decaying(shape, rate=0.2, duration=10, operator="q", **part):
    jump = {"operator": operator, "rate": rate, "shape": shape, "allow_negative": True}
    return ep.Problem(
        parts={"q": {"battery": True, "start": "excited"} | part},
        jumps={"memory": jump},
        time={"duration": duration},
    )


@pytest.mark.parametrize(
    ("part", "quanta"),
    [
        ({}, 1),
        ({"kind": "oscillator", "start": {"coherent": [1, 1]}}, 2),
        ({"kind": "oscillator", "start": {"fock": 3}}, 3),
    ],
)
def test_a_decay_with_revivals(part, quanta):
    result = ep.simulate(decaying("1 + 2*cos(3*t)", **part))
    times = result.curves["time"]
    exact = quanta * np.exp(-0.2 * (times + 2 / 3 * np.sin(3 * times)))
    assert result.energy == pytest.approx(quanta * 0.15439169, abs=2e-8)
    assert np.abs(result.curves["energy"] - exact).max() <= result.error_estimate < 1e-8
    assert result.heat_lost == pytest.approx(quanta - result.energy)


def test_linked_cells_against_qutip():
    changes = {
        "jumps.memory.operator": "q[j]",
        "jumps.memory.over": "each",
        "terms.t": {"operator": "x(q)^2", "strength": 0.05},
        "parts.q.decay": 0.1,
    }
    problem = decaying("1 + 1.3*cos(3*t)", 0.1, 4, count=3).replace(changes)
    cells = [qutip.expand_operator(qutip.destroy(2), [2] * 3, k) for k in range(3)]
    energy, x = sum(c.dag() * c for c in cells), sum(c + c.dag() for c in cells)
    loss = sum(map(qutip.lindblad_dissipator, cells))
    generator = qutip.QobjEvo(
        [qutip.liouvillian(energy + 0.05 * x**2), [loss, lambda t: 0.2 + 0.13 * np.cos(3 * t)]]
    )
    start, options = qutip.basis([2] * 3, [1] * 3).proj(), {"atol": 1e-12, "rtol": 1e-11}
    final = qutip.mesolve(generator, start, [0, 4], options=options).final_state
    with warnings.catch_warnings(action="ignore", category=ep.AccuracyWarning):
        assert ep.simulate(problem).state().matrix == pytest.approx(final.full(), abs=1e-8)


@pytest.mark.parametrize(
    "problem",
    [
        decaying("-sin(t)", 1e-5, 2 * np.pi),  # only between the two ends
        decaying("cos(t)", 0.5, 5),
        decaying("cos(t)", 0.5, 5, kind="oscillator", start={"fock": 2}),
        decaying("cos(t)", 0.5, 5, kind="oscillator", start={"squeezed": 0.5}),
        decaying("cos(t)", 0.5, 5, "dag(q)", kind="oscillator", start="ground"),
        ep.Problem(  # only outside the battery
            parts={"q": {"battery": True}, "c": {"start": {"ket": [1, 1]}}},
            jumps={"j": {"operator": "z(c)", "shape": "cos(t)", "allow_negative": True}},
            time={"duration": 3.5},
        ),
    ],
)
def test_a_state_that_stops_being_positive(problem):
    with pytest.raises(ep.RunError, match=r"stops being positive, by .* at t = "):
        ep.simulate(problem)


@pytest.mark.parametrize("depth", [1, 6, 20, 45])
def test_a_revival_from_far_down_says_what_it_has_lost(depth):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ep.simulate(decaying("cos(t)", depth, 3, start={"ket": [1, 1]}))
    exact = np.exp(-depth * np.sin(3)) / 2
    assert abs(result.energy - exact) <= result.error_estimate
    assert any("magnify round-off" in str(w.message) for w in caught) == (depth >= 20)


def test_qutip_is_given_the_negative_rates_too():
    system = ep.to_qutip(decaying("1 + 2*cos(3*t)"))
    arguments = system.hamiltonian, system.start, system.times, system.jumps
    final = qutip.mesolve(*arguments, options=system.options).final_state
    assert final[1, 1].real == pytest.approx(0.15439169, abs=1e-6)


def test_a_free_parameter_may_turn_the_rate_negative():
    free = {"parameters.a": {"range": [0, 1.5]}, "jumps.memory.shape": "1 + a*cos(3*t)"}
    result = ep.optimize(decaying(1, duration=1.5).replace(free | {"goal.maximize": "energy"}))
    assert result.energy == pytest.approx(np.exp(-0.2 * (1.5 + 0.5 * np.sin(4.5))))


def test_it_has_to_be_asked_for_and_needs_a_shape():
    with pytest.raises(ep.InputError, match="unless allow_negative is set"):
        decaying("cos(t)").replace({"jumps.memory.allow_negative": False})
    with pytest.raises(ep.InputError, match="allow_negative: applies to a shape"):
        decaying(None)
