"""Warnings that follow from the input alone, so that they can come before the work."""

import math

from ergopulse._problem.frequencies import resonances
from ergopulse._problem.setup import HARMONICS, Device, Setup


def doubts(setup: Setup, width: float, steps_to_a_cycle: int) -> list[str]:
    """`width` is that of the longest step, and a lab-frame carrier should get so many steps."""
    device = setup.physics
    if not isinstance(device, Device):
        return []
    found = _lab_values(setup, device) if setup.has_units else []
    harmonic = 0 if setup.carrier else max((HARMONICS[c.name] for c in setup.channels), default=0)
    cycles_per_step = harmonic * device.charger.frequency * width / (2 * math.pi)
    if cycles_per_step * steps_to_a_cycle > 1:
        found.append(
            f"The grid is too coarse for the carrier: {1 / cycles_per_step:.3g} steps to a cycle. "
            'A resonant pulse needs more time.steps, or frame = "rotating".'
        )
    return found


def missed_resonances(setup: Setup) -> list[str]:
    advice = (
        "Widen it, or move the carrier."
        if setup.carrier
        else 'It counts from zero frequency; for a band around the carrier, use frame = "rotating".'
    )
    return [
        f"controls.{channel.name}.bandwidth does not reach the resonance. {advice}"
        for channel in setup.channels
        if channel.bandwidth and channel.bandwidth < min(map(abs, resonances(setup, channel)))
    ]


def _lab_values(setup: Setup, device: Device) -> list[str]:
    """Values that no device has, and that a slip in a prefix or a sign explains."""
    found = []
    coupling = max(map(abs, device.couplings))
    if coupling > 0.5 * device.charger.frequency:
        found.append("battery.coupling is comparable to the frequency; check its unit.")
    if 0 < coupling * setup.duration < 1e-4:
        found.append("battery.coupling moves next to nothing in time.duration; check their units.")
    for table, mode in (("charger", device.charger), ("battery", device.cells[0])):
        if mode.anharmonicity > 0:
            found.append(f"{table}.anharmonicity is positive, and a transmon's is negative.")
        if mode.kind != "oscillator" and mode.n_bath > 10:
            found.append(f"The {table}'s bath has n = {mode.n_bath:.3g}; check the temperature.")
    return found
