"""The line between generator and device: a linear filter, as its exact mean over each step.

A line with the step response R(t) turns a signal x, which jumps by Δx_j at the edges t_j, into

    y(t) = Σ_j Δx_j R(t − t_j),    with R(t) = 0 for t < 0.

The map from the steps of x to the means of y is linear, and its transpose carries a gradient back.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

# After so many time constants a tail is down to 1e-11.
_TIME_CONSTANTS = 25
_PAIRS_AT_ONCE = 2**20


class StepMap(Protocol):
    """A filter on one grid. Signals have a row for each step, and were zero before the first."""

    def apply(self, sent: Array) -> Array: ...

    def transposed(self, gradient: Array) -> Array: ...


@dataclass(frozen=True)
class LowPass:
    """A one-pole low-pass filter, whose step response is 1 − exp(−t / time_constant)."""

    time_constant: float

    @property
    def memory(self) -> float:
        """How long the device still sees a signal that has ended."""
        return _TIME_CONSTANTS * self.time_constant

    def on(self, edges: Array) -> StepMap:
        return _Recursion(np.diff(edges) / self.time_constant)


@dataclass(frozen=True, repr=False)
class StepResponse:
    """The response to a unit step at t = 0. It is linear between samples, and keeps the last."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @property
    def memory(self) -> float:
        return self.times[-1]

    def on(self, edges: Array) -> StepMap:
        is_even = np.allclose(np.diff(edges), edges[-1] / (len(edges) - 1), rtol=1e-9, atol=0)
        return _Convolution(self, edges) if is_even else _Superposition(self, edges)

    def as_plain(self) -> dict[str, Any]:
        return {"times": list(self.times), "values": list(self.values)}

    def __repr__(self) -> str:
        return f"StepResponse({len(self.times)} samples up to t = {self.memory:.6g})"


Filter = LowPass | StepResponse


class _Recursion:
    """A low-pass as the banded system u[k + 1] = u[k] + rise[k] (x[k] − u[k]) at the edges."""

    def __init__(self, widths: Array) -> None:
        rise = -np.expm1(-widths)
        self._rise, self._lag = rise[:-1, None], (rise / widths)[:, None]
        self._bands = np.asfortranarray([np.ones(len(rise)), rise - 1])

    def apply(self, sent: Array) -> Array:
        pushes = np.zeros(sent.shape)
        pushes[1:] = self._rise * sent[:-1]
        return sent + self._lag * (self._solved(pushes, "N") - sent)

    def transposed(self, gradient: Array) -> Array:
        result = (1 - self._lag) * gradient
        result[:-1] += self._rise * self._solved(self._lag * gradient, "T")[1:]
        return result

    def _solved(self, right: Array, transpose: str) -> Array:
        from scipy.linalg.lapack import dtbtrs  # a problem is checked without SciPy's start-up

        return dtbtrs(self._bands, right, uplo="L", trans=transpose, diag="U")[0]


class _Shortfall:
    """The integral, up to a time, of what a step response lacks of its final value."""

    def __init__(self, response: StepResponse) -> None:
        self.gain = response.values[-1]
        self._times, self._lacks = np.array(response.times), self.gain - np.array(response.values)
        widths = np.diff(self._times)
        self._slopes = np.append(np.diff(self._lacks) / widths, 0)
        self._areas = np.append(0, np.cumsum(widths * (self._lacks[:-1] + self._lacks[1:]) / 2))

    def __call__(self, times: Array) -> Array:
        times = np.maximum(times, 0)
        k = np.searchsorted(self._times, times, side="right") - 1
        since = times - self._times[k]
        return self._areas[k] + since * (self._lacks[k] + since * self._slopes[k] / 2)


class _Convolution:
    """A filter on an even grid, where it is a convolution and is done by FFT."""

    def __init__(self, response: StepResponse, edges: Array) -> None:
        shortfall, steps = _Shortfall(response), len(edges) - 1
        to_a_step = shortfall.gain - np.diff(shortfall(edges)) * steps / edges[-1]
        self._length = 1 << (2 * steps - 1).bit_length()
        self._spectrum = np.fft.rfft(np.diff(to_a_step, prepend=0), self._length)[:, None]

    def apply(self, sent: Array) -> Array:
        spectrum = np.fft.rfft(sent, self._length, axis=0) * self._spectrum
        return np.fft.irfft(spectrum, self._length, axis=0)[: len(sent)]

    def transposed(self, gradient: Array) -> Array:
        return self.apply(gradient[::-1])[::-1]


class _Superposition:
    """A filter on any grid, as the sum of a step response for each jump of the signal."""

    def __init__(self, response: StepResponse, edges: Array) -> None:
        self._shortfall, self._edges = _Shortfall(response), edges
        # For each step, the first edge whose jump has not yet settled.
        self._oldest = np.searchsorted(edges, edges[:-1] - response.memory)
        remembered = np.arange(1, len(edges)) - self._oldest
        if remembered.sum() > limits.FILTER_PAIRS:
            raise InputError(
                "the pulse has too many uneven steps for a step response this long; shorten the "
                "response, or give even steps and make time.steps a multiple of their number"
            )
        self._rows = int(np.clip(_PAIRS_AT_ONCE // remembered.max(), 1, 256))

    def apply(self, sent: Array) -> Array:
        jumps, result = np.diff(sent, axis=0, prepend=0), self._shortfall.gain * sent
        for steps, earlier, lacks in self._blocks():
            result[steps] -= lacks @ jumps[earlier]
        return result

    def transposed(self, gradient: Array) -> Array:
        by_jumps = np.zeros(gradient.shape)
        for steps, earlier, lacks in self._blocks():
            by_jumps[earlier] -= lacks.T @ gradient[steps]
        return self._shortfall.gain * gradient - np.diff(by_jumps, axis=0, append=0)

    def _blocks(self) -> Iterator[tuple[slice, slice, Array]]:
        """Blocks of steps, the jumps that still affect them, and the mean shortfall of each."""
        for first in range(0, len(self._oldest), self._rows):
            last = min(first + self._rows, len(self._oldest))
            edges, earlier = self._edges[first : last + 1, None], slice(self._oldest[first], last)
            areas = self._shortfall(edges - self._edges[earlier])
            yield slice(first, last), earlier, np.diff(areas, axis=0) / np.diff(edges, axis=0)
