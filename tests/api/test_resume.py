"""A run that is resumed from its checkpoint ends as an unbroken one does."""

from functools import cache

import pytest
from systems.interrupts import interrupting

import ergopulse as ep
from ergopulse._optimization.landscapes import adaptive_landscape
from ergopulse._simulation import effort

pytestmark = [pytest.mark.usefixtures("without_plots"), pytest.mark.usefixtures("brief_rival")]
unbroken_run = cache(ep.optimize)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"method.lambda": 1e-4}, {"goal.budget": 4.1}],
    ids=["plain", "guarded", "budget"],
)
def test_resume_counts_right(changes, tmp_path):
    problem = ep.example("qubit").replace(changes | {"method.iterations": 5})
    ep.optimize(problem.replace({"method.iterations": 3}), output=tmp_path)
    heard = []
    resumed = ep.optimize(problem, output=tmp_path, resume=True, progress=heard.append)
    unbroken = ep.optimize(problem)
    assert heard[0].done == 3
    assert resumed.pulse == unbroken.pulse
    assert resumed.to_xarray().identical(unbroken.to_xarray())


def test_resume_with_a_stricter_tolerance(tmp_path):
    problem = ep.example("qubit").replace({"method.iterations": 400})
    loose = ep.optimize(problem.replace({"method.tolerance": 1e-3}), output=tmp_path)
    assert (loose.status, loose.iterations < 400) == ("converged", True)
    assert ep.optimize(problem, output=tmp_path, resume=True).pulse == ep.optimize(problem).pulse


TRAP = ep.example("budget").replace(
    {"time.steps": 200, "battery.cells": 1, "goal.budget": 5, "method.starts": 6}
)
# Its cutoff is sized first, and its limits are bounds.
CAVITY = ep.example("cavity").replace({"parts.cells.count": 2, "parts.cavity.start": {"fock": 2}})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "stage", "times"),
    [
        (CAVITY, "sizing the cutoffs", 5),
        (TRAP, "screening starts", 60),
        (TRAP, "screening neighbours", 5),
        (TRAP, "polishing", 5),
        (TRAP, "evaluating", 1),
        (TRAP, "evaluating", 3),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_a_search_interrupted_at_any_stage_resumes_to_the_same_pulse(
    problem, stage, times, tmp_path
):
    with pytest.raises(KeyboardInterrupt):
        ep.optimize(problem, output=tmp_path, progress=interrupting(stage, times))
    resumed, unbroken = ep.optimize(problem, output=tmp_path, resume=True), unbroken_run(problem)
    assert resumed.pulse == unbroken.pulse
    assert resumed.summary == unbroken.summary


def test_a_run_interrupted_before_its_first_iteration_resumes(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(adaptive_landscape, "converge", interrupt)
        ep.optimize(TRAP, output=tmp_path)
    assert ep.optimize(TRAP, output=tmp_path, resume=True).pulse == unbroken_run(TRAP).pulse


def test_a_long_polish_goes_on_from_its_last_pulse(tmp_path, monkeypatch):
    monkeypatch.setattr(effort, "REPEATED", 0)
    problem, heard = TRAP.replace({"method.starts": 1}), []

    def interrupt(progress):
        if progress.done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ep.optimize(problem, output=tmp_path, progress=interrupt)
    resumed = ep.optimize(problem, output=tmp_path, resume=True, progress=heard.append)
    assert next(progress.done for progress in heard if progress.stage == "polishing") == 5
    assert resumed.ergotropy == pytest.approx(ep.optimize(problem).ergotropy, abs=1e-5)


def test_no_checkpoint_is_written_before_there_is_work_to_keep(tmp_path):
    seen = {}

    def look(progress):
        seen.setdefault(progress.done, (tmp_path / "checkpoint.nc").exists())

    problem = ep.example("qubit").replace({"method.iterations": 2})
    ep.optimize(problem, output=tmp_path, progress=look, checkpoint_every=0)
    assert (seen[0], seen[1]) == (False, True)
