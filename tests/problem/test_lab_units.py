"""Lab units, the rotating frame and exported waveforms."""

import json
import math
import re

import numpy as np
import openpulse
import pint
import pytest
import qutip
from openpulse import ast
from systems.builders import random_pulse
from systems.commands import run
from systems.oracle import Oracle, ergotropy, modulated

import ergopulse as ep
from ergopulse._problem.problem import resolve

TURN = 2 * np.pi


def twin(unit=TURN * 4.97):
    """The transmon example by hand, in units of its own angular frequency."""
    n_bath = 1 / math.expm1(6.62607015e-34 * 4.97e9 / (1.380649e-23 * 0.035))
    site = {
        "kind": "transmon",
        "levels": 4,
        "frequency": TURN * 4.97 / unit,
        "anharmonicity": -TURN * 0.344 / unit,
        "n_bath": n_bath,
        "decay": 1 / (150e3 * (2 * n_bath + 1)) / unit,
        "dephasing": (2 / 60e3 - 1 / 150e3) / unit,
    }
    return ep.Problem(
        charger=site,
        battery=site | {"coupling": TURN * 0.002 / unit},
        time={"duration": 160 * unit, "steps": 720, "ramp": 0.02},
        controls={"drive": {"frame": "rotating", "strength": TURN * 0.15 / unit}},
    )


@pytest.mark.filterwarnings("ignore:The baseline used 4 levels")
@pytest.mark.usefixtures("same_levels_as_the_oracle")
def test_lab_units_and_the_dimensionless_twin(transmon):
    unit = TURN * 4.97
    lab = ep.simulate(
        transmon.problem.replace({"charger.levels": 4, "battery.levels": 4}), transmon.pulse
    )
    bare = ep.simulate(
        twin(),
        ep.Pulse(transmon.pulse.edges * unit, transmon.pulse.values, transmon.pulse.controls),
    )
    for name in ("energy", "ergotropy", "leakage", "work_in", "alpha_cost"):
        assert lab.summary[name] == pytest.approx(bare.summary[name], rel=1e-8, abs=1e-10)
    assert lab.baseline.energy == pytest.approx(bare.baseline.energy, abs=1e-8)
    assert (lab.cost * unit, lab.peak_power / unit) == pytest.approx(
        (bare.cost, bare.peak_power), rel=1e-8
    )


@pytest.mark.slow
def test_an_optimisation_does_not_depend_on_the_units(qubit):
    lab = ep.Problem(
        charger={"frequency": "2 rad/us", "decay": "0.1 / us"},
        battery={"frequency": "2 rad/us", "coupling": "0.4 rad/us"},
        time={"duration": "pi/g"},
        controls={"drive": {"strength": "1 rad/us"}},
        goal={"budget": "2.5 µs"},
    )
    assert ep.optimize(lab).ergotropy == pytest.approx(
        ep.optimize(qubit.replace({"goal.budget": 5})).ergotropy, abs=1e-6
    )


def test_what_the_units_mean():
    units, problem = pint.UnitRegistry(), ep.example("resonators")
    changes = {"charger.frequency": 5 * units.GHz, "time.duration": 0.2 * units.microsecond}
    setup = resolve(problem.replace(changes | {"battery.t2": "40 μs"}))
    charger, cell = (group.site for group in setup.network.groups)
    assert (charger.frequency, setup.duration) == pytest.approx((TURN * 5, 200))
    assert charger.n_bath == pytest.approx(0.00105, abs=5e-6)
    for site, decay in ((charger, TURN * 5e-4), (cell, 1 / 20e3)):
        loss, gain = (abs(value) ** 2 for ((_, value),) in site.jumps)  # and no dephasing
        assert loss - gain == pytest.approx(decay)
    shown = ep.simulate(problem.replace(changes))
    assert "cost (µs)" in repr(shown)
    assert shown.plot().axes[0].get_xlabel() == "time (µs)"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"battery.coupling": 0.002}, "battery.coupling: is a bare number"),
        ({"charger.frequency": None}, "charger.frequency: is a bare number or a default"),
        ({"goal.budget": 1}, "goal.budget: is a bare number"),
        ({"time.duration": "50*pi"}, "time.duration: is a bare number"),
        ({"time.duration": "pi/g + 3"}, "must be a multiple of 1/g"),
        ({"charger.frequency": "5 ns"}, "charger.frequency: expected a number, or a frequency"),
        ({"charger.frequency": "5 mhz"}, "charger.frequency: the letter case"),
        ({"charger.frequency": "5 / ns"}, "could count cycles or radians"),
        ({"charger.t1": "100 MHz"}, "charger.t1: expected a number, or a time"),
        ({"charger.temperature": "-5 mK"}, "charger.temperature: expected zero or a positive"),
        ({"charger.t2": "301 us"}, "charger.t2: expected at most twice T1"),
        ({"charger.decay": "1 kHz"}, "charger.t1: give either"),
        ({"charger.levels": 30}, "the ladder turns over"),
    ],
)
def test_wrong_units(changes, message):
    with pytest.raises(ep.InputError, match=message):
        ep.example("transmon").replace(changes)


