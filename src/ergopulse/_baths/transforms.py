"""The Laplace transforms of a bath's correlation functions, by quadrature over its spectrum.

    F(s) = ∫₀^∞ dt e^{−st} ∫ dw/2π f(w) e^{−iwt} = ∫ dw/2π f(w) / (s + iw),

for the noise f = Γ coth(w/2kT) and the response f = Γ. Unlike the correlation function itself, F is
finite for a spectrum that falls only as 1/w. The band is cut into panels on which f is a
polynomial. Near the pole, that polynomial's integral is a sum of Legendre functions of the second
kind (Neumann's formula; DLMF 14.12.13), so no panel has to be as narrow as Re s.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ergopulse._baths.environment import Environment, MeasuredSpectrum, SpectrumFormula
from ergopulse._runtime.arrays import Array

_ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_LEGENDRE = legendre.legvander(_NODES, _ORDER - 1) * np.outer(_WEIGHTS, np.arange(_ORDER) + 0.5)
# The octaves that are integrated, from a typical frequency. Geometric series continue both ends.
_LOWEST, _HIGHEST = -40, 24
_TOLERANCE, _MOST_PANELS = 1e-12, 30_000
# An end of the spectrum converges if each octave holds at most this share of the one before.
_TOWARD_ZERO, _TOWARD_INFINITY = 0.98, 0.75


class Panels(NamedTuple):
    """The `values` of the noise and the response at each panel's nodes, less the `white` rate that
    the spectrum keeps at both infinities."""

    middles: Array
    halves: Array
    values: Array
    white: float

    def transforms(self, points: Array) -> Array:
        """F of the noise and of the response, in two rows, at points with Re s > 0."""
        nodes = (self.middles[:, None] + self.halves[:, None] * _NODES).ravel()
        masses = (self.values * self.halves[:, None] * _WEIGHTS).reshape(2, -1)
        coefficients, found = self.values @ _TO_LEGENDRE, np.zeros((2, len(points)), complex)
        length = max(2**20 // max(len(nodes), 1), 1)
        for first in range(0, len(points), length):
            poles = 1j * points[first : first + length]
            kernel = 1 / (poles[:, None] - nodes)
            places = (poles[:, None] - self.middles) / self.halves
            # Outside this ellipse Gauss's rule errs by under 1e-11, and inside the recurrence does.
            rows, panels = np.nonzero(np.abs(places - 1) + np.abs(places + 1) < 2.65)
            kernel.reshape(len(poles), -1, _ORDER)[rows, panels] = 0
            own = masses @ kernel.T
            near = (coefficients[:, panels] * _second_kind(places[rows, panels])).sum(-1)
            np.add.at(own.T, rows, 2 * near.T)
            found[:, first : first + length] = own
        return 1j * found / (2 * math.pi)


@lru_cache(maxsize=64)
def panels_of(environment: Environment) -> Panels:
    """It refuses a spectrum whose transforms do not exist."""
    scale, white = environment.scale, _white_rate(environment)
    edges = first_edges(environment)
    lows, highs, kept, total = edges[:-1], edges[1:], [], 0.0
    while len(lows):
        middles, halves = (highs + lows) / 2, (highs - lows) / 2
        nodes = middles[:, None] + halves[:, None] * _NODES
        rates = environment.rate(nodes)
        response = np.where(np.abs(rates - white) > 1e-14 * white, rates - white, 0)
        values = np.array([response * (2 * environment.occupation(nodes) + 1), response])
        values[:, np.abs(middles) < scale * 2.0**_LOWEST] = 0
        reach = halves / np.maximum(np.abs(middles), scale)
        total = max(total, float(np.abs(values[0]).mean(1) @ reach))
        tails = np.abs((values @ _TO_LEGENDRE)[..., -2:]).sum(-1).max(0)
        is_split = (tails * reach > _TOLERANCE * total) & (halves > 1e-13 * np.abs(middles))
        kept.append((middles[~is_split], halves[~is_split], values[:, ~is_split].swapaxes(0, 1)))
        lows, highs = (
            np.append(lows[is_split], middles[is_split]),
            np.append(middles[is_split], highs[is_split]),
        )
        if len(lows) > _MOST_PANELS:
            raise environment.fault(
                f"cannot be resolved near w = {np.median(lows):.3g}, where it diverges or swings "
                "too fast; give a band that leaves this out"
            )
    middles, halves, values = map(np.concatenate, zip(*kept, strict=True))
    values = values.swapaxes(0, 1)
    sizes = np.abs(values[0]) @ _WEIGHTS * halves / np.maximum(np.abs(middles), scale)
    _require_no_pole(environment, middles, halves, sizes)
    values = values * _continuation(environment, middles, sizes)[..., None]
    is_kept = sizes > 1e-17 * sizes.sum()
    return Panels(middles[is_kept], halves[is_kept], values[:, is_kept], white)


def first_edges(environment: Environment) -> Array:
    """Quarter octaves within the band, a table's rows, and edges that close in on each zero of a
    sum in a formula. That is where a narrow peak or a step lies."""
    spectrum, (low, high), scale = environment.spectrum, environment.band, environment.scale
    octaves = np.append(np.arange(_LOWEST, -8), np.arange(-8, _HIGHEST + 0.1, 0.25))
    grid = scale * np.concatenate([-(2.0 ** octaves[::-1]), [0], 2.0**octaves])
    more = [grid, np.clip([low, high], grid[0], grid[-1])]
    if isinstance(spectrum, MeasuredSpectrum):
        more.append(np.array(spectrum.frequencies))
    elif isinstance(spectrum, SpectrumFormula):
        inside = grid[(grid > low) & (grid < high) & (grid != 0)]
        environment.rate(inside)
        steps = 4.0 ** -np.arange(1, 16)
        more += [root * (1 + np.r_[0, steps, -steps]) for root in _zeros(spectrum, inside)]
    edges = np.unique(np.concatenate(more))
    return edges[(edges >= max(low, grid[0])) & (edges <= min(high, grid[-1]))]


def _zeros(spectrum: SpectrumFormula, grid: Array) -> list[float]:
    found = set[float]()
    for node in (node for node in spectrum.tree.walk() if node.kind == "sum"):
        signs = spectrum.part(node, grid).real > 0
        places = np.flatnonzero((signs[:-1] != signs[1:]) & (grid[:-1] * grid[1:] > 0))[:8]
        lows, highs = grid[places], grid[places + 1]
        for _ in range(50 * bool(len(places))):
            middles = (lows + highs) / 2
            is_above = (spectrum.part(node, middles).real > 0) == signs[places]
            lows, highs = np.where(is_above, middles, lows), np.where(is_above, highs, middles)
        found |= set(lows.tolist())
    return sorted(found)


def _white_rate(environment: Environment) -> float:
    if environment.band != (-math.inf, math.inf):
        return 0.0
    far = environment.scale * 2.0**_HIGHEST * np.array([1, -1, 0.5, -0.5])
    rates = environment.rate(far)
    return float(rates[:2].mean()) if np.ptp(rates) <= 1e-6 * rates.min() else 0.0


def _require_no_pole(environment: Environment, middles: Array, halves: Array, sizes: Array) -> None:
    """A panel as narrow as round-off holds next to nothing, unless the spectrum diverges there."""
    if len(wild := middles[(halves <= 1e-12 * np.abs(middles)) & (sizes > 1e-5 * sizes.sum())]):
        raise environment.fault(f"diverges at w = {wild[0]:.6g}; give its peak a width")


def _continuation(environment: Environment, middles: Array, sizes: Array) -> Array:
    """Factors for the outermost octaves, so that they stand for all that lies beyond them too."""
    factors = np.ones((2, len(middles)))
    octaves = np.floor(np.log2(np.abs(middles) / environment.scale + 1e-300))
    ends = [
        (_LOWEST, _LOWEST + 1, _TOWARD_ZERO),
        (_HIGHEST - 1, _HIGHEST - 2, _TOWARD_INFINITY),
    ]
    for sign in (1, -1):
        for last, before, most in ends:
            outer, inner = ((octaves == k) & (sign * middles > 0) for k in (last, before))
            if (size := sizes[outer].sum()) <= 1e-9 * sizes.sum():
                continue
            if size > most * sizes[inner].sum():
                raise environment.fault(_AT_ZERO if last < 0 else _AT_INFINITY)
            factors[:, outer] = 1 / (1 - size / sizes[inner].sum())
            if last < 0 and environment.temperature:  # the response falls by one more power of w
                factors[1, outer] = 1
    return factors


_AT_ZERO = (
    "its noise Γ(w) coth(w/2kT) diverges at w = 0. In a warm bath Γ must vanish there, as w^s with "
    "s > 0 does; or start the band above zero"
)
_AT_INFINITY = (
    "does not fall off at high frequencies, so the shift of the levels diverges. Give it a cutoff "
    'such as exp(-w/10) or a band, or use approximation = "global"'
)


def _second_kind(places: Array) -> Array:
    """Legendre's Q₀, Q₁, … in a row for each place above the real axis."""
    found = [(np.log(places + 1) - np.log(places - 1)) / 2]
    found.append(places * found[0] - 1)
    for n in range(1, _ORDER - 1):
        found.append(((2 * n + 1) * places * found[n] - n * found[n - 1]) / (n + 1))
    return np.array(found).T
