"""What the figures of results and sweeps show, and what they must not."""

import csv

import numpy as np
import pytest
from matplotlib import pyplot

import ergopulse as ep


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def panels(result):
    return {axes.get_title("left")[4:]: axes for axes in result.plot().axes}


def lines(axes):
    return {line.get_label(): line for line in axes.lines}


def with_tables(result, **more):
    tables = result.curves, result.baseline_curves, result.history
    return ep.Result(result.problem, result.pulse, result.summary, *tables, **more)


@pytest.fixture(scope="module")
def resonators():
    return ep.optimize(ep.example("resonators").replace({"time.hold": "50 ns"}))


def test_a_dear_baseline_leaves_the_scale_and_says_so(resonators):
    axes = panels(resonators)["battery's ergotropy"]
    peak = resonators.baseline_curves["ergotropy"].max()
    assert 100 < axes.get_ylim()[1] < 150 < peak
    assert f"the baseline goes off the scale, to {peak:.4g}" in [t.get_text() for t in axes.texts]
    assert "67.2 times as much; breaks" in axes.figure.legends[0].get_texts()[2].get_text()
    ends = {name: line.get_xydata()[-1] for name, line in lines(axes).items()}
    assert ends["best sinusoid"] == pytest.approx(
        [250, resonators.sinusoid.after_hold["ergotropy"]]
    )
    assert ends["baseline"] == pytest.approx([250, resonators.baseline.after_hold["ergotropy"]])


def test_a_cheaper_baseline_that_wins_stays_in_view():
    problem = ep.example("exact").replace({"goal.budget": 100})
    result = ep.simulate(problem, [1.5])  # far off resonance
    assert result.cost > result.baseline.cost
    assert result.baseline.ergotropy > 3 * result.curves["ergotropy"].max()
    assert panels(result)["battery's ergotropy"].get_ylim()[1] > result.baseline.ergotropy


def test_a_sinusoid_is_not_judged_by_a_figure_that_it_was_not_tuned_to():
    found = panels(ep.optimize(ep.example("oscillator").replace({"method.iterations": 1})))
    assert "best sinusoid" in lines(found["battery's ergotropy"])
    assert "best sinusoid" not in lines(found["battery's fidelity"])


def test_a_control_is_drawn_in_the_units_of_its_strength(resonators):
    found = panels(resonators)
    axes = found["control: drive, envelope on 7 GHz"]
    assert axes.get_ylabel() == "strength × ε (MHz)"
    drawn = lines(axes)["in phase"].get_ydata()[:-1]
    assert drawn == pytest.approx(100 * resonators.pulse["drive_i"])
    spectrum = found["spectrum: drive"]
    assert spectrum.get_xlabel() == "frequency from the carrier (MHz)"
    assert lines(spectrum)["bandwidth"].get_xdata()[0] == pytest.approx(40)


def test_each_control_has_a_panel_with_what_is_sent_and_seen():
    problem = ep.example("qutrit").replace({"controls.pump.filter": 2})
    found = panels(ep.simulate(problem, [[0.5, 0.4]]))
    assert {"pulse", "baseline"} <= set(lines(found["control: stokes"]))
    pump = lines(found["control: pump"])
    assert set(pump["pulse, as sent"].get_ydata()) == {0.5}
    times, seen = pump["pulse, filtered"].get_xydata()[:-1].T
    assert seen == pytest.approx(0.5 * (1 - np.exp(-(times + 0.025) / 2)), abs=1e-4)


def test_every_local_run_of_a_search_is_drawn_apart(resonators):
    search = {
        "value": np.array([1, 2, 3, 4, 5, 6.0]),
        "cost": np.ones(6),
        "climb": np.array([0, 0, 1, 1, 2, 2.0]),
        "stage": np.array([0, 0, 0, 0, 2, 2.0]),
    }
    found = panels(with_tables(resonators, search_history=search))
    drawn = lines(found["convergence"])
    np.testing.assert_equal(drawn["screening"].get_ydata()[:6], [1, 2, np.nan, 3, 4, np.nan])
    np.testing.assert_equal(drawn["polishing"].get_ydata()[5:], [np.nan, 5, 6])
    # With no curves for it, as in a result of the first release, the sinusoid is its end point.
    end = lines(found["battery's energy"])["best sinusoid"].get_xydata()
    assert end.tolist() == [[200, resonators.sinusoid.energy]]


def test_quantities_in_a_sweep_stand_at_their_values(tmp_path):
    over = {"battery.coupling": ["10 MHz", "500 kHz", "1 MHz"]}
    scan = ep.sweep(ep.example("resonators"), over, task="simulate", output=tmp_path, workers=1)
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [[row[f"battery.coupling{end}"] for end in ("", "_value", "_unit")] for row in rows] == [
        ["10 MHz", "10.0", "MHz"],
        ["500 kHz", "0.5", "MHz"],
        ["1 MHz", "1.0", "MHz"],
    ]
    dataset = scan.to_xarray()
    units = [dataset[name].units for name in ("battery.coupling_value", "cost", "alpha_cost")]
    assert units == ["MHz", "ns", "percent"]
    axes = scan.plot().axes[0]
    assert axes.get_xlabel() == "battery.coupling (MHz)"
    expected = sorted([row["battery.coupling_value"], row["ergotropy"]] for row in scan.rows)
    assert axes.lines[0].get_xydata().tolist() == expected


@pytest.mark.slow
def test_round_off_is_not_drawn_as_structure():
    problem = ep.example("exact").replace({"time.steps": 100})
    over = {"charger.decay": [0.01, 0.02, 0.05], "controls.drive.strength": [0.1, 0.2]}
    scan = ep.sweep(problem, over, workers=1)
    assert 0 < np.ptp([row["cost"] for row in scan.rows]) < 1e-9
    work, cost = (axes for axes in scan.plot().axes if axes.get_xlabel())
    assert np.ptp(work.collections[0].get_array()) > 0.1
    assert np.ptp(cost.collections[0].get_array()) == 0
    assert cost.get_title("left") == "30.73 at every point"
    assert list(cost.get_xticks()) == over["charger.decay"]
