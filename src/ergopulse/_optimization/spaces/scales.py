"""What the physics says about good pulses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ergopulse._network.degrees import degree, moments_close
from ergopulse._network.operator_strings import charge
from ergopulse._setup import frequencies
from ergopulse._setup.setup import Channel, Setup


@dataclass(frozen=True)
class Scales:
    """For each control, `resonances` has the main frequencies that move energy, `lines` all of
    them, and `amplitudes` the amplitude that does so about once.

    Envelopes change at `spread`, and nothing that matters is faster than `fastest`. If the
    response `is_linear`, a strong drive adds no motion of its own.
    """

    resonances: tuple[tuple[float, ...], ...]
    lines: tuple[tuple[float, ...], ...]
    amplitudes: tuple[float, ...]
    spread: float
    fastest: float
    anharmonicity: float
    is_linear: bool


def scales_of(setup: Setup, only: Sequence[Channel] | None = None) -> Scales:
    """The scales of all controls, or of `only` those that have the names of these."""
    network, spread, amplitudes = setup.network, frequencies.exchange_rate(setup), []
    names = [channel.name for channel in (setup.channels if only is None else only)]
    channels = [channel for channel in setup.channels if channel.name in names]
    for channel in channels:
        # By default a pulse of area π; a coupling at its nominal value, a detuning of its order.
        operator, rate = (
            network.controls[setup.channels.index(channel)],
            math.pi / setup.time_in(channel),
        )
        moves = any(charge([pair]) for string in operator.strings for pair in string)
        if operator.matrix is None and not moves:
            rate += 0.3 * spread
        leaning = channel.is_limited and channel.low + channel.high  # into a lopsided range
        usual = math.copysign(rate / channel.rate, leaning or channel.strength)
        amplitudes.append(channel.nominal or usual)
    return Scales(
        resonances=tuple(frequencies.resonances(setup, channel) for channel in channels),
        lines=tuple(frequencies.all_lines(setup, channel) for channel in channels),
        amplitudes=tuple(amplitudes),
        spread=spread,
        fastest=frequencies.fastest_frequency(setup),
        anharmonicity=max(abs(group.site.anharmonicity) for group in network.groups),
        is_linear=moments_close(network)
        and all(degree(term) <= 1 for term in network.controls)
        and not any(channel.is_rate for channel in setup.channels),
    )
