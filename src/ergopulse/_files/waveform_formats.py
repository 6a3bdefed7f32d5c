"""Samples for a waveform generator, as CSV or as an OpenQASM 3 program."""

from collections.abc import Mapping
from typing import Any

from ergopulse._arrays import Array


def waveform_csv(samples: Array, metadata: Mapping[str, Any]) -> str:
    period = 1e9 / metadata["sample_rate_hz"]
    lines = [f"# {key}: {value}" for key, value in metadata.items()]
    lines += ["# field: full_scale * (i * cos(2 pi carrier_hz t) + q * sin(2 pi carrier_hz t))"]
    rows = (f"{k * period!r},{z.real!r},{z.imag!r}" for k, z in enumerate(samples.tolist()))
    return "\n".join([*lines, "t_ns,i,q", *rows, ""])


def openqasm(samples: Array, metadata: Mapping[str, Any]) -> str:
    # OpenPulse multiplies a waveform by exp(+iωt), so I cos ωt + Q sin ωt has the envelope I − iQ.
    literals = ",\n".join(
        f"        {z.real!r} {'-' if z.imag > 0 else '+'} {abs(z.imag)!r}im"
        for z in samples.tolist()
    )
    comments = "".join(f"// {key}: {value}\n" for key, value in metadata.items())
    return f"""\
OPENQASM 3.0;
defcalgrammar "openpulse";

{comments}// The port's own sample rate must be sample_rate_hz.
cal {{
    port d0;
    frame charger_frame = newframe(d0, {metadata["carrier_hz"]!r}, 0.0);
    waveform charging_waveform = {{
{literals}
    }};
}}

defcal charge $0 {{
    play(charger_frame, charging_waveform);
}}

charge $0;
"""
