"""The closer search among different pulses that do all but equally well."""

import numpy as np
import pytest
from systems.interrupts import interrupting

import ergopulse as ep
from ergopulse._optimization import solver
from ergopulse._optimization.multistart.basins import in_basins
from ergopulse._optimization.multistart.flat_top import is_flat_top
from ergopulse._optimization.multistart.multistart import Basin, Screening
from ergopulse._optimization.multistart.stopping import StoppingRule, Tally
from ergopulse._optimization.progress.local_run import LocalRun

pytestmark = pytest.mark.usefixtures("without_sinusoid", "without_plots")

# Many pulses fill these cells to within 0.2 %.
DICKE = ep.example("dicke").replace(
    {"battery.cells": 4, "charger.start": {"fock": 4}, "battery.coupling": 0.2, "time.steps": 100}
)


def screening(spacing, shapes):
    pulses = np.random.default_rng(0).normal(size=(shapes, 50, 1))
    runs = [LocalRun(1.0, pulses[k % shapes], [(1 - k * spacing, 1.0, 0.0)], 1) for k in range(8)]
    basins = list(map(Basin, in_basins(runs, lambda run: run)))
    return Screening(basins, Tally(starts=8), StoppingRule.of(None, 0))


@pytest.mark.parametrize(
    ("spacing", "shapes", "is_flat"),
    [(1e-4, 8, True), (1e-4, 2, False), (1e-6, 8, False), (1e-2, 8, False)],
    ids=["flat", "two optima", "images under a symmetry", "far apart"],
)
def test_what_counts_as_flat(spacing, shapes, is_flat):
    assert is_flat_top(screening(spacing, shapes)) == is_flat


def test_it_gains_and_resumes(monkeypatch, tmp_path):
    closer = ep.optimize(DICKE, threads=1)
    with pytest.raises(KeyboardInterrupt):
        ep.optimize(DICKE, output=tmp_path, progress=interrupting("refining starts", 300))
    assert ep.optimize(DICKE, output=tmp_path, resume=True).summary == closer.summary
    monkeypatch.setattr(solver, "is_flat_top", lambda _: False)
    plain = ep.optimize(DICKE)
    assert closer.goal_value > plain.goal_value + 1e-4
    assert closer.search.starts > plain.search.starts


def test_the_users_starts_are_kept():
    assert ep.optimize(DICKE.replace({"method.starts": 16})).search.starts == 16
