"""The best ramped resonant sinusoid that costs no more than a given pulse."""

import numpy as np
from scipy.optimize import minimize

from ergopulse._arrays import Array
from ergopulse._methods.landscape import Landscape
from ergopulse._methods.starts import wave


class _Sinusoids:
    """Sinusoids by the share of the allowed amplitude that they use, and their phase."""

    def __init__(self, landscape: Landscape, channel: int, frequency: float, cost: float) -> None:
        self.landscape, self._cost = landscape, cost
        self._most = landscape.space.channels[channel].max_amplitude or np.inf
        self._cosine = wave(landscape.space, channel, 1, frequency)
        self._sine = wave(landscape.space, channel, -1j, frequency)

    def amplitude_and_values(self, share: float, phase: float) -> tuple[float, Array]:
        unit = np.cos(phase) * self._cosine + np.sin(phase) * self._sine
        allowed = np.sqrt(self._cost / max(self.landscape.space.cost(unit), 1e-300)) * (1 - 1e-14)
        amplitude = float(share * min(allowed, self._most))
        return amplitude, amplitude * unit

    def values(self, point: Array) -> Array:
        return self.amplitude_and_values(*point)[1]

    def refine(self, point: Array, iterations: int) -> tuple[float, Array]:
        def negative(point: Array) -> tuple[float, Array]:
            value, gradient = self.landscape.value_and_gradient(self.values(point))
            changes = [self.values(point + d) - self.values(point - d) for d in 1e-6 * np.eye(2)]
            return -value, -np.tensordot(changes, gradient) / 2e-6

        bounds = [(0, 1), (None, None)]
        options = {"maxiter": iterations, "ftol": 1e-8}
        found = minimize(
            negative, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return -found.fun, found.x


def best_sinusoid(
    fine: Landscape, coarse: Landscape, channel: int, frequencies: list[float], cost: float
) -> tuple[float, float, float, Array]:
    """The amplitude a, frequency ω, phase φ and values of the best a S(t) cos(ωt + φ)."""
    found = {frequency: _scan(coarse, channel, frequency, cost) for frequency in frequencies}
    frequency = max(found, key=lambda frequency: found[frequency][0])
    exact = _Sinusoids(fine, channel, frequency, cost)
    share, phase = exact.refine(found[frequency][1], 5)[1]
    amplitude, values = exact.amplitude_and_values(share, phase)
    return amplitude, frequency, float(phase % (2 * np.pi)), values


def _scan(coarse: Landscape, channel: int, frequency: float, cost: float) -> tuple[float, Array]:
    rough = _Sinusoids(coarse, channel, frequency, cost)
    control = coarse.space.channels[channel]
    # The goal oscillates with the pulse's area, so the scan takes about two points to the radian.
    area = abs(control.strength) * rough.amplitude_and_values(1, 0)[0] * coarse.space.duration / 2
    if coarse.objective.quadratic is not None:  # a linear response has no such oscillation
        area = 0.0
    shares = np.linspace(0, 1, int(np.clip(2 * area, 4, 60)) + 1)[1:] ** (1.5 if area > 30 else 1)
    # From the ground state φ + π is as good as φ, and the odd count makes use of that.
    points = [np.array([share, 2 * np.pi * k / 5]) for share in shares for k in range(5)]
    points.sort(key=lambda point: -coarse.value(rough.values(point)))
    return max((rough.refine(point, 20) for point in points[:2]), key=lambda pair: pair[0])
