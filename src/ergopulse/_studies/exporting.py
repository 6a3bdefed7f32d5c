"""From a result to samples that a waveform generator can play."""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ergopulse import _limits
from ergopulse._api.result import Result
from ergopulse._api.running import simulate
from ergopulse._arrays import Array
from ergopulse._errors import AccuracyWarning, InputError, shown
from ergopulse._files.ownership import owning
from ergopulse._files.text import PathName
from ergopulse._files.waveform_formats import openqasm, waveform_csv
from ergopulse._files.writing import require_free, write_files
from ergopulse._network.frequencies import resonances
from ergopulse._problem import units
from ergopulse._problem.fields import checked, number, quantity, whole, word
from ergopulse._problem.problem import resolve
from ergopulse._pulse import Pulse, averaged
from ergopulse._remarks import Remarks
from ergopulse._replay.fitting import fit

_WRITERS = {"csv": waveform_csv, "openqasm": openqasm}


@dataclass(frozen=True, eq=False)
class Waveform:
    """`samples` are I + iQ as shares of full scale, and `replay` is their simulation.

    `metadata` has the sample rate, the carrier, the scale and the ergotropy that was lost.
    """

    samples: Array
    metadata: dict[str, Any]
    replay: Result

    def save(self, path: PathName, format: str = "csv", *, overwrite: bool = False) -> None:
        """Write I/Q samples as "csv", or as an "openqasm" 3 program with OpenPulse."""
        write, path = _WRITERS[checked("format", word(*_WRITERS), format)], Path(path)
        if path.is_dir() or path.name == "-":
            raise InputError(f"{path}: expected the name of a file to write")
        with owning(path.parent, path.name):
            if not overwrite:
                require_free(path.parent, [path.name])
            write_files(path.parent, {path.name: write(self.samples, self.metadata).encode()})


def export(
    result: Result,
    sample_rate: Any,
    *,
    granularity: int = 1,
    min_samples: int = 1,
    full_scale: float | None = None,
    lab_frame: bool = False,
) -> Waveform:
    """Resample a result's drive at a rate such as "1 GHz", and simulate the samples again.

    Each sample is the pulse's mean over its period. Zeros in front bring the count to at least
    `min_samples` and a multiple of `granularity`; behind, they would let the energy flow back.
    `full_scale` is the ε that a sample of 1 plays: by default `max_amplitude`, or else the peak.
    """
    if not isinstance(result, Result):
        raise InputError(f"result: expected a Result, as from ep.load_result, got {shown(result)}")
    problem = result.problem
    setup, pulse = fit(problem, resolve(problem), result.pulse, Remarks())
    if not setup.has_units:
        raise InputError('export needs a problem in lab units, such as frequency = "5 GHz"')
    if [channel.is_drive for channel in setup.channels] != [True]:
        raise InputError(f"export takes the drive alone, and this pulse has {list(pulse.controls)}")
    rate = _samples_per_ns(sample_rate)
    if not setup.carrier and rate * math.pi < resonances(setup, setup.channels[0])[0]:
        raise InputError(
            "sample_rate: is below twice the frequency of this lab-frame pulse; for I/Q samples, "
            'optimise with controls.drive.frame = "rotating"'
        )
    counts = whole(1, _limits.EXPORT_SAMPLES)
    granularity = checked("granularity", counts, granularity)
    needed = max(
        math.ceil(pulse.duration * rate - 1e-9), checked("min_samples", counts, min_samples)
    )
    count = granularity * -(-needed // granularity)
    if count > _limits.EXPORT_SAMPLES:
        raise InputError(
            f"sample_rate: makes {count:.3g} samples; the limit is {_limits.EXPORT_SAMPLES:,}"
        )

    edges = np.arange(count + 1) / rate
    delay = max(edges[-1] - pulse.duration, 0.0)
    values = averaged(pulse.edges, pulse.values, edges - delay)
    field = values @ np.array([1, 1j])[: values.shape[1]]
    peak = float(np.abs(field).max())
    scale = setup.channels[0].peak if setup.channels[0].is_limited else peak or 1.0
    if full_scale is not None:
        scale = checked("full_scale", number("positive"), full_scale)
    if peak > scale * (1 + 1e-9):
        raise InputError(
            f"full_scale: the pulse peaks at {peak:.6g}, above the full scale {scale:g}; optimise "
            "with that max_amplitude, or give a larger full scale"
        )
    samples = field / scale
    samples /= np.maximum(np.abs(samples) * (1 + 1e-15), 1)

    timing = {"duration": f"{float(edges[-1])!r} ns", "steps": min(count, _limits.STEPS)}
    dropped = [f"controls.{setup.channels[0].name}.{key}" for key in ("guess", "bandwidth")]
    padded = problem.replace({"time": timing, **dict.fromkeys((*dropped, "goal.budget"))})
    replay = simulate(padded, Pulse(edges, values, pulse.controls), lab_frame=lab_frame)
    metadata = {
        "sample_rate_hz": _rounded(rate * 1e9),
        "samples": count,
        "padding_ns": round(float(delay), 9),
        "carrier_hz": _rounded(setup.carrier / (2 * math.pi) * 1e9),
        "full_scale": scale,
        "full_scale_rabi_hz": _rounded(setup.channels[0].strength * scale / (2 * math.pi) * 1e9),
        "ergotropy": replay.ergotropy,
        "ergotropy_lost": result.ergotropy - replay.ergotropy,
    }
    if replay.ergotropy < 0.99 * result.ergotropy:
        message = (
            f"The samples keep only {replay.ergotropy / result.ergotropy:.0%} of the ergotropy. "
            "Check the sample rate, or optimise with a bandwidth well below it."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    if result.status == "interrupted":
        message = "The result was interrupted, so its pulse is not the best; resume it first."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    if replay.lab_frame:
        metadata["lab_frame_ergotropy"] = replay.lab_frame.ergotropy
    return Waveform(samples, metadata, replay)


def _samples_per_ns(sample_rate: Any) -> float:
    text = units.as_text(sample_rate)
    if isinstance(text, str):
        text = re.sub(r"Sa?/s\s*$", "Hz", text)
    rate = checked("sample_rate", quantity("frequency", "positive"), text)
    if not isinstance(rate, str):
        raise InputError(f'sample_rate: expected a unit, as in "1 GHz", got {shown(sample_rate)}')
    return _rounded(units.convert(rate, "frequency") / (2 * math.pi))


def _rounded(value: float) -> float:
    """Without the round-off of going through radians."""
    return float(f"{value:.14g}")
