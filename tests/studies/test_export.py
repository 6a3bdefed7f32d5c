"""Several lines on one clock: their files, and what those play."""

import json
import re

import numpy as np
import openpulse
import pytest
import qutip
from scipy import signal
from systems.builders import random_pulse
from systems.commands import run
from systems.oracle import ergotropy, modulated

import ergopulse as ep

TURN = 2 * np.pi
FORMATS = {"csv": {}, "npz": {}, "openqasm": {"brackets": "square"}}
# Two carriers, and a line that rests away from zero. Nothing moves while all rest.
LINES = ep.Problem(
    charger={"frequency": "500 MHz"},
    battery={"frequency": "520 MHz", "coupling": "5 MHz"},
    terms={"shift": {"operator": "n(battery)", "strength": "20 MHz", "shape": "t/tau"}},
    time={"duration": "20 ns", "steps": 20},
    controls={
        "drive": {"frame": "rotating", "strength": "20 MHz", "max_amplitude": 1},
        "second": {"kind": "drive", "on": "battery", "frame": "rotating", "strength": "20 MHz"},
        "flux": {"kind": "detuning", "strength": "30 MHz", "range": [0.2, 2], "filter": "3 ns"},
    },
)


@pytest.fixture(scope="module")
def lines():
    values = random_pulse(LINES, 20, size=0.15).values + np.array([0.3, 0.2, -0.4, 0.5, 1])
    return ep.simulate(LINES.replace({"controls.flux.baseline": [1, 2]}), values)


@pytest.fixture(scope="module")
def padded(lines):
    return ep.export(lines, "1 GHz", granularity=16, q_sign="minus", full_scale={"second": 2})


def test_padding_changes_nothing(lines, padded):
    assert (padded.metadata["padding_ns"], lines.ergotropy > 0.1) == (12, True)
    assert padded.metadata["ergotropy_lost"] == pytest.approx(0, abs=1e-6)
    assert padded.replay.baseline.energy == pytest.approx(lines.baseline.energy, abs=1e-9)
    assert padded.lines["flux"] == pytest.approx(np.append([0.1] * 12, lines.pulse["flux"] / 2))
    assert padded.samples[12:] == pytest.approx(lines.pulse.values[:, :2] @ [1, -1j])


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("q_sign", ["plus", "minus"])
def test_an_exported_file_replays(lines, tmp_path, format, q_sign):
    waveform = ep.export(lines, "0.9 GHz", min_samples=25, q_sign=q_sign, bits=6)
    waveform.save(tmp_path / "wave", format, **FORMATS[format])
    again = ep.simulate(lines.problem, tmp_path / "wave")
    assert again.pulse.values == pytest.approx(waveform.replay.pulse.values, abs=1e-15)
    assert again.ergotropy == pytest.approx(waveform.metadata["ergotropy"], abs=1e-12)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("frame", ["lab", "rotating"])
def test_a_lone_drive_replays_also_as_earlier_releases_wrote_it(tmp_path, format, frame):
    drive = {"frame": frame, "strength": "20 MHz"}
    problem = LINES.replace({"terms": None, "controls": {"drive": drive}, "time.steps": 80})
    waveform = ep.export(ep.simulate(problem, random_pulse(problem, 80, even=True)), "4 GHz")
    waveform.save(path := tmp_path / "wave", format)
    if format != "npz":
        path.write_text(re.sub(r".* (q_sign|brackets): .*\n", "", path.read_text()))
    assert ep.load_pulse(path, problem).values == pytest.approx(waveform.replay.pulse.values)


def test_the_files_carrier_holds_when_the_qubit_drifts(lines, padded, tmp_path):
    padded.save(tmp_path / "wave.csv")
    drifted = lines.problem.replace({"charger.frequency": "510 MHz"})
    expected = ep.simulate(drifted.replace({"controls.drive.carrier": "500 MHz"}), lines.pulse)
    assert ep.simulate(drifted, tmp_path / "wave.csv").ergotropy == pytest.approx(
        expected.ergotropy, abs=1e-6
    )
    over = {"charger.frequency": ["510 MHz"]}
    scan = ep.sweep(lines.problem, over, task="simulate", pulse=tmp_path / "wave.csv", workers=1)
    assert scan[0].ergotropy == pytest.approx(expected.ergotropy, abs=1e-6)
    with pytest.raises(ep.InputError, match=r"its carrier, 0\.5 GHz, is not that of"):
        ep.load_pulse(tmp_path / "wave.csv", drifted)


