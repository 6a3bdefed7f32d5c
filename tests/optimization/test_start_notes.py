"""A start that is not what its name suggests draws a note."""

import pytest

import ergopulse as ep

pytestmark = pytest.mark.usefixtures("brief_rival")

CHAIN = "x(s[j])*x(s[k]) + y(s[j])*y(s[k]) + 0.5*z(s[j])*z(s[k])"
STORED = {"terms.chain": {"operator": CHAIN, "over": "chain", "strength": 0.4, "stored": True}}
FIELD = {"terms.field": {"operator": "x(s)", "stored": True}}
WARM = {"parts.s.start": "thermal", "parts.s.temperature": 0.5}
QUDIT = {"parts.s.kind": "qudit", "parts.s.count": 1}


def spins(changes):
    parts = {"s": {"count": 4, "battery": True}}
    return ep.Problem(parts=parts, time={"duration": 1}).replace(changes)


def test_the_thermal_state_of_members_is_not_that_of_the_battery():
    problem = spins(STORED | WARM)
    result = ep.simulate(problem)
    assert result.ergotropy == pytest.approx(0.7568, abs=1e-4)
    assert any("each member's own thermal state" in note for note in result.notes)
    search = {"controls.drive.guess": 0, "method.iterations": 0, "goal.budget": 1e-3}
    assert result.notes[0] in ep.optimize(problem.replace(search | {"time.steps": 10})).notes


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (FIELD | {"parts.s.start": "ground"}, "each member's own ground state"),
        (QUDIT | WARM | {"parts.s.energies": [0, 1, 1.1]}, "unlike a Gibbs state"),
        ({"parts.s.start": "thermal"}, "is the ground state"),
        ({"parts.c.start": "lowest"}, "is the bare ground state"),
    ],
)
def test_other_starts_that_mislead(changes, words):
    assert any(words in note for note in ep.simulate(spins(changes)).notes)


@pytest.mark.parametrize(
    "changes",
    [WARM, STORED | {"parts.s.start": "lowest"}, QUDIT | WARM | {"parts.s.energies": [0, 1, 2]}],
)
def test_a_start_that_is_what_it_seems(changes):
    result = ep.simulate(spins(changes))
    assert result.ergotropy == pytest.approx(0, abs=1e-9)
    assert result.notes == []
