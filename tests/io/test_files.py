"""Files as people save them read like clean ones, and nothing is misread in silence."""

import codecs
import contextlib
import io
import json

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from systems.builders import random_pulse

import ergopulse as ep
from ergopulse._io.problems.problem_file import example_text
from ergopulse._io.pulses.pulse_file import pulse_csv
from ergopulse._problem.problem import resolve

pytestmark = pytest.mark.usefixtures("brief_rival")

ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big end": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16, no mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: ("# café, 20 °C\n" + text).encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "empty rows": lambda text: ("\n \n" + text.replace("\n", "\n\n")).encode(),
    "stray spaces": lambda text: text.replace("\n", " \t\n\u00a0").replace(",", " , ").encode(),
    "capitals": lambda text: text.upper().encode(),
}
CLEAN = "t_start,t_end,drive\n0,0.5,1.25\n0.5,1,-0.5\n1,1.5,0.125\n1.5,2,3\n"
PULSE = ep.Pulse([0, 0.5, 1, 1.5, 2], [1.25, -0.5, 0.125, 3])
ROWS = np.loadtxt(io.StringIO(CLEAN), delimiter=",", skiprows=1)


def savetxt(rows, **options):
    buffer = io.StringIO()
    np.savetxt(buffer, rows, **options)
    return buffer.getvalue()


DIALECTS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "quoted decimal commas": '"'
    + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "a title": "Drive for run 7, time in units of 1/w\n\n" + CLEAN,
    "comments": "# from the lab\n" + CLEAN.replace("-0.5\n", "-0.5 # dip\n% more\n"),
    "empty cells": CLEAN.replace("\n", ",,\n") + ",,,,\n",
    "other order": savetxt(ROWS[:, [2, 0, 1]], header="drive t_start t_end", comments=""),
    "row numbers": savetxt(
        np.column_stack([range(4), ROWS]), delimiter=",", header=",t_start,t_end,drive", comments=""
    ),
    "savetxt": savetxt(ROWS),
    "savetxt with a header": savetxt(ROWS, header="t_start, t_end, drive"),
    "savetxt of the values": savetxt(ROWS[:, 2]),
    "t, value": savetxt(ROWS[:, [0, 2]], delimiter=", ", header="t, value", comments=""),
    "Time (ns)": savetxt(ROWS[:, [0, 2]], delimiter=",", header="Time (ns),Amplitude", comments=""),
    "microseconds": savetxt(
        ROWS[:, [0, 2]] / [1000, 1], delimiter=",", header="t_us,drive", comments=""
    ),
    "a remark on the first row": "1.25  # first step\n-0.5\n0.125\n3\n",
    "no header": savetxt(ROWS[:, [0, 2]]),
    "midpoints": savetxt(ROWS[:, [0, 2]] + [0.25, 0]),
    "with the end": savetxt(ROWS[:, [0, 2]]) + "2 0\n",
    "a typographic minus": CLEAN.replace("-", "\u2212"),
}


@pytest.fixture
def read(qubit, tmp_path):
    def read(content):
        (tmp_path / "pulse.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return ep.simulate(
            qubit.replace({"time": {"duration": 2, "steps": 1}}), tmp_path / "pulse.csv"
        ).pulse

    return read


@pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)
def test_encodings(encode, read, tmp_path):
    assert read(encode(CLEAN)) == PULSE
    for name in ("qubit", "dicke"):
        (tmp_path / "problem.toml").write_bytes(encode(example_text(name)))
        assert resolve(ep.load(tmp_path / "problem.toml")) == resolve(ep.example(name))


def test_a_micro_sign_in_a_code_page(tmp_path):
    (tmp_path / "problem.toml").write_bytes(
        example_text("transmon").replace(' us"', ' µs"').encode("cp1252")
    )
    assert resolve(ep.load(tmp_path / "problem.toml")) == resolve(ep.example("transmon"))


