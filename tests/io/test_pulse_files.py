"""A pulse file's header decides what its columns are, however people write it."""

import io

import numpy as np
import pytest
from systems.closed_forms import EXCITED, X, lone_qubit

import ergopulse as ep
from ergopulse._io.pulses.pulse_file import read_pulse

TIMES = np.array([0, 0.5, 1, 1.5])
ENVELOPE = np.array([0.1 - 0.3j, -1.25 + 0.5j, 0.75j, 2])
IQ = ("drive_i", "drive_q")
ROWS = np.column_stack([TIMES, ENVELOPE.real, ENVELOPE.imag])
EXPECTED = ep.Pulse([*TIMES, 2], ROWS[:, 1:], IQ)


def savetxt(rows, header="", **options):
    buffer = io.StringIO()
    np.savetxt(buffer, rows, header=header, **options)
    return buffer.getvalue()


def csv(rows, header):
    return savetxt(rows, header, delimiter=",", comments="", fmt="%g")


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "pulse.csv").write_text(text, encoding="utf-8")
        return tmp_path / "pulse.csv"

    return write


@pytest.fixture(scope="module")
def two_axes():
    return lone_qubit({"x": X, "z": EXCITED}, duration=2)


@pytest.fixture(scope="module")
def rotating(qubit):
    return qubit.replace({"controls.drive.frame": "rotating", "time": {"duration": 2}})


Z_THEN_X = np.column_stack([TIMES, np.zeros(4), np.full(4, np.pi / 4)])


@pytest.mark.parametrize(
    "header",
    [
        "tlist z x",
        "tlist, z, x",
        "t;z;x",
        "columns: t z x",
        "time in ns, z(t), x(t)",
        "t [a.u.]  z [a.u.]  x [a.u.]",
        "tlist z x\nsaved on Monday",
    ],
)
def test_a_header_in_a_comment_is_followed(header, two_axes, write):
    path = write(savetxt(Z_THEN_X, header))
    assert ep.simulate(two_axes, path).energy == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(
    "header",
    [
        "zeit z x",
        "t sz sx",
        "a b c",
        "zeit Delta Omega",
        "z x",
        "the times, then sigma_z and sigma_x",
        "column 1: time\ncolumn 2: z\ncolumn 3: x",
        "t x z\nns MHz MHz",
    ],
)
def test_a_header_that_is_not_understood_is_not_dropped(header, two_axes, write):
    with pytest.raises(ep.InputError, match=r"'x', 'z'\]"):
        ep.simulate(two_axes, write(savetxt(Z_THEN_X, header)))


@pytest.mark.parametrize("comments", ["# ", ""])
@pytest.mark.parametrize(
    "title",
    [
        "from the lab",
        "calibration run 7",
        "a pi pulse on x",
        "time in ns",
        "drives x and z",
        "Rabi",
    ],
)
def test_titles_and_comments_are_skipped(title, comments, two_axes, write):
    path = write(savetxt(Z_THEN_X[:, [0, 2, 1]], title, comments=comments))
    assert ep.simulate(two_axes, path).energy == pytest.approx(1, abs=1e-10)


def test_a_comment_as_wide_as_the_table_is_skipped_aloud(write, caplog):
    assert read_pulse(write(savetxt(ROWS, "latest optimised pulse")), IQ, 2) == EXPECTED
    assert "read as ['t_start', 'drive_i', 'drive_q']" in caplog.text


@pytest.mark.parametrize("header", ["Optimal drive", "Drive test", "t Omega", "pi pulse", "a b"])
def test_a_comment_cannot_mix_up_a_single_control(header, write):
    pulse = read_pulse(write(savetxt(ROWS[:, :2], header)), ["drive"], 2)
    assert pulse == ep.Pulse(EXPECTED.edges, ENVELOPE.real)


