"""The sinusoid that a pulse is compared with is the best one."""

import numpy as np
import pytest
from systems.builders import landscape

import ergopulse as ep
from ergopulse._optimization.spaces.point import Point
from ergopulse._pulses.pulse import midpoints, ramp_shape


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "cost", "least", "frequency"),
    [(1, 6.38, 0.8246, 1.039), (8, 31.4, 2.756, 1.426), (16, 31.4, 2.969, 0.688)],
)
def test_the_sinusoid_is_tuned_in_frequency(qubit, cells, cost, least, frequency):
    changes = {"controls.drive.guess": 3, "goal.budget": cost, "method.iterations": 0}
    result = ep.optimize(qubit.replace({"battery.cells": cells, **changes}))
    assert result.cost == pytest.approx(cost)
    assert result.sinusoid.ergotropy >= least
    assert result.sinusoid.frequency == pytest.approx(frequency, abs=2e-3)


def test_the_sinusoid_finds_a_normal_mode():
    result = ep.optimize(ep.example("resonators"))
    assert result.sinusoid.ergotropy >= 53.4
    assert result.gain.per_cent == pytest.approx((100 / result.sinusoid.ergotropy - 1) * 100)


def random_problem(seed):
    random = np.random.default_rng(seed)
    coupling = random.uniform(0.1, 0.35)
    drive = {
        "strength": 0.5,
        "guess": 5,
        "frame": ["lab", "rotating"][seed % 2],
        "max_amplitude": random.choice([None, 1.0]),
    }
    return ep.Problem(
        charger={"decay": random.uniform(0, 0.1), "n_bath": random.choice([0, 0.5])},
        battery={
            "cells": random.integers(1, 4),
            "coupling": coupling,
            "frequency": random.choice([1, 1.3]),
        },
        time={"duration": random.uniform(6, 14), "steps": 100},
        controls={"drive": drive},
        goal={"budget": random.uniform(1, 15)},
        method={"iterations": 0},
    )


def best_on_a_grid(problem, cost, points=(70, 8, 6)):
    objective, control = landscape(problem), problem.controls["drive"]
    is_pair, edges = control.frame == "rotating", objective.space.whole.edges
    times, shape, best = midpoints(edges), ramp_shape(edges, 0.005), 0
    for frequency in np.linspace(-2.5 if is_pair else 0, 2.5 if is_pair else 3.5, points[0]):
        pulses = []
        for phase in np.linspace(0, np.pi, 1 if is_pair else points[2], endpoint=False):
            wave = shape * np.exp(-1j * (frequency * times + phase))
            unit = np.column_stack([wave.real, wave.imag])[:, : 1 + is_pair]
            most = min(
                np.sqrt(cost / max(objective.space.whole.cost(unit), 1e-9)),
                control.max_amplitude or 1e9,
            )
            pulses += [share * most * unit for share in np.linspace(0, 1, points[1] + 1)[1:]]
        best = max(best, objective.values([objective.space.design(Point(p)) for p in pulses]).max())
    return best


@pytest.mark.parametrize("seed", range(6))
def test_no_sinusoid_on_a_dense_grid_beats_the_reported_one(seed):
    problem = random_problem(seed)
    result = ep.optimize(problem)
    points = (250, 16, 1) if seed % 2 else (70, 8, 6)
    found = best_on_a_grid(problem, result.budget, points)
    assert 0.9 * result.sinusoid.ergotropy < found <= 1.005 * result.sinusoid.ergotropy
    assert result.sinusoid.cost <= result.budget
    assert result.sinusoid.amplitude <= (problem.controls["drive"].max_amplitude or np.inf)


@pytest.mark.filterwarnings("ignore:.*baseline are not resolved")
def test_the_rival_uses_every_control():
    result = ep.optimize(ep.example("qutrit").replace({"method": {"starts": 2}, "time.steps": 50}))
    assert {result.sinusoid.control, result.sinusoid.others[0]["control"]} == {"pump", "stokes"}
    assert 1.8 < result.sinusoid.ergotropy < result.ergotropy