def test_a_lab_grid_too_coarse_for_its_carrier():
    problem = ep.example("resonators").replace(
        {"controls.drive": {"strength": "100 MHz"}, "time.steps": 2000}
    )
    with pytest.warns(ep.AccuracyWarning, match="too coarse for the carrier"):
        ep.optimize(problem)


def in_the_lab(oracle, edges, envelope, carrier):
    """QuTiP's ergotropy under the field Re(envelope · exp(+i carrier t)), with no RWA."""
    field = modulated(edges, envelope, carrier)
    hamiltonian = qutip.QobjEvo([oracle.free, [2 * oracle.controls["drive_i"], field]]).to("csr")
    options = {"method": "dop853", "atol": 1e-10, "rtol": 1e-9, "nsteps": 10**8}
    state = qutip.mesolve(
        hamiltonian, oracle.start, edges[[0, -1]], oracle.jumps, options=options
    ).final_state
    return ergotropy(state.ptrace(1).full(), oracle.stored.full())


def test_the_replay_in_the_lab_frame(qubit):
    problem = qubit.replace({"controls.drive.frame": "rotating", "battery.frequency": 1.1})
    pulse = random_pulse(problem, 6)
    result = ep.simulate(problem, pulse, lab_frame=True)
    expected = in_the_lab(Oracle(problem), pulse.edges, pulse.values @ [1, -1j], 1.0)
    assert result.lab_frame.ergotropy == pytest.approx(expected, abs=3e-6)
    assert result.lab_frame.error == pytest.approx(abs(expected - result.ergotropy), abs=3e-6)
    assert result.lab_frame.error > 1e-3


def test_the_transmon_pulse_keeps_its_limits_and_beats_the_sinusoid(transmon):
    field = transmon.pulse.values @ [1, 1j]
    power = np.abs(np.fft.fft(field, 2**16)) ** 2
    assert power[np.abs(np.fft.fftfreq(2**16, 160 / 720)) > 0.06].sum() < 1.01e-3 * power.sum()
    assert np.abs(field).max() <= 1
    assert transmon.ergotropy > 0.99 > transmon.sinusoid.ergotropy
    assert 0 < transmon.leakage <= transmon.peak_leakage


@pytest.fixture(scope="module")
def to_export(transmon):
    """An export replays the baseline too, and the example's own fills many levels."""
    return ep.simulate(transmon.problem.replace({"controls.drive.baseline": 0.01}), transmon.pulse)


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
def test_exported_samples_replay_in_the_lab_frame(transmon, to_export, tmp_path):
    to_export.save(tmp_path)
    options = ["--sample-rate", "1 GHz", "--granularity", 48, "--min-samples", 64, "--json"]
    done = run("export", tmp_path, "--format", "csv", *options, "-o", tmp_path / "wave.csv")
    text = (tmp_path / "wave.csv").read_text()
    metadata = {key: float(value) for key, value in re.findall(r"# (\w+): ([-\d.e+]+)\n", text)}
    assert metadata == json.loads(done.stdout)
    times, i, q = np.loadtxt(text.splitlines()[len(metadata) + 2 :], delimiter=",").T
    assert np.array_equal(times, np.arange(192))
    assert not np.any(i[:32]) and np.hypot(i, q).max() <= 1
    assert abs(metadata["ergotropy_lost"]) < 1e-3

    oracle = Oracle(twin(unit=1).replace({"charger.levels": 4, "battery.levels": 3}))
    envelope = metadata["full_scale"] * (i - 1j * q)
    confirmed = in_the_lab(oracle, np.arange(193.0), envelope, TURN * metadata["carrier_hz"] / 1e9)
    assert confirmed == pytest.approx(metadata["ergotropy"], abs=1e-3)
    assert confirmed == pytest.approx(transmon.ergotropy, abs=1e-3)


