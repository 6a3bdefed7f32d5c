"""A flag with no effect draws a note, and an interrupt claims only what was saved."""

import pytest
from systems.commands import run

import ergopulse as ep
from ergopulse._io.problems.problem_file import example_text

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("without_plots"),
    pytest.mark.usefixtures("brief_rival"),
]
SAVED, UNSAVED = "the work so far is saved", "no new work to save"
COMMANDS = {
    "optimize": [],
    "pareto": ["--budgets", "1,2"],
    "sweep": ["--over", "goal.budget=1,2", "--workers", 1],
}


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "exact.toml").write_text(example_text("exact"))
    return [tmp_path / "exact.toml", "--set", "time.steps=200", "-o", tmp_path / "out"]


def interrupt(*_, **__):
    raise KeyboardInterrupt


def test_points_beside_budgets(problem):
    note = "--points has no effect with --budgets"
    assert note in run("pareto", *problem, "--budgets", 1, "--points", 13).stderr
    assert note not in run("pareto", *problem, "--budgets", 1, "--overwrite").stderr


def test_brackets_without_openqasm(tmp_path, caplog):
    free = ep.example("resonators").replace({"controls.drive.bandwidth": None})
    ep.simulate(free, [[0.1, 0]]).save(tmp_path / "run")
    options = [tmp_path / "run", "--sample-rate", "0.1 GHz", "--brackets", "square", "-o"]
    for name, count in (("wave.qasm", 0), ("wave.csv", 1)):
        assert run("export", *options, tmp_path / name).returncode == 0
        assert caplog.text.count("brackets has no effect on any format but openqasm") == count


def test_overwrite_without_an_output(qubit, caplog):
    ep.sweep(qubit, {"battery.cells": [1]}, task="simulate", overwrite=True)
    assert "overwrite has no effect without an output folder" in caplog.text


@pytest.mark.parametrize("command", COMMANDS)
def test_an_interrupt_before_the_work_claims_none(command, problem, monkeypatch):
    """Not even where the folder holds an earlier run's."""
    assert run(command, *problem, *COMMANDS[command]).returncode == 0
    early = "_studies.sweeps.sweep._require_a_valid_point"
    early = early if command == "sweep" else "_optimization.planning.plan.refuse_early"
    monkeypatch.setattr(f"ergopulse.{early}", interrupt)
    done = run(command, *problem, *COMMANDS[command], "--overwrite")
    assert (done.returncode, UNSAVED in done.stderr, SAVED in done.stderr) == (130, True, False)


@pytest.mark.parametrize("command", COMMANDS)
def test_an_interrupt_during_the_work_says_that_it_is_saved(command, problem, monkeypatch):
    monkeypatch.setattr("ergopulse._analysis.outcome.assess", interrupt)
    monkeypatch.setattr("ergopulse._api.runs._save_best_so_far", lambda *_: None)
    done = run(command, *problem, *COMMANDS[command])
    assert (done.returncode, UNSAVED in done.stderr, SAVED in done.stderr) == (130, False, True)