@pytest.mark.parametrize(
    ("format", "old", "new", "message"),
    [
        ("csv", r"\n31\.0,.*", "", "has 31 rows, but its metadata says samples: 32"),
        ("csv", "rate_hz: 1", "rate_hz: 2", "the times do not follow"),
        ("csv", "padding_ns: 12", "padding_ns: 2", "last 30 ns after their padding_ns"),
        ("csv", "# flux_full_scale: .*", "", "no full_scale for the column 'flux'"),
        ("csv", "# drive_carrier_hz: .*", "", "lacks drive_carrier_hz"),
        ("csv", "flux_full_scale: 2.0", "flux_full_scale: 2,5", "expected a number such as"),
        ("csv", "q_sign: -1", "q_sign: 0", "expected 1 or -1"),
        ("openqasm", r"play\(flux", "delay[8ns] flux_frame; play(flux", "has the statement"),
        ("openqasm", r"play\(flux.*", "", "each played once"),
        ("openqasm", "//.*", "", "without the comments"),
    ],
)
def test_a_file_at_odds_with_its_record(padded, tmp_path, format, old, new, message):
    padded.save(path := tmp_path / "wave", format)
    path.write_text(re.sub(old, new, path.read_text()))
    with pytest.raises(ep.InputError, match=message):
        ep.simulate(LINES, path)


def test_each_line_has_its_port_and_frame(padded, tmp_path):
    padded.save(tmp_path / "curly", "openqasm")
    padded.save(tmp_path / "square", "openqasm", brackets="square")
    curly, square = ((tmp_path / name).read_text() for name in ("curly", "square"))
    _, calibration, definition, _ = openpulse.parse(curly).statements
    frames = [statement.init_expression.arguments for statement in calibration.body[1::3]]
    assert [(port.name, hertz.value) for port, hertz, _ in frames] == [
        ("drive_port", 5e8),
        ("second_port", 5.2e8),
        ("flux_port", 0),
    ]
    assert [[a.name for a in play.expression.arguments] for play in definition.body] == [
        [f"{name}_frame", f"{name}_waveform"] for name in padded.lines
    ]
    assert square == re.sub(r"= \{([^}]*)\}", r"= [\1]", curly).replace("curly", "square")


@pytest.mark.filterwarnings("ignore:The samples keep only")
def test_bits_round_within_the_limits_and_count_in_the_loss():
    phasors = np.exp(1j * np.linspace(0, 1, 20))
    values = np.column_stack([phasors.real, phasors.imag, np.zeros((20, 2)), np.full(20, 0.2)])
    result = ep.simulate(LINES, values)
    waveform = ep.export(result, "1 GHz", bits=3)
    codes = 3 * waveform.samples
    assert codes == pytest.approx(np.round(codes)) and np.abs(codes).max() <= 3
    assert np.abs(codes - 3 * phasors).max() < np.sqrt(2)
    assert waveform.lines["flux"] == pytest.approx(1 / 3)  # the nearest code, 0, is out of range
    values[:, [0, 1, 4]] = np.column_stack([codes.real / 3, codes.imag / 3, np.full(20, 2 / 3)])
    lost = result.ergotropy - ep.simulate(LINES, values).ergotropy
    assert waveform.metadata["ergotropy_lost"] == pytest.approx(lost) and abs(lost) > 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"full_scale": 2}, "name the control"),
        ({"full_scale": {"flax": 2}}, "did you mean 'flux'"),
        ({"full_scale": {"flux": 0.5}}, "flux peaks at"),
        ({"q_sign": -1}, "q_sign: expected one of plus, minus"),
        ({"bits": 1}, "bits: expected a whole number from 2"),
    ],
)
def test_wrong_options(lines, options, message):
    with pytest.raises(ep.InputError, match=message):
        ep.export(lines, "1 GHz", **options)


