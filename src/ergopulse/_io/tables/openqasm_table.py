"""The samples in an OpenQASM program that `export` wrote, as a table. It reads no other program."""

import re

import numpy as np

from ergopulse._io.tables.numeric_table import NumericTable, check_size
from ergopulse._io.waveforms.waveform_formats import LONE_WAVEFORM
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, shown

_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_SAMPLE = re.compile(rf"[-+]?{_NUMBER}(?:[-+]{_NUMBER}im)?")
# With all spaces taken out. Ports, frames, the gate and its qubit may have been renamed.
_STATEMENT = re.compile(
    rf"""\}}?(?:cal\{{|defcal\w+\$[0-9]+\{{)?(?:
        OPENQASM3(?:\.[0-9])? | defcalgrammar"openpulse" | (?:extern)?port\w+
      | frame(?P<frame>\w+)=newframe\(\w+,(?P<hertz>{_NUMBER}),0(?:\.0*)?\)
      | waveform(?P<waveform>\w+_waveform)=[\[{{](?P<samples>[^\]}}]*)[\]}}]
      | play\((?P<on>\w+),(?P<played>\w+)\)
      | (?P<gate>\w+)\$[0-9]+
    )""",
    re.VERBOSE,
)


def is_program(text: str) -> bool:
    return bool(re.search(r"(?m)^[ \t]*OPENQASM[ \t]+[0-9.]+;", text[:10_000]))


def table_of_program(text: str) -> NumericTable:
    """The columns of the same export as CSV. The carriers are the frames', as they are played."""
    comments = [line for line in re.findall(r"//(.*)", text) if "carrier_hz:" not in line]
    if not any("sample_rate_hz:" in comment for comment in comments):
        raise InputError("is an OpenQASM program without the comments that `export` writes")
    frames, waveforms, plays, calls = {}, {}, [], 0
    for statement in filter(None, re.sub(r"//.*|\s+", "", text).split(";")):
        if (match := _STATEMENT.fullmatch(statement)) is None:
            raise InputError(
                f"has the statement {shown(statement)}; only a program as `export` writes it can "
                "be replayed"
            )
        if match["frame"]:
            frames[match["frame"]] = float(match["hertz"])
        elif match["waveform"]:
            waveforms[match["waveform"]] = _samples(match["samples"])
        elif match["on"]:
            plays.append((match["played"], match["on"]))
        elif match["gate"]:
            calls += 1
    played = [sorted(names) for names in zip(*plays, strict=True)]
    is_once = played == [sorted(waveforms), sorted(frames)]
    if calls != 1 or not is_once or len({len(samples) for samples in waveforms.values()}) != 1:
        raise InputError("expected waveforms of one length, each played once on a frame of its own")
    columns: dict[str, Array] = {}
    for waveform, frame in plays:
        is_lone = waveform == LONE_WAVEFORM and len(plays) == 1
        prefix, samples = "" if is_lone else waveform.removesuffix("waveform"), waveforms[waveform]
        comments.append(f"{prefix}carrier_hz: {frames[frame]!r}")
        columns |= {f"{prefix}i": samples.real, f"{prefix}q": samples.imag}
    # Releases that recorded no sign wrote OpenPulse's too.
    comments = [*(comment for comment in comments if "q_sign:" not in comment), "q_sign: -1"]
    return NumericTable(list(columns), np.column_stack([*columns.values()]), comments=comments)


def _samples(text: str) -> Array:
    check_size(text.count(","))
    literals = text.split(",")
    if wrong := [literal for literal in literals if not _SAMPLE.fullmatch(literal)]:
        raise InputError(f"expected a sample such as 0.1 - 0.2im, got {shown(wrong[0])}")
    return np.array([complex(literal.replace("im", "j")) for literal in literals])
