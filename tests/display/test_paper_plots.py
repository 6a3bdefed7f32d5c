"""`plot` draws what is stored, against closed forms, and refuses what it cannot draw."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from typer.testing import CliRunner

import ergopulse as ep
from ergopulse._cli.commands import app

# One quantum swaps as sin²(√N g t).
SWAP = ep.Problem(
    parameters={"N": 1, "g": 0.2},
    charger={"start": "excited"},
    battery={"cells": "N", "coupling": "g"},
    observables={"P_e": "n(charger)"},
    time={"duration": 10},
)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def grid():
    over = {"parameters.N": [1, 4, 16], "parameters.g": [0.2, 0.3]}
    return ep.simulate(SWAP, over=over, workers=1)


def assert_legible(figure):
    """No text leaves the figure, and no two texts overlap."""
    figure.draw_without_rendering()
    idle = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        for tick in (*axis.majorTicks, *axis.minorTicks):
            if not low <= tick.get_loc() <= high:
                idle |= {tick.label1, tick.label2}
    texts = [t for t in figure.findobj(Text) if t.get_visible() and t.get_text() and t not in idle]
    boxes = [text.get_window_extent().padded(-0.8) for text in texts]
    for k, box in enumerate(boxes):
        assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1), texts[k]
        assert not [texts[j] for j in range(k) if box.overlaps(boxes[j])], texts[k]


def test_a_family_of_curves(grid):
    figure = ep.plot(grid, "energy/N", x="time", at={"g": 0.3})
    for line, cells in zip(figure.axes[0].lines, (1, 4, 16), strict=True):
        times, values = line.get_data()
        assert values == pytest.approx(np.sin(cells**0.5 * 0.3 * times) ** 2 / cells, abs=1e-8)
        assert line.get_label() == f"$N$ = {cells}"
    assert figure.get_size_inches()[0] == 3.4
    assert_legible(figure)


def test_a_scaling_law(grid):
    figure = ep.plot(grid, "max_mean_power", kind="scaling", at={"parameters.g": 0.2})
    (axes,) = figure.axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert axes.lines[1].get_label() == r"$0.145\,{N}^{0.50}$"  # 0.7246 g √N
    assert_legible(figure)
    with pytest.warns(ep.AccuracyWarning, match="off the fitted power law"):
        ep.plot(grid, "energy", kind="scaling", at={"g": 0.2})


def test_a_map_of_two_keys_with_a_logarithmic_one():
    couplings = [0.1, 0.03, 0.01, 0.003, 0.001]
    scan = ep.simulate(SWAP, over={"parameters.g": couplings, "time.duration": [2, 5]}, workers=1)
    figure = ep.plot(scan, "P_e", kind="map", width="60 mm")
    axes, bar = figure.axes
    wanted = np.cos(np.outer([2, 5], couplings[::-1])) ** 2
    assert np.allclose(axes.collections[0].get_array(), wanted, atol=1e-8)
    assert (axes.get_xscale(), axes.get_xlabel(), bar.get_ylabel()) == ("log", "$g$", "$P_{e}$")
    assert_legible(figure)


def test_a_chevron_and_its_coordinates_are_in_the_users_units():
    device = ep.Problem(
        parameters={"Delta": "0 MHz"},
        charger={"frequency": "5 GHz + Delta", "start": "excited"},
        battery={"frequency": "5 GHz", "coupling": "1 MHz"},
        time={"duration": "1 us"},
    )
    key, detunings = "parameters.Delta", np.arange(-4, 5)
    scan = ep.simulate(device, over={key: [f"{k} MHz" for k in detunings]}, times=11, workers=1)
    axes = ep.plot(scan, x="time").axes[0]
    rabi = np.hypot(1, detunings / 2)[:, None]
    wanted = np.sin(2 * np.pi * rabi * np.linspace(0, 1, 11)) ** 2 / rabi**2
    assert np.allclose(axes.collections[0].get_array(), wanted, atol=1e-7)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$t$ (µs)", r"$\Delta/2\pi$ (MHz)")

    energy = scan.to_xarray().energy
    assert energy[key].units == "MHz"
    assert energy.interp({key: 1.5}) == pytest.approx(wanted[5:7, -1].mean(), abs=1e-7)
    for label in (2, "2 MHz", "2000 kHz"):
        assert energy.sel({key: label}) == pytest.approx(wanted[6, -1], abs=1e-7)
    assert energy[3:].sel({key: ["2 MHz", "-1 MHz"]}).values == pytest.approx(wanted[[6, 3], -1])
    assert energy.loc["1 MHz":"3 MHz"].size == 3
    with pytest.raises(KeyError):
        energy.sel({key: "2 ns"})


def test_the_band_of_an_ensemble():
    problem = SWAP.replace({"parameters.g": {"uniform": [0.1, 0.3]}, "method.samples": 9})
    result = ep.simulate(problem)
    finals = np.sin([10 * result.member_at(k)["parameters.g"] for k in range(9)]) ** 2
    scan = ep.simulate(problem, over={"parameters.N": [1, 2]}, workers=1)
    for ensemble, width in ((None, finals.std(ddof=1)), ("error", finals.std(ddof=1) / 3)):
        for source, options, end in (
            (result, {}, 10),
            (scan, {"x": "time", "at": {"N": 1}}, 10),
            (scan, {}, 1),
        ):
            axes = ep.plot(source, "energy", ensemble=ensemble, **options).axes[0]
            corners = axes.collections[0].get_paths()[0].vertices
            heights = corners[np.isclose(corners[:, 0], end), 1]
            wanted = finals.mean() - width, finals.mean() + width
            assert (heights.min(), heights.max()) == pytest.approx(wanted, abs=1e-7)
    nominal = ep.plot(result, "energy", ensemble="nominal").axes[0]
    assert nominal.lines[0].get_ydata()[-1] == pytest.approx(np.sin(2) ** 2, abs=1e-8)
    nominal = ep.plot(scan, kind="scaling", ensemble="nominal").axes[0]
    assert nominal.lines[0].get_ydata()[0] == pytest.approx(0.724611 * 0.2, abs=1e-6)
    with pytest.raises(ep.InputError, match="has no nominal value"):
        ep.plot(scan, "robust_mean", ensemble="nominal")


def test_a_pulse_beside_a_long_hold_keeps_its_room(qubit):
    result = ep.simulate(qubit.replace({"time.hold": 2000}), [0.5, -0.5])
    figure = ep.plot(result, ["ergotropy", "pulse"])
    assert_legible(figure)
    upper, lower = figure.axes
    assert "× the cost" in upper.lines[1].get_label()
    assert lower.lines[0].get_ydata()[:2].tolist() == [0.5, -0.5]
    end = (lower.transData + lower.transAxes.inverted()).transform([result.duration, 0])[0]
    assert end == pytest.approx(0.6)


def test_plots_go_onto_given_axes(grid, qubit):
    figure, panels = pyplot.subplots(3)
    result = ep.simulate(qubit, [0.5])
    assert result.plot("energy", ax=panels[0]) is result.pulse.plot(panels[1]) is figure
    assert grid.plot(["energy"], ax=panels[2]) is figure
    assert [len(axes.lines) for axes in panels] == [2, 1, 2]
    assert pyplot.get_fignums() == [figure.number]


def test_the_command_writes_each_format_and_replaces_nothing_unasked(grid, tmp_path):
    grid.save(tmp_path / "grid")
    assert "<math" in (tmp_path / "grid" / "report.html").read_text(encoding="utf-8")
    for ending, start in (("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")):
        path = tmp_path / f"figure.{ending}"
        command = ["plot", str(tmp_path / "grid"), "-o", str(path), "--label", "N=$n$"]
        assert CliRunner().invoke(app, command).exit_code == 0
        assert path.read_bytes().startswith(start)
    assert "exists already" in str(CliRunner().invoke(app, command).exception)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"y": "enrgy"}, "did you mean 'energy'"),
        ({"y": "energy/M"}, "no figure is called 'M'"),
        ({"y": "leakage"}, "no point of this plot has a value"),
        ({"x": "decay"}, "not one swept key"),
        ({"at": {"N": 3}}, "only to 1, 4, 16"),
        ({"x": "time", "kind": "map"}, "fix all but one"),
        ({"labels": {"power": "P"}}, "the plot has no 'power'"),
        ({"labels": {"N": r"$\nosuch$"}}, "cannot typeset"),
        ({"ensemble": "error"}, "no random parameter"),
        ({"fit_from": 2}, "only with kind"),
        ({"width": "3"}, "a length"),
        ({"output": "figure.jpg"}, "ends in .pdf"),
    ],
)
def test_what_cannot_be_drawn_is_refused(grid, options, words):
    with pytest.raises(ep.InputError, match=words):
        ep.plot(grid, **options)


def test_a_table_takes_formulas_exponents_and_logarithmic_ranges(tmp_path):
    SWAP.save(tmp_path / "swap.toml")
    figures = "max_mean_power/sqrt(N)/g,exponent_max_mean_power"
    command = ["simulate", str(tmp_path / "swap.toml"), "--over", "parameters.N=1:9:3:log"]
    run = CliRunner().invoke(app, [*command, "--workers", "1", "--figures", figures])
    rows = [line.split() for line in run.stdout.splitlines() if "0.72" in line]
    assert rows == [["1", "0.724611"], ["3", "0.724611", "0.500000"], ["9", "0.724611", "0.500000"]]


def test_a_sweep_with_a_hold_hides_nothing():
    device = ep.Problem(
        charger={"frequency": "5 GHz", "start": "excited"},
        battery={"frequency": "5 GHz", "coupling": "10 MHz", "t1": "5 us"},
        time={"duration": "0.025 us"},
    )
    scan = ep.simulate(device, over={"time.hold": [0, "5 us"]}, workers=1)
    with pytest.warns(ep.AccuracyWarning, match="only 1 samples before its hold"):
        ep.plot(scan, x="time")
    held, power, half = ep.plot(scan, ["after_hold.energy", "mean_power", "mean_power/2"]).axes
    assert held.lines[0].get_ydata()[1] == pytest.approx(np.exp(-1), abs=2e-3)
    assert power.get_ylabel().endswith("(per µs), before the hold")
    assert half.lines[0].get_ydata() == pytest.approx(power.lines[0].get_ydata() / 2)
    assert "(times in µs)" in half.get_ylabel() and "after_hold_energy" in repr(scan)
    with pytest.warns(ep.AccuracyWarning, match="leaves out 1 values"):
        ep.plot(scan, "energy", log="x")
