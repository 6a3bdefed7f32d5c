"""The closer search among different pulses that do all but equally well."""

import pytest
from systems.interrupts import interrupting

import ergopulse as ep
from ergopulse._optimization.multistart import search

pytestmark = [pytest.mark.usefixtures("without_plots"), pytest.mark.usefixtures("brief_rival")]

# Many pulses fill these cells to within 0.2 %.
DICKE = ep.example("dicke").replace(
    {"battery.cells": 4, "charger.start": {"fock": 4}, "battery.coupling": 0.2, "time.steps": 100}
)


@pytest.mark.slow
def test_it_gains_and_resumes(monkeypatch, tmp_path):
    closer = ep.optimize(DICKE, threads=1)
    with pytest.raises(KeyboardInterrupt):
        ep.optimize(DICKE, output=tmp_path, progress=interrupting("screening starts", 3000))
    assert ep.optimize(DICKE, output=tmp_path, resume=True).summary == closer.summary
    monkeypatch.setattr(search, "_is_flat", lambda _: False)
    plain = ep.optimize(DICKE)
    assert closer.goal_value > plain.goal_value + 1e-4
    assert closer.search.starts > plain.search.starts


def test_the_users_starts_are_kept():
    assert ep.optimize(DICKE.replace({"method.starts": 16})).search.starts == 16
