"""A result's pulse as samples that a waveform generator can play."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ergopulse._api.result import Result
from ergopulse._api.runs import simulate
from ergopulse._display.progress_bar import announce
from ergopulse._files.atomic_writes import require_free, write_files
from ergopulse._files.folder_lock import owning
from ergopulse._files.text import PathName
from ergopulse._io.waveforms.waveform_formats import BRACKETS, openqasm, waveform_csv, waveform_npz
from ergopulse._problem.problem import resolve
from ergopulse._problem.values import units
from ergopulse._problem.values.fields import checked, quantity, whole, word
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import AccuracyWarning, InputError, shown
from ergopulse._runtime.messages import Messages
from ergopulse._setup.frequencies import resonances
from ergopulse._setup.setup import Channel, Setup
from ergopulse._simulation.given_pulse import fit
from ergopulse._simulation.padded_problem import padded_problem
from ergopulse._studies.export.converter import as_shares, full_scales, resampled

_SIGNS = {"plus": 1, "minus": -1}


@dataclass(frozen=True, eq=False, repr=False)
class Waveform:
    """A pulse's samples. `lines` has each control's, as shares of its full scale: real, or I + iQ.

    `samples` are I + iQ of the drive, or else of the first line. `replay` is the simulation of all
    lines, and `metadata` has the rate, the sign of Q, the carriers, the scales and the loss.
    """

    samples: Array
    metadata: dict[str, Any]
    replay: Result
    lines: dict[str, Array]

    def __repr__(self) -> str:
        facts = self.metadata
        return (
            f"Waveform({', '.join(self.lines)}: {facts['samples']} samples at "
            f"{facts['sample_rate_hz'] / 1e9:.6g} GHz, ergotropy {facts['ergotropy']:.6g}, "
            f"lost to sampling {facts['ergotropy_lost']:.2g})"
        )

    def save(
        self,
        path: PathName,
        format: str = "csv",
        *,
        overwrite: bool = False,
        brackets: str = "curly",
    ) -> None:
        """Write "csv", "npz", or an "openqasm" 3 program with "curly" or "square" `brackets`."""
        program = partial(openqasm, brackets=checked("brackets", word(*BRACKETS), brackets))
        writers: dict[str, Any] = {"csv": waveform_csv, "npz": waveform_npz, "openqasm": program}
        write, path = writers[checked("format", word(*writers), format)], Path(path)
        if path.is_dir() or path.name == "-":
            raise InputError(f"{path}: expected the name of a file to write")
        if brackets != "curly" and write is not program:
            announce("note", "brackets has no effect on any format but openqasm.")
        content = write(self.lines, self.metadata)
        with owning(path.parent, path.name):
            if not overwrite:
                require_free(path.parent, [path.name])
            write_files(path.parent, {path.name: content})


def export(
    result: Result,
    sample_rate: Any,
    *,
    granularity: int = 1,
    min_samples: int = 1,
    full_scale: float | Mapping[str, float] | None = None,
    q_sign: str = "plus",
    bits: int | None = None,
    lab_frame: bool = False,
) -> Waveform:
    """Resample a result's controls at a rate such as "1 GHz", and simulate the samples again.

    Each sample is the pulse's mean over its period. Rest values in front bring the count to at
    least `min_samples` and a multiple of `granularity`; behind, the energy would flow back.
    `full_scale` is the ε that a sample of 1 plays, by name if there are several controls: by
    default the limit, or else the peak. The field is I cos ωt ± Q sin ωt, as `q_sign` is "plus" or
    "minus", and samples are rounded as a converter of so many `bits` does it.
    """
    if not isinstance(result, Result):
        raise InputError(f"result: expected a Result, as from ep.load_result, got {shown(result)}")
    problem = result.problem
    setup, pulse = fit(resolve(problem), result.pulse, Messages())
    if not setup.has_units:
        raise InputError('export needs a problem in lab units, such as frequency = "5 GHz"')
    rate = _samples_per_ns(sample_rate)
    _check_lines(setup, rate)
    sign = _SIGNS[checked("q_sign", word(*_SIGNS), q_sign)]
    bits = None if bits is None else checked("bits", whole(2, 32), bits)
    count = _count(pulse.duration * rate, granularity, min_samples)
    edges = np.arange(count + 1) / rate
    padding = max(float(edges[-1]) - pulse.duration, 0.0)

    signals = {c.name: resampled(setup, c, pulse, edges, padding) for c in setup.channels}
    scales = full_scales(setup, signals, full_scale)
    shares = {c.name: as_shares(signals[c.name], c, scales[c.name], bits) for c in setup.channels}
    columns = [
        scales[channel.name] * part(shares[channel.name])
        for channel in setup.channels
        for part in (np.real, np.imag)[: len(channel.columns)]
    ]
    played, padding = setup.pulse(edges, np.column_stack(columns)), round(padding, 9)
    # Holding and rounding the samples may pass these limits by a little, which is no fault.
    lifted = ["goal.budget", *(f"controls.{channel.name}.bandwidth" for channel in setup.channels)]
    padded = padded_problem(problem.replace(dict.fromkeys(lifted)), played, padding)
    replay = simulate(padded, played, lab_frame=lab_frame)
    _warn_of_losses(result, replay)

    metadata = {"sample_rate_hz": _rounded(rate * 1e9), "samples": count, "padding_ns": padding}
    for channel in setup.channels:
        stem = "" if len(setup.channels) == 1 and channel.is_drive else f"{channel.name}_"
        metadata |= {stem + k: v for k, v in _described(channel, scales[channel.name]).items()}
    metadata |= {"q_sign": sign, **({"bits": bits} if bits else {})}
    metadata["ergotropy"] = replay.ergotropy
    metadata["ergotropy_lost"] = result.ergotropy - replay.ergotropy
    if replay.lab_frame:
        metadata["lab_frame_ergotropy"] = replay.lab_frame.ergotropy
    lines = {name: samples.real for name, samples in shares.items()}
    for name in (c.name for c in setup.channels if c.quadratures):
        lines[name] = shares[name] if sign > 0 else shares[name].conj() + 0
    drive = next((c for c in setup.channels if c.is_drive), setup.channels[0])
    return Waveform(lines[drive.name].astype(complex), metadata, replay, lines)


def _check_lines(setup: Setup, rate: float) -> None:
    if not setup.channels:
        raise InputError("export needs a pulse, and this problem has no controls")
    for channel in (c for c in setup.channels if c.harmonic and not c.quadratures):
        advice = f'for I/Q samples, optimise with controls.{channel.name}.frame = "rotating"'
        if channel.resting:
            raise InputError(f"the interaction picture leaves {channel.name} no carrier; {advice}")
        if rate * math.pi < resonances(setup, channel)[0]:
            raise InputError(
                f"sample_rate: is below twice the frequency of this lab-frame pulse; {advice}"
            )


def _count(periods: float, granularity: int, min_samples: int) -> int:
    counts = whole(1, limits.EXPORT_SAMPLES)
    granularity = checked("granularity", counts, granularity)
    needed = max(math.ceil(periods - 1e-9), checked("min_samples", counts, min_samples))
    count = granularity * -(-needed // granularity)
    if count > limits.EXPORT_SAMPLES:
        raise InputError(
            f"sample_rate: makes {count:.3g} samples; the limit is {limits.EXPORT_SAMPLES:,}"
        )
    return count


def _described(channel: Channel, scale: float) -> dict[str, float]:
    carrier = channel.harmonic * channel.carrier if channel.quadratures else 0.0
    entries = {"carrier_hz": _hertz(carrier), "full_scale": scale}
    if not channel.nominal:  # a coupling's strength is a plain factor
        key = "full_scale_rabi_hz" if channel.is_drive else "full_scale_hz"
        entries[key] = _hertz(channel.strength * scale)
    return entries


def _warn_of_losses(result: Result, replay: Result) -> None:
    if replay.ergotropy < 0.99 * result.ergotropy:
        message = (
            f"The samples keep only {replay.ergotropy / result.ergotropy:.0%} of the ergotropy. "
            "Check the sample rate and the bits, or optimise with a bandwidth well below the rate."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    if result.status == "interrupted":
        message = "The result was interrupted, so its pulse is not the best; resume it first."
        warnings.warn(message, AccuracyWarning, stacklevel=3)


def _samples_per_ns(sample_rate: Any) -> float:
    text = units.as_text(sample_rate)
    if isinstance(text, str):
        text = re.sub(r"Sa?/s\s*$", "Hz", text)
    rate = checked("sample_rate", quantity("frequency", "positive"), text)
    if not isinstance(rate, str):
        raise InputError(f'sample_rate: expected a unit, as in "1 GHz", got {shown(sample_rate)}')
    if not re.search(r"(?i)hz|hertz|rad", rate):  # "1 K" is an energy, and no thousand
        raise InputError(f'sample_rate: expected hertz, as in "1 GHz", got {shown(sample_rate)}')
    return _rounded(units.convert(rate, "frequency") / (2 * math.pi))


def _hertz(frequency: float) -> float:
    return _rounded(frequency / (2 * math.pi) * 1e9)


def _rounded(value: float) -> float:
    """The value without the round-off of converting to radians and back."""
    return float(f"{value:.14g}")