@pytest.mark.usefixtures("without_plots")
def test_the_command(lines, tmp_path):
    lines.save(tmp_path)
    options = ["--q-sign", "minus", "--bits", 14, "--full-scale", "flux=4", "--json"]
    done = run("export", tmp_path, "--sample-rate", "1 GHz", *options, "-o", tmp_path / "wave.npz")
    record = json.loads(done.stdout)
    assert (record["q_sign"], record["bits"], record["flux_full_scale_hz"]) == (-1, 14, 120e6)
    with np.load(tmp_path / "wave.npz") as arrays:
        assert {key: arrays[key] for key in record} == record
        assert arrays["drive_q"] == pytest.approx(-lines.pulse["drive_q"], abs=2**-13)


@pytest.fixture(scope="module")
def flux():
    return ep.optimize(ep.example("flux").replace({"method": {"starts": 1, "iterations": 60}}))


def flux_in_the_lab(period, i, q, bias):
    """QuTiP's ergotropy for the example under I cos ωt + Q sin ωt, with a continuous filter."""
    edges, fine = period * np.arange(len(i) + 1), period / 20 * np.arange(20 * len(i) + 1)
    line = signal.lti([1], [1.5, 1])
    seen = signal.lsim(line, np.append(np.repeat(bias, 20), 0), fine, interp=False)[1]
    a, b = qutip.destroy(4) & qutip.qeye(4), qutip.qeye(4) & qutip.destroy(4)
    own = [f * c.dag() * c - 0.172 * c.dag() ** 2 * c**2 for f, c in ((4.962, a), (4.838, b))]
    hamiltonian = TURN * qutip.QobjEvo(
        [
            sum(own) + 0.01 * (a.dag() * b + b.dag() * a),
            [-0.05 * (a + a.dag()), modulated(edges, i - 1j * q, TURN * 4.962)],
            [-0.2 * a.dag() * a, qutip.coefficient(seen, tlist=fine, order=1)],
        ]
    )
    jumps = [c / np.sqrt(150e3) for c in (a, b)]
    jumps += [np.sqrt(2 / 60e3 - 1 / 150e3) * c.dag() * c for c in (a, b)]
    options = {"method": "dop853", "atol": 1e-8, "rtol": 1e-7, "nsteps": 10**8}
    start = qutip.basis([4, 4], [0, 0])
    state = qutip.mesolve(hamiltonian, start, edges[[0, -1]], jumps, options=options).final_state
    return ergotropy(state.ptrace(1).full(), own[1].ptrace(1).full() / 4 / 4.838)


@pytest.mark.slow
@pytest.mark.parametrize(("q_sign", "sign"), [("plus", 1), ("minus", -1)])
def test_qutip_confirms_the_flux_example_from_its_file(flux, tmp_path, q_sign, sign):
    waveform = ep.export(flux, "2 GHz", granularity=16, q_sign=q_sign, bits=14)
    waveform.save(tmp_path / "wave.csv")
    rows = (tmp_path / "wave.csv").read_text().partition("t_ns,drive_i,drive_q,flux\n")[2]
    _, i, q, bias = np.loadtxt(rows.splitlines(), delimiter=",").T
    confirmed = flux_in_the_lab(0.5, i, sign * q, bias)
    assert confirmed == pytest.approx(waveform.metadata["ergotropy"], abs=1e-3)
    assert confirmed == pytest.approx(flux.ergotropy, abs=1e-3)
    if sign < 0:
        assert flux_in_the_lab(0.5, i, q, bias) < confirmed - 3e-3


def test_the_flux_example_beats_a_square_pulse_and_a_step(flux):
    times = np.arange(168) / 4
    square = flux_in_the_lab(0.25, 0.78 * (times < 12.75), 0 * times, 0.633 * (times >= 15.5))
    assert flux.baseline.ergotropy == pytest.approx(square, abs=1e-3)
    assert flux.ergotropy > square + 0.01 > 0.99
    assert flux.cost <= flux.baseline.cost
    assert flux.gain.over == "baseline"
