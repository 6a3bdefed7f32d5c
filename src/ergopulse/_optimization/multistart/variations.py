"""Starts near a local optimum, from which a better one is often reached."""

import numpy as np

from ergopulse._optimization.constraints.pulse_space import PulseSpace
from ergopulse._optimization.landscapes.scales import Scales
from ergopulse._pulses.pulse import midpoints
from ergopulse._runtime.arrays import Array


def variation(space: PulseSpace, scales: Scales, values: Array, seed: list[int]) -> Array:
    """The pulse with its time warped, or with its carrier at another phase.

    Neighbouring optima differ mostly in when their swings come, by about a radian of the fastest
    motion. Where the last entry of the `seed` counts up, every third is a change of phase.
    """
    random = np.random.default_rng(seed)
    smooth = values / space.shape[:, None]
    if seed[-1] % 3 == 1:
        spectrum = np.fft.rfft(smooth, 2 * len(smooth), axis=0)
        turned = np.fft.irfft(1j * spectrum, axis=0)[: len(smooth)]
        angle = random.uniform(0.2, 0.8) * np.pi
        varied = np.cos(angle) * smooth + np.sin(angle) * turned
    else:
        position = midpoints(space.edges) / space.duration
        radian = np.clip(1 / max(scales.fastest * space.duration, 1), 0.5 / space.steps, 0.08)
        shift = random.choice([-1, 1]) * random.uniform(0.7, 2.2) * radian
        warped = position + shift * np.sin(np.pi * position * random.integers(1, 3))
        varied = np.column_stack([np.interp(warped, position, column) for column in smooth.T])
    varied *= space.shape[:, None]
    # An equal norm keeps the cost, and with it the share of the budget that the optimum used.
    return varied * np.linalg.norm(values) / (np.linalg.norm(varied) or 1.0)