@pytest.mark.parametrize(
    ("rows", "header"),
    [
        (ROWS[:, :2], "tlist detuning"),
        (ROWS[:, :2], "t Omega (MHz)"),
        (ROWS[:, :2], "t drive\nns MHz"),
        (ROWS[:, 1], "detuning"),
        (ROWS[:, 1], "amplitude in MHz"),
    ],
)
def test_another_control_or_unit_is_not_played_as_the_drive(rows, header, qubit, write):
    with pytest.raises(ep.InputError, match=r"controls need \['drive'\]"):
        ep.simulate(qubit.replace({"time.duration": 2}), write(savetxt(rows, header)))


@pytest.mark.parametrize("detuned", [False, True])
@pytest.mark.parametrize(
    ("header", "found"),
    [
        ("t p q field", "'p', .*'field'"),
        ("time   p(t) (rotating)   q(t) (rotating)   f(t) (labframe)", "p_rotating.*f_labframe"),
        ("", "its 4 columns"),
    ],
)
def test_a_lab_frame_field_is_not_taken_for_another_column(header, found, detuned, rotating, write):
    t = np.arange(100) / 50
    p, q = np.sin(t), 0.3 * np.cos(t)
    path = write(savetxt(np.c_[t, p, q, 2 * (p * np.cos(30 * t) - q * np.sin(30 * t))], header))
    problem = rotating.replace({"controls.detuning.strength": 1}) if detuned else rotating
    with pytest.raises(ep.InputError, match=rf"{found}.*\['drive_i', 'drive_q'"):
        ep.simulate(problem, path)


def test_an_unnamed_detuning_is_still_read(write):
    t = np.arange(100) / 50
    rows = np.c_[t, np.sin(t), 0.3 * np.cos(t), np.cos(30 * t)]
    pulse = read_pulse(write(savetxt(rows)), (*IQ, "detuning"), 2)
    assert np.array_equal(pulse.values, rows[:, 1:])


def test_the_ends_of_steps_are_not_taken_for_a_quadrature(write):
    starts = np.arange(20) * 0.1
    with pytest.raises(ep.InputError, match="no header"):
        read_pulse(write(savetxt(np.c_[starts, starts + 0.1, np.ones(20)])), IQ, 2)


def test_a_guess_takes_its_own_column_and_the_times(write):
    assert np.array_equal(read_pulse(write(csv(ROWS, "t,x,y")), ["x"], 2)["x"], ENVELOPE.real)
    assert read_pulse(write(csv(ROWS[:, :2], "t,y")), ["x"], 2).controls == ("y",)
    with pytest.raises(ep.InputError, match="if 'zeit' holds the times"):
        read_pulse(write(csv(ROWS, "zeit,x,y")), ["x"], 2)


@pytest.mark.parametrize("name", ["times", "t_s", "tlist", "index", "notes", "i", "_x", "flux_v"])
def test_a_control_may_have_any_name(name, write):
    pulse = read_pulse(write(csv(ROWS[:, [1, 0, 2]], f"{name},t,other")), [name, "other"], 2)
    assert pulse == ep.Pulse(EXPECTED.edges, EXPECTED.values, [name, "other"])


def with_notes(header, notes, delimiter=","):
    rows = [[*map(str, row), note] for row, note in zip(ROWS.tolist(), notes, strict=True)]
    return "\n".join(delimiter.join(row) for row in [header.split(","), *rows])


def complex_rows(form):
    return "".join(form.format(t=t, z=z) + "\n" for t, z in zip(TIMES, ENVELOPE, strict=True))


