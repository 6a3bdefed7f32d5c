"""Play an export of the `flux` example in Zurich Instruments' LabOne Q, with no instrument.

    make vendor-check

LabOne Q compiles the samples for an HDAWG, and its output simulator gives each port's voltage.
That must be the optimised pulse, with the drive as I cos ωt + Q sin ωt. No generator reaches the
qubit's frequency by itself, so ω is an intermediate one. Nothing here imports ergopulse.
"""

import sys

import numpy as np
from laboneq import simple as zi
from laboneq.core.utilities.compile_experiment import compile_experiment

INTERMEDIATE_HZ = 200e6
# Three codes of a 16-bit converter.
TOLERANCE = 1e-4
PORTS = {"drive": "SIGOUTS/0", "flux": "SIGOUTS/2"}


def voltages(envelopes, seconds):
    setup = zi.DeviceSetup("offline")
    setup.add_dataserver(host="localhost", port="8004")  # required, but never contacted
    setup.add_instruments(zi.HDAWG(uid="awg", address="dev8000", device_options="HDAWG8/MF/ME"))
    for name, port in PORTS.items():
        setup.add_connections(
            "awg", zi.create_connection(to_signal=f"q/{name}", ports=port, type="rf")
        )
    signals = setup.logical_signal_groups["q"].logical_signals
    carrier = zi.Oscillator(frequency=INTERMEDIATE_HZ, modulation_type=zi.ModulationType.SOFTWARE)
    signals["drive"].calibration = zi.SignalCalibration(oscillator=carrier)

    experiment = zi.Experiment(signals=[zi.ExperimentSignal(n, map_to=signals[n]) for n in PORTS])
    with experiment.acquire_loop_rt(count=1), experiment.section():
        for name, samples in envelopes.items():
            experiment.play(name, zi.pulse_library.sampled_pulse(samples))
    simulator = zi.OutputSimulator(compile_experiment(setup, experiment))
    return {
        name: simulator.get_snippet(signal.physical_channel, 0, seconds).wave.real
        for name, signal in signals.items()
    }


def meant(pulse, export):
    """The result's own pulse on each port, as shares of full scale."""
    ticks = np.arange(export["samples"] + 1) / export["sample_rate_hz"]
    edges = np.append(0, pulse["t_end"])

    def mean(column):
        area = np.append(0, np.cumsum(pulse[column] * np.diff(edges)))
        times = ticks * 1e9 - export["padding_ns"]
        return np.diff(np.interp(times, edges, area)) / np.diff(times)

    phase = 2 * np.pi * INTERMEDIATE_HZ * ticks[:-1]
    drive = mean("drive_i") * np.cos(phase) + mean("drive_q") * np.sin(phase)
    return {
        "drive": drive / export["drive_full_scale"],
        "flux": mean("flux") / export["flux_full_scale"],
    }


def errors(export, fields, sign):
    envelopes = {"drive": export["drive_i"] + sign * 1j * export["drive_q"], "flux": export["flux"]}
    played = voltages(envelopes, 2 * export["samples"] / export["sample_rate_hz"])
    return {
        name: float(np.abs(played[name][: len(field)] - field).max())
        for name, field in fields.items()
    }


def main(export_path, pulse_path):
    export = dict(np.load(export_path))
    fields = meant(np.genfromtxt(pulse_path, delimiter=",", names=True), export)
    found, flipped = errors(export, fields, 1), errors(export, fields, -1)
    for name, error in found.items():
        print(f"{name}: off by at most {error:.1e} of full scale")
    print(f"drive with the other sign of Q: off by {flipped['drive']:.1e}")
    if max(found.values()) > TOLERANCE:
        sys.exit("LabOne Q does not play the pulse that was meant")
    if flipped["drive"] < 100 * TOLERANCE:
        sys.exit("this pulse has too little Q to tell the signs apart")


if __name__ == "__main__":
    main(*sys.argv[1:])