def value_of(node):
    if isinstance(node, ast.BinaryExpression):
        return value_of(node.lhs) + {"+": 1, "-": -1}[node.op.name] * value_of(node.rhs)
    if isinstance(node, ast.UnaryExpression):
        return -value_of(node.expression)
    return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)


def test_openqasm_parses_and_has_the_right_sign_of_q(tmp_path):
    # Two slow qubits, so that the lab frame is cheap, and detuned, so that the sign matters.
    problem = ep.Problem(
        charger={"frequency": "500 MHz"},
        battery={"frequency": "508 MHz", "coupling": "5 MHz"},
        time={"duration": "100 ns", "steps": 100},
        controls={"drive": {"frame": "rotating", "strength": "10 MHz", "max_amplitude": 1}},
        method={"starts": 4},
    )
    waveform = ep.export(ep.optimize(problem), "1 GS/s", lab_frame=True)
    waveform.save(tmp_path / "charge.qasm", "openqasm")
    program = openpulse.parse((tmp_path / "charge.qasm").read_text())
    grammar, calibration, definition, call = program.statements
    port, frame, samples = calibration.body
    assert (program.version, grammar.name, call.name.name) == (
        "3.0",
        "openpulse",
        definition.name.name,
    )
    assert frame.init_expression.arguments[0].name == port.identifier.name
    played = [argument.name for argument in definition.body[0].expression.arguments]
    assert played == [frame.identifier.name, samples.identifier.name]

    envelope = np.array([value_of(node) for node in samples.init_expression.values])
    carrier = TURN * value_of(frame.init_expression.arguments[1]) / 1e9
    bare = {
        "charger": {"frequency": TURN * 0.5},
        "battery": {"frequency": TURN * 0.508, "coupling": TURN * 0.005},
    }
    oracle = Oracle(
        problem.replace(bare | {"time.duration": 100, "controls.drive.strength": TURN * 0.01})
    )
    expected = waveform.metadata["lab_frame_ergotropy"]
    assert in_the_lab(oracle, np.arange(101.0), envelope, carrier) == pytest.approx(
        expected, abs=1e-5
    )
    assert in_the_lab(oracle, np.arange(101.0), envelope.conj(), carrier) < expected - 0.2


def test_what_cannot_be_exported(transmon, to_export, qubit):
    with pytest.raises(ep.InputError, match="lab units"):
        ep.export(ep.simulate(qubit), "1 GHz")
    for options, message in (
        ({"sample_rate": 1e9}, "sample_rate: expected a unit"),
        ({"sample_rate": "1 ns"}, "sample_rate: expected"),
        ({"sample_rate": "1e6 GHz"}, "the limit is"),
        ({"sample_rate": "1 GHz", "full_scale": 1e-3}, "above the full scale"),
    ):
        with pytest.raises(ep.InputError, match=message):
            ep.export(transmon, **options)
    with pytest.warns(ep.AccuracyWarning, match="keep only"):
        assert ep.export(to_export, "10 MHz").metadata["ergotropy_lost"] > 0.01
    in_the_lab_frame = transmon.problem.replace(
        {"controls.drive.frame": None, "time.duration": "1 ns"}
    )
    with pytest.raises(ep.InputError, match="below twice the frequency"):
        ep.export(ep.simulate(in_the_lab_frame, np.zeros(50)), "1 GHz")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"battery.coupling": "5 mHz"}, "check their units"),
        ({"battery.coupling": "5 GHz"}, "comparable to the frequency"),
        (
            {"charger.kind": "qubit", "charger.temperature": "35 K", "battery.kind": "qubit"},
            "check the temperature",
        ),
        (
            {
                "battery.kind": "transmon",
                "battery.anharmonicity": "300 MHz",
                "charger.kind": "qubit",
            },
            "is positive",
        ),
    ],
)
def test_a_slip_in_a_prefix_or_sign_draws_a_warning(changes, message):
    with pytest.warns(ep.AccuracyWarning, match=message):
        ep.simulate(ep.example("resonators").replace(changes))


def test_a_sweep_in_lab_units(tmp_path):
    (tmp_path / "lab.toml").write_text(run("init", "resonators").stdout)
    over = ["--over", "battery.coupling=1 MHz:3 MHz:3", "--workers", 1]
    assert run("sweep", tmp_path / "lab.toml", *over, "-o", tmp_path / "out").returncode == 0
    axes = ep.load_scan(tmp_path / "out").plot().axes[0]
    assert (axes.get_xlabel(), list(axes.lines[0].get_xdata())) == (
        "battery.coupling (MHz)",
        [1, 2, 3],
    )