AS_WRITTEN = {
    "t,I,Q": csv(ROWS, "t,I,Q"),
    "seconds": csv(ROWS * [1e-9, 1, 1], "Time (s),I,Q"),
    "t_ns,i,q": csv(ROWS, "t_ns,i,q"),
    "Q first": savetxt(ROWS[:, [0, 2, 1]], "t Q I"),
    "real and imaginary": csv(ROWS * [1e-3, 1, 1], "t/usec,Re,Im"),
    "a row of units": csv(ROWS * [1e-3, 1, 1], "t,I,Q\nµs,a.u.,a.u."),
    "units in brackets": csv(ROWS * [1e-9, 1, 1], "Time,I,Q\n[s],[-],[-]"),
    "a unit for the times alone": csv(ROWS * [1e-3, 1, 1], "t,I,Q\nus,,"),
    "dashes for units": csv(ROWS, "t,I,Q\n-,-,-"),
    "a title of known words": savetxt(ROWS, "Drive waveform", comments=""),
    "a note of two lines": with_notes("t,I,Q,notes", ['"one\nand two"', "", "", ""]),
    "a note like a unit": "label,t,drive,notes\n" + complex_rows("a,{t},{z},one second"),
    "ditto marks": with_notes("t,I,Q,notes", ["up", '"', '"', "down"]),
    "units of one": csv(ROWS, "t,I,Q\nns,1,1"),
    "units in a comment": savetxt(ROWS * [1e-3, 1, 1], "t I Q\nus arb. arb."),
    "notes": with_notes("t,I,Q,notes", ["start", "", '"dip, #2"', "2nd try; slow, then off"]),
    "notes by any name": with_notes("t,I,Q,what it is for", ["", "dip", "", ""], ";"),
    "notes with no heading": with_notes("t,I,Q", ["start", "", "", "the end"], "\t"),
    "notes between spaces": with_notes("t,I,Q,comment", ["go on", "", "", "it ends, now"], " "),
    "notes first": "label,t,drive\n" + complex_rows("a step,{t},{z}"),
    "complex with j": "t,drive\n" + complex_rows("{t},{z.real}{z.imag:+}j"),
    "complex with i": "t,value\n" + complex_rows("{t},{z.real}{z.imag:+}i"),
    "complex with spaces": complex_rows("{t} {z.real}{z.imag:+}i")
    .replace("+", " + ")
    .replace("1-", "1 - "),
    "complex with decimal commas": complex_rows("{t};{z}").replace(".", ","),
    "complex savetxt": savetxt(ENVELOPE),
    "complex savetxt with times": savetxt(np.c_[TIMES, ENVELOPE], "t drive", delimiter=","),
    "real numbers saved as complex": savetxt(ROWS.astype(complex)),
}


@pytest.mark.parametrize("text", AS_WRITTEN.values(), ids=AS_WRITTEN)
def test_iq_pulses_as_people_write_them(text, rotating, write):
    pulse = ep.simulate(rotating, write(text)).pulse
    assert pulse.controls == IQ
    assert np.array_equal(pulse.values, EXPECTED.values)
    assert pulse.edges == pytest.approx(EXPECTED.edges, abs=1e-15)


@pytest.mark.parametrize("text", [csv(ROWS, "t,I,Q"), savetxt(ENVELOPE)])
def test_bare_quadratures_find_their_control(text, write):
    assert read_pulse(write(text), ["drive"], 2) == EXPECTED
    assert read_pulse(write(text), ["pump_i", "pump_q"], 2).controls == ("pump_i", "pump_q")
    with pytest.raises(ep.InputError, match=r"'drive_q', 'pump_i'"):
        read_pulse(write(text), [*IQ, "pump_i", "pump_q"], 2)


def test_complex_columns_beside_a_real_one(write):
    rows, columns = np.c_[TIMES, ENVELOPE, ENVELOPE.real, TIMES], (*IQ, "b_i", "b_q", "flux")
    expected = ep.Pulse(
        EXPECTED.edges, np.c_[ROWS[:, 1:], ENVELOPE.real, 0 * TIMES, TIMES], columns
    )
    for header in ("", "t drive b flux"):
        assert read_pulse(write(savetxt(rows, header)), columns, 2) == expected


