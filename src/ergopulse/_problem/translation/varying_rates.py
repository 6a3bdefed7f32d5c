"""The checks that keep a rate from going negative, where a shape or a control varies it."""

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._pulses.filters import StepResponse
from ergopulse._pulses.pulse import Pulse, midpoints
from ergopulse._runtime.messages import time_suffix
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.setup import Setup, Signal
from ergopulse._setup.signals import natural_edges


def require_rates(setup: Setup, shape_keys: list[str]) -> None:
    """Refuse whatever would make a rate negative, unless that is allowed."""
    network, shapes = setup.network, zip(shape_keys, setup.shapes, strict=True)
    for term, (key, shape) in enumerate(shapes, len(setup.channels) + 1):
        if term in network.signed_terms:
            if network.repeats or network.exact_baths:
                key = key.removesuffix("shape") + "allow_negative"
                raise KeyFault((key, Unsupported.NEGATIVE_RATE.message()))
        elif key.startswith("jumps."):
            require_no_negative_rate(key, shape, setup, " unless allow_negative is set")
    for channel in (channel for channel in setup.channels if channel.is_rate):
        key, response = f"controls.{channel.name}", channel.filter
        require_no_negative_rate(f"{key}.guess", channel.guess, setup)
        require_no_negative_rate(f"{key}.baseline", channel.baseline, setup)
        if channel.bandwidth:
            raise KeyFault((f"{key}.bandwidth", Unsupported.RATE_IN_A_BAND.message()))
        if channel.shape:
            raise KeyFault((f"{key}.shape", Unsupported.RATE_WITH_A_SHAPE.message()))
        if channel.low < 0:
            message = "a rate is never negative, so expected a low of 0 or more"
            raise KeyFault((f"{key}.range", message))
        if channel.low and setup.hold:
            raise KeyFault((f"{key}.range", "a rate is off in the hold, so expected a low of 0"))
        if isinstance(response, StepResponse) and np.diff(response.values, prepend=0).min() < 0:
            raise KeyFault((f"{key}.filter", Unsupported.RATE_THROUGH_A_FILTER.message()))


def require_no_negative_rate(
    key: str, signal: Signal | None, setup: Setup, unless: str = ""
) -> None:
    if signal is None or isinstance(signal, str):
        return
    times = natural_edges(signal, setup)
    if isinstance(signal, Formula):
        times = np.union1d(times[1:-1], midpoints(times))
        values = signal(times, setup.duration).real
    else:
        values = signal.values[:, 0] if isinstance(signal, Pulse) else np.array([signal])
    if len(below := np.flatnonzero(values < -1e-14 * np.abs(values).max())):
        when = f"t = {times[below[0]]:.6g}{time_suffix(setup.has_units)}"
        raise KeyFault((key, f"goes below zero at {when}, but a rate is never negative{unless}"))
