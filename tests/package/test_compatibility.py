"""What users have written or stored keeps working."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

import ergopulse as ep
from ergopulse._cli.commands import app

HERE = Path(__file__).parents[1]
STORED = HERE / "format_1"


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        yield f"{name}({parameter.name}): {position}, {default}"


def interface():
    """One line for each public name, parameter, key, flag and figure."""
    for name in ep.__all__:
        yield name
        thing = getattr(ep, name)
        if inspect.isfunction(thing) or thing in (ep.Model, ep.Pulse):
            yield from parameters(name, thing)
        if not inspect.isclass(thing):
            continue
        for key, field in getattr(thing, "model_fields", {}).items():
            yield f"{name}.{key}: {'required' if field.is_required() else 'optional'}"
        if dataclasses.is_dataclass(thing):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
        for owner in (c for c in thing.__mro__ if c.__module__.startswith("ergopulse")):
            for key, member in vars(owner).items():
                if not key.startswith(("_", "model_", "as_plain")):
                    yield f"{name}.{key}"
                    if inspect.isfunction(member):
                        yield from parameters(f"{name}.{key}", member)
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"ergopulse {name} {option}" for option in parameter.opts)
    yield from (f"summary: {key}" for key in ep.simulate(ep.example("qubit")).summary)


def test_the_public_interface_is_pinned():
    lines, pinned = set(interface()), set((HERE / "public_api.txt").read_text().splitlines())
    # A key that was required may become optional, which breaks no program.
    eased = {line.replace(": optional", ": required") for line in lines} & pinned
    assert lines | eased == pinned


def test_a_problem_of_format_1():
    problem = ep.load(STORED / "problem.toml")
    assert problem == ep.load_result(STORED / "result").problem
    assert ep.optimize(problem).fidelity == pytest.approx(
        ep.load_result(STORED / "result").fidelity, abs=1e-9
    )


@pytest.mark.parametrize("name", ["result", "own_model", "lab_units"])
def test_a_result_of_format_1(name):
    result = ep.load_result(STORED / name)
    assert (
        json.loads((STORED / name / "summary.json").read_text()).items() <= result.summary.items()
    )
    assert result.pulse == ep.load_pulse(STORED / name / "pulse.csv", result.problem)
    replay = ep.simulate(result.problem, result.pulse)
    assert replay.ergotropy == pytest.approx(result.ergotropy, abs=1e-8)
    assert result.to_xarray().ergotropy.sel(time=result.duration) == result.ergotropy
    assert len(result.history["value"]) == result.iterations + 1
    assert "ergotropy" in repr(result)
    assert result.plot().axes


def test_a_checkpoint_of_format_1(tmp_path):
    shutil.copy(STORED / "result" / "checkpoint.nc", tmp_path)
    problem, heard = ep.load(STORED / "problem.toml", {"method.iterations": 5}), []
    resumed = ep.optimize(problem, output=tmp_path, resume=True, progress=heard.append)
    assert heard[0].done == 3
    assert np.allclose(resumed.pulse.values, ep.optimize(problem).pulse.values, rtol=0, atol=1e-8)


def test_a_sweep_of_format_1(tmp_path):
    stored = ep.load_scan(STORED / "sweep")
    assert [row["ergotropy"] for row in stored.rows] == [stored[k].ergotropy for k in (0, 1)]
    shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    options = {"output": tmp_path / "sweep", "resume": True, "workers": 1}
    assert (
        ep.sweep(ep.load(STORED / "problem.toml"), {"charger.n_bath": [0, 1]}, **options).rows
        == stored.rows
    )


@pytest.mark.slow
def test_a_network_of_format_2(tmp_path):
    folder = HERE / "format_2"
    problem, result = ep.load(folder / "problem.toml"), ep.load_result(folder / "result")
    assert problem == result.problem
    summary = json.loads((folder / "result" / "summary.json").read_text())
    assert summary["format_version"] == 2
    assert summary.items() <= result.summary.items()
    assert result.pulse == ep.load_pulse(folder / "result" / "pulse.csv", problem)
    assert ep.simulate(problem, result.pulse).ergotropy == pytest.approx(result.ergotropy, abs=1e-8)
    assert len(set(result.search_history["stage"])) == 3
    assert result.sinusoid_curves["ergotropy"].max() >= result.sinusoid.ergotropy
    assert result.plot().axes

    shutil.copy(folder / "result" / "checkpoint.nc", tmp_path)
    resumed = ep.optimize(problem, output=tmp_path, resume=True)
    assert resumed.ergotropy == pytest.approx(result.ergotropy, rel=1e-3)


def test_a_sweep_of_format_2(tmp_path):
    stored = ep.load_scan(HERE / "format_2" / "sweep")
    assert [row["ergotropy"] for row in stored.rows] == [stored[k].ergotropy for k in (0, 1)]
    shutil.copytree(HERE / "format_2" / "sweep", tmp_path / "sweep")
    problem, over = ep.load(HERE / "format_2" / "problem.toml"), {"goal.budget": [1, 2]}
    again = ep.sweep(problem, over, output=tmp_path / "sweep", resume=True, workers=1)
    assert again.rows == stored.rows


def assert_replays(stored, replay):
    figures = {k: v for k, v in stored.summary.items() if isinstance(v, float)}
    for name in figures.keys() - {"error_estimate", "budget"}:
        assert replay.summary[name] == pytest.approx(figures[name], abs=1e-6), name
    assert replay.parameters == stored.parameters != {}
    assert replay.observables == pytest.approx(stored.observables, abs=1e-8)


@pytest.mark.parametrize(("file", "name"), [("problem", "result"), ("disorder", "simulated")])
def test_a_result_of_format_3(file, name):
    folder = HERE / "format_3"
    problem, result = ep.load(folder / f"{file}.toml"), ep.load_result(folder / name)
    assert problem == result.problem
    summary = json.loads((folder / name / "summary.json").read_text())
    assert summary["format_version"] == 3
    assert summary.items() <= result.summary.items()
    ((observable, value),) = result.observables.items()
    curve = result.to_xarray()[f"observables.{observable}"]
    assert curve.sel(time=result.duration, method="nearest") == value
    assert observable in repr(result)
    assert result.plot().axes
    replay = ep.simulate(result.problem, None if result.is_baseline else result.pulse)
    assert_replays(result, replay)
    assert len(result.member_figures.get("value", ())) == 6 * (name == "simulated")
    for figure, values in result.member_figures.items():  # the seed gives the same draws
        assert replay.member_figures[figure] == pytest.approx(values, abs=1e-6), figure


def test_a_stored_problem_of_format_3_keeps_its_formulas():
    problem = ep.load_result(HERE / "format_3" / "simulated").problem
    assert problem.replace({"parameters.N": 3}).parts["cells"].count == 3


def test_a_checkpoint_of_format_3(tmp_path, without_plots):
    folder = HERE / "format_3"
    shutil.copy(folder / "result" / "checkpoint.nc", tmp_path)
    resumed = ep.optimize(ep.load(folder / "problem.toml"), output=tmp_path, resume=True)
    assert resumed.ergotropy == pytest.approx(ep.load_result(folder / "result").ergotropy, rel=1e-3)


def test_a_sweep_of_format_3(tmp_path, without_plots):
    folder = HERE / "format_3"
    stored = ep.load_scan(folder / "sweep")
    powers = [row["max_mean_power"] for row in stored.rows]
    assert powers == pytest.approx([0.12539419, 0.24033601], abs=1e-8)
    assert stored.rows[1]["exponent_max_mean_power"] == pytest.approx(
        np.log2(powers[1] / powers[0])
    )
    assert stored[1].parameters == {"N": 4, "g": 0.05}
    assert_replays(stored[1], ep.simulate(stored[1].problem))

    shutil.copytree(folder / "sweep", tmp_path / "sweep")
    shutil.rmtree(tmp_path / "sweep" / "points" / "00000")
    options = {"task": "simulate", "output": tmp_path / "sweep", "resume": True, "workers": 1}
    again = ep.sweep(ep.load(folder / "scaling.toml"), {"parameters.N": [2, 4]}, **options)
    assert [row["max_mean_power"] for row in again.rows] == pytest.approx(powers, abs=1e-9)


def test_a_checkpoint_is_not_resumed_with_its_controls_reordered(tmp_path):
    tables = ep.load(HERE / "format_2" / "problem.toml").to_dict()
    tables["controls"] = dict(reversed(tables["controls"].items()))
    shutil.copy(HERE / "format_2" / "result" / "checkpoint.nc", tmp_path)
    with pytest.raises(ep.InputError, match="the order of controls"):
        ep.optimize(ep.Problem(**tables), output=tmp_path, resume=True)


def test_a_repeated_design_on_a_bath_of_format_3():
    folder = HERE / "format_3"
    problem, result = ep.load(folder / "repeated.toml"), ep.load_result(folder / "repeated")
    summary = json.loads((folder / "repeated" / "summary.json").read_text())
    assert summary.items() <= result.summary.items() and result.plot().axes
    assert result.design.nominal == {"g": 0.4, "A": None} and result.memory.exponentials
    assert result.problem.baths == problem.baths
    assert list(result.pass_curves["number"]) == [1, 2, 3]
    replay = ep.simulate(result.problem)
    for name in ("goal_value", "fresh_energy", "bath_coupling_energy"):
        assert replay.summary[name] == pytest.approx(summary[name], abs=2 * result.error_estimate)


def test_a_map_of_format_4(tmp_path, without_plots):
    folder, over = HERE / "format_4", {"parameters.g": [0.1, 0.2], "parameters.F": [0.05, 0.1]}
    stored, problem = ep.load_scan(folder / "map"), ep.load(folder / "pair.toml")
    replay = ep.simulate(problem, times=5)
    assert stored.rows[3]["max_energy"] == pytest.approx(replay.max_energy, abs=1e-9)
    curve = stored.to_xarray().curve_observables_left.values[1, 1]
    assert curve == pytest.approx(replay.curves["observables.left"], abs=1e-9)

    shutil.copytree(folder / "map", tmp_path / "map")
    options = {"output": tmp_path / "map", "resume": True, "workers": 1}
    assert ep.simulate(problem, over=over, times=5, **options).rows == stored.rows


def test_a_protocol_of_format_4():
    result = ep.load_result(HERE / "format_4" / "protocol")
    replay = ep.simulate(result.problem)
    assert result.problem.events["look"].feedback == {"1": "turn * z(b)"}
    for name in ("ergotropy", "probability", "event_energy"):
        assert replay.stages.charge[name] == pytest.approx(result.stages.charge[name], abs=1e-9)


def test_the_mean_curves_of_format_4():
    result = ep.load_result(HERE / "format_4" / "ensemble")
    assert result.format_version == 4
    replay = ep.simulate(result.problem, times=5)
    assert result.ensemble_curves.keys() >= {"time", "energy", "standard_error_energy"}
    for name, curve in result.ensemble_curves.items():
        assert replay.ensemble_curves[name] == pytest.approx(curve, abs=1e-9), name