@pytest.mark.parametrize("text", DIALECTS.values(), ids=DIALECTS)
def test_dialects(text, read):
    pulse = read(text)
    assert np.array_equal(pulse.values, PULSE.values)
    assert pulse.edges == pytest.approx(PULSE.edges, abs=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("t_start,t_end,drive\n", "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not a text file"),
        (CLEAN.replace("-0.5", "nan"), "line 3: expected a finite number, got 'nan'"),
        (CLEAN.replace("-0.5", "1e999"), "line 3: expected numbers up to"),
        (CLEAN.replace("1,-0.5", ",-0.5"), "line 3: expected a finite number"),
        (CLEAN.replace(",-0.5", ""), "line 3: expected 3 columns, got 2"),
        (CLEAN.replace("1.25", "1,25"), "line 2: expected 3 columns, got 4"),
        (CLEAN.replace("0.5,1,", "0.6,1,"), "line 3: a gap"),
        (CLEAN.replace("0.5,1,", "0.4,1,"), "line 3: an overlap"),
        (CLEAN.replace("0,0.5", "0.1,0.5"), "line 2: a gap"),
        (CLEAN.replace("1.5,2", "1.5,1.5"), "line 5: expected t_end to be later"),
        (CLEAN.removesuffix("1.5,2,3\n"), "lasts 1.5, but time.duration is 2"),
        (CLEAN.replace("drive", "detuning"), r"columns \['detuning'\], but .* need \['drive'\]"),
        (CLEAN.replace("drive", "drive (MHz)"), "but the problem's controls need"),
        (CLEAN.replace("t_end", "t_start"), "two columns"),
        ("0;1,5\n1;2.5\n", "line 1: '1,5' has a comma, but other numbers a point"),
        ("0\t1,250\n1\t2,500\n", "line 1: the comma in '1,250' could mark decimals or thousands"),
        ("0,1.x\n0.5,2\n1,3\n", "line 1: expected a finite number, got '1.x'"),
        ("1.x\n2\n3\n", "line 1: expected a finite number, got '1.x'"),
        ("# t (ns) drive (MHz)\n0 1\n1 2\n", "has a unit, but"),
        ("0 1\n0.1 2\n0.2 3\n", "line 3: the times end at 0.2"),
        ("0 1\n1.5 2\n1 3\n", "line 3: expected a later time"),
        ("1\n#REF!\n3\n", "line 2: expected a finite number, got '#REF!'"),
        ("t,value,notes\n0,start,up\n1,2,end\n", "line 2: expected a finite number, got 'start'"),
        ("t_start,t_end\n0,2\n", "no column for the controls"),
        ("0 1 2 3\n1 2 3 4\n", "no header"),
        ("drive (MHz)\n1\n2\n", "need"),
    ],
)
def test_what_is_unclear_is_refused(text, message, read):
    with pytest.raises(ep.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[charger]\ndecay = 0,05", r"(?s)line 2.*decimals with a point"),
        ("[time]\nduration = pi/g", r"(?s)line 2.*straight quotes"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("#" * 2**21, "larger than the limit of 1 MB"),
        (
            "[battery]\ncoupling = 1\nCoupling = 2\n[time]\nduration = 1",
            "battery.coupling: is given twice",
        ),
        ("", "battery: is required"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_problem_files(text, message, tmp_path):
    (tmp_path / "problem.toml").write_text(text)
    with pytest.raises(ep.InputError, match=message):
        ep.load(tmp_path / "problem.toml")


def test_missing_and_oversized_files(qubit, tmp_path):
    for path in (tmp_path / "none.toml", tmp_path):
        with pytest.raises(ep.InputError, match="cannot be read"):
            ep.load(path)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**28)
    with pytest.raises(ep.InputError, match="larger than the limit"):
        ep.load_pulse(tmp_path / "huge.csv", qubit)


@pytest.mark.usefixtures("without_plots")
def test_a_guess_file_lies_beside_its_problem_and_travels_with_it(tmp_path):
    first = ep.optimize(
        ep.example("qubit").replace({"method.iterations": 3}), output=tmp_path / "first"
    )
    text = example_text("qubit").replace("guess = 0.5", 'guess = "first/pulse.csv"')
    (tmp_path / "problem.toml").write_text(text)
    problem = ep.load(tmp_path / "problem.toml", {"method.iterations": 2})
    (tmp_path / "first" / "pulse.csv").unlink()
    assert problem.controls["drive"].guess == first.pulse
    assert (
        ep.optimize(problem).pulse
        == ep.optimize(first.problem.replace({"method.iterations": 5})).pulse
    )


@given(
    st.integers(1, 40),
    st.sampled_from(["lab", "rotating"]),
    st.floats(-20, 20),
    st.integers(0, 999),
)
def test_pulses_round_trip(qubit, tmp_path, steps, frame, exponent, seed):
    problem = qubit.replace({"controls.drive.frame": frame})
    pulse = random_pulse(problem, steps, seed, 10**exponent)
    (tmp_path / "pulse.csv").write_bytes(pulse_csv(pulse))
    assert ep.load_pulse(tmp_path / "pulse.csv", problem) == pulse


@pytest.mark.slow
@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from(
            [*'012.,;\t \n\n#"-e', "t", "t_start", "t_end", "drive", "t_xs", "\r", "\ufeff"]
        ),
        max_size=25,
    )
)
def test_any_table_gives_a_pulse_or_a_clear_error(qubit, tmp_path, pieces):
    (tmp_path / "pulse.csv").write_text("".join(pieces), encoding="utf-8")
    with contextlib.suppress(ep.InputError):
        assert np.all(np.isfinite(ep.load_pulse(tmp_path / "pulse.csv", qubit).values))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    return ep.optimize(ep.example("qubit"), output=folder), folder


