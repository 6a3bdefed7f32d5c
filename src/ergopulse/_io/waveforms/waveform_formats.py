"""Samples for a waveform generator: as CSV, as NumPy's arrays or as an OpenQASM 3 program.

`lines` are each control's samples by its name, and `metadata` is written with them. A drive that
is alone goes without its name, in the metadata's keys and in the columns.
"""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

BRACKETS = {"curly": ("{", "}"), "square": ("[", "]")}
LONE_WAVEFORM = "charging_waveform"


def waveform_csv(lines: Mapping[str, Array], metadata: Mapping[str, Any]) -> bytes:
    comments = [f"# {key}: {value}" for key, value in metadata.items()]
    sign = "+" if metadata["q_sign"] > 0 else "-"
    for name in lines:
        stem = _prefix(name, metadata)
        phase = f"2 pi {stem}carrier_hz t"
        wave = f"({stem}i * cos({phase}) {sign} {stem}q * sin({phase}))"
        is_pair = not stem or metadata[f"{stem}carrier_hz"]
        comments.append(f"# {stem}field: {stem}full_scale * {wave if is_pair else name}")
    columns = _columns(lines, metadata)
    rows = (",".join(map(repr, row)) for row in np.column_stack([*columns.values()]).tolist())
    return "\n".join([*comments, ",".join(columns), *rows, ""]).encode()


def waveform_npz(lines: Mapping[str, Array], metadata: Mapping[str, Any]) -> bytes:
    columns, buffer = _columns(lines, metadata), io.BytesIO()
    if taken := columns.keys() & metadata.keys():
        raise InputError(f"controls.{min(taken)}: the file's metadata has that name too; rename it")
    # numpy.savez would take a control called `file` for its own argument.
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, values in {**columns, **metadata}.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
    return buffer.getvalue()


def openqasm(lines: Mapping[str, Array], metadata: Mapping[str, Any], brackets: str) -> bytes:
    """OpenPulse multiplies a waveform by exp(+iωt), so the language itself fixes the sign of Q."""
    opening, closing = BRACKETS[brackets]
    entries = {**metadata, "q_sign": -1, "brackets": brackets}
    comments = "".join(f"// {key}: {value}\n" for key, value in entries.items())
    declarations = plays = ""
    for name, samples in lines.items():
        stem = _prefix(name, metadata)
        port, frame, waveform = f"{stem}port", f"{stem}frame", f"{stem}waveform"
        if not stem:
            port, frame, waveform = "d0", "charger_frame", LONE_WAVEFORM
        literals = ",\n".join(
            f"        {z.real!r} {'-' if z.imag < 0 else '+'} {abs(z.imag)!r}im"
            for z in (samples.conj() if metadata["q_sign"] > 0 else samples).tolist()
        )
        declarations += f"""\
    port {port};
    frame {frame} = newframe({port}, {metadata[f"{stem}carrier_hz"]!r}, 0.0);
    waveform {waveform} = {opening}
{literals}
    {closing};
"""
        plays += f"    play({frame}, {waveform});\n"
    return f"""\
OPENQASM 3.0;
defcalgrammar "openpulse";

{comments}// The port's own sample rate must be sample_rate_hz.
cal {{
{declarations}}}

defcal charge $0 {{
{plays}}}

charge $0;
""".encode()


def _prefix(name: str, metadata: Mapping[str, Any]) -> str:
    return "" if "full_scale" in metadata else f"{name}_"


def _columns(lines: Mapping[str, Array], metadata: Mapping[str, Any]) -> dict[str, Array]:
    if "t_ns" in lines:
        raise InputError("controls.t_ns: the column of times has that name too; rename it")
    columns = {"t_ns": np.arange(metadata["samples"]) * (1e9 / metadata["sample_rate_hz"])}
    for name, samples in lines.items():
        stem = _prefix(name, metadata)
        if stem and not metadata[f"{stem}carrier_hz"]:
            columns[name] = samples.real
        else:
            columns |= {f"{stem}i": samples.real, f"{stem}q": samples.imag}
    return columns