def test_volts_are_read_with_a_note(write, caplog):
    assert read_pulse(write(csv(ROWS, "t,I,Q\nns,V,V")), IQ, 2) == EXPECTED
    assert "per volt" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (csv(ROWS, "t,I,Q\nns,MHz,MHz"), r"'I \(MHz\)' has a unit"),
        (csv(ROWS, "t,I (mV),Q (mV)"), r"'I \(mV\)' has a unit"),
        (csv(ROWS, "t (1/g),I,Q"), "expected a unit of time"),
        (csv(ROWS, "t (ns),I,Q\nus,,"), "line 2: .* a second unit"),
        (csv(ROWS[:, 1:], "I,Q\n-,-"), "line 2: expected a finite number"),
        (csv(ROWS * [1e-9, 1, 1], "t,I,Q"), "another unit"),
        (csv(ROWS, "t,amplitude,phase"), r"\['amplitude', 'phase'\]"),
        (csv(ROWS[:, :2], "t,value"), r"\['value'\]"),
        (savetxt(ROWS[:, :2], "t value"), r"\['value'\]"),
        ("t,I,Q,notes\n0,1,2,5,up\n1,1,2,\n", "line 2: '5' could be a note or a part"),
        ("t,I,Q,unit\n0,1,2,MHz\n1,1,2,MHz\n", "line 2: 'MHz' could be a note or a part"),
        ("t,drive\n0,1+2j\n1j,2\n", "expected real times"),
        ("t,drive\n0,1+2\n1,2\n", r"line 2: expected a finite number, got '1\+2'"),
        ("\n# full_scale: 2\n# sample_rate_hz: 2e9\n" + csv(ROWS, "t_ns,i,q"), "exported"),
        ("# Created by Octave\n# name: t\n# type: matrix\n0\n1\n# name: u\n3\n4\n", "Octave"),
    ],
)
def test_what_has_two_meanings_is_refused(text, message, rotating, write):
    with pytest.raises(ep.InputError, match=message):
        ep.simulate(rotating, write(text))


@pytest.mark.parametrize(("steps", "digits"), [(4, 12), (7, 5), (30, 2), (1000, 12)])
@pytest.mark.parametrize("kept", [[0, -1], [0], [-1]], ids=["both", "start", "end"])
def test_midpoints_that_keep_the_ends_of_their_grid(steps, digits, kept, write, caplog):
    edges, values = np.linspace(0, 2, steps + 1), np.arange(steps) % 3 - 0.5
    times = (edges[1:] + edges[:-1]) / 2
    times[1:-1] = times[1:-1].round(digits)
    times[kept] = edges[kept]
    pulse = read_pulse(write(savetxt(np.c_[times, values], "t drive")), ["drive"], 2)
    assert pulse == ep.Pulse(edges, values)
    assert f"midpoints of {steps} equal steps" in caplog.text


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("t_start,drive", [0, 0.75, 1.25, 2]),
        ("t,drive", [0, 0.74, 1.26, 2]),
        *(("t,drive", np.linspace(0, 2, rows)) for rows in (2, 3, 4, 10, 41)),
    ],
)
def test_edges_are_not_taken_for_midpoints(header, times, write):
    pulse = read_pulse(write(csv(np.c_[times, np.ones(len(times))], header)), ["drive"], 2)
    assert pulse.edges == pytest.approx(times, abs=1e-5)


STEPS = "0.2,1\n0.3,-2\n0.5,3\n"
BY_LENGTHS = [
    *(f"{top},f\n{STEPS}" for top in ("Δt", "∆t", "dt", "duration", "Delta t", "step_length")),
    *(f"# {top}\n{STEPS}" for top in ("dt f", "duration amplitude", "dt, Omega", "Δt [ns] f")),
    "f,Duration (ps)\n1,200\n-2,300\n3,500",
    "dt_ps,value\n200,1\n300,-2\n500,3",
    "dt,f\nps,1\n200,1\n300,-2\n500,3",
    "t,dt,f\n0,0.2,1\n0.2,0.3,-2\n0.5,0.5,3",
    "t,dt,f\n0.1,0.2,1\n0.35,0.3,-2\n0.75,0.5,3",
    "t_start,t_end,duration,f\n0,0.2,0.2,1\n0.2,0.5,0.3,-2\n0.5,1,0.5,3",
]


