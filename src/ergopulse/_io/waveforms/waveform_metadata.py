"""Reading an exported waveform back as a pulse, by the metadata in its file."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, shown

_KEYS = r"sample_rate_hz|samples|padding_ns|q_sign|(?:\w+_)?(?:carrier_hz|full_scale)"
# As a comment, perhaps in a spreadsheet's quotes and empty cells, or as an array's single number.
_ENTRY = re.compile(rf'[\s"#/]*({_KEYS})\s*:\s*\[?(.*)', re.IGNORECASE)


class Exported(NamedTuple):
    """The `pulse` is ε in our sign, `padding` included. `carriers` of I/Q lines are in rad/ns."""

    pulse: Pulse
    padding: float
    carriers: dict[str, float]


def metadata_in(comments: Iterable[str]) -> dict[str, float] | None:
    """The metadata in a file's comments. None if it is no export, even if it mentions a key."""
    entries = [(m[1].lower(), m[2]) for line in comments if (m := _ENTRY.match(line.strip()))]
    marks = ("sample_rate_hz", "padding_ns", "full_scale")
    if sum(any(key.endswith(mark) for key, _ in entries) for mark in marks) < 2:
        return None
    metadata = {}
    for key, text in entries:
        if key in metadata:
            raise InputError(f"is an exported waveform whose metadata has {key} twice")
        try:
            metadata[key] = float(text.rstrip(' \t,;|"]'))
        except ValueError:
            metadata[key] = math.nan
        if not (abs(metadata[key]) == 1 if key == "q_sign" else 0 <= metadata[key] < math.inf):
            expected = "1 or -1" if key == "q_sign" else "a number such as 0.5, and not negative"
            raise InputError(f"{key}: expected {expected}, got {shown(text)}")
    return metadata


def exported(metadata: Mapping[str, float], named: dict[str, Array]) -> Exported:
    """An exported file's pulse, from its columns by the names of a pulse.csv."""

    def entry(key: str, *, positive: bool = False) -> float:
        if key not in metadata or (positive and not metadata[key]):
            raise InputError(f"is an exported waveform, but its metadata lacks {key}")
        return metadata[key]

    rate, count = entry("sample_rate_hz", positive=True) / 1e9, len(next(iter(named.values())))
    if count != entry("samples"):
        raise InputError(
            f"has {count} rows, but its metadata says samples: {metadata['samples']:.0f}. If it is "
            "not cut off, correct samples and padding_ns"
        )
    edges = np.arange(count + 1) / rate
    if np.abs(named.pop("t_start", edges[:-1]) - edges[:-1]).max() > 0.25 / rate:
        raise InputError("the times do not follow the metadata's sample_rate_hz; correct either")
    if not named:
        raise InputError("has times, but no samples")
    scales = [key.removesuffix("full_scale") for key in metadata if key.endswith("full_scale")]
    columns, carriers = {}, {}
    for stem in scales or [""]:
        name = stem[:-1] or re.sub("_[iq]$", "", next(iter(named), "drive"))
        scale, hertz = entry(f"{stem}full_scale", positive=True), entry(f"{stem}carrier_hz")
        if not hertz and name in named:
            columns[name] = scale * named.pop(name)
            continue
        if not {f"{name}_i", f"{name}_q"} <= named.keys():
            raise InputError(f"has {stem}full_scale in its metadata, but not that line's columns")
        i, q = scale * named.pop(f"{name}_i"), scale * named.pop(f"{name}_q")
        if hertz:
            columns |= {f"{name}_i": i, f"{name}_q": metadata.get("q_sign", 1) * q}
            carriers[name] = 2 * math.pi * hertz / 1e9
        elif q.any():
            raise InputError(f"{stem}carrier_hz is 0, so the line can have no Q")
        else:
            columns[name] = i
    if named:
        raise InputError(
            f"its metadata has no full_scale for the column {shown(next(iter(named)))}"
        )
    if entry("padding_ns") >= edges[-1]:
        raise InputError("padding_ns: expected less than the time that the samples last")
    pulse = Pulse(edges, np.column_stack([*columns.values()]), tuple(columns), pairs=carriers)
    return Exported(pulse, metadata["padding_ns"], carriers)
