"""Resonant pulses to start a search from, and variations of an optimum."""

import numpy as np

from ergopulse._optimization.spaces.pulse_space import PulseSpace
from ergopulse._optimization.spaces.scales import Scales
from ergopulse._pulses.pulse import midpoints
from ergopulse._runtime.arrays import Array

_GOLDEN = (np.sqrt(5) - 1) / 2


def wave(space: PulseSpace, channel: int, envelope: Array | complex, frequency: float) -> Array:
    """The pulse S Re(envelope e^{−iωt}) on one control, or its I and Q, with the others off."""
    shape = space.shape[:, space.columns_of(channel)[0]]
    signal = shape * envelope * np.exp(-1j * frequency * midpoints(space.edges))
    parts = [np.zeros((space.steps, len(other.columns))) for other in space.channels]
    parts[channel] = np.column_stack([signal.real, signal.imag])[:, : parts[channel].shape[1]]
    return np.hstack(parts)


def start_pulse(
    space: PulseSpace, scales: Scales, budget: float | None, number: int, seed: int
) -> Array:
    """Starts of different numbers differ in envelope, phase and size."""
    random = np.random.default_rng([seed, number])
    values = np.zeros(space.shape.shape)
    for channel, lines in enumerate(scales.resonances):
        acts = space.acts[:, space.columns_of(channel)[0]]
        position, radians = space.positions(acts), scales.spread * float(space.widths @ acts)
        frequency = lines[0] if number < 4 else random.choice(lines)
        has_phase = frequency != 0 or space.channels[channel].quadratures
        phase = np.exp(2j * np.pi * (_GOLDEN * number + 0.1 * seed)) if has_phase else 1.0
        envelope = _envelope(number, position, radians, random)
        envelope = envelope / np.sqrt(np.mean(np.abs(envelope[acts]) ** 2))
        values += wave(space, channel, scales.amplitudes[channel] * phase * envelope, frequency)
    # From the physics' own size up to all that the limits allow.
    peak = (
        space.moduli(values) / np.where(space.acts, np.maximum(space.highs, -space.lows), 1)
    ).max()
    room = min(1 / peak if peak else np.inf, np.sqrt((budget or np.inf) / space.cost(values)))
    room = room if np.isfinite(room) else 3.0
    size = room if room < 1 else room ** (1.0, 0.0, random.uniform())[number % 3]
    # Within a lopsided range, some starts swing about its middle and some leave its edge.
    return 0.97 * size * values + (space.rest if number % 2 else space.centres)


def _envelope(number: int, position: Array, radians: float, random: np.random.Generator) -> Array:
    if number == 0:
        return np.ones(len(position))
    if number % 4 == 1:  # a kick, then time for the energy to flow
        return np.exp(-((position / random.uniform(0.1, 0.4)) ** 2)) + 1e-3
    if number % 4 == 2:
        return np.sin(np.pi * position ** random.uniform(0.5, 1.5))
    orders = np.arange(min(int(radians / np.pi) + 3, 64))
    weights = random.normal(size=(len(orders), 2)) @ np.array([1, 1j])
    weights[0] += 1 + np.sqrt(len(orders)) * random.uniform()
    return np.cos(np.pi * np.outer(position, orders)) @ weights


def variation(space: PulseSpace, fastest: float, values: Array, seed: list[int]) -> Array:
    """The pulse with its time warped, or with its carrier at another phase.

    Neighbouring optima differ mostly in when their swings come, by about a radian of the `fastest`
    motion. Where the last entry of the `seed` counts up, every third is a change of phase.
    """
    random = np.random.default_rng(seed)
    acts = np.array(space.acts.any(1))
    smooth = space.unramped(values)[acts]
    if seed[-1] % 3 == 1:
        spectrum = np.fft.rfft(smooth, 2 * len(smooth), axis=0)
        turned = np.fft.irfft(1j * spectrum, axis=0)[: len(smooth)]
        angle = random.uniform(0.2, 0.8) * np.pi
        varied = np.cos(angle) * smooth + np.sin(angle) * turned
    else:
        position, radians = space.positions(acts)[acts], fastest * float(space.widths @ acts)
        radian = np.clip(1 / max(radians, 1), 0.5 / len(smooth), 0.08)
        shift = random.choice([-1, 1]) * random.uniform(0.7, 2.2) * radian
        warped = position + shift * np.sin(np.pi * position * random.integers(1, 3))
        varied = np.column_stack([np.interp(warped, position, column) for column in smooth.T])
    varied = space.shape * varied[np.cumsum(acts) - 1]
    # An equal norm keeps the cost, and with it the share of the budget that the optimum used.
    return varied * np.linalg.norm(values) / (np.linalg.norm(varied) or 1.0)