@pytest.mark.parametrize("text", BY_LENGTHS)
def test_steps_may_be_given_by_their_lengths(text, write):
    pulse = read_pulse(write(text), ["f"], 1)
    assert pulse.edges == pytest.approx([0, 0.2, 0.5, 1], abs=1e-15)
    assert pulse["f"].tolist() == [1, -2, 3]


@pytest.mark.parametrize(
    ("text", "edges"),
    [("# dt f\n0.25 0\n0.75 1", [0, 0.25, 1]), ("# f dt\n0 0.25\n1 0.75", [0, 0.25, 1])],
)
def test_lengths_that_could_pass_for_times_do_not(text, edges, write):
    assert read_pulse(write(text), ["f"], 1) == ep.Pulse(edges, [0, 1], ("f",))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dt,f\n0.5,1\n0,2\n0.5,3", "line 3: expected the step's length to be above 0"),
        ("t,dt,f\n0,0.5,1\n0.4,0.5,2", "line 3: the time is not what the steps' lengths"),
        ("dt,f\n0.5,1\n0.7,2", "lasts 1.2"),
        (f"width,f\n{STEPS}", "if the steps' lengths, dt"),
        (f"t,f\n{STEPS}", "lengths, head it dt"),
        ("0.5,1\n0.3,2\n0.2,3", "lengths, head it dt"),
    ],
)
def test_doubtful_lengths_are_refused(text, message, write):
    with pytest.raises(ep.InputError, match=message):
        ep.simulate(lone_qubit({"f": X}), write(text))


@pytest.mark.parametrize("title", ["pulse duration", "duration,2", "dt = 0.5", "duration 2"])
def test_a_title_may_speak_of_a_duration(title, write):
    pulse = read_pulse(write(savetxt(ROWS[:, :2], title)), ["drive"], 2)
    assert pulse == ep.Pulse(EXPECTED.edges, ENVELOPE.real)


def test_a_control_may_be_named_like_the_lengths(write):
    assert read_pulse(write("t,dt\n0,1\n1,2"), ["dt"], 2) == ep.Pulse([0, 1, 2], [1, 2], ("dt",))


@pytest.mark.parametrize("gap", [" ", "   "])
@pytest.mark.parametrize(
    "header",
    [
        ["time [ns]", "Re(ampl) [unitless]", "Im(ampl) [unitless]"],
        ["time [ns]", "Re(drive)", "Im(drive)"],
        ["t (ns)", "real(ε(t))", "imag(ε(t))"],
        ["time (ns)", "Drive I (arb. units)", "Drive Q (arb. units)"],
    ],
    ids=lambda header: header[1],
)
def test_headings_with_spaces_and_brackets_stay_whole(header, gap, write):
    rows = ROWS + np.array([0.25, 0, 0])
    assert read_pulse(write(savetxt(rows, gap.join(header))), IQ, 2) == EXPECTED


def test_a_real_part_alone_is_the_only_control(write):
    path = write(savetxt(ROWS[:, :2], "time [ns]   Re(ampl) [dimensionless]"))
    assert read_pulse(path, ["drive"], 2) == ep.Pulse(EXPECTED.edges, ENVELOPE.real)


@pytest.mark.parametrize(("whole", "unit"), [("ampl", "iu"), ("ampl", "MHz"), ("drive", "iu")])
def test_qdyns_header_is_refused_for_its_unit(whole, unit, write):
    header = f"time [ns]   Re({whole}) [{unit}]   Im({whole}) [{unit}]"
    with pytest.raises(ep.InputError, match=rf"'Re\({whole}\) \[{unit}\]' has a unit"):
        read_pulse(write(savetxt(ROWS, header)), IQ, 2)


def test_unknown_headings_are_not_blamed_on_the_width(rotating, write):
    with pytest.raises(ep.InputError, match=r"controls need \['drive_i', 'drive_q'\]"):
        ep.simulate(rotating, write(savetxt(ROWS, "time [ns]  Re(E1) [iu]  Im(E1) [iu]")))
