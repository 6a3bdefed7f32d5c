"""The cheapest pulse within a share of the best, against a qubit's closed form."""

import numpy as np
import pytest

import ergopulse as ep

pytestmark = pytest.mark.usefixtures("brief_rival")

# Its energy is sin² of the pulse's area, and the cheapest pulse of an area is flat.
CELL = ep.Problem(
    parts={"b": {"battery": True, "picture": "interaction"}},
    controls={"x": {"operator": "x(b)", "max_amplitude": 3}},
    time={"duration": 2, "steps": 20, "ramp": 0},
    goal={"maximize": "energy", "within": 0.01},
    method={"starts": 4},
)


@pytest.mark.parametrize(
    ("changes", "energy"),
    [
        ({}, 0.99),
        ({"parts.b.start": "excited", "goal.maximize": None, "goal.minimize": "energy"}, 0.01),
    ],
)
def test_with_only_a_limit_on_the_amplitude(changes, energy):
    result = ep.optimize(CELL.replace(changes))
    assert (result.status, result.budget) == ("converged", None)
    assert result.energy == pytest.approx(energy, abs=1e-5)
    assert result.cost == pytest.approx(np.arcsin(np.sqrt(0.99)) ** 2 / 2, rel=1e-4)
    assert any("The best pulse found has energy" in note for note in result.notes)


def test_the_exact_optimum_gives_up_the_same_share_of_its_cost():
    changes = {"parts.b.kind": "oscillator", "controls.x.max_amplitude": None, "goal.budget": 1}
    result = ep.optimize(CELL.replace(changes))
    assert (result.method, result.budget) == ("exact", 1)
    assert (result.energy, result.cost) == pytest.approx((1.98, 0.99))
    assert any("has energy 2 at cost 1." in note for note in result.notes)
    front = ep.pareto(CELL.replace(changes), [0.5, 1])
    assert [row["energy"] for row in front.rows] == pytest.approx([1, 2])


def test_at_the_duration_of_the_most_power():
    result = ep.optimize(CELL.replace({"time.optimize": "power", "method.starts": 1}))
    area = 1.16556  # where sin²(area) / area peaks
    assert result.duration == pytest.approx(area / 3, rel=5e-3)
    assert result.energy == pytest.approx(0.99 * np.sin(3 * result.duration) ** 2, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"goal.at_least": 0.5}, "either it or a value to reach"),
        ({"method.name": "krotov"}, "'krotov' cannot lower the cost"),
        ({"method.iterations": 0}, "needs a search"),
        ({"goal.within": 0.999}, "at most 0.5"),
    ],
)
def test_what_it_does_not_go_with(changes, message):
    with pytest.raises(ep.InputError, match=message):
        ep.optimize(CELL.replace(changes))
