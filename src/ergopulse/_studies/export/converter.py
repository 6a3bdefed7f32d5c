"""What a generator's converter makes of a control: its clock, its full scale and its bits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ergopulse._problem.values.fields import checked, number
from ergopulse._pulses.pulse import Pulse, averaged
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, suggestion
from ergopulse._setup.setup import Channel, Setup
from ergopulse._simulation.padded_problem import phase_of_delay


def resampled(setup: Setup, channel: Channel, pulse: Pulse, edges: Array, padding: float) -> Array:
    """The mean of ε, or of I + iQ, over each period. The control rests during the padding."""
    values = np.column_stack([pulse[column] for column in channel.columns]) - channel.rest
    means = averaged(pulse.edges, values, edges - padding) + channel.rest
    signal = means @ np.array([1, 1j])[: len(channel.columns)]
    return signal * phase_of_delay(setup, channel, padding) if setup.offset(channel) else signal


def full_scales(setup: Setup, signals: Mapping[str, Array], given: Any) -> dict[str, float]:
    if given is not None and not isinstance(given, Mapping):
        if len(signals) > 1:
            raise InputError(f"full_scale: name the control that it is for: {', '.join(signals)}")
        given = dict.fromkeys(signals, given)
    given = {str(name).strip().lower(): value for name, value in (given or {}).items()}
    if unknown := [name for name in given if name not in signals]:
        name = unknown[0]
        raise InputError(f"full_scale: unknown control {name!r}; {suggestion(name, signals)}")
    scales = {}
    for channel in setup.channels:
        peak = float(np.abs(signals[channel.name]).max())
        scale = channel.peak if channel.is_limited else peak or 1.0
        if channel.name in given:
            scale = checked("full_scale", number("positive"), given[channel.name])
        if peak > scale * (1 + 1e-9):
            raise InputError(
                f"full_scale: {channel.name} peaks at {peak:.6g}, above the full scale {scale:g}; "
                "optimise with that max_amplitude, or give a larger full scale"
            )
        scales[channel.name] = scale
    return scales


def as_shares(signal: Array, channel: Channel, scale: float, bits: int | None) -> Array:
    """Samples as shares of the full scale, within ±1.

    With `bits`, each is the converter's nearest code that breaks no limit which the signal kept.
    """
    shares = signal / scale
    if bits is None:
        return shares / np.maximum(np.abs(shares) * (1 + 1e-15), 1)
    top = 2 ** (bits - 1) - 1
    codes = shares * top
    nearest = np.round(codes)
    if channel.quadratures:
        limit = max(min(channel.high / scale, 1) * top, np.abs(codes).max())
        inward = np.trunc(codes.real) + 1j * np.trunc(codes.imag)
        return np.where(np.abs(nearest) > limit, inward, nearest) / top + 0
    low = min(channel.low / scale * top, codes.real.min())
    high = max(channel.high / scale * top, codes.real.max())
    return np.clip(nearest.real, np.ceil(low - 1e-6), np.floor(high + 1e-6)) / top + 0
