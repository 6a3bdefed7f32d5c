"""A figure that would mislead comes with a warning."""

import numpy as np
import pytest
import qutip
from systems.closed_forms import EXCITED, X, lone_qubit

import ergopulse as ep


def test_a_cutoff_that_the_optimiser_exploits(qubit):
    changes = {
        "charger.kind": "oscillator",
        "goal.budget": 4,
        "time.steps": 100,
        "method.starts": 2,
    }
    problem = qubit.replace(changes | {"method.iterations": 30})
    with pytest.warns(ep.AccuracyWarning, match="a replay with more moves its figures"):
        cramped = ep.optimize(problem.replace({"charger.levels": 2}))
    roomy = ep.optimize(problem.replace({"controls.drive.strength": 0.2}))
    assert cramped.cutoff.error > 0.01
    assert roomy.cutoff.error < 1e-9
    assert roomy.history["value"][-1] == pytest.approx(roomy.ergotropy, abs=1e-4)


def test_a_model_on_too_coarse_a_grid():
    problem = lone_qubit({"u": X}, 20, 100, drift=10 * np.pi * EXCITED)
    problem = problem.replace({"goal.budget": 1, "method.starts": 1})
    with pytest.warns(ep.AccuracyWarning, match="too coarse"):
        ep.optimize(problem)
    assert ep.optimize(problem.replace({"time.steps": 4000})).ergotropy == pytest.approx(1)


def test_a_model_whose_top_level_fills():
    def driven(lower, area):
        model = ep.Model(
            drift=0 * lower,
            controls={"u": lower + lower.dag()},
            start=qutip.basis(10, 0),
            battery=0,
            battery_hamiltonian=qutip.num(10),
        )
        return ep.simulate(ep.Problem(model=model, time={"duration": 1}), [area])

    with pytest.warns(ep.AccuracyWarning, match="fills the top level"):
        assert driven(qutip.destroy(10), 64.5**0.5).error_estimate is None
    assert driven(qutip.destroy(10), 0.5).energy == pytest.approx(0.25)
    assert driven(qutip.jmat(4.5, "+"), np.pi / 2).energy == pytest.approx(9)  # a spin may be full


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({"controls.drive.max_amplitude": 1.5}, "max_amplitude: it peaks at 13.7"),
        ({"controls.drive.range": [0, 20]}, "range: it runs from -13.7"),
        ({"controls.drive.bandwidth": 0.5}, "bandwidth: it has 9"),
        ({"goal.budget": 10}, "budget: it costs 14"),
    ],
)
def test_a_replay_beyond_the_limits(qubit, limit, message):
    with pytest.warns(ep.AccuracyWarning, match=message):
        ep.simulate(qubit.replace(limit), 13.7 * np.cos(np.linspace(0, 5 * np.pi, 100)))


def test_the_export_of_an_interrupted_result(tmp_path):
    def stop(progress):
        if progress.done > 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ep.optimize(ep.example("resonators"), "grape", output=tmp_path, progress=stop)
    with pytest.warns(ep.AccuracyWarning, match="interrupted"):
        ep.export(ep.load_result(tmp_path), "1 GHz")


def test_local_jumps_that_heat_a_strongly_coupled_pair():
    battery = {"coupling": 0.6, "counter_rotating": True}
    problem = ep.Problem(charger={"decay": 0.05}, battery=battery, time={"duration": 2000})
    with pytest.warns(ep.AccuracyWarning, match="heat the system"):
        assert ep.simulate(problem).energy == pytest.approx(0.1324, abs=2e-4)