def test_results_round_trip(saved):
    result, folder = saved
    stored = ep.load_result(folder)
    assert (stored.problem, stored.pulse, stored.summary) == (
        result.problem,
        result.pulse,
        result.summary,
    )
    assert json.loads((folder / "summary.json").read_text()) == result.summary
    dataset = xr.load_dataset(folder / "result.nc")
    assert dataset.identical(result.to_xarray())
    assert stored.to_xarray().identical(dataset)
    assert dataset.ergotropy.sel(time=result.duration) == result.ergotropy
    assert np.array_equal(dataset.pulse.sel(control="drive").t_end, result.pulse.edges[1:])
    assert "numba" in json.loads(dataset.attrs["versions"])
    with pytest.raises(ep.InputError, match="exists already"):
        result.save(folder)


@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.99])
def test_a_truncated_result(saved, share, tmp_path):
    data = (saved[1] / "result.nc").read_bytes()
    (tmp_path / "result.nc").write_bytes(data[: int(share * len(data))])
    with pytest.raises(ep.InputError, match="cut off"):
        ep.load_result(tmp_path)


def test_a_newer_format_or_another_file(saved, tmp_path):
    (tmp_path / "result.nc").write_bytes((saved[1] / "result.nc").read_bytes())
    with h5netcdf.File(tmp_path / "result.nc", "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ep.InputError, match=r"format version 99.*upgrade"):
        ep.load_result(tmp_path)
    with pytest.raises(ep.InputError, match="holds a checkpoint"):
        ep.load_result(saved[1] / "checkpoint.nc")


def test_a_result_prints_well(saved):
    result, _ = saved
    assert "0.851991" in repr(result)
    assert "<td>0.851991</td>" in result._repr_html_()
    assert [axes.get_title("left")[4:] for axes in result.plot().axes[:4]] == [
        "battery's fidelity",
        "battery's ergotropy",
        "control: drive",
        "spectrum: drive",
    ]


def test_times_are_not_taken_for_a_quadrature(qubit, tmp_path):
    np.savetxt(tmp_path / "pulse.csv", ROWS[:, [0, 2]] + [0.25, 0])
    problem = qubit.replace({"controls.drive.frame": "rotating", "time.duration": 2})
    with pytest.raises(ep.InputError, match="no header"):
        ep.load_pulse(tmp_path / "pulse.csv", problem)
