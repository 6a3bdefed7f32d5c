"""The local exponents of a sweep over a size, and the cases in which none may be given."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import ergopulse as ep
from ergopulse._studies.sweeps.exponents import local_exponent

pytestmark = pytest.mark.usefixtures("brief_rival")

# One quantum, which N cells take up as sin²(g √N t).
QUANTUM = ep.Problem(
    charger={"start": {"fock": 1}}, battery={"coupling": 0.1}, time={"duration": 3}
)
SIZES = [8, 1, 16, 2]


def energy(cells, coupling=0.1):
    return np.sin(coupling * np.sqrt(cells) * 3) ** 2


def exponent(small, large, coupling=0.1):
    return np.log(energy(large, coupling) / energy(small, coupling)) / np.log(large / small)


def simulated(problem, over, **options):
    return ep.sweep(problem, over, task="simulate", workers=1, **options)


def column(scan, name):
    return [row[name] for row in scan.rows]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sizes")
    simulated(QUANTUM, {"battery.cells": SIZES, "battery.coupling": [0.1, 0.05]}, output=folder)
    return folder


@pytest.mark.slow
def test_each_value_of_another_key_has_its_own_exponents(folder):
    scan = ep.load_scan(folder)
    assert scan.sizes == ["battery.cells"]
    for row in scan.rows:
        cells, smaller = row["battery.cells"], {1: None, 2: 1, 8: 2, 16: 8}[row["battery.cells"]]
        expected = smaller and pytest.approx(exponent(smaller, cells, row["battery.coupling"]))
        assert (row["exponent_from"], row["exponent_energy"]) == (smaller, expected)
        assert row["exponent_mean_power"] == expected


def test_the_files_hold_them(folder):
    scan, dataset = ep.load_scan(folder), xr.load_dataset(folder / "sweep.nc")
    assert dataset.identical(scan.to_xarray())
    found = dataset.exponent_energy.sel({"battery.cells": 8, "battery.coupling": 0.05})
    assert (found.item(), found.units) == (pytest.approx(exponent(2, 8, 0.05)), "1")
    rows = list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))
    assert float(rows[0]["exponent_energy"]) == pytest.approx(exponent(2, 8))
    assert rows[2]["exponent_energy"] == ""
    assert f"{exponent(2, 8):.4f}" in repr(scan)
    assert (folder / "sweep_scaling.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_is_log_log_with_the_exponents_below(folder):
    above, below = ep.load_scan(folder).plot_scaling(["energy"]).axes
    assert (above.get_xscale(), above.get_yscale()) == ("log", "log")
    assert above.containers[1].get_label() == "battery.coupling = 0.05"
    drawn = above.containers[1][0].get_xydata()
    assert drawn == pytest.approx(np.array([[n, energy(n, 0.05)] for n in sorted(SIZES)]))
    middle, value = below.containers[0][0].get_xydata()[1]
    assert (middle, value) == pytest.approx((4, exponent(2, 8)))


def test_a_figure_that_is_zero_has_none(folder):
    """The ergotropy is 2E − 1, or else zero."""
    scan = ep.load_scan(folder)
    known = [row["point"] for row in scan.rows if row["exponent_ergotropy"] is not None]
    expected = np.log2((2 * energy(16) - 1) / (2 * energy(8) - 1))
    assert (known, scan.rows[4]["exponent_ergotropy"]) == ([4], pytest.approx(expected))
    assert set(column(scan, "exponent_heat_lost")) == {None}
    assert "?: at one of the two sizes" in scan.details()
    assert scan.plot_scaling("heat_lost").axes[0].texts[0].get_text() == "no positive value"


def test_a_figure_that_is_negative_has_none():
    cells = {"battery": True, "start": {"fock": 1}, "decay": 0.1}
    scan = simulated(
        ep.Problem(parts={"s": cells}, time={"duration": 1}), {"parts.s.count": [1, 3]}
    )
    assert scan.rows[1]["mean_power"] < 0
    assert scan.rows[1]["exponent_mean_power"] is None
    assert scan.rows[1]["exponent_energy"] == pytest.approx(1)


def altered(folder, target, **changes):
    """The sweep with these entries in the summary of 8 cells at the coupling 0.1."""
    shutil.copytree(folder, target, dirs_exist_ok=True)
    (target / "points" / "00000" / "result.nc").unlink()
    path = target / "points" / "00000" / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    return ep.load_scan(target)


@pytest.mark.parametrize(
    "changes", [{"error_estimate": None}, {"error_estimate": 0.25}, {"status": "unreachable"}]
)
def test_a_point_that_is_not_to_be_trusted_gives_none_on_either_side(folder, tmp_path, changes):
    found = column(altered(folder, tmp_path, **changes), "exponent_energy")
    assert [value is None for value in found[::2]] == [True, True, True, False]


def test_a_lower_bound_gives_none(folder, tmp_path):
    row = altered(folder, tmp_path, ergotropy_is_lower_bound=True).rows[4]
    assert row["exponent_ergotropy"] is None
    assert row["exponent_energy"] == pytest.approx(exponent(8, 16))


def test_the_table_shows_only_the_digits_that_are_known(folder, tmp_path):
    scan = altered(folder, tmp_path, error_estimate=0.01)
    worst = np.log2(energy(16) / (energy(8) - 0.01)) - exponent(8, 16)
    assert scan.rows[4]["exponent_error_energy"] == pytest.approx(worst, rel=1e-4)
    assert f" {exponent(8, 16):.2f} ± 0.03" in repr(scan)


@given(
    power=st.floats(-3, 3),
    ratio=st.floats(1.001, 10),
    shares=st.tuples(*[st.floats(1e-9, 0.9)] * 2),
    shifts=st.tuples(*[st.floats(-1, 1)] * 2),
)
def test_the_true_exponent_lies_within_the_error(power, ratio, shares, shifts):
    ends = [
        (true * (1 + share * shift), true * share)
        for true, share, shift in zip((1, ratio**power), shares, shifts, strict=True)
    ]
    value, error = local_exponent(ratio, *ends)
    if value is None:
        assert sum(shares) > np.log(ratio) / 10
    else:
        assert abs(value - power) <= error + 1e-12 < 0.5


@pytest.mark.usefixtures("without_plots")
def test_a_missing_point_is_bridged_until_a_resume_fills_it(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    shutil.rmtree(tmp_path / "points" / "00000")
    rows = ep.load_scan(tmp_path).rows
    assert (rows[0]["status"], rows[0]["exponent_energy"]) == ("pending", None)
    assert (rows[4]["exponent_from"], rows[5]["exponent_from"]) == (2, 8)
    assert rows[4]["exponent_energy"] == pytest.approx(exponent(2, 16))
    over = {"battery.cells": SIZES, "battery.coupling": [0.1, 0.05]}
    assert simulated(QUANTUM, over, output=tmp_path, resume=True).rows == ep.load_scan(folder).rows
    simulated(QUANTUM, {"battery.coupling": [0.1, 0.2]}, output=tmp_path, overwrite=True)
    assert not (tmp_path / "sweep_scaling.png").exists()


def test_failed_points_at_the_ends_leave_the_rest():
    scan = simulated(QUANTUM, {"battery.cells": [0, 1, 1.5, 2, 2.5]})
    assert column(scan, "status").count("failed") == 3
    assert column(scan, "exponent_energy") == [None] * 3 + [pytest.approx(exponent(1, 2)), None]
    assert len(scan.plot_scaling("energy").axes[0].containers[0][0].get_xdata()) == 2


def test_two_sizes_are_told_apart():
    parts = {"a": {"battery": True, "start": {"fock": 1}}, "b": {"start": {"fock": 1}}}
    problem = ep.Problem(parts=parts, time={"duration": 1})
    scan = simulated(problem, {"parts.a.count": [1, 2], "parts.b.count": [1, 3]})
    found = [scan.rows[3][f"exponent_energy_by_parts.{name}.count"] for name in "ab"]
    assert found == pytest.approx([1, 0])
    assert [axes.get_xlabel() for axes in scan.plot_scaling("energy").axes[1::2]] == scan.sizes


def test_a_whole_number_that_counts_no_members_is_no_size():
    scan = simulated(QUANTUM, {"time.duration": [1, 2]})
    assert not scan.sizes
    assert not any(name.startswith("exponent") for name in scan.rows[1])
    with pytest.raises(ep.InputError, match="needs results at two sizes"):
        scan.plot_scaling()


@pytest.mark.parametrize("name", ["format_1", "format_2"])
def test_a_sweep_of_an_earlier_release_is_shown_and_saved_whole(name, tmp_path):
    stored = Path(__file__).parents[1] / name / "sweep"
    ep.load_scan(stored).save(tmp_path)
    for point, row in enumerate(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())):
        summary = json.loads((stored / "points" / f"{point:05d}" / "summary.json").read_text())
        numbers = {key: value for key, value in summary.items() if type(value) is float}
        assert {key: float(row[key]) for key in numbers} == numbers
        assert f"{summary['ergotropy']:#.6g}" in repr(ep.load_scan(tmp_path))
