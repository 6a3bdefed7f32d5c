"""How each control enters a device's Hamiltonian, stated once for all representations."""

from typing import NamedTuple

from ergopulse._problem.setup import Channel, Device, Setup


class Term(NamedTuple):
    """number · A†A + (linear · A† + pair · A†² + h.c.) + exchange · (the coupling to the cells)."""

    number: float = 0.0
    linear: complex = 0.0
    pair: complex = 0.0
    exchange: float = 0.0


def charger_terms(setup: Setup, device: Device) -> list[Term]:
    """The charger's part of the drift, then one term for each column of the pulse."""
    drift = Term(
        number=device.charger.frequency - setup.carrier,
        exchange=0.0 if setup.channel("coupling") else 1.0,
    )
    return [drift, *(term for channel in setup.channels for term in _control_terms(channel))]


def _control_terms(channel: Channel) -> list[Term]:
    strength = channel.strength
    # Under the RWA, I cos ωt + Q sin ωt multiplies the raising operator by (I + iQ) / 2.
    phases: list[complex] = [0.5, 0.5j] if channel.quadratures else [1.0]
    return {
        "drive": [Term(linear=-strength * phase) for phase in phases],
        "squeezing": [Term(pair=strength / 2 * phase) for phase in phases],
        "coupling": [Term(exchange=strength)],
        "detuning": [Term(number=strength)],
    }[channel.name]
