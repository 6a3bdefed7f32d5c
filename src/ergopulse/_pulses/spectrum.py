"""How a pulse's cost is spread over the frequencies.

    S(ω) = |∫ ε(t) exp(iωt) dt|² / 2π,    so that ∫ S dω = ∫ |ε|² dt by Parseval's theorem.

For a pair of quadratures, ε = I + iQ, and S is halved as the cost is.
"""

from typing import NamedTuple

import numpy as np

from ergopulse._pulses.pulse import USUAL_PAIRS, Pulse, averaged
from ergopulse._runtime.arrays import Array

# A grid is refined to so many steps, so that the tails of a few long ones are there too.
_FEWEST_STEPS, _UNEVEN_STEPS = 1024, 2**15
# The transform is sampled this much finer than 2π / duration, unless the pulse is very long.
_PADDING, _MOST_SAMPLES = 8, 2**21
_KEPT_SHARE = 0.999
_FEWEST_CYCLES = 4


class Spectrum(NamedTuple):
    """The spectral density of a pulse's cost.

    `density` has a column for each signal, whose integral over all frequencies is its cost.
    `frequencies` are angular, of both signs, and for I and Q count from the carrier.
    """

    signals: tuple[str, ...]
    frequencies: Array
    density: Array


def signals_of(pulse: Pulse) -> dict[str, Array]:
    """The values of each control, which for I and Q are I + iQ."""
    signals = {}
    for column in pulse.controls:
        name = column[:-2]
        pair = f"{name}_i", f"{name}_q"
        if name in (*USUAL_PAIRS, *pulse.pairs) and column in pair and {*pair} <= {*pulse.controls}:
            signals[name] = pulse[pair[0]] + 1j * pulse[pair[1]]
        else:
            signals[column] = pulse[column]
    return signals


def spectrum_of(pulse: Pulse) -> Spectrum:
    """The spectral density S(ω) of each signal of a pulse.

    It is kept over the band that holds nearly all the cost.

    >>> spectrum = spectrum_of(Pulse([0, 2], [3.0]))
    >>> round(float(spectrum.density.max() * 2 * np.pi), 9)
    36.0
    """
    signals = signals_of(pulse := _on_an_even_grid(pulse))
    steps = len(next(iter(signals.values())))
    width, size = pulse.duration / steps, max(min(_PADDING * steps, _MOST_SAMPLES), 2 * steps)
    frequencies = 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(size, width))
    one_step = width * np.sinc(frequencies * width / (2 * np.pi))
    columns = []
    for values in signals.values():
        transform = one_step * size * np.fft.fftshift(np.fft.ifft(values, size))
        density = np.abs(transform) ** 2 / (2 * np.pi)
        columns.append(density / 2 if np.iscomplexobj(values) else density)
    reach = max(band_holding(frequencies, column, _KEPT_SHARE) for column in columns)
    kept = np.abs(frequencies) <= max(1.5 * reach, _FEWEST_CYCLES * 2 * np.pi / pulse.duration)
    return Spectrum(tuple(signals), frequencies[kept], np.column_stack(columns)[kept])


def band_holding(frequencies: Array, density: Array, share: float) -> float:
    """The least distance from zero within which this share of the density lies."""
    order = np.argsort(np.abs(frequencies))
    within = np.cumsum(density[order])
    return float(abs(frequencies[order[np.searchsorted(within, share * within[-1])]]))


def _on_an_even_grid(pulse: Pulse) -> Pulse:
    widths, steps = np.diff(pulse.edges), len(pulse.values)
    is_even = np.ptp(widths) <= 1e-6 * widths.mean()
    own, values = pulse.edges, pulse.values
    if is_even:
        steps *= -(-_FEWEST_STEPS // steps)
    else:
        # A long idle stage must not blur the short steps. At either end it adds nothing.
        if len(played := np.flatnonzero(values.any(1))):
            own, values = own[played[0] : played[-1] + 2], values[played[0] : played[-1] + 1]
        finest = int(_PADDING * (own[-1] - own[0]) / np.median(np.diff(own)))
        steps = max(_UNEVEN_STEPS, steps, min(finest, _MOST_SAMPLES // 2))
    edges = np.linspace(0, own[-1] - own[0], steps + 1)
    values = averaged(own - own[0], values, edges)
    return Pulse(edges, values, pulse.controls, pairs=pulse.pairs)
